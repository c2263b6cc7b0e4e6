"""Finding OpenModelica's compiler, without starting it."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from fmu_build.errors import BuildError


def find_omc() -> Path | None:
    """``omc`` on PATH, or else under ``OPENMODELICAHOME``, which the Windows installer sets."""
    found = shutil.which("omc")
    if found is None and (home := os.environ.get("OPENMODELICAHOME")):
        found = shutil.which("omc", path=Path(home, "bin"))
    return Path(found).resolve() if found else None


def require_omc() -> Path:
    omc = find_omc()
    if omc is None:
        raise BuildError(
            "OpenModelica's compiler, omc, is neither on PATH nor in OPENMODELICAHOME/bin. "
            "pip cannot install it: get it from https://openmodelica.org/download/, "
            "or use --toolchain builtin."
        )
    return omc


def omc_fingerprint() -> tuple[str, int, int]:
    """For cache keys: it changes when another omc is chosen, or this one is upgraded."""
    omc = require_omc()
    status = omc.stat()
    return str(omc), status.st_size, status.st_mtime_ns
