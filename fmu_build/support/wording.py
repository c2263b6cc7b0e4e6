"""The phrases that error messages share."""

from __future__ import annotations

from collections.abc import Iterable

_MOST_CHOICES = 12


def closest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name that this one most likely misspells, whatever its case."""
    import difflib

    by_lower_case = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, 1, likeness)
    return by_lower_case[close[0]] if close else None


def nearest(name: str, known: Iterable[str]) -> str:
    """`` Did you mean "x"?``, or nothing if no other name is near."""
    found = closest(name, sorted(other for other in known if other != name))
    return "" if found is None else f' Did you mean "{found}"?'


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a few of them."""
    names = list(known)
    if (found := closest(name, names)) is not None:
        return f'Did you mean "{found}"?'
    if not names:
        return "There are none."
    shown = ", ".join(f'"{candidate}"' for candidate in names[:_MOST_CHOICES])
    return f"Choose from {shown}{', ...' if len(names) > _MOST_CHOICES else '.'}"


def listing(names: Iterable[str], separator: str = ", ", limit: int = 8) -> str:
    """Such as "a, b, and 3 more"."""
    names = list(dict.fromkeys(names))
    more = f"{separator}and {len(names) - limit} more" if len(names) > limit else ""
    return separator.join(names[:limit]) + more


def counted(number: int, noun: str) -> str:
    """Such as "1 equation" or "2 equations"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
