"""Calling a routine from an expression, and making one by running statements on symbols."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

import casadi
from casadi import SX

from fmu_build.routines import External, Message, Remembered, Routine
from fmu_build.sorted_model import Assertion
from fmu_build.translation.flattening.arithmetic import both
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.values import (
    NUMERIC,
    Kind,
    Term,
    Value,
    Variability,
    changes_of,
    kind_of,
    sx_of,
)
from fmu_build.translation.messages import unsupported


def invoke(
    routine: Routine, inputs: Sequence[Value], kinds: Sequence[Kind], context: Context
) -> list[Term]:
    """The outputs. A failure counts as an assertion's does: on accepted points only."""
    guard = context.guard
    if context.effects and isinstance(routine, External | Remembered):
        guard = both(guard, context.effects[-1])  # Only what is an operand comes first.
    changes = max(changes_of(guard, *inputs), Variability.WITH_PARAMETERS)
    *outputs, status = routine.call(sx_of(guard), list(map(sx_of, inputs)))
    if routine.can_fail:
        message = (f"{context.component}: ", None) if context.component else (None,)
        context.flat.assertions.append(Assertion(status, message, "error", context.is_initial))
    if context.effects is not None and isinstance(routine, Remembered) and routine.keeps_state:
        context.effects.append(Term(status, "Boolean", changes))
    return [Term(sx, kind, changes) for sx, kind in zip(outputs, kinds, strict=True)]


def after_effects(value: Value, effects: list[Term]) -> Value:
    """The same number, made to wait for the calls: a status less 1 is zero."""
    if not effects or value is None or (kind := kind_of(value)) not in NUMERIC:
        return value
    return Term(sx_of(value) + (effects[-1].sx - 1), kind, changes_of(value, effects[-1]))


def placeholder(kind: Kind, context: Context) -> Term:
    """A symbol for an input of a routine. Nothing can be known of it."""
    changes = Variability.CONTINUOUSLY if kind == "Real" else Variability.AT_EVENTS
    return context.flat.add_variable("an argument", kind, changes).term


def smooth_inputs(inputs: Sequence[Term]) -> frozenset[int]:
    return frozenset(index for index, term in enumerate(inputs) if term.kind == "Real")


class Trace:
    def __init__(self, context: Context) -> None:
        self.context = replace(
            context,
            guard=True,
            events="none",
            in_when=False,
            is_initial=False,
            component="",
            effects=None,
        )
        self.assertions: list[Assertion] = []

    def status(self) -> SX:
        """Whether every assertion holds. One that does not says why."""
        return reduce(casadi.logic_and, map(self._holds, self.assertions), SX(1))

    def _holds(self, assertion: Assertion) -> SX:
        if any(piece is None for piece in assertion.message):
            return assertion.condition
        if assertion.level == "terminate":
            raise unsupported("terminate in a function")
        numbers = [piece for piece in assertion.message if isinstance(piece, SX)]
        message = Message(
            name="assertion",
            input_count=len(numbers),
            output_count=0,
            pieces=tuple(x if isinstance(x, str) else None for x in assertion.message),
            level=assertion.level,
        )
        message = self.context.flat.calls.share(message, message.pieces, message.level)
        return message.call(casadi.logic_not(assertion.condition), numbers)[0]

    def others_in(self, results: Sequence[SX], inputs: Sequence[Term]) -> list[Term]:
        """The variables that the results use besides the inputs."""
        known = {term.sx.element_hash() for term in inputs}
        used = self.context.flat.scalars_in(casadi.vcat(list(results)))
        return [x.term for x in used if x.term.sx.element_hash() not in known]


@contextmanager
def tracing(context: Context) -> Iterator[Trace]:
    """What is evaluated in the trace's context leaves nothing behind in the model."""
    flat, trace = context.flat, Trace(context)
    assertions, switches = flat.assertions, flat.switches
    flat.assertions, flat.switches = trace.assertions, []
    flat.calls.traced += 1
    try:
        yield trace
    finally:
        flat.assertions, flat.switches = assertions, switches
        flat.calls.traced -= 1
