"""The two ways in which making an FMU fails."""


class ModelError(ValueError):
    """The model, the controller or an option is at fault; the message says where and why."""


class UnsupportedError(ModelError):
    """The model is legal Modelica, but outside the subset of the built-in toolchain."""


class BuildError(RuntimeError):
    """A compiler or another tool failed or is missing; the message carries its output."""
