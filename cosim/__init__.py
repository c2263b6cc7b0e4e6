"""The co-simulation master: FMUs, Python controllers and signals in closed loop.

``load`` a scenario, or put a ``System`` together, and ``run`` it for a ``Result``.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.errors import InputError, SimulationError
    from cosim.identification.process import Process
    from cosim.result import Result
    from cosim.sweeps.evolution import evolve
    from cosim.sweeps.sweeping import sweep
    from cosim.system import System, load
    from cosim.tuning.by_rule import tune

__all__ = [
    "InputError",
    "Process",
    "Result",
    "SimulationError",
    "System",
    "evolve",
    "load",
    "sweep",
    "tune",
]

# Imported on first use, so that the command line starts quickly.
_MODULES = {
    "InputError": "errors",
    "Process": "identification.process",
    "Result": "result",
    "SimulationError": "errors",
    "System": "system",
    "evolve": "sweeps.evolution",
    "load": "system",
    "sweep": "sweeps.sweeping",
    "tune": "tuning.by_rule",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
