"""State and time events, inside a co-simulation step and under an importer's solver."""

import math

import casadi
import fmpy
import pytest
from sorted_models import Driver, Sketch

from fmu_build.sorted_model import Assignment


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("events")


def count(previous):
    return previous + 1


@pytest.fixture(scope="module", params=[2, 3])
def ball(folder, request):
    sketch = Sketch()
    height, speed = sketch.state("h", 1.0), sketch.state("v", 0.0)
    sketch.rate(height, speed)
    sketch.rate(speed, casadi.SX(-2))
    impact = sketch.edge(sketch.positive("h <= 0", -height, strict=False))
    sketch.reinit(impact, speed, -0.5 * sketch.pre(speed))
    sketch.when(impact, "bounces", count, type="Integer")
    sketch.when(impact, "last", lambda _: sketch.time)
    return sketch.build(folder, fmi=request.param)


@pytest.mark.parametrize("steps", [1, 7, 290])
def test_bounces_are_located_whatever_the_step(ball, steps):
    """They come at 1, 2, 2.5, 2.75 and 2.875 s, and the speed halves at each."""
    driver = Driver(ball).start()
    driver.step(2.9 / steps, count=steps)
    assert driver["bounces"] == 5
    assert driver["last"] == pytest.approx(2.875, abs=1e-10)
    assert driver["h"] == pytest.approx(0.0625 * 0.025 - 0.025**2, abs=1e-10)


def test_model_exchange_finds_the_same_bounces(ball):
    rows = fmpy.simulate_fmu(
        ball, fmi_type="ModelExchange", stop_time=2.9, output_interval=0.29, relative_tolerance=1e-9
    )
    assert rows["bounces"][-1] == 5
    assert rows["last"][-1] == pytest.approx(2.875, abs=1e-6)


def test_infinitely_many_bounces_take_a_finite_time_and_give_a_warning(ball):
    driver = Driver(ball).start()
    driver.step(4)
    assert driver["bounces"] > 30
    assert driver["last"] == pytest.approx(3, abs=1e-9)
    assert driver.messages == [
        "at 3 s: the condition h <= 0 changes too fast to follow, and may be missed."
    ]


@pytest.fixture(scope="module")
def watcher(folder):
    """Counts how often sin(w t) exceeds a threshold; nothing else limits the solver's steps."""
    sketch = Sketch()
    wave = casadi.sin(sketch.parameter("w", 1) * sketch.time)
    above = sketch.positive("wave > threshold", wave - sketch.parameter("threshold", 0))
    sketch.when(sketch.edge(above), "crests", count)
    sketch.rate(sketch.state("time_above", 0.0), above)
    return sketch.build(folder)


@pytest.mark.parametrize("threshold", [0.1, 0.9, 0.9999])
@pytest.mark.parametrize(("period", "step"), [(1, 100), (1, 1), (0.01, 0.5), (1, 0.05)])
def test_no_pair_of_crossings_is_missed(watcher, threshold, period, step):
    driver = Driver(watcher).start({"w": 2 * math.pi / period, "threshold": threshold})
    driver.step(step, count=round(100 * period / step))
    assert driver["crests"] == 100
    assert driver["time_above"] == pytest.approx(100 * period * math.acos(threshold) / math.pi)


@pytest.fixture(scope="module")
def switched(folder):
    sketch = Sketch()
    x, u = sketch.state("x", 1.0), sketch.input("u")
    wet = sketch.positive("x > 0", x)
    outflow = casadi.if_else(sketch.parameter("pumped", 0), 1, casadi.sqrt(x))
    sketch.rate(x, u - casadi.if_else(wet, outflow, 0))
    return sketch.build(folder)


def test_a_root_guarded_by_a_relation_runs_dry(switched):
    driver = Driver(switched).start()
    driver.step(1)
    assert driver["x"] == pytest.approx(0.25, abs=1e-7)
    driver.step(5)
    assert driver["x"] == pytest.approx(0, abs=1e-12)


def test_a_trickle_through_such_a_tank_runs_on_without_events(switched):
    driver = Driver(switched).start({"u": 1e-9})
    driver.step(1000)
    assert driver["x"] == pytest.approx(0, abs=1e-10)
    driver["u"] = 1
    driver.step(2 * (math.log(2) - 0.5))  # the time for the root to reach a half
    assert driver["x"] == pytest.approx(0.25, abs=1e-6)
    assert driver.messages == []


def test_a_pump_that_keeps_its_tank_empty_slides_with_a_warning_and_lets_go(switched):
    driver = Driver(switched).start({"pumped": 1, "u": 0.37})
    driver.step(1, count=10)
    assert driver["x"] == pytest.approx(0, abs=1 / 200)
    assert ["the condition x > 0 chatters" in str(said) for said in driver.messages] == [True]
    driver["u"], low = 2, driver["x"]
    driver.step(1, count=3)
    assert driver["x"] == pytest.approx(low + 3, abs=2 / 200)
    driver["u"] = 0
    driver.step(5)
    assert driver["x"] == pytest.approx(0, abs=1e-9), "events are exact again"
    assert len(driver.messages) == 1


@pytest.fixture(scope="module")
def clocked(folder):
    sketch = Sketch()
    u, opening = sketch.input("u"), sketch.parameter("opening", 0.3)
    tick = sketch.sample(0, sketch.parameter("interval", 0.1))
    sketch.when(tick, "ticks", count)
    sketch.rate(sketch.state("sum", 0.0), sketch.when(tick, "held", lambda _: u))
    is_open = sketch.positive("time >= opening", sketch.time - opening, False, opening)
    sketch.rate(sketch.state("open_for", 0.0), sketch.output("open", is_open))
    sketch.when(sketch.edge(sketch.positive("u > 5", u - 5)), "alarms", count)
    button = sketch.input("button", type="Boolean", variability="discrete")
    sketch.when(sketch.edge(button), "presses", count)
    return sketch.build(folder)


def test_no_tick_is_skipped_or_doubled_as_summed_times_drift(clocked):
    driver = Driver(clocked).start()
    for steps in range(3000):
        assert (driver["ticks"], driver["open"]) == (steps + 1, steps >= 3)
        driver.step(0.1)


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_time_events_inside_a_step_are_exact(clocked, kind):
    rows = fmpy.simulate_fmu(
        clocked, fmi_type=kind, stop_time=7.25, output_interval=7.25, start_values={"opening": 1.23}
    )
    assert rows["ticks"][-1] == 73
    assert rows["open_for"][-1] == pytest.approx(7.25 - 1.23, abs=1e-9)


def test_a_late_start_keeps_the_phase_of_a_sample(clocked):
    driver = Driver(clocked).start(start=10.05)
    assert driver["ticks"] == 0
    driver.step(0.16)
    assert driver["ticks"] == 2


def test_a_tick_at_a_communication_point_samples_the_input_set_there(clocked):
    driver = Driver(clocked).start()
    for value in (1, 2, 3):
        driver["u"] = value
        driver.step(0.1)
    assert driver["sum"] == pytest.approx(0.6)
    assert driver["ticks"] == 4


def test_trial_inputs_are_seen_at_once_and_leave_no_trace(clocked):
    driver = Driver(clocked).start()
    driver.step(0.05)
    for value, alarms in [(9, 1), (0, 0), (9, 1), (8, 1)]:
        driver["u"] = value
        assert driver["alarms"] == alarms
    driver.step(0.01)
    driver["u"] = 0
    assert driver["alarms"] == 1


def test_a_discrete_input_sets_off_its_event(clocked):
    driver = Driver(clocked).start()
    for pressed in (True, True, False, True):
        driver["button"] = pressed
        driver.step(0.03)
    assert driver["presses"] == 2


def test_a_restored_state_can_still_redo_its_event(clocked):
    driver = Driver(clocked).start({"u": 1})
    driver.step(0.1)
    saved = driver.save()
    driver.step(0.1, count=3)
    driver.restore(saved)
    driver["u"] = 4
    assert (driver["held"], driver["ticks"]) == (4, 2)


def test_a_sample_needs_a_positive_interval(clocked):
    driver = Driver(clocked)
    with driver.refusal("cannot have an interval of 0 s"):
        driver.start({"interval": 0})


def test_events_that_cannot_settle_are_named(folder):
    sketch = Sketch()
    u = sketch.input("u", -1)
    y = sketch.variable("y")
    high = sketch.positive("y > 0", y)
    sketch.add(Assignment(sketch[y], casadi.if_else(high, -1, u)))
    sketch.when(sketch.positive("u < -5", -5 - u), "runaway", count)
    path = sketch.build(folder)
    for value, complaint in [(1, "y > 0 can be neither"), (-9, "runaway keeps changing")]:
        driver = Driver(path).start()
        driver["u"] = value
        with driver.refusal(complaint):
            driver.step(1)


def test_a_condition_that_only_rounding_keeps_from_settling_settles(tmp_path):
    """As in a check valve, whose curve is a flow on one side and a pressure on the other."""
    sketch = Sketch()
    push, along = sketch.input("push", -1), sketch.variable("along")
    is_open = sketch.positive("along > 0", along)
    sketch.add(Assignment(sketch[along], casadi.if_else(is_open, 0, push)))
    sketch.output("open", is_open)
    driver = Driver(sketch.build(tmp_path)).start()
    driver["push"] = 0.1 + 0.2 - 0.3
    driver.step(1)
    assert driver["open"] == 0
    driver["push"] = 1e-6
    with driver.refusal("can be neither true nor false"):
        driver.step(1)


def test_an_indicator_that_is_only_rounding_does_not_hold_the_solver_back(tmp_path):
    sketch = Sketch()
    x = sketch.state("x", 1.0)
    noise = casadi.sin(x) ** 2 + casadi.cos(x) ** 2 - 1
    sketch.rate(x, 1 + casadi.if_else(sketch.positive("noise > 0", noise), noise, 0))
    driver = Driver(sketch.build(tmp_path)).start()
    driver.step(1000)
    assert driver["x"] == pytest.approx(1001)
