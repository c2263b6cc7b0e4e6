"""The values that parameters have during the build, and which of them fix the structure."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import casadi
from casadi import SX

from fmu_build.calculus import evaluate
from fmu_build.errors import ModelError
from fmu_build.translation.flattening.values import (
    OBJECT,
    Term,
    Value,
    Variability,
    each,
    from_number,
    number_of,
)
from fmu_build.translation.messages import Located, unsupported

if TYPE_CHECKING:
    from fmu_build.translation.flattening.flat_model import FlatModel, Scalar


class ParameterValues:
    def __init__(self, flat: FlatModel, frozen: set[str]) -> None:
        self._flat, self.frozen = flat, frozen
        """The parameters whose values have been used for the structure, and so cannot be set."""
        self._defaults: dict[Scalar, Value] = {}
        self._under_way: set[Scalar] = set()
        self._used_up: set[Scalar] = set()

    def read(self, scalar: Scalar) -> Value:
        """A variable's symbol, or its value if that can never change."""
        declared = scalar.declared
        if declared is None or not (scalar.is_parameter or declared.kind == "String"):
            return scalar.term
        if declared.kind == "String" and not scalar.is_parameter:
            raise unsupported(f'a String that changes during the run ("{scalar.name}")')
        if "constant" in declared.words or declared.kind == "String" or scalar.name in self.frozen:
            return self._known_scalar(scalar.term, "a constant")
        if declared.declaration.evaluate and declared.kind != OBJECT and self.can_know(scalar.term):
            return self._known_scalar(scalar.term, "a parameter")
        if declared.words & {"final", "protected"} and not declared.is_evaluating("binding"):
            binding = scalar.given()
            if binding is not None and not isinstance(binding, Term) and self.is_fixed(scalar):
                return binding
        return scalar.term

    def is_fixed(self, scalar: Scalar) -> bool:
        fixed = scalar.given("fixed")
        return scalar.is_parameter if fixed is None else self.known(fixed, "the attribute fixed")

    def definition(self, parameter: Scalar) -> Value:
        binding = parameter.given()
        if binding is None and parameter.given("start") is None and self.is_fixed(parameter):
            raise ModelError(f'"{parameter.name}" has no value. Give it one, as a default.')
        return parameter.start if binding is None else binding

    def default(self, value: Value) -> Value:
        """A scalar's value while no parameter is changed, or None if only a run can tell."""
        if not isinstance(value, Term):
            return value
        if scalar := self._flat.scalar_of(value):
            return self._default_of(scalar)
        used = self._flat.scalars_in(value.sx)
        defaults = [self._default_of(scalar) for scalar in used]
        if any(default is None for default in defaults):
            return None
        symbols = casadi.vcat([scalar.term.sx for scalar in used])
        numbers = SX(casadi.DM([number_of(default) for default in defaults]))
        found = evaluate(casadi.substitute(value.sx, symbols, numbers) if used else value.sx)
        return None if found is None else from_number(found[0], value.kind)

    def _default_of(self, scalar: Scalar) -> Value:
        if scalar not in self._defaults:
            if not (scalar.declared and scalar.is_parameter and self.is_fixed(scalar)):
                return None
            with Located(scalar.declared.place):
                if scalar in self._under_way:
                    raise ModelError(f'the value of "{scalar.name}" depends on itself.')
                self._under_way.add(scalar)
                try:
                    self._defaults[scalar] = self.default(self.definition(scalar))
                finally:
                    self._under_way.remove(scalar)
        return self._defaults[scalar]

    def can_know(self, value: Term) -> bool:
        return value.changes <= Variability.WITH_PARAMETERS and self.default(value) is not None

    def known(self, value: Value, role: str) -> Value:
        """The value now, for good: the parameters behind it can no longer be set."""
        return each(lambda item: self._known_scalar(item, role), value)

    def _known_scalar(self, value: Value, role: str) -> Value:
        if not isinstance(value, Term):
            return value
        if (default := self.default(value)) is None:
            moving = [x for x in self._flat.used_by(value) if self._default_of(x) is None]
            named = [x.name for x in moving if x.declared or x is self._flat.time]
            cause = f' ("{named[0]}")' if named else ""
            raise unsupported(f"{role} that is known only during the run{cause}")
        self._freeze(self._flat.used_by(value))
        return default

    def _freeze(self, parameters: Iterable[Scalar]) -> None:
        for parameter in parameters:
            if parameter not in self._used_up:
                self._used_up.add(parameter)
                self.frozen.add(parameter.name)
                self._freeze(self._flat.used_by(self.definition(parameter)))

    def simplified(self, value: Value) -> Value:
        """The value itself, if every parameter in it has been frozen since it was made."""
        if isinstance(value, Term) and value.changes <= Variability.WITH_PARAMETERS:
            is_frozen = all(scalar.name in self.frozen for scalar in self._flat.used_by(value))
            if is_frozen and (default := self.default(value)) is not None:
                return default
        return value
