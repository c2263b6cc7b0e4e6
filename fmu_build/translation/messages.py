"""The wording that the translator's errors share."""

from __future__ import annotations

from collections.abc import Iterable
from types import TracebackType
from typing import TYPE_CHECKING

from fmu_build.errors import ModelError, UnsupportedError

if TYPE_CHECKING:
    from fmu_build.translation.syntax import Place


def unsupported(construct: str, advice: str = "") -> UnsupportedError:
    return UnsupportedError(
        f"the built-in toolchain does not support {construct}. {advice}".strip()
    )


def placed(error: ModelError, place: Place, component: str = "") -> ModelError:
    """The error with its place in front. The innermost place is the one that stays."""
    if not hasattr(error, "place"):
        error.args = (f"{place}: {f'in {component}: ' if component else ''}{error}",)
        vars(error)["place"] = place
    return error


class Located:
    """Gives a place to any ``ModelError`` raised inside the ``with`` block."""

    def __init__(self, place: Place, component: str = "") -> None:
        self.place, self.component = place, component

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, ModelError):
            placed(error, self.place, self.component)


def nearest(name: str, known: Iterable[str]) -> str:
    """`` Did you mean "x"?``, or nothing if no name is near."""
    import difflib

    by_lower_case = {other.lower(): other for other in sorted(known) if other != name}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""


def listing(names: Iterable[str], separator: str = ", ", limit: int = 8) -> str:
    names = list(dict.fromkeys(names))
    more = f"{separator}and {len(names) - limit} more" if len(names) > limit else ""
    return separator.join(names[:limit]) + more


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
