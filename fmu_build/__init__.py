"""Modelica, or a traced controller, in; an FMU out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fmu_build.errors import BuildError, ModelError, UnsupportedError

if TYPE_CHECKING:
    from fmu_build.build import build_model
    from fmu_build.tracing import build_controller

__all__ = ["BuildError", "ModelError", "UnsupportedError", "build_controller", "build_model"]

_HOMES = {"build_model": "fmu_build.build", "build_controller": "fmu_build.tracing"}


def __getattr__(name: str) -> object:
    """The builders are imported on demand, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(_HOMES[name]), name)
