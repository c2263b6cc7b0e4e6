"""``tankloop tune``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from cosim.cli import common
from cosim.errors import InputError

if TYPE_CHECKING:
    from cosim.identification.process import Process
    from cosim.system import System
    from cosim.tuning.by_rule import TunedPoint

_RULES = "simc, ziegler_nichols, ultimate_cycle, cohen_coon or honeywell"
_METHODS = "linearise, least_squares, two_point, tangent or relay"


def _text(metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help)


def tune(
    scenario: common.ScenarioArgument,
    at: Annotated[
        list[str] | None,
        _text("LEVEL", "Where to tune; repeat for a schedule. [default: the last set-point]"),
    ] = None,
    rule: Annotated[str, _text("NAME", f"{_RULES}.")] = "simc",
    terms: Annotated[str | None, _text("P|PI|PID", "[default: PI, if the rule has one]")] = None,
    method: Annotated[str, _text("NAME", f"How to identify: {_METHODS}.")] = "linearise",
    closed_loop_time: Annotated[str | None, _text("TIME", "How fast SIMC should be.")] = None,
    delay: Annotated[str, _text("TIME", "Dead time that the simulation lacks.")] = "0",
    regions: Annotated[
        bool, typer.Option("--regions", help="Switch a schedule's gains; do not interpolate.")
    ] = False,
    component: Annotated[str | None, _text("NAME", "The controller, if there are several.")] = None,
    input: Annotated[str | None, _text("PORT", "With no controller: the FMU's input.")] = None,
    output: Annotated[str | None, _text("PORT", "With no controller: the FMU's output.")] = None,
    settings: common.SetOption = None,
    variant: common.VariantOption = None,
    toolchain: common.ToolchainOption = None,
) -> None:
    """Find PID gains for a scenario's loop or for an FMU, ready to paste into a scenario."""
    from cosim.identification.process import Process
    from cosim.tuning import by_rule
    from cosim.tuning.snippet import pid_snippet

    system = common.load_system(scenario, settings, variant, toolchain)
    process = Process(system, controller=component, input=input, output=output, delay=delay)
    if regions and len(at or ()) < 2:
        raise InputError("--regions is for a schedule: give --at twice or more.")
    tuning = by_rule.tune(
        process,
        at or _last_setpoint(system, process),
        rule=rule.replace("-", "_"),
        terms=terms and terms.upper(),
        method=method.replace("-", "_"),
        closed_loop_time=closed_loop_time,
    )
    # The account is in comments, so that all that is printed can be pasted.
    account = [line for tuned in tuning.points for line in _account(tuned, process)]
    for line in [*account, *tuning.notes]:
        print("#", " ".join(line.splitlines()))
    print(pid_snippet(system.scenario, process, tuning.parameters(interpolate=not regions)))
    for tuned in tuning.points:
        if not tuned.margins.stable:
            level = _quantity(tuned.point.output, process.output_unit)
            common.complain(f"these gains make the loop unstable at {level}.", "warning")


def _last_setpoint(system: System, process: Process) -> float:
    import numpy as np

    from cosim.components.signals import Signal
    from cosim.master.planning import plan_of

    plan = plan_of(system)
    if process.controller:
        if "setpoint" in (held := plan.components[process.controller].held):
            return held["setpoint"]
        for wire in plan.wires:
            source = plan.components[wire.output.component]
            if wire.input == (process.controller, "setpoint") and isinstance(source, Signal):
                return wire.factor * source.sample(np.array([plan.clock.stop])).item() + wire.offset
    raise InputError('there is no set-point to tune at. Give the output to hold: --at "20 cm".')


def _account(tuned: TunedPoint, process: Process) -> list[str]:
    from pycontrol import UltimateCycle

    point, basis, margins = tuned.point, tuned.basis, tuned.margins
    found = f"model {basis}"
    if isinstance(basis, UltimateCycle):
        found = f"ultimate gain {basis.gain:.5g}, period {basis.period:.5g} s"
    robustness = (
        f"gain margin {margins.gain_margin:.3g}, phase margin {margins.phase_margin:.0f} degrees, "
        f"peak sensitivity {margins.peak_sensitivity:.2f}"
    )
    return [
        f"At {_quantity(point.output, process.output_unit)}, "
        f"held by {_quantity(point.input, process.input_unit)}: {found}",
        f"    {robustness if margins.stable else 'UNSTABLE'}",
    ]


def _quantity(value: float, unit: str | None) -> str:
    return f"{value:.5g}" + ("" if unit in (None, "1") else f" {unit}")
