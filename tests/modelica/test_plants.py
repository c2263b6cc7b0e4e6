"""Each plant's FMU, run by plain FMPy, against a closed form or SciPy."""

from functools import partial

import numpy as np
import pytest
from fmpy import read_model_description
from numpy.testing import assert_allclose
from plain_fmpy import simulate
from tank_physics import ALMOST, cone_area, horizontal_area, levels, root, sphere_area

from fmu_build import build_model

SHAPES = ["linear", "flatHeads", "hemisphericalHeads"]
assert_level = partial(assert_allclose, rtol=0, atol=1e-5)


def run(plant, **options):
    return simulate(build_model(f"TankLoop.Plants.{plant}"), **options)


@pytest.mark.parametrize(
    ("plant", "inputs", "outputs"),
    [
        ("ConicalTank", set(), set()),
        ("SphericalTank", set(), set()),
        ("StorageSphere", {"opening"}, set()),
        ("ConeAndSphere", {"sphereInflow"}, {"coneLevel"}),
        ("Separator", {"opening"}, set()),
    ],
)
def test_plant_has_its_ports_and_all_are_described(plant, inputs, outputs):
    variables = read_model_description(build_model(f"TankLoop.Plants.{plant}")).modelVariables

    def names(causality):
        return {variable.name for variable in variables if variable.causality == causality}

    assert names("input") == {"inflow", *inputs}
    assert names("output") == {"level", "outflow", "overflow", *outputs}
    assert "startLevel" in names("parameter")
    declared = [v for v in variables if v.derivative is None and v.causality != "independent"]
    assert [variable.name for variable in declared if not variable.description] == []


@pytest.mark.parametrize("step", [0.5, 200])
def test_cone_fills_from_empty_and_follows_steps(step):
    inflow = {0: 1.0e-4, 1000: 2e-5, 1400: 7e-5}
    result = run("ConicalTank", stop=2000, step=step, inflow=inflow)

    def rates(h, q):
        return (q - 1.5278e-4 * root(h)) / cone_area(h)

    assert result["level"][0] == 0
    assert_level(result["level"], levels(rates, ALMOST, result["time"], inflow))


@pytest.mark.parametrize("step", [0.25, 20])
def test_cone_drains_in_torricellis_time(step):
    radius, height, coefficient = 0.3, 0.9, 3e-4
    result = run(
        "ConicalTank",
        stop=200,
        step=step,
        startLevel=0.6,
        radius=radius,
        height=height,
        outletCoefficient=coefficient,
        outputs=["level", "outflow"],
    )
    left = 0.6**2.5 - 2.5 * coefficient * result["time"] / cone_area(1, radius, height)
    assert_level(result["level"], np.maximum(left, 0) ** 0.4)
    assert left[-1] < 0
    assert result["outflow"][-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("step", [2, 1000])
def test_sphere_starts_at_its_outlet_and_drains_back_to_it(step):
    inflow = {0: 2.5e-4, 4000: 1e-4, 7000: 0}
    result = run("SphericalTank", stop=10_000, step=step, inflow=inflow)

    def rates(h, q):
        return (q - 3.13e-4 * root(np.maximum(h - 0.1, 0))) / sphere_area(h, 1)

    assert_level(result["level"], levels(rates, 0.1, result["time"], inflow))
    assert_level(result["level"][[0, -1]], 0.1)


def test_sphere_loses_nothing_below_its_outlet():
    result = run("SphericalTank", stop=100, step=1, startLevel=0, inflow=1e-4)
    level = result["level"]
    assert_allclose(np.pi * level**2 * (0.5 - level / 3), 1e-4 * result["time"], atol=1e-10)


@pytest.mark.parametrize("step", [20, 10_000])
def test_storage_sphere_follows_its_inflow_and_its_valve(step):
    schedule = {0: (0.02, 0.4), 60_000: (0.02, 0.6), 80_000: (0.01, 0.2)}
    result = run(
        "StorageSphere",
        stop=100_000,
        step=step,
        inflow={time: inputs[0] for time, inputs in schedule.items()},
        opening={time: inputs[1] for time, inputs in schedule.items()},
    )

    def rates(h, q, opening):
        return (q - 0.0738 * 50 ** (opening - 1) * root(h)) / sphere_area(h, 10)

    assert_level(result["level"], levels(rates, ALMOST, result["time"], schedule))


def test_storage_sphere_passes_boobalans_flow_at_four_metres():
    result = run("StorageSphere", stop=0, step=1, startLevel=4, outputs=["outflow"])
    assert result["outflow"][0] == pytest.approx(0.014115, rel=1e-4)


def cone_and_sphere(h, inflow, sphere_inflow, outlet=2e-4):
    link = 7.828e-4 * root(h[0] - h[1])
    return [
        (inflow - link) / cone_area(h[0], 0.25, 0.5),
        (sphere_inflow + link - outlet * root(h[1])) / sphere_area(h[1], 0.5),
    ]


@pytest.mark.parametrize("step", [1, 500])
def test_cone_and_sphere_from_empty_through_all_its_time_scales(step):
    inflow = {0: 2e-5, 500: 1.11e-4, 4000: 4e-5}
    result = run(
        "ConeAndSphere", stop=6000, step=step, inflow=inflow, outputs=["coneLevel", "level"]
    )
    schedule = {time: (flow, 0) for time, flow in inflow.items()}
    expected = levels(cone_and_sphere, [1e-5, 1e-7], result["time"], schedule)
    assert_level(result["coneLevel"][1:], expected[0, 1:])
    assert_level(result["level"], expected[1])


@pytest.mark.parametrize("step", [0.5, 100])
def test_flow_from_the_sphere_back_into_the_cone_reverses(step):
    result = run(
        "ConeAndSphere",
        stop=400,
        step=step,
        startLevel=0.3,
        coneStartLevel=0.05,
        inflow=3e-5,
        sphereInflow=2e-5,
        outputs=["coneLevel", "level", "link.flowRate"],
    )
    expected = levels(cone_and_sphere, [0.05, 0.3], result["time"], {0: (3e-5, 2e-5)})
    assert_level([result["coneLevel"], result["level"]], expected)
    assert result["link.flowRate"][0] < 0 < result["link.flowRate"][-1]


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_separator_integrates_its_net_flow_in_each_shape(shape, step):
    opening = {0: 0.1, 800: 1.0, 1900: 0.5}
    result = run("Separator", stop=2500, step=step, shape=shape, inflow=0.026, opening=opening)

    def rates(h, opening):
        return (0.026 - 0.0525 * opening) / horizontal_area(h, shape)

    assert_level(result["level"], levels(rates, 1.3, result["time"], opening))


@pytest.mark.parametrize(
    ("shape", "band"), [("linear", 9.07), ("flatHeads", 8.98), ("hemisphericalHeads", 12.60)]
)
def test_separator_holds_the_known_volume_in_nuness_band(shape, band):
    def volume(level):
        result = run(
            "Separator", stop=0, step=1, shape=shape, startLevel=level, outputs=["tank.volume"]
        )
        return result["tank.volume"][0]

    assert volume(1.6) - volume(1.0) == pytest.approx(band, abs=0.005)


@pytest.mark.parametrize(
    ("plant", "inflow", "options", "level"),
    [
        ("ConicalTank", 264 / 3.6e6, {}, 0.2304),
        ("SphericalTank", 2e-4, {}, 0.1 + (2 / 3.13) ** 2),
        ("StorageSphere", 0.014115, {}, 4),
        (
            "StorageSphere",
            0.0738,
            {"opening": 0.5, "steadyOpening": 0.5, "characteristic": "linear"},
            4,
        ),
        ("ConeAndSphere", 6e-5, {}, 0.09),
    ],
)
def test_plant_can_start_in_steady_state(plant, inflow, options, level):
    result = run(plant, stop=5000, step=500, steadyInflow=inflow, inflow=inflow, **options)
    assert result["level"][0] == pytest.approx(level, rel=2e-4)
    assert np.ptp(result["level"]) < 1e-9
