"""The one reader of units, for scenarios, tables, FMU import and FMU export.

It reads Modelica's ``kg.m2/s2`` and the usual ``(L/h)/cm``. Factors are exact fractions, so that
35 cm is 0.35 m and not a rounding away from it.

``K @ 273.15`` is a unit whose zero lies at that value in SI.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache

from fmu_build.support import unit_names as names

BASE_SYMBOLS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_NAMED: dict[tuple[float, ...], str] = {
    (1, 1, -2, 0, 0, 0, 0, 0): "N",
    (1, -1, -2, 0, 0, 0, 0, 0): "Pa",
    (1, 2, -2, 0, 0, 0, 0, 0): "N.m",  # true of a torque and of an energy, as "J" is not
    (1, 2, -3, 0, 0, 0, 0, 0): "W",
    (1, 2, -3, -1, 0, 0, 0, 0): "V",
}


class Difference(str):
    """The unit of a difference, such as a rise in temperature. No offset applies to or from it."""

    __slots__ = ()

    def __repr__(self) -> str:  # keys in the cache are made from it
        return f"Difference({str(self)!r})"


class UnitError(ValueError):
    """A text is no unit. ``name`` is the word in it that is not known, if that is the cause."""

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self.name = name


class AmbiguousUnitError(ValueError):
    """A text has several meanings. The message gives them, and the spellings that would do."""


@dataclass(frozen=True)
class BaseUnit:
    """``value * factor + offset`` is in SI. ``exponents`` go with ``BASE_SYMBOLS``."""

    exponents: tuple[float, ...] = (0,) * len(BASE_SYMBOLS)
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    @property
    def is_si(self) -> bool:
        return self.factor == 1 and self.offset == 0

    @property
    def si_spelling(self) -> str:
        """The SI unit of the same dimension, such as ``m3/s`` or ``W``."""
        if self.exponents in _NAMED:
            return _NAMED[self.exponents]
        above, below = (
            [
                symbol + ("" if abs(exponent) == 1 else f"{abs(exponent):g}")
                for symbol, exponent in zip(BASE_SYMBOLS, self.exponents, strict=True)
                if exponent * sign > 0
            ]
            for sign in (1, -1)
        )
        numerator = ".".join(above) or "1"
        if not below:
            return numerator
        return f"{numerator}/{below[0]}" if len(below) == 1 else f"{numerator}/({'.'.join(below)})"

    def times(self, other: BaseUnit, power: Fraction | int = 1) -> BaseUnit:
        pairs = zip(self.exponents, other.exponents, strict=True)
        sums = (a + float(power) * b for a, b in pairs)
        exponents = tuple(int(each) if each.is_integer() else each for each in sums)
        return BaseUnit(exponents, self.factor * Fraction(other.factor**power))


OtherNames = Callable[[str], BaseUnit | None]
_NUMBER = r"(?:\d+(?:\.\d+|\.(?![^\W\d]|\())?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NAME = r"[^\W\d]+(?:2O\w*|(?<=_)\d\w*)?|[%‰°]"
_FACTOR = re.compile(rf"\s*(?:(?P<name>{_NAME})|(?P<number>{_NUMBER})|\()")
_EXPONENT = r"[-+]?(?:\d{1,2}(?:\.\d+)?|\.\d+)(?!\d)"
_POWER = re.compile(
    rf"\s*(?:\^|\*\*)\s*(?:({_EXPONENT})|\(\s*({_EXPONENT}(?:/\d+)?)\s*\))"
    rf"|(?!0(?!\.))([-+]?\d{{1,2}}(?:\.\d+)?)(?!\d)|\(([-+]?\d{{1,2}}/\d+)\)"
)
_OPERATOR = re.compile(r"\s*([/*]|\.(?!\d))|\s+(?=[\w(%‰°])|(?=\()|(?<=\))(?=[^\W\d])")
_ZERO = re.compile(rf"\s*@\s*([-+]?{_NUMBER}(?:/\d+)?)")
_CLOSE = re.compile(r"\s*\)")
_PRESSURE = (1, -1, -2, 0, 0, 0, 0, 0)


@lru_cache(maxsize=1024)
def listed_unit(unit: str) -> BaseUnit | None:
    """None for what FMI cannot express, such as ``m(5/2)/s``, and for unknown names."""
    try:
        result = read_unit(unit)
    except (UnitError, AmbiguousUnitError):
        return None
    return result if all(isinstance(each, int) for each in result.exponents) else None


def read_unit(unit: str, other_names: OtherNames = lambda name: None) -> BaseUnit:
    """Express a unit in SI. ``other_names`` is asked for each name that is not in our list."""
    if names.PLAIN.fullmatch(unit):
        return _whole(unit)
    text = unicodedata.normalize("NFKC", unit.replace("\N{RING ABOVE}", "°").replace("º", "°"))
    for pattern, replacement in names.REWRITINGS.items():
        text = re.sub(pattern, replacement, text.strip())
    for pattern, (meanings, way_out) in names.AMBIGUOUS.items():
        if found := re.search(pattern, text):
            raise AmbiguousUnitError(f'"{found[0]}" may be {meanings}. Write {way_out}.')
    # Nothing but an electrical quantity is divided by siemens or henry.
    if (time := names.TIMES_IN_CAPITALS.search(text)) and "(" not in text:
        if not _whole(text[: time.start() - 1], other_names).exponents[BASE_SYMBOLS.index("A")]:
            text = names.TIMES_IN_CAPITALS.sub(lambda letter: letter[0].lower(), text)
    return _whole(text, other_names)


def _whole(text: str, other_names: OtherNames = lambda name: None) -> BaseUnit:
    try:
        result, end = _product(text, 0, other_names)
    except (ArithmeticError, RecursionError):
        raise UnitError from None
    if end < len(text):
        raise UnitError
    return result


def _product(text: str, start: int, other_names: OtherNames) -> tuple[BaseUnit, int]:
    result, sign, factors = BaseUnit(), 1, []
    while True:
        factor, start = _factor(text, start, other_names)
        power = Fraction(sign)
        if raised := _POWER.match(text, start):
            above, _, below = raised[raised.lastindex or 0].partition("/")
            power, start = power * Fraction(above) / int(below or 1), raised.end()
        result = result.times(factor, power)
        factors.append(factor)
        if not float(result.factor) or result.factor.denominator.bit_length() > 4096:
            raise OverflowError(text)  # stops nested powers, which could take for ever
        if (operator := _OPERATOR.match(text, start)) is None:
            break
        sign, start = -1 if operator[1] == "/" else 1, operator.end()
    if zero := _ZERO.match(text, start):
        above, _, below = zero[1].partition("/")
        return replace(result, offset=Fraction(above) / int(below or 1)), zero.end()
    # In degC/s a temperature is a difference and has no offset, unless the rest cancels.
    alone = (each for each in factors if each.offset and BaseUnit().times(each) == result)
    return next(alone, result), start


def _factor(text: str, start: int, other_names: OtherNames) -> tuple[BaseUnit, int]:
    if (match := _FACTOR.match(text, start)) is None:
        raise UnitError
    if name := match["name"]:
        if (unit := _named(name) or other_names(name)) is None:
            raise UnitError(name)
        return unit, match.end()
    if match["number"]:
        number, end = BaseUnit(factor=Fraction(match["number"])), match.end()
        if number.factor != 1 and text[end : end + 1] == ".":
            raise UnitError  # In "10.m" the point may be a decimal one, with its digits lost.
        if not text[end : end + 1].isalpha():
            return number, end
        unit, end = _factor(text, end, other_names)  # as in L/100km
        if _POWER.match(text, end):
            raise UnitError
        return number.times(unit), end
    inner, end = _product(text, match.end(), other_names)
    if (close := _CLOSE.match(text, end)) is None:
        raise UnitError
    return inner, close.end()


@cache
def _named(name: str) -> BaseUnit | None:
    if name in BASE_SYMBOLS:
        return BaseUnit(tuple(int(base == name) for base in BASE_SYMBOLS))
    if name in names.DEFINITIONS:
        factor, definition = names.DEFINITIONS[name]
        unit = _whole(definition)
        # Through its digits, so that 0.01 is one hundredth.
        return replace(unit, factor=unit.factor * Fraction(str(factor)))
    for prefix, power in names.PREFIXES.items():
        stem = name.removeprefix(prefix)
        if stem != name and prefix in names.PREFIXES_IN_USE.get(stem, ()):
            return _whole(stem).times(BaseUnit(factor=Fraction(10) ** power))
    if usual := names.BY_LOWER_CASE.get(name.lower()):
        return _named(usual)
    if name in ("MPA", "Mpa", "MWH", "Mwh"):
        return _named(name[:2].upper() + name[2].lower())
    # Gauge, absolute and differential pressure: barg, psia, kPad.
    if name[-1] in "gadGAD" and len(name) > 2 and (pressure := _named(name[:-1])):
        if pressure.exponents == _PRESSURE and not pressure.offset:
            return replace(pressure, offset=Fraction(names.ATMOSPHERE * (name[-1] in "gG")))
    return None
