"""Overconstrained connectors: a loop of connections is cut, and ``equalityConstraint`` closes it.

The method is the specification's virtual connection graph, with a spanning tree from each root.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import functions, references
from fmu_build.translation.flattening.classes import Instance, Member, Scope, Type
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Equation, Scalar
from fmu_build.translation.flattening.values import Value, elements, expect
from fmu_build.translation.messages import Located, placed

Node = Instance | Scalar
"""A record, or the first element of a variable, whose class has an ``equalityConstraint``."""

_DECLARATIONS = ("Connections.branch", "Connections.root", "Connections.potentialRoot")
_GROUND = "ground"


@dataclass(frozen=True, eq=False)
class Link:
    """One such variable in a ``connect``."""

    sides: tuple[Value, Value]
    outside: tuple[bool, bool]
    constraint: Type
    context: Context

    def residuals(self) -> Iterator[Equation]:
        context = self.context
        with Located(context.place, context.component):
            values = [references.value_of(side, "a connector", context) for side in self.sides]
            residue = functions.call(self.constraint, values, {}, context)[0]
        return (Equation(x, 0.0, context.place, context.component) for x in elements(residue))


def equality_constraint(type: Type) -> Type | None:
    while True:
        definition, enclosing = type.definition, type.member.scope
        for element in definition.elements:
            if element.name == "equalityConstraint":
                scope = Scope(definition, Instance("", None, frozenset()), enclosing)
                return Member(element, scope, [], protected=False).type
        if not (definition.extends and (definition.short or type.core.kind)):
            member = None if type.core.kind else type.package.members.get("equalityConstraint")
            return member.type if member else None
        type = type.base(definition.extends[0], enclosing)


class _Sets:
    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def find(self, item: Hashable) -> Hashable:
        while (parent := self._parents.get(item, item)) != item:
            self._parents[item] = self._parents.get(parent, parent)
            item = self._parents[item]
        return item

    def join(self, a: Hashable, b: Hashable) -> bool:
        """Whether they were apart."""
        first, second = self.find(a), self.find(b)
        self._parents[first] = second
        return first != second


class ConnectionGraph:
    def __init__(self) -> None:
        self.links: list[Link] = []
        self._branches: list[tuple[Node, Node, Context]] = []
        self._roots: list[Node] = []
        self._candidates: list[tuple[int, Node]] = []
        self._depths: dict[Node, int] | None = None

    @property
    def is_used(self) -> bool:
        return bool(self._branches or self._roots or self._candidates)

    def survey(self, clauses: syntax.Clauses, context: Context) -> None:
        for clause in filter(_declares, clauses):
            with Located(clause.place, context.component):
                match clause:
                    case syntax.Invocation(place, call):
                        self._declare(call, replace(context, place=place))
                    case syntax.For(_, iterators, body):
                        for inner in context.iterations(iterators):
                            self.survey(body, inner)
                    case syntax.If(_, condition, then, otherwise):
                        value = replace(context, events="none").condition(condition)
                        holds = context.flat.parameters.known(
                            value, "an if around a root, with a condition"
                        )
                        self.survey(then if holds else otherwise, context)
                    case _:
                        raise ModelError("a root or a branch cannot stand in a when.")

    def _declare(self, call: syntax.Call, context: Context) -> None:
        match call.function.parts[-1].name, [*call.arguments, *dict(call.named).values()]:
            case "branch", [a, b]:
                self._branches.append((_node(a, context), _node(b, context), context))
            case "root", [a]:
                self._roots.append(_node(a, context))
            case "potentialRoot", [a, *given] if len(given) < 2:
                priority = expect(context.value(given[0]), "Integer") if given else 0
                self._candidates.append(
                    (context.flat.parameters.known(priority, "a priority"), _node(a, context))
                )
            case _:
                raise ModelError(f"wrong arguments for {call.function}.")

    def cut(self) -> tuple[list[Link], list[Link]]:
        """The links that stay equalities, and those that are cut."""
        trees, junctions = _Sets(), _Sets()
        edges: dict[Node, list[Node]] = defaultdict(list)
        for root in self._roots:
            trees.join(root, _GROUND)
        for a, b, context in self._branches:
            if not trees.join(a, b):
                message = "this branch closes a loop, or joins two roots, with no connect to cut."
                raise placed(ModelError(message), context.place, context.component)
            edges[a].append(b)
            edges[b].append(a)
        kept, cut = [], []
        for link in self.links:
            a, b = (elements(side)[0] for side in link.sides)
            if not junctions.join(*zip((a, b), link.outside, strict=True)):
                continue
            if trees.join(a, b):
                kept.append(link)
                edges[a].append(b)
                edges[b].append(a)
            else:
                cut.append(link)
        candidates = sorted(self._candidates, key=lambda candidate: candidate[0])
        self._roots += [node for _, node in candidates if trees.join(node, _GROUND)]
        self._depths, reached = dict.fromkeys(self._roots, 0), list(self._roots)
        for node in reached:
            for other in edges[node]:
                if other not in self._depths:
                    self._depths[other] = self._depths[node] + 1
                    reached.append(other)
        return kept, cut

    def call(self, call: syntax.Call, context: Context) -> list[Value]:
        """``Connections.isRoot`` and ``rooted``. The other three have had their effect."""
        name = call.function.parts[-1].name
        if str(call.function) in _DECLARATIONS:
            return []
        if name not in ("isRoot", "rooted") or len(call.arguments) != 1:
            raise ModelError(f"there is no function {call.function} with these arguments.")
        if self._depths is None:
            raise ModelError(f"{call.function} cannot decide a size, a root or a connection.")
        node = _node(call.arguments[0], context)
        if name == "isRoot":
            return [self._depths.get(node) == 0]
        others = [b for a, b, _ in self._branches if a is node]
        if len(others) != 1 or node not in self._depths:
            raise ModelError(f'"{node.name}" must begin exactly one branch, and lead to a root.')
        return [self._depths[node] < self._depths[others[0]]]


def _declares(clause: syntax.Clause) -> bool:
    if isinstance(clause, syntax.Invocation):
        return str(clause.call.function) in _DECLARATIONS
    return any(_declares(inner) for body in syntax.bodies(clause) for inner in body)


def _node(argument: syntax.Expression, context: Context) -> Node:
    if isinstance(argument, syntax.Reference):
        for first in elements(references.resolve(argument, context))[:1]:
            if isinstance(first, Instance | Scalar):
                return first
    raise ModelError("a root or a branch needs a variable of a connector.")
