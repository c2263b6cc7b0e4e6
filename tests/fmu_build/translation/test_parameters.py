"""What an FMU offers to set, and what it says about its variables."""

import fmpy
import pytest
from fmpy.validation import validate_fmu
from modelica_runs import built, last, messages_of_failed_run, run, variables
from pytest import approx  # noqa: PT013

MODEL = """
    "A model" + " with much to declare"
    type Shape = enumeration(flat, steep);
    type Level = Real(unit = "m", displayUnit = "cm", quantity = "Length", min = 0);
    connector RealInput = input Real;
    connector RealOutput = output Real;
    connector Bus input Real demand(start = 4); output Real echo; end Bus;
    block Gain
      parameter Real k = 1; RealInput u; RealOutput y = k*u;
    end Gain;
    parameter Real half = 1.5, cells = 2, gain = 2 "Gain <in> °C & more";
    parameter Integer n = integer(2*half);
    parameter Boolean withGain = true, lagged = false, steady = false, pinned = true;
    parameter Boolean doubled = false, resistive = true;
    parameter Real evaluated = 1 annotation(Evaluate = true);
    parameter Shape shape = Shape.flat;
    parameter Level height = 2, first(max = height) = 1;
    parameter Real dependent = 3*gain, weights[n] = fill(1, n), period = 0.5;
    final parameter Real settled = 4;
    parameter String label = "tank";
    Gain block1(k = gain) if withGain;
    RealInput u(start = 0.5, unit = "m3/s");
    parameter Real usual = 7;
    input Real preset = usual;
    input Boolean enable(start = true);
    Bus bus;
    RealOutput y;
    output Level level(start = first, fixed = pinned, nominal = 0.1, max = 5) "The level";
    Real slope, lag, total = sum(weights)*evaluated, v = time, i, other;
    Integer ticks;
    protected
    parameter Real secret = 1;
    initial equation
    if steady then der(other) = 0; else other = cells; end if;
    equation
    connect(u, block1.u); connect(block1.y, y);
    bus.echo = bus.demand + preset;
    der(level) = if enable then secret*dependent else 0;
    der(other) = 1 - other;
    if shape == Shape.flat then slope = 0; else slope = if doubled then 2*v else v; end if;
    (if lagged then der(lag) else 0) = time - lag;
    v = if resistive then 2*i else 0;
    when sample(0, period) then ticks = pre(ticks) + 1; end when;
    annotation(experiment(StartTime = 0, StopTime = 2*30, Tolerance = 1e-7, Interval = 0.5),
      Icon(graphics = {Text(textString = "no ) such ; thing", origin = Missing.origin)}));
"""


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return built(tmp_path_factory.mktemp("parameters"), MODEL)


def named(fmu, causality, variability=None):
    return {
        name
        for name, variable in variables(fmu).items()
        if variable.causality == causality and variability in (None, variable.variability)
    }


def test_the_fmu_is_valid(fmu):
    assert validate_fmu(str(fmu)) == []


def test_parameters_that_fix_the_structure_are_constants(fmu):
    structural = {"n", "half", "withGain", "lagged", "steady", "pinned", "evaluated", "resistive"}
    assert named(fmu, "local", "constant") == structural | {"usual"}


def test_only_parameters_that_act_during_a_run_are_tunable(fmu):
    weights = {f"weights[{i}]" for i in (1, 2, 3)}
    assert named(fmu, "parameter", "tunable") == {"gain", "shape", "doubled", *weights}
    assert named(fmu, "parameter", "fixed") == {"cells", "height", "first", "period"}


def test_dependent_final_and_protected_parameters_are_calculated(fmu):
    assert named(fmu, "calculatedParameter") == {"dependent", "settled", "secret", "block1.k"}


def test_every_offered_parameter_takes_effect_without_a_rebuild(fmu):
    values = {"gain": 3, "shape": 2, "doubled": True, "weights[2]": 5, "first": 0.5, "period": 0.3}
    result = run(fmu, values=values | {"cells": 1})
    found = last(result, "y", "slope", "total", "level", "ticks", "other")
    assert found == approx([1.5, 2, 7, 9.5, 4, 1])


def test_a_bound_that_is_a_parameter_is_checked_at_its_present_value(fmu):
    assert variables(fmu)["first"].max is None
    assert run(fmu, values={"first": 3, "height": 4})["level"][0] == 3
    assert "first is 3, but must be at most 2" in messages_of_failed_run(fmu, values={"first": 3})


def test_only_the_models_own_inputs_and_outputs_are_ports(fmu):
    assert named(fmu, "input") == {"u", "preset", "enable", "bus.demand"}
    assert named(fmu, "output") == {"y", "level", "bus.echo"}
    assert last(run(fmu), "bus.echo") == [11]


def test_attributes_descriptions_and_the_experiment_are_carried(fmu):
    description, level = fmpy.read_model_description(fmu), variables(fmu)["level"]
    assert (level.unit, level.displayUnit, level.quantity) == ("m", "cm", "Length")
    assert [float(x) for x in (level.min, level.max, level.nominal)] == [0, 5, 0.1]
    assert (level.description, variables(fmu)["der(level)"].unit) == ("The level", "m/s")
    assert variables(fmu)["gain"].description == "Gain <in> °C & more"
    assert description.description == "A model with much to declare"
    assert [item.name for item in variables(fmu)["shape"].declaredType.items] == ["flat", "steep"]
    experiment = description.defaultExperiment
    found = experiment.stopTime, experiment.tolerance, experiment.stepSize
    assert [float(x) for x in found] == [60, 1e-7, 0.5]


def test_a_bound_on_a_librarys_own_figure_only_warns(tmp_path, capfd):
    body = """
        parameter Real peak = 1, given = 1;
        final parameter Real fitted(min = 0) = peak - 1.5, copy(min = 0) = fitted;
        final parameter Real passedOn(min = 0) = given;
        parameter Real low(min = 0) = 0;
        final parameter Real stricter(min = 1e-6) = low;
        Real y = copy + passedOn*time + stricter;
    """
    fmu = built(tmp_path, body)
    assert last(run(fmu), "y") == [0.5]
    said = capfd.readouterr().out
    assert "copy is -0.5, but must be at least 0" in said
    assert "stricter is 0, but must be at least 1e-06" in said
    assert "passedOn is -1, but must" in messages_of_failed_run(fmu, values={"given": -1})
