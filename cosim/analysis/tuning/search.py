"""SciPy's differential evolution, with a whole generation run at a time."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.analysis.sweeps.axes import Axis
from cosim.analysis.sweeps.case import Case, Order, shortfall
from cosim.analysis.sweeps.design import Design
from cosim.analysis.sweeps.journal import Journal
from cosim.analysis.sweeps.preparation import Preparation
from cosim.analysis.sweeps.runner import Runner
from cosim.analysis.sweeps.tally import Tally
from cosim.base.units import conversion
from cosim.master.driving import Progress
from cosim.results.outcome import MetricValue, Verdict
from cosim.scenario.sweep_schema import Sweep
from fmu_build.support.cache import cache_key

Point = tuple[float, ...]
_TOLERANCE = 1e-3
_SMALLEST_POPULATION = 5  # SciPy's
_EDGE = 0.005  # the share of a range, at either end, that counts as its bound
# Violations beyond that of any limit that is missed by an ordinary amount.
_UNDEFINED_LIMIT, _UNDEFINED_METRIC, _UNFINISHED = 1e6, 1e10, 1e12


@dataclass(frozen=True)
class Candidate:
    """``violation`` is zero if every limit is met. With a ``cause`` it could not be judged."""

    point: Point
    parameters: dict[str, Any]
    violation: float
    value: MetricValue = field(default=MetricValue(math.nan))
    verdicts: list[Verdict] = field(default_factory=list)
    cause: str | None = None

    @property
    def cost(self) -> float:
        return math.inf if math.isnan(self.value) else self.value


class Search:
    """SciPy moves in the unit cube. A candidate is run once, however often SciPy asks about it."""

    def __init__(self, prepared: Preparation, runner: Runner, metric: str, seed: int) -> None:
        self._prepared, self._runner, self._metric, self._seed = prepared, runner, metric, seed
        axes, variants = prepared.design.axes, prepared.design.variants
        self._axes = [axis for axis in axes if axis.quantile]
        self._quantiles = [axis.quantile for axis in axes if axis.quantile]
        grid = Design(variants, [axis for axis in axes if not axis.quantile], Sweep(seed=seed))
        self._grid = [grid.order(number) for number in range(1, grid.count + 1)]
        self._scales = prepared.scales[variants[0]]
        self._candidates: dict[Point, Candidate] = {}
        self._report: Callable[[int], None] = lambda runs: None
        self._journal: Journal | None = None
        self._earlier: Mapping[int, Case] = {}
        self.resumed = 0

    @contextlib.contextmanager
    def journalled(self, folder: Path, restart: bool) -> Iterator[None]:
        """The search is repeated from its seed, and each run that the journal has is skipped."""
        tally, fingerprint = Tally(self._prepared.scales), self._runner.inputs.fingerprint()
        with Journal(folder, fingerprint | {"the metric": self._metric}, tally) as self._journal:
            if changed := self._journal.resume(
                lambda number: replace(self._grid[0], number=number), restart=restart
            ):
                warnings.warn(
                    f"the unfinished search is not resumed, because of changes to "
                    f"{', '.join(changed)}. It is kept, in case you undo them.",
                    stacklevel=4,
                )
            self._earlier = tally.cases
            try:
                yield
            finally:
                self._journal.save()
            self._journal.finish()

    @property
    def runs(self) -> int:
        return len(self._candidates) * len(self._grid)

    @property
    def best(self) -> Candidate:
        return min(self._candidates.values(), key=lambda each: (each.violation, each.cost))

    def at_bounds(self, candidate: Candidate) -> list[str]:
        found = zip(self._axes, self._quantiles, candidate.point, strict=True)
        return [axis.key for axis, at, value in found if not at(_EDGE) < value < at(1 - _EDGE)]

    def run(self, population: int, generations: int, progress: Progress) -> bool:
        """Returns whether the candidates came to agree."""
        from scipy.optimize import NonlinearConstraint, differential_evolution

        size = max(population * len(self._axes), _SMALLEST_POPULATION)
        most = size * (generations + 1) * len(self._grid)
        if progress:
            self._report = lambda runs: progress(min(runs / most, 1.0))

        def violations(shares: np.ndarray) -> np.ndarray:
            return self._each(shares, lambda candidate: candidate.violation)[None]

        def is_hopeless(intermediate_result: Any) -> bool:
            return all(candidate.cause for candidate in self._candidates.values())

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")  # of infinite costs
            outcome = differential_evolution(
                lambda shares: self._each(shares, lambda candidate: candidate.cost),
                [(0.0, 1.0)] * len(self._axes),
                constraints=NonlinearConstraint(violations, -np.inf, 0),
                x0=[self._present(*both) for both in zip(self._axes, self._quantiles, strict=True)],
                popsize=population,
                maxiter=generations,
                tol=_TOLERANCE,
                seed=np.random.default_rng(self._seed),
                callback=is_hopeless,
                polish=False,
                updating="deferred",
                vectorized=True,
            )
        return bool(outcome.success)

    def _each(self, shares: np.ndarray, pick: Callable[[Candidate], float]) -> np.ndarray:
        """SciPy passes one candidate, or a column for each of many."""
        rows = shares.reshape(len(self._axes), -1).T.clip(0, 1).tolist()
        points = [tuple(at(x) for at, x in zip(self._quantiles, row, strict=True)) for row in rows]
        if new := [point for point in dict.fromkeys(points) if point not in self._candidates]:
            self._try(new)
        values = np.array([pick(self._candidates[point]) for point in points])
        return values if shares.ndim > 1 else values[0]

    def _try(self, points: Sequence[Point]) -> None:
        orders: list[Order] = []
        for point in points:
            for order in self._grid:
                parameters = order.parameters | self._parameters(point)
                orders.append(replace(order, number=len(orders), parameters=parameters))
        # In the journal a run goes by its parameters, so it is found wherever it comes up.
        keys = [int(cache_key(sorted(order.parameters.items()))[:15], 16) for order in orders]
        cases = {n: self._earlier[key] for n, key in enumerate(keys) if key in self._earlier}
        self.resumed += len(cases)
        missing = [order for order in orders if order.number not in cases]
        for ended in self._runner.run(missing) if missing else ():
            if ended:
                cases[ended[0].number] = ended[0]
            if self._journal:
                self._journal.note(ended and replace(ended[0], number=keys[ended[0].number]))
            self._report(self.runs + len(cases))
        size = len(self._grid)
        for index, point in enumerate(points):
            own = [cases[index * size + offset] for offset in range(size)]
            self._candidates[point] = self._judge(point, own)

    def _judge(self, point: Point, cases: Sequence[Case]) -> Candidate:
        parameters = self._parameters(point)
        if lost := [case for case in cases if not case.finished]:
            return Candidate(point, parameters, _UNFINISHED * len(lost), cause=lost[0].cause)
        values = [case.metrics[self._metric] for case in cases]
        if undefined := [value for value in values if math.isnan(value)]:
            cause = f"{self._metric} is undefined: {undefined[0].note}."
            return Candidate(point, parameters, _UNDEFINED_METRIC * len(undefined), cause=cause)
        verdicts = [
            max(same, key=lambda verdict: shortfall(verdict, self._scales))
            for same in zip(*(case.verdicts for case in cases), strict=True)
        ]
        missed = [
            shortfall(verdict, self._scales) for verdict in verdicts if verdict.counts_against
        ]
        violation = sum(min(share, _UNDEFINED_LIMIT) for share in missed)
        mean = MetricValue(sum(values) / len(values), values[0].unit)
        return Candidate(point, parameters, violation, mean, verdicts)

    def _parameters(self, point: Point) -> dict[str, Any]:
        return {axis.key: axis.setting(v) for axis, v in zip(self._axes, point, strict=True)}

    def _present(self, axis: Axis, quantile: Callable[[float], float]) -> float:
        """Where the System's own value is in the cube; the middle if it has none."""
        target, low, high = self._prepared.targets[axis.key], 0.0, 1.0
        if target.nominal is None:
            return 0.5
        factor, offset = conversion(target.unit, axis.unit) if axis.is_written else (1, 0)
        wanted = target.nominal * factor + offset
        while high - low > 1e-12:
            middle = (low + high) / 2
            is_below = quantile(middle) < wanted - 1e-12 * abs(wanted)
            low, high = (middle, high) if is_below else (low, middle)
        return min(high + 1e-9, 1.0)
