"""Whether the coupling step is fine enough: repeat the run with a finer one, and compare."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.components.fmu import FmuComponent
from cosim.master.planning import plan_of

if TYPE_CHECKING:
    from cosim.result import Result
    from cosim.system import System

REFINEMENT = 4


def check_coupling_step(
    system: System, result: Result, isolate: bool, time_limit: float | str | None
) -> dict[str, Any]:
    """Each signal's largest move, also as a share of its range.

    Controllers and noise keep their sample times, which are part of the design and not an error.
    """
    plan = plan_of(system)
    steps = {
        f"components.{name}.step": plan.clock.seconds_in(plan.periods[name]) / REFINEMENT
        for name, item in plan.components.items()
        if isinstance(item, FmuComponent) and not item.sampled and item.fmu.variable_step
    }
    finer = system.changed(steps).run(isolate=isolate, time_limit=time_limit)
    _, here, there = np.intersect1d(result.time, finer.time, return_indices=True)
    signals = {}
    for name in result.columns:
        largest = float(np.abs(finer[name][there] - result[name][here]).max())
        span = float(max(np.ptp(result[name]), np.ptp(finer[name])))
        signals[name] = {"largest": largest, "share": largest / span if span else 0.0}
    return {"step": min(steps.values(), default=float(plan.clock.tick)), "signals": signals}
