"""Hypotheses that are finite unions of convex pieces."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.costs import priced
from policy.allocation.cutting_planes import certify, follow
from policy.allocation.matrix_game import solve_games
from policy.arguments import Control, Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.models.exponential_family import weighted
from policy.pieces.shapes import Box
from policy.pieces.validation import AnyPiece
from policy.problems.constraints import Pieces, Score
from policy.problems.geometry import (
    TARGET_GAP,
    Alternatives,
    Answer,
    Evidence,
    Geometry,
    Progress,
    Solution,
    Truth,
    Verdict,
    gather,
    last_standing,
    two_smallest,
)
from policy.projection.piece_set import PieceSet


class Regions(Geometry):
    """Named unions of pieces. An answer's code is the index of its hypothesis.

    The claims are that the state is not in a piece.
    """

    kind = "regions"

    def __init__(
        self,
        models: Models,
        controls: tuple[Control, ...],
        hypotheses: Mapping[Any, Sequence[AnyPiece]],
    ) -> None:
        for name, union in hypotheses.items() if models.any_free else ():
            if not all(isinstance(piece, Box) and piece.space != "natural" for piece in union):
                raise ProblemError(
                    f"hypothesis {name!r}: UnknownVariance and Bounded take only boxes of means, "
                    "as in Box(lower, upper, space='mean'). To compare controls, use a preset"
                )
        self.pieces = pieces = PieceSet(models.space, models.estimator, controls, hypotheses)
        super().__init__(models, controls, hypotheses=pieces.hypotheses)
        self.names = tuple(hypotheses)
        if models.any_free:
            low, high = pieces.extents
            outside = models.free.T & ((low > models.mean_high.T) | (high < models.mean_low.T))
            for piece, row in np.argwhere(outside):
                raise ProblemError(
                    f"hypothesis {self.names[pieces.owner[piece]]!r} has an empty box: control "
                    f"{controls[row]!r} is {models.each[row].name}"
                )
        self._members = [np.flatnonzero(pieces.owner == i) for i in range(len(self.names))]
        self._one_each = np.array_equal(pieces.owner, np.arange(len(self.names)))
        self.claims = len(pieces.owner)
        self.involves = int(pieces.involved.sum(axis=1).max())
        self.width = self.claims * self.space.size
        if not pieces.only_boxes:
            self.refresh = 1 / 8

    def by_hypothesis(self, values: Any) -> Any:
        """Reduce the pieces' values to each hypothesis's least."""
        if self._one_each:
            return values
        return np.array([values[members].min(axis=0) for members in self._members])

    def evidence(self, data: Summary, score: Score) -> Evidence:
        found = self.pieces.project(data.weights, data.means)
        margins = self.by_hypothesis(score(Pieces(data, found.lower, self.pieces)))
        best, second = two_smallest(margins)
        leader = margins.argmin(axis=0)
        most = gather(self.by_hypothesis(score(Pieces(data, found.upper, self.pieces))), leader)
        return Evidence(
            second, leader, best, most, None if self.pieces.only_boxes else found.points
        )

    def first_witnesses(self, runs: int) -> Floats | None:
        if self.pieces.only_boxes:
            return None
        return np.repeat(self.pieces.nearest(self.models.estimator.interior), runs, axis=2)

    def _upper(self, data: Summary, witnesses: Floats | None) -> Floats:
        if witnesses is None:
            return self.pieces.project(data.weights, data.means).upper
        divergences = self.space.divergence(data.means, witnesses)
        return weighted(data.weights * self.pieces.involved[..., None], divergences).sum(axis=1)

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        margins = score(Pieces(data, self._upper(data, witnesses), self.pieces))
        return two_smallest(self.by_hypothesis(margins))[1]

    def progress(
        self,
        data: Summary,
        score: Score,
        established: Mask,
        *,
        rough: bool = False,
        witnesses: Floats | None = None,
        enough: float | None = None,
    ) -> Progress:
        if rough:
            losses, witnesses = self._upper(data, witnesses), None
        else:
            found = self.pieces.project(data.weights, data.means, ~established)
            losses, witnesses = found.lower, None if self.pieces.only_boxes else found.points
        margins = score(Pieces(data, np.where(established, 0.0, losses), self.pieces))
        statistic = two_smallest(self.by_hypothesis(np.where(established, np.inf, margins)))[1]
        return Progress(np.where(established, -np.inf, margins), statistic, witnesses)

    def verdict(self, established: Mask) -> Verdict:
        return last_standing(self.by_hypothesis(established))

    def eliminated(self, established: Mask) -> tuple[frozenset[Answer], frozenset[Answer]]:
        out = np.flatnonzero(self.by_hypothesis(established))
        return frozenset(self.names[i] for i in out), frozenset()

    def unsettled(self, established: Mask) -> Mask:
        return np.asarray((self.pieces.involved[..., None] & ~established[:, None]).any(axis=0))

    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        found, owner = self.pieces.project(weights, means, ~established, 1e-3), self.pieces.owner
        leader = owner[np.where(established, np.inf, found.upper).argmin(axis=0)]
        divergences = found.divergences.swapaxes(0, 1)
        rows = np.broadcast_to(np.arange(len(means))[:, None, None], divergences.shape)
        return Alternatives(rows, divergences, ~established & (owner[:, None] != leader))

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        piece, means = self.pieces.plug_in(means)
        return self.pieces.owner[piece], means

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        nearest, means = self.plug_in(means)
        rivals = self.pieces.owner[:, None] != nearest
        if self.pieces.only_boxes:
            divergences = self.pieces.project(previous, means).divergences
            return solve_games(divergences if costs is None else divergences / costs, rivals)[0]
        project = priced(self.pieces.project, None if costs is None else costs[:, :1])
        return follow(project, means, rivals, previous, 2 * tolerance)

    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
        holding = self.pieces.locate(truth.means, truth.natural)
        if len(holding) > 1:
            even = np.full((self.space.size, 1), 1 / self.space.size)
            allocation = Allocation(even, np.zeros(1), np.zeros(1))
        else:
            rivals = self.pieces.owner[:, None] != holding
            project = priced(self.pieces.project, costs)
            allocation = certify(project, truth.means, rivals, TARGET_GAP)
        return Solution(self.names[holding[0]], allocation)

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        return answers & {self.names[i] for i in self.pieces.locate(truth.means, truth.natural)}

    def answer(self, code: int) -> Answer:
        return self.names[code]

    def is_answer(self, answer: Answer) -> bool:
        return answer in self.names

    def natural_ranges(self) -> tuple[Floats, Floats]:
        return self.pieces.prior_ranges
