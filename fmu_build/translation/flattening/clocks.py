"""The clock operators. From their notes, ``structural.clocks`` infers what ticks when."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import references
from fmu_build.translation.flattening.arithmetic import divide, numeric_kind
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import ClockOperation, Scalar
from fmu_build.translation.flattening.values import (
    Kind,
    Record,
    Term,
    Value,
    Variability,
    changes_of,
    each,
    expect,
    kind_of,
)
from fmu_build.translation.messages import unsupported
from fmu_build.translation.syntax import Expression

_GIVE_CLOCKS = ("Clock", "subSample", "superSample", "shiftSample", "backSample")


def is_clock(condition: Expression, context: Context) -> bool:
    """Whether the condition of a when is a clock. It is not evaluated."""
    if isinstance(condition, syntax.Call) and str(condition.function) in _GIVE_CLOCKS:
        return str(condition.function) == "Clock" or any(
            is_clock(argument, context) for argument in condition.arguments[:1]
        )
    if isinstance(condition, syntax.Reference):
        found = references.resolve(condition, context)
        return isinstance(found, Scalar) and found.term.kind == "Clock"
    return False


def clock_of(expression: Expression, context: Context) -> Scalar:
    return _variable(expect(context.value(expression), "Clock"), context)


def _variable(value: Value, context: Context) -> Scalar:
    if context.call_depth or context.is_initial:
        raise ModelError("a clock operator cannot stand in a function or an initial section.")
    return context.flat.variable_for(value, context.place, context.component)


def _note(context: Context, operator: str, kind: Kind, **details: Value) -> Term:
    result = context.flat.add_hidden(f"{operator} at {context.place.brief}", kind)
    context.flat.clock_operations.append(ClockOperation(operator, result, context.place, **details))
    return result.term


def _each_scalar(function: Callable[[Value], Value], value: Value) -> Value:
    if isinstance(value, Record):
        fields = {name: _each_scalar(function, x) for name, x in value.fields.items()}
        return Record(fields, value.operators)
    if kind_of(value) == "array":
        return each(partial(_each_scalar, function), value)
    return function(value)


def _convert(context: Context, operator: str, u: Expression, **details: Value) -> Value:
    def one(value: Value) -> Value:
        argument = _variable(value, context)
        return _note(context, operator, argument.term.kind, argument=argument, **details)

    return _each_scalar(one, context.value(u))


def _count(context: Context, expression: Expression | None, default: int, least: int) -> int:
    if expression is None:
        return default
    count = context.flat.parameters.known(
        expect(context.value(expression), "Integer"), "a clock's factor"
    )
    if count < least:
        raise ModelError(f"a clock's factor must be at least {least} here, not {count}.")
    return count


def _clock(context: Context, *given: Expression, **named: Expression) -> Value:
    if "solverMethod" in named:
        raise unsupported("a clock with a solverMethod", "Write the difference equation.")
    keys = ("interval", "intervalCounter", "condition", "resolution")
    values = [context.value(x) for x in (*given, *(named[key] for key in keys if key in named))]
    if not values:
        return _note(context, "Clock", "Clock")
    if kind_of(values[0]) == "Clock":
        raise unsupported("a clock with a solverMethod", "Write the difference equation.")
    if kind_of(values[0]) == "Boolean":
        raise unsupported("a clock that ticks on an event", "Use a when with that condition.")
    numeric_kind(*values)
    if changes_of(*values) > Variability.WITH_PARAMETERS:
        raise unsupported("a clock whose interval varies")
    interval = divide(values[0], values[1] if len(values) > 1 else 1)
    if not isinstance(interval, Term) and not interval > 0:
        raise ModelError(f"the interval of a clock must be positive, not {interval}.")
    return _note(context, "Clock", "Clock", numbers=(interval,))


def sample(context: Context, u: Expression, c: Expression | None = None) -> Value:
    continuous = replace(context, events="all", in_when=False)
    return _convert(continuous, "sample", u, clock=clock_of(c, context) if c else None)


def _previous(context: Context, u: Expression) -> Value:
    def one(value: Value) -> Value:
        if changes_of(value) <= Variability.WITH_PARAMETERS:
            return value
        if (scalar := context.flat.scalar_of(value)) is None:
            raise ModelError("previous takes a variable.")
        context.flat.clock_operations.append(ClockOperation("previous", scalar, context.place))
        return context.flat.previous_of(scalar).term

    indices = {name: value for name, value in context.locals.items() if isinstance(name, str)}
    return _each_scalar(one, replace(context, locals={}).with_locals(indices).value(u))


def _by_factor(operator: str) -> Callable[..., Value]:
    def convert(context: Context, u: Expression, factor: Expression | None = None) -> Value:
        return _convert(context, operator, u, numbers=(_count(context, factor, 0, 0),))

    return convert


def _shift(
    context: Context, u: Expression, shiftCounter: Expression, resolution: Expression | None = None
) -> Value:
    numbers = _count(context, shiftCounter, 0, 0), _count(context, resolution, 1, 1)
    return _convert(context, "shiftSample", u, numbers=numbers)


def _back(
    context: Context, u: Expression, backCounter: Expression, resolution: Expression | None = None
) -> Value:
    numbers = _count(context, backCounter, 0, 0), _count(context, resolution, 1, 1)
    return _convert(context, "backSample", u, numbers=numbers)


def _about_clock(operator: str, kind: Kind) -> Callable[..., Value]:
    def ask(context: Context, u: Expression | None = None) -> Value:
        used = context.flat.used_by(context.value(u)) if u else []
        return _note(
            context, operator, kind, clock=next((x for x in used if not x.is_parameter), None)
        )

    return ask


OPERATORS: dict[str, Callable[..., Value]] = {
    "Clock": _clock,
    "previous": _previous,
    "hold": lambda context, u: _convert(context, "hold", u),
    "noClock": lambda context, u: _convert(context, "noClock", u),
    "subSample": _by_factor("subSample"),
    "superSample": _by_factor("superSample"),
    "shiftSample": _shift,
    "backSample": _back,
    "interval": _about_clock("interval", "Real"),
    "firstTick": _about_clock("firstTick", "Boolean"),
}
