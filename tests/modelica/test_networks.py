"""Users' own networks, from the same parts as the plants."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain_fmpy import simulate
from tank_physics import levels, root

from fmu_build import build_model

assert_level = partial(assert_allclose, rtol=0, atol=1e-5)


def run(network, **options):
    fmu = build_model(f"Networks.{network}", file=Path(__file__).with_name("Networks.mo"))
    return simulate(fmu, **options)


@pytest.mark.parametrize("step", [1, 100])
def test_an_upper_tank_spills_into_a_lower_one(step):
    inflow = {0: 1.2e-3, 600: 3e-4}
    result = run(
        "Cascade", stop=1200, step=step, inflow=inflow, outputs=["upper.level", "lower.level"]
    )

    def rates(h, q):
        between = 1e-3 * root(h[0])
        spill = max(q - between, 0) if h[0] >= 0.5 else 0
        return [(q - between - spill) / 0.1, (between + 0.6 * spill - 1e-3 * root(h[1])) / 0.2]

    # An explicit method, because LSODA stalls where the spill begins.
    expected = levels(rates, [0, 0], result["time"], inflow, method="RK45")
    assert result["upper.level"].max() == 0.5
    assert_level([result["upper.level"], result["lower.level"]], expected)


@pytest.mark.parametrize("hole_height", [2, 0])
def test_mass_is_conserved_through_flood_and_drought(hole_height):
    result = run(
        "Cascade",
        stop=3000,
        step=10,
        holeHeight=hole_height,
        inflow={0: 4e-3, 1000: 0},
        outputs=["upper.level", "lower.level", "lower.overflow", "lost"],
    )
    held = 0.1 * result["upper.level"] + 0.2 * result["lower.level"]
    assert result["lower.overflow"].max() > 0
    assert held[-1] < 1e-6
    assert_allclose(held + result["lost"], 4e-3 * np.minimum(result["time"], 1000), atol=2e-6)


def test_an_empty_tank_over_a_downpipe_passes_only_what_flows_in():
    result = run(
        "Cascade",
        stop=100,
        step=10,
        holeHeight=0,
        inflow=5e-4,
        outputs=["upper.level", "hole.flowRate"],
    )
    assert not result["upper.level"].any()
    assert_allclose(result["hole.flowRate"][1:], 5e-4, rtol=1e-4)


@pytest.mark.parametrize("step", [0.5, 50])
@pytest.mark.parametrize(("giver", "taker"), [("left", "right"), ("right", "left")])
def test_a_tank_drains_only_to_the_hole_in_either_direction(giver, taker, step):
    starts = {f"{giver}Start": 1, f"{taker}Start": 0}
    result = run(
        "Pair",
        stop=300,
        step=step,
        holeHeight=0.64,
        outputs=["left.level", "right.level"],
        **starts,
    )
    expected = 0.64 + np.maximum(0.6 - 0.005 * result["time"], 0) ** 2
    assert_level(result[f"{giver}.level"], expected)
    assert_level(result[f"{taker}.level"], 1 - expected)


@pytest.mark.parametrize("step", [0.5, 25])
def test_tanks_level_out_once_the_hole_is_covered(step):
    result = run("Pair", stop=500, step=step, holeHeight=0.36, outputs=["left.level"])
    time = result["time"]
    covered = 200 * (0.8 - np.sqrt(0.28))
    free = 0.36 + (0.8 - 0.005 * time) ** 2
    drowned = 0.5 + np.maximum(np.sqrt(0.28) - 0.01 * (time - covered), 0) ** 2 / 2
    assert_level(result["left.level"], np.where(time < covered, free, drowned))


@pytest.mark.parametrize("lag", [0, 8])
def test_sensor_starts_true_and_then_lags(lag):
    result = run("Pair", stop=100, step=2, holeHeight=0.64, sensorLag=lag, outputs=["sensor.level"])
    time = result["time"]
    # The level is the parabola 1 - 0.006 t + 0.000025 t^2.
    behind = -lag * (-0.006 + 5e-5 * time) + lag**2 * 5e-5
    transient = behind[0] * np.exp(-time / lag) if lag else 0
    assert_level(result["sensor.level"], 1 - 0.006 * time + 2.5e-5 * time**2 + behind - transient)


@pytest.mark.parametrize("step", [1, 50])
@pytest.mark.parametrize(("start", "supply"), [(0, 2), (3, 1), (2, 0)])
def test_valves_in_series_act_as_one_and_can_shut(start, supply, step):
    result = run(
        "Series",
        stop=300,
        step=step,
        startLevel=start,
        supplyHead=supply,
        opening={0: 0, 50: 1, 100: 0, 150: 1},
        outputs=["tank.level"],
    )
    time = result["time"]
    open_for = np.clip(time - 50, 0, 50) + np.maximum(time - 150, 0)
    together = (0.03**-2 + 0.04**-2) ** -0.5
    gap = np.maximum(np.sqrt(2) - together * open_for / 2, 0) ** 2
    assert_level(result["tank.level"], supply + np.sign(start - supply) * gap)


@pytest.mark.parametrize("step", [0.5, 7, 50, 175])
def test_a_tank_runs_dry_through_valves_in_series(step):
    """The head between them then has no effect, which Newton's method must get past."""
    together = (0.03**-2 + 0.04**-2) ** -0.5
    for start in np.linspace(0.2, 3, 15):
        options = {"startLevel": start, "supplyHead": 0, "opening": {0: 1}}
        result = run("Series", stop=350, step=step, outputs=["tank.level"], **options)
        root = np.maximum(np.sqrt(start) - together * result["time"] / 2, 0)
        assert_level(result["tank.level"], root**2)


def test_a_new_shape_needs_only_its_geometry():
    result = run("FilledTrough", stop=150, step=5, outputs=["trough.level", "trough.overflow"])
    assert_level(result["trough.level"], np.minimum(np.sqrt(0.01 * result["time"]), 1))
    assert result["trough.overflow"][-1] == pytest.approx(0.01)
