"""One run of a Plan, from the first row to the last."""

from __future__ import annotations

import bisect
import copy
import math
import os
import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.errors import ComponentError, InputError, SimulationError, at
from cosim.components.controller import Controller
from cosim.components.user_code import explain
from cosim.fmi.interface import StopRequest
from cosim.fmi.process_state import RepeatedInterrupts
from cosim.master import python_loop
from cosim.master.actors import Actors
from cosim.master.binding import bind
from cosim.master.coupling_watch import CouplingWatch
from cosim.master.instructions import Marker, Program, Run
from cosim.master.plan import (
    Convert,
    Couple,
    Load,
    Operation,
    Plan,
    Read,
    Setting,
    Solve,
    Step,
)
from cosim.master.settings import check_retuning, together
from cosim.master.step_log import StepLog
from cosim.master.substeps import Substeps
from cosim.master.wiring import Port
from cosim.results.assessment import Judgement, judge

SteppingLoop = Callable[[Program], Run]
_LONGEST_STRETCH = 16384
_STRETCH_SECONDS = 0.1


def compiled_loop() -> SteppingLoop | None:
    """The compiled loop, unless it was not built or ``TANKLOOP_LOOP=python`` turns it off."""
    if os.environ.get("TANKLOOP_LOOP") == "python":
        return None
    try:
        from cosim.master._loop import prepare
    except ImportError:
        return None
    return prepare


def whereabouts(plan: Plan, marker: np.ndarray) -> tuple[str | None, float]:
    """The component that was last called, and the time that the run was heading for."""
    index = int(marker[Marker.COMPONENT])
    name = list(plan.components)[index] if index >= 0 else None
    return name, plan.clock.time(int(marker[Marker.TICK]))


def failure(name: str | None, now: float, verb: str, cause: str) -> SimulationError:
    return SimulationError(f"{name or 'the run'} {verb} at t = {now:.12g} s: {cause}", name, now)


class Session:
    """Fills ``rows``, one line for the time and each recorded signal, and keeps ``marker`` true."""

    def __init__(
        self, plan: Plan, rows: np.ndarray, marker: np.ndarray, call_log: Path | None = None
    ) -> None:
        self.plan, self.rows, self.marker = plan, rows, marker
        self.actors = Actors(plan, marker, call_log)
        couples = [operation for operation in plan.arrive if isinstance(operation, Couple)]
        self._substeps = [Substeps(couple, self.actors) for couple in couples]
        for couple, substeps in zip(couples, self._substeps, strict=True):
            self.actors.advance_coupled[couple.component] = substeps.advance
        self.tick = 0
        self.finished = False
        self.ending: str | None = None
        self._settings = deque(plan.settings)
        self._stretch = 64
        self.base, self._prepared_until, self._caught_up = 1, 0, 0
        """Signals are sampled ahead and traces looked at later, for the ticks from ``base`` on."""
        self.clear_until = 0
        """Up to this tick ``loop`` can be called with nothing else to do."""
        longest = min(_LONGEST_STRETCH, plan.clock.last)
        loads = [operation for operation in plan.sample if isinstance(operation, Load)]
        self._samples = {load.component: np.empty(longest) for load in loads}
        self.steps = StepLog(plan, longest) if plan.judged else None
        self._watch = CouplingWatch(plan, longest) if plan.watched else None
        self._traces = [trace for trace in (self.steps, self._watch) if trace]
        self._longest = longest if self._samples or self._traces else 16 * longest

    def begin(self) -> None:
        self.guarded(self._initialise)

    def bind(self) -> None:
        prepare, traces = compiled_loop(), [(each.slots, each.stretch) for each in self._traces]
        program = bind(self.actors, self.rows, self._samples, traces, prepare is not None)
        self.loop = (prepare or python_loop.prepare)(program)

    def advance(self, until: int, progress: Callable[[float], None] | None = None) -> None:
        """Run up to a tick, in stretches short enough to show progress between them."""
        with RepeatedInterrupts() as interrupts:
            while not self.finished and self.tick < until:
                began = time.perf_counter()
                self.guarded(lambda: self._run_stretch(until))
                interrupts.deliver()
                if time.perf_counter() - began < _STRETCH_SECONDS / 16:
                    self._stretch = min(16 * self._stretch, self._longest)
                if progress:
                    progress(self.tick / self.plan.clock.last)

    def change(self, port: Port, value: Any) -> None:
        """Apply a value at the component's next step. An FMU may be in the middle of a long one."""
        period = self.plan.periods[port.component]
        if self.plan.components[port.component].sampled:
            setting = Setting(self.tick + period - self.tick % period, port, value)
        else:
            setting = Setting(self.tick + -self.tick % period + 1, port, value)
        waiting = takewhile(lambda earlier: earlier.tick <= setting.tick, self._settings)
        name, actors = port.component, self.actors
        after = check_retuning([*waiting, setting], self.plan, actors.arguments).get(name)
        component = self.plan.components[name]
        if isinstance(component, Controller) and after and port.name not in component.held:
            with at(str(port)):  # its state will not move before the change is made
                before = actors.arguments.get(name, component.arguments)
                component.retune(actors.controllers[name], before, after, dry=True)
        bisect.insort(self._settings, setting, key=lambda setting: setting.tick)
        self.clear_until = min(self.clear_until, setting.tick - 1)

    def memory(self) -> dict[str, Any]:
        """What a snapshot keeps, besides the FMUs, the controllers, the slots and the rows."""
        actors = self.actors
        return {
            "tick": self.tick,
            "settings": list(self._settings),
            "arguments": dict(actors.arguments),
            "tables": [loop.table.copy() for loop in actors.loops.values()],
            "substeps": [copy.copy(each.history) for each in self._substeps],
            "courses": list(map(copy.copy, self._watch.courses if self._watch else ())),
        }

    def recall(self, memory: dict[str, Any]) -> None:
        actors = self.actors
        self.tick = self._caught_up = memory["tick"]
        self.finished, self.ending, self.clear_until = False, None, 0
        self._settings, actors.arguments = deque(memory["settings"]), dict(memory["arguments"])
        for loop, table in zip(actors.loops.values(), memory["tables"], strict=True):
            loop.table[:] = table
        for each, history in zip(self._substeps, memory["substeps"], strict=True):
            each.history = copy.copy(history)
        if self._watch:
            self._watch.courses = list(map(copy.copy, memory["courses"]))

    def catch_up(self) -> None:
        """Look at what the loop has traced."""
        first = self._caught_up + 1
        for trace in self._traces if self.tick >= first else ():
            trace.add_ticks(first, trace.stretch[:, first - self.base : self.tick + 1 - self.base])
        self._caught_up = self.tick

    def findings(self) -> tuple[list[str], dict[str, Any]]:
        self.catch_up()
        warnings, info = self.actors.findings()
        for substeps in self._substeps:
            warnings += substeps.warnings()
            info.setdefault("coupling_steps", []).append(substeps.summary())
        return warnings + (self._watch.warnings() if self._watch else []), info

    def present_component(self) -> str | None:
        return whereabouts(self.plan, self.marker)[0]

    def conclude(self) -> None:
        """Let the models do what they do at the end of a run, which may fail it."""
        for name in self.actors.instances:
            self.guarded(self.actors.enter(name).conclude)

    def finish(self) -> None:
        self.finished, self.clear_until = True, 0

    def close(self) -> None:
        self.finish()
        self.actors.close()
        self._traces = [trace for trace in self._traces if trace is not self.steps]
        if self.steps:
            self.steps.close()

    def judge_every_step(self) -> Judgement | None:
        """None if the rows have every step, and can be judged as they are. Call before closing."""
        if self.steps is None:
            return None
        self.marker[Marker.COMPONENT] = -1  # the time that this takes is no component's hang
        return judge(self.plan.scenario.tables, self.steps.rows())

    def take_over(self, error: BaseException) -> None:
        """Deal with what ``loop`` raised."""

        def fail() -> None:
            self._note_ticks_done()
            raise error

        self.guarded(fail)

    def guarded(self, work: Callable[[], None]) -> None:
        try:
            try:
                work()
            except StopRequest as request:
                self._stop_early(request.time)
        except (Exception, SystemExit) as error:
            self.finish()
            name, now = whereabouts(self.plan, self.marker)
            ours = isinstance(error, ComponentError | InputError)
            raise failure(name, now, "failed", str(error) if ours else explain(error)) from error

    def _initialise(self) -> None:
        plan, actors = self.plan, self.actors
        actors.values[0] = plan.clock.start
        for name in plan.components:
            actors.create(name)
        samplers = dict.fromkeys(operation.component for operation in plan.sample)
        watched = [
            plan.slots[wire.output]
            for wire in plan.wires
            if wire.input.component in samplers and wire.output.component not in samplers
        ]
        self._perform(plan.initial, 0)
        used = actors.values[watched]
        self._perform([op for op in plan.plain_arrive if isinstance(op, Read | Convert)], 0)
        if (used != actors.values[watched]).any():
            # An FMU's outputs moved as it left initialisation. The first row must still hold the
            # controllers' answers to that row's values, so they start again.
            for wire in plan.wires:
                if wire.output.component in samplers:
                    actors.values[plan.slots[wire.input]] = 0.0
            for name in samplers:
                actors.create(name)
            self._perform(plan.sample, 0)
        self._record()
        if self._watch:
            self._watch.add_ticks(0, actors.values[self._watch.slots, np.newaxis])
        self.bind()

    def _run_stretch(self, until: int) -> None:
        clock, first = self.plan.clock, self.tick + 1
        if self._settings and self._settings[0].tick <= first:
            self._apply_settings(first)
        if first == clock.last:
            self._last_pass()
            return
        if not self.base <= first <= self._prepared_until:
            self.catch_up()
            self.base, self._prepared_until = first, self.tick
            self._prepared_until += self._sample_signals(
                first, min(self._stretch, clock.last - first)
            )
        setting = self._settings[0].tick if self._settings else math.inf
        self.clear_until = int(min(self._prepared_until, setting - 1))
        last = min(until, self.clear_until)
        try:
            self.loop(first, last, self.base)
        except BaseException:
            self._note_ticks_done()
            raise
        self.tick = last

    def _note_ticks_done(self) -> None:
        self.tick, self.clear_until = max(self.tick, int(self.marker[Marker.TICK]) - 1), 0

    def _apply_settings(self, tick: int) -> None:
        plan, due = self.plan, []
        while self._settings and self._settings[0].tick <= tick:
            due.append(self._settings.popleft())
        for name, values in together(due):
            sampled = plan.components[name].sampled
            self.marker[Marker.TICK] = tick if sampled else tick - 1
            numbers = self.actors.apply(name, values)
            if not sampled and self.steps and self.tick % plan.judged_period == 0:
                self.catch_up()
                self.steps.amend(numbers)
            if not sampled and self.tick % plan.row_period == 0:
                # A row shows the inputs that hold from its time on, as it does for connected ones.
                for line, slot in zip(self.rows[1:], plan.recorded.values(), strict=True):
                    if slot in numbers:
                        line[self.marker[Marker.ROWS] - 1] = numbers[slot]

    def _sample_signals(self, first: int, count: int) -> int:
        """For how many of the ticks there are values. A signal fails only when its time comes."""
        if not self._samples:
            return count
        clock, self.marker[Marker.TICK] = self.plan.clock, first
        times = (clock.origin + np.arange(first, first + count) * clock.stride) / clock.scale
        while True:
            try:
                for name, samples in self._samples.items():
                    samples[: len(times)] = self.actors.sample_signal(name, times.copy())
                return len(times)
            except Exception:
                if len(times) == 1:
                    raise
                times = times[: len(times) // 2]

    def _last_pass(self) -> None:
        """Every FMU ends at the stop time, even if that makes its last step a short one."""
        plan, tick = self.plan, self.plan.clock.last
        self.marker[Marker.TICK], self.actors.values[0] = tick, plan.clock.stop
        self._perform(self._due(self.actors.depart, tick - 1), tick)
        self._finish(plan.arrive, tick, on_time=not plan.clock.last_is_short)

    def _stop_early(self, now: float) -> None:
        """An FMU has ended the run. Add a row at that time, if every FMU can still get there."""
        plan, tick = self.plan, int(self.marker[Marker.TICK])
        name, heading_for = whereabouts(plan, self.marker)
        self.finished, self.ending = True, f"{name} ended the run at t = {now:.12g} s."
        arrive = plan.arrive if tick == plan.clock.last else self._due(plan.arrive, tick)
        if name is None or (step := Step(name)) not in arrive:
            return
        on_time = abs(now - heading_for) <= 1e-9 * plan.clock.tick
        done = arrive[: arrive.index(step) + 1]
        if not on_time:
            others = [item.fmu for item in self.actors.fmus.values() if not item.sampled]
            if (
                now <= plan.clock.time(tick - 1)
                or any(isinstance(operation, Step | Solve | Couple) for operation in done[:-1])
                or (len(others) > 1 and not all(fmu.variable_step for fmu in others))
            ):
                return
            self.actors.values[0] = now
        remaining = [operation for operation in plan.arrive if operation not in done]
        on_grid = on_time and not (tick == plan.clock.last and plan.clock.last_is_short)
        try:
            self._finish(remaining, tick, on_time=on_grid)
        except StopRequest:
            return  # a second FMU ended it earlier still

    def _finish(self, arrive: list[Operation], tick: int, *, on_time: bool) -> None:
        self._perform(arrive, tick)
        components = self.plan.components
        # Between samples a controller holds its output, but a signal with no step of its own moves.
        moving = [
            operation
            for operation in self.plan.sample
            if components[operation.component].kind == "signal"
            and components[operation.component].step is None
        ]
        self._perform(self._due(self.plan.sample, tick) if on_time else moving, tick)
        self._record()
        self.tick = self._caught_up = tick
        self.finish()

    def _due(self, operations: list[Operation], tick: int) -> list[Operation]:
        periods = self.plan.periods
        return [operation for operation in operations if tick % periods[operation.component] == 0]

    def _perform(self, operations: list[Operation], tick: int) -> None:
        for operation in operations:
            self.actors.perform(operation, tick)

    def _record(self) -> None:
        row = self.marker[Marker.ROWS]
        self.rows[:, row] = self.actors.values[[0, *self.plan.recorded.values()]]
        self.marker[Marker.ROWS] = row + 1
        self.catch_up()
        if self.steps:
            self.steps.add_row(self.actors.values)
