"""Turns a plain Python controller into an FMU, by following its source with unknown numbers."""

from fmu_build.tracing.building import CompiledController, build_controller, compile_controller

__all__ = ["CompiledController", "build_controller", "compile_controller"]
