"""Fitting and projecting within what is known beforehand.

The natural parameters are ``offset + basis @ x`` for a point x with a few *free* coordinates, and x
lies in one of some polyhedra. The loss is convex in x, as in a generalised linear model. Points
are rows, ``(problems, free)``, and the controls' numbers are columns, ``(controls, problems)``.
"""

from typing import NamedTuple

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.space import Estimator, constant_variance
from policy.projection.newton import LinearLoss, Nearest, hessians
from policy.projection.quadratic import Polyhedra, least_quadratic, with_ridge

_PRECISION = 1e-10
#: About so many numbers are worked on at once.
_CHUNK = 2**19


class Fit(NamedTuple):
    """The data of some runs, and the points that explain them best."""

    weights: Floats
    means: Floats
    #: The best point if the inequalities are ignored, its loss, and the Hessian there.
    best: Floats
    misfit: Floats
    hessian: Floats
    #: The same point, kept finite where means are at an end of their range.
    centre: Floats
    #: The best point that is kept finite and obeys the inequalities, and what they add to the loss.
    estimate: Floats
    added: Floats

    def some(self, runs: Indices) -> "Fit":
        """Return some of the runs."""
        return Fit(self.weights[:, runs], self.means[:, runs], *(part[runs] for part in self[2:]))


class Structure:
    """An affine set of natural parameters, and a union of polyhedra within it.

    The basis is orthonormal on average over the controls, with each Gaussian in its own units. The
    point ``inside`` is within every family's domain.
    """

    def __init__(
        self, estimator: Estimator, offset: Floats, basis: Floats, known: Polyhedra, inside: Floats
    ) -> None:
        self.estimator, self.space = estimator, estimator.space
        self.offset, self.basis, self.known, self.inside = offset, basis, known, inside
        self.free, families = basis.shape[1], self.space.families
        #: Whether all controls are Gaussian, so that the loss is a quadratic.
        self.quadratic = all(map(constant_variance, set(families)))
        self.spreads, self.mixed = spreads_of(estimator), len(set(families)) > 1
        self._last: Fit | None = None

    def natural(self, points: Floats) -> Floats:
        """Return the natural parameters at points, kept within the domains."""
        low, high = self.space.natural_low, self.space.natural_high
        natural = self.offset + self.basis @ points.T
        if self.quadratic or ((natural > low) & (natural < high)).all():
            return natural
        insets = 1e-12 * (1 + abs(np.nan_to_num([low, high], posinf=0, neginf=0)))
        return np.clip(natural, low + insets[0], high - insets[1])

    def coordinates(self, natural: Floats) -> Floats:
        """Return the points whose natural parameters are nearest to these."""
        return ((natural - self.offset) * self.spreads**2).T @ self.basis / len(natural)

    def means(self, points: Floats) -> Floats:
        """Return the means at points."""
        return self.space.mean(self.natural(points))

    def hessian(self, curvatures: Floats) -> Floats:
        """Return the Hessians of losses that have these second derivatives for each control."""
        return hessians(self.basis, curvatures)

    def fit(self, weights: Floats, means: Floats) -> Fit:
        """Fit each run. The last result is kept, since one look at the data asks several times."""
        last = self._last
        if last and np.array_equal(last.weights, weights) and np.array_equal(last.means, means):
            return last
        weights, means, runs = weights.copy(), means.copy(), np.arange(means.shape[1])
        inward = self.estimator.inward(means) * (weights > 0)
        # Together, the controls at an end move by about one observation for each dimension.
        crowd = np.maximum(np.count_nonzero(inward, axis=0) / self.free, 1)
        moved = means + inward / ((weights + 1) * crowd)
        anywhere = Polyhedra(np.zeros((len(runs), 0, self.free)), np.zeros((len(runs), 0)))
        start = self._start(weights, means)
        centre = best = LinearLoss(self, weights, moved).minimise(start, anywhere, _PRECISION, 1)
        if self.free == len(means):
            best = best._replace(upper=np.zeros(len(runs)))
        elif inward.any():
            best = LinearLoss(self, weights, means).minimise(centre.points, anywhere, _PRECISION, 1)
        hessian = self.hessian(weights * self.space.variance(self.natural(best.points)))
        points = centre.points
        fit = Fit(
            weights,
            means,
            best.points,
            best.upper,
            hessian,
            points,
            points.copy(),
            np.zeros(len(runs)),
        )
        broken = (self.known.rows @ points.T > self.known.bounds[..., None]).any(axis=1).all(axis=0)
        # A mean at an end may break an inequality that it obeys once it has been moved.
        broken |= inward.any(axis=0) & bool(self.known.bounds.size)
        if broken.any():
            runs, anywhere = runs[broken], anywhere.some(broken)
            found = estimate = self.project(fit, runs, anywhere)
            if inward[:, runs].any():
                estimate = self.project(fit._replace(means=moved), runs, anywhere)
            fit.estimate[runs], fit.added[runs] = estimate.points, found.upper
        self._last = fit
        return fit

    def reweighted(self, fit: Fit, runs: Indices, weights: Floats) -> Fit:
        """Give some runs other weights. Their means must satisfy the equalities."""
        hessian = self.hessian(weights * self.spreads**2) if self.quadratic else fit.hessian[runs]
        return fit.some(runs)._replace(weights=weights, hessian=hessian, misfit=np.zeros(len(runs)))

    def cut(self, sets: Polyhedra) -> Polyhedra:
        """Return each set within each known polyhedron, with the sets changing slowest."""
        count, terms = len(sets.rows), len(self.known.rows)
        own = sets.some(np.arange(count).repeat(terms))
        known = self.known.some(np.tile(np.arange(terms), count))
        return Polyhedra(*(np.concatenate(both, axis=1) for both in zip(own, known, strict=True)))

    def project(
        self, fit: Fit, runs: Indices, sets: Polyhedra, precision: float = _PRECISION
    ) -> Nearest:
        """Project runs onto their sets within what is known. Losses are on top of the misfit."""
        terms = len(self.known.rows)
        found = self.project_convex(fit, runs.repeat(terms), self.cut(sets), precision)
        if terms == 1:
            return found
        at = found.upper.reshape(-1, terms).argmin(axis=1) + terms * np.arange(len(runs))
        lower = found.lower.reshape(-1, terms).min(axis=1)
        return Nearest(found.points[at], lower, found.upper[at], found.multipliers[at])

    def project_convex(
        self, fit: Fit, runs: Indices, sets: Polyhedra, precision: float = _PRECISION
    ) -> Nearest:
        """Project runs onto their polyhedra, whatever other inequalities are known."""
        width = (self.free + sets.rows.shape[1]) ** 2 + len(self.basis) * 8 * (not self.quadratic)
        if len(runs) > (step := 1 + _CHUNK // width):
            parts = (slice(start, start + step) for start in range(0, len(runs), step))
            each = [
                self.project_convex(fit, runs[part], sets.some(part), precision) for part in parts
            ]
            return Nearest(*map(np.concatenate, zip(*each, strict=True)))
        if self.quadratic:
            best, hessian = fit.best[runs], fit.hessian[runs]
            step_, multipliers, value = least_quadratic(
                hessian, 0 * best, sets.rows, sets.slacks(best)
            )
            value = np.maximum(value, 0)
            return Nearest(best + step_, value, value, multipliers)
        loss = LinearLoss(self, fit.weights[:, runs], fit.means[:, runs])
        found = loss.minimise(fit.centre[runs], sets, precision)
        lower, upper = (np.maximum(end - fit.misfit[runs], 0) for end in found[1:3])
        return found._replace(lower=lower, upper=upper)

    def _start(self, weights: Floats, means: Floats) -> Floats:
        """Return the weighted least squares fit to the natural parameters, within the domains."""
        space, means = self.space, self.estimator.pulled_inside(weights, means)
        origin = self.offset + self.basis @ self.inside[:, None]
        curvatures = weights * space.variance_from_mean(means)
        hessian, scale = with_ridge(self.hessian(curvatures))
        goal = (curvatures * (space.natural(means) - origin)).T @ self.basis / scale[:, None]
        step = np.linalg.solve(hessian, goal[..., None])[..., 0]
        moves = self.basis @ step.T * (weights > 0)
        toward = np.maximum(
            moves / (space.natural_high - origin), moves / (space.natural_low - origin)
        )
        toward = toward.max(axis=0)
        return self.inside + step / np.where(toward < 1, 1, 1.1 * toward)[:, None]


def spreads_of(estimator: Estimator) -> Floats:
    """Return a column with each Gaussian's standard deviation, and 1 for every other control."""
    families = estimator.space.families
    found = {family: (constant_variance(family) or 1.0) ** 0.5 for family in set(families)}
    return np.array([[found[family]] for family in families])
