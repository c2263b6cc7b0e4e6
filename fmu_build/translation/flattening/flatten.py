"""A model's whole tree of components, as one flat model."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Experiment
from fmu_build.translation.flattening import equations, events
from fmu_build.translation.flattening.buses import is_bus
from fmu_build.translation.flattening.classes import Instance, Scope, Type, top_scope
from fmu_build.translation.flattening.components import walk_model
from fmu_build.translation.flattening.connections import Connections
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.evaluation import Evaluation
from fmu_build.translation.flattening.flat_model import Equation, FlatModel, Scalar
from fmu_build.translation.flattening.lookup import find_type
from fmu_build.translation.flattening.steps import check_steps
from fmu_build.translation.flattening.values import Variability, changes_of, expect
from fmu_build.translation.messages import Located, listing, nearest, unsupported
from fmu_build.translation.parsing.sources import Sources
from fmu_build.translation.syntax import Class, Part, Reference, loaded

_EXPERIMENT_SETTINGS = ("StartTime", "StopTime", "Tolerance", "Interval")


def flatten(sources: Sources, frozen: set[str], takes_given_rates: bool = True) -> FlatModel:
    """``frozen`` names the parameters that may not be set, and gains those that are found so."""
    top = top_scope(sources.top_level())
    model = _find_model(sources, top)
    definition = model.definition
    flat, connections = FlatModel(".".join(sources.model), frozen, sources), Connections()
    flat.takes_given_rates = takes_given_rates
    origin = Evaluation(flat, connections, top, definition.place)
    with Located(definition.place):
        if definition.restriction not in ("model", "block", "class") or model.core.kind:
            raise ModelError(
                f"{flat.name} is a {definition.restriction}, not a model.{_offer(model)}"
            )
        root = Instance("", None, frozenset({"interface"}))
        root.inherit(model, [])
    try:
        _fill(root, origin, connections)
    except ModelError as error:
        error.args = (f"{error}{_way_back(error, root)}",)
        flat.close()
        raise
    flat.description = definition.description or model.core.type.definition.description
    flat.experiment = _experiment(root.scopes, origin)
    return flat


def _way_back(error: ModelError, root: Instance) -> str:
    """From an error within a library to the line of the user's model that leads there."""
    name = re.split(r"[.\[]", getattr(error, "component", ""))[0]
    if name not in root.members:
        return ""
    place = root.members[name].declaration.place
    if place.file == vars(error)["place"].file:
        return ""
    hint = ' Does it need a redeclaration, such as "redeclare package Medium = ..."?'
    return f'\n"{name}" is declared at {place}.{hint * (" is partial" in str(error))}'


def _fill(root: Instance, origin: Context, connections: Connections) -> None:
    flat = origin.flat
    with Located(origin.place):
        everything = walk_model(root, origin)
    contexts = [
        origin.at(scope, scope.definition.place)
        for instance in everything
        if isinstance(instance, Instance)
        for scope in instance.scopes
    ]
    connections.has_buses = any(map(is_bus, everything))
    for context in contexts:
        connections.graph.survey(context.scope.definition.equations, context)
    for context in contexts:
        equations.survey(context.scope.definition.equations, context)
        for algorithm in context.scope.definition.algorithms:
            equations.survey_algorithm(algorithm, context)
    if connections.complete():
        everything = walk_model(root, origin)
    flat.declared = [item for item in dict.fromkeys(everything) if isinstance(item, Scalar)]
    for scalar in flat.declared:
        _add_binding(scalar, flat)
    for context in contexts:
        _add_sections(context)
    flat.declared = connections.settle_buses(flat.declared)
    flat.equations.extend(connections.equations(flat.declared))
    _hand_down_inputs(flat)
    events.make_recalled_discrete(flat)
    for equation in list(flat.equations):
        events.make_jumps_events(equation, origin)
    check_steps(flat)


def _find_model(sources: Sources, top: Scope) -> Type:
    reference, file = Reference(tuple(map(Part, sources.model))), sources.own_file
    if file and sources.model[0] not in top.names:
        defined = [".".join([*file.within_parts, name]) for name in file.class_names]
        hint = nearest(str(reference), defined) or (
            f" {file.path} defines " + listing(f'"{name}"' for name in defined) + "."
        )
        if sources.model[0] != "Modelica":
            raise ModelError(f'no class "{reference}".{hint}')
    return find_type(reference, top)


def _offer(package: Type) -> str:
    for element in map(loaded, package.definition.elements):
        if isinstance(element, Class) and element.restriction == "model":
            return f' Did you mean "{element.full_name}"?'
    return ""


def is_input(scalar: Scalar) -> bool:
    """An input of the model itself. A value that never changes is only its default."""
    words = scalar.words
    if not {"input", "interface"} <= words or "protected" in words or scalar.is_parameter:
        return False
    return changes_of(scalar.given()) <= Variability.WITH_PARAMETERS


def _add_binding(scalar: Scalar, flat: FlatModel) -> None:
    assert scalar.declared is not None
    with Located(scalar.declared.place):
        if scalar.term.kind == "String" and not scalar.is_parameter:
            raise unsupported(f'a String that changes during the run ("{scalar.name}")')
        binding = scalar.given()
        if scalar.is_parameter and changes_of(binding) > Variability.WITH_PARAMETERS:
            raise ModelError(f'"{scalar.name}" is a parameter, so it cannot depend on a variable.')
        if is_input(scalar):
            # An FMU declares an input's default as a number, which could not follow a parameter.
            flat.parameters.known(
                scalar.start if binding is None else binding, "the default of an input"
            )
        elif binding is not None and not scalar.is_parameter:
            component = scalar.name.rpartition(".")[0]
            equation = Equation(scalar.term, binding, scalar.declared.place, component)
            equation.switches = tuple(flat.switches)
            flat.equations.append(equation)
    flat.switches.clear()


def _hand_down_inputs(flat: FlatModel) -> None:
    """In ``input Real u = tank.u``, where nothing else gives ``tank.u`` a value, ``u`` gives it."""
    for scalar in flat.declared:
        if not {"input", "interface"} <= scalar.words or scalar.is_parameter:
            continue
        inner, declared = flat.scalar_of(scalar.given()), scalar.declared
        if not (declared and inner and "input" in inner.words and inner.given() is None):
            continue
        if inner.is_parameter or "interface" in inner.words:
            continue
        owner = f"{inner.name.rpartition('.')[0]}."
        outside = (x for x in flat.equations if not f"{x.component}.".startswith(owner))
        if sum(inner in flat.used_by(x.left, x.right) for x in outside) == 1:
            declared.forget_binding()
            flat.parameters.known(scalar.start, "the default of an input")


def _add_sections(context: Context) -> None:
    flat, definition = context.flat, context.scope.definition
    at_start = replace(context, events="none", is_initial=True)
    flat.equations.extend(equations.equations_of(definition.equations, context))
    flat.initial_equations.extend(equations.equations_of(definition.initial_equations, at_start))
    for algorithm in definition.algorithms:
        flat.equations.extend(equations.algorithm_equations(algorithm, context))
    for algorithm in definition.initial_algorithms:
        flat.initial_equations.extend(equations.algorithm_equations(algorithm, at_start))


def _experiment(scopes: Sequence[Scope], origin: Context) -> Experiment:
    settings = {}
    for scope in scopes:
        annotation = scope.definition.annotation.get("experiment")
        for name, setting in annotation.children if annotation else ():
            if name in _EXPERIMENT_SETTINGS and setting.value:
                with Located(setting.place):
                    value = expect(origin.at(scope, setting.place).value(setting.value), "Real")
                settings[name] = origin.flat.parameters.default(value)
    return Experiment(*map(settings.get, _EXPERIMENT_SETTINGS))
