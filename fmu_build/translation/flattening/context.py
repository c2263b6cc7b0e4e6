"""The place of an expression in the model, and all that the parts of the flattening ask of it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import arithmetic
from fmu_build.translation.flattening.classes import Scope
from fmu_build.translation.flattening.flat_model import FlatModel, Scalar, Switch
from fmu_build.translation.flattening.values import (
    Term,
    Value,
    Variability,
    changes_of,
    elements,
    expect,
    select,
)

if TYPE_CHECKING:
    from fmu_build.translation.flattening.frames import Frame

T = TypeVar("T")


class ConnectionSets(Protocol):
    """What equations and expressions need of ``Connections``."""

    read_from_buses: set[Scalar]

    def connect(self, clause: syntax.Connect, context: Context) -> None: ...
    def cardinality(self, connector: syntax.Expression, context: Context) -> int: ...
    def in_stream(self, scalar: Scalar, context: Context) -> Value: ...
    def actual(self, scalar: Scalar, context: Context) -> Value: ...
    def graph_operator(self, call: syntax.Call, context: Context) -> list[Value]: ...


@dataclass(frozen=True, slots=True)
class Context(ABC):
    """Where an expression stands, which decides what it means. ``Evaluation`` works that out."""

    flat: FlatModel
    connections: ConnectionSets
    scope: Scope
    place: syntax.Place
    locals: dict[str | Scalar, Value] = field(default_factory=dict)
    """Loop indices, a function's variables, and what an algorithm has assigned so far."""
    frame: Frame | None = None
    guard: Value = True
    """The condition under which the expression is evaluated at all."""
    events: Literal["all", "time", "none"] = "all"
    in_when: bool = False
    in_when_condition: bool = False
    is_initial: bool = False
    call_depth: int = 0
    effects: list[Term] | None = None
    """In an algorithm, the status of each call so far that has changed the state of external C."""
    end: int | None = None
    component: str = ""

    def at(self, scope: Scope, place: syntax.Place) -> Context:
        """A fresh context, for a declaration."""
        return type(self)(self.flat, self.connections, scope, place, component=scope.instance.name)

    def given(self, condition: Value) -> Context:
        return replace(self, guard=arithmetic.both(self.guard, condition))

    def with_locals(self, values: Mapping[Any, Value]) -> Context:
        return replace(self, locals={**self.locals, **values})

    @abstractmethod
    def value(self, expression: syntax.Expression) -> Value: ...

    @abstractmethod
    def results(self, call: syntax.Call) -> list[Value]:
        """All of a call's outputs."""

    @abstractmethod
    def dimension(self, expression: syntax.Expression) -> int: ...

    @abstractmethod
    def loop_values(self, expression: syntax.Expression) -> list[Value]: ...

    def condition(self, expression: syntax.Expression) -> Value:
        return self.flat.parameters.simplified(expect(self.value(expression), "Boolean"))

    def iterations(self, iterators: syntax.Iterators) -> Iterator[Context]:
        """A context for each combination of the indices, the last varying fastest."""
        if not iterators:
            yield self
            return
        name, values = iterators[0]
        for value in self.loop_values(values):
            yield from self.with_locals({name: value}).iterations(iterators[1:])

    def branch(self, condition: Value, both: Callable[[], T], one: Callable[[bool], T]) -> T:
        """Keep both branches if that can be done, so that a parameter stays free to choose.

        Where they cannot live side by side, the parameters choose one now and are frozen.
        """
        if isinstance(condition, Term):
            effects = self.flat.effects
            try:
                return both()
            except ModelError:
                if not self.flat.parameters.can_know(condition):
                    raise
            self.flat.is_stale |= self.flat.effects != effects
        return one(self.flat.parameters.known(condition, "a condition"))

    def choose(self, condition: Value, then: Value, otherwise: Value) -> Value:
        """``select``, with a note of the variables that a parameter switches in and out."""
        on_parameters = changes_of(condition) == Variability.WITH_PARAMETERS
        if on_parameters and changes_of(then, otherwise) > Variability.WITH_PARAMETERS:
            differing = set(self.flat.used_by(then)) ^ set(self.flat.used_by(otherwise))
            self.flat.switches.append(Switch(condition, frozenset(differing)))
        return select(condition, then, otherwise)

    def defined(self, result: Value, operation: str, *operands: Value) -> Value:
        """Refuse a known result that is no number, unless its branch may never be taken."""
        if self.guard is True and any(map(_is_undefined, elements(result))):
            given = [x for operand in operands for x in elements(operand)]
            if not any(map(_is_undefined, given)):
                raise ModelError(f"{operation} is not defined for these values.")
        return result


def _is_undefined(value: Value) -> bool:
    return isinstance(value, float) and not math.isfinite(value)
