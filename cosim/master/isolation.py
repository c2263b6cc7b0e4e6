"""Running in a child process, so that a crash or a hang does not take the results with it.

The child records into a mapped file, which also shows which component it is in and at what time.
"""

from __future__ import annotations

import errno
import faulthandler
import mmap
import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

import numpy as np

from cosim.base.errors import InputError
from cosim.components.compiled import CompiledController
from cosim.master.driving import Outcome, Progress, run_plan
from cosim.master.instructions import Marker
from cosim.master.plan import Plan
from cosim.master.planning import plan_of
from cosim.master.session import failure, whereabouts
from cosim.master.watchdog import POLL_SECONDS, Watchdog
from fmu_build.support.processes import end_with_parent, how_it_ended

_HEADER = 8 * len(Marker)
_START = (
    "import pickle, sys; job = sys.stdin.buffer; sys.path[:] = pickle.load(job); pickle.load(job)()"
)


def run_isolated(
    plan: Plan, time_limit: float | None, progress: Progress, call_log: Path | None
) -> tuple[np.ndarray, np.ndarray, Outcome]:
    with tempfile.TemporaryDirectory(prefix="tankloop-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with open(folder / "rows", "w+b", buffering=0) as file:
            _reserve(file, _HEADER + 8 * (len(plan.recorded) + 1) * plan.row_count)
            with mmap.mmap(file.fileno(), _HEADER) as header:
                child = _Child(plan, folder, call_log)
                try:
                    outcome = _watch(child, plan, header, time_limit, progress)
                except KeyboardInterrupt as interrupt:
                    outcome = Outcome(interrupt)
                finally:
                    child.stop()
                marker = _marker(header)
            rows = np.empty((len(plan.recorded) + 1, marker[Marker.ROWS]))
        with open(folder / "rows", "rb") as file:
            for index, column in enumerate(rows):
                file.seek(_HEADER + 8 * index * plan.row_count)
                file.readinto(column.data)
        if outcome is None and (folder / "outcome").exists():
            outcome, generators = pickle.loads((folder / "outcome").read_bytes())
            _restore(generators)
    cause = f"the process ended {how_it_ended(child.exit_code)}."
    return rows, marker, outcome or Outcome(failure(*whereabouts(plan, marker), "crashed", cause))


def _reserve(file: IO[bytes], size: int) -> None:
    """On a full disk, a write to a mapped file would end the child, as if a component crashed."""
    try:
        file.write(np.array([0, -1, 0], np.int64).tobytes())
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
            raise InputError(
                f"{file.name}: cannot write it: {error.strerror}. Free some space, or set TMPDIR "
                "to another folder."
            ) from error


class _Child:
    """A fork where that is safe, since it starts at once; otherwise a new interpreter."""

    def __init__(self, plan: Plan, folder: Path, call_log: Path | None) -> None:
        self.exit_code: int | None = None
        self._process: multiprocessing.process.BaseProcess | subprocess.Popen[bytes]
        rest = folder, call_log, _generators()
        # The threading module does not know of every thread that runs Python.
        alone = len(sys._current_frames()) == 1 and not multiprocessing.current_process().daemon
        if sys.platform == "linux" and alone:
            context = multiprocessing.get_context("fork")
            self._process = context.Process(target=_work, args=(plan, *rest))
            self._process.start()
            return
        import cloudpickle

        # A class from a script or a notebook arrives without its source, and cannot be traced.
        built = {
            name: (item.fmu.path, item.start_values)
            for name, item in plan.components.items()
            if isinstance(item, CompiledController)
        }
        source = plan.scenario.source
        try:
            job = cloudpickle.dumps(lambda: _work(plan_of(source.resolve(), built), *rest))
        except Exception as error:
            raise InputError(f"the system cannot be sent to another process: {error}") from error
        (folder / "job").write_bytes(pickle.dumps(sys.path) + job)
        with open(folder / "job", "rb") as file:
            self._process = subprocess.Popen([sys.executable, "-P", "-c", _START], stdin=file)

    def has_ended(self, timeout: float | None) -> bool:
        if isinstance(self._process, subprocess.Popen):
            try:
                self.exit_code = self._process.wait(timeout)
            except subprocess.TimeoutExpired:
                return False
        else:
            self._process.join(timeout)
            self.exit_code = self._process.exitcode
        return self.exit_code is not None

    def stop(self) -> None:
        self._process.kill()
        self.has_ended(None)
        if not isinstance(self._process, subprocess.Popen):
            self._process.close()


def _watch(
    child: _Child,
    plan: Plan,
    header: mmap.mmap,
    time_limit: float | None,
    progress: Progress,
) -> Outcome | None:
    """Wait for the child to end by itself, or say why it has to be stopped."""
    began = time.monotonic()
    watchdog = Watchdog()
    while not child.has_ended(POLL_SECONDS):
        marker = _marker(header)
        watchdog.see(marker.tobytes())
        if progress:
            progress(marker[Marker.TICK] / plan.clock.last)
        if time_limit is not None and time.monotonic() - began > time_limit:
            over = f"the time limit of {time_limit:g} s is over."
            return Outcome(failure(*whereabouts(plan, marker), "was stopped", over))
        if marker[Marker.COMPONENT] >= 0 and (cause := watchdog.hang(plan.hang_limit)):
            return Outcome(failure(*whereabouts(plan, marker), "hung", cause))
    return None


def _work(plan: Plan, folder: Path, call_log: Path | None, generators: tuple[Any, Any]) -> None:
    _restore(generators)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    faulthandler.disable()  # and the parent reports a crash
    if hasattr(sys.stdout, "reconfigure"):  # what a controller prints must outlive a crash
        sys.stdout.reconfigure(line_buffering=True)
    end_with_parent()
    with open(folder / "rows", "r+b") as file:
        memory = mmap.mmap(file.fileno(), 0)
    marker = np.frombuffer(memory, np.int64, len(Marker))
    rows = np.frombuffer(memory, np.float64, offset=_HEADER).reshape(-1, plan.row_count)
    outcome = run_plan(plan, rows, marker, None, call_log)
    (folder / "draft").write_bytes(pickle.dumps((outcome, _generators())))
    os.replace(folder / "draft", folder / "outcome")


def _generators() -> tuple[Any, Any]:
    """The global random states. They go there and back, so that isolation changes no draw."""
    return random.getstate(), np.random.get_state() if "numpy.random" in sys.modules else None


def _restore(generators: tuple[Any, Any]) -> None:
    random.setstate(generators[0])
    if generators[1] is not None:
        np.random.set_state(generators[1])


def _marker(header: mmap.mmap) -> np.ndarray:
    return np.frombuffer(header[:], np.int64)
