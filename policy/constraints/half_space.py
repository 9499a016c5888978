"""A weighted sum of means, or of natural parameters, at most a bound."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, Indices, Mask
from policy.constraints.base import Constraints, Losses, Places, signs
from policy.models.controls import Models, Truth
from policy.models.space import Estimator, Space, constant_variance, weighted
from policy.models.statistics import Summary
from policy.pieces.means import variance_factor
from policy.projection.roots import bracket_root


class HalfSpaces(Constraints):
    """``(slopes * x[rows]).sum(axis=0) <= bounds``, where each column is a constraint.

    A projection has one Lagrange multiplier, and any value of that gives a lower bound on the loss.
    On means, every family must be one whose divergence is convex in the mean.
    """

    def __init__(
        self, models: Models, rows: ArrayLike, slopes: ArrayLike, bounds: ArrayLike, in_means: bool
    ) -> None:
        table = np.asarray(rows)
        self.controls, self.shape, self.in_means = list(table), table.shape[1:], in_means
        self.slopes, self.bounds = np.asarray(slopes)[..., None], np.asarray(bounds)[:, None]
        families = [models.space.families[row] for row in table.flat]
        self._space = space = Space(families)
        self._estimator, self._gaussian = (
            Estimator(space, models.timed),
            all(map(constant_variance, families)),
        )
        self._low, self._high = (
            end.reshape(self.slopes.shape) for end in (space.mean_low, space.mean_high)
        )
        if in_means:
            self._factors = np.reshape([*map(variance_factor, families)], self.slopes.shape)

    def _each(self, function: Any, *arrays: Floats) -> Floats:
        """Apply a function of the flat list of families to arrays in the shape of the slopes."""
        flat = (array.reshape(self._space.size, -1) for array in arrays)
        return function(*flat).reshape(arrays[0].shape)

    def _excess(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.fmax((self.slopes * points).sum(axis=0) - self.bounds, -np.inf)

    def _read(self, data: Summary, at: Places, wanted: Any) -> tuple[Floats, Floats, Mask]:
        """Return the information and the means, and mark the constraints that the means break."""
        amounts, means = data.information.take(at), data.means.take(at)
        points = means if self.in_means else self._each(self._space.natural, means)
        return amounts, means, (self._excess(points) > 0) & amounts.all(axis=0) & wanted

    def _newton_step(self, amounts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return a point on the boundary near the projection, and about its multiplier."""
        amounts, space = np.maximum(amounts, 1e-300), self._space
        inside = means
        if not ((means > self._low) & (means < self._high)).all():
            inside = self._each(self._estimator.pulled_inside, amounts, means)
        start = means if self.in_means else self._each(space.natural, inside)
        variances = self._each(space.variance_from_mean, inside)
        with np.errstate(all="ignore"):
            moves = self.slopes * (variances if self.in_means else 1 / variances) / amounts
            excess = self._excess(start)
            multiplier = abs(excess) / (self.slopes * moves).sum(axis=0)
            return start - multiplier * moves * (excess > 0), multiplier

    def nearby(self, data: Summary, at: Places) -> tuple[Floats, Mask]:
        """Return means near the projection, and mark where they are inside the constraint."""
        return self._nearby(data.information.take(at), data.means.take(at))

    def _nearby(self, amounts: Floats, means: Floats) -> tuple[Floats, Mask]:
        points, space = self._newton_step(amounts, means)[0], self._space
        low, high = self._low, self._high
        if not self.in_means:
            low, high = (end.reshape(low.shape) for end in (space.natural_low, space.natural_high))
        inside = (points > low) & (points < high)
        if not self.in_means:
            interior = self._estimator.interior.reshape(low.shape)
            points = self._each(space.mean, np.where(inside, points, interior))
        if not inside.all():
            points = np.where(
                inside,
                points,
                self._each(self._estimator.pulled_inside, self._estimator.timed * amounts, means),
            )
        return points, np.asarray(inside.all(axis=0))

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        amounts, means, broken = self._read(data, at, wanted)
        if not broken.any():
            return np.zeros(broken.shape)
        nearby, sound = self._nearby(amounts, means)
        losses = weighted(amounts, self._each(self._space.divergence_of_means, means, nearby))
        return np.where(broken, np.where(sound, losses.sum(axis=0), np.inf), 0.0)

    def _minimisers(self, pulls: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return the means that minimise ``KL(mean, x) + pull * x``, and x in our coordinates."""
        low, high = self._low, self._high
        if not self.in_means:
            found = np.clip(means - pulls, low, high)
            return found, self._each(self._space.natural, found)
        # The move d solves d = -pull * V(mean + d), and the variance V is a quadratic.
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        below, above = np.where(has_low, means - low, 1), np.where(has_high, high - means, 1)
        variances, concavity = self._factors * below * above, self._factors * (has_low & has_high)
        linear = 1 + pulls * self._factors * (has_low * above - has_high * below)
        root = np.sqrt(linear**2 + 4 * pulls**2 * concavity * variances)
        far = np.where(concavity > 0, (root - linear) / (2 * concavity), np.inf)
        moves = np.where(linear > 0, -2 * pulls * variances / (linear + root), -far / pulls)
        found = np.clip(means + moves, low, high)
        return found, found

    @np.errstate(all="ignore")
    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        amounts, means, broken = self._read(data, at, wanted)
        guess = np.where(broken, np.maximum(self._newton_step(amounts, means)[1], 1e-300), 0.0)
        pulls = np.where(broken, guess * self.slopes / amounts, 0.0)
        shares = np.full(broken.size, 0.5)

        def slack_at(trial: Floats, which: Indices) -> Floats:
            shares[which] = trial
            factors = (shares / (1 - shares)).reshape(broken.shape)
            return -self._excess(self._minimisers(factors * pulls, means)[1]).take(which)

        factors = np.ones(broken.shape)
        if not self._gaussian:
            ends = 0 * shares, broken.ravel().astype(float)
            low = bracket_root(slack_at, *ends, shares.copy(), precision / 100)[0].reshape(
                broken.shape
            )
            factors = low / (1 - low)
        found, points = self._minimisers(factors * pulls, means)
        divergences = np.where(
            broken, self._each(self._space.divergence_of_means, means, found), 0.0
        )
        dual = (amounts * divergences).sum(axis=0) + factors * guess * self._excess(points)
        losses = np.where(broken & (dual > 0) & (dual < np.inf), dual, 0.0)
        return Losses(losses, losses, divergences)

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        natural = truth.natural.take(at)
        points = truth.means.take(at) if self.in_means else natural
        allowed = 4 * np.spacing(abs(points))
        if slack is not None:
            scale = self._each(self._space.variance, natural) if self.in_means else 1.0
            allowed = allowed + slack.take(at) * scale
        return signs(self._excess(points), (abs(self.slopes) * allowed).sum(axis=0))
