"""Periodic clocks: which equations tick when, and those equations as if they stood in a when.

The partitioning and the inference of clocks follow section 16.7 of Modelica 3.6. Equations that
share a variable share a clock, and only a conversion such as ``hold`` or ``subSample`` parts them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import casadi

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Sample
from fmu_build.translation.flattening.arithmetic import add, multiply, opposite
from fmu_build.translation.flattening.flat_model import ClockOperation, Equation, FlatModel, Scalar
from fmu_build.translation.flattening.flatten import is_input
from fmu_build.translation.flattening.values import Term, Value, Variability, select, sx_of
from fmu_build.translation.messages import placed, unsupported
from fmu_build.translation.structural import diagnosis
from fmu_build.translation.structural.aliases import Aliases
from fmu_build.translation.structural.matching import Matching
from fmu_build.translation.structural.rows import Row, freeze, rows_of

_RESAMPLING = ("subSample", "superSample", "shiftSample", "backSample")


@dataclass(frozen=True)
class _Clock:
    """It ticks at ``(shift + k*period)*base`` from the start of the run, for k = 0, 1, ..."""

    base: Value
    period: Fraction = Fraction(1)
    shift: Fraction = Fraction(0)

    @property
    def interval(self) -> Value:
        return multiply(self.base, float(self.period))


def lower_clocks(flat: FlatModel) -> None:
    if flat.clock_operations:
        _Lowering(flat).apply()


class _Lowering:
    def __init__(self, flat: FlatModel) -> None:
        self.flat, self.operations = flat, flat.clock_operations
        self.rows = rows_of(flat.equations, flat)
        self._partitions = Aliases()
        self._clocks: dict[int, _Clock] = {}
        self._ticks: dict[_Clock, Term] = {}
        self._origin: Value = None
        self._partition()
        self._infer()

    def _members(self, numbers: list[int]) -> list[int]:
        flat = self.flat
        return [
            number
            for number in numbers
            if not ((x := flat.scalars[number]).is_parameter or is_input(x))
            and x not in (flat.time, flat.initial, flat.homotopy)
        ]

    def _row_members(self, row: Row) -> list[int]:
        clock = row.equation.clock
        return self._members(row.variables) + ([clock.number] if clock else [])

    def _partition(self) -> None:
        flat = self.flat
        pairs = [*flat.previous.items(), *flat.derivatives.items()]
        pairs += [(use.result, use.clock) for use in self.operations if use.clock]
        groups = [[a.number, b.number] for a, b in pairs]
        for relation in flat.relations:
            used = flat.scalars_in(relation.held.symbol, relation.indicator)
            groups.append([scalar.number for scalar in used])
        for group in [*map(self._members, groups), *map(self._row_members, self.rows)]:
            for other in group[1:]:
                self._partitions.join(group[0], other)

    def _clock(self, number: int) -> _Clock | None:
        return self._clocks.get(self._partitions.find(number)[0])

    def _infer(self) -> None:
        for use in self.operations:
            if use.operator == "Clock" and use.numbers:
                self._assign(use.result, _Clock(use.numbers[0]), use)
        waiting = [use for use in self.operations if use.operator in _RESAMPLING]
        while (still := [use for use in waiting if not self._carry(use)]) != waiting:
            waiting = still
        for use in self.operations:
            if use.operator != "hold" and not self._clock(use.result.number):
                message = (
                    f"no clock tells when this {use.operator} ticks. Use sample(u, Clock(...))."
                )
                raise placed(ModelError(message), use.place)

    def _carry(self, use: ClockOperation) -> bool:
        """Carry a clock through a conversion, either way. False if neither side has one yet."""
        assert use.argument is not None
        source, target = self._clock(use.argument.number), self._clock(use.result.number)
        factor, lag = Fraction(1), Fraction(0)
        if use.operator in ("shiftSample", "backSample"):
            lag = Fraction(*use.numbers) * (1 if use.operator == "shiftSample" else -1)
        elif use.numbers[0]:
            factor = Fraction(use.numbers[0]) ** (1 if use.operator == "subSample" else -1)
        else:  # The factor is whatever the two clocks make it.
            return bool(source and target)
        if source:
            shift = source.shift + lag * source.period
            self._assign(use.result, _Clock(source.base, source.period * factor, shift), use)
        elif target:
            period = target.period / factor
            self._assign(
                use.argument, _Clock(target.base, period, target.shift - lag * period), use
            )
        return bool(source or target)

    def _assign(self, scalar: Scalar, clock: _Clock, use: ClockOperation) -> None:
        if clock.shift < 0:
            raise placed(ModelError("this clock would tick before the run starts."), use.place)
        other = self._clocks.setdefault(self._partitions.find(scalar.number)[0], clock)
        if other != clock:
            a, b = (
                [
                    self.flat.parameters.known(x.base, "a clock") * part
                    for part in (x.period, x.shift)
                ]
                for x in (other, clock)
            )
            if not all(map(math.isclose, a, b)):
                message = (
                    f"two clocks meet here: one ticks every {a[0]:g} s from {a[1]:g} s, and the "
                    f"other every {b[0]:g} s from {b[1]:g} s. Join them by subSample or its like."
                )
                raise placed(ModelError(message), use.place)

    def _tick(self, clock: _Clock) -> Term:
        flat, place = self.flat, self.operations[0].place
        if self._origin is None:
            origin = flat.add_hidden("start of the clocks", "Real")
            value = select(flat.initial.term, flat.time.term, flat.previous_of(origin).term)
            flat.equations.append(Equation(origin.term, _held(value), place, target=origin))
            self._origin = origin.term
        if clock not in self._ticks:
            active = flat.add_hidden(f"the clock at {place.brief}", "Boolean")
            start = add(self._origin, multiply(clock.base, float(clock.shift)))
            flat.samples.append(Sample(active.variable, sx_of(start), sx_of(clock.interval)))
            self._ticks[clock] = active.term
        return self._ticks[clock]

    def _at_ticks(self, scalar: Scalar, value: Value, like: Equation) -> Equation:
        clock = self._clock(scalar.number)
        assert clock is not None
        value = select(self._tick(clock), value, self.flat.previous_of(scalar).term)
        return replace(like, left=scalar.term, right=_held(value), target=scalar)

    def apply(self) -> None:
        flat, rows = self.flat, self.rows
        for scalar in flat.derivatives:
            if scalar.declared and self._clock(scalar.number):
                error = unsupported(
                    f"der({scalar.name}) among clocked equations", "Is a sample or a hold missing?"
                )
                raise placed(error, scalar.declared.declaration.place)
        is_clock = {scalar for scalar in flat.scalars if scalar.term.kind == "Clock"}
        flat.declared = [x for x in flat.declared if x not in is_clock]
        flat.hidden = [x for x in flat.hidden if x not in is_clock]
        flat.auxiliaries = {x: value for x, value in flat.auxiliaries.items() if x not in is_clock}
        flat.equations, clocked = [], []
        for row in rows:
            if any(flat.scalars[x] in is_clock for x in row.variables):
                continue
            if any(map(self._clock, self._row_members(row)[:1])) and not row.equation.target:
                clocked.append(row)
            else:
                flat.equations.append(row.equation)
        self._solve(clocked)
        for use in self.operations:
            if use.result not in is_clock and use.operator != "previous":
                flat.equations.append(self._definition(use))
        for assertion in flat.assertions:
            used = self._members([x.number for x in flat.scalars_in(assertion.condition)])
            if clock := next(filter(None, map(self._clock, used)), None):
                idle = casadi.logic_not(self._tick(clock).sx)
                assertion.condition = casadi.logic_or(idle, assertion.condition)

    def _solve(self, rows: list[Row]) -> None:
        """Between ticks each equation gives way to ``x = pre(x)``, for its own unknown."""
        flat, in_whens = self.flat, {equation.target for equation in self.flat.equations}
        defined = [x for x in flat.declared if not x.is_parameter and not is_input(x)]
        unknowns = {
            x.number: x
            for x in (*defined, *flat.auxiliaries)
            if self._clock(x.number) and x not in in_whens
        }
        matching = Matching([x for x in row.candidates if x in unknowns] for row in rows)
        if matching.left_over or len(matching.equation_for) < len(unknowns):
            freeze(flat, (switch for row in rows for switch in row.equation.switches))
            raise diagnosis.singular(flat, rows, matching, unknowns)
        for number, equation in matching.equation_for.items():
            row, scalar = rows[equation], unknowns[number]
            scalar.term.changes = Variability.AT_EVENTS
            if (value := row.solution(scalar, only_safe=True)) is None:
                lowered = self._implicit(scalar, row)
            else:
                term = Term(value, scalar.term.kind, Variability.AT_EVENTS)
                lowered = self._at_ticks(scalar, term, row.equation)
            flat.equations.append(lowered)

    def _implicit(self, scalar: Scalar, row: Row) -> Equation:
        clock = self._clock(scalar.number)
        assert clock is not None
        unchanged = scalar.term.sx - self.flat.previous_of(scalar).term.sx
        residual = casadi.if_else(self._tick(clock).sx, row.residual, unchanged)
        left = Term(residual, "Real", Variability.AT_EVENTS)
        return replace(row.equation, left=left, right=0.0, target=scalar)

    def _definition(self, use: ClockOperation) -> Equation:
        flat, result = self.flat, use.result
        equation = Equation(result.term, None, use.place, target=result)
        if use.operator == "interval":
            clock = self._clock(result.number)
            return replace(equation, right=clock and clock.interval)
        if use.operator == "firstTick":
            has_ticked = flat.add_hidden(f"firstTick at {use.place.brief}", "Boolean")
            self._partitions.join(result.number, has_ticked.number)
            flat.equations.append(self._at_ticks(has_ticked, True, equation))
            return self._at_ticks(result, opposite(flat.previous_of(has_ticked).term), equation)
        assert use.argument is not None
        if use.operator == "hold":
            return replace(equation, right=use.argument.term)
        if use.operator != "sample":
            return self._at_ticks(result, use.argument.term, equation)
        if self._clock(use.argument.number):
            error = ModelError("sample takes what has no clock. Is a hold missing?")
            raise placed(error, use.place)
        return self._at_ticks(result, flat.previous_of(use.argument).term, equation)


def _held(value: Term) -> Term:
    return replace(value, changes=Variability.AT_EVENTS)
