# cython: language_level=3
"""Functions of floats that give the same at an end of their domain, compiled or not."""

from math import exp as unguarded_exp
from math import inf, log1p
from math import log as unguarded_log
from typing import Any

import numpy as np

#: Contiguous floats, which are indexed as ``vector[i]`` and ``matrix[i, j]``.
Vector = Any
Matrix = Any


def view(values: Any) -> Any:
    """Return a ``Vector`` or a ``Matrix`` with a copy of some numbers."""
    return np.array(values, dtype=float, order="C").data


def zeros(shape: Any) -> Any:
    """Return a ``Vector`` or a ``Matrix`` of zeros."""
    return np.zeros(shape).data


def exp(x: float) -> float:
    """Return e to a power, which is infinite where it overflows."""
    return inf if x > 709.0 else unguarded_exp(x)


def log(x: float) -> float:
    """Return the logarithm, which is minus infinity from 0 down."""
    return -inf if x <= 0.0 else unguarded_log(x)


def log_add(first: float, second: float) -> float:
    """Return the logarithm of the sum of two exponentials."""
    larger = max(first, second)
    if abs(larger) == inf:
        return larger
    return larger + log1p(unguarded_exp(-abs(first - second)))


def clip(x: float, low: float, high: float) -> float:
    """Return the number from ``low`` to ``high`` that is nearest to ``x``."""
    return min(max(x, low), high)


def quotient(numerator: float, denominator: float) -> float:
    """Divide, where a denominator of 0 gives an infinity, or NaN if the numerator is 0 too."""
    return numerator * inf if denominator == 0.0 else numerator / denominator


def segment(x: float, knots: Vector) -> int:
    """Return the index of the last of some increasing knots, short of the end, up to ``x``."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= x:
            low = middle
        else:
            high = middle
    return low


def interpolate(x: float, knots: Vector, values: Vector) -> float:
    """Return the value at ``x`` of a broken line that is flat beyond its ends."""
    left = segment(x, knots)
    if x <= knots[left]:
        return values[left]
    if x >= knots[left + 1]:
        return values[left + 1]
    share = (x - knots[left]) / (knots[left + 1] - knots[left])
    return values[left] + share * (values[left + 1] - values[left])
