"""NumPy's samplers, for the families whose T they draw.

The variance as a function of the mean determines the distribution of T, so a family is recognised
by that function and not by its name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import Floats, Range
from expfam.symbols import mu

#: Draws T, given its means, a shape and a generator.
KnownLaw = Callable[[Floats, Any, np.random.Generator], Any]
#: A standard deviation must span this many floats.
_FINEST = 16
#: Above this mean, a skewed normal law is within about 1e-10 of the Poisson.
_HUGE_MEAN = 1e10


def known_law(variance: sp.Expr | None, means: Range) -> KnownLaw | None:
    """Recognise a shifted and scaled normal, Poisson, (negative) binomial, gamma or Wald law."""
    if variance is None or not variance.is_polynomial(mu):
        return None
    if variance.is_number:
        deviation = float(sp.sqrt(variance))
        return lambda mean, size, rng: rng.normal(mean, deviation, size)
    if not np.isfinite(means).any():
        return None
    end, sign = (means[0], 1) if np.isfinite(means[0]) else (means[1], -1)
    roots = [
        r for r in sp.roots(variance, mu) if r.is_real and abs(float(r) - end) <= 1e-15 * abs(end)
    ]
    if not roots:
        return None
    coefficients = sp.Poly(variance.subs(mu, roots[0] + sign * mu), mu).all_coeffs()[::-1]
    draw = _from_zero([float(c) for c in coefficients[1:]])
    if draw is None or (end == 0 and sign == 1):
        return draw
    return lambda mean, size, rng: end + sign * draw(sign * (mean - end), size, rng)


def _from_zero(coefficients: list[float]) -> KnownLaw | None:
    """Return the sampler for V(m) = c[0]*m + c[1]*m**2 + ..., with m above 0."""
    match coefficients:
        case [step]:
            return lambda m, size, rng: step * _poisson(_countable(m / step), size, rng)
        case [0, bend]:
            return lambda m, size, rng: rng.gamma(1 / bend, m * bend, size)
        case [step, -1]:
            return lambda m, size, rng: step * (rng.random(size) < m / step)
        case [step, bend] if bend < 0:
            n = round(-1 / bend)
            return lambda m, size, rng: (
                step * rng.binomial(n, np.minimum(_countable(m / step) / n, 1), size)
            )
        case [step, bend]:
            return lambda m, size, rng: (
                step * _poisson(rng.gamma(1 / bend, _countable(m / step) * bend, size), size, rng)
            )
        case [0, 0, cube]:
            return lambda m, size, rng: _inverse_gaussian(m, 1 / cube, size, rng)
    return None


def is_blurred(means: Floats, variances: Floats) -> bool:
    """Whether rounding to floats would show in the spread of draws. A variance may underflow."""
    return bool(((_FINEST * np.spacing(means)) ** 2 > variances)[variances > 0].any())


def _countable(counts: Floats) -> Floats:
    if np.any(counts > 2**53):
        raise ValueError("floats do not hold every whole number of this size")
    return counts


def _poisson(means: Floats, size: Any, rng: np.random.Generator) -> Any:
    """NumPy's test of acceptance loses its digits at a huge mean, where Cornish-Fisher is exact."""
    huge = means > _HUGE_MEAN
    counts = rng.poisson(np.where(huge, 0, means), size)
    if not huge.any():
        return counts
    z = rng.standard_normal(size)
    return np.where(huge, np.rint(means + np.sqrt(means) * z + (z**2 - 1) / 6), counts)


def _inverse_gaussian(mean: Floats, shape: float, size: Any, rng: np.random.Generator) -> Floats:
    """Michael, Schucany and Haas's method. ``rng.wald`` cancels when the mean is large."""
    w = mean * rng.standard_normal(size) ** 2 / (2 * shape)
    ratio = 1 + w + np.sqrt(w) * np.sqrt(w + 2)
    return np.where(rng.random(size) * (1 + ratio) <= ratio, mean / ratio, mean * ratio)
