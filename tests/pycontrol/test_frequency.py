import math

import control
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pycontrol import (
    PID,
    FirstOrderDelay,
    Gains,
    IntegratorDelay,
    SecondOrderDelay,
    StateSpace,
    margins,
    ultimate_cycle,
)

s = control.tf("s")


def test_three_equal_lags_swing_at_a_gain_of_eight():
    system = control.ss(1 / (s + 1) ** 3)
    cycle = ultimate_cycle(StateSpace(system.A, system.B, system.C))
    assert (cycle.gain, cycle.period) == pytest.approx((8, math.tau / math.sqrt(3)))


def test_an_integrator_swings_at_four_dead_times():
    cycle = ultimate_cycle(IntegratorDelay(-0.5, 3))
    assert (cycle.gain, cycle.period) == pytest.approx((-math.pi / 3, 12))


@pytest.mark.parametrize("delay", [0.0, 0.4, 2.0, 2.7])
def test_the_sampled_ultimate_gain_neither_grows_nor_damps_a_simulated_swing(delay):
    model = FirstOrderDelay(2, 10, delay)
    gain = ultimate_cycle(model, sample_time=1).gain
    pulse = np.diff(model.simulate(np.arange(400), np.ones(400)), prepend=0)

    def late_swing(kp):
        moves = [1.0]
        for count in range(1, 400):
            moves.append(-kp * pulse[count:0:-1] @ moves)
        return np.abs(moves[-30:]).max() / np.abs(moves[30:60]).max()

    assert late_swing(0.999 * gain) < 1 < late_swing(1.001 * gain)


def test_margins_match_python_control():
    model = SecondOrderDelay.from_lags(2, 10, 3, delay=1)
    loop = 1.5 * (1 + 1 / (8 * s) + 2 * s / (1 + 0.2 * s)) * control.tf(model.to_control(8))
    gain, phase, distance, phase_crossover, gain_crossover, _ = control.stability_margins(loop)
    found = margins(model, Gains(1.5, 8, 2))
    assert (found.gain_margin, found.phase_margin) == pytest.approx((gain, phase), rel=1e-5)
    assert found.phase_crossover == pytest.approx(phase_crossover, rel=1e-5)
    assert found.gain_crossover == pytest.approx(gain_crossover, rel=1e-5)
    assert found.peak_sensitivity == pytest.approx(1 / distance, rel=1e-3)


def test_a_loop_with_no_phase_crossover_has_an_infinite_gain_margin():
    found = margins(FirstOrderDelay(1, 5), Gains(3, 5))
    assert (found.stable, found.gain_margin, found.phase_crossover) == (True, math.inf, None)
    assert found.phase_margin == pytest.approx(90)


@settings(max_examples=25)
@given(
    pole=st.sampled_from([-0.2, 0.0, 0.1]),
    kp=st.floats(0.02, 3) | st.floats(-3, -0.02),
    ti=st.floats(1, 50),
    td=st.floats(0, 2),
    samples=st.integers(0, 3),
)
def test_stability_agrees_with_the_poles_of_the_sampled_loop(pole, kp, ti, td, samples):
    dt, z = 0.5, control.tf([1, 0], [1], 0.5)
    plant = control.c2d(1 / (s - pole), dt) / z**samples
    law = kp * (1 + dt / ti / (z - 1) + td * (z - 1) / ((td / 10 + dt) * z - td / 10))
    radius = np.abs(control.feedback(law * plant).poles()).max()
    assume(abs(radius - 1) > 1e-4)
    model = StateSpace([pole], [1], [1], delay=samples * dt)
    assert margins(model, PID(kp, ti, td), sample_time=dt).stable == (radius < 1)


@pytest.mark.parametrize(("kp", "stable"), [(0.5, True), (1.6, False), (1e4, False), (-0.1, False)])
def test_stability_with_dead_time_ends_at_the_ultimate_gain(kp, stable):
    assert margins(IntegratorDelay(1, 1), Gains(kp)).stable is stable
