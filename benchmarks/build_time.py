"""How long a build takes: each plant, chains of tanks, fluid models and a cache hit.

    python benchmarks/build_time.py [--released PYTHON] [--msl FOLDER]

``PYTHON`` has an earlier tankloop installed, which then takes turns with this one at each model.
``FOLDER`` holds the Modelica Standard Library 4. Each build has a new process, and finds the
runtime compiled but nothing of its model. A time is the best of several, by the wall clock and in
processor time with the compiler's. On a busy machine, only the second means anything.
One row leaves out the imports, by timing a process that has built another model before.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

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
FLUID_LOOP = """
model Loop
  package Medium = Modelica.Media.Water.{medium};
  input Real opening(start = 0.5);
  output Real level = tank.level;
  inner Modelica.Fluid.System system;
  Modelica.Fluid.Sources.MassFlowSource_T feed(redeclare package Medium = Medium, m_flow = 1,
    nPorts = 1);
  Modelica.Fluid.Vessels.OpenTank tank(redeclare package Medium = Medium, height = 2,
    crossArea = 1, level_start = 1, use_portsData = false, nPorts = 2);
  Modelica.Fluid.Valves.ValveIncompressible valve(redeclare package Medium = Medium,
    dp_nominal = 1e4, m_flow_nominal = 2);
  Modelica.Fluid.Sources.Boundary_pT sink(redeclare package Medium = Medium, nPorts = 1);
equation
  connect(feed.ports[1], tank.ports[1]);
  connect(tank.ports[2], valve.port_a);
  connect(valve.port_b, sink.ports[1]);
  valve.opening = opening;
end Loop;
"""
DEPENDENCIES = "import casadi, filelock, jinja2, subprocess, zipfile"
LATER_BUILDS = """
import os, pathlib, time
from fmu_build import build_model
build_model("Chain", file={file!r}, toolchain="builtin")
wall, processor = time.perf_counter(), sum(os.times()[:4])
for plant in {plants}:
    build_model("TankLoop.Plants." + plant, toolchain="builtin")
wall, processor = time.perf_counter() - wall, sum(os.times()[:4]) - processor
pathlib.Path("times").write_text(f"{{wall}} {{processor}}")
"""


class Seconds(NamedTuple):
    wall: float
    processor: float

    def __str__(self) -> str:
        return f"{self.wall:7.2f} s {self.processor:7.2f} s"

    def times(self, other: "Seconds") -> str:
        return f"{self.wall / other.wall:6.1f} x {self.processor / other.processor:6.1f} x"


class Builder:
    """One installation of tankloop, with a cache of its own."""

    def __init__(self, python: str, folder: Path) -> None:
        self.python, self.folder, self.cache = python, folder, folder / "cache"
        folder.mkdir()

    def run(self, code: str) -> Seconds:
        settings = os.environ | {"TANKLOOP_CACHE": str(self.cache)}
        start, before = time.perf_counter(), os.times()
        command = [self.python, "-c", code]
        done = subprocess.run(command, cwd=self.folder, env=settings, stderr=subprocess.PIPE)
        if done.returncode:
            sys.exit(done.stderr.decode(errors="replace"))
        return Seconds(time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]))

    def build(self, model: str, **options: str) -> Seconds:
        call = f"build_model({model!r}, toolchain='builtin', **{options!r})"
        return self.run(f"from fmu_build import build_model; {call}")

    def forget(self) -> None:
        for section in ("models", "builds"):
            shutil.rmtree(self.cache / section, ignore_errors=True)

    def build_anew(self, model: str, **options: str) -> Seconds:
        self.forget()
        return self.build(model, **options)

    def later_builds(self, file: str) -> Seconds:
        """The mean over the plants, in a process that has built the chain in this file."""
        self.forget()
        self.run(LATER_BUILDS.format(file=file, plants=PLANTS))
        times = (self.folder / "times").read_text().split()
        return Seconds(*(float(each) / len(PLANTS) for each in times))


def best(builders: list[Builder], repeats: int, model: str, **options: str) -> list[Seconds]:
    rounds = [[each.build_anew(model, **options) for each in builders] for _ in range(repeats)]
    return [Seconds(*map(min, zip(*times, strict=True))) for times in zip(*rounds, strict=True)]


def show(label: str, now: Seconds, released: Seconds | None = None) -> None:
    against = f"   released {released}   faster by {released.times(now)}" if released else ""
    print(f"{label:46}{now}{against}", flush=True)


def written(folder: Path, name: str, text: str) -> str:
    file = folder / f"{name}.mo"
    folder.mkdir()
    file.write_text(text, encoding="utf-8")
    return str(file)


def repeated_hit(model: str, repeats: int = 2000) -> float:
    build_model(model)
    start = time.process_time()
    for _ in range(repeats):
        build_model(model)
    return (time.process_time() - start) / repeats


def main(folder: Path, options: argparse.Namespace) -> None:
    pythons = [sys.executable, *([os.path.abspath(options.released)] if options.released else [])]
    builders = [Builder(python, folder / f"python{i}") for i, python in enumerate(pythons)]
    ours, first = builders[0], f"TankLoop.Plants.{PLANTS[0]}"
    print(f"{'':46}{'wall':>9} processor")
    show("first build, which also compiles the runtime", *best(builders, 1, first))
    plants = {plant: best(builders, 3, f"TankLoop.Plants.{plant}") for plant in PLANTS}
    for plant, times in plants.items():
        show(plant, *times)
    show("  of which loading the dependencies", min(ours.run(DEPENDENCIES) for _ in range(3)))
    small = written(folder / "small", "Chain", CHAIN.format(tanks=2))
    rounds = [[builder.later_builds(small) for builder in builders] for _ in range(3)]
    show("a plant, after another model in one process", *map(min, zip(*rounds, strict=True)))
    last = f"TankLoop.Plants.{PLANTS[-1]}"
    show("cached, in a new process", *(builder.build(last) for builder in builders))
    show("  of which starting Python", ours.run("pass"))
    os.environ["TANKLOOP_CACHE"] = str(ours.cache)
    print(f"{'cached, again in one process':46}{repeated_hit(last) * 1e3:7.2f} ms")
    for tanks in options.tanks:
        file = written(folder / str(tanks), "Chain", CHAIN.format(tanks=tanks))
        show(f"chain of {tanks} tanks", *best(builders, 2, "Chain", file=file))
    for medium in ("ConstantPropertyLiquidWater", "StandardWater") if options.msl else ():
        file = written(folder / medium, "Loop", FLUID_LOOP.format(medium=medium))
        (seconds,) = best([ours], 2, "Loop", file=file, libraries=os.path.abspath(options.msl))
        ratios = seconds.times(plants[PLANTS[0]][0])
        print(f"{f'Fluid tank, {medium}':46}{seconds} {ratios} the cone")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", metavar="PYTHON")
    parser.add_argument("--msl", metavar="FOLDER")
    parser.add_argument("--tanks", type=int, nargs="*", default=[20, 200], help="for each chain")
    with TemporaryDirectory() as name:
        main(Path(name), parser.parse_args())
