"""The command line's spelling of ``[sweep.parameters]``."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from cosim.errors import InputError

_RANGE = re.compile(r"([-+]?\d+)\s*\.\.\s*([-+]?\d+)")
_CALL = re.compile(r"([A-Za-z_]+)\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def parse_axes(words: Iterable[str]) -> dict[str, Any]:
    """Read words such as ``pi.kp=1, 2, 5``, ``noise.seed=1..20`` and ``pi.ti=uniform(5, 9)``."""
    axes: dict[str, Any] = {}
    for word in words:
        key, _, text = (part.strip() for part in word.partition("="))
        if not key or not text:
            raise InputError(f'"{word}": write KEY=VALUES, as in "pi.ti=20 s, 40 s".')
        if key in axes:
            raise InputError(f'"{key}" is given twice. Put its values in one list.')
        if found := _RANGE.fullmatch(text):
            axes[key] = {"range": [int(found[1]), int(found[2])]}
        elif found := _CALL.fullmatch(text):
            axes[key] = {found[1]: _values(found[2], word)}
        else:
            axes[key] = _values(text, word)
    return axes


def _values(text: str, word: str) -> list[Any]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if depth or not all(item.strip() for item in items):
        raise InputError(f'"{word}": a value or a bracket is missing.')
    return [_value(item.strip()) for item in items]


def _value(text: str) -> Any:
    try:
        return text if "#" in text else tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
