"""``connect``: equal potentials, flows that sum to zero, and the mixing of stream variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import arithmetic, buses, events, references
from fmu_build.translation.flattening.classes import Instance
from fmu_build.translation.flattening.components import ABSENT, ON_BUS, components_of
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Equation, Scalar
from fmu_build.translation.flattening.lookup import find_first
from fmu_build.translation.flattening.overconstrained import (
    ConnectionGraph,
    Link,
    equality_constraint,
)
from fmu_build.translation.flattening.values import (
    Value,
    elements,
    is_array,
    kind_text,
    select,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import Located, listing, unsupported

_LEAST_FLOW = 1e-15
"""Keeps the mixture defined when nothing flows."""

End = tuple[Scalar, bool]
"""A connector's variable, and whether it is connected from within the connector's own model."""


@dataclass(eq=False)
class _Junction:
    ends: list[End]
    context: Context


class Connections:
    def __init__(self) -> None:
        self._junctions: dict[End, _Junction] = {}
        self._uses: Counter[Instance | Scalar] = Counter()
        self.graph = ConnectionGraph()
        self._cut: list[Link] = []
        self._to_buses: list[buses.Link] = []
        self.has_buses = False
        self.read_from_buses: set[Scalar] = set()
        self.is_complete = False

    def connect(self, clause: syntax.Connect, context: Context) -> None:
        if any({x.left, x.right} == {clause.left, clause.right} for x in context.scope.removed):
            return
        if self.has_buses and not _is_void(clause, context) and buses.involves_bus(clause, context):
            self._to_buses.append((clause, context))
        else:
            self._connect(clause, context)

    def complete(self) -> bool:
        """Call it after the last ``connect``. The answer is whether buses may have grown."""
        buses.expand(self._to_buses)
        for clause, context in self._to_buses:
            with Located(clause.place, context.component):
                self._connect(clause, context)
        kept, self._cut = self.graph.cut()
        for link in kept:
            self._join_all(*link.sides, link.outside, link.context)
        self.is_complete = True
        return bool(self._to_buses)

    def settle_buses(self, variables: list[Scalar]) -> list[Scalar]:
        """The variables without those of buses that nothing uses. Call it after all equations.

        A signal that only feeds inputs, and is on a bus of the model itself, is the model's input.
        """
        unused, seen = set[Scalar](), set[Scalar]()
        for scalar in variables:
            if ON_BUS not in scalar.words or scalar.is_parameter or scalar in seen:
                continue
            signal = self._joined_with(scalar)
            seen.update(signal)
            if any(x in self.read_from_buses or x.given() is not None for x in signal):
                continue
            users = [x for x in signal if ON_BUS not in x.words]
            own = [x.declared for x in signal if x.declared and "interface" in x.words]
            if not users:
                unused.update(signal)
            elif all("input" in x.words and "interface" not in x.words for x in users):
                if own and not own[0].shape and not any("input" in x.words for x in own):
                    own[0].words |= {"input"}
        self._junctions = {end: x for end, x in self._junctions.items() if end[0] not in unused}
        return [scalar for scalar in variables if scalar not in unused]

    def _joined_with(self, first: Scalar) -> list[Scalar]:
        """From both sides of each bus, as far as the connectors that are on none."""
        found, seen = [first], {first}
        for scalar in found:
            for outside in (False, True) if ON_BUS in scalar.words else ():
                junction = self._junctions.get((scalar, outside))
                new = (
                    dict.fromkeys(x for x, _ in junction.ends if x not in seen) if junction else {}
                )
                found += new
                seen.update(new)
        return found

    def _connect(self, clause: syntax.Connect, context: Context) -> None:
        if _is_void(clause, context):
            return
        sides = clause.left, clause.right
        left, right = (references.resolve(side, context) for side in sides)
        for side, found in zip(sides, (left, right), strict=True):
            for item in elements(found):
                if not (isinstance(item, Instance | Scalar) and "connector" in item.words):
                    raise ModelError(f'"{side}" is not a connector.')
        self._uses.update(elements(left) + elements(right))
        outside = _is_outside(clause.left, context), _is_outside(clause.right, context)
        self._join_all(left, right, outside, context)

    def _join_all(self, a: Value, b: Value, outside: tuple[bool, bool], context: Context) -> None:
        _check_match(a, b, context)
        if is_array(a):
            for x, y in zip(a.flat, b.flat, strict=True):
                self._join_all(x, y, outside, context)
        elif isinstance(a, Instance):
            others = components_of(b, context)
            for name, content in components_of(a, context).items():
                member, other = a.members[name], others[name]
                if not (self.graph.is_used and (constraint := equality_constraint(member.type))):
                    self._join_all(content, other, outside, context)
                    continue
                _check_match(content, other, context)
                for index in np.ndindex(shape_of(content)[: len(member.dimensions)]):
                    sides = (content[index], other[index]) if index else (content, other)
                    self.graph.links.append(Link(sides, outside, constraint, context))
        elif a.is_parameter:
            same = arithmetic.compare(
                "==", context.flat.parameters.read(a), context.flat.parameters.read(b)
            )
            events.check(same, f"{a.name} and {b.name} are connected, but differ", context)
        else:
            self._join((a, outside[0]), (b, outside[1]), context)

    def _join(self, a: End, b: End, context: Context) -> None:
        first, second = (self._junctions.setdefault(e, _Junction([e], context)) for e in (a, b))
        if first is not second:
            large, small = sorted((first, second), key=lambda junction: -len(junction.ends))
            large.ends += small.ends
            self._junctions.update(dict.fromkeys(small.ends, large))

    def equations(self, variables: list[Scalar]) -> Iterator[Equation]:
        for junction in dict.fromkeys(self._junctions.values()):
            context, (first, _), *others = junction.context, *junction.ends
            where = context.place, context.component
            if "flow" in first.words:
                flows = (arithmetic.negate(x.term) if out else x.term for x, out in junction.ends)
                yield Equation(arithmetic.total(flows), 0.0, *where)
            elif "stream" in first.words:
                for end in junction.ends:
                    if end[1]:
                        yield Equation(end[0].term, self._mixture(end, context), *where)
            else:
                yield from (Equation(first.term, other.term, *where) for other, _ in others)
        for link in self._cut:
            yield from link.residuals()
        for scalar in variables:
            if (
                {"flow", "connector"} <= scalar.words
                and scalar.declared
                and (scalar, False) not in self._junctions
            ):
                yield Equation(
                    scalar.term, 0.0, scalar.declared.place, f"unconnected {scalar.name}"
                )

    def graph_operator(self, call: syntax.Call, context: Context) -> list[Value]:
        return self.graph.call(call, context)

    def cardinality(self, connector: syntax.Expression, context: Context) -> int:
        if not self.is_complete:
            raise unsupported("cardinality in a declaration, or around a connect")
        if not isinstance(connector, syntax.Reference):
            raise ModelError("cardinality takes a connector.")
        found = references.resolve(connector, context)
        if is_array(found):
            raise ModelError("cardinality takes one connector, not an array.")
        return self._uses[found]

    def in_stream(self, scalar: Scalar, context: Context) -> Value:
        if not self.is_complete:
            raise unsupported("inStream in the size of an array")
        if "stream" not in scalar.words:
            raise ModelError(f'"{scalar.name}" is not a stream variable.')
        return self._mixture((scalar, False), context)

    def actual(self, scalar: Scalar, context: Context) -> Value:
        entering = self.in_stream(scalar, context)
        enters = events.relation(">", _flow_beside(scalar, context).term, 0, context)
        context.flat.flow_directions.add(context.flat.scalar_of(enters))
        return select(enters, entering, scalar.term)

    def _mixture(self, end: End, context: Context) -> Value:
        """What the other connectors of a junction send to this one."""
        junction = self._junctions.get(end)
        others = [other for other in junction.ends if other != end] if junction else []
        if len(others) > 1:
            suppliers = [other for other in others if _can_supply(other, context)]
            others = suppliers if suppliers or not end[1] else others
        weights, values = [], []
        for scalar, outside in others:
            flow = _flow_beside(scalar, context).term
            supply = flow if outside else arithmetic.negate(flow)
            weights.append(arithmetic.extreme("max", supply, _LEAST_FLOW))
            values.append(self.in_stream(scalar, context) if outside else scalar.term)
        if len(values) < 2:
            return values[0] if values else end[0].term
        carried = arithmetic.total(map(arithmetic.multiply, weights, values))
        return arithmetic.divide(carried, arithmetic.total(weights))


def _can_supply(end: End, context: Context) -> bool:
    """Not if the bound of its flow rules that out, as a sensor's does (specification, 15.2)."""
    scalar, outside = end
    bound = _flow_beside(scalar, context).given("max" if outside else "min")
    if bound is None or context.flat.parameters.default(bound) is None:
        return True
    bound = context.flat.parameters.known(bound, "the bound of a flow")
    return bool(bound > 0 if outside else bound < 0)


def _flow_beside(stream: Scalar, context: Context) -> Scalar:
    assert stream.declared is not None
    connector: Instance | None = stream.declared.context.scope.instance
    while connector:
        for content in components_of(connector, context).values():
            if isinstance(content, Scalar) and "flow" in content.words:
                return content
        connector = connector.parent
    raise ModelError(f'the connector of "{stream.name}" has no flow variable.')


def _is_void(clause: syntax.Connect, context: Context) -> bool:
    """A connection to what is not there goes, even if its other end names nothing either."""
    for side in (clause.left, clause.right):
        with suppress(ModelError):
            if references.resolve(side, context) is ABSENT:
                return True
    return False


def _is_outside(reference: syntax.Reference, context: Context) -> bool:
    member = find_first(replace(reference, parts=reference.parts[:1]), context.scope)
    assert member is not None
    return "connector" in member.type.core.words


def _check_match(a: Value, b: Value, context: Context) -> None:
    if shape_of(a) != shape_of(b):
        raise ModelError(f"cannot connect {size_text(shape_of(a))} to {size_text(shape_of(b))}.")
    if not is_array(a) and _description(a, context) != _description(b, context):
        raise ModelError(
            f"cannot connect {a.name} ({_description(a, context)}) "
            f"to {b.name} ({_description(b, context)})."
        )


def _description(thing: Instance | Scalar, context: Context) -> str:
    if isinstance(thing, Instance):
        return f"with {listing(sorted(components_of(thing, context)), limit=1000)}"
    prefixes = sorted(thing.words & {"flow", "stream", "parameter", "constant"})
    return " ".join([*prefixes, kind_text(thing.term.kind)])
