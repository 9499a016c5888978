"""The divergence between two means when the variance is a rational function of the mean.

KL(a, b) is the integral from b to a of (a - t)/V(t). With 1/V in partial fractions, each term
integrates to an expression in the relative difference of a and b, which keeps its digits.
"""

import math
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, Floats, Range
from expfam.symbolic.time_limit import attempt
from expfam.symbols import mu

# x*log(x/z) vanishes at x = 0. This floor on x/z - 1 moves it by less than its own rounding error.
_FLOOR = np.array(ROUNDING - 1)
_ZERO, _ONE = np.array(0.0), np.array(1.0)


class RationalKernel:
    """Built from the terms weight/(mu - root)**order of 1/V, for orders 0 to 3."""

    def __init__(self, terms: list[tuple[int, float, float]]) -> None:
        self._terms = [
            (order, None if weight == 1 else np.array(weight), np.array(root) if root else None)
            for order, weight, root in terms
        ]
        simple = [weight for order, weight, _ in terms if order == 1]
        self._slope = np.array(sum(simple)) if sum(simple) else None
        self._size = np.array(sum(map(abs, simple))) if simple else None
        self._alone = len(terms) == 1

    def __call__(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return the divergences, and the size of the terms that cancelled in them."""
        d = a - b
        total: Any = None
        size: Any = _ZERO if self._size is None else self._size * abs(d)
        for order, weight, root in self._terms:
            x, z = (a, b) if root is None else (a - root, b - root)
            cancelled = None
            if order == 0:
                term = d * (0.5 * d)
            elif order == 1:
                term = x * np.log1p(np.maximum(d / z, _FLOOR))
            elif order == 2:
                ratio = x / z
                cancelled = ratio - _ONE
                term = cancelled - np.log(ratio)
            else:
                term = np.square(d / z) / (x + x)
            if order in (0, 3) and not self._alone:
                cancelled = term
            if cancelled is not None:
                size = size + abs(cancelled if weight is None else weight * cancelled)
            term = term if weight is None else weight * term
            total = term if total is None else total + term
        return total if self._slope is None else total - self._slope * d, size


def rational_kernel(variance: sp.Expr | None, bounds: Range) -> RationalKernel | None:
    """Return the kernel, or None if 1/V is not a constant plus real poles of low order."""
    if variance is None or not variance.is_rational_function(mu):
        return None
    inverse = 1 / variance
    fractions = attempt(1.0, lambda: sp.apart(inverse, mu)) if inverse.has(mu) else inverse
    if fractions is None:
        return None
    terms = []
    for term in sp.Add.make_args(fractions):
        weight, pole = term.as_independent(mu, as_Add=False)
        if pole == 1:
            terms.append((0, float(weight), 0.0))
            continue
        base, power = pole.as_base_exp()
        rate = base.diff(mu)
        if not (rate.is_number and rate.is_real and power in (-1, -2, -3)):
            return None
        root = float(-base.subs(mu, 0) / rate)
        root = next((end for end in bounds if math.isclose(end, root, rel_tol=1e-15)), root)
        terms.append((-int(power), float(weight * rate**power), root))
    return RationalKernel(terms) if all(1e-100 < abs(t[1]) < 1e100 for t in terms) else None
