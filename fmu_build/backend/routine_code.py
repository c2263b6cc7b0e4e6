"""The routines that the equations call, as C functions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from casadi import SX

from fmu_build.backend.graph import Graph, reachable
from fmu_build.backend.layout import Layout
from fmu_build.backend.statements import write_code
from fmu_build.routines import External, Formula, Iteration, Remembered, Routine
from fmu_build.sorted_model import Assignment, SortedModel, Variable


class Definition(NamedTuple):
    name: str
    routine: Routine
    kind: str
    number: int = 0
    """A formula's count of slots, a memo's first slot, or which external function it is."""
    parts: list[list[str]] = []


def define_routines(layout: Layout) -> Iterator[Definition]:
    """Those that the code so far has named, and those that they name in turn."""
    defined = externals = 0
    while waiting := list(layout.routine_names.items())[defined:]:
        defined += len(waiting)
        for routine, name in waiting:
            definition = Definition(name, routine, type(routine).__name__)
            match routine:
                case Formula():
                    definition = _formula(definition, routine, layout)
                case Iteration():
                    layout.name_of(routine.body)
                case Remembered():
                    for inner in filter(None, (routine.routine, routine.destructor)):
                        layout.name_of(inner)
                    memo = layout.reserve(routine.input_count + routine.output_count + 2)
                    definition = definition._replace(number=memo)
                case External():
                    definition = definition._replace(number=externals)
                    externals += 1
            yield definition


def _formula(definition: Definition, formula: Formula, outer: Layout) -> Definition:
    """Its slots are its own: one unused, then the inputs, the outputs and the status."""
    inputs = [Variable("", symbol) for symbol in formula.symbols]
    results = [Assignment(Variable("", SX.sym("result")), value) for value in formula.results]
    variables = [*inputs, *(result.target for result in results)]
    layout = Layout(SortedModel(formula.name, SX.sym("unused"), variables))
    layout.routine_names = outer.routine_names
    graph = Graph(layout, results, derivatives=formula.is_derivative)
    nodes = reachable([graph.store(result.target) for result in results], set())
    (body,) = write_code(definition.name, {"body": nodes}, layout).functions
    return definition._replace(number=layout.size, parts=body.parts)
