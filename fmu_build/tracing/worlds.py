"""Following both sides of every branch, and joining them again as soon as they can be joined.

A world is one way in which a block of code can end. Worlds that differ only in numbers become
one, so n ifs in a row cost n and not 2**n. Worlds that differ in structure, such as None against
a number or the length of a list, stay apart.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from types import MethodType
from typing import Any, Literal

import numpy as np

from fmu_build.tracing import graph, objects
from fmu_build.tracing.context import Replay, Untraceable, current
from fmu_build.tracing.graph import Node
from fmu_build.tracing.objects import MISSING
from fmu_build.tracing.traced import Text, is_number, select

Flow = Literal["next", "break", "continue", "return", "raise", "done"]
Changes = dict[int, tuple[object, Any]]
_MOST_WORLDS = 256
_MOST_STARTS = 8
_MOST_PASSES = 2000


@dataclass
class World:
    flow: Flow = "next"
    value: Any = None
    conditions: tuple[Node, ...] = ()
    changes: Changes = field(default_factory=dict)
    """The new contents of each changed object. The objects themselves stay as they were."""


class Variables:
    """The local variables of one call, as attributes."""


@dataclass(frozen=True, eq=False)
class Sometimes:
    """A local variable that only some paths have assigned."""

    _tankloop_plain = False
    assigned: Node
    value: Any
    """MISSING for an object that was made on those paths: it is not kept."""


class Abandoned(BaseException):
    """Every way on from here raises, and each has been recorded as a failure."""


Action = Callable[[], list[World] | None]


def now() -> int:
    """A moment, for telling which objects are younger."""
    return len(current().births)


def advance(worlds: list[World], action: Action, since: int, *, alone: bool = True) -> list[World]:
    """Run the action in each world that is still going, once for each way through it.

    ``alone`` says that there are no other worlds than these.
    """
    result = [world for world in worlds if world.flow != "next"]
    settled = len(result)
    for world in worlds:
        untried: list[tuple[bool, ...]] = [()] if world.flow == "next" else []
        passes = 0
        while untried:
            result += _one_pass(world, action, Replay(untried.pop(), untried=untried))
            if (passes := passes + 1) > _MOST_PASSES:
                raise _too_many(result)
    return joined(result, since, settled, alone=alone)


def _too_many(worlds: list[World]) -> Untraceable:
    return Untraceable(
        "too many paths that cannot be joined lead through here. Let branches differ in numbers "
        "only, and not in lengths, text or which object is used",
        *(condition for world in worlds for condition in world.conditions),
    )


def _one_pass(world: World, action: Action, replay: Replay) -> list[World]:
    trace = current()
    trace.passes_left -= 1
    if trace.passes_left < 0:
        raise Untraceable("there is too much work here to write out as equations")
    outer = trace.replay, trace.journal
    depth = len(trace.conditions)
    trace.replay, trace.journal = replay, {}
    try:
        _enter(world)
        try:
            endings = action()
        except Abandoned:
            return []
        except RecursionError:
            raise Untraceable("calls or branches are nested too deeply here") from None
        except Exception as error:
            if not trace.catching:
                record_failure(error)
                return []
            endings = [World("raise", error)]
        conditions = tuple(trace.conditions[depth:])
        changes = {key: (each, objects.contents(each)) for key, (each, _) in trace.journal.items()}
        return [
            World(end.flow, end.value, conditions + end.conditions, changes | end.changes)
            for end in ([World()] if endings is None else endings)
        ]
    finally:
        for each, former in trace.journal.values():
            objects.set_contents(each, former)
        del trace.conditions[depth:]
        trace.replay, trace.journal = outer


def record_failure(error: BaseException) -> None:
    told = len(error.args) == 1 or any(isinstance(each, Text) for each in error.args)
    pieces = Text(type(error).__name__, ": ", error.args[0] if told else error).pieces
    readable = [p.replace("'Traced'", "'float'") if isinstance(p, str) else p for p in pieces]
    current().fail_if(graph.TRUE, *readable)


def _enter(world: World) -> None:
    trace = current()
    trace.conditions += world.conditions
    for each, held in world.changes.values():
        trace.remember(each)
        objects.set_contents(each, held)


def resume(worlds: list[World]) -> Any:
    """Go on, inside an expression, in one of the worlds; the others get a pass each."""
    if not worlds:
        raise Abandoned
    trace = current()
    world = next((w for w in worlds[:-1] if trace.decide(graph.all_of(w.conditions))), worlds[-1])
    _enter(world)
    if world.flow == "raise":
        raise world.value
    return world.value


def explore(function: Callable[[], Any]) -> Any:
    """The function's result, with its branches joined."""
    return resume(advance([World()], lambda: [World("return", function())], now()))


def joined(worlds: list[World], since: int, settled: int = 0, *, alone: bool = True) -> list[World]:
    """Join what can be joined. The first ``settled`` worlds are known to be all different."""
    result = worlds[:settled]
    for world in worlds[settled:]:
        for position in reversed(range(len(result))):
            if (both := _join(result[position], world, since)) is not None:
                result[position] = both
                break
        else:
            result.append(world)
    if len(result) > (_MOST_STARTS if current().constructing else _MOST_WORLDS):
        raise _too_many(result)
    if alone and len(result) == 1:
        result[0].conditions = ()  # whatever else could happen has been recorded as a failure
    return result


class _Different(Exception):
    pass


def _join(first: World, second: World, since: int) -> World | None:
    if first.flow != second.flow:
        return None
    shared = 0
    for one, other in zip(first.conditions, second.conditions, strict=False):
        if one is not other:
            break
        shared += 1
    one, other = graph.all_of(first.conditions[shared:]), graph.all_of(second.conditions[shared:])
    joining = _Joining(one, first.changes, second.changes, since)
    try:
        value = joining.values(first.value, second.value)
        for each, _ in (first.changes | second.changes).values():
            if not joining.is_young(each):
                joining.insides(each, each)
    except _Different:
        return None
    either = () if other is graph.negation(one) else (graph.apply("or", one, other),)
    return World(first.flow, value, first.conditions[:shared] + either, joining.changes)


class _Joining:
    """Two objects can become one only if both are young: older ones may have other names."""

    def __init__(self, is_first: Node, first: Changes, second: Changes, since: int) -> None:
        self.is_first, self.first, self.second, self.since = is_first, first, second, since
        self.births = current().births
        self.changes: Changes = {}
        self.partners: dict[tuple[bool, int], object] = {}

    def is_young(self, value: object) -> bool:
        return id(value) in self.births and self.births[id(value)][0] >= self.since

    def values(self, one: Any, other: Any) -> Any:
        if is_number(one) and is_number(other):
            return select(self.is_first, one, other)
        kind = type(one)
        if kind is not type(other):
            raise _Different
        if isinstance(one, tuple) and len(one) == len(other):
            return tuple.__new__(kind, [self.values(*two) for two in zip(one, other, strict=True)])
        if kind is MethodType and one.__func__ is other.__func__:
            return MethodType(one.__func__, self.values(one.__self__, other.__self__))
        if kind is np.ndarray and one is other:
            owner = objects.owner(one)
            if self.is_young(owner):
                self._pair(owner, owner)
        elif self.is_young(one) and self.is_young(other):
            if kind is np.ndarray and (one.base is not None or other.base is not None):
                raise _Different
            self._pair(one, other)
        elif one is not other and not (kind in (str, range) and one == other):
            raise _Different
        return one

    def _pair(self, one: Any, other: Any) -> None:
        keys = (True, id(one)), (False, id(other))
        if keys[0] in self.partners or keys[1] in self.partners:
            if self.partners.get(keys[0]) is not other:
                raise _Different
            return
        self.partners[keys[0]], self.partners[keys[1]] = other, one
        if type(one) is np.ndarray and (one.shape, one.dtype) != (other.shape, other.dtype):
            raise _Different
        if type(one) is deque and one.maxlen != other.maxlen:
            raise _Different
        self.insides(one, other)

    def insides(self, one: Any, other: Any) -> None:
        a = self.first[id(one)][1] if id(one) in self.first else objects.contents(one)
        b = self.second[id(other)][1] if id(other) in self.second else objects.contents(other)
        kind = type(one)
        held: Any = a
        if kind is Variables:
            held = {n: self._variable(a.get(n, MISSING), b.get(n, MISSING)) for n in a | b}
        elif kind is set or (kind is np.ndarray and one.dtype != object):
            if a != b:
                raise _Different
        elif type(a) is list and len(a) == len(b):
            held = [self.values(*two) for two in zip(a, b, strict=True)]
        elif type(a) is dict and (list(a) == list(b) if kind is dict else a.keys() == b.keys()):
            held = {key: self.values(a[key], b[key]) for key in a}
        else:
            raise _Different
        self.changes[id(one)] = (one, held)

    def _variable(self, one: Any, other: Any) -> Any:
        if not any(each is MISSING or type(each) is Sometimes for each in (one, other)):
            return self.values(one, other)
        a, b = (
            each
            if type(each) is Sometimes
            else Sometimes(graph.FALSE if each is MISSING else graph.TRUE, each)
            for each in (one, other)
        )
        if one is MISSING or other is MISSING:
            value = b.value if one is MISSING else a.value
            value = MISSING if self._has_young(value) else value
        else:
            is_lost = a.value is MISSING or b.value is MISSING
            value = MISSING if is_lost else self.values(a.value, b.value)
        return Sometimes(graph.apply("select", self.is_first, a.assigned, b.assigned), value)

    def _has_young(self, value: Any) -> bool:
        if isinstance(value, tuple):
            return any(map(self._has_young, value))
        return self.is_young(value.__self__ if type(value) is MethodType else objects.owner(value))
