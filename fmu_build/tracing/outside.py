"""All that traced code has read from outside the controller: globals, classes, closures, code.

Such things are constants of the FMU. So they must not be changed by the controller, and a trace
holds only for as long as they stay as they were.
"""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import Any

from fmu_build.tracing import objects, snapshot
from fmu_build.tracing.context import Untraceable
from fmu_build.tracing.snapshot import Snapshot


def _is_closed_container(entry: Any) -> bool:
    """Such as an OrderedDict, whose contents could change unseen."""
    inside = entry[1].value if snapshot.is_tag(entry) and entry[0] == "opaque" else None
    return isinstance(inside, Sized) and not isinstance(inside, type)


class Outside:
    def __init__(self) -> None:
        self._reads: dict[object, tuple[Callable[[], Any], Any, Snapshot | None]] = {}
        self._objects: dict[int, object] = {}
        self._step_keys: set[object] = set()
        self._reached_by_step: set[int] = set()
        self._is_watchable = True
        self.stepping = False

    def read(self, key: object, getter: Callable[[], Any]) -> Any:
        value = getter()
        if key not in self._reads or (self.stepping and key not in self._step_keys):
            found: dict[int, tuple[str, object]] = {}
            taken = snapshot.take(value, found)
            self._reads[key] = (getter, value, taken if found else None)
            self._is_watchable &= not any(map(_is_closed_container, taken.values()))
            owners = [objects.owner(each) for _, each in found.values()]
            self._objects |= {id(each): each for each in owners}
            if self.stepping:
                self._step_keys.add(key)
                self._reached_by_step.update(map(id, owners))
        return value

    def holds(self, value: object) -> bool:
        return id(value) in self._objects

    def refuse_if_shared(self, original: object, name: str, place: Any) -> None:
        """An object that ``step`` changes through self must have no other way to it."""
        if id(objects.owner(original)) in self._reached_by_step:
            raise Untraceable(
                f"{name} is changed here, and is also reached through a global, a class attribute "
                "or a closure. Reach it through self alone",
                place=place,
            )

    def is_unchanged(self) -> bool:
        return self._is_watchable and all(
            getter() is value and (taken is None or snapshot.identical(taken, snapshot.take(value)))
            for getter, value, taken in self._reads.values()
        )
