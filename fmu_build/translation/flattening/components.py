"""Instantiation: a declared component becomes instances and scalar variables, on first use."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.translation.flattening.array_functions import checked_shape, fill
from fmu_build.translation.flattening.classes import Instance, Member, difference_words
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.lookup import STATE_SELECT, inner_for
from fmu_build.translation.flattening.modifiers import (
    Layer,
    Position,
    check_final,
    check_names,
    first_with_value,
    inner_layers,
)
from fmu_build.translation.flattening.restrictions import check_component
from fmu_build.translation.flattening.values import (
    Kind,
    Record,
    Value,
    Variability,
    array_of,
    each,
    expect,
    is_array,
    kind_text,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import Located, placed
from fmu_build.translation.syntax import Colon, Component, Place

if TYPE_CHECKING:
    from fmu_build.translation.flattening.context import Context

ABSENT = "absent"
"""The content of a conditional component whose condition is false."""
ON_BUS = "on a bus"
"""Among the words of all that is within an expandable connector."""
_UNDER_WAY = "under way"
_DEEPEST = 100
_HANDED_DOWN = frozenset(
    ("constant", "parameter", "discrete", "input", "output", "flow", "stream", "protected", "final")
)
_COMMON = ("quantity", "start", "fixed")
_ATTRIBUTES = {
    "Real": (*_COMMON, "min", "max", "unit", "displayUnit", "nominal", "unbounded", "stateSelect"),
    "Boolean": _COMMON,
    "String": _COMMON,
}


@dataclass(eq=False)
class Declared:
    """A variable of a basic type, scalar or array, as it was declared."""

    name: str
    declaration: Component
    kind: Kind
    shape: tuple[int, ...]
    words: frozenset[str]
    """Its prefixes, with those of its type and of the components that hold it.

    ``interface`` marks the model's own variables, and those of its own connectors and records.
    """
    layers: list[Layer]
    context: Context
    scalars: Value = None
    _values: dict[str, Value] = field(default_factory=dict)

    @property
    def place(self) -> Place:
        """Where it gets its value, or else where it is declared."""
        layer = first_with_value(self.layers)
        return layer.modification.place if layer else self.declaration.place

    @property
    def changes(self) -> Variability:
        if "constant" in self.words:
            return Variability.NEVER
        # A String can be nothing but a name for its value.
        if "parameter" in self.words or (self.kind == "String" and first_with_value(self.layers)):
            return Variability.WITH_PARAMETERS
        is_discrete = self.kind != "Real" or "discrete" in self.words
        return Variability.AT_EVENTS if is_discrete else Variability.CONTINUOUSLY

    @cached_property
    def _attributes(self) -> set[str]:
        return {name for layer in self.layers for name, _ in layer.modification.children}

    def is_evaluating(self, attribute: str) -> bool:
        return self._values.get(attribute) is _UNDER_WAY

    def value(self, attribute: str = "binding") -> Value:
        """The binding or an attribute, in the variable's own shape; None if it has none."""
        if self.is_evaluating(attribute):
            raise ModelError(f'the value of "{self.name}" depends on itself.')
        if attribute not in self._values:
            if attribute != "binding" and attribute not in self._attributes:
                return None
            self._values[attribute] = _UNDER_WAY
            try:
                value = self._evaluate(attribute)
            finally:
                del self._values[attribute]
            self._values[attribute] = value
        return self._values[attribute]

    def forget_binding(self) -> None:
        self._values["binding"] = None

    def _evaluate(self, attribute: str) -> Value:
        layers = self.layers
        if attribute != "binding":
            layers = inner_layers(layers, attribute)
            check_final(layers, f"{self.name}.{attribute}")
        if (layer := first_with_value(layers)) is None:
            return None
        with Located(layer.modification.place, self.name):
            value = layer_value(layer, self.context)
            rank = len(shape_of(value))
            spreads = attribute != "binding" and shape_of(value) == self.shape[-rank:][:rank]
            if spreads:
                value = fill(value, *self.shape[: len(self.shape) - rank])
            if shape_of(value) != self.shape:
                sizes = f"{size_text(shape_of(value))}, but {size_text(self.shape)} is needed"
                raise ModelError(f"the {attribute.replace('binding', 'value')} is {sizes}.")
            kinds: dict[str, Kind] = {"fixed": "Boolean", "unbounded": "Boolean"}
            kinds |= dict.fromkeys(("unit", "displayUnit", "quantity"), "String")
            kinds["stateSelect"] = STATE_SELECT
            return each(lambda item: expect(item, kinds.get(attribute, self.kind)), value)


def layer_value(layer: Layer, context: Context) -> Value:
    """The part of a modifier's value that is meant for one element."""
    expression = layer.modification.value
    assert expression is not None
    cache, key = context.flat.modifier_values, (id(expression), layer.scope)
    if key not in cache:
        cache[key] = context.at(layer.scope, layer.modification.place).value(expression)
    value = cache[key]
    for step in layer.path:
        if isinstance(step, str):
            value = field_of(value, step)
        elif shape_of(value)[: len(step.shape)] == step.shape:
            value = value[step.index]
        elif is_array(value):
            raise ModelError(
                f"the value is {size_text(value.shape)}, but it is for {size_text(step.shape)}. "
                'Write "each" to give every element the same value.'
            )
    return value


def field_of(value: Value, name: str) -> Value:
    if is_array(value):
        fields = [field_of(record, name) for record in value.flat]
        shape = (*value.shape, *(shape_of(fields[0]) if fields else ()))
        return array_of((x for f in fields for x in (f.flat if is_array(f) else [f])), shape)
    if not isinstance(value, Record) or name not in value.fields:
        raise ModelError(f'expected a record with the field "{name}".')
    return value.fields[name]


def element_name(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name


def content_of(member: Member, context: Context) -> Value:
    """A ``Scalar``, an ``Instance``, an array of either, or ``ABSENT``."""
    if member.content is _UNDER_WAY:
        raise ModelError(
            f'the size or the existence of "{member.declaration.name}" depends on itself.'
        )
    if member.content is None:
        member.content, content = _UNDER_WAY, None
        try:
            with Located(member.declaration.place, member.scope.instance.name):
                content = _instantiate(member, context.at(member.scope, member.declaration.place))
        finally:
            member.content = content
    return member.content


def _exists(member: Member | None, context: Context) -> bool:
    """A redeclaration keeps the condition of the component that it replaces."""
    while member and not member.is_removed:
        declaration = member.declaration
        if isinstance(declaration, Component) and declaration.condition is not None:
            value = context.at(member.scope, declaration.place).value(declaration.condition)
            return context.flat.parameters.known(
                expect(value, "Boolean"), "the condition of a component"
            )
        member = member.replaced
    return member is None


def _instantiate(member: Member, context: Context) -> Value:
    declaration, parent = member.declaration, member.scope.instance
    assert isinstance(declaration, Component)
    if not _exists(member, context):
        return ABSENT
    core = member.type.core
    name = f"{parent.name}.{declaration.name}" if parent.name else declaration.name
    words = member.prefixes | core.words | (parent.words & _HANDED_DOWN)
    if check_final(member.layers, declaration.name):
        words |= {"final"}
    if "interface" in parent.words and (core.kind or words & {"connector", "record"}):
        words |= {"interface"}
    if "connector" in parent.words:
        words |= {"connector"}
    if parent.words & {"expandable", ON_BUS}:
        words |= {ON_BUS}
    check_component(member, core, words)
    if core.kind:
        words |= difference_words(declaration)
        layers = member.layers + core.layers
        attributes = _ATTRIBUTES.get(kind_text(core.kind), (*_COMMON, "min", "max"))
        check_names(layers, attributes, kind_text(core.kind))
        shape = _shape(member, layers, context)
        declared = Declared(name, declaration, core.kind, shape, words, layers, context)
        scalars = (
            context.flat.add_variable(
                element_name(name, i), core.kind, declared.changes, declared, i
            )
            for i in np.ndindex(shape)
        )
        declared.scalars = context.flat.array_of_components(scalars, shape)
        return declared.scalars
    _check_instantiable(member, name)
    shape, instances = _shape(member, member.layers, context), []
    for index in np.ndindex(shape):
        position = Position(index, shape) if shape else None
        layers = [replace(layer, position=position) for layer in member.layers]
        instance = Instance(element_name(name, index), parent, words)
        instance.fill(member.type, layers)
        public = [other for other, inner in instance.members.items() if not inner.protected]
        check_names(layers, public, member.type.definition.full_name)
        instances.append(instance)
    return context.flat.array_of_components(instances, shape)


def _check_instantiable(member: Member, name: str) -> None:
    core = member.type.core
    definition = core.type.definition
    if "partial" in definition.prefixes or core.words & {"package", "function"}:
        what = "partial" if "partial" in definition.prefixes else f"a {definition.restriction}"
        raise ModelError(f'{definition.full_name} is {what}, so "{name}" cannot be one.')
    if name.count(".") > _DEEPEST:
        raise placed(ModelError(f"{definition.full_name} contains itself."), definition.place)
    if first_with_value(member.layers) and not core.words & {"record", "connector"}:
        raise ModelError(f'"{name}" is a {definition.restriction}, so it cannot be given a value.')


def _shape(member: Member, layers: list[Layer], context: Context) -> tuple[int, ...]:
    dimensions = member.dimensions + member.type.core.dimensions
    if open_axes := [axis for axis, (size, _) in enumerate(dimensions) if isinstance(size, Colon)]:
        layer = first_with_value(layers) or first_with_value(inner_layers(layers, "start"))
        given = shape_of(layer_value(layer, context)) if layer else ()
        if not layer and "expandable" in member.scope.instance.words:
            given = (0,) * len(dimensions)  # it grows as it is connected
        if len(given) != len(dimensions):
            raise ModelError("the size of the array is not given, and no value shows it.")
        member.sizes |= {axis: given[axis] for axis in open_axes}
    for axis, (size, scope) in enumerate(dimensions):
        if axis not in open_axes:
            member.sizes[axis] = context.at(scope, context.place).dimension(size)
    return checked_shape([member.sizes[axis] for axis in range(len(dimensions))])


def components_of(instance: Instance, context: Context) -> dict[str, Value]:
    """The components that exist. An ``outer`` one belongs to the instance with the ``inner``."""
    contents = {
        name: content_of(member, context)
        for name, member in list(instance.members.items())
        if member.is_component and ("outer" not in member.prefixes or "inner" in member.prefixes)
    }
    return {name: content for name, content in contents.items() if content is not ABSENT}


def walk_model(model: Instance, context: Context) -> list[Instance | Scalar]:
    """``walk``, with the ``inner`` components that the model lacks added to it."""
    while True:
        before, everything = list(model.members.values()), walk(model, context)
        for instance in everything:
            for member in list(instance.members.values()) if isinstance(instance, Instance) else ():
                if member.is_component and "outer" in member.prefixes:
                    with Located(member.declaration.place, instance.name):
                        is_partial = "partial" in member.type.core.type.definition.prefixes
                        if not is_partial and _exists(member, context):
                            inner_for(member)
        if before == list(model.members.values()):
            return everything


def walk(content: Value, context: Context) -> list[Instance | Scalar]:
    """Everything in a component, in the order of declaration."""
    if is_array(content):
        return [inner for item in content.flat for inner in walk(item, context)]
    if isinstance(content, Scalar):
        return [content]
    children = components_of(content, context).values()
    return [content, *(inner for child in children for inner in walk(child, context))]
