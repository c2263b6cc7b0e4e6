"""Dummy derivatives: which variables stay states once equations have been differentiated.

Mattsson and Söderlind, Index Reduction in Differential-Algebraic Equations Using Dummy
Derivatives. Each differentiated equation is kept beside its original, so that no constraint can
drift, and pays for itself by turning one derivative into an ordinary unknown. The choice is made
once, by Gaussian elimination on the Jacobian of those equations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any, NamedTuple

_CANCELLED = 1e-10
"""A difference this much smaller than its terms is rounding error."""


class Slope(NamedTuple):
    """An entry of the Jacobian. Two values tell a constant from what may pass through zero."""

    at_start: float
    nearby: float


Slopes = dict[int, Slope]


class Dependent(Exception):
    """The equation with this number says nothing that the others do not."""


def choose_dummies(
    jacobian: Mapping[int, Slopes],
    orders: Mapping[int, int],
    integrals: Mapping[int, int],
    rank: Callable[[int], float],
    merit: Callable[[int], Any],
) -> set[int]:
    """The derivatives that become ordinary unknowns.

    The Jacobian is that of the highest differentiated equations in the highest derivatives, and
    ``orders`` says how often each was differentiated. A variable of higher rank stays a state
    wherever that can be. Within a rank, merit decides between equally safe choices.
    """
    dummies: set[int] = set()
    level = 1
    while jacobian:
        rows = {equation: dict(slopes) for equation, slopes in jacobian.items()}
        chosen = _pivots(rows, lambda x: rank(integrals[x]), lambda x: merit(integrals[x]))
        dummies |= chosen
        # An equation has the same slope in a variable as its derivative has in the variable's.
        jacobian = {
            equation: {
                integrals[x]: slope
                for x, slope in slopes.items()
                if x in chosen and integrals[x] in integrals
            }
            for equation, slopes in jacobian.items()
            if orders[equation] > level
        }
        level += 1
    return dummies


def _pivots(
    rows: dict[int, Slopes], rank: Callable[[int], float], merit: Callable[[int], Any]
) -> set[int]:
    """A column for each row, such that they are independent. The rows are used up."""
    rows_with: dict[int, set[int]] = defaultdict(set)
    for equation, slopes in rows.items():
        for column in slopes:
            rows_with[column].add(equation)
    chosen = set()
    for _, group in groupby(sorted(rows_with, key=rank), key=rank):
        columns = set(group)
        queue, count = sorted(rows, key=lambda equation: len(rows[equation])), len(rows)
        for turn, equation in enumerate(queue):
            options = [x for x in rows[equation] if x in columns]
            if not options:
                continue
            slopes = rows[equation]
            pivot = min(options, key=lambda x: (_risk(slopes[x]), merit(x)))
            if not slopes[pivot].at_start and turn < count:
                queue.append(equation)  # Singular at the start: another row may take the column.
                continue
            del rows[equation]
            chosen.add(pivot)
            for other in rows_with[pivot]:
                if other in rows and pivot in rows[other]:
                    _eliminate(rows[other], slopes, pivot)
                    for column in slopes:
                        rows_with[column].add(other)
    if rows:
        raise Dependent(next(iter(rows)))
    return chosen


def _risk(slope: Slope) -> tuple[bool, float]:
    """A constant can never turn singular. Of the others, the largest is furthest from it."""
    is_constant = abs(slope.at_start - slope.nearby) <= _CANCELLED * abs(slope.nearby)
    return not is_constant, 0 if is_constant else -abs(slope.at_start)


def _eliminate(row: Slopes, by: Slopes, pivot: int) -> None:
    entry, divisor = row.pop(pivot), by[pivot]
    nearby = entry.nearby / divisor.nearby
    factors = entry.at_start / divisor.at_start if divisor.at_start else nearby, nearby
    for column, slope in by.items():
        if column != pivot:
            old = row.pop(column, (0.0, 0.0))
            new = Slope(*map(_less, old, factors, slope))
            if new.nearby:
                row[column] = new


def _less(value: float, factor: float, other: float) -> float:
    difference = value - factor * other
    return difference if abs(difference) > _CANCELLED * abs(value) else 0.0
