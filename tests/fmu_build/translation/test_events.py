"""Hybrid models, against closed forms. The events fall inside the communication steps."""

import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run, translated
from pytest import approx  # noqa: PT013


def test_each_ball_of_an_array_bounces_at_its_own_time(tmp_path):
    fmu = built(
        tmp_path,
        """
        Real h[2](start = {1, 4}, each fixed = true), v[2](each start = 0, each fixed = true);
        discrete Real hit[2];
        equation
        der(h) = v; der(v) = {-2, -2};
        for i in 1:2 loop
          when h[i] < 0 then reinit(v[i], -0.8*pre(v[i])); hit[i] = time; end when;
        end for;
        """,
    )
    result = run(fmu, stop=2.5, step=2.5)
    assert last(result, "hit[1]", "hit[2]") == approx([1, 2])
    assert last(result, "h[1]", "h[2]") == approx([1.6 * 1.5 - 1.5**2, 3.2 * 0.5 - 0.5**2])


def test_a_pump_with_hysteresis_cycles_between_its_limits(tmp_path):
    fmu = built(
        tmp_path,
        """
        type Mode = enumeration(filling, draining);
        Real level(start = 0, fixed = true), inflow, outflow;
        Boolean on(start = true, fixed = true);
        Mode mode(start = Mode.filling, fixed = true);
        Integer starts(start = 0, fixed = true), changes(start = 0, fixed = true);
        equation
        on = level < 1 or pre(on) and level < 2;
        when level >= 2 then mode = Mode.draining; elsewhen level < 1 then mode = Mode.filling;
        end when;
        if mode == Mode.filling then inflow = 1; outflow = 0;
        else outflow = 0.5; inflow + outflow = 0.5;
        end if;
        der(level) = inflow - outflow;
        when edge(on) then starts = pre(starts) + 1; end when;
        when change(on) then changes = pre(changes) + 1; end when;
        """,
    )
    result = run(fmu, stop=9.1, step=1.3)
    assert result["level"] == approx(
        np.interp(result["time"], [0, 2, 4, 5, 7, 8, 10], [0, 2, 1] + [2, 1] * 2)
    )
    assert last(result, "starts", "changes", "mode") == [2, 5, 2]


def test_a_sampled_controller_follows_its_difference_equation(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real period = 0.1;
        Real x(start = 0, fixed = true);
        discrete Real u, integral(start = 0, fixed = true);
        equation
        der(x) = u - x;
        when sample(0, period) then
          u = 2*(1 - x) + integral;
          integral = pre(integral) + period*(1 - x);
        end when;
        """,
    )
    x = integral = 0
    for _ in range(10):
        integral += 0.2 * (1 - x)
        x += (2 * (1 - x) + integral - x) * (1 - np.exp(-0.2))
    assert last(run(fmu, stop=2, step=1, values={"period": 0.2}), "x") == approx([x])


def test_a_when_is_active_at_the_start_only_if_it_names_initial(tmp_path):
    fmu = built(
        tmp_path,
        """
        Integer plain(start = 1, fixed = true), named, after(start = 0, fixed = true), first;
        Real x;
        initial equation
        x = named;
        equation
        when time >= 0 then plain = 2; end when;
        when {initial(), time > 0.6} then named = if initial() then 3 else 4; end when;
        when not initial() then after = pre(after) + 1; end when;
        when time > 0.3 then first = 1; elsewhen time > 0.3 then first = 2; end when;
        der(x) = 0;
        """,
    )
    assert last(run(fmu), "plain", "named", "after", "first", "x") == [1, 4, 1, 1, 3]


def test_the_past_of_an_input_is_its_present_unless_an_initial_equation_gives_it(tmp_path):
    fmu = built(
        tmp_path,
        """
        input Boolean plain(start = true), given(start = true);
        Boolean plainRose = edge(plain), givenRose = edge(given), first, second;
        initial equation
        pre(given) = false; first = plainRose; second = givenRose;
        equation
        when time > 9 then first = false; second = false; end when;
        """,
    )
    assert last(run(fmu), "first", "second") == [False, True]


def test_rounding_makes_events_so_that_integrals_are_exact(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real period = 0.3;
        parameter Real table[3] = {5, 7, 11};
        Real x(start = 2.5, fixed = true), saw, stairs, up, towardsZero, pulses, looked;
        equation
        der(x) = -1;
        der(saw) = mod(time, period); der(stairs) = floor(x); der(up) = ceil(x);
        der(towardsZero) = div(x, 1);
        der(pulses) = smooth(0, if time > 2 and time < 2.001 then 1000 else 0);
        der(looked) = table[1 + mod(integer(time), 3)];
        """,
    )
    result = run(fmu, stop=4.5, step=4.5)
    found = last(result, "saw", "stairs", "up", "towardsZero", "pulses", "looked")
    assert found == approx([15 * 0.3**2 / 2, -1, 3.5, 1, 1, 31.5])
    assert last(run(fmu, stop=1, step=1, values={"period": -0.5}), "saw") == approx([-0.25])


def test_only_relations_on_continuous_values_make_events(tmp_path):
    model = translated(
        tmp_path,
        """
        parameter Real p = 1;
        Real x = sin(time);
        Real quiet = noEvent(if x > 0 then 1 else 0) + smooth(0, if x > 0 then x else 0)
          + abs(x) + max(x, 0) + (if p > 0 then 1 else 2) + homotopy(x, 0);
        Boolean onState = x > 0.5, onTime = time >= 2*p;
        """,
    )
    assert [relation.switch_time is not None for relation in model.relations] == [False, True]


@pytest.fixture(scope="module")
def asserting(tmp_path_factory):
    return built(
        tmp_path_factory.mktemp("asserting"),
        """
        parameter Real limit = 10, late = 10, finish = 10, worry = 10;
        parameter Integer k = 1;
        parameter Real table[2] = {1, 2};
        Real x = time*table[k];
        equation
        if x > 0.1 then
          assert(x < limit, "x passed " + String(limit) + " m, 100% \\"full\\"");
        end if;
        assert(x < worry, "worrying", AssertionLevel.warning);
        when time > late then assert(x < 0, "too late"); end when;
        when time > finish then terminate("done"); end when;
        """,
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"limit": 0.4}, "x passed 0.4 m, 100%"),
        ({"late": 0.4}, "too late"),
        ({"k": 3}, "the subscript 3 is outside an array of size 2"),
    ],
)
def test_a_failed_assertion_ends_the_run_with_its_message(asserting, values, message):
    assert message in messages_of_failed_run(asserting, values=values)


def test_a_warning_lets_the_run_go_on_and_terminate_ends_it(asserting):
    assert run(asserting, values={"worry": 0.4})["time"][-1] == 1
    assert run(asserting, values={"finish": 0.6})["time"][-1] == approx(0.6)


def test_reinit_under_when_initial_is_an_initial_equation(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real fill = 5;
        parameter Boolean steady = true;
        Real h(start = 1), fixedToo(start = 1, fixed = true), follower, resting, later(start = 1);
        initial equation
        der(follower) = 0;
        der(resting) = 0;
        equation
        der(h) = 0;
        der(fixedToo) = 1;
        der(follower) = 2 * h - follower;
        der(resting) = 3 - resting;
        der(later) = 0;
        when initial() then reinit(h, fill); end when;
        when {initial(), time > 0.6} then
          reinit(fixedToo, 7);
          if not (initial() and steady) then reinit(resting, 3); end if;
        end when;
        when time > 0.6 then if h > 1 then reinit(later, 2); end if; end when;
        """,
    )
    result = run(fmu)
    names = ("h", "fixedToo", "follower", "resting", "later")
    assert [result[name][0] for name in names] == approx([5, 7, 10, 3, 1])
    assert last(result, *names) == approx([5, 7.4, 10, 3, 2])
    assert last(run(fmu, values={"fill": 2}), "h", "follower") == approx([2, 4])


def test_terminal_is_an_event_at_the_end_of_the_run(tmp_path):
    body = """
        Real x(start = 0, fixed = true);
      equation
        der(x) = 2;
        when terminal() then assert(x < 3, "ended at " + String(x)); end when;
    """
    fmu = built(tmp_path, body)
    assert last(run(fmu, stop=1.0), "x") == pytest.approx([2])
    assert "ended at 4" in messages_of_failed_run(fmu, stop=2.0)


@pytest.mark.parametrize("speed", ["if time < 0.6 then 2 else 0.5", "2 - 1.5*time"])
def test_check_valves_shut_when_their_pumps_can_no_longer_lift(tmp_path, speed):
    """With the valve open, the equations have no solution below the speed of 1."""
    body = f"""
        model Pump
          parameter Real lift; input Real speed; Real s(start = 1), q;
        equation
          lift = if s > 0 then speed^2 - q^2 else speed^2 - s;
          q = if s > 0 then s else 0;
        end Pump;
        Real speed = {speed};
        Pump first(lift = 1, speed = speed), second(lift = 0.81, speed = speed);
    """
    rows = run(built(tmp_path, body), step=0.125)
    for name, lift in ("first.q", 1), ("second.q", 0.81):
        assert rows[name] == approx(np.sqrt(np.maximum(rows["speed"] ** 2 - lift, 0)), abs=1e-7)


@pytest.mark.parametrize(
    "pump",
    [
        "pumped = if level > 0 then 1 else 0;",
        "pumped = if level > 0 then 1 + 1e-9*sqrt(level) else 0;",
        "when level <= 0 then pumped = 0; elsewhen level > 0 then pumped = 1; end when;",
    ],
)
def test_a_pump_with_no_hysteresis_takes_on_average_what_flows_in(tmp_path, capsys, pump):
    body = f"""
        Real level(start = 0.1, fixed = true), pumped(start = 1), total(start = 0, fixed = true);
        Real sensed(start = 0, fixed = true) "Makes it stiff";
    equation
        der(level) = 0.3 + 0.2*time - pumped; der(total) = pumped;
        1e-7*der(sensed) = level - sensed;
        {pump}
    """
    result = run(built(tmp_path, body), step=0.05)
    inflow = 0.3 * result["time"] + 0.1 * result["time"] ** 2
    expected = np.minimum(result["time"], 0.1 + inflow)
    assert result["total"] == approx(expected, abs=2 * 0.05 / 200)
    assert capsys.readouterr().out.count("chatters") == 1


def test_a_when_on_time_equal_to_a_parameter_fires_at_that_instant(tmp_path):
    body = """
        parameter Real dose = 0.3;
        Real level(start = 0, fixed = true), skipped(start = 0, fixed = true);
        equation
          der(level) = -level;
          when time == dose or 0.61 == time then reinit(level, pre(level) + 1); end when;
          when time == -1 or (time == 0.1 and level > 5) then skipped = 1; end when;
    """
    end = run(built(tmp_path, body), step=0.5, values={"dose": 0.17})[-1]
    assert end["level"] == approx(np.exp(-0.83) + np.exp(-0.39))
    assert end["skipped"] == 0


def test_floor_and_ceil_may_be_given_to_integers(tmp_path):
    body = "Integer down = floor(2.5*time), up = ceil(2.5*time); Real half = floor(time)/2;"
    assert last(run(built(tmp_path, body)), "down", "up", "half") == [2, 3, 0.5]
