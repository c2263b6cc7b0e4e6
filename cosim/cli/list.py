"""``tankloop list``."""

from __future__ import annotations

import re

from cosim.cli.common import console, summary


def list_() -> None:
    """Show the bundled studies, plants and controllers."""
    from rich.table import Table

    import pycontrol
    from cosim.scenario.reading import read_document, studies
    from fmu_build.build import LIBRARY

    plants = {}
    for file in sorted((LIBRARY / "TankLoop" / "Plants").glob("*.mo")):
        if heading := re.search(r'^model (\w+)\s+"([^"]*)"', file.read_text("utf-8"), re.MULTILINE):
            plants[f"TankLoop.Plants.{heading[1]}"] = heading[2]
    exported = {name: getattr(pycontrol, name) for name in pycontrol.__all__}
    sections = {
        "Studies (tankloop run NAME, or tankloop new NAME DIR)": {
            name: read_document(path).get("title", "") for name, path in studies().items()
        },
        'Plants (model = "NAME")': plants,
        'Controllers and blocks (controller = "NAME")': {
            f"pycontrol.{name}": summary(item).rstrip(".").replace("``", "")
            for name, item in exported.items()
            if isinstance(item, type) and hasattr(item, "outputs")
        },
    }
    output = console()
    for title, rows in sections.items():
        table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        table.add_column(style="cyan", no_wrap=True)
        for row in rows.items():
            table.add_row(*row)
        output.print(title, style="bold")
        output.print(table, "")
