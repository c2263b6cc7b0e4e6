"""A controller as equations: outputs and next states from inputs, states and parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmu_build.errors import ModelError
from fmu_build.tracing import graph, snapshot
from fmu_build.tracing.construction import Beginning, Call, Parameter, trace_constructor
from fmu_build.tracing.context import Failure, Untraceable
from fmu_build.tracing.graph import Node, apply
from fmu_build.tracing.modes import Mode, Modes
from fmu_build.tracing.outside import Outside
from fmu_build.tracing.snapshot import Snapshot
from fmu_build.tracing.traced import is_number, node_of

MODE = "mode"
"""The state that holds the number of the mode. Every other state's name is a path."""


@dataclass
class Law:
    inputs: list[str]
    outputs: dict[str, Node]
    initial: dict[str, Node]
    following: dict[str, Node]
    """Each state's value after a step."""
    failures: list[Failure]
    start_failures: list[Failure]
    parameters: dict[str, Parameter]
    """Those that have an effect."""
    fixed: dict[str, str]
    """The arguments whose numbers are no parameters, and why."""
    sample_time: float | None
    beginning: Beginning
    is_constructed: bool
    """False if it starts from a copy of one object, rather than from the constructor."""
    outside: Outside

    def roots(self) -> list[Node]:
        roots = [*self.outputs.values(), *self.following.values(), *self.initial.values()]
        return roots + self.failure_nodes()

    def failure_nodes(self) -> list[Node]:
        return _nodes_of(self.start_failures + self.failures)

    def holds_for(self, actual: Snapshot, parameters: Mapping[str, Parameter]) -> bool:
        return self.beginning.gives(actual, parameters, self.initial)


def _nodes_of(failures: list[Failure]) -> list[Node]:
    pieces = [piece for failure in failures for piece in (failure.condition, *failure.message)]
    return [piece for piece in pieces if isinstance(piece, Node)]


def ports(controller: Any, side: str) -> dict[str, str | None]:
    declared = getattr(controller, side, ())
    is_listed = isinstance(declared, Mapping | tuple | list)
    if not is_listed or not all(isinstance(name, str) and name for name in declared):
        raise ModelError(
            f'{type(controller).__name__}.{side} must be a tuple of names, such as ("level",), '
            "or a dict of their units."
        )
    return dict(declared) if isinstance(declared, Mapping) else dict.fromkeys(declared)


def _needs_sample_time(controller: Any, step: float) -> bool:
    needed = getattr(controller, "sample_time", None)
    if not is_number(needed) or not needed:
        return False
    if not math.isclose(needed, step, rel_tol=1e-9):
        raise ModelError(
            f"{type(controller).__name__} has a sample_time of {needed:g} s, but the step is "
            f"{step:g} s. Make them equal."
        )
    return True


def trace_law(controller: Any, call: Call | None, step: float) -> Law:
    """Leave as much open as can be, and fix whatever turns out to decide the structure."""
    name = type(controller).__name__
    inputs, outputs = list(ports(controller, "inputs")), list(ports(controller, "outputs"))
    if not outputs or not callable(getattr(controller, "step", None)):
        raise ModelError(f"{name} is no controller: it needs outputs, and a method step.")
    if len({*inputs, *outputs}) < len(inputs) + len(outputs):
        raise ModelError(f"{name} has two ports of the same name.")
    sample_time = step if _needs_sample_time(controller, step) else None
    originals: dict[int, tuple[str, object]] = {}
    actual = snapshot.take(controller, originals)
    candidates = call.parameters if call else {}
    everything = {parameter.argument for parameter in candidates.values()}
    lists = everything - candidates.keys()
    fixed: dict[str, str] = {}
    while True:
        outside = Outside()
        try:
            beginning = Beginning([(graph.TRUE, actual)])
            if call:
                beginning = trace_constructor(call, actual, fixed, outside)
            outside.stepping = True
            modes = Modes(inputs, outputs, sample_time, outside)
            starts = [(c, modes.enter(state), state) for c, state in beginning.starts]
            modes.explore()
            _refuse_hidden_state(modes.all, dict(originals.values()), outside)
            if not any(mode.endings for _, mode, _ in starts):
                _, place, message = starts[0][1].failures[-1]
                text = "".join(each if isinstance(each, str) else "..." for each in message)
                raise Untraceable(f"every step would raise {text}", place=place)
            law = _assemble(inputs, outputs, modes.all, starts, beginning, outside)
            law.fixed, law.sample_time, law.is_constructed = fixed, sample_time, call is not None
            if law.holds_for(actual, beginning.parameters):
                return law
            outside.stepping = False
            raise Untraceable("it is kept in an array of integers")
        except Untraceable as refusal:
            blamed = _blamed(refusal)
            reason = refusal.reason.split(". ")[0]
            if refusal.place:
                reason += f" ({Path(refusal.place.file).name}, line {refusal.place.line})"
            if not blamed and not outside.stepping and lists - fixed.keys():
                fixed = dict.fromkeys(lists, reason) | fixed
            elif not blamed and not outside.stepping:
                fixed, call = dict.fromkeys(everything, reason) | fixed, None
            elif not blamed and (sample_time is None or everything - fixed.keys()):
                fixed, sample_time = dict.fromkeys(everything, reason) | fixed, step
            elif not blamed:
                raise ModelError(f"{name} cannot become an FMU: {refusal}") from None
            for symbol in blamed:
                if symbol is graph.STEP:
                    sample_time = step
                else:
                    fixed[candidates[symbol.payload].argument] = reason


def _blamed(refusal: Untraceable) -> list[Node]:
    """The parameters, and the step, which would let tracing go on if they were known."""
    for expressions in ([refusal.culprits], [[each] for each in refusal.conditions]):
        blamed = []
        for roots in expressions:
            symbols = graph.symbols_in(roots)
            if all(each.operation in ("parameter", "step") for each in symbols):
                blamed += symbols
        if blamed:
            return blamed
    return []


def _refuse_hidden_state(modes: list[Mode], originals: dict[str, object], outside: Outside) -> None:
    for mode in modes:
        for ending in mode.endings:
            for path, place in ending.changed_at.items():
                if path in originals:
                    outside.refuse_if_shared(originals[path], f"self{path}", place)


def _assemble(
    inputs: list[str],
    outputs: list[str],
    modes: list[Mode],
    starts: list[tuple[Node, Mode, Snapshot]],
    beginning: Beginning,
    outside: Outside,
) -> Law:
    def is_in(mode: Mode) -> Node:
        return apply("eq", graph.symbol("state", MODE), mode.number) if modes[1:] else graph.TRUE

    def states_after(ways: list[tuple[Node, Mode, Snapshot]]) -> dict[str, Node]:
        cases = {MODE: [(condition, graph.constant(mode.number)) for condition, mode, _ in ways]}
        for condition, mode, state in ways:
            for path in filter(mode.varying.__contains__, state):
                cases.setdefault(path, []).append((condition, node_of(state[path])))
        return {path: graph.choice(values) for path, values in cases.items()}

    endings = [(apply("and", is_in(m), e.condition), e) for m in modes for e in m.endings]
    results = {
        name: graph.choice([(condition, ending.outputs[at]) for condition, ending in endings])
        for at, name in enumerate(outputs)
    }
    failures = [
        failure._replace(condition=apply("and", is_in(mode), failure.condition))
        for mode in modes
        for failure in mode.failures
    ]
    following = states_after([(condition, e.mode, e.state) for condition, e in endings])
    first = states_after(starts)
    needed = _states_behind([*results.values(), *_nodes_of(failures)], following)
    initial = {path: first.get(path, graph.FALSE) for path in first | following if path in needed}
    following = {path: following.get(path, graph.symbol("state", path)) for path in initial}

    effective = set(graph.symbols_in([*results.values(), *following.values(), *initial.values()]))
    effective.update(graph.symbols_in(_nodes_of(failures)))
    # The real constructor has already made the checks on what has no effect.
    checks = [f for f in beginning.failures if effective & set(graph.symbols_in([f.condition]))]
    effective.update(graph.symbols_in(_nodes_of(checks)))
    parameters = {
        name: parameter
        for name, parameter in beginning.parameters.items()
        if graph.symbol("parameter", name) in effective
    }
    return Law(
        inputs, results, initial, following, failures, checks, parameters,
        fixed={}, sample_time=None, beginning=beginning, is_constructed=True, outside=outside,
    )  # fmt: skip


def _states_behind(roots: list[Node], following: dict[str, Node]) -> set[str]:
    seen: set[Node] = set()
    waiting = list(roots)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += node.arguments
            if node.operation == "state" and node.payload in following:
                waiting.append(following[node.payload])
    return {node.payload for node in seen if node.operation == "state"}
