"""Constant propagation: a variable that equals a number becomes that number in other equations.

Libraries switch a term off by a factor of zero, as with a capacitance in ``i = C*der(v)``. Only
with the zero in place does the graph show that ``v`` is no state. So too with a relation between
constants: a closed vessel's level of zero decides that its ports have the pressure inside it.
"""

from __future__ import annotations

from dataclasses import replace

from fmu_build.translation.flattening.flat_model import Equation, Scalar
from fmu_build.translation.flattening.values import Term, Variability
from fmu_build.translation.structural.rows import Row, rows_of, settled
from fmu_build.translation.structural.variables import Variables


def rows_with_constants(variables: Variables) -> list[Row]:
    """The equation that gives the number stays, so the variable can still be read."""
    flat, equations = variables.flat, variables.equations
    relations = [x for x in flat.relations if x.switch_time is None] if equations else []
    held = [flat.scalars_in(relation.held.symbol)[0] for relation in relations]
    truths = (relation.literal for relation in relations)
    # These rows only carry constants from one equation to another, so their place is never shown.
    meanings: list[Equation] = [
        replace(equations[0], left=scalar.term, right=Term(truth, "Boolean", Variability.AT_EVENTS))
        for scalar, truth in zip(held, truths, strict=True)
    ]
    rows = rows_of([*equations, *meanings], flat, variables.replacements)
    eligible = {x for x in variables.kept if variables.is_free(x) or x.term.kind == "Boolean"}
    eligible, definitions = eligible.union(held), dict[Scalar, int]()
    users: dict[int, list[int]] = {}
    for index, row in enumerate(rows):
        for number in row.variables:
            users.setdefault(number, []).append(index)
    changed = list(range(len(rows)))
    while changed:
        values: dict[Scalar, float] = {}
        for index in (index for index in changed if len(rows[index].variables) == 1):
            scalar = flat.scalars[rows[index].variables[0]]
            if scalar in eligible and scalar not in definitions:
                value = rows[index].solution(scalar, only_safe=True)
                if value is not None and value.is_constant():
                    definitions[scalar], values[scalar] = index, float(value)
                    while scalar in flat.derivatives:
                        scalar = flat.derivatives[scalar]
                        values[scalar] = 0.0
        touched = {index for x in values for index in users.get(x.number, ())}
        changed = sorted(touched.difference(definitions.values()))
        for index, row in zip(
            changed, settled([rows[i] for i in changed], flat, values), strict=True
        ):
            rows[index] = row
    return rows[: len(equations)]
