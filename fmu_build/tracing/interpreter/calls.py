"""Calls: into the user's source, to a model of a library function, or refused."""

from __future__ import annotations

import ast
import dataclasses
import functools
import inspect
from enum import Enum
from types import BuiltinMethodType, FunctionType, MethodType, MethodWrapperType
from typing import Any

import numpy as np

from fmu_build.tracing import objects, snapshot
from fmu_build.tracing.context import Untraceable, current
from fmu_build.tracing.graph import Node
from fmu_build.tracing.interpreter import (
    access,
    arrays,
    expressions,
    iteration,
    library,
    operators,
    source,
    statements,
)
from fmu_build.tracing.interpreter.scopes import Scope
from fmu_build.tracing.objects import MISSING
from fmu_build.tracing.traced import Text, Traced
from fmu_build.tracing.worlds import World, advance, now, resume

_DEEPEST = 30
_Parameter = inspect.Parameter


@dataclasses.dataclass(eq=False)
class Closure:
    """A function that traced code has defined."""

    definition: source.Definition
    scope: Scope
    defaults: tuple[Any, ...]
    keyword_defaults: dict[str, Any]


@dataclasses.dataclass(eq=False)
class Bound:
    """A model of a method, with its object."""

    model: Any
    holder: Any


def closure(node: source.Definition, scope: Scope) -> Closure:
    defaults = tuple(expressions.evaluate(each, scope) for each in node.args.defaults)
    pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
    keywords = {name.arg: expressions.evaluate(value, scope) for name, value in pairs if value}
    return current().new(Closure(node, scope, defaults, current().new(keywords)))


def is_generated(function: FunctionType) -> bool:
    """Written by dataclasses or namedtuple, and so without source."""
    return function.__code__.co_filename == "<string>"


def traced_in(value: Any) -> list[Node]:
    if type(value) is Traced:
        return [value.node]
    if type(value) in objects.NUMBER_TYPES or type(value) is str:
        return []
    nodes = []
    for entry in snapshot.take(value).values():
        if type(entry) is Traced:
            nodes.append(entry.node)
        elif snapshot.is_tag(entry) and entry[0] == "opaque":
            inner = entry[1].value
            if type(inner) is Text:
                nodes += [piece for piece in inner.pieces if isinstance(piece, Node)]
            elif type(inner) is slice:
                nodes += traced_in((inner.start, inner.stop, inner.step))
    return nodes


def holds_traced(value: Any) -> bool:
    return bool(traced_in(value))


def plain(value: Any) -> Any:
    """A value without traced numbers, in the form that ordinary code expects."""
    if arrays.is_ours(value):
        return np.array(value.tolist()).reshape(value.shape)
    if isinstance(value, iteration.Stream | iteration.Generator):
        return plain(iteration.items(value))
    if isinstance(value, Closure | Bound):
        return lambda *arguments, **keywords: call(value, list(arguments), keywords)
    if type(value) in (list, tuple):
        parts = [plain(each) for each in value]
        if any(part is not each for part, each in zip(parts, value, strict=True)):
            return type(value)(parts)
    return value


def name_of(function: Any) -> str:
    holder = getattr(function, "__self__", None)
    name = getattr(function, "__name__", type(function).__name__)
    if holder is not None and not inspect.ismodule(holder):
        return f"{(holder if isinstance(holder, type) else type(holder)).__name__}.{name}"
    module = getattr(function, "__module__", None)
    return name if module in (None, "builtins", "io", "_io") else f"{module}.{name}"


def call(function: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    kind = type(function)
    if kind is Closure:
        parts = function.defaults, function.keyword_defaults, arguments, keywords
        return _interpret(function.definition, function.scope.function, function.scope, *parts)
    if kind is Bound:
        return call(function.model, [function.holder, *arguments], keywords)
    if kind is MethodType and not objects.from_library(function.__func__):
        return call(function.__func__, [function.__self__, *arguments], keywords)
    if (model := library.model_of(function)) is not None:
        return _modelled(function, model, arguments, keywords)
    if kind in (BuiltinMethodType, MethodWrapperType) and library.has_method(function):
        return library.call_method(function, arguments, keywords)
    if kind is functools.partial:
        given = current().read_outside(id(function), lambda: function.args)
        named = current().read_outside((id(function), "keywords"), lambda: function.keywords)
        return call(function.func, [*given, *arguments], named | keywords)
    if kind is type(_signature):  # functools.cache changes no result
        return call(function.__wrapped__, arguments, keywords)
    if isinstance(function, type):
        if issubclass(function, BaseException):
            return function(*arguments, **keywords)
        if not objects.from_library(function):
            return _instantiate(function, arguments, keywords)
    elif method := operators.own_method(function, "__call__"):
        return call(method, [function, *arguments], keywords)
    elif kind is FunctionType and not objects.from_library(function):
        return _function(function, arguments, keywords)
    if not callable(function):
        raise TypeError(f"{kind.__name__!r} object is not callable")
    return native(function, arguments, keywords)


def _modelled(function: Any, model: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    if not library.accepts(model, len(arguments), tuple(keywords)):
        return native(function, arguments, keywords)
    return model(*arguments, **keywords)


def native(function: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    """Let Python make the call, which is right only if no traced number goes in."""
    trace = current()
    arguments = [plain(each) if not holds_traced(each) else each for each in arguments]
    keywords = {name: plain(v) if not holds_traced(v) else v for name, v in keywords.items()}
    everything = [getattr(function, "__self__", None), arguments, keywords]
    culprits = traced_in(everything)
    if not (trace.constructing or library.is_pure(function)):
        raise Untraceable(
            f"{name_of(function)}() cannot be traced. An FMU has no Python, so step can use no "
            "files, clocks, printing or random numbers, and only the commonest library functions"
        )
    if isinstance(function, np.ufunc) and ("out" in keywords or len(arguments) > function.nin):
        raise Untraceable("`out` cannot be traced: assign the result", *culprits)
    if culprits:
        raise Untraceable(
            f"{name_of(function)}() cannot be traced for numbers that change", *culprits
        )
    if trace.constructing:  # it may change its arguments
        found: dict[int, tuple[str, object]] = {}
        snapshot.take(everything, found)
        for _, each in found.values():
            trace.remember(objects.owner(each))
    return arrays.adopt(function(*arguments, **keywords))


def _function(function: FunctionType, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    trace = current()
    trace.read_outside((id(function), "__code__"), lambda: function.__code__)
    defaults = trace.read_outside((id(function), "__defaults__"), lambda: function.__defaults__)
    named = trace.read_outside((id(function), "__kwdefaults__"), lambda: function.__kwdefaults__)
    if is_generated(function) and function.__name__ == "__init__":
        if dataclasses.is_dataclass(arguments[0]):
            return _initialise_fields(function, arguments, keywords)
    if trace.constructing and function.__name__ != "__init__" and _is_ordinary(arguments, keywords):
        return native(function, arguments, keywords)
    definition = source.definition_of(function)
    return _interpret(definition, function, None, defaults or (), named or {}, arguments, keywords)


def _is_ordinary(arguments: list[Any], keywords: dict[str, Any]) -> bool:
    """Whether ordinary code could take these, and change them, with nothing lost."""
    found: dict[int, tuple[str, object]] = {}
    snapshot.take([arguments, keywords], found)
    has_ours = any(
        isinstance(each, Closure | iteration.Stream | iteration.Generator) or arrays.is_ours(each)
        for _, each in found.values()
    )
    return not has_ours and not holds_traced([arguments, keywords])


@functools.lru_cache(maxsize=1024)
def _signature(node: ast.arguments) -> inspect.Signature:
    """With MISSING for each default."""
    positional: list[tuple[ast.arg, Any]]
    positional = [(each, _Parameter.POSITIONAL_ONLY) for each in node.posonlyargs]
    positional += [(each, _Parameter.POSITIONAL_OR_KEYWORD) for each in node.args]
    parameters = [_Parameter(each.arg, kind, default=MISSING) for each, kind in positional]
    if node.vararg:
        parameters.append(_Parameter(node.vararg.arg, _Parameter.VAR_POSITIONAL))
    for each in node.kwonlyargs:
        parameters.append(_Parameter(each.arg, _Parameter.KEYWORD_ONLY, default=MISSING))
    if node.kwarg:
        parameters.append(_Parameter(node.kwarg.arg, _Parameter.VAR_KEYWORD))
    return inspect.Signature(parameters)


def _interpret(
    definition: source.Definition,
    function: FunctionType,
    parent: Scope | None,
    defaults: tuple[Any, ...],
    keyword_defaults: dict[str, Any],
    arguments: list[Any],
    keywords: dict[str, Any],
) -> Any:
    trace, since = current(), now()
    if len(trace.callers) > _DEEPEST:
        reason = "how deep this recursion goes depends on the signals. Write a loop with a bound"
        refusal = Untraceable(reason, *trace.conditions)
        refusal.callers = tuple(dict.fromkeys(refusal.callers))
        raise refusal
    positional = [each.arg for each in definition.args.posonlyargs + definition.args.args]
    bound = _signature(definition.args).bind(*arguments, **keywords)
    bound.apply_defaults()
    defaulted = keyword_defaults | dict(zip(positional[::-1], defaults[::-1], strict=False))
    scope = Scope(function, source.local_names(definition), parent, next(iter(positional), None))
    for name, value in bound.arguments.items():
        if value is MISSING and name not in defaulted:
            raise TypeError(f"the argument {name} is missing")
        vars(scope.variables)[name] = defaulted[name] if value is MISSING else value
    if definition.args.kwarg:
        trace.new(bound.arguments[definition.args.kwarg.arg])

    def body() -> list[World]:
        if first_yield := source.is_generator(definition):
            statements.move_to(first_yield, scope)
            raise Untraceable("`yield` cannot be traced: return a list", *traced_in(arguments))
        if isinstance(definition, ast.FunctionDef):
            return statements.run_block(definition.body, scope)
        statements.move_to(definition, scope)
        return [World("return", expressions.evaluate(definition.body, scope))]

    caller, depth = trace.place, len(trace.callers)
    trace.callers += [caller] if caller else []
    try:
        worlds = advance(advance([World()], body, since), lambda: [World("return")], since)
    finally:
        trace.place = caller
        del trace.callers[depth:]
    return resume(worlds)


def _instantiate(kind: type, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    new: Any = kind.__new__
    if issubclass(kind, tuple) and type(new) is FunctionType and is_generated(new):
        return kind(*arguments, **keywords)  # a named tuple only stores what it is given
    if issubclass(kind, Enum):
        return kind(*map(access.key, arguments))
    has_own_new = type(access.class_attribute(kind, "__new__")) is staticmethod
    if not objects.is_plain(kind) or has_own_new or operators.own_method(kind, "__call__"):
        return native(kind, arguments, keywords)
    instance = current().new(objects.blank(kind))
    initialise = access.class_attribute(kind, "__init__")
    if type(initialise) is FunctionType:
        call(initialise, [instance, *arguments], keywords)
    else:
        initialise(instance, *arguments, **keywords)
    return instance


def _initialise_fields(
    function: FunctionType, arguments: list[Any], keywords: dict[str, Any]
) -> None:
    """What the ``__init__`` of a dataclass does."""
    instance = arguments[0]
    kind = next(each for each in type(instance).__mro__ if vars(each).get("__init__") is function)
    given = inspect.signature(function).bind(*arguments, **keywords).arguments
    stored = dataclasses.fields(kind)
    is_frozen = vars(kind)["__dataclass_params__"].frozen
    passed_on = []
    for name, field in vars(kind)["__dataclass_fields__"].items():
        if name in given:
            value = given[name]
        elif field.default_factory is not dataclasses.MISSING:
            value = call(field.default_factory, [], {})
        else:
            value = field.default
        if field not in stored:
            passed_on += [value] if name in inspect.signature(function).parameters else []
        elif value is not dataclasses.MISSING and (field.init or value is not field.default):
            (access.store_attribute if is_frozen else access.set_attribute)(instance, name, value)
        elif value is not dataclasses.MISSING and "__slots__" in vars(kind):
            access.store_attribute(instance, name, value)
    if hasattr(kind, "__post_init__"):
        call(access.attribute(instance, "__post_init__"), passed_on, {})
