"""Exact derivatives: for each block, one that carries a small change through it."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import casadi
from casadi import SX

from fmu_build import calculus
from fmu_build.backend.graph import Graph, bits, column, reachable, targets_of
from fmu_build.backend.jacobian import (
    WIDEST_ROW,
    Entry,
    Jacobian,
    arrange,
    expressions_of,
    find_hubs,
    hub_partials,
    kept,
)
from fmu_build.backend.programs import Programs
from fmu_build.backend.statements import Code, write_code
from fmu_build.sorted_model import AlgebraicLoop, Assignment, Block, Variable


class Derivatives:
    """The solver's Jacobian, and FMI's directional derivatives in and after initialisation."""

    def __init__(self, programs: Programs) -> None:
        self._programs, self._layout = programs, programs.layout
        layout, books = programs.layout, programs.books
        self.first_change = layout.reserve(len(layout.variables))
        self._changes: dict[Variable, Variable] = {}
        symbols = SX.sym("change", len(layout.variables)).elements()
        for slot, variable in enumerate(layout.variables):
            if variable.type == "Real":
                change = Variable(variable.name, symbols[slot], nominal=variable.nominal)
                self._changes[variable] = change
                layout.place(change, self.first_change + slot)

        self.code, self.jacobian = self._solver_code()
        self.rates_use_time = any(programs.graph.value(rate).sources & 1 for rate in books.rates)

    def sensitivities(self) -> list[Code]:
        """Where the running blocks hold at the start too, their code serves for most of both."""
        books, shares = self._programs.books, self._programs.model.blocks_hold_at_start
        running = self._sensitivity("sensitivity", books.blocks)
        blocks = books.initial_blocks
        if shares:
            blocks = _needed_for(
                set(targets_of(blocks)).difference(targets_of(books.blocks)), blocks
            )
        initial = self._sensitivity("initial_sensitivity", blocks)
        if shares:
            initial.functions[0].then(running.functions[0])
        return [running, initial]

    def _solver_code(self) -> tuple[Code, Jacobian]:
        programs, layout = self._programs, self._layout
        states, rates = [state.variable for state in programs.model.states], programs.books.rates
        moving = layout.mask([layout.time, *states])
        origins = {
            v: sources
            for v in targets_of(programs.books.blocks)
            if v in self._changes and (sources := programs.graph.value(v).sources & moving)
        }
        active = {*origins, *rates}
        blocks = [b for b in programs.books.blocks if active.intersection(targets_of([b]))]
        is_wide = any(origins.get(rate, 0).bit_count() > WIDEST_ROW for rate in rates)
        hubs = find_hubs(blocks, [layout.time, *states], rates) if is_wide else {}
        seeded = [*states, *targets_of(hubs)]
        knowns = {layout.time, *seeded}
        feeders = list({v: None for each in hubs.values() for v in each if v not in knowns})
        places = {variable: place for place, variable in enumerate([*seeded, *feeders])}

        local = [partial for item in hubs.items() for partial in hub_partials(*item)]
        local += [(feeder, feeder, SX(-1)) for feeder in feeders]
        zero, *partials = (kept(x, layout) for x in (SX(0), *(value for _, _, value in local)))
        narrow = [block for block in blocks if block not in hubs]
        graph = self._tangent_graph(narrow, knowns | active, [zero, *partials])
        rows = dict([*enumerate(rates), *((places[feeder], feeder) for feeder in feeders)])
        results = {row: graph.store(self._changes[variable]) for row, variable in rows.items()}
        roots = [*results.values(), *(graph.store(each.target) for each in (zero, *partials))]
        nodes = reachable(roots, set())
        changing = layout.mask(list(knowns)) << self.first_change
        stages = {
            "compute_partials": [node for node in nodes if not node.sources & changing],
            "compute_tangent": [node for node in nodes if node.sources & changing],
        }

        seeds = {layout.slots[variable]: places[variable] for variable in seeded}
        time_sources = [layout.slots[zero.target]] * len(places)
        by_tangent, direct = [], []
        for row, node in results.items():
            source = time_sources[row] = layout.slots[self._changes[rows[row]]]
            used = {
                seeds[slot] for slot in bits(node.sources >> self.first_change) if slot in seeds
            }
            diagonal = {row} if row < len(states) else set()
            by_tangent += [Entry(row, index, source) for index in sorted(used | diagonal)]
        for (target, variable, _), partial in zip(local, partials, strict=True):
            if variable is layout.time:
                time_sources[places[target]] = layout.slots[partial.target]
            else:
                direct.append(Entry(places[target], places[variable], layout.slots[partial.target]))
        unknowns = [layout.slots[variable] for variable in places]
        jacobian = arrange(unknowns, len(seeded), by_tangent, direct, time_sources)
        return write_code("solver", stages, layout), jacobian

    def _sensitivity(self, name: str, blocks: Sequence[Block]) -> Code:
        blocks = [*self._programs.books.parameter_blocks, *blocks]
        graph = self._tangent_graph(blocks, self._changes, compact=True)
        states = self._programs.model.states
        exposed = {*self._programs.books.indicators, *(state.derivative for state in states)}
        exposed.update(state.variable for state in states)
        roots = [
            graph.store(self._changes[variable])
            for variable in targets_of(blocks)
            if variable in self._changes and (not variable.hidden or variable in exposed)
        ]
        return write_code(name, {f"compute_{name}": reachable(roots, set())}, self._layout)

    def _tangent_graph(
        self,
        blocks: Sequence[Block],
        active: Collection[Variable],
        others: Sequence[Block] = (),
        compact: bool = False,
    ) -> Graph:
        changes = {v: change for v, change in self._changes.items() if v in active}
        blocks = [block for block in blocks if any(v in changes for v in targets_of([block]))]
        expressions = [expression for block in blocks for expression in expressions_of(block)]
        if not expressions:
            return Graph(self._layout, others)
        products = calculus.jtimes(
            column(expressions),
            column(variable.symbol for variable in changes),
            column(change.symbol for change in changes.values()),
            compact=compact,
        )
        results = iter(products.elements())
        tangent_blocks: list[Block] = list(others)
        for block in blocks:
            if isinstance(block, AlgebraicLoop):
                residuals = [next(results) for _ in block.residuals]
                unknowns = [changes[unknown] for unknown in block.unknowns]
                tangent_blocks.append(AlgebraicLoop(unknowns, residuals, linear=True))
            else:
                tangent_blocks.append(Assignment(changes[block.target], next(results)))
        return Graph(self._layout, tangent_blocks, derivatives=True)


def _needed_for(variables: Collection[Variable], blocks: Sequence[Block]) -> list[Block]:
    wanted, found = {variable.symbol.element_hash() for variable in variables}, []
    for block in reversed(blocks):
        if any(target.symbol.element_hash() in wanted for target in targets_of([block])):
            found.append(block)
            wanted.update(x.element_hash() for x in casadi.symvar(column(expressions_of(block))))
    return found[::-1]
