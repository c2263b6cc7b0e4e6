"""The syntax tree of the Modelica classes that a model uses."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

BASIC_TYPES = ("Real", "Integer", "Boolean", "String")


@dataclass(frozen=True, slots=True)
class Place:
    file: Path
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def brief(self) -> str:
        """Without the folder, for text that goes into an FMU."""
        return f"{self.file.name}:{self.line}"


@dataclass(frozen=True, slots=True)
class Literal:
    value: bool | int | float | str


@dataclass(frozen=True, slots=True)
class Part:
    name: str
    subscripts: tuple[Expression, ...] = ()


@dataclass(frozen=True, slots=True)
class Reference:
    parts: tuple[Part, ...]
    from_top: bool = False

    def __str__(self) -> str:
        return ".".join(part.name for part in self.parts)


@dataclass(frozen=True, slots=True)
class Colon:
    """The subscript ``:``."""


@dataclass(frozen=True, slots=True)
class End:
    """``end`` in a subscript."""


@dataclass(frozen=True, slots=True)
class Unary:
    operator: str
    operand: Expression


@dataclass(frozen=True, slots=True)
class Binary:
    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Range:
    start: Expression
    step: Expression | None
    stop: Expression


@dataclass(frozen=True, slots=True)
class Conditional:
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True, slots=True)
class Call:
    function: Reference
    arguments: tuple[Expression, ...]
    named: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True, slots=True)
class Array:
    """``{a, b}``, or with an axis, ``[a; b]`` (0) and ``[a, b]`` (1)."""

    items: tuple[Expression, ...]
    axis: int | None = None


Iterators = tuple[tuple[str, "Expression"], ...]


@dataclass(frozen=True, slots=True)
class Comprehension:
    body: Expression
    iterators: Iterators


@dataclass(frozen=True, slots=True)
class Outputs:
    """``(a, , c)``: where the results of a function go."""

    targets: tuple[Expression | None, ...]


@dataclass(frozen=True, slots=True)
class Selection:
    """``(base)[subscripts]``, or ``(base).name`` if the part has a name."""

    base: Expression
    part: Part


@dataclass(frozen=True, slots=True)
class Refused:
    """A construct that we cannot translate. It is an error only if the model comes to use it."""

    construct: str


Expression = (
    Literal
    | Reference
    | Colon
    | End
    | Unary
    | Binary
    | Range
    | Conditional
    | Call
    | Array
    | Comprehension
    | Outputs
    | Selection
    | Refused
)


@dataclass(frozen=True, slots=True)
class Equality:
    """An equation, or in an algorithm an assignment."""

    place: Place
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Connect:
    place: Place
    left: Reference
    right: Reference


@dataclass(frozen=True, slots=True)
class For:
    place: Place
    iterators: Iterators
    body: Clauses


@dataclass(frozen=True, slots=True)
class While:
    place: Place
    condition: Expression
    body: Clauses


@dataclass(frozen=True, slots=True)
class If:
    """``elseif`` is an ``If`` inside ``otherwise``."""

    place: Place
    condition: Expression
    then: Clauses
    otherwise: Clauses


@dataclass(frozen=True, slots=True)
class When:
    place: Place
    branches: tuple[tuple[Expression, Clauses], ...]


@dataclass(frozen=True, slots=True)
class Invocation:
    """A call that stands alone, such as ``assert(...)``."""

    place: Place
    call: Call


@dataclass(frozen=True, slots=True)
class Jump:
    place: Place
    keyword: str


Clause = Equality | Connect | For | While | If | When | Invocation | Jump
Clauses = tuple[Clause, ...]


@dataclass(frozen=True, slots=True)
class Modification:
    """``(children) = value``. With a replacement, the element is redeclared as that class."""

    place: Place = field(compare=False)
    value: Expression | None = None
    children: tuple[tuple[str, Modification], ...] = ()
    each: bool = False
    final: bool = False
    replacement: Reference | None = None
    dimensions: tuple[Expression, ...] = ()
    refused: str | None = None


@dataclass(frozen=True, slots=True)
class Component:
    place: Place = field(compare=False)
    name: str
    type: Reference
    prefixes: frozenset[str]
    dimensions: tuple[Expression, ...]
    modification: Modification
    constraint: Modification | None
    condition: Expression | None
    description: str = field(compare=False)
    evaluate: bool = field(compare=False)


@dataclass(frozen=True, slots=True)
class Extends:
    base: Reference
    modification: Modification
    protected: bool


@dataclass(frozen=True, slots=True, eq=False)
class Class:
    place: Place
    name: str
    full_name: str
    restriction: str
    prefixes: frozenset[str] = frozenset()
    short: bool = False
    """Written ``model A = B(...)``."""
    description: str = ""
    extends: tuple[Extends, ...] = ()
    imports: dict[str, Reference] = field(default_factory=dict)
    wildcard_imports: tuple[Reference, ...] = ()
    elements: tuple[Class | Component, ...] = ()
    dimensions: tuple[Expression, ...] = ()
    literals: tuple[str, ...] = ()
    equations: Clauses = ()
    initial_equations: Clauses = ()
    algorithms: tuple[Clauses, ...] = ()
    initial_algorithms: tuple[Clauses, ...] = ()
    experiment: Modification | None = None
    refused: str | None = None
    is_left_out: bool = False
    """Only its name is here, because the parser did not see that the model reaches it."""


def reference_to(dotted_name: str) -> Reference:
    return Reference(tuple(Part(name) for name in dotted_name.split(".")))


def bodies(clause: Clause) -> tuple[Clauses, ...]:
    """The lists of clauses directly inside a clause."""
    match clause:
        case For() | While():
            return (clause.body,)
        case If():
            return clause.then, clause.otherwise
        case When():
            return tuple(body for _, body in clause.branches)
    return ()


def contains(clause: Clause, kinds: type | tuple[type, ...]) -> bool:
    return isinstance(clause, kinds) or any(
        contains(inner, kinds) for body in bodies(clause) for inner in body
    )
