"""The files and folders that a build has looked at, and whether any has changed since."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from fmu_build.errors import ModelError
from fmu_build.support.cache import cache_key

# The coarsest clock of a common file system: two edits this close may share one time stamp.
_CLOCK_TICK_NS = 2_000_000_000


@dataclass
class Inputs:
    """Its fields can be stored as JSON."""

    stamps: dict[str, list[int]] = field(default_factory=dict)
    fresh: dict[str, str] = field(default_factory=dict)
    """Digests of the files that were too new for their time stamps to be trusted."""
    listings: dict[str, list[str]] = field(default_factory=dict)

    def read(self, path: Path) -> bytes:
        try:
            stamp, data = _stamp(str(path)), path.read_bytes()
        except OSError as error:
            raise ModelError(f"{path}: cannot read the file: {error.strerror}.") from error
        self.stamps.setdefault(str(path), stamp)
        if time.time_ns() - stamp[0] <= _CLOCK_TICK_NS:
            self.fresh.setdefault(str(path), cache_key(data))
        return data

    def entries(self, folder: Path) -> list[Path]:
        """The Modelica files and the ``package.mo`` of each package in a folder."""
        names = self.listings[str(folder)] = _listing(str(folder))
        return [folder / name for name in names if name != "package.mo"]

    def unchanged(self) -> bool:
        try:
            return (
                all(_stamp(path) == stamp for path, stamp in self.stamps.items())
                and all(_listing(folder) == names for folder, names in self.listings.items())
                and all(self._same_bytes(path) for path in list(self.fresh))
            )
        except OSError:
            return False

    def _same_bytes(self, path: str) -> bool:
        settled = time.time_ns() - self.stamps[path][0] > _CLOCK_TICK_NS
        with open(path, "rb") as file:
            same = cache_key(file.read()) == self.fresh.get(path)
        if same and settled:
            self.fresh.pop(path, None)
        return same


def _stamp(path: str) -> list[int]:
    status = os.stat(path)
    return [status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino]


def _listing(folder: str) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            found = [(e.name, e.is_dir()) for e in entries if not e.name.startswith(".")]
    except OSError:
        return []
    return sorted(
        f"{name}/package.mo" if is_folder else name
        for name, is_folder in found
        if (os.path.isfile(f"{folder}/{name}/package.mo") if is_folder else name.endswith(".mo"))
    )
