"""Values that change on the way: by hand, and from ``[[changes]]``."""

import enum
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_systems import PI, pi_loop, system_of

import cosim

pytestmark = pytest.mark.usefixtures("either_loop")


def changing(system, time, **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    return system.changed({"changes": [{"time": time, "values": values}]})


def test_stepping_by_hand_gives_the_rows_of_a_run(lag):
    system, levels = pi_loop(lag), []
    with system.start() as live:
        while not live.finished:
            levels.append(live["plant.y"])
            live.step()
        assert live.time == 1
        with pytest.raises(cosim.InputError, match="the run is over"):
            live.step()
    expected = system.run()["plant.y"].tolist()
    assert levels == expected[:-1]
    assert live.result()["plant.y"].tolist() == expected
    assert not live.result().partial


def test_inputs_and_tunable_parameters_change_by_hand(lag):
    with system_of({"plant": {"fmu": lag}}, stop=10).start() as live:
        live.set("plant.u", 1)
        live.step("1 s")
        assert live["plant.y"] == pytest.approx(1 - math.exp(-1))
        live.set("plant.gain", 0)
        live.step(2)
        assert live["plant.y"] == pytest.approx((1 - math.exp(-1)) * math.exp(-2))
        assert live.result().partial
        assert live.result().time[-1] == live.time == 3


def test_a_bad_setting_is_refused_and_the_run_goes_on(lag):
    with pi_loop(lag).start() as live:
        for name, cause in {
            "plant.u": "it is connected",
            "plant.tau": "can be set only before the run",
            "plant.gian": 'Did you mean "gain"',
            "pi.kpp": 'Did you mean "kp"',
        }.items():
            with pytest.raises(cosim.InputError, match=cause):
                live.set(name, 1)
        with pytest.raises(cosim.InputError, match="no whole multiple"):
            live.step(0.15)
        live.step()
        assert live.time == 0.1


def test_a_plant_parameter_changes_at_its_time(lag):
    system = system_of({"plant": {"fmu": lag, "parameters": {"u": 1, "x0": 1}}})
    result = changing(system, "300 ms", plant__gain=0).run()
    assert_allclose(result["plant.y"], np.exp(-np.maximum(result.time - 0.3, 0)))


def test_a_controller_is_retuned_through_derived_values_and_keeps_its_state():
    system = system_of({"pi": {"controller": PI, "parameters": {"setpoint": 1, "measurement": 0}}})
    result = changing(system, 0.5, pi__ti=1.0, pi__setpoint=2).run()
    growth = np.where(result.time < 0.5, 2 / 3 * 0.1, 2 * 2 * 0.1)
    assert_allclose(result["pi.output"], np.where(result.time < 0.5, 2, 4) + np.cumsum(growth))


@pytest.mark.parametrize("compiled", [False, True])
def test_metrics_follow_a_held_setpoint_that_changes(compiled):
    pi = {"controller": PI, "parameters": {"setpoint": 1}, "compiled": compiled}
    system = system_of({"pi": pi, "zero": {"signal": "constant", "value": 0}})
    system.connect(output="zero.output", input="pi.measurement")
    assert changing(system, 0.5, pi__setpoint=3).run().metrics["iae"] == pytest.approx(2)
    with system.start() as live:
        live.step(0.4)
        live.set("pi.setpoint", 3)
        live.step(1)
    assert live.result().metrics["iae"] == pytest.approx(2)


def test_a_change_that_would_overwrite_state_is_an_error():
    parameters = {"setpoint": 1, "measurement": 0, "ti": 1}
    system = system_of({"pid": {"controller": "pycontrol.PID", "parameters": parameters}})
    with pytest.raises(
        cosim.SimulationError, match=r'pid.bias: it sets "integral", which is state'
    ):
        changing(system, 0.5, pid__bias=3).run()


@pytest.mark.parametrize(
    ("time", "cause"), [(0.25, "between two steps"), (0, "not after the start")]
)
def test_a_change_is_never_moved_to_another_time(lag, time, cause):
    with pytest.raises(cosim.InputError, match=cause):
        changing(pi_loop(lag), time, plant__gain=2).run()


def test_a_changed_input_shows_in_the_row_from_which_it_holds(lag):
    system = system_of({"plant": {"fmu": lag}}).changed({"record.signals": ["plant.u"]})
    assert changing(system, 0.3, plant__u=2).run()["plant.u"].tolist() == [0] * 3 + [2] * 8


def limited_pid(compiled):
    parameters = {"setpoint": 1, "measurement": 0, "ti": 1, "output_min": 0, "output_max": 2}
    pid = {"controller": "pycontrol.PID", "parameters": parameters, "compiled": compiled}
    return system_of({"pid": pid | {"step": 0.2}})


@pytest.mark.parametrize("compiled", [False, True])
def test_two_limits_move_together(compiled):
    result = changing(limited_pid(compiled), 0.4, pid__output_min=5, pid__output_max=6).run()
    assert_allclose(result["pid.output"][:5], [1, 1, 1.2, 1.2, 5])


@pytest.mark.parametrize("compiled", [False, True])
def test_a_value_that_the_constructor_refuses_costs_no_run(compiled):
    with pytest.raises(cosim.InputError, match=r"changes: pid\.ti: "):
        changing(limited_pid(compiled), 0.4, pid__ti=-1).run()
    with limited_pid(compiled).start() as live:
        with pytest.raises(cosim.InputError, match=r"pid\.output_min: "):
            live.set("pid.output_min", 5)
        live.set("pid.output_max", 6)
        live.set("pid.output_min", 5)
        live.set("pid.setpoint", 2)
        live.step(0.2)
        assert live.result()["pid.setpoint"].tolist() == [1, 1, 2]
        assert live["pid.output"] == 5


class Direction(enum.Enum):
    UP = 1
    DOWN = -1


class Elaborate:
    outputs = ("output",)

    def __init__(self, direction="UP", gain=1.0, law="linear", sample_time=0.1):
        self.direction, self.law, self.count = Direction[direction], getattr(self, law), 0
        self.scaled, self.sample_time = lambda: gain * self.law(), sample_time

    def linear(self):
        return self.count

    def square(self):
        return self.count**2

    def step(self, t, dt):
        self.count += 1
        return self.scaled() if self.direction is Direction.UP else -self.scaled()


@pytest.mark.parametrize(
    ("values", "last"),
    [({"c__direction": "DOWN"}, -11), ({"c__gain": 2}, 22), ({"c__law": "square"}, 121)],
)
def test_enumerations_lambdas_and_methods_are_retuned(values, last):
    result = changing(system_of({"c": {"controller": Elaborate}}), 0.5, **values).run()
    assert result["c.output"][[4, -1]].tolist() == [5, last]
    assert Direction.UP.value == 1


def test_a_sample_time_cannot_change():
    with pytest.raises(cosim.InputError, match="sample_time cannot change"):
        changing(system_of({"c": {"controller": Elaborate}}), 0.5, c__sample_time=0.2).run()
