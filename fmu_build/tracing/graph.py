"""The expression graph that tracing records. Every node stands for one double.

It is apart from CasADi's, so that finding a cached FMU does not have to import CasADi. Equal
expressions are one node, and nothing is rewritten that would round or fail differently.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal
from weakref import WeakValueDictionary

import numpy as np

Role = Literal["parameter", "input", "state", "time", "step"]


class Node:
    __slots__ = ("__weakref__", "arguments", "operation", "payload")

    def __init__(self, operation: str, arguments: tuple[Node, ...], payload: Any) -> None:
        self.operation, self.arguments, self.payload = operation, arguments, payload


_nodes: WeakValueDictionary[object, Node] = WeakValueDictionary()


def _node(key: object, operation: str, arguments: tuple[Node, ...], payload: object) -> Node:
    node = _nodes.get(key)
    if node is None:
        node = _nodes[key] = Node(operation, arguments, payload)
    return node


def constant(value: float) -> Node:
    return _node(float(value).hex(), "constant", (), float(value))


def symbol(role: Role, name: str = "") -> Node:
    return _node((role, name), role, (), name)


def lookup(index: Node, table: tuple[float, ...]) -> Node:
    return _node((id(index), table), "lookup", (index,), table)


TRUE, FALSE = constant(1), constant(0)
TIME, STEP = symbol("time"), symbol("step")


def _as_in_c(exact: Callable[..., float], lenient: Callable[..., Any]) -> Callable[..., float]:
    def function(*values: float) -> float:
        try:
            return float(exact(*values))
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(lenient(*values))

    return function


C_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "fabs")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: getattr(np, name) for name in ("atan2", "pow", "fmod", "hypot", "copysign")},
    "floor": np.floor,
    "ceil": np.ceil,
    "erf": math.erf,
    "remainder": lambda *_: math.nan,
}
"""What both the math module and C have, with what gives C's answer where Python raises."""

_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq")},
    **{name: _as_in_c(getattr(math, name), lenient) for name, lenient in C_FUNCTIONS.items()},
    "div": _as_in_c(operator.truediv, np.divide),
    "not": operator.not_,
    "and": lambda left, right: bool(left and right),
    "or": lambda left, right: bool(left or right),
    "select": lambda condition, chosen, other: chosen if condition else other,
}


def apply(operation: str, *operands: Node | float) -> Node:
    """One operation. The operands of ``not``, ``and`` and ``or`` must be 0 or 1."""
    arguments = tuple([each if type(each) is Node else constant(each) for each in operands])  # type: ignore[arg-type]
    if all(each.operation == "constant" for each in arguments):
        return constant(_OPERATIONS[operation](*(each.payload for each in arguments)))
    first = arguments[0]
    if operation == "not" and first.operation == "not":
        return first.arguments[0]
    if operation in ("and", "or"):
        neutral, deciding = (TRUE, FALSE) if operation == "and" else (FALSE, TRUE)
        second = arguments[1]
        if deciding in arguments:
            return deciding
        if first is neutral or first is second:
            return second
        if second is neutral:
            return first
    if operation == "select":
        _, chosen, other = arguments
        if first is TRUE or chosen is other:
            return chosen
        if first is FALSE:
            return other
        if first.operation == "not":
            return apply("select", first.arguments[0], other, chosen)
        if chosen is TRUE and other is FALSE:
            return first
    return _node((operation, *map(id, arguments)), operation, arguments, None)


def negation(condition: Node) -> Node:
    return apply("not", condition)


def all_of(conditions: Iterable[Node]) -> Node:
    result = TRUE
    for condition in conditions:
        result = apply("and", result, condition)
    return result


def any_of(conditions: Iterable[Node]) -> Node:
    return negation(all_of(map(negation, conditions)))


def is_nan(node: Node) -> Node:
    return negation(apply("eq", node, node))


def is_finite(node: Node) -> Node:
    return apply("lt", apply("fabs", node), math.inf)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node that the roots need, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [each for each in stack[-1].arguments if each not in done]
        if waiting:
            stack += waiting
        else:
            done[stack.pop()] = None
    return list(done)


def symbols_in(roots: Iterable[Node]) -> list[Node]:
    return [node for node in in_order(roots) if not node.arguments and node.operation != "constant"]


def evaluate(ordered: list[Node], symbols: Mapping[Node, float]) -> dict[Node, float]:
    values: dict[Node, float] = {}
    for node in ordered:
        if node.arguments:
            values[node] = _value(node, [values[each] for each in node.arguments])
        else:
            values[node] = node.payload if node.operation == "constant" else symbols[node]
    return values


def _value(node: Node, arguments: list[float]) -> float:
    if node.operation == "lookup":
        index = arguments[0]
        return node.payload[int(min(index, len(node.payload) - 1)) if index > 0 else 0]
    return float(_OPERATIONS[node.operation](*arguments))


def possible_values(root: Node, limit: int = 64) -> list[float] | None:
    """The few values that a choice between constants can take, or None if it is no such choice."""
    possible: dict[Node, set[float] | None] = {}
    for node in in_order([root]):
        sets = [possible[each] for each in node.arguments]
        known = [each for each in sets if each is not None]
        values = None
        if node.operation == "constant":
            values = {node.payload}
        elif node.operation in ("lt", "le", "eq", "not", "and", "or"):
            values = {0.0, 1.0}
        elif node.operation == "select" and sets[1] and sets[2]:
            values = sets[1] | sets[2]
        elif sets and len(known) == len(sets) and math.prod(map(len, known)) <= limit**2:
            values = {_value(node, list(each)) for each in itertools.product(*known)}
        possible[node] = values if values and len(values) <= limit else None
    found = possible[root]
    return sorted(found) if found else None


def changing(roots: Iterable[Node]) -> set[Node]:
    """The nodes that depend on more than parameters."""
    found: set[Node] = set()
    for node in in_order(roots):
        is_signal = node.operation in ("input", "state", "time", "step")
        if is_signal or not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def substituted(roots: list[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in in_order(roots):
        arguments = [new[each] for each in node.arguments]
        if node.operation == "lookup":
            new[node] = lookup(arguments[0], node.payload)
        elif node not in new:
            new[node] = apply(node.operation, *arguments) if arguments else node
    return [new[root] for root in roots]


def choice(cases: list[tuple[Node, Node]]) -> Node:
    """The value beside the one condition that holds."""
    result = commonest = Counter(value for _, value in reversed(cases)).most_common(1)[0][0]
    for condition, value in cases:
        if value is not commonest:
            result = apply("select", condition, value, result)
    return result


def listing(roots: list[Node]) -> list[object]:
    """The expressions as plain data, the same in every process."""
    number = {node: position for position, node in enumerate(in_order(roots))}
    rows = [(n.operation, n.payload, [number[each] for each in n.arguments]) for n in number]
    return [*rows, [number[root] for root in roots]]
