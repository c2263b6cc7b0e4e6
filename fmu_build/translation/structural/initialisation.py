"""The initial system: the model's equations, its initial conditions, and start values as needed.

Real models have both too few conditions and too many. Start values make up for the first. Of the
second, those to spare must agree with the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import casadi
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Assertion, Assignment, Block
from fmu_build.translation.flattening.arithmetic import negate
from fmu_build.translation.flattening.flat_model import Equation, Scalar, Switch
from fmu_build.translation.flattening.values import Term, Value, derived, number_of, sx_of
from fmu_build.translation.messages import placed
from fmu_build.translation.structural import diagnosis, doubts
from fmu_build.translation.structural.blocks import groups_of
from fmu_build.translation.structural.matching import Matching
from fmu_build.translation.structural.rows import Row, freeze, row_of, rows_of, settled, values_at
from fmu_build.translation.structural.systems import RunningSystem
from fmu_build.translation.structural.variables import FROM_TYPE, is_continuous, own_start

_AGREEMENT = 1e-6
"""Relative, and for numbers below 1 absolute: conditions are often typed to six digits."""


class InitialSystem:
    def __init__(self, running: RunningSystem, late_parameters: Sequence[Scalar]) -> None:
        """Late parameters are those that only the initial equations can determine."""
        self._running, self._variables = running, running.variables
        self._flat = flat = running.flat
        unknowns = [*running.scalars, *flat.previous.values(), *late_parameters]
        self._unknowns = {scalar.number for scalar in unknowns}
        self._rows: list[Row] = []
        self._matching = Matching()
        self._starts: dict[Row, Scalar] = {}

        reinits = dict(self._active_reinits())
        self._reinitialised = {self._variables.kept_for(scalar)[0] for scalar in reinits}
        equations = [*flat.initial_equations, *reinits.values()]
        written = rows_of(equations, flat, self._variables.replacements)
        # A steady start of what is no state mostly holds by itself, so it is the first to spare.
        states = set(running.states)
        dummies = {rate.number for x, rate in flat.derivatives.items() if x not in states}
        last = [row for row in written if not dummies.isdisjoint(row.variables)]
        first = [row for row in written if dummies.isdisjoint(row.variables)]
        rows = settled(running.rows + first, flat, {flat.initial: 1})
        rows += [*self._required(late_parameters), *settled(last, flat, {flat.initial: 1})]
        spare = [e for e, row in enumerate(rows) if not self._add(row)]
        if spare:
            freeze(flat, (s for e in spare for s in self._switches_near(e)))
        for scalar, subject in self._optional(late_parameters):
            if len(self._matching.equation_for) == len(unknowns):
                break
            is_input = scalar in self._variables.inputs
            value = scalar.term if is_input else self._variables.start(scalar)
            if self._add(self._condition(scalar, subject, value)):
                doubts.of_start(subject, self._variables)
        if len(self._matching.equation_for) < len(unknowns):
            freeze(flat, (switch for row in rows for switch in row.equation.switches))
            numbers = [scalar.number for scalar in unknowns]
            raise diagnosis.too_few_conditions(flat, self._rows, self._matching, numbers)

        solved = {x: self._rows[e] for x, e in self._matching.equation_for.items()}
        self.exact_starts: dict[Scalar, Value] = {}
        """What simply starts at a number is left to the importer, who may change the number."""
        for scalar in {*running.states, *self._variables.written_rates}:
            row = solved.get(scalar.number)
            if row and self._starts.get(row) is scalar and not isinstance(row.equation.right, Term):
                self.exact_starts[scalar] = solved.pop(scalar.number).equation.right
        self.blocks: list[Block] = running.solver.of(groups_of(solved), is_initial=True)
        self.blocks += self._variables.alias_blocks()
        for equation in spare:
            self._check_agreement(equation)
        for scalar in running.solver.sought:
            doubts.of_solution(scalar, self._variables)

    def _active_reinits(self) -> Iterator[tuple[Scalar, Equation]]:
        """Under ``when initial()``, ``reinit(x, value)`` is the initial equation ``x = value``.

        So says section 8.6 of the specification. It takes the place of a fixed start value.
        """
        flat = self._flat
        for reinit, place in flat.reinits:
            active = casadi.substitute(reinit.condition, flat.initial.term.sx, SX(1))
            condition = derived(active, "Boolean", flat.initial.term)
            try:
                is_active = flat.parameters.known(
                    condition, "a condition on reinit under when initial()"
                )
            except ModelError as error:
                raise placed(error, place) from None
            if is_active:
                (scalar,) = flat.scalars_in(reinit.state.symbol)
                value = derived(reinit.value, "Real", scalar.term)
                yield scalar, Equation(scalar.term, value, place)

    def _add(self, row: Row) -> bool:
        self._rows.append(row)
        return self._matching.add([x for x in row.candidates if x in self._unknowns])

    def _switches_near(self, equation: int) -> Iterator[Switch]:
        for rival in self._matching.rivals(equation)[0]:
            yield from self._rows[rival].equation.switches

    def _condition(self, scalar: Scalar, subject: Scalar, value: Value) -> Row:
        flat = self._flat
        place = scalar.declared.declaration.place if scalar.declared else flat.equations[0].place
        equation = Equation(subject.term, value, place, f"the start of {scalar.name}")
        row = row_of(equation, subject.term.sx, sx_of(value), flat)
        self._starts[row] = subject
        return row

    def _required(self, late_parameters: Sequence[Scalar]) -> Iterator[Row]:
        flat, variables = self._flat, self._variables
        for scalar in late_parameters:
            if (binding := scalar.given()) is not None or flat.parameters.is_fixed(scalar):
                yield self._condition(scalar, scalar, scalar.start if binding is None else binding)
        for scalar, before in flat.previous.items():
            if is_continuous(scalar):
                kept, sign = variables.kept_for(scalar)
                yield self._condition(scalar, before, kept.term if sign > 0 else negate(kept.term))
            elif scalar not in variables.inputs and flat.parameters.is_fixed(scalar):
                yield self._condition(scalar, before, own_start(scalar))
        seen = set()
        for scalar in variables.defined:
            if is_continuous(scalar) and flat.parameters.is_fixed(scalar):
                kept, sign = variables.kept_for(scalar)
                value = own_start(scalar) if sign > 0 else negate(own_start(scalar))
                if (kept, value) not in seen and kept not in self._reinitialised:
                    seen.add((kept, value))
                    yield self._condition(scalar, kept, value)

    def _optional(self, late_parameters: Sequence[Scalar]) -> Iterator[tuple[Scalar, Scalar]]:
        """Start values, the most telling first: whose each is, and what it would be given to."""
        flat, variables, states = self._flat, self._variables, self._running.states
        distances = {x: variables.start_distance(x) for x in states}
        for scalar in states:
            if 0 <= distances[scalar] < FROM_TYPE:
                yield scalar, scalar
        past = [x for x in flat.previous if not is_continuous(x)]
        for scalar in sorted(past, key=lambda x: variables.start_distance(x) == math.inf):
            if scalar in variables.inputs or not flat.parameters.is_fixed(scalar):
                yield scalar, flat.previous[scalar]
        stand_ins = self._stand_ins([x for x in states if distances[x] >= FROM_TYPE])
        were_states = [x for x in stand_ins if x in variables.written_rates]
        with_type = [x for x in states if distances[x] == FROM_TYPE]
        without = [x for x in states if distances[x] == math.inf]
        for scalar in dict.fromkeys(were_states + with_type + stand_ins + without):
            yield scalar, scalar
        yield from ((x, x) for x in late_parameters if x.given("start") is not None)

    def _stand_ins(self, states: Sequence[Scalar]) -> list[Scalar]:
        """The variables with a start value of their own that follow from these, nearest first.

        One that an input, an event or a loop has a part in is left out: its start is only a guess.
        """
        flat, variables = self._flat, self._variables
        steps: dict[int, float] = dict.fromkeys((x.number for x in self._running.states), math.inf)
        steps |= dict.fromkeys((x.number for x in states), 0)
        steps[flat.time.number] = math.inf
        for group in self._running.groups:
            (unknown, row), *others = group.items()
            used = [x for x in row.variables if x != unknown and not flat.scalars[x].is_parameter]
            is_definition = any(flat.scalars[x] in flat.auxiliaries for x in used)
            if is_definition or (not others and all(x in steps for x in used)):
                steps[unknown] = min((steps.get(x, math.inf) for x in used), default=math.inf) + 1
        found = (flat.scalars[x] for x in sorted(steps, key=steps.__getitem__))
        return [
            x
            for x in found
            if 0 < steps[x.number] < math.inf
            and is_continuous(x)
            and 0 <= variables.start_distance(x) < FROM_TYPE
        ]

    def _check_agreement(self, equation: int) -> None:
        """Now if that can be told from the defaults, and in any case at the start of each run."""
        flat, row = self._flat, self._rows[equation]
        size = casadi.fmax(casadi.fmax(casadi.fabs(row.left), casadi.fabs(row.right)), 1)
        agrees = casadi.fabs(row.residual) <= _AGREEMENT * size
        message = diagnosis.too_many_conditions(flat, self._rows, self._matching, equation)
        if self._default(agrees) == 0:
            raise ModelError(message)
        pieces = (
            f"{row.equation.place.brief}: this initial condition disagrees with the others: ",
            *(row.left, " is not ", row.right, ". Remove one, or make them agree."),
        )
        flat.assertions.append(Assertion(agrees, pieces, initial_only=True))

    def _default(self, expression: SX) -> float:
        """NaN unless it follows by assignments from the defaults of parameters and states."""
        flat = self._flat
        values = {b.target: b.value for b in self.blocks if isinstance(b, Assignment)}
        known: dict[Scalar, float] = {x: number_of(start) for x, start in self.exact_starts.items()}

        def of_scalar(scalar: Scalar) -> float:
            if scalar not in known:
                if scalar.variable in values:
                    known[scalar] = of_expression(values[scalar.variable])
                else:
                    default = flat.parameters.default(scalar.term)
                    known[scalar] = math.nan if default is None else number_of(default)
            return known[scalar]

        def of_expression(sx: SX) -> float:
            used = flat.scalars_in(sx)
            if any(math.isnan(of_scalar(x)) for x in used):
                return math.nan
            return values_at(sx, {x: known[x] for x in used})[0]

        return of_expression(expression)
