"""The build cache: files and folders made once, under a key, and shared between processes."""

from __future__ import annotations

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fmu_build.errors import BuildError
from fmu_build.support import cache_space

_TOOLS = ("casadi", "fmpy", "ziglang")
_SOURCES = (".py", ".c", ".h", ".def", ".jinja")
_MANIFEST = ".manifest"
_path = cache(Path)  # every run asks for the root several times


def cache_root() -> Path:
    """``TANKLOOP_CACHE``, or else the user's cache folder. It may not exist yet."""
    if chosen := os.environ.get("TANKLOOP_CACHE"):
        return _path(os.path.expanduser(chosen)).absolute()
    from platformdirs import user_cache_dir

    return _path(user_cache_dir("tankloop", appauthor=False))


def cache_key(*parts: object) -> str:
    """A digest of bytes and of anything else that has a faithful ``repr``."""
    digest = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        digest.update(len(data).to_bytes(8, "little") + data)
    return digest.hexdigest()[:32]


def cached(section: str, key: str, name: str, make: Callable[[Path], object]) -> Path:
    """The file or folder ``<root>/<section>/<key>/<name>``; ``make(path)`` creates a missing one.

    ``make`` works in a folder of its own, which becomes the entry only if it returns, so nobody
    sees half an entry, and whatever it writes beside ``path`` is kept too. Processes that want the
    same entry wait for the first. An entry that has been damaged since is made again.
    """
    return intact(section, key, name) or _make_entry(section, key, name, make)


def intact(section: str, key: str, name: str) -> Path | None:
    """What ``cached`` made, if its files are still as they were then. It is kept from now on."""
    root = cache_root()
    cache_space.use(root, f"{section}/{key}")
    entry = os.path.join(root, section, key)
    try:
        for file, (size, written, checksum) in _read_note(os.path.join(entry, _MANIFEST)).items():
            # Only a file with another time stamp is read, as after a copy of the whole cache.
            status = os.stat(path := os.path.join(entry, file))
            if status.st_size != size or (
                status.st_mtime_ns != written and _checksum(path) != checksum
            ):
                return None
    except (OSError, ValueError):
        return None
    return Path(found) if os.path.exists(found := os.path.join(entry, name)) else None


def _make_entry(section: str, key: str, name: str, make: Callable[[Path], object]) -> Path:
    from filelock import FileLock

    entry = cache_root() / section / key
    lock = FileLock(entry.with_name(entry.name + ".lock"))
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise BuildError(
            f"cannot write to the cache in {cache_root()}: {error.strerror}. "
            "Set TANKLOOP_CACHE to a folder that you can write to."
        ) from error
    draft = entry.with_name(entry.name + ".draft")
    try:
        if intact(section, key, name):
            return entry / name
        cache_space.delete(draft)  # what a killed build left behind
        cache_space.delete(cache_space.set_aside(entry))
        draft.mkdir()
        make(draft / name)
        manifest = {
            file: (status.st_size, status.st_mtime_ns, _checksum(draft / file))
            for file, status in _files_in(draft)
        }
        _write_note(draft / _MANIFEST, manifest)
        draft.replace(entry)
    finally:
        cache_space.delete(draft)
        lock.release()
    cache_space.make_room(cache_root(), sum(size for size, _, _ in manifest.values()))
    return entry / name


def recall(section: str, key: str) -> Any:
    """What ``remember`` stored, or None if that is missing or damaged."""
    path = cache_root() / section / f"{key}.json"
    try:
        value = _read_note(path)
    except (OSError, ValueError):
        return None
    with suppress(OSError):
        os.utime(path)
    return value


def remember(section: str, key: str, value: object) -> None:
    """Store a note that only saves time, so that a cache that cannot be written is no error."""
    path = cache_root() / section / f"{key}.json"
    with suppress(OSError):
        _write_note(path, value)
        cache_space.make_room(cache_root(), path.stat().st_size)


@contextmanager
def zig_cache() -> Iterator[Path]:
    """The folder for one call of zig, which would trust a library in it that has been cut short."""
    root = cache_root()
    cache_space.use(root, cache_space.ZIG)
    folder = root / cache_space.ZIG

    def sizes() -> dict[str, int]:
        return {file: status.st_size for file, status in _files_in(folder / "o")}

    # Another call may still have been writing when the sizes were noted, so files can grow.
    with suppress(OSError, ValueError):
        known, now = _read_note(folder / _MANIFEST), sizes()
        if any(now.get(file, -1) < size for file, size in known.items()):
            cache_space.delete(cache_space.set_aside(folder))
    yield folder
    with suppress(OSError):
        _write_note(folder / _MANIFEST, sizes())


def _files_in(folder: Path) -> Iterator[tuple[str, os.stat_result]]:
    for inner, _, names in os.walk(folder):
        for path in (os.path.join(inner, name) for name in names):
            yield os.path.relpath(path, folder), os.stat(path)


def _checksum(path: str | Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _read_note(path: str | Path) -> Any:
    with open(path, "rb", buffering=0) as file:
        checksum, _, text = file.read().removeprefix(b"[").partition(b",")
    if int(checksum) != zlib.crc32(text[:-1]):
        raise ValueError(f"{path} is damaged")
    return json.loads(text[:-1])


def _write_note(path: Path, value: object) -> None:
    """JSON with its checksum in front, and whole or not at all."""
    text = json.dumps(value).encode()
    draft = path.with_suffix(f".{os.urandom(8).hex()}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(b"[%d,%s]" % (zlib.crc32(text), text))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def fingerprint() -> str:
    """Changes with any of this package's own sources, and with the version of a tool it uses."""
    package, sources = str(Path(__file__).parents[1]), {}
    for folder, inner, names in os.walk(package):
        inner[:] = set(inner) - {"__pycache__"}
        for path in (os.path.join(folder, name) for name in names if name.endswith(_SOURCES)):
            with open(path, "rb", buffering=0) as file:
                sources[path.removeprefix(package).replace(os.sep, "/")] = file.read()
    parts = [part for pair in sorted(sources.items()) for part in pair]
    return cache_key(*parts, [tool_version(tool) for tool in _TOOLS])


@cache
def package_folder(name: str) -> Path | None:
    """Where a package is installed, found without importing it."""
    spec = find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


@cache
def tool_version(name: str) -> str | None:
    """The version of an installed package, or None."""
    folder = package_folder(name)
    if folder is None:
        return None
    # Importing importlib.metadata would take longer than all the rest of a cache hit.
    versions = [
        entry[len(name) + 1 : -len(".dist-info")]
        for entry in os.listdir(folder.parent)
        if entry.lower().startswith(f"{name}-") and entry.endswith(".dist-info")
    ]
    if len(versions) == 1:
        return versions[0]
    from importlib import metadata

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
