"""Each refused controller marks the line at fault with `# here`."""

import inspect
import random
import time

import numpy as np
import pytest
from ordinary_controllers import Loop
from scipy import special

from fmu_build.errors import ModelError
from fmu_build.tracing import build_controller

calls = 0
SHARED = [0.0]


class CountsInAGlobal(Loop):
    def step(self, t, dt, setpoint, measurement):
        global calls
        calls += 1  # here
        return calls


class CountsInItsClass(Loop):
    count = 0

    def step(self, t, dt, setpoint, measurement):
        type(self).count += 1  # here
        return self.count


class KeepsAListInItsClass(Loop):
    last = [0.0]

    def step(self, t, dt, setpoint, measurement):
        self.last[0] += measurement  # here
        return self.last[0]


class KeepsADefaultArgument(Loop):
    def step(self, t, dt, setpoint, measurement, seen=[]):  # noqa: B006
        seen.append(measurement)  # here
        return seen[0]


class SharesAGlobal(Loop):
    def __init__(self):
        self.total = SHARED

    def step(self, t, dt, setpoint, measurement):
        self.total[0] += measurement  # here
        return SHARED[0]


class RarelyRandom(Loop):
    def step(self, t, dt, setpoint, measurement):
        if measurement == 1234.5:
            return random.random()  # here
        return 0.0


class HasAGenerator(Loop):
    def __init__(self, seed=1):
        self.generator = np.random.default_rng(seed)

    def step(self, t, dt, setpoint, measurement):
        return self.generator.normal()  # here


class ReadsTheClock(Loop):
    def step(self, t, dt, setpoint, measurement):
        try:
            return time.monotonic()  # here
        except Exception:
            return 0.0


class Prints(Loop):
    def step(self, t, dt, setpoint, measurement):
        print(measurement)  # here
        return 0.0


class Unwraps(Loop):
    def step(self, t, dt, setpoint, measurement):
        while measurement > 360:  # here
            measurement -= 360
        return measurement


class CountsToTheSignal(Loop):
    def step(self, t, dt, setpoint, measurement):
        return sum(range(int(measurement)))  # here


class Logs(Loop):
    def __init__(self):
        self.log = []

    def step(self, t, dt, setpoint, measurement):
        self.log.append(measurement)  # here
        return measurement


class CallsSciPy(Loop):
    def step(self, t, dt, setpoint, measurement):
        return special.j0(measurement)  # here


class SinglePrecision(Loop):
    def step(self, t, dt, setpoint, measurement):
        return np.array([measurement], dtype=np.float32)[0]  # here


class WritesThroughOut(Loop):
    def __init__(self):
        self.x = np.zeros(1)

    def step(self, t, dt, setpoint, measurement):
        np.add(self.x, 1.0, out=self.x)  # here
        return self.x[0]


class ReturnsNothing(Loop):
    def step(self, t, dt, setpoint, measurement):  # here
        self.output = measurement


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (CountsInAGlobal, "calls lives outside the controller"),
        (CountsInItsClass, "does not own"),
        (KeepsAListInItsClass, "does not own"),
        (KeepsADefaultArgument, "does not own"),
        (SharesAGlobal, "self.total is changed here, and is also reached"),
        (RarelyRandom, "Random.random() cannot be traced"),
        (HasAGenerator, "normal() cannot be traced"),
        (ReadsTheClock, "time.monotonic() cannot be traced"),
        (Prints, "print() cannot be traced"),
        (Unwraps, "how often this loop runs depends on the signals"),
        (CountsToTheSignal, "a variable is used as a length"),
        (Logs, "self.log keeps growing"),
        (CallsSciPy, "j0() cannot be traced"),
        (SinglePrecision, "not float32"),
        (WritesThroughOut, "`out` cannot be traced"),
        (ReturnsNothing, "step must return a number for each of output, but returns None"),
    ],
)
def test_refusal_names_the_file_the_line_and_the_cause(kind, cause):
    lines, first = inspect.getsourcelines(kind)
    line = first + next(at for at, text in enumerate(lines) if text.endswith("# here\n"))
    with pytest.raises(ModelError) as refusal:
        build_controller(kind, step=1.0)
    assert f"{__file__}, line {line}: " in str(refusal.value)
    assert cause in str(refusal.value)
    assert (calls, SHARED, CountsInItsClass.count) == (0, [0.0], 0)


class TwoFaced(Loop):
    """A library's == runs this class's own code, where the tracer does not follow it."""

    class Counter:
        count = 0

        def __eq__(self, other):
            type(self).count += 1
            return type(self).count % 2 == 0

    def step(self, t, dt, setpoint, measurement):
        return [self.Counter()] == [0]


def test_an_fmu_that_differs_from_python_fails_its_own_check():
    with pytest.raises(ModelError, match=r"failed its check.*output is \d.0 in Python and \d.0 in"):
        build_controller(TwoFaced, step=1.0)


def test_integers_that_a_double_cannot_hold_are_not_exported():
    class LargeGenerator(Loop):
        def __init__(self):
            self.state = 12345

        def step(self, t, dt, setpoint, measurement):
            self.state = (1103515245 * self.state + 12345) % 2**31
            return self.state

    with pytest.raises(ModelError, match=r"test_refusals.py, line \d+: an integer has passed 2"):
        build_controller(LargeGenerator, step=1.0)


def test_a_class_without_source_is_refused():
    names = {"Loop": Loop, "__name__": "typed"}
    exec("class Typed(Loop):\n def step(self, t, dt, a, b): return a", names)
    with pytest.raises(ModelError, match=r"the source of Typed\.step is not available"):
        build_controller(names["Typed"], step=1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step must be a positive number"),
        ({"step": 1, "port_units": {"level": "m"}}, 'has no port "level"'),
        ({"step": 1, "platforms": ["amiga"]}, "amiga"),
    ],
)
def test_bad_options_are_named(options, message):
    from pycontrol import Relay

    with pytest.raises(ModelError, match=message):
        build_controller(Relay, **options)
