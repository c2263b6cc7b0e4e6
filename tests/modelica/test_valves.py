"""Characteristics and actuators. The separator's outflow shows its valve's position directly."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_allclose
from plain_fmpy import simulate

from fmu_build import build_model


def travel(**options):
    fmu = build_model("TankLoop.Plants.Separator")
    result = simulate(fmu, outputs=["outflow"], **options)
    return result["time"], result["outflow"] / 0.0525


def test_equal_percentage_valve_gives_boobalans_table_5():
    published = [2, 2.96, 4.37, 6.47, 9.56, 14.14, 20.91, 30.92, 45.73, 67.62, 100]
    result = simulate(
        build_model("TankLoop.Plants.StorageSphere"),
        stop=11,
        step=1,
        startLevel=4,
        opening={row: row / 10 for row in range(11)},
        outputs=["level", "outflow"],
    )
    coefficient = (result["outflow"] / np.sqrt(result["level"]))[1:]
    assert_allclose(100 * coefficient / coefficient[-1], published, rtol=0, atol=0.005)


def test_a_valve_without_lag_follows_at_once_and_stays_within_its_travel():
    _, position = travel(stop=3, step=1, opening={0: 0.3, 1: 1.7, 2: -0.4})
    assert_allclose(position, [0.3, 0.3, 1, 0], atol=1e-15)


@pytest.mark.parametrize("step", [0.25, 10])
def test_a_lagging_valve_starts_at_its_input(step):
    time, position = travel(stop=60, step=step, valveLag=7, opening={0: 0.3, 10: 0.8})
    assert_allclose(position, 0.8 - 0.5 * np.exp(-np.maximum(time - 10, 0) / 7), atol=1e-5)


@pytest.mark.parametrize("step", [0.25, 5])
def test_a_rate_limit_alone_gives_ramps(step):
    time, position = travel(stop=80, step=step, strokeTime=40, opening={0: 0.2, 10: 0.9, 45: 0.5})
    assert_allclose(position, np.interp(time, [10, 38, 45, 61], [0.2, 0.9, 0.9, 0.5]), atol=1e-5)


def test_lag_and_rate_limit_give_a_ramp_and_then_an_exponential():
    time, position = travel(stop=80, step=1, valveLag=5, strokeTime=20, opening={0: 0, 10: 5})
    ramp = np.maximum(time - 10, 0) / 20
    assert_allclose(position, np.where(time < 25, ramp, 1 - np.exp((25 - time) / 5) / 4), atol=1e-5)


def test_a_lag_can_grow_in_mid_run():
    time, position = travel(stop=40, step=1, valveLag={0: 1, 10: 9}, opening={0: 0.3, 10: 0.8})
    assert_allclose(position, 0.8 - 0.5 * np.exp(-np.maximum(time - 10, 0) / 9), atol=1e-5)


def test_a_lag_that_was_absent_cannot_appear_in_mid_run(capfd):
    with pytest.raises(FMICallException):
        travel(stop=20, step=1, valveLag={0: 0, 10: 9}, opening={0: 0.3, 5: 0.8})
    assert "Start with a small lag" in capfd.readouterr().out


def test_the_storage_spheres_feed_can_lag():
    result = simulate(
        build_model("TankLoop.Plants.StorageSphere"),
        stop=60,
        step=2,
        startLevel=4,
        inflowLag=10,
        inflow={0: 0.01, 10: 0.02},
        outputs=["feed.flowRate"],
    )
    expected = 0.02 - 0.01 * np.exp(-np.maximum(result["time"] - 10, 0) / 10)
    assert_allclose(result["feed.flowRate"], expected, rtol=1e-5)
