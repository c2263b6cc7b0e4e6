"""Find a C compiler for a platform, and turn C sources into a shared library with it."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from fmu_build.errors import BuildError
from fmu_build.support.cache import cache_key, package_folder, tool_version, zig_cache
from fmu_build.support.platforms import PLATFORMS, Platform, resolve_platforms

_RUNTIME = Path(__file__).parents[1] / "runtime"
_WINDOWS_SUPPORT = _RUNTIME / "windows"
_TIME_LIMIT = 1800

# Contraction into fused multiply-adds would make results differ between machines, and from Python.
_FLAGS = ("-std=c99", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-g0", "-pipe")


@dataclass(frozen=True)
class Compiler:
    """A compiler that takes gcc's options. Output depends on the sources, never on their folder."""

    command: tuple[str, ...]
    platform: Platform
    is_zig: bool = False

    def fingerprint(self) -> str:
        """Changes when the compiler or its options do, and costs no process."""
        program = os.stat(self.command[0])
        return cache_key(self._driver(), self._options(), program.st_size, program.st_mtime_ns)

    def compile(self, source: Path, target: Path, options: Sequence[str] = ()) -> None:
        arguments = [*self._driver(), *self._options(), *options, "-c", str(source)]
        self._run([*arguments, "-o", target.name], target.parent)

    def link(self, objects: Sequence[Path], target: Path) -> None:
        """Make a shared library that needs nothing but the system's C library."""
        if self.is_zig and self.platform.system == "windows":
            self._link_windows(objects, target)
            return
        # Building zig's own support library takes seconds, and plain C has no use for it.
        options = ["-rtlib=none", "-O2"] if self.is_zig else []
        arguments = [*self._driver(), "-shared", "-s", *options, *map(str, objects), "-lm"]
        self._run([*arguments, "-o", target.name], target.parent)

    def link_foreign(self, objects: Sequence[Path], target: Path, options: Sequence[str]) -> None:
        """For other people's C, which may need all of the C library and its start-up code.

        For Windows, zig compiles MinGW's support for that once, which takes minutes.
        """
        complete = ["-Wl,-z,defs"] if self.platform.system == "linux" else []
        arguments = [*self._driver(), "-shared", "-s", "-O2", *complete, *map(str, objects)]
        self._run([*arguments, *options, "-lm", "-o", target.name], target.parent)

    def _link_windows(self, objects: Sequence[Path], target: Path) -> None:
        """Link straight to Windows' own DLLs: zig would first compile MinGW's, for minutes."""
        zig, folder = self.command[0], target.parent
        inputs = [*map(str, objects), "printing.obj"]
        self.compile(_WINDOWS_SUPPORT / "printing.c", folder / "printing.obj", ["-O1"])
        for exports in sorted(_WINDOWS_SUPPORT.glob("*.def")):
            inputs.append(f"{exports.stem}.lib")
            options = ["-m", "i386:x86-64", "-d", str(exports), "-l", inputs[-1]]
            self._run([zig, "dlltool", *options], folder)
        options = ["-dll", "-noentry", "-nodefaultlib", "-noimplib", "-brepro"]
        stack_probe = "-alternatename:___chkstk_ms=__chkstk"
        self._run([zig, "lld-link", *options, stack_probe, *inputs, f"-out:{target.name}"], folder)

    def _options(self) -> list[str]:
        # With its own printf MinGW would need its run-time library: see _link_windows.
        windows = self.platform.system == "windows"
        return [*_FLAGS, "-D__USE_MINGW_ANSI_STDIO=0" if windows else "-fPIC"]

    def _driver(self) -> list[str]:
        if not self.is_zig:
            return list(self.command)
        plain = ["-fno-sanitize=undefined", "-fno-stack-protector"]
        # Or else it calls sincos and exp10 in their place, which not every system has.
        plain += ["-fno-builtin-sin", "-fno-builtin-cos", "-fno-builtin-pow"]
        return [*self.command, "cc", "-target", self.platform.zig_target, *plain]

    def _run(self, arguments: Sequence[str], folder: Path) -> None:
        with zig_cache() if self.is_zig else nullcontext() as shared:
            caches = {"ZIG_GLOBAL_CACHE_DIR": str(shared), "ZIG_LOCAL_CACHE_DIR": "zig"}
            self._call(arguments, folder, caches if shared else {})

    def _call(self, arguments: Sequence[str], folder: Path, caches: dict[str, str]) -> None:
        import subprocess

        try:
            outcome = subprocess.run(
                arguments,
                cwd=folder,
                env=caches | dict(os.environ),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=_TIME_LIMIT,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise BuildError(f"the C compiler {arguments[0]} did not run: {error}") from error
        if outcome.returncode:
            output = outcome.stdout.decode(errors="replace").strip()
            raise BuildError(
                f"the C compiler failed for {self.platform.name}, with status "
                f"{outcome.returncode}:\n{shlex.join(arguments)}\n{output}"
            )


def find_compilers(platforms: str | Iterable[str] = ()) -> list[tuple[Compiler, ...]]:
    """For each platform, the compilers to try in turn.

    A named platform is always built by zig, whose binaries run on older systems than this one.
    """
    names = [platforms] if isinstance(platforms, str) else list(platforms)
    found: list[tuple[Compiler, ...]] = []
    for platform in resolve_platforms(names):
        if not names and (chosen := _chosen_compiler(platform)):
            found.append((chosen,))
            continue
        candidates = (None if names else _system_compiler(platform), _zig(platform))
        if not any(candidates):
            raise BuildError(f'no C compiler for {platform.name}. Run "pip install ziglang".')
        found.append(tuple(filter(None, candidates)))
    return found


def working_compiler() -> Compiler:
    """The first for this machine that can make a shared library."""
    *preferred, last = find_compilers()[0]
    for compiler in preferred:
        with TemporaryDirectory(prefix="tankloop-") as name, suppress(BuildError):
            compiler.compile(_RUNTIME / "external" / "tankloop_utilities.c", Path(name, "a.o"))
            compiler.link([Path(name, "a.o")], Path(name, "a.so"))
            return compiler
    return last


def compiler_fingerprint(platforms: str | Iterable[str] = ()) -> str:
    """For cache keys: changes with the platforms and with any compiler that may build for them."""
    return cache_key(
        [[one.fingerprint() for one in choice] for choice in find_compilers(platforms)]
    )


def describe_compilers() -> dict[str, str | None]:
    """What builds for ``"this machine"`` and for ``"other platforms"``; None if nothing does."""
    import subprocess

    zig = f"ziglang {tool_version('ziglang')}" if _zig(PLATFORMS["x86_64-linux"]) else None
    try:
        compiler = find_compilers()[0][0]
    except BuildError:
        return {"this machine": None, "other platforms": zig}
    native = zig
    if not compiler.is_zig:
        answer = subprocess.run([*compiler.command, "--version"], capture_output=True, timeout=60)
        version = answer.stdout.decode(errors="replace").partition("\n")[0].strip()
        native = f"{shlex.join(compiler.command)}: {version}"
    return {"this machine": native, "other platforms": zig}


def _chosen_compiler(platform: Platform) -> Compiler | None:
    setting = os.environ.get("TANKLOOP_CC", "").strip()
    if not setting:
        return None
    words = [setting] if shutil.which(setting) else setting.split()
    program = shutil.which(words[0])
    if program is None:
        raise BuildError(f'TANKLOOP_CC names "{words[0]}", but there is no such program.')
    return Compiler((os.path.abspath(program), *words[1:]), platform)


def _system_compiler(platform: Platform) -> Compiler | None:
    # On macOS `cc` may be a stub that opens an installer, and on Windows anything at all.
    program = _first_on_path(os.environ.get("PATH")) if platform.system == "linux" else None
    return Compiler((program,), platform) if program and os.path.exists(program) else None


@lru_cache(maxsize=8)
def _first_on_path(path: str | None) -> str | None:
    found = (shutil.which(name, path=path) for name in ("cc", "gcc", "clang"))
    return next((os.path.abspath(program) for program in found if program), None)


def _zig(platform: Platform) -> Compiler | None:
    folder = package_folder("ziglang")
    program = folder and os.path.join(folder, "zig.exe" if sys.platform == "win32" else "zig")
    return Compiler((program,), platform, True) if program and os.path.exists(program) else None
