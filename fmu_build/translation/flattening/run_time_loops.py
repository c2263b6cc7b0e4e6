"""A loop whose number of passes only a run can tell, as a call of a routine."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from fmu_build.routines import Formula, Iteration
from fmu_build.translation.flattening.call_nodes import invoke, placeholder, smooth_inputs, tracing
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.signatures import leaves, mapped, signature
from fmu_build.translation.flattening.values import Term, Value, Variability, expect, kind_of, sx_of
from fmu_build.translation.messages import unsupported


class Pass(NamedTuple):
    goes_on: Value
    has_returned: Value
    values: dict[Any, Value]


def repeated(
    changed: Iterable[Any], one_pass: Callable[[Context], Pass], start: Context
) -> tuple[Context, Value]:
    """The context after the last pass, and whether that one has met a ``return``."""
    before = _typed({name: start.locals[name] for name in changed}, start)
    if any(kind_of(leaf) in ("String", "array") for leaf in leaves(before)):
        raise unsupported("a String that changes during the run")
    symbols = mapped(before, lambda leaf: placeholder(kind_of(leaf), start))
    carried = [placeholder("Boolean", start), placeholder("Boolean", start), *leaves(symbols)]
    invariants: dict[int, Term] = {}

    def from_outside(leaf: Value) -> Value:
        """As an input, or else each pass would work it out anew, with all the loops before it."""
        if not isinstance(leaf, Term) or leaf.sx.is_symbolic():
            return leaf
        if leaf.kind != "Real" and leaf.changes <= Variability.WITH_PARAMETERS:
            return leaf  # it may give a size
        symbol = placeholder(leaf.kind, start)
        invariants[symbol.sx.element_hash()] = leaf
        return symbol

    unchanged = {name: value for name, value in start.locals.items() if name not in before}
    visible = mapped(unchanged, from_outside) | symbols
    with tracing(start) as trace:
        done = one_pass(trace.context.with_locals(visible))
        status = trace.status()
    after = {name: done.values[name] for name in before}
    if signature(mapped(after, lambda leaf: None)) != signature(mapped(before, lambda leaf: None)):
        raise unsupported("an array that grows in a loop with no fixed number of passes")
    values = zip([done.goes_on, done.has_returned, *leaves(after)], carried, strict=True)
    results = [*(sx_of(expect(value, like.kind)) for value, like in values), status]
    inputs = [*carried, *trace.others_in(results, carried)]
    sizes: dict[str, Any] = {"input_count": len(inputs), "output_count": len(carried)}
    body = Formula(name="a pass", symbols=[x.sx for x in inputs], results=results, **sizes)
    loop = Iteration(name=start.place.brief, smooth=smooth_inputs(inputs), body=body, **sizes)
    loop = start.flat.calls.share(loop, loop.name, loop.smooth, body.as_text())
    others = (invariants.get(x.sx.element_hash(), x) for x in inputs[len(carried) :])
    operands = [True, False, *leaves(before), *others]
    kinds = [term.kind for term in carried]
    _, has_returned, *found = invoke(loop, operands, kinds, start)
    final = iter(found)
    return start.with_locals(mapped(before, lambda leaf: next(final))), (
        done.has_returned is not False and has_returned
    )


def _typed(values: dict[Any, Value], context: Context) -> dict[Any, Value]:
    frame = context.frame
    return {
        name: frame.typed(name, value) if frame and name in frame.members else value
        for name, value in values.items()
    }
