"""Iterators that keep their position in attributes, so that each path has its own."""

from __future__ import annotations

import ast
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fmu_build.tracing.context import Untraceable, current
from fmu_build.tracing.interpreter import calls, expressions, operators, statements
from fmu_build.tracing.interpreter.scopes import Scope
from fmu_build.tracing.objects import MISSING
from fmu_build.tracing.traced import is_number, known
from fmu_build.tracing.worlds import World, advance, now, resume

_SEQUENCES = (list, tuple, deque, range, str, bytes, np.ndarray)


class Stream:
    def take(self) -> Any:
        """The next value, or MISSING."""
        raise NotImplementedError


@dataclass(eq=False)
class Cursor(Stream):
    sequence: Any
    position: Any = 0
    stride: int = 1

    def take(self) -> Any:
        position = known(self.position, "as the position of an iterator")
        if not 0 <= position < len(self.sequence):
            return MISSING
        current().touch(self)
        self.position = position + self.stride
        return self.sequence[position]


@dataclass(eq=False)
class Zip(Stream):
    streams: tuple[Stream, ...]
    strict: bool = False

    def take(self) -> Any:
        values: list[Any] = []
        for stream in self.streams:
            if (value := stream.take()) is MISSING:
                rest = self.streams[1:] if self.strict else ()
                if self.strict and (values or any(each.take() is not MISSING for each in rest)):
                    raise ValueError("the arguments of zip() differ in length")
                return MISSING
            values.append(value)
        return tuple(values) if values else MISSING


@dataclass(eq=False)
class Generator:
    """A generator expression that has not run yet. It runs in one go, and only once."""

    element: ast.expr
    clauses: tuple[ast.comprehension, ...]
    outermost: Stream | None
    scope: Scope

    def fold(self, start: Any, add: Callable[[Any, Any], tuple[Any, bool]]) -> Any:
        """``add(total, value)`` gives the new total, and whether to stop there."""
        if self.outermost is None:
            raise Untraceable("this generator is used twice: make it a list")
        stream = self.outermost
        current().touch(self)
        self.outermost = None
        since = now()
        targets = [each for clause in self.clauses for each in ast.walk(clause.target)]
        names = frozenset(each.id for each in targets if isinstance(each, ast.Name))
        scope = Scope(self.scope.function, names | {"<total>"}, self.scope)
        vars(scope.variables)["<total>"] = start

        def innermost() -> list[World]:
            value = expressions.evaluate(self.element, scope)
            total, stop = add(scope.get("<total>"), value)
            scope.set("<total>", total)
            return [World("return", total) if stop else World()]

        def loop(depth: int) -> list[World]:
            clause = self.clauses[depth]
            source = expressions.evaluate(clause.iter, scope) if depth else stream
            return statements.for_each(source, clause.target, scope, partial(body, depth), [])

        def body(depth: int) -> list[World] | None:
            for condition in self.clauses[depth].ifs:
                if not operators.test(expressions.evaluate(condition, scope)):
                    return None
            return innermost() if depth + 1 == len(self.clauses) else loop(depth + 1)

        worlds = advance([World()], partial(loop, 0), now())
        return resume(advance(worlds, lambda: [World("return", scope.get("<total>"))], since))


def generator(element: ast.expr, clauses: list[ast.comprehension], scope: Scope) -> Generator:
    outermost = iterator(expressions.evaluate(clauses[0].iter, scope))
    return current().new(Generator(element, tuple(clauses), outermost, scope))


def iterator(value: Any) -> Stream:
    if isinstance(value, Stream):
        return value
    if method := operators.own_method(value, "__iter__"):
        return iterator(calls.call(method, [value], {}))
    if isinstance(value, _SEQUENCES):
        return current().new(Cursor(value))
    return current().new(Cursor(tuple(items(value))))


def items(value: Any) -> list[Any]:
    """All the values, in a new list."""
    if isinstance(value, Generator):
        return list(value.fold((), lambda values, each: ((*values, each), False)))
    if isinstance(value, Stream) or operators.own_method(value, "__iter__"):
        stream, values = iterator(value), []
        while (each := stream.take()) is not MISSING:
            values.append(each)
        return values
    if is_number(value) or value is None:
        raise TypeError("a number or None is not iterable")
    is_enumeration = isinstance(value, type)
    if isinstance(value, (*_SEQUENCES, dict, set, frozenset, type({}.keys()))) or is_enumeration:
        return list(value)
    if current().constructing:
        return list(value)
    raise Untraceable(f"iterating over a {type(value).__name__} cannot be traced")
