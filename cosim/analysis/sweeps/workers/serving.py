"""The program of a worker process: read an order, run the case, answer, and so on."""

from __future__ import annotations

import contextlib
import mmap
import os
import pickle
import random
import sys
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cosim.analysis.sweeps.case import Findings, Order
from cosim.analysis.sweeps.outlines import Outline, outline_of
from cosim.analysis.sweeps.workers.job import Job, chosen
from cosim.base.errors import InputError, SimulationError
from cosim.components.user_code import explain
from cosim.master.driving import run_plan
from cosim.master.instructions import Marker
from cosim.master.plan import Plan
from cosim.master.planning import plan_of
from cosim.master.running import make_result
from cosim.system import System, resolved, source_of
from fmu_build.errors import ModelError
from fmu_build.support.processes import end_with_parent

Answer = tuple[Findings, Outline | None]
GREETING = b"tankloop worker\n"
BOARD_BYTES = 1 << 20
MARKER_BYTES = 8 * len(Marker)


def serve() -> None:
    """The board is a mapped file on which the parent can see, even after a crash, how far it got.

    It holds the loop's marker, and then the components' names, the clock and the hang limit.
    """
    end_with_parent()
    orders, answers = _private_channels()
    with contextlib.suppress(EOFError, BrokenPipeError):  # the parent has gone
        board_file, payload = pickle.load(orders)
        with open(board_file, "r+b") as file:
            board = mmap.mmap(file.fileno(), BOARD_BYTES)
        answers.write(b"\n" + GREETING)
        try:
            job = pickle.loads(payload)
            _planned(job, job.trial)
        except Exception as error:
            _send(answers, str(error))
            return
        _send(answers, None)
        while True:
            _send(answers, _attempt(job, pickle.load(orders), board))


def refusal(error: Exception, system: System) -> Findings:
    """The findings of a case whose values are not accepted."""
    return {"status": "refused", "cause": str(error).removeprefix(f"{source_of(system).place}: ")}


def _private_channels() -> tuple[BinaryIO, BinaryIO]:
    """Take the pipes for ourselves, so that whatever a case prints or reads cannot disturb them."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return orders, answers


def _send(answers: BinaryIO, message: Any) -> None:
    pickle.dump(message, answers)
    answers.flush()


def _attempt(job: Job, order: Order, board: mmap.mmap) -> Answer:
    random.seed(order.seed)
    np.random.seed(order.seed)
    try:
        return _run(job, order, board)
    except (InputError, ModelError) as error:
        return refusal(error, chosen(job.system, order)), None
    except (Exception, SystemExit) as error:
        return {"status": "failed", "cause": explain(error)}, None


def _planned(job: Job, order: Order) -> Plan:
    compiled = {name: (Path(path), values) for name, (path, values) in order.compiled.items()}
    return plan_of(resolved(job.system_for(order)), compiled)


def _run(job: Job, order: Order, board: mmap.mmap) -> Answer:
    plan = _planned(job, order)
    board.seek(MARKER_BYTES)
    board.write(pickle.dumps((list(plan.components), plan.clock, plan.hang_limit)))
    marker = np.frombuffer(board, np.int64, len(Marker))
    rows = np.empty((len(plan.recorded) + 1, plan.row_count))
    outcome = run_plan(plan, rows, marker, None, None)
    marker[Marker.COMPONENT] = -1
    if error := outcome.error:
        assert isinstance(error, SimulationError)
        where = {"component": error.component, "time": error.time}
        return {"status": "failed", "cause": str(error), **where}, None
    result = make_result(plan, rows[:, : marker[Marker.ROWS]], outcome)
    findings = {
        "status": "passed" if result.passed else "not met",
        "metrics": result.metrics,
        "verdicts": result.verdicts,
        "warnings": [*result.info["warnings"], *filter(None, [outcome.ending])],
    }
    return findings, outline_of(result, job.frame, order.variant) if job.frame else None
