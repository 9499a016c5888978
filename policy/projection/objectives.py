"""The functions that projections minimise, and their lower bounds by weak duality.

A point of the piece bounds the minimum from above. Multipliers bound it from below, however they
were found: they give a slope with ``slope @ (x - point) <= cost`` on the piece, and the objective
plus ``slope @ (x - point) - cost`` is minimised over all x in closed form.

Arrays are ``(projections, controls)``. A Gaussian control is measured from its estimate, so that a
large offset costs no digits.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats, Indices, Mask
from policy.models.space import Estimator, constant_variance
from policy.pieces.means import variance_factor
from policy.projection.constraints import BatchConstraints

#: Where the dual point leaves the range of means by a sliver, the bound allows for a minimiser
#: up to this many units from the iterate.
_REACH = 1e3


class ProjectionBatch(NamedTuple):
    """Projections to make. Weights are positive on the controls a piece involves, else 0."""

    constraints: BatchConstraints
    weights: Floats
    means: Floats
    #: The coordinates of the means, moved inside the domain where they are at an end.
    estimate: Floats
    #: For a mean at an end of its range, a step inward of typical size; otherwise 0.
    inward: Floats
    #: The length over which the objective's curvature may change much.
    units: Floats

    def some(self, which: Indices) -> "ProjectionBatch":
        """Return the projections with these indices."""
        return ProjectionBatch(self.constraints.some(which), *(part[which] for part in self[1:]))


class Objective(ABC):
    """A convex function of each coordinate, to be summed with a batch's weights."""

    #: The ends of the open ranges in which the function is defined.
    low: Floats = np.full(1, -np.inf)
    high: Floats = np.full(1, np.inf)
    #: Whether a mean at an end of its range has its minimum at infinity.
    open_ended = False
    #: Whether some range has a finite end.
    walled = False

    @abstractmethod
    def terms(self, batch: ProjectionBatch, x: Floats) -> Floats:
        """Return the function of each coordinate, and 0 where the weight is."""

    @abstractmethod
    def slope(self, batch: ProjectionBatch, x: Floats) -> Floats:
        """Return its first derivative."""

    @abstractmethod
    def curvature(self, batch: ProjectionBatch, x: Floats) -> Floats:
        """Return its second derivative."""

    def values(self, batch: ProjectionBatch, x: Floats) -> Floats:
        """Return the weighted sum."""
        return np.asarray((batch.weights * self.terms(batch, x)).sum(axis=1))

    @abstractmethod
    def dual_bound(
        self, batch: ProjectionBatch, x: Floats, value: Floats, slope: Floats, cost: Floats
    ) -> Floats:
        """Return a lower bound on the minimum, given the value at a point ``x`` of the piece."""


class SquaredDistance(Objective):
    """Half the squared distance from the estimate, which makes a projection the nearest point."""

    def terms(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return (x - batch.estimate) ** 2 / 2

    def slope(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return x - batch.estimate

    def curvature(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return np.ones_like(x)

    def dual_bound(
        self, batch: ProjectionBatch, x: Floats, value: Floats, slope: Floats, cost: Floats
    ) -> Floats:
        gain = np.where(batch.weights > 0, slope / batch.weights, 0) + x - batch.estimate
        return np.asarray(np.fmax(value - cost - (batch.weights * gain * gain).sum(axis=1) / 2, 0))


class DivergenceObjective(Objective):
    """The KL divergence from the means. Controls that no piece involves count as Gaussian."""

    def __init__(self, estimator: Estimator, involved: Mask) -> None:
        families = estimator.space.families
        variances = np.array([constant_variance(family) for family in families], dtype=float)
        self.gaussian = ~(np.isnan(variances) & involved)
        self._variances = np.nan_to_num(variances, nan=1.0)
        self._others = np.flatnonzero(~self.gaussian)
        columns: dict[Family, list[int]] = {}
        for i in self._others.tolist():
            columns.setdefault(families[i], []).append(i)
        self._groups = [(f, at[0] if len(at) == 1 else np.array(at)) for f, at in columns.items()]

    def _ends(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        low, high = np.where(self.gaussian, [[-np.inf], [np.inf]], [low[:, 0], high[:, 0]])
        return low, high

    def _each(self, method: str, gaussian: Floats, *arrays: Floats) -> Floats:
        """Complete the Gaussian controls' values by a method of the other controls' families."""
        for family, columns in self._groups:
            gaussian[:, columns] = getattr(family, method)(*[a[:, columns] for a in arrays])
        return gaussian

    def _divergences(
        self, method: str, gaussian: Floats, batch: ProjectionBatch, x: Floats, other: Floats
    ) -> Floats:
        # A divergence near 0 takes a family's slow route, so another is computed and discarded.
        moved = ((x != batch.estimate) | (batch.inward != 0)) & (batch.weights > 0)
        found = self._each(method, gaussian, batch.means, np.where(moved, x, other))
        return np.where(moved, found, 0.0)


class NaturalDivergence(DivergenceObjective):
    """The divergence to a natural parameter, which is convex in every family."""

    open_ended = True

    def __init__(self, estimator: Estimator, involved: Mask) -> None:
        super().__init__(estimator, involved)
        space, self._interior = estimator.space, estimator.interior.T
        self.low, self.high = self._ends(space.natural_low, space.natural_high)
        self.walled = bool(np.isfinite([self.low, self.high]).any())
        self._mean_low, self._mean_high = self._ends(space.mean_low, space.mean_high)

    def terms(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return self._divergences(
            "kl_from_mean", self._variances * x * x / 2, batch, x, self._interior
        )

    def slope(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return self._each("mean", self._variances * x, x) - batch.means

    def curvature(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return self._each("variance", self._variances + np.zeros(x.shape), x)

    def dual_bound(
        self, batch: ProjectionBatch, x: Floats, value: Floats, slope: Floats, cost: Floats
    ) -> Floats:
        """The minimiser has mean ``m - slope / w``, and gains the divergence from there to x."""
        weights = batch.weights
        dual = batch.means - np.where(weights > 0, slope / weights, 0)
        sound = np.isfinite(dual.sum(axis=1))
        dual = np.where(sound[:, None], dual, batch.means)
        inside = np.minimum(np.maximum(dual, self._mean_low), self._mean_high)
        try:
            gain = (weights * self._at_least_divergence(inside, x)).sum(axis=1)
        except FamilyError:
            return np.zeros(len(x))
        beyond = np.where(dual != inside, abs(dual - inside) * batch.units, 0)
        sliver = _REACH * (weights * beyond).sum(axis=1)
        bound = value - cost - gain - sliver
        return np.where(sound & (sliver <= 1e-3 * value) & (bound > 0), bound, 0.0)

    def _at_least_divergence(self, means: Floats, x: Floats) -> Floats:
        """Add the divergence the other way, as the sum is much quicker to compute near 0."""
        natural = self._each("natural", means / self._variances, means)
        both = abs((means - self._each("mean", self._variances * x, x)) * (natural - x))
        if np.isfinite(both).all():
            return both
        return np.where(np.isfinite(both), both, self._each("kl_from_mean", both.copy(), means, x))


class MeanDivergence(DivergenceObjective):
    """The divergence to a mean, for the families that :func:`variance_factor` accepts."""

    walled = True

    def __init__(self, estimator: Estimator, involved: Mask) -> None:
        super().__init__(estimator, involved)
        space, self._interior = estimator.space, estimator.anchors[0].T
        self.low, self.high = self._ends(space.mean_low, space.mean_high)
        self._factor = self._variances.copy()
        self._factor[self._others] = [variance_factor(space.families[i]) for i in self._others]
        self._has_low, self._has_high = np.isfinite(self.low), np.isfinite(self.high)
        #: The variance's coefficient of -x**2.
        self._concavity = self._factor * (self._has_low & self._has_high)

    def _sides(self, x: Floats) -> tuple[Floats, Floats]:
        return np.where(self._has_low, x - self.low, 1), np.where(self._has_high, self.high - x, 1)

    def _variance(self, x: Floats) -> Floats:
        below, above = self._sides(x)
        return np.asarray(self._factor * below * above)

    def terms(self, batch: ProjectionBatch, x: Floats) -> Floats:
        gaussian = x * x / (2 * self._variances)
        return self._divergences("kl_mean", gaussian, batch, x, self._interior)

    def slope(self, batch: ProjectionBatch, x: Floats) -> Floats:
        return (x - batch.means) / self._variance(x)

    def curvature(self, batch: ProjectionBatch, x: Floats) -> Floats:
        variance = self._variance(x)
        tangent = self._variance(batch.means) + self._concavity * (x - batch.means) ** 2
        # From a count of 0 the divergence is linear, and Newton's method needs some curvature.
        return np.asarray(np.where(tangent > 0, tangent / variance, 1e-12) / variance)

    def dual_bound(
        self, batch: ProjectionBatch, x: Floats, value: Floats, slope: Floats, cost: Floats
    ) -> Floats:
        """The minimiser ``m + d`` solves the quadratic equation ``w * d = -slope * V(m + d)``."""
        weights, means = batch.weights, batch.means
        counted = weights > 0
        pull = np.where(counted, slope / weights, 0)
        below, above = self._sides(means)
        variance = self._variance(means)
        rise = self._factor * (self._has_low * above - self._has_high * below)
        linear = 1 + pull * rise
        root = np.sqrt(linear**2 + 4 * pull**2 * self._concavity * variance)
        far = np.where(self._concavity > 0, (root - linear) / (2 * self._concavity), np.inf)
        step = np.where(linear > 0, -2 * pull * variance / (linear + root), -far / pull)
        # Beyond this radius one control alone loses more than the point x does in all.
        budget = np.where(counted, value[:, None] / weights, 0)
        radius = 2 * abs(rise) * budget + np.sqrt(2 * budget * variance)
        dual = np.clip(means + np.clip(step, -radius, radius), self.low, self.high)
        sound = np.isfinite(dual.sum(axis=1))
        dual = np.where(sound[:, None], dual, x)
        bound = self.values(batch, dual) + (slope * (dual - x)).sum(axis=1) - cost
        return np.where(sound & (bound > 0) & (bound < np.inf), np.minimum(bound, value), 0.0)
