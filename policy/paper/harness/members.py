"""Choosing members of a family to try, whatever its domain and its scale."""

import math

from expfam import Family

_VARIANCES = 20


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

    It goes at most half way to an end of the domain. In a skewed family it goes less far, so that
    no divergence between the two exceeds ``distance**2`` and their variances stay comparable.
    """
    end, variance = family.natural_range[1 if distance > 0 else 0], family.variance(natural)
    full = math.copysign(min(abs(distance) / math.sqrt(variance), abs(end - natural) / 2), distance)

    def close(other: float) -> bool:
        return (
            variance / _VARIANCES <= family.variance(other) <= variance * _VARIANCES
            and max(family.kl(natural, other), family.kl(other, natural)) <= distance**2
        )

    # The search works outward, since a full step from a rare event could overflow.
    share = 16.0**-7
    for factor in (16, 2, 1.2):
        while share * factor <= 1 and close(natural + share * factor * full):
            share *= factor
    return float(natural + share * full)


def around(family: Family, natural: float) -> list[float]:
    """Return five increasing natural parameters, with the given one in the middle."""
    below, above = nearby(family, natural, -1), nearby(family, natural, 1)
    return [nearby(family, below, -1), below, natural, above, nearby(family, above, 1)]
