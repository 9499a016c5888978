"""The weights of the bets against pieces, as tables."""

from functools import lru_cache

import numpy as np

from policy.arguments import Floats
from policy.stopping.setting import Setting

#: The bets on a rival's range of means lie at so many points, evenly spaced.
NODES = 12


class PieceWeights:
    """A piece's bets are shared equally among its rivals, which are the other hypotheses' pieces.

    Attributes
    ----------
    rivals : ndarray of shape (pieces, pieces)
        The weight of each rival.
    nodes : ndarray of shape (pieces * controls, 2 * NODES + 3)
        The natural parameters on each range and then A there, or NaN if the range is endless. The
        last three columns are NaN, and give a run room to work.
    at_rivals : ndarray of shape (pieces,)
        For a piece that is no box, the share of its bets that are on the rivals' ranges.
    """

    def __init__(self, setting: Setting, extents: Floats) -> None:
        models, pieces = setting.question.models, setting.question.pieces
        assert pieces is not None
        space = models.space
        least, most = models.mean_low.T, models.mean_high.T
        ends = space.mean(extents[..., None])[..., 0]
        self._low, self._high = low, high = np.clip(ends, least, most)
        self._faces = np.array([high < most, low > least]) & pieces.involved
        rivals = pieces.owner[:, None] != pieces.owner
        self.rivals = rivals / rivals.sum(axis=1, keepdims=True)
        own = [model.own_family is not None for model in models.each]
        self._ranged = ranged = np.isfinite(low) & np.isfinite(high) & own
        start, end = (np.where(ranged, side, space.anchors.T)[..., None] for side in ends)
        natural = space.natural(start + (end - start) * (np.arange(NODES) + 0.5) / NODES)
        laws = np.array([[model.law.least, model.law.most] for model in models.each])
        natural = np.clip(natural, laws[:, :1], laws[:, 1:])
        nodes = np.concatenate([natural, space.log_partition(natural)], axis=2)
        self.nodes = np.full((low.size, 2 * NODES + 3), np.nan)
        self.nodes[ranged.ravel(), :-3] = nodes[ranged]
        enclosed = (ranged | ~pieces.involved[:, None] | ~rivals[..., None]).all(axis=(1, 2))
        self.at_rivals = np.where(enclosed, 0.8, 0.5)

    @lru_cache(maxsize=512)  # noqa: B019  The tables are small, and outlive few questions.
    @np.errstate(divide="ignore")
    def of_box(self, box: int) -> Floats:
        """Return a box's table, which has a row for each rival and control.

        The first columns are the logs of the weights on no bet, on a bet at the upper and at the
        lower face, and on a bet on the rival's range in place of those two. Then come the two
        faces' means, or NaN if there is none, and the share of the bets that take the ranges.
        """
        low, high, faces = self._low, self._high, self._faces[:, box, None]
        beyond, size = np.array([high > high[box], low < low[box]]) & faces, low.shape[1]
        differs = beyond.any(axis=0)
        apart = ((low >= high[box]) | (high <= low[box])) & differs
        shared = 0.3 / (differs & ~apart).sum(axis=1, keepdims=True)
        active = np.select([apart, differs], [1 - 0.1 * (size > 1), shared], 0.05 / size)
        sides = np.where(differs, beyond, faces)
        on_faces = active * sides / np.maximum(sides.sum(axis=0), 1)
        weights = np.log([1 - active, *on_faces, active * self._ranged * differs])
        edges = np.where(faces, [high[[box]], low[[box]]], np.nan)
        gap = (self._ranged & ((low > high[box]) | (high < low[box]))).any(axis=1, keepdims=True)
        columns = np.broadcast_arrays(*weights, *edges, np.where(gap, 0.9, 0.8))
        return np.stack(columns, axis=-1).reshape(low.size, -1)


def weights_of(setting: Setting) -> PieceWeights:
    """Return the tables for the boxes around the pieces that a test began with."""
    question, saved = setting.question, setting.constants.extents
    tables = setting.cache if saved else question.cache
    if PieceWeights not in tables:
        extents = np.array(saved or question.pieces.extents, dtype=float)  # type: ignore[union-attr]
        tables[PieceWeights] = PieceWeights(setting, extents)
    return tables[PieceWeights]
