"""Noticing that the step is too long for a feedback loop between FMUs.

An input is held during a step, so by its end it is wrong by as much as its output has moved. The
loops only note the values; they are looked at here, many steps at a time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cosim.master.plan import Plan
from cosim.master.wiring import Wire

_LARGE_FOR_STATE, _LARGE = 0.15, 0.25
"""Of a signal's range in one step. A lag then misses by 3 or 5 %, and a swing has 21 or 12 steps a
period. A signal with direct feedthrough also passes on the jumps of other inputs."""
_LEAST_SWINGS = 8
_LEAST_GROWTH = 1.25
_MOST_KEPT_TURNS = 20_000


@dataclass
class _Course:
    """What is kept of one connection's values."""

    is_state: bool
    latest: np.ndarray = field(default_factory=lambda: np.empty(0))
    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    largest_move: float = 0.0
    largest_at: int = 0
    turns: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    """The step and the value of each peak and trough, since the swings began to grow."""
    growth: float = 0.0
    growing_from: int = 0

    def add(self, new: np.ndarray) -> None:
        values, first = np.concatenate([self.latest, new]), self.count - len(self.latest)
        self.latest, self.count = values[-2:], self.count + len(new)
        self.low, self.high = min(self.low, new.min()), max(self.high, new.max())
        if len(values) < 3:
            return
        moves = np.diff(values)
        sizes = np.abs(moves)
        # A lone jump is an event, which no shorter step makes smaller. A state has none at first.
        lasting = np.minimum(sizes[:-1], sizes[1:])
        if first == 0 and self.is_state:
            lasting[0] = sizes[0]
        if lasting[at := int(lasting.argmax())] > self.largest_move:
            self.largest_move, self.largest_at = lasting[at], first + at
        rising = moves > 0
        if (turning := np.flatnonzero(rising[:-1] != rising[1:]) + 1).size:
            self._follow_swings(np.hstack([self.turns, [first + turning, values[turning]]]))

    def _follow_swings(self, turns: np.ndarray) -> None:
        swings = np.abs(np.diff(turns[1]))
        breaks = np.flatnonzero(~((swings[2:] > swings[:-2]) & (swings[:-2] > 0)))
        starts, ends = np.append(0, breaks + 1), np.append(breaks, len(swings) - 2)
        long = ends - starts >= _LEAST_SWINGS
        for start, end in zip(starts[long], ends[long], strict=True):
            run = swings[start : end + 2]
            if run[-1] < 0.1 * (self.high - self.low):
                continue
            # A limit may flatten the growth in the end, so its early part is looked at too.
            for length in (len(run) - 1, int(np.argmax(run > run[-1] / 2))):
                count = length // 4 * 4
                steps = turns[0, start + count] - turns[0, start]
                if (
                    _grows_by_coupling(run[: count + 1], steps)
                    and run[count] > self.growth * run[0]
                ):
                    self.growth, self.growing_from = run[count] / run[0], int(turns[0, start])
        self.turns = turns[:, starts[-1] :][:, -_MOST_KEPT_TURNS:]


def _grows_by_coupling(swings: np.ndarray, steps: float) -> bool:
    """Such growth is exponential, where that of a driven resonance slows down.

    Holding an input for one of the n steps of a swing adds up to π²/2n to its logarithm. What grows
    much faster than two such inputs explain would do so with any step.
    """
    count = len(swings) - 1
    if count < _LEAST_SWINGS or swings[-1] < _LEAST_GROWTH * swings[0]:
        return False
    early, late = np.diff(np.log(swings[:: count // 2]))
    return bool(late > 0.7 * early and (early + late) / count < 2 * math.pi**2 * count / steps)


class CouplingWatch:
    def __init__(self, plan: Plan, longest_stretch: int) -> None:
        self._plan = plan
        self.slots = [plan.slots[wire.output] for wire in plan.watched]
        self.stretch = np.empty((len(self.slots), longest_stretch))
        """Where the loop puts each tick of a stretch."""
        self.courses = [_Course(not plan.variable(w.output).feedthrough) for w in plan.watched]

    def add_ticks(self, first: int, ticks: np.ndarray) -> None:
        for wire, course, line in zip(self._plan.watched, self.courses, ticks, strict=True):
            period = self._period(wire)
            if (due := line[-first % period :: period]).size:
                with np.errstate(all="ignore"):
                    course.add(due)

    def warnings(self) -> list[str]:
        found, clock = [], self._plan.clock
        for wire, course in zip(self._plan.watched, self.courses, strict=True):
            # Rounding noise about a constant value, or about zero, has a range too.
            size = max(abs(course.low), abs(course.high))
            nominal = abs(self._plan.variable(wire.output).nominal or 1)
            span = max(course.high - course.low, 0.01 * size, 1e-9 * nominal)
            period = self._period(wire)
            if course.largest_move > (_LARGE_FOR_STATE if course.is_state else _LARGE) * span:
                finding = (
                    f"is large: at t = {clock.time(course.largest_at * period):.6g} s the signal "
                    f"moves by {course.largest_move / span:.0%} of its range in one step, while "
                    "the input is held"
                )
            elif course.growth and course.high - course.low == span:
                finding = (
                    f"may be growing: from t = {clock.time(course.growing_from * period):.6g} s "
                    f"the signal swings ever wider, by a factor of {course.growth:.3g}, which "
                    "holding the input can cause"
                )
            else:
                continue
            found.append(
                f"the coupling error of {wire.output} -> {wire.input} {finding}. The results may "
                "be far off. Set simulation.coupling_tolerance = 1e-4, or shorten the step."
            )
        return found

    def _period(self, wire: Wire) -> int:
        return max(self._plan.periods[port.component] for port in (wire.output, wire.input))
