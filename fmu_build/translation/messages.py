"""The wording that the translator's errors share."""

from __future__ import annotations

from collections.abc import Iterable
from types import TracebackType
from typing import TYPE_CHECKING

from fmu_build.errors import ModelError, UnsupportedError
from fmu_build.support.wording import closest
from fmu_build.support.wording import counted as counted
from fmu_build.support.wording import listing as listing
from fmu_build.support.wording import nearest as nearest

if TYPE_CHECKING:
    from fmu_build.translation.syntax import Place, Reference


def unsupported(construct: str, advice: str = "") -> UnsupportedError:
    return UnsupportedError(
        f"the built-in toolchain does not support {construct}. {advice}".strip()
    )


def placed(error: ModelError, place: Place, component: str = "") -> ModelError:
    """The error with its place in front. The innermost place is the one that stays."""
    if not hasattr(error, "place"):
        error.args = (f"{place}: {f'in {component}: ' if component else ''}{error}",)
        vars(error).update(place=place, component=component)
    return error


def no_such_class(reference: Reference, position: int, known: Iterable[str]) -> ModelError:
    """The part of the name at this position is none of the known names."""
    parts = [part.name for part in reference.parts]
    message = f'no class "{reference}".'
    if position == 0 and parts[0] == "Modelica":
        error = ModelError(f"{message} The Modelica Standard Library is not installed. ")
        vars(error)["lacks_standard_library"] = True
        return error
    if position == 0 and parts[0] == "OpenModelica":
        return unsupported(f'"{reference}", which is built into OpenModelica')
    if position == 1 and parts[:2] in (["Modelica", "SIunits"], ["Modelica", "Units"]):
        version = "3.2.3" if parts[1] == "SIunits" else "4.1.0"
        return ModelError(
            f"{message} It is in another version of the library: choose that with "
            f'annotation(uses(Modelica(version = "{version}"))), or with --library.'
        )
    may_be_library = not position and len(parts) > 1
    others = sorted({*known} - {parts[position]})
    if near := closest(parts[position], others, likeness=0.8 if may_be_library else 0.6):
        meant = [*parts[:position], near, *parts[position + 1 :]]
        message += f' Did you mean "{".".join(meant)}"?'
        if not may_be_library:
            return ModelError(message)
    if position:
        return ModelError(f'{message} {".".join(parts[:position])} has no "{parts[position]}".')
    if len(parts) > 1:
        return ModelError(
            f'{message} The library "{parts[0]}" is not found: '
            "give its folder with --library, or under libraries in the scenario."
        )
    return ModelError(f"{message} Name the file or the library that defines it.")


class Located:
    """Gives a place to any ``ModelError`` raised inside the ``with`` block."""

    def __init__(self, place: Place | None, component: str = "") -> None:
        self.place, self.component = place, component

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, ModelError) and self.place:
            placed(error, self.place, self.component)
