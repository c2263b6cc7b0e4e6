"""Warnings that a run may not start where the model's author meant it to.

They are in the FMU, so that they are heard at each run, and follow what the importer has set.
"""

from __future__ import annotations

import math

import casadi
from casadi import SX

from fmu_build.sorted_model import Assertion
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.values import Term, number_of, sx_of
from fmu_build.translation.structural.variables import Variables, is_continuous

_SLACK = 1e-4
"""Of a variable's size. Smoothed equations leave a flow that should be zero a little off."""


def of_start(state: Scalar, variables: Variables) -> None:
    """For a state or a parameter that nothing but a ``start`` initialises."""
    if state.is_parameter:
        text = f"{state.name} has fixed = false, but no equation gives it: it keeps its start."
        _warn_unless(SX(0), state, variables, text)
    if not is_continuous(state):
        return
    start, value = variables.start(state), state.term.sx
    if variables.start_distance(state) == math.inf:
        name = state.variable.description if state.variable.hidden else state.name
        text = (
            f"the state {name} has no start value, and starts at {number_of(start):g}. "
            "Give it one, or an initial equation."
        )
        _warn_unless(value != sx_of(start), state, variables, text)
    own = variables.distance(state, "start")
    for other, sign in variables.names(state):
        if own < math.inf and variables.distance(other, "start") < own:
            wanted = sx_of(other.start)
            holds = casadi.logic_or(sign * value == wanted, value != sx_of(start))
            pieces = f"{other.name} starts at ", sign * value, " and not at ", wanted
            advice = f", because {state.name} has a start value too. Mark one with fixed = true."
            _warn_unless(holds, other, variables, *pieces, advice)


def of_solution(unknown: Scalar, variables: Variables) -> None:
    """For where Newton's method has found no root within the bounds, though there may be one."""
    nominal = variables.nominal(unknown)
    size = 1.0 if nominal is None or isinstance(nominal, Term) else abs(number_of(nominal))
    for attribute, side in (("min", 1), ("max", -1)):
        for other, sign in variables.names(unknown):
            if other.term.kind == "Real" and (given := other.given(attribute)) is not None:
                bound, value = sx_of(given), sign * unknown.term.sx
                holds = side * (bound - value) <= _SLACK * (size + casadi.fabs(bound))
                pieces = f"{other.name} starts at ", value, f", beyond its {attribute} of ", bound
                advice = ". Its equations may have another solution: give it a start near that."
                _warn_unless(holds, other, variables, *pieces, advice)
                break


def _warn_unless(holds: SX, subject: Scalar, variables: Variables, *pieces: str | SX) -> None:
    where = f"{subject.declared.declaration.place.brief}: " if subject.declared else ""
    message = (f"{where}{pieces[0]}", *pieces[1:])
    variables.flat.assertions.append(Assertion(holds, message, "warning", initial_only=True))
