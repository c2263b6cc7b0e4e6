"""The files behind the annotations ``Include`` and ``Library`` of an external function."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fmu_build.errors import ModelError
from fmu_build.external.code import own_source
from fmu_build.routines import Argument, CLibrary, Text
from fmu_build.support.platforms import PLATFORMS, Platform, this_platform
from fmu_build.translation.flattening.context import Context
from fmu_build.translation.flattening.values import elements, expect

LAPACK_AT_RUN_TIME = frozenset(("dgesv_", "dgetrf_", "dgetrs_", "dgetri_", "dgelsy_"))
_LAPACK_FILE = "tankloop_lapack.c"
_EVERYWHERE = frozenset(("m", "c", "pthread", "dl", "rt", "stdc++"))
"""System libraries that an FMU may count on."""

_STANDARD_SOURCES = "modelica://Modelica/Resources/C-Sources"
_UTILITIES = ("ModelicaInternal", "ModelicaStrings", "ModelicaRandom", "ModelicaFFT")
_STANDARD_FILES = {
    "ModelicaStandardTables": ["ModelicaStandardTables.c", "ModelicaStandardTablesUsertab.c"],
    "ModelicaIO": ["ModelicaIO.c"],
    "ModelicaMatIO": ["ModelicaMatIO.c", "snprintf.c"],
    "zlib": [
        f"zlib/{name}.c"
        for name in (
            "adler32", "compress", "crc32", "deflate", "inffast", "inflate", "inftrees", "trees",
            "uncompr", "zutil",
        )
    ],
}  # fmt: skip
_STANDARD_MACROS = ("DUMMY_FUNCTION_USERTAB", "HAVE_ZLIB", "_DARWIN_C_SOURCE")
_NOTICE = re.compile(rb"\s*/\*(?:(?!\*/).)*Copyright.*?\*/", re.DOTALL)
"""Some libraries have their licence nowhere but at the head of each source."""
_INCLUDE = re.compile(rb'#[ \t]*include[ \t]*["<]([^">\n]+)[">]')


@dataclass(frozen=True)
class Needs:
    library: CLibrary
    is_lapack: bool = False
    without_files: CLibrary | None = None
    """A table that reads no file needs a twentieth of the code."""

    def for_call(self, arguments: Sequence[Argument]) -> CLibrary:
        texts = [x for argument in arguments for x in argument.inputs if isinstance(x, Text)]
        names_file = any(text.pieces not in (("NoName",), ("",), (",",)) for text in texts)
        return self.without_files if self.without_files and not names_file else self.library


def library_of(function: str, context: Context) -> Needs:
    made, key = context.flat.calls.made, (Needs, context.scope)
    if key not in made:
        search = _Search(function, context)
        names = search.annotation("Library")
        lean = None
        if function.startswith("ModelicaStandardTables_"):
            lean = _Search(function, context).library(names[:1], "NO_FILE_SYSTEM")
        is_lapack = bool({"lapack", "blas"} & {name.lower() for name in names})
        made[key] = Needs(search.library(names), is_lapack and function.endswith("_"), lean)
    return made[key]


def _binaries(name: str, platform: Platform, folders: list[Path]) -> list[Path]:
    """One that lies in no platform's folder is taken to be for this machine."""
    files = [f"lib{name}.a", f"lib{name}{platform.suffix}", name + platform.suffix]
    files += [f"{name}.lib"] * (platform.system == "windows")
    inside = [platform.fmi2_folder, platform.name, *[""] * (platform is this_platform())]
    paths = (folder / inner / file for folder in folders for inner in inside for file in files)
    return list(filter(os.path.isfile, paths))


class _Search:
    def __init__(self, function: str, context: Context) -> None:
        self.function, self.context, self.sources = function, context, context.flat.sources
        definition = context.scope.definition
        self.beside = definition.place.file.parent
        self.resources = self.beside / "Resources"
        if "." in definition.full_name:
            top = definition.full_name.partition(".")[0]
            self.resources = self.sources.resource(f"modelica://{top}/Resources")
        self.include_folders = self.folders("IncludeDirectory", "Include")
        self.files: dict[str, bytes] = {}
        self.found = CLibrary()

    def annotation(self, name: str) -> list[str]:
        definition = self.context.scope.definition
        assert definition.external is not None
        entry = definition.external.annotation.get(name) or definition.annotation.get(name)
        if entry is None or entry.value is None:
            return []
        return [expect(text, "String") for text in elements(self.context.value(entry.value))]

    def folders(self, annotation: str, *defaults: str) -> list[Path]:
        named = [self.beside / self.sources.resource(x) for x in self.annotation(annotation)]
        return [*named, *(self.resources / name for name in defaults), self.beside]

    def library(self, names: Iterable[str], *macros: str) -> CLibrary:
        for name in names:
            if name.lower() in ("lapack", "blas"):
                self.files[_LAPACK_FILE] = own_source(f"external/{_LAPACK_FILE}")
                self.extend(units=[(_LAPACK_FILE, ())])
            elif name in _EVERYWHERE:
                self.extend(system_libraries=[name])
            elif not (self.add_own(name) or self.add_standard(name, macros)):
                folder = self.folders("LibraryDirectory", "Library")[0]
                raise ModelError(
                    f'the library "{name}" of the external function {self.function} is not found. '
                    f"Put lib{name}.a or {name}.c in {folder}."
                )
        includes = tuple(
            self.follow(x.encode(), "", []).decode() for x in self.annotation("Include")
        )
        return replace(self.found, includes=includes, files=tuple(self.files.items()))

    def extend(self, **more: Iterable[object]) -> None:
        longer: dict[str, Any] = {
            key: (*getattr(self.found, key), *items) for key, items in more.items()
        }
        self.found = replace(self.found, **longer)

    def add_own(self, name: str) -> bool:
        """A binary for this machine is the library as its author built it. Else a source serves."""
        if name in _STANDARD_FILES and self.function.startswith("Modelica"):
            return False
        if name == "ModelicaExternalC":
            return False
        folders = self.folders("LibraryDirectory", "Library")
        binaries = [
            (x.name, path) for x in PLATFORMS.values() for path in _binaries(name, x, folders)
        ]
        folders += [*self.folders("SourceDirectory", "Source", "C-Sources"), *self.include_folders]
        source = next(filter(os.path.isfile, (folder / f"{name}.c" for folder in folders)), None)
        if source and not any(platform == this_platform().name for platform, _ in binaries):
            self.add_unit(source, ())
        elif binaries:
            files = ((where, x.name, self.sources.read_bytes(x)) for where, x in binaries)
            self.extend(binaries=[(name, tuple(files))])
        else:
            return False
        self.add_licences(self.resources)
        return True

    def add_standard(self, name: str, macros: Sequence[str]) -> bool:
        """The Standard Library's C, from the user's own copy."""
        files = _STANDARD_FILES.get(name)
        if name == "ModelicaExternalC":
            own = self.function.partition("_")[0].replace("Streams", "Internal")
            needed = [own, *["ModelicaInternal"] * (own == "ModelicaRandom")]
            files = [f"{stem}.c" for stem in (needed if own in _UTILITIES else _UTILITIES)]
        if files is None:
            return False
        folder = self.sources.resource(_STANDARD_SOURCES)
        self.include_folders += [folder, folder / "zlib"]
        for file in files:
            self.add_unit(folder / file, (*_STANDARD_MACROS, *macros))
        self.add_licences(folder.parent)
        return True

    def add_unit(self, path: Path, macros: tuple[str, ...]) -> None:
        self.take(path.name, path)
        self.extend(units=[(path.name, macros)])
        if notice := _NOTICE.match(self.files[path.name]):
            self.extend(licences=[(f"{path.stem}.txt", notice[0])])

    def add_licences(self, resources: Path) -> None:
        beside = (folder / "LICENSE" for folder in resources.parents[:2])
        paths = filter(os.path.isfile, [*sorted((resources / "Licenses").rglob("*")), *beside])
        known = dict(self.found.licences)
        self.extend(
            licences=[(x.name, self.sources.read_bytes(x)) for x in paths if x.name not in known]
        )

    def take(self, name: str, path: Path) -> None:
        if name not in self.files:
            self.files[name] = self.sources.read_bytes(path)
            self.files[name] = self.follow(self.files[name], posixpath.dirname(name), [path.parent])

    def follow(self, text: bytes, inside: str, near: list[Path]) -> bytes:
        """Take the files that the text includes. One that is not found may be the system's.

        A path that would lead out of the FMU's sources is cut down to the file's name.
        """

        def follow_one(line: re.Match[bytes]) -> bytes:
            if text[text.rfind(b"\n", 0, line.start()) + 1 : line.start()].strip():
                return line[0]  # in the pattern, this test would make it far slower
            included = line[1].decode(errors="replace")
            homes = (x for x in (*near, *self.include_folders) if os.path.isfile(x / included))
            if included == "ModelicaUtilities.h" or (folder := next(homes, None)) is None:
                return line[0]
            name = posixpath.normpath(posixpath.join(inside * (folder in near), included))
            if not (os.path.isabs(name) or name.startswith("..")):
                self.take(name, folder / included)
                return line[0]
            self.take(name := posixpath.basename(name), folder / included)
            return line[0].replace(line[1], name.encode())

        return _INCLUDE.sub(follow_one, text)
