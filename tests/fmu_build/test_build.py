"""build_model: its cache, its options and its choice of toolchain."""

import gc
import os
import subprocess
import sys
import zipfile
from contextlib import nullcontext
from pathlib import Path

import fmpy
import pytest
from fmpy.validation import validate_fmu
from modelica_runs import last, run, write_model

from fmu_build import ModelError, UnsupportedError, build_model
from fmu_build.openmodelica import find_omc

PLANT = "TankLoop.Plants.ConicalTank"
OUTSIDE_THE_SUBSET = """
    output Real a(start = 1, fixed = true);
    equation der(a) = OpenModelica.Internal.realAbs(-2);
"""


def test_editing_a_file_that_the_model_uses_rebuilds_it_and_nothing_else_does(tmp_path):
    model, part = write_model(tmp_path, "Part part;"), tmp_path / "Part.mo"
    part.write_text("model Part Real y = 1; end Part;")
    first = build_model("M", file=model)
    (tmp_path / "Other.mo").write_text("model Other")
    assert build_model("M", file=model) == first

    # The same size and the same time stamp, as after a quick edit on a coarse file system.
    before = part.stat()
    part.write_text("model Part Real y = 2; end Part;")
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    second = build_model("M", file=model)
    assert last(run(first), "part.y") + last(run(second), "part.y") == [1, 2]

    part.unlink()
    with pytest.raises(ModelError, match='no class "Part"'):
        build_model("M", file=model)


def test_modelicapath_is_searched_after_the_libraries(tmp_path, monkeypatch):
    for folder, value in (("path", 1), ("library", 2)):
        (tmp_path / folder).mkdir()
        write_model(tmp_path / folder, f"Real y = {value};")
    monkeypatch.setenv("MODELICAPATH", f"{tmp_path / 'absent'}{os.pathsep}{tmp_path / 'path'}")
    assert last(run(build_model("M")), "y") == [1]
    assert last(run(build_model("M", libraries=[tmp_path / "library"])), "y") == [2]


def in_new_process(code, **environment):
    command = [sys.executable, "-c", f"import sys, fmu_build; {code}"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_a_hit_in_a_new_process_imports_nothing_heavy():
    fmu = build_model(PLANT)
    heavy = "{'casadi', 'numpy', 'fmpy'} & set(sys.modules)"
    assert in_new_process(f"print(fmu_build.build_model({PLANT!r}), {heavy})") == f"{fmu} set()"


def test_a_deleted_fmu_is_built_again_byte_for_byte_in_another_process(tmp_path):
    body = """
        TankLoop.Vessels.Cylinder tank(startLevel = 0.5); TankLoop.Flows.Drain drain;
        TankLoop.Flows.Orifice first, second; Integer n = integer(tank.level*10);
        equation
        connect(tank.port, first.inlet); connect(first.outlet, second.inlet);
        connect(second.outlet, drain.port);
    """
    file = write_model(tmp_path, body)
    fmu = build_model("M", file=file)
    original = fmu.read_bytes()
    fmu.unlink()
    code = f"print(fmu_build.build_model('M', file={str(file)!r}))"
    assert Path(in_new_process(code, PYTHONHASHSEED="7")).read_bytes() == original


@pytest.mark.parametrize("rate", ["-tank.level", "-missing"])
def test_a_build_leaves_nothing_of_its_model_in_memory(tmp_path, rate):
    def alive():
        gc.collect()
        return sum(type(each).__name__ == "Scalar" for each in gc.get_objects())

    body = f"""
        model Tank Real level(start = 1, fixed = true); Real flows[2] = {{1, 2}}; end Tank;
        expandable connector Bus end Bus;
        connector Signal = output Real;
        Tank tank[3];
        Bus bus;
        Signal y[2] = {{time, 1}};
    equation
        der(tank.level) = {rate};
        connect(y, bus.y);
    """
    before = alive()
    with pytest.raises(ModelError) if "missing" in rate else nullcontext():
        build_model("M", file=write_model(tmp_path, body), toolchain="builtin")
    assert alive() <= before


def test_the_fmi_version_is_part_of_the_key():
    fmus = [build_model(PLANT, fmi=fmi) for fmi in (2, 3)]
    assert [fmpy.read_model_description(fmu).fmiVersion for fmu in fmus] == ["2.0", "3.0"]
    assert [validate_fmu(str(fmu)) for fmu in fmus] == [[], []]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmi": 1}, "must be 2 or 3"),
        ({"toolchain": "dymola"}, 'no toolchain "dymola"'),
        ({"platforms": "amiga"}, 'no platform "amiga"'),
        ({"libraries": ["no/such/folder"]}, "no such library"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        build_model(PLANT, **options)


def test_a_refusal_names_the_construct_and_the_way_out(tmp_path):
    with pytest.raises(UnsupportedError, match=r"(?s)realAbs.*--toolchain openmodelica"):
        build_model("M", file=write_model(tmp_path, OUTSIDE_THE_SUBSET), toolchain="builtin")


def test_openmodelicas_own_print_is_left_to_it(tmp_path):
    file = write_model(tmp_path, 'equation when time > 0.5 then print("low"); end when;')
    with pytest.raises(UnsupportedError, match=r"Write Modelica\.Utilities\.Streams\.print"):
        build_model("M", file=file, toolchain="builtin")


def test_without_openmodelica_auto_says_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setattr("fmu_build.openmodelica.find_omc", lambda: None)
    with pytest.raises(UnsupportedError, match=r"(?s)realAbs.*install OpenModelica"):
        build_model("M", file=write_model(tmp_path, OUTSIDE_THE_SUBSET))


def test_auto_hands_a_refused_model_and_its_files_to_openmodelica_once(tmp_path, monkeypatch):
    calls = []

    def record(model, target, *, sources, fmi, experiment):
        calls.append((model, [source.name for source in sources]))
        target.write_bytes(b"")

    monkeypatch.setattr("fmu_build.openmodelica.find_omc", lambda: tmp_path / "omc")
    monkeypatch.setattr("fmu_build.openmodelica.omc_fingerprint", lambda: str(tmp_path))
    monkeypatch.setattr("fmu_build.openmodelica.build_fmu", record)
    file = write_model(tmp_path, "extends Tied;")
    (tmp_path / "parts.mo").write_text(f"model Tied {OUTSIDE_THE_SUBSET} end Tied;")
    first = build_model("M", file=file)
    (tmp_path / "unused.mo").write_text("model Unused end Unused;")
    assert build_model("M", file=file) == first
    assert calls == [("M", ["parts.mo", "M.mo"])]
    with pytest.raises(UnsupportedError, match="only as FMI 2 and only for this machine"):
        build_model("M", file=file, platforms="all")


@pytest.mark.skipif(find_omc() is None, reason="OpenModelica's omc is not on PATH")
def test_auto_falls_back_to_openmodelica(tmp_path):
    file = write_model(tmp_path, "extends Tied;")
    (tmp_path / "parts.mo").write_text(f"model Tied {OUTSIDE_THE_SUBSET} end Tied;")
    fmu = build_model("M", file=file)
    assert b"OpenModelica" in zipfile.ZipFile(fmu).read("modelDescription.xml")
    code = f"fmu = fmu_build.build_model('M', file={str(file)!r}); heavy = 'casadi' in sys.modules"
    code += "; import fmpy; print(heavy, round(fmpy.simulate_fmu(fmu, stop_time=1)['a'][-1], 5))"
    assert in_new_process(code).endswith("False 3.0")
    with pytest.raises(UnsupportedError, match="only as FMI 2"):
        build_model("M", file=file, fmi=3)
