"""Calls of the user's functions, and of the constructors of records and external objects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import algorithms, events
from fmu_build.translation.flattening.arithmetic import ELEMENTARY
from fmu_build.translation.flattening.call_nodes import after_effects
from fmu_build.translation.flattening.classes import Member, Type
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.external_calls import Assignments, external_results
from fmu_build.translation.flattening.frames import Frame
from fmu_build.translation.flattening.kept_functions import kept_call
from fmu_build.translation.flattening.lookup import find_child
from fmu_build.translation.flattening.modifiers import first_with_value
from fmu_build.translation.flattening.prescribed_signals import prescribed
from fmu_build.translation.flattening.signatures import mapped
from fmu_build.translation.flattening.values import (
    OBJECT,
    Record,
    Value,
    each,
    scalars,
    shape_of,
    stacked,
)
from fmu_build.translation.messages import Located, counted, listing, nearest, unsupported

_DEEPEST_CALL = 100


def call(
    callee: Type,
    arguments: list[Value],
    named: dict[str, Value],
    caller: Context,
    bound: dict[str, Value] | None = None,
) -> list[Value]:
    """``bound`` has the inputs that a partial application has given already."""
    destructor, named_class = None, callee
    if callee.core.kind == OBJECT:
        methods = (find_child(callee.package, name).type for name in ("constructor", "destructor"))
        callee, destructor = next(methods), Frame(next(methods).package, {}, caller)
    name, words = callee.definition.full_name, callee.core.words
    if not words & {"function", "record"}:
        raise ModelError(f"{name} is a {callee.definition.restriction}, not a function.")
    if "partial" in callee.core.type.definition.prefixes:
        raise ModelError(f"{name} is partial, so it cannot be called.")
    if caller.call_depth >= _DEEPEST_CALL:
        raise unsupported(
            f"recursion that is not seen to end within {_DEEPEST_CALL} calls ({name})"
        )
    frame = Frame(callee.package, {}, caller)
    inputs = frame.having("input")
    if "record" in words:
        inputs = [key for key, member in frame.members.items() if not _is_settled(member)]
    frame.given = _matched(name, inputs, [], bound or {})
    free = [key for key in inputs if key not in frame.given]
    frame.given = frame.given | _matched(name, free, arguments, named)
    for key in inputs:
        member = frame.members[key]
        if key not in frame.given and not first_with_value(member.layers):
            raise ModelError(f'{name} needs a value for "{key}".')
    if "record" in words:
        return [frame.record()]
    if spread := [
        key for key, value in frame.given.items() if _extra_rank(frame.members[key], value)
    ]:
        return [_vectorised(named_class, frame.given, spread, caller)]
    kept = None if destructor else prescribed(frame, _run) or kept_call(frame, _run)
    outputs = _run(frame, destructor) if kept is None else kept
    return [x if caller.frame else _complete(x, key, frame) for key, x in outputs.items()]


def _complete(value: Value, output: str, frame: Frame) -> Value:
    """Every field of a record becomes a variable of the model, and most are never looked at."""
    if not (isinstance(value, Record) and any(item is None for item in scalars(value))):
        return value
    blank = (key for key, field in value.fields.items() if any(x is None for x in scalars(field)))
    text = f'{frame.instance.name} gives no value to {listing(blank)} of "{output}": each is zero'
    events.check(False, text, frame.caller, "warning")
    return frame.typed(output, value)


def _is_settled(member: Member) -> bool:
    """A field that a record's constructor does not take."""
    layer = first_with_value(member.layers)
    return bool(layer and (layer.modification.final or "constant" in member.prefixes))


def _matched(
    name: str, inputs: list[str], arguments: list[Value], named: dict[str, Value]
) -> dict[str, Value]:
    if len(arguments) > len(inputs):
        raise ModelError(f"{name} takes {counted(len(inputs), 'argument')}, not {len(arguments)}.")
    given = dict(zip(inputs, arguments, strict=False))
    for key in named:
        if key in given:
            raise ModelError(f'{name} is given "{key}" twice.')
        if key not in inputs:
            raise ModelError(f'{name} has no input "{key}".{nearest(key, inputs)}')
    return given | named


def _extra_rank(member: Member, value: Value) -> bool:
    return len(shape_of(value)) > len(member.dimensions + member.type.core.dimensions)


def _vectorised(callee: Type, given: dict[str, Value], spread: list[str], caller: Context) -> Value:
    if len(lengths := {len(given[key]) for key in spread}) > 1:
        raise ModelError(f"the arrays given to {callee.definition.full_name} differ in size.")
    found = [
        call(callee, [], given | {key: given[key][i] for key in spread}, caller)
        for i in range(lengths.pop())
    ]
    if any(len(results) != 1 for results in found):
        raise ModelError("only a function with one output can be applied to each element.")
    return stacked([results[0] for results in found]) if found else np.empty(0, dtype=object)


def _run_external(context: Context, destructor: Frame | None) -> dict[Value, Value]:
    frame, definition = context.frame, context.scope.definition
    assert frame is not None
    assert definition.external is not None
    clause, name = definition.external, definition.external.name or definition.name
    has_code = any(map(clause.annotation.get, ("Include", "Library")))
    is_elementary = name in (*ELEMENTARY, "atan2") and not has_code
    with Located(clause.place, context.component):
        if clause.language == "builtin" or is_elementary:
            inputs, outputs = (
                map(syntax.reference_to, frame.having(x)) for x in ("input", "output")
            )
            function = syntax.Reference((syntax.Part(name),), from_top=True)
            value = context.value(syntax.Call(function, clause.arguments or tuple(inputs)))
            results: Assignments = [(target, value) for target in outputs]
        else:
            results = external_results(replace(context, place=clause.place), destructor)
            typed = {key: frame.typed(key, context.locals[key]) for key in frame.members}
            context = context.with_locals(typed)
        for target, value in results:
            context = algorithms.assign(target, value, context)
    return context.locals


def _run(frame: Frame, destructor: Frame | None = None) -> dict[str, Value]:
    """The outputs, with the function written out."""
    name = frame.instance.name
    effects = [] if frame.caller.effects is None else frame.caller.effects
    frame.caller, earlier = replace(frame.caller, effects=effects), len(effects)
    values: dict[Value, Value] = {key: frame.first_value(key) for key in frame.members}
    bodies = [
        (scope, body)
        for scope in frame.instance.scopes
        for body in (*scope.definition.algorithms, scope.definition.external)
        if body is not None
    ]
    if len(bodies) > 1:
        raise ModelError(f"{name} has more than one algorithm.")
    for scope, body in bodies:
        context = frame.context(scope, scope.definition.place).with_locals(values)
        if isinstance(body, syntax.External):
            values = _run_external(context, destructor)
        else:
            values = algorithms.run(body, context)
    outputs = frame.having("output")
    for key in outputs[:1]:
        is_blank = any(item is None for item in scalars(values[key]))
        if is_blank and not isinstance(values[key], Record):
            if frame.caller.guard is True:
                raise ModelError(f'{name} does not give its output "{key}" a value.')
            # As a function does that only reports an error, in a branch that may never be taken.
            events.check(False, f'{name} does not give its output "{key}" a value', frame.caller)
            values[key] = frame.typed(key, values[key])
        at_end = replace(frame.caller, place=frame.members[key].declaration.place)
        values[key] = each(partial(events.assigned, name=key, context=at_end), values[key])
    found = {key: values[key] for key in outputs}
    return mapped(found, partial(after_effects, effects=effects)) if effects[earlier:] else found
