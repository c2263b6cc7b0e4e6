"""A number that is not known until the FMU runs, with Python's and NumPy's arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fmu_build.tracing import graph
from fmu_build.tracing.context import Untraceable, current
from fmu_build.tracing.graph import Node, apply
from fmu_build.tracing.objects import NUMBER_TYPES

Types = frozenset[type]
BOOLEANS: Types = frozenset({bool, np.bool_})
WHOLE: Types = BOOLEANS | {int, np.int64}
NUMPY: Types = frozenset({np.bool_, np.int64, np.float64})
_EXACT_LIMIT = 2**53


class Traced:
    """``types`` has every Python type that the number can have, which depends on the path."""

    __slots__ = ("node", "types")
    __array_ufunc__ = None  # so that a NumPy scalar leaves an operation to this class
    _tankloop_plain = False

    def __init__(self, node: Node, types: Types) -> None:
        self.node, self.types = node, types

    def __bool__(self) -> bool:
        return current().decide(truth(self))

    def __index__(self) -> int:
        return operator.index(known(self, "as a length, a count or a slice"))

    def __hash__(self) -> int:
        return hash(known(self, "as a key"))

    def __float__(self) -> float:
        return float(known(self, "by a function that cannot be traced"))

    def __repr__(self) -> str:
        return repr(known(self, "as text"))

    def __neg__(self) -> Any:
        return number(apply("neg", self.node), result_types(operator.neg, self.types))

    def __pos__(self) -> Any:
        return number(self.node, result_types(operator.pos, self.types))

    def __abs__(self) -> Any:
        return number(apply("fabs", self.node), result_types(abs, self.types))

    def __invert__(self) -> Any:
        if self.types == {np.bool_}:
            return number(graph.negation(self.node), self.types)
        if self.types - {bool, int, np.int64}:
            raise Untraceable("~ is ambiguous here: write `not`", self.node)
        return _operate("sub", -1, self)


def is_number(value: object) -> bool:
    return type(value) is Traced or type(value) in NUMBER_TYPES


def types_of(value: Any) -> Types:
    return value.types if type(value) is Traced else frozenset({type(value)})


def node_of(value: Any) -> Node:
    if type(value) is Traced:
        return value.node
    if not is_number(value):
        raise TypeError(f"must be a real number, not {type(value).__name__}")
    if type(value) in WHOLE and float(value) != int(value):
        raise Untraceable(f"an FMU computes with doubles, which cannot hold {value} exactly")
    return graph.constant(value)


def number(node: Node, types: Types) -> Any:
    if node.operation == "constant" and len(types) == 1:
        return next(iter(types))(node.payload)
    return Traced(node, types)


def truth(value: Any) -> Node:
    if type(value) is not Traced:
        return graph.TRUE if value else graph.FALSE
    if value.types <= BOOLEANS:
        return value.node
    return graph.negation(apply("eq", value.node, 0))


def boolean(condition: Node, kind: type = bool) -> Any:
    return number(condition, frozenset({kind}))


def select(condition: Node, chosen: Any, other: Any) -> Any:
    if chosen is other or condition is graph.TRUE:
        return chosen
    if condition is graph.FALSE:
        return other
    node = apply("select", condition, node_of(chosen), node_of(other))
    return number(node, types_of(chosen) | types_of(other))


def known(value: Any, use: str) -> Any:
    """The value as a plain number, on one path for each value that it can have."""
    if type(value) is not Traced:
        return value
    candidates = graph.possible_values(value.node)
    if candidates is None or (value.types & WHOLE and value.types - WHOLE):
        raise Untraceable(
            f"a variable is used {use}. An FMU needs a number that is the same at every step",
            value.node,
        )
    # A Boolean counts as 0 or 1, but an integer does not survive being taken for a Boolean.
    kind = min(value.types - BOOLEANS or value.types, key=lambda each: each.__name__)
    for candidate in candidates[:-1]:
        if current().decide(apply("eq", value.node, candidate)):
            return kind(candidate)
    return kind(candidates[-1])


@cache
def _result_types(function: Callable[..., Any], operands: tuple[Types, ...]) -> Types | None:
    samples: list[list[Any]] = [[]]
    for types in operands:
        samples = [[*before, kind(1)] for before in samples for kind in types]
    try:
        types = frozenset(type(function(*sample)) for sample in samples)
    except TypeError:
        if len(samples) == 1:
            raise
        return None
    return types if types <= NUMBER_TYPES else None


def result_types(function: Callable[..., Any], *operands: Types) -> Types:
    types = _result_types(function, operands)
    if types is None:
        raise Untraceable(
            f"{function.__name__} does not suit every type that its operands can have here. "
            "Convert them with int() or float()"
        )
    return types


def _divide_with_remainder(left: Node, right: Node) -> tuple[Node, Node]:
    """Python's ``divmod``: the remainder has the sign of the divisor."""
    rest = apply("fmod", left, right)
    same_sign = apply("eq", apply("lt", right, 0), apply("lt", rest, 0))
    keep = apply("or", apply("eq", rest, 0), same_sign)
    quotient = apply("div", apply("sub", left, rest), right)
    quotient = apply("select", keep, quotient, apply("sub", quotient, 1))
    whole = apply("floor", quotient)
    rounded_down = apply("lt", 0.5, apply("sub", quotient, whole))
    return (
        apply("select", rounded_down, apply("add", whole, 1), whole),
        apply("select", keep, rest, apply("add", rest, right)),
    )


def raise_outside_domain(result: Node, *arguments: Node) -> None:
    """The math module raises where C makes NaN or infinity out of ordinary numbers."""
    given_nan = graph.any_of(map(graph.is_nan, arguments))
    undefined = apply("and", graph.is_nan(result), graph.negation(given_nan))
    infinite = apply("eq", apply("fabs", result), np.inf)
    unbounded = graph.all_of([infinite, *map(graph.is_finite, arguments)])
    at_pole = apply("or", apply("eq", arguments[0], 0), apply("eq", apply("fabs", arguments[0]), 1))
    outside = apply("or", undefined, apply("and", unbounded, at_pole))
    current().raise_if(outside, ValueError("math domain error"))
    current().raise_if(unbounded, OverflowError("math range error"))


def _bitwise(name: str, left: Any, right: Any, types: Types) -> Node:
    if types <= BOOLEANS:
        if name == "xor":
            return graph.negation(apply("eq", node_of(left), node_of(right)))
        return apply(name.rstrip("_"), node_of(left), node_of(right))
    if name == "and_" and type(left) is not Traced:
        left, right = right, left
    if type(right) is int and right >= 0:
        if name == "lshift":
            return node_of(left * 2**right)
        if name == "rshift":
            return node_of(left // 2**right)
        if name == "and_" and right & (right + 1) == 0:
            return node_of(left % (right + 1))
    culprits = node_of(left), node_of(right)
    raise Untraceable("of the bitwise operations, only shifts and low masks are traced", *culprits)


def _arithmetic(name: str, left: Any, right: Any, types: Types) -> Node:
    a, b = node_of(left), node_of(right)
    raises = bool(types - NUMPY)  # NumPy carries on with infinity or NaN
    if name == "add" and types & BOOLEANS:  # NumPy adds Booleans as `or`
        if types - BOOLEANS:
            raise Untraceable("the sum of these two Booleans is ambiguous: convert with int()")
        return apply("or", a, b)
    if name in ("truediv", "floordiv", "mod"):
        by_zero = apply("eq", b, 0)
        if raises:
            current().raise_if(by_zero, ZeroDivisionError("division by zero"))
        if name == "truediv":
            return apply("div", a, b)
        node = _divide_with_remainder(a, b)[name == "mod"]
        if not raises and types <= WHOLE:
            return apply("select", by_zero, 0, node)
        if not raises and name == "floordiv":
            return apply("select", by_zero, apply("div", a, b), node)
        return node
    node = apply(name, a, b)
    if name == "pow" and raises:
        by_zero = apply("and", apply("eq", a, 0), apply("lt", b, 0))
        current().raise_if(by_zero, ZeroDivisionError("zero to a negative power"))
        fraction = apply("lt", apply("floor", b), b)
        is_complex = graph.all_of([apply("lt", a, 0), fraction, graph.is_finite(a)])
        current().fail_if(is_complex, "a fractional power of a negative number is complex")
        overflow = [graph.negation(graph.is_finite(node)), graph.is_finite(a), graph.is_finite(b)]
        current().raise_if(graph.all_of(overflow), OverflowError("result too large"))
    is_counting = name != "pow" and (graph.TRUE in (a, b) or types_of(right) <= BOOLEANS)
    if types <= WHOLE and not is_counting:
        too_large = apply("le", _EXACT_LIMIT, apply("fabs", node))
        current().fail_if(too_large, "an integer has passed 2**53, and a double cannot hold it")
    return node


def _operate(name: str, left: Any, right: Any) -> Any:
    left, right = (int(x) if isinstance(x, int) and not is_number(x) else x for x in (left, right))
    for operand in (left, right):
        if not is_number(operand):
            if hasattr(operand, "__float__") or isinstance(operand, complex):
                raise Untraceable(
                    f"only double precision is traced, not {type(operand).__name__}",
                    *(each.node for each in (left, right) if type(each) is Traced),
                )
            return NotImplemented
    types = result_types(getattr(operator, name), types_of(left), types_of(right))
    if name in ("gt", "ge"):
        node = apply("lt" if name == "gt" else "le", node_of(right), node_of(left))
    elif name in ("lt", "le", "eq"):
        node = apply(name, node_of(left), node_of(right))
    elif name == "ne":
        node = graph.negation(apply("eq", node_of(left), node_of(right)))
    elif name in ("and_", "or_", "xor", "lshift", "rshift"):
        node = _bitwise(name, left, right, types)
    else:
        if name == "pow" and int in types and (type(right) is Traced or right < 0):
            types |= {float}
        node = _arithmetic(name, left, right, types)
    return number(node, types)


def _define_operator(name: str, *, reflected: bool) -> None:
    setattr(Traced, f"__{name.rstrip('_')}__", lambda self, other: _operate(name, self, other))
    if reflected:
        setattr(Traced, f"__r{name.rstrip('_')}__", lambda self, other: _operate(name, other, self))


for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    _define_operator(_name, reflected=False)
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    _define_operator(_name, reflected=True)
for _name in ("and_", "or_", "xor", "lshift", "rshift"):
    _define_operator(_name, reflected=True)


class Text:
    """A string with traced numbers in it. It can only become the message of an error."""

    _tankloop_plain = False

    def __init__(self, *pieces: object) -> None:
        self.pieces: tuple[str | Node, ...] = ()
        for piece in pieces:
            if isinstance(piece, Text):
                self.pieces += piece.pieces
            elif isinstance(piece, list | tuple):
                separated = [each for item in piece for each in (", ", item)][1:]
                self.pieces += Text("[", *separated, "]").pieces
            elif isinstance(piece, Traced):
                self.pieces += (piece.node,)
            else:
                self.pieces += (str(piece),)

    def __add__(self, other: object) -> Text:
        return Text(self, other)

    def __radd__(self, other: object) -> Text:
        return Text(other, self)

    def refuse(self, *_: object) -> Any:
        nodes = [piece for piece in self.pieces if isinstance(piece, Node)]
        raise Untraceable("text made from a changing number can only be an error message", *nodes)

    __eq__ = __ne__ = __lt__ = __gt__ = __le__ = __ge__ = __contains__ = refuse
    __hash__ = __bool__ = __len__ = __str__ = __getitem__ = refuse
