"""What one flat model knows of its routines."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from casadi import SX

from fmu_build.routines import Routine

R = TypeVar("R", bound=Routine)


@dataclass
class RoutineStore:
    routines: list[Routine] = field(default_factory=list)
    made: dict[Hashable, Any] = field(default_factory=dict)
    """What need not be worked out again, such as the routine for a function."""
    resources: dict[str, bytes] = field(default_factory=dict)
    fixed_inputs: list[SX] = field(default_factory=list)
    """Of objects and delays, which are made once: their parameters cannot change during a run."""
    traced: int = 0
    """How many routines are being made, one inside the other."""
    is_optional: bool = False
    """An annotation's function is being read, which is better left unused than made to run."""
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def keep(self, routine: R) -> R:
        self.routines.append(routine)
        return routine

    def share(self, routine: R, *essence: Hashable) -> R:
        """An earlier one that does the same, as in each pass of an unrolled loop; or this one."""
        return self.keep(self._shared.setdefault(essence, routine))
