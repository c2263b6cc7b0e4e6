"""The generated C files: equations and tables."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fmu_build.backend.derivatives import Derivatives
from fmu_build.backend.exposure import Exposure, expose_variables
from fmu_build.backend.graph import Node, targets_of
from fmu_build.backend.programs import STAGES, Programs
from fmu_build.backend.routine_code import Definition, define_routines
from fmu_build.backend.sparsity import Pattern, ordered
from fmu_build.backend.statements import Code
from fmu_build.external.code import ExternalCode
from fmu_build.routines import External, Remembered
from fmu_build.sorted_model import Variable
from fmu_build.support.c_templates import render_from

SOURCE_FILE = "all.c"
_NAMES_IN_MESSAGE = 6
# Starting a compiler costs as much as some hundreds of lines.
_LINES_WORTH_A_FILE, _BYTES_OF_ROUTINES_IN_A_FILE = 1000, 150_000
# Beyond this many bytes of equations, -O2 takes seconds longer and gains little.
_LARGE = 40_000

CompileEarly = Callable[[str, bytes, str], None]
"""Takes a file's name, its text, and how much to optimise it."""

render = partial(render_from, Path(__file__).parent / "templates")


class _LoopTable(NamedTuple):
    names: str
    linear: bool
    has_modes: bool
    unknowns: list[int]
    nominals: list[float]
    bounds: list[float]
    residuals: int | None
    mirror: int
    pattern: Pattern


class Sources:
    """Each file goes to the compiler as soon as it is written, while the next is worked out."""

    def __init__(self, programs: Programs, fmi: int, compile_early: CompileEarly) -> None:
        self._programs, self._compile_early = programs, compile_early
        self._loops: dict[Node, _LoopTable] = {}
        self.files: dict[str, bytes] = {}
        """All but ``model.c``."""
        self._elsewhere: list[str] = []
        self._with_model: list[Code] = []
        self._add_equations("equations.c", [programs.code], "-O2")
        self._add_equations("start.c", programs.rare_code, "-O0")
        self._derivatives = Derivatives(programs)
        self._add_equations("partials.c", [self._derivatives.code], "-Og")
        self.exposures = expose_variables(programs, fmi)
        self._add_tables()
        self._add_equations("sensitivities.c", self._derivatives.sensitivities(), "-O0")
        self._add_routines()
        used = list(programs.layout.routine_names)
        externals = [routine for routine in used if isinstance(routine, External)]
        self.externals = ExternalCode(externals) if externals else None
        self.units = [SOURCE_FILE, *(self.externals.units if self.externals else ())]
        """What an importer must compile."""
        memos = [routine for routine in used if isinstance(routine, Remembered)]
        self._keeps_state = any(memo.keeps_state for memo in memos)
        self.can_save_state = not (self._keeps_state or any(memo.destructor for memo in memos))
        """What external C holds is out of our reach."""

    def _add(self, name: str, template: str, level: str, **values: object) -> None:
        text = render(template, names=self._programs.layout.routine_names, **values)
        self.files[name] = text
        self._compile_early(name, text, "-Og" if level == "-O2" and len(text) > _LARGE else level)

    def _add_equations(self, name: str, codes: list[Code], level: str) -> None:
        self._loops |= {node: self._describe_loop(node) for code in codes for node in code.loops}
        functions = [function for code in codes for function in code.functions]
        bodies = (*functions, *(loop for code in codes for loop in code.loops.values()))
        is_rare = level == "-O0"
        if is_rare and sum(_lines_in(body.parts) for body in bodies) < _LINES_WORTH_A_FILE:
            self._with_model += codes
            return
        self._elsewhere += [function.name for function in functions]
        when = "rarely" if is_rare else "at every step"
        self._add(name, "equations.c", level, codes=codes, loops=self._loops, when=when)

    def _add_routines(self) -> None:
        """Those that remember a call stay together in the last file, with what forgets them."""
        waiting: list[Definition] = []
        last: list[Definition] = []
        size = 0
        for definition in define_routines(self._programs.layout):
            (last if isinstance(definition.routine, Remembered) else waiting).append(definition)
            size += sum(len(line) for part in definition.parts for line in part)
            if size > _BYTES_OF_ROUTINES_IN_A_FILE:
                self._add(
                    f"routines{len(self.files)}.c",
                    "routines.c",
                    "-Og",
                    routines=waiting,
                    is_last=False,
                )
                waiting, size = [], 0
        if self._programs.layout.routine_names:
            self._add("routines.c", "routines.c", "-O2", routines=waiting + last, is_last=True)
            self._elsewhere.append("forget_calls")

    def _add_tables(self) -> None:
        layout, exposures = self._programs.layout, self.exposures
        bounded = [v for v, exposure in exposures.items() if _is_bounded(v, exposure)]
        self._bounds_count = len(bounded)
        self._add(
            "tables.c",
            "tables.c",
            "-O0",
            books=self._programs.books,
            variables=[self._describe(v, exposures.get(v)) for v in layout.variables],
            bounds=[(layout.slots[v], v.unit, *_bounds(v)) for v in bounded],
        )

    def model(self) -> bytes:
        """What ties the files together, with equations too few and rare for a file of their own."""
        programs, model = self._programs, self._programs.model
        slots = programs.layout.slots
        patterns = [loop.pattern for loop in self._loops.values()]
        outputs = [] if model.law else [v for v in programs.outputs if v.type == "Real"]
        decisions = [v for v in programs.outputs if v.type != "Real" and not model.law]
        decisions += [each.variable for each in model.memories if each.variable.type == "Boolean"]
        order = targets_of([*model.parameter_blocks, *model.blocks, *model.initial_blocks])
        return render(
            "model.c",
            codes=self._with_model,
            loops=self._loops,
            names=programs.layout.routine_names,
            keeps_state=self._keeps_state,
            can_save_state=self.can_save_state,
            elsewhere=self._elsewhere,
            stages=STAGES,
            model=model,
            programs=programs,
            books=programs.books,
            derivatives=self._derivatives,
            bounds_count=self._bounds_count,
            real_outputs=[slots[variable] for variable in outputs],
            decisions=[slots[variable] for variable in decisions],
            iterated=[slots[variable] for variable in programs.iterated],
            evaluation_order=[slots[v] for v in dict.fromkeys(order) if not v.hidden],
            largest_loop=max((pattern.size for pattern in patterns), default=0),
        )

    def _describe(self, variable: Variable, exposure: Exposure | None) -> tuple[object, ...]:
        name = (variable.description or variable.name) if variable.hidden else variable.name
        role = exposure.role if exposure else "computed"
        if exposure is None and (variable.exact_start or variable.causality != "local"):
            role = "constant"
        start = max(variable.start, 1) if variable.enumeration else variable.start
        kind = variable.type if exposure else "hidden"
        stages = self._programs.needed_stages.get(variable, 0)
        return name, kind.upper(), role.upper(), stages, start

    def _describe_loop(self, solver: Node) -> _LoopTable:
        body = solver.loop
        assert body is not None
        unknowns = body.block.unknowns
        names = [unknown.name for unknown in unknowns[:_NAMES_IN_MESSAGE]]
        more = len(unknowns) - len(names)
        bounds = [bound for unknown in unknowns for bound in _declared_bounds(unknown)]
        return _LoopTable(
            names=", ".join(names) + (f" and {more} more" if more else ""),
            linear=body.block.linear,
            has_modes=body.block.has_modes,
            unknowns=[self._programs.layout.slots[unknown] for unknown in unknowns],
            nominals=[abs(unknown.nominal or 1) for unknown in unknowns],
            bounds=bounds if not body.block.linear and any(map(math.isfinite, bounds)) else [],
            residuals=body.results[0].slot,
            mirror=body.mirror,
            pattern=ordered(len(unknowns), body.rows, body.columns),
        )


def _lines_in(parts: list[list[str]]) -> int:
    return sum(map(len, parts))


def _declared_bounds(variable: Variable) -> tuple[float, float]:
    lowest, highest = variable.minimum, variable.maximum
    return -math.inf if lowest is None else lowest, math.inf if highest is None else highest


def _bounds(variable: Variable) -> tuple[float, float]:
    """Those that a value must keep to when it is set."""
    if variable.enumeration:
        return 1, len(variable.enumeration.literals)
    is_checked = variable.type == "Integer" or variable.causality == "parameter"
    return _declared_bounds(variable) if is_checked else (-math.inf, math.inf)


def _is_bounded(variable: Variable, exposure: Exposure) -> bool:
    """A real input may stray past its bounds, by rounding if nothing else, and is not refused."""
    return exposure.has_start and _bounds(variable) != (-math.inf, math.inf)
