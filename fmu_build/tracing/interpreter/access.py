"""Attributes and subscripts."""

from __future__ import annotations

import functools
import operator
from collections import deque
from enum import Enum
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from fmu_build.tracing import graph, objects
from fmu_build.tracing.context import Untraceable, current
from fmu_build.tracing.graph import Node, apply
from fmu_build.tracing.interpreter import arrays, calls, iteration, operators
from fmu_build.tracing.objects import MISSING
from fmu_build.tracing.traced import WHOLE, Text, Traced, is_number, known, node_of, number, select
from fmu_build.tracing.worlds import explore

_CONTAINERS = (list, tuple, deque, dict, set, frozenset, str, bytes, range, slice)
_SMALLEST_LOOKUP = 8


def class_attribute(kind: type, name: str, after: type | None = None) -> Any:
    classes = kind.__mro__[kind.__mro__.index(after) + 1 :] if after else kind.__mro__
    return current().read_outside((classes, name), lambda: objects.class_attribute(classes, name))


def _bound(found: Any, instance: Any, kind: type) -> Any:
    """What the descriptor protocol makes of something found in a class."""
    if type(found) is staticmethod:
        return found.__func__
    if type(found) is classmethod:
        return MethodType(found.__func__, kind)
    if instance is MISSING or not hasattr(type(found), "__get__"):
        return found
    if type(found) is property:
        return calls.call(found.fget, [instance], {})
    if type(found) is functools.cached_property:
        value = calls.call(found.func, [instance], {})
        store_attribute(instance, str(found.attrname), value)
        return value
    if method := operators.own_method(found, "__get__"):
        return calls.call(method, [found, instance, kind], {})
    return found.__get__(instance, kind)


def attribute(holder: Any, name: str) -> Any:
    kind = type(holder)
    if kind is Traced or kind is np.ndarray or kind in objects.NUMBER_TYPES:
        return arrays.attribute(holder, name)
    if kind is Text:
        holder.refuse()
    if kind is super:
        instance, own_class = holder.__self__, holder.__self_class__
        found = class_attribute(own_class, name, after=holder.__thisclass__)
        if found is MISSING:
            raise AttributeError(f"super() has no attribute {name!r}")
        return _bound(found, MISSING if instance is own_class else instance, own_class)
    if isinstance(holder, type) and not objects.from_library(holder):
        found = class_attribute(holder, name)
        if found is not MISSING and not issubclass(holder, Enum):
            return _bound(found, MISSING, holder)
    if isinstance(holder, ModuleType | type | FunctionType):
        value = getattr(holder, name)
        if getattr(holder, name) is not value:  # made afresh, as a bound method is
            return value
        return current().read_outside((id(holder), name), lambda: getattr(holder, name, MISSING))
    if objects.is_plain(kind) or (isinstance(holder, tuple | Enum) and kind is not tuple):
        return _own_attribute(holder, name)
    value = getattr(holder, name)
    is_fixed = kind in _CONTAINERS or isinstance(holder, BaseException | np.finfo | np.dtype)
    if is_fixed or callable(value) or current().constructing:
        return value
    raise Untraceable(f"the attribute {name} of a {kind.__name__} cannot be traced")


def _own_attribute(holder: Any, name: str) -> Any:
    kind = type(holder)
    if operators.own_method(holder, "__getattribute__"):
        raise Untraceable(f"{kind.__name__} has a __getattribute__, which cannot be traced")
    if name == "__dict__":
        raise Untraceable("__dict__ cannot be traced: name the attributes")
    found = class_attribute(kind, name)
    if not hasattr(type(found), "__set__") and name in getattr(holder, "__dict__", ()):
        if isinstance(holder, Enum):
            return current().read_outside((id(holder), name), lambda: vars(holder)[name])
        return vars(holder)[name]
    if found is not MISSING:
        return _bound(found, holder, kind)
    if method := operators.own_method(holder, "__getattr__"):
        return calls.call(method, [holder, name], {})
    raise AttributeError(f"{kind.__name__!r} object has no attribute {name!r}")


def set_attribute(holder: Any, name: str, value: Any) -> None:
    """Setting MISSING deletes the attribute."""
    if value is not MISSING and (method := operators.own_method(holder, "__setattr__")):
        calls.call(method, [holder, name, value], {})
    elif getattr(getattr(type(holder), "__dataclass_params__", None), "frozen", False):
        raise AttributeError(f"cannot assign to field {name!r}")
    else:
        store_attribute(holder, name, value)


def store_attribute(holder: Any, name: str, value: Any) -> None:
    """``object.__setattr__``."""
    found = class_attribute(type(holder), name) if objects.is_plain(type(holder)) else MISSING
    if value is not MISSING and type(found) is property and found.fset:
        calls.call(found.fset, [holder, value], {})
    elif value is not MISSING and (method := operators.own_method(found, "__set__")):
        calls.call(method, [found, holder, value], {})
    elif hasattr(type(found), "__set__") and type(found) is not MemberDescriptorType:
        raise Untraceable(f"changing the property {name} cannot be traced")
    else:
        current().touch(holder)
        if value is MISSING:
            object.__delattr__(holder, name)
        elif objects.is_plain(type(holder)):
            object.__setattr__(holder, name, value)
        else:
            raise Untraceable(f"setting {name} of a {type(holder).__name__} cannot be traced")


def key(value: Any) -> Any:
    return tuple(map(key, value)) if type(value) is tuple else known(value, "as a key")


def matching_key(mapping: Any, wanted: Any) -> Any:
    """The key that a traced number equals, on one path for each; MISSING if it is none of them."""
    if not calls.holds_traced(wanted):
        return wanted
    return next((each for each in mapping if each == wanted), MISSING)


def _position(index: Traced, length: int) -> Node:
    if index.types - WHOLE:
        raise Untraceable("this index may be a float: convert it with int()", index.node)
    node = index.node
    outside = apply("or", apply("lt", node, -length), apply("le", length, node))
    current().raise_if(outside if length else graph.TRUE, IndexError("index out of range"))
    return apply("select", apply("lt", node, 0), apply("add", node, length), node)


def pick(values: list[Any], position: Node) -> Any:
    """``values[position]``, for a position that is known to be inside."""
    if all(map(is_number, values)):
        if len(values) >= _SMALLEST_LOOKUP and not any(type(each) is Traced for each in values):
            table = tuple(node_of(v).payload if type(v) in WHOLE else float(v) for v in values)
            return number(graph.lookup(position, table), frozenset(map(type, values)))
        result = values[-1]
        for at, value in enumerate(values[:-1]):
            result = select(apply("eq", position, at), value, result)
        return result
    first = values[0]
    if isinstance(first, tuple) and all(
        type(v) is type(first) and len(v) == len(first) for v in values
    ):
        columns = [pick(list(column), position) for column in zip(*values, strict=True)]
        return tuple.__new__(type(first), columns)
    decide = current().decide
    chosen = (v for at, v in enumerate(values[:-1]) if decide(apply("eq", position, at)))
    return next(chosen, values[-1])


def item(holder: Any, index: Any) -> Any:
    if method := operators.own_method(holder, "__getitem__"):
        return calls.call(method, [holder, index], {})
    if type(holder) is np.ndarray and type(index) is not Traced:
        return arrays.item(holder, index)
    if type(index) is Traced and isinstance(holder, list | tuple | deque | range | np.ndarray):
        return pick(list(holder), _position(index, len(holder)))
    if type(holder) is dict and calls.holds_traced(index):

        def look_up() -> Any:
            if (found := matching_key(holder, index)) is MISSING:
                raise KeyError(Text(index))
            return holder[found]

        return explore(look_up)
    is_known = type(holder) in _CONTAINERS or isinstance(holder, tuple | type | Text)
    if not (is_known or is_number(holder) or holder is None or current().constructing):
        raise Untraceable(f"a subscript of a {type(holder).__name__} cannot be traced")
    return current().new(holder[index]) if type(index) is slice else holder[index]


def set_item(holder: Any, index: Any, value: Any) -> None:
    """Setting MISSING deletes the item."""
    special = "__delitem__" if value is MISSING else "__setitem__"
    if method := operators.own_method(holder, special):
        calls.call(method, [holder, index] + ([] if value is MISSING else [value]), {})
        return
    if isinstance(holder, tuple):
        raise TypeError("a tuple cannot be changed")
    current().touch(holder)
    if value is MISSING:
        operator.delitem(holder, key(index))
    elif type(holder) is dict:
        found = matching_key(holder, index)
        holder[key(index) if found is MISSING else found] = value
    elif type(index) is Traced:
        position = _position(index, len(holder))
        if is_number(value) and all(map(is_number, holder)):
            for at in range(len(holder)):
                set_item(holder, at, select(apply("eq", position, at), value, holder[at]))
        else:
            decide, last = current().decide, len(holder) - 1
            at = next((at for at in range(last) if decide(apply("eq", position, at))), last)
            set_item(holder, at, value)
    elif type(holder) is np.ndarray:
        arrays.set_item(holder, index, value)
    else:
        holder[index] = iteration.items(value) if type(index) is slice else value
