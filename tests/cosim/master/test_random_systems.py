"""Random multi-rate systems, against a naive simulator written from the manual's timing rules."""

import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_systems import system_of

pytestmark = pytest.mark.usefixtures("either_loop")
TICK = 0.05


class Mixer:
    """Its output shows every call, its time, its step and both inputs."""

    inputs = ("a", "b")
    outputs = ("output",)

    def __init__(self, gain=1.0):
        self.gain, self.memory = gain, 0.0

    def step(self, t, dt, a, b):
        self.memory += dt * (a - self.memory)
        return self.gain * math.sin(t + self.memory - 0.5 * b)


def random_design(seed):
    """Steps and times are in ticks. Only ``y`` is connected, so there is no algebraic loop."""
    draw = random.Random(seed)
    step, start = draw.choice([1, 2, 3, 6]), draw.choice([0, -7, 20])
    plants = [f"plant{index}" for index in range(draw.randint(1, 3))]
    mixers = [f"mixer{index}" for index in range(draw.randint(1, 3))]
    own = {name: draw.choice([None, None, 1, 2, 3, 4]) for name in [*plants, *mixers, "clock"]}
    tick = math.gcd(step, *filter(None, own.values()))
    every = {name: own[name] or (step if name in mixers else tick) for name in own}
    outputs = ["clock.output", *(f"{name}.y" for name in plants)]
    wires = {}
    for name in mixers:
        wires[f"{name}.a"] = draw.choice(outputs)
        if draw.random() < 0.6:
            wires[f"{name}.b"] = draw.choice(outputs)
        outputs.append(f"{name}.output")
    wires |= {f"{name}.u": draw.choice(outputs) for name in plants if draw.random() < 0.8}
    settable = [f"{name}.{key}" for name in plants for key in ("gain", "u")]
    settable += [f"{name}.{key}" for name in mixers for key in ("gain", "b")]
    changes = {
        key: (draw.randint(1, 5) * every[key.partition(".")[0]], draw.uniform(-2, 2))
        for key in settable
        if key not in wires and draw.random() < 0.4
    }
    return {
        "start": start,
        "length": draw.randint(31, 90) + draw.choice([0, 0, 0.5]),
        "step": step,
        "tick": tick,
        "row": draw.choice([step, 5 * tick]),
        "own": own,
        "every": every,
        "plants": plants,
        "mixers": mixers,
        "wires": {key: (source, draw.choice([1, 1, -0.5])) for key, source in wires.items()},
        "changes": changes,
        "coupling": draw.choice(["gauss-seidel", "jacobi"]),
        "order": draw.sample(list(own), len(own)),
    }


def as_system(design, fmu):
    start, wires = design["start"], design["wires"]
    components = {"clock": {"signal": "sine", "amplitude": 1, "period": 2}}
    for index, name in enumerate(design["plants"]):
        components[name] = {"fmu": fmu, "parameters": {"x0": index + 1}}
    for name in design["mixers"]:
        held = {} if f"{name}.b" in wires else {"b": 0.25}
        components[name] = {"controller": Mixer, "parameters": held}
    for name, ticks in design["own"].items():
        components[name]["step"] = ticks and ticks * TICK
    system = system_of(
        {name: components[name] for name in design["order"]},
        {key: {"from": source, "factor": factor} for key, (source, factor) in wires.items()},
        start=start * TICK,
        stop=(start + design["length"]) * TICK,
        step=design["step"] * TICK,
        coupling=design["coupling"],
    )
    changes = [
        {"time": (start + tick) * TICK, "values": {key: value}}
        for key, (tick, value) in design["changes"].items()
    ]
    signals = ["*.output", *(f"{name}.{port}" for name in design["plants"] for port in "yu")]
    record = {"step": design["row"] * TICK, "signals": signals}
    return system.changed({"changes": changes, "record": record})


def naive_rows(design, delayed, order):
    """A wire between plants has the value from the end of the step, unless it is ``delayed``."""
    every, wires, plants = design["every"], design["wires"], design["plants"]
    mixers = {name: Mixer() for name in design["mixers"]}
    now = {f"{name}.y": index + 1.0 for index, name in enumerate(plants)}
    now |= {f"{name}.gain": 1.0 for name in every} | {f"{name}.u": 0.0 for name in plants}
    now |= {f"{name}.b": 0.25 for name in mixers}

    def value(port):
        return now[wires[port][0]] * wires[port][1] if port in wires else now[port]

    rows, left = [], {}
    for tick in [*range(0, math.ceil(design["length"]), design["tick"]), design["length"]]:
        time, is_last = (design["start"] + tick) * TICK, tick == design["length"]
        for name in order:
            if name in left and (is_last or tick % every[name] == 0):
                since, gain, held = left[name]
                port = f"{name}.u"
                fresh = port in wires and wires[port][0].endswith(".y") and port not in delayed
                goal = gain * (value(port) if fresh else held)
                decay = math.exp(-(tick - since) * TICK)
                now[f"{name}.y"] = goal + (now[f"{name}.y"] - goal) * decay
        now |= {key: new for key, (when, new) in design["changes"].items() if when == tick}
        if tick % every["clock"] == 0 or design["own"]["clock"] is None:
            now["clock.output"] = math.sin(math.pi * time)
        for name, mixer in mixers.items():
            if tick % every[name] == 0:
                mixer.gain, inputs = now[f"{name}.gain"], (value(f"{name}.a"), value(f"{name}.b"))
                now[f"{name}.output"] = mixer.step(time, every[name] * TICK, *inputs)
        for name in plants:
            if tick % every[name] == 0:
                left[name] = tick, now[f"{name}.gain"], value(f"{name}.u")
        if is_last or tick % design["row"] == 0:
            rows.append(now | {"time": time} | {f"{n}.u": value(f"{n}.u") for n in plants})
    return rows


def test_the_rows_follow_the_timing_rules_and_every_delay_is_stated(lag):
    for seed in range(60):
        design = random_design(seed)
        result = as_system(design, lag).run()
        delayed = {delay["input"] for delay in result.info["delays"]}
        rows = naive_rows(design, delayed, result.info["order"])
        for name in ["time", *result.columns]:
            expected = np.array([row[name] for row in rows])
            assert_allclose(result[name], expected, atol=1e-10, err_msg=f"seed {seed}: {name}")
