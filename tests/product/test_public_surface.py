"""What is released is kept for good: names, signatures, flags and the keys of a scenario.

A line that is missing from what these tests compute is a break. After a deliberate addition, run
this file as a script to bring the lists up to date.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer

import cosim
import fmu_build
import pycontrol
from cosim.cli.app import application
from cosim.scenario.schema import Scenario

ROOT = Path(__file__).parents[2]
SURFACE = Path(__file__).with_name("public_surface.txt")
SCHEMA = ROOT / "docs" / "scenario.schema.json"
PACKAGES = (cosim, fmu_build, pycontrol)


# Public through the calls that return them, wherever they live.
RETURNED = """
    cosim.master.stepping:LiveRun cosim.data.table:DataTable
    cosim.validation.outcome:MetricValue cosim.validation.outcome:Verdict
    cosim.comparison.comparing:Comparison cosim.comparison.curves:ColumnComparison
    cosim.fitting.parameters:ParameterFit cosim.fitting.parameters:Estimate
    cosim.fitting.agreement:Agreement cosim.sweeps.result:SweepResult cosim.sweeps.case:Case
    cosim.tuning.evolution:Evolution cosim.tuning.by_rule:Tuning cosim.tuning.by_rule:TunedPoint
    cosim.identification.steady_state:OperatingPoint cosim.identification.experiments:StepTest
    pycontrol.fitting:Fit pycontrol.frequency:Margins
"""


def call(name, function):
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    return f"{name}{inspect.Signature([item for item in bare if item.name != 'self'])}"


def members(name, owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {field.name for field in fields} | {
        key
        for base in owner.__mro__
        if base.__module__.startswith(tuple(package.__name__ for package in PACKAGES))
        for key in vars(base)
    }
    if not hasattr(owner, "outputs"):  # a controller's attributes are its state, which may change
        names |= set(re.findall(r"self\.(\w+)", inspect.getsource(owner)))
    for key in sorted(key for key in names if not key.startswith("_")):
        member = getattr(owner, key, None)
        yield (
            call(f"{name}.{key}", member)
            if inspect.isroutine(member) and callable(member)
            else f"{name}.{key}"
        )


def python_surface(module):
    for key in module.__all__:
        name, item = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(item):
            yield from python_surface(item)
        elif isinstance(item, type) and issubclass(item, Exception):
            yield f"{name}: {item.__base__.__name__}"
        else:
            yield call(name, item) if callable(item) else name
            yield from members(name, item) if isinstance(item, type) else ()


def surface():
    lines = [line for package in PACKAGES for line in python_surface(package)]
    for owner in map(pkgutil.resolve_name, RETURNED.split()):
        lines += members(owner.__name__, owner)
    for name, command in typer.main.get_command(application()).commands.items():
        words = ("|".join(item.opts) for item in command.params)
        lines.append(" ".join(["tankloop", name, *words]))
    return lines


def editor_schema():
    """The schema of a file, which may leave to its variants or its SSP what a run requires."""

    def relaxed(node):
        if isinstance(node, list):
            return [relaxed(item) for item in node if item != {"type": "null"}]
        if not isinstance(node, dict):
            return node
        return {
            "anyOf" if key == "oneOf" else key: relaxed(value)
            for key, value in node.items()
            if not (key == "required" or (key == "title" and isinstance(value, str)))
            and not (key == "default" and isinstance(value, dict | None))
        }

    schema = relaxed(Scenario.model_json_schema())
    connection = schema["properties"]["connections"]["additionalProperties"]
    connection["anyOf"] += [{"const": False}, {"$ref": "#/properties/connections"}]  # a.u = "b.y"
    schema["properties"]["components"]["additionalProperties"]["anyOf"].append({"const": False})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "tankloop scenario",
        "description": "Components, their connections, and what to run and check.",
    }


def test_the_names_signatures_and_flags_are_the_released_ones():
    assert surface() == SURFACE.read_text(encoding="utf-8").splitlines()


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = [(package, name) for package in PACKAGES for name in package.__all__]
    assert [name for package, name in names if not getattr(package, name).__doc__] == []
    assert [name for _, name in names if not re.search(rf"[.`]{name}\b", manual)] == []


def test_the_published_schema_is_current():
    assert json.loads(SCHEMA.read_text(encoding="utf-8")) == editor_schema()


def scenarios():
    folders = ("cosim/studies", "examples", "tests/product/format_1")
    return [file for folder in folders for file in sorted((ROOT / folder).rglob("*.toml"))]


@pytest.mark.parametrize("file", scenarios(), ids=lambda file: file.name)
def test_the_schema_accepts_a_scenario_but_not_a_misspelt_key(file):
    validator = jsonschema.Draft202012Validator(editor_schema())
    document = tomllib.loads(file.read_text(encoding="utf-8"))
    validator.validate(document)
    next(iter(document["components"].values()))["parametres"] = {}
    assert not validator.is_valid(document)


if __name__ == "__main__":
    SURFACE.write_text("\n".join(surface()) + "\n", encoding="utf-8")
    SCHEMA.write_text(json.dumps(editor_schema(), indent=1) + "\n", encoding="utf-8")
