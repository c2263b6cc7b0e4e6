"""The kinds of object that tracing can look into, and their contents."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from types import BuiltinFunctionType, MemberDescriptorType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np

NUMBER_TYPES = frozenset({bool, int, float, np.bool_, np.int64, np.float64})
MISSING: Any = object()

_Result = TypeVar("_Result")
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy"}
_EMPTY_BASES = ("object", "ABC", "Generic", "Protocol", "SimpleNamespace")


def _by_class(function: Callable[[type], _Result]) -> Callable[[type], _Result]:
    return lru_cache(maxsize=1024)(function)


def from_library(definition: object) -> bool:
    """Whether a function or class is Python's, NumPy's or SciPy's, and so is not read as source."""
    module = getattr(definition, "__module__", None) or "builtins"
    return module.partition(".")[0] in _LIBRARIES


@_by_class
def is_plain(kind: type) -> bool:
    """Whether all that an instance of this class holds is in its attributes."""
    if kind is SimpleNamespace:
        return True
    if from_library(kind) or not getattr(kind, "_tankloop_plain", True):
        return False
    return all(
        base.__name__ in _EMPTY_BASES if from_library(base) else _is_written_in_python(base)
        for base in kind.__mro__
    )


def _is_written_in_python(kind: type) -> bool:
    is_heap_type = kind.__flags__ & (1 << 9)
    return bool(is_heap_type) and type(vars(kind).get("__new__")) is not BuiltinFunctionType


def is_array(value: object) -> bool:
    return type(value) is np.ndarray and value.dtype in (object, np.float64, np.int64, np.bool_)


def is_mutable(value: object) -> bool:
    return type(value) in (list, dict, deque, set) or is_array(value) or is_plain(type(value))


def owner(value: object) -> object:
    """A view's elements belong to another array."""
    if type(value) is np.ndarray and isinstance(value.base, np.ndarray):
        return value.base
    return value


@_by_class
def _slots(kind: type) -> dict[str, MemberDescriptorType]:
    return {
        name: member
        for base in reversed(kind.__mro__)
        for name, member in vars(base).items()
        if type(member) is MemberDescriptorType and not from_library(base)
    }


def contents(value: Any) -> Any:
    """A shallow copy of what a mutable object holds: a list, a dict or a frozenset."""
    kind = type(value)
    if kind is list or kind is deque:
        return list(value)
    if kind is dict:
        return dict(value)
    if kind is set:
        return frozenset(value)
    if kind is np.ndarray:
        return list(value.flat)
    attributes = dict(vars(value)) if kind.__dictoffset__ else {}
    for name, slot in _slots(kind).items():
        try:
            attributes[name] = slot.__get__(value)
        except AttributeError:
            continue
    return attributes


def set_contents(value: Any, held: Any) -> None:
    kind = type(value)
    if kind is list or kind is deque:
        value.clear()
        value.extend(held)
    elif kind is dict or kind is set:
        value.clear()
        value.update(held)
    elif kind is np.ndarray:
        value.flat[:] = held
    else:
        slots = _slots(kind)
        for name in contents(value).keys() & slots.keys() if slots else ():
            slots[name].__delete__(value)
        if kind.__dictoffset__:
            vars(value).clear()
        for name, each in held.items():
            if name in slots:
                slots[name].__set__(value, each)
            else:
                vars(value)[name] = each


def object_array(elements: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(shape, dtype=object)
    array.flat[:] = elements
    return array


def class_attribute(classes: tuple[type, ...], name: str) -> Any:
    for each in classes:
        if name in each.__dict__:
            return each.__dict__[name]
    return MISSING


def blank(kind: type) -> Any:
    """An instance with nothing in it, made without running any code of the user's."""
    if issubclass(kind, SimpleNamespace):
        return SimpleNamespace.__new__(kind)
    return {} if kind is dict else object.__new__(kind)
