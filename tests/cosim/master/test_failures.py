"""A run that goes wrong names the component and the time, and keeps its rows."""

import math
import os
import signal
import threading
from contextlib import contextmanager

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
@pytest.mark.parametrize("value", [2, True, np.float32(2), np.array([2.0]), (2.0,)])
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


def test_isolation_survives_a_crash(lag):
    error = failure_of(faulty_loop(lag, "crash"), isolate=True)
    assert str(error).startswith("plant crashed at t = 0.5 s: the process ended with")
    assert error.result["plant.y"].tolist() == pi_loop(lag).run()["plant.y"][:5].tolist()


def test_isolation_survives_a_hang(lag):
    error = failure_of(faulty_loop(lag, "hang", hang_limit=1), isolate=True)
    assert str(error).startswith("plant hung at t = 0.5 s: a call did not return within 1 s")
    assert len(error.result.time) == 5


def test_a_time_limit_stops_a_run(lag):
    error = failure_of(faulty_loop(lag, "hang"), time_limit="200 ms")
    assert "the time limit of 0.2 s is over" in str(error)
