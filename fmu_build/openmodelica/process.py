"""Running omc on a script: offline, within a time limit, and leaving nothing behind."""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from fmu_build.errors import BuildError
from fmu_build.support.processes import end_with_descendants

TIME_LIMIT_VARIABLE = "TANKLOOP_OMC_TIME_LIMIT"
_DEFAULT_TIME_LIMIT = 600.0


def run_script(omc: Path, script: Path) -> str:
    """Run a script in its own folder, which gets every file omc writes. Returns omc's output."""
    limit = _time_limit()
    log = script.with_suffix(".log")
    with log.open("wb") as output:
        try:
            process = subprocess.Popen(
                _command(omc, script.name),
                cwd=script.parent,
                env=_environment(omc, script.parent),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise BuildError(f"cannot start {omc}: {error.strerror}. Reinstall it.") from error
    try:
        process.wait(limit)
    except subprocess.TimeoutExpired:
        raise BuildError(
            f"OpenModelica did not finish in {limit:g} s and was stopped. "
            f"Set {TIME_LIMIT_VARIABLE} to a larger number of seconds to give it longer."
        ) from None
    finally:
        end_with_descendants(process)
    return log.read_text(encoding="utf-8", errors="replace").strip()


def _time_limit() -> float:
    text = os.environ.get(TIME_LIMIT_VARIABLE) or str(_DEFAULT_TIME_LIMIT)
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise BuildError(
        f'{TIME_LIMIT_VARIABLE} is "{text}", but must be a positive number of seconds.'
    )


def _command(omc: Path, script: str) -> list[str]:
    # omc refuses to be a server for root, which is who most containers run as.
    if sys.platform != "win32" and os.geteuid() == 0:
        return [str(omc), "--locale=C", script]
    session = Path(__file__).with_name("session.py")
    return [sys.executable, "-P", str(session), str(omc.parents[1]), script]


def _environment(omc: Path, folder: Path) -> dict[str, str]:
    """omc downloads its package index in two cases, and this environment rules out both.

    One is when the user's library folder is on the library path. The other is when that folder is
    empty, whereupon omc fills it.
    """
    home, scratch, no_libraries = folder / "home", folder / "tmp", folder / "libraries"
    for needed in (home / ".openmodelica" / "libraries" / "not-empty", scratch, no_libraries):
        needed.mkdir(parents=True)
    return {
        **os.environ,
        # With another home, Python would no longer find what `pip install --user` put there.
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry),
        # conda-forge's omc calls a C compiler that lies beside it.
        "PATH": os.pathsep.join([*os.get_exec_path(), str(omc.parent)]),
        "OPENMODELICAHOME": str(omc.parents[1]),
        "OPENMODELICALIBRARY": str(no_libraries),
        **dict.fromkeys(("HOME", "APPDATA"), str(home)),
        **dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(scratch)),
    }
