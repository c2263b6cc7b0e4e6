"""The sorted model: the blocks, and all that an FMU says about its variables."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi
from casadi import SX

from fmu_build.errors import ModelError
from fmu_build.sorted_model import AlgebraicLoop, Assignment, Block, Enumeration, SortedModel, State
from fmu_build.support.units import Difference
from fmu_build.translation.flattening.flat_model import FlatModel, Scalar
from fmu_build.translation.flattening.values import OBJECT, Term, Value, Variability, number_of
from fmu_build.translation.messages import placed
from fmu_build.translation.structural.clocks import lower_clocks
from fmu_build.translation.structural.initialisation import InitialSystem
from fmu_build.translation.structural.parameters import Parameters
from fmu_build.translation.structural.systems import RunningSystem
from fmu_build.translation.structural.variables import Variables

_NO_BOUND = 1e60
"""Libraries write "no bound" as a huge number."""


def assemble(flat: FlatModel) -> SortedModel:
    lower_clocks(flat)
    parameters = Parameters(flat)
    running = RunningSystem(flat)
    initial, variables = InitialSystem(running, parameters.late), running.variables
    declared = [x for x in flat.declared if x in parameters.values or not x.is_parameter]
    scalars = [*declared, *flat.derivatives.values(), *flat.hidden, *flat.previous.values()]
    for scalar in scalars:
        _describe(scalar, variables)
    states = set(running.states)
    for scalar, rate in flat.derivatives.items():
        is_shown = scalar in states or rate in states or scalar in variables.written_rates
        _describe_derivative(scalar, rate, is_shown)
    model = SortedModel(
        name=flat.name,
        time=flat.time.term.sx,
        variables=[scalar.variable for scalar in scalars],
        description=flat.description,
        initial_blocks=[Assignment(flat.initial.variable, SX(1)), *initial.blocks],
        blocks=[Assignment(flat.initial.variable, SX(0)), *running.blocks],
        blocks_hold_at_start=running.holds_at_start,
        states=[_state(state, variables) for state in running.states],
        relations=flat.relations,
        samples=flat.samples,
        memories=flat.memories,
        reinits=running.reinits(),
        assertions=[*flat.assertions, *parameters.bound_assertions()],
        terminal=flat.ended.variable if flat.ended else None,
        transports=flat.transports,
        routines=flat.calls.routines,
        resources=flat.calls.resources,
        experiment=flat.experiment,
    )
    moving = [x for x in declared if not x.is_parameter]
    _set_starts(model, variables, moving + parameters.late, initial.exact_starts)
    _set_parameters(model, flat, parameters)
    for scalar in declared:
        if (
            scalar.declared
            and scalar.term.kind == "Integer"
            and abs(scalar.variable.start) >= 2**31
        ):
            message = f"{scalar.name} is {scalar.variable.start:.0f}, too large for an Integer."
            raise placed(ModelError(message), scalar.declared.place)
    asserted = (x for a in flat.assertions for x in (a.condition, *a.message) if isinstance(x, SX))
    watched = flat.scalars_in(casadi.vcat([SX(), *_watched(model), *asserted]))
    solved = flat.scalars_in(casadi.vcat([SX(), *_expressions(model.initial_blocks)]))
    if flat.homotopy in watched + solved:
        model.homotopy = flat.homotopy.variable
        model.variables.append(model.homotopy)
    if flat.initial not in watched:
        model.variables.remove(flat.initial.variable)
        del model.initial_blocks[0], model.blocks[0]
    return model


def _number(value: Value, flat: FlatModel) -> float | None:
    default = None if value is None else flat.parameters.default(value)
    return None if default is None or not math.isfinite(number_of(default)) else number_of(default)


def _describe(scalar: Scalar, variables: Variables) -> None:
    flat, variable, kind = variables.flat, scalar.variable, scalar.term.kind
    if isinstance(kind, Enumeration):
        variable.type, variable.enumeration, variable.start = "Enumeration", kind, 1
    elif kind == OBJECT:
        variable.hidden = True
    elif kind != "Real":
        variable.type = "Integer" if kind == "Integer" else "Boolean"
    if scalar.term.changes == Variability.AT_EVENTS:
        variable.variability = "discrete"
    if scalar.declared is None:
        return
    variable.description = scalar.declared.declaration.description
    variable.unit, variable.display_unit, variable.quantity = (
        flat.parameters.known(scalar.given(name), "a unit") or None
        for name in ("unit", "displayUnit", "quantity")
    )
    if variable.unit and "difference" in scalar.words:
        variable.unit = Difference(variable.unit)
    # A bound that moves with a parameter would be out of date as soon as that was set.
    bounds = (flat.parameters.simplified(scalar.given(name)) for name in ("min", "max"))
    numbers = (None if isinstance(bound, Term) else _number(bound, flat) for bound in bounds)
    variable.minimum, variable.maximum = (
        None if number is None or abs(number) >= _NO_BOUND else number for number in numbers
    )
    variable.nominal = abs(_number(variables.nominal(scalar), flat) or 0) or None
    if {"output", "interface"} <= scalar.words and "protected" not in scalar.words:
        variable.causality = "output"


def _describe_derivative(state: Scalar, derivative: Scalar, is_shown: bool) -> None:
    derivative.variable.hidden = not is_shown
    unit = {"degC": "K", "degF": "degRk"}.get(state.variable.unit or "", state.variable.unit)
    if unit:
        derivative.variable.unit = f"({unit})/s" if "/" in unit else f"{unit}/s"


def _state(scalar: Scalar, variables: Variables) -> State:
    flat, nominal = variables.flat, variables.nominal(scalar)
    scale = nominal.sx if isinstance(nominal, Term) and flat.parameters.can_know(nominal) else None
    return State(scalar.variable, flat.derivative_of(scalar).variable, scale)


def _set_starts(
    model: SortedModel, variables: Variables, scalars: list[Scalar], exact: dict[Scalar, Value]
) -> None:
    flat = variables.flat
    iterated = {
        x
        for block in model.initial_blocks + model.blocks
        if isinstance(block, AlgebraicLoop)
        for x in block.unknowns
    }
    for scalar in scalars:
        variable, start = scalar.variable, exact.get(scalar, variables.start(scalar))
        if scalar in variables.inputs:
            variable.causality = "input"
            start = start if scalar.given() is None else scalar.given()
        variable.start = _number(start, flat) or variable.start
        variable.exact_start = scalar in exact
        if variable in iterated and isinstance(start, Term) and flat.parameters.can_know(start):
            model.guesses.append(Assignment(variable, start.sx))


def _expressions(blocks: list[Block]) -> Iterator[SX]:
    for block in blocks:
        if isinstance(block, Assignment):
            yield block.value
        elif isinstance(block, AlgebraicLoop):
            yield from block.residuals


def _watched(model: SortedModel) -> Iterator[SX]:
    yield from (relation.indicator for relation in model.relations)
    yield from (sx for reinit in model.reinits for sx in (reinit.condition, reinit.value))
    yield from (sx for x in model.transports for sx in (x.inflow, x.inlet, x.outlet, x.forward))


def _set_parameters(model: SortedModel, flat: FlatModel, parameters: Parameters) -> None:
    schedules = (sx for sample in model.samples for sx in (sample.start, sample.interval))
    in_use = flat.scalars_in(casadi.vcat([*_expressions(model.blocks), *_watched(model)]))
    tunable = parameters.tunable(in_use, flat.scalars_in(*schedules, *flat.calls.fixed_inputs))
    for scalar in parameters.values:
        variable = scalar.variable
        variable.causality = (
            "parameter" if parameters.is_settable(scalar) else "calculatedParameter"
        )
        variable.variability = "tunable" if scalar in tunable else "fixed"
        if parameters.is_frozen(scalar):
            variable.causality, variable.variability = "local", "constant"
        if (default := flat.parameters.default(scalar.term)) is not None:
            is_number = (
                math.isfinite(number_of(default)) or variable.causality != "calculatedParameter"
            )
            variable.start = number_of(default) if is_number else 0.0
    model.parameter_blocks = parameters.blocks()
