"""What is known of particular exporting tools."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Exporter:
    broken_state_calls: bool = False
    reuse_instances: bool = False
    """Reset an instance and keep it for the next run, in place of terminating and freeing it."""
    prints_at_start: bool = False
    late_initial_values: bool = False
    """Outputs are only calculated when initialisation mode is left."""
    solver_starts_early: bool = False
    """The co-simulation solver keeps the states that it had on entering initialisation mode."""


def exporter_of(generator: str) -> Exporter:
    if "openmodelica" in generator.lower():
        # Restoring a state corrupts parameters, the process dies after about 1,020 instances have
        # been freed, a reset after fmi2Terminate leaks, and CVODE's settings go to standard output.
        return Exporter(broken_state_calls=True, reuse_instances=True, prints_at_start=True)
    return Exporter(
        solver_starts_early="dymola" in generator.lower(),
        late_initial_values="20-sim" in generator.lower(),
    )
