"""Calls: Modelica's built-in functions and operators here, and the user's in ``functions``."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import casadi

from fmu_build.errors import ModelError
from fmu_build.sorted_model import Enumeration, Reinit
from fmu_build.translation import syntax
from fmu_build.translation.flattening import (
    arithmetic,
    clocks,
    events,
    functions,
    operators,
    overloading,
    references,
    transports,
)
from fmu_build.translation.flattening.arithmetic import add, divide, multiply, negate, subtract
from fmu_build.translation.flattening.array_functions import ARRAY_FUNCTIONS, reduction, size
from fmu_build.translation.flattening.classes import Type
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.flat_model import Scalar
from fmu_build.translation.flattening.lookup import find_first, names_in_reach
from fmu_build.translation.flattening.signatures import Closure
from fmu_build.translation.flattening.values import (
    Choice,
    PartlyAssigned,
    Record,
    Term,
    Text,
    Value,
    each,
    elements,
    expect,
    is_array,
    kind_of,
    stacked,
    sx_of,
)
from fmu_build.translation.messages import nearest, no_such_class, unsupported

Expression = syntax.Expression

_REFUSED = {
    "print": "OpenModelica's own print. Write Modelica.Utilities.Streams.print",
    **{
        name: f"state machines ({name})"
        for name in ("transition", "initialState", "activeState", "ticksInState", "timeInState")
    },
}


def results(call: syntax.Call, context: Context) -> list[Value]:
    name = call.function.parts[0].name
    member = find_first(call.function, context.scope)
    is_variable = member and isinstance(member.declaration, syntax.Component)
    if context.frame and name in context.frame.members:
        if isinstance(closure := references.resolve(call.function, context), Closure):
            arguments, named = _arguments(call, context)
            return functions.call(closure.function, arguments, named, context, closure.bound)
    if name in ("Connections", "rooted") and not member:
        return context.connections.graph_operator(call, context)
    if len(call.function.parts) == 1 and (
        not member or is_variable or name in ("Integer", "String", "Clock")
    ):
        return _built_in(name, call, context)
    if not member:
        raise no_such_class(call.function, 0, names_in_reach(context.scope))
    callee = references.resolve(call.function, context)
    if not isinstance(callee, Type):
        raise ModelError(f'"{call.function}" is not a function.')
    arguments, named = _arguments(call, context)
    if callee.definition.restriction == "type" and isinstance(callee.core.kind, Enumeration):
        if len(arguments) != 1 or call.named:
            raise ModelError(f"{call.function} takes one argument, the number of a literal.")
        return [each(partial(_literal_number, callee.core.kind, context), *arguments)]
    if "record" in callee.core.words and callee.package.operator_record:
        if (made := overloading.construct(callee.package, arguments, named, context)) is not None:
            return [made]
    return functions.call(callee, arguments, named, context)


def _arguments(call: syntax.Call, context: Context) -> tuple[list[Value], dict[str, Value]]:
    """A function's variable that has no value yet may be passed on, so long as it is not used."""

    def value(argument: Expression) -> Value:
        local = isinstance(argument, syntax.Reference) and context.locals.get(str(argument), False)
        is_blank = local is None or isinstance(local, PartlyAssigned)
        return local if is_blank else context.value(argument)

    return list(map(value, call.arguments)), {name: value(x) for name, x in call.named}


def first_result(call: syntax.Call, context: Context) -> Value:
    if not (found := results(call, context)):
        raise ModelError(f"{call.function} gives no value.")
    return found[0]


@cache
def _signature(function: Callable[..., Value]) -> inspect.Signature:
    return inspect.signature(function)


def _checked(name: str, function: Callable[..., Value], *given: Value, **named: Value) -> Value:
    try:
        _signature(function).bind(*given, **named)
    except TypeError as error:
        raise ModelError(f"wrong arguments for {name}: {error}.") from None
    return function(*given, **named)


def _built_in(name: str, call: syntax.Call, context: Context) -> list[Value]:
    if name in _OPERATORS:
        result = _checked(name, _OPERATORS[name], context, *call.arguments, **dict(call.named))
        return [] if result is None else result if isinstance(result, list) else [result]
    if call.named:
        raise ModelError(f"{name} takes no named arguments.")
    if name in ("sum", "product", "min", "max") and len(call.arguments) == 1:
        return [_reduction(name, call.arguments[0], context)]
    if name == "size":
        return [_checked(name, _size, context, *call.arguments)]
    if name not in (*ARRAY_FUNCTIONS, *_SCALAR_FUNCTIONS, "array"):
        if name in _REFUSED:
            raise unsupported(_REFUSED[name])
        known = {*_OPERATORS, *ARRAY_FUNCTIONS, *_SCALAR_FUNCTIONS, *names_in_reach(context.scope)}
        raise ModelError(f'no function "{name}".{nearest(name, known)}')
    values = list(map(context.value, call.arguments))
    if name == "array":
        is_loop = call.arguments and isinstance(call.arguments[0], syntax.Comprehension)
        return [values[0] if is_loop else stacked(values)]
    if name in ARRAY_FUNCTIONS:
        function, sizes = ARRAY_FUNCTIONS[name]
        values[sizes] = [
            context.flat.parameters.known(expect(x, "Integer"), "a size") for x in values[sizes]
        ]
        return [_checked(name, function, *values)]
    result = each(partial(_checked, name, _SCALAR_FUNCTIONS[name], context), *values)
    return [context.defined(result, name, *values)]


def _size(context: Context, array: Expression, dimension: Expression | None = None) -> Value:
    """The elements are not read: they may be components, or have no values yet."""
    axis = None
    if dimension is not None:
        axis = context.flat.parameters.known(expect(context.value(dimension), "Integer"), "a size")
    if not isinstance(array, syntax.Reference):
        return size(context.value(array), axis)
    is_plain = array.parts == (syntax.Part(str(array)),) and str(array) not in context.locals
    member = find_first(array, context.scope) if is_plain and not context.frame else None
    if member and axis and axis - 1 in member.sizes:
        return member.sizes[axis - 1]
    return size(references.resolve(array, context), axis)


def _reduction(name: str, argument: Expression, context: Context) -> Value:
    if isinstance(argument, syntax.Comprehension):
        inner = context.iterations(argument.iterators[::-1])
        items = [each_context.value(argument.body) for each_context in inner]
    elif is_array(array := context.value(argument)):
        items = elements(array)
    else:
        raise ModelError(f"{name} of one argument needs an array.")
    if name == "sum" and overloading.owners(*items[:1]):
        return arithmetic.total(items, partial(overloading.operate, context))
    return reduction(name, items)


def _literal_number(kind: Enumeration, context: Context, number: Value) -> Value:
    above = arithmetic.compare(">=", expect(number, "Integer"), 1)
    inside = arithmetic.both(above, arithmetic.compare("<=", number, len(kind.literals)))
    events.check(inside, f"a number is outside the enumeration {kind.name}", context)
    return replace(number, kind=kind) if isinstance(number, Term) else Choice(kind, number)


def _ordinal(context: Context, choice: Value) -> Value:
    if not isinstance(kind_of(choice), Enumeration):
        raise ModelError("Integer takes an enumeration. To round a number down, write integer.")
    return replace(choice, kind="Integer") if isinstance(choice, Term) else choice.number


def _ceiling(context: Context, x: Value) -> Value:
    return negate(events.floor(negate(x), context))


def _quotient(context: Context, x: Value, y: Value) -> Value:
    """Rounded towards zero: of the two terms, one is always zero."""
    ratio = divide(x, y)
    down = arithmetic.extreme("max", events.floor(ratio, context), 0)
    up = arithmetic.extreme("min", _ceiling(context, ratio), 0)
    return _as_kind(add(down, up), ratio, arithmetic.numeric_kind(x, y))


def _as_kind(result: Value, ratio: Value, kind: Value) -> Value:
    return ratio if isinstance(ratio, float) and not math.isfinite(ratio) else expect(result, kind)


def _modulo(context: Context, x: Value, y: Value) -> Value:
    return subtract(x, multiply(events.floor(divide(x, y), context), y))


def _elementary(name: str) -> Callable[..., Value]:
    return lambda context, x: arithmetic.real_function(getattr(casadi, name), x)


_SCALAR_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _elementary(name) for name in arithmetic.ELEMENTARY},
    "atan2": lambda context, y, x: arithmetic.real_function(casadi.atan2, y, x),
    "abs": lambda context, x: arithmetic.apply(casadi.fabs, arithmetic.numeric_kind(x), x),
    "sign": lambda context, x: arithmetic.apply(casadi.sign, "Integer", expect(x, "Real")),
    "min": lambda context, x, y: arithmetic.extreme("min", x, y),
    "max": lambda context, x, y: arithmetic.extreme("max", x, y),
    "integer": lambda context, x: events.floor(x, context),
    # Reals by the specification, but models give them to Integers too.
    "floor": lambda context, x: events.floor(x, context),
    "ceil": _ceiling,
    "div": _quotient,
    "mod": _modulo,
    "rem": lambda context, x, y: subtract(x, multiply(_quotient(context, x, y), y)),
    "semiLinear": operators.semi_linear,
    "Integer": _ordinal,
}


def _variables(name: str, argument: Expression, context: Context) -> Value:
    found = (
        references.resolve(argument, context) if isinstance(argument, syntax.Reference) else None
    )
    if not all(isinstance(item, Scalar) for item in elements(found)):
        raise ModelError(f"{name} takes a variable.")
    return found


def _pre(context: Context, variable: Expression) -> Value:
    return each(partial(events.previous, context=context), _variables("pre", variable, context))


def _edge(context: Context, variable: Expression) -> Value:
    before = each(arithmetic.opposite, _pre(context, variable))
    return each(arithmetic.both, context.value(variable), before)


def _change(context: Context, variable: Expression) -> Value:
    return each(partial(arithmetic.compare, "<>"), context.value(variable), _pre(context, variable))


def _sample(context: Context, start: Expression, interval: Expression | None = None) -> Value:
    if interval is None or clocks.is_clock(interval, context):
        return clocks.sample(context, start, interval)
    return events.sample(context.value(start), context.value(interval), context)


def _smooth(context: Context, order: Expression, expression: Expression) -> Value:
    # A solver could step over a whole pulse, so relations on time keep their events.
    return replace(context, events="none" if context.events == "none" else "time").value(expression)


def _reinit(context: Context, state: Expression, value: Expression) -> None:
    def add_one(scalar: Scalar, new: Value) -> None:
        reinit = Reinit(sx_of(context.guard), scalar.variable, sx_of(expect(new, "Real")))
        context.flat.reinits.append((reinit, context.place))

    if not context.in_when:
        raise ModelError("reinit needs a when around it.")
    each(add_one, _variables("reinit", state, context), context.value(value))


def _assert(
    context: Context, condition: Expression, message: Expression, level: Expression | None = None
) -> None:
    context = replace(context, events="none")
    if (holds := expect(context.value(condition), "Boolean")) is not True:
        text = expect(context.given(arithmetic.opposite(holds)).value(message), "String")
        choice = (
            context.flat.parameters.known(context.value(level), "an assertion level")
            if level
            else None
        )
        is_warning = isinstance(choice, Choice) and choice.number == 1
        if context.component:
            text = add(f"{context.component}: ", text)
        events.check(holds, text, context, "warning" if is_warning else "error")


def _terminate(context: Context, message: Expression) -> None:
    events.check(False, expect(context.value(message), "String"), context, "terminate")


def _string(context: Context, argument: Expression, *rest: Expression, **options: Value) -> Value:
    value = context.value(argument)
    if isinstance(value, Record):
        named = {key: context.value(x) for key, x in options.items()}
        return overloading.as_string(value, list(map(context.value, rest)), named, context)
    if isinstance(value, Term):
        # A name that is made of a parameter must be exact. A message need not freeze it.
        if not (
            (rest or options) and context.guard is True and context.flat.parameters.can_know(value)
        ):
            return Text((value,))
        value = context.flat.parameters.known(value, "a name")
    names = ("significantDigits",) * isinstance(value, float) + ("minimumLength", "leftJustified")
    given = dict(zip(names, rest, strict=False)) | options
    known = {
        key: context.flat.parameters.known(context.value(x), "a format") for key, x in given.items()
    }
    if "format" in known:
        try:
            return f"%{known['format']}" % value
        except (TypeError, ValueError):
            raise ModelError(f'"{known["format"]}" is not a format for this value.') from None
    if isinstance(value, Choice):
        text = value.kind.literals[value.number - 1]
    elif isinstance(value, float):
        text = f"{value:.{max(known.get('significantDigits', 6), 1)}g}"
    elif isinstance(value, int):
        text = str(value).lower()
    else:
        raise ModelError("String takes a number, a Boolean or an enumeration.")
    pad = text.ljust if known.get("leftJustified", True) else text.rjust
    return pad(known.get("minimumLength", 0))


def _instance_name(context: Context) -> str:
    """The model's name without its packages, as the specification says. Noise is seeded by it."""
    return f"{context.flat.sources.model[-1]}.{context.component}".rstrip(".")


def _stream(name: str) -> Callable[..., Value]:
    def operator(context: Context, variable: Expression) -> Value:
        mix = context.connections.in_stream if name == "inStream" else context.connections.actual
        return each(partial(mix, context=context), _variables(name, variable, context))

    return operator


# These get their arguments unevaluated.
_OPERATORS: dict[str, Callable[..., Value]] = {
    "der": operators.der,
    **clocks.OPERATORS,
    "pre": _pre,
    "edge": _edge,
    "change": _change,
    "initial": lambda context: context.flat.initial.term,
    "terminal": lambda context: context.flat.terminal(),
    "sample": _sample,
    "noEvent": lambda context, expression: replace(context, events="none").value(expression),
    "smooth": _smooth,
    "homotopy": operators.homotopy,
    "delay": transports.delay,
    "spatialDistribution": transports.spatial_distribution,
    "pure": lambda context, expression: context.value(expression),
    "reinit": _reinit,
    "assert": _assert,
    "terminate": _terminate,
    "String": _string,
    "getInstanceName": _instance_name,
    "cardinality": lambda context, connector: context.connections.cardinality(connector, context),
    "inStream": _stream("inStream"),
    "actualStream": _stream("actualStream"),
}
