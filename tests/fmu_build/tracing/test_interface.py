"""What an importer sees: parameters, units, the sample time, errors and platforms."""

import math
import zipfile

import ordinary_controllers as ordinary
import pytest
from controller_fmus import assert_same_rows, python_rows, running, variables
from fmpy import read_model_description
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import pycontrol
from fmu_build.errors import ModelError
from fmu_build.tracing import build_controller, compile_controller

STEP = 0.5
INPUTS = [(1 + math.sin(index / 3), 2 * math.cos(index)) for index in range(24)]


@pytest.mark.parametrize(
    ("kind", "changed"),
    [
        (ordinary.ClampedPI, {"kp": 0.7, "ti": 2.0, "limit": 1.5, "start": 0.3}),
        (ordinary.LazyDerivative, {"td": 0.4, "smooth": False}),
        (ordinary.Composed, {"kp": 0.2, "tau": 0.0}),
        (ordinary.Inheriting, {"kp": 1.0, "feedforward": 0.5}),
        (ordinary.Kalman, {"noise": 2.0, "gain": 3.0}),
        (ordinary.Butterworth, {"gain": 5.0}),
        (ordinary.GrowingWindow, {"gain": 5.0}),
    ],
)
def test_each_parameter_acts_as_the_constructors_argument_does(kind, changed):
    built = compile_controller(kind, step=STEP)
    assert set(variables(built.path, "parameter")) == set(changed)
    unchanged = python_rows(kind(), INPUTS, STEP)
    with running(built.path) as fmu:
        for name, value in changed.items():
            fmu.start(built.parameters | {name: value})
            expected = python_rows(kind(**{name: value}), INPUTS, STEP)
            assert expected != unchanged
            assert_same_rows(fmu.rows(kind, INPUTS, STEP), expected)


def test_elements_of_a_list_are_parameters_counted_from_one():
    built = compile_controller(ordinary.Scheduled, step=STEP)
    with running(built.path) as fmu:
        fmu.start(built.parameters | {"kp[2]": 9.0})
        expected = python_rows(ordinary.Scheduled(kp=(1, 9, 3, 4)), INPUTS, STEP)
        assert_same_rows(fmu.rows(ordinary.Scheduled, INPUTS, STEP), expected)


@pytest.mark.parametrize(
    ("kind", "argument", "reason"),
    [
        (ordinary.GrowingWindow, "length", "ordinary_controllers.py, line"),
        (ordinary.RingBuffer, "delay", "used as a length"),
        (ordinary.Butterworth, "cutoff", "butter() cannot be traced"),
    ],
)
def test_an_argument_that_fixes_the_structure_is_not_offered(kind, argument, reason):
    built = compile_controller(kind, step=STEP)
    assert argument not in variables(built.path, "parameter")
    assert reason in built.fixed[argument]


def test_a_gain_can_be_tuned_in_mid_run_but_a_first_state_cannot():
    built = compile_controller(ordinary.ClampedPI, step=STEP)
    parameters = variables(built.path, "parameter")
    assert (parameters["ti"].variability, parameters["start"].variability) == ("tunable", "fixed")
    with running(built.path) as fmu:
        fmu.start({"kp": 1.0, "ti": 1.0, "limit": 100.0, "start": 0.0})
        fmu.rows(ordinary.ClampedPI, [(1, 0)] * 2, STEP)
        fmu.set({"ti": 0.25})
        rows = fmu.rows(ordinary.ClampedPI, [(1, 0)] * 2, STEP, first=2)
    assert rows == [[1 + 0.5 + 0.5], [1 + 0.5 + 0.5 + 2]]


def test_start_values_units_and_first_output():
    path = build_controller(ordinary.ClampedPI, {"kp": 3, "start": 0.5}, step=STEP)
    assert validate_fmu(path) == []
    description = read_model_description(path)
    found = {each.name: (each.unit, each.start) for each in description.modelVariables}
    assert [found[name][0] for name in ("setpoint", "output", "ti")] == ["cm", "L/min", "s"]
    assert float(found["kp"][1]) == 3
    gain_unit = next(each for each in description.unitDefinitions if each.name == found["kp"][0])
    assert (gain_unit.baseUnit.m, gain_unit.baseUnit.s) == (2, -1)
    assert gain_unit.baseUnit.factor == pytest.approx(1e-3 / 60 / 1e-2)
    assert float(description.defaultExperiment.stepSize) == STEP
    with running(path) as fmu:
        fmu.start({"setpoint": 1.0})
        assert fmu.get(["output"]) == [3.5]


class AwkwardNames:
    inputs = ("time", "level <m>", "setpoint")
    outputs = ("state",)

    def __init__(self, setpoint=2.0, weights=((1.0, 2.0), (3.0, 4.0))):
        self.default, self.weights, self.last = setpoint, weights, 0.0

    def step(self, t, dt, time, level, setpoint):
        self.last += self.weights[1][0] * level + time + (setpoint or self.default)
        return self.last


@pytest.mark.parametrize("fmi", [2, 3])
def test_ports_keep_their_names_whatever_they_clash_with(fmi):
    path = build_controller(AwkwardNames, step=STEP, fmi=fmi)
    assert validate_fmu(path) == []
    assert list(variables(path, "input")) == list(AwkwardNames.inputs)
    assert list(variables(path, "parameter")) == ["parameters.setpoint", "weights[2][1]"]


@pytest.mark.parametrize("kind", [ordinary.Butterworth, ordinary.RingBuffer])
def test_a_law_that_needs_its_sample_time_declares_and_enforces_it(kind, capfd):
    path = compile_controller(kind, step=STEP).path
    assert b'sampleTime="0.5"' in zipfile.ZipFile(path).read("modelDescription.xml")
    assert not read_model_description(path).coSimulation.canHandleVariableCommunicationStepSize
    with running(path) as fmu:
        fmu.start({})
        with pytest.raises(FMICallException):
            fmu.instance.doStep(0.0, 2 * STEP)
    assert "0.5 s" in capfd.readouterr().out


def test_any_other_law_takes_any_step():
    with running(compile_controller(ordinary.LazyDerivative, step=STEP).path) as fmu:
        fmu.start({"td": 2.0, "smooth": True})
        found = fmu.rows(ordinary.LazyDerivative, INPUTS, 3.0)
    assert_same_rows(found, python_rows(ordinary.LazyDerivative(), INPUTS, 3.0))


def test_a_step_other_than_the_declared_sample_time_is_refused():
    with pytest.raises(ModelError, match=r"sample_time of 0\.5 s, but the step is 1 s"):
        build_controller(ordinary.Butterworth, step=1)


def test_errors_carry_the_authors_message_and_the_constructors_checks(capfd):
    with running(compile_controller(ordinary.Raising, step=STEP).path) as fmu:
        fmu.start({})
        assert fmu.rows(ordinary.Raising, [(1, 7.25)], STEP) == []
    assert 'RuntimeError: the "level" is 7.25, 100% too high' in capfd.readouterr().out
    with running(compile_controller(ordinary.ClampedPI, step=STEP).path) as fmu:
        fmu.start({"ti": -2.0})
        assert fmu.rows(ordinary.ClampedPI, INPUTS, STEP) == []
    assert "ti must be positive, not -2" in capfd.readouterr().out


def test_an_object_gets_parameters_only_if_they_make_its_twin():
    fresh = pycontrol.Relay(hysteresis=0.3)
    assert compile_controller(fresh, step=STEP).parameters["hysteresis"] == 0.3

    used = ordinary.ClampedPI(kp=0.5, ti=2.0)
    used.step(0, STEP, 1.0, 0.0)
    built = compile_controller(used, step=STEP)
    assert built.parameters == {}
    with running(built.path) as fmu:
        fmu.start({})
        assert_same_rows(fmu.rows(used, INPUTS, STEP), python_rows(used, INPUTS, STEP))
