"""Classes in use: inheritance and redeclaration. Nothing is evaluated here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Enumeration
from fmu_build.translation.flattening.lookup import NOWHERE, PREDEFINED, find_type
from fmu_build.translation.flattening.modifiers import (
    Layer,
    check_final,
    check_names,
    inner_layers,
)
from fmu_build.translation.flattening.restrictions import check_class, check_twins
from fmu_build.translation.flattening.values import OBJECT, Kind, values_of_type
from fmu_build.translation.messages import Located, nearest, placed, unsupported
from fmu_build.translation.syntax import (
    BASIC_TYPES,
    Class,
    Component,
    Connect,
    Deferred,
    Expression,
    Extends,
    loaded,
    plain_component,
)

Dimensions = list[tuple[Expression, "Scope"]]

_PREFIX_SORTS = (
    {"flow", "stream"},
    {"discrete", "parameter", "constant"},
    {"input", "output"},
    {"inner", "outer"},
)


class Type:
    """A class as seen from one place: its definition, its surroundings and its modifiers."""

    def __init__(self, member: Member, layers: list[Layer]) -> None:
        assert isinstance(member.declaration, Class)
        self.member, self.definition, self.layers = member, member.declaration, layers
        self._package: Instance | None = None
        self._is_opening = False

    @property
    def package(self) -> Instance:
        """The class by itself, in which to look up names or to call as a function."""
        if self._package is None:
            self._package = Instance(self.definition.full_name, None, frozenset())
            scope = self._package.inherit(self, [])
            if self.definition.restriction == "type" and isinstance(self.core.kind, Enumeration):
                _declare_literals(self.core.kind, scope)
        return self._package

    def base(self, clause: Extends, scope: Scope) -> Type:
        with Located(clause.modification.place):
            if clause.is_namesake:
                if self.member.replaced is None:
                    raise ModelError(f'no class "{clause.base}" is inherited, to be extended.')
                return self.member.replaced.type
            return find_type(clause.base, scope)

    @cached_property
    def core(self) -> Core:
        """What is left when definitions such as ``type Length = Real(unit = "m")`` are undone."""
        definition, enclosing = self.definition, self.member.scope
        words = definition.prefixes & {"input", "output", "expandable"} | {definition.restriction}
        if definition.restriction in ("type", "connector"):
            words |= difference_words(definition)
        if definition.derivative_of:
            raise unsupported("a function defined as the derivative of another")
        if definition.place is NOWHERE and definition.name in (*BASIC_TYPES, "Clock"):
            return Core(self, definition.name, self.layers, [], words)
        if definition.literals is not None:
            kind = Enumeration(definition.full_name, definition.literals)
            return Core(self, kind, self.layers, [], words)
        if any(str(clause.base) == "ExternalObject" for clause in definition.extends):
            return Core(self, OBJECT, self.layers, [], words | {"parameter", "final"})
        if definition.short or (definition.restriction in ("type", "connector") and self._is_alias):
            clause = definition.extends[0]
            if self._is_opening:
                raise placed(
                    ModelError(f"{definition.full_name} extends itself."), definition.place
                )
            self._is_opening = True
            try:
                inner = self.base(clause, enclosing).core
            finally:
                self._is_opening = False
            if definition.short or inner.kind:
                layers = [*self.layers, Layer(clause.modification, enclosing), *inner.layers]
                own = [(size, enclosing) for size in definition.dimensions]
                return Core(
                    inner.type, inner.kind, layers, own + inner.dimensions, words | inner.words
                )
        return Core(self, None, self.layers, [], words)

    @property
    def _is_alias(self) -> bool:
        elements = self.definition.elements
        return len(self.definition.extends) == 1 and not any(
            isinstance(element, Component) for element in elements
        )


def difference_words(declaration: Class | Component) -> set[str]:
    """``difference`` marks a quantity to which the offset of a unit does not apply."""
    given = declaration.annotation.get("absoluteValue")
    is_marked = given is not None and not declaration.annotation.is_true("absoluteValue")
    # The standard library has no annotation on this one.
    is_pressure = isinstance(declaration, Class) and declaration.name == "PressureDifference"
    return {"difference"} if is_marked or is_pressure else set()


@dataclass(frozen=True)
class Core:
    type: Type
    kind: Kind | None
    """None for a class with components."""
    layers: list[Layer]
    dimensions: Dimensions
    words: frozenset[str]
    """The restrictions and prefixes met on the way, such as ``connector`` and ``input``."""


@dataclass(eq=False)
class Member:
    """A class or a component, as an element of one instance."""

    element: Class | Component | Deferred
    scope: Scope
    outer_layers: list[Layer]
    protected: bool
    replaced: Member | None = None
    """The inherited element that this one redeclares."""
    content: Any = None
    """The component itself, once it is instantiated."""
    sizes: dict[int, int] = field(default_factory=dict)
    """Its dimensions so far. One may depend on another, as in ``A[:, size(A, 1)]``."""
    twins: list[Member] = field(default_factory=list)
    """The same component as other base classes declare it, with further attributes."""
    is_removed: bool = False
    """By ``break`` in an extends clause."""
    _is_resolving: bool = False

    @cached_property
    def declaration(self) -> Class | Component:
        return loaded(self.element)

    @property
    def is_component(self) -> bool:
        return isinstance(self.element, Component)

    @cached_property
    def redeclaration(self) -> Layer | None:
        layer = next((x for x in self.outer_layers if x.modification.redeclared), None)
        if layer is None:
            return None
        new, old = layer.modification.redeclared, self.declaration
        if isinstance(new, Component) != isinstance(old, Component):
            kind = "a component" if self.is_component else "a class"
            error = ModelError(f'"{old.name}" is {kind}, and must be redeclared as one.')
            raise placed(error, layer.modification.place)
        # Without "replaceable", a component may still get its sizes, or be made a parameter.
        keeps_type = isinstance(new, Component) and isinstance(old, Component) and (
            find_type(new.type, layer.scope).definition
            is find_type(old.type, self.scope).definition
        )  # fmt: skip
        if "final" in old.prefixes or ("replaceable" not in old.prefixes and not keeps_type):
            raise placed(ModelError(f'"{old.name}" is not replaceable.'), layer.modification.place)
        return layer

    @cached_property
    def in_force(self) -> tuple[Class | Component, Scope]:
        """The declaration that counts, and where it is written."""
        layer = self.redeclaration
        if layer and layer.modification.redeclared:
            return layer.modification.redeclared, layer.scope
        return self.declaration, self.scope

    @cached_property
    def layers(self) -> list[Layer]:
        """Every modifier that applies, but for those of the element's class."""
        chosen = self.redeclaration
        layers = _surviving(self.outer_layers, chosen)
        layers += self._declared_layers(is_replaced=chosen is not None)
        member = self
        while (original := member.replaced) and not member.extends_its_namesake:
            layers += _surviving(original.outer_layers[len(member.outer_layers) :], None)
            layers += original._declared_layers(is_replaced=True)
            member = original
        for twin in self.twins:
            check_twins(self, twin)
            written = [layer.modification for layer in layers]
            more = [layer for layer in twin.layers if layer.modification not in written]
            # They agree, so neither overrides what the other has made final.
            layers = more + layers if any(x.modification.final for x in more) else layers + more
        return layers

    @property
    def extends_its_namesake(self) -> bool:
        declared = self.declaration
        return isinstance(declared, Class) and any(x.is_namesake for x in declared.extends)

    def _declared_layers(self, is_replaced: bool) -> list[Layer]:
        """Its own modifiers outlive a redeclaration, unless it has a constraining clause."""
        declared, written = self.declaration, []
        if not (is_replaced and declared.constraint):
            if isinstance(declared, Component):
                written.append(declared.modification)
            elif declared.short:
                written.append(declared.extends[0].modification)
        if declared.constraint:
            written.append(declared.constraint.modification)
        return [Layer(modification, self.scope) for modification in written]

    @cached_property
    def type(self) -> Type:
        """The class that this member is, or else the class of this component."""
        declared, scope = self.in_force
        if isinstance(declared, Component):
            return find_type(declared.type, scope)
        check_final(self.layers, declared.name)
        found = self._unmodified(declared, scope)
        layers = [x for x in self.layers if x.modification.children]
        return Type(found.member, layers + found.layers) if layers else found

    def _unmodified(self, definition: Class, scope: Scope) -> Type:
        """The modifiers of a short definition are among this member's layers."""
        if not definition.short:
            is_own = definition is self.declaration
            return Type(self if is_own else Member(definition, scope, [], self.protected), [])
        clause = definition.extends[0]
        if self._is_resolving:
            raise ModelError(f"{definition.full_name} extends itself.")
        self._is_resolving = True
        try:
            # A medium is handed down through every component. They all share one instance of it.
            if definition.restriction == "package":
                return find_type(clause.base, scope)
        finally:
            self._is_resolving = False
        bare = replace(clause, modification=replace(clause.modification, children=()))
        return Type(Member(replace(definition, extends=(bare,)), scope, [], self.protected), [])

    @property
    def dimensions(self) -> Dimensions:
        for declared, scope in (self.in_force, (self.declaration, self.scope)):
            if declared.dimensions:
                return [(size, scope) for size in declared.dimensions]
        return self.replaced.dimensions if self.replaced else []

    @cached_property
    def prefixes(self) -> frozenset[str]:
        """A redeclaration keeps the old prefixes, of each sort that it does not give itself."""
        words = self.in_force[0].prefixes | ({"protected"} if self.protected else set())
        inherited = self.replaced.prefixes - {"replaceable"} if self.replaced else frozenset()
        for older in (self.declaration.prefixes, inherited):
            words |= older.difference(*(sort for sort in _PREFIX_SORTS if sort & words))
        return words


def _surviving(layers: Sequence[Layer], chosen: Layer | None) -> list[Layer]:
    """Of a redeclaration that is itself replaced, only the constraining clause is left."""
    found = []
    for layer in layers:
        element = layer.modification.redeclared
        if element is None or layer is chosen:
            found.append(layer)
        if element and element.constraint:
            found.append(Layer(element.constraint.modification, layer.scope))
    return found


@dataclass(eq=False)
class Scope:
    """The text of one class within an instance, which has one for each class that it extends."""

    definition: Class
    instance: Instance
    enclosing: Scope | None
    names: set[str] = field(default_factory=set)
    removed: list[Connect] = field(default_factory=list)
    """Its connections that ``break`` has taken away."""


class Instance:
    """A component with a structure, or a package or function by itself."""

    def __init__(self, name: str, parent: Instance | None, words: frozenset[str]) -> None:
        self.name, self.parent, self.words = name, parent, words
        self.members: dict[str, Member] = {}
        self.scopes: list[Scope] = []
        """Base classes come before those that extend them."""
        self.made_from: tuple[Type, list[Layer]] | None = None
        self._open: list[Class] = []

    @cached_property
    def operator_record(self) -> Class | None:
        """The operator record that this is, before any short definition."""
        records = (x.definition for x in self.scopes if x.definition.restriction == "record")
        return next((x for x in records if "operator" in x.prefixes), None)

    def fill(self, type: Type, layers: list[Layer]) -> None:
        """Make this a component of that class."""
        self.made_from = type, layers
        self.inherit(type, layers)

    def adopt(self, component: Component, written_in: Scope) -> Member:
        """Add a component that is declared elsewhere."""
        scope = Scope(Class(NOWHERE, "", "", "model"), self, written_in)
        self.members[component.name] = Member(component, scope, [], protected=False)
        return self.members[component.name]

    def inherit(self, type: Type, layers: list[Layer], protected: bool = False) -> Scope:
        """Take in the elements of a class, and of those that it extends."""
        definition, enclosing = type.definition, type.member.scope
        if definition in self._open:
            raise ModelError(f"{definition.full_name} extends itself.")
        self._open.append(definition)
        check_class(definition, self._open[0])
        scope, layers = Scope(definition, self, enclosing), [*layers, *type.layers]
        own = [self._declare(element, scope, layers, protected) for element in definition.elements]
        for clause in definition.extends:
            # A short definition opens no scope of its own.
            written_in = enclosing if definition.short else scope
            base, layer = type.base(clause, written_in), Layer(clause.modification, written_in)
            if not definition.short and (base.core.kind or base.core.dimensions):
                message = (
                    f"{definition.full_name} cannot both extend {clause.base} and have components."
                )
                raise placed(ModelError(message), definition.place)
            first = len(self.scopes)
            names = self.inherit(base, [*layers, layer], protected or clause.protected).names
            check_names([layer], names, base.definition.full_name)
            for removed in clause.removed:
                with Located(clause.modification.place):
                    self._remove(removed, names, self.scopes[first:])
            scope.names |= names
        for member in own:
            # Inherited elements come first: that is the order of a function's arguments.
            if member and member.replaced is None:
                name = member.element.name
                self.members[name] = self.members.pop(name)
        check_names(type.layers, scope.names, definition.full_name)
        if all(other.definition is not definition for other in self.scopes):
            self.scopes.append(scope)
        self._open.pop()
        return scope

    def _remove(self, removed: str | Connect, names: set[str], scopes: list[Scope]) -> None:
        if isinstance(removed, Connect):
            for scope in scopes:
                scope.removed.append(removed)
        elif removed in names and self.members[removed].is_component:
            self.members[removed].is_removed = True
        else:
            raise ModelError(f'no component "{removed}" is inherited.{nearest(removed, names)}')

    def _declare(
        self,
        element: Class | Component | Deferred,
        scope: Scope,
        layers: Sequence[Layer],
        protected: bool,
    ) -> Member | None:
        is_field = isinstance(element, Component) and "constant" not in element.prefixes
        own_layers = inner_layers(layers, element.name, is_field=is_field)
        is_protected = (
            element.protected if isinstance(element, Deferred) else "protected" in element.prefixes
        )
        member = Member(element, scope, own_layers, protected or is_protected)
        scope.names.add(element.name)
        existing = self.members.setdefault(element.name, member)
        if existing is member:
            return member
        while existing.replaced:
            existing = existing.replaced
        replaces = "redeclare" in existing.declaration.prefixes or existing.extends_its_namesake
        if replaces and existing.element is not element:
            existing.replaced = member
            self.members[element.name] = self.members.pop(element.name)
        elif isinstance(element, Component):
            existing.twins.append(member)
        return None


def _declare_literals(kind: Enumeration, scope: Scope) -> None:
    """So that they can be imported."""
    for literal, value in zip(kind.literals, values_of_type(kind), strict=True):
        constant = plain_component(scope.definition.place, literal, frozenset({"constant"}))
        scope.instance.members[literal] = Member(constant, scope, [], False, content=value)


def top_scope(classes: Sequence[Deferred]) -> Scope:
    definition = Class(NOWHERE, "", "", "package")
    scope = Scope(definition, Instance("", None, frozenset()), None)
    named: dict[str, Class | Deferred] = {element.name: element for element in PREDEFINED}
    named |= {element.name: element for element in classes if element.name not in BASIC_TYPES}
    for element in named.values():
        scope.instance._declare(element, scope, [], protected=False)
    return scope
