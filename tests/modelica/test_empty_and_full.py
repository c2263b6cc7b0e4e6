"""Empty and full are ordinary conditions of every plant, and bad parameters are named."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_allclose
from plain_fmpy import simulate
from scipy.integrate import quad
from tank_physics import cone_area, horizontal_area, levels, root, sphere_area

from fmu_build import build_model

# Plant, its settings, its top, an inflow that floods it, and a time in which it fills or drains.
PLANTS = [
    ("ConicalTank", {}, 0.73, 3e-4, 400),
    ("SphericalTank", {"outletHeight": 0}, 1, 1e-3, 4000),
    ("StorageSphere", {"opening": 1}, 10, 0.5, 5000),
    ("ConeAndSphere", {}, 0.5, 4e-4, 1500),
    *[
        ("Separator", {"opening": 1, "shape": shape}, 2.8, 0.15, 1000)
        for shape in ["linear", "flatHeads", "hemisphericalHeads"]
    ],
]


def run(plant, **options):
    return simulate(build_model(f"TankLoop.Plants.{plant}"), **options)


@pytest.mark.parametrize("steps", [1, 400])
@pytest.mark.parametrize(("plant", "settings", "top", "flood", "span"), PLANTS)
def test_plant_floods_and_drains_dry_twice(plant, settings, top, flood, span, steps):
    feed = "sphereInflow" if plant == "ConeAndSphere" else "inflow"
    flood *= 4 if plant == "ConeAndSphere" else 1
    result = run(
        plant,
        stop=4 * span,
        step=span / steps,
        startLevel=0,
        outputs=["level", "outflow", "overflow"],
        **{feed: {0: flood, span: 0, 2 * span: flood, 3 * span: 0}},
        **settings,
    )
    full, dry = [steps, 3 * steps], [2 * steps, 4 * steps]
    assert_allclose(result["level"][full], top, rtol=0, atol=1e-5)
    assert_allclose((result["outflow"] + result["overflow"])[full], flood, rtol=1e-4)
    assert_allclose(result["level"][dry], 0, atol=1e-5)
    assert_allclose(result["outflow"][dry], 0, atol=1e-5 * flood)
    assert 0 <= result["level"].min() <= result["level"].max() <= top
    assert result["outflow"].min() >= 0
    assert result["overflow"].min() >= 0
    assert not result["overflow"][result["level"] < top - 1e-5].any() or plant == "ConeAndSphere"


@pytest.mark.parametrize("step", [1, 500])
@pytest.mark.parametrize(
    ("plant", "top", "flood", "rates"),
    [
        ("ConicalTank", 0.73, 3e-4, lambda h, q: (q - 1.5278e-4 * root(h)) / cone_area(h)),
        ("SphericalTank", 1, 1e-3, lambda h, q: (q - 3.13e-4 * root(h - 0.1)) / sphere_area(h, 1)),
    ],
)
def test_a_flood_leaves_no_hidden_volume_behind(plant, top, flood, rates, step):
    result = run(plant, stop=2500, step=step, inflow={0: flood, 1500: 1e-4})
    after = result["time"] >= 1500
    expected = levels(rates, top - 1e-8, result["time"][after], {1500: 1e-4})
    assert_allclose(result["level"][after], expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("plant", "settings", "top", "flood", "span"), PLANTS)
def test_a_negative_inflow_empties_a_plant_and_then_draws_nothing(
    plant, settings, top, flood, span
):
    def refilled(**start):
        return run(plant, stop=1.1 * span, step=span / 10, **start, **settings)["level"]

    drawn = refilled(startLevel=top / 2, inflow={0: -flood, span: flood})
    idle = refilled(startLevel=0, inflow={0: 0, span: flood})
    assert drawn[-2] == pytest.approx(0, abs=1e-5)
    assert drawn[-1] == pytest.approx(idle[-1], abs=1e-5)


def test_a_dry_separator_passes_only_what_flows_in():
    result = run(
        "Separator", stop=1000, step=50, inflow=0.01, opening=1, outputs=["level", "outflow"]
    )
    expected = np.maximum(1.3 - 0.0425 * result["time"] / 15.12, 0)
    assert_allclose(result["level"], expected, rtol=0, atol=1e-5)
    assert result["outflow"][-1] == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize("length", [0.01, 1, 5.4, 100])
@pytest.mark.parametrize("shape", ["flatHeads", "hemisphericalHeads"])
def test_horizontal_level_inverts_the_volume_for_any_length(shape, length):
    # Up to 2 mm below the top, because the last millionth of the capacity begins to spill.
    low, high = np.geomspace(1e-4, 0.3, 8), 2.8 - np.geomspace(0.3, 2e-3, 6)
    heights = np.concatenate([[0], low, np.linspace(0.4, 2.4, 11), high])
    volumes = [
        quad(horizontal_area, 0, h, (shape, 2.8, length), epsabs=0, epsrel=1e-12)[0]
        for h in heights
    ]
    result = run(
        "Separator",
        stop=len(heights) - 1,
        step=1,
        shape=shape,
        length=length,
        startLevel=0,
        inflow=dict(enumerate(np.diff(volumes))),
    )
    assert_allclose(result["level"], heights, rtol=0, atol=2.8e-9)


@pytest.mark.parametrize(
    ("plant", "name", "value", "complaint"),
    [
        ("ConicalTank", "startLevel", 5, "startLevel is 5 m"),
        ("ConicalTank", "startLevel", -0.25, "startLevel is -0.25 m"),
        ("ConicalTank", "radius", -2, "radius is -2 m"),
        ("ConicalTank", "height", 0, "height is 0 m"),
        ("ConicalTank", "outletCoefficient", -1, "Coefficient is -1 m"),
        ("ConicalTank", "steadyInflow", 3e-4, "steadyInflow is 0.0003 m3/s"),
        ("ConicalTank", "steadyInflow", -1, "steadyInflow is -1 m3/s"),
        ("SphericalTank", "diameter", -1, "diameter is -1 m"),
        ("StorageSphere", "valveLag", -3, "valveLag is -3 s"),
        ("StorageSphere", "rangeability", 0.5, "rangeability is 0.5"),
        ("Separator", "length", 0, "length is 0 m"),
        ("Separator", "startLevel", 3, "startLevel is 3 m"),
    ],
)
def test_a_bad_parameter_is_named_with_its_value(plant, name, value, complaint, capfd):
    with pytest.raises(FMICallException):
        run(plant, stop=1, step=1, **{name: value})
    assert complaint in capfd.readouterr().out


@pytest.mark.parametrize(("plant", "settings", "top", "flood", "span"), PLANTS)
def test_random_floods_and_droughts_do_not_depend_on_the_step(plant, settings, top, flood, span):
    random = np.random.default_rng(1)
    period = span / 5
    sizes = random.choice([0, -0.5, 1e-3, 0.1, 0.5, 3], 30) * random.uniform(0.5, 1.5, 30)
    inflow = {row * period: flood * size for row, size in enumerate(sizes)}
    coarse, fine = (
        run(plant, stop=30 * period, step=period / parts, inflow=inflow, **settings)["level"]
        for parts in (1, 20)
    )
    assert_allclose(coarse, fine[::20], rtol=0, atol=1e-5)
    assert fine.min() >= 0
