"""Models whose equations tie their states together, against closed forms and SciPy."""

import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run, standard_library, translated
from pytest import approx  # noqa: PT013
from scipy.integrate import solve_ivp

from fmu_build import ModelError

PARTS = """
    connector Flange Real phi; flow Real tau; end Flange;
    model Inertia
      parameter Real J; Flange a, b; Real phi, w;
    equation
      phi = a.phi; phi = b.phi; w = der(phi); J*der(w) = a.tau + b.tau;
    end Inertia;
    model Gear
      Flange a, b;
    equation
      a.phi = 3*b.phi; 0 = 3*a.tau + b.tau;
    end Gear;
    model Motor Flange shaft; equation shaft.tau = -2; end Motor;
    model Drive
      Motor motor; Gear gear; Inertia rotor(J = 1, phi(start = 0)), hub(J = 2);
      Inertia load(J = 9, w(start = 1, fixed = true));
    equation
      connect(motor.shaft, rotor.a); connect(rotor.b, hub.a);
      connect(hub.b, gear.a); connect(gear.b, load.a);
    end Drive;

    model SharedLevel
      parameter Real area = 2;
      Real h(start = 1, fixed = true), coneLevel(start = 1, fixed = true), cone, q, inflow = 3;
    equation
      area*der(h) = inflow - q; der(cone) = q; cone = coneLevel^3; coneLevel = h;
    end SharedLevel;

    model HandWrittenPID
      Real error, level, u, setpoint = if time < 0.5 then 0 else 1;
    initial equation
      level = 0;
    equation
      error = setpoint - level; u = 4*error + der(error); der(level) = u;
    end HandWrittenPID;

    model Heated
      Real m, U, level(stateSelect = StateSelect.prefer, start = 1, fixed = true);
      Real T(stateSelect = StateSelect.always, start = 300, fixed = true);
    equation
      m = 2*level; U = 4*m*T; der(m) = 1; der(U) = 4*330;
    end Heated;

    model Spring
      Real x(start = 1, fixed = true);
    initial equation
      der(x) = 0;
    equation
      der(der(x)) = -4*x;
    end Spring;

    model SwitchedOff
      constant Real C = 0; Real capacitance = 2*C, v, i = sin(time);
    equation
      i = capacitance*der(v) + v/5;
    end SwitchedOff;

    model Forced
      function position
        input Real u[2], t; output Real s;
      algorithm
        s := u[1];
        annotation(derivative(noDerivative = u) = speed, InlineAfterIndexReduction = true);
      end position;
      function speed input Real u[2], t, rate; output Real v; algorithm v := u[2]; end speed;
      input Real given[2]; Real s = position(given, time), v = der(2*s);
    end Forced;

    Forced forced(given = {u, 7*time});
    Drive drive; SharedLevel tanks; HandWrittenPID pid; Heated heated;
    Spring spring; SwitchedOff off;
    input Real u(start = 3); discrete input Real steps(start = 2);
    Real washed(start = 1), rate = der(steps + time), slope = der(sin(time));
    Real lead = der(heated.T + time);
    equation
    der(washed - u) = -washed;
"""

PENDULUM = """
    parameter Real push = 0;
    Real x(start = 0.6, fixed = true), y(start = -0.8), vx(start = push, fixed = true), vy, pull;
    equation
    der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81; x^2 + y^2 = 1;
"""


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    return run(built(tmp_path_factory.mktemp("parts"), PARTS), step=0.125)


@pytest.fixture(scope="module")
def pendulum(tmp_path_factory):
    return built(tmp_path_factory.mktemp("pendulum"), PENDULUM)


def states(model):
    return {state.variable.name for state in model.states}


def test_inertias_in_series_turn_as_one_and_every_alias_can_be_read(parts):
    speed = 3 + 2 / (1 + 2 + 9 / 3**2) * parts["time"]
    assert parts["drive.rotor.w"] == approx(speed)
    assert parts["drive.load.w"] == approx(speed / 3)
    assert parts["der(drive.hub.phi)"] == approx(speed)
    assert parts["drive.hub.a.tau"] == approx(1.5)
    assert parts["drive.rotor.b.tau"] == approx(-1.5)


def test_tanks_that_share_a_level_hold_what_has_flowed_in(parts):
    assert 2 * parts["tanks.h"] + parts["tanks.h"] ** 3 == approx(3 + 3 * parts["time"])


def test_in_a_hand_written_pid_the_error_jumps_and_the_level_does_not(parts):
    assert parts["pid.level"] == approx(1 - np.exp(-2 * np.maximum(parts["time"] - 0.5, 0)))


def test_preferred_variables_become_the_states(parts, tmp_path):
    assert {x for x in states(translated(tmp_path, PARTS)) if "heated" in x} == {
        "heated.level",
        "heated.T",
    }
    time = parts["time"]
    assert parts["heated.T"] == approx((600 + 330 * time) / (2 + time))
    assert parts["lead"] == approx(1 + 60 / (2 + time) ** 2)


def test_der_of_a_der(parts):
    assert parts["spring.x"] == approx(np.cos(2 * parts["time"]))


def test_a_derivative_with_a_factor_of_zero_makes_no_state(parts):
    assert parts["off.v"] == approx(5 * np.sin(parts["time"]))


def test_an_input_may_stand_in_a_state_or_only_step(parts):
    assert parts["washed"] == approx(np.exp(-parts["time"]))
    assert last(parts, "rate", "slope") == approx([1, np.cos(1)])


def test_a_forced_motion_has_the_speed_that_comes_with_it(parts):
    assert last(parts, "forced.s", "forced.v") == approx([3, 14])


def test_a_pendulum_of_index_three_swings_as_its_angle_does(pendulum):
    result = run(pendulum, stop=5)
    angle = solve_ivp(
        lambda _, y: [y[1], -9.81 * np.sin(y[0])],
        (0, 5),
        [np.arcsin(0.6), 0],
        t_eval=result["time"],
        rtol=1e-11,
        atol=1e-12,
    ).y[0]
    assert result["x"] == approx(np.sin(angle), abs=1e-6)
    assert result["y"] == approx(-np.cos(angle), abs=1e-6)


def test_a_pendulum_falls_from_the_horizontal_with_states_that_are_regular_there(tmp_path):
    body = """
        Real x(start = 1), y(start = 0), vx, vy, pull;
        equation der(y) = vy; der(x) = vx; der(vx) = -pull*x; der(vy) = -9.81 - pull*y;
        x*x + y*y = 1;
    """
    result = run(built(tmp_path, body), stop=0.5)
    assert result["y"][-1] < -0.5
    assert result["vx"] ** 2 + result["vy"] ** 2 == approx(-2 * 9.81 * result["y"], abs=1e-6)


@pytest.mark.parametrize("push", [3.3, 4, 6, 30])
def test_a_pendulum_that_rises_past_its_pivot_stops_the_run(pendulum, push):
    said = messages_of_failed_run(pendulum, values={"push": push}, step=1)
    assert "M.mo:5: the choice of states has turned singular" in said


@pytest.mark.parametrize(
    ("a", "b", "chosen"),
    [("never", "default", "b"), ("default", "prefer", "b"), ("always", "prefer", "a"),
     ("avoid", "never", "a")],
)  # fmt: skip
def test_state_select_decides_between_tied_variables(tmp_path, a, b, chosen):
    body = f"""
        Real a(stateSelect = StateSelect.{a}, start = 0), b(stateSelect = StateSelect.{b});
        equation der(a) + der(b) = 1; a = 2*b;
    """
    assert states(translated(tmp_path, body)) == {chosen}


def test_a_preferred_relative_speed_becomes_a_state(tmp_path):
    body = """
        Real a, b, va(stateSelect = StateSelect.always), vb;
        Real gap(stateSelect = StateSelect.prefer), closing(stateSelect = StateSelect.prefer);
        equation
        der(a) = va; der(b) = vb; gap = b - a; closing = der(gap);
        der(va) = gap + closing; der(vb) = -gap - closing;
    """
    assert states(translated(tmp_path, body)) > {"va", "gap", "closing"}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("input Real u; Real x = 2*u, y = der(x);", r'input \("u"\).*because of .*M.mo:2'),
        (
            "Real a, b, p, q; equation der(a) = p; der(b) = q; a + b = 1; 2*a + 2*b = time;",
            "repeats or contradicts",
        ),
    ],
)
def test_constraints_that_cannot_be_differentiated_to_any_use_are_named(tmp_path, body, message):
    with pytest.raises(ModelError, match=message):
        translated(tmp_path, body)


def test_a_circuit_cut_by_adaptors_that_pass_rates_resonates_as_a_whole_one(tmp_path):
    standard_library()
    body = "extends Modelica.Electrical.Analog.Examples.ResonanceCircuits;"
    result = run(built(tmp_path, body), stop=0.2, step=0.05)
    series = solve_ivp(
        lambda t, x: [x[1] / 0.01, (np.sin(100 * t) - x[1] - x[0]) / 0.01],
        (0, 0.2),
        [0, 0],
        t_eval=result["time"],
        rtol=1e-10,
        atol=1e-12,
    )
    assert np.abs(result["capacitor2.v"]) == approx(np.abs(series.y[0]), abs=1e-6)


def test_vessels_share_a_pressure_though_their_ports_could_shut_in_principle(tmp_path):
    body = """
        connector Port Real p; flow Real m; end Port;
        model Vessel
          parameter Real capacity; Port port; Real p, level = 0, sill = 0, feed;
          Boolean covered = level >= sill;
        equation
          capacity*der(p) = port.m + feed;
          if covered then port.p = p; else port.m = 0; end if;
        end Vessel;
        Vessel a(capacity = 1, feed = 8, p(start = 1, fixed = true)), b(capacity = 3, feed = 0);
        equation connect(a.port, b.port);
    """
    assert last(run(built(tmp_path, body)), "b.p", "b.port.m", "b.covered") == approx([3, 6, 1])


def test_a_preferred_pressure_does_not_displace_a_state_across_a_network(tmp_path):
    """It jumps with the valve, and as a state it would make the tank's level jump in its place."""
    body = """
        model Pump Real p(stateSelect = StateSelect.prefer), q; equation p = 4 - q; end Pump;
        model Valve Real dp, q; equation q = (if time < 0.5 then 1 else 3)*dp; end Valve;
        Pump pump; Valve valve; Real h(start = 0, fixed = true);
        equation valve.dp = pump.p - h; valve.q = pump.q; der(h) = pump.q;
    """
    assert last(run(built(tmp_path, body)), "h") == approx([4 - 4 * np.exp(-(1 / 2 + 3 / 4) / 2)])
