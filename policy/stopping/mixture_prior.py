"""One control's prior, and a safe bound on its regret.

A saved test keeps its guarantee only if its prior stays the same, so a change here or in the arc
table needs a new version of the file format that still builds this prior for old files.
"""

import math

import numpy as np

from expfam import Family
from policy.arguments import Floats
from policy.models.fisher_length import ARC_LIMIT, arc_of

#: The share left to the wide prior, so that data outside a narrow one can still be explained.
WIDE_SHARE = 0.03
#: Quadrature nodes, in standard errors from the estimate.
_NODES = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.85, 2.25, 2.7, 3.3, 4.3])
_NODES = np.concatenate([-_NODES[::-1], [0], _NODES])


class Prior:
    """A density on the natural parameter that is constant between knots, and possibly atoms.

    The wide prior is Jeffreys' where that is proper, and otherwise Cauchy with scale 2 in
    asinh(arc length). Given a range of natural parameters, most of the mass moves there, uniformly
    in arc length if that is finite. Given ``atoms``, it goes to those points instead.
    Arc length is measured from the mean ``centre``, in a table that goes as far as ``limit``.
    """

    def __init__(
        self,
        family: Family,
        low: float,
        high: float,
        atoms: tuple[float, ...] = (),
        centre: float | None = None,
        limit: int = ARC_LIMIT,
    ) -> None:
        self.family = family
        self.atoms = np.array(atoms)[:, None]
        arc = self._arc = arc_of(family, limit)
        ends = np.clip([low, high], arc.natural[0], arc.natural[-1])
        self.knots = np.union1d(arc.natural, ends)
        self._lengths = np.interp(self.knots, arc.natural, arc.length)
        self._places = np.arange(float(len(self.knots)))
        origin = 0.0 if centre is None else np.interp(centre, arc.means, arc.length_at_means)

        def shape(lengths: Floats) -> Floats:
            if all(arc.finite):
                return np.ones_like(lengths)
            return 1 / ((1 + np.arcsinh(lengths - origin) ** 2 / 4) * np.hypot(1, lengths - origin))

        spans = np.diff(self._lengths)
        self._slopes = np.diff(self.knots) / np.maximum(spans, 1e-200)
        wide = spans * shape(self._lengths[:-1] + spans / 2)
        masses, peak = wide / wide.sum(), shape(arc.length_at_means) / wide.sum()
        inside = (self.knots[:-1] >= ends[0]) & (self.knots[1:] <= ends[1])
        if atoms:
            masses, peak = WIDE_SHARE * masses, WIDE_SHARE * peak
        elif not inside.all() and spans[inside].sum() > 0:
            even = (arc.finite[0] or not inside[0]) and (arc.finite[1] or not inside[-1])
            narrow = inside * (spans if even else wide)
            height = (1 if even else shape(arc.length_at_means)) / narrow.sum()
            masses = WIDE_SHARE * masses + (1 - WIDE_SHARE) * narrow / narrow.sum()
            peak = WIDE_SHARE * peak + (1 - WIDE_SHARE) * height
        self.masses = masses
        self._density = masses / np.diff(self.knots)
        self._cumulative = np.append(0, np.cumsum(masses))
        self._log_density = np.log(np.maximum(self._density, 1e-300))
        self._fall = np.append(0, np.cumsum(np.maximum(-np.diff(self._log_density), 0)))
        self._log_peak = np.log(peak * math.sqrt(2 * math.pi))
        self._flat = bool(np.ptp(self._log_peak) == 0)

    def least_regret(self, counts: Floats, means: Floats) -> Floats:
        """Return Laplace's approximation, lowered a little. :meth:`regret` is never below it."""
        peak = (
            self._log_peak[0] if self._flat else np.interp(means, self._arc.means, self._log_peak)
        )
        seen = np.maximum(counts, 1)
        regret = (np.log(seen) - 1 / seen) / 2 - (peak + 0.005)
        return np.maximum(self._with_atoms(regret, counts, means), 0) * (counts > 0)

    def lasting_regret(self, counts: Floats, means: Floats) -> Floats:
        """Return a number that :meth:`regret` never falls below, whatever is observed next."""
        if len(self.atoms):
            return np.zeros(counts.shape)
        seen = np.maximum(counts, 1)
        regret = (np.log(seen) - 1 / seen) / 2 - (self._log_peak.max() + 0.005)
        return np.maximum(regret, 0) * (counts > 0)

    def regret(self, counts: Floats, means: Floats) -> Floats:
        """Return an upper bound on -log of the prior's mean of exp(-count * KL(mean, theta)).

        The log-likelihood is concave, so between two nodes it lies above its chord. The chord is
        integrated against the least density of that stretch, and the prior's remaining mass there
        is credited with the smaller likelihood of the two nodes. Every step errs on the safe side.
        """
        centre = np.interp(self.family.natural(means), self.knots, self._lengths)
        # The search is quickest when each estimate's nodes come one after another.
        lengths = centre[:, None] + _NODES / np.sqrt(np.maximum(counts, 1))[:, None]
        cell = np.interp(lengths, self._lengths, self._places).T.astype(np.intp, order="C")
        cell = np.minimum(cell, len(self.masses) - 1)
        left, right = self.knots[cell], self.knots[cell + 1]
        nodes = np.clip(left + (lengths.T - self._lengths[cell]) * self._slopes[cell], left, right)
        below = self._cumulative[cell] + self._density[cell] * (nodes - left)
        least = np.exp(self._log_density[cell[:-1]] - np.diff(self._fall[cell], axis=0))
        even = least * np.diff(nodes, axis=0)
        rest = np.maximum(np.diff(below, axis=0) - even - 1e-15 * (1 + np.diff(cell, axis=0)), 0)

        losses = np.minimum(self.family.kl_from_mean(means, nodes), 1e200) * counts
        best = losses.min(axis=0)
        drop = np.maximum(abs(np.diff(losses, axis=0)), 1e-300)
        top, lost = np.exp(best - np.minimum(losses[1:], losses[:-1])), -np.expm1(-drop)
        total = (top * (even * (lost / drop) + rest * (1 - lost))).sum(axis=0)
        with np.errstate(divide="ignore"):
            regret = np.minimum(best - np.log(total), 1e200)
        regret = self._with_atoms(regret, counts, means) * (counts > 0)
        return np.maximum(regret, self.least_regret(counts, means))

    def _with_atoms(self, regret: Floats, counts: Floats, means: Floats) -> Floats:
        if not len(self.atoms):
            return regret
        losses = counts * np.minimum(self.family.kl_from_mean(means, self.atoms), 1e200)
        share = math.log((1 - WIDE_SHARE) / len(self.atoms))
        return -np.logaddexp(-regret, share + np.logaddexp.reduce(-losses, axis=0))
