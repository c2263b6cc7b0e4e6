"""The operators that bear on a model's structure: ``der``, ``semiLinear`` and ``homotopy``."""

from __future__ import annotations

from dataclasses import replace

from fmu_build.errors import ModelError
from fmu_build.translation.flattening.arithmetic import add, compare, multiply, subtract
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.values import (
    Term,
    Value,
    Variability,
    changes_of,
    derived,
    each,
    elements,
    expect,
    select,
)
from fmu_build.translation.syntax import Call, Expression

_LEAK = 1e-60
"""Far below the rounding error of any flow, and far above underflow."""


def der(context: Context, expression: Expression) -> Value:
    """In an algorithm, what has been assigned to the derivative so far."""

    def assigned(rate: Value) -> Value:
        scalar = context.flat.scalar_of(rate)
        return context.locals.get(scalar, rate) if scalar else rate

    return each(assigned, _rates(context, expression))


def assigned_rates(target: Expression, context: Context) -> Value:
    """The variables that ``der(x) :=`` sets, as Modelica 2 allowed."""
    is_der = isinstance(target, Call) and str(target.function) == "der" and not context.frame
    if isinstance(target, Call) and is_der and len(target.arguments) == 1:
        rates = each(context.flat.scalar_of, _rates(context, *target.arguments))
        if all(elements(rates)):
            return rates
    raise ModelError("only a variable, or der of one, can be assigned to.")


def _rates(context: Context, expression: Expression) -> Value:
    flat = context.flat

    def differentiate(value: Value) -> Value:
        if changes_of(value) == Variability.AT_EVENTS and value.kind != "Real":
            raise ModelError("der takes a Real.")
        if changes_of(expect(value, "Real")) < Variability.CONTINUOUSLY:
            return 0.0
        if any({"input", "interface"} <= x.words for x in flat.used_by(value)):
            # The rate of an input is unknown, but the expression as a whole can be the state.
            value = flat.variable_for(value, context.place, context.component).term
        return derived(flat.rate_of(value.sx), "Real", value)

    # In an algorithm, der is of the variable, and not of what has been assigned to it so far.
    indices = {name: value for name, value in context.locals.items() if isinstance(name, str)}
    inner = replace(context, locals={}).with_locals(indices)
    return each(differentiate, inner.value(expression))


def semi_linear(context: Context, flow: Value, above: Value, below: Value) -> Value:
    """With a leak between the two slopes, which keeps them determined when nothing flows.

    A slope that only such equations determine, as at a junction of pipes, is then the mean of
    those around it.
    """
    carried = multiply(flow, select(compare(">=", flow, 0), above, below))
    if not isinstance(carried, Term) and changes_of(above, below) < Variability.CONTINUOUSLY:
        return carried
    return add(carried, multiply(_LEAK, subtract(above, below)))


def homotopy(context: Context, actual: Expression, simplified: Expression) -> Value:
    """A blend for the initial equations alone, in which the runtime may move the share."""
    share = context.flat.homotopy.term

    def blend(real: Value, simple: Value) -> Value:
        if changes_of(real) < Variability.CONTINUOUSLY:
            return real
        mixed = add(multiply(share, real), multiply(subtract(1, share), simple))
        return select(compare("==", share, 1), real, mixed)

    value = context.value(actual)
    if context.in_when or changes_of(value) < Variability.CONTINUOUSLY:
        return value
    on_the_way = replace(context.given(compare("<>", share, 1)), events="none")
    return each(blend, value, on_the_way.value(simplified))
