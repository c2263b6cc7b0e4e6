"""Which calls of Modelica functions stay calls, and the routines that they call.

A function is run once on symbols for each signature. It stays a function if it is large, loops or
calls itself, or has a ``derivative`` or ``inverse`` annotation. Any other is written out in place,
and so is one that needs to know its arguments, as for the size of an array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import casadi
from casadi import SX

from fmu_build import calculus
from fmu_build.errors import ModelError
from fmu_build.routines import Formula, Iteration
from fmu_build.translation import syntax
from fmu_build.translation.flattening.call_nodes import invoke, placeholder, smooth_inputs, tracing
from fmu_build.translation.flattening.classes import Scope
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.frames import Frame
from fmu_build.translation.flattening.signatures import leaves, mapped, signature
from fmu_build.translation.flattening.values import (
    Record,
    Term,
    Value,
    Variability,
    changes_of,
    expect,
    from_number,
    is_array,
    kind_of,
    sx_of,
)
from fmu_build.translation.messages import unsupported

_MOST_WRITTEN_OUT = 250
"""Operations. Below this a call saves little code, and hides what is linear from the tearing."""

Values = dict[str, Value]


@dataclass(eq=False)
class _Kept:
    given: Values
    """The arguments, with a symbol for each that is not built into the routine."""
    inputs: list[Term]
    routine: Formula | None = None
    found: Values = field(default_factory=dict)
    """The outputs, in which each term is one of ``inputs`` or of ``outputs``."""
    outputs: list[Term] = field(default_factory=list)
    others: list[Term] = field(default_factory=list)
    """Variables of the model that the function reaches, as through a default."""
    is_written_out: bool = False

    def make_routine(self, name: str) -> Formula:
        inputs = [*self.inputs, *self.others]
        self.routine = Formula(
            name=name,
            input_count=len(inputs),
            output_count=len(self.outputs),
            smooth=smooth_inputs(inputs),
            symbols=[term.sx for term in inputs],
        )
        return self.routine


def kept_call(frame: Frame, run: Callable[[Frame], Values]) -> Values | None:
    """The outputs of a call node, or None if the function is to be written out."""
    caller, calls = frame.caller, frame.caller.flat.calls
    is_small = frame.annotated("Inline") and not any(annotations_of(frame, "derivative"))
    if is_small or frame.annotated("GenerateEvents"):
        return None
    given = {name: frame.first_value(name) for name in frame.having("input")}
    if not any(isinstance(leaf, Term) for leaf in leaves(given)):
        return None
    # A counter that is known would make a new routine at each depth of an open recursion.
    is_open = caller.guard is not True and frame.is_recursive
    free = (float, int, bool) if is_open else (float,)
    given = {name: _as_term(x) if isinstance(x, free) else x for name, x in given.items()}
    key = frame.instance, signature(given)
    if key not in calls.made:
        earlier = len(calls.made)
        symbols = mapped(given, lambda x: placeholder(x.kind, caller) if isinstance(x, Term) else x)
        calls.made[key] = kept = _Kept(symbols, _terms(symbols))
        try:
            _trace(kept, frame, run)
        except ModelError:
            kept.is_written_out = True
            for unfinished in list(calls.made)[earlier + 1 :] if kept.routine else ():
                del calls.made[unfinished]
    kept = calls.made[key]
    if kept.is_written_out:
        return None
    if kept.routine is None:
        _declare_recursive(kept, frame)
    return _call(kept, _terms(given), caller)


def _as_term(number: float) -> Term:
    return Term(sx_of(number), kind_of(number), Variability.NEVER)


def _terms(value: Value) -> list[Term]:
    return [leaf for leaf in leaves(value) if isinstance(leaf, Term)]


def _call(kept: _Kept, operands: list[Term], caller: Context) -> Values:
    assert kept.routine is not None
    inputs, kinds = [*operands, *kept.others], [term.kind for term in kept.outputs]
    if caller.flat.calls.traced or changes_of(*inputs) > Variability.WITH_PARAMETERS:
        outputs = invoke(kept.routine, inputs, kinds, caller)
    else:
        # What follows from parameters must not come to depend on the guard.
        outputs = invoke(kept.routine, inputs, kinds, replace(caller, guard=True))
        for assertion in caller.flat.assertions[-1:] if kept.routine.can_fail else ():
            unreached = casadi.logic_not(sx_of(caller.guard))
            assertion.condition = casadi.logic_or(unreached, assertion.condition)
    pairs = zip([*kept.inputs, *kept.outputs], [*operands, *outputs], strict=True)
    actual = {term.sx.element_hash(): value for term, value in pairs}

    def filled(leaf: Value) -> Value:
        if not isinstance(leaf, Term):
            return leaf
        found = actual[leaf.sx.element_hash()]
        return (
            from_number(float(found.sx), leaf.kind)
            if found.sx.is_constant()
            else replace(found, kind=leaf.kind)
        )

    return mapped(kept.found, filled)


def _declare_recursive(kept: _Kept, frame: Frame) -> None:
    """The function has met itself, so its routine is needed before its results are known."""
    blank = {name: frame.typed(name, frame.first_value(name)) for name in frame.having("output")}
    if any(isinstance(leaf, str) for leaf in leaves(blank)):
        raise unsupported("a String that changes during the run")
    kept.found = mapped(blank, lambda leaf: placeholder(kind_of(leaf), frame.caller))
    kept.outputs = leaves(kept.found)
    frame.caller.flat.calls.keep(kept.make_routine(frame.instance.name))


def _trace(kept: _Kept, frame: Frame, run: Callable[[Frame], Values]) -> None:
    calls = frame.caller.flat.calls
    earlier = len(calls.routines)
    with tracing(frame.caller) as trace:
        inner = Frame(frame.instance, kept.given, trace.context)
        found, status = run(inner), trace.status()
    if kept.routine:
        results = leaves({name: inner.typed(name, value) for name, value in found.items()})
        kept.routine.results = [*map(sx_of, results), status]
        if len(results) != len(kept.outputs) or trace.others_in(kept.routine.results, kept.inputs):
            raise unsupported(f"the way in which {frame.instance.name} calls itself")
    else:
        # An input that is only passed on needs no call, unless it is to get another derivative.
        has_derivative = any(annotations_of(frame, "derivative"))
        passed_on = {term.sx.element_hash() for term in kept.inputs if not has_derivative}
        computed = {term.sx.element_hash(): term for term in _terms(found)}
        kept.found = found
        kept.outputs = [term for key, term in computed.items() if key not in passed_on]
        results = [*(term.sx for term in kept.outputs), status]
        kept.is_written_out = not (
            casadi.n_nodes(casadi.vcat(results)) > _MOST_WRITTEN_OUT
            or any(isinstance(routine, Iteration) for routine in calls.routines[earlier:])
            or has_derivative
            or any(annotations_of(frame, "inverse"))
        )
        if kept.is_written_out:
            return
        kept.others = trace.others_in(results, kept.inputs)
        routine = kept.make_routine(frame.instance.name)
        routine.results, routine.can_fail = results, not status.is_one()
        definitions = (id(scope.definition) for scope in frame.instance.scopes)
        kept.routine = calls.share(routine, *definitions, routine.smooth, routine.as_text())
        if kept.routine is not routine:
            return
    # Either annotation only offers a better way to what the function itself determines.
    was_optional, calls.is_optional = calls.is_optional, True
    for add, name in ((_add_derivative, "derivative"), (_add_inverses, "inverse")):
        for scope, annotation in annotations_of(frame, name):
            with suppress(ModelError):
                if add(kept, inner, scope, annotation):
                    break
    calls.is_optional = was_optional


def annotations_of(frame: Frame, name: str) -> Iterator[tuple[Scope, syntax.Modification]]:
    for scope in reversed(frame.instance.scopes):
        yield from ((scope, entry) for entry in scope.definition.annotation.all(name))


def _has_reals(value: Value) -> bool:
    return any(leaf is None or kind_of(leaf) == "Real" for leaf in leaves(value))


def names_under(annotation: syntax.Modification, word: str) -> set[str]:
    """In ``noDerivative = x`` and in ``noDerivative(x = g(y))``."""
    entries = [entry for name, entry in annotation.children if name == word]
    plain = {str(entry.value) for entry in entries if isinstance(entry.value, syntax.Reference)}
    return plain | {name for entry in entries for name, _ in entry.children}


def _add_derivative(
    kept: _Kept, frame: Frame, scope: Scope, annotation: syntax.Modification
) -> bool:
    """Section 12.7.1 of the specification. A partial derivative is the result for a rate of 1."""
    routine, order = kept.routine, annotation.child("order")
    assert routine is not None
    if not isinstance(annotation.value, syntax.Reference) or kept.others:
        return False
    if order and order.value != syntax.Literal(1):
        return False
    implied, constant = (names_under(annotation, x) for x in ("noDerivative", "zeroDerivative"))
    places = {term.sx.element_hash(): index for index, term in enumerate(kept.inputs)}
    seeds: dict[int, SX] = {}

    def rate(leaf: Value) -> Value:
        if not (isinstance(leaf, Term) and leaf.kind == "Real"):
            return 0.0 if isinstance(leaf, float) else leaf
        seed = placeholder("Real", frame.caller)
        seeds[places[leaf.sx.element_hash()]] = seed.sx
        return seed

    moving = [x for name, x in kept.given.items() if name not in implied | constant]
    arguments = [*kept.given.values(), *(mapped(x, rate) for x in moving if _has_reals(x))]
    with tracing(frame.caller) as trace:
        names = [f"argument {number}" for number in range(len(arguments))]
        call = syntax.Call(annotation.value, tuple(map(syntax.reference_to, names)))
        where = replace(trace.context, scope=scope, place=annotation.place, frame=None)
        results = replace(where, locals=dict(zip(names, arguments, strict=True))).results(call)
    rates: dict[int, Value] = {}
    for value, result in zip(filter(_has_reals, kept.found.values()), results, strict=False):
        _pair_rates(value, result, rates)
    slopes = casadi.vcat([sx_of(rates.get(x.sx.element_hash(), 0.0)) for x in kept.outputs])
    if implied and not calculus.vanish_with(slopes, casadi.vcat([SX(), *seeds.values()])):
        return False  # It reads a rate from an argument, so it has no partial derivatives to give.
    for index in seeds:
        unit = SX(casadi.DM([other == index for other in seeds]))
        partial = calculus.derivative_like(routine, str(annotation.value), routine.symbols)
        along = casadi.substitute(slopes, casadi.vcat(list(seeds.values())), unit)
        partial.results = [*along.elements(), SX(1)]
        routine.partials[index] = partial
    for term in _terms({name: kept.given[name] for name in implied & kept.given.keys()}):
        routine.partials[places[term.sx.element_hash()]] = None
    return True


def _pair_rates(value: Value, rate: Value, rates: dict[int, Value]) -> None:
    if is_array(value) and is_array(rate) and value.shape == rate.shape:
        for pair in zip(value.flat, rate.flat, strict=True):
            _pair_rates(*pair, rates)
    elif isinstance(value, Record) and isinstance(rate, Record):
        for name in filter(lambda name: _has_reals(value.fields[name]), value.fields):
            _pair_rates(value.fields[name], rate.fields.get(name), rates)
    elif isinstance(value, Term) and value.kind == "Real":
        rates[value.sx.element_hash()] = expect(rate, "Real")
    elif is_array(value) or isinstance(value, Record):
        raise ModelError("the derivative's outputs do not match the function's.")


def _add_inverses(kept: _Kept, frame: Frame, scope: Scope, annotation: syntax.Modification) -> bool:
    """``inverse(x = g(y))``, section 12.8 of the specification."""
    routine, (output, *more) = kept.routine, kept.found or [""]
    assert routine is not None
    if more or not isinstance(kept.found.get(output), Term) or len(kept.outputs) != 1:
        return False
    for name, formula in annotation.children:
        sought = kept.given.get(name)
        if not (isinstance(sought, Term) and sought.kind == "Real" and formula.value):
            continue
        known = {key: x for key, x in kept.given.items() if key != name} | {output: sought}
        with tracing(frame.caller) as trace:
            where = replace(trace.context, scope=scope, place=formula.place, frame=None, locals={})
            value = expect(where.with_locals(known).value(formula.value), "Real")
            results = [sx_of(value), trace.status()]
        if not trace.others_in(results, [*kept.inputs, *kept.others]):
            inverse = calculus.derivative_like(
                routine, f"{name} of {routine.name}", routine.symbols
            )
            inverse.results, inverse.is_derivative = results, False
            routine.inverses[kept.inputs.index(sought)] = inverse
    return False
