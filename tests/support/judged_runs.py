"""A real loop whose response is known in closed form, to judge and to report on."""

import math
from pathlib import Path

import cosim

LAG_FILE = Path(__file__).with_name("Lag.mo")


class Feedforward:
    """Passes the set-point on, so that the level answers each step as a pure lag."""

    inputs = ("setpoint", "measurement")
    outputs = ("output",)

    def __init__(self, gain=1.0, output_min=0.0, output_max=0.4, fail_at=math.inf):
        self.gain, self.fail_at = gain, fail_at
        self.output_min, self.output_max = output_min, output_max

    def step(self, t, dt, setpoint, measurement):
        if t >= self.fail_at:
            raise RuntimeError("a fuse blew")
        return min(max(self.gain * setpoint, self.output_min), self.output_max)


def lag_loop(**tables):
    """The set-point is 40 cm from 0 s and 20 cm from 200 s. Keywords are scenario tables."""
    system = cosim.System(stop=400, step=0.1, tolerance=1e-9)
    system.add("tank", model="Lag", file=LAG_FILE)
    system.add("reference", signal="steps", unit="cm", times=[0, 200], values=[40, 20])
    system.add("pi", controller=Feedforward, parameters={"output_min": 0, "output_max": 0.4})
    system.connect(output="reference.output", input="pi.setpoint")
    system.connect(output="tank.level", input="pi.measurement")
    system.connect(output="pi.output", input="tank.inflow")
    return system.changed(tables)
