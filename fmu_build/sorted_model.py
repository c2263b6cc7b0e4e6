"""Sorted equations: what a Modelica model or a traced controller becomes before it is C.

Everything is scalar. A variable is one CasADi ``SX`` symbol and one double at run time: a Boolean
is 0 or 1, an enumeration counts from 1. A block list is in evaluation order, and refers only to
the symbols of ``variables`` and ``time``.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from casadi import SX

from fmu_build.routines import Routine

ValueType = Literal["Real", "Integer", "Boolean", "Enumeration"]
Causality = Literal["parameter", "calculatedParameter", "input", "output", "local"]
FmiVariability = Literal["constant", "fixed", "tunable", "discrete", "continuous"]


@dataclass(frozen=True)
class Enumeration:
    name: str
    literals: tuple[str, ...]


@dataclass(eq=False)
class Variable:
    name: str
    symbol: SX
    type: ValueType = "Real"
    causality: Causality = "local"
    variability: FmiVariability = "continuous"
    start: float = 0.0
    """The value after instantiation: a parameter's default, a constant, or a first guess."""
    exact_start: bool = False
    """True if no initial block computes the variable, so that an importer may set its start."""
    description: str = ""
    unit: str | None = None
    """In Modelica's syntax, such as ``m3/s``."""
    display_unit: str | None = None
    quantity: str | None = None
    minimum: float | None = None
    maximum: float | None = None
    nominal: float | None = None
    enumeration: Enumeration | None = None
    hidden: bool = False
    """Bookkeeping, such as a held relation, that the model description leaves out."""


@dataclass(eq=False)
class Assignment:
    target: Variable
    value: SX


@dataclass(eq=False)
class AlgebraicLoop:
    """Unknowns that make the residuals zero. Newton starts from their present values."""

    unknowns: list[Variable]
    residuals: list[SX]
    linear: bool = False
    has_modes: bool = False
    """It is linear with slopes that move, so that a shut valve may leave an unknown open."""


@dataclass(eq=False)
class Lookup:
    """``target = table[index]``, with the index rounded down and kept inside the table."""

    target: Variable
    index: SX
    table: tuple[float, ...]


Block = Assignment | AlgebraicLoop | Lookup


@dataclass(eq=False)
class State:
    variable: Variable
    derivative: Variable
    scale: SX | None = None
    """The nominal value where it depends on parameters; it scales the error control."""


@dataclass(eq=False)
class Relation:
    """A comparison that changes only at events: ``indicator > 0``, or ``>= 0`` if not strict.

    Equations use ``held``. During initialisation and event iteration the runtime refreshes it from
    the indicator, and evaluates again until nothing changes.
    """

    held: Variable
    indicator: SX
    strict: bool
    switch_time: SX | None = None
    """Set if the relation compares time with this discrete expression: an exact time event."""

    @property
    def literal(self) -> SX:
        """The comparison as it stands, with no event."""
        return self.indicator > 0 if self.strict else self.indicator >= 0


@dataclass(eq=False)
class Sample:
    """``sample(start, interval)``: ``active`` is 1 in the first pass of the event at each tick."""

    active: Variable
    start: SX
    interval: SX


@dataclass(eq=False)
class Pre:
    """``previous`` is ``pre(variable)``.

    The runtime copies the variable into it after initialisation, on entering an event and after
    each pass of event iteration, which goes on until no discrete variable differs from its copy.
    """

    variable: Variable
    previous: Variable


@dataclass(eq=False)
class Reinit:
    """After a pass of event iteration in which the condition holds, the state takes the value."""

    condition: SX
    state: Variable
    value: SX


@dataclass(eq=False)
class Transport:
    """The history behind ``delay`` or ``spatialDistribution``, which service routines read.

    What flows in is kept under the place of the inlet: the time, or the distance travelled.
    """

    inflow: SX
    inlet: SX
    outlet: SX
    """The place that is being read."""
    forward: SX
    """Whether the inlet's place grows."""
    length: SX
    """How far behind the inlet it may be read."""
    profile: list[tuple[SX, SX]]
    """Places and values at the start, in order, to be joined by straight lines."""
    is_delay: bool


@dataclass(eq=False)
class Assertion:
    """Checked on accepted points only, and never on a solver's trial points."""

    condition: SX
    message: tuple[str | SX | None, ...]
    """Pieces of text, and numbers to print between them. None is why a routine has failed."""
    level: Literal["error", "warning", "terminate"] = "error"
    initial_only: bool = False


@dataclass(eq=False)
class SampledLaw:
    """A discrete controller or signal: each ``doStep`` from t is one call of its ``step`` at t.

    The blocks run once per step, then all updates are applied at once. The outputs and the
    remembered values are the targets of the updates. Such an FMU is for co-simulation only.
    """

    step_size: SX
    blocks: list[Block]
    updates: list[Assignment]
    assertions: list[Assertion] = field(default_factory=list)
    """Checked after the blocks and before the updates."""
    sample_time: float | None = None
    """If set, a step of any other size is an error."""


@dataclass(frozen=True)
class Experiment:
    start: float | None = None
    stop: float | None = None
    tolerance: float | None = None
    step: float | None = None


@dataclass(eq=False)
class SortedModel:
    name: str
    time: SX
    variables: list[Variable]
    description: str = ""
    parameter_blocks: list[Block] = field(default_factory=list)
    """Calculated parameters from parameters. Run first, and again when a parameter changes."""
    guesses: list[Assignment] = field(default_factory=list)
    """Start values that depend on parameters. Run before the initial blocks."""
    initial_blocks: list[Block] = field(default_factory=list)
    """The whole initial problem: every variable that is no parameter, input or exact start."""
    terminal: Variable | None = None
    """One of ``variables``, which no block computes. The runtime sets it when the run is ended."""
    homotopy: Variable | None = None
    """One of ``variables``: hidden, with a start of 1, and computed by no block.

    The initial blocks use it to blend simplified equations (at 0) into the actual ones (at 1). If
    they cannot be solved at 1, the runtime carries it from 0 to 1 and solves them along the way.
    """
    blocks: list[Block] = field(default_factory=list)
    """Everything else, discrete variables too, from time, states, inputs and memories.

    A when-equation is ``if_else(condition and not pre(condition), value, pre(variable))``.
    """
    blocks_hold_at_start: bool = False
    """True if the initial blocks only add conditions to these: no ``initial()`` and no ``pre``."""
    states: list[State] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    memories: list[Pre] = field(default_factory=list)
    reinits: list[Reinit] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)
    transports: list[Transport] = field(default_factory=list)
    law: SampledLaw | None = None
    routines: list[Routine] = field(default_factory=list)
    """Keeps alive all that the expressions may call."""
    resources: dict[str, bytes] = field(default_factory=dict)
    """Files that external functions read, by their paths inside the FMU's ``resources``."""
    experiment: Experiment = field(default_factory=Experiment)
