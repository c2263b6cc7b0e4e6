"""Against a real omc: as root it runs a script, and as anyone else an OMPython session."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from fmpy import read_model_description
from modelica_runs import standard_library
from numpy.testing import assert_allclose
from plain_fmpy import simulate
from scipy.integrate import solve_ivp

import cosim
from fmu_build import build_model
from fmu_build.build import LIBRARY
from fmu_build.errors import BuildError, ModelError
from fmu_build.openmodelica import build_fmu, find_omc
from fmu_build.openmodelica.process import run_script

pytestmark = pytest.mark.skipif(find_omc() is None, reason="OpenModelica's omc is not on PATH")

DECAY = (
    "model Decay\n  output Real x(start = 1, fixed = true);\nequation\n  der(x) = -x;\nend Decay;"
)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


# Plant, a time in which it settles, an ordinary inflow, and parameters set without a rebuild.
PLANTS = [
    ("ConicalTank", 500, 1e-4, {"radius": 0.25}),
    ("SphericalTank", 4000, 2.5e-4, {}),
    ("StorageSphere", 40_000, 0.02, {"valveLag": 100}),
    ("ConeAndSphere", 2000, 1e-4, {"startLevel": 0.2}),
    ("Separator", 1000, 0.05, {"opening": 0.8, "shape": "hemisphericalHeads"}),
]


def from_both_toolchains(plant, **options):
    fmus = [
        build_model(f"TankLoop.Plants.{plant}", toolchain=toolchain)
        for toolchain in ("openmodelica", "builtin")
    ]
    return [simulate(fmu, outputs=["level", "overflow"], **options) for fmu in fmus]


def test_model_exchange_follows_a_cone_that_drains_dry_and_refills():
    """Its tiny volume needs the nominal value, which omc's FMU gives only in its description."""
    system = cosim.System(stop=1200, step=20)
    system.add("tank", model="TankLoop.Plants.ConicalTank")
    system.add("feed", signal="steps", times=[0, 200, 600, 800], values=[1e-4, 0, 1e-5, 1e-4])
    system.connect(output="feed.output", input="tank.inflow")
    theirs = system.changed({"simulation.toolchain": "openmodelica", "components.tank.kind": "me"})
    assert_allclose(theirs.run()["tank.level"], system.run()["tank.level"], rtol=0, atol=1e-4)


@pytest.mark.parametrize("steps", [1, 200])
@pytest.mark.parametrize(("plant", "span", "flow", "settings"), PLANTS)
def test_plant_agrees_with_the_builtin_fmu(plant, span, flow, settings, steps):
    inflow = {0: flow, span: 0.6 * flow, 2 * span: 0.9 * flow}
    theirs, ours = from_both_toolchains(
        plant, stop=3 * span, step=span / steps, inflow=inflow, **settings
    )
    error = np.abs(theirs["level"] - ours["level"]) / ours["level"].max()
    assert error[: steps + 1].max() < 2e-5
    # OpenModelica does not restart CVODE when an input jumps, which costs a digit.
    assert error.max() < 2e-4


@pytest.mark.parametrize(("plant", "span", "flow", "settings"), PLANTS)
def test_plant_overflows_like_the_builtin_fmu(plant, span, flow, settings):
    inflow = {0: flow, span: 8 * flow, 2 * span: 0.7 * flow}
    theirs, ours = from_both_toolchains(
        plant, stop=3 * span, step=span / 20, inflow=inflow, **settings
    )
    assert theirs["overflow"][40] == pytest.approx(ours["overflow"][40], rel=1e-3)
    assert ours["overflow"][40] > 0
    # CVODE is not restarted when the flood ends, and leaves the brim a little late.
    assert_allclose(theirs["level"], ours["level"], rtol=0, atol=1e-3 * ours["level"].max())


def test_every_model_of_the_library_checks_without_a_message(tmp_path):
    classes = [
        ".".join(path.relative_to(LIBRARY).with_suffix("").parts)
        for package in ("Plants", "Vessels", "Flows", "Signals")
        for path in (LIBRARY / "TankLoop" / package).glob("[A-Z]*.mo")
        if path.stem != "package"
    ]
    commands = [
        f'loadFile("{(LIBRARY / "TankLoop" / "package.mo").as_posix()}");',
        *(f'writeFile("checks.txt", checkModel({name}) + "\\n", append=true);' for name in classes),
        'messages := getErrorString(); writeFile("messages.txt", messages);',
    ]
    run_script(find_omc(), write(tmp_path / "check.mos", "\n".join(commands)))
    assert (tmp_path / "messages.txt").read_text(encoding="utf-8") == ""
    counts = np.fromregex(
        tmp_path / "checks.txt",
        r"has (\d+) equation\(s\) and (\d+) variable",
        [("equations", int), ("variables", int)],
    )
    assert len(counts) == len(classes) > 0
    assert list(counts["equations"]) == list(counts["variables"])


def test_a_build_uses_cvode_and_leaves_nothing_behind(tmp_path, monkeypatch):
    source = write(tmp_path / "Zoë's $HOME & models" / "Decay.mo", DECAY)
    untouched = tmp_path / "untouched"
    untouched.mkdir()
    monkeypatch.chdir(untouched)
    monkeypatch.setenv("HOME", str(untouched))
    monkeypatch.setattr(tempfile, "tempdir", str(untouched))
    fmu = tmp_path / "Decay.fmu"
    build_fmu("Decay", fmu, sources=[source])
    assert not os.listdir(untouched)
    assert working_in(untouched) == [psutil.Process()]
    assert read_model_description(fmu).modelExchange is not None
    # One Euler step for each of these would give 0 at once.
    result = simulate(fmu, stop=3, step=1, outputs=["x"])
    assert_allclose(result["x"], np.exp(-result["time"]), atol=1e-5)


def working_in(folder):
    processes = psutil.process_iter(["cwd"])
    return [p for p in processes if Path(p.info["cwd"] or os.sep).is_relative_to(folder)]


@pytest.mark.parametrize(
    ("model", "tolerance", "bound"),
    [("Hopper", None, 1e-5), ("Hopper", 1e-11, 1e-8), ("Short", None, 1e-5), ("Heir", None, 1e-5)],
)
def test_the_tolerance_reaches_cvode_and_is_tight_by_default(tmp_path, model, tolerance, bound):
    """At the hopper's own tolerance, the level is 4e-4 m off."""
    source = write(
        tmp_path / "P.mo",
        """package P
          model Hopper
            input Real q;
            output Real h(start = 0.2, fixed = true);
          equation
            (0.05 + 0.5*h)^2*der(h) = q - 4e-4*sqrt(h);
            annotation(experiment(Tolerance = 1e-4));
          end Hopper;
          model Short = Hopper;
          model Heir extends Hopper; end Heir;
        end P;""",
    )
    system = cosim.System(stop=600, step=1, toolchain="openmodelica", tolerance=tolerance)
    system.add("tank", model=f"P.{model}", file=source)
    gains = {"kp": 2e-3, "ti": 60, "setpoint": 0.5, "output_min": 0, "output_max": 1e-3}
    system.add("pi", controller="pycontrol.PID", parameters=gains)
    system.connect(output="tank.h", input="pi.measurement")
    system.connect(output="pi.output", input="tank.q")
    result = system.run()

    def rise(_, h, q):
        return (q - 4e-4 * np.sqrt(h)) / (0.05 + 0.5 * h) ** 2

    levels = [0.2]
    for flow in result["pi.output"][:-1]:
        step = solve_ivp(rise, (0, 1), levels[-1:], "DOP853", args=[flow], rtol=1e-12, atol=0)
        levels.append(step.y[0, -1])
    assert_allclose(result["tank.h"], levels, rtol=0, atol=bound)


@pytest.mark.filterwarnings("ignore:OpenModelica built")
@pytest.mark.parametrize("version", ["4.1.0", "4.0.0", "3.2.3"])
def test_the_installed_standard_library_is_loaded_in_the_models_version(tmp_path, version):
    standard_library(version)
    units = "Modelica.SIunits" if version == "3.2.3" else "Modelica.Units.SI"
    write(tmp_path / "feed.txt", "#1\ndouble feed(2,2)\n0 0\n10 20\n")
    source = write(
        tmp_path / "M.mo",
        f"""model M
          output {units}.Height h(start = 0, fixed = true);
          Modelica.Blocks.Sources.CombiTimeTable feed(tableOnFile = true, tableName = "feed",
            fileName = "{(tmp_path / "feed.txt").as_posix()}");
        equation
          der(h) = feed.y[1];
          annotation(uses(Modelica(version = "{version}")));
        end M;""",
    )
    fmu = build_model("M", file=source, toolchain="openmodelica")
    result = simulate(fmu, stop=4, step=1, outputs=["h"])
    assert_allclose(result["h"], result["time"] ** 2, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("model M\n  Real x\nequation\n  x = 1;\nend M;", r"M\.mo:3:.*SEMICOLON"),
        ("model M\n  Real x, y;\nequation\n  x = 1;\nend M;", "Too few equations"),
        ("model M\n  Absent.Tank tank;\nend M;", r"M\.mo:2:.*Absent\.Tank not found"),
        ("model Other\nend Other;", "finds no class M"),
    ],
)
def test_the_compilers_own_message_is_shown(tmp_path, text, complaint):
    with pytest.raises(ModelError, match=complaint):
        build_fmu("M", tmp_path / "M.fmu", sources=[write(tmp_path / "M.mo", text)])
    assert not (tmp_path / "M.fmu").exists()


def test_a_package_is_read_from_a_folder_with_another_name(tmp_path):
    package = write(tmp_path / "Tanks-main" / "package.mo", "package Tanks end Tanks;")
    write(package.with_name("M.mo"), "within Tanks;\nmodel M\n  Absent a;\nend M;")
    with pytest.raises(ModelError, match=r"Tanks-main/M\.mo:3:.*Absent not found in scope M"):
        build_model("Tanks.M", file=package.parent, toolchain="openmodelica")


def test_a_c_compilers_message_is_shown(tmp_path):
    text = """model M
      function f
        input Real u;
        output Real y;
        external "C" annotation (Include = "#error no licence for f");
      end f;
      output Real y = f(time);
    end M;"""
    with pytest.raises(BuildError, match="no licence for f"):
        build_fmu("M", tmp_path / "M.fmu", sources=[write(tmp_path / "M.mo", text)])


def test_the_time_limit_ends_a_build_and_its_compilers(tmp_path, monkeypatch):
    source = write(tmp_path / "Decay.mo", DECAY)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TANKLOOP_OMC_TIME_LIMIT", "1.5")
    with pytest.raises(BuildError, match=r"did not finish in 1\.5 s"):
        build_fmu("Decay", tmp_path / "Decay.fmu", sources=[source])
    assert not psutil.wait_procs(working_in(tmp_path), timeout=5)[1]
    assert os.listdir(tmp_path) == ["Decay.mo"]


def test_an_omc_that_dies_in_mid_build_is_noticed(tmp_path, monkeypatch):
    source = write(tmp_path / "Decay.mo", DECAY)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TANKLOOP_OMC_TIME_LIMIT", "60")
    with ThreadPoolExecutor(1) as pool:
        build = pool.submit(build_fmu, "Decay", tmp_path / "Decay.fmu", sources=[source])
        while not any(tmp_path.glob("*/*.fmutmp")) and not build.done():
            wait([build], timeout=0.05)
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if Path(process.name()).stem == "omc":
                    process.kill()
        with pytest.raises(BuildError, match="stopped before it had built Decay"):
            build.result()
    assert not psutil.wait_procs(working_in(tmp_path), timeout=5)[1]
