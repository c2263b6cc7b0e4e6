"""What an expression evaluates to.

A known scalar is a Python bool, int, float or str, or a ``Choice``. Any other is a ``Term``. An
array is a NumPy array of such objects. None stands for a value that has not been assigned yet.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Enumeration
from fmu_build.translation.messages import unsupported

if TYPE_CHECKING:
    from fmu_build.translation.flattening.classes import Instance

Value = Any
Kind = str | Enumeration
"""``Real``, ``Integer``, ``Boolean``, ``String``, an external object or an enumeration."""

OBJECT = "ExternalObject"
NUMERIC = ("Real", "Integer")


class Variability(IntEnum):
    """Modelica's variability."""

    NEVER = 0
    WITH_PARAMETERS = 1
    AT_EVENTS = 2
    CONTINUOUSLY = 3


@dataclass(slots=True, eq=False)
class Term:
    sx: SX
    kind: Kind
    changes: Variability


@dataclass(slots=True, eq=False)
class PartlyAssigned(Term):
    """A function's variable that only some paths have assigned. On the others it is zero."""

    is_assigned: SX


@dataclass(frozen=True, slots=True)
class Choice:
    """A literal of an enumeration. The first is number 1."""

    kind: Enumeration
    number: int


@dataclass(slots=True, eq=False)
class Record:
    fields: dict[str, Value]
    operators: Instance | None = None
    """Its class, if that is an operator record."""


@dataclass(frozen=True, slots=True)
class Text:
    """A string with numbers in it that are known only at run time."""

    pieces: tuple[str | Term, ...]


_KINDS: dict[type, Kind] = {
    bool: "Boolean", int: "Integer", float: "Real", str: "String", Text: "String", Record: "record"
}  # fmt: skip


def is_array(value: Value) -> bool:
    return isinstance(value, np.ndarray)


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if is_array(value) else ()


def array_of(items: Iterable[Value], shape: Sequence[int]) -> Value:
    """The scalars in row-major order as an array, or the only one if the shape is empty."""
    array = np.fromiter(items, dtype=object).reshape(shape)
    return array if shape else array.item()


def stacked(items: Sequence[Value]) -> np.ndarray:
    shape = shape_of(items[0]) if items else ()
    if any(shape_of(item) != shape for item in items):
        raise ModelError("the elements of an array must all have the same size.")
    return array_of((x for item in items for x in elements(item)), (len(items), *shape))


def elements(value: Value) -> list[Value]:
    return list(value.flat) if is_array(value) else [value]


def scalars(value: Value) -> list[Value]:
    """The elements, with records opened."""
    if isinstance(value, Record):
        return [x for field in value.fields.values() for x in scalars(field)]
    return [x for item in value.flat for x in scalars(item)] if is_array(value) else [value]


def size_text(shape: Sequence[object]) -> str:
    return f"an array of size [{', '.join(map(str, shape))}]" if shape else "a scalar"


def each(function: Callable[..., Value], *values: Value) -> Value:
    """Apply a function element by element. Scalars go with every element."""
    shapes = list(dict.fromkeys(value.shape for value in values if is_array(value)))
    if not shapes:
        return function(*values)
    if len(shapes) > 1:
        raise ModelError(f"{size_text(shapes[0])} does not match {size_text(shapes[1])}.")
    count = math.prod(shapes[0])
    columns = [list(value.flat) if is_array(value) else [value] * count for value in values]
    return array_of(map(function, *columns), shapes[0])


def kind_of(value: Value) -> Kind:
    if isinstance(value, Term | Choice):
        return value.kind
    if value is None:
        raise ModelError("a variable is used before it has been given a value.")
    return _KINDS.get(type(value), "array")


def kind_text(kind: Kind) -> str:
    return kind if isinstance(kind, str) else kind.name


def changes_of(*values: Value) -> Variability:
    found = (x.changes for value in values for x in scalars(value) if isinstance(x, Term))
    return max(found, default=Variability.NEVER)


def number_of(value: Value) -> float:
    return float(value.number if isinstance(value, Choice) else value)


def sx_of(value: Value) -> SX:
    return value.sx if isinstance(value, Term) else SX(number_of(value))


def from_number(number: float, kind: Kind) -> Value:
    if isinstance(kind, Enumeration):
        return Choice(kind, round(number))
    if kind == "Integer" and math.isfinite(number):
        return round(number)
    return bool(number) if kind == "Boolean" else float(number)


def derived(sx: SX, kind: Kind, *operands: Value) -> Value:
    """The result of an operation, which changes as often as the liveliest operand."""
    if sx.is_constant():
        return from_number(float(sx), kind)
    return Term(sx, kind, max(x.changes for x in operands if isinstance(x, Term)))


def expect(value: Value, kind: Kind) -> Value:
    """The scalar as the given type. Only Integer converts, to Real."""
    found = kind_of(value)
    if found == kind:
        return value
    if (found, kind) == ("Integer", "Real"):
        return Term(value.sx, kind, value.changes) if isinstance(value, Term) else float(value)
    if _are_same_enumeration(found, kind):
        return replace(value, kind=kind)
    raise ModelError(f"expected a value of type {kind_text(kind)}, but found {kind_text(found)}.")


def _are_same_enumeration(a: Kind, b: Kind) -> bool:
    """Their literals decide, and not their names."""
    return isinstance(a, Enumeration) and isinstance(b, Enumeration) and a.literals == b.literals


def common_kind(*values: Value) -> Kind:
    kinds = list(dict.fromkeys(map(kind_of, values)))
    if len(kinds) == 1:
        return kinds[0]
    if all(kind in NUMERIC for kind in kinds):
        return "Real"
    if all(_are_same_enumeration(kind, kinds[0]) for kind in kinds):
        return kinds[0]
    raise ModelError(f"the types {kind_text(kinds[0])} and {kind_text(kinds[1])} do not match.")


def unassigned(like: Value) -> Value:
    """What stands for a missing value of the same type. Text and objects have no zero."""
    if not isinstance(kind := kind_of(like), Enumeration) and kind not in (*NUMERIC, "Boolean"):
        return like
    return PartlyAssigned(SX(int(isinstance(kind, Enumeration))), kind, Variability.NEVER, SX(0))


def select(condition: Value, then: Value, otherwise: Value) -> Value:
    """``if condition then ... else ...`` on values of any structure."""
    if not isinstance(condition, Term):
        return then if condition else otherwise
    if then is otherwise:
        return then
    if then is None or otherwise is None:
        blank = unassigned(otherwise if then is None else then)
        then, otherwise = (blank if x is None else x for x in (then, otherwise))
    if shape_of(then) != shape_of(otherwise):
        sizes = f"{size_text(shape_of(then))} and {size_text(shape_of(otherwise))}"
        raise ModelError(f"the branches of an if give {sizes}.")
    if is_array(then):
        return each(lambda a, b: select(condition, a, b), then, otherwise)
    kind = common_kind(then, otherwise)
    if kind == "record":
        pairs = then.fields.items()
        fields = {name: select(condition, a, otherwise.fields[name]) for name, a in pairs}
        return Record(fields, then.operators)
    if then == otherwise:
        return expect(then, kind)
    if kind == "String":
        raise unsupported("a String that changes during the run")
    chosen = casadi.if_else(condition.sx, sx_of(then), sx_of(otherwise))
    if isinstance(then, PartlyAssigned) or isinstance(otherwise, PartlyAssigned):
        flags = (getattr(x, "is_assigned", SX(1)) for x in (then, otherwise))
        changes = changes_of(condition, then, otherwise)
        return PartlyAssigned(chosen, kind, changes, casadi.if_else(condition.sx, *flags))
    return derived(chosen, kind, condition, then, otherwise)


def values_of_type(kind: Kind) -> list[Value]:
    if isinstance(kind, Enumeration):
        return [Choice(kind, number + 1) for number in range(len(kind.literals))]
    return [False, True]
