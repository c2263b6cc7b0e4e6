"""Running a scenario to its end, here or in another process, and making the Result."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.components.fmu import FmuComponent
from cosim.master.driving import Outcome, Progress, empty_recording, run_plan
from cosim.master.instructions import Marker
from cosim.master.plan import Plan
from cosim.master.planning import duration, plan_of
from cosim.master.session import whereabouts
from cosim.results import assessment
from cosim.results.result import Result
from cosim.scenario.resolved import ResolvedScenario


def run_scenario(
    scenario: ResolvedScenario,
    isolate: bool,
    time_limit: float | str | None,
    progress: Progress,
    call_log: Path | None,
) -> Result:
    plan = plan_of(scenario)
    if call_log:
        call_log.parent.mkdir(parents=True, exist_ok=True)
        call_log.write_bytes(b"")
    if isolate or time_limit is not None:
        from cosim.master.isolation import run_isolated

        limit = None if time_limit is None else duration(time_limit, "time_limit")
        rows, marker, outcome = run_isolated(plan, limit, progress, call_log)
    else:
        rows, marker = empty_recording(plan)
        outcome = run_plan(plan, rows, marker, progress, call_log)
    if isinstance(outcome.error, KeyboardInterrupt):
        outcome.ending = f"interrupted at t = {whereabouts(plan, marker)[1]:.12g} s."
    elif outcome.error:
        outcome.ending = str(outcome.error).partition("\n")[0]
    result = make_result(plan, rows[:, : marker[Marker.ROWS]], outcome)
    if outcome.error:
        outcome.error.result = result  # type: ignore[union-attr]
        raise outcome.error
    return result


def make_result(plan: Plan, rows: np.ndarray, outcome: Outcome, *, partial: bool = False) -> Result:
    columns = dict(zip(plan.recorded, rows[1:], strict=True))
    warnings = [*plan.info["warnings"], *outcome.warnings, *_exceeded_bounds(plan, columns)]
    result = Result(
        name=plan.scenario.source.name,
        time=rows[0],
        columns=columns,
        units=dict(plan.recorded_units),
        info=plan.info | outcome.info | {"ending": outcome.ending, "warnings": warnings},
        partial=partial or outcome.error is not None,
    )
    assessment.evaluate(plan.scenario.tables, result, outcome.judgement)
    return result


def _exceeded_bounds(plan: Plan, columns: dict[str, np.ndarray]) -> Iterator[str]:
    """Few FMUs check their inputs, and fewer limit them."""
    for wire in plan.wires:
        target, values = plan.components[wire.input.component], columns.get(str(wire.output))
        if not isinstance(target, FmuComponent) or values is None or not values.size:
            continue
        variable = target.fmu.variables[wire.input.name]
        for side, sign, bound in (
            ("minimum", -1, variable.minimum),
            ("maximum", 1, variable.maximum),
        ):
            if bound is not None:
                worst = sign * np.max(sign * (values * wire.factor + wire.offset))
                if sign * (worst - bound) > 1e-9 * abs(bound):
                    yield f"{wire.input} was given {worst:g}, past its {side} of {bound:g}."
