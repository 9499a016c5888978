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
            return lambda m, size, rng: step * rng.poisson(m / step, size)
        case [0, bend]:
            return lambda m, size, rng: rng.gamma(1 / bend, m * bend, size)
        case [step, -1]:
            return lambda m, size, rng: step * (rng.random(size) < m / step)
        case [step, bend] if bend < 0:
            n = round(-1 / bend)
            return lambda m, size, rng: step * rng.binomial(n, np.minimum(m / (n * step), 1), size)
        case [step, bend]:
            return lambda m, size, rng: (
                step * rng.poisson(rng.gamma(1 / bend, m * bend / step, size))
            )
        case [0, 0, cube]:
            return lambda m, size, rng: _inverse_gaussian(m, 1 / cube, size, rng)
    return None


def _inverse_gaussian(mean: Floats, shape: float, size: Any, rng: np.random.Generator) -> Floats:
    """Michael, Schucany and Haas's method. ``rng.wald`` cancels when the mean is large."""
    w = mean * rng.standard_normal(size) ** 2 / (2 * shape)
    ratio = 1 + w + np.sqrt(w) * np.sqrt(w + 2)
    return np.where(rng.random(size) * (1 + ratio) <= ratio, mean / ratio, mean * ratio)
