"""Whole loops on the Modelica plants, against simulations that share no code with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from small_systems import system_of

import cosim

CONE = """
[simulation]
stop = "10 min"
step = "0.5 s"

[components.tank]
model = "TankLoop.Plants.ConicalTank"
parameters = { startLevel = "5 cm" }

[components.pi]
controller = "pycontrol.PID"
parameters = { kp = "20 (L/h)/cm", ti = "40 s", output_min = 0, output_max = "400 L/h" }
step = "2 s"

[components.reference]
signal = "steps"
unit = "cm"
times = [0, "4 min"]
values = [20, 35]

[connections]
"pi.setpoint" = "reference.output"
"pi.measurement" = "tank.level"
"tank.inflow" = "pi.output"
"""
SPLIT = """
package Split
  model Cone
    input Real inflow(unit = "m3/s", start = 0);
    input Real downstream(unit = "m", start = 0.04);
    output Real outflow(unit = "m3/s");
    Real level(start = 0.05, fixed = true);
  equation
    outflow = 7.828e-4*TankLoop.Functions.signedRoot(level - downstream);
    3.141592653589793*(level/2)^2*der(level) = inflow - outflow;
  end Cone;

  model Sphere
    input Real inflow(unit = "m3/s", start = 0);
    output Real level(unit = "m", start = 0.04, fixed = true);
  equation
    3.141592653589793*level*(0.5 - level)*der(level) = inflow - 2e-4*sqrt(level);
  end Sphere;
end Split;
"""


def cone_by_scipy():
    """In the paper's units: the level in cm and the flow in L/h."""

    def slope(t, level, inflow):
        return (inflow - 55.0008 * np.sqrt(level)) / 3.6 / (np.pi * (19.25 / 73 * level) ** 2)

    level, integral, rows = 5.0, 0.0, []
    for time in range(0, 601, 2):
        error = (20 if time < 240 else 35) - level
        demand = 20 * error + integral
        inflow = min(max(demand, 0), 400)
        if (demand - inflow) * error <= 0:
            integral += 20 / 40 * error * 2
        times = np.arange(5) / 2
        path = solve_ivp(slope, (0, 2), [level], t_eval=times, args=(inflow,), rtol=1e-10, atol=0)
        rows += [(value, inflow) for value in path.y[0, :4]]
        level = path.y[0, 4]
    return np.array(rows[:1201]).T


@pytest.mark.parametrize("compiled", [False, True])
def test_the_cone_under_pi_agrees_row_by_row_with_a_sampled_data_simulation(tmp_path, compiled):
    (tmp_path / "cone.toml").write_text(CONE)
    result = cosim.load(tmp_path / "cone.toml").changed({"components.pi.compiled": compiled}).run()
    level, inflow = cone_by_scipy()
    assert inflow.max() == 400
    assert_allclose(result["tank.level"], level / 100, rtol=0, atol=1e-6)
    assert_allclose(result["pi.output"] * 3.6e6, inflow, rtol=0, atol=2e-3)


def test_a_leak_drains_the_cone_to_its_new_steady_level():
    tank = {"model": "TankLoop.Plants.ConicalTank", "parameters": {"inflow": "264 L/h"}}
    leak = {"time": "30 min", "values": {"tank.outletCoefficient": "110 (L/h)/cm^0.5"}}
    result = system_of({"tank": tank}, stop="1 h", step=60).changed({"changes": [leak]}).run()
    assert result["tank.level"][[30, 60]] == pytest.approx([0.2304, 0.0576], abs=1e-5)


def test_a_vessel_that_shrinks_below_its_contents_says_so():
    tank = {"model": "TankLoop.Plants.ConicalTank", "parameters": {"startLevel": 0.73, "inflow": 1}}
    system = system_of({"tank": tank}, stop=10, step=1)
    assert system.run().info["warnings"] == []
    shrunk = system.changed({"changes": [{"time": 5, "values": {"tank.radius": 0.1}}]})
    (warning,) = shrunk.run().info["warnings"]
    assert "holds more than its capacity" in warning


@pytest.mark.parametrize("coupling", ["gauss-seidel", "jacobi"])
def test_a_cone_and_a_sphere_as_two_fmus_converge_to_the_joint_model(tmp_path, coupling):
    (tmp_path / "Split.mo").write_text(SPLIT)
    starts = {"inflow": 1e-4, "coneStartLevel": 0.05, "startLevel": 0.04}
    joint = {"both": {"model": "TankLoop.Plants.ConeAndSphere", "parameters": starts}}
    expected = system_of(joint, stop=200, step=4, tolerance=1e-9).run()["both.level"]
    parts = {
        "cone": {"model": "Split.Cone", "parameters": {"inflow": 1e-4}},
        "sphere": {"model": "Split.Sphere"},
    }
    parts = {name: keys | {"file": tmp_path / "Split.mo"} for name, keys in parts.items()}
    wires = {"cone.downstream": "sphere.level", "sphere.inflow": "cone.outflow"}
    errors = []
    for step in (1, 0.1, 0.01):
        system = system_of(parts, wires, stop=200, step=step, coupling=coupling, tolerance=1e-9)
        errors.append(
            abs(system.changed({"record.step": 4}).run()["sphere.level"] - expected).max()
        )
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert errors[2] < 1e-5
