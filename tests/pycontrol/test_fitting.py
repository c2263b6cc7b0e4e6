import numpy as np
import pytest
from scipy import signal

from pycontrol import FirstOrderDelay, IntegratorDelay, SecondOrderDelay, fit_model

TIME = np.arange(0, 400, 0.5)
STEP = np.where(TIME >= 20, 5.0, 3.0)
WANDERING = 3 + np.repeat(np.random.default_rng(3).normal(size=20), 40)

CASES = {
    "first_order": (FirstOrderDelay(-1.5, 30, 8), ([-1.5], [30, 1])),
    "second_order": (SecondOrderDelay(2, 12, 0.5, 8), ([2], [144, 12, 1])),
    "integrating": (IntegratorDelay(0.02, 8), ([0.02], [1, 0])),
}


def response(transfer, held, noise=0.0, delay=8):
    """By SciPy, about a level of 10 at an input of 3."""
    delayed = np.concatenate([np.zeros(2 * delay), held - 3])[: len(held)]
    output = signal.lsim(transfer, delayed, TIME, interp=False)[1]
    return 10 + output + np.random.default_rng(0).normal(0, noise, len(TIME))


@pytest.mark.parametrize("kind", CASES)
def test_least_squares_recovers_the_model_from_a_step(kind):
    model, transfer = CASES[kind]
    fit = fit_model(TIME, STEP, response(transfer, STEP), kind=kind)
    assert vars(fit.model) == pytest.approx(vars(model), rel=1e-4)
    assert (fit.input_offset, fit.output_offset, fit.explained) == pytest.approx((3, 10, 1), 1e-4)


@pytest.mark.parametrize("kind", CASES)
def test_least_squares_takes_a_noisy_record_that_starts_in_mid_swing(kind):
    model, transfer = CASES[kind]
    output = response(transfer, WANDERING, noise=0.01)
    fit = fit_model(TIME[105:], WANDERING[105:], output[105:], kind=kind)
    assert vars(fit.model) == pytest.approx(vars(model), rel=0.03)
    assert fit.rms_error == pytest.approx(0.01, rel=0.15)
    assert fit.predict(TIME, STEP, response(transfer, STEP)) == pytest.approx(
        response(transfer, STEP), abs=0.1
    )


def test_a_long_uneven_record_with_a_step_at_its_start_is_fitted_on_every_row():
    time = np.concatenate([[0], np.sort(np.random.default_rng(0).uniform(0, 200, 20_000))])
    output = 4 * -np.expm1(-np.maximum(time - 3.21, 0) / 17)
    fit = fit_model(time, np.full_like(time, 2), output, initial_input=0)
    assert vars(fit.model) == pytest.approx(vars(FirstOrderDelay(2, 17, 3.21)), rel=1e-5)


@pytest.mark.parametrize("method", ["least_squares", "two_point"])
def test_no_dead_time_is_invented(method):
    output = response(([2], [30, 1]), STEP, delay=0)
    assert fit_model(TIME, STEP, output, method=method).model.delay == 0


@pytest.mark.parametrize("method", ["two_point", "tangent"])
@pytest.mark.parametrize("kind", ["first_order", "integrating"])
def test_ruler_methods_read_a_step_response(kind, method):
    model, transfer = CASES[kind]
    fit = fit_model(TIME, STEP, response(transfer, STEP), kind=kind, method=method)
    assert vars(fit.model) == pytest.approx(vars(model), rel=0.01)


def test_the_tangent_to_two_equal_lags_has_its_textbook_intercepts():
    model = fit_model(TIME, STEP, response(([1], [400, 40, 1]), STEP), method="tangent").model
    assert (model.delay, model.time_constant) == pytest.approx(
        (8 + 20 * (3 - np.e), 20 * np.e), 1e-3
    )


@pytest.mark.parametrize(("method", "lags"), [("two_point", (20, 20)), ("tangent", (30, 8))])
def test_ruler_methods_find_two_lags(method, lags):
    output = response(([2], np.polymul([lags[0], 1], [lags[1], 1])), STEP)
    model = fit_model(TIME, STEP, output, kind="second_order", method=method).model
    assert (*model.lags, model.delay) == pytest.approx((*lags, 8), rel=0.02)


@pytest.mark.parametrize(("method", "tolerance"), [("two_point", 0.1), ("tangent", 0.25)])
def test_ruler_methods_bear_noise(method, tolerance):
    model, transfer = CASES["first_order"]
    fit = fit_model(TIME, STEP, response(transfer, STEP, noise=0.03), method=method)
    assert vars(fit.model) == pytest.approx(vars(model), rel=tolerance)


@pytest.mark.parametrize(
    ("time", "held", "output", "method", "message"),
    [
        (TIME, WANDERING, TIME, "two_point", "needs a single step"),
        (TIME, STEP, np.maximum(TIME, 20), "tangent", "has not settled"),
        (TIME, 0 * STEP, TIME, "least_squares", "initial_input"),
        (TIME, STEP, 0 * TIME, "least_squares", "output never changes"),
        (TIME[::-1], STEP, TIME, "least_squares", r"backwards at time\[1\]"),
        (TIME, STEP, np.where(TIME == 2, np.nan, TIME), "least_squares", r"output\[4\] is nan"),
        (TIME, STEP[1:], TIME, "least_squares", "one length"),
        (TIME, STEP, TIME, "ruler", "method must be one of"),
    ],
)
def test_unusable_records_are_refused_with_the_reason(time, held, output, method, message):
    with pytest.raises(ValueError, match=message):
        fit_model(time, held, output, method=method)
