"""The symbolic derivation: from A to the inverse mean map, the conjugate and the divergence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from expfam.numeric.high_precision import Exact, to_float
from expfam.quadrature.domain import Axis
from expfam.symbolic.inverse import composed, inverse
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import NEAR, WIDE, Point, Probes, axis_over, for_both, members
from expfam.symbolic.simplify import (
    factored,
    fewer_signs,
    hyperbolic,
    neatest,
    shortest,
    substituted,
)
from expfam.symbolic.time_limit import attempt
from expfam.symbols import mu, mu_1, mu_2, theta, theta_1, theta_2

#: Values of the constants, each with an axis over the variable. A family has one, with no values.
Settings = Sequence[tuple[Point, Axis]]

_SECONDS = 1.0
_TRIGONOMETRIC = (sp.sin, sp.cos, sp.sinh, sp.cosh)


@dataclass(frozen=True)
class Symbolic:
    """A family's formulas, each None where no closed form was found.

    Attributes
    ----------
    T, h : sympy.Expr
        In ``y``.
    support, domain : sympy.Set
        The values of ``y`` and of ``theta``.
    log_partition, mean, variance : sympy.Expr or None
        In ``theta``.
    natural, conjugate, variance_from_mean : sympy.Expr or None
        In ``mu``.
    kl, kl_grad : sympy.Expr and a pair of them, or None
        In ``theta_1`` and ``theta_2``.
    kl_mean, kl_mean_grad : sympy.Expr and a pair of them, or None
        In ``mu_1`` and ``mu_2``.
    atoms : tuple of pairs of sympy.Expr
        The point masses, as (point, weight).
    parameter, within : sympy.Symbol and sympy.Interval, or None
        The usual parameter, such as ``p``, and its values.
    to_natural, to_parameter : sympy.Expr or None
        ``theta`` in terms of the usual parameter, and the reverse.
    kl_parameter : sympy.Expr or None
        In the usual parameter's name with ``_1`` and ``_2``, such as ``p_1`` and ``p_2``.
    """

    T: sp.Expr
    h: sp.Expr
    support: sp.Set
    domain: sp.Interval
    log_partition: sp.Expr | None = None
    mean: sp.Expr | None = None
    variance: sp.Expr | None = None
    kl: sp.Expr | None = None
    kl_grad: tuple[sp.Expr, sp.Expr] | None = None
    natural: sp.Expr | None = None
    conjugate: sp.Expr | None = None
    variance_from_mean: sp.Expr | None = None
    kl_mean: sp.Expr | None = None
    kl_mean_grad: tuple[sp.Expr, sp.Expr] | None = None
    atoms: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    parameter: sp.Symbol | None = None
    within: sp.Interval | None = None
    to_natural: sp.Expr | None = None
    to_parameter: sp.Expr | None = None
    kl_parameter: sp.Expr | None = None


def probes_of(x: sp.Symbol, settings: Settings, steps: Sequence[float]) -> Probes:
    """Return points along each axis, for a variable and for the two members compared by it."""
    return Probes(
        {**constants, **for_both(x, value)}
        for constants, axis in settings
        for value in axis.inside(*steps)
    )


def derive(A: sp.Expr, mean: sp.Expr, variance: sp.Expr, settings: Settings) -> dict[str, Any]:
    """Return the fields of `Symbolic` that follow from A and its two derivatives."""
    near, wide = (probes_of(theta, settings, steps) for steps in (NEAR, WIDE))
    given, A = A, shortest(A, hyperbolic(A))
    mean, variance = _shorter_moments(A, mean, variance, wide)
    p, q = {theta: theta_1}, {theta: theta_2}
    kl = A.xreplace(q) - A.xreplace(p) + mean.xreplace(p) * (theta_1 - theta_2)
    found: dict[str, Any] = {
        "log_partition": given,
        "mean": mean,
        "variance": variance,
        # No precision could recover exp(-1e9) from a ratio of two sums like 1 + exp(-1e9).
        "kl": kl if A.has(sp.exp) else shortest(_by_size(gathered(kl, wide), wide), kl),
        "kl_grad": (
            (theta_1 - theta_2) * variance.xreplace(p),
            mean.xreplace(q) - mean.xreplace(p),
        ),
    }
    natural = inverse(mean, theta, mu, near)
    if natural is None:
        return found
    near, wide = (_with_means(probes, mean, natural) for probes in (near, wide))
    conjugate = gathered(mu * natural - composed(A, theta, natural, near), wide)
    spread = shortest(
        fewer_signs(factored(1 / natural.diff(mu))), substituted(variance, {theta: natural})
    )
    a, b = {mu: mu_1}, {mu: mu_2}
    kl_mean = conjugate.xreplace(a) - conjugate.xreplace(b) - natural.xreplace(b) * (mu_1 - mu_2)
    return found | {
        "natural": natural,
        "conjugate": conjugate,
        "variance_from_mean": spread,
        "kl_mean": gathered(kl_mean, wide),
        "kl_mean_grad": (
            shortest(gathered(rise := natural.xreplace(a) - natural.xreplace(b), wide), rise),
            (mu_2 - mu_1) / spread.xreplace(b),
        ),
    }


def derive_parameter(
    x: sp.Symbol, natural: sp.Expr, B: sp.Expr | None, settings: Settings
) -> dict[str, Any]:
    """Return the fields of `Symbolic` that follow from theta = natural(x) and A(theta) = B(x)."""
    near, wide = (probes_of(x, settings, steps) for steps in (NEAR, WIDE))
    # The usual parameter may itself be called theta.
    level = sp.Dummy(real=True)
    root = inverse(natural, x, level, near)
    found = {"parameter": x, "to_natural": natural}
    if root is not None:
        found["to_parameter"] = root.xreplace({level: theta})
    if B is not None:
        p, q = ({x: member} for member in members(x))
        B = gathered(B, wide)
        mean = neatest(B.diff(x) / natural.diff(x))
        rise = gathered(natural.xreplace(p) - natural.xreplace(q), wide)
        found["kl_parameter"] = gathered(
            B.xreplace(q) - B.xreplace(p) + mean.xreplace(p) * rise, wide
        )
    return found


def holds(formulas: Symbolic, axis: Axis) -> bool:
    """Whether formulas that were simplified for other constants still follow from A."""
    f, (p, q) = formulas, axis.inside(0.3, -1.2)
    A, mean = (Exact(expr, theta) for expr in (f.log_partition, f.mean))
    slope, bend = (Exact(sp.diff(expr, theta), theta) for expr in (f.log_partition, f.mean))

    def kl(p: Any, q: Any) -> Any:
        return A(q) - A(p) - mean(p) * (q - p)

    def true(point: Point, *claims: tuple[sp.Expr | None, Any]) -> bool:
        return all(
            math.isclose(to_float(Probes([point]).values(formula)[0]), truth, rel_tol=1e-11)
            for formula, truth in claims
            if formula is not None
        )

    if f.parameter is not None:
        pair = axis_over(f.within).inside(0.3, -1.2)
        first, second = map(Exact(f.to_natural, f.parameter), pair)
        point = {theta: first, **dict(zip(members(f.parameter), pair, strict=True))}
        if not true(point, (f.to_parameter, pair[0]), (f.kl_parameter, kl(first, second))):
            return False
    a, b, between = mean(p), mean(q), kl(p, q)
    return true(
        {theta: p, theta_1: p, theta_2: q, mu: a, mu_1: a, mu_2: b},
        (f.mean, slope(p)),
        (f.variance, bend(p)),
        (f.kl, between),
        (f.natural, p),
        (f.conjugate, a * p - A(p)),
        (f.variance_from_mean, bend(p)),
        (f.kl_mean, between),
        (None if f.kl_mean_grad is None else f.kl_mean_grad[0], p - q),
    )


def _shorter_moments(
    A: sp.Expr, mean: sp.Expr, variance: sp.Expr, probes: Probes
) -> tuple[sp.Expr, sp.Expr]:
    """Try the derivatives of A with its logarithms split, and trigonometric identities."""
    means, variances = [mean, A.diff(theta)], [variance]
    if any(log.args[0].is_Mul for log in A.atoms(sp.log)) and sp.count_ops(variance) > 8:
        means.append(neatest(gathered(A, probes).diff(theta)))
        variances.append(neatest(means[-1].diff(theta)))
    if A.has(*_TRIGONOMETRIC):
        variances.append(A.diff(theta, 2))
        for forms in (means, variances):
            forms.append(attempt(_SECONDS, partial(sp.trigsimp, forms[-1])) or forms[0])
    return _by_size(shortest(*means), probes), _by_size(shortest(*variances), probes)


def _by_size(expr: sp.Expr, probes: Probes) -> sp.Expr:
    """Write sqrt(-theta)/theta as -1/sqrt(-theta), where theta is negative."""
    if probes.sign(theta) >= 0 or all(p.exp.is_Integer for p in expr.atoms(sp.Pow)):
        return expr
    sizes = {x: sp.Dummy(positive=True) for x in (theta, theta_1, theta_2)}
    plain = neatest(substituted(expr, {x: -size for x, size in sizes.items()}))
    return shortest(plain.xreplace({size: -x for x, size in sizes.items()}), expr)


def _with_means(probes: Probes, mean: sp.Expr, natural: sp.Expr) -> Probes:
    """Add the mean to each point, and drop those where it is rounded to an end of its range."""
    means = zip(probes.points, map(to_float, probes.values(mean)), strict=True)
    found = Probes({**point, **for_both(mu, m)} for point, m in means if math.isfinite(m))
    naturals = zip(found.points, map(to_float, found.values(natural)), strict=True)
    return Probes(point for point, x in naturals if math.isclose(x, point[theta], rel_tol=1e-3))
