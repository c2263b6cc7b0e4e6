from dataclasses import astuple
from math import inf

import control
import pytest

from pycontrol import (
    FirstOrderDelay,
    IntegratorDelay,
    SecondOrderDelay,
    UltimateCycle,
    cohen_coon,
    honeywell,
    simc,
    ultimate_cycle,
    ziegler_nichols,
    ziegler_nichols_ultimate,
)

MODEL = FirstOrderDelay(gain=2, time_constant=10, delay=1)


@pytest.mark.parametrize(
    ("gains", "by_hand"),
    [
        (ziegler_nichols(MODEL, "P"), (5, inf, 0)),
        (ziegler_nichols(MODEL, "PI"), (4.5, 3.3333, 0)),
        (ziegler_nichols(MODEL, "PID"), (6, 2, 0.5)),
        (ziegler_nichols(IntegratorDelay(-0.2, 1), "PID"), (-6, 2, 0.5)),
        (cohen_coon(MODEL, "P"), (5.1667, inf, 0)),
        (cohen_coon(MODEL, "PI"), (4.5417, 2.7545, 0)),
        (cohen_coon(MODEL, "PID"), (6.7917, 2.3623, 0.35714)),
        (ziegler_nichols_ultimate(UltimateCycle(11, 24), "P"), (5.5, inf, 0)),
        (ziegler_nichols_ultimate(UltimateCycle(11, 24), "PI"), (5, 20, 0)),
        (ziegler_nichols_ultimate(UltimateCycle(17, 24), "PID"), (10, 12, 3)),
        (honeywell(SecondOrderDelay.from_lags(2, 8, 2, delay=1)), (1.1538, 10, 1.6)),
        (honeywell(FirstOrderDelay(2, 10)), (1.5, 10, 0)),
        (simc(MODEL), (2.5, 8, 0)),
        (simc(MODEL, closed_loop_time=4), (1, 10, 0)),
        (simc(IntegratorDelay(0.5, 2)), (0.5, 16, 0)),
    ],
)
def test_rules_give_the_gains_worked_out_by_hand(gains, by_hand):
    assert astuple(gains) == pytest.approx(by_hand, rel=1e-4)


@pytest.mark.parametrize("damping", [0.4, 1.5])
def test_simc_pid_leaves_a_first_order_closed_loop(damping):
    model = SecondOrderDelay(2, 3, damping)
    kp, ti, td = astuple(simc(model, closed_loop_time=5))
    s = control.tf("s")
    closed = control.feedback(kp * (1 + 1 / (ti * s) + td * s) * control.tf(model.to_control()))
    assert closed(0.3j) == pytest.approx(1 / (5 * 0.3j + 1))


@pytest.mark.parametrize(
    ("rule", "model", "reason"),
    [
        (ziegler_nichols, FirstOrderDelay(2, 10), "divides by the dead time.*Declare"),
        (cohen_coon, FirstOrderDelay(2, 10), "divides by the dead time.*Declare"),
        (simc, FirstOrderDelay(2, 10), "Give a closed-loop time"),
        (ultimate_cycle, SecondOrderDelay(2, 10, 1), "never reaches 180 degrees"),
        (cohen_coon, IntegratorDelay(2, 1), "no time constant: use Ziegler-Nichols or SIMC"),
        (ziegler_nichols, SecondOrderDelay(2, 10, 1, 1), "Fit or reduce"),
        (ziegler_nichols_ultimate, MODEL, r"pass ultimate_cycle\(model\)"),
    ],
)
def test_a_rule_that_cannot_apply_says_why(rule, model, reason):
    with pytest.raises(ValueError, match=reason):
        rule(model)
