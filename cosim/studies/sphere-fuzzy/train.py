"""Train the study's network on runs of its scheduled PI, and write network.json."""

from pathlib import Path

import cosim
import pycontrol

HERE = Path(__file__).parent
SETPOINTS_IN_CM = 11, 12.5, 14, 17, 21, 25, 30, 40, 50, 60, 72, 84  # none of the study's own


def trained_network() -> pycontrol.Neural:
    teacher = cosim.load(HERE / "sphere-fuzzy.toml").variant("scheduled-pi")
    runs = []
    # One set-point to a run, so that the teacher's output is a function of the network's inputs.
    for setpoint in SETPOINTS_IN_CM:
        run = teacher.changed({"reference.times": [0], "reference.values": [setpoint]}).run()
        runs.append((run.time, setpoint / 100, run["tank.level"], run["controller.output"]))
    return pycontrol.Neural.train(runs, output_min=0.0, output_max=310e-6, neurons=10, seed=0)


if __name__ == "__main__":
    trained_network().save(HERE / "network.json")
