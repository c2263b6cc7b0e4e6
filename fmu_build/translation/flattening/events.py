"""Everything that makes or uses events: relations, rounding, ``when``, ``pre`` and assertions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import casadi

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Assertion, Relation, Sample
from fmu_build.translation import syntax
from fmu_build.translation.flattening.arithmetic import (
    add,
    apply,
    both,
    compare,
    either,
    numeric_kind,
    opposite,
    subtract,
)
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar
from fmu_build.translation.flattening.values import (
    PartlyAssigned,
    Term,
    Text,
    Value,
    Variability,
    changes_of,
    common_kind,
    derived,
    elements,
    expect,
    select,
    sx_of,
)
from fmu_build.translation.linear_form import linear_form
from fmu_build.translation.messages import placed

_NEVER_AGAIN = 1e300


def _makes_events(value: Value, context: Context) -> bool:
    if context.events == "none" or changes_of(value) < Variability.CONTINUOUSLY:
        return False
    return context.events == "all" or _moving(value, context) == [context.flat.time]


def _moving(value: Value, context: Context) -> list[Scalar]:
    return [x for x in context.flat.used_by(value) if x.term.changes == Variability.CONTINUOUSLY]


def relation(symbol: str, left: Value, right: Value, context: Context) -> Value:
    literal = compare(symbol, left, right)
    if symbol == "==" and context.in_when_condition and context.events != "none":
        for clock, instant in ((left, right), (right, left)):
            is_time = context.flat.scalar_of(clock) is context.flat.time
            if is_time and changes_of(instant) <= Variability.WITH_PARAMETERS:
                return sample(instant, _NEVER_AGAIN, context)
    # No solver finds an instant of equality, so "==" is taken as it stands, as in other tools.
    is_order = symbol not in ("==", "<>") and common_kind(left, right) == "Real"
    if not (is_order and _makes_events(literal, context)):
        return literal
    above = subtract(left, right) if symbol[0] == ">" else subtract(right, left)
    return _held(above, len(symbol) == 1, context)


def _held(indicator: Value, strict: bool, context: Context) -> Value:
    if changes_of(indicator) < Variability.CONTINUOUSLY:
        return compare(">" if strict else ">=", indicator, 0)
    flat, time = context.flat, context.flat.time.term.sx

    def watch(sx: casadi.SX, switch_time: casadi.SX | None = None) -> Term:
        held = flat.add_hidden(f"at {context.place.brief}", "Boolean")
        flat.relations.append(Relation(held.variable, sx, strict, switch_time))
        return held.term

    on_time = _moving(indicator, context) == [flat.time]
    if not (on_time and (form := linear_form(indicator.sx, time))):
        return watch(indicator.sx)
    # A straight line in time crosses zero at an instant that is known in advance.
    slope, offset = (at_events(derived(sx, "Real", indicator)) for sx in form)
    root = casadi.if_else(form[0] != 0, -form[1] / form[0], 0)
    rising, falling = compare(">", slope, 0), compare("<", slope, 0)
    level = compare(">" if strict else ">=", offset, 0)
    held = level if falling is False else select(falling, watch(root - time, root), level)
    return held if rising is False else select(rising, watch(time - root, root), held)


def watch_only_while(condition: Value, other: Value, relations: list[Relation]) -> None:
    """In ``condition and other``, the other's relations make no events while they cannot matter.

    A brake that holds has a speed of zero but for rounding, which would cross zero without end.
    """
    if not (relations and isinstance(other, Term) and isinstance(condition, Term)):
        return
    parts = [other.sx]
    for part in parts:
        if part.op() in (casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT):
            parts += [part.dep(i) for i in range(part.n_dep())]
    held = {part.element_hash() for part in parts}
    for each in relations if condition.changes == Variability.AT_EVENTS else ():
        if each.switch_time is None and each.held.symbol.element_hash() in held:
            each.indicator = casadi.if_else(condition.sx, each.indicator, -1)


def _define(scalar: Scalar, value: Value, context: Context) -> None:
    equation = Equation(scalar.term, value, context.place, context.component, target=scalar)
    context.flat.equations.append(equation)


def floor(value: Value, context: Context) -> Value:
    """As an Integer. It stays as it is until the value leaves its interval, which is an event."""
    numeric_kind(value)
    literal = apply(casadi.floor, "Integer", value)
    if not _makes_events(value, context):
        return literal
    flat = context.flat
    whole = flat.add_hidden(f"rounding at {context.place.brief}", "Integer")
    before = flat.previous_of(whole).term
    rises = _held(subtract(value, add(before, 1)), False, context)
    falls = _held(subtract(before, value), True, context)
    # Rounding may leave the value a hair short of the boundary that it has crossed.
    risen = apply(casadi.fmax, "Integer", literal, add(before, 1))
    fallen = apply(casadi.fmin, "Integer", literal, subtract(before, 1))
    moved = select(rises, risen, select(falls, fallen, before))
    _define(whole, at_events(select(flat.initial.term, literal, moved)), context)
    flat.initial_equations.append(Equation(before, whole.term, context.place, context.component))
    return whole.term


def make_jumps_events(equation: Equation, context: Context) -> None:
    """Where a Boolean or an Integer is given a value that moves with no event, watch that value.

    A function makes no events, and real models take whole numbers from functions of the states.
    """
    scalar, value = context.flat.scalar_of(equation.left), equation.right
    if scalar is None or changes_of(value) < Variability.CONTINUOUSLY:
        return
    if scalar.term.kind != "Real" and scalar.term.kind == value.kind:
        context = replace(context, place=equation.place, component=equation.component)
        number = add(replace(value, kind="Real"), 0.5)
        equation.right = replace(floor(number, context), kind=value.kind)


def at_events(value: Value) -> Value:
    """The value as it is taken at an event, and held until the next."""
    return replace(value, changes=Variability.AT_EVENTS) if isinstance(value, Term) else value


def previous(scalar: Scalar, context: Context) -> Value:
    if scalar.is_parameter:
        return context.flat.parameters.read(scalar)
    if scalar.term.changes == Variability.CONTINUOUSLY and not context.in_when:
        recalled = context.flat.recalled
        recalled[scalar] = recalled.get(scalar) or (None if context.is_initial else context.place)
    return context.flat.previous_of(scalar).term


def make_recalled_discrete(flat: FlatModel) -> None:
    """``pre`` outside a ``when`` is clear of a Real whose own equation moves it only at events."""
    stepped = {
        flat.scalar_of(equation.left)
        for equation in (flat.equations if flat.recalled else ())
        if changes_of(equation.right) < Variability.CONTINUOUSLY
    }
    for scalar, place in flat.recalled.items():
        if scalar in stepped:
            scalar.term.changes = Variability.AT_EVENTS
        elif place:
            error = ModelError(f'"{scalar.name}" is continuous, so pre needs a when around it.')
            raise placed(error, place)


def sample(start: Value, interval: Value, context: Context) -> Value:
    numeric_kind(start, interval)
    if changes_of(start, interval) > Variability.WITH_PARAMETERS:
        raise ModelError("the start and the interval of sample must be parameters.")
    if not isinstance(interval, Term) and not interval > 0:
        raise ModelError(f"the interval of sample must be positive, not {interval}.")
    active = context.flat.add_hidden(f"sample at {context.place.brief}", "Boolean")
    context.flat.samples.append(Sample(active.variable, sx_of(start), sx_of(interval)))
    return active.term


def _names_initial(condition: syntax.Expression) -> bool:
    match condition:
        case syntax.Call(function):
            return str(function) == "initial"
        case syntax.Array(items):
            return any(map(_names_initial, items))
        case syntax.Binary("or", left, right):
            return _names_initial(left) or _names_initial(right)
    return False


def when_branches(
    clause: syntax.When, context: Context
) -> Iterator[tuple[Value, syntax.Clauses, Context]]:
    """For each branch: the condition under which it fires, its body, and the body's context."""
    flat, earlier = context.flat, False
    if context.in_when or context.is_initial or context.call_depth:
        raise ModelError("a when cannot stand in a function, an initial section or another when.")
    for expression, body in clause.branches:
        rises: Value = False
        for condition in elements(replace(context, in_when_condition=True).value(expression)):
            if changes_of(expect(condition, "Boolean")) == Variability.CONTINUOUSLY:
                flat.must_step.append((condition, context.place))
                number = add(replace(condition, kind="Real"), 0.5)
                condition = compare(">", floor(number, replace(context, events="all")), 0)
            if isinstance(condition, Term):
                now = flat.add_hidden(f"condition at {context.place.brief}", "Boolean")
                _define(now, condition, context)
                rises = either(rises, both(now.term, opposite(flat.previous_of(now).term)))
        fires = select(flat.initial.term, _names_initial(expression), rises)
        first = both(opposite(earlier), fires)
        earlier = either(earlier, fires)
        yield fires, body, replace(context.given(first), events="none", in_when=True)


def assigned(value: Value, name: object, context: Context) -> Value:
    """A function's variable for use, with a warning for a run that gets here without setting it."""
    if not isinstance(value, PartlyAssigned):
        return value
    message = f'{context.place.brief}: "{name}" has been given no value, and counts as zero'
    check(derived(value.is_assigned, "Boolean", value), message, context, "warning")
    return derived(value.sx, value.kind, value)


def check(
    condition: Value,
    message: str | Text,
    context: Context,
    level: Literal["error", "warning", "terminate"] = "error",
) -> None:
    flat = context.flat
    holds = either(opposite(context.guard), condition)
    pieces = message.pieces if isinstance(message, Text) else (message,)
    if holds is True:
        return
    if holds is False and level == "error" and isinstance(message, str):
        raise ModelError(f"an assertion fails: {message}")
    text = tuple(piece if isinstance(piece, str) else piece.sx for piece in pieces)
    flat.assertions.append(Assertion(sx_of(holds), text, level, context.is_initial))
