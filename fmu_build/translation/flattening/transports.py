"""``delay`` and ``spatialDistribution``: reading the history that the runtime keeps of a signal."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.routines import Service
from fmu_build.sorted_model import Transport
from fmu_build.translation.flattening import events
from fmu_build.translation.flattening.arithmetic import both, compare, subtract
from fmu_build.translation.flattening.call_nodes import invoke
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Equation
from fmu_build.translation.flattening.values import (
    Term,
    Text,
    Value,
    Variability,
    array_of,
    changes_of,
    each,
    elements,
    expect,
    select,
    shape_of,
    sx_of,
)
from fmu_build.translation.syntax import Expression

_NEVER = 1e100
"""As in ``runtime/history.c``."""

_service = partial(Service, output_count=1, can_fail=False)
_SLOPE = _service(name="history_slope", input_count=4, smooth=frozenset({1}))
_VALUE = _service(name="history_value", input_count=4, smooth=frozenset({1}), partials={1: _SLOPE})
_NEXT_JUMP = _service(name="next_jump", input_count=2)


def _always(context: Context, operator: str) -> Context:
    """The history is kept at all times, also while a branch or a when does not read it."""
    if context.call_depth:
        raise ModelError(f"{operator} cannot stand in a function.")
    return replace(context, guard=True, events="all", in_when=False)


def _read(service: Service, context: Context, *inputs: Value) -> Term:
    """From the history that is to be added next."""
    return invoke(service, [len(context.flat.transports), *inputs], ["Real"], context)[0]


def delay(
    context: Context, expr: Expression, delayTime: Expression, delayMax: Expression | None = None
) -> Value:
    always = _always(context, "delay")
    signal, lag = always.value(expr), always.value(delayTime)
    longest = lag if delayMax is None else always.value(delayMax)
    if changes_of(longest) > Variability.WITH_PARAMETERS:
        raise ModelError("a delay that varies needs a parameter as a third argument: its limit.")
    return each(partial(_delayed, context, always), signal, lag, longest)


def _delayed(context: Context, always: Context, signal: Value, lag: Value, longest: Value) -> Value:
    flat, time = context.flat, context.flat.time.term
    signal, lag, longest = (expect(x, "Real") for x in (signal, lag, longest))
    within = both(compare(">=", lag, 0), compare("<=", lag, longest))
    words = f"{context.place.brief}: the delay is ", lag, " s, but must lie between 0 and ", longest
    pieces = tuple(f"{x:g}" if isinstance(x, float) else x for x in (*words, " s"))
    events.check(within, Text(pieces) if isinstance(within, Term) else "".join(pieces), context)
    if context.is_initial or changes_of(signal) <= Variability.WITH_PARAMETERS:
        return signal
    # With no delay the signal acts at once, which changes what depends on what.
    if flat.parameters.default(longest) == 0 and flat.parameters.known(longest, "a delay") == 0:
        return signal

    # A jump that has gone in comes out at an event, after which the next one is awaited.
    arrived = flat.add_hidden(f"delay at {context.place.brief}", "Real")
    before = flat.previous_of(arrived).term
    coming, outlet = _read(_NEXT_JUMP, always, before), subtract(time, lag)
    arrives = events.relation(">=", outlet, coming, always)
    where = context.place, context.component
    flat.equations.append(Equation(arrived.term, select(arrives, coming, before), *where, arrived))
    flat.initial_equations.append(Equation(before, -_NEVER, *where))
    past = _read(_VALUE, always, outlet, before, coming)

    now, length, inflow = time.sx, sx_of(longest), sx_of(signal)
    profile = [(now - length - 1, inflow), (now, inflow)]
    flat.transports.append(Transport(inflow, now, sx_of(outlet), SX(1), length, profile, True))
    flat.calls.fixed_inputs.append(length)
    return select(flat.initial.term, signal, past)


def spatial_distribution(
    context: Context,
    in0: Expression,
    in1: Expression,
    x: Expression,
    positiveVelocity: Expression,
    initialPoints: Expression | None = None,
    initialValues: Expression | None = None,
) -> list[Value]:
    """Section 3.7.4.2 of the specification. What lies at the share s has the place x - s."""
    always, flat = _always(context, "spatialDistribution"), context.flat
    points, values = array_of([0.0, 1.0], (2,)), array_of([0.0, 0.0], (2,))
    if initialPoints:
        points = flat.parameters.known(always.value(initialPoints), "initialPoints")
    if initialValues:
        values = always.value(initialValues)
    shares = [expect(point, "Real") for point in elements(points)]
    if shape_of(values) != (len(shares),) or changes_of(values) > Variability.WITH_PARAMETERS:
        raise ModelError("initialValues must be parameters, one for each of initialPoints.")
    if shares[:1] + shares[-1:] != [0, 1] or any(a > b for a, b in pairwise(shares)):
        raise ModelError("initialPoints must rise from 0 to 1.")

    def ends(left: Value, right: Value, travelled: Value, forward: Value) -> tuple[Value, Value]:
        left, right, travelled = (expect(value, "Real") for value in (left, right, travelled))
        near, far = travelled, subtract(travelled, 1)
        inlet, outlet = (select(expect(forward, "Boolean"), *x) for x in ((near, far), (far, near)))
        leaving = _read(_VALUE, always, outlet, -_NEVER, _NEVER)
        leaving.changes = Variability.CONTINUOUSLY
        places = [sx_of(subtract(travelled, share)) for share in shares]
        profile = list(zip(places, map(sx_of, values), strict=True))[::-1]
        inflow = sx_of(select(forward, left, right))
        flat.transports.append(
            Transport(inflow, sx_of(inlet), sx_of(outlet), sx_of(forward), SX(1), profile, False)
        )
        first, last = (select(flat.initial.term, values[end], leaving) for end in (0, -1))
        return select(forward, left, first), select(forward, last, right)

    pairs = each(ends, *map(always.value, (in0, in1, x, positiveVelocity)))
    return [each(lambda pair, end=end: pair[end], pairs) for end in (0, 1)]
