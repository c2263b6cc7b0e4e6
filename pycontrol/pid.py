"""The PID controller."""

from __future__ import annotations

from math import inf
from typing import ClassVar

from pycontrol import arguments


class PID:
    """A PID controller in the standard (ISA) form, with limits.

    ``output = kp (b r - y + 1/ti ∫(r - y) dt + td s / (1 + td s / N) (c r - y)) + bias``

    for the set-point r and the measurement y. The integral is advanced after the output is formed
    (forward Euler). The derivative is a backward difference, stable at any sample time.

    Args:
        kp: Gain, in output per measurement. Negative for a plant whose gain is negative.
        ti: Integral time in seconds; None for no integral action.
        td: Derivative time in seconds.
        output_min: Lower limit; None for none.
        output_max: Upper limit; None for none.
        derivative_filter: N, the most by which the derivative amplifies noise.
        setpoint_weight: b. Below 1 it softens set-point steps and leaves load responses alone.
        derivative_weight: c. With 0, a set-point step gives no derivative kick.
        action: "reverse" lowers the output as the measurement rises, as for an inlet pump.
            "direct" raises it, as for an outlet valve, and is the same as a negative ``kp``.
        anti_windup: "clamping" holds the integral while it would push further into a limit.
            "tracking" pulls it back by the excess (back-calculation). "none" lets it wind up.
        tracking_time: The time constant of "tracking"; ``ti`` if None.
        bias: The value that the integral term starts from.
        initial_output: For a bumpless start: the first output, whatever the first error is.

    Example:
        >>> PID(kp=2.0, ti=30.0, output_min=0, output_max=10).step(0.0, 1.0, 3.0, 1.0)
        4.0
    """

    inputs: tuple[str, ...] = ("setpoint", "measurement")
    outputs = ("output",)
    dimensions: ClassVar[dict[str, str]] = {
        "setpoint": "measurement",
        "kp": "output/measurement",
        **dict.fromkeys(("ti", "td", "tracking_time"), "s"),
        **dict.fromkeys(("output_min", "output_max", "bias", "initial_output"), "output"),
        **dict.fromkeys(("derivative_filter", "setpoint_weight", "derivative_weight"), "1"),
    }

    def __init__(
        self,
        kp: float = 1.0,
        ti: float | None = None,
        td: float = 0.0,
        output_min: float | None = None,
        output_max: float | None = None,
        *,
        derivative_filter: float = 10.0,
        setpoint_weight: float = 1.0,
        derivative_weight: float = 0.0,
        action: str = "reverse",
        anti_windup: str = "clamping",
        tracking_time: float | None = None,
        bias: float | None = None,
        initial_output: float | None = None,
    ) -> None:
        self.kp = arguments.finite("kp", kp)
        if arguments.one_of("action", action, ("reverse", "direct")) == "direct":
            if kp < 0:
                raise ValueError('action = "direct" already negates kp: give kp as a magnitude')
            self.kp = -kp
        self.ti = arguments.integral_time("ti", ti)
        self.td = arguments.not_negative("td", td)
        self.output_min, self.output_max = arguments.limits(output_min, output_max)
        self.derivative_filter = arguments.positive("derivative_filter", derivative_filter)
        self.setpoint_weight = arguments.not_negative("setpoint_weight", setpoint_weight)
        self.derivative_weight = arguments.not_negative("derivative_weight", derivative_weight)
        self.anti_windup = arguments.one_of(
            "anti_windup", anti_windup, ("clamping", "tracking", "none")
        )
        self.tracking_time = tracking_time
        if tracking_time is not None:
            arguments.positive("tracking_time", tracking_time)
            if anti_windup != "tracking":
                raise ValueError('tracking_time needs anti_windup = "tracking"')
        self.initial_output = initial_output
        if initial_output is not None:
            if bias is not None:
                raise ValueError("bias and initial_output both set the first output: give one")
            arguments.within_limits("initial_output", initial_output, output_min, output_max)

        self.integral = 0.0 if bias is None else arguments.finite("bias", bias)
        self.derivative = 0.0
        self.last_weighted_error = 0.0
        self.starting = True

    def step(self, t: float, dt: float, setpoint: float, measurement: float) -> float:
        kp = self.kp
        demand = kp * (self.setpoint_weight * setpoint - measurement)
        weighted_error = self.derivative_weight * setpoint - measurement
        if self.starting:
            self.starting = False
            if self.initial_output is not None:
                self.integral = self.initial_output - demand
        elif self.td:
            lag = self.td / self.derivative_filter
            change = kp * self.td * (weighted_error - self.last_weighted_error)
            self.derivative = (lag * self.derivative + change) / (lag + dt)
            demand += self.derivative
        self.last_weighted_error = weighted_error

        demand += self.integral
        growth = kp * (setpoint - measurement) * dt / self.ti
        if demand > self.output_max:
            return self._saturate(self.output_max, demand, growth, dt)
        if demand < self.output_min:
            return self._saturate(self.output_min, demand, growth, dt)
        self.integral += growth
        return demand

    def _saturate(self, limit: float, demand: float, growth: float, dt: float) -> float:
        if self.anti_windup == "clamping":
            if growth * (demand - limit) < 0:
                self.integral += growth
        elif self.anti_windup == "none":
            self.integral += growth
        elif self.ti < inf:  # without integral action, nothing would undo the correction
            tracking_time = self.ti if self.tracking_time is None else self.tracking_time
            self.integral += growth + (limit - demand) * min(dt / tracking_time, 1.0)
        return limit
