"""Modelica's operators and elementary functions, on scalars and arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce

import casadi
import numpy as np
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.translation.flattening.values import (
    NUMERIC,
    Kind,
    Term,
    Text,
    Value,
    array_of,
    common_kind,
    derived,
    each,
    expect,
    from_number,
    is_array,
    kind_of,
    kind_text,
    number_of,
    shape_of,
    size_text,
    sx_of,
)
from fmu_build.translation.messages import unsupported

COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "<>": operator.ne,
}  # fmt: skip
ELEMENTARY = (
    "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log",
    "log10",
)  # fmt: skip

OnScalars = Callable[[str, Value, Value], Value]
"""Does the operation with this symbol."""

# By its number, CasADi does an operation ten times as fast as through its overloaded functions.
_OPERATIONS = {
    operator.add: casadi.OP_ADD, operator.sub: casadi.OP_SUB, operator.mul: casadi.OP_MUL,
    operator.truediv: casadi.OP_DIV, operator.pow: casadi.OP_POW, operator.neg: casadi.OP_NEG,
    operator.lt: casadi.OP_LT, operator.le: casadi.OP_LE, operator.gt: casadi.OP_LT,
    operator.ge: casadi.OP_LE, operator.eq: casadi.OP_EQ, operator.ne: casadi.OP_NE,
    casadi.logic_and: casadi.OP_AND, casadi.logic_or: casadi.OP_OR, casadi.logic_not: casadi.OP_NOT,
    casadi.fmin: casadi.OP_FMIN, casadi.fmax: casadi.OP_FMAX, casadi.fabs: casadi.OP_FABS,
    casadi.sqrt: casadi.OP_SQRT,
}  # fmt: skip


def numeric_kind(*values: Value) -> Kind:
    for kind in map(kind_of, values):
        if kind not in NUMERIC:
            raise ModelError(f"expected a number, but found {kind_text(kind)}.")
    return common_kind(*values)


def apply(function: Callable[..., Value], kind: Kind, *values: Value) -> Value:
    """A CasADi function on scalars. Known operands give a known result, by IEEE's rules."""
    operands = [*map(sx_of, values)]
    if function not in _OPERATIONS:
        return derived(function(*operands), kind, *values)
    operate = SX.unary if len(operands) == 1 else SX.binary
    operands = operands[::-1] if function in (operator.gt, operator.ge) else operands
    return derived(operate(_OPERATIONS[function], *operands), kind, *values)


def _closed(function: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def operate(a: Value, b: Value) -> Value:
        kind = numeric_kind(a, b)
        if isinstance(a, Term) or isinstance(b, Term):
            return apply(function, kind, a, b)
        return function(a, b)

    return operate


_sum, subtract, multiply = _closed(operator.add), _closed(operator.sub), _closed(operator.mul)


def add(a: Value, b: Value) -> Value:
    if kind_of(a) != "String":
        return _sum(a, b)
    if isinstance(expect(b, "String"), str) and isinstance(a, str):
        return a + b
    return Text(tuple(p for x in (a, b) for p in (x.pieces if isinstance(x, Text) else (x,))))


def real_function(function: Callable[..., Value], *values: Value) -> Value:
    numeric_kind(*values)
    return apply(function, "Real", *values)


def divide(a: Value, b: Value) -> Value:
    return real_function(operator.truediv, a, b)


def power(a: Value, b: Value) -> Value:
    return real_function(operator.pow, a, b)


def negate(a: Value) -> Value:
    return apply(operator.neg, numeric_kind(a), a)


def _on_numbers(symbol: str, a: Value, b: Value) -> Value:
    return _ELEMENTWISE[symbol](a, b)


def total(values: Iterable[Value], on_scalars: OnScalars = _on_numbers) -> Value:
    """Summed in pairs, so that a long sum is a shallow expression."""
    terms = list(values) or [0]
    while len(terms) > 1:
        halves = zip(terms[::2], terms[1::2], strict=False)
        pairs = [binary("+", a, b, on_scalars) for a, b in halves]
        terms = pairs + terms[2 * len(pairs) :]
    return terms[0]


def both(a: Value, b: Value) -> Value:
    a, b = expect(a, "Boolean"), expect(b, "Boolean")
    if isinstance(a, Term) and isinstance(b, Term):
        return apply(casadi.logic_and, "Boolean", a, b)
    return False if a is False or b is False else b if a is True else a


def either(a: Value, b: Value) -> Value:
    a, b = expect(a, "Boolean"), expect(b, "Boolean")
    if isinstance(a, Term) and isinstance(b, Term):
        return apply(casadi.logic_or, "Boolean", a, b)
    return True if a is True or b is True else b if a is False else a


def opposite(a: Value) -> Value:
    return apply(casadi.logic_not, "Boolean", expect(a, "Boolean"))


def compare(symbol: str, a: Value, b: Value) -> Value:
    """A comparison taken literally, with no event."""
    kind = common_kind(a, b)
    if kind in ("array", "record"):
        raise ModelError(f"{symbol} compares scalars only.")
    if isinstance(a, Text) or isinstance(b, Text):
        raise unsupported("a String that changes during the run")
    if isinstance(a, Term) or isinstance(b, Term):
        return apply(COMPARISONS[symbol], "Boolean", a, b)
    return COMPARISONS[symbol](*((a, b) if kind == "String" else map(number_of, (a, b))))


def extreme(name: str, a: Value, b: Value) -> Value:
    kind = common_kind(a, b)
    if kind in ("array", "record", "String"):
        raise ModelError(f"{name} takes two numbers, or one array.")
    if isinstance(a, Term) or isinstance(b, Term):
        return apply(casadi.fmin if name == "min" else casadi.fmax, kind, a, b)
    pick = np.minimum if name == "min" else np.maximum  # Python's own would drop a NaN
    return from_number(float(pick(number_of(a), number_of(b))), kind)


def matrix_product(a: np.ndarray, b: np.ndarray, on_scalars: OnScalars = _on_numbers) -> Value:
    if max(a.ndim, b.ndim) > 2 or a.shape[-1] != b.shape[0]:
        raise ModelError(f"cannot multiply {size_text(a.shape)} by {size_text(b.shape)}.")
    rows, columns = a if a.ndim == 2 else [a], b.T if b.ndim == 2 else [b]
    times = partial(on_scalars, "*")
    products = (total(map(times, row, column), on_scalars) for row in rows for column in columns)
    return array_of(products, a.shape[:-1] + b.shape[1:])


def identity(size: int) -> np.ndarray:
    return array_of((int(i == j) for i in range(size) for j in range(size)), (size, size))


_ELEMENTWISE = {
    "+": add, "-": subtract, "*": multiply, "/": divide, "^": power, "and": both, "or": either,
}  # fmt: skip


def binary(symbol: str, a: Value, b: Value, on_scalars: OnScalars = _on_numbers) -> Value:
    if not (is_array(a) or is_array(b)):
        return on_scalars(symbol.lstrip("."), a, b)
    if symbol == "*" and is_array(a) and is_array(b):
        return matrix_product(a, b, on_scalars)
    if symbol == "^" and type(b) is int and b >= 0 and a.shape == (len(a), len(a)):
        return reduce(partial(matrix_product, on_scalars=on_scalars), [a] * b, identity(len(a)))
    spreads = symbol[0] == "." or symbol == "*" or (symbol == "/" and not is_array(b))
    if not spreads and (symbol in "/^" or shape_of(a) != shape_of(b)):
        sizes = f"{size_text(shape_of(a))} and {size_text(shape_of(b))}"
        hint = f' To work element by element, write ".{symbol}".' * (len(symbol) == 1)
        raise ModelError(f'"{symbol}" is not defined for {sizes}.{hint}')
    return each(partial(on_scalars, symbol.lstrip(".")), a, b)
