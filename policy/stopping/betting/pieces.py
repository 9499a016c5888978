"""The bets against a convex piece: at its rivals' ranges, at a box's faces, and near each state."""

import math

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.space import weighted
from policy.models.stakes import BETS_SHARE, PRIOR_SHARE, log_sum
from policy.models.statistics import Summary
from policy.projection.piece_set import PieceSet
from policy.questions.evaluator import ConstraintData
from policy.stopping.base import Effort, Setting
from policy.stopping.betting.any_direction import forecast, lines
from policy.stopping.betting.controls import ControlBets
from policy.stopping.betting.search import against_level

#: Where in a rival's range of means the bets on it lie.
_NODES = (np.arange(12) + 0.5) / 12


class PieceBets:
    """Tables are ``(piece, rival, controls)``. Every other hypothesis's piece is a rival."""

    def __init__(self, setting: Setting, pieces: PieceSet, controls: ControlBets) -> None:
        self._pieces, self._controls, self._space = pieces, controls, pieces.space
        self._models = models = setting.question.models
        self.extents = np.array(setting.constants.extents or pieces.extents, dtype=float)
        ends = self._space.mean(self.extents[..., None])[..., 0]
        least, most = self._models.mean_low.T, self._models.mean_high.T
        self._low, self._high = low, high = np.clip(ends, least, most)
        self._faces = np.array([high < most, low > least]) & pieces.involved
        rivals = pieces.owner[:, None] != pieces.owner
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(rivals / rivals.sum(axis=1, keepdims=True))
        self._ranged = np.isfinite(low) & np.isfinite(high) & [model.exact for model in models.each]
        start, end = (np.where(self._ranged, a, self._models.estimator.anchors[0].T) for a in ends)
        self._nodes = (start + (end - start) * _NODES[:, None, None])[..., None]

        above, below = low >= high[:, None], high <= low[:, None]
        beyond = np.array([high > high[:, None], low < low[:, None]]) & self._faces[:, :, None]
        apart = (above | below) & beyond.any(axis=0)
        partly = beyond.any(axis=0) & ~apart
        size = pieces.involved.shape[1]
        some = np.where(partly, 0.3 / np.maximum(partly.sum(axis=2, keepdims=True), 1), 0.05 / size)
        #: The weight on betting at all, for each control of a box.
        self._active = pieces.involved[:, None] * np.where(apart, 1 - 0.1 * (size > 1), some)
        sides = np.where(beyond.any(axis=0), beyond, self._faces[:, :, None])
        #: A bet at the faces is shared among those that the rival lies beyond.
        self._on_faces = sides / np.maximum(sides.sum(axis=0), 1)
        #: Where a bet can be on the rival's range instead, and the share of the bets that are.
        self._on_range = self._ranged & (apart | partly)
        gap = (self._ranged & ((low > high[:, None]) | (high < low[:, None]))).any(axis=2)
        self._by_range = np.where(gap, 0.9, 0.8)
        enclosed = (self._ranged | ~pieces.involved[:, None] | ~rivals[..., None]).all(axis=(1, 2))
        #: For other pieces, the share of the bets at the rivals; the rest are near the state.
        self._at_rivals = np.where(enclosed, 0.8, 0.5)
        # Bets that must find a control's mean by themselves pay about this much regret at least.
        unranged = (pieces.involved & ~self._ranged.any(axis=0)).sum(axis=1) * ~pieces.is_box
        self._least_regret = 1.4 * np.minimum(unranged, 3)[:, None]

    def upper_bound(self, batch: ConstraintData) -> Floats:
        """Return a number that the evidence does not exceed."""
        if not self._controls.any_bounded:
            return batch.losses - self._least_regret
        return np.where(batch.losses > 0, np.inf, 0.0)

    def evidence(self, batch: ConstraintData, at: Indices, level: float, effort: Effort) -> Floats:
        """Return the evidence against the pieces at flat indices, or an upper bound on it."""
        pieces, runs = np.divmod(at, batch.losses.shape[1])
        distinct, column = np.unique(runs, return_inverse=True)
        data, losses = batch.data.some(distinct), batch.losses.take(at)
        involved = self._pieces.involved[pieces]
        regret = np.full(data.counts.shape, np.inf)
        if self._models.exact:
            regret = self._controls.regret(data, effort)
        at_ranges = np.broadcast_to(regret[:, column], (*self._ranged.shape, len(at)))
        if self._ranged.any():
            lost = weighted(data.counts, self._space.divergence_of_means(data.means, self._nodes))
            on_nodes = (math.log(len(_NODES)) - log_sum(-lost))[..., column]
            at_ranges = np.where(self._ranged[..., None], on_nodes, at_ranges)
        found = np.empty(len(at))
        boxes = self._pieces.is_box[pieces]
        if boxes.any():
            some = data.some(column[boxes])
            found[boxes] = self._against_boxes(pieces[boxes], some, at_ranges[..., boxes], level)
        if not boxes.all():
            paid = (at_ranges * involved.T).sum(axis=1)
            share = self._at_rivals[pieces]
            ranged = log_sum(self._log_weights[pieces].T - paid) + losses + np.log(share)
            near = forecast(data.some(column), involved.T, losses, level) + np.log1p(-share)
            if effort == Effort.EXACT:
                # The lines are costly, so they are worked out only where they may decide.
                worth = ~boxes & (ranged < level + 0.1) & (np.logaddexp(ranged, near) >= level)
                near[~worth] = -np.inf
                if worth.any():
                    shown = self._near(
                        data.some(column[worth]), pieces[worth], losses[worth], level
                    )
                    near[worth] = np.minimum(near[worth], shown + np.log1p(-share[worth]))
            found[~boxes] = np.logaddexp(ranged, near)[~boxes]
        prior = losses - np.where(involved.T, regret[:, column], 0).sum(axis=0)
        return np.logaddexp(found + math.log(BETS_SHARE), prior + math.log(PRIOR_SHARE))

    def _against_boxes(
        self, pieces: Indices, data: Summary, at_ranges: Floats, level: float
    ) -> Floats:
        """The controls separate, and a bet at a face holds for every mean behind that face."""
        natural = self._space.natural(data.means)
        nearest = np.clip(natural, self.extents[0][pieces].T, self.extents[1][pieces].T)
        moved = (nearest != natural) & (data.counts > 0)
        nearest = np.where(moved, nearest, self._models.estimator.interior)
        losses = data.counts * self._space.divergence(data.means, nearest) * moved
        at_faces = []
        shared = self._pieces.involved[pieces].sum(axis=1)
        for face, (sign, ends) in enumerate([(1.0, self._high), (-1.0, self._low)]):
            paid, means = np.full(natural.shape, -np.inf), ends[pieces].T
            at = np.flatnonzero(
                self._faces[face, pieces].T & (sign * (data.means - means) > 0) & (data.counts > 0)
            )
            for part, (side,) in self._controls.grouped(data, at):
                where = at[part]
                found = against_level(
                    side, means.take(where), np.array(sign), level, shared[where % len(pieces)]
                )
                paid.put(where, found)
            at_faces.append(np.log(self._on_faces[face, pieces].T) + paid[:, None])
        faces, active = np.logaddexp(*at_faces), self._active[pieces].T
        ranges = np.fmax(losses[:, None] - at_ranges.swapaxes(0, 1), -np.inf)
        bets = np.array([np.where(self._on_range[pieces].T, ranges, faces), faces])
        products = np.logaddexp(np.log1p(-active), np.log(active) + bets).sum(axis=1)
        shares = np.log([self._by_range[pieces].T, 1 - self._by_range[pieces].T])
        return log_sum((products + shares + self._log_weights[pieces].T).reshape(-1, len(pieces)))

    def _near(self, data: Summary, pieces: Indices, losses: Floats, level: float) -> Floats:
        """Add up the controls' lines under log M, which turns the least M into a projection."""
        caps = 0.9 * losses
        log_weights, slopes, intercepts = lines(self._controls, data, level, caps)
        wanted = np.arange(len(self._low))[:, None] == np.tile(pieces, len(slopes))
        weights, means = np.hstack(list(slopes * data.counts)), np.tile(data.means, len(slopes))
        kept = self._pieces.project(weights, means, wanted).lower.T[wanted.T]
        paid = np.where(self._pieces.involved[pieces].T, intercepts, 0).sum(axis=1)
        return log_sum(log_weights + np.minimum(kept.reshape(paid.shape), caps) - paid)
