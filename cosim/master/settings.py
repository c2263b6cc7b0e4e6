"""Values that change during a run: from ``[[changes]]``, or set by hand."""

from __future__ import annotations

from typing import Any

from cosim.components.controller import Controller
from cosim.components.fmu import FmuComponent
from cosim.errors import InputError, at
from cosim.master.plan import Plan, Setting
from cosim.master.wiring import Port, find_port
from cosim.scenario.layers import flattened
from cosim.scenario.schema import Change
from cosim.units import to_unit


def checked_port(reference: str, value: Any, plan: Plan) -> Port:
    """The port or parameter that ``reference`` names, if it can take the value in mid-run."""
    port = find_port(reference, plan.components)
    component = plan.components[port.component]
    with at(reference):
        if any(wire.input == port for wire in plan.wires):
            raise InputError("it is connected, so its value comes from there.")
        if isinstance(component, FmuComponent):
            component.values_for(port.name, value, running=True)
        elif not isinstance(component, Controller):
            raise InputError("a signal cannot be changed in mid-run. Put the change in the signal.")
        elif port.name in component.held:
            component.input_value(port.name, value)
        else:
            component.retuned(component.arguments, port.name, value)
    return port


def scheduled_settings(changes: list[Change], plan: Plan, warnings: list[str]) -> list[Setting]:
    """A controller uses a new value in its sample at that time, and an FMU in its step from it."""
    clock, settings = plan.clock, []
    for index, change in enumerate(changes):
        with at(f"changes.{index}"):
            with at("time"):
                time = to_unit(change.time, "s")
            if time <= clock.start:
                raise InputError(f"{time:g} s is not after the start. Use parameters for that.")
            for reference, value in flattened(change.values).items():
                port = checked_port(reference, value, plan)
                if time > clock.stop:
                    warnings.append(f"the change of {port} at {time:g} s comes after the stop.")
                    continue
                tick, period = clock.ticks_in(time - clock.start), plan.periods[port.component]
                if tick is None or tick % period:
                    raise InputError(
                        f"{time:g} s falls between two steps of {port.component}, which are "
                        f"{clock.seconds_in(period):g} s apart. Choose a time on a step."
                    )
                sampled = plan.components[port.component].sampled
                settings.append(Setting(tick if sampled else tick + 1, port, value))
    return sorted(settings, key=lambda setting: setting.tick)
