"""Derivatives and values of expressions that may hold calls.

CasADi differentiates up to a call, and leaves a call of its ``fwd1_`` function there. That is
replaced here by the chain rule on the routine's partial derivatives, which are routines too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

import casadi
from casadi import SX

from fmu_build.routines import (
    External,
    Formula,
    Iteration,
    Message,
    Remembered,
    Routine,
    any_routine_exists,
    routine_named,
)

ROOTS = (casadi.OP_SQRT, casadi.OP_POW, casadi.OP_CONSTPOW)
_FORWARD = "fwd1_"

# A central difference is best with a step near the cube root of the machine epsilon. The floor
# keeps a step at zero from vanishing.
_RELATIVE_STEP, _STEP_FLOOR = 6e-6, 1e-4
_JUMP = 100
"""How much the differences on two sides may differ, relative to the lesser."""
_FEW_INPUTS = 3
_MOST_PASSES = 100_000

_Replace = Callable[[SX, list[SX]], list[SX] | None]


def jtimes(expressions: SX, symbols: SX, seeds: SX, *, compact: bool = False) -> SX:
    """The change of each expression, for these changes of the symbols.

    ``compact`` takes all of a call's inputs in one pass. That is far less code than a routine for
    each, but shares no work between one set of seeds and the next.
    """
    changes = casadi.densify(casadi.jtimes(expressions, symbols, seeds))
    return _rewritten(changes, lambda function, operands: _chain_rule(function, operands, compact))


def jacobian(expressions: SX, symbols: SX) -> SX:
    if _with_calls(expressions) is None:
        return casadi.jacobian(expressions, symbols)
    matrix = casadi.jacobian(expressions, symbols, {"allow_reverse": False})
    return SX(matrix.sparsity(), _rewritten(casadi.vcat(matrix.nonzeros()), _chain_rule))


def substitute_chain(expressions: list[SX], symbols: list[SX], values: list[SX]) -> list[SX]:
    """Each value may use the symbols before its own."""
    if _with_calls(casadi.vcat([*expressions, *values])) is None:
        return casadi.substitute_inplace(symbols, values, expressions, False)[1]
    # That crashes on a call. Here each round doubles the length of the chains that are resolved.
    old, new = casadi.vcat(symbols), casadi.vcat(values)
    while casadi.depends_on(new, old):
        new = casadi.substitute(new, old, new)
    return casadi.substitute(casadi.vcat(expressions), old, new).elements()


def inverted(call: SX, value: SX, unknown: SX) -> SX | None:
    """The unknown in ``call = value``, if it is just an argument that has an inverse."""
    if not call.is_output() or call.which_output():
        return None
    node = call.dep(0)
    guard, *inputs = (node.dep(i) for i in range(node.n_dep()))
    for index, inverse in routine_named(node.which_function().name()).inverses.items():
        given = [value if i == index else x for i, x in enumerate(inputs)]
        is_alone = not casadi.depends_on(casadi.vcat(given), unknown)
        if guard.is_one() and casadi.is_equal(inputs[index], unknown) and is_alone:
            return inverse.call(guard, given)[0]
    return None


def vanish_with(expressions: SX, symbols: SX) -> bool:
    """Whether they are zero where the symbols are. A call is taken to vanish with its operands."""

    def stand_in(function: casadi.Function, operands: list[SX]) -> list[SX]:
        moved = [casadi.fabs(x) for x in operands if casadi.depends_on(x, symbols)]
        return [casadi.sum1(casadi.vcat(moved)) if moved else SX.sym("y")] * function.nnz_out()

    zeros = SX.zeros(symbols.shape)
    return casadi.substitute(_rewritten(expressions, stand_in), symbols, zeros).is_zero()


def evaluate(expressions: SX) -> list[float] | None:
    """The numbers that expressions with no symbols have, or None if only a run can tell."""
    found = _rewritten(expressions, _value_of_call)
    return [float(x) for x in found.elements()] if found.is_constant() else None


def _with_calls(expressions: SX) -> casadi.Function | None:
    if not any_routine_exists() or expressions.is_constant() or expressions.is_symbolic():
        return None
    function = _function_of(expressions)
    return function if function.find_functions(0) else None


def _function_of(expressions: SX) -> casadi.Function:
    return casadi.Function("f", [], [expressions], {"allow_free": True})


def _rewritten(expressions: SX, replace: Callable[[casadi.Function, list[SX]], list[SX]]) -> SX:
    """The expressions with each call replaced."""
    if (function := _with_calls(expressions)) is None:
        return expressions
    return _replaced(
        expressions, function, [casadi.OP_CALL], lambda x, given: replace(x.which_function(), given)
    )


def replace_operations(expressions: SX, operations: Collection[int], replace: _Replace) -> SX:
    """``replace`` takes each such node with its new operands, and may give None to keep it."""
    return _replaced(expressions, _function_of(expressions), operations, replace)


def _replaced(
    expressions: SX, function: casadi.Function, operations: Collection[int], replace: _Replace
) -> SX:
    nodes, results = function.instructions_sx(), expressions.elements()
    # A register holds the number of its instruction for as long as nothing in it has changed.
    registers: dict[int, SX | int] = {}

    def value(register: int) -> SX:
        held = registers[register]
        return nodes[held] if isinstance(held, int) else held

    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        inputs, outputs = function.instruction_input(step), function.instruction_output(step)
        if operation == casadi.OP_OUTPUT:
            if not isinstance(registers[inputs[0]], int):
                results[outputs[1]] = value(inputs[0])
        elif operation in operations and (found := replace(nodes[step], [*map(value, inputs)])):
            registers.update(zip(outputs, found, strict=True))
        elif operation == casadi.OP_CALL:
            found = nodes[step].which_function()(casadi.vcat([*map(value, inputs)])).elements()
            registers.update(zip(outputs, found, strict=True))
        elif operation == casadi.OP_PARAMETER or all(isinstance(registers[i], int) for i in inputs):
            registers[outputs[0]] = step
        else:
            operate = SX.binary if len(inputs) == 2 else SX.unary
            registers[outputs[0]] = operate(operation, *map(value, inputs))
    return casadi.vcat(results)


def _chain_rule(function: casadi.Function, operands: list[SX], compact: bool = False) -> list[SX]:
    name = function.name()
    routine = routine_named(name.removeprefix(_FORWARD))
    count = routine.input_count
    guard, inputs = operands[0], operands[1 : count + 1]
    if not name.startswith(_FORWARD):
        return routine.call(guard, inputs)
    changes = SX.zeros(routine.output_count + 1)
    given = operands[len(operands) - count :]
    seeds = {index: given[index] for index in sorted(routine.smooth) if not given[index].is_zero()}
    unmade = seeds.keys() - routine.partials.keys()
    if isinstance(routine, Formula) and (
        (compact and len(unmade) > 1)
        # With a routine for each input, the code would grow as a power of their number.
        or (unmade and routine.is_derivative and len(routine.smooth) > _FEW_INPUTS)
    ):
        together = [seeds.pop(index) if index in unmade else SX(0) for index in range(count)]
        changes += casadi.vertcat(*_tangent(routine).call(guard, [*inputs, *together])[:-1], 0)
    for index, seed in seeds.items():
        if slope := partial(routine, index):
            changes += casadi.vertcat(*slope.call(guard, inputs)[:-1], 0) * seed
    return changes.elements()


def _tangent(formula: Formula) -> Formula:
    if formula.tangent is None:
        seeds, count, smooth = _symbols(formula), formula.input_count, sorted(formula.smooth)
        made = derivative_like(formula, f"d_{formula.name}", [*formula.symbols, *seeds])
        made.input_count, made.smooth = 2 * count, formula.smooth | {count + i for i in smooth}
        formula.tangent = made
        moved, changes = (
            casadi.vcat([each[i] for i in smooth]) for each in (formula.symbols, seeds)
        )
        slopes = jtimes(casadi.vcat(formula.results[:-1]), moved, changes, compact=True)
        made.results = [*slopes.elements(), SX(1)]
    return formula.tangent


def partial(routine: Routine, index: int) -> Routine | None:
    """The derivatives by one input: as given, or else exact, or else by a difference."""
    if index not in routine.smooth:
        return None
    if index not in routine.partials:
        symbols = routine.symbols if isinstance(routine, Formula) else _symbols(routine)
        # It is known before its body is, since a recursive function's derivative calls itself.
        made = routine.partials[index] = derivative_like(
            routine, f"d{index}_{routine.name}", symbols
        )
        if isinstance(routine, Formula):
            slopes = jtimes(casadi.vcat(routine.results[:-1]), symbols[index], SX(1)).elements()
        else:
            slopes = _central_difference(routine, symbols, index)
        made.results = [*slopes, SX(1)]
    return routine.partials[index]


def derivative_like(routine: Routine, name: str, symbols: list[SX]) -> Formula:
    """One that takes and gives as many numbers, and has no results yet."""
    return Formula(
        name=name,
        input_count=routine.input_count,
        output_count=routine.output_count,
        smooth=routine.smooth,
        symbols=symbols,
        is_derivative=True,
    )


def _symbols(routine: Routine) -> list[SX]:
    return SX.sym("x", routine.input_count).elements()


def _central_difference(routine: Routine, symbols: list[SX], index: int) -> list[SX]:
    """One-sided at the edge of the routine's domain, and beside a jump in external code."""
    step = _RELATIVE_STEP * (casadi.fabs(symbols[index]) + _STEP_FLOOR)

    def at(shift: SX, guard: SX) -> tuple[SX, SX]:
        moved = [x + shift if i == index else x for i, x in enumerate(symbols)]
        values = casadi.vcat(routine.call(guard, moved)[:-1])
        return values, casadi.fabs(casadi.sum1(values)) < math.inf

    (above, has_above), (below, has_below) = at(step, SX(1)), at(-step, SX(1))
    may_jump, has_both = isinstance(routine, External), casadi.logic_and(has_above, has_below)
    middle, _ = at(SX(0), SX(1) if may_jump else casadi.logic_not(has_both))
    rise = casadi.if_else(has_above, above, middle) - casadi.if_else(has_below, below, middle)
    slopes = (rise / (step * (has_above + has_below))).elements()
    for output in range(len(slopes) if may_jump else 0):
        up, down = above[output] - middle[output], middle[output] - below[output]
        less = casadi.if_else(casadi.fabs(up) < casadi.fabs(down), up, down)
        jumps = casadi.logic_and(has_both, casadi.fabs(up - down) > _JUMP * casadi.fabs(less))
        slopes[output] = casadi.if_else(jumps, less / step, slopes[output])
    return slopes


def _value_of_call(function: casadi.Function, operands: list[SX]) -> list[SX]:
    routine = routine_named(function.name())
    if operands[0].is_zero():
        return [*[SX(0)] * routine.output_count, SX(1)]
    numbers = [float(x) for x in operands if x.is_constant()]
    found = _run(routine, numbers[1:]) if len(numbers) == len(operands) else None
    return routine.call(operands[0], operands[1:]) if found is None else list(map(SX, found))


def _run(routine: Routine, inputs: Sequence[float]) -> list[float] | None:
    """The outputs and the status. A failure is left for the run to report, with its message."""
    found: list[float] | None = None
    match routine:
        case Formula(symbols=symbols, results=results):
            given = SX(casadi.DM(list(inputs)))
            found = evaluate(casadi.substitute(casadi.vcat(results), casadi.vcat(symbols), given))
        case Iteration(body=body):
            found = [*inputs[: routine.output_count], 1.0]
            for _ in range(_MOST_PASSES):
                if found is None or not found[0]:
                    break
                found = _run(body, [*found[:-1], *inputs[routine.output_count :]])
            else:
                return None
        case Message(level=level):
            return [float(level != "error")]
        case External():
            from fmu_build.external.running import ExternalError, run_now

            try:
                found = [*map(float, run_now(routine, inputs)), 1.0]
            except ExternalError:
                found = [0.0]
        case Remembered(output_count=0, keeps_state=False):
            return [1.0]
    return [*[math.nan] * routine.output_count, 0.0] if found and not found[-1] else found
