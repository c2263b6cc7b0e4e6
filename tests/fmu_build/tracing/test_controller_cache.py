"""One FMU serves a whole sweep, and none outlives anything that went into it."""

import runpy
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest
from controller_fmus import running

import pycontrol
from fmu_build.errors import ModelError
from fmu_build.tracing import build_controller, compile_controller

SOURCE = """
from pathlib import Path

SCALE = 2.0
TABLE = {"bias": [1.0]}

def make_offset(amount):
    def offset():
        return amount
    def change(value):
        nonlocal amount
        amount = value
    return offset, change

offset, change_offset = make_offset(10.0)

class Mine:
    inputs, outputs = ("u",), ("y",)
    extra = 100.0

    def __init__(self, gain=1.0):
        self.gain = gain * float(Path(__file__).with_name("gain.txt").read_text())

    def step(self, t, dt, u):
        return self.gain * SCALE * u + TABLE["bias"][0] + offset() + self.extra + helpers.term()
"""


def output_of(kind, gain=1.0):
    built = compile_controller(kind, {"gain": gain}, step=1.0)
    with running(built.path) as fmu:
        fmu.start(built.parameters)
        return fmu.rows(kind, [(1.0,)], 1.0)[0][0]


def load(file, text):
    file.write_text(text, encoding="utf-8")
    file.with_name("gain.txt").write_text("1", encoding="utf-8")
    helpers = ModuleType("helpers")
    helpers.term = lambda: 0.0
    names = {"__name__": "mine", "__file__": str(file), "helpers": helpers}
    exec(compile(text, file, "exec"), names)
    return names


def test_whatever_the_controller_depends_on_is_noticed(tmp_path):
    names = load(tmp_path / "mine.py", SOURCE)
    kind = names["Mine"]
    assert output_of(kind, gain=0.0) == 111
    edits = [
        (lambda: (tmp_path / "gain.txt").write_text("3", encoding="utf-8"), 117),
        (lambda: names.update(SCALE=3.0), 120),
        (lambda: names["TABLE"]["bias"].insert(0, 2.0), 121),
        (lambda: names["change_offset"](20.0), 131),
        (lambda: setattr(kind, "extra", 200.0), 231),
        (lambda: setattr(names["helpers"], "term", lambda: 1000.0), 1231),
    ]
    for edit, expected in edits:
        edit()
        assert output_of(kind) == expected
    assert output_of(load(tmp_path / "mine.py", SOURCE.replace("* u +", "* u -"))["Mine"]) == 111


def test_a_file_edited_since_its_import_is_not_taken_for_the_running_code(tmp_path):
    file = tmp_path / "edited.py"
    source = "class Mine:\n outputs = ('y',)\n def step(self, t, dt): return {}\n"
    file.write_text(source.format(1), encoding="utf-8")
    kind = runpy.run_path(str(file), run_name="edited")["Mine"]
    file.write_text(source.format(2), encoding="utf-8")
    with pytest.raises(ModelError, match=r"Mine\.step is no longer what .*edited\.py says"):
        build_controller(kind, step=1.0)


def test_other_gains_need_no_build_and_a_new_process_no_casadi():
    built = [compile_controller(pycontrol.PID, {"kp": kp, "ti": 3}, step=1) for kp in (1, 2.5, -4)]
    assert len({each.path for each in built}) == 1
    assert [each.parameters["kp"] for each in built] == [1, 2.5, -4]
    code = (
        "import sys, pycontrol; from fmu_build.tracing import compile_controller; "
        "print(compile_controller(pycontrol.PID, {'kp': 7, 'ti': 1}, step=1).path); "
        "print('casadi' in sys.modules or 'fmpy' in sys.modules)"
    )
    root = Path(pycontrol.__file__).parent.parent
    lines = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root).splitlines()
    assert lines == [str(built[0].path), "False"]
