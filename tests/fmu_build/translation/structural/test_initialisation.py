"""Too few initial conditions, too many, and start values that are written on other names."""

import fmpy
import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run, variables
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq

BODY = """
    Real forgotten;
    parameter Real first = 2, second = 2;
    Real V, h(start = 2) "The only start value is on the algebraic variable";
    Real a(start = first, fixed = true), b(start = second, fixed = true);
    model Store Real content; equation der(content) = 1; end Store;
    Store store; Real debt(start = 4, nominal = 1e3);
    Real root, mirrored(start = 3);
    Real far(start = 0);
    Boolean blocking; Real s, current, voltage;
    Real junction, carried, flowRate = max(time - 0.5, 0);
    initial equation
    pre(blocking) = blocking;
    equation
    V = 3*h; der(V) = -0.1*h; der(forgotten) = 1;
    der(a) + der(b) = 2; a = b;
    debt = -store.content;
    root^2 = 4; root = -mirrored;
    0 = homotopy(exp(-(far - 20)^2)*(far - 20.1), far - 20);
    blocking = s < 0 or pre(blocking) and s <= 0;
    voltage = if blocking then s else 0; current = if blocking then 0 else s;
    time - 0.6 = voltage + 2*current;
    carried = semiLinear(flowRate, 10, junction); carried = semiLinear(flowRate, junction, 30);
"""


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return built(tmp_path_factory.mktemp("starts"), BODY)


@pytest.fixture(scope="module")
def result(fmu):
    return run(fmu)


def test_the_only_start_value_counts_though_it_is_on_no_state(result):
    assert result["h"] == approx(2 * np.exp(-result["time"] / 30))


def test_only_a_state_with_no_start_value_is_warned_of_until_it_is_set(fmu, capsys):
    run(fmu)
    (warning,) = capsys.readouterr().out.splitlines()
    assert "M.mo:2: the state forgotten has no start value, and starts at 0" in warning
    assert last(run(fmu, values={"forgotten": 5}), "forgotten") == approx([6])
    assert not capsys.readouterr().out


def test_a_spare_initial_condition_must_agree(fmu, result):
    assert last(result, "a", "b") == approx([3, 3])
    said = messages_of_failed_run(fmu, values={"second": 3})
    assert "M.mo:5: this initial condition disagrees with the others: 2 is not 3" in said


def test_start_and_nominal_values_pass_through_aliases_with_their_signs(fmu, result):
    assert last(result, "store.content", "debt", "root") == approx([-3, 3, -2])
    assert float(variables(fmu)["store.content"].nominal) == 1e3


def test_a_homotopy_leads_to_a_root_that_newton_cannot_see(result):
    assert result["far"] == approx(brentq(lambda x: np.exp(-((x - 20) ** 2)) * (x - 20.1), 19, 21))


def test_a_loop_through_a_boolean_is_solved_by_trying(result):
    assert result["current"] == approx(np.maximum(result["time"] - 0.6, 0) / 2)
    assert list(result["blocking"]) == list(result["time"] < 0.6)


def test_semi_linear_leaves_a_junction_between_its_neighbours_while_nothing_flows(result):
    assert result["junction"] == approx(np.where(result["time"] > 0.5, 10, 20))
    assert result["carried"] == approx(10 * result["flowRate"])


def test_directional_derivatives_at_the_start_pass_through_the_initial_equations(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real h0 = 2; Real V, h; output Real q = sqrt(V);
        initial equation h = h0;
        equation V = h^3; der(V) = -q;
        """,
    )
    description, references = fmpy.read_model_description(fmu), variables(fmu)
    instance = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path / "unpacked"), description)
    instance.setupExperiment()
    instance.enterInitializationMode()
    q, rate, h0 = (references[name].valueReference for name in ("q", "der(V)", "h0"))
    slopes = instance.getDirectionalDerivative([q, rate], [h0], [1.0])
    instance.freeInstance()
    assert slopes == approx([1.5 * 2**0.5, -1.5 * 2**0.5])


def test_two_brakes_hold_one_shaft_until_the_torque_is_more_than_both_can_take(tmp_path):
    fmu = built(
        tmp_path,
        """
        model Brake
          parameter Real most; input Real a; Real s, torque; Boolean slips = s > most;
        equation
          a = if slips then s - most else 0; torque = if slips then most else s;
        end Brake;
        Real w(start = 0, fixed = true);
        Brake first(most = 1, a = der(w)), second(most = 2, a = der(w));
        equation
        der(w) = 4*time - first.torque - second.torque;
        """,
    )
    result = run(fmu, stop=2)
    assert result["w"] == approx(2 * np.maximum(result["time"] - 0.75, 0) ** 2, abs=1e-9)


def test_the_pressure_at_a_dry_port_is_left_open_until_the_level_reaches_it(tmp_path):
    body = """
        Real level = time, q = 0, p(start = 7);
      equation
        if level > 0.6 then p = 10*(level - 0.6); else q = 0; end if;
    """
    assert list(run(built(tmp_path, body))["p"]) == pytest.approx([7, 7, 7, 1.5, 4])


@pytest.mark.parametrize(
    ("body", "value", "warning"),
    [
        ("Real x(min = 0); equation x^2 - x = 6;", 3, ""),
        ("Real x(min = 0); equation x^3 = -8;", -2, "x starts at -2, beyond its min of 0"),
        ("Real x, y(max = 0) = -x; equation x^2 - x = 6;", -2, "y starts at 2, beyond its max"),
        ("Real x(min = 0, start = 2); equation x^2 - x = 6;", 3, ""),
        ("Lag lag; Real x(start = 5) = -lag.y;", -1, "x starts at -1 and not at 5, because lag.y"),
        ("Lag lag; Real x(start = 5, fixed = true) = -lag.y;", 5, ""),
        ("Lag lag(y(start = 2)); Real x(start = 5) = lag.y;", 2, ""),
        ("Lag lag; Real x(start = -1) = -lag.y;", -1, ""),
    ],
)
def test_a_start_that_may_not_be_the_one_meant_is_warned_of(tmp_path, capsys, body, value, warning):
    lag = "model Lag Real y(start = 1); equation der(y) = -y; end Lag; "
    assert run(built(tmp_path, lag + body))["x"][0] == approx(value)
    said = capsys.readouterr().out
    assert warning in said
    assert bool(said) == bool(warning)


@pytest.mark.parametrize("start", ["start = 1e-7, ", ""])
def test_a_titration_keeps_to_the_root_that_its_bounds_allow(tmp_path, start):
    body = f"""
        Real H({start}min = 0), OH({start}min = 0), acid(start = 0.01, fixed = true);
        Real x(start = 1, min = 0) "Its only root goes negative";
        equation H*OH = 1e-14; H - OH = acid; der(acid) = -0.01 - acid; x^3 + x = 1 - 3*time;
    """
    result = run(built(tmp_path, body))
    acid = 0.02 * np.exp(-result["time"]) - 0.01
    major = abs(acid) / 2 + np.sqrt(acid**2 / 4 + 1e-14)
    assert result["H"] == approx(np.where(acid > 0, major, 1e-14 / major), rel=1e-6, abs=0)
    assert result["x"][-1] == approx(-1)


def test_a_root_that_moves_through_its_bound_is_followed_and_not_left_for_a_far_one(tmp_path):
    body = "Real h(start = 0.1, min = 0); equation h - h^3 = 0.1 - 0.2*time;"
    near = brentq(lambda h: h - h**3 + 0.1, -0.5, 0)
    assert last(run(built(tmp_path, body)), "h") == approx([near])


def test_two_check_valves_in_a_row_open_together(tmp_path):
    body = """
        Real q, between, s1(start = 0), s2(start = 0);
    equation
        if s2 > 0 then between = 0; s2 = q; else q = 0; s2 = between; end if;
        2 + time - between = if s1 > 0 then q^3 + q else s1;
        q = if s1 > 0 then s1 else 0;
    """
    flows = run(built(tmp_path, body))["q"]
    assert flows + flows**3 == approx(2 + np.arange(5) / 4)


def test_a_steady_start_of_what_is_no_state_leaves_a_late_parameter_to_its_own_equation(tmp_path):
    body = """
        parameter Real loss(fixed = false, start = 1);
        Real w(start = 1), T(start = 1, fixed = true);
        initial equation der(w) = 0; 4*loss = 1;
        equation loss*w*abs(w) = 9; der(T) = -w*T/6;
    """
    assert last(run(built(tmp_path, body)), "loss", "w", "T") == approx([0.25, 6, np.exp(-1)])


def test_a_homotopy_picks_the_root_although_newton_would_find_another(tmp_path):
    body = "Real x(start = -1); equation 0 = homotopy(x^2 - 4, x - 1);"
    assert last(run(built(tmp_path, body)), "x") == approx([2])


def test_an_initial_equation_may_use_pre_of_a_continuous_variable(tmp_path):
    body = """
        Real x; discrete Real first;
        initial equation pre(x) = 2; first = pre(x) + 1;
        equation der(x) = -x; when time > 5 then first = 0; end when;
    """
    assert last(run(built(tmp_path, body)), "x", "first") == approx([2 * np.exp(-1), 3])


def test_a_free_parameter_with_no_equation_keeps_its_start_with_a_warning(tmp_path, capsys):
    body = """
        parameter Real k(fixed = false, start = 2);
        Real x(start = 1, fixed = true);
        equation der(x) = -k*x;
    """
    assert last(run(built(tmp_path, body)), "x") == approx([np.exp(-2)])
    assert "M.mo:2: k has fixed = false, but no equation gives it" in capsys.readouterr().out
