"""Checks on constructor arguments.

They only compare, and never convert or test a type, so that they also hold for the symbolic
numbers with which a controller is exported. Every comparison is false for NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from math import inf
from typing import Any

_MOST_SAMPLES = 1_000_000


def _checked(name: str, value: Any, wanted: str, holds: Callable[[Any], bool]) -> Any:
    try:
        acceptable = holds(value)
    except TypeError:
        raise ValueError(f"{name} must be {wanted}, not {value!r}") from None
    if not acceptable:
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return value


def finite(name: str, value: float) -> float:
    return _checked(name, value, "a finite number", lambda x: -inf < x < inf)


def positive(name: str, value: float) -> float:
    return _checked(name, value, "a positive number", lambda x: 0 < x < inf)


def not_negative(name: str, value: float) -> float:
    return _checked(name, value, "zero or a positive number", lambda x: 0 <= x < inf)


def integral_time(name: str, value: float | None) -> float:
    """None and infinity both mean no integral action."""
    if value is None:
        return inf
    return _checked(name, value, "positive (or infinite, for no integral action)", lambda x: x > 0)


def limits(output_min: float | None, output_max: float | None) -> tuple[float, float]:
    low = -inf if output_min is None else output_min
    high = inf if output_max is None else output_max
    _checked("output_min", low, "a number", lambda x: x < inf)
    _checked("output_max", high, "a number", lambda x: x > -inf)
    if not low < high:
        raise ValueError(f"output_min ({low}) must be below output_max ({high})")
    return low, high


def within_limits(
    name: str, value: float, output_min: float | None, output_max: float | None
) -> float:
    finite(name, value)
    if output_min is not None and value < output_min:
        raise ValueError(f"{name} ({value}) is below output_min ({output_min})")
    if output_max is not None and value > output_max:
        raise ValueError(f"{name} ({value}) is above output_max ({output_max})")
    return value


def one_of(name: str, value: str, choices: Iterable[str]) -> str:
    if value not in tuple(choices):
        shown = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be one of {shown}, not {value!r}")
    return value


def each(name: str, values: Iterable[Any], check: Callable[[str, Any], Any] = finite) -> list[Any]:
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list, not {values!r}")
    return [check(f"{name}[{index}]", value) for index, value in enumerate(values)]


def increasing(name: str, values: Iterable[float]) -> list[float]:
    checked = each(name, values)
    for before, after in pairwise(checked):
        if not before < after:
            raise ValueError(f"{name} must increase, but {after} follows {before}")
    return checked


def whole_samples(name: str, span: float, sample_time: float) -> int:
    count = round(span / positive("sample_time", sample_time))
    if abs(count * sample_time - span) > 1e-9 * span:
        raise ValueError(
            f"{name} ({span} s) must be a whole number of sample times ({sample_time} s)"
        )
    if count > _MOST_SAMPLES:
        raise ValueError(
            f"{name} is {count} samples long, and the limit is {_MOST_SAMPLES}: "
            "choose a longer sample_time"
        )
    return count


def same_sample_time(dt: float, sample_time: float) -> None:
    if not 0.999999 < dt / sample_time < 1.000001:
        raise ValueError(f"stepped every {dt} s, but made for a sample_time of {sample_time} s")
