"""Small controllers and systems whose behaviour can be worked out by hand."""

import cosim


class Gain:
    inputs = ("input",)
    outputs = ("output",)

    def __init__(self, gain=1.0, offset=0.0):
        self.gain, self.offset = gain, offset

    def step(self, t, dt, input):
        return self.gain * input + self.offset


class PI:
    inputs = ("setpoint", "measurement")
    outputs = ("output",)

    def __init__(self, kp=2.0, ti=3.0):
        self.kp, self.ki, self.integral = kp, kp / ti, 0.0

    def step(self, t, dt, setpoint, measurement):
        error = setpoint - measurement
        self.integral += self.ki * error * dt
        return self.kp * error + self.integral


class Stopwatch:
    outputs = ("t", "dt", "calls")

    def __init__(self):
        self.calls = 0

    def step(self, t, dt):
        self.calls += 1
        return t, dt, self.calls


def system_of(components, connections=None, *, stop=1.0, step=0.1, **simulation):
    system = cosim.System(stop=stop, step=step, **simulation)
    for name, keys in components.items():
        system.add(name, **keys)
    return system.changed({"connections": connections}) if connections else system


def pi_loop(fmu, plant=None, controller=None, **simulation):
    """PI control of the strict FMU's lag, to a set-point of 1."""
    return system_of(
        {
            "plant": {"fmu": fmu, **(plant or {})},
            "pi": {"controller": PI, "parameters": {"setpoint": 1.0}, **(controller or {})},
        },
        {"pi.measurement": "plant.y", "plant.u": "pi.output"},
        **simulation,
    )
