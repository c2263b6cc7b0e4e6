"""How each variable appears to an importer, within the combinations that FMI allows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from fmu_build.backend.graph import bits, targets_of
from fmu_build.backend.programs import Programs
from fmu_build.sorted_model import Variable

Role = Literal["computed", "constant", "start", "fixed", "tunable", "input", "discrete_input"]


@dataclass(frozen=True)
class Exposure:
    causality: str
    variability: str
    role: Role
    """When the runtime lets it be set."""

    @property
    def has_start(self) -> bool:
        return self.role != "computed" and self.causality != "independent"


def expose_variables(programs: Programs, fmi: int) -> dict[Variable, Exposure]:
    """The variables of the model description, in its order."""
    model, books = programs.model, programs.books
    computed = set(targets_of([*books.parameter_blocks, *books.initial_blocks, *books.guesses]))
    continuous = {variable for s in model.states for variable in (s.variable, s.derivative)}
    shown = [v for v in model.variables if not v.hidden or v in continuous]
    exposures = {}
    # In FMI 2 time is optional, and importers built on the FMI Library report it as an error.
    if fmi == 3 or not shown:
        exposures[programs.layout.time] = Exposure("independent", "continuous", "computed")
    for variable in _in_tree_order(shown):
        exposures[variable] = _expose(variable, variable in computed, variable in continuous)
    if fmi == 3:
        exposures |= dict.fromkeys(books.indicators, Exposure("local", "continuous", "computed"))
    return exposures


def _expose(variable: Variable, computed: bool, continuous: bool) -> Exposure:
    causality: str = variable.causality
    variability: str = "continuous" if continuous else variable.variability
    if variable.type != "Real" and variability == "continuous":
        variability = "discrete"
    if causality == "input":
        if variability == "continuous":
            return Exposure(causality, variability, "input")
        return Exposure(causality, "discrete", "discrete_input")
    if variability == "constant" and not computed:
        return Exposure("output" if causality == "output" else "local", variability, "constant")
    steadiness: Literal["fixed", "tunable"] = "tunable" if variability == "tunable" else "fixed"
    if causality == "parameter" and not computed:
        return Exposure(causality, steadiness, steadiness)
    if causality in ("parameter", "calculatedParameter"):
        return Exposure("calculatedParameter", steadiness, "computed")
    exact = variable.exact_start and not computed
    if variability not in ("continuous", "discrete"):
        variability = "discrete" if exact or causality == "output" else steadiness
    return Exposure(causality, variability, "start" if exact else "computed")


def _in_tree_order(variables: list[Variable]) -> list[Variable]:
    """FMI wants the variables of a component together. Otherwise their order stays."""
    ranks: dict[tuple[str, ...], int] = {}
    keys = {}
    for variable in variables:
        path = variable.name.removeprefix("der(").replace("[", ".[").split(".")
        prefixes = [tuple(path[:end]) for end in range(1, len(path) + 1)]
        keys[variable] = [ranks.setdefault(prefix, len(ranks)) for prefix in prefixes]
    return sorted(variables, key=keys.__getitem__)


class Dependencies:
    """The given variables that a variable's value follows at one instant, also through events."""

    def __init__(self, programs: Programs, initial: bool) -> None:
        books, self._layout = programs.books, programs.layout
        self._graph = programs.initial_graph if initial else programs.graph
        slots = self._layout.slots
        self._causes = {
            slots[target]: programs.parameter_graph.value(target).sources
            for target in targets_of(books.parameter_blocks)
        }
        held = {relation.held for relation in programs.model.relations}
        for effect, cause in books.causes:
            if not initial or effect in held:
                sources = self._graph.value(cause).sources
                self._causes[slots[effect]] = self._causes.get(slots[effect], 0) | sources

    def of(self, variable: Variable) -> list[Variable]:
        found = fresh = self._graph.value(variable).sources
        while fresh:
            before = found
            for slot in bits(fresh):
                found |= self._causes.get(slot, 0)
            fresh = found & ~before
        return [self._layout.variables[slot] for slot in bits(found)]
