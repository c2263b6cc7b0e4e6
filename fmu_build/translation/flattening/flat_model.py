"""The flat model: scalar variables and equations, with their events and assertions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING

import casadi
from casadi import SX

from fmu_build.calculus import jtimes
from fmu_build.errors import ModelError
from fmu_build.sorted_model import (
    Assertion,
    Enumeration,
    Experiment,
    Pre,
    Reinit,
    Relation,
    Sample,
    Transport,
    Variable,
)
from fmu_build.translation.flattening.parameter_values import ParameterValues
from fmu_build.translation.flattening.routine_store import RoutineStore
from fmu_build.translation.flattening.values import (
    Kind,
    Term,
    Value,
    Variability,
    array_of,
    changes_of,
    from_number,
    kind_of,
    scalars,
    values_of_type,
)
from fmu_build.translation.messages import unsupported
from fmu_build.translation.syntax import Place

if TYPE_CHECKING:
    from fmu_build.translation.flattening.components import Declared
    from fmu_build.translation.parsing.sources import Sources


_MOST_STEPS = 300_000


@dataclass(eq=False)
class Scalar:
    """One variable, parameter or constant."""

    variable: Variable
    term: Term
    declared: Declared | None
    """None for a derivative, and for the translator's own bookkeeping."""
    index: tuple[int, ...] = ()
    number: int = 0
    """Its position among the flat model's scalars, which is its node in the structural graphs."""

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def words(self) -> frozenset[str]:
        return self.declared.words if self.declared else frozenset()

    @property
    def is_parameter(self) -> bool:
        return self.term.changes <= Variability.WITH_PARAMETERS

    def given(self, attribute: str = "binding") -> Value:
        """The binding or an attribute, or None."""
        value = self.declared.value(attribute) if self.declared else None
        return value[self.index] if self.index and value is not None else value

    @property
    def start(self) -> Value:
        if (start := self.given("start")) is not None:
            return start
        kind = self.term.kind
        if kind == "Boolean" or isinstance(kind, Enumeration):
            return values_of_type(kind)[0]
        if kind == "String":
            return ""
        low, high = (
            x if isinstance(x, int | float) else 0 for x in map(self.given, ("min", "max"))
        )
        return from_number(low if low > 0 else min(high, 0), kind)


@dataclass(frozen=True)
class Switch:
    """An ``if`` on parameters, with the variables that only one of its branches holds."""

    condition: Term
    variables: frozenset[Scalar]


@dataclass(eq=False)
class Equation:
    left: Value
    right: Value
    place: Place
    component: str = ""
    target: Scalar | None = None
    """Set if the equation can only be an assignment to this variable."""
    switches: tuple[Switch, ...] = ()
    clock: Scalar | None = None
    """The clock of the when around it."""
    has_modes: bool = False
    """It switches by a condition whose event has been dropped."""

    def __str__(self) -> str:
        return f"{self.place}{f' (in {self.component})' if self.component else ''}"


@dataclass(frozen=True)
class ClockOperation:
    """A use of ``Clock``, ``sample``, ``hold``, ``previous`` or one of their like."""

    operator: str
    result: Scalar
    place: Place
    argument: Scalar | None = None
    clock: Scalar | None = None
    """A variable that ticks when the result does."""
    numbers: tuple[Value, ...] = ()


@dataclass(eq=False)
class FlatModel:
    name: str
    frozen: InitVar[set[str]]
    sources: Sources
    description: str = ""
    experiment: Experiment = field(default_factory=Experiment)
    declared: list[Scalar] = field(default_factory=list)
    hidden: list[Scalar] = field(default_factory=list)
    auxiliaries: dict[Scalar, Value] = field(default_factory=dict)
    """Hidden variables that ordinary equations determine, with what each stands for."""
    must_step: list[tuple[Term, Place]] = field(default_factory=list)
    """Conditions of a when that make no event, and so must change only at those of others."""
    clock_operations: list[ClockOperation] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)
    derivatives: dict[Scalar, Scalar] = field(default_factory=dict)
    takes_given_rates: bool = True
    given_rates: dict[Scalar, Scalar | None] = field(default_factory=dict)
    """Signals that are never differentiated, each with its derivative as far as that is given."""
    previous: dict[Scalar, Scalar] = field(default_factory=dict)
    relations: list[Relation] = field(default_factory=list)
    flow_directions: set[Scalar | None] = field(default_factory=set)
    """The held values of the relations in ``actualStream``."""
    samples: list[Sample] = field(default_factory=list)
    reinits: list[tuple[Reinit, Place]] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)
    transports: list[Transport] = field(default_factory=list)
    recalled: dict[Scalar, Place | None] = field(default_factory=dict)
    """Continuous variables under pre outside a when, with a place if they must move in steps."""
    calls: RoutineStore = field(default_factory=RoutineStore)
    switches: list[Switch] = field(default_factory=list)
    """Those met since the last equation was made."""
    ended: Scalar | None = None
    """What ``terminal()`` gives, if the model asks."""
    is_stale: bool = False
    """Something is left of a branch that was then ruled out, so flattening must start again."""
    modifier_values: dict[object, Value] = field(default_factory=dict)

    def __post_init__(self, frozen: set[str]) -> None:
        self.scalars: list[Scalar] = []
        self._by_symbol: dict[int, Scalar] = {}
        self.parameters = ParameterValues(self, frozen)
        self._steps = 0
        self._component_arrays: list[Value] = []
        self.time = self.add_variable("time", "Real", Variability.CONTINUOUSLY)
        self.initial = self.add_hidden("initial", "Boolean")
        self.homotopy = self.add_variable("homotopy (0)", "Real", Variability.AT_EVENTS)
        self.homotopy.variable.hidden, self.homotopy.variable.start = True, 1.0

    def add_variable(
        self,
        name: str,
        kind: Kind,
        changes: Variability,
        declared: Declared | None = None,
        index: tuple[int, ...] = (),
    ) -> Scalar:
        symbol = SX.sym(name)
        term = Term(symbol, kind, changes)
        scalar = Scalar(Variable(name, symbol), term, declared, index, len(self.scalars))
        self.scalars.append(scalar)
        self._by_symbol[symbol.element_hash()] = scalar
        return scalar

    def array_of_components(self, items: Iterable[Value], shape: tuple[int, ...]) -> Value:
        array = array_of(items, shape)
        if shape:
            self._component_arrays.append(array)
        return array

    def close(self) -> None:
        """Python cannot see a cycle through a NumPy array, and would keep the model for good."""
        for array in self._component_arrays:
            array.fill(None)
        self.modifier_values.clear()

    def add_hidden(self, role: str, kind: Kind) -> Scalar:
        scalar = self.add_variable(f"{role} ({len(self.hidden)})", kind, Variability.AT_EVENTS)
        scalar.variable.hidden, scalar.variable.description = True, role
        self.hidden.append(scalar)
        return scalar

    def variable_for(self, value: Value, place: Place, component: str) -> Scalar:
        """The variable that the value is, or else a hidden one that is equal to it."""
        if (scalar := self.scalar_of(value)) and not scalar.is_parameter and scalar != self.time:
            return scalar
        if changes_of(value) == Variability.CONTINUOUSLY:
            text = str(value.sx)
            for scalar, other in self.auxiliaries.items():
                if isinstance(other, Term) and str(other.sx) == text:
                    return scalar
        scalar = self.add_hidden(f"expression at {place.brief}", kind_of(value))
        scalar.variable.name = f"_expression{len(self.auxiliaries) + 1}"
        scalar.term.changes = max(changes_of(value), Variability.AT_EVENTS)
        self.auxiliaries[scalar] = value
        self.equations.append(Equation(scalar.term, value, place, component))
        return scalar

    def terminal(self) -> Term:
        self.ended = self.ended or self.add_hidden("terminal", "Boolean")
        return self.ended.term

    def derivative_of(self, scalar: Scalar) -> Scalar:
        if scalar not in self.derivatives:
            # FMI writes the second derivative as der(x,2).
            higher = re.fullmatch(r"der\((.*?)(?:,(\d+))?\)", scalar.name)
            inner = f"{higher[1]},{int(higher[2] or 1) + 1}" if higher else scalar.name
            rate = self.add_variable(f"der({inner})", "Real", Variability.CONTINUOUSLY)
            self.derivatives[scalar] = rate
        return self.derivatives[scalar]

    def rate_of(self, expression: SX) -> SX:
        """The derivative in time, between events."""
        used = self.scalars_in(expression)
        moving = [x for x in used if x.term.changes == Variability.CONTINUOUSLY]
        rates = [self._rate(x) for x in moving]
        if not moving or expression.is_leaf():
            return rates[0] if moving else SX(0)
        return jtimes(expression, casadi.vcat([x.term.sx for x in moving]), casadi.vcat(rates))

    def _rate(self, scalar: Scalar) -> SX:
        if scalar not in self.given_rates:
            return SX(1) if scalar is self.time else self.derivative_of(scalar).term.sx
        if (rate := self.given_rates[scalar]) is None:
            raise ModelError(f"{scalar.variable.description} comes with too few derivatives.")
        return rate.term.sx

    def previous_of(self, scalar: Scalar) -> Scalar:
        if scalar not in self.previous:
            previous = self.add_variable(
                f"pre({scalar.name})", scalar.term.kind, Variability.AT_EVENTS
            )
            previous.variable.hidden = True
            self.previous[scalar] = previous
        return self.previous[scalar]

    @property
    def memories(self) -> list[Pre]:
        return [Pre(now.variable, before.variable) for now, before in self.previous.items()]

    @property
    def effects(self) -> int:
        """Grows whenever an expression leaves something behind besides its value."""
        parts = (
            self.hidden,
            self.derivatives,
            self.previous,
            self.reinits,
            self.assertions,
            self.transports,
        )
        return sum(map(len, parts))

    def count_step(self) -> None:
        """Calls are written out in place, which could go on for hours."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise unsupported(f"functions and algorithms of more than {_MOST_STEPS:,} operations")

    def scalar_of(self, value: Value) -> Scalar | None:
        """The variable, if the value is nothing else."""
        return self._by_symbol.get(value.sx.element_hash()) if isinstance(value, Term) else None

    def scalars_in(self, *expressions: SX) -> list[Scalar]:
        symbols = (symbol for sx in expressions for symbol in _symbols_in(sx))
        return list(dict.fromkeys(self._by_symbol[symbol.element_hash()] for symbol in symbols))

    def used_by(self, *values: Value) -> list[Scalar]:
        terms = (x.sx for value in values for x in scalars(value) if isinstance(x, Term))
        return self.scalars_in(*terms)


def _symbols_in(sx: SX) -> list[SX]:
    """Most are one symbol or one number, and asking that is far quicker than ``symvar``."""
    if sx.is_constant():
        return []
    return [sx] if sx.is_scalar() and sx.is_symbolic() else casadi.symvar(sx)
