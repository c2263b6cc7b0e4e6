"""``tankloop tune``."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli import common
from cosim.cli.sweep import JobsOption, SchedulerOption
from cosim.errors import InputError

if TYPE_CHECKING:
    from cosim.identification.process import Process
    from cosim.system import System
    from cosim.tuning.by_rule import TunedPoint

_RULES = "simc, ziegler_nichols, ultimate_cycle, cohen_coon or honeywell"
_METHODS = "linearise, least_squares, two_point, tangent or relay"


def _option(metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help)


def tune(
    scenario: common.ScenarioArgument,
    at: Annotated[
        list[str] | None,
        _option("LEVEL", "Where to tune; repeat for a schedule. [default: the last set-point]"),
    ] = None,
    rule: Annotated[str | None, _option("NAME", f"{_RULES}. [default: simc]")] = None,
    terms: Annotated[str | None, _option("P|PI|PID", "[default: PI, if the rule has one]")] = None,
    method: Annotated[str | None, _option("NAME", f"{_METHODS}. [default: linearise]")] = None,
    closed_loop_time: Annotated[str | None, _option("TIME", "How fast SIMC should be.")] = None,
    delay: Annotated[str | None, _option("TIME", "Dead time that the simulation lacks.")] = None,
    regions: Annotated[
        bool, typer.Option("--regions", help="Switch a schedule's gains; do not interpolate.")
    ] = False,
    component: Annotated[str | None, _option("NAME", "The controller, of several.")] = None,
    input: Annotated[str | None, _option("PORT", "With no controller: the FMU's input.")] = None,
    output: Annotated[str | None, _option("PORT", "With no controller: the FMU's output.")] = None,
    evolve: Annotated[
        list[str] | None,
        _option("KEY=LOW,HIGH", 'In place of a rule, search for this value: "pi.ti=5 s, 90 s".'),
    ] = None,
    minimise: Annotated[str | None, _option("METRIC", "What to search for. [default: iae]")] = None,
    limit: Annotated[
        list[str] | None,
        _option("METRIC=MAX", 'More to keep to than the requirements: "overshoot=5 %".'),
    ] = None,
    over: Annotated[
        list[str] | None,
        _option("KEY=VALUES", 'Try each candidate in each case: "feed.seed=1..9".'),
    ] = None,
    seed: Annotated[int | None, _option("N", "Of the search. [default: 0]")] = None,
    generations: Annotated[int | None, _option("N", "The most to search. [default: 40]")] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    settings: common.SetOption = None,
    variant: common.VariantOption = None,
    toolchain: common.ToolchainOption = None,
) -> None:
    """Find gains, by a rule or by evolution, ready to paste into a scenario."""
    for_rule = _given(
        at=at,
        rule=rule and rule.replace("-", "_"),
        terms=terms and terms.upper(),
        method=method and method.replace("-", "_"),
        closed_loop_time=closed_loop_time,
        regions=regions or None,
    )
    for_process = _given(component=component, input=input, output=output, delay=delay)
    for_search = _given(
        minimise=minimise,
        limit=limit,
        over=over,
        seed=seed,
        generations=generations,
        jobs=jobs,
        scheduler=scheduler,
    )
    if unused := list(for_rule | for_process if evolve else for_search):
        reason = "is for tuning by a rule: drop it, or --evolve" if evolve else "needs --evolve"
        raise InputError(f"--{unused[0].replace('_', '-')} {reason}.")

    system = common.load_system(scenario, settings, variant, toolchain)
    if evolve:
        _by_evolution(system, evolve, **for_search)
        return
    from cosim.identification.process import Process

    process = Process(system, controller=component, input=input, output=output, delay=delay or 0)
    _by_rule(system, process, **for_rule)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _comment(lines: Iterable[str]) -> None:
    """The account is in comments, so that all that is printed can be pasted."""
    for line in "\n".join(lines).splitlines():
        print("#", line)


def _by_rule(
    system: System, process: Process, at: list[str] | None = None, regions: bool = False, **how: Any
) -> None:
    from cosim.tuning import by_rule
    from cosim.tuning.snippet import pid_snippet

    if regions and len(at or ()) < 2:
        raise InputError("--regions is for a schedule: give --at twice or more.")
    tuning = by_rule.tune(process, at or _last_setpoint(system, process), **how)
    _comment([*(_account(tuned, process) for tuned in tuning.points), *tuning.notes])
    print(pid_snippet(system, process, tuning.parameters(interpolate=not regions)))
    for tuned in tuning.points:
        if not tuned.margins.stable:
            level = _quantity(tuned.point.output, process.output_unit)
            common.complain(f"these gains make the loop unstable at {level}.", "warning")


def _by_evolution(
    system: System,
    bounds: list[str],
    minimise: str = "iae",
    limit: Iterable[str] = (),
    over: Iterable[str] = (),
    **how: Any,
) -> None:
    from cosim.sweeps.evolution import evolve
    from cosim.sweeps.notation import parse_axes
    from cosim.tuning.snippet import changed_components

    limits = {}
    for word in limit:
        name, _, most = (part.strip() for part in word.partition("="))
        if not most or name in limits:
            raise InputError(f'--limit {word}: write METRIC=MAX, once each, as in "overshoot=5 %".')
        limits[name] = common.parse_value(most)
    with common.progress_display("evolving") as progress:
        found = evolve(
            system,
            parse_axes(bounds),
            minimise=minimise,
            limits=limits,
            over=parse_axes(over),
            progress=progress,
            **how,
        )
    _comment([str(found)])
    print(changed_components(system, found.system))
    if not found.passed:
        raise typer.Exit(common.NOT_MET)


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


def _account(tuned: TunedPoint, process: Process) -> str:
    from pycontrol import UltimateCycle

    point, basis, margins = tuned.point, tuned.basis, tuned.margins
    found = f"model {basis}"
    if isinstance(basis, UltimateCycle):
        found = f"ultimate gain {basis.gain:.5g}, period {basis.period:.5g} s"
    robustness = (
        f"gain margin {margins.gain_margin:.3g}, phase margin {margins.phase_margin:.0f} degrees, "
        f"peak sensitivity {margins.peak_sensitivity:.2f}"
    )
    return (
        f"At {_quantity(point.output, process.output_unit)}, "
        f"held by {_quantity(point.input, process.input_unit)}: {found}\n"
        f"    {robustness if margins.stable else 'UNSTABLE'}"
    )


def _quantity(value: float, unit: str | None) -> str:
    return f"{value:.5g}" + ("" if unit in (None, "1") else f" {unit}")
