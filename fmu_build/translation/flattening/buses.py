"""Expandable connectors. A bus gains what is connected to it, and what connected buses have.

It gains all of that as ordinary variables. Those that nothing uses are dropped at the end.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import references
from fmu_build.translation.flattening.array_functions import checked_shape
from fmu_build.translation.flattening.classes import Instance, Member
from fmu_build.translation.flattening.components import (
    ABSENT,
    ON_BUS,
    Declared,
    components_of,
    element_name,
)
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.values import Value, elements, is_array, shape_of
from fmu_build.translation.messages import Located

Link = tuple[syntax.Connect, "Context"]

_DEEPEST = 30
_COPIED_WORDS = frozenset(("flow", "stream", "expandable", "record"))
_COPIED_ATTRIBUTES = ("quantity", "unit", "displayUnit")


def is_bus(thing: Value) -> bool:
    return isinstance(thing, Instance) and "expandable" in thing.words


def involves_bus(clause: syntax.Connect, context: Context) -> bool:
    for side in (clause.left, clause.right):
        for length in range(1, len(side.parts) + 1):
            found = references.resolve(replace(side, parts=side.parts[:length]), context)
            if any(map(is_bus, elements(found))):
                return True
    return False


def expand(links: list[Link]) -> None:
    """Give the buses every element that the links need, whatever order they are written in."""
    grown = True
    while grown:
        grown = False
        for clause, context in links:
            with Located(clause.place, context.component):
                grown |= _expand_for(clause, context)
    for clause, context in links:
        if _lack(clause.left, context) and _lack(clause.right, context):
            with Located(clause.place, context.component):
                raise ModelError(
                    f'neither "{clause.left}" nor "{clause.right}" is declared, or connected to '
                    "something that is, so their type is not known."
                )


def _expand_for(clause: syntax.Connect, context: Context) -> bool:
    sides = clause.left, clause.right
    lacks = [_lack(side, context) for side in sides]
    if all(lacks):
        return False
    if not any(lacks):
        left, right = (references.resolve(side, context) for side in sides)
        pairs = zip(elements(left), elements(right), strict=False)
        return sum(_unite(a, b, context) for a, b in pairs) > 0
    lack, declared = (lacks[0], sides[1]) if lacks[0] else (lacks[1], sides[0])
    assert lack is not None
    (buses, (part, *rest)), pattern = lack, references.resolve(declared, context)
    if pattern is ABSENT or not elements(pattern):
        return False
    if rest:
        pattern = Instance("", None, frozenset({"expandable"}))
    shape = _reach(part, shape_of(pattern)[len(shape_of(buses)) :], context)
    first = elements(pattern)[0]
    return sum(_provide(bus, part.name, shape, first, context) for bus in elements(buses)) > 0


def _lack(
    reference: syntax.Reference, context: Context
) -> tuple[Value, tuple[syntax.Part, ...]] | None:
    """The first bus, or array of them, that lacks the next part, with the rest of the name."""
    for length, part in enumerate(reference.parts[1:], 1):
        found = references.resolve(replace(reference, parts=reference.parts[:length]), context)
        if any(is_bus(bus) and not _has(bus, part, context) for bus in elements(found)):
            return found, reference.parts[length:]
    return None


def _has(bus: Instance, part: syntax.Part, context: Context) -> bool:
    if part.name not in bus.members:
        return False
    shape = shape_of(components_of(bus, context).get(part.name))
    if not _can_grow(bus.members[part.name]) or len(shape) < len(part.subscripts):
        return True
    rest = () if _is_scalar_choice(part) else shape
    return all(shape) and all(map(int.__le__, _reach(part, rest, context), shape))


def _is_scalar_choice(part: syntax.Part) -> bool:
    return not any(isinstance(subscript, syntax.Colon) for subscript in part.subscripts)


def _can_grow(member: Member) -> bool:
    return any(isinstance(size, syntax.Colon) for size, _ in member.dimensions)


def _reach(part: syntax.Part, connected: tuple[int, ...], context: Context) -> tuple[int, ...]:
    """The least shape that has the subscripts, if what they select has the connected shape."""
    shape, left = [], list(connected)
    for subscript in part.subscripts:
        if isinstance(subscript, syntax.Colon):
            shape.append(left.pop(0) if left else 0)
            continue
        index = context.flat.parameters.known(context.value(subscript), "a subscript")
        if not all(type(position) is int for position in elements(index)):
            raise ModelError(f'a subscript of "{part.name}" on a bus must be an Integer.')
        shape.append(max(elements(index), default=0))
        left = left[is_array(index) :]
    return checked_shape((*shape, *left))


def _unite(a: Value, b: Value, context: Context) -> bool:
    if is_bus(a) != is_bus(b) and a is not ABSENT and b is not ABSENT:
        raise ModelError("an expandable connector can be connected only to another one.")
    if not (is_bus(a) and is_bus(b)):
        return False
    grown = False
    for source, target in ((a, b), (b, a)):
        for name, content in components_of(source, context).items():
            if items := elements(content):
                grown |= _provide(target, name, shape_of(content), items[0], context)
                copies = elements(target.members[name].content)
                if is_bus(items[0]) and source is a:
                    grown |= sum(map(_unite, items, copies, [context] * len(items))) > 0
    return grown


def _provide(
    bus: Instance, name: str, shape: tuple[int, ...], pattern: Instance | Scalar, context: Context
) -> bool:
    """Add a component to a bus, or enlarge it. The answer is whether anything changed."""
    if bus.name.count(".") > _DEEPEST:
        raise ModelError("the connections put a bus inside itself.")
    old: Value = np.empty((0,) * len(shape), dtype=object) if shape else None
    if name in bus.members:
        old = components_of(bus, context).get(name, ABSENT)
        if old is ABSENT or not _can_grow(bus.members[name]) or len(shape_of(old)) != len(shape):
            return False
        if (shape := tuple(map(max, shape, old.shape))) == old.shape:
            return False
    else:
        sizes = (syntax.Colon(),) * len(shape)
        declaration = syntax.plain_component(context.place, name, dimensions=sizes)
        bus.members[name] = Member(declaration, context.scope, [], protected=False)

    def items() -> Iterator[Value]:
        for index in np.ndindex(shape):
            if index and all(map(int.__lt__, index, old.shape)):
                yield old[index]
            else:
                yield _like(pattern, element_name(f"{bus.name}.{name}", index), bus, context)

    bus.members[name].content = context.flat.array_of_components(items(), shape)
    return True


def _like(
    pattern: Instance | Scalar, name: str, bus: Instance, context: Context
) -> Instance | Scalar:
    """A new element of the same type, which is neither an input nor an output."""
    words = pattern.words & _COPIED_WORDS | bus.words & {"interface", "protected"}
    words |= {"connector", ON_BUS}
    if isinstance(pattern, Instance):
        instance = Instance(name, bus, words)
        if pattern.made_from:
            instance.fill(*pattern.made_from)
        return instance
    if pattern.is_parameter or pattern.declared is None:
        return pattern
    if "flow" in words:
        raise ModelError(
            f'"{pattern.name}" is a flow, so only its whole connector can go on a bus.'
        )
    old, layers = pattern.declared, []
    for layer in () if old.shape else old.layers:
        kept = tuple(x for x in layer.modification.children if x[0] in _COPIED_ATTRIBUTES)
        modification = syntax.Modification(layer.modification.place, children=kept)
        layers.append(replace(layer, modification=modification))
    declaration = replace(old.declaration, place=context.place, description="")
    declared = Declared(name, declaration, old.kind, (), words, layers, old.context)
    declared.scalars = context.flat.add_variable(name, old.kind, declared.changes, declared)
    return declared.scalars
