"""The numbers inside values of any structure, which are what a routine takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from fmu_build.translation.flattening.classes import Type
from fmu_build.translation.flattening.values import Record, Term, Text, Value, each, is_array


@dataclass(frozen=True, eq=False)
class Closure:
    """A function as a value, with the arguments that ``function f(a = 1)`` has bound."""

    function: Type
    bound: dict[str, Value]


def mapped(value: Value, change: Callable[[Value], Value]) -> Value:
    """The same structure, with each scalar changed. A dict is a set of named values."""
    if is_array(value):
        return each(lambda item: mapped(item, change), value)
    match value:
        case dict():
            return {name: mapped(item, change) for name, item in value.items()}
        case Record(fields, operators):
            return Record(mapped(fields, change), operators)
        case Closure(function, bound):
            return Closure(function, mapped(bound, change))
        case Text(pieces):
            return Text(tuple(change(x) if isinstance(x, Term) else x for x in pieces))
    return change(value)


def leaves(value: Value) -> list[Value]:
    found: list[Value] = []
    mapped(value, found.append)
    return found


def signature(value: Value) -> Hashable:
    """Equal for values that differ only in what their terms are."""
    if is_array(value):
        return value.shape, tuple(map(signature, value.flat))
    match value:
        case Term(_, kind):
            return Term, kind
        case dict():
            return tuple((name, signature(item)) for name, item in value.items())
        case Record(fields, operators):
            return Record, signature(fields), operators
        case Closure(function, bound):
            return function.package, signature(bound)
        case Text(pieces):
            return Text, tuple(map(signature, pieces))
    return type(value).__name__, value
