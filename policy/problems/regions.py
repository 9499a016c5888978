"""Hypotheses that are finite unions of convex pieces."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from policy.allocation.cutting_planes import certify, follow
from policy.allocation.matrix_game import solve_games
from policy.arguments import Floats, Indices, Mask
from policy.models.exponential_family import Space
from policy.pieces.validation import AnyPiece
from policy.problems.geometry import (
    TARGET_GAP,
    Allocation,
    Answer,
    Control,
    Evidence,
    Geometry,
    Solution,
    Truth,
    gather,
    two_smallest,
    weighted,
)
from policy.projection.piece_set import PieceSet
from policy.projection.projectors import Projection


class Regions(Geometry):
    """Named unions of pieces. An answer's code is the index of its hypothesis."""

    def __init__(
        self,
        space: Space,
        controls: tuple[Control, ...],
        hypotheses: Mapping[Any, Sequence[AnyPiece]],
    ) -> None:
        super().__init__(space, controls)
        self.pieces = pieces = PieceSet(space, self.estimator, controls, hypotheses)
        self.hypotheses = pieces.hypotheses
        self.names = tuple(hypotheses)
        self._members = [np.flatnonzero(pieces.owner == i) for i in range(len(self.names))]
        self._one_each = np.array_equal(pieces.owner, np.arange(len(self.names)))
        self.width = len(pieces.owner) * space.size
        if not pieces.only_boxes:
            self.refresh = 1 / 8

    def project(self, weights: Floats, means: Floats, *options: Any) -> Projection:
        """Project onto the pieces, as :meth:`PieceSet.project` does."""
        return self.pieces.project(weights, means, *options)

    def _containing(self, natural: Floats, slack: Floats | None = None) -> Mask:
        return self.pieces.contains(natural, slack)

    def by_hypothesis(self, losses: Floats, regret: Floats | None = None) -> Floats:
        """Reduce the pieces' losses, less the regrets they involve, to each hypothesis's least."""
        if regret is not None:
            losses = losses - np.einsum("pu,ur->pr", self.pieces.involved.astype(float), regret)
        return (
            losses if self._one_each else np.array([losses[m].min(axis=0) for m in self._members])
        )

    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        found = self.project(counts, means)
        margins = self.by_hypothesis(found.lower, regret)
        best, second = two_smallest(margins)
        leader = margins.argmin(axis=0)
        if regret is None:
            second = np.maximum(second - gather(self.by_hypothesis(found.upper), leader), 0)
        return Evidence(second, best, leader, None if self.pieces.only_boxes else found.points)

    def first_witnesses(self, runs: int) -> Floats | None:
        if self.pieces.only_boxes:
            return None
        points = self.pieces.nearest(self.estimator.interior)
        return np.repeat(points, runs, axis=2)

    def ceiling(
        self, counts: Floats, means: Floats, regret: Floats | None, witnesses: Floats | None
    ) -> Floats:
        if witnesses is None:
            losses = self.project(counts, means).upper
        else:
            divergences = self.space.divergence(means, witnesses)
            losses = weighted(counts * self.pieces.involved[..., None], divergences).sum(axis=1)
        return two_smallest(self.by_hypothesis(losses, regret))[1]

    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        margins = self.by_hypothesis(self.project(counts, means).lower, regret)
        return frozenset(self.names[i] for i in np.flatnonzero(margins >= threshold)), frozenset()

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        piece, means = self.pieces.plug_in(means)
        return self.pieces.owner[piece], means

    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        nearest, means = self.plug_in(means)
        rivals = self.pieces.owner[:, None] != nearest
        if self.pieces.only_boxes:
            return solve_games(self.project(previous, means).divergences, rivals)[0]
        return follow(self.project, means, rivals, previous, 2 * tolerance)

    def solve(self, truth: Truth) -> Solution:
        holding = self.pieces.locate(*truth)
        if len(holding) > 1:
            even = np.full((self.space.size, 1), 1 / self.space.size)
            allocation = Allocation(even, np.zeros(1), np.zeros(1))
        else:
            rivals = self.pieces.owner[:, None] != holding
            allocation = certify(self.project, truth.means, rivals, TARGET_GAP)
        return Solution(self.names[holding[0]], allocation)

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        return answers & {self.names[i] for i in self.pieces.locate(*truth)}

    def answer(self, code: int) -> Answer:
        return self.names[code]

    def is_answer(self, answer: Answer) -> bool:
        return answer in self.names

    def natural_ranges(self) -> tuple[Floats, Floats]:
        return self.pieces.extents

    def description(self) -> dict[str, Any]:
        return {"kind": "regions", "hypotheses": self.hypotheses}
