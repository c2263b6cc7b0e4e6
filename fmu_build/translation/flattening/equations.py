"""Equation and algorithm sections, as scalar equations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import algorithms, calls, clocks, events, references
from fmu_build.translation.flattening.arithmetic import opposite, subtract
from fmu_build.translation.flattening.classes import Instance
from fmu_build.translation.flattening.components import walk
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Equation, Scalar
from fmu_build.translation.flattening.operators import assigned_rates
from fmu_build.translation.flattening.values import (
    Record,
    Term,
    Value,
    Variability,
    common_kind,
    elements,
    expect,
    is_array,
    select,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import Located, counted, listing, unsupported


def survey(clauses: syntax.Clauses, context: Context) -> None:
    """What must be known before any equation: the connections, and which Reals are discrete."""
    for clause in clauses:
        if not syntax.contains(clause, (syntax.Connect, syntax.When)):
            continue
        with Located(clause.place, context.component):
            match clause:
                case syntax.Connect():
                    context.connections.connect(clause, replace(context, place=clause.place))
                case syntax.For(_, iterators, body):
                    for inner in context.iterations(iterators):
                        survey(body, inner)
                case syntax.If():
                    survey(_structural_branch(clause, context), context)
                case syntax.When(_, branches) if not clocks.is_clock(branches[0][0], context):
                    for scalar in _left_sides(branches[0][1], context):
                        _make_discrete(scalar)


def survey_algorithm(statements: syntax.Clauses, context: Context) -> None:
    for statement in statements:
        if isinstance(statement, syntax.When):
            for scalar in _assigned((statement,), context):
                _make_discrete(scalar)


def _make_discrete(scalar: Scalar) -> None:
    if scalar.is_parameter or not scalar.declared:
        what = "parameter" if scalar.declared else "derivative"
        raise ModelError(f'"{scalar.name}" is a {what}, so a when cannot change it.')
    scalar.term.changes = Variability.AT_EVENTS


def _structural_branch(clause: syntax.If, context: Context) -> syntax.Clauses:
    condition = replace(context, events="none").condition(clause.condition)
    holds = context.flat.parameters.known(
        condition, "an if around connect or when, with a condition"
    )
    return clause.then if holds else clause.otherwise


def _targets(left: syntax.Expression) -> list[syntax.Reference]:
    found = [x for x in left.targets if x] if isinstance(left, syntax.Outputs) else [left]
    names = [target for target in found if isinstance(target, syntax.Reference)]
    if len(names) < len(found):
        raise ModelError("in a when or an algorithm, the left side must be a variable.")
    return names


def _scalars(target: syntax.Reference, context: Context) -> list[Scalar]:
    thing = references.resolve(target, context)
    if isinstance(thing, Term):
        raise unsupported("an assignment to an element that is known only during the run")
    if not all(isinstance(x, Scalar | Instance) for x in elements(thing)):
        raise ModelError(f'"{target}" is not a variable.')
    return [item for item in walk(thing, context) if isinstance(item, Scalar)]


def _left_sides(clauses: syntax.Clauses, context: Context) -> Iterator[Scalar]:
    for clause in clauses:
        with Located(clause.place, context.component):
            match clause:
                case syntax.Equality(_, left):
                    for target in _targets(left):
                        yield from _scalars(target, context)
                case syntax.For(_, iterators, body):
                    for inner in context.iterations(iterators):
                        yield from _left_sides(body, inner)
                case syntax.If(_, condition, then, otherwise):
                    holds = replace(context, events="none", in_when=True).condition(condition)
                    yield from _left_sides(otherwise if holds is False else then, context)


def _assigned(statements: syntax.Clauses, context: Context) -> list[Scalar]:
    """An algorithm that assigns one element of an array has the whole array as its output."""
    found: list[Scalar] = []
    for statement in statements:
        with Located(statement.place, context.component):
            match statement:
                case syntax.Equality(_, syntax.Call(function, (syntax.Reference() as state,))):
                    whole = syntax.Call(function, (_whole(state),))
                    found += elements(assigned_rates(whole, context))
                case syntax.Equality(_, left):
                    found += (x for y in _targets(left) for x in _scalars(_whole(y), context))
        for body in syntax.bodies(statement):
            found += _assigned(body, context)
    return list(dict.fromkeys(found))


def _whole(target: syntax.Reference) -> syntax.Reference:
    return replace(target, parts=tuple(syntax.Part(part.name) for part in target.parts))


def algorithm_equations(statements: syntax.Clauses, context: Context) -> list[Equation]:
    flat, first = context.flat, dict[str | Scalar, Value]()
    outputs = _assigned(statements, context)
    for scalar in outputs:
        remembers = scalar.term.changes == Variability.AT_EVENTS and not context.is_initial
        first[scalar] = flat.previous_of(scalar).term if remembers else scalar.start
    last = algorithms.run(statements, context.with_locals(first))
    context = replace(context, place=statements[0].place) if statements else context
    found = [equation for x in outputs for equation in equate(x.term, last[x], context)]
    for scalar, equation in zip(outputs, found, strict=True):
        if scalar.term.changes == Variability.AT_EVENTS and not context.is_initial:
            equation.target = scalar
    return _with_switches(found, context)


def equations_of(clauses: syntax.Clauses, context: Context) -> list[Equation]:
    found = []
    for clause in clauses:
        with Located(clause.place, context.component):
            found += _clause_equations(clause, replace(context, place=clause.place))
    return found


def _with_switches(equations: list[Equation], context: Context) -> list[Equation]:
    for equation in equations:
        equation.switches += tuple(context.flat.switches)
    context.flat.switches.clear()
    return equations


def _clause_equations(clause: syntax.Clause, context: Context) -> list[Equation]:
    match clause:
        case syntax.Equality(_, syntax.Outputs(targets), syntax.Call() as call):
            pairs = algorithms.paired_results(targets, call, context)
            found = [
                e for left, right in pairs for e in equate(context.value(left), right, context)
            ]
            return _with_switches(found, context)
        case syntax.Equality(_, left, right):
            return _with_switches(
                equate(context.value(left), context.value(right), context), context
            )
        case syntax.For(_, iterators, body):
            return [e for inner in context.iterations(iterators) for e in equations_of(body, inner)]
        case syntax.If() if syntax.contains(clause, (syntax.Connect, syntax.When)):
            return equations_of(_structural_branch(clause, context), context)
        case syntax.If():
            return _if_equations(clause, context)
        case syntax.When(_, branches) if clocks.is_clock(branches[0][0], context):
            return _clocked_equations(clause, context)
        case syntax.When():
            return _when_equations(clause, context)
        case syntax.Invocation(_, call):
            calls.results(call, context)
        case syntax.Connect() if context.is_initial or context.in_when:
            raise ModelError("connect cannot stand in a when or an initial equation.")
    return []


def equate(left: Value, right: Value, context: Context) -> list[Equation]:
    # With no ports, the size of ports.Xi shows nothing of that of Xi.
    if shape_of(left)[:1] == shape_of(right)[:1] == (0,):
        return []
    if shape_of(left) != shape_of(right):
        sizes = f"{size_text(shape_of(left))}, but the right side is {size_text(shape_of(right))}"
        raise ModelError(f"the left side is {sizes}.")
    if is_array(left):
        pairs = zip(left.flat, right.flat, strict=True)
        return [equation for a, b in pairs for equation in equate(a, b, context)]
    kind = common_kind(left, right)
    if isinstance(left, Record):
        if left.fields.keys() != right.fields.keys():
            raise ModelError("the two sides are different kinds of record.")
        fields = left.fields.items()
        return [e for name, field in fields for e in equate(field, right.fields[name], context)]
    if kind == "String":
        raise unsupported("equations between Strings")
    return [Equation(left, right, context.place, context.component)]


def _if_equations(clause: syntax.If, context: Context) -> list[Equation]:
    flat, condition = context.flat, context.condition(clause.condition)

    def both() -> list[Equation]:
        then = equations_of(clause.then, context.given(condition))
        otherwise = equations_of(clause.otherwise, context.given(opposite(condition)))
        if len(then) != len(otherwise):
            raise ModelError(
                f"one branch of the if has {counted(len(then), 'equation')} and the other "
                f"{len(otherwise)}. They must have the same number."
            )
        by_left = {flat.scalar_of(equation.left): equation for equation in otherwise}
        by_left.pop(None, None)
        pairs = [(equation, by_left.pop(flat.scalar_of(equation.left), None)) for equation in then]
        taken = {id(partner) for _, partner in pairs}
        spare = (equation for equation in otherwise if id(equation) not in taken)
        return [merged(a, b or next(spare), same_left=b is not None) for a, b in pairs]

    def merged(a: Equation, b: Equation, same_left: bool) -> Equation:
        if same_left:
            left, right = a.left, context.choose(condition, a.right, b.right)
        elif flat.parameters.can_know(condition) or context.in_when:
            raise ModelError("the branches of the if must give values to the same variables.")
        elif {common_kind(e.left, e.right) for e in (a, b)} != {"Real"}:
            raise ModelError(
                "each branch of the if must have the same discrete variables on the left."
            )
        else:
            left, right = (
                select(condition, subtract(a.left, a.right), subtract(b.left, b.right)),
                0.0,
            )
        equation = Equation(left, right, a.place, a.component, switches=a.switches + b.switches)
        return _with_switches([equation], context)[0]

    def one(holds: bool) -> list[Equation]:
        return equations_of(clause.then if holds else clause.otherwise, context)

    return context.branch(condition, both, one)


def _clocked_equations(clause: syntax.When, context: Context) -> list[Equation]:
    (condition, body), *others = clause.branches
    if others or context.in_when:
        raise ModelError("a when on a clock can have no elsewhen, and stand in no other when.")
    clock = clocks.clock_of(condition, context)
    return [replace(e, clock=clock) for e in equations_of(body, replace(context, events="none"))]


def _when_equations(clause: syntax.When, context: Context) -> list[Equation]:
    flat, branches = context.flat, []
    for fires, body, inside in events.when_branches(clause, context):
        assigned: dict[Scalar, Equation] = {}
        for equation in equations_of(body, inside):
            scalar = flat.scalar_of(equation.left)
            if scalar is None or not scalar.declared or scalar in assigned:
                raise ModelError(
                    "each equation in a when must have a variable of its own on the left."
                )
            _make_discrete(scalar)
            assigned[scalar] = equation
        branches.append((fires, assigned))
    found = []
    for scalar, equation in branches[0][1].items():
        value = flat.previous_of(scalar).term
        for fires, assigned in reversed(branches):
            if assigned.keys() != branches[0][1].keys():
                odd = listing(sorted(x.name for x in assigned.keys() ^ branches[0][1].keys()))
                raise ModelError(f"every branch of a when must assign the same variables: {odd}.")
            value = select(fires, expect(assigned[scalar].right, scalar.term.kind), value)
        right = events.at_events(value)
        found.append(Equation(scalar.term, right, equation.place, equation.component, scalar))
    return found
