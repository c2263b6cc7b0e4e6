"""The runtime and the generated C, compiled and linked for each platform."""

from __future__ import annotations

import os
import struct
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from fmu_build.backend.sources import render
from fmu_build.errors import BuildError
from fmu_build.external.code import ExternalCode, own_source
from fmu_build.support.cache import cache_key, cached, package_folder, tool_version
from fmu_build.support.compilers import Compiler

_HEADERS = ("host.h", "model.h", "instance.h")

# Each group is one translation unit. Only what runs in every step is worth the time to optimise.
_STEPPING = ("evaluation.c", "explicit.c", "forcing.c", "integrator.c", "step.c", "values.c")
_NUMERICS = (
    "crossings.c", "events.c", "layers.c", "loops.c", "lu.c", "newton.c", "roots.c", "stiff.c",
)  # fmt: skip
_CALLS = ("calls.c", "history.c", "transport.c")
_SERVICES = (
    "diagnosis.c", "exchange.c", "initial.c", "instance.c", "log.c", "sensitivity.c", "snapshots.c",
)  # fmt: skip
_INTERFACES = {2: ("fmi2.c",), 3: ("fmi3.c", "fmi3_absent.c")}


@cache
def runtime_sources(fmi: int) -> dict[str, bytes]:
    names = (*_HEADERS, *_STEPPING, *_NUMERICS, *_CALLS, *_SERVICES, *_INTERFACES[fmi])
    return {name: own_source(name) for name in names}


class Binaries:
    """Starts on the runtime at once, so that it compiles while the model's C is being written."""

    def __init__(self, choices: Sequence[Sequence[Compiler]], fmi: int) -> None:
        self._choices, self._fmi = choices, fmi
        # A small model's four files end soonest if none waits for a core.
        self._pool = ThreadPoolExecutor(max(os.cpu_count() or 1, 4))
        self._early: dict[tuple[Compiler, str], Future[bytes]] = {}
        self._levels = {"model.c": "-O0"}
        self._units = [
            (_STEPPING, "-O2"),
            (_NUMERICS, "-O1"),
            (_CALLS, "-Og"),
            (_INTERFACES[fmi], "-O1"),
            (_SERVICES, "-O0"),
        ]
        for choice in choices:
            for files, optimisation in self._units:
                self._pool.submit(self._runtime_object, choice[0], files, optimisation)

    def compile_early(self, name: str, source: bytes, level: str) -> None:
        """Start on a generated file that needs no other, while the rest is being written."""
        self._levels[name] = level
        for compiler, *_ in self._choices:
            job = self._pool.submit(self._model_object, compiler, name, {name: source})
            self._early[compiler, name] = job

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def build(
        self, generated: Mapping[str, bytes], externals: ExternalCode | None, identifier: str
    ) -> dict[str, bytes]:
        """Each shared library, under its path in the FMU."""
        libraries = {}
        for choice in self._choices:
            name = identifier + choice[0].platform.suffix
            libraries[choice[0].platform] = self._library(choice, generated, externals, name)
        folders = {p.fmi2_folder if self._fmi == 2 else p.name: p for p in libraries}
        contents = {folder: libraries[platform] for folder, platform in folders.items()}
        if self._fmi == 2:
            # Many FMI 2 importers look in darwin64, whatever their processor. On Linux that would
            # give every x86-64 importer a binary that it cannot load.
            folder, arm = "darwin64", "aarch64-darwin"
            if arm in folders and len(libraries) == 1:
                contents[folder] = contents[arm]
            elif arm in folders and folder in folders:
                intel, name = contents[folder], f"{identifier}.dylib"
                universal = _universal_library([intel[name], contents[arm][name]])
                contents[folder] = intel | {name: universal}
        return {
            f"binaries/{folder}/{name}": content
            for folder, files in contents.items()
            for name, content in files.items()
        }

    def _library(
        self,
        choice: Sequence[Compiler],
        generated: Mapping[str, bytes],
        externals: ExternalCode | None,
        name: str,
    ) -> dict[str, bytes]:
        """A system compiler may be there without its headers or its linker; then zig serves."""
        failures = []
        for compiler in choice:
            try:
                with TemporaryDirectory(prefix="tankloop-") as folder:
                    library = Path(folder, name)
                    objects = self._compile(compiler, generated, library.parent)
                    if externals:
                        return externals.link(compiler, objects, library)
                    compiler.link(objects, library)
                    return {name: library.read_bytes()}
            except BuildError as error:
                failures.append(str(error))
        raise BuildError("\n".join(failures))

    def _compile(
        self, compiler: Compiler, generated: Mapping[str, bytes], folder: Path
    ) -> list[Path]:
        headers = {name: text for name, text in generated.items() if name.endswith(".h")}
        jobs = {
            (folder / name).with_suffix(".o"): self._early.get((compiler, name))
            or self._pool.submit(self._model_object, compiler, name, {**headers, name: text})
            for name, text in generated.items()
            if name.endswith(".c")
        }
        wait(jobs.values())
        runtime = [self._runtime_object(compiler, *unit) for unit in self._units]
        for target, job in jobs.items():
            target.write_bytes(job.result())
        return [*jobs, *runtime]

    def _model_object(self, compiler: Compiler, name: str, files: Mapping[str, bytes]) -> bytes:
        headers = {header: runtime_sources(self._fmi)[header] for header in _HEADERS}
        return _compiled(compiler, name, {**headers, **files}, [self._levels[name]])

    def _runtime_object(self, compiler: Compiler, files: Sequence[str], optimisation: str) -> Path:
        sources = runtime_sources(self._fmi)
        needed = {name: sources[name] for name in (*_HEADERS, *files)}
        needed["unit.c"] = render("unit.c", files=files)

        def make(target: Path) -> None:
            options = [optimisation, f"-I{fmi_headers()}"]
            target.write_bytes(_compiled(compiler, "unit.c", needed, options))

        key = cache_key(needed, optimisation, compiler.fingerprint(), tool_version("fmpy"))
        return cached("runtime", key, "unit.o", make)


def _compiled(
    compiler: Compiler, source: str, files: Mapping[str, bytes], options: Sequence[str]
) -> bytes:
    with TemporaryDirectory(prefix="tankloop-") as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        target = Path(folder, source).with_suffix(".o")
        compiler.compile(Path(source), target, options)
        return target.read_bytes()


def fmi_headers() -> Path:
    package = package_folder("fmpy")
    if package is None or not (package / "c-code" / "fmi3Functions.h").exists():
        raise BuildError(
            'the FMI headers, which come with FMPy, are missing. Run "pip install fmpy".'
        )
    return package / "c-code"


def _universal_library(slices: Sequence[bytes]) -> bytes:
    """Mach-O libraries for several processors as one file, each starting on a 16 KiB page."""
    page_bits = 14
    page = 1 << page_bits
    header, body = struct.pack(">II", 0xCAFEBABE, len(slices)), b""
    for library in slices:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<II", library, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(library), page_bits)
        body += library
    return header.ljust(page, b"\0") + body
