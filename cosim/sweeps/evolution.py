"""Evolutionary tuning: differential evolution on the nonlinear loop, within limits."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.errors import InputError, SimulationError, at, suggestion
from cosim.sweeps.axes import Axis, make_axis
from cosim.sweeps.case import Case, Order, shortfall
from cosim.sweeps.design import Design
from cosim.sweeps.preparation import Preparation, prepare
from cosim.sweeps.runner import Runner
from cosim.sweeps.schema import DISTRIBUTIONS, Sweep
from cosim.sweeps.sweeping import with_sweep
from cosim.sweeps.targets import Target
from cosim.system import System
from cosim.units import conversion
from cosim.validation.measures import MEASURES
from cosim.validation.outcome import MetricValue, Verdict, quantity_text

_RESOLUTION = 1e-3  # gains come out with four digits, and are just those that were run
_TOLERANCE = 1e-3
_TRIALS = 30
_UNDEFINED, _UNFINISHED = 1e6, 1e12  # worse than missing a limit by any ordinary amount
_LOG_RATIO = 10
Point = tuple[Any, ...]


@dataclass(frozen=True)
class Evolution:
    """The best candidate that ``evolve`` found.

    Unless it has ``passed``, no candidate met the limits, and this one came nearest. ``verdicts``
    has the worst for each limit. ``at_bounds`` names the parameters that ended on a bound.
    """

    parameters: dict[str, Any]
    metric: str
    value: MetricValue
    passed: bool
    verdicts: list[Verdict]
    at_bounds: list[str]
    converged: bool
    runs: int
    system: System = field(repr=False)

    def __str__(self) -> str:
        lines = [f"{self.metric} = {quantity_text(self.value, self.value.unit)}"]
        lines[0] += f" after {self.runs} runs{'' if self.converged else ', not yet converged'}"
        if not self.passed:
            lines.insert(0, "No candidate met the limits. The nearest:")
        for key, value in self.parameters.items():
            lines.append(f"  {key} = {value}{' (on its bound)' * (key in self.at_bounds)}")
        return "\n".join([*lines, *(f"  {verdict}" for verdict in self.verdicts)])


@dataclass(frozen=True)
class _Score:
    violation: float
    value: MetricValue
    verdicts: list[Verdict]
    cause: str | None = None

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, math.inf if math.isnan(self.value) else self.value


def evolve(
    system: System,
    bounds: Mapping[str, Any],
    *,
    minimise: str,
    limits: Mapping[str, Any] | None = None,
    over: Mapping[str, Any] | None = None,
    seed: int = 0,
    population: int = 10,
    generations: int = 40,
    time_limit: float | str | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Evolution:
    """Find the parameters that minimise a metric while the scenario's requirements are met.

    The result depends on the seed, and not on the number of workers. If no candidate meets the
    limits there is a warning, and the result has not ``passed``. The last four arguments are
    those of ``sweep``.

    Args:
        bounds: ``[low, high]`` for each key, searched on a log scale if one is ten times the other
            or more. To choose, give ``{"uniform": ...}``, ``{"log_uniform": ...}`` or
            ``{"integers": ...}``. The System's own values are among the first candidates.
        minimise: A name under ``[metrics]``, or a metric such as ``"itae"``.
        limits: More ``[requirements]``. ``{"overshoot": "5 %"}`` is short for a ``max``.
        over: A grid, as for ``sweep``, that each candidate is run on. The mean of the metric is
            minimised, and the limits must hold in every case.
        population: The number of candidates in a generation, for each parameter.
        generations: The most that follow the first. It stops sooner once they agree to 0.1 %.
    """
    for name, number, least in (("population", population, 1), ("generations", generations, 0)):
        if type(number) is not int or number < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {number!r}.")
    parameters = _parameters(bounds, over or {})
    searching = with_sweep(system, parameters, samples=_TRIALS, seed=seed, time_limit=time_limit)
    searching = _judged(searching, minimise, limits or {})
    table = searching.scenario.sweep

    def make(key: str, variation: Any, target: Target) -> Axis:
        is_pair = key in bounds and not isinstance(bounds[key], Mapping)
        axis = make_axis(key, variation, target, _RESOLUTION)
        if is_pair and axis.quantile and (least := min(map(abs, _ends(axis)))):
            if math.prod(_ends(axis)) >= _LOG_RATIO * least**2 * (1 - 1e-9):
                return make_axis(key, {"log_uniform": variation["uniform"]}, target, _RESOLUTION)
        return axis

    prepared = prepare(searching, table, [searching._active_variant], make)
    with Runner(prepared, table, None, jobs, scheduler) as runner:
        search = _Search(prepared, runner, minimise, seed)
        converged = search.run(population, generations, progress)
    found = search.best(system, converged)
    if not found.passed:
        missed = "; ".join(str(verdict) for verdict in found.verdicts if not verdict.passed)
        warnings.warn(f"no candidate met the limits. The nearest has {missed}.", stacklevel=2)
    return found


def _parameters(bounds: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    if not bounds or not isinstance(bounds, Mapping):
        raise InputError('name the parameters to tune, as in {"pi.kp": [1, 100]}.')
    parameters = {}
    for key, given in bounds.items():
        is_drawn = isinstance(given, Mapping) and given.keys() <= DISTRIBUTIONS.keys()
        if not is_drawn and not (isinstance(given, list | tuple | np.ndarray) and len(given) == 2):
            raise InputError(f'the bounds of "{key}" must be [low, high], not {given!r}.')
        parameters[key] = given if is_drawn else {"uniform": given}
    for key, given in over.items():
        if key in bounds:
            raise InputError(f'"{key}" is both tuned and run over. Keep one of the two.')
        if isinstance(given, Mapping) and given.keys() & DISTRIBUTIONS.keys():
            raise InputError(f'over: "{key}" takes a list or a grid, not a distribution.')
    return {**over, **parameters}


def _judged(system: System, minimise: str, limits: Mapping[str, Any]) -> System:
    """With the limits added, and with no metric that the search does not need."""
    document = system._resolve()[0]
    declared, requirements = document.get("metrics", {}), dict(document.get("requirements", {}))
    if minimise not in declared and minimise not in MEASURES:
        with at(system._file):
            hint = suggestion(str(minimise), [*declared, *MEASURES])
            raise InputError(f'no metric "{minimise}" to minimise. {hint}')
    for name, limit in limits.items():
        entry = dict(limit) if isinstance(limit, Mapping) else {"max": limit}
        if name in requirements:  # both hold
            is_metric = name in declared or name in MEASURES
            name, entry = f"{name} (limit)", ({"metric": name} if is_metric else {}) | entry
        variant = system._active_variant
        requirements[name] = entry | ({"variants": [variant]} if variant else {})
    system = system.changed({"requirements": requirements})
    needed = {each.metric or name for name, each in system.scenario.requirements.items()}
    metrics = {name: declared[name] for name in declared if name in needed}
    objective = {k: v for k, v in declared.get(minimise, {}).items() if k != "variants"}
    scope = declared.get(minimise, {}).get("variants")
    for name, each in system.scenario.requirements.items():
        if scope and (each.metric or name) == minimise and not each.variants:
            requirements[name] = requirements[name] | {"variants": scope}
    return system.changed(
        {"metrics": metrics | {minimise: objective}, "requirements": requirements}
    )


def _ends(axis: Axis) -> tuple[Any, Any]:
    assert axis.quantile
    return axis.quantile(0.0), axis.quantile(math.nextafter(1, 0))


class _Search:
    """SciPy moves in the unit cube. A candidate is run once, however often SciPy asks about it."""

    def __init__(self, prepared: Preparation, runner: Runner, metric: str, seed: int) -> None:
        self._prepared, self._runner, self._metric, self._seed = prepared, runner, metric, seed
        axes, variants = prepared.design.axes, prepared.design.variants
        self._axes = [axis for axis in axes if axis.quantile]
        grid = Design(variants, [axis for axis in axes if not axis.quantile], Sweep(seed=seed))
        self._grid = [grid.order(number) for number in range(1, grid.count + 1)]
        self._scales = prepared.scales[variants[0]]
        self._scores: dict[Point, _Score] = {}
        self._report: Callable[[float], None] = lambda share: None

    def run(self, size: int, generations: int, progress: Callable[[float], None] | None) -> bool:
        from scipy.optimize import NonlinearConstraint, differential_evolution

        done = 0

        def is_hopeless(intermediate_result: Any) -> bool:
            nonlocal done
            done += 1
            return all(score.cause for score in self._scores.values())

        if progress:
            self._report = lambda share: progress((done + share) / (generations + 1))
        with _passing_through(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")
            outcome = differential_evolution(
                lambda shares: self._each(shares, lambda score: score.rank[1]),
                [(0.0, 1.0)] * len(self._axes),
                constraints=NonlinearConstraint(
                    lambda shares: self._each(shares, lambda score: score.violation)[None], -1, 0
                ),
                x0=self._present(),
                popsize=size,
                maxiter=generations,
                tol=_TOLERANCE,
                seed=np.random.default_rng(self._seed),
                callback=is_hopeless,
                polish=False,
                updating="deferred",
                vectorized=True,
            )
        return bool(outcome.success)

    def best(self, system: System, converged: bool) -> Evolution:
        point, score = min(self._scores.items(), key=lambda item: item[1].rank)
        if score.cause:
            raise SimulationError(f"no candidate could be judged. One's fault: {score.cause}")
        parameters = self._settings(point)
        return Evolution(
            parameters=parameters,
            metric=self._metric,
            value=score.value,
            passed=score.violation == 0,
            verdicts=score.verdicts,
            at_bounds=[a.key for a, v in zip(self._axes, point, strict=True) if _is_at_end(a, v)],
            converged=converged,
            runs=len(self._scores) * len(self._grid),
            system=system.changed(parameters),
        )

    def _each(self, shares: np.ndarray, pick: Callable[[_Score], float]) -> np.ndarray:
        """SciPy passes one candidate, or a column for each of many."""
        rows = shares.reshape(len(self._axes), -1).T.clip(0, math.nextafter(1, 0)).tolist()
        points = [
            tuple(axis.quantile(share) for axis, share in zip(self._axes, row))  # type: ignore[misc] # noqa: B905
            for row in rows
        ]
        try:
            self._score([point for point in dict.fromkeys(points) if point not in self._scores])
        except Exception as error:
            raise _Escape from error
        values = np.array([pick(self._scores[point]) for point in points])
        return values if shares.ndim > 1 else values[0]

    def _score(self, points: Sequence[Point]) -> None:
        orders: list[Order] = []
        for point in points:
            for order in self._grid:
                settings = order.settings | self._settings(point)
                orders.append(replace(order, number=len(orders), settings=settings))
        cases: dict[int, Case] = {}
        for ended in self._runner.run(orders) if orders else ():
            if ended:
                cases[ended[0].number] = ended[0]
            self._report(len(cases) / len(orders) if len(points) > 1 else 0.0)
        size = len(self._grid)
        for index, point in enumerate(points):
            self._scores[point] = self._judge([cases[index * size + k] for k in range(size)])

    def _judge(self, cases: Sequence[Case]) -> _Score:
        if lost := [case for case in cases if not case.finished]:
            return _Score(_UNFINISHED * len(lost), MetricValue(math.nan), [], lost[0].cause)
        values = [case.metrics[self._metric] for case in cases]
        if undefined := [value for value in values if math.isnan(value)]:
            cause = f"{self._metric} is undefined: {undefined[0].note}."
            return _Score(_UNFINISHED / 2, undefined[0], [], cause)
        verdicts = [
            max(same, key=lambda verdict: shortfall(verdict, self._scales))
            for same in zip(*(case.verdicts for case in cases), strict=True)
        ]
        missed = [shortfall(verdict, self._scales) for verdict in verdicts if not verdict.passed]
        mean = MetricValue(sum(values) / len(values), values[0].unit)
        return _Score(sum(min(share, _UNDEFINED) for share in missed), mean, verdicts)

    def _settings(self, point: Point) -> dict[str, Any]:
        return {axis.key: axis.setting(v) for axis, v in zip(self._axes, point, strict=True)}

    def _present(self) -> list[float]:
        """Where the System's own values are in the cube; the middle for any that it lacks."""
        shares = []
        for axis in self._axes:
            target, low, high = self._prepared.targets[axis.key], 0.0, 1.0
            if target.nominal is not None and axis.quantile and not axis.levels:
                factor, offset = conversion(target.unit, axis.unit) if axis.is_written else (1, 0)
                wanted = target.nominal * factor + offset
                for _ in range(40):
                    middle = (low + high) / 2
                    is_below = axis.quantile(middle) < wanted - 1e-12 * abs(wanted)
                    low, high = (middle, high) if is_below else (low, middle)
                shares.append(min(high + 1e-9, 1.0))
            else:
                shares.append(0.5)
        return shares


def _is_at_end(axis: Axis, value: Any) -> bool:
    assert axis.quantile
    return not axis.levels and not axis.quantile(0.005) < value < axis.quantile(0.995)


class _Escape(BaseException):
    """Carries an error through SciPy, which would replace it with one of its own."""


@contextlib.contextmanager
def _passing_through() -> Any:
    try:
        yield
    except _Escape as escape:
        raise escape.__cause__ from None  # type: ignore[misc]
