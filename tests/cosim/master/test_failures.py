"""A run that goes wrong names the component and the time, and keeps its rows."""

import math
import os
import random
import signal
import subprocess
import sys
import threading
from collections import namedtuple
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_systems import PI, pi_loop, system_of
from strict_fmus import ALL_KINDS, make_fmu

import cosim
from cosim.master.session import compiled_loop


class Faulty:
    outputs = ("output",)

    def __init__(self, fault=None):
        self.fault = fault

    def step(self, t, dt):
        return t if t < 0.5 else self.fault()


class Interrupting(PI):
    def step(self, t, dt, setpoint, measurement):
        if t == 0.5:
            signal.raise_signal(signal.SIGINT)
        return super().step(t, dt, setpoint, measurement)


def failure_of(system, **how):
    with pytest.raises(cosim.SimulationError) as caught:
        system.run(**how)
    assert caught.value.result.partial
    assert caught.value.result.info["ending"] in str(caught.value)
    return caught.value


def faulty_loop(fmu, fault, time=0.45, **simulation):
    return pi_loop(fmu, plant={"parameters": {"fault": fault, "faultTime": time}}, **simulation)


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: math.nan, '"output" is NaN'),
        (lambda: np.float64("inf"), '"output" is infinite'),
        (lambda: None, "step returned None, but must return a number"),
        (lambda: "1.5", "step returned '1.5', but must return a number"),
        (lambda: (1.0, 2.0), "but must return a number"),
        (lambda: 1 / 0, "ZeroDivisionError: division by zero\nTraceback"),
        (lambda: exit(0), "SystemExit"),
    ],
)
def test_a_faulty_controller_stops_the_run(fault, cause):
    error = failure_of(system_of({"mine": {"controller": Faulty(fault)}}))
    assert str(error).startswith("mine failed at t = 0.5 s: ")
    assert cause in str(error)
    assert "cosim" + os.sep + "master" + os.sep + "session" not in str(error)
    assert (error.component, error.time) == ("mine", 0.5)
    assert error.result["mine.output"].tolist() == [0, 0.1, 0.2, 0.3, 0.4]


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("value", [2, True, np.float32(2), np.array([[2.0]]), (np.array([2.0]),)])
def test_any_kind_of_number_is_accepted(value):
    result = system_of({"mine": {"controller": Faulty(lambda: value)}}).run()
    assert result["mine.output"][5:].tolist() == [float(np.squeeze(value))] * 6


@pytest.mark.usefixtures("either_loop")
def test_a_signal_that_turns_nan_stops_the_run_at_that_time():
    class Hole:
        def sample(self, times):
            return np.where(times > 0.45, np.nan, 1.0)

    error = failure_of(system_of({"hole": {"signal": Hole}}))
    assert str(error) == 'hole failed at t = 0.5 s: "output" is NaN.'
    assert len(error.result.time) == 5


def test_a_signal_that_raises_keeps_the_rows_before_its_time():
    class Short:
        def sample(self, times):
            return np.arange(500.0)[np.round(10 * times).astype(int)]

    error = failure_of(system_of({"short": {"signal": Short}}, stop=100))
    assert str(error).startswith("short failed at t = 50 s: IndexError")
    assert error.result["short.output"].tolist() == list(range(500))


def test_named_outputs_in_another_order_are_refused():
    class Pair:
        outputs = ("a", "b")

        def step(self, t, dt):
            return namedtuple("Outputs", "b a")(b=1.0, a=2.0)

    assert "the same order" in str(failure_of(system_of({"pair": {"controller": Pair}})))


def test_a_failed_step_check_keeps_the_rows_of_the_run_itself(lag):
    class OnlyTenths:
        def sample(self, times):
            return np.where(np.isclose(times, times.round(1)), 1.0, np.nan)

    system = system_of({"plant": {"fmu": lag}, "s": {"signal": OnlyTenths}})
    with pytest.raises(cosim.SimulationError, match="with the finer step of the check") as caught:
        system.run(check_step=True)
    assert len(caught.value.result.time) == 11


def test_a_step_check_leaves_a_fixed_step_alone(lag, tmp_path):
    flags = {"canHandleVariableCommunicationStepSize": False}
    components = {
        "free": {"fmu": lag},
        "fixed": {"fmu": make_fmu(tmp_path / "a.fmu", kinds=["cs"], flags=flags)},
        "ramp": {"signal": "ramp", "times": [0, 1], "values": [0, 1]},
    }
    system = system_of(components, {"free.u": "ramp.output", "fixed.u": "ramp.output"})
    moves = system.run(check_step=True).info["step_check"]["signals"]
    assert moves["fixed.y"]["largest"] == 0
    assert moves["free.y"]["largest"] > 0.01


@pytest.mark.skipif(compiled_loop() is None, reason="the compiled loop was not built")
@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("fault", ["none", "nan", "error", "discard", "warning", "stop"])
def test_both_loops_give_identical_rows_and_errors(tmp_path, monkeypatch, fmi, fault):
    fmu = make_fmu(tmp_path / "a.fmu", fmi=fmi, units={"u": "L/min", "y": "degF"})
    system = faulty_loop(fmu, fault, 20.45, stop=30).changed(
        {"record.signals": ["plant.y", "pi.output"], "components.pi.step": 0.3, "pi.kp": 1e-6}
    )
    outcomes = []
    for loop in ("compiled", "python"):
        monkeypatch.setenv("TANKLOOP_LOOP", loop)
        if fault in ("nan", "error", "discard"):
            error = failure_of(system)
            assert (error.component, error.time) == ("plant", 20.5)
            result = error.result
        else:
            result = system.run()
        assert len(result.time) >= 205
        outcomes.append((result.info, result.time.tolist(), [*map(list, result.columns.values())]))
    assert outcomes[0] == outcomes[1]


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("kind", [kind for kind in ALL_KINDS if kind != "fmi1-cs"])
def test_an_fmu_that_asks_to_stop_ends_the_run_cleanly(tmp_path, kind):
    fmu = make_fmu(tmp_path / "a.fmu", **ALL_KINDS[kind])
    parameters = {"u": 1, "fault": "stop", "faultTime": 0.45}
    result = system_of({"plant": {"fmu": fmu, "parameters": parameters}}).run()
    assert not result.partial
    assert 0.45 <= result.time[-1] <= 0.5
    assert result.info["ending"] == f"plant ended the run at t = {result.time[-1]:.12g} s."
    assert_allclose(result["plant.y"], -np.expm1(-result.time), atol=1e-4)


@pytest.mark.usefixtures("either_loop")
def test_ctrl_c_keeps_the_rows(lag):
    with pytest.raises(KeyboardInterrupt) as caught:
        pi_loop(lag, controller={"controller": Interrupting}).run()
    result = caught.value.result
    assert result.partial
    assert result["plant.y"].tolist() == pi_loop(lag).run()["plant.y"][:5].tolist()
    assert result.info["ending"] == "interrupted at t = 0.5 s."


@pytest.mark.usefixtures("either_loop")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_is_not_lost_in_an_fmus_log_callback(lag, monkeypatch):
    def interrupt_once(*_):
        monkeypatch.setattr("cosim.fmi.messages._deliver", lambda *_: None)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("cosim.fmi.messages._deliver", interrupt_once)
    with pytest.raises(KeyboardInterrupt) as caught:
        faulty_loop(lag, "warning", stop=100).run()
    assert 5 < len(caught.value.result.time) < 1000


@contextmanager
def another_thread():
    """With a second thread, a fork is unsafe, and isolation starts a new interpreter."""
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_an_isolated_run_gives_the_same_result(lag):
    class Local(PI):
        pass

    system = pi_loop(lag, controller={"controller": Local})
    with another_thread():
        isolated = system.run(isolate=True)
    direct = system.run()
    assert isolated.info == direct.info
    for name in direct.columns:
        assert isolated[name].tolist() == direct[name].tolist()


@pytest.mark.parametrize("surroundings", [nullcontext, another_thread])
def test_isolation_changes_no_draw_from_the_global_generators(surroundings):
    class Dice:
        outputs = ("output",)

        def step(self, t, dt):
            return random.random() + np.random.random()

    def two_runs(isolate):
        random.seed(1)
        np.random.seed(2)
        system = system_of({"dice": {"controller": Dice}})
        return [system.run(isolate=each)["dice.output"].tolist() for each in (isolate, False)]

    with surroundings():
        assert two_runs(True) == two_runs(False)


SCRIPT = """
import threading, cosim

class Mine:
    outputs = ("output",)

    def step(self, t, dt):
        return 2 * t

threading.Thread(target=threading.Event().wait, daemon=True).start()
system = cosim.System(stop=3, step=1)
system.add("mine", controller=Mine, compiled=True)
print(system.run(isolate=True)["mine.output"].tolist())
"""


def test_a_scripts_own_compiled_controller_runs_in_a_new_interpreter(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert printed.strip() == "[0.0, 2.0, 4.0, 6.0]"


def test_isolation_survives_a_crash(lag):
    error = failure_of(faulty_loop(lag, "crash"), isolate=True)
    assert str(error).startswith("plant crashed at t = 0.5 s: the process ended with")
    assert error.result["plant.y"].tolist() == pi_loop(lag).run()["plant.y"][:5].tolist()


def test_what_a_controller_prints_outlives_a_crash(lag, capfd, monkeypatch):
    class Talking(PI):
        def step(self, t, dt, setpoint, measurement):
            print("at", t)
            return 0.0

    system = faulty_loop(lag, "crash", controller={"controller": Talking})
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with another_thread():
        failure_of(system, isolate=True)
    assert capfd.readouterr().out.splitlines()[-1] == "at 0.4"


def test_isolation_survives_a_hang(lag):
    error = failure_of(faulty_loop(lag, "hang", hang_limit=1), isolate=True)
    assert str(error).startswith("plant hung at t = 0.5 s: a call did not return within 1 s")
    assert len(error.result.time) == 5


def test_a_time_limit_stops_a_run(lag):
    error = failure_of(faulty_loop(lag, "hang"), time_limit="200 ms")
    assert "the time limit of 0.2 s is over" in str(error)
