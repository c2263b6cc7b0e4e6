"""The running system: every unknown, from time, the inputs, the states and the past."""

from __future__ import annotations

from dataclasses import replace

import casadi
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Assertion, Block, Reinit
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar
from fmu_build.translation.flattening.values import Variability, changes_of, sx_of
from fmu_build.translation.messages import placed, unsupported
from fmu_build.translation.structural import diagnosis
from fmu_build.translation.structural.blocks import Blocks, groups_of
from fmu_build.translation.structural.constants import rows_with_constants
from fmu_build.translation.structural.index_reduction import IndexReduction
from fmu_build.translation.structural.matching import Matching
from fmu_build.translation.structural.needless_events import drop_needless_events
from fmu_build.translation.structural.rows import freeze, settled
from fmu_build.translation.structural.variables import ALWAYS, NEVER, Variables, is_continuous


class RunningSystem:
    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat
        drop_needless_events(flat, set(_used_elsewhere(flat)))
        self.variables = variables = Variables(flat)
        written = rows_with_constants(variables)
        numbers = {number for row in written for number in row.variables}
        variables.drop_idle_rates([*(flat.scalars[x] for x in numbers), *_used_elsewhere(flat)])
        rows = settled(written, flat, {flat.initial: 0, flat.homotopy: 1})
        reduction = IndexReduction(variables, rows)
        rows += reduction.derived
        self.rows = written + reduction.derived
        """With ``initial()`` and the homotopy still open."""
        self.holds_at_start = not flat.previous and flat.initial.number not in numbers
        self.scalars, self.states = reduction.all, reduction.states

        unknowns = {x.number for x in self.scalars} - {x.number for x in self.states}
        candidates = map(diagnosis.running_candidates, rows)
        matching = Matching([x for x in numbers if x in unknowns] for numbers in candidates)
        if matching.left_over:
            freeze(flat, (switch for row in rows for switch in row.equation.switches))
            raise diagnosis.singular(flat, rows, matching, sorted(unknowns))
        for number, equation in matching.equation_for.items():
            _check_variability(flat.scalars[number], rows[equation].equation)
        self.groups = groups_of({x: rows[e] for x, e in matching.equation_for.items()})
        self.solver = Blocks(variables, reduction.constraints)
        self.blocks: list[Block] = self.solver.of(self.groups, is_initial=False)
        self.blocks += variables.alias_blocks()
        self._warn_of_unmet_choices()

    def _warn_of_unmet_choices(self) -> None:
        states = set(self.states)
        for scalar in filter(is_continuous, self.variables.kept):
            choice = self.variables.state_choice(scalar)
            if choice == (NEVER if scalar in states else ALWAYS):
                verdict = "has to be" if scalar in states else "cannot be"
                message = f"{scalar.name} {verdict} a state, in spite of its stateSelect."
                self.flat.assertions.append(Assertion(sx_of(False), (message,), "warning", True))

    def reinits(self) -> list[Reinit]:
        found, states = [], set(self.states)
        for reinit, place in self.flat.reinits:
            (scalar,) = self.flat.scalars_in(reinit.state.symbol)
            state, sign = self.variables.kept_for(scalar)
            if state not in states:
                cause = f"there is no der({scalar.name})"
                if state in self.flat.derivatives:
                    cause = f"other equations tie {scalar.name} down"
                raise placed(ModelError(f"reinit needs a state, but {cause}."), place)
            value = reinit.value if sign > 0 else -reinit.value
            found.append(replace(reinit, state=state.variable, value=value))
        return found


def _used_elsewhere(flat: FlatModel) -> list[Scalar]:
    """By anything but the running equations."""
    sides = (sx_of(side) for e in flat.initial_equations for side in (e.left, e.right))
    holders = (*flat.relations, *flat.assertions, *flat.transports, *(x for x, _ in flat.reinits))
    fields = (field for holder in holders for field in vars(holder).values())
    parts = (part for field in fields for part in (field if isinstance(field, tuple) else [field]))
    return flat.scalars_in(casadi.vcat([SX(), *sides, *(x for x in parts if isinstance(x, SX))]))


def _check_variability(unknown: Scalar, equation: Equation) -> None:
    is_discrete = unknown.term.changes == Variability.AT_EVENTS
    if is_discrete and changes_of(equation.left, equation.right) == Variability.CONTINUOUSLY:
        error = unsupported(
            f'a discrete variable that changes without an event ("{unknown.name}")',
            "Assign it in a when, or move the comparison out of the function or noEvent.",
        )
        raise placed(error, equation.place, equation.component)
