"""Fitting and projecting within what is known beforehand.

The natural parameters are ``offset + basis @ x`` for a point x with a few *free* coordinates, and x
lies in one of some polyhedra. The loss is convex in x, as in a generalised linear model. Points
are rows, ``(problems, free)``, and the controls' numbers are columns, ``(controls, problems)``.
"""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.space import Estimator, constant_variance
from policy.projection.quadratic import applied, least_quadratic, with_ridge

_MOST_STEPS, _MOST_HALVINGS = 80, 30
#: About so many numbers are worked on at once.
_CHUNK = 2**19


class Polyhedra(NamedTuple):
    """``rows @ x <= bounds``, as ``(polyhedra, rows, free)`` and ``(polyhedra, rows)``."""

    rows: Floats
    bounds: Floats

    def some(self, which: Any) -> "Polyhedra":
        """Return those at an index."""
        return Polyhedra(self.rows[which], self.bounds[which])

    def normalised(self) -> "Polyhedra":
        """Scale each row to length 1. A row of zeros keeps only the sign of its bound."""
        lengths = np.linalg.norm(self.rows, axis=2)
        flat, lengths = lengths == 0, lengths + (lengths == 0)
        bounds = np.where(flat, np.sign(self.bounds), self.bounds / lengths)
        return Polyhedra(self.rows / lengths[..., None], bounds)

    def slacks(self, points: Floats) -> Floats:
        """Return how far each polyhedron's point is inside each of its rows."""
        return self.bounds - applied(self.rows, points)


class Nearest(NamedTuple):
    """The points of least loss, with bounds on that loss, and the multipliers of the rows."""

    points: Floats
    lower: Floats
    upper: Floats
    multipliers: Floats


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
        self.spreads, self._one_family = spreads_of(estimator), len(set(families)) == 1
        self._last: Fit | None = None

    def natural(self, points: Floats) -> Floats:
        """Return the natural parameters at points, kept within the domains."""
        low, high = self.space.natural_low, self.space.natural_high
        natural = self.offset + self.basis @ points.T
        if self.quadratic or ((natural > low) & (natural < high)).all():
            return natural
        return np.clip(
            natural,
            low + 1e-12 * (1 + abs(low.clip(-1e99))),
            high - 1e-12 * (1 + abs(high.clip(None, 1e99))),
        )

    def coordinates(self, natural: Floats) -> Floats:
        """Return the points whose natural parameters are nearest to these."""
        return ((natural - self.offset) * self.spreads**2).T @ self.basis / len(natural)

    def means(self, points: Floats) -> Floats:
        """Return the means at points."""
        return self.space.mean(self.natural(points))

    def hessian(self, curvatures: Floats, rows: Any = slice(None)) -> Floats:
        """Return the Hessians of losses that have these second derivatives for each control."""
        basis = self.basis[rows]
        return (basis.T * curvatures.T[:, None]) @ basis

    def fit(self, weights: Floats, means: Floats) -> Fit:
        """Fit each run. The last result is kept, since one look at the data asks several times."""
        last = self._last
        if last and np.array_equal(last.weights, weights) and np.array_equal(last.means, means):
            return last
        weights, means, runs = weights.copy(), means.copy(), np.arange(means.shape[1])
        inward = self.estimator.inward(means) * (weights > 0)
        # Between them, the controls at an end are moved by about one observation for each dimension.
        crowd = np.maximum(np.count_nonzero(inward, axis=0) / self.free, 1)
        moved = means + inward / ((weights + 1) * crowd)
        anywhere = Polyhedra(np.zeros((len(runs), 0, self.free)), np.zeros((len(runs), 0)))
        centre = best = self._minimise(weights, moved, self._start(weights, means), anywhere)
        if inward.any():
            best = self._minimise(weights, means, centre.points, anywhere)
        hessian = self.hessian(weights * self.space.variance(self.natural(best.points)))
        points = centre.points
        fit = Fit(weights, means, best.points, best.upper, hessian, points, points, 0.0 * runs)
        if self.known.bounds.size:
            found = estimate = self.project(fit, runs, anywhere)
            if inward.any():
                estimate = self.project(fit._replace(means=moved), runs, anywhere)
            fit = fit._replace(estimate=estimate.points, added=found.upper)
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

    def project(self, fit: Fit, runs: Indices, sets: Polyhedra) -> Nearest:
        """Project runs onto their sets within what is known. Losses are on top of the misfit."""
        terms = len(self.known.rows)
        found = self.project_convex(fit, runs.repeat(terms), self.cut(sets))
        if terms == 1:
            return found
        at = found.upper.reshape(-1, terms).argmin(axis=1) + terms * np.arange(len(runs))
        lower = found.lower.reshape(-1, terms).min(axis=1)
        return Nearest(found.points[at], lower, found.upper[at], found.multipliers[at])

    def project_convex(self, fit: Fit, runs: Indices, sets: Polyhedra) -> Nearest:
        """Project runs onto their polyhedra, whatever other inequalities are known."""
        width = (self.free + sets.rows.shape[1]) ** 2 + self.basis.size * (not self.quadratic)
        if len(runs) > (step := 1 + _CHUNK // width):
            parts = (slice(start, start + step) for start in range(0, len(runs), step))
            each = [self.project_convex(fit, runs[part], sets.some(part)) for part in parts]
            return Nearest(*map(np.concatenate, zip(*each, strict=True)))
        if self.quadratic:
            best, hessian = fit.best[runs], fit.hessian[runs]
            step_, multipliers, value = least_quadratic(
                hessian, 0 * best, sets.rows, sets.slacks(best)
            )
            value = np.maximum(value, 0)
            return Nearest(best + step_, value, value, multipliers)
        found = self._minimise(fit.weights[:, runs], fit.means[:, runs], fit.centre[runs], sets)
        lower, upper = (np.maximum(loss - fit.misfit[runs], 0) for loss in found[1:3])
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

    @np.errstate(all="ignore")
    def _minimise(self, weights: Floats, means: Floats, start: Floats, sets: Polyhedra) -> Nearest:
        """Newton's method, whose every step solves a quadratic program.

        The means that a step predicts satisfy the dual's equations, and so bound the loss from
        below whether or not the method has converged.
        """
        space, rows = self.space, np.flatnonzero(weights.any(axis=1) | (not self._one_family))
        rows = rows if len(rows) else np.arange(1)
        basis, offset, weights, means = (a[rows] for a in (self.basis, self.offset, weights, means))
        low, high, interior = (
            space.natural_low[rows],
            space.natural_high[rows],
            self.estimator.interior[rows],
        )
        least, most, units = space.mean_low[rows], space.mean_high[rows], 1 / self.spreads[rows]
        # A mean at an end of its range draws the point to infinity, where the loss levels off.
        at_an_end = ((means == least) | (means == most)) & (weights > 0)
        floor = 1e-24 * weights.sum(axis=0) + 1e-6 * at_an_end.any(axis=0)

        def at(points: Floats, which: Indices) -> tuple[Floats, Floats]:
            own = weights[:, which]
            natural = np.where(own > 0, offset + basis @ points.T, interior)
            return natural, (own * space.divergence(means[:, which], natural)).sum(axis=0)

        count, points = len(start), start.copy()
        going, lower, multipliers = np.arange(count), np.zeros(count), np.zeros(sets.bounds.shape)
        natural, upper = at(points, going)
        for _ in range(_MOST_STEPS):
            own, here, loss = weights[:, going], points[going], upper[going]
            mean, variance, slacks = (
                space.mean(natural),
                space.variance(natural),
                sets.some(going).slacks(here),
            )
            gradient = (own * (mean - means[:, going])).T @ basis
            hessian = self.hessian(own * variance, rows)
            step, duals, value = least_quadratic(hessian, gradient, sets.rows[going], slacks)
            moves, empty = basis @ step.T * (own > 0), value == np.inf
            owed = np.vecdot(duals, np.maximum(-slacks, 0))
            decrement = (own * variance * moves * moves).sum(axis=0)
            blocking = np.maximum(moves / (high - natural), moves / (low - natural)) / 0.9
            blocking = np.maximum(blocking, abs(moves) / (2 * (units + abs(natural))))
            shares = np.where(self.quadratic, 1.0, 1 / blocking.max(axis=0, initial=1))
            small = decrement <= 1e-10 * loss + floor[going]

            predicted = mean + variance * moves
            within = np.clip(predicted, least, most)
            bound = (
                loss
                - (own * space.divergence(within, natural)).sum(axis=0)
                - np.vecdot(duals, slacks)
            )
            sound = (abs(within - predicted) <= 1e-9 * abs(variance * moves)).all(axis=0)
            lower[going] = np.fmax(lower[going], np.where(empty, np.inf, np.where(sound, bound, 0)))

            trying, step[empty] = np.arange(len(going)), 0
            for _ in range(_MOST_HALVINGS):
                which, share = going[trying], shares[trying]
                points[which] = here[trying] + share[:, None] * step[trying]
                natural[:, trying], upper[which] = at(points[which], which)
                allowed = loss[trying] + share * (2 * owed[trying] - 1e-4 * decrement[trying])
                trying = trying[~((upper[which] <= allowed) | (small | empty)[trying])]
                if not len(trying):
                    break
                shares[trying] /= 2
            multipliers[going], done = duals, small | empty
            done[trying] = True
            going, natural = going[~done], natural[:, ~done]
            if not len(going):
                break
        return Nearest(points, lower, np.maximum(upper, lower), multipliers)


def spreads_of(estimator: Estimator) -> Floats:
    """Return a column with each Gaussian's standard deviation, and 1 for every other control."""
    families = estimator.space.families
    found = {family: (constant_variance(family) or 1.0) ** 0.5 for family in set(families)}
    return np.array([[found[family]] for family in families])
