"""Driving a controller's FMU in FMPy, and the Python object, with the same inputs."""

import contextlib
import math
import tempfile

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException


def variables(fmu, causality):
    description = fmpy.read_model_description(fmu)
    return {each.name: each for each in description.modelVariables if each.causality == causality}


class RunningFmu:
    def __init__(self, fmu, folder):
        self.description = fmpy.read_model_description(fmu)
        self.by_name = {each.name: each for each in self.description.modelVariables}
        self.instance = fmpy.instantiate_fmu(fmpy.extract(fmu, folder), self.description)

    def set(self, values):
        for name, value in values.items():
            variable = self.by_name[name]
            getattr(self.instance, f"set{variable.type}")([variable.valueReference], [value])

    def get(self, names):
        found = [self.by_name[name] for name in names]
        return [getattr(self.instance, f"get{v.type}")([v.valueReference])[0] for v in found]

    def start(self, values):
        self.instance.reset()
        self.set(values)
        if self.description.fmiVersion == "2.0":
            self.instance.setupExperiment(startTime=0.0)
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def rows(self, ports, inputs, step, first=0):
        """The outputs for each row of inputs, up to the first error."""
        rows = []
        with contextlib.suppress(FMICallException):
            for index, row in enumerate(inputs, first):
                self.set(dict(zip(ports.inputs, row, strict=False)))
                self.instance.doStep(index * step, step)
                rows.append(self.get(ports.outputs))
        return rows


@contextlib.contextmanager
def running(fmu):
    with tempfile.TemporaryDirectory() as folder:
        loaded = RunningFmu(fmu, folder)
        try:
            yield loaded
        finally:
            loaded.instance.freeInstance()


def python_rows(controller, inputs, step):
    rows = []
    errors = ArithmeticError, ValueError, RuntimeError, NameError
    with contextlib.suppress(*errors), np.errstate(all="ignore"):
        for index, row in enumerate(inputs):
            result = controller.step(index * step, step, *row[: len(controller.inputs)])
            rows.append([float(each) for each in np.ravel(result)])
    return rows


def assert_same_rows(found, expected):
    assert len(found) == len(expected), "one of the two fails sooner"
    size = max((abs(x) for row in expected for x in row if math.isfinite(x)), default=0)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * size)
