"""Start-up, scaling and memory: python benchmarks/overheads.py"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from closed_loop import GAINS, PLANT, SETPOINT, STEP, cone_and_pi

import cosim

SMALL_SCENARIO = f"""
[simulation]
stop = "10 min"
step = "0.5 s"

[components.tank]
model = "{PLANT}"
parameters = {{ startLevel = "5 cm" }}

[components.pi]
controller = "pycontrol.PID"
parameters = {{ setpoint = "20 cm", kp = "20 (L/h)/cm", ti = "40 s", output_min = 0 }}

[connections]
"pi.measurement" = "tank.level"
"tank.inflow" = "pi.output"
"""


def best(work, repeats=5):
    """The least wall-clock time, after one call that fills the caches."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def command(*arguments, folder):
    line = [Path(sys.executable).with_name("tankloop"), *arguments]
    return best(lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True))


def row_of_tanks(count, steps):
    """Each tank drains into the next, and a PI holds the level of the first."""
    system = cosim.System(stop=steps * STEP, step=STEP)
    system.add("pi", controller="pycontrol.PID", parameters=GAINS | {"setpoint": SETPOINT})
    feed = "pi.output"
    for index in range(count):
        system.add(f"tank{index}", model=PLANT, parameters={"startLevel": SETPOINT})
        system.connect(output=feed, input=f"tank{index}.inflow")
        feed = f"tank{index}.outflow"
    system.connect(output="tank0.level", input="pi.measurement")
    return system


def memory_beyond_the_columns(steps):
    """The most by which the process grows during a run, less the recorded columns, in MB."""
    process, peak = psutil.Process(), 0

    def watch(_):
        nonlocal peak
        peak = max(peak, process.memory_info().rss)

    before = process.memory_info().rss
    result = cone_and_pi(steps=steps).run(progress=watch)
    watch(1)
    columns = result.time.nbytes * (1 + len(result.columns))
    return columns / 1e6, (peak - before - columns) / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SMALL_SCENARIO, encoding="utf-8")
        for line in ("--help", "run small.toml --no-report", "run small.toml"):
            print(f"tankloop {line:28} {command(*line.split(), folder=folder):7.2f} s")
    for compiled in (False, True):
        seconds = best(cone_and_pi(compiled, steps=1).run, repeats=200)
        print(f"one more run, compiled = {compiled!s:12} {seconds * 1e3:7.2f} ms")

    short, long = (best(cone_and_pi(steps=steps).run) for steps in (200_000, 2_000_000))
    print(f"10 times the steps                    {long / short:7.1f} times as long")
    few, many = (best(row_of_tanks(count, 20_000).run) for count in (10, 100))
    print(f"100 FMUs against 10                   {many / few:7.1f} times as long")
    for steps in (2_000_000, 20_000_000):
        columns, extra = memory_beyond_the_columns(steps)
        print(f"{steps:>10,} steps: {columns:4.0f} MB of columns and {extra:5.1f} MB more")


if __name__ == "__main__":
    main()
