"""Newton's method for the least loss over a polyhedron, with natural parameters affine in x."""

import copy
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.space import Space
from policy.projection.quadratic import Polyhedra, least_quadratic

_MOST_STEPS, _MOST_HALVINGS = 80, 30


class Nearest(NamedTuple):
    """The points of least loss, with bounds on that loss, and the multipliers of the rows."""

    points: Floats
    lower: Floats
    upper: Floats
    multipliers: Floats


class LinearLoss:
    """The losses of some problems. The controls' numbers are columns, ``(controls, problems)``.

    A control with no weight is held at ``interior``, so that its domain restricts nothing.
    """

    def __init__(self, structure: Any, weights: Floats, means: Floats) -> None:
        space, self._quadratic = structure.space, structure.quadratic
        # One family serves any number of rows, so those without data can be left out.
        kept = weights.any(axis=1) | structure.mixed | (not weights.any())
        self.space: Space = space
        self._basis, self._offset = structure.basis[kept], structure.offset[kept]
        self._weights, self._means = weights[kept], means[kept]
        self._interior, self._units = (
            structure.estimator.interior[kept],
            1 / structure.spreads[kept],
        )
        self._low, self._high = space.natural_low[kept], space.natural_high[kept]
        self._least, self._most = space.mean_low[kept], space.mean_high[kept]
        self._entropies = space.conjugate(self._means)

    @np.errstate(all="ignore")
    def at(self, points: Floats) -> Floats:
        """Return each problem's loss at its point, which is infinite outside the domains."""
        return self._at(points, np.arange(len(points)), 1)[1]

    def _at(self, points: Floats, which: Indices, floor: float) -> tuple[Floats, Floats]:
        """Return natural parameters, and the loss by a quick formula unless it is coarse."""
        weights, means = self._weights[:, which], self._means[:, which]
        natural = np.where(weights > 0, self._offset + self._basis @ points.T, self._interior)
        outside = ~((natural > self._low) & (natural < self._high)).all(axis=0)
        natural[:, outside] = self._interior
        linear, values = natural * means, self.space.log_partition(natural)
        loss = _summed(weights, values - linear + self._entropies[:, which])
        coarse = 1e-6 * _summed(weights, abs(linear) + abs(values)) > loss + floor
        if coarse.any():
            precise = self.space.divergence(means[:, coarse], natural[:, coarse])
            loss[coarse] = _summed(weights[:, coarse], precise)
        return natural, np.where(outside, np.inf, loss)

    def _dual_gap(
        self, which: Indices, natural: Floats, mean: Floats, change: Floats
    ) -> tuple[Floats, Mask]:
        """Bound the loss that data with the changed means would have, and mark impossible means."""
        weights, within = self._weights[:, which], np.clip(mean + change, self._least, self._most)
        impossible = ~(abs(within - (mean + change)) <= 1e-9 * abs(change))
        # By convexity, the divergence is at most this product, which loses no digits.
        parts = abs(change * (self.space.natural(within) - natural))
        if (endless := ~np.isfinite(parts).all(axis=0)).any():
            parts[:, endless] = self.space.divergence(within[:, endless], natural[:, endless])
        return np.where(impossible.any(axis=0), np.inf, _summed(weights, parts)), impossible

    def _without(self, left_out: Mask, which: Indices) -> "LinearLoss":
        """Return the losses of some of the problems, with some controls left out."""
        rest = copy.copy(self)
        rest._weights = (self._weights * ~left_out)[:, which]
        rest._means, rest._entropies = self._means[:, which], self._entropies[:, which]
        return rest

    @np.errstate(all="ignore")
    def minimise(
        self, start: Floats, sets: Polyhedra, precision: float, floor: float = 0
    ) -> Nearest:
        """Aim at a relative precision of the loss plus a ``floor``, by a quadratic program a step.

        The means that a step predicts satisfy the dual's equations, and so bound the loss from
        below whether or not the method has converged. Where the least loss lies at infinity, some
        of those means are impossible. The loss of the other controls is then the lower bound.
        """
        space, basis, weights, means = self.space, self._basis, self._weights, self._means
        # A mean at an end of its range draws the point to infinity, where the loss levels off.
        at_an_end = (((means == self._least) | (means == self._most)) & (weights > 0)).any(axis=0)
        negligible = 1e-24 * weights.sum(axis=0) + 1e-4 * at_an_end
        points, going, lower = start.copy(), np.arange(len(start)), np.zeros(len(start))
        (natural, upper), multipliers = self._at(points, going, floor), np.zeros(sets.bounds.shape)
        impossible = np.zeros(weights.shape, dtype=bool)
        for steps_left in reversed(range(_MOST_STEPS)):
            own, here, loss = weights[:, going], points[going], upper[going]
            mean, variance = space.mean(natural), space.variance(natural)
            slacks, gradient = (
                sets.some(going).slacks(here),
                (own * (mean - means[:, going])).T @ basis,
            )
            hessian = hessians(basis, own * variance)
            step, duals, value = least_quadratic(
                hessian, gradient, sets.rows[going], slacks, multipliers[going]
            )
            empty, multipliers[going] = value == np.inf, duals
            step[empty] = 0
            moves = basis @ step.T * (own > 0)
            decrement = _summed(own * variance, moves * moves)
            blocking = (
                np.maximum(moves / (self._high - natural), moves / (self._low - natural)) / 0.9
            )
            blocking = np.maximum(blocking, abs(moves) / (2 * (self._units + abs(natural))))
            shares = np.where(self._quadratic, 1.0, 1 / blocking.max(axis=0, initial=1))
            small = decrement <= precision * (loss + floor) + negligible[going]
            done = (small & ((shares == 1) | (slacks >= 0).all(axis=1))) | (not steps_left)

            # A step must lower the loss, or else pay for its rise by breaking the rows less.
            fall = 1e-4 * decrement - 2 * np.vecdot(duals, np.maximum(-slacks, 0))
            trying, before = np.arange(len(going)), natural.copy()
            for _ in range(_MOST_HALVINGS):
                which, share = going[trying], shares[trying]
                points[which] = here[trying] + share[:, None] * step[trying]
                natural[:, trying], upper[which] = self._at(points[which], which, floor)
                fell = upper[which] <= loss[trying] - share * fall[trying]
                if not len(trying := trying[~((fell | small[trying]) & (upper[which] < np.inf))]):
                    break
                shares[trying] /= 2
            done[trying] = True
            if sets.bounds.size and done.any():
                gap, impossible[:, going[done]] = self._dual_gap(
                    going[done], before[:, done], mean[:, done], (variance * moves)[:, done]
                )
                bound = (loss - np.vecdot(duals, slacks))[done] - gap
                lower[going[done]] = np.where(empty[done], np.inf, np.fmax(bound, 0))
            going, natural = going[~done], natural[:, ~done]
            if not len(going):
                break
        if len(again := np.flatnonzero((impossible & (weights > 0)).any(axis=0) & (lower == 0))):
            rest = self._without(impossible, again)
            lower[again] = rest.minimise(points[again], sets.some(again), precision, floor).lower
        return Nearest(points, lower, np.maximum(upper, lower), multipliers)


def _summed(weights: Floats, values: Floats) -> Floats:
    return np.einsum("up,up->p", weights, values)


def hessians(basis: Floats, curvatures: Floats) -> Floats:
    """Return the Hessians of losses that have these second derivatives for each control."""
    size, free = basis.shape
    if free > curvatures.shape[1]:
        return (basis.T * curvatures.T[:, None]) @ basis
    squares = (basis[:, :, None] * basis[:, None]).reshape(size, -1)
    return (curvatures.T @ squares).reshape(-1, free, free)
