"""Array types, and the checks that every entry point makes on its arguments."""

import math
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Control = str | int
Answer = Hashable
Arrays = dict[str, NDArray[Any]]


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return ``value`` as an int. A float such as 1e6 is accepted if it is whole."""
    if isinstance(value, float | np.floating):
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value}")
    elif isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_array(values: Any, name: str) -> Floats:
    """Return a float copy of ``values``, refusing text, NaN and anything complex or ragged."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length") from None
    try:
        if np.ma.is_masked(values) or array.dtype.kind not in "biufO":
            raise TypeError
        if array.dtype.kind == "O" and any(isinstance(v, str | bytes | None) for v in array.flat):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be real numbers, not {values!r:.80}") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} must not contain NaN")
    return array


def real_number(value: Any, name: str) -> float:
    """Return ``value`` as a finite float."""
    array = real_array(value, name)
    if array.ndim or isinstance(value, bool):
        raise TypeError(f"{name} must be a single number, not {value!r:.80}")
    if not math.isfinite(array):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(array)


def error_level(alpha: Any, log_alpha: Any) -> float:
    """Return log(alpha) from whichever of the two was given."""
    if (alpha is None) == (log_alpha is None):
        raise ValueError("give the error level as exactly one of alpha and log_alpha")
    if alpha is not None:
        alpha = real_number(alpha, "alpha")
        if not 0 < alpha < 1:
            raise ValueError(
                f"alpha must lie strictly between 0 and 1, not {alpha}; "
                "for a level too small for a float, give log_alpha"
            )
        return math.log(alpha)
    log_alpha = real_number(log_alpha, "log_alpha")
    if log_alpha >= 0:
        raise ValueError(f"log_alpha is log(alpha), so it must be negative, not {log_alpha}")
    return log_alpha
