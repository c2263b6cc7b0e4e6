"""From matched rows to assignments and loops."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import casadi
from casadi import SX

from fmu_build.calculus import jtimes, substitute_chain
from fmu_build.errors import ModelError
from fmu_build.sorted_model import AlgebraicLoop, Assignment, Block, Relation
from fmu_build.translation.flattening.flat_model import Scalar, Switch
from fmu_build.translation.flattening.values import number_of
from fmu_build.translation.linear_form import are_linear
from fmu_build.translation.messages import listing, placed, unsupported
from fmu_build.translation.structural import singularity
from fmu_build.translation.structural.matching import Matching
from fmu_build.translation.structural.rows import Row, freeze, row_of
from fmu_build.translation.structural.sorting import ordered
from fmu_build.translation.structural.tearing import tear
from fmu_build.translation.structural.variables import FROM_TYPE, Variables, is_continuous

Group = dict[int, Row]
"""Unknowns, each with the row that it is matched to."""


def groups_of(rows: Mapping[int, Row]) -> list[Group]:
    needs = {unknown: row.variables for unknown, row in rows.items()}
    return [{unknown: rows[unknown] for unknown in group} for group in ordered(needs)]


class Blocks:
    def __init__(self, variables: Variables, constraints: Collection[Row]) -> None:
        self._flat, self._variables, self._constraints = variables.flat, variables, constraints
        self._solved: dict[frozenset[object], list[Block]] = {}
        self.sought: dict[Scalar, None] = {}
        """The unknowns of nonlinear loops, which may have several solutions."""

    def of(self, groups: list[Group], is_initial: bool) -> list[Block]:
        """The running system comes first. The initial one reuses the loops that they share."""
        freeze(
            self._flat, [switch for group in groups for switch in self._decisive_switches(group)]
        )
        blocks = []
        for group in groups:
            key = frozenset((*group, *group.values()))
            if key not in self._solved:
                self._solved[key] = self._solve(group, is_initial)
            blocks += self._solved[key]
        return blocks

    def _decisive_switches(self, group: Group) -> list[Switch]:
        """The switches of a group that cannot be solved without what they may take away."""
        if not any(row.equation.switches for row in group.values()):
            return []

        def doubtful(switch: Switch) -> set[int]:
            return {self._variables.kept_for(x)[0].number for x in switch.variables}

        reliable = []
        for row in group.values():
            unsure = {x for switch in row.equation.switches for x in doubtful(switch)}
            unsure -= row.explicit.keys()
            reliable.append([x for x in row.candidates if x in group and x not in unsure])
        if not Matching(reliable).left_over:
            return []
        switches = (switch for row in group.values() for switch in row.equation.switches)
        return [switch for switch in switches if doubtful(switch) & group.keys()]

    def _solve(self, group: Group, is_initial: bool) -> list[Block]:
        unknowns = [self._flat.scalars[number] for number in group]
        if len(group) == 1:
            unknown, row = unknowns[0], group[unknowns[0].number]
            if (value := row.solution(unknown)) is not None:
                if self._may_drop_out(unknown, row):
                    return [self._loop([unknown], [row.residual], is_linear=True)]
                return [Assignment(unknown.variable, value)]
            if row.linear_form(unknown):
                text = (
                    f'"{unknown.name}" cancels out of the only equation that could give its value.'
                )
                raise placed(ModelError(text), row.equation.place, row.equation.component)
        if booleans := [unknown for unknown in unknowns if unknown.term.kind == "Boolean"]:
            cut = max(booleans, key=lambda x: (bool(x.declared), len(group[x.number].variables)))
            group = group | {cut.number: self._held(cut, group[cut.number], is_initial)}
            return [block for part in groups_of(group) for block in self._solve(part, is_initial)]
        loop, *computed = self._torn(unknowns, list(group.values()))
        assert isinstance(loop, AlgebraicLoop)
        if not loop.linear:
            self.sought |= dict.fromkeys(unknowns)
            if not is_initial:
                self._guard(loop, group)
        return [loop, *computed]

    def _may_drop_out(self, unknown: Scalar, row: Row) -> bool:
        """In one mode, as the pressure at a dry port does. Only a loop can leave a value open."""
        form = None if unknown.number in row.explicit else row.linear_form(unknown)
        moving = [x for x in self._flat.scalars_in(form[0]) if not x.is_parameter] if form else []
        return any(x.term.kind == "Boolean" or row.equation.has_modes for x in moving)

    def _guard(self, loop: AlgebraicLoop, group: Group) -> None:
        flat, row = self._flat, next(iter(group.values()))
        given = (flat.scalars[x] for row in group.values() for x in row.variables if x not in group)
        if row in self._constraints and any(is_continuous(x) and x != flat.time for x in given):
            singularity.guard(loop, flat, row.equation.place.brief)

    def _held(self, boolean: Scalar, row: Row, is_initial: bool) -> Row:
        """Cut a loop at a Boolean, which is then found by trying, as a relation is at an event.

        Otter, Elmqvist and Mattsson, Hybrid Modeling in Modelica Based on the Synchronous Data
        Flow Principle.
        """
        flat, indicator = self._flat, row.explicit[boolean.number] - 0.5
        held = flat.add_hidden(f"for {boolean.name} at {row.equation.place.brief}", "Boolean")
        held.variable.start = number_of(flat.parameters.default(boolean.start) or False)
        if is_initial:
            indicator = casadi.if_else(flat.initial.term.sx, indicator, held.term.sx - 0.5)
        flat.relations.append(Relation(held.variable, indicator, strict=True))
        equation = replace(row.equation, left=boolean.term, right=held.term)
        return row_of(equation, boolean.term.sx, held.term.sx, flat)

    def _guess_distance(self, unknown: Scalar) -> float:
        """Start values say which of several solutions is meant. A component's zero says nothing."""
        distance = self._variables.start_distance(unknown)
        is_idle = distance > 0 and self._variables.start(unknown) == 0
        return max(distance, FROM_TYPE) if is_idle else distance

    def _torn(self, unknowns: list[Scalar], rows: list[Row]) -> list[Block]:
        scalars, numbers = self._flat.scalars, {unknown.number for unknown in unknowns}
        equations = [[x for x in row.variables if x in numbers] for row in rows]
        uses = Counter(x for equation in equations for x in equation)
        computable = {x for row in rows for x in row.explicit}
        is_linear = are_linear([row.residual for row in rows], [x.term.sx for x in unknowns])
        distances = {
            x.number: FROM_TYPE if is_linear else self._guess_distance(x) for x in unknowns
        }

        def merit(x: int) -> tuple[float, ...]:
            return -min(distances[x], FROM_TYPE), x not in computable, -distances[x], uses[x]

        def can_solve(equation: int, x: int) -> bool:
            row, is_real = rows[equation], scalars[x].term.kind == "Real"
            if x not in row.candidates or (is_real and distances[x] < FROM_TYPE):
                return False
            return row.solution(scalars[x], only_safe=True) is not None

        reals = [x.number for x in unknowns if x.term.kind == "Real"]
        tearing = tear(equations, sorted(reals, key=merit, reverse=True), can_solve)
        found = {*reals, *tearing.computed}
        if stuck := [x for x in unknowns if x.number not in found]:
            names = listing(unknown.name for unknown in stuck + unknowns if unknown.declared)
            error = unsupported(
                f"an algebraic loop through a discrete variable ({names})", "Is a pre missing?"
            )
            raise placed(error, rows[unknowns.index(stuck[0])].equation.place)
        computed: dict[Scalar, SX] = {
            scalars[x]: rows[e].solution(scalars[x]) for x, e in tearing.computed.items()
        }
        iterated = [scalars[x] for x in tearing.iterated]
        residuals = [rows[equation].residual for equation in tearing.residuals]
        if computed:
            symbols, values = [x.term.sx for x in computed], list(computed.values())
            residuals = substitute_chain(residuals, symbols, values)
        is_linear = is_linear or are_linear(residuals, [x.term.sx for x in iterated])
        loop = self._loop(iterated, list(residuals), is_linear)
        return [loop, *(Assignment(x.variable, value) for x, value in computed.items())]

    def _loop(self, unknowns: list[Scalar], residuals: list[SX], is_linear: bool) -> AlgebraicLoop:
        loop = AlgebraicLoop([x.variable for x in unknowns], residuals, is_linear)
        if is_linear:
            symbols = casadi.vcat([x.term.sx for x in unknowns])
            slopes = jtimes(casadi.vcat(residuals), symbols, symbols)
            given = set(self._flat.scalars_in(slopes)).difference(unknowns)
            loop.has_modes = not all(x.is_parameter for x in given)
        return loop
