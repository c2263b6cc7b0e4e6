"""Compare a controller of your own with a PI, in one report, with no scenario file."""

import cosim
import pycontrol


class OnOff:
    """Runs the pump flat out until the level is above the band, and stops it until it is below."""

    inputs = {"setpoint": "cm", "measurement": "cm"}
    outputs = {"output": "L/h"}

    def __init__(self, band=2.0):
        self.band, self.running = band, True

    def step(self, t, dt, setpoint, measurement):
        if abs(setpoint - measurement) > self.band / 2:
            self.running = measurement < setpoint
        return 400.0 if self.running else 0.0


def run(name, controller):
    system = cosim.System(stop="5 min", step="0.2 s")
    system.add("tank", model="TankLoop.Plants.ConicalTank", parameters={"startLevel": "10 cm"})
    system.add("pump", controller=controller, parameters={"setpoint": "25 cm"})
    system.connect(output="tank.level", input="pump.measurement")
    system.connect(output="pump.output", input="tank.inflow")
    result = system.run()
    result.name = name
    return result


pi = pycontrol.PID(kp=2e-3, ti=30, output_min=0, output_max=400 / 3.6e6)  # in SI
results = [run("on-off", OnOff()), run("PI", pi)]
for result in results:
    print(f"{result.name}: IAE {result.metrics['iae']:.3g} {result.metrics['iae'].unit}")
cosim.write_report(results, "on_off.html")
