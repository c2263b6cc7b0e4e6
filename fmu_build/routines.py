"""Functions that stay functions: what a call node in a CasADi expression stands for.

A routine takes numbers and gives numbers, and last a status that is 0 if it has failed. A call's
first operand is a guard: where that is 0 the routine is not run, so that a branch not taken has no
effect and a recursion can end.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal
from weakref import WeakValueDictionary

import casadi
from casadi import SX

_by_stand_in: WeakValueDictionary[str, Routine] = WeakValueDictionary()
_serial_numbers = itertools.count()


@dataclass(eq=False, kw_only=True)
class Routine:
    """An expression does not keep its routines alive. Its model must."""

    name: str
    input_count: int
    output_count: int
    """Without the status."""
    smooth: frozenset[int] = frozenset()
    """The inputs that are Reals."""
    can_fail: bool = True
    partials: dict[int, Routine | None] = field(default_factory=dict)
    """The outputs' derivatives by an input, where they are given or already made. None is zero."""
    inverses: dict[int, Routine] = field(default_factory=dict)
    """For an input, the routine that takes the only output in its place and gives it back."""

    def call(self, guard: SX, inputs: Sequence[SX]) -> list[SX]:
        """The outputs, and then the status."""
        return self._stand_in(casadi.vertcat(guard, *inputs)).elements()

    @cached_property
    def _stand_in(self) -> casadi.Function:
        """Tells CasADi that each result depends on every operand. Its value is never used."""
        name, operands = f"routine_{next(_serial_numbers)}", SX.sym("x", self.input_count + 1)
        _by_stand_in[name] = self
        results = casadi.repmat(math.nan * casadi.sum1(operands), self.output_count + 1)
        return casadi.Function(name, [operands], [results], {"never_inline": True})


def routine_named(stand_in: str) -> Routine:
    return _by_stand_in[stand_in]


def any_routine_exists() -> bool:
    return bool(_by_stand_in)


@dataclass(eq=False, kw_only=True)
class Formula(Routine):
    symbols: list[SX] = field(default_factory=list)
    results: list[SX] = field(default_factory=list)
    """The outputs and the status, in terms of the symbols."""
    is_derivative: bool = False
    tangent: Formula | None = None
    """Takes the inputs and a change of each, and gives the outputs' changes."""

    def as_text(self) -> str:
        """The same for two that compute the same in the same way."""
        sides = ([casadi.vcat(side)] for side in (self.symbols, self.results))
        return casadi.Function("f", *sides).serialize()


@dataclass(eq=False, kw_only=True)
class Iteration(Routine):
    """A while-loop. Each pass gives new values of the first inputs; the first says "go on"."""

    body: Formula


@dataclass(eq=False, kw_only=True)
class Message(Routine):
    """Says its text, with an input in place of each None. An error is a failure."""

    pieces: tuple[str | None, ...]
    level: Literal["error", "warning"]


@dataclass(eq=False, kw_only=True)
class Remembered(Routine):
    """One call with side effects, which is made again only if an input has changed."""

    routine: Routine
    """It takes the first inputs. Any others only tell one occasion from the next."""
    destructor: Routine | None = None
    """Takes the output when that is no longer needed."""
    keeps_state: bool = False
    """Later results depend on the call, so it cannot be undone."""


@dataclass(eq=False, kw_only=True)
class Service(Routine):
    """The function of the C runtime that has this name."""


@dataclass(frozen=True)
class Text:
    """A String for external C, with the input numbered by each integer printed in its place."""

    pieces: tuple[str | int, ...]
    is_resource: bool = False
    """It is a path inside the FMU's resources."""


@dataclass(frozen=True)
class Argument:
    """Of an external function. Its elements are in the order in which they lie in memory."""

    form: Literal["value", "pointer", "struct"]
    types: tuple[str, ...]
    """The C type of each element; of a pointer, the one type of all."""
    inputs: tuple[int | Text | None, ...]
    """What each element is before the call: an input by its number, a text, or zero."""
    is_output: bool = False
    """Its elements follow those of earlier outputs. Strings are given only while building."""


@dataclass(frozen=True)
class CLibrary:
    """What an external function needs for compiling and linking."""

    includes: tuple[str, ...] = ()
    files: tuple[tuple[str, bytes], ...] = ()
    """Headers and sources, by the names under which they are included."""
    units: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The files to compile, each with the macros that it needs."""
    binaries: tuple[tuple[str, tuple[tuple[str, str, bytes], ...]], ...] = ()
    """For each library that has no source: its files, by platform and name."""
    system_libraries: tuple[str, ...] = ()
    licences: tuple[tuple[str, bytes], ...] = ()


@dataclass(eq=False, kw_only=True)
class External(Routine):
    """The C function of this name."""

    arguments: tuple[Argument, ...]
    result: str | None
    """The C type that it returns. That is the first output."""
    library: CLibrary
    is_lent: bool = False
    """A LAPACK routine that only SciPy has, so that it can be run while building alone."""

    @property
    def output_types(self) -> list[str]:
        outputs = [argument for argument in self.arguments if argument.is_output]
        spread = (x.types if x.form == "struct" else x.types * len(x.inputs) for x in outputs)
        return [*filter(None, [self.result]), *(kind for kinds in spread for kind in kinds)]
