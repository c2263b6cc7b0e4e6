"""What goes wrong, and how to say it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.result import Result


class InputError(ValueError):
    """A file, key, name, unit or value is wrong. The command line exits with 2."""


class SimulationError(RuntimeError):
    """A run failed. The command line exits with 3.

    ``component`` and ``time`` say where, and ``result`` holds the rows up to there, marked as
    partial. Each is None where it does not apply.
    """

    def __init__(
        self,
        message: str,
        component: str | None = None,
        time: float | None = None,
        result: Result | None = None,
    ) -> None:
        super().__init__(message)
        self.component, self.time, self.result = component, time, result


class ComponentError(RuntimeError):
    """A component failed. It gives the cause; the master adds the name and the time."""


class at:
    """Puts a place, such as a file or a key, before an ``InputError`` raised inside."""

    def __init__(self, place: str | None) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError) and self.place:
            error.args = (f"{self.place}: {error}",)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a few of them."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    if nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1):
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    if not names:
        return "There are none."
    shown = ", ".join(f'"{candidate}"' for candidate in names[:12])
    return f"Choose from {shown}{', ...' if len(names) > 12 else '.'}"
