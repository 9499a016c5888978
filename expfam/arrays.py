"""Arrays of floats, as the rest of the package expects them."""

import numbers
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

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
