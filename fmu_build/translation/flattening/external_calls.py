"""External functions and objects: section 12.9 of the specification, as calls of routines."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal

from fmu_build import routines
from fmu_build.errors import ModelError
from fmu_build.external.running import ExternalError, run_now
from fmu_build.routines import Argument, External, Remembered
from fmu_build.translation import syntax
from fmu_build.translation.flattening import events
from fmu_build.translation.flattening.c_libraries import LAPACK_AT_RUN_TIME, library_of
from fmu_build.translation.flattening.call_nodes import invoke, placeholder
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.frames import Frame
from fmu_build.translation.flattening.signatures import leaves, mapped
from fmu_build.translation.flattening.values import (
    OBJECT,
    Kind,
    Record,
    Term,
    Text,
    Value,
    elements,
    from_number,
    is_array,
    kind_of,
    number_of,
    shape_of,
    sx_of,
)
from fmu_build.translation.messages import unsupported

_C_TYPES: dict[Kind, str] = {"Real": "double", "String": "const char *", OBJECT: "void *"}
_FORTRAN = "FORTRAN 77"
_IMPURE = ("__ModelicaAssociation_Impure", "__OpenModelica_Impure")

Assignments = list[tuple[syntax.Expression, Value]]


def external_results(context: Context, destructor: Frame | None = None) -> Assignments:
    """What the ``external`` clause of the context's function gives to its outputs."""
    call = _Call(context)
    if call.name == "ModelicaError":
        events.check(False, context.value(call.clause.arguments[0]), context)
        return []
    if call.name == "ModelicaInternal_fullPathName":
        # The Standard Library's own loadResource comes here, and leaves URIs to the tool.
        name = context.flat.parameters.known(
            context.value(call.clause.arguments[0]), "a file's name"
        )
        return call.assignments([os.path.abspath(_data_file(name, context) or name)])
    if destructor is None and call.runs_now():
        return call.assignments(call.results_now())
    routine: routines.Routine = call.routine(is_for_fmu=True)
    inputs = list(call.inputs)
    if destructor or call.has_side_effects:
        routine, inputs = _remembered(call, routine, destructor)
    return call.assignments(invoke(routine, inputs, call.output_kinds, context))


def _remembered(
    call: _Call, routine: routines.Routine, destructor: Frame | None
) -> tuple[routines.Routine, list[Value]]:
    context, flat = call.context, call.context.flat
    # Printing and the Standard Library's other streams leave nothing that a model reads back.
    only_reports = call.name.startswith(("ModelicaInternal_", "ModelicaStreams_"))
    if flat.calls.traced:
        if routine.output_count or not only_reports:
            raise unsupported(f"the impure {call.name} in a loop with no fixed number of passes")
        return routine, call.inputs
    inputs = [*call.inputs, *([flat.time.term] if context.in_when else [])]
    remembered = Remembered(
        name=routine.name,
        input_count=len(inputs),
        output_count=routine.output_count,
        routine=routine,
        keeps_state=destructor is None and not only_reports,
    )
    if destructor:
        scope = next((x for x in destructor.instance.scopes if x.definition.external), None)
        if scope is None or len(destructor.members) != 1:
            raise ModelError("a destructor must be an external function that takes the object.")
        given = dict.fromkeys(destructor.members, placeholder(OBJECT, context))
        inside = destructor.context(scope, scope.definition.place).with_locals(given)
        remembered.destructor = _Call(inside).routine(is_for_fmu=True)
        flat.calls.fixed_inputs += map(sx_of, inputs)
    return flat.calls.keep(remembered), inputs


class _Call:
    def __init__(self, context: Context) -> None:
        frame, definition = context.frame, context.scope.definition
        assert frame is not None
        assert definition.external is not None
        typed = {name: frame.typed(name, context.locals[name]) for name in frame.members}
        self.context, self.frame = context.with_locals(typed), frame
        self.clause = clause = definition.external
        self.is_fortran = clause.language == _FORTRAN
        if clause.language not in ("C", "C89", "C99", "C11", _FORTRAN):
            raise unsupported(f'external functions in "{clause.language}"')
        name = clause.name or definition.name
        self.name = f"{name.lower()}_" if self.is_fortran else name
        if not (self.name.isascii() and self.name.isidentifier()):
            raise ModelError(f"{self.name} is not a name that C allows.")
        self.result, self.expressions = (
            (clause.result, clause.arguments) if clause.name else self._default_call()
        )
        self.values = [self.context.value(expression) for expression in self.expressions]
        outputs = frame.having("output")
        pairs = zip(self.expressions, self.values, strict=True)
        self.targets = [(x, value) for x, value in pairs if _variable_of(x) in outputs]
        if self.result:
            self.targets.insert(0, (self.result, returned := self.context.value(self.result)))
            if is_array(returned) or isinstance(returned, Record):
                raise unsupported("an external function that returns an array or a record")
        self.output_kinds = [kind_of(x) for _, value in self.targets for x in leaves(value)]
        self.inputs: list[Value] = []

    def _default_call(self) -> tuple[syntax.Reference | None, tuple[syntax.Expression, ...]]:
        """One scalar output is returned. Each array is followed by its sizes."""
        inputs, outputs = self.frame.having("input"), self.frame.having("output")
        returns = len(outputs) == 1 and not is_array(self.context.locals[outputs[0]])
        arguments: list[syntax.Expression] = []
        for name in self.frame.members:
            if name in inputs or (name in outputs and not returns):
                arguments.append(variable := syntax.Reference((syntax.Part(name),)))
                axes = range(1, len(shape_of(self.context.locals[name])) + 1)
                size = syntax.reference_to("size")
                arguments += [syntax.Call(size, (variable, syntax.Literal(x))) for x in axes]
        return syntax.Reference((syntax.Part(outputs[0]),)) if returns else None, tuple(arguments)

    @property
    def _is_impure(self) -> bool:
        return self.frame.is_prefixed("impure") or any(map(self.frame.annotated, _IMPURE))

    @property
    def has_side_effects(self) -> bool:
        """A function that does not say is taken to have them where it may: in a ``when``."""
        is_pure = self.frame.is_prefixed("pure") or self.name.startswith("Modelica")
        may_have = self.context.in_when and not (is_pure or self.is_fortran)
        return self._is_impure or may_have or not self.targets

    @property
    def _is_lent(self) -> bool:
        return library_of(self.name, self.context).is_lapack and self.name not in LAPACK_AT_RUN_TIME

    def runs_now(self) -> bool:
        """Because it can, or because an FMU could not: it has no Strings that change."""
        given = leaves(dict(enumerate(self.values)))
        has_text = any(isinstance(leaf, str) for leaf in given)
        reads_file = self._is_impure and has_text and self.targets and not self.context.in_when
        if "String" in self.output_kinds or self._is_lent or reads_file:
            role = f"an argument of {self.name.rstrip('_')}"
            self.values = [
                mapped(x, lambda y: self.context.flat.parameters.known(y, role))
                for x in self.values
            ]
            return True
        return not (self.has_side_effects or any(isinstance(leaf, Term) for leaf in given))

    def results_now(self) -> list[Value]:
        routine = self.routine(is_for_fmu=False)
        try:
            found = run_now(routine, list(map(number_of, self.inputs)))
        except ExternalError as error:
            if self.context.guard is True:
                raise ModelError(f"{self.name} fails: {error}") from None
            events.check(False, str(error), self.context)
            return [leaf for _, value in self.targets for leaf in leaves(value)]
        pairs = zip(found, self.output_kinds, strict=True)
        return [x if isinstance(x, str) else from_number(x, kind) for x, kind in pairs]

    def assignments(self, results: list[Value]) -> Assignments:
        found = iter(results)
        return [
            (target, self._laid_out(mapped(self._laid_out(value), lambda leaf: next(found))))
            for target, value in self.targets
        ]

    def _laid_out(self, value: Value) -> Value:
        """Fortran stores a matrix by columns. Transposing twice gives it back."""
        return value.T if self.is_fortran and is_array(value) else value

    def routine(self, is_for_fmu: bool) -> External:
        pairs = zip(self.expressions, self.values, strict=True)
        arguments = tuple(self._argument(*pair, is_for_fmu) for pair in pairs)
        calls, key = self.context.flat.calls, (self.context.scope, arguments)
        if key not in calls.made:
            external = External(
                name=self.name,
                input_count=len(self.inputs),
                output_count=len(self.output_kinds),
                smooth=frozenset(i for i, x in enumerate(self.inputs) if kind_of(x) == "Real"),
                arguments=arguments,
                result=_c_type(self.output_kinds[0]) if self.result else None,
                library=library_of(self.name, self.context).for_call(arguments),
                is_lent=self._is_lent,
            )
            calls.made[key] = calls.keep(external)
        return calls.made[key]

    def _argument(self, expression: syntax.Expression, value: Value, is_for_fmu: bool) -> Argument:
        variable = _variable_of(expression)
        is_written = variable in self.frame.members and variable not in self.frame.having("input")
        is_written &= not isinstance(value, str) or variable in self.frame.having("output")
        items = leaves(value) if isinstance(value, Record) else elements(self._laid_out(value))
        if isinstance(value, Record):
            if any(is_array(x) or isinstance(x, Record) for x in value.fields.values()):
                raise unsupported("a record with arrays or records as an argument of external C")
        elif any(isinstance(item, Record) for item in items):
            raise unsupported("an array of records as an argument of external C")
        kinds = [kind_of(item) for item in items] or [self._declared_kind(variable)]
        types = tuple(map(_c_type, kinds))
        form: Literal["value", "pointer", "struct"] = "value"
        if isinstance(value, Record):
            form = "struct"
        elif is_array(value) or is_written or (self.is_fortran and kinds != ["String"]):
            form, types = "pointer", ("double",) if "double" in types else types[:1]
        elif isinstance(expression, syntax.Call) and str(expression.function) == "size":
            types = ("size_t",)
        is_blank = is_written and all(x in (0, "") for x in items)
        sources = tuple(None if is_blank else self._source(item, is_for_fmu) for item in items)
        return Argument(form, types, sources, variable in self.frame.having("output"))

    def _declared_kind(self, variable: str | None) -> Kind:
        member = self.frame.members.get(variable or "")
        return (member and member.type.core.kind) or "Real"

    def _source(self, item: Value, is_for_fmu: bool) -> int | routines.Text:
        if isinstance(item, Text):
            return routines.Text(
                tuple(x if isinstance(x, str) else self._input(x) for x in item.pieces)
            )
        if not isinstance(item, str):
            return self._input(item)
        path = _data_file(item, self.context) if self.targets else None
        if path is None or not path.is_file():
            return routines.Text((str(path or item),))
        flat = self.context.flat
        content = flat.sources.read_bytes(path)
        if not is_for_fmu:
            return routines.Text((str(path),))
        name = flat.calls.made.setdefault(path, f"{len(flat.calls.resources) + 1}/{path.name}")
        flat.calls.resources[name] = content
        return routines.Text((name,), is_resource=True)

    def _input(self, value: Value) -> int:
        self.inputs.append(value)
        return len(self.inputs) - 1


def _variable_of(expression: syntax.Expression) -> str | None:
    return expression.parts[0].name if isinstance(expression, syntax.Reference) else None


def _c_type(kind: Kind) -> str:
    return _C_TYPES.get(kind, "int")


def _data_file(name: str, context: Context) -> Path | None:
    """The file that a URI names, or an existing one, whose path may start beside the model."""
    sources = context.flat.sources
    if name.lower().startswith(("modelica://", "file://")):
        return sources.resource(name)
    folder = sources.own_file.path.parent if sources.own_file else Path(os.sep)
    return folder / name if os.path.isfile(folder / name) else None
