"""Driving a Session from start to stop, and what is known once it has ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.errors import SimulationError
from cosim.master.plan import Plan
from cosim.master.session import Session
from cosim.results.assessment import Judgement

Progress = Callable[[float], None] | None


@dataclass
class Outcome:
    """How a run ended."""

    error: SimulationError | KeyboardInterrupt | None = None
    ending: str | None = None
    warnings: list[str] = field(default_factory=list)
    judgement: Judgement | None = None
    info: dict[str, Any] = field(default_factory=dict)


def empty_recording(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((len(plan.recorded) + 1, plan.row_count)), np.array([0, -1, 0], np.int64)


def run_plan(
    plan: Plan, rows: np.ndarray, marker: np.ndarray, progress: Progress, call_log: Path | None
) -> Outcome:
    session, outcome = Session(plan, rows, marker, call_log), Outcome()
    try:
        session.begin()
        session.advance(plan.clock.last, progress)
        session.conclude()
        outcome.judgement = session.judge_every_step()
    except (SimulationError, KeyboardInterrupt) as error:
        outcome.error = error
    finally:
        session.close()
    outcome.ending, (outcome.warnings, outcome.info) = session.ending, session.findings()
    return outcome
