"""Index reduction: differentiating the equations that tie states together, and choosing states."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from functools import partial
from typing import Any

import casadi
from casadi import SX

from fmu_build.calculus import jacobian
from fmu_build.errors import ModelError
from fmu_build.translation.flattening.flat_model import FlatModel, Scalar
from fmu_build.translation.flattening.values import number_of
from fmu_build.translation.linear_form import are_linear
from fmu_build.translation.messages import Located, listing, placed, unsupported
from fmu_build.translation.structural import diagnosis
from fmu_build.translation.structural.dummy_derivatives import (
    Dependent,
    Slope,
    Slopes,
    choose_dummies,
)
from fmu_build.translation.structural.matching import Matching
from fmu_build.translation.structural.pantelides import Pantelides
from fmu_build.translation.structural.rows import Row, freeze, row_of, values_at
from fmu_build.translation.structural.variables import (
    ALWAYS,
    DEFAULT,
    NEVER,
    Variables,
    is_continuous,
)


class IndexReduction:
    """What to add to the rows so that they give every unknown from time, inputs and states."""

    def __init__(self, variables: Variables, rows: Sequence[Row]) -> None:
        self.flat, self._variables = variables.flat, variables
        self.derived: list[Row] = []
        """The derivatives of rows."""
        self.constraints: set[Row] = set()
        """The rows that have been differentiated."""
        self._reset = {reinit.state for reinit, _ in self.flat.reinits}
        self._refuse_input_rates()
        dummies = self._reduce(self._continuous(rows))
        derivatives = self.flat.derivatives
        self.all = [y for x in variables.kept for y in _with_derivatives(x, self.flat)]
        """The variables that are kept, each followed by its derivatives."""
        self.states = [x for x in self.all if x in derivatives and derivatives[x] not in dummies]

    def _refuse_input_rates(self, because: Row | None = None) -> None:
        for scalar in (x for x in self.flat.derivatives if x in self._variables.inputs):
            assert scalar.declared is not None
            advice = (
                "An FMU is not told how fast an input changes. Filter it first; or, if it only "
                'ever steps, declare it "discrete input", and its derivative is zero.'
            )
            if because:
                advice += f" The derivative is needed because of {because.equation}."
            error = unsupported(f'the derivative of an input ("{scalar.name}")', advice)
            raise placed(error, scalar.declared.place)

    def _continuous(self, rows: Sequence[Row]) -> list[Row]:
        """The rows that determine continuous variables, once it is sure that all have their use."""
        flat, kept = self.flat, self._variables.kept
        matching = Matching(diagnosis.merged_candidates(flat, rows, kept))
        if matching.left_over or len(matching.equation_for) < len(kept):
            freeze(flat, (switch for row in rows for switch in row.equation.switches))
            raise diagnosis.mismatch(flat, self._variables.defined)
        is_free = self._variables.is_free
        found = (e for x, e in matching.equation_for.items() if is_free(flat.scalars[x]))
        return [rows[equation] for equation in sorted(found)]

    def _reduce(self, rows: list[Row]) -> set[Scalar]:
        flat, variables = self.flat, self._variables
        scalars, inputs = flat.scalars, {x.number for x in variables.inputs if is_continuous(x)}
        kept = [x for x in variables.kept if variables.is_free(x)]
        moving = {y.number for x in kept for y in _with_derivatives(x, flat)}
        graph = Pantelides(
            ([x for x in row.variables if x in moving] for row in rows),
            {x.number: rate.number for x, rate in flat.derivatives.items()},
            self._new_derivative,
        )
        barred = {e for e, row in enumerate(rows) if not inputs.isdisjoint(row.variables)}

        def is_linear(equation: int) -> bool:
            row = rows[equation]
            symbols = [scalars[x].term.sx for x in row.variables if x in moving]
            is_smooth = all(x in moving or scalars[x].is_parameter for x in row.variables)
            return is_smooth and are_linear([row.residual], symbols)

        def is_near(scalar: Scalar, equation: int) -> bool:
            """In the variable's own component, or in one around it or within it."""
            home = scalar.declared.context.scope.instance.name if scalar.declared else ""
            outer, inner = sorted((home, rows[equation].equation.component), key=len)
            is_nested = not outer or f"{inner}.".startswith(f"{outer}.")
            return is_nested or variables.state_choice(scalar) == ALWAYS

        for scalar in kept:
            if scalar not in flat.derivatives and variables.state_choice(scalar) > DEFAULT:
                near = partial(is_near, scalar)
                graph.offer_state(scalar.number, self._rank, barred, is_linear, near)
        if not graph.differentiated:
            return set()
        count = len(rows)
        originals = [rows[e] for e in graph.differentiated if e < count]
        freeze(flat, (switch for row in originals for switch in row.equation.switches))
        orders: dict[int, int] = {}
        for equation, derivative in graph.differentiated.items():
            rows.append(self._differentiate(rows[equation]))
            orders[derivative] = orders.pop(equation, 0) + 1
        self.constraints, self.derived = {rows[e] for e in graph.differentiated}, rows[count:]

        integrals = {rate: x for x, rate in graph.derivatives.items()}
        slopes = self._jacobian({e: rows[e] for e in orders}, list(graph.matching.equation_for))
        balanced = {x for row in rows[:count] for x in row.on_the_left}
        computed = {x for row in originals for x in row.explicit}

        def merit(number: int) -> tuple[Any, ...]:
            # Of "der(level) = ..." and "error = setpoint - level", the error must be free to jump.
            distance = variables.start_distance(scalars[number])
            return graph.derivatives[number] in balanced, number not in computed, -distance, -number

        try:
            return {
                scalars[x] for x in choose_dummies(slopes, orders, integrals, self._rank, merit)
            }
        except Dependent as found:
            row = rows[found.args[0]]
            names = listing(scalars[integrals[x]].name for x in row.variables if x in integrals)
            error = ModelError(f"this equation for {names} repeats or contradicts other equations.")
            raise placed(error, row.equation.place, row.equation.component) from None

    def _new_derivative(self, number: int) -> int:
        return self.flat.derivative_of(self.flat.scalars[number]).number

    def _differentiate(self, row: Row) -> Row:
        flat, equation = self.flat, row.equation
        with Located(equation.place, equation.component):
            derived = row_of(equation, flat.rate_of(row.left), flat.rate_of(row.right), flat)
        self._refuse_input_rates(because=row)
        return derived

    def _rank(self, number: int) -> float:
        """How much a variable is wanted as a state, by section 4.9.7.1 of Modelica 3.6."""
        scalar, variables = self.flat.scalars[number], self._variables
        if any(name.variable in self._reset for name, _ in variables.names(scalar)):
            return ALWAYS + 1
        choice = variables.state_choice(scalar)
        if choice > DEFAULT or scalar in variables.written_rates:
            return choice
        return NEVER + (choice - NEVER) / 4

    def _jacobian(self, rows: dict[int, Row], highest: Sequence[int]) -> dict[int, Slopes]:
        flat, used = self.flat, {x for row in rows.values() for x in row.variables}
        columns, equations = [x for x in highest if x in used], list(rows)
        found: dict[int, Slopes] = {equation: {} for equation in rows}
        if not columns:
            return found
        residuals = casadi.vcat([row.residual for row in rows.values()])
        matrix = jacobian(residuals, casadi.vcat([flat.scalars[x].term.sx for x in columns]))
        column, chance = casadi.vcat([SX(), *matrix.nonzeros()]), random.Random(0)
        guesses = {x: self._guesses(x, chance) for x in flat.scalars_in(column)}
        values = [values_at(column, {x: pair[k] for x, pair in guesses.items()}) for k in (0, 1)]
        entries = zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), *values, strict=True)
        for i, j, entry, at_start, nearby in entries:
            if not math.isfinite(nearby) or (not nearby and self._may_vary(entry)):
                nearby = chance.uniform(1, 2)
            if nearby:
                at_start = at_start if math.isfinite(at_start) else 0.0
                found[equations[i]][columns[j]] = Slope(at_start, nearby)
        return found

    def _may_vary(self, entry: SX) -> bool:
        return any(
            self.flat.parameters.default(x.term) is None for x in self.flat.scalars_in(entry)
        )

    def _guesses(self, scalar: Scalar, chance: random.Random) -> tuple[float, float]:
        """A value at the start, as far as that is known, and one at no special point near it."""
        flat, variables = self.flat, self._variables
        if (default := flat.parameters.default(scalar.term)) is not None:
            return number_of(default), number_of(default)
        has_start = variables.start_distance(scalar) < math.inf or scalar.term.kind != "Real"
        start = flat.parameters.default(variables.start(scalar)) if has_start else None
        value = chance.uniform(0.3, 0.7) if start is None else number_of(start)
        shift = chance.uniform(0.01, 0.02) * (abs(value) or 1) * (scalar.term.kind == "Real")
        return value, value + shift


def _with_derivatives(scalar: Scalar, flat: FlatModel) -> list[Scalar]:
    found = [scalar]
    while found[-1] in flat.derivatives:
        found.append(flat.derivatives[found[-1]])
    return found
