"""What users stored with the first release opens whole. Never edit the files in format_1/."""

import csv
import json
import math
import shutil
from pathlib import Path

import pytest

import cosim

FOLDER = Path(__file__).with_name("format_1")
each_variant = pytest.mark.parametrize("variant", ["pi", "neural"])


@each_variant
def test_stored_results_open_whole(variant, tmp_path):
    folder = FOLDER / "stored" / variant
    result = cosim.Result.load(folder)
    with open(folder / "results.csv", newline="") as file:
        for name, *cells in zip(*csv.reader(file), strict=True):
            assert result[name].tolist() == [float(cell) for cell in cells]
    assert math.isnan(result.metrics["settling_time"])
    result.save(tmp_path)
    before, after = (json.loads((each / "run.json").read_bytes()) for each in (folder, tmp_path))
    assert before.items() <= after.items()
    cosim.write_report([result], tmp_path / "report.html")
    assert "Below the brim" in (tmp_path / "report.html").read_text(encoding="utf-8")


@each_variant
def test_the_scenario_still_means_the_same(variant):
    stored = cosim.Result.load(FOLDER / "stored" / variant)
    result = cosim.load(FOLDER / "level.toml").variant(variant).run()
    assert result.units == stored.units
    cosim.compare(result, stored).assert_passed()
    assert dict(result.metrics) == pytest.approx(dict(stored.metrics), rel=1e-5, nan_ok=True)
    assert [(v.name, v.passed) for v in result.verdicts] == [
        (v.name, v.passed) for v in stored.verdicts
    ]


@pytest.mark.parametrize(
    ("name", "version", "command"),
    [
        ("level.toml", "format = 1", "run level.toml"),
        ("network.json", '"format_version": 1', "run level.toml"),
        ("stored/pi/run.json", '"format_version": 1', "compare stored/pi stored/neural"),
    ],
)
def test_a_newer_format_is_refused(tankloop, tmp_path, name, version, command):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    text = Path(name).read_text(encoding="utf-8")
    Path(name).write_text(text.replace(version, version[:-1] + "2"), encoding="utf-8")
    status, _, err = tankloop(*command.split())
    assert status == 2
    assert "upgrade tankloop" in err.lower()
