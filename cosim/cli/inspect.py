"""``tankloop inspect``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.cli.common import console

if TYPE_CHECKING:
    from rich.table import Table

    from cosim.fmi.inspection import Inspection
    from cosim.fmi.interface import FmuVariable

_ROW_LIMIT = 100
_EXPERIMENT = {
    "startTime": "start {:g} s",
    "stopTime": "stop {:g} s",
    "stepSize": "step {:g} s",
    "tolerance": "tolerance {:g}",
}


def inspect(
    fmu: Annotated[Path, typer.Argument(metavar="X.fmu", help="The FMU to describe.")],
    everything: Annotated[
        bool, typer.Option("--all", help="List every variable, internal ones too.")
    ] = False,
    load: Annotated[
        bool, typer.Option("--load", help="Also try to start it. This runs the FMU's code.")
    ] = False,
) -> None:
    """Show an FMU's ports, parameters, units, capabilities, platforms and problems."""
    from cosim.fmi.inspection import inspect_fmu

    found = inspect_fmu(fmu, load=load)
    description, output = found.description, console()
    heading = ": ".join(filter(None, (description.model_name, description.summary)))
    output.print(heading, style="bold")
    output.print(_grid(_facts(found)), "")

    sections: dict[str, list[FmuVariable]] = {"Inputs": [], "Outputs": [], "Parameters": []}
    others: list[FmuVariable] = []
    for variable in description.variables.values():
        if variable.causality in ("input", "output"):
            sections[f"{variable.causality.title()}s"].append(variable)
        else:
            (sections["Parameters"] if variable.settable else others).append(variable)
    if everything:
        sections["Other variables"] = others
    for title, variables in sections.items():
        shown = variables if everything else variables[:_ROW_LIMIT]
        output.print(title if variables else f"{title}: none\n", style="bold")
        if shown:
            output.print(_variable_table(shown), "")
    if not everything:
        hidden = len(others) + sum(len(listed[_ROW_LIMIT:]) for listed in sections.values())
        if hidden:
            output.print(f"Add --all for {hidden} more variable{'s' * (hidden > 1)}.\n")

    output.print("Problems" if found.problems else "No problems found.", style="bold")
    for problem in found.problems:
        output.print(f"  - {problem[:1].upper()}{problem[1:].rstrip('.')}.", soft_wrap=True)


def _facts(found: Inspection) -> list[tuple[str, str]]:
    from cosim.fmi.description import KIND_NAMES

    description = found.description
    experiment = [_EXPERIMENT[key].format(value) for key, value in description.experiment.items()]
    facts = [
        ("FMI version", description.fmi_version),
        ("exported by", description.generator),
        *((KIND_NAMES[kind], ", ".join(can) or "yes") for kind, can in found.capabilities.items()),
        ("platforms", ", ".join(found.platforms + ["C sources"] * found.has_sources) or "none"),
        ("experiment", ", ".join(experiment)),
        ("continuous states", str(description.state_count or "")),
        ("event indicators", str(description.indicator_count or "")),
        ("SHA-256", found.sha256),
    ]
    return [(label, text) for label, text in facts if text]


def _variable_table(variables: Sequence[FmuVariable]) -> Table:
    headings = ("name", "type", "unit", "start", "range", "notes", "description")
    rows = [
        (v.name, v.type, v.unit or "", _start(v), _range(v), _notes(v), v.description)
        for v in variables
    ]
    used = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    table = _grid([[row[column] for column in used] for row in (headings, *rows)])
    table.rows[0].style = "dim"
    return table


def _grid(rows: Sequence[Sequence[str]]) -> Table:
    from rich.table import Column, Table

    columns = [Column(overflow="fold") for _ in rows[0]]
    columns[0].style, columns[0].no_wrap = "cyan", True
    table = Table.grid(*columns, padding=(0, 0, 0, 2), pad_edge=True)
    for row in rows:
        table.add_row(*row)
    return table


def _start(variable: FmuVariable) -> str:
    """As it would be written in a scenario."""
    start = variable.start
    if isinstance(start, bool):
        return str(start).lower()
    if isinstance(start, float):
        return f"{start:.6g}"
    text = next((name for name, value in variable.literals if value == start), start)
    return "" if text is None else f'"{text}"' if isinstance(text, str) else str(text)


def _range(variable: FmuVariable) -> str:
    if variable.literals:
        return ", ".join(name for name, _ in variable.literals)
    low, high = variable.minimum, variable.maximum
    if low is not None and high is not None:
        return f"{low:g} to {high:g}"
    return f">= {low:g}" if low is not None else f"<= {high:g}" if high is not None else ""


def _notes(variable: FmuVariable) -> str:
    if variable.causality == "output" and variable.feedthrough:
        first, *others = sorted(variable.feedthrough)
        named = ", ".join([first, *others]) if len(others) < 3 else f"{len(others) + 1} inputs"
        return f"feedthrough from {named}"
    if variable.causality == "calculatedParameter":
        return "calculated"
    if variable.settable and variable.causality == "local":
        return "start value"
    return variable.variability if variable.variability in ("tunable", "constant") else ""
