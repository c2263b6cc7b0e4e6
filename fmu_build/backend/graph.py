"""Blocks as one graph of operations, in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import casadi
from casadi import SX

from fmu_build import calculus
from fmu_build.backend.layout import Layout
from fmu_build.backend.mirroring import with_mirrored_roots
from fmu_build.errors import BuildError
from fmu_build.routines import Routine, routine_named
from fmu_build.sorted_model import AlgebraicLoop, Assignment, Block, Lookup, Variable

_OPERATIONS = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name[:3] == "OP_"}
_COMMUTATIVE = {"add", "mul", "chain_mul", "eq", "ne", "and", "or"}
_POWERS = ("sqrt", "pow", "constpow")
_SLOTS_OF_ROOT = 4  # as in runtime/model.h


@dataclass(eq=False, slots=True)
class Node:
    """One of CasADi's operations, or a constant, read, copy, select, lookup, loop or call.

    What a loop or a call leaves in a slot is a ``solved`` node, with that one as its operand.
    """

    operation: str
    operands: tuple[Node, ...]
    number: int
    """Counts up from operands to results."""
    sources: int = 0
    """A bit for each slot that it depends on and that the graph does not compute."""
    slot: int | None = None
    """Where its value is kept, if anywhere."""
    value: float = 0.0
    table: tuple[float, ...] = ()
    loop: LoopBody | None = None
    """The loop that a loop node solves, or whose iterations must compute this node anew."""
    routine: Routine | None = None


@dataclass(eq=False)
class LoopBody:
    block: AlgebraicLoop
    iterates: SX
    rows: list[int]
    columns: list[int]
    mirror: int = 0
    """The slot that switches to mirrored roots, if it has any."""
    nodes: list[Node] = field(default_factory=list)
    results: list[Node] = field(default_factory=list)
    """Copies of the residuals, and then of the Jacobian's nonzeros."""


def bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def targets_of(blocks: Iterable[Block]) -> list[Variable]:
    return [
        target
        for block in blocks
        for target in (block.unknowns if isinstance(block, AlgebraicLoop) else [block.target])
    ]


def reachable(roots: Iterable[Node], known: set[Node], loop: LoopBody | None = None) -> list[Node]:
    """The nodes that the roots need and that are not yet known, in order. They become known."""
    found, waiting = [], list(roots)
    while waiting:
        node = waiting.pop()
        if node not in known and (loop is None or node.loop is loop):
            known.add(node)
            found.append(node)
            waiting.extend(node.operands)
    return sorted(found, key=lambda node: node.number)


def column(expressions: Iterable[SX | float]) -> SX:
    return casadi.densify(SX(casadi.vertcat(*expressions)))


class Graph:
    """In a graph of ``derivatives``, a factor of zero makes a product zero whatever the other.

    ``states`` is a mask of slots. A root of something that depends on them may run dry, which is
    for ``runtime/roots.c`` to judge; ``roots`` has the first of the slots that it keeps for each.
    """

    def __init__(
        self, layout: Layout, blocks: Sequence[Block], derivatives: bool = False, states: int = 0
    ) -> None:
        self.layout = layout
        self.roots: list[int] = []
        self._states = states
        self._derivatives = self._chain_rule = derivatives
        self._count = 0
        self._shared: dict[tuple[object, ...], Node] = {}
        self._values: dict[int, Node] = {}
        self._iterates: dict[int, Node] = {}
        self._results: dict[Node, list[Node]] = {}
        self._add_blocks(blocks)

    def value(self, variable: Variable) -> Node:
        return self._read(self.layout.slots[variable])

    def store(self, variable: Variable) -> Node:
        """The node that puts the variable's value into its slot."""
        slot, node = self.layout.slots[variable], self.value(variable)
        if node.slot is None and node.operation != "constant":
            node.slot = slot
        elif node.slot != slot:
            node = self._values[slot] = self._node("copy", (node,))
            node.slot = slot
        return node

    def _add_blocks(self, blocks: Sequence[Block]) -> None:
        # One CasADi function for all of them, because making one costs far more than reading it.
        expressions: list[SX] = []
        bodies: dict[Block, LoopBody] = {}
        for block in blocks:
            if isinstance(block, AlgebraicLoop):
                bodies[block] = self._prepare_loop(block, expressions)
            else:
                expressions.append(block.value if isinstance(block, Assignment) else block.index)
        results = self._translate(column(expressions))
        for block in blocks:
            if isinstance(block, AlgebraicLoop):
                self._add_loop(bodies[block], results)
            elif isinstance(block, Lookup):
                node = self._node("lookup", (next(results),))
                node.table = tuple(block.table)
                self._bind(block.target, node)
            else:
                self._bind(block.target, next(results))

    def _prepare_loop(self, block: AlgebraicLoop, expressions: list[SX]) -> LoopBody:
        """While it iterates, a loop's unknowns are symbols of their own."""
        iterates = SX.sym("iterate", len(block.unknowns))
        unknowns = column(unknown.symbol for unknown in block.unknowns)
        residuals = casadi.substitute(column(block.residuals), unknowns, iterates)
        mirror = SX.sym("mirror")
        mirrored = None if block.linear else with_mirrored_roots(residuals, iterates, mirror)
        residuals = residuals if mirrored is None else mirrored
        jacobian = calculus.jacobian(residuals, iterates)
        expressions += [casadi.densify(residuals), jacobian.nz[:]]
        body = LoopBody(block, iterates, *jacobian.sparsity().get_triplet())
        slots = [self.layout.slots[unknown] for unknown in block.unknowns]
        changing = list(zip(iterates.elements(), slots, strict=True))
        if mirrored is not None:
            body.mirror = self.layout.reserve(1)
            changing.append((mirror, body.mirror))
        for symbol, slot in changing:
            node = self._iterates[symbol.element_hash()] = self._node("read", ())
            node.slot, node.loop = slot, body
        return body

    def _add_loop(self, body: LoopBody, results: Iterator[Node]) -> None:
        values = [next(results) for _ in body.block.residuals]
        self._chain_rule = True
        values += [next(results) for _ in body.rows]
        self._chain_rule = self._derivatives
        first = self.layout.reserve(len(values))
        for offset, value in enumerate(values):
            result = self._node("copy", (value,), body)
            result.slot = first + offset
            body.results.append(result)
        body.nodes = reachable(body.results, set(), body)
        given = {operand: None for node in body.nodes for operand in node.operands}
        solver = self._node("loop", tuple(node for node in given if node.loop is not body))
        for unknown in body.block.unknowns:
            solved = self._node("solved", (solver,))
            solved.slot = self.layout.slots[unknown]
            self._bind(unknown, solved)
        solver.loop = body

    def _translate(self, expressions: SX) -> Iterator[Node]:
        """Lazily, so that each expression sees the variables that those before it have bound."""
        function = casadi.Function("blocks", [], [expressions], {"allow_free": True})
        symbols = iter(function.free_sx())  # in the order of their instructions
        registers: dict[int, Node] = {}
        instructions = cache(function.instructions_sx)
        for step in range(function.n_instructions()):
            operation = _OPERATIONS[function.instruction_id(step)]
            inputs = [] if operation in ("parameter", "const") else function.instruction_input(step)
            if operation == "output":
                yield registers[inputs[0]]
                continue
            if operation == "call":
                routine = routine_named(instructions()[step].which_function().name())
                results = self._call(routine, tuple(map(registers.__getitem__, inputs)))
                registers.update(zip(function.instruction_output(step), results, strict=True))
                continue
            if operation == "parameter":
                node = self._symbol(next(symbols))
            elif operation == "const":
                node = self._constant(function.instruction_constant(step))
            else:
                node = self.operate(operation, tuple(map(registers.__getitem__, inputs)))
            registers[function.instruction_output(step)[0]] = node

    def _call(self, routine: Routine, operands: tuple[Node, ...]) -> list[Node]:
        call = self._share((routine, *(node.number for node in operands)), "call", operands)
        if call not in self._results:
            count = routine.output_count + 1
            call.routine, call.slot = routine, self.layout.reserve(count)
            self._results[call] = [self._node("solved", (call,)) for _ in range(count)]
            for slot, result in enumerate(self._results[call], call.slot):
                result.slot = slot
        return self._results[call]

    def _symbol(self, symbol: SX) -> Node:
        key = symbol.element_hash()
        if key in self._iterates:
            return self._iterates[key]
        if key not in self.layout.symbol_slots:
            raise BuildError(f"the sorted equations use {symbol}, which is no variable of theirs.")
        return self._read(self.layout.symbol_slots[key])

    def _read(self, slot: int) -> Node:
        if slot not in self._values:
            node = self._values[slot] = self._node("read", ())
            node.slot, node.sources = slot, 1 << slot
        return self._values[slot]

    def _bind(self, variable: Variable, node: Node) -> None:
        if self._values.setdefault(self.layout.slots[variable], node) is not node:
            raise BuildError(f"the sorted equations use {variable.name} before they compute it.")

    def _constant(self, value: float) -> Node:
        node = self._share(("constant", value.hex()), "constant", ())
        node.value = value
        return node

    def operate(self, operation: str, operands: tuple[Node, ...]) -> Node:
        if operation == "add" and (branches := _as_branches(*operands)):
            operation, operands = "select", branches
        elif operation == "if_else_zero":
            operation, operands = "select", (*operands, self._constant(0.0))
        elif operation in _POWERS and self._chain_rule and (self._derivatives or operands[1:]):
            operation = "chain_sqrt" if operation == "sqrt" else "chain_pow"
        elif operation in _POWERS:
            operands = (self._radicand(*operands), *operands[1:])
        elif self._chain_rule and operation in ("mul", "div") and not any(map(_tame, operands)):
            operation = f"chain_{operation}"
        numbers = [operand.number for operand in operands]
        key = (operation, *(sorted(numbers) if operation in _COMMUTATIVE else numbers))
        node = self._share(key, operation, operands)
        divides = self._chain_rule and operation in ("div", "chain_div", "inv")
        if divides and (radicand := _under_root(operands[-1])):
            zero = self._constant(0.0)  # a dry root is flat
            return self.operate("select", (self.operate("lt", (radicand, zero)), zero, node))
        return node

    def _radicand(self, base: Node, exponent: Node | None = None) -> Node:
        exponent = exponent or self._constant(0.5)
        moves = base.sources & self._states or (base.loop and self._states)
        if exponent.operation == "constant" and (exponent.value < 0 or exponent.value % 1 == 0):
            return base
        if not moves or _never_negative(base):
            return base
        key = ("radicand", base.number, exponent.number)
        if key not in self._shared:
            self.roots.append(self.layout.reserve(_SLOTS_OF_ROOT))
            self._share(key, "radicand", (self._constant(float(self.roots[-1])), base, exponent))
        return self._shared[key]

    def _share(self, key: tuple[object, ...], operation: str, operands: tuple[Node, ...]) -> Node:
        if key not in self._shared:
            self._shared[key] = self._node(operation, operands)
        return self._shared[key]

    def _node(
        self, operation: str, operands: tuple[Node, ...], loop: LoopBody | None = None
    ) -> Node:
        self._count += 1
        node = Node(operation, operands, self._count, loop=loop)
        for operand in operands:
            node.sources |= operand.sources
            node.loop = node.loop or operand.loop
        return node


def _tame(node: Node) -> bool:
    return node.operation == "constant" and 0 < abs(node.value) < float("inf")


def _never_negative(node: Node, depth: int = 3) -> bool:
    if node.operation in ("add", "mul", "div", "fmin", "fmax") and depth:
        known = (_never_negative(operand, depth - 1) for operand in node.operands)
        return any(known) if node.operation == "fmax" else all(known)
    is_constant = node.operation == "constant"
    return node.value >= 0 if is_constant else node.operation in ("fabs", "sq", "sqrt", "exp")


def _under_root(node: Node) -> Node | None:
    """The x of ``sqrt(x)`` or ``2 * sqrt(x)``, by which the slope of a root divides."""
    if node.operation == "twice" or (node.operation == "mul" and _tame(node.operands[0])):
        node = node.operands[-1]
    if node.operation not in ("sqrt", "chain_sqrt"):
        return None
    (radicand,) = node.operands
    if radicand.operation == "radicand":
        return radicand.operands[1]
    return None if _never_negative(radicand) else radicand


def _as_branches(left: Node, right: Node) -> tuple[Node, Node, Node] | None:
    """CasADi writes a choice as ``(c ? a : 0) + (!c ? b : 0)``."""
    for node in (left, right):
        if node.operation != "select" or node.operands[2].operation != "constant":
            return None
        if node.operands[2].value != 0:
            return None
    for chosen, other in ((left, right), (right, left)):
        condition, negation = chosen.operands[0], other.operands[0]
        if negation.operation == "not" and negation.operands[0] is condition:
            return condition, chosen.operands[1], other.operands[1]
    return None
