"""A controller on a first-order plant, with nothing of the master in between."""

import math

import numpy as np


def run_loop(controller, setpoints, dt=1.0, gain=2.0, lag=10.0, start=0.0):
    """The time, the measurement and the output of each sample."""
    level, rows = start, []
    for count, setpoint in enumerate(setpoints):
        output = controller.step(count * dt, dt, setpoint, level)
        rows.append((count * dt, level, output))
        level += (gain * output - level) * -math.expm1(-dt / lag)
    return np.array(rows).T


def feed(block, *inputs, dt=1.0):
    """What a controller or a block returns for the given input sequences."""
    rows = np.column_stack(np.broadcast_arrays(*inputs)).tolist()
    return np.array([block.step(count * dt, dt, *row) for count, row in enumerate(rows)])
