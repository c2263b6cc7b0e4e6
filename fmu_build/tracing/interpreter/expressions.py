"""Expressions."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

from fmu_build.tracing import graph
from fmu_build.tracing.context import current
from fmu_build.tracing.interpreter import access, calls, iteration, operators, statements
from fmu_build.tracing.interpreter.scopes import Scope
from fmu_build.tracing.traced import BOOLEANS, Text, Traced, is_number, number
from fmu_build.tracing.worlds import explore

_CONVERSIONS: dict[str, Callable[[Any], str]] = {"r": repr, "s": str, "a": ascii}


def evaluate(node: ast.expr, scope: Scope) -> Any:
    match node:
        case ast.Name():
            return scope.get(node.id)
        case ast.Attribute():
            return access.attribute(evaluate(node.value, scope), node.attr)
        case ast.Constant():
            return node.value
        case ast.BinOp():
            left, right = evaluate(node.left, scope), evaluate(node.right, scope)
            return operators.binary(operators.FUNCTIONS[type(node.op)], left, right)
        case ast.Call():
            return _call(node, scope)
        case ast.Subscript():
            return access.item(evaluate(node.value, scope), evaluate(node.slice, scope))
        case ast.Compare():
            return _compare(evaluate(node.left, scope), node.ops, node.comparators, scope)
        case ast.UnaryOp():
            return operators.unary(node.op, evaluate(node.operand, scope))
        case ast.BoolOp():
            return _short_circuit(isinstance(node.op, ast.And), node.values, scope)
        case ast.IfExp():
            condition = evaluate(node.test, scope)
            return operators.choose(
                condition, lambda: evaluate(node.body, scope), lambda: evaluate(node.orelse, scope)
            )
        case ast.Tuple():
            return tuple(_elements(node.elts, scope))
        case ast.List():
            return current().new(_elements(node.elts, scope))
        case ast.Set():
            return current().new(set(_elements(node.elts, scope)))
        case ast.Dict():
            return current().new(_dictionary(node, scope))
        case ast.Slice():
            parts = (node.lower, node.upper, node.step)
            return slice(*(each and evaluate(each, scope) for each in parts))
        case ast.GeneratorExp():
            return iteration.generator(node.elt, node.generators, scope)
        case ast.ListComp() | ast.SetComp():
            values = iteration.items(iteration.generator(node.elt, node.generators, scope))
            return current().new(values if isinstance(node, ast.ListComp) else set(values))
        case ast.DictComp():
            pair = ast.Tuple([node.key, node.value], ast.Load())
            pairs = iteration.items(iteration.generator(pair, node.generators, scope))
            return current().new({access.key(key): value for key, value in pairs})
        case ast.NamedExpr():
            value = evaluate(node.value, scope)
            scope.set(node.target.id, value)
            return value
        case ast.Lambda():
            return calls.closure(node, scope)
        case ast.JoinedStr():
            text = Text(*(evaluate(each, scope) for each in node.values))
            pieces = [piece for piece in text.pieces if isinstance(piece, str)]
            return "".join(pieces) if len(pieces) == len(text.pieces) else text
        case ast.FormattedValue():
            return _formatted(node, scope)
    raise statements.unsupported(node)


def _elements(nodes: list[ast.expr], scope: Scope) -> list[Any]:
    values = []
    for node in nodes:
        if isinstance(node, ast.Starred):
            values += iteration.items(evaluate(node.value, scope))
        else:
            values.append(evaluate(node, scope))
    return values


def _dictionary(node: ast.Dict, scope: Scope) -> dict[Any, Any]:
    result: dict[Any, Any] = {}
    for key, value in zip(node.keys, node.values, strict=True):
        if key is None:
            result.update(evaluate(value, scope))
        else:
            name = access.key(evaluate(key, scope))
            result[name] = evaluate(value, scope)
    return result


def _call(node: ast.Call, scope: Scope) -> Any:
    function = evaluate(node.func, scope)
    arguments = _elements(node.args, scope)
    keywords: dict[str, Any] = {}
    for keyword in node.keywords:
        value = evaluate(keyword.value, scope)
        keywords |= value if keyword.arg is None else {keyword.arg: value}
    if function is super and not arguments:
        method = scope
        while method.first_argument is None and method.parent:
            method = method.parent
        arguments = [scope.get("__class__"), scope.get(method.first_argument or "self")]
    statements.move_to(node, scope)
    return calls.call(function, arguments, keywords)


def _compare(left: Any, signs: list[ast.cmpop], rest: list[ast.expr], scope: Scope) -> Any:
    right = evaluate(rest[0], scope)
    result = operators.compare(signs[0], left, right)
    if len(signs) == 1:
        return result
    return _either(True, result, lambda: _compare(right, signs[1:], rest[1:], scope))


def _short_circuit(is_and: bool, nodes: list[ast.expr], scope: Scope) -> Any:
    first = evaluate(nodes[0], scope)
    if len(nodes) == 1:
        return first
    return _either(is_and, first, lambda: _short_circuit(is_and, nodes[1:], scope))


def _either(is_and: bool, first: Any, rest: Any) -> Any:
    if type(first) is not Traced:
        return rest() if operators.test(first) == is_and else first
    # On the path where it decides, a Boolean's value is known.
    is_boolean = first.types <= BOOLEANS
    deciding = number(graph.constant(not is_and), first.types) if is_boolean else first
    return explore(lambda: rest() if bool(first) == is_and else deciding)


def _formatted(node: ast.FormattedValue, scope: Scope) -> str | Text:
    value = evaluate(node.value, scope)
    if calls.holds_traced(value):
        return Text(value if is_number(value) or isinstance(value, list | tuple | Text) else "...")
    value = calls.plain(value)
    if node.conversion != -1:
        value = _CONVERSIONS[chr(node.conversion)](value)
    return format(value, evaluate(node.format_spec, scope) if node.format_spec else "")
