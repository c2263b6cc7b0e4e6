"""A planned system, started, as elements and the wires between them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import pycontrol
from cosim.base.errors import ComponentError, SimulationError
from cosim.components.fmu import FmuComponent
from cosim.components.signals import Signal
from cosim.fmi import open_fmu
from cosim.fmi.process_state import undisturbed
from cosim.master.driving import empty_recording
from cosim.master.linear.elements import (
    FLAWS,
    Element,
    FmuElement,
    LawElement,
    PassingElement,
    law_of,
)
from cosim.master.linear.loops import Diagram
from cosim.master.linear.systems import Linear, Link
from cosim.master.plan import Plan
from cosim.master.session import Session
from cosim.master.settings import retuned_arguments, together
from cosim.master.wiring import Port, Wire


@contextmanager
def started(plan: Plan, outputs: Iterable[Port] = ()) -> Iterator[Network]:
    """With each FMU opened for model exchange if it can be, since only then can states be set."""
    components, foreign = dict(plan.components), False
    for name, item in plan.components.items():
        if isinstance(item, FmuComponent) and not item.sampled:
            foreign |= not item.fmu.generator.startswith("tankloop")
            offers = item.fmu.description.kinds  # type: ignore[attr-defined]
            if "me" in offers and item.fmu.kind != "me" and not item.linear:
                components[name] = replace(item, fmu=open_fmu(item.fmu.path, "me"))
    plan = replace(plan, components=components, judged=(), row_period=plan.clock.last)
    session = Session(plan, *empty_recording(plan))
    try:
        with undisturbed(silence=foreign):
            session.begin()
            yield Network(session, list(outputs))
    except ComponentError as error:
        raise SimulationError(f"the linearisation failed: {error}") from error
    finally:
        session.close()


class Network:
    """Elements are made when they are asked for, as one that is not needed may hide its states."""

    def __init__(self, session: Session, outputs: list[Port]) -> None:
        self.session, self.plan, self._outputs = session, session.plan, outputs
        self._elements: dict[str, Element] = {}
        self._arguments: dict[str, dict[str, Any]] = {}
        self._given: dict[Port, float] = {}
        self._states: Mapping[str, Mapping[str, Any]] = {}
        self.hold_signals(self.plan.clock.start)

    def __getitem__(self, name: str) -> Element:
        if name not in self._elements:
            element = self._elements[name] = self._element(name)
            element.restore(self._states.get(name, {}))
            for at, port in enumerate(element.inputs):
                element.u[at] = self._given.get(Port(name, port), element.u[at])
        return self._elements[name]

    def restore(
        self, states: Mapping[str, Mapping[str, Any]], inputs: Mapping[Port, float]
    ) -> None:
        """Go to these states, by component, and these values of inputs."""
        self._states, self._given, self._elements = states, {**self._given, **inputs}, {}

    def snapshot(self) -> tuple[dict[str, dict[str, Any]], dict[Port, float]]:
        """What ``restore`` takes."""
        elements = self._elements.items()
        inputs = {
            Port(name, port): value
            for name, element in elements
            for port, value in zip(element.inputs, element.u.tolist(), strict=True)
        }
        return {name: element.states() for name, element in elements}, inputs

    def hold_signals(self, time: float) -> None:
        for wire in self.plan.wires:
            if isinstance(source := self.plan.components[wire.output.component], Signal):
                self._given[wire.input] = wire.factor * resting(source, time) + wire.offset

    def apply_changes(self, time: float) -> None:
        """Give signals, parameters and held inputs the values that they have at this time."""
        self.hold_signals(time)
        due = [each for each in self.plan.settings if self.plan.clock.time(each.tick) <= time]
        for name, values in together(due):
            component = self.plan.components[name]
            if law := law_of(component):
                for port in values.keys() & law.held.keys():
                    self._given[Port(name, port)] = law.input_value(port, values[port])
                if arguments := retuned_arguments(component, values, self._arguments):
                    self._arguments[name] = arguments
            else:
                self.session.actors.apply(name, values)

    def upstream(
        self, outputs: Iterable[Port], cut: Collection[Port] = (), manual: Collection[str] = ()
    ) -> tuple[list[str], list[Wire]]:
        """What the outputs depend on, and its wires, but for those from or to the ports ``cut``."""
        names, wires = list(dict.fromkeys(port.component for port in outputs)), []
        for name in names:
            for wire in self.plan.wires:
                source = wire.output.component
                if wire.input.component != name or wire.input in cut or wire.output in cut:
                    continue
                if source not in manual and self.plan.components[source].kind != "signal":
                    wires.append(wire)
                    names += [source] * (source not in names)
        return names, wires

    def diagram(self, names: Sequence[str], wires: Iterable[Wire]) -> Diagram:
        """Its linear model, where the elements now are."""
        blocks = {name: block_of(self[name]) for name in names}
        return Diagram(blocks, [self.link(wire) for wire in wires])

    def link(self, wire: Wire) -> Link:
        """Of two controllers, the one that is stepped first gets the other's previous sample."""
        order = list(dict.fromkeys(operation.component for operation in self.plan.sample))
        source, target = wire.output.component, wire.input.component
        is_late = source in order and target in order[: order.index(source) + 1]
        return Link(wire.output, wire.input, wire.factor, self.period(target) * is_late)

    def period(self, name: str) -> float:
        return self.plan.clock.seconds_in(self.plan.periods[name])

    def value(self, port: Port) -> float:
        """That of an input of a controller."""
        if port in self._given:
            return self._given[port]
        law = law_of(self.plan.components[port.component])
        if law and port.name in law.held:
            return law.held[port.name]
        return self.session.actors.values.item(self.plan.slots[port])

    def law_element(self, name: str, law: Any) -> LawElement:
        inputs = {port: self.value(Port(name, port)) for port in law.inputs}
        return LawElement(name, law, inputs, self.period(name), self.plan.clock.start)

    def _element(self, name: str) -> Element:
        component = self.plan.components[name]
        if controller := law_of(component):
            if name in self._arguments:
                controller = replace(controller, arguments=self._arguments[name])
            running = self.session.actors.controllers.get(name) if self.session.tick else None
            law = controller.fresh() if running is None else running
            if not isinstance(law, FLAWS):
                return self.law_element(name, law)
            samples = len(law.queue) if isinstance(law, pycontrol.DeadTime) else 0
            input, period = self.value(Port(name, "input")), self.period(name)
            return PassingElement(name, input, samples * period, period)
        assert isinstance(component, FmuComponent)
        wanted = [*(wire.output for wire in self.plan.wires), *self._outputs]
        outputs = list(dict.fromkeys(port.name for port in wanted if port.component == name))
        instance = self.session.actors.instances[name]
        return FmuElement(component, instance, list(component.inputs), outputs)


def block_of(element: Element) -> Linear:
    matrices = element.slopes()
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise ComponentError(f"{element.name} has no finite slope here. Choose another point.")
    inputs, outputs = (
        [Port(element.name, port) for port in ports] for ports in (element.inputs, element.outputs)
    )
    block = Linear.of(matrices, inputs, outputs, element.period)
    return block.delayed([element.delay] * len(inputs))


def resting(signal: Signal, time: float) -> float:
    """Its value at that time, or its mean if it is noise."""
    if signal.source == "noise":
        return signal.parameters["mean"]
    return float(signal.sample(np.array([time]))[0])
