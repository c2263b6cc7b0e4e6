"""The syntax tree of a function, proved to be the code that Python is really running."""

from __future__ import annotations
import __future__

import ast
import copy
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

from fmu_build.tracing.context import Untraceable

Definition = ast.FunctionDef | ast.Lambda


def definition_of(function: FunctionType) -> Definition:
    code = function.__code__
    file = code.co_filename
    for _ in range(2):
        text = "".join(linecache.getlines(file, function.__globals__))
        if text and (found := _find(code, file, text)):
            return found
        linecache.checkcache(file)
    name = function.__qualname__
    # Python 3.13 files the text of "python -c" under the name that exec() gives any code.
    if text and file != "<string>":
        raise Untraceable(
            f"{name} is no longer what {file} says. Import the file again, or restart Python"
        )
    raise Untraceable(f"the source of {name} is not available. Define it in a file or a notebook")


@lru_cache(maxsize=1024)
def _find(code: CodeType, file: str, text: str) -> Definition | None:
    tree = _parse(text)
    if tree is None:
        return None
    line = code.co_firstlineno
    future = code.co_flags & __future__.annotations.compiler_flag
    for position, statement in enumerate(tree.body):
        # A notebook compiles one statement at a time, which gives slightly different code.
        if _first_line(statement) <= line <= (statement.end_lineno or 0) and any(
            code in _compiled(text, part, future) for part in (None, position)
        ):
            candidates = [each for each in _definitions(statement, "") if _is_of(each[0], code)]
            if candidates:
                node, class_name = candidates[-1]
                return _mangled(node, class_name)
    return None


@lru_cache(maxsize=64)
def _parse(text: str) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return None


@lru_cache(maxsize=64)
def _compiled(text: str, position: int | None, flags: int) -> list[CodeType]:
    tree = _parse(text)
    assert tree is not None
    module = tree if position is None else ast.Module([tree.body[position]], [])
    try:
        with warnings.catch_warnings(action="ignore"):
            codes = [compile(module, "", "exec", flags, dont_inherit=True)]
    except SyntaxError:
        return []
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    return codes


def _first_line(node: ast.stmt | ast.expr) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _definitions(node: ast.AST, class_name: str) -> Iterator[tuple[Definition, str]]:
    """Outer ones first, each with the name of the class around it."""
    if isinstance(node, ast.FunctionDef | ast.Lambda):
        yield node, class_name
    for child in ast.iter_child_nodes(node):
        yield from _definitions(child, node.name if isinstance(node, ast.ClassDef) else class_name)


def _is_of(node: Definition, code: CodeType) -> bool:
    if (
        _first_line(node) != code.co_firstlineno
        or getattr(node, "name", "<lambda>") != code.co_name
    ):
        return False
    if isinstance(node, ast.FunctionDef):
        return True
    body = node.body
    spans = [span for span in code.co_positions() if None not in span and span[2:] != (0, 0)]
    return all(
        (body.lineno, body.col_offset) <= (line, column)
        and (end_line, end_column) <= (body.end_lineno, body.end_col_offset)
        for line, end_line, column, end_column in spans
    )


def _mangled(node: Definition, class_name: str) -> Definition:
    """Inside class C, the attribute ``__x`` means ``_C__x``."""

    def private(tree: ast.AST) -> list[ast.Attribute]:
        attributes = [each for each in ast.walk(tree) if isinstance(each, ast.Attribute)]
        return [each for each in attributes if each.attr[:2] == "__" and each.attr[-2:] != "__"]

    if class_name.strip("_") and private(node):
        node = copy.deepcopy(node)
        for attribute in private(node):
            attribute.attr = f"_{class_name.lstrip('_')}{attribute.attr}"
    return node


@lru_cache(maxsize=1024)
def local_names(node: Definition) -> frozenset[str]:
    names = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
    declared: set[str] = set()
    waiting: list[ast.AST] = list(node.body) if isinstance(node.body, list) else [node.body]
    for each in waiting:
        match each:
            case ast.Global() | ast.Nonlocal():
                declared.update(each.names)
            case ast.Name(id=name, ctx=ast.Store() | ast.Del()):
                names.add(name)
            case ast.FunctionDef(name=name) | ast.ExceptHandler(name=str(name)):
                names.add(name)
            case ast.MatchAs(name=str(name)):
                names.add(name)
            case ast.alias(name=name, asname=alias):
                names.add(alias or name.partition(".")[0])
        if isinstance(each, ast.comprehension):
            waiting += [each.iter, *each.ifs]
        elif not isinstance(each, ast.FunctionDef | ast.Lambda):
            waiting += ast.iter_child_nodes(each)
    return frozenset(names - declared)


@lru_cache(maxsize=1024)
def is_generator(node: Definition) -> ast.expr | None:
    """The first ``yield`` of a function that has one."""
    return next((n for n in ast.walk(node) if isinstance(n, ast.Yield | ast.YieldFrom)), None)
