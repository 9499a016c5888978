"""One control's true state."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, real_array

#: Draws so many values of T(y), stacked with the model's further quantities if it has any.
Draw = Callable[[int, np.random.Generator], Floats]


class Truth(NamedTuple):
    """The natural parameter keeps its digits where the mean rounds to an end of its range."""

    mean: float
    natural: float
    #: The information in one observation: one over a free variance, an exposure, or else 1.
    precision: float = 1.0
    #: A second parameter, which the question is not about.
    nuisance: float = math.nan


def require_inside(way: str, value: Any, ends: tuple[float, float], family: str) -> float:
    """Return a number that is strictly inside a range, or raise ``ValueError``."""
    number, (low, high) = real_array(value, way), ends
    if number.ndim:
        raise ValueError(f"{way} needs one value, not {value!r:.80}")
    if not low < number < high:
        raise ValueError(
            f"{way} = {number:g} must lie strictly inside ({low:g}, {high:g}), the range for the "
            f"{family} family"
        )
    return float(number)
