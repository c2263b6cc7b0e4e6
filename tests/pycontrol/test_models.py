from itertools import pairwise

import control
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from pycontrol import FirstOrderDelay, IntegratorDelay, SecondOrderDelay, StateSpace

s = control.tf("s")

MODELS = [
    (FirstOrderDelay(-2.0, 7.0, 1.3), -2 / (7 * s + 1)),
    (SecondOrderDelay.from_lags(2.0, 9.0, 0.5, 0.7), 2 / ((9 * s + 1) * (0.5 * s + 1))),
    (SecondOrderDelay(2.0, 3.0, 1.0, 0.7), 2 / (3 * s + 1) ** 2),
    (SecondOrderDelay(2.0, 3.0, 0.2), 2 / (9 * s**2 + 1.2 * s + 1)),
    (IntegratorDelay(0.3, 2.1), 0.3 / s),
]


def from_control(system, delay=0.0):
    system = control.ss(system)
    return StateSpace(system.A, system.B, system.C, system.D, delay)


@pytest.mark.parametrize(("model", "reference"), MODELS)
def test_response_on_an_uneven_grid_matches_an_ode_solver(model, reference):
    generator = np.random.default_rng(1)
    time = 100 + np.cumsum(generator.uniform(0.1, 2, 25))
    held = generator.normal(size=25)
    system = control.ss(reference)
    state, levels = np.zeros(system.nstates), {}
    edges = np.union1d(time, time + model.delay)
    for start, stop in pairwise(edges):
        row = np.searchsorted(time + model.delay, start, "right") - 1
        push = system.B[:, 0] * (held[row] if row >= 0 else 0)
        state = solve_ivp(
            lambda _, x, push=push: system.A @ x + push,
            (start, stop),
            state,
            rtol=1e-10,
            atol=1e-12,
        ).y[:, -1]
        levels[stop] = system.C[0] @ state
    assert model.simulate(time, held)[1:] == pytest.approx([levels[t] for t in time[1:]], abs=1e-7)


@pytest.mark.parametrize(("model", "reference"), MODELS)
def test_frequency_response_and_hand_over_match_python_control(model, reference):
    frequency = np.array([0.01, 0.2, 0.9])
    expected = reference(1j * frequency) * np.exp(-1j * frequency * model.delay)
    assert model.frequency_response(frequency) == pytest.approx(expected)
    assert model.to_control()(1j * frequency) == pytest.approx(expected, rel=1e-6)


def test_half_rule_reduces_skogestads_fourth_order_example():
    model = from_control(1 / ((s + 1) * (0.2 * s + 1) * (0.04 * s + 1) * (0.008 * s + 1)))
    first, second = model.reduced(), model.reduced("second_order")
    assert (first.gain, first.time_constant, first.delay) == pytest.approx((1, 1.1, 0.148))
    assert (*second.lags, second.delay) == pytest.approx((1, 0.22, 0.028))


def test_half_rule_copes_with_repeated_lags():
    model = from_control(3 / (2 * s + 1) ** 4, delay=1).reduced()
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((3, 3, 6), rel=1e-3)


def test_an_integrator_with_a_lag_reduces_to_its_asymptote():
    model = from_control(-0.5 / (s * (4 * s + 1)), delay=1).reduced("integrating")
    assert (model.gain, model.delay) == pytest.approx((-0.5, 5), rel=1e-6)


def test_an_oscillating_model_reduces_to_its_own_damping():
    model = from_control(2 / (9 * s**2 + 1.2 * s + 1), delay=1).reduced("second_order")
    assert vars(model) == pytest.approx(vars(SecondOrderDelay(2, 3, 0.2, 1)), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FirstOrderDelay(0, 1), "gain must not be zero"),
        (lambda: FirstOrderDelay(1, -1), "time_constant must be a positive"),
        (lambda: IntegratorDelay(1, -1), "delay must be zero or"),
        (lambda: SecondOrderDelay(1, 1, 0.5).lags, "oscillates"),
        (lambda: StateSpace([[1, 2]], [1], [1]), "a must be a finite 1 by 1"),
        (lambda: from_control(1 / (s - 1)).reduced(), "unstable"),
        (lambda: from_control(1 / s).reduced(), 'kind "integrating"'),
        (lambda: from_control(1 / s).gain, "no steady gain"),
    ],
)
def test_impossible_models_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("inverse", [5, 20, 85])
def test_an_inverse_response_reduces_to_dead_time_by_skogestads_rule(inverse):
    a, b, c, _ = signal.tf2ss([-2 * inverse, 2], np.polymul([50, 1], [5, 1]))
    model = StateSpace(a, b, c).reduced()
    assert (model.gain, model.time_constant, model.delay) == pytest.approx((2, 52.5, inverse + 2.5))


@pytest.mark.parametrize("kind", ["first_order", "second_order"])
@pytest.mark.parametrize(
    ("above", "below"), [([3], [1, 0.6, 1]), ([-6, 3], [1, 1, 1]), ([9, 3], [50, 15, 1])]
)
def test_a_fitted_reduction_keeps_the_steady_gain(kind, above, below):
    assert StateSpace(*signal.tf2ss(above, below)[:3]).reduced(kind).gain == pytest.approx(3)
