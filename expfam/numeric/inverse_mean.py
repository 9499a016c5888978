"""The natural parameter of a mean, where no formula gives it.

SciPy's root finders were 3 to 24 times slower.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from expfam.arrays import ROUNDING, Floats
from expfam.errors import FamilyError
from expfam.numeric.routed_function import RoutedFunction
from expfam.quadrature.domain import Axis

_MOST_STEPS = 100


class Inversion:
    """Solves mean(theta) = m by Newton's method, inside a bracket that it never leaves.

    ``offsets`` maps a number c to the function mean - c. Near an end of the range the mean itself
    rounds to that end, and only its distance from the end still determines theta.
    """

    def __init__(
        self, offsets: dict[float, RoutedFunction], variance: RoutedFunction, axis: Axis
    ) -> None:
        self._offsets, self._variance, self._axis = offsets, variance, axis
        self._origins = np.array(list(offsets))
        self._probe: Callable[[float, float], Floats | None] = lru_cache(4096)(self._probe_at)

    def __call__(self, means: Floats) -> tuple[Floats, Floats]:
        """Return the roots and their errors."""
        origins = self._origins[abs(means[:, None] - self._origins).argmin(axis=1)]
        roots, errors = np.empty_like(means), np.empty_like(means)
        for origin in set(origins.tolist()):
            group = origins == origin
            roots[group], errors[group] = self._solve(origin, means[group])
        return roots, errors

    def _solve(self, origin: float, means: Floats) -> tuple[Floats, Floats]:
        offset, targets = self._offsets[origin], means - origin
        low, high, noise = np.array([self._bracket(origin, m) for m in means.tolist()]).T
        x, previous, done = low / 2 + high / 2, high - low, np.zeros(len(means), bool)
        for _ in range(_MOST_STEPS):
            excess, slope = offset(x) - targets, self._variance(x)
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            step = np.where(excess == 0, 0, excess / slope)
            errors = 4 * ROUNDING * abs(x) + (32 * ROUNDING * abs(targets) + noise) / slope
            close = (abs(step) <= errors) | (high - low <= 4 * ROUNDING * abs(x))
            safe = (x - step >= low) & (x - step <= high) & (close | (abs(step) < previous / 2))
            moved = np.where(safe, x - step, np.where(close, x, low / 2 + high / 2))
            previous, x = abs(moved - x), np.where(done, x, moved)
            done |= close & (slope > 0) & (slope < np.inf)
            if done.all():
                return x, errors
        raise FamilyError(
            f"The search for the natural parameter of the mean {means[~done][0]} did not converge."
        )

    def _probe_at(self, origin: float, step: float) -> Floats | None:
        """Return theta, the offset mean, its error and the variance; None if beyond reach."""
        point = np.array(self._axis.inside(step))
        try:
            if len(point):
                value, error = self._offsets[origin].source(point)
                return np.concatenate([point, value, error, self._variance.source(point)[0]])
        except FamilyError:
            pass
        return None

    def _bracket(self, origin: float, mean: float) -> tuple[float, float, float]:
        """Return two natural parameters around the root, with about the same variance."""
        target, inner, outer = mean - origin, 0.0, math.inf
        start = self._probe(origin, 0.0)
        side = 1 if start is None or start[1] <= target else -1
        for _ in range(_MOST_STEPS):
            step = max(2 * inner, 1.0) if math.isinf(outer) else (inner + outer) / 2
            found = self._probe(origin, side * step)
            if found is None or side * (found[1] - target) >= 0:
                outer = step
            else:
                inner = step
            if outer - inner > 0.5:
                continue
            a, b = self._probe(origin, side * inner), self._probe(origin, side * outer)
            if a is None or b is None:
                if outer - inner < 0.01:
                    break
            elif max(a[3], b[3]) / 4 <= min(a[3], b[3]) or outer - inner < 1e-9:
                return min(a[0], b[0]), max(a[0], b[0]), max(a[2], b[2])
        raise FamilyError(
            f"The mean {mean!r} is beyond this family's reach: its natural parameter is too "
            "extreme to compute in floats."
        )
