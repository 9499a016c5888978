"""Choosing members of a family to try, whatever its domain and its scale."""

import math

from expfam import Family


def central(family: Family) -> float:
    """Return a natural parameter well inside the domain."""
    low, high = family.natural_range
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    if math.isfinite(low):
        return low + 1
    return high - 1 if math.isfinite(high) else 0.0


def nearby(family: Family, natural: float, distance: float) -> float:
    """Return a natural parameter about ``distance`` standard deviations away, with its sign.

    It goes at most half way to an end of the domain, and less far where the family is so skewed
    that a divergence between the two members would exceed ``distance**2``.
    """
    end = family.natural_range[1 if distance > 0 else 0]
    step = min(abs(distance) / math.sqrt(family.variance(natural)), abs(end - natural) / 2)
    step = math.copysign(step, distance)
    while max(family.kl(natural, natural + step), family.kl(natural + step, natural)) > distance**2:
        step *= 0.8
    return natural + step


def around(family: Family, natural: float) -> list[float]:
    """Return five increasing natural parameters, with the given one in the middle."""
    below, above = nearby(family, natural, -1), nearby(family, natural, 1)
    return [nearby(family, below, -1), below, natural, above, nearby(family, above, 1)]
