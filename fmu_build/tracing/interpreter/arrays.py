"""NumPy arrays that may hold traced numbers.

Such an array has the dtype ``object``. Its elements are all NumPy scalars of one type, or traced
numbers of that type, and that type stands for the dtype.
"""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from fmu_build.tracing import objects
from fmu_build.tracing.context import Untraceable, current
from fmu_build.tracing.interpreter import access, calls, numpy_models, scalars
from fmu_build.tracing.traced import (
    BOOLEANS,
    WHOLE,
    Traced,
    is_number,
    known,
    node_of,
    number,
    select,
    truth,
    types_of,
)


def is_ours(value: Any) -> bool:
    is_objects = type(value) is np.ndarray and value.dtype == object
    return is_objects and all(map(is_number, value.flat))


def element_type(elements: list[Any]) -> type:
    types = frozenset().union(*map(types_of, elements))
    if types and types <= WHOLE:
        return np.bool_ if types <= BOOLEANS else np.int64
    return np.float64


def cast(value: Any, kind: type) -> Any:
    if type(value) is not Traced:
        return kind(value)
    if kind is np.bool_:
        return number(truth(value), frozenset({kind}))
    whole = scalars.MODELS[int](value) if kind is np.int64 else value
    return number(whole.node, frozenset({kind}))


def scalar_type(dtype: Any) -> type:
    kind = np.dtype(dtype).type
    if kind not in objects.NUMBER_TYPES:
        raise Untraceable(f"arrays of float64, int64 and bool are traced, but not {kind.__name__}")
    return kind


def make(elements: list[Any], shape: tuple[int, ...], dtype: Any = None) -> np.ndarray:
    if not all(map(is_number, elements)):
        raise Untraceable("only arrays of real numbers are traced", *calls.traced_in(elements))
    kind = element_type(elements) if dtype is None else scalar_type(dtype)
    return current().new(objects.object_array([cast(each, kind) for each in elements], shape))


def as_array(value: Any) -> np.ndarray:
    """The array itself if it is one of ours, and otherwise a new one."""
    if type(value) is np.ndarray and value.dtype == object:
        return value
    if isinstance(value, np.ndarray | np.generic):
        if type(value) is not np.ndarray and isinstance(value, np.ndarray):
            raise Untraceable(f"a {type(value).__name__} cannot be traced: use a plain array")
        return make(list(np.asarray(value).flat), value.shape, scalar_type(value.dtype))
    if not isinstance(value, list | tuple | deque | range):
        return make([value], ())
    if all(map(is_number, value)):
        return make(list(value), (len(value),))
    rows = [as_array(each) for each in value]
    if len({row.shape for row in rows}) > 1:
        raise ValueError("the rows of an array differ in length")
    return make([each for row in rows for each in row.flat], (len(rows), *rows[0].shape))


def tidy(result: Any) -> Any:
    """What NumPy has made of object arrays, with one type for its elements again."""
    if type(result) is np.ndarray:
        return make(list(result.flat), result.shape)
    return cast(result, element_type([result]))


def adopt(result: Any) -> Any:
    """The result of an ordinary call, so that traced numbers can be stored in it."""
    if objects.is_array(result) and result.dtype != object and not current().outside.holds(result):
        return as_array(result)
    return tuple(map(adopt, result)) if type(result) is tuple else result


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    spread = np.broadcast_arrays(*map(as_array, operands))
    results = [function(*each) for each in zip(*(list(a.flat) for a in spread), strict=True)]
    array = make(results, spread[0].shape)
    return array if array.ndim else array[()]


def operate(function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if function is operator.matmul:
        return tidy(as_array(left) @ as_array(right))
    return elementwise(function, left, right)


def _known_index(index: Any) -> Any:
    if type(index) is tuple:
        return tuple(map(_known_index, index))
    if isinstance(index, np.ndarray | list):
        array = as_array(index)
        elements = [known(each, "as a mask or a list of indices") for each in array.flat]
        return np.array(elements, dtype=None if elements else int).reshape(array.shape)
    return known(index, "as an index")


def item(array: np.ndarray, index: Any) -> Any:
    if not objects.is_array(array):
        scalar_type(array.dtype)
    if type(index) is tuple and len(index) == array.ndim and all(map(is_number, index)):
        if calls.holds_traced(index):
            rows = (
                [item(array[row], index[1:]) for row in range(len(array))] if index[1:] else array
            )
            return access.item(list(rows), index[0])
    result = array[_known_index(index)]
    is_copy = type(result) is np.ndarray and objects.owner(result) is not objects.owner(array)
    return make(list(result.flat), result.shape) if is_copy else result


def set_item(array: np.ndarray, index: Any, value: Any) -> None:
    if array.dtype != object:
        if culprits := calls.traced_in(value):
            raise Untraceable("this array cannot take a number that changes", *culprits)
        array[_known_index(index)] = calls.plain(value)
        return
    given = as_array(value)
    values = make(list(given.flat), given.shape, element_type(list(array.flat)[:1]))
    is_mask = type(index) is np.ndarray and element_type(list(index.flat)) is np.bool_
    if is_mask and index.shape == array.shape and not values.ndim:
        pairs = zip(index.flat, array.flat, strict=True)
        array.flat[:] = [select(node_of(chosen), values[()], old) for chosen, old in pairs]
    else:
        array[_known_index(index)] = values if values.ndim else values[()]


def update(array: np.ndarray, result: np.ndarray) -> None:
    """The store of ``array += ...``, in which NumPy will not round."""
    order = (np.bool_, np.int64, np.float64)
    before, after = (order.index(element_type(list(each.flat))) for each in (array, result))
    if after > before or result.shape != array.shape:
        raise TypeError("the result does not fit the array's dtype or shape")
    access.set_item(array, ..., result)


def attribute(holder: Any, name: str) -> Any:
    """Of an array or a number."""
    if type(holder) is np.ndarray and name in ("shape", "size", "ndim", "T"):
        return getattr(holder, name)
    if name == "real":
        return holder
    is_array = type(holder) is np.ndarray
    samples = [holder] if is_array else [kind(1) for kind in types_of(holder)]
    if not any(hasattr(sample, name) for sample in samples):
        raise AttributeError(f"{type(samples[0]).__name__!r} object has no attribute {name!r}")
    if name in ("shape", "size", "ndim"):
        return getattr(as_array(holder), name)
    if name == "dtype":
        return np.dtype(element_type(list(as_array(holder).flat)))
    if method := numpy_models.methods().get(name):
        return current().new(calls.Bound(method, holder))
    if culprits := calls.traced_in(holder):
        raise Untraceable(f"the attribute {name} cannot be traced", *culprits)
    return getattr(calls.plain(holder), name)
