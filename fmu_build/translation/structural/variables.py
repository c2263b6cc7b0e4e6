"""The variables that equations determine: their aliases, and what each set of aliases starts at."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import casadi
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Assignment
from fmu_build.translation.flattening.arithmetic import negate
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar
from fmu_build.translation.flattening.flatten import is_input
from fmu_build.translation.flattening.modifiers import first_with_value, inner_layers
from fmu_build.translation.flattening.values import Term, Value, Variability, changes_of
from fmu_build.translation.messages import placed
from fmu_build.translation.structural.aliases import Aliases

NEVER, AVOID, DEFAULT, PREFER, ALWAYS = range(1, 6)
"""The literals of ``StateSelect``."""

FROM_TYPE = 1000
"""The distance of an attribute that a variable has only from its type."""


class Variables:
    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat
        self.inputs = {scalar for scalar in flat.declared if is_input(scalar)}
        declared = (x for x in flat.declared if not x.is_parameter and x not in self.inputs)
        targets = (equation.target for equation in flat.equations if equation.target)
        self.defined = list(dict.fromkeys([*declared, *flat.auxiliaries, *targets]))
        self.written_rates = dict(flat.derivatives)
        """The derivatives that stand in the model's own equations."""
        self.aliases: dict[Scalar, tuple[Scalar, int]] = {}
        """For each eliminated variable, the one that is kept, and the sign between them."""
        self._names: dict[Scalar, list[tuple[Scalar, int]]] = {}
        self._distances: dict[tuple[Scalar, str], float] = {}
        self.equations = self._without_aliases(flat.equations)
        self.kept = [scalar for scalar in self.defined if scalar not in self.aliases]
        self.replacements = {
            alias: kept.term.sx if sign > 0 else -kept.term.sx
            for alias, (kept, sign) in self.aliases.items()
        }

    def _without_aliases(self, equations: list[Equation]) -> list[Equation]:
        flat, sets, others = self.flat, Aliases({x.number for x in self.inputs}), []
        eligible = {
            scalar.term.sx.element_hash(): scalar.number
            for scalar in (*self.defined, *self.inputs)
            if self.is_free(scalar)
        }
        for equation in equations:
            match _summands(equation.left, 1), _summands(equation.right, -1):
                case list(left), list(right) if len(terms := left + right) == 2:
                    (a, a_sign), (b, b_sign) = terms
                    is_alias = a in eligible and b in eligible
                    if is_alias and sets.join(eligible[a], eligible[b], -a_sign * b_sign):
                        continue
            others.append(equation)
        for members in sets.sets():
            signs = {flat.scalars[number]: sign for number, sign in members.items()}
            kept = max(signs, key=self._claim_to_be_kept)
            self._names[kept] = [(x, sign * signs[kept]) for x, sign in signs.items()]
            for alias, sign in self._names[kept]:
                if alias is not kept:
                    self._eliminate(alias, kept, sign)
        return others

    def is_free(self, scalar: Scalar) -> bool:
        """Continuous, and with a derivative that follows from its equations."""
        return is_continuous(scalar) and scalar not in self.flat.given_rates

    def _claim_to_be_kept(self, scalar: Scalar) -> tuple[Any, ...]:
        """The one that is kept gives its name to a state, and to messages."""
        choice = self._own_choice(scalar)
        is_rated, is_declared = scalar in self.written_rates, bool(scalar.declared)
        nearness = -self.distance(scalar, "start"), "connector" not in scalar.words
        wish = max(choice, DEFAULT), is_rated, choice
        return scalar in self.inputs, *wish, is_declared, *nearness, -scalar.number

    def _eliminate(self, alias: Scalar, kept: Scalar, sign: int) -> None:
        self.aliases[alias] = kept, sign
        if rate := self.written_rates.get(alias):
            self.written_rates[kept] = self.flat.derivative_of(kept)
            self._eliminate(rate, self.written_rates[kept], sign)

    def drop_idle_rates(self, used: Iterable[Scalar]) -> None:
        """A derivative that has cancelled out of everything makes no state."""
        derivatives, needed = self.flat.derivatives, {self.kept_for(x)[0] for x in used}
        for scalar, rate in reversed(list(derivatives.items())):
            if rate in needed and scalar not in self.aliases:
                needed.add(scalar)
        for scalar, rate in list(derivatives.items()):
            if self.kept_for(rate)[0] not in needed:
                for table in (derivatives, self.written_rates):
                    table.pop(scalar, None)
                self.replacements.pop(rate, None)

    def alias_blocks(self) -> list[Assignment]:
        """They keep every eliminated variable readable."""
        return [Assignment(alias.variable, value) for alias, value in self.replacements.items()]

    def kept_for(self, scalar: Scalar) -> tuple[Scalar, int]:
        return self.aliases.get(scalar, (scalar, 1))

    def names(self, scalar: Scalar) -> list[tuple[Scalar, int]]:
        """A variable that is kept and its aliases, with their signs."""
        return self._names.get(scalar) or [(scalar, 1)]

    def _own_choice(self, scalar: Scalar) -> int:
        choice = scalar.given("stateSelect")
        return (
            DEFAULT if choice is None else self.flat.parameters.known(choice, "stateSelect").number
        )

    def state_choice(self, scalar: Scalar) -> int:
        choices = [self._own_choice(name) for name, _ in self.names(scalar)]
        return max(choices) if max(choices) > DEFAULT else min(choices)

    def distance(self, scalar: Scalar, attribute: str) -> float:
        """How many components down from the model an attribute is written."""
        if (key := (scalar, attribute)) not in self._distances:
            layers = scalar.declared.layers if scalar.declared else []
            distance = math.inf
            if layer := first_with_value(inner_layers(layers, attribute)):
                instance, distance = layer.scope.instance, 0
                while instance.parent:
                    instance, distance = instance.parent, distance + 1
                distance = FROM_TYPE if instance.name else distance
            self._distances[key] = distance
        return self._distances[key]

    def _donor(self, scalar: Scalar, attribute: str) -> tuple[Scalar, int]:
        """The alias whose attribute counts: the outermost, as in section 8.6.2 of Modelica 3.6."""

        def remoteness(name: tuple[Scalar, int]) -> tuple[bool, bool, float, bool]:
            other, distance = name[0], self.distance(name[0], attribute)
            is_fixed = attribute == "start" and self.flat.parameters.is_fixed(other)
            is_own = other is scalar and scalar in self.written_rates and distance < FROM_TYPE
            return not is_fixed, not is_own, distance, other is not scalar

        names = self.names(scalar)
        return (
            (scalar, 1) if len(names) == 1 or scalar in self.inputs else min(names, key=remoteness)
        )

    def start_distance(self, scalar: Scalar) -> float:
        """Infinite if it has no start value, and -1 if that is fixed."""
        donor, _ = self._donor(scalar, "start")
        return -1 if self.flat.parameters.is_fixed(donor) else self.distance(donor, "start")

    def start(self, scalar: Scalar) -> Value:
        donor, sign = self._donor(scalar, "start")
        return own_start(donor) if sign > 0 else negate(own_start(donor))

    def nominal(self, scalar: Scalar) -> Value:
        return self._donor(scalar, "nominal")[0].given("nominal")


def is_continuous(scalar: Scalar) -> bool:
    return scalar.term.changes == Variability.CONTINUOUSLY


def own_start(scalar: Scalar) -> Value:
    if changes_of(start := scalar.start) > Variability.WITH_PARAMETERS and scalar.declared:
        error = ModelError(f'the start value of "{scalar.name}" may depend on parameters only.')
        raise placed(error, scalar.declared.declaration.place)
    return start


def _summands(side: Value, sign: int) -> list[tuple[int, int]] | None:
    """The symbols' hashes with their signs, if the side is a sum of at most two symbols."""

    def collect(sx: SX, sign: int, may_add: bool) -> list[tuple[int, int]] | None:
        operation = sx.op()
        if operation == casadi.OP_PARAMETER:
            return [(sx.element_hash(), sign)]
        if operation == casadi.OP_NEG:
            return collect(sx.dep(0), -sign, may_add)
        if may_add and operation in (casadi.OP_ADD, casadi.OP_SUB):
            first = collect(sx.dep(0), sign, False)
            second = first and collect(
                sx.dep(1), sign if operation == casadi.OP_ADD else -sign, False
            )
            return first + second if first and second else None
        return None

    if isinstance(side, Term):
        return collect(side.sx, sign, True)
    return [] if side == 0 else None
