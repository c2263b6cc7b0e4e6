"""Turning a scenario's parameters into the arguments of a Python class."""

from __future__ import annotations

import copy
import functools
import inspect
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.components.component import PortUnits
from cosim.components.user_code import explain
from cosim.errors import InputError, at, suggestion
from cosim.units import base_unit, is_unit, split_quantity, to_unit

_NAME = re.compile(r"[^\W\d]\w*")


@functools.lru_cache(maxsize=256)
def signature(factory: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(factory).parameters


def accepts(factory: Any, name: str) -> bool:
    parameters = signature(factory)
    return name in parameters or any(item.kind is item.VAR_KEYWORD for item in parameters.values())


def unit_in(expression: str, units: PortUnits) -> str | None:
    """A ``dimensions`` entry with each port's unit put in; None while one of them is unknown."""
    if expression in units:
        return units[expression]
    if any(name in units and units[name] is None for name in _NAME.findall(expression)):
        return None
    return _NAME.sub(
        lambda name: f"({units[name[0]]})" if name[0] in units else name[0], expression
    )


def converted_arguments(
    factory: Any, given: Mapping[str, Any], units: PortUnits | None, folder: Path
) -> dict[str, Any]:
    """Check the names, convert text such as ``"40 s"``, and find ``file`` beside the scenario.

    Without the ports' ``units``, everything is converted to SI.
    """
    parameters, dimensions = signature(factory), getattr(factory, "dimensions", None)
    dimensions = dimensions if isinstance(dimensions, Mapping) else {}
    arguments = {}
    for name, value in given.items():
        if not accepts(factory, name):
            known = [*parameters, *getattr(factory, "inputs", ())]
            raise InputError(f'no parameter "{name}". {suggestion(name, known)}')
        with at(name):
            if name == "file" and isinstance(value, str):
                arguments[name] = os.path.abspath(folder / value)
            elif _takes_text(parameters.get(name)):
                arguments[name] = value
            else:
                declared = units is not None and name in dimensions
                unit = unit_in(dimensions[name], units or {}) if declared else None
                numeric = name in dimensions or _takes_number(parameters.get(name))
                arguments[name] = _converted(value, unit, numeric)
    for name, parameter in parameters.items():
        variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.default is parameter.empty and not variadic and name not in given:
            raise InputError(f'the parameter "{name}" is missing.')
    return arguments


def construct(factory: Any, arguments: Mapping[str, Any]) -> Any:
    """A new object, with its own copy of any list or table among the arguments."""
    try:
        return factory(**{name: _fresh(value) for name, value in arguments.items()})
    except Exception as error:
        raise InputError(explain(error)) from error


def became_si(given: Any) -> bool:
    """Whether converting to SI changes a value in more than its unit of time."""
    if isinstance(given, list | tuple):
        return any(map(became_si, given))
    parts = split_quantity(given) if isinstance(given, str) else None
    if not parts or not is_unit(parts[1]):
        return False
    unit = base_unit(parts[1])
    return not unit.is_si and unit.si_spelling not in ("s", "1/s", "1")


def _takes_text(parameter: inspect.Parameter | None) -> bool:
    return parameter is not None and (
        parameter.annotation in (str, "str") or isinstance(parameter.default, str)
    )


def _takes_number(parameter: inspect.Parameter | None) -> bool:
    return parameter is not None and (
        parameter.annotation in (float, "float") or type(parameter.default) in (int, float)
    )


def _converted(value: Any, unit: str | None, numeric: bool) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_converted(item, unit, numeric) for item in value)
    if isinstance(value, dict):
        return {key: _converted(item, unit, False) for key, item in value.items()}
    if isinstance(value, str) and (numeric or split_quantity(value)):
        return to_unit(value, unit)
    return value


def _fresh(value: Any) -> Any:
    if value is None or isinstance(value, float | int | str):
        return value
    return copy.deepcopy(value)
