"""Linear constraints on means: where they can be projected onto, and their natural equivalents."""

import math
from functools import lru_cache

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats
from policy.models.space import Space, constant_variance
from policy.pieces.units import natural_units

_GRID = np.linspace(-8, 8, 33)


@lru_cache(maxsize=256)
def variance_factor(family: Family) -> float | None:
    """Return k if the variance is ``k * (mean - low) * (high - mean)``, without infinite factors.

    That holds for the Gaussian, Poisson and binomial laws, however they are written. The variance
    V is then concave in the mean. So the KL divergence from m to x is convex in x, since its second
    derivative is ``(V(x) + V'(x) * (m - x)) / V(x)**2``, and a tangent to V is at least V(m).
    """
    if not family.discrete:
        return constant_variance(family)
    if np.isfinite(family.natural_range).any():
        return None
    try:
        natural = natural_units(Space([family]))[0] * _GRID / 2
        means, variances = family.mean(natural), family.variance(natural)
    except FamilyError:
        return None
    factors = [abs(means - end) for end in family.mean_range if math.isfinite(end)]
    with np.errstate(all="ignore"):
        return _constant(variances / np.prod(factors, axis=0))


@lru_cache(maxsize=256)
def _scale_factor(family: Family) -> float | None:
    """Return k if the mean is ``-k / theta``, as it is for a gamma law of known shape."""
    if family.natural_range != (-math.inf, 0) or family.mean_range != (0, math.inf):
        return None
    try:
        return _constant(np.exp(_GRID) * family.mean(-np.exp(_GRID)))
    except FamilyError:
        return None


def _constant(values: Floats) -> float | None:
    middle = float(values[len(values) // 2])
    return middle if (abs(values - middle) <= 1e-10 * middle).all() else None


def converted_row(space: Space, row: Floats, to_means: bool) -> Floats | None:
    """Return a row on natural parameters as one on means, or the reverse, if there is one."""
    used = np.flatnonzero(row[:-1])
    families, slopes, bound = [space.families[i] for i in used], row[used], row[-1]
    variances = np.array([constant_variance(family) for family in families], dtype=float)
    result = np.zeros_like(row)
    if not np.isnan(variances).any():
        # A Gaussian's mean is its origin plus its variance times theta.
        origins = [family.mean(0.0) for family in families]
        result[used] = slopes / variances if to_means else slopes * variances
        result[-1] = bound + (result[used] if to_means else -slopes) @ origins
    elif len(used) == 1:
        family, sign, level = families[0], np.sign(slopes[0]), bound / slopes[0]
        low, high = family.natural_range if to_means else family.mean_range
        if low < level < high:
            level = family.mean(level) if to_means else family.natural(level)
            result[used] = sign * np.isfinite(level)
            result[-1] = sign * (level if np.isfinite(level) else np.sign(level))
        else:
            result[-1] = sign if level >= high else -sign
    elif len(used) > 2 or bound != 0:
        return None
    elif families[0] == families[1] and slopes[0] == -slopes[1]:
        return row
    else:
        factors = np.array([_scale_factor(family) for family in families], dtype=float)
        if np.isnan(factors).any():
            return None
        # Either coordinate is -k over the other. Multiply through by the product of the two.
        result[used] = -(slopes * factors)[::-1]
    return result
