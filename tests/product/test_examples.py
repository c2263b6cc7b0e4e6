"""Everything in examples/ runs."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def each(pattern):
    files = sorted(EXAMPLES.glob(pattern))
    return pytest.mark.parametrize("example", files, ids=[file.name for file in files])


@each("**/*.py")
def test_a_script_runs_and_writes_its_plot(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert [file.stem for file in tmp_path.iterdir()] == [example.stem]


@each("**/*.toml")
def test_a_scenario_runs(example, tankloop):
    status, _, err = tankloop("run", example, "--no-report")
    assert status == 0, err
