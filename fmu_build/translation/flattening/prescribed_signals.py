"""Signals that come with their own derivatives, as a forced motion with its speed.

Libraries write ``s = position({s, v, a}, time)``, whose ``derivative`` annotations pick the next
element. Index reduction must take those, and leave alone whatever ``s`` is computed from.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from fmu_build.translation import syntax
from fmu_build.translation.flattening import references
from fmu_build.translation.flattening.classes import Type
from fmu_build.translation.flattening.flat_model import Equation
from fmu_build.translation.flattening.frames import Frame
from fmu_build.translation.flattening.kept_functions import annotations_of, names_under
from fmu_build.translation.flattening.values import Value, Variability, kind_of


def prescribed(frame: Frame, run: Callable[[Frame], dict[str, Value]]) -> dict[str, Value] | None:
    """The output as a variable whose rates are given, or None if this is no such call.

    Any other function that is to be inlined late, and does without some rates, is written out.
    """
    caller, flat = frame.caller, frame.caller.flat
    if not (frame.annotated("InlineAfterIndexReduction") and (step := _derivative(frame))):
        return None
    is_running = not (caller.call_depth or caller.in_when or caller.is_initial)
    if not (is_running and flat.takes_given_rates) or len(outputs := frame.having("output")) != 1:
        return run(frame)
    given = {name: frame.first_value(name) for name in frame.having("input")}
    moving = [value for name, value in given.items() if name not in step[1]]
    if len(moving) != 1 or flat.scalar_of(moving[0]) is not flat.time:
        return run(frame)
    values, arguments = [*run(frame).values()], [*given.values()]
    if kind_of(values[0]) != "Real":
        return None
    while step:
        arguments.append(float(len(values) == 1))  # The rate of time is 1, and its rates are 0.
        frame = Frame(step[0].package, {}, caller)
        if len(frame.having("input")) != len(arguments):
            break
        frame.given = dict(zip(frame.having("input"), arguments, strict=True))
        values.append(next(iter(run(frame).values())))
        step = _derivative(frame)
    signal = None
    for value in reversed(values):
        rate, signal = signal, flat.add_hidden(f"the signal at {caller.place.brief}", "Real")
        signal.term.changes, flat.given_rates[signal] = Variability.CONTINUOUSLY, rate
        flat.equations.append(Equation(signal.term, value, caller.place, caller.component, signal))
    return {outputs[0]: signal and signal.term}


def _derivative(frame: Frame) -> tuple[Type, set[str]] | None:
    """The function, and the inputs whose rates it does without."""
    for scope, annotation in annotations_of(frame, "derivative"):
        implied = names_under(annotation, "noDerivative")
        if implied and isinstance(annotation.value, syntax.Reference):
            where = replace(frame.caller, scope=scope, locals={})
            if isinstance(found := references.resolve(annotation.value, where), Type):
                return found, implied
    return None
