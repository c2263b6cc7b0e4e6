"""Running statements on symbols.

Loops are unrolled while their course is known. Where a condition is not known, both ways are run
and their results joined. A path that leaves by ``break`` or ``return`` is set aside, and joined in
at the end of its loop or function. Along each path the loop counters stay known numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

from fmu_build.errors import ModelError
from fmu_build.translation import syntax
from fmu_build.translation.flattening import events, references
from fmu_build.translation.flattening.arithmetic import add, compare, either, opposite
from fmu_build.translation.flattening.classes import Instance
from fmu_build.translation.flattening.components import components_of, field_of
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.frames import conformed
from fmu_build.translation.flattening.operators import assigned_rates
from fmu_build.translation.flattening.run_time_loops import Pass, repeated
from fmu_build.translation.flattening.values import (
    Record,
    Term,
    Value,
    common_kind,
    each,
    elements,
    expect,
    is_array,
    select,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import Located, unsupported

_MOST_PASSES = 20_000
_MOST_OPEN_PASSES = 200
"""Of a while-loop whose condition is not known."""


def run(statements: syntax.Clauses, context: Context) -> dict[str | Scalar, Value]:
    """The variables' values after the statements."""
    runner = _Runner()
    context = replace(context, effects=[]) if context.effects is None else context
    last = runner.block(statements, context)
    end = _joined([*runner.returns, last], context)
    assert end is not None
    return end.locals


def _joined(paths: Sequence[Context | None], start: Context) -> Context | None:
    """One context for paths that exclude each other, with the variables that ``start`` has."""
    if not (open_paths := [path for path in paths if path]):
        return None
    *others, last = open_paths
    values, guard = {name: last.locals[name] for name in start.locals}, last.guard
    for path in reversed(others):
        values = {name: select(path.guard, path.locals[name], values[name]) for name in values}
        guard = either(path.guard, guard)
    return replace(start, locals=values, guard=guard)


class _Runner:
    def __init__(self) -> None:
        self.returns: list[Context] = []
        self.breaks: list[Context] = []

    def block(self, statements: syntax.Clauses, start: Context | None) -> Context | None:
        """The context after the statements, or None if no path gets there."""
        context = start
        for statement in statements:
            if context is None:
                break
            with Located(statement.place, context.component):
                context = self.statement(statement, replace(context, place=statement.place))
        return context

    def statement(self, statement: syntax.Clause, context: Context) -> Context | None:
        context.flat.count_step()
        match statement:
            case syntax.Equality(_, syntax.Outputs(targets), syntax.Call() as call):
                for target, value in paired_results(targets, call, context):
                    context = assign(target, value, context)
            case syntax.Equality(_, target, expression):
                context = assign(target, context.value(expression), context)
            case syntax.Invocation(_, call):
                context.results(call)
            case syntax.If():
                return self.conditional(statement, context)
            case syntax.For() | syntax.While():
                return self.loop(statement, context)
            case syntax.When():
                return self.when(statement, context)
            case syntax.Jump(_, keyword):
                (self.breaks if keyword == "break" else self.returns).append(context)
                return None
        return context

    def conditional(self, statement: syntax.If, context: Context) -> Context | None:
        condition = context.condition(statement.condition)
        returns, breaks = len(self.returns), len(self.breaks)

        def both() -> Context | None:
            then = self.block(statement.then, context.given(condition))
            otherwise = self.block(statement.otherwise, context.given(opposite(condition)))
            if not (then and otherwise):
                return then or otherwise
            values = {
                name: context.choose(condition, then.locals[name], otherwise.locals[name])
                for name in context.locals
            }
            none_left = (returns, breaks) == (len(self.returns), len(self.breaks))
            guard = context.guard if none_left else either(then.guard, otherwise.guard)
            return replace(context, locals=values, guard=guard)

        def one(holds: bool) -> Context | None:
            del self.returns[returns:], self.breaks[breaks:]
            return self.block(statement.then if holds else statement.otherwise, context)

        return context.branch(condition, both, one)

    def loop(self, statement: syntax.For | syntax.While, start: Context) -> Context | None:
        if isinstance(statement, syntax.While):
            start = _with_frozen_as_numbers(start)
        outer_breaks, self.breaks, returns = self.breaks, [], len(self.returns)
        try:
            if isinstance(statement, syntax.For):
                end = self.for_loop(statement, start)
            else:
                end = self.while_loop(statement, start)
            paths = [*self.breaks, end]
        finally:
            self.breaks = outer_breaks
        joined = _joined(paths, start)
        if joined and isinstance(statement, syntax.For):
            hidden = {
                name: start.locals[name] for name, _ in statement.iterators if name in start.locals
            }
            joined = joined.with_locals(hidden)
        return (
            replace(joined, guard=start.guard)
            if joined and len(self.returns) == returns
            else joined
        )

    def for_loop(self, statement: syntax.For, start: Context) -> Context | None:
        (name, values), *inner = statement.iterators
        body = (replace(statement, iterators=tuple(inner)),) if inner else statement.body
        context: Context | None = start
        if limits := _varying_limits(values, start):
            first, step, last = limits
            index = syntax.Reference((syntax.Part(name),))
            return self.repeat(
                body,
                start.with_locals({name: first}),
                lambda now: compare("<=" if step > 0 else ">=", now.value(index), last),
                lambda now: {name: add(now.locals[name], step)},
            )
        for value in start.loop_values(values):
            context = self.block(body, context and context.with_locals({name: value}))
        return context

    def repeat(
        self,
        body: syntax.Clauses,
        start: Context,
        condition: Callable[[Context], Value],
        advance: Callable[[Context], dict[str, Value]] = lambda now: {},
    ) -> Context:
        """The rest of a loop, as one that runs in the FMU."""

        def one_pass(before: Context) -> Pass:
            runner, holds = _Runner(), condition(before)
            end = runner.block(body, before.given(holds))
            end = end and end.with_locals(advance(end))
            left = [*runner.returns, *runner.breaks, before.given(opposite(holds))]
            after = _joined([*left, end], before)
            assert after is not None
            has_returned = reduce(either, (path.guard for path in runner.returns), False)
            return Pass(end.guard if end else False, has_returned, after.locals)

        names = {*advance(start), *_assigned_names(body)}
        changed = [key for key in start.locals if key in names or isinstance(key, Scalar)]
        after, has_returned = repeated(changed, one_pass, start)
        if has_returned is not False:
            self.returns.append(after.given(has_returned))
        return after.given(opposite(has_returned))

    def while_loop(self, statement: syntax.While, start: Context) -> Context | None:
        """A loop that cannot run in the FMU, as one that takes growing slices, is written out."""
        flat, returns, effects = start.flat, len(self.returns), start.flat.effects
        context: Context | None = start
        may_repeat = True
        for _ in range(_MOST_PASSES):
            if context is None:
                return None
            condition = replace(context, events="none").condition(statement.condition)
            if condition is False:
                return context
            if may_repeat and (condition is not True or context.guard is not start.guard):
                with suppress(ModelError):
                    return self.repeat(
                        statement.body, context, lambda now: now.condition(statement.condition)
                    )
                may_repeat = False
            if len(self.breaks) >= _MOST_OPEN_PASSES:
                exit_condition = self.breaks[-1].guard
                if (
                    not flat.parameters.can_know(exit_condition)
                    or flat.parameters.simplified(exit_condition) is not exit_condition
                ):
                    break
                # An iteration on parameters is run to its end now, at the price of freezing them.
                flat.parameters.known(exit_condition, "a loop")
                flat.is_stale |= flat.effects != effects
                del self.breaks[:], self.returns[returns:]
                return self.while_loop(statement, _with_frozen_as_numbers(start))
            if condition is not True:
                self.breaks.append(context.given(opposite(condition)))
            context = self.block(statement.body, context.given(condition))
        raise unsupported("a while-loop with no fixed limit on its passes", "Add a counter.")

    def when(self, statement: syntax.When, context: Context) -> Context:
        branches = [
            (fires, self.block(body, inside))
            for fires, body, inside in events.when_branches(statement, context)
        ]
        values = dict(context.locals)
        for fires, after in reversed(branches):
            if after is None:
                raise unsupported("break inside a when")
            for name, otherwise in values.items():
                if (
                    after.locals[name] is not context.locals[name]
                    or otherwise is not context.locals[name]
                ):
                    chosen = select(
                        fires, _sampled(after.locals[name], context.locals[name]), otherwise
                    )
                    values[name] = chosen
        return replace(context, locals=values)


def _varying_limits(values: syntax.Expression, context: Context) -> tuple[Value, int, Value] | None:
    """Of a range of Integers that only a run can tell. A function's trace cannot tell any."""
    if not isinstance(values, syntax.Range) or context.flat.calls.traced:
        return None
    first, last = context.value(values.start), context.value(values.stop)
    if all(context.flat.parameters.can_know(x) for x in (first, last) if isinstance(x, Term)):
        return None
    step = (
        context.flat.parameters.known(context.value(values.step), "the step of a range")
        if values.step
        else 1
    )
    return (first, step, last) if step and common_kind(first, step, last) == "Integer" else None


def _assigned_names(statements: syntax.Clauses) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, syntax.Equality):
            left = statement.left
            targets = left.targets if isinstance(left, syntax.Outputs) else (left,)
            yield from (x.parts[0].name for x in targets if isinstance(x, syntax.Reference))
        for body in syntax.bodies(statement):
            yield from _assigned_names(body)


def _sampled(value: Value, before: Value) -> Value:
    """A value that is taken at an event changes only at events."""
    return value if value is before else events.at_events(value)


def _with_frozen_as_numbers(context: Context) -> Context:
    simplified = context.flat.parameters.simplified
    return context.with_locals({name: each(simplified, x) for name, x in context.locals.items()})


def paired_results(
    targets: Sequence[syntax.Expression | None], call: syntax.Call, context: Context
) -> list[tuple[syntax.Expression, Value]]:
    results = context.results(call)
    if len(targets) > len(results):
        raise ModelError(f"{call.function} has {len(results)} outputs, not {len(targets)}.")
    return [(target, value) for target, value in zip(targets, results, strict=False) if target]


def assign(target: syntax.Expression, value: Value, context: Context) -> Context:
    if not isinstance(target, syntax.Reference):
        pairs = variables_and_values(assigned_rates(target, context), value, context)
        return context.with_locals({rate: expect(x, "Real") for rate, x in pairs})
    name, frame = target.parts[0].name, context.frame
    if frame is None:
        last = target.parts[-1]
        whole = replace(target, parts=(*target.parts[:-1], syntax.Part(last.name)))
        if last.subscripts and _is_picked_in_the_run(whole, last, context):
            target, value = whole, _updated(context.value(whole), (last,), value, context)
        pairs = variables_and_values(references.resolve(target, context), value, context)
        return context.with_locals({scalar: expect(x, scalar.term.kind) for scalar, x in pairs})
    if name not in frame.members:
        raise ModelError(f'"{name}" is not a variable of this function.')
    member = frame.members[name]
    is_flexible = any(isinstance(size, syntax.Colon) for size, _ in member.dimensions)
    if len(target.parts) == 1:
        value = conformed(value, member)
    if not (is_flexible and target.parts == (syntax.Part(name),)):
        value = _updated(context.locals[name], target.parts, value, context)
    return context.with_locals({name: value})


def _is_picked_in_the_run(array: syntax.Reference, part: syntax.Part, context: Context) -> bool:
    shape = shape_of(references.resolve(array, context))
    positions = (
        x for index in references.indices(shape, part.subscripts, context) for x in elements(index)
    )
    return any(isinstance(x, Term) and not context.flat.parameters.can_know(x) for x in positions)


def variables_and_values(
    thing: Value, value: Value, context: Context
) -> list[tuple[Scalar, Value]]:
    _require_shape(thing, value)
    if is_array(thing):
        pairs = zip(thing.flat, value.flat, strict=True)
        return [pair for a, b in pairs for pair in variables_and_values(a, b, context)]
    if isinstance(thing, Scalar):
        return [(thing, value)]
    if not (isinstance(thing, Instance) and isinstance(value, Record)):
        raise unsupported("an assignment to an element that is known only during the run")
    fields = components_of(thing, context).items()
    return [
        pair
        for name, field in fields
        for pair in variables_and_values(field, field_of(value, name), context)
    ]


def _require_shape(old: Value, new: Value) -> None:
    if shape_of(old) != shape_of(new):
        raise ModelError(f"cannot assign {size_text(shape_of(new))} to {size_text(shape_of(old))}.")


def _updated(old: Value, parts: Sequence[syntax.Part], new: Value, context: Context) -> Value:
    """A copy of a function's variable, with the part that ``parts`` lead to replaced."""

    def inside(element: Value, value: Value) -> Value:
        if len(parts) == 1:
            _require_shape(element, value)
            return value
        if is_array(element):
            raise unsupported("an assignment to one field of several records")
        field = field_of(element, parts[1].name)
        if len(parts) == 2 and not parts[1].subscripts and shape_of(field)[:1] == (0,):
            field = value  # A field declared with a colon takes the size of its first value.
        fields = element.fields | {parts[1].name: _updated(field, parts[1:], value, context)}
        return Record(fields, element.operators)

    def along(array: Value, indices: list[Value], value: Value) -> Value:
        if not indices:
            return inside(array, value)
        index, result = indices[0], array.copy()
        if is_array(index) and shape_of(value)[:1] != index.shape:
            raise ModelError(
                f"cannot assign {size_text(shape_of(value))} to {len(index)} elements."
            )
        for position, part in zip(
            elements(index), value if is_array(index) else [value], strict=True
        ):
            if isinstance(position, Term):
                references.check_subscript(position, len(array), context)
            for i in range(len(array)) if isinstance(position, Term) else [position - 1]:
                changed = along(result[i], indices[1:], part)
                result[i] = select(compare("==", position, i + 1), changed, result[i])
        return result

    return along(old, references.indices(shape_of(old), parts[0].subscripts, context), new)
