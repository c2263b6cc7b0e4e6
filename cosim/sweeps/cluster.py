"""Workers on a Dask cluster, which share no folder with us and build nothing.

Each Dask thread drives a worker process, as on one machine, so a crash costs the cluster nothing.
"""

from __future__ import annotations

import contextlib
import itertools
import queue
import shutil
import tempfile
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from cosim.errors import InputError, SimulationError
from cosim.sweeps.case import Order
from cosim.sweeps.inputs import Inputs
from cosim.sweeps.job import Job
from cosim.sweeps.local import HEARTBEAT_SECONDS
from cosim.sweeps.packing import pack
from cosim.sweeps.process import Brief, Worker
from cosim.sweeps.worker import Answer
from cosim.version import VERSION

Files = Mapping[str, bytes]
"""By their paths below a host's folder."""
_CONNECT_SECONDS = 10
_BATCH_SECONDS = 0.4  # long beside a task's overhead, and short enough to share work evenly
_LARGEST_BATCH = 64
_hosts: weakref.WeakSet[Host] = weakref.WeakSet()


class Host:
    """One sweep's files and worker processes on one Dask worker.

    Dask copies it to every worker that needs it. When Dask lets go of it, even after the client
    was killed, its processes and files go too.
    """

    def __init__(self, key: str, brief: Brief, files: Files) -> None:
        self.key, self._brief, self._files = key, brief, files
        self._lock = threading.Lock()
        self._workers: dict[int, Worker] = {}
        self._folders: list[Path] = []
        self.close = weakref.finalize(self, _clear_away, self._workers, self._folders)
        _hosts.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Host, (self.key, self._brief, self._files)

    def worker(self, files: Files) -> Worker:
        """The calling thread's own. ``files`` are those that only some cases need."""
        with self._lock:
            if not self.close.alive:
                raise SimulationError("the sweep was stopped.")
            if not self._folders:
                self._folders.append(Path(tempfile.mkdtemp(prefix="tankloop-")))
                _write(self._files, self._folders[0])
            _write(files, self._folders[0])
            worker = Worker(replace(self._brief, folder=self._folders[0]))
            return self._workers.setdefault(threading.get_ident(), worker)


def _write(files: Files, folder: Path) -> None:
    for name, content in files.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def _clear_away(workers: dict[int, Worker], folders: list[Path]) -> None:
    for worker in list(workers.values()):
        worker.close()
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _run_batch(host: Host, orders: Sequence[bytes], files: Files) -> tuple[list[Answer], float]:
    worker, answers, quickest = host.worker(files), [], float("inf")
    for order in orders:
        began = time.monotonic()
        answers.append(worker.run(order))
        quickest = min(quickest, time.monotonic() - began)
    return answers, quickest


def _stop(key: str) -> None:
    for host in list(_hosts):
        if host.key == key:
            host.close()


def _copy_name(path: PurePath) -> str:
    """Files keep their places relative to each other, so that modules find their neighbours."""
    return "/".join(["files", *filter(None, (part.strip(":/\\") for part in path.parts))])


class ClusterPool:
    def __init__(self, scheduler: Any, job: Job, inputs: Inputs, time_limit: float | None) -> None:
        self._job, self._inputs, self._time_limit = job, inputs, time_limit
        self._key = f"tankloop-{uuid.uuid4().hex}"
        self._is_ours = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._is_ours else scheduler
        self._address = self._client.scheduler.address
        self._host: Any = None
        self._compiled: dict[str, Any] = {}
        self._pending: dict[Any, list[Order]] = {}
        self._batch_size = 1

    def run(self, orders: Iterable[Order]) -> Iterator[tuple[Order, Answer] | None]:
        """Answers as they come, and None now and then while there is none."""
        from distributed import KilledWorker

        try:
            yield from self._run(iter(orders))
        except (OSError, CancelledError, KilledWorker) as error:
            raise SimulationError(
                f"the cluster at {self._address} was lost ({type(error).__name__}). "
                "When it is back, run the sweep again."
            ) from error

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone
            if self._client.status == "running":
                self._client.cancel([*self._pending, *filter(None, [self._host])])
                self._client.run(_stop, self._key, on_error="ignore")
        self._host, self._pending, self._compiled = None, {}, {}
        if self._is_ours:
            self._client.close()

    def _run(self, orders: Iterator[Order]) -> Iterator[tuple[Order, Answer] | None]:
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threads, due = 0, 0.0
        while True:
            if time.monotonic() > due:  # workers come and go
                had, threads = threads or not due, sum(self._client.nthreads().values())
                due = time.monotonic() + 1.0
                if had and not threads:
                    warnings.warn(f"waiting for workers at {self._address}.", stacklevel=1)
            while len(self._pending) < 2 * threads and self._submit(orders, done.put):
                pass
            if threads and not self._pending:
                return
            try:
                future = done.get(timeout=HEARTBEAT_SECONDS)
            except queue.Empty:
                yield None
                continue
            answers, seconds = future.result()
            fitting = int(_BATCH_SECONDS / max(seconds, 1e-6))
            self._batch_size = max(min(fitting, 2 * self._batch_size, _LARGEST_BATCH), 1)
            yield from zip(self._pending.pop(future), answers, strict=True)

    def _submit(self, orders: Iterator[Order], on_done: Callable[[Any], None]) -> bool:
        batch = list(itertools.islice(orders, self._batch_size))
        if batch:
            self._host = self._host or self._send_job()
            paths = {path for order in batch for path, _ in order.compiled.values()}
            for path in paths - self._compiled.keys():
                self._compiled[path] = self._keep(bytes, Path(path).read_bytes())
            files = {_copy_name(Path(path)): self._compiled[path] for path in paths}
            packed = [pack(_relocated(order)) for order in batch]
            future = self._keep(_run_batch, self._host, packed, files)
            self._pending[future] = batch
            future.add_done_callback(on_done)
        return bool(batch)

    def _keep(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A task, and not scattered data, so that the scheduler can make it again after a loss."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=f"tankloop-{uuid.uuid4().hex}")

    def _send_job(self) -> Any:
        job, inputs = self._job, self._inputs
        platforms = self._platforms()
        models = inputs.models(platforms) if platforms else job.models
        named = inputs.named | {path: Path(path) for path in models.values()}
        compiled = [Path(path) for path, _ in job.trial.compiled.values()]
        paths = [*inputs.files, *named.values(), *compiled]
        files = {_copy_name(path): path.read_bytes() for path in paths}
        inputs.refuse_changes()
        copies = {name: _copy_name(path) for name, path in named.items()}
        job = replace(job, models=models, copies=copies, trial=_relocated(job.trial))
        return self._keep(Host, self._key, Brief(pack(job), self._time_limit), files)

    def _platforms(self) -> list[str]:
        """Those of the workers, unless they all have ours."""
        from cosim.fmi.binaries import platform_names

        def introduce() -> tuple[str, str]:  # nested, so that it needs no tankloop to arrive
            from cosim.fmi.binaries import platform_names
            from cosim.version import VERSION

            return VERSION, platform_names()[0]

        answers = self._client.run(introduce, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, OSError):
                continue  # it has just left
            if isinstance(answer, Exception) or answer[0] != VERSION:
                has = answer if isinstance(answer, Exception) else f"it has version {answer[0]}"
                raise InputError(
                    f"the worker at {address} cannot take part: {has}. Install tankloop {VERSION} "
                    "wherever the scheduler and the workers run."
                )
        names = {answer[1] for answer in answers.values() if not isinstance(answer, Exception)}
        return sorted(names | {platform_names()[0]}) if names - {platform_names()[0]} else []


def _relocated(order: Order) -> Order:
    compiled = {name: (_copy_name(Path(p)), values) for name, (p, values) in order.compiled.items()}
    return replace(order, compiled=compiled)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed. Install tankloop with its extra: "
            'pip install ".[cluster]", or pip install "dask[distributed]".'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'no Dask scheduler answers at "{address}": {error}. '
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
