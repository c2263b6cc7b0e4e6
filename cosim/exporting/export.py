"""Handing a whole system, or one of its components, to another simulator."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim.base.errors import InputError, at, suggestion
from cosim.components.controller import Controller
from cosim.exporting.packing import Packer
from cosim.exporting.ssp import Packed, remaining_scales, single_elements, write_ssp
from cosim.master.coupling import loop_name
from cosim.master.plan import Plan
from cosim.master.planning import plan_of
from cosim.master.wiring import find_port
from cosim.scenario.layers import flattened
from cosim.scenario.ssp.reading import ANNOTATED_KEYS
from cosim.system import System, resolved, source_of


def export(
    system: System,
    file: str | os.PathLike[str],
    *,
    component: str | None = None,
    fmi: int | None = None,
    platforms: str | Iterable[str] = (),
) -> None:
    """Write the system as an ``.ssp`` archive, or one ``component`` as an ``.fmu``.

    Controllers and signals become native FMUs that need no Python. Whatever another tool will not
    see is reported as a warning.

    Args:
        system: With several variants, the chosen one or else the first.
        file: The archive to write. An earlier one is replaced.
        fmi: The version of the FMUs that are built: 2 by default, or 3.
        platforms: Their names, or "all"; by default this machine.
    """
    target = Path(file)
    _check_request(system, target, component, fmi)
    # The controllers are traced below, with their units and for the platforms asked for.
    specs = resolved(system).tables.components
    compiled = [name for name, spec in specs.items() if getattr(spec, "compiled", False)]
    plan = plan_of(
        resolved(system.changed({f"components.{name}.compiled": False for name in compiled}))
    )
    notes = []
    if source_of(system).chosen_variant is None and len(system.variants) > 1:
        notes.append(
            f'only the first variant, "{system.variants[0]}", is exported. Choose with --variant.'
        )
    packer = Packer(plan, fmi, platforms, notes)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder, at(source_of(system).place):
        draft = Path(folder, target.name)
        if component is None:
            parts = {name: packer.pack(name, fold=True) for name in plan.components}
            annotated = _annotated(system, plan, parts, notes)
            write_ssp(draft, source_of(system).name, plan, parts, annotated)
            notes += _unseen_by_others(system, plan, parts)
        else:
            shutil.copyfile(packer.standalone(component), draft)
        draft.replace(target)
    for note in notes:
        warnings.warn(note, stacklevel=2)


def _check_request(system: System, target: Path, component: str | None, fmi: int | None) -> None:
    names = resolved(system).tables.components
    if fmi not in (None, 2, 3):
        raise InputError(f"the FMI version must be 2 or 3, not {fmi!r}.")
    if component is not None and component not in names:
        with at(source_of(system).place):
            raise InputError(f'no component "{component}". {suggestion(component, names)}')
    if component is None and target.suffix.lower() == ".fmu":
        raise InputError(
            f"{target}: an FMU is one component. Name it with --component. {suggestion('', names)}"
        )
    if target.suffix.lower() != (wanted := ".ssp" if component is None else ".fmu"):
        raise InputError(f"{target}: the name must end in {wanted}.")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    scenario = resolved(system).tables
    read = [
        Path(source_of(system).file or "").name,
        scenario.ssp,
        *(getattr(s, "fmu", None) for s in names.values()),
    ]
    if any(
        file and (source_of(system).folder / file).resolve() == target.resolve() for file in read
    ):
        raise InputError(f"{target} is one of the scenario's own files. Choose another name.")


def _annotated(
    system: System, plan: Plan, parts: dict[str, Packed], notes: list[str]
) -> dict[str, Any]:
    """The parts of the scenario that SSP has no place for, fitted to components that are FMUs."""
    given = resolved(system).tables.model_dump(
        mode="json", by_alias=True, exclude_unset=True, include=set(ANNOTATED_KEYS) - {"changes"}
    )
    for key in ("start", "stop", "toolchain"):
        given["simulation"].pop(key, None)
    _keep_for_variant(given, source_of(system).variant, notes)
    changes = [
        {"time": change.time, "values": _changed_values(change.values, plan, parts)}
        for change in resolved(system).tables.changes
    ]
    return given | ({"changes": changes} if changes else {})


def _keep_for_variant(given: dict[str, Any], variant: str | None, notes: list[str]) -> None:
    """The archive has no variants, so it takes the metrics and requirements of this one."""
    metrics, requirements = given.get("metrics", {}), given.get("requirements", {})
    kept = set()
    for name, requirement in list(requirements.items()):
        metric = requirement.get("metric") or name
        scope = requirement.pop("variants", None) or metrics.get(metric, {}).get("variants")
        if scope and variant not in scope:
            del requirements[name]
            continue
        kept.add(metric)
        if variant in (requirement.pop("expected_to_fail", None) or ()):
            notes.append(f'the requirement "{name}" is expected to fail, and will fail the run.')
    for name, metric in list(metrics.items()):
        if variant not in (metric.pop("variants", None) or [variant]) and name not in kept:
            del metrics[name]


def _changed_values(values: dict[str, Any], plan: Plan, parts: dict[str, Packed]) -> dict[str, Any]:
    changed = {}
    for reference, value in flattened(values).items():
        owner, name = find_port(reference, plan.components)
        component = plan.components[owner]
        if isinstance(component, Controller):
            if name in component.held:
                value = component.input_value(name, value)
            else:
                value = component.retuned(component.arguments, name, value)[name]
                variables = parts[owner].description.variables.values()
                own = [v for v in variables if name in (v.name, v.name.partition("[")[0])]
                if not own or any(each.variability != "tunable" for each in own):
                    raise InputError(
                        f"changes: {reference} cannot change in mid-run once the controller is an "
                        "FMU: its structure or first state depends on it. Remove the change."
                    )
        changed[reference] = value
    return changed


def _unseen_by_others(system: System, plan: Plan, parts: dict[str, Packed]) -> list[str]:
    scenario, clock, notes = resolved(system).tables, plan.clock, []
    if scenario.changes:
        notes.append("SSP has no changes in mid-run: only tankloop will apply [[changes]].")
    step = clock.seconds_in(plan.step_period)
    own_steps = [
        f"{name} ({component.step:g} s)"
        for name, component in plan.components.items()
        if component.step and not math.isclose(component.step, step)
    ]
    if own_steps:
        notes.append(
            f"SSP has no sample times. Set them in the other tool: {', '.join(own_steps)}."
        )
    if scaled := remaining_scales(plan, parts):
        notes.append(
            f"{loop_name(scaled)} scales its value by a LinearTransformation, which some masters "
            "ignore, FMPy among them. Give both ends one unit, or check the other tool."
        )
    if singles := single_elements(plan, parts):
        notes.append(
            f"{loop_name(singles)} joins single elements of arrays, by indices counted from 0. "
            "Check that the other tool supports them, and counts alike."
        )
    if "sweep" in scenario.model_fields_set:
        notes.append("[sweep] is not exported.")
    is_signal = [c.kind == "signal" and c.step is None for c in plan.components.values()]
    if clock.last_is_short and any(is_signal):
        notes.append(
            "the last step is a short one, so the signals' last row repeats the one before."
        )
    if any(part.description.major == 3 for part in parts.values()):
        notes.append("SSP 1.0 cannot hold FMI 3, so the archive is SSP 2.0.")
    return notes
