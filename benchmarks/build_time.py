"""How long a build takes: each plant, a cache hit, and chains of 20 to 200 tanks.

Run ``python benchmarks/build_time.py``. Times are by the wall clock, and the best of three for a
plant. Each build has a new process.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from fmu_build import build_model

PLANTS = ("ConicalTank", "SphericalTank", "StorageSphere", "ConeAndSphere", "Separator")
CHAIN = """
model Chain
  parameter Integer n = {tanks};
  input Real inflow;
  output Real level = tank[n].level;
  TankLoop.Flows.Source feed(inflow = inflow);
  TankLoop.Vessels.Cylinder tank[n](each startLevel = 0.5);
  TankLoop.Flows.Orifice pipe[n];
  TankLoop.Flows.Drain drain;
equation
  connect(feed.port, tank[1].port);
  for i in 1:n loop
    connect(tank[i].port, pipe[i].inlet);
  end for;
  for i in 1:n - 1 loop
    connect(pipe[i].outlet, tank[i + 1].port);
  end for;
  connect(pipe[n].outlet, drain.port);
end Chain;
"""


def in_new_process(code: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - start


def build_time(model: str, file: Path | None = None) -> float:
    call = f"build_model({model!r}, file={file and str(file)!r}, toolchain='builtin')"
    return in_new_process(f"from fmu_build import build_model; {call}")


def plant_time(plant: str, forget: Path) -> float:
    times = []
    for _ in range(3):
        shutil.rmtree(forget, ignore_errors=True)
        times.append(build_time(f"TankLoop.Plants.{plant}"))
    return min(times)


def chain(folder: Path, tanks: int) -> Path:
    file = folder / str(tanks) / "Chain.mo"
    file.parent.mkdir()
    file.write_text(CHAIN.format(tanks=tanks), encoding="utf-8")
    return file


def repeated_hit(model: str, repeats: int = 2000) -> float:
    build_model(model)
    start = time.process_time()
    for _ in range(repeats):
        build_model(model)
    return (time.process_time() - start) / repeats


def main(folder: Path) -> None:
    os.environ["TANKLOOP_CACHE"] = str(folder / "cache")
    first = plant_time(PLANTS[0], folder / "cache")
    print(f"{'first build, which also compiles the runtime':46}{first:7.2f} s")
    for plant in PLANTS:
        print(f"{plant:46}{plant_time(plant, folder / 'cache' / 'models'):7.2f} s")
    model = f"TankLoop.Plants.{PLANTS[-1]}"
    print(f"{'cached, in a new process':46}{build_time(model):7.2f} s")
    print(f"{'  of which starting Python':46}{in_new_process('pass'):7.2f} s")
    print(f"{'cached, again in one process':46}{repeated_hit(model) * 1e3:7.2f} ms")
    times = {tanks: build_time("Chain", chain(folder, tanks)) for tanks in (20, 50, 100, 200)}
    for tanks, seconds in times.items():
        print(f"{f'chain of {tanks} tanks':46}{seconds:7.2f} s {seconds / times[20]:5.1f} x")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        main(Path(name))
