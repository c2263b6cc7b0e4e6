"""The description of what to simulate."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, at, suggestion
from cosim.scenario.checking import checked
from cosim.scenario.layers import ArrayItems, Document, with_override, with_variant
from cosim.scenario.reading import locate, read_document
from cosim.scenario.schema import Scenario

if TYPE_CHECKING:
    from cosim.master.stepping import LiveRun
    from cosim.result import Result


class System:
    """Components, their connections, and how long to run them: a scenario, in Python.

    It is a plain, picklable description, which running does not change. The keywords are the keys
    of a scenario's ``[simulation]`` table. A time is in seconds, or text such as ``"10 min"``.
    """

    def __init__(self, *, stop: float | str, step: float | str, **simulation: Any) -> None:
        self._document: Document = {"simulation": {"stop": stop, "step": step, **simulation}}
        self._name = "system"
        self._file: str | None = None
        self._folder = Path.cwd()
        self._variant: str | None = None
        self._overrides: dict[str, Any] = {}
        self._resolved: tuple[Document, Scenario] | None = None

    def add(self, name: str, **keys: Any) -> None:
        """Add a component, with the keys that it would have in a scenario file.

        ``controller`` and ``signal`` also take a class, or an object, which is copied.
        """
        components = self._table("components")
        if name in components:
            raise InputError(f'there is a component "{name}" already. Choose another name.')
        self._edit("components", components | {name: _plain(keys)})

    def connect(self, *, output: str, input: str) -> None:
        """Feed an output, such as ``"tank.level"``, to an input. Units are converted."""
        connections = self._table("connections")
        if input in connections:
            raise InputError(f'"{input}" is connected already, to {connections[input]!r}.')
        self._edit("connections", connections | {input: output})

    @property
    def variants(self) -> tuple[str, ...]:
        """The names of the scenario's variants. Unless one is chosen, the first is run."""
        variants = self._document.get("variants")
        return tuple(variants) if isinstance(variants, dict) else ()

    def variant(self, name: str) -> System:
        """A copy that runs the named variant."""
        if name not in self.variants:
            with at(self._file):
                raise InputError(f'no variant "{name}". {suggestion(name, self.variants)}')
        chosen = self._copy()
        chosen._variant = name
        return chosen

    def changed(self, values: Mapping[str, Any]) -> System:
        """A copy with other values, as by ``--set``: ``{"pi.kp": 2, "simulation.stop": "1 h"}``.

        They apply on top of the variant, and a later one wins over an earlier one.
        """
        changed = self._copy()
        for key, value in _plain(dict(values)).items():
            if key.partition(".")[0] == "variants":
                changed._document = with_override(changed._document, key, value)
            else:
                earlier = {name: item for name, item in changed._overrides.items() if name != key}
                changed._overrides = earlier | {key: value}
        return changed

    def run(
        self,
        *,
        isolate: bool = False,
        time_limit: float | str | None = None,
        progress: Callable[[float], None] | None = None,
        check_step: bool = False,
        call_log: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Simulate from start to stop, and judge the requirements.

        A failed run raises ``SimulationError``, and Ctrl-C ``KeyboardInterrupt``; both have the
        rows so far as ``.result``.

        Args:
            isolate: Run in another process, so that an FMU's crash or hang is such an error too.
            time_limit: Give up after this long by the wall clock. It implies ``isolate``.
            progress: Called now and then with the fraction done.
            check_step: Run again with a finer coupling step, and note in ``info["step_check"]``
                how far each signal moved.
            call_log: A file in which to write every FMI call.
        """
        from cosim.master.running import run_system

        log = None if call_log is None else Path(call_log).absolute()
        result = run_system(self, isolate, time_limit, progress, log)
        if check_step:
            from cosim.master.step_check import check_coupling_step

            result.info["step_check"] = check_coupling_step(self, result, isolate, time_limit)
        return result

    def start(self) -> LiveRun:
        """Begin a run to step by hand. Use it in a ``with`` statement."""
        from cosim.master.stepping import LiveRun

        return LiveRun(self)

    @property
    def _scenario(self) -> Scenario:
        """The checked scenario, with the variant and the changed values applied."""
        return self._resolve()[1]

    def __repr__(self) -> str:
        variant = f", variant {self._active_variant!r}" if self._active_variant else ""
        return (
            f"<System {self._name!r}: {', '.join(self._document.get('components', ()))}{variant}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_resolved": None}

    @property
    def _active_variant(self) -> str | None:
        return self._variant or next(iter(self.variants), None)

    @property
    def _place(self) -> str:
        """How an error message begins."""
        variant = self._active_variant and f'variant "{self._active_variant}"'
        return ": ".join(filter(None, (self._file, variant)))

    def _resolve(self) -> tuple[Document, Scenario]:
        if self._resolved is None:
            with at(self._place):
                document = self._document
                if self._active_variant is not None:
                    document = with_variant(document, self._active_variant)
                for key, value in self._overrides.items():
                    document = with_override(document, key, value)
                self._resolved = document, checked(document)
        return self._resolved

    def _copy(self) -> System:
        return copy.copy(self)  # documents are shared, and never changed in place

    def _table(self, key: str) -> Any:
        return self._overrides.get(key, self._document.get(key, {}))

    def _edit(self, key: str, table: Document) -> None:
        if key in self._overrides:  # that would hide an edit of the document
            self._overrides = self._overrides | {key: table}
        else:
            self._document = self._document | {key: table}
        self._resolved = None


def load(path_or_study: str | os.PathLike[str]) -> System:
    """Read a scenario file, an SSP archive, one FMU, or a bundled study by its name."""
    path = locate(path_or_study)
    system = System(stop=0, step=0)
    system._document = read_document(path)
    system._name, system._file = path.stem, os.fspath(path_or_study)
    system._folder = path.absolute().parent
    return system


def _plain(value: Any) -> Any:
    """A private copy of what the caller gave, with paths as text and arrays as lists."""
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        items = [_plain(item) for item in value]
        return ArrayItems(items) if isinstance(value, ArrayItems) else items
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        return ArrayItems(value.tolist()) if value.ndim else value.tolist()
    try:
        return copy.deepcopy(value)
    except TypeError as error:
        raise InputError(
            f"cannot copy the {type(value).__name__} object: {error}. "
            "Give its class and parameters, so that each run can make its own."
        ) from error
