"""Fuzzy sets, and the exact centroid of their clipped union.

Every set is a line through corners, so grades and centroids come from sums, minima and maxima
alone. Nothing branches on a signal, which is what lets a rule base be exported.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any

from pycontrol import arguments

Corners = list[tuple[float, float]]
Ramps = tuple[float, list[tuple[float, float, float]]]
"""A grade; and for each sloping side where its top is, how steeply it falls, and how far."""
Layer = tuple[int, float, float, float, float]
"""A set's number; and across one cell its least grade, its rise, where it is least, and the width
from there to the other end (negative if that lies to the left)."""

_BELL_CORNERS = 81
_FORMS = (
    "3 corners of a triangle, 4 of a trapezium, a table of centre and width for a Gaussian, "
    "or a table of points and grades"
)


def read_sets(name: str, sets: Sequence[Any]) -> list[Corners]:
    """Bare numbers are the peaks of triangles that reach zero at their neighbours' peaks."""
    given = arguments.each(name, sets, lambda _, value: value)
    if not given:
        raise ValueError(f"{name} is empty")
    if any(isinstance(value, Sequence | Mapping) for value in given):
        return arguments.each(name, given, _corners)
    peaks = [float(peak) for peak in arguments.increasing(name, given)]
    if len(peaks) < 2:
        raise ValueError(f"{name} needs two peaks or more")
    return [
        [(peak, float(peak == own)) for peak in peaks[max(index - 1, 0) : index + 2]]
        for index, own in enumerate(peaks)
    ]


def _corners(name: str, shape: Any) -> Corners:
    if isinstance(shape, Mapping) and shape.keys() == {"centre", "width"}:
        centre = float(arguments.finite(f"{name}.centre", shape["centre"]))
        width = float(arguments.positive(f"{name}.width", shape["width"]))
        offsets = [8 * index / (_BELL_CORNERS - 1) - 4 for index in range(_BELL_CORNERS)]
        points = [centre + width * offset for offset in offsets]
        grades = [0.0, *(math.exp(-(offset**2) / 2) for offset in offsets[1:-1]), 0.0]
    elif isinstance(shape, Mapping) and shape.keys() == {"points", "grades"}:
        points = [float(point) for point in arguments.each(f"{name}.points", shape["points"])]
        grades = [float(grade) for grade in arguments.each(f"{name}.grades", shape["grades"])]
        if len(points) != len(grades) or not all(0 <= grade <= 1 for grade in grades):
            raise ValueError(f"{name} needs one grade between 0 and 1 for each point")
    elif isinstance(shape, list | tuple) and len(shape) in (3, 4):
        points = [float(point) for point in arguments.each(name, shape)]
        grades = [0.0, *[1.0] * (len(shape) - 2), 0.0]
    else:
        raise ValueError(f"{name} must be {_FORMS}, not {shape!r}")
    if len(points) < 2 or points != sorted(points) or points[0] == points[-1]:
        raise ValueError(f"{name}: the corners must run from left to right, not {points}")
    return list(zip(points, grades, strict=True))


def span(sets: Sequence[Corners]) -> tuple[float, float]:
    return min(corners[0][0] for corners in sets), max(corners[-1][0] for corners in sets)


def ramps(corners: Corners) -> Ramps:
    sides = []
    for (left, before), (right, after) in pairwise(corners):
        if before != after:
            # An upright side belongs to the set, so its ramp ends (or starts) at the corner.
            steepness = 1 / max(right - left, 1e-100)
            if after > before:
                sides.append((right, -steepness, before - after))
            else:
                sides.append((left, steepness, after - before))
    rises = sum(change for _, steepness, change in sides if steepness < 0)
    return corners[0][1] - rises, sides


def grade(ramps: Ramps, value: float) -> float:
    total, sides = ramps
    for top, steepness, drop in sides:
        total += drop * min(max((value - top) * steepness, 0.0), 1.0)
    return total


def cells(sets: Sequence[Corners]) -> list[list[Layer]]:
    """Cut the axis wherever sets bend or cross, and list each cell's sets from the top down."""
    found = []
    for left, right in pairwise(sorted({point for corners in sets for point, _ in corners})):
        lines = [_line(corners, left, right) for corners in sets]
        cuts = {0.0, 1.0}
        for (start, end), (other_start, other_end) in combinations(lines, 2):
            if (start - other_start) * (end - other_end) < 0:
                cuts.add((start - other_start) / (start - other_start - end + other_end))
        for near, far in pairwise(sorted(cuts)):
            begin, width = left + near * (right - left), (far - near) * (right - left)
            layers = []
            for number, (start, end) in enumerate(lines):
                first, last = start + near * (end - start), start + far * (end - start)
                if last >= first and last > 0:
                    layers.append((number, first, last - first, begin, width))
                elif first > 0:
                    layers.append((number, last, first - last, begin + width, -width))
            if layers:
                found.append(sorted(layers, key=lambda layer: -(layer[1] + layer[2] / 2)))
    return found


def _line(corners: Corners, left: float, right: float) -> tuple[float, float]:
    """A set's grades at the ends of a stretch in which it has no corner."""
    index = bisect_right(corners, left, key=lambda corner: corner[0])
    if index in (0, len(corners)):
        return (corners[0][1],) * 2 if index == 0 else (corners[-1][1],) * 2
    (start, before), (end, after) = corners[index - 1 : index + 1]
    slope = (after - before) / (end - start)
    return before + slope * (left - start), after + slope * (right - end)


def area_and_moment(cells: list[list[Layer]], strengths: list[float]) -> tuple[float, float]:
    """Of the union of the sets, each cut off at its strength.

    A set shows only above the strengths of those that lie over it in its cell.
    """
    area = moment = 0.0
    for layers in cells:
        covered = strengths[layers[0][0]]
        shown_area, shown_moment = _under(layers[0], covered)
        area, moment = area + shown_area, moment + shown_moment
        for layer in layers[1:]:
            hidden_area, hidden_moment = _under(layer, covered)
            covered = max(covered, strengths[layer[0]])
            shown_area, shown_moment = _under(layer, covered)
            area += shown_area - hidden_area
            moment += shown_moment - hidden_moment
    return area, moment


def _under(layer: Layer, cut: float) -> tuple[float, float]:
    """The area and moment under a line that is cut off: a rectangle, less a corner."""
    _, least, rise, origin, width = layer
    height = min(cut, least + rise)
    rectangle = height * abs(width)
    moment = rectangle * (origin + width / 2)
    if not rise:
        return rectangle, moment
    climb = max(height - least, 0.0)
    run = width * climb / rise
    corner = climb * abs(run) / 2
    return rectangle - corner, moment - corner * (origin + run / 3)
