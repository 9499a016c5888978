"""Differences and divergences as integrals of a positive function, in which nothing cancels.

SciPy's ``quad_vec`` shares one refinement among all entries, so one result would depend on the
others.
"""

from collections.abc import Callable

import numpy as np

from expfam.arrays import Floats

# The seven-point Kronrod extension of the four-point Lobatto rule, on [0, 1]. It samples the ends,
# so it cannot miss an integrand that has died out by the first inner node.
_HALF = np.array([-1, -np.sqrt(2 / 3), -np.sqrt(1 / 5)])
NODES = (1 + np.concatenate([_HALF, [0], -_HALF[::-1]])) / 2
_FINE = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_COARSE = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
#: Without and with the weight 1 - t: the weights of the rule, and those of its error.
RULES = {
    False: np.array([_FINE, _FINE - _COARSE]),
    True: np.array([_FINE * (1 - NODES), (_FINE - _COARSE) * (1 - NODES)]),
}
_TOLERANCE = 1e-9
_MOST_PANELS = 600
_MOST_ROUNDS = 200


def integral(
    function: Callable[[Floats], Floats], start: Floats, stop: Floats, weighted: bool, floor: float
) -> Floats:
    """Integrate f(t), or (stop - t) f(t) if ``weighted``, from start to stop.

    An entry is NaN if it has not converged, or if f overflows or stays below ``floor``.
    """
    width = stop - start
    values = _sample(function, start, stop)
    estimate, error = np.einsum("ij,kj->ki", values, RULES[weighted])
    result = estimate * width * width if weighted else estimate * width
    usable = (estimate >= floor) & (estimate < np.inf)
    good = usable & (abs(error) <= _TOLERANCE * estimate)
    if np.count_nonzero(good) < len(good):
        result[~good] = np.nan
        again = np.flatnonzero(usable & ~good)
        for first in range(0, len(again), 256):
            some = again[first : first + 256]
            result[some] = _adaptive(function, start[some], stop[some], weighted)
    return result


def _sample(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    points = low + (high - low) * NODES[:, None]
    points[-1] = high
    return function(points).T.copy()


def _adaptive(
    function: Callable[[Floats], Floats], start: Floats, stop: Floats, weighted: bool
) -> Floats:
    count = len(start)
    total, owner, low, high = np.zeros(count), np.arange(count), start, stop
    for _ in range(_MOST_ROUNDS):
        middle = low / 2 + high / 2
        owner, low, high = np.tile(owner, 2), np.append(low, middle), np.append(middle, high)
        width = (high - low)[:, None]
        values = _sample(function, low, high) * width
        # Unweighted, this shows a spike at the very end, where the weight is 0.
        spike = abs(np.einsum("ij,j->i", values, RULES[False][1])) * abs(width[:, 0])
        if weighted:
            values *= (stop[owner] - high)[:, None] + width * (1 - NODES)
        estimate, error = np.einsum("ij,kj->ki", values, RULES[False])
        size = abs(total + np.bincount(owner, estimate, count))[owner]
        error = np.maximum(abs(error), spike * weighted)
        rough = (error > _TOLERANCE * abs(estimate)) & (error > 1e-13 * size + 1e-321)
        total += np.bincount(owner[~rough], estimate[~rough], count)
        total[np.bincount(owner[rough], minlength=count) > _MOST_PANELS] = np.nan
        rough &= np.isfinite(total[owner])
        owner, low, high = owner[rough], low[rough], high[rough]
        if not len(owner):
            break
    total[owner] = np.nan
    return np.where(np.isfinite(total), total, np.nan)
