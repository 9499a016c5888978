"""Between a user's scalars and arrays, and functions that want at least one dimension."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from expfam.arrays import BLOCK, Floats, as_floats
from expfam.errors import FamilyError

#: An array, or a scalar where all the arguments were scalars.
Values = Any


def unary(function: Callable[[Floats], Any], values: ArrayLike, what: str) -> Values:
    """Apply a function of one array."""
    x = as_floats(values, what)
    return function(x) if x.ndim else function(x.reshape(1))[0]


def binary(function: Callable[[Floats, Floats], Floats], a: Floats, b: Floats) -> Values:
    """Apply a function of two arrays, block by block if they are long."""
    if not (a.ndim and b.ndim):
        result = binary(function, a if a.ndim else a.reshape(1), b if b.ndim else b.reshape(1))
        return result if a.ndim or b.ndim else result[0]
    if a.size + b.size <= 3 * BLOCK:
        return function(a, b)
    shape = np.broadcast_shapes(a.shape, b.shape)
    if not all(x.size in (1, math.prod(shape)) for x in (a, b)):
        return function(a, b)
    result = np.empty(shape)
    flat, a, b = result.reshape(-1), a.reshape(-1), b.reshape(-1)
    for start in range(0, len(flat), BLOCK):
        part = slice(start, start + BLOCK)
        flat[part] = function(a[part] if len(a) > 1 else a, b[part] if len(b) > 1 else b)
    return result


def gradient(
    function: Callable[[Floats, Floats], tuple[Floats, Floats]], a: Floats, b: Floats
) -> tuple[Values, Values]:
    """Apply a function of two flat arrays that returns two."""
    a, b = np.broadcast_arrays(a, b)
    first, second = function(a.flatten(), b.flatten())
    return first.reshape(a.shape)[()], second.reshape(a.shape)[()]


def sample_shape(size: Any, naturals: tuple[int, ...]) -> tuple[int, ...]:
    """Check the size of a sample against the shape of its natural parameters."""
    shape = tuple(size) if isinstance(size, tuple | list) else (size,)
    if not all(isinstance(n, numbers.Integral) for n in shape):
        raise TypeError(f"size must be a whole number or a tuple of them, not {size!r}.")
    pairs = zip(naturals[::-1], shape[::-1], strict=False)
    if min(shape, default=0) < 0:
        raise FamilyError(f"size cannot be negative, got {size!r}.")
    if len(naturals) > len(shape) or any(n not in (1, wanted) for n, wanted in pairs):
        raise FamilyError(f"Natural parameters of shape {naturals} do not fit the size {shape}.")
    return tuple(map(int, shape))
