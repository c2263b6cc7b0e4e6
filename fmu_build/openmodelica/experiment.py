"""The ``experiment`` annotation, which is the only way to give OpenModelica's CVODE a tolerance."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from fmu_build.errors import ModelError
from fmu_build.translation import syntax

DEFAULT_TOLERANCE = 1e-8


def experiment_for(model: syntax.Class | None, tolerance: float | None) -> dict[str, float]:
    """The model's own settings, with the tolerance that is asked for, or else a tight one.

    Editors write 1e-6 or 1e-4 into a model, for a solver that no controller's steps disturb.
    """
    settings = {"Tolerance": DEFAULT_TOLERANCE}
    with suppress(ModelError):  # omc will say what is wrong with it
        written = model.annotation.get("experiment") if model else None
        for name, entry in written.children if written else ():
            if name in ("StartTime", "StopTime", "Interval", "Tolerance"):
                match entry.value:
                    case syntax.Literal(int() | float() as number):
                        settings[name] = float(number)
                    case syntax.Unary("-", syntax.Literal(int() | float() as number)):
                        settings[name] = -float(number)
    default = min(settings["Tolerance"], DEFAULT_TOLERANCE)
    return settings | {"Tolerance": float(tolerance or default)}


def check_tolerance(fmu: Path, experiment: Mapping[str, float]) -> None:
    """A version of omc that does not take the setting must not do so in silence."""
    with zipfile.ZipFile(fmu) as archive:
        found = ElementTree.fromstring(archive.read("modelDescription.xml")).find(
            "DefaultExperiment"
        )
    wanted, given = experiment["Tolerance"], None if found is None else found.get("tolerance")
    if given is None or abs(float(given) / wanted - 1) > 1e-3:
        warnings.warn(
            f"OpenModelica was asked for a tolerance of {wanted:g}, but its FMU declares "
            f"{given or 'none'}. Give the model annotation(experiment(Tolerance = {wanted:g})).",
            stacklevel=2,
        )
