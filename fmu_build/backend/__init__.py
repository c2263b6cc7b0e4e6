"""Sorted equations in; an FMU out, made of generated C and the runtime."""

from __future__ import annotations

import re
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from fmu_build.backend.binaries import Binaries, runtime_sources
from fmu_build.backend.description import NO_TOKEN, ModelDescription, describe_build, serialise
from fmu_build.backend.programs import Programs
from fmu_build.backend.sources import SOURCE_FILE, Sources, render
from fmu_build.errors import ModelError
from fmu_build.sorted_model import SortedModel
from fmu_build.support.cache import cache_key
from fmu_build.support.compilers import find_compilers

__all__ = ["fmu_writer", "write_fmu"]

# File names have limits, and so has the whole path on Windows.
_LONGEST_IDENTIFIER = 80


def write_fmu(
    model: SortedModel, target: Path, *, fmi: int = 2, platforms: str | Iterable[str] = ()
) -> None:
    """Write an FMU with sources, and binaries for the platforms named or else for this machine.

    The same model, options and compiler give the same bytes.
    """
    with fmu_writer(fmi, platforms) as write:
        write(model, target)


@contextmanager
def fmu_writer(
    fmi: int, platforms: str | Iterable[str]
) -> Iterator[Callable[[SortedModel, Path], None]]:
    """``write_fmu`` for a model that is yet to be made. The runtime compiles in the meantime."""
    if fmi not in (2, 3):
        raise ModelError(f"the FMI version must be 2 or 3, and is {fmi}.")
    with closing(Binaries(find_compilers(platforms), fmi)) as binaries:
        yield partial(_write, binaries, fmi)


def _write(binaries: Binaries, fmi: int, model: SortedModel, target: Path) -> None:
    identifier = _identifier(model.name)
    programs = Programs(model)
    sources = Sources(programs, fmi, binaries.compile_early)
    description = ModelDescription(programs, sources, identifier, fmi)
    generated = {**sources.files, "model.c": sources.model()}
    runtime, externals = runtime_sources(fmi), sources.externals
    foreign = {f"resources/{name}": content for name, content in model.resources.items()}
    if externals:
        foreign |= {f"sources/{name}": content for name, content in externals.sources.items()}
        foreign |= {f"documentation/licenses/{x}": text for x, text in externals.licences.items()}
    contents = (*generated.values(), *runtime.values(), *foreign.values())
    xml = serialise(description.root)
    token = f"{{{uuid.UUID(cache_key(xml, *contents))}}}"
    xml = xml.replace(NO_TOKEN.encode(), token.encode())
    generated["identity.h"] = render("identity.h", token=token)
    files = binaries.build(generated, externals, identifier) | foreign

    included = [name for name in (*runtime, *generated) if name.endswith(".c")]
    generated[SOURCE_FILE] = render(SOURCE_FILE, files=included, identifier=identifier, fmi=fmi)
    generated["buildDescription.xml"] = serialise(describe_build(identifier, sources.units))
    files |= {f"sources/{name}": content for name, content in (runtime | generated).items()}
    _write_archive(Path(target), {"modelDescription.xml": xml, **files})


def _identifier(name: str) -> str:
    """The model's name as a C identifier, which also names the shared library."""
    identifier = re.sub(r"\W", "_", name, flags=re.ASCII)[-_LONGEST_IDENTIFIER:]
    reserved = re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", identifier)  # devices on Windows
    return identifier if identifier[:1].isalpha() and not reserved else f"model_{identifier}"


def _write_archive(target: Path, files: Mapping[str, bytes]) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, whenever it is written
            entry.create_system = 3
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=2)
