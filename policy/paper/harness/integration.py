"""Expectations by quadrature or summation of a family's density, which use none of its moments."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy import integrate

from expfam import Family
from policy.arguments import Floats

#: A function of y, of T(y) and of the log density, for arrays or for single numbers.
Integrand = Callable[[Floats, Floats, Floats], Floats]

#: The error allowed where an identity is checked by integration, and that of rounding one term.
TOLERANCE = 1e-7
ROUNDING = 1e-14

_MOST_POINTS = 2**21
_NEGLIGIBLE = 1e-20


class DensityIntegrator:
    """One member of a family. Its samples only say where to look for the mass."""

    def __init__(self, family: Family, natural: float) -> None:
        self.family, self.natural = family, natural
        draws = np.asarray(family.sample(natural, 400, np.random.default_rng(0)), dtype=float)
        #: The point masses beside a continuous support.
        self._atoms = np.array([float(point) for point, _ in family.symbolic.atoms])
        spread_out = draws[~np.isin(draws, self._atoms)]
        draws = spread_out if len(np.unique(spread_out)) > 2 else draws
        self._marks = np.quantile(draws, [0, 0.1, 0.5, 0.9, 1], method="nearest")
        self._at = cache(self._evaluate)

    def outcomes(self, most: int = _MOST_POINTS) -> tuple[Floats, Floats, bool]:
        """Return a discrete member's outcomes, their probabilities, and whether that is all.

        An infinite support is cut where the probabilities fall below 1e-20.
        """
        support = self.family.symbolic.support
        if isinstance(support, sp.FiniteSet):
            points = np.array(sorted(map(float, support)))
            masses = np.exp(self.family.logpdf(points, self.natural))
            return points[masses != 0], masses[masses != 0], True
        centre, radius = round(self._marks[2]), 16
        while radius < min(self._marks[-1] - self._marks[0], most):
            radius *= 2
        while True:
            points = np.arange(centre - 2.0 * radius, centre + 2.0 * radius + 1)
            points = points[self.family.in_support(points)]
            masses = np.exp(self.family.logpdf(points, self.natural))
            whole = bool(masses[abs(points - centre) > radius].sum() < _NEGLIGIBLE)
            if whole or radius >= most:
                kept = ~(masses <= _NEGLIGIBLE)
                return points[kept], masses[kept], whole
            radius *= 2

    def expect(self, function: Integrand) -> tuple[float, float]:
        """Return the mean of ``function(y, T(y), log density)``, and an estimate of its error."""
        if self.family.discrete:
            points, masses, whole = self.outcomes()
            terms = masses * function(points, self.family.statistic(points), np.log(masses))
            # The outer half of a sum that was cut short stands in for the rest of it.
            away = abs(points - self._marks[2])
            rest = 0.0 if whole else 100 * abs(terms[away > away.max() / 2]).sum()
            return math.fsum(terms), float(rest + 1e-15 * abs(terms).sum())

        def weighted(point: float) -> float:
            if (found := self._at(point)) is None:
                return 0.0
            statistic, log_density = found
            return float(np.exp(log_density) * function(np.array(point), statistic, log_density))

        support = self.family.symbolic.support
        parts = support.args if isinstance(support, sp.Union) else [support]
        ends = [float(end) for part in parts for end in (part.inf, part.sup)]
        # A member that is nearly all atoms has no draws to give the scale.
        spread = float(self._marks[3] - self._marks[1]) or 1.0
        pieces = [
            _quadrature(weighted, low, high, spread)
            for low, high in pairwise(np.unique([*ends, *self._marks, *self._atoms]).tolist())
        ]
        pieces += [(weighted(point), 0.0) for point in self._atoms.tolist()]
        return math.fsum(value for value, _ in pieces), sum(error for _, error in pieces)

    def _evaluate(self, point: float) -> tuple[Floats, Floats] | None:
        """Return T(y) and the log density. Where the density vanishes, T(y) may overflow."""
        log_density = self.family.logpdf(point, self.natural) if math.isfinite(point) else -math.inf
        if log_density < -700:
            return None
        return self.family.statistic(point), np.asarray(log_density)


def _quadrature(
    function: Callable[[float], float], low: float, high: float, spread: float
) -> tuple[float, float]:
    """Integrate one stretch. Long ones are taken on a log scale, which tames heavy tails."""
    integrand = function
    if math.isinf(low) or math.isinf(high):
        start, sign = (low, 1) if math.isinf(high) else (high, -1)

        def integrand(t: float) -> float:
            if t > 300:
                return 0.0
            return function(start + sign * spread * math.expm1(t)) * spread * math.exp(t)

        low, high = 0, math.inf
    elif low > 0 and high > 10 * low:

        def integrand(t: float) -> float:
            return function(math.exp(t)) * math.exp(t)

        low, high = math.log(low), math.log(high)
    # With full_output, quad reports trouble through its error estimate and does not warn.
    found = integrate.quad(integrand, low, high, epsabs=1e-11, epsrel=1e-10, full_output=True)
    return found[0], found[1]
