"""Running a System to its end, here or in another process, and making the Result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim import validation
from cosim.components.fmu import FmuComponent
from cosim.errors import SimulationError
from cosim.master.instructions import Marker
from cosim.master.plan import Plan
from cosim.master.planning import duration, plan_of
from cosim.master.session import Session, whereabouts
from cosim.result import Result

if TYPE_CHECKING:
    from cosim.system import System

Progress = Callable[[float], None] | None


@dataclass
class Outcome:
    """How a run ended."""

    error: SimulationError | KeyboardInterrupt | None = None
    ending: str | None = None
    warnings: list[str] = field(default_factory=list)


def run_system(
    system: System,
    isolate: bool,
    time_limit: float | str | None,
    progress: Progress,
    call_log: Path | None,
) -> Result:
    plan = plan_of(system)
    if call_log:
        call_log.parent.mkdir(parents=True, exist_ok=True)
        call_log.write_bytes(b"")
    if isolate or time_limit is not None:
        from cosim.master.isolation import run_isolated

        limit = None if time_limit is None else duration(time_limit, "time_limit")
        rows, marker, outcome = run_isolated(system, plan, limit, progress, call_log)
    else:
        rows, marker = empty_recording(plan)
        outcome = run_plan(plan, rows, marker, progress, call_log)
    if isinstance(outcome.error, KeyboardInterrupt):
        outcome.ending = f"interrupted at t = {whereabouts(plan, marker)[1]:.12g} s."
    elif outcome.error:
        outcome.ending = str(outcome.error).partition("\n")[0]
    result = make_result(system, plan, rows[:, : marker[Marker.ROWS]], outcome)
    if outcome.error:
        outcome.error.result = result  # type: ignore[union-attr]
        raise outcome.error
    return result


def empty_recording(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((len(plan.recorded) + 1, plan.row_count)), np.array([0, -1, 0], np.int64)


def run_plan(
    plan: Plan, rows: np.ndarray, marker: np.ndarray, progress: Progress, call_log: Path | None
) -> Outcome:
    session, outcome = Session(plan, rows, marker, call_log), Outcome()
    try:
        session.begin()
        session.advance(plan.clock.last, progress)
    except (SimulationError, KeyboardInterrupt) as error:
        outcome.error = error
    finally:
        session.close()
    outcome.ending, outcome.warnings = session.ending, session.actors.warnings
    return outcome


def make_result(
    system: System, plan: Plan, rows: np.ndarray, outcome: Outcome, *, partial: bool = False
) -> Result:
    columns = dict(zip(plan.recorded, rows[1:], strict=True))
    warnings = [*plan.info["warnings"], *outcome.warnings, *_exceeded_bounds(plan, columns)]
    result = Result(
        name=system._name,
        time=rows[0],
        columns=columns,
        units=dict(plan.recorded_units),
        info=plan.info | {"ending": outcome.ending, "warnings": warnings},
        partial=partial or outcome.error is not None,
    )
    validation.evaluate(system._scenario, result)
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
