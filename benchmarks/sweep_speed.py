"""Time `tankloop sweep` on 1,000 cases of the 12 h separator study, report included.

    python benchmarks/sweep_speed.py [--cases N] [--jobs N] [--variant NAME]

The target is 15 s on two idle cores. On a busy machine, read the CPU time: the cases share the
cores, and the start and the report take one.
"""

import argparse
import contextlib
import io
import os
import tempfile
import time

import cosim
from cosim.cli import main

STUDY = "separator-band"
TARGET_SECONDS = 15.0


def cpu_seconds() -> tuple[float, float]:
    """Of this process, and of the workers that have ended. Windows does not count those."""
    times = os.times()
    return times.user + times.system, times.children_user + times.children_system


def bare_run_seconds(variants: list[str]) -> float:
    """The CPU time of one case in a plain loop, with nothing of a sweep around it."""
    systems = [cosim.load(STUDY).variant(name) for name in variants]
    for system in systems:
        _ = system.run().metrics  # builds the FMU, if need be
    began = time.process_time()
    for seed in range(60):
        _ = systems[seed % len(systems)].changed({"feed.seed": seed}).run().metrics
    return (time.process_time() - began) / 60


def measure(cases: int, jobs: int, variants: list[str]) -> None:
    bare = bare_run_seconds(variants)
    seeds = -(-cases // len(variants))
    cases = seeds * len(variants)
    words = ["sweep", STUDY, f"--vary=feed.seed=1..{seeds}", f"--jobs={jobs}"]
    words += [f"--variant={name}" for name in variants]
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        began, before = time.perf_counter(), cpu_seconds()
        status = main([*words, f"--out={out}"])
        wall = time.perf_counter() - began
    if status not in (0, 1):
        raise SystemExit(f"the sweep exited with {status}")
    own, workers = (after - first for after, first in zip(cpu_seconds(), before, strict=True))
    print(f"{cases} cases of {', '.join(variants)}, on {jobs} jobs")
    print(f"wall clock           {wall:6.1f} s   (target {TARGET_SECONDS * cases / 1000:.1f} s)")
    print(f"CPU of the workers   {workers:6.1f} s   ({1000 * workers / cases:.1f} ms a case)")
    print(f"CPU of the command   {own:6.1f} s")
    print(f"CPU of a plain loop  {bare * cases:6.1f} s   ({1000 * bare:.1f} ms a case)")
    print(f"sweep / plain loop   {(own + workers) / (bare * cases):6.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--variant", action="append", help="by default, all of them")
    given = parser.parse_args()
    measure(given.cases, given.jobs, given.variant or list(cosim.load(STUDY).variants))
