"""From names to the things they name, with their subscripts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Enumeration
from fmu_build.translation import syntax
from fmu_build.translation.flattening import arithmetic, events
from fmu_build.translation.flattening.classes import Instance, Member, Type
from fmu_build.translation.flattening.components import (
    ABSENT,
    ON_BUS,
    components_of,
    content_of,
    field_of,
)
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.lookup import find_child, find_first, names_in_reach
from fmu_build.translation.flattening.signatures import Closure
from fmu_build.translation.flattening.values import (
    Choice,
    Kind,
    Record,
    Term,
    Text,
    Value,
    Variability,
    array_of,
    changes_of,
    each,
    elements,
    is_array,
    kind_of,
    kind_text,
    select,
    shape_of,
    stacked,
    unassigned,
    values_of_type,
)
from fmu_build.translation.messages import counted, nearest, no_such_class, placed


def read(reference: syntax.Reference, context: Context) -> Value:
    thing, frame, name = resolve(reference, context), context.frame, reference.parts[0].name
    is_lenient = context.guard is not True and not context.flat.calls.is_optional
    if frame and is_lenient and any(item is None for item in elements(thing)):
        # A fault of a branch that may never be taken, such as one for another fluid.
        zeros = frame.typed(name, resolve(syntax.reference_to(name), context))
        filled = resolve(reference, context.with_locals({name: zeros}))
        thing = each(lambda item, zero: unassigned(zero) if item is None else item, thing, filled)
    return value_of(thing, reference, context)


def value_of(thing: Value, reference: object, context: Context) -> Value:
    if isinstance(thing, Scalar):
        if ON_BUS in thing.words:
            context.connections.read_from_buses.add(thing)
        return (
            context.locals[thing]
            if thing in context.locals
            else context.flat.parameters.read(thing)
        )
    if is_array(thing):
        return each(lambda item: value_of(item, reference, context), thing)
    if isinstance(thing, Instance) and thing.words & {"record", "connector"}:
        parts = components_of(thing, context).items()
        fields = {name: value_of(part, reference, context) for name, part in parts}
        made_from = thing.operator_record and thing.made_from
        return Record(fields, made_from[0].core.type.package if made_from else None)
    if thing is ABSENT:
        raise ModelError(f'"{reference}" is used, but its condition is false, so it is not there.')
    if isinstance(thing, Type) and thing.definition.restriction == "function":
        return Closure(thing, {})
    if isinstance(thing, Instance | Type):
        raise ModelError(f'"{reference}" is not a variable, so it has no value.')
    if thing is None:
        raise ModelError(f'"{reference}" is used before it has been given a value.')
    return events.assigned(thing, reference, context)


def resolve(reference: syntax.Reference, context: Context) -> Value:
    """A ``Scalar``, an ``Instance``, a ``Type``, a local value, an array of them, or ``ABSENT``."""
    first = reference.parts[0]
    if first.name in context.locals and not reference.from_top:
        thing = context.locals[first.name]
    elif context.frame and first.name in context.frame.members and not reference.from_top:
        thing = context.frame.first_value(first.name)
    elif member := find_first(reference, context.scope):
        thing = _content(member, context)
    elif first.name == "time" and not context.call_depth:
        thing = context.flat.time
    else:
        raise _undeclared(reference, context)
    for position, part in enumerate(reference.parts):
        if position:
            thing = _child(thing, part.name, context)
        if thing is ABSENT:
            break
        if part.subscripts:
            thing = subscripted(
                thing, part.subscripts, context, _outer_rank(reference, position, context)
            )
    return thing


def _undeclared(reference: syntax.Reference, context: Context) -> ModelError:
    name, known = reference.parts[0].name, names_in_reach(context.scope)
    hint = nearest(name, context.scope.names) or nearest(name, known)
    error = ModelError(f'"{name}" is not declared.{hint}')
    if name == "Modelica":
        error = no_such_class(reference, 0, known)
    return placed(error, reference.place or context.place, context.component)


def implicit_range(loop: syntax.ImplicitRange, context: Context) -> Value:
    """The positions in the arrays that the index of ``for i loop`` subscripts."""
    found = []
    for array, axis in loop.uses:
        axis += _outer_rank(array, len(array.parts) - 1, context)
        thing = resolve(array, context)
        if axis >= len(shape_of(thing)):
            raise ModelError(f'"{array}" has too few dimensions.')
        found.append(list(range(1, thing.shape[axis] + 1)))
        member = find_first(array, context.scope) if len(array.parts) == 1 else None
        if member and axis < len(member.dimensions):
            size, scope = member.dimensions[axis]
            if not context.frame and (kind := index_type(size, context.at(scope, context.place))):
                found[-1] = values_of_type(kind)
    if not found:
        raise ModelError('the loop needs a range, as in "for i in 1:n": its index is no subscript.')
    if any(values != found[0] for values in found):
        raise ModelError("the loop has no range, and the arrays that it runs over differ in size.")
    return array_of(found[0], (len(found[0]),))


def _outer_rank(reference: syntax.Reference, position: int, context: Context) -> int:
    """In ``a.b[1]``, the subscript skips the dimensions of ``a``."""
    if not position:
        return 0
    return len(shape_of(resolve(replace(reference, parts=reference.parts[:position]), context)))


def _content(member: Member, context: Context) -> Value:
    return content_of(member, context) if member.is_component else member.type


def _child(thing: Value, name: str, context: Context) -> Value:
    if is_array(thing):
        children = [_child(item, name, context) for item in thing.flat]
        if any(child is ABSENT for child in children):
            return ABSENT
        joined = stacked(children)
        return joined.reshape(thing.shape + joined.shape[1:])
    if isinstance(thing, Type):
        is_type = thing.definition.restriction == "type"
        if is_type and isinstance(kind := thing.core.kind, Enumeration):
            if name not in kind.literals:
                raise ModelError(f'{kind.name} has no "{name}".{nearest(name, kind.literals)}')
            return Choice(kind, kind.literals.index(name) + 1)
        member = find_child(thing.package, name)
        if isinstance(member.declaration, syntax.Component) and "constant" not in member.prefixes:
            raise ModelError(f'"{name}" is not a constant, so it cannot be read from its class.')
        return _content(member, context)
    if isinstance(thing, Instance):
        if (member := find_child(thing, name)).protected and member.scope.instance is thing:
            raise ModelError(
                f'"{name}" is protected in {thing.name}, so it cannot be used outside.'
            )
        return _content(member, context)
    return field_of(thing, name)


def index_type(expression: syntax.Expression, context: Context) -> Kind | None:
    """Boolean or an enumeration, where its name stands for all of its values."""
    if isinstance(expression, syntax.Reference):
        thing = resolve(expression, context)
        if isinstance(thing, Type):
            if thing.core.kind == "Boolean" or isinstance(thing.core.kind, Enumeration):
                return thing.core.kind
            raise ModelError(f'"{expression}" is neither Boolean nor an enumeration.')
    return None


def _position(index: Value) -> Value:
    """An index as an Integer that counts from 1."""
    kind = kind_of(index)
    if kind == "Boolean":
        return select(index, 2, 1)
    if isinstance(kind, Enumeration):
        return index.number if isinstance(index, Choice) else replace(index, kind="Integer")
    if kind != "Integer":
        raise ModelError(f"a subscript must be an Integer, but this is {kind_text(kind)}.")
    return index


def indices(
    shape: tuple[int, ...], subscripts: Sequence[syntax.Expression], context: Context
) -> list[Value]:
    """For each subscript, a position or a vector of them, counted from 1."""
    if len(subscripts) > len(shape):
        given = counted(len(subscripts), "subscript")
        raise ModelError(f"{given} for something with {counted(len(shape), 'dimension')}.")
    found = []
    for size, subscript in zip(shape, subscripts, strict=False):
        if isinstance(subscript, syntax.Colon):
            found.append(array_of(range(1, size + 1), (size,)))
            continue
        index = each(_position, replace(context, end=size).value(subscript))
        for position in elements(index):
            if isinstance(position, int) and not 1 <= position <= size:
                raise ModelError(f"the subscript {position} is outside an array of size {size}.")
        found.append(index)
    return found


def subscripted(
    thing: Value, subscripts: Sequence[syntax.Expression], context: Context, axis: int = 0
) -> Value:
    if is_array(thing) and axis and not thing.size and thing.ndim == axis:
        return thing
    for index in indices(shape_of(thing)[axis:], subscripts, context):
        if len(shape_of(index)) > 1:
            raise ModelError("a subscript must be a scalar or a vector.")
        if changes_of(index) == Variability.NEVER:
            thing = thing.take((index - 1).astype(int) if is_array(index) else index - 1, axis)
        elif is_array(index):
            picks = stacked([_pick(thing, axis, position, context) for position in index])
            thing = np.moveaxis(picks, 0, axis)
        else:
            thing = _pick(thing, axis, index, context)
        axis += is_array(index)
    return thing


def _pick(array: np.ndarray, axis: int, index: Value, context: Context) -> Value:
    """An element whose position is not known yet. Only a table of parameters leaves it free."""
    is_table = not any(
        isinstance(item, Instance) or (isinstance(item, Scalar) and not item.is_parameter)
        for item in array.flat
    )
    size = array.shape[axis]
    if not isinstance(index, Term) or (not is_table and context.flat.parameters.can_know(index)):
        position = context.flat.parameters.known(index, "a subscript")
        return subscripted(array, [syntax.Literal(position)], context, axis)
    if not size:
        raise ModelError("an empty array has no element to select.")
    check_subscript(index, size, context)
    options = [value_of(array.take(i, axis), "an element", context) for i in range(size)]
    result = options[0]
    for position, option in enumerate(options[1:], 2):
        result = select(arithmetic.compare("==", index, position), option, result)
    return result


def check_subscript(index: Term, size: int, context: Context) -> None:
    inside = arithmetic.both(
        arithmetic.compare(">=", index, 1), arithmetic.compare("<=", index, size)
    )
    message = f"{context.place.brief}: the subscript "
    events.check(inside, Text((message, index, f" is outside an array of size {size}")), context)
