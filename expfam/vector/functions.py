"""A vector family's functions of its natural parameters and of its means."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import Flags, Floats, Values
from expfam.errors import FamilyError
from expfam.numeric.divergence_integral import NODES, RULES
from expfam.symbols import components, mu
from expfam.vector.analysis import Analysis
from expfam.vector.derive import VectorSymbolic, pair_of
from expfam.vector.formula import VectorFormula
from expfam.vector.newton import inverted, natural_of

#: A difference is trusted if it is at least this share of its terms.
_SHARE = 1e-4
#: Quadrature is refused where its estimated error is greater than this.
_REACH = 1e-9


def require(good: Values, rows: Floats, message: str) -> None:
    """Raise unless every row is good. The first bad one takes the place of ``{}``."""
    if not good.all():
        raise FamilyError(message.replace("{}", str(rows[good.argmin()].tolist()), 1))


def pairwise(formula: sp.Expr, symbols: Any, ordinary: Floats, discrete: bool) -> VectorFormula:
    """Return a divergence as a formula of its two members side by side."""
    both = [x for member in pair_of(symbols) for x in member.values()]
    return VectorFormula([formula], both, ordinary.ravel(), 1e-9, forgiving=discrete)


def at_edge(x: Floats, inside: Callable[[Floats], Flags], kl: VectorFormula, to: Floats) -> Flags:
    """Whether points are limits of members, as a sample that misses a category is."""
    towards = np.hstack([x, np.broadcast_to(to, x.shape)])
    return inside(x + 1e-9 * (to - x)) & np.isfinite(kl(towards)[:, 0])


class VectorFunctions:
    """Takes natural parameters that are in the domain. The caller silences NumPy's warnings.

    A value that is beyond reach is NaN, and so is the natural parameter of an impossible mean.
    """

    def __init__(self, analysis: Analysis, symbolic: VectorSymbolic) -> None:
        self._analysis, self._symbolic = analysis, symbolic
        self._count, self._closed = len(symbolic.T), symbolic.mean is not None
        self._discrete = not symbolic.support.is_Interval
        self._formulas: dict[str, VectorFormula] = {}

    def formula(self, name: str) -> VectorFormula:
        """Return a field of the symbolic record that has a closed form, with its entries flat."""
        if name not in self._formulas:
            expr, ordinary = getattr(self._symbolic, name), self._analysis.probes[:2]
            symbols = self._analysis.triple.naturals
            if name in ("natural", "conjugate", "kl_mean"):
                symbols, ordinary = components(mu, self._count), self.mean(ordinary)
            entries = list(expr) if expr.is_Matrix else [expr]
            forgiving = self._discrete and name == "conjugate"
            tolerance = 1e-12 if name in ("log_partition", "mean") else 1e-10
            self._formulas[name] = (
                pairwise(expr, symbols, ordinary, self._discrete)
                if name.startswith("kl")
                else VectorFormula(entries, symbols, ordinary[0], tolerance, forgiving=forgiving)
            )
        return self._formulas[name]

    def log_partition(self, x: Floats) -> Floats:
        """Return A."""
        return self.formula("log_partition")(x)[:, 0] if self._closed else self.derivatives(x)[0]

    def mean(self, x: Floats) -> Floats:
        """Return the gradient of A."""
        return self.formula("mean")(x) if self._closed else self.derivatives(x)[1]

    def fisher(self, x: Floats) -> Floats:
        """Return the Hessian of A."""
        if not self._closed:
            return self.derivatives(x)[2]
        return self.formula("fisher")(x).reshape(len(x), self._count, self._count)

    @cached_property
    def _together(self) -> VectorFormula:
        s, analysis = self._symbolic, self._analysis
        assert s.mean is not None
        assert s.fisher is not None
        tolerance = np.repeat([1e-12, 1e-6], [1 + self._count, self._count**2])
        floor = np.append(1.0, np.full(len(tolerance) - 1, 1e-290))
        entries = [s.log_partition, *s.mean, *s.fisher]
        return VectorFormula(
            entries, analysis.triple.naturals, analysis.probes[0], tolerance, floor
        )

    def derivatives(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return A, the mean, and a Fisher information that is good to 1e-6, in one pass."""
        count = self._count
        if self._closed:
            table = self._together(x)
        else:
            table = np.full((len(x), 1 + count + count**2), np.nan)
            for i, row in enumerate(x.tolist()):
                found = self._analysis.measure.moments(tuple(row))
                if found.error <= _REACH * (1 + abs(found.log_mass)) < np.inf:
                    table[i] = found.log_mass, *found.mean, *found.fisher.flat
        return table[:, 0], table[:, 1 : 1 + count], table[:, 1 + count :].reshape(-1, count, count)

    @cached_property
    def _starts(self) -> tuple[Floats, Floats]:
        """Natural parameters from which a search may start, and A at them."""
        points = self._analysis.spread(1024, 64.0) if self._closed else self._analysis.probes
        A = self.log_partition(points)
        return points[np.isfinite(A)], A[np.isfinite(A)]

    def natural(self, means: Floats) -> Floats:
        """Return the natural parameters of the members that have these means."""
        analysis = self._analysis
        if self._symbolic.natural is None:
            points, A = self._starts
            start = points[np.array([(points @ row - A).argmax() for row in means], int)]
            return natural_of(means, start, self.derivatives, analysis.domain, analysis.scale)
        # Beyond the range of means the formula may still give a member, but one with another mean.
        x = self.formula("natural")(means)
        good = analysis.domain.contains(x)
        x[~good] = analysis.probes[0]
        good &= (abs(self.mean(x) - means) <= 1e-4 * abs(means) + 1e-9 / analysis.scale).all(axis=1)
        x[~good] = np.nan
        return x

    def is_mean(self, means: Floats) -> Flags:
        """Whether the closed forms in the means apply, at the edge of their range as well."""

        def inside(points: Floats) -> Flags:
            return ~np.isnan(self.natural(points)[:, 0])

        good = inside(means)
        if self._discrete and not good.all():
            centre = self.mean(self._analysis.probes[1:2])[0]
            good[~good] = at_edge(means[~good], inside, self.formula("kl_mean"), centre)
        return good

    def kl(self, p: Floats, q: Floats) -> Floats:
        """Return the divergence, as an integral of the Fisher information where terms cancel."""
        A, gap = self.log_partition(np.concatenate([p, q])).reshape(2, -1), q - p
        rises = self.mean(p) * gap
        values = A[1] - A[0] - rises.sum(axis=1)
        size = abs(A).sum(axis=0) + abs(rises).sum(axis=1) + (not self._closed)
        rows = np.flatnonzero(~(values > _SHARE * size) | np.isinf(size))
        if not len(rows):
            return values
        terms = self._along(p[rows], gap[rows]) * gap[rows, None, :, None]
        integral, error = RULES[True] @ terms.sum(axis=(2, 3)).T
        # The second rule is of a much lower order, so this error is far too pessimistic.
        error = abs(error) / 100 + 1e-15 * abs(terms).sum(axis=(2, 3)).max(axis=1)
        good = (error <= 1e-9 * integral) & (integral < np.inf)
        for i in rows[~good]:
            if self._closed:
                values[i] = self.formula("kl").exactly(np.append(p[i], q[i]))
            elif not values[i] > 1e-7 * size[i]:
                values[i] = np.nan
        good |= np.isnan(values[rows]) & (error <= 1e-7 * integral)
        values[rows[good]] = integral[good]
        return values

    def _along(self, p: Floats, gap: Floats) -> Floats:
        """Return fisher[i, j] * gap[j] at the nodes of a rule, along each gap."""
        points = p[:, None] + NODES[:, None] * gap[:, None]
        fisher = self.fisher(points.reshape(-1, self._count))
        return fisher.reshape(*points.shape, self._count) * gap[:, None, None]

    def kl_grad(self, p: Floats, q: Floats) -> Floats:
        """Return the two gradients of `kl`, along the second axis."""
        here, gap = self.mean(p), q - p
        rise = self.mean(q) - here
        close = (abs(rise) < _SHARE * abs(here)).any(axis=1)
        if close.any():
            slopes = self._along(p[close], gap[close]).sum(axis=3)
            integral, error = np.einsum("rk,nki->rni", RULES[False], slopes)
            rise[close] = np.where(abs(error) < 1e-15 * abs(here[close]), integral, rise[close])
        return np.stack([-np.einsum("nij,nj->ni", self.fisher(p), gap), rise], axis=1)

    def kl_of_inverted(self, gap: Floats, p: Floats, q: Floats) -> Floats:
        """Return the divergence between two means, from their gap and natural parameters."""
        values = self.kl(p, q)
        # Rounding the natural parameters loses what sets very close means apart.
        close = values < 1e-10
        if close.any():
            inverse = inverted(self.fisher((p[close] + 2 * q[close]) / 3))
            values[close] = np.einsum("ni,nij,nj->n", gap[close], inverse, gap[close]) / 2
        return values
