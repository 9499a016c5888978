"""The weights of the bets against pieces, as tables."""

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
    nodes : ndarray of shape (pieces * controls, 2 * NODES)
        The natural parameters on each range and then A there, or NaN if the range is endless.
    at_rivals : ndarray of shape (pieces,)
        For a piece that is no box, the share of its bets that are on the rivals' ranges.
    """

    def __init__(self, setting: Setting, extents: Floats) -> None:
        models, pieces = setting.question.models, setting.question.pieces
        assert pieces is not None
        space, self._involved = models.space, pieces.involved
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
        self.nodes = np.where(ranged[..., None], nodes, np.nan).reshape(-1, 2 * NODES)
        enclosed = (ranged | ~pieces.involved[:, None] | ~rivals[..., None]).all(axis=(1, 2))
        self.at_rivals = np.where(enclosed, 0.8, 0.5)
        self._boxes: dict[int, Floats] = {}

    def of_box(self, box: int) -> Floats:
        """Return a box's table, which has a row for each rival and control.

        The columns are: the weight on betting at all; the shares of the upper and the lower face;
        whether a bet may be on the rival's range instead; the two faces' means, or NaN if there is
        none; and the share of the rival's bets that take the ranges where they may.
        """
        if box not in self._boxes:
            low, high, faces, size = (
                self._low,
                self._high,
                self._faces[:, box, None],
                len(self._low.T),
            )
            beyond = np.array([high > high[box], low < low[box]]) & faces
            apart = ((low >= high[box]) | (high <= low[box])) & beyond.any(axis=0)
            partly = beyond.any(axis=0) & ~apart
            shared = 0.3 / np.maximum(partly.sum(axis=1, keepdims=True), 1)
            active = np.where(apart, 1 - 0.1 * (size > 1), np.where(partly, shared, 0.05 / size))
            sides = np.where(beyond.any(axis=0), beyond, faces)
            edges = np.where(self._faces, [high, low], np.nan)
            gap = (self._ranged & ((low > high[box]) | (high < low[box]))).any(
                axis=1, keepdims=True
            )
            on_faces, on_range = (
                sides / np.maximum(sides.sum(axis=0), 1),
                self._ranged & (apart | partly),
            )
            columns = np.broadcast_arrays(
                active, *on_faces, on_range, *edges, np.where(gap, 0.9, 0.8)
            )
            self._boxes[box] = np.stack(columns, axis=-1).reshape(low.size, -1)
        return self._boxes[box]


def weights_of(setting: Setting) -> PieceWeights:
    """Return the tables for the boxes around the pieces that a test began with."""
    question, saved = setting.question, setting.constants.extents
    cache = setting.cache if saved else question.cache
    if PieceWeights not in cache:
        extents = np.array(saved or question.pieces.extents, dtype=float)  # type: ignore[union-attr]
        cache[PieceWeights] = PieceWeights(setting, extents)
    return cache[PieceWeights]
