"""Exporting a Modelica model as an FMU with OpenModelica."""

from __future__ import annotations

import os
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from fmu_build.errors import BuildError, ModelError
from fmu_build.openmodelica.installation import require_omc

_CLASS_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
_TOOL_FAILURES = ("Error building simulator", "Error: Internal error")


def build_fmu(
    model: str,
    target: Path,
    *,
    sources: Sequence[Path],
    fmi: int = 2,
    experiment: Mapping[str, float] | None = None,
) -> None:
    """Write an FMI 2.0 FMU for this machine: model exchange, and co-simulation with CVODE.

    A source is a ``.mo`` file, a package's folder, or a folder of libraries that are loaded when
    the model names them. Nothing else is read, not even the libraries that OpenModelica installed.
    ``experiment`` takes the place of the model's own annotation, and has a ``Tolerance``.
    """
    from tempfile import TemporaryDirectory

    from fmu_build.openmodelica.experiment import check_tolerance
    from fmu_build.openmodelica.process import run_script

    omc = require_omc()
    if fmi != 2:
        raise ModelError(
            f"the OpenModelica toolchain exports FMI 2 only, not FMI {fmi}. "
            "Use --fmi 2, or --toolchain builtin."
        )
    if not _CLASS_NAME.fullmatch(model):
        raise ModelError(f'"{model}" is not the name of a class, such as MyPackage.MyModel.')
    identifier = model.replace(".", "_")
    with TemporaryDirectory(prefix="tankloop-omc-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        script = folder / "export.mos"
        loaded = [_under_its_name(source, folder / str(n)) for n, source in enumerate(sources)]
        script.write_text(_script(model, identifier, loaded, experiment), encoding="utf-8")
        output = run_script(omc, script)
        if not (folder / "outcome.txt").exists():
            raise BuildError(f"{omc} stopped before it had built {model}.\n{output}".strip())
        outcome = (folder / "outcome.txt").read_text(encoding="utf-8")
        messages = (folder / "messages.txt").read_text(encoding="utf-8", errors="replace").strip()
        for copy, source in zip(loaded, sources, strict=True):
            if copy != source:
                messages = messages.replace(_home(copy).as_posix(), _home(source).as_posix())
        if outcome != "built":
            raise _failure(model, outcome, messages)
        shutil.move(folder / f"{identifier}.fmu", target)
    if experiment:
        check_tolerance(target, experiment)
    if re.search(r"\b(Warning|Error): ", messages):
        warnings.warn(f"OpenModelica built {model}, and says:\n{messages}", stacklevel=2)


def _home(package: Path) -> Path:
    return (package.parent if package.name == "package.mo" else package).resolve()


def _under_its_name(source: Path, spare: Path) -> Path:
    """omc refuses a package in a folder such as ``Tanks-main``, and sees through a link."""
    from fmu_build.translation.parsing.files import source_file
    from fmu_build.translation.parsing.libraries import name_and_version

    if (package := _home(source) / "package.mo").is_file():
        names = source_file(package, package.read_bytes()).class_names
        if names and names[0] != name_and_version(package)[0] and _CLASS_NAME.fullmatch(names[0]):
            hidden = shutil.ignore_patterns(".*")
            return shutil.copytree(package.parent, spare / names[0], symlinks=True, ignore=hidden)
    return source


def _script(
    model: str, identifier: str, sources: Sequence[Path], experiment: Mapping[str, float] | None
) -> str:
    from jinja2 import Environment, StrictUndefined

    files, library_path = [], ["libraries"]
    for source in (source.absolute() for source in sources):
        if not source.exists():
            raise ModelError(f"{source}: no such file or folder.")
        if source.is_file():
            files.append(source.as_posix())
        elif (source / "package.mo").is_file():
            files.append((source / "package.mo").as_posix())
        else:
            library_path.append(source.as_posix())
    environment = Environment(undefined=StrictUndefined, trim_blocks=True)
    environment.filters["literal"] = _string_literal
    template = Path(__file__).with_name("export.mos.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        model=model,
        top=model.partition(".")[0],
        identifier=identifier,
        files=files,
        # With no folder to search, what a library uses is among the files, perhaps later.
        uses="true" if len(library_path) > 1 else "false",
        experiment=", ".join(f"{name} = {value!r}" for name, value in (experiment or {}).items()),
        library_path=os.pathsep.join(library_path),
    )


def _string_literal(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _failure(model: str, outcome: str, messages: str) -> Exception:
    if outcome == "unreadable":
        return ModelError(f"OpenModelica cannot load the sources of {model}:\n{messages}")
    if outcome == "unknown":
        return ModelError(
            f"OpenModelica finds no class {model}. "
            "Check its name, and give its file with --file or its library with --library."
        )
    if any(sign in messages for sign in _TOOL_FAILURES):
        return BuildError(
            f"OpenModelica could not compile {model}. It needs cmake, make, a C compiler and zip. "
            f"It says:\n{messages}"
        )
    return ModelError(f"OpenModelica refuses {model}:\n{messages}")
