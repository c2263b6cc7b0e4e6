"""A linear model of any order, and its reduction to one that the tuning rules take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pycontrol import arguments
from pycontrol.fitting import KINDS, fit_model
from pycontrol.models import (
    FirstOrderDelay,
    IntegratorDelay,
    LowOrderModel,
    Matrices,
    ProcessModel,
    SecondOrderDelay,
    transfer,
)

# A pole this much slower than the fastest, or than ten seconds, is an integrator but for rounding.
_INTEGRATOR = 1e-11


@dataclass(frozen=True, eq=False)
class StateSpace(ProcessModel):
    """``x' = a x + b u(t - delay)`` and ``y = c x + d u(t - delay)``, for one u and one y."""

    a: NDArray
    b: NDArray
    c: NDArray
    d: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        order = np.size(self.b)
        for name, shape in {"a": (order, order), "b": (order, 1), "c": (1, order)}.items():
            matrix = np.array(getattr(self, name), dtype=float)
            if matrix.size != shape[0] * shape[1] or not np.isfinite(matrix).all():
                raise ValueError(f"{name} must be a finite {shape[0]} by {shape[1]} matrix")
            object.__setattr__(self, name, matrix.reshape(shape))
        object.__setattr__(self, "d", arguments.finite("d", np.asarray(self.d, float).item()))
        arguments.not_negative("delay", self.delay)

    def matrices(self) -> Matrices:
        return self.a, self.b, self.c, np.array([[self.d]])

    @property
    def poles(self) -> NDArray:
        """The slowest first."""
        poles = np.linalg.eigvals(self.a)
        poles[np.abs(poles) <= _INTEGRATOR * np.abs(poles).max(initial=0.1)] = 0
        return poles[np.argsort(np.abs(poles))]

    @property
    def gain(self) -> float:
        """The steady change of the output for a unit change of the input."""
        if np.any(self.poles == 0):
            raise ValueError("the model integrates, so it has no steady gain")
        return float(transfer(self.matrices(), np.zeros(1))[0])

    def reduced(self, kind: str = "first_order") -> LowOrderModel:
        """A "first_order", "second_order" or "integrating" model with dead time.

        A chain of lags is reduced by Skogestad's half rule, which is exact if nothing is left
        out. Any other model gets the least-squares fit to its step response.
        """
        arguments.one_of("kind", kind, KINDS)
        poles = self.poles
        integrators = int(np.count_nonzero(poles == 0))
        if not poles.size:
            raise ValueError("the model has no dynamics: its output follows its input at once")
        if integrators > 1 or np.any(poles[integrators:].real >= 0):
            raise ValueError("the model is unstable, so no low-order model with dead time fits it")
        if integrators:
            if kind != "integrating":
                raise ValueError('the model integrates: reduce it to the kind "integrating"')
            return self._asymptote()
        if self._is_chain_of_lags():
            return self._half_rule(kind)
        if kind == "integrating":
            raise ValueError('the model levels off: reduce it to "first_order" or "second_order"')
        return self._step_fit(kind)

    def _is_chain_of_lags(self) -> bool:
        poles = self.poles
        # Rounding splits a repeated real pole into a slightly complex cluster.
        if np.any(np.abs(poles.imag) > 0.05 * np.abs(poles)):
            return False
        points = 1j * np.abs(poles[0]) * np.array([0.3, 1.0, 10.0])
        chain = self.gain / np.prod(1 - points[:, None] / poles, axis=1)
        return np.allclose(transfer(self.matrices(), points), chain, rtol=1e-4, atol=0)

    def _half_rule(self, kind: str) -> LowOrderModel:
        lags = [float(-(1 / pole).real) for pole in self.poles]
        if kind == "second_order" and len(lags) > 1:
            first, second, third, *rest = *lags, 0.0
            delay = self.delay + third / 2 + sum(rest)
            return SecondOrderDelay.from_lags(self.gain, first, second + third / 2, delay)
        if kind == "second_order":
            raise ValueError('the model has only one lag: reduce it to "first_order"')
        first, second, *rest = *lags, 0.0
        lag, delay = first + second / 2, self.delay + second / 2 + sum(rest)
        if kind == "integrating":
            return IntegratorDelay(self.gain / lag, delay)
        return FirstOrderDelay(self.gain, lag, delay)

    def _asymptote(self) -> IntegratorDelay:
        """The ramp that the step response approaches."""
        rates = np.abs(self.poles[1:])
        s = 1e-4j * (rates[0] if rates.size else 1.0)
        slope = s * transfer(self.matrices(), np.array([s]))[0]
        lag = float(-slope.imag / (slope.real * s.imag))
        return IntegratorDelay(float(slope.real), self.delay + max(lag, 0.0))

    def _step_fit(self, kind: str) -> LowOrderModel:
        from scipy.signal import step

        time = np.linspace(0, 8 / np.abs(self.poles.real).min(), 1000)
        response = step(self.matrices(), T=time)[1]
        response[0] = 0.0
        model = fit_model(time, np.ones_like(time), response, kind=kind, initial_input=0.0).model
        return model.delayed(self.delay)
