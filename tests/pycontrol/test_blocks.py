import numpy as np
import pytest
from sampled_loop import feed
from scipy import stats

from pycontrol import DeadTime, Noise, Quantiser, Relay, Stiction


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (DeadTime(0.3, 0.1), [5, 5, 5, 5, 6]),
        (DeadTime(0.2, 0.1, initial_output=0), [0, 0, 5, 6, 7]),
        (DeadTime(0, 0.1), [5, 6, 7, 8, 9]),
    ],
)
def test_dead_time_shifts_its_input(block, expected):
    assert list(feed(block, [5, 6, 7, 8, 9], dt=0.1)) == expected


def test_noise_is_white_and_gaussian():
    noise = feed(Noise(0.5, seed=3), np.full(20_000, 2.0)) - 2
    assert stats.kstest(noise, stats.norm(0, 0.5).cdf).pvalue > 0.01
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.03


def test_a_seed_repeats_its_noise_and_neighbouring_seeds_are_unrelated():
    streams = [feed(Noise(1, seed), np.zeros(3000)) for seed in (0, 0, 1, 2, 3)]
    assert list(streams[0]) == list(streams[1])
    assert np.abs(np.corrcoef(streams[1:]) - np.eye(4)).max() < 0.07
    first_samples = [Noise(1, seed).step(0, 1, 0) for seed in range(1000)]
    assert stats.kstest(first_samples, "norm").pvalue > 0.01


def test_the_quantiser_rounds_to_the_nearest_level():
    assert list(feed(Quantiser(0.5), [-0.8, -0.2, 0.26, 1.1])) == [-1, 0, 0.5, 1]


def test_stiction_without_a_jump_is_backlash():
    demand, stem, expected = np.sin(np.arange(200) / 9), 0.0, []
    for value in demand:
        expected.append(stem := np.clip(stem, value - 0.2, value + 0.2))
    assert feed(Stiction(0.4), demand) == pytest.approx(expected)


def test_a_sticking_stem_waits_for_the_stickband_and_then_jumps():
    demand = [0, 2, 3.5, 5, 5, 6, 7.5, 4, 3.4, 2]
    assert feed(Stiction(4, jump=2), demand) == pytest.approx(
        [0, 0, 2.5, 4, 4, 4, 6.5, 6.5, 4.4, 3]
    )


@pytest.mark.parametrize(("action", "on", "off"), [("reverse", 5, 1), ("direct", 1, 5)])
def test_a_relay_switches_beyond_its_hysteresis(action, on, off):
    relay = Relay(1, 5, hysteresis=0.5, action=action)
    assert list(feed(relay, 2, [2, 2.4, 2.6, 1.6, 1.4])) == [on, on, off, off, on]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DeadTime(1, 0.3), "whole number of sample times"),
        (lambda: DeadTime(1, 0.5).step(0, 1, 0), "made for a sample_time of 0.5"),
        (lambda: Noise(1, seed=0.5), "seed must be a whole number"),
        (lambda: Quantiser(0), "resolution must be a positive"),
        (lambda: Stiction(-1), "stickband must be zero or"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
