"""Train the neural controller's network, by bounded least squares."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycontrol.records import Record

_MOST_ROWS = 3000
_MOST_NEURONS = 30
_STARTS = 3
_WEIGHT_DECAY = 3e-4


def train_network(
    runs: Iterable[Sequence[Any]], low: float, high: float, neurons: int, seed: int
) -> dict[str, Any]:
    if neurons not in range(1, _MOST_NEURONS + 1):
        raise ValueError(
            f"neurons must be a whole number from 1 to {_MOST_NEURONS}, not {neurons!r}"
        )
    records = [_read_run(number, run) for number, run in enumerate(runs)]
    if not records:
        raise ValueError("there are no runs to learn from")
    # Whether the teacher raises or lowers its output for a larger error.
    agreement = sum(np.diff(record.input) @ np.diff(record.output) for _, record in records)
    direction = 1 if agreement >= 0 else -1
    signals = np.vstack([_signals(*run, low, high, direction) for run in records])
    targets = np.concatenate([record.output for _, record in records])
    margin = 1e-9 * np.ptp(targets)
    if margin == 0:
        raise ValueError("the teacher's output never changes, so there is nothing to learn")
    if targets.min() < low - margin or targets.max() > high + margin:
        raise ValueError(
            f"the runs' outputs reach from {targets.min():g} to {targets.max():g}, beyond the "
            f"limits {low:g} and {high:g}: give the teacher's limits, in the units of the runs"
        )

    generator = np.random.default_rng(seed)
    rows = _spread_rows(signals, generator)
    signals, targets = signals[rows], targets[rows]
    centre, spread = signals.mean(axis=0), signals.std(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf  # a constant signal tells nothing
    spread[1:] *= direction
    # Rows of `scaling` take 1 and the raw signals to 1 and the standardised ones.
    scaling = np.vstack([np.eye(1, 4), np.column_stack([-centre / spread, np.diag(1 / spread)])])
    features = np.column_stack([np.ones(len(rows)), signals]) @ scaling.T
    side = (targets >= high - margin).astype(float) - (targets <= low + margin)
    mean, size = targets.mean(), targets.std()

    linear, hidden, weights = _fit(features, (targets - mean) / size, side, int(neurons), generator)
    return {
        "direction": direction,
        "linear": (size * linear @ scaling + mean * np.eye(4)[0]).tolist(),
        "neurons": np.column_stack([hidden @ scaling, size * weights]).tolist(),
    }


def _read_run(number: int, run: Sequence[Any]) -> tuple[NDArray, Record]:
    """The set-point, and a record from the error to the output."""
    try:
        time, setpoint, measurement, output = run
        error = np.subtract(setpoint, measurement)
        return np.broadcast_to(setpoint, error.shape), Record.checked(time, error, output)
    except (ValueError, TypeError) as problem:
        raise ValueError(
            f"runs[{number}] must be (time, setpoint, measurement, output): {problem}"
        ) from None


def _signals(setpoint: NDArray, record: Record, low: float, high: float, direction: int) -> NDArray:
    """The three signals, with the integral held at the limits as ``Neural.step`` holds it."""
    error, output, margin = record.input, record.output, 1e-9 * np.ptp(record.output)
    held = np.where(error * direction > 0, output >= high - margin, output <= low + margin)
    growth = np.where(held, 0.0, error)[:-1] * np.diff(record.time)
    return np.column_stack([setpoint, error, np.concatenate(([0.0], np.cumsum(growth)))])


def _spread_rows(signals: NDArray, generator: np.random.Generator) -> NDArray:
    """Runs are mostly at rest, so favour the rows in which something moves."""
    if len(signals) <= _MOST_ROWS:
        return np.arange(len(signals))
    moves = np.abs(np.diff(signals[:, 1], append=signals[-1, 1]))
    moves = np.minimum(moves, np.quantile(moves, 0.99))
    chances = moves + (moves.mean() or 1.0)
    return generator.choice(len(signals), _MOST_ROWS, replace=False, p=chances / chances.sum())


def _fit(
    features: NDArray, targets: NDArray, side: NDArray, neurons: int, generator: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """Where the teacher was at a limit (``side``), any demand beyond that limit is right.

    No weight on the error or its integral may be negative. A free network fits the runs as well,
    but has patches of positive feedback between them, in which its own loop runs away.
    """
    from scipy.optimize import least_squares

    count, width = features.shape
    # Decay keeps the neurons small, so that the linear part carries whatever it can.
    decay = _WEIGHT_DECAY * np.sqrt(count) * np.eye(width + neurons * (width + 1))[width:]

    def unpack(vector: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return vector[:width], vector[width:-neurons].reshape(neurons, width), vector[-neurons:]

    def misses(vector: NDArray) -> NDArray:
        linear, hidden, weights = unpack(vector)
        return features @ linear + np.tanh(features @ hidden.T) @ weights - targets

    def residuals(vector: NDArray) -> NDArray:
        miss = misses(vector)
        return np.concatenate([np.where(miss * side > 0, 0.0, miss), decay @ vector])

    def jacobian(vector: NDArray) -> NDArray:
        _, hidden, weights = unpack(vector)
        activity = np.tanh(features @ hidden.T)
        inner = ((1 - activity**2) * weights)[:, :, None] * features[:, None, :]
        slopes = np.hstack([features, inner.reshape(count, -1), activity])
        return np.vstack([slopes * (misses(vector) * side <= 0)[:, None], decay])

    least = np.concatenate([np.tile([-np.inf, -np.inf, 0, 0], neurons + 1), np.zeros(neurons)])
    linear = np.linalg.lstsq(features, targets)[0]
    fits = []
    for _ in range(_STARTS):
        start = np.concatenate(
            [linear, generator.normal(0, 1, neurons * width), np.full(neurons, 0.05)]
        )
        start = np.where(least == 0, np.abs(start), start)
        fits.append(least_squares(residuals, start, jacobian, (least, np.inf), max_nfev=100))
    return unpack(min(fits, key=lambda fit: fit.cost).x)
