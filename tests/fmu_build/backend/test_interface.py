"""The FMI functions, call by call, in both versions."""

import ctypes
import math

import casadi
import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from sorted_models import Driver, Sketch

from fmu_build.sorted_model import Enumeration

SPEED = Enumeration("Speed", ("slow", "fast"))


@pytest.fixture(scope="module", params=[2, 3])
def tank(tmp_path_factory, request):
    """level' = (inflow - pumps * speed * level) / area, unless shut."""
    sketch = Sketch("Tank")
    radius = sketch.parameter("radius", 1, unit="m", minimum=0)
    area = sketch.calculated("area", radius**2)
    pumps = sketch.parameter("pumps", 1, variability="fixed", type="Integer")
    speed = sketch.parameter("speed", 1, type="Enumeration", enumeration=SPEED)
    shut = sketch.input("shut", type="Boolean", variability="discrete")
    inflow, level = sketch.input("inflow"), sketch.state("level", 1.0)
    outflow = sketch.define("outflow", casadi.if_else(shut, 0, pumps * speed * level))
    sketch.rate(level, (inflow - outflow) / area)
    sketch.output("net", inflow - outflow)
    sketch.output("ratio", 1 / (inflow + 1))
    sketch.output("tenths", casadi.floor(10 * level), type="Integer", variability="discrete")
    sketch.variable("two", variability="constant", start=2)
    sketch.require(radius < 50, "a radius of ", radius, " m is absurd", initial_only=True)
    sketch.require(inflow < 100, "inflow is ", inflow, ", at a level of ", level)
    sketch.require(inflow < 10, "inflow is high", level="warning")
    sketch.require(level > 0.001, "the tank is dry", level="terminate")
    return sketch.build(tmp_path_factory.mktemp("tank"), fmi=request.param)


def test_instances_do_not_share_anything(tank):
    drivers = [Driver(tank).start({"radius": radius}) for radius in (1, 2, 3)]
    for _ in range(4):
        for driver in drivers:
            driver.step(0.25)
    drivers.pop(0).fmu.freeInstance()
    assert [d["level"] for d in drivers] == pytest.approx([math.exp(-1 / 4), math.exp(-1 / 9)])


def test_whole_numbers_and_truths_take_effect(tank):
    driver = Driver(tank).start({"pumps": 3, "speed": 2})
    driver.step(0.1)
    driver["shut"] = True
    driver.step(5)
    assert driver["level"] == pytest.approx(math.exp(-0.6))
    assert [driver[name] for name in ("tenths", "shut", "speed", "two")] == [5, True, 2, 2]


def test_a_tunable_parameter_changes_in_mid_run(tank):
    driver = Driver(tank).start()
    driver.step(1)
    driver["radius"] = 2
    assert driver["area"] == 4
    driver.step(1)
    assert driver["level"] == pytest.approx(math.exp(-1.25))


def test_a_get_sees_the_last_set_in_initialisation_and_after(tank):
    driver = Driver(tank).enter()
    assert driver["net"] == -1
    driver["level"], driver["radius"] = 4, 3
    assert (driver["net"], driver["area"]) == (-4, 9)
    driver.fmu.exitInitializationMode()
    driver["inflow"] = 1
    assert (driver["net"], driver["der(level)"]) == (-3, -3 / 9)


def run_on(driver):
    levels = []
    for count in range(60):
        driver["inflow"] = 1 + count % 3
        driver.step(0.01)
        levels.append(driver["level"])
    return levels


def test_a_reset_instance_repeats_a_new_one_to_the_bit(tank):
    driver = Driver(tank).start({"radius": 1e-3})
    run_on(driver)
    with driver.refusal("cannot be 0 s long"):
        driver.step(0)
    driver.fmu.reset()
    assert run_on(driver.start()) == run_on(Driver(tank).start())


def serialised(driver):
    method = "serializeFMUstate" if driver.version == 2 else "serializeFMUState"
    return getattr(driver.fmu, method)(driver.save())


def deserialised(driver, data):
    method = "deSerializeFMUstate" if driver.version == 2 else "deserializeFMUState"
    return getattr(driver.fmu, method)(data)


def test_a_saved_state_repeats_the_future_to_the_bit_here_and_in_another_instance(tank):
    driver = Driver(tank).start({"radius": 2})
    run_on(driver)
    time, state, data = driver.time, driver.save(), serialised(driver)
    future = run_on(driver)
    with driver.refusal("inflow"):
        driver["inflow"] = math.nan
    other = Driver(tank)
    for restored, saved in [(driver, state), (other, deserialised(other, data))]:
        restored.restore(saved)
        restored.time = time
        assert run_on(restored) == future


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data[:-1] + b"!"])
def test_a_damaged_state_is_refused(tank, damage):
    driver = Driver(tank).start()
    with driver.refusal("damaged"):
        deserialised(driver, damage(serialised(driver)))


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("area", 1, "area cannot be set: the model calculates it"),
        ("two", 3, "it is a constant"),
        ("pumps", 2, "it is fixed after initialisation"),
        ("level", 2, "only its start value can"),
        ("radius", -1, "radius is -1 m, but must be at least 0 m"),
        ("speed", 3, "speed is 3, but must be at most 2"),
        ("inflow", math.nan, "inflow cannot be set to NaN"),
    ],
)
def test_a_setting_that_could_not_take_effect_is_refused(tank, name, value, complaint):
    driver = Driver(tank).start()
    with driver.refusal(complaint):
        driver[name] = value


def test_a_bad_value_reference_is_refused(tank):
    variables = Driver(tank).variables
    beyond = max(variable.valueReference for variable in variables.values()) + 1
    for reference in (variables["pumps"].valueReference, beyond, 2**32 - 1):
        for verb in ("get", "set"):
            driver = Driver(tank).start()
            function = getattr(driver.fmu, verb + ("Real" if driver.version == 2 else "Float64"))
            with driver.refusal(f"no real variable with the value reference {reference}"):
                function(*([[reference], [1.0]] if verb == "set" else [[reference]]))


@pytest.mark.parametrize(
    ("kind", "call", "complaint"),
    [
        ("CoSimulation", lambda d: d.step(1), "DoStep is not allowed before initialisation"),
        ("CoSimulation", lambda d: d["net"], "net has no value before initialisation"),
        ("CoSimulation", lambda d: d.enter().step(1), "in initialisation mode"),
        ("CoSimulation", lambda d: d.start().start(), "is not allowed in step mode"),
        ("CoSimulation", lambda d: (d.start().fmu.terminate(), d.step(1)), "after termination"),
        ("CoSimulation", lambda d: d.start().fmu.doStep(5, 1), "the last one ended at 0 s"),
        ("CoSimulation", lambda d: d.start(stop=1).step(2), "would pass the stop time of 1 s"),
        ("CoSimulation", lambda d: d.start().step(math.nan), "a step cannot be"),
        ("CoSimulation", lambda d: d.start(tolerance=-1), "the tolerance must lie between"),
        ("ModelExchange", lambda d: d.fmu.enterContinuousTimeMode(), "before initialisation"),
        ("ModelExchange", lambda d: d.start().fmu.completedIntegratorStep(), "in event mode"),
        ("ModelExchange", lambda d: d.start().fmu.getContinuousStates(None, 7), "1 states, not 7"),
    ],
)
def test_a_call_out_of_turn_is_refused(tank, kind, call, complaint):
    driver = Driver(tank, kind)
    with driver.refusal(complaint):
        call(driver)


def test_model_exchange_keeps_discrete_changes_to_event_mode(tank):
    driver = Driver(tank, "ModelExchange").start()
    driver["shut"] = True
    driver.fmu.enterContinuousTimeMode()
    driver["inflow"] = 3
    driver.fmu.setContinuousStates((ctypes.c_double * 1)(7), 1)
    assert (driver["level"], driver["der(level)"]) == (7, 3)
    with driver.refusal("that needs event mode"):
        driver["shut"] = False


def test_a_description_of_another_binary_is_refused(tank):
    with pytest.raises(Exception, match="Failed to instantiate"):
        Driver(tank, token="{0}")


def test_a_stop_time_passed_by_rounding_is_not_passed(tank):
    driver = Driver(tank).start(stop=0.3)
    driver.step(0.1, count=3)
    assert driver.time > 0.3
    assert driver["level"] == pytest.approx(math.exp(-0.3))


def test_assertions_speak_with_their_numbers(tank):
    driver = Driver(tank)
    with driver.refusal("a radius of 60 m is absurd"):
        driver.start({"radius": 60})
    driver = Driver(tank).start()
    driver.step(1)
    driver["inflow"] = 250
    with driver.refusal("at 1 s: inflow is 250, at a level of 0.367879"):
        driver.step(1)
    with driver.refusal("after an error"):
        driver.step(1)


def test_an_infinite_output_is_not_passed_along(tank):
    driver = Driver(tank).start()
    driver["inflow"] = -1
    with driver.refusal("ratio is infinite"):
        driver.step(0.1)


def test_a_warning_comes_once_each_time_and_can_be_silenced(tank):
    driver = Driver(tank).start()
    for count, inflow in enumerate((20, 30, 1, 20, 1, 20)):
        if count == 4:
            driver.fmu.setDebugLogging(False, ["logStatusWarning"])
        driver["inflow"] = inflow
        driver.step(1)
    assert driver.messages == ["at 0 s: inflow is high", "at 3 s: inflow is high"]


def test_terminate_ends_the_run_in_good_order(tank):
    driver = Driver(tank).start()
    if driver.version == 3:
        _, terminate, _, reached = driver.step(100)
    else:
        with pytest.raises(FMICallException, match="discard"):
            driver.step(100)
        terminate = driver.fmu.getBooleanStatus(fmpy.fmi2.fmi2Terminated)
        reached = driver.fmu.getRealStatus(fmpy.fmi2.fmi2LastSuccessfulTime)
    assert terminate
    assert math.log(1000) < reached < 8
    assert driver["level"] == pytest.approx(math.exp(-reached))
    assert "the tank is dry" in driver.messages[-1]
    driver.fmu.terminate()
