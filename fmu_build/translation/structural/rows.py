"""Equations as rows of the incidence matrix: the bridge between expressions and the graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import casadi
from casadi import SX

from fmu_build.calculus import evaluate, inverted
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar, Switch
from fmu_build.translation.flattening.values import common_kind, sx_of
from fmu_build.translation.linear_form import linear_form


@dataclass(eq=False)
class Row:
    equation: Equation
    left: SX
    right: SX
    variables: list[int]
    candidates: list[int]
    """The variables that it could be solved for."""
    explicit: dict[int, SX]
    """The other side, for a variable that stands alone on one side and is not on the other."""
    on_the_left: list[int]
    _forms: dict[int, tuple[SX, SX] | None] = field(default_factory=dict)

    @property
    def residual(self) -> SX:
        return self.left - self.right

    def linear_form(self, unknown: Scalar) -> tuple[SX, SX] | None:
        if unknown.number not in self._forms:
            is_real = unknown.term.kind == "Real"
            form = linear_form(self.residual, unknown.term.sx) if is_real else None
            self._forms[unknown.number] = form
        return self._forms[unknown.number]

    def solution(self, unknown: Scalar, only_safe: bool = False) -> SX | None:
        """The unknown's value, by an inverse or if it is linear.

        A safe one divides by a number, and takes no inverse: some libraries' are only approximate.
        """
        if unknown.number in self.explicit:
            return self.explicit[unknown.number]
        if not (form := self.linear_form(unknown)):
            sides = () if only_safe else ((self.left, self.right), (self.right, self.left))
            inverses = (inverted(*pair, unknown.term.sx) for pair in sides)
            return next((value for value in inverses if value is not None), None)
        slope, offset = form
        if slope.is_zero() or (only_safe and not slope.is_constant()):
            return None
        return -offset / slope


def row_of(equation: Equation, left: SX, right: SX, flat: FlatModel) -> Row:
    on_left, on_right = flat.scalars_in(left), flat.scalars_in(right)
    explicit = {
        here[0].number: other
        for side, here, other, there in (
            (left, on_left, right, on_right),
            (right, on_right, left, on_left),
        )
        if len(here) == 1 and here[0] not in there and side.is_symbolic()
    }
    scalars = list(dict.fromkeys(on_left + on_right))
    if common_kind(equation.left, equation.right) == "Real":
        candidates = [x.number for x in scalars if x.term.kind == "Real"]
    else:
        candidates = list(explicit)
    numbers = [x.number for x in scalars]
    return Row(equation, left, right, numbers, candidates, explicit, [x.number for x in on_left])


def rows_of(
    equations: Sequence[Equation], flat: FlatModel, replaced: Mapping[Scalar, SX] | None = None
) -> list[Row]:
    sides = [sx_of(side) for equation in equations for side in (equation.left, equation.right)]
    return _rows(equations, sides, flat, replaced or {})


def settled(rows: Sequence[Row], flat: FlatModel, values: Mapping[Scalar, float]) -> list[Row]:
    """With these variables at these values. A row that has none of them stays the same object."""
    numbers = {scalar.number for scalar in values}
    old = [row for row in rows if not numbers.isdisjoint(row.variables)]
    sides = [side for row in old for side in (row.left, row.right)]
    replaced = {scalar: SX(value) for scalar, value in values.items()}
    new = dict(zip(old, _rows([row.equation for row in old], sides, flat, replaced), strict=True))
    return [new.get(row, row) for row in rows]


def _rows(
    equations: Sequence[Equation], sides: list[SX], flat: FlatModel, replaced: Mapping[Scalar, SX]
) -> list[Row]:
    if sides and replaced:
        symbols = casadi.vcat([scalar.term.sx for scalar in replaced])
        joined = casadi.substitute(casadi.vcat(sides), symbols, casadi.vcat([*replaced.values()]))
        sides = casadi.vertsplit(casadi.densify(joined))
    return [
        row_of(equation, left, right, flat)
        for equation, left, right in zip(equations, sides[::2], sides[1::2], strict=True)
    ]


class StructureChanged(Exception):
    """A parameter turns out to decide what is solved for what. It is frozen: start again."""


def freeze(flat: FlatModel, switches: Iterable[Switch]) -> None:
    before = len(flat.parameters.frozen)
    for switch in switches:
        if switch.variables and flat.parameters.can_know(switch.condition):
            flat.parameters.known(switch.condition, "a condition")
    if len(flat.parameters.frozen) > before:
        raise StructureChanged


def values_at(expressions: SX, point: Mapping[Scalar, float]) -> list[float]:
    """Of a column. A value that only a run can tell is NaN."""
    if point:
        symbols, numbers = casadi.vcat([x.term.sx for x in point]), casadi.DM([*point.values()])
        expressions = casadi.substitute(expressions, symbols, SX(numbers))
    return [(evaluate(x) or [math.nan])[0] for x in expressions.elements()]
