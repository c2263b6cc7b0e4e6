"""Loading and calling FMUs. FMI versions and kinds differ only in here."""

from cosim.fmi.opened import open_fmu

__all__ = ["open_fmu"]
