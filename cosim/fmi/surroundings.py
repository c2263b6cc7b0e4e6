"""Keeping an FMU's start and end from disturbing the process."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


def working_directory() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # it has been deleted
        return None


def return_to(directory: str | None) -> None:
    if directory is not None and working_directory() != directory:
        with contextlib.suppress(OSError):
            os.chdir(directory)


@contextlib.contextmanager
def undisturbed(silence: bool) -> Iterator[None]:
    """Put the working directory back afterwards, and drop what C code prints if ``silence``."""
    directory = working_directory()
    try:
        with _silenced() if silence else contextlib.nullcontext():
            yield
    finally:
        return_to(directory)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    try:
        kept = os.dup(1)
    except OSError:  # there is no standard output
        yield
        return
    flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
    flush(None)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
