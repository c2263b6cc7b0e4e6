import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from controller_fmus import running, variables
from fmpy.ssp.simulation import simulate_ssp
from fmpy.validation import validate_fmu
from lxml import etree
from strict_fmus import make_fmu

import cosim
from cosim.cli import main
from cosim.system import resolved

SUPPORT = Path(__file__).parents[2] / "support"
LOOP = """
description = "Level <control> & more"
[simulation]
stop = "1 min"
step = "0.5 s"
tolerance = 1e-9
[components.tank]
model = "TankLoop.Plants.ConicalTank"
parameters = { startLevel = "7 cm" }
[components.pi]
controller = "ordinary_controllers.ClampedPI"
parameters = { kp = 0.4, ti = "20 s", limit = 6 }
[components.reference]
signal = "steps"
unit = "m"
times = [0, "30 s"]
values = [0.1, 0.15]
[connections]
"pi.setpoint" = "reference.output"
"pi.measurement" = "tank.level"
"tank.inflow" = "pi.output"
[requirements]
"stays low" = { metric = "max", signal = "tank.level", max = "12 cm" }
"""
IN_LIBCOSIM = """
import json, sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver

execution = CosimExecution.from_ssp_file(sys.argv[1])
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
tank = execution.slave_index_from_instance_name("tank")
level = next(v.reference for v in execution.slave_variables(tank) if v.name == b"level")
levels = []
for _ in range(120):
    execution.step()
    levels += observer.last_real_values(tank, [level])
with open(sys.argv[2], "w", encoding="utf-8") as file:
    json.dump(levels, file)
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    file = tmp_path_factory.mktemp("export") / "loop.toml"
    file.write_text(LOOP, encoding="utf-8")
    return file


@pytest.fixture(scope="module")
def exported(scenario):
    assert main(["export", str(scenario), "-o", str(scenario.with_suffix(".ssp"))]) == 0
    return scenario.with_suffix(".ssp")


def assert_valid(archive):
    schemas = Path(fmpy.__file__).parent / "ssp" / "schema"
    root = etree.fromstring(zipfile.ZipFile(archive).read("SystemStructure.ssd"))
    etree.XMLSchema(file=schemas / "SystemStructureDescription.xsd").assertValid(root)
    for values in root.iterfind(".//{*}ParameterSet"):
        etree.XMLSchema(file=schemas / "SystemStructureParameterValues.xsd").assertValid(values)
    return root


def assert_same_rows(archive, system):
    found, expected = cosim.load(archive).run(), system.run()
    assert (found.units, list(found.time)) == (expected.units, list(expected.time))
    for name, column in expected.columns.items():
        np.testing.assert_allclose(found[name], column, rtol=1e-12, atol=1e-15, err_msg=name)


def test_archive_is_valid_ssp_1_and_holds_all_its_fmus(exported, tmp_path):
    root = assert_valid(exported)
    assert (root.get("version"), root.get("description")) == ("1.0", "Level <control> & more")
    assert dict(root.find("{*}DefaultExperiment").attrib) == {
        "startTime": "0.0",
        "stopTime": "60.0",
    }
    zipfile.ZipFile(exported).extractall(tmp_path)
    sources = [component.get("source") for component in root.iterfind(".//{*}Component")]
    assert [validate_fmu(str(tmp_path / source)) for source in sources] == [[], [], []]


def test_archive_gives_the_scenarios_rows_and_verdicts(scenario, exported):
    assert_same_rows(exported, cosim.load(scenario))
    assert main(["run", str(exported), "--no-report", "--out", str(exported.parent / "out")]) == 1


@pytest.mark.parametrize("gain", [0.4, 1.5])
def test_a_compiled_controller_gives_the_python_objects_rows(scenario, gain):
    system = cosim.load(scenario).changed({"pi.kp": gain})
    found, expected = system.changed({"components.pi.compiled": True}).run(), system.run()
    assert found.info["components"]["pi"]["compiled"]
    for name, column in expected.columns.items():
        np.testing.assert_array_equal(found[name], column, err_msg=name)


def test_the_same_scenario_gives_the_same_bytes(scenario, exported, tmp_path):
    cosim.export(cosim.load(scenario), tmp_path / "again.ssp")
    assert (tmp_path / "again.ssp").read_bytes() == exported.read_bytes()


class Late:
    """Its input, one sample later."""

    inputs, outputs = ("input",), ("output",)
    dimensions = {"output": "input"}

    def __init__(self):
        self.last = None

    def step(self, t, dt, input):
        output, self.last = input if self.last is None else self.last, input
        return output


def test_another_master_runs_the_same_loop_apart_from_its_delays(scenario, exported):
    pytest.importorskip("libcosimpy")
    file = exported.with_name("levels.json")
    subprocess.run([sys.executable, "-c", IN_LIBCOSIM, exported, file], check=True)
    levels = json.loads(file.read_text(encoding="utf-8"))
    # There, a sampled FMU's output reaches the next component one step later.
    delayed = cosim.load(scenario)
    delayed.add("late_setpoint", controller=Late)
    delayed.add("late_output", controller=Late)
    connections = {
        "late_setpoint.input": "reference.output",
        "pi.setpoint": "late_setpoint.output",
        "late_output.input": "pi.output",
        "tank.inflow": "late_output.output",
    }
    expected = delayed.changed({f"connections.{key}": v for key, v in connections.items()}).run()
    np.testing.assert_allclose(levels, expected["tank.level"][1:], rtol=1e-9)


def test_a_controller_in_other_units_replaces_an_exported_one(scenario, exported, tmp_path):
    pid = 'controller = "pycontrol.PID"\nparameters = { kp = "0.4 (L/min)/cm", output_min = 0 }\n'
    file = tmp_path / "other.toml"
    file.write_text(f"ssp = '{exported}'\n[components.pi]\n{pid}", encoding="utf-8")
    table = {"controller": "pycontrol.PID", "parameters": {"kp": 0.4 / 600, "output_min": 0}}
    assert_same_rows(file, cosim.load(scenario).changed({"components.pi": table}))


class Sawtooth:
    unit = "cm"

    def sample(self, times):
        return times % 0.7


def test_signals_rates_links_and_changes_come_back(tmp_path):
    (tmp_path / "data.csv").write_text("time,flow\n0,1\n2,5\n9,2\n", encoding="utf-8")
    system = cosim.System(start=1, stop=4, step=0.1)
    system.add("constant", signal="constant", value="3 cm")
    system.add("ramp", signal="ramp", times=[1.5, 3], values=[1, -2], step=0.2)
    system.add("sine", signal="sine", amplitude=2, period=1.3, phase="30 deg", unit="cm")
    system.add("noise", signal="noise", deviation=1, seed=4)
    system.add("ta/ble", signal="table", file=tmp_path / "data.csv", column="flow")
    system.add("own", signal=Sawtooth)
    values = {"sense": "reverse", "weights": [1, 2], "copies": 2, "enabled": True}
    system.add("plant", model="Affine", file=SUPPORT / "Affine.mo", parameters=values)
    gains = {"kp": 2, "ti": 1, "setpoint": 1}
    system.add("pid", controller="pycontrol.PID", parameters=gains, step=0.05, compiled=True)
    system.connect(output="plant.y", input="pid.measurement")
    system = system.changed(
        {
            "connections.plant.u": {"from": "sine.output", "factor": 3, "offset": "1 cm"},
            "changes": [{"time": 2, "values": {"pid.ti": "0.05 min", "pid.setpoint": "50 cm"}}],
            "record.step": 0.2,
        }
    )
    with pytest.warns(UserWarning, match=".") as notes:
        cosim.export(system, tmp_path / "all.ssp")
    told = "\n".join(str(note.message) for note in notes)
    for part in ("noise is stored as samples", "only tankloop will apply", "pid (0.05 s)"):
        assert part in told
    assert_valid(tmp_path / "all.ssp")
    assert_same_rows(tmp_path / "all.ssp", system)
    with pytest.raises(cosim.SimulationError, match="has samples from 1 s to 4 s only"):
        cosim.load(tmp_path / "all.ssp").changed({"simulation.stop": 5}).run()


def test_a_variant_takes_its_own_requirements_along(scenario, tmp_path):
    only_second = {"metric": "max", "signal": "tank.level", "max": 1, "variants": ["second"]}
    system = cosim.load(scenario).changed(
        {"variants": {"first": {}, "second": {}}, "requirements.other": only_second}
    )
    with pytest.warns(UserWarning, match='only the first variant, "first"'):
        cosim.export(system, tmp_path / "first.ssp")
    cosim.export(system.variant("second"), tmp_path / "second.ssp")
    kept = [
        list(resolved(cosim.load(tmp_path / f"{n}.ssp")).tables.requirements)
        for n in system.variants
    ]
    assert kept == [["stays low"], ["stays low", "other"]]


def test_an_archive_runs_though_a_variant_was_expected_to_fail(scenario, tmp_path):
    hopeless = {"metric": "max", "signal": "tank.level", "max": -1, "expected_to_fail": ["first"]}
    system = cosim.load(scenario).changed({"variants": {"first": {}}, "requirements.low": hopeless})
    with pytest.warns(UserWarning, match='requirement "low" is expected to fail'):
        cosim.export(system, tmp_path / "first.ssp")
    assert not cosim.load(tmp_path / "first.ssp").run().passed


def test_a_controller_alone_has_the_scenarios_values_and_units(scenario, tmp_path):
    file = tmp_path / "new folder" / "pi.fmu"
    assert main(["export", str(scenario), "--component", "pi", "--fmi", "3", "-o", str(file)]) == 0
    assert fmpy.read_model_description(file).fmiVersion == "3.0"
    assert variables(file, "output")["output"].unit == "L/min"
    with running(file) as fmu:
        fmu.start({})
        assert fmu.get(["kp", "ti"]) == [0.4, 20]


def test_a_plant_alone_starts_as_the_scenario_says(scenario, tmp_path):
    cosim.export(cosim.load(scenario), tmp_path / "tank.fmu", component="tank")
    rows = fmpy.simulate_fmu(tmp_path / "tank.fmu", stop_time=1, apply_default_start_values=False)
    assert rows["level"][0] == pytest.approx(0.07)


def test_a_ready_fmu_says_which_values_it_does_not_carry(scenario, tmp_path):
    cosim.export(cosim.load(scenario), tmp_path / "tank.fmu", component="tank")
    system = cosim.System(stop=1, step=1)
    system.add("tank", fmu=tmp_path / "tank.fmu", parameters={"startLevel": 0.2})
    with pytest.warns(UserWarning, match=r"does not carry these values.*startLevel = 0\.2"):
        cosim.export(system, tmp_path / "copy.fmu", component="tank")
    with pytest.raises(cosim.InputError, match="one of the scenario's own files"):
        cosim.export(system, tmp_path / "tank.fmu", component="tank")
    with pytest.raises(cosim.InputError, match="cannot be converted"):
        cosim.export(system, tmp_path / "copy.fmu", component="tank", fmi=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "x.fmu"], "Name it with --component"),
        (["-o", "x.zip"], "must end in .ssp"),
        (["-o", "x.ssp", "--component", "pi"], "must end in .fmu"),
        (["-o", "x.fmu", "--component", "tnak"], 'Did you mean "tank"?'),
        (
            ["-o", "x.ssp", "--set", 'changes=[{time = 1, values = {"pi.start" = 1}}]'],
            "pi.start cannot change in mid-run",
        ),
    ],
)
def test_bad_requests_write_nothing(scenario, arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(scenario), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_fmpy_needs_no_linear_transformation_where_we_generate_one_end(scenario, exported):
    assert assert_valid(exported).find(".//{*}Connection/{*}LinearTransformation") is None
    level = simulate_ssp(str(exported), stop_time=60, step_size=0.5)["tank.level"][-1]
    # FMPy delays each connection by a step.
    assert level == pytest.approx(cosim.load(scenario).run()["tank.level"][-1], rel=0.01)


@pytest.mark.filterwarnings("ignore:SSP 1.0 cannot hold")
def test_arrays_are_whole_connectors_and_what_others_may_miss_is_said(tmp_path):
    fmu = make_fmu(tmp_path / "a.fmu", fmi=3)
    system = cosim.System(stop=1, step=1)
    system.add("a", fmu=fmu, parameters={"vector": [1, 2, 3], "matrix[2,3]": 10})
    system.add("b", fmu=fmu)
    link = {"from": "a.product[2]", "factor": 2}
    system = system.changed({"connections": {"b.vector[1]": "a.product[1]", "b.vector[3]": link}})
    with pytest.warns(UserWarning, match=".") as notes:
        cosim.export(system, tmp_path / "a.ssp")
    told = "\n".join(str(note.message) for note in notes)
    assert "a.product[2] -> b.vector[3] scales its value" in told
    assert "joins single elements" in told
    root = etree.fromstring(zipfile.ZipFile(tmp_path / "a.ssp").read("SystemStructure.ssd"))
    assert not any("[" in each.get("name") for each in root.iter("{*}Connector", "{*}Parameter"))
    assert root.find(".//{*}Parameter[@name='matrix']/*").get("value") == "1.0 2.0 3.0 4.0 5.0 10.0"
    assert cosim.load(tmp_path / "a.ssp").run()["b.product[1]"][-1] == 14 + 3 * 2 * 44
