"""The error of coupling FMUs: the warning, and the tolerance. The references are SciPy's."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim
from small_systems import system_of
from strict_fmus import make_fmu

import cosim
from cosim.cli import main

FILE = Path(__file__).parents[2] / "support" / "Coupled.mo"


def part(name, **parameters):
    return {"model": f"Coupled.{name}", "file": FILE, "parameters": parameters}


def tanks(area=0.5, step=0.25, **simulation):
    pulse = {"signal": "steps", "times": [0, 10, 11], "values": [0, 20, 0]}
    return system_of(
        {"a": part("Source"), "b": part("Sink", area=area), "in": pulse},
        {"a.h2": "b.h2", "b.q": "a.q", "a.inflow": "in.output"},
        **{"stop": 20, "step": step, "tolerance": 1e-9} | simulation,
    )


def tank_error(result):
    a = [[-0.1, 0.1], [10, -10]]
    model = a, [[0.02], [0]], [[0, 1]], [[0]]
    exact = lsim(model, result["in.output"], result.time, [1, 0.2], interp=False)[1]
    return abs(result["b.h2"] - exact).max()


def car(step=0.05, damping=1000, **simulation):
    bump = {"signal": "steps", "times": [0, 1], "values": [0, 0.1]}
    return system_of(
        {"body": part("Chassis"), "wheel": part("Wheel", damping=damping), "in": bump},
        {
            "body.force": "wheel.force",
            "wheel.z": "body.z",
            "wheel.v": "body.v",
            "wheel.road": "in.output",
        },
        **{"stop": 20, "step": step, "tolerance": 1e-9} | simulation,
    )


def car_error(result):
    force = np.array([-15000, -1000, 15000, 1000])
    a = [[0, 1, 0, 0], force / 400, [0, 0, 0, 1], ([0, 0, -150000, 0] - force) / 40]
    model = np.array(a), [[0], [0], [0], [150000 / 40]], [[1, 0, 0, 0]], [[0]]
    exact = lsim(model, result["in.output"], result.time, interp=False)[1]
    return abs(result["body.z"] - exact).max() / 0.1


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("area", [0.5, 0.63, 1.25, 4])
def test_a_step_that_is_too_long_for_the_feedback_is_named(area):
    warnings = " ".join(tanks(area).run().info["warnings"])
    assert "coupling error of b.h2 -> a.h2 is large" in warnings
    assert "coupling_tolerance" in warnings


def test_a_swing_that_the_coupling_makes_grow_is_named():
    result = car(step=0.002, damping=0, coupling="jacobi").run()
    assert abs(result["body.z"] - 0.1).max() > 0.25  # undamped, it would stay within 0.11
    assert "body.z -> wheel.z may be growing" in " ".join(result.info["warnings"])


def test_sound_runs_get_no_warning():
    shaking = {"components.in": {"signal": "sine", "amplitude": 0.01, "period": 1.076}}
    resonant = car(step=0.002, damping=300, stop=60).changed(shaking)
    for system in (tanks(step=0.005), tanks(area=50), car(step=0.005), resonant):
        assert system.run().info["warnings"] == []


def test_jumps_that_come_from_outside_are_no_coupling_error(lag):
    jumps = [{"time": time, "values": {"p.offset": time % 2}} for time in range(1, 9)]
    system = system_of(
        {"p": {"fmu": lag, "parameters": {"gain": -1}}, "plant": {"fmu": lag}},
        {"p.u": "plant.y", "plant.u": "p.direct"},
        stop=10,
        step=0.02,
    )
    assert system.changed({"changes": jumps}).run().info["warnings"] == []


@pytest.mark.parametrize(("system", "error"), [(tanks, tank_error), (car, car_error)])
def test_the_error_falls_with_the_tolerance_in_fewer_steps_than_a_fixed_step_takes(system, error):
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        result = system(coupling_tolerance=tolerance).run()
        assert error(result) < 5 * tolerance
        assert result.info["warnings"] == result.info["delays"] == []
    assert result.time.tolist() == system().run().time.tolist()
    steps = result.info["coupling_steps"][0]["steps"]
    fixed = system(step=1 / (2 * (steps // 20 + 1))).run()
    assert error(fixed) > error(result)


@pytest.mark.parametrize("rolls_back", [True, False])
@pytest.mark.parametrize(("output", "order"), [("y", 2), ("direct", 1)])
def test_other_tools_fmus_meet_the_tolerance_with_or_without_rollback(
    tmp_path, rolls_back, output, order
):
    fmu = make_fmu(tmp_path / "a.fmu", kinds=["cs"], flags={"canGetAndSetFMUstate": rolls_back})
    result = system_of(
        {"p": {"fmu": fmu, "parameters": {"gain": -4}}, "q": {"fmu": fmu, "parameters": {"x0": 1}}},
        {"p.u": "q.y", "q.u": f"p.{output}"},
        stop=4,
        step=1,
        coupling_tolerance=1e-3,
    )
    result = result.changed({"record.signals": ["q.y"]}).run()
    time = result.time
    exact = np.exp(-time) * np.cos(2 * time) if output == "y" else np.exp(-5 * time)
    assert abs(result["q.y"] - exact).max() < 3e-3
    assert result.info["coupling_steps"][0]["order"] == order
    assert rolls_back or result.info["coupling_steps"][0]["repeated"] == 0


def test_what_the_tolerance_cannot_cover_is_said(lag, tmp_path):
    def pair(fmu, **keys):
        parts = {"p": {"fmu": fmu, **keys}, "q": {"fmu": lag}}
        return system_of(parts, {"p.u": "q.y", "q.u": "p.y"}, coupling_tolerance=1e-3)

    assert "have different steps" in pair(lag, step=0.2).run().info["warnings"][0]
    fixed = make_fmu(tmp_path / "a.fmu", flags={"canHandleVariableCommunicationStepSize": False})
    with pytest.raises(cosim.InputError, match="p cannot vary its step"):
        pair(fixed).run()


def test_the_terminal_and_the_report_show_the_warning_and_the_step_check(lag, tmp_path, capfd):
    (tmp_path / "s.toml").write_text(
        f"""simulation = {{ stop = 10, step = 1 }}
        components.p = {{ fmu = '{lag}', parameters = {{ gain = -4 }} }}
        components.q = {{ fmu = '{lag}', parameters = {{ x0 = 1 }} }}
        connections = {{ "p.u" = "q.y", "q.u" = "p.direct" }}
        record.signals = ["q.y"]
        """
    )
    assert main(["run", str(tmp_path / "s.toml"), "--check-step", "--out", str(tmp_path)]) == 0
    for shown in ("".join(capfd.readouterr()), (tmp_path / "report.html").read_text("utf-8")):
        assert "the coupling error of q.y" in shown
        assert "with FMU steps of 0.25 s, q.y moves by" in shown
