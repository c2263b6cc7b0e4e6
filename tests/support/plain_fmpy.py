"""Running an FMI 2 co-simulation FMU with FMPy alone, so that a test of a model needs no master."""

from tempfile import TemporaryDirectory

import numpy as np
from fmpy import extract, read_model_description
from fmpy.fmi2 import FMU2Slave


def simulate(fmu, *, stop, step, outputs=("level",), **values):
    """Columns of `time` and the outputs, with a row at every step.

    A keyword sets that parameter or input. A dict `{time: value}` changes it in steps; the row at
    that time is still from before the change.
    """
    description = read_model_description(fmu, validate=False)
    variables = {variable.name: variable for variable in description.modelVariables}
    changes = {}
    for name, schedule in values.items():
        for time, value in (schedule if isinstance(schedule, dict) else {0: schedule}).items():
            assert np.isclose(time / step, round(time / step)), "a change falls inside a step"
            changes.setdefault(round(time / step), []).append((variables[name], value))
    references = [variables[name].valueReference for name in outputs]
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        slave = FMU2Slave(
            guid=description.guid,
            unzipDirectory=extract(fmu, folder),
            modelIdentifier=description.coSimulation.modelIdentifier,
        )
        slave.instantiate()
        try:
            slave.setupExperiment(startTime=0)
            _apply(slave, changes.pop(0, ()))
            slave.enterInitializationMode()
            slave.exitInitializationMode()
            rows = [slave.getReal(references)]
            for count in range(round(stop / step)):
                _apply(slave, changes.get(count, ()))
                slave.doStep(count * step, step)
                rows.append(slave.getReal(references))
        finally:
            slave.freeInstance()
    columns = dict(zip(outputs, np.array(rows).T, strict=True))
    return {"time": np.arange(len(rows)) * step, **columns}


def _apply(slave, changes):
    for variable, value in changes:
        if variable.type == "Enumeration":
            items = {item.name: int(item.value) for item in variable.declaredType.items}
            slave.setInteger([variable.valueReference], [items[value]])
        else:
            slave.setReal([variable.valueReference], [value])
