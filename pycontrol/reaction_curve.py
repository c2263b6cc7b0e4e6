"""Read a low-order model off a step response, as one would with a ruler."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pycontrol.models import FirstOrderDelay, IntegratorDelay, LowOrderModel, SecondOrderDelay
from pycontrol.records import Record

# A first-order lag reaches these fractions after a third of its time constant, and after all of it.
_EARLY, _LATE = 1 - math.exp(-1 / 3), 1 - math.exp(-1)
# A dead time below this share of the lag is an error of reading, which a rule would divide by.
_RESOLUTION = 1e-3
_USE_LEAST_SQUARES = 'or use the method "least_squares"'


@dataclass(frozen=True)
class _Curve:
    """A step response that rises from 0 to 1, with the step at time 0."""

    time: NDArray
    rise: NDArray

    @property
    def noise(self) -> float:
        return float(np.median(np.abs(np.diff(self.rise, 2)))) / (0.6745 * math.sqrt(6))

    def time_at(self, fraction: float) -> float:
        """When the fraction is passed. Noise crosses it many times, so take the middle of those."""
        above = self.rise >= fraction
        first = int(np.argmax(above))
        until = int(np.argmax(self.rise >= 0.95))
        last = first + int(np.flatnonzero(~above[first - 1 : max(until, first)])[-1])
        times = [
            np.interp(fraction, self.rise[row - 1 : row + 1], self.time[row - 1 : row + 1])
            for row in (first, last)
        ]
        crossing = float(np.mean(times))
        if last == first and self.noise < 1e-3:
            return crossing
        # Then average the noise out with a line through the neighbouring rows.
        reach = 0.05 * (self.time[until] - self.time[np.argmax(self.rise >= 0.2)])
        near = np.abs(self.time - crossing) <= reach
        if np.count_nonzero(near) < 5:
            return crossing
        slope, height = np.polyfit(self.time[near] - crossing, self.rise[near], 1)
        return crossing + float(np.clip((fraction - height) / slope, -reach, reach))

    def tangent(self) -> tuple[float, float]:
        """Where the steepest tangent leaves 0, and how long it takes to reach 1."""
        from scipy.signal import fftconvolve

        time = np.linspace(self.time[0], self.time[-1], len(self.time))
        rise, spacing = np.interp(time, self.time, self.rise), time[1] - time[0]
        typical_rise = (_LATE - _EARLY) * spacing / (self.time_at(_LATE) - self.time_at(_EARLY))
        # Fit lines to just enough rows to bring the noise in their slope down to 6 %.
        rows = math.ceil((12 * (self.noise / (0.06 * typical_rise)) ** 2) ** (1 / 3))
        rows = min(max(rows, 2), len(time) // 2)
        offsets = np.arange(rows) - (rows - 1) / 2
        slopes = fftconvolve(rise, -offsets, "valid") / (offsets @ offsets * spacing)
        start = int(np.argmax(slopes))
        window = slice(start, start + rows)
        span = 1 / float(slopes[start])
        return float(time[window].mean() - rise[window].mean() * span), span


def read_step_response(
    record: Record, initial_input: float, kind: str, method: str
) -> LowOrderModel:
    size = float(record.input[-1] - initial_input)
    row = int(np.argmax(np.abs(record.input - initial_input) > abs(size) / 2))
    ideal = np.where(np.arange(len(record.time)) < row, initial_input, record.input[-1])
    if np.abs(record.input - ideal).max() > 0.05 * abs(size):
        raise ValueError(
            f'the method "{method}" needs a single step in the input: '
            f"record one, {_USE_LEAST_SQUARES}"
        )
    time = record.time[row:] - record.time[row]
    change = record.output[row:] - record.output[: row + 1].mean()
    if np.count_nonzero(time > time[-1] / 2) < 4:
        raise ValueError("the record ends too soon after the step: record for longer")
    if kind == "integrating":
        return _integrator(time, change / size)

    tail = time >= min(0.9 * time[-1], time[-3])
    final = float(change[tail].mean())
    curve = _Curve(time, np.concatenate(([0.0], change[1:] / (final or 1.0))))
    if final == 0 or curve.noise > 0.2:
        raise ValueError("the response to the step is lost in noise: make a larger step")
    drift = np.polyfit(time[tail] / time[-1], curve.rise[tail], 1)[0] / 10
    if abs(drift) > 0.01 + 3 * curve.noise * math.sqrt(12 / np.count_nonzero(tail)):
        raise ValueError(
            f"the output has not settled (it moves by {abs(drift):.0%} in the last tenth of the "
            f"record): record for longer, {_USE_LEAST_SQUARES}"
        )
    return _METHODS[kind, method](curve, final / size)


def _integrator(time: NDArray, response: NDArray) -> IntegratorDelay:
    """Both methods come to the line through the second half of the response."""
    late = time >= time[-1] / 2
    slope, intercept = np.polyfit(time[late], response[late], 1)
    if abs(slope) * time[-1] < 0.5 * abs(response[-1]) or slope == 0:
        raise ValueError('the output levels off, so it does not integrate: fit "first_order"')
    return IntegratorDelay(float(slope), max(float(-intercept / slope), 0.0))


def _through_two_points(curve: _Curve, early: float, late: float) -> tuple[float, float]:
    """The time scale and dead time of a shape that passes the two fractions at these times."""
    scale = (curve.time_at(_LATE) - curve.time_at(_EARLY)) / (late - early)
    delay = curve.time_at(_LATE) - late * scale
    return (scale, delay) if delay > _RESOLUTION * scale else (curve.time_at(_LATE) / late, 0.0)


def _first_order_by_two_points(curve: _Curve, gain: float) -> FirstOrderDelay:
    return FirstOrderDelay(gain, *_through_two_points(curve, 1 / 3, 1.0))


def _first_order_by_tangent(curve: _Curve, gain: float) -> FirstOrderDelay:
    delay, span = curve.tangent()
    return FirstOrderDelay(gain, span, delay if delay > _RESOLUTION * span else 0.0)


def _second_order_by_two_points(curve: _Curve, gain: float) -> SecondOrderDelay:
    """Two points cannot give three times, so the two lags are taken to be equal."""
    shape = _second_order_shape(1.0)
    lag, delay = _through_two_points(curve, shape.time_at(_EARLY), shape.time_at(_LATE))
    return SecondOrderDelay(gain, lag, 1.0, delay)


def _second_order_by_tangent(curve: _Curve, gain: float) -> SecondOrderDelay:
    """The damping follows from how far the 63 % point lies behind the tangent."""
    from scipy.optimize import brentq

    def lateness(of: _Curve) -> float:
        start, span = of.tangent()
        return (of.time_at(_LATE) - start) / span

    def mismatch(damping: float) -> float:
        return lateness(_second_order_shape(damping)) - measured

    measured = lateness(curve)
    least, most = 0.7, 10.0
    if mismatch(least) * mismatch(most) < 0:
        damping = brentq(mismatch, least, most, xtol=1e-4)
    else:
        damping = least if mismatch(least) > 0 else most
    (start, span), (unit_start, unit_span) = curve.tangent(), _second_order_shape(damping).tangent()
    scale = span / unit_span
    return SecondOrderDelay(gain, scale, damping, max(start - unit_start * scale, 0.0))


def _second_order_shape(damping: float) -> _Curve:
    time = np.linspace(0, 12 * damping, 4001)
    return _Curve(time, SecondOrderDelay(1.0, 1.0, damping).simulate(time, np.ones_like(time)))


_METHODS = {
    ("first_order", "two_point"): _first_order_by_two_points,
    ("first_order", "tangent"): _first_order_by_tangent,
    ("second_order", "two_point"): _second_order_by_two_points,
    ("second_order", "tangent"): _second_order_by_tangent,
}
