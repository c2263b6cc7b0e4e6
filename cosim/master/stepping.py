"""Stepping a run by hand."""

from __future__ import annotations

import contextlib
import weakref
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.errors import ComponentError, InputError, SimulationError, at, suggestion
from cosim.components.fmu import FmuComponent
from cosim.master.driving import Outcome, empty_recording
from cosim.master.instructions import Marker
from cosim.master.planning import duration, plan_of
from cosim.master.recording import readable_names
from cosim.master.running import make_result
from cosim.master.session import Session
from cosim.master.settings import checked_port
from cosim.master.shortcuts import Shortcut, open_shortcut
from cosim.master.snapshots import Snapshot, Timeline
from cosim.master.wiring import Port, find_port
from cosim.scenario.resolved import ResolvedScenario

if TYPE_CHECKING:
    from collections.abc import Callable

    from cosim.results.result import Result

_ROWS = int(Marker.ROWS)


class LiveRun:
    """A run that waits at each time until it is told to go on. ``System.start`` makes one."""

    def __init__(self, scenario: ResolvedScenario) -> None:
        self._plan = plan_of(scenario, by_hand=True)
        self._slots = {str(port): slot for port, slot in self._plan.slots.items()}
        self._timelines: list[Timeline] = []
        self._release = weakref.finalize(self, _close_all, self._timelines)
        self._begin()

    @property
    def time(self) -> float:
        """The present time, in seconds."""
        return self._values[0]

    @property
    def finished(self) -> bool:
        """Whether the run has reached its stop time, was ended by an FMU, failed or was closed."""
        return self._session.finished

    def __getitem__(self, signal: str) -> float:
        """The present value of a port, or of any number in an FMU, in its own unit."""
        try:
            return self._values[self._slots[signal]]
        except KeyError:
            pass
        return self._read(signal)

    def set(self, name: str, value: Any) -> None:
        """Change an unconnected input or a tunable parameter, from the next step on.

        Args:
            name: Such as "pi.setpoint".
            value: In its own unit, or as text such as "30 cm". It may be a NumPy scalar, or an
                array of one element.
        """
        session, shortcut = self._session, self._inputs.get(name)
        if shortcut and session.tick < session.clear_until:
            slot, types, low, high, line = shortcut
            number = value.item() if type(value) is np.ndarray and value.size == 1 else value
            if type(number) in types and low <= (number := float(number)) <= high:
                self._values[slot] = number
                if line is not None:
                    line[self._marker[_ROWS] - 1] = number
                return
        self._refuse_if_finished()
        value = self._plain(name, value)
        session.change(port := checked_port(name, value, self._plan), value)
        self._inputs[name] = open_shortcut(session, port, value)

    def step(self, time: float | str | None = None) -> None:
        """Advance by the simulation's step, or by a given time, but not past the stop time.

        Args:
            time: In seconds, or as "10 s". It must be a whole number of steps.
        """
        session = self._session
        last = session.tick + (self._plan.step_period if time is None else self._ticks_in(time))
        if last > session.clear_until:
            self._refuse_if_finished()
            self._attempt(partial(session.advance, min(last, self._plan.clock.last)))
            return
        try:
            session.loop(session.tick + 1, last, session.base)
            session.tick = last
        except BaseException as error:
            self._attempt(partial(session.take_over, error))

    def snapshot(self) -> Snapshot:
        """Save the FMUs, the controllers and the rows as they are now, for ``restore``."""
        self._refuse_if_finished()
        try:
            return self._timeline.take()
        except ComponentError as error:
            raise InputError(f"{self._session.present_component()}: {error}") from error

    def restore(self, state: Snapshot) -> None:
        """Go back, or forward, to a snapshot. That works many times, and after the end too.

        Args:
            state: What ``snapshot`` of this run returned.
        """
        self._refuse_if_closed()
        if not isinstance(state, Snapshot) or state._timeline not in self._timelines:
            raise InputError("restore takes what snapshot() of this same run returned.")
        self._switch_to(state._timeline)
        self._attempt(partial(self._session.guarded, partial(self._timeline.restore, state)))

    def reset(self) -> None:
        """Start again, with new FMUs and controllers and no rows. Snapshots stay valid."""
        self._refuse_if_closed()
        self._begin()

    def result(self) -> Result:
        """The rows so far. They count as partial until the run has reached its end."""
        session = self._session
        rows = session.rows[:, : session.marker[Marker.ROWS]].copy()
        ending = self._outcome.ending or session.ending
        if not self._complete and ending is None:
            ending = f"stepped by hand as far as t = {self.time:.12g} s."
        outcome = Outcome(None, ending, judgement=self._outcome.judgement)
        outcome.warnings, outcome.info = session.findings()
        return make_result(self._plan, rows, outcome, partial=not self._complete)

    def close(self) -> None:
        """End the run and free its FMUs. Its result can still be taken."""
        self._release()

    def __enter__(self) -> LiveRun:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _begin(self) -> None:
        self._timelines.append(Timeline(Session(self._plan, *empty_recording(self._plan))))
        self._switch_to(self._timelines[-1])
        self._attempt(self._session.begin)

    def _switch_to(self, timeline: Timeline) -> None:
        if getattr(self, "_timeline", None) is not timeline:
            self._timeline, self._session = timeline, timeline.session
            self._values: Any = self._session.actors.values.data
            self._marker = self._session.marker.data
            self._inputs: dict[str, Shortcut | None] = {}
        self._complete, self._outcome = False, Outcome()
        self._last_values: dict[Port, float] = {}
        for other in [each for each in self._timelines if each is not timeline]:
            if not other.snapshots:
                self._timelines.remove(other)
                other.session.close()

    def _ticks_in(self, time: float | str) -> int:
        clock = self._plan.clock
        if not (ticks := clock.ticks_in(duration(time, "step"))):
            raise InputError(f"step: {time!r} is no whole multiple of {float(clock.tick):g} s.")
        return ticks

    def _plain(self, name: str, value: Any) -> Any:
        """NumPy's numbers as Python's. An array of one element is a number, if no list is due."""
        if not hasattr(value, "tolist"):
            return value
        port = find_port(name, self._plan.components)
        component = self._plan.components[port.component]
        takes_list = isinstance(component.parameters.get(port.name), list | tuple | np.ndarray) or (
            isinstance(component, FmuComponent) and f"{port.name}[1]" in component.fmu.variables
        )
        return (
            np.asarray(value).item() if np.size(value) == 1 and not takes_list else value.tolist()
        )

    def _read(self, signal: str) -> float:
        port = find_port(signal, self._plan.components)
        known, session = readable_names(self._plan.components[port.component]), self._session
        if port.name not in known:
            hint = suggestion(port.name, known)
            raise InputError(f'{port.component} has no number "{port.name}". {hint}')
        if port in self._last_values:
            return self._last_values[port]
        with at(signal):
            if port.component not in session.actors.instances:
                raise InputError("the run is over, and its FMUs are freed. Record the variable.")
            stepped = not self._plan.components[port.component].sampled
            if (
                stepped
                and not session.finished
                and session.tick % self._plan.periods[port.component]
            ):
                raise InputError("the FMU is in the middle of a step. Record the variable.")
            try:
                return session.actors.instances[port.component].get([port.name])[0]
            except ComponentError as error:
                raise InputError(str(error)) from error

    def _refuse_if_finished(self) -> None:
        if self.finished:
            way_out = "Use reset(), or start another" if self._release.alive else "Start another"
            raise InputError(f"the run is over, at t = {self.time:.12g} s. {way_out}.")

    def _refuse_if_closed(self) -> None:
        if not self._release.alive:
            raise InputError("the run is closed. Start another.")

    def _attempt(self, work: Callable[[], None]) -> None:
        session = self._session
        try:
            work()
            if session.finished and not self._timeline.snapshots:
                session.conclude()
        except (SimulationError, KeyboardInterrupt) as error:
            self._end()
            self._outcome.ending = str(error).partition("\n")[0] or "interrupted."
            error.result = self.result()  # type: ignore[union-attr]
            raise
        if session.finished:
            self._outcome.judgement = session.judge_every_step()
            self._complete = True
            self._keep_last_values()
            self._end()

    def _keep_last_values(self) -> None:
        """Outputs with no slot, while there are FMUs to ask. A stop may leave some mid-step."""
        for name, instance in (
            () if self._session.ending else self._session.actors.instances.items()
        ):
            outputs = (Port(name, output) for output in self._plan.components[name].outputs)
            unread = [port for port in outputs if port not in self._plan.slots]
            with contextlib.suppress(ComponentError):
                values = instance.get([port.name for port in unread])
                self._last_values |= zip(unread, values, strict=True)

    def _end(self) -> None:
        self._session.finish()
        if not self._timeline.snapshots:
            self._session.close()


def _close_all(timelines: list[Timeline]) -> None:
    while timelines:
        timelines.pop().session.close()
