"""Conditions at zero flow across which nothing jumps are taken as they stand, with no event.

An event would stop the solver just where such equations are singular. There are two kinds:
``m_flow*actualStream(h)`` (section 15.3 of Modelica 3.6), and a valve's
``if dp > 0 then sqrt(dp) else -sqrt(-dp)``. A check valve keeps its event: it may be open so
briefly that a step would pass over that.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import casadi
from casadi import SX

from fmu_build.calculus import ROOTS, replace_operations
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar
from fmu_build.translation.flattening.values import Term, sx_of
from fmu_build.translation.linear_form import linear_form
from fmu_build.translation.structural.variables import is_continuous


def drop_needless_events(flat: FlatModel, used_elsewhere: Collection[Scalar]) -> None:
    relations = {flat.scalars_in(x.held.symbol)[0]: x for x in flat.relations}
    users: dict[Scalar, list[Equation]] = defaultdict(list)
    for equation in flat.equations if relations else ():
        for scalar in flat.used_by(equation.left, equation.right):
            users[scalar].append(equation)
    for held, relation in relations.items():
        if relation.switch_time is not None or held in used_elsewhere or held not in users:
            continue
        residuals = [sx_of(x.left) - sx_of(x.right) for x in users[held]]
        if not _is_needless(held, relation.indicator, residuals, flat):
            continue
        for equation in users[held]:
            equation.has_modes = True
            equation.left, equation.right = (
                replace(x, sx=casadi.substitute(x.sx, held.term.sx, relation.literal))
                if isinstance(x, Term)
                else x
                for x in (equation.left, equation.right)
            )
        flat.relations.remove(relation)
        flat.hidden.remove(held)


def _is_needless(held: Scalar, indicator: SX, residuals: list[SX], flat: FlatModel) -> bool:
    indicator, whole = casadi.cse([indicator, casadi.vcat(residuals)])
    for symbol in (x.term.sx for x in flat.scalars_in(indicator) if is_continuous(x)):
        form = linear_form(indicator, symbol)
        if form and form[0].is_constant() and not form[0].is_zero():
            boundary = -form[1] / form[0]
            break
    else:
        return False
    branches = [casadi.substitute(whole, held.term.sx, SX(truth)) for truth in (0, 1)]
    if not casadi.is_equal(*casadi.cse(casadi.substitute(branches, [symbol], [boundary]))):
        return False
    return held in flat.flow_directions or all(
        any(casadi.substitute(base, symbol, boundary).is_zero() for base in _radicands(branch))
        for branch in branches
    )


def _radicands(expressions: SX) -> list[SX]:
    found: list[SX] = []
    replace_operations(expressions, ROOTS, lambda _, operands: found.append(operands[0]))
    return found
