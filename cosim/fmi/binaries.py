"""Finding the shared library in an unpacked FMU."""

from __future__ import annotations

import functools
import platform
import re
import sys
from pathlib import Path

from cosim.errors import InputError

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_FMI_FUNCTION = re.compile(rb"fmi[23]?Instantiate")
_OLD_PLATFORM_NAMES = {
    "x86_64-linux": "linux64",
    "aarch64-linux": "linux64",
    "x86_64-windows": "win64",
    "x86_64-darwin": "darwin64",
    "aarch64-darwin": "darwin64",
    "x86-linux": "linux32",
    "x86-windows": "win32",
}


@functools.cache
def platform_names() -> tuple[str, str]:
    """This machine, as FMI 3 calls it and as FMI 1 and 2 do."""
    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    arm = platform.machine().lower() in ("arm64", "aarch64")
    name = f"{'aarch64' if arm else 'x86_64' if sys.maxsize > 2**32 else 'x86'}-{system}"
    return name, _OLD_PLATFORM_NAMES.get(name, name)


def platforms_in(folder: Path) -> list[str]:
    return sorted({file.parent.name for file in folder.glob("binaries/*/*") if file.is_file()})


def find_binary(folder: Path, identifier: str) -> Path | None:
    """The library for this machine, even where it is not named after the model identifier."""
    for name in platform_names():
        libraries = sorted((folder / "binaries" / name).glob(f"*{SUFFIX}"))
        for library in libraries:
            if library.stem == identifier:
                return library
        with_fmi = [file for file in libraries if _FMI_FUNCTION.search(file.read_bytes())]
        if len(with_fmi) == 1:
            return with_fmi[0]
    return None


def no_binary(archive: Path, folder: Path, identifier: str) -> InputError:
    present = platforms_in(folder)
    new_name, old_name = platform_names()
    if here := {new_name, old_name}.intersection(present):
        return InputError(
            f"{archive}: binaries/{min(here)} has no {identifier}{SUFFIX}, and no one library "
            "to take its place. Export the FMU again."
        )
    has = f"It has binaries for {', '.join(present)}" if present else "It has no binaries at all"
    return InputError(
        f"{archive}: no binary for this platform ({old_name}, or {new_name}). {has}, and no "
        "sources to compile. Export it for this platform, or with its source code."
    )
