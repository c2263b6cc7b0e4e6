"""The variables of one call of a function, or of a record's constructor."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening.array_functions import checked_shape, fill
from fmu_build.translation.flattening.classes import Dimensions, Instance, Member, Scope
from fmu_build.translation.flattening.modifiers import Layer, first_with_value, inner_layers
from fmu_build.translation.flattening.signatures import Closure
from fmu_build.translation.flattening.values import (
    OBJECT,
    Record,
    Term,
    Value,
    Variability,
    each,
    expect,
    from_number,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import Located

if TYPE_CHECKING:
    from fmu_build.translation.flattening.context import Context


class Frame:
    """The variables of one call. Each gets its first value when that is first needed."""

    def __init__(self, instance: Instance, given: dict[str, Value], caller: Context) -> None:
        self.instance, self.given, self.caller = instance, given, caller
        self.members = {
            name: member for name, member in instance.members.items() if member.is_component
        }
        self._values: dict[str, Value] = {}
        self._under_way: set[str] = set()

    def having(self, prefix: str) -> list[str]:
        return [name for name, member in self.members.items() if prefix in _prefixes(member)]

    def is_prefixed(self, word: str) -> bool:
        return any(word in scope.definition.prefixes for scope in self.instance.scopes)

    def annotated(self, name: str) -> bool:
        return any(scope.definition.annotation.is_true(name) for scope in self.instance.scopes)

    @property
    def is_recursive(self) -> bool:
        outer = self.caller.frame
        while outer and outer.instance is not self.instance:
            outer = outer.caller.frame
        return outer is not None

    def typed(self, name: str, value: Value) -> Value:
        """With a zero of the right type in each part that has not been assigned."""
        return _typed(value, self.members[name])

    def context(self, scope: Scope, place: syntax.Place) -> Context:
        caller = self.caller
        if scope.instance is not self.instance:
            return caller.at(scope, place)
        depth = caller.call_depth + 1
        events = (
            caller.events
            if caller.events != "none" and self.annotated("GenerateEvents")
            else "none"
        )
        return replace(
            caller, scope=scope, place=place, locals={}, frame=self, events=events, call_depth=depth
        )

    def first_value(self, name: str) -> Value:
        if name not in self._values:
            if name in self._under_way:
                if name in self.given:
                    return self.given[name]
                raise ModelError(f'the value of "{name}" depends on itself.')
            self._under_way.add(name)
            self._values[name] = self._evaluate(name, self.members[name])
        return self._values[name]

    def _layer_value(self, layer: Layer) -> Value:
        assert layer.modification.value is not None
        with Located(layer.modification.place):
            return self.context(layer.scope, layer.modification.place).value(
                layer.modification.value
            )

    def _evaluate(self, name: str, member: Member) -> Value:
        sizes = self._sizes(member.dimensions, member)
        if name in self.given:
            value = self.given[name]
        elif layer := first_with_value(member.layers):
            value = self._layer_value(layer)
        else:
            return self._blank(member, sizes, member.layers)
        shape = shape_of(value)
        if len(shape) != len(sizes) or any(
            a not in (None, b) for a, b in zip(sizes, shape, strict=True)
        ):
            if shape == (0,) and len(sizes) == 1 and name in self.given:
                return self._blank(member, sizes, member.layers)  # as a pure fluid's unused X
            wanted = size_text([":" if size is None else size for size in sizes])
            raise ModelError(
                f'"{name}" of {self.instance.name} is {wanted}, not {size_text(shape)}.'
            )
        return conformed(value, member)

    def _blank_record(self, member: Member, layers: list[Layer]) -> Record:
        """Its modifiers may use the function's variables, so they are evaluated in this frame."""
        record = Frame(member.type.package, {}, self.caller)
        for name, field in record.members.items():
            inner = inner_layers(layers, name)
            redeclared = (
                [(size, x.scope) for size in x.modification.redeclared.dimensions]
                for x in inner
                if isinstance(x.modification.redeclared, syntax.Component)
            )
            dimensions = next(filter(None, redeclared), None)
            if layer := first_with_value(inner):
                record.given[name] = self._layer_value(layer)
            elif dimensions or (inner and not field.type.core.kind):
                owner = self if dimensions else record
                sizes = owner._sizes(dimensions or field.dimensions, field)
                record.given[name] = self._blank(field, sizes, inner)
        return record.record()

    def _blank(self, member: Member, sizes: list[int | None], layers: list[Layer]) -> Value:
        blank = None if member.type.core.kind else self._blank_record(member, layers)
        return fill(blank, *checked_shape([size or 0 for size in sizes]))

    def _sizes(self, dimensions: Dimensions, member: Member) -> list[int | None]:
        return [
            None
            if isinstance(size, syntax.Colon)
            else self.context(scope, member.declaration.place).dimension(size)
            for size, scope in dimensions + member.type.core.dimensions
        ]

    def record(self) -> Record:
        fields = {name: self.first_value(name) for name in self.members}
        return Record(fields, self.instance if self.instance.operator_record else None)


def conformed(value: Value, member: Member) -> Value:
    if "function" in member.type.core.words:
        if not isinstance(value, Closure):
            raise ModelError(f'"{member.declaration.name}" must be given a function.')
        return value
    kind = member.type.core.kind or "record"
    return each(lambda item: None if item is None else expect(item, kind), value)


def _typed(value: Value, member: Member) -> Value:
    def typed(item: Value) -> Value:
        if isinstance(item, Record):
            members = member.type.package.members
            given = item.fields.items()
            fields = {key: _typed(x, members[key]) if key in members else x for key, x in given}
            return replace(item, fields=fields)
        if item is not None:
            return item
        if (kind := member.type.core.kind) == OBJECT:
            return Term(SX(0), OBJECT, Variability.WITH_PARAMETERS)
        return "" if kind == "String" else from_number(not isinstance(kind, str), kind or "Real")

    return each(typed, value)


def _prefixes(member: Member) -> frozenset[str]:
    return member.prefixes | member.type.core.words
