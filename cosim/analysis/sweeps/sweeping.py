"""``cosim.sweep``."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.analysis.sweeps.case import Case
from cosim.analysis.sweeps.journal import Journal
from cosim.analysis.sweeps.preparation import Preparation, prepare, variants_of
from cosim.analysis.sweeps.result import SweepResult, remove_outputs
from cosim.analysis.sweeps.runner import Runner
from cosim.analysis.sweeps.tally import Tally
from cosim.base.errors import InputError, SimulationError, at
from cosim.master.driving import Progress
from cosim.scenario.sweep_schema import DISTRIBUTIONS, Method
from cosim.system import System, resolved, source_of


def sweep(
    system: System,
    parameters: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    method: Method | None = None,
    seed: int | None = None,
    variants: Sequence[str] | None = None,
    time_limit: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
    restart: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
) -> SweepResult:
    """Run a System for many values of its parameters, in other processes.

    The arguments up to ``time_limit`` are the keys of a scenario's ``[sweep]`` table, and take
    the place of those. A case that fails, crashes or hangs is recorded, and the others go on.
    Ctrl-C raises ``KeyboardInterrupt``, with the cases so far as ``.result``.

    Args:
        system: The scenario that every case starts from.
        parameters: For each key, as of ``System.changed``: a list of values, a grid such as
            ``{"linear": ["1 cm", "9 cm", 5]}``, or a distribution such as ``{"uniform": [1, 2]}``.
        samples: How often to draw the random parameters.
        method: "latin_hypercube" or "monte_carlo".
        seed: Of the random draws.
        variants: Those to sweep; by default all.
        time_limit: How long one case may take by the wall clock, in seconds or as "2 min".
        out: A folder for the table, and for the journal from which the same call resumes.
        restart: Run every case, whatever the journal holds.
        jobs: The number of local processes; by default one for each core.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``.
        progress: Called now and then with the fraction done.

    Example:
        ``sweep(system, {"pi.kp": [1, 2, 4], "tank.height": {"within": "5 %"}}, samples=50)``
    """
    given = {"samples": samples, "method": method, "seed": seed, "time_limit": time_limit}
    system = with_sweep(system, parameters, **given, variants=variants)
    chosen = variants_of(system)
    if not resolved(system).tables.sweep.parameters and len(chosen) == 1:
        with at(source_of(system).file):
            raise InputError(
                "there is nothing to sweep. Add a table [sweep.parameters], or name a "
                'parameter and its values, as in --vary "pi.kp=1, 2, 4".'
            )
    prepared = prepare(system, chosen)
    tally = Tally(prepared.scales)
    with Runner(prepared, prepared.frame, jobs, scheduler) as runner:
        if out is None:
            return _complete(prepared, tally, runner, progress, lambda case: None)
        with Journal(Path(out), runner.inputs.fingerprint(), tally) as journal:
            if changed := journal.resume(prepared.design.order, restart=restart):
                warnings.warn(
                    f"the unfinished sweep in {out} is not resumed, because of changes to "
                    f"{', '.join(changed)}. It is kept, in case you undo them.",
                    stacklevel=2,
                )
            return _complete_in(Path(out), journal, prepared, tally, runner, progress)


def _complete(
    prepared: Preparation,
    tally: Tally,
    runner: Runner,
    progress: Progress,
    note: Callable[[Case | None], None],
) -> SweepResult:
    """Run the cases that the tally lacks."""
    design, resumed = prepared.design, len(tally.cases)
    missing = [number for number in range(1, design.count + 1) if number not in tally.cases]
    try:
        for ended in runner.run(map(design.order, missing)) if missing else ():
            if ended:
                tally.add(*ended)
            note(ended[0] if ended else None)
            if progress:
                progress(len(tally.cases) / design.count)
    except (KeyboardInterrupt, SimulationError, InputError) as error:
        error.result = SweepResult(prepared, tally, resumed)  # type: ignore[union-attr]
        raise
    return SweepResult(prepared, tally, resumed)


def _complete_in(
    folder: Path,
    journal: Journal,
    prepared: Preparation,
    tally: Tally,
    runner: Runner,
    progress: Progress,
) -> SweepResult:
    """An earlier sweep's files stay until there is a case to put in their place."""
    resumed = len(tally.cases)

    def note(case: Case | None) -> None:
        if case and len(tally.cases) == resumed + 1:
            remove_outputs(folder)
        journal.note(case)

    try:
        return _complete(prepared, tally, runner, progress, note)
    finally:
        journal.save()
        result = SweepResult(prepared, tally, resumed)
        if len(tally.cases) > resumed or not result.partial:
            result.save(folder)
        if not result.partial:
            journal.finish()


def with_sweep(system: System, parameters: Mapping[str, Any] | None, **keys: Any) -> System:
    """A copy whose ``[sweep]`` has the keys that are not None."""
    if not isinstance(system, System):
        raise InputError(f"expected a System, as cosim.load gives, not {system!r}.")
    changes = {f"sweep.{key}": value for key, value in keys.items() if value is not None}
    if parameters is not None:
        if not isinstance(parameters, Mapping):
            raise InputError(f'expected a dict such as {{"pi.kp": [1, 2]}}, not {parameters!r}.')
        forms = {form for v in parameters.values() if isinstance(v, Mapping) for form in v}
        if not forms & DISTRIBUTIONS.keys():  # the scenario's samples go with its parameters
            changes.setdefault("sweep.samples", None)
        changes["sweep.parameters"] = dict(parameters)
    return system.changed(changes)
