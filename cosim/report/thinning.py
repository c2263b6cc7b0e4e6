"""Fewer points for a plot, with every peak kept."""

from __future__ import annotations

import numpy as np


def thinned(time: np.ndarray, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most ``most`` points: the ends, and the lowest and highest of each slice of time.

    A slice with a NaN keeps one, so that the line shows the hole.
    """
    if len(time) <= most:
        return time, values
    is_inside_flat = np.zeros(len(values), dtype=bool)
    is_inside_flat[1:-1] = (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])
    if len(time) - is_inside_flat.sum() <= most:  # a set-point keeps its exact corners
        return time[~is_inside_flat], values[~is_inside_flat]
    is_hole = np.isnan(values)
    per_slice = 3 if is_hole.any() else 2
    edges = np.linspace(time[0], time[-1], max((most - 2) // per_slice, 1), endpoint=False)
    starts = np.unique(time.searchsorted(edges))
    lengths = np.diff(starts, append=len(time))
    kept = [np.array([0, len(time) - 1])]
    extremes = (np.repeat(pick.reduceat(values, starts), lengths) for pick in (np.fmin, np.fmax))
    for is_wanted in (*(values == extreme for extreme in extremes), is_hole):
        rows = np.flatnonzero(is_wanted)
        firsts = rows.searchsorted(starts)
        kept.append(rows[firsts[firsts < len(rows)]])
    rows = np.unique(np.concatenate(kept))
    return time[rows], values[rows]
