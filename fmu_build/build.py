"""From the name of a Modelica model to an FMU in the cache."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fmu_build.errors import ModelError, UnsupportedError
from fmu_build.support.cache import cache_key, cached, fingerprint, intact, recall, remember
from fmu_build.support.compilers import compiler_fingerprint, resolve_platforms
from fmu_build.support.progress import progress, stage
from fmu_build.translation.parsing.inputs import Inputs
from fmu_build.translation.parsing.libraries import installed_folders, search_path

if TYPE_CHECKING:
    from fmu_build.translation.parsing.sources import Sources

_PACKAGE = Path(__file__).parent
LIBRARY = _PACKAGE / "library" if (_PACKAGE / "library").is_dir() else _PACKAGE.parent / "modelica"
"""The folder that holds ``TankLoop``."""

_TOOLCHAINS = ("auto", "builtin", "openmodelica")
_SETTINGS = (
    "TANKLOOP_CACHE",
    "TANKLOOP_CC",
    "TANKLOOP_DATA",
    "MODELICAPATH",
    "OPENMODELICAHOME",
    "PATH",
)
_MOST_REMEMBERED = 256

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class _Request:
    model: str
    file: str | None
    libraries: tuple[str, ...]
    fmi: int
    platforms: tuple[str, ...]
    toolchain: str
    tolerance: float | None
    settings: tuple[str | None, ...]


_remembered: dict[_Request, tuple[Inputs, Path]] = {}


def build_model(
    model: str,
    *,
    file: PathLike | None = None,
    libraries: Iterable[PathLike] = (),
    fmi: int = 2,
    platforms: str | Iterable[str] = (),
    toolchain: str = "auto",
    tolerance: float | None = None,
) -> Path:
    """Build a Modelica model as an FMU, and return its path in the cache.

    ``file`` is the ``.mo`` file or package folder that defines the model, unless a library does.
    It may use the files beside it. ``libraries`` are searched before ``TankLoop``, the folders
    in ``MODELICAPATH`` and the installed libraries. With no ``platforms`` the FMU is for this
    machine. ``auto`` uses the built-in toolchain, and OpenModelica, if it is installed, for a model
    outside that one's subset.

    Nothing is built again until a file that the model uses, an option or a tool has changed.

    Args:
        model: The full name of the class, such as "TankLoop.Plants.ConicalTank".
        fmi: The FMI version, 2 or 3.
        toolchain: "auto", "builtin" or "openmodelica".
        tolerance: The relative tolerance of an OpenModelica FMU's solver, which is fixed when it
            is built. The default is 1e-8, or the model's own if that is tighter. An FMU from the
            built-in toolchain takes its tolerance when it is run.
    """
    if isinstance(libraries, str | os.PathLike):
        libraries = [libraries]
    request = _Request(
        model,
        None if file is None else _absolute(file),
        tuple(map(_absolute, libraries)),
        fmi,
        (platforms,) if isinstance(platforms, str) else tuple(platforms),
        toolchain,
        tolerance,
        tuple(map(os.environ.get, _SETTINGS)),
    )
    if (known := _remembered.get(request)) and known[0].unchanged():
        if fmu := intact("models", *known[1].parts[-2:]):
            return fmu
    if fmi not in (2, 3):
        raise ModelError(f"the FMI version must be 2 or 3, not {fmi!r}.")
    if toolchain not in _TOOLCHAINS:
        raise ModelError(
            f'there is no toolchain "{toolchain}". Choose from {", ".join(_TOOLCHAINS)}.'
        )
    if tolerance is not None and not 0 < tolerance < 1:
        raise ModelError(f"the tolerance must be between 0 and 1, not {tolerance!r}.")
    build = _Build(request)
    if not (known := build.earlier()):
        with progress(f"Building {model}"):
            known = build.anew()
    if len(_remembered) >= _MOST_REMEMBERED:
        _remembered.clear()
    _remembered[request] = known
    return known[1]


def _absolute(path: PathLike) -> str:
    return os.path.abspath(os.path.expanduser(path))


@contextmanager
def _interpreter_tuned_for_building() -> Iterator[None]:
    """A build keeps nearly all that it makes, so searching that for cycles is time lost.

    The threads that start compilers wait one switch interval after each call of the system.
    """
    was_enabled, interval = gc.isenabled(), sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(1e-4)
    try:
        yield
    finally:
        if interval > 1e-4:  # or another thread's build has set it, and will put it back
            sys.setswitchinterval(interval)
        if was_enabled:
            gc.enable()


class _Build:
    """Only translating shows which files a model uses, so a note of them leads to its FMU."""

    def __init__(self, request: _Request) -> None:
        self.request = request
        self.name = "".join(c if c.isascii() and c.isalnum() else "_" for c in request.model)[-100:]
        self.name += ".fmu"
        self.compilers = request.toolchain != "openmodelica" and compiler_fingerprint(
            request.platforms
        )
        folders = LIBRARY, search_path(), list(installed_folders())
        asked = replace(request, tolerance=None, settings=())
        self.note_key = cache_key(asked, folders, fingerprint(), self.compilers)

    def earlier(self) -> tuple[Inputs, Path] | None:
        if not (note := recall("builds", self.note_key)):
            return None
        inputs, fmu = Inputs(**note["inputs"]), intact("models", note["key"], self.name)
        same_tool = note["omc"] is None or note["omc"] == self.omc()
        return (inputs, fmu) if same_tool and fmu and inputs.unchanged() else None

    def anew(self) -> tuple[Inputs, Path]:
        if self.request.toolchain == "openmodelica":
            return self.with_openmodelica(self.sources())
        sources = self.sources()
        try:
            return self.with_builtin(sources)
        except UnsupportedError as error:
            if obstacle := self.obstacle_to_fallback():
                raise UnsupportedError(f"{error}\n{obstacle}") from None
            refusal = error
        try:
            return self.with_openmodelica(sources)
        except ModelError as error:
            raise ModelError(f"{refusal}\n{error}") from None

    def sources(self) -> Sources:
        from fmu_build.translation.parsing.sources import find_sources

        request = self.request
        file, libraries = Path(request.file) if request.file else None, request.libraries
        return find_sources(request.model, file, [*map(Path, libraries), LIBRARY], search_path())

    def store(
        self, sources: Sources, write: Callable[[Path], None], omc: str | None = None
    ) -> tuple[Inputs, Path]:
        # Not the folders: a copied project finds the FMU that its original built.
        used = [part for pair in sorted(sources.used.items()) for part in pair]
        tools = fingerprint(), omc or self.compilers
        key = cache_key(self.request.model, self.request.fmi, tools, *used)
        fmu = cached("models", key, self.name, write)
        # Each run would look through these folders, where only a release of ours adds a file.
        for folder in [x for x in sources.inputs.listings if Path(x).is_relative_to(LIBRARY)]:
            del sources.inputs.listings[folder]
        note = {"key": key, "omc": omc, "inputs": asdict(sources.inputs)}
        remember("builds", self.note_key, note)
        return sources.inputs, fmu

    @_interpreter_tuned_for_building()
    def with_builtin(self, sources: Sources) -> tuple[Inputs, Path]:
        from fmu_build.backend import fmu_writer
        from fmu_build.translation.translate import translate

        with fmu_writer(self.request.fmi, self.request.platforms) as write:
            model = translate(self.request.model, sources)
            stage("writing and compiling C")
            return self.store(sources, partial(write, model))

    def obstacle_to_fallback(self) -> str | None:
        from fmu_build.openmodelica import find_omc

        if self.request.toolchain == "builtin":
            return "If the model is right as it is, try --toolchain openmodelica."
        if find_omc() is None:
            return (
                "If the model is right as it is, install OpenModelica: tankloop will then use it."
            )
        if self.request.fmi != 2 or self.is_for_elsewhere():
            return "OpenModelica may take it, but only as FMI 2 and only for this machine."
        return None

    def is_for_elsewhere(self) -> bool:
        return resolve_platforms(self.request.platforms) != resolve_platforms(())

    def omc(self) -> str | None:
        from fmu_build.openmodelica import find_omc, omc_fingerprint

        return repr((omc_fingerprint(), self.request.tolerance)) if find_omc() else None

    def with_openmodelica(self, sources: Sources) -> tuple[Inputs, Path]:
        from fmu_build.openmodelica import build_fmu, omc_fingerprint
        from fmu_build.openmodelica.experiment import experiment_for

        request, omc = self.request, repr((omc_fingerprint(), self.request.tolerance))
        if self.is_for_elsewhere():
            raise ModelError(
                "the OpenModelica toolchain builds for this machine only. "
                "Leave out --platform, or use --toolchain builtin."
            )
        files = sources.files_to_load()
        experiment = experiment_for(sources.model_definition(), request.tolerance)
        stage("waiting for OpenModelica")
        write = partial(
            build_fmu, request.model, sources=files, fmi=request.fmi, experiment=experiment
        )
        return self.store(sources, write, omc)
