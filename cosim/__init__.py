"""The co-simulation master: FMUs, Python controllers and signals in closed loop.

``load`` a scenario, or put a ``System`` together, and ``run`` it for a ``Result``.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.comparison.comparing import compare
    from cosim.data.table import read_table
    from cosim.errors import InputError, SimulationError
    from cosim.exporting import export
    from cosim.fitting.parameters import fit_parameters
    from cosim.identification.process import Process
    from cosim.report import plot, write_report
    from cosim.result import Result
    from cosim.sweeps.sweeping import sweep
    from cosim.system import System, load
    from cosim.tuning.by_rule import tune
    from cosim.tuning.evolution import evolve

__all__ = [
    "InputError",
    "Process",
    "Result",
    "SimulationError",
    "System",
    "compare",
    "evolve",
    "export",
    "fit_parameters",
    "load",
    "plot",
    "read_table",
    "sweep",
    "tune",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_MODULES = {
    "InputError": "errors",
    "Process": "identification.process",
    "Result": "result",
    "SimulationError": "errors",
    "System": "system",
    "evolve": "tuning.evolution",
    "compare": "comparison.comparing",
    "fit_parameters": "fitting.parameters",
    "export": "exporting",
    "load": "system",
    "plot": "report",
    "read_table": "data.table",
    "sweep": "sweeps.sweeping",
    "tune": "tuning.by_rule",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
