"""Running a new FMU beside the Python object, on generated inputs and with changed parameters."""

from __future__ import annotations

import math
import os
import random
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fmpy
import numpy as np

from fmu_build.errors import ModelError
from fmu_build.tracing import graph
from fmu_build.tracing.labels import parameter_name
from fmu_build.tracing.law import Law

TOLERANCE = 1e-9
_RUNS = 12
_SHORT_RUN, _LONGEST_RUN = 60, 1500

Sample = tuple[float, float, list[float]]
Maker = Callable[[Mapping[str, Any]], Any]


def check(fmu: Path, law: Law, step: float, make: Maker) -> None:
    """``make`` gives a new Python object, with the given parameters changed."""
    generator = random.Random(0)
    landmarks = _landmarks(law)
    with (
        _opened(fmu) as runner,
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        for run in range(_RUNS):
            changed = _changed_parameters(law, generator) if run % 2 else {}
            try:
                controller = make(changed)
            except Exception:  # the constructor refuses these values
                controller, changed = make({}), {}
            # The first runs are long enough to go round any buffer.
            length = min(_SHORT_RUN + (run < 2) * 2 * len(law.initial), _LONGEST_RUN)
            samples = _samples(law, step, landmarks, length, generator)
            runner.start({parameter_name(name, law): value for name, value in changed.items()})
            if difference := _first_difference(runner, controller, law, samples):
                given = f" with {changed}" if changed else ""
                raise ModelError(
                    f"{type(controller).__name__} cannot become an FMU: the FMU failed its check "
                    f"against the Python object{given}. {difference} Either the result is very "
                    "sensitive to rounding, or step depends on something that tracing cannot see."
                )


def _landmarks(law: Law) -> list[float]:
    """The numbers near which the law is likely to branch."""
    numbers = {float(parameter.value) for parameter in law.parameters.values()}
    for node in graph.in_order(law.roots()):
        if node.operation in ("lt", "le", "eq", "sub"):
            numbers.update(each.payload for each in node.arguments if each.operation == "constant")
    return sorted(each for each in numbers | {1.0} if 1e-30 < abs(each) < 1e12)


def _changed_parameters(law: Law, generator: random.Random) -> dict[str, Any]:
    changed: dict[str, Any] = {}
    for name, parameter in law.parameters.items():
        if generator.random() < 0.3:
            continue
        if parameter.type == "Boolean":
            changed[name] = not parameter.value
        elif parameter.type == "Integer":
            changed[name] = parameter.value + generator.choice((-1, 1))
        else:
            changed[name] = (parameter.value or 0.1) * generator.uniform(0.8, 1.2)
    return changed


def _samples(
    law: Law, step: float, landmarks: list[float], length: int, generator: random.Random
) -> Iterator[Sample]:
    """Inputs that rest, drift, jump, and come close to each other."""
    scale, is_positive = abs(generator.choice(landmarks)), generator.random() < 0.5
    time, values = 0.0, [scale] * len(law.inputs)
    for index in range(length):
        for at, value in enumerate(values):
            near = generator.choice([*values, generator.choice(landmarks)])
            drift, jump = value + scale * generator.gauss(0, 0.05), scale * generator.gauss(0, 2)
            value = generator.choice([value, drift, drift, jump, near * generator.gauss(1, 0.02)])
            values[at] = abs(value) if is_positive else value
        is_regular = law.sample_time or index < length / 2
        size = step if is_regular else step * generator.choice((0.5, 1, 2))
        yield time, size, list(values)
        time = (index + 1) * step if is_regular else time + size


def _first_difference(runner: _Runner, controller: Any, law: Law, samples: Iterator[Sample]) -> str:
    largest = [0.0] * len(law.outputs)
    for time, size, inputs in samples:
        found = runner.step(time, size, dict(zip(law.inputs, inputs, strict=True)), [*law.outputs])
        where = f"At t = {time:g} s, for the inputs {inputs},"
        try:
            expected = [float(each) for each in np.ravel(controller.step(time, size, *inputs))]
        except Exception as error:
            return "" if found is None else f"{where} only Python raises: {error!r}."
        if found is None:
            return f"{where} only the FMU fails: {runner.message}."
        for at, (name, ours, theirs) in enumerate(zip(law.outputs, found, expected, strict=True)):
            largest[at] = max(largest[at], abs(theirs) if math.isfinite(theirs) else 0)
            # A difference of nearly equal numbers has the rounding error of those numbers.
            floor = TOLERANCE * largest[at] + 1e-14 * max(map(abs, inputs), default=0)
            both_nan = math.isnan(ours) and math.isnan(theirs)
            if not (both_nan or math.isclose(ours, theirs, rel_tol=TOLERANCE, abs_tol=floor)):
                return f"{where} {name} is {theirs!r} in Python and {ours!r} in the FMU."
    return ""


class _Runner:
    """One instance in FMPy, which shares no code with the FMU."""

    def __init__(self, folder: str) -> None:
        description = fmpy.read_model_description(folder, validate=False)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self._is_fmi2 = description.fmiVersion == "2.0"
        self.message = ""
        if self._is_fmi2:
            from fmpy import fmi2

            self._callbacks = fmi2.fmi2CallbackFunctions()
            self._callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(self._log)
            options = {"callbacks": self._callbacks}
            self.instance = fmi2.FMU2Slave(**self._identity(description, folder))
        else:
            from fmpy import fmi3

            options = {"logMessage": self._log}
            self.instance = fmi3.FMU3Slave(**self._identity(description, folder))
        self.instance.instantiate(**options)

    @staticmethod
    def _identity(description: Any, folder: str) -> dict[str, str]:
        identifier = description.coSimulation.modelIdentifier
        return {"guid": description.guid, "modelIdentifier": identifier, "unzipDirectory": folder}

    def _log(self, *arguments: Any) -> None:
        self.message = arguments[-1].decode(errors="replace")

    def _set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            variable = self._variables[name]
            getattr(self.instance, f"set{variable.type}")([variable.valueReference], [value])

    def start(self, parameters: Mapping[str, Any]) -> None:
        self.instance.reset()
        self._set(parameters)
        if self._is_fmi2:
            self.instance.setupExperiment(startTime=0.0)
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def step(
        self, time: float, size: float, inputs: Mapping[str, float], outputs: list[str]
    ) -> list[float] | None:
        """None if the FMU reports an error."""
        self._set(inputs)
        try:
            self.instance.doStep(time, size)
        except fmpy.fmi1.FMICallException:
            return None
        get = self.instance.getReal if self._is_fmi2 else self.instance.getFloat64
        return get([self._variables[name].valueReference for name in outputs])


@contextmanager
def _opened(fmu: Path) -> Iterator[_Runner]:
    with tempfile.TemporaryDirectory(dir=fmu.parent) as folder:
        working_folder = os.getcwd()  # FMPy leaves it changed when a library does not load
        try:
            runner = _Runner(fmpy.extract(fmu, folder))
        finally:
            os.chdir(working_folder)
        try:
            yield runner
        finally:
            runner.instance.freeInstance()
