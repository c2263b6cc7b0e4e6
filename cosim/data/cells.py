"""Numbers as spreadsheets and historians write them.

A column travels as one string with a cell on each line, so that a million cells can be searched
and rewritten in one call.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cosim.errors import InputError
from cosim.units import is_unit

_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "wahr": 1.0, "falsch": 0.0}
_NUMBER_LIKE = re.compile(
    r"[-+]?(?:(?:\d{1,3}(?:[ '\u2019]\d{3})+|\d|(?=[.,]\d))(?:[.,]?\d)*\.?(?:e[-+]?\d+)?-?"
    r"(?: ?%| ?°[cf]| [a-zμ][a-z/23^]{0,5})?|nan|inf|infinity)"
)


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN wherever a cell is empty or ``unreadable``."""

    values: np.ndarray
    unreadable: np.ndarray
    unit: str | None = None  # one that is written in the cells


def tidy(cell: str) -> str:
    """A cell without padding, and with plain spaces, digits and minus signs."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any convention."""
    text = tidy(cell).lower()
    return text in _SWITCHES or _NUMBER_LIKE.fullmatch(text) is not None


def proven_marks(column: str) -> list[str]:
    """The marks that are decimal in some cell because they cannot be grouping its thousands."""
    return [mark for mark in ".," if mark in column and _proof(mark).search(column)]


def commonest_mark(column: str) -> str:
    return max(".,", key=lambda mark: len(_proof(mark).findall(column)))


def _proof(mark: str) -> re.Pattern[str]:
    other = "," if mark == "." else "."
    return re.compile(
        rf"(?m)^[^\w\n.,]*(?:(?:0?|\d{{4,}}|\d+(?:[{other} \xa0\u202f'\u2019]\d{{3}})+)[{mark}]\d"
        rf"|\d+[{mark}](?:\d{{1,2}}(?!\d)|\d{{4}}|\d{{3}}[eE]))"
    )


def read_numbers(column: str, decimal: str) -> Numbers:
    grouping = "," if decimal == "." else "."
    is_plain = grouping not in column and "_" not in column  # float() would accept 1_000
    if is_plain:
        try:
            values = np.array(column.replace(",", ".").split("\n"), dtype=float)
            return Numbers(values, np.zeros(len(values), dtype=bool))
        except ValueError:
            pass
    pattern = re.compile(
        rf"([-+]?)((?:[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+|\d+|(?=[{decimal}]\d))"
        rf"(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?)(-?) ?([^\d.,\s].*)?"
    )
    plain = str.maketrans({decimal: ".", grouping: None, " ": None, "'": None, "\u2019": None})
    cells = column.split("\n")
    values, unreadable = np.full(len(cells), math.nan), np.zeros(len(cells), dtype=bool)
    units: list[str | None] = [None] * len(cells)
    for row, cell in enumerate(cells):
        try:
            if is_plain or not (grouping in cell or "_" in cell):
                values[row] = float(cell.replace(",", "."))
                continue
        except ValueError:
            pass
        cell = tidy(cell)
        if (match := pattern.fullmatch(cell)) and not (match[1] and match[3]):
            values[row], units[row] = (
                float(match[3] + match[1] + match[2].translate(plain)),
                match[4],
            )
        elif cell.lower() in _SWITCHES:
            values[row] = _SWITCHES[cell.lower()]
        else:
            unreadable[row] = cell != ""
    return _with_one_unit(values, unreadable, units)


def _with_one_unit(values: np.ndarray, unreadable: np.ndarray, units: list[str | None]) -> Numbers:
    """Text after a number is a unit if most cells agree on it, and spoils any cell that differs."""
    if not any(units):
        return Numbers(values, unreadable)
    has_value = ~np.isnan(values)
    unit = Counter(np.array(units, dtype=object)[has_value].tolist()).most_common(1)[0][0]
    if unit is not None and not is_unit(unit):
        unit = None
    spoilt = has_value & np.array([written != unit for written in units])
    return Numbers(np.where(spoilt, math.nan, values), unreadable | spoilt, unit)


class CellError(InputError):
    """A cell is wrong. Whoever knows the column's name and the rows' numbers adds them."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index
