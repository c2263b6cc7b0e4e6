import json

import numpy as np
import pytest
from sampled_loop import feed, run_loop

from pycontrol import PID, Neural


def runs_of(teacher, gain=2.0):
    for seed in range(3):
        setpoints = np.repeat(np.random.default_rng(seed).uniform(1, 7, 4), 40)
        time, level, output = run_loop(teacher(), setpoints, gain=gain)
        yield time, setpoints, level, output


class Softened:
    """A PI whose proportional part levels off, which no linear law can imitate."""

    integral = 0.0

    def step(self, t, dt, setpoint, measurement):
        output = 2 * np.arctan(setpoint - measurement) + self.integral
        self.integral += 0.1 * (setpoint - measurement) * dt
        return output


@pytest.fixture(scope="module")
def network():
    return Neural.train(runs_of(Softened), neurons=3, seed=1)


def copy_of(network, folder):
    network.save(folder / "network.json")
    return Neural(folder / "network.json")


def test_it_follows_a_nonlinear_teacher_on_setpoints_it_has_not_seen(network, tmp_path):
    setpoints = np.repeat([3.3, 6, 2.1], 60)
    taught = run_loop(copy_of(network, tmp_path), setpoints)
    assert taught == pytest.approx(run_loop(Softened(), setpoints), abs=0.05)


@pytest.mark.parametrize(("sign", "limits"), [(1, (0, 4)), (-1, (-4, 0))])
def test_it_learns_a_teacher_that_saturates(sign, limits):
    def teacher():
        return PID(3 * sign, 8, 0, *limits)

    setpoints = np.repeat([6.5, 1.5], 60)
    network = Neural.train(runs_of(teacher, 2 * sign), *limits, neurons=1)
    assert run_loop(network, setpoints, gain=2 * sign) == pytest.approx(
        run_loop(teacher(), setpoints, gain=2 * sign), abs=1e-3
    )


def test_the_seed_decides_the_network_and_the_file_keeps_it_exactly(network, tmp_path):
    again = Neural.train(runs_of(Softened), neurons=3, seed=1)
    levels = np.linspace(0, 5, 9)
    assert list(feed(copy_of(network, tmp_path), 3, levels)) == list(feed(again, 3, levels))
    assert Neural.train(runs_of(Softened), neurons=3, seed=2).neurons != again.neurons


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "not a network"),
        ({"linear": [1, 2]}, "linear needs 4 weights"),
        ({"neurons": [[1, 2, 3, 4, float("nan")]]}, r"neurons\[0\]\[4\] must be a finite"),
    ],
)
def test_a_damaged_file_is_refused_by_name(network, tmp_path, changes, message):
    file = tmp_path / "network.json"
    network.save(file)
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    with pytest.raises(ValueError, match=f"network.json: .*{message}"):
        Neural(file)


def test_unusable_training_runs_are_refused():
    with pytest.raises(ValueError, match="no runs"):
        Neural.train([])
    with pytest.raises(ValueError, match=r"runs\[0\] must be \(time, setpoint"):
        Neural.train([([0, 1], [1, 1])])
    with pytest.raises(ValueError, match="beyond the limits"):
        Neural.train(runs_of(Softened), 0, 1e-3)
