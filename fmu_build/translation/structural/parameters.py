"""Which parameters can be set, which follow from others, and when."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Assertion, Assignment, Block
from fmu_build.translation.flattening.arithmetic import compare
from fmu_build.translation.flattening.flat_model import FlatModel, Scalar
from fmu_build.translation.flattening.values import Term, Value, number_of, sx_of
from fmu_build.translation.messages import Located, listing, placed, unsupported
from fmu_build.translation.structural.sorting import ordered


class Parameters:
    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat
        found = [
            scalar
            for scalar in flat.declared
            if scalar.is_parameter
            and "constant" not in scalar.words
            and scalar.term.kind != "String"
        ]
        self.values: dict[Scalar, Value] = {}
        for scalar in found:
            assert scalar.declared is not None
            with Located(scalar.declared.place):
                flat.parameters.read(scalar)
                self.values[scalar] = flat.parameters.definition(scalar)
        self.needs = {scalar: flat.used_by(value) for scalar, value in self.values.items()}
        self.late: list[Scalar] = []
        """Those that only the initial equations can determine."""
        self.early: list[Scalar] = []
        """The others, each after those that it needs."""
        self._sort(found)

    def _sort(self, found: list[Scalar]) -> None:
        flat = self.flat
        needs = {
            x.number: [y.number for y in self.needs[x] if flat.parameters.is_fixed(x)]
            for x in found
        }
        late: set[Scalar] = set()
        for group in ([flat.scalars[i] for i in block] for block in ordered(needs)):
            scalar = group[0]
            assert scalar.declared is not None
            if len(group) > 1 or (
                scalar in self.needs[scalar] and self.flat.parameters.is_fixed(scalar)
            ):
                error = ModelError(
                    f"the values of {listing(x.name for x in group)} depend on each other."
                )
                raise placed(error, scalar.declared.place)
            if strangers := [x.name for x in self.needs[scalar] if x not in self.values]:
                error = unsupported(f"a parameter from outside the model ({listing(strangers)})")
                raise placed(error, scalar.declared.place)
            if not self.flat.parameters.is_fixed(scalar) or late.intersection(self.needs[scalar]):
                late.add(scalar)
            (self.late if scalar in late else self.early).append(scalar)

    def is_frozen(self, scalar: Scalar) -> bool:
        return scalar.name in self.flat.parameters.frozen

    def is_settable(self, scalar: Scalar) -> bool:
        return (
            self.flat.parameters.is_fixed(scalar)
            and not self.is_frozen(scalar)
            and not scalar.words & {"final", "protected"}
            and all(map(self.is_frozen, self.needs[scalar]))
            and self.flat.parameters.default(scalar.term) is not None
        )

    def blocks(self) -> list[Block]:
        calculated = (x for x in self.early if not self.is_frozen(x) and not self.is_settable(x))
        return [Assignment(scalar.variable, sx_of(self.values[scalar])) for scalar in calculated]

    def behind(self, scalars: Iterable[Scalar]) -> set[Scalar]:
        """The parameters among the variables, and all that those are calculated from."""
        found = set(scalars)
        for scalar in reversed(self.early):
            if scalar in found:
                found.update(self.needs[scalar])
        return found.intersection(self.early)

    def tunable(self, in_use: Iterable[Scalar], in_schedules: Iterable[Scalar]) -> set[Scalar]:
        """Those that may change during a run: they have an effect, and time no sample."""
        free = self.behind(in_use) - self.behind(in_schedules)
        found = {scalar for scalar in free if self.is_settable(scalar)}
        for scalar in self.early:
            if found.intersection(self.needs[scalar]):
                found.add(scalar)
        return found

    def bound_assertions(self) -> Iterator[Assertion]:
        """An FMU can declare a bound only as a number, and checks it only on what is set.

        What a library works out for its own use only warns: other tools do not check it at all.
        """
        for scalar in self.values:
            for attribute, symbol, words in (("min", ">=", "at least"), ("max", "<=", "at most")):
                if (bound := scalar.given(attribute)) is None:
                    continue
                assert scalar.declared is not None
                value, limit = (
                    self.flat.parameters.default(scalar.term),
                    self.flat.parameters.default(bound),
                )
                is_own = self._is_internal(scalar, attribute)
                is_given = self.is_settable(scalar) or (self.is_frozen(scalar) and not is_own)
                if is_given and limit is not None and not compare(symbol, value, limit):
                    message = f"{scalar.name} is {number_of(value):g}, but must be {words} "
                    raise placed(
                        ModelError(f"{message}{number_of(limit):g}."), scalar.declared.place
                    )
                if isinstance(bound, Term) or not is_given:
                    pieces = f"{scalar.name} is ", scalar.term.sx, f", but must be {words} "
                    holds = compare(symbol, scalar.term, bound)
                    message_pieces = (*pieces, sx_of(bound))
                    yield Assertion(sx_of(holds), message_pieces, "warning" if is_own else "error")

    def _is_internal(self, scalar: Scalar, attribute: str) -> bool:
        """Its value comes from a formula that no user can change, or has a bound of its own."""
        value = self.values.get(scalar)
        if isinstance(value, Term) and (source := self.flat.scalar_of(value)):
            is_checked = source.given(attribute) is not None
            return source is not scalar and (is_checked or self._is_internal(source, attribute))
        return isinstance(value, Term) and bool(scalar.words & {"final", "protected"})
