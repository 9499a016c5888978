"""The divergence between two means when the variance is a rational function of the mean.

KL(a, b) is the integral from b to a of (a - t)/V(t). With 1/V in partial fractions, each term
integrates to an expression in the relative difference of a and b, which keeps its digits.
"""

import math
from typing import NamedTuple

import sympy as sp

from expfam.arrays import ROUNDING, Range
from expfam.numeric.special_functions import grouped, log1p
from expfam.symbolic.work_limit import attempt
from expfam.symbols import mu, mu_1, mu_2, theta_1, theta_2

# x*log(x/z) vanishes at x = 0. This floor on x/z - 1 moves it by less than its own rounding error.
_FLOOR = sp.Rational(ROUNDING - 1)
#: A mean computed from its natural parameter may have underflowed, so it counts as at least this.
_SMALLEST = sp.Rational(1, 2**500)
# These stand-ins spare sympy's search for a simpler form, which takes longer than all the rest.
_abs, _log, _max = map(sp.Function, ("Abs", "log", "Max"))
_GAP = grouped(mu_1 - mu_2)


class Pole(NamedTuple):
    """The term weight/(mu - root)**order of 1/V. The order is 0 to 3."""

    order: int
    weight: sp.Rational
    root: sp.Rational
    #: The sign of mu - root, or 0 if it changes within the range of means.
    side: int


def poles_of(variance: sp.Expr | None, bounds: Range) -> list[Pole] | None:
    """Return the terms of 1/V, or None if it is not a constant plus real poles of low order."""
    if variance is None or not variance.is_rational_function(mu):
        return None
    inverse = 1 / variance
    single = not inverse.has(sp.Add)
    fractions = inverse if single else attempt(1.0, lambda: sp.apart(inverse, mu))
    if fractions is None:
        return None
    poles = []
    for term in sp.Add.make_args(fractions):
        weight, pole = term.as_independent(mu, as_Add=False)
        order, root = 0, 0.0
        if pole != 1:
            base, power = pole.as_base_exp()
            rate = base.diff(mu)
            if not (rate.is_number and rate.is_real and power in (-1, -2, -3)):
                return None
            order, weight, root = -int(power), weight * rate**power, float(-base.subs(mu, 0) / rate)
            root = next((end for end in bounds if math.isclose(end, root, rel_tol=1e-15)), root)
        if not 1e-100 < abs(float(weight)) < 1e100:
            return None
        side = (root <= bounds[0]) - (root >= bounds[1])
        poles.append(Pole(order, sp.Rational(float(weight)), sp.Rational(root), side))
    return poles


def stable_kl(poles: list[Pole], computed: int, share: sp.Rational) -> sp.Tuple:
    """Return KL(mu_1, mu_2), and a share of the size of the terms whose rounding it inherits.

    The last ``computed`` means come from natural parameters, so their own errors count as well.
    If both do, the size also depends on ``theta_1`` and ``theta_2``.
    """
    terms, sizes = [], []
    # The multiples of the gap between the means that the value lacks, and that the size has.
    slope = rate = sp.S.Zero
    for order, weight, root, side in poles:
        x, z = grouped(mu_1 - root), grouped(mu_2 - root)
        relative, ratio = grouped(_GAP / z), grouped(x / z)
        if order == 0:
            term = _GAP**2 / 2
        elif order == 1 and computed and len(poles) == 1:
            # Rounding the ratio does no more harm than rounding mu_2 did, and log is quicker.
            term = grouped(x * _log(_max(ratio, _SMALLEST)) - z * grouped(ratio - 1))
        elif order == 1:
            slope += weight
            term = x * log1p(_max(relative, _FLOOR))
        elif order == 2:
            term = grouped(grouped(ratio - 1) - _log(ratio))
        else:
            term = relative**2 / (2 * x)
        terms.append(weight * term)
        scale = share * abs(weight)
        if order == 1:
            rate += scale
        elif order == 2 or len(poles) > 1:
            sizes.append(scale * _abs(grouped(ratio - 1) if order == 2 else term))
        if computed:
            # The derivative by mu_2 is the gap over V, and |mu_2| is at most |z| + |root|.
            distance = side * z if side else _abs(z)
            reach = scale * (1 + (abs(root) + _SMALLEST) / distance)
            rate += reach if order == 1 else grouped(reach) / distance ** (order - 1)
    if computed == 2:
        by_first = _abs(theta_1 - theta_2) * grouped(_abs(mu_1) + _SMALLEST)
        sizes.append(share * by_first)
    if computed:
        # Two computed means that are equal as floats need not be equal.
        sizes.append(_SMALLEST)
    size = sp.Add(*sizes, _abs(_GAP) * (rate if rate.is_number else grouped(rate)))
    return sp.Tuple(grouped(sp.Add(*terms)) - slope * _GAP, size)
