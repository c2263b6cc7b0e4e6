"""The operators of operator records, such as ``Complex``: chapter 14 of Modelica 3.6."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from fmu_build.errors import ModelError
from fmu_build.translation.flattening import arithmetic, functions
from fmu_build.translation.flattening.classes import Instance, Member, Type
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.frames import Frame
from fmu_build.translation.flattening.modifiers import first_with_value
from fmu_build.translation.flattening.values import (
    Record,
    Value,
    each,
    elements,
    is_array,
    kind_of,
    kind_text,
    shape_of,
)
from fmu_build.translation.messages import listing


def owners(*values: Value) -> list[Instance]:
    """The operator records that these are, or are arrays of."""
    firsts = (x.flat[0] if is_array(x) and x.size else x for x in values)
    return [x.operators for x in firsts if isinstance(x, Record) and x.operators]


def operate(context: Context, symbol: str, *operands: Value) -> Value:
    """By a function for the operands as they are, or with one converted, or else by element."""
    if not (classes := owners(*operands)):
        return arithmetic.binary(symbol, *operands)
    offered = [function for owner in classes for function in _functions(owner, symbol)]
    if found := _matching(offered, list(operands), {}, context):
        return _call(found, list(operands), {}, context)
    for side in range(len(operands)) if len(operands) == 2 else ():
        for owner in owners(operands[1 - side]):
            if (converted := construct(owner, [operands[side]], {}, context)) is not None:
                pair = [converted if i == side else x for i, x in enumerate(operands)]
                if found := _matching(offered, pair, {}, context):
                    return _call(found, pair, {}, context)
    if not any(map(is_array, operands)) and symbol[0] != ".":
        kinds = " and ".join(_type_name(x) for x in operands)
        raise ModelError(f'"{symbol}" is not defined for {kinds}.')
    if len(operands) == 1 or symbol in arithmetic.COMPARISONS:
        return each(partial(operate, context, symbol), *operands)
    return arithmetic.binary(symbol, operands[0], operands[1], partial(operate, context))


def construct(
    owner: Instance, arguments: list[Value], named: dict[str, Value], context: Context
) -> Value:
    """None if the record has no constructor of its own for these."""
    found = _matching(list(_functions(owner, "constructor")), arguments, named, context)
    return _call(found, arguments, named, context) if found else None


def as_string(value: Record, rest: list[Value], named: dict[str, Value], context: Context) -> Value:
    offered = [function for owner in owners(value) for function in _functions(owner, "String")]
    if not (found := _matching(offered, [value, *rest], named, context)):
        raise ModelError(f"String is not defined for {_type_name(value)} with these arguments.")
    return _call(found, [value, *rest], named, context)


def _functions(owner: Instance, symbol: str) -> Iterator[Type]:
    if member := owner.members.get(f"'{symbol}'"):
        is_function = "function" in member.type.core.words
        members = [member] if is_function else member.type.package.members.values()
        yield from (x.type for x in members if "function" in x.type.core.words)


def _matching(
    offered: list[Type], arguments: list[Value], named: dict[str, Value], context: Context
) -> list[Type]:
    """Those that need no Integer turned into a Real, if there are any."""
    found: dict[bool, dict[object, Type]] = {True: {}, False: {}}
    for function in offered:
        frame = Frame(function.package, {}, context)
        inputs = frame.having("input")
        given = dict(zip(inputs, arguments, strict=False)) | named
        if len(given) < len(arguments) + len(named) or not given.keys() <= set(inputs):
            continue
        if all(x in given or first_with_value(frame.members[x].layers) for x in inputs):
            fits = [_fits(value, frame.members[name]) for name, value in given.items()]
            if None not in fits:
                found[all(fits)].setdefault(function.definition, function)
    return list((found[True] or found[False]).values())


def _fits(value: Value, member: Member) -> bool | None:
    """False for an Integer where a Real is wanted, and None if it does not fit at all."""
    core = member.type.core
    if len(shape_of(value)) != len(member.dimensions + core.dimensions):
        return None
    items = elements(value)
    if core.kind is None:
        classes = [x.operator_record for x in owners(value)] or [None]
        is_record = all(isinstance(item, Record) for item in items)
        is_same = not items or classes[0] is member.type.package.operator_record
        return (is_record and is_same) or None
    kinds = set(map(kind_of, items)) - {core.kind}
    return not kinds or (False if (kinds, core.kind) == ({"Integer"}, "Real") else None)


def _call(
    found: list[Type], arguments: list[Value], named: dict[str, Value], context: Context
) -> Value:
    if len(found) > 1:
        names = listing(function.definition.full_name for function in found)
        raise ModelError(f"more than one function fits this operation: {names}.")
    if not (results := functions.call(found[0], arguments, named, context)):
        raise ModelError(f"{found[0].definition.full_name} gives no value.")
    return results[0]


def _type_name(value: Value) -> str:
    return next((owner.name for owner in owners(value)), None) or kind_text(kind_of(value))
