"""The built-in functions that make, reshape and reduce arrays."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from fmu_build.errors import ModelError
from fmu_build.translation.flattening.arithmetic import (
    add,
    divide,
    extreme,
    identity,
    multiply,
    negate,
    subtract,
    total,
)
from fmu_build.translation.flattening.values import (
    Value,
    array_of,
    elements,
    shape_of,
    size_text,
)
from fmu_build.translation.messages import unsupported

LARGEST_ARRAY = 1_000_000


def checked_shape(sizes: Sequence[int]) -> tuple[int, ...]:
    if any(size < 0 for size in sizes):
        raise ModelError(f"an array cannot have the size {list(sizes)}.")
    if math.prod(sizes) > LARGEST_ARRAY:
        raise unsupported(f"an array of more than {LARGEST_ARRAY:,} elements")
    return tuple(sizes)


def _require(value: Value, holds: bool, wanted: str) -> None:
    if not holds:
        raise ModelError(f"expected {wanted}, but found {size_text(shape_of(value))}.")


def fill(value: Value, *sizes: int) -> Value:
    shape = checked_shape((*sizes, *shape_of(value)))
    return array_of(elements(value) * math.prod(sizes), shape)


def size(array: Value, axis: int | None = None) -> Value:
    shape = shape_of(array)
    if axis is None:
        return array_of(shape, (len(shape),))
    _require(array, 1 <= axis <= len(shape), f"an array with a dimension {axis}")
    return shape[axis - 1]


def linspace(start: Value, stop: Value, count: int) -> Value:
    if count < 2:
        raise ModelError(f"linspace needs at least 2 points, not {count}.")
    span, shape = subtract(stop, start), checked_shape((count,))
    return array_of((add(start, divide(multiply(span, i), count - 1)) for i in range(count)), shape)


def diagonal(vector: Value) -> Value:
    _require(vector, len(shape_of(vector)) == 1, "a vector")
    matrix = fill(0, len(vector), len(vector))
    np.fill_diagonal(matrix, vector)
    return matrix


def transpose(matrix: Value) -> Value:
    _require(matrix, len(shape_of(matrix)) >= 2, "a matrix")
    return matrix.swapaxes(0, 1)


def outer_product(a: Value, b: Value) -> Value:
    for vector in (a, b):
        _require(vector, len(shape_of(vector)) == 1, "a vector")
    return array_of((multiply(x, y) for x in a for y in b), (len(a), len(b)))


def symmetric(matrix: Value) -> Value:
    shape = shape_of(matrix)
    _require(matrix, len(shape) == 2 and shape[0] == shape[1], "a square matrix")
    return array_of((matrix[min(i, j), max(i, j)] for i, j in np.ndindex(shape)), shape)


def skew(vector: Value) -> Value:
    _require(vector, shape_of(vector) == (3,), "a vector of 3")
    x, y, z = vector
    return array_of([0, negate(z), y, z, 0, negate(x), negate(y), x, 0], (3, 3))


def cross(a: Value, b: Value) -> Value:
    for vector in (a, b):
        _require(vector, shape_of(vector) == (3,), "a vector of 3")
    pairs = ((1, 2), (2, 0), (0, 1))
    return array_of((subtract(multiply(a[i], b[j]), multiply(a[j], b[i])) for i, j in pairs), (3,))


def cat(axis: int, *arrays: Value) -> Value:
    shapes = [shape_of(array) for array in arrays]
    others = {(len(shape), shape[: axis - 1], shape[axis:]) for shape in shapes}
    if len(others) != 1 or not 1 <= axis <= len(shapes[0]):
        sizes = " and ".join(str(list(shape)) for shape in shapes)
        raise ModelError(f"cannot join arrays of sizes {sizes} along dimension {axis}.")
    return np.concatenate(arrays, axis=axis - 1)


def block_matrix(axis: int, items: Sequence[Value]) -> Value:
    """``[a; b]`` and ``[a, b]``."""
    rank = max(2, *(len(shape_of(item)) for item in items))
    padded = (array_of(elements(x), (*shape_of(x), *[1] * rank)[:rank]) for x in items)
    return cat(axis + 1, *padded)


def scalar(array: Value) -> Value:
    _require(array, len(elements(array)) == 1, "an array of one element")
    return elements(array)[0]


def vector(array: Value) -> Value:
    _require(array, sum(size > 1 for size in shape_of(array)) <= 1, "one row or one column")
    return array_of(elements(array), (len(elements(array)),))


def matrix(array: Value) -> Value:
    _require(array, all(size == 1 for size in shape_of(array)[2:]), "at most two dimensions")
    return array_of(elements(array), (*shape_of(array), 1, 1)[:2])


def reduction(name: str, items: Sequence[Value]) -> Value:
    if name == "sum":
        return total(items)
    if name == "product":
        return reduce(multiply, items, 1)
    if not items:
        return sys.float_info.max * (1 if name == "min" else -1)
    return reduce(partial(extreme, name), items)


# Each function, and the arguments that fix a size and so must be known when the model is built.
ARRAY_FUNCTIONS: dict[str, tuple[Callable[..., Value], slice]] = {
    "zeros": (lambda first, *sizes: fill(0, first, *sizes), slice(0, None)),
    "ones": (lambda first, *sizes: fill(1, first, *sizes), slice(0, None)),
    "fill": (fill, slice(1, None)),
    "identity": (lambda size: identity(checked_shape((size, size))[0]), slice(0, 1)),
    "linspace": (linspace, slice(2, 3)),
    "cat": (cat, slice(0, 1)),
    "ndims": (lambda array: len(shape_of(array)), slice(0)),
    "diagonal": (diagonal, slice(0)),
    "transpose": (transpose, slice(0)),
    "outerProduct": (outer_product, slice(0)),
    "symmetric": (symmetric, slice(0)),
    "skew": (skew, slice(0)),
    "cross": (cross, slice(0)),
    "scalar": (scalar, slice(0)),
    "vector": (vector, slice(0)),
    "matrix": (matrix, slice(0)),
}
