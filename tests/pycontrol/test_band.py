import numpy as np
import pytest
from sampled_loop import feed
from scipy.signal import lfilter

from pycontrol import BAEB, BAEV, Band, LoadAveraging

AREA, FULL_FLOW, DT = 15.12, 0.0525, 6.0
COMMON = {"window": 600, "sample_time": DT, "output_min": 0, "output_max": 1, "bias": 0.5}


def load_step(controller, change, samples=2500):
    """The level's rise and the opening, after a step of the inflow to a vessel."""
    rise, rows = 0.0, []
    for count in range(samples):
        opening = controller.step(count * DT, DT, 0.0, rise)
        rows.append((rise, opening))
        rise += DT * (change - FULL_FLOW * (opening - 0.5)) / AREA
    return np.array(rows).T


def test_the_band_law_is_a_moving_average_in_feedback():
    error = np.random.default_rng(0).normal(size=50)
    expected = lfilter([-2], [1, *[-1 / 4] * 4], error)
    assert feed(Band(-2, 4, 1), error, 0) == pytest.approx(expected)


def test_the_band_law_does_not_wind_up():
    assert feed(Band(1, 4, 1, 0, 1), [*[5] * 100, -0.25], 0)[-1] == 0.75


def test_the_fallback_holds_a_surge_closer_and_switches_without_a_jump():
    plain, _ = load_step(Band(-0.48, **COMMON), 0.02)
    fallback = Band(-0.48, **COMMON, band=0.2, fallback_kp=-0.67, fallback_ti=100)
    rise, opening = load_step(fallback, 0.02)
    assert 0.2 < rise.max() < 0.75 * plain.max()
    assert rise[-1] == pytest.approx(0, abs=1e-3)
    # No move is larger than the fast PI's own at the largest error and the fastest rise.
    assert np.abs(np.diff(opening)).max() < 0.67 * (0.02 * DT / AREA + rise.max() * DT / 100)


def test_outside_the_band_the_fallback_is_a_pid():
    controller = Band(1, 4, 1, band=1, fallback_kp=2, fallback_ti=4, fallback_td=10)
    second_move = 2 * (1 + 3 / 4 + 10 * 1 / (1 + 1))
    assert feed(controller, 0, [-2, -3]) == pytest.approx([1, 1 + second_move])


def test_the_equivalent_pi_has_the_slope_and_the_intercept_of_the_laws_step_response():
    band = Band(-0.48, 600, 1)
    late = np.arange(5000, 6000)
    slope, intercept = np.polyfit(late, feed(band, np.ones(6000), 0)[late], 1)
    exact, pade = band.equivalent_pi(), band.equivalent_pi("pade")
    assert (exact.kp / exact.ti, exact.kp) == pytest.approx((slope, intercept), rel=5e-3)
    assert (pade.kp / pade.ti, pade.kp) == pytest.approx((slope, 1.5 * intercept), rel=5e-3)


def test_load_averaging_ramps_the_outflow_over_one_window_and_leaves_an_offset():
    rise, opening = load_step(LoadAveraging(-FULL_FLOW / AREA, **COMMON), 0.01, 200)
    assert (opening - 0.5) * FULL_FLOW == pytest.approx(0.01 * np.minimum(np.arange(200) / 100, 1))
    assert rise[-1] == pytest.approx(0.01 * (600 + DT) / (2 * AREA))


def test_a_trim_removes_that_offset():
    rise, _ = load_step(LoadAveraging(-FULL_FLOW / AREA, **COMMON, gain=-0.1), 0.01, 5000)
    assert rise[-1] == pytest.approx(0, abs=1e-3)


def gains_used(controller, errors):
    """With a window of one sample, each move is the gain times the error."""
    return np.diff(feed(controller, errors, 0), prepend=0) / errors


def test_baev_creeps_to_a_gain_of_one_outside_the_band_and_drops_back_inside():
    gains = gains_used(BAEV(-0.48, 1, 1, band=0.3), np.array([*[0.4] * 300, 0.2]))
    assert gains[:300] == pytest.approx(-1 + 0.52 * 0.99 ** np.arange(1, 301))
    assert gains[-1] == pytest.approx(-0.48)


def test_baev_as_printed_never_changes_its_gain():
    errors = np.array([0.4, -0.9, 0.1])
    assert gains_used(BAEV(-0.48, 1, 1, band=0.3, law="printed"), errors) == pytest.approx(-0.48)


@pytest.mark.parametrize(
    ("law", "gains"),
    [("printed", [-0.48, -0.303, -0.48, -0.606]), ("repaired", [-0.48, -0.48, -0.760, -0.96])],
)
def test_baeb_as_printed_drops_its_gain_at_the_edge_and_repaired_does_not(law, gains):
    errors = np.array([0.29, 0.300001, -0.4752, 0.6])
    assert gains_used(BAEB(-0.48, 1, 1, band=0.3, law=law), errors) == pytest.approx(gains, 1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Band(1, 10, 3), "whole number of sample times"),
        (lambda: Band(1, 1e9, 1), "choose a longer sample_time"),
        (lambda: Band(1, 10, 2).step(0, 1, 0, 0), "made for a sample_time of 2"),
        (lambda: Band(1, 10, 1, band=1), "both band and fallback_kp"),
        (lambda: Band(1, 10, 1, band=1, fallback_kp=-1), "sign of gain"),
        (lambda: Band(1, 10, 1, output_min=1), r"bias \(0.0\) is below output_min"),
        (lambda: LoadAveraging(-1, 10, 1, gain=1), "sign of process_gain"),
        (lambda: BAEV(1, 10, 1, band=1, retention=2), "between 0 and 1"),
        (lambda: BAEB(1, 10, 1, band=1, divisor=2), 'law = "printed"'),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
