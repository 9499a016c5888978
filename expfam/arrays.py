"""Arrays of floats, as the rest of the package expects them."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from expfam.errors import FamilyError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Range = tuple[float, float]

#: The largest relative error of rounding to a float.
ROUNDING = 2.0**-53
#: The smallest positive float.
TINY = 5e-324
#: Long arrays are worked through in blocks of this size, which stay in the processor's cache.
BLOCK = 8192

_FLOAT = np.dtype(float)


def as_floats(values: Any, what: str) -> Floats:
    """Return a contiguous array, so that NumPy rounds an entry the same way wherever it stands."""
    array = np.asarray(values, order="C")
    if array.dtype is _FLOAT:
        return array
    if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and all(map(_real, array.flat))):
        try:
            return array.astype(float)
        except OverflowError:
            raise FamilyError(f"The {what} is too large for a float.") from None
    raise TypeError(f"The {what} must be a real number or an array of them, not {values!r:.60}.")


def _real(value: Any) -> bool:
    if isinstance(value, sp.Expr):
        return bool(value.is_number and value.is_extended_real)
    return isinstance(value, numbers.Number) and not isinstance(value, complex)


def extent(values: Floats) -> Range:
    """Return the least and greatest entry of a nonempty array, both NaN if any entry is."""
    # On short arrays this is several times quicker than min and max.
    return values.item(values.argmin()), values.item(values.argmax())


def require_within(values: Floats, bounds: Range, what: str) -> None:
    """Raise unless every entry lies in a closed range."""
    if not values.size:
        return
    least, most = extent(values)
    if least != least:
        raise FamilyError(f"The {what} is NaN.")
    if least < bounds[0] or most > bounds[1]:
        value = least if least < bounds[0] else most
        raise FamilyError(
            f"The {what} {value!r} is outside the family's range, "
            f"from {bounds[0]:.15g} to {bounds[1]:.15g}."
        )


def distance_to_ends(values: Floats, bounds: Range) -> Floats:
    """Return the distance to the nearer end of a range."""
    return np.minimum(values - bounds[0], bounds[1] - values)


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
