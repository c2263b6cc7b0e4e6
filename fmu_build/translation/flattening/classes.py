"""Classes in use: inheritance, redeclaration and the lookup of names. Nothing is evaluated here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Enumeration
from fmu_build.translation.flattening.modifiers import (
    Layer,
    check_final,
    check_names,
    inner_layers,
)
from fmu_build.translation.flattening.values import Kind
from fmu_build.translation.messages import Located, nearest, placed, unsupported
from fmu_build.translation.syntax import (
    BASIC_TYPES,
    Class,
    Component,
    Expression,
    Extends,
    Place,
    Reference,
)

Dimensions = list[tuple[Expression, "Scope"]]

_NOWHERE = Place(Path(), 0)
_PREDEFINED = (
    *(Class(_NOWHERE, name, name, "type") for name in BASIC_TYPES),
    *(
        Class(_NOWHERE, name, name, "type", literals=literals)
        for name, literals in (
            ("StateSelect", ("never", "avoid", "default", "prefer", "always")),
            ("AssertionLevel", ("warning", "error")),
        )
    ),
    Class(_NOWHERE, "Clock", "Clock", "class", refused="clocks"),
)


class ClassLeftOut(Exception):
    """The class with this full name is needed after all: read the sources again."""


class Type:
    """A class as seen from one place: its definition, its surroundings and its modifiers."""

    def __init__(self, member: Member, layers: list[Layer]) -> None:
        assert isinstance(member.declaration, Class)
        self.member, self.definition, self.layers = member, member.declaration, layers
        self._package: Instance | None = None

    @property
    def package(self) -> Instance:
        """The class by itself, in which to look up names or to call as a function."""
        if self._package is None:
            self._package = Instance(self.definition.full_name, None, frozenset())
            self._package.inherit(self, [])
        return self._package

    def base(self, clause: Extends, scope: Scope) -> Type:
        with Located(clause.modification.place):
            if str(clause.base) == self.definition.name and self.member.replaced:
                return self.member.replaced.type
            return find_type(clause.base, scope)

    @cached_property
    def core(self) -> Core:
        """What is left when definitions such as ``type Length = Real(unit = "m")`` are undone."""
        definition, enclosing = self.definition, self.member.scope
        words = definition.prefixes & {"input", "output", "expandable"} | {definition.restriction}
        if definition.refused:
            raise unsupported(definition.refused)
        if definition.full_name in BASIC_TYPES:
            return Core(self, definition.name, self.layers, [], words)
        if definition.literals:
            kind = Enumeration(definition.full_name, definition.literals)
            return Core(self, kind, self.layers, [], words)
        if any(str(clause.base) == "ExternalObject" for clause in definition.extends):
            raise unsupported(f"external objects ({definition.full_name})")
        if definition.short or (definition.restriction in ("type", "connector") and self._is_alias):
            clause = definition.extends[0]
            inner = self.base(clause, enclosing).core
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
        return len(self.definition.extends) == 1 and all(isinstance(e, Class) for e in elements)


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

    declaration: Class | Component
    scope: Scope
    outer_layers: list[Layer]
    protected: bool
    replaced: Member | None = None
    """The inherited element that this one redeclares."""
    content: Any = None
    """The component itself, once it is instantiated."""
    sizes: dict[int, int] = field(default_factory=dict)
    """Its dimensions so far. One may depend on another, as in ``A[:, size(A, 1)]``."""

    @cached_property
    def redeclaration(self) -> Layer | None:
        layer = next((x for x in self.outer_layers if x.modification.replacement), None)
        if layer and "replaceable" not in self.declaration.prefixes:
            error = ModelError(f'"{self.declaration.name}" is not replaceable.')
            raise placed(error, layer.modification.place)
        return layer

    @cached_property
    def layers(self) -> list[Layer]:
        """Every modifier that applies, but for those of the element's class."""
        chosen = self.redeclaration
        layers = [x for x in self.outer_layers if x is chosen or not x.modification.replacement]
        layers += self._declared_layers(is_replaced=chosen is not None)
        if (original := self.replaced) and not self.extends_its_namesake:
            inherited = original.outer_layers[len(self.outer_layers) :]
            layers += [x for x in inherited if not x.modification.replacement]
            layers += original._declared_layers(is_replaced=True)
        return layers

    @property
    def extends_its_namesake(self) -> bool:
        """Written ``model extends A``."""
        declared = self.declaration
        return (
            isinstance(declared, Class)
            and not declared.short
            and any(str(clause.base) == declared.name for clause in declared.extends)
        )

    def _declared_layers(self, is_replaced: bool) -> list[Layer]:
        """Its own modifiers outlive a redeclaration, unless it has a constraining clause."""
        declared = self.declaration
        if isinstance(declared, Class):
            keeps = is_replaced and declared.short and "constrainedby" not in declared.prefixes
            return [Layer(declared.extends[0].modification, self.scope)] if keeps else []
        own = [Layer(declared.modification, self.scope)]
        if declared.constraint is None:
            return own
        return [*([] if is_replaced else own), Layer(declared.constraint, self.scope)]

    @cached_property
    def type(self) -> Type:
        """The class that this member is, or else the class of this component."""
        declared, layer = self.declaration, self.redeclaration
        if layer and layer.modification.replacement:
            with Located(layer.modification.place):
                found = find_type(layer.modification.replacement, layer.scope)
        elif isinstance(declared, Component):
            return find_type(declared.type, self.scope)
        elif declared.is_left_out:
            raise ClassLeftOut(declared.full_name)
        else:
            found = Type(self, [])
        if isinstance(declared, Component):
            return found
        check_final(self.layers, declared.name)
        layers = [x for x in self.layers if x.modification.children]
        return Type(found.member, layers + found.layers) if layers else found

    @property
    def dimensions(self) -> Dimensions:
        layer, sizes = self.redeclaration, self.declaration.dimensions
        if layer and layer.modification.dimensions:
            return [(size, layer.scope) for size in layer.modification.dimensions]
        if not sizes and self.replaced:
            return self.replaced.dimensions
        return [(size, self.scope) for size in sizes]

    @property
    def prefixes(self) -> frozenset[str]:
        inherited = self.replaced.prefixes - {"replaceable"} if self.replaced else frozenset()
        return self.declaration.prefixes | inherited | ({"protected"} if self.protected else set())


@dataclass(eq=False)
class Scope:
    """The text of one class within an instance, which has one for each class that it extends."""

    definition: Class
    instance: Instance
    enclosing: Scope | None
    names: set[str] = field(default_factory=set)


class Instance:
    """A component with a structure, or a package or function by itself."""

    def __init__(self, name: str, parent: Instance | None, words: frozenset[str]) -> None:
        self.name, self.parent, self.words = name, parent, words
        self.members: dict[str, Member] = {}
        self.scopes: list[Scope] = []
        """Base classes come before those that extend them."""
        self._open: list[Class] = []

    def inherit(self, type: Type, layers: list[Layer], protected: bool = False) -> Scope:
        """Take in the elements of a class, and of those that it extends."""
        definition, enclosing = type.definition, type.member.scope
        if definition.refused:
            raise unsupported(definition.refused)
        if definition in self._open:
            raise ModelError(f"{definition.full_name} extends itself.")
        self._open.append(definition)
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
            names = self.inherit(base, [*layers, layer], protected or clause.protected).names
            check_names([layer], names, base.definition.full_name)
            scope.names |= names
        for member in own:
            # Inherited elements come first: that is the order of a function's arguments.
            if member and member.replaced is None:
                name = member.declaration.name
                self.members[name] = self.members.pop(name)
        check_names(type.layers, scope.names, definition.full_name)
        if all(other.definition is not definition for other in self.scopes):
            self.scopes.append(scope)
        self._open.pop()
        return scope

    def _declare(
        self, element: Class | Component, scope: Scope, layers: Sequence[Layer], protected: bool
    ) -> Member | None:
        is_field = isinstance(element, Component) and "constant" not in element.prefixes
        own_layers = inner_layers(layers, element.name, is_field=is_field)
        member = Member(element, scope, own_layers, protected or "protected" in element.prefixes)
        scope.names.add(element.name)
        existing = self.members.setdefault(element.name, member)
        if existing is member:
            return member
        while existing.replaced:
            existing = existing.replaced
        is_redeclared = "redeclare" in existing.declaration.prefixes
        if existing.extends_its_namesake and not is_redeclared:
            raise placed(unsupported("class extends without redeclare"), existing.declaration.place)
        if is_redeclared and existing.declaration is not element:
            existing.replaced = member
            self.members[element.name] = self.members.pop(element.name)
        elif isinstance(element, Component) and not _are_alike(existing, member):
            message = f'"{element.name}" is declared again, differently, at {element.place}.'
            raise placed(ModelError(message), existing.declaration.place)
        return None


def _are_alike(a: Member, b: Member) -> bool:
    modifiers = [[layer.modification for layer in member.outer_layers] for member in (a, b)]
    return a.declaration == b.declaration and modifiers[0] == modifiers[1]


def top_scope(classes: Sequence[Class]) -> Scope:
    definition = Class(_NOWHERE, "", "", "package")
    scope = Scope(definition, Instance("", None, frozenset()), None)
    for element in (*classes, *_PREDEFINED):
        scope.instance._declare(element, scope, [], protected=False)
    return scope


def find_first(reference: Reference, scope: Scope) -> Member | None:
    """The element that the first part of a name stands for."""
    name, top = reference.parts[0].name, scope
    while top.enclosing:
        top = top.enclosing
    current: Scope | None = top if reference.from_top else scope
    while current:
        if name in current.names:
            return _inner_for(current.instance.members[name])
        if name in current.definition.imports:
            return find_member(current.definition.imports[name], top)
        for package in current.definition.wildcard_imports:
            member = find_type(package, top).package.members.get(name)
            if member and not member.protected:
                return member
        if "encapsulated" in current.definition.prefixes:
            return top.instance.members[name] if name in (c.name for c in _PREDEFINED) else None
        current = current.enclosing
    return None


def _inner_for(member: Member) -> Member:
    """The ``inner`` element that an ``outer`` one stands for."""
    if "outer" not in member.declaration.prefixes:
        return member
    name, instance = member.declaration.name, member.scope.instance
    if member.outer_layers and not all(layer.from_record for layer in member.outer_layers):
        error = ModelError(f'"{name}" is outer: modify the inner one instead.')
        raise placed(error, member.outer_layers[0].modification.place)
    while instance.parent:
        instance = instance.parent
        if (found := instance.members.get(name)) and "inner" in found.declaration.prefixes:
            return found
    raise unsupported(f'the outer element "{name}" without an inner one')


def find_child(instance: Instance, name: str) -> Member:
    if name not in instance.members:
        raise ModelError(
            f'{instance.name} has no element "{name}".{nearest(name, instance.members)}'
        )
    member = instance.members[name]
    return member if "inner" in member.declaration.prefixes else _inner_for(member)


def find_member(reference: Reference, scope: Scope) -> Member:
    """An element that is reached through classes."""
    member = find_first(reference, scope)
    if member is None:
        raise ModelError(f'no class "{reference}".')
    for part in reference.parts[1:]:
        if isinstance(member.declaration, Component):
            raise ModelError(f'"{member.declaration.name}" in "{reference}" is not a class.')
        member = find_child(member.type.package, part.name)
    return member


def find_type(reference: Reference, scope: Scope) -> Type:
    member = find_member(reference, scope)
    if isinstance(member.declaration, Component):
        raise ModelError(f'"{reference}" is a component, but a class is needed here.')
    return member.type
