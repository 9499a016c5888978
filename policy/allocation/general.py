"""Optimal weights for any question, from the projections onto its closest alternatives."""

import math
from collections.abc import Sequence

import numpy as np

from policy.allocation.base import TARGET_GAP, Allocation, Solution
from policy.allocation.cutting_planes import Project, certify, follow
from policy.allocation.matrix_game import solve_games
from policy.arguments import Floats, Indices, Mask, places
from policy.constraints.base import Constraints
from policy.constraints.piece import Pieces
from policy.models.controls import Truth
from policy.models.statistics import Summary
from policy.projection.projectors import Projection
from policy.questions.evaluator import Closest, leading, plug_in, right_choices
from policy.questions.question import Question


def projection(arrays: Sequence[Constraints], costs: Floats | None = None) -> Project:
    """Return the projection onto lists of constraints, in the form that cutting planes take."""
    ends = np.cumsum([each.shape[0] for each in arrays])

    def project(weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        lower, upper = np.empty((2, *wanted.shape))
        divergences = np.zeros((len(wanted), *means.shape))
        for each, end in zip(arrays, ends, strict=True):
            own = np.arange(end - each.shape[0], end)
            # Only a piece's projection has divergences for a control with no weight.
            counts = weights if isinstance(each, Pieces) else np.maximum(weights, 1e-12)
            counts = counts if costs is None else counts / costs
            at = [places(rows[:, None], means.shape[1]) for rows in each.controls]
            found = each.project(Summary(counts, means, counts), at, wanted[own], precision)
            lower[own], upper[own] = found.lower, found.upper
            for rows, part in zip(each.controls, found.divergences, strict=True):
                divergences[own, rows] = part
        scaled = divergences if costs is None else divergences / costs
        return Projection(lower, upper, scaled, scaled)

    return project


def tie(size: int) -> Allocation:
    """Return the allocation where no evidence can be had."""
    return Allocation(np.full((size, 1), 1 / size), np.zeros(1), np.zeros(1))


class GeneralSolver:
    """Cutting planes, or one matrix game if the nearest states do not depend on the weights."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self._one_game = all(
            len(c.controls) == 1 or (isinstance(c, Pieces) and not c.costly) for c in question.kinds
        )

    def rivals(self, code: Indices, means: Floats) -> Mask:
        """Mark the constraints that must be refuted for the answers with these codes."""
        marks = Closest(self.question, np.ones(means.shape), means, code=code).marks
        none = np.zeros(means.shape[1], dtype=bool)
        each = (
            np.broadcast_to(marks.get(a, none), (*a.shape, len(none))) for a in self.question.atoms
        )
        return np.concatenate(list(each))

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        code, means = plug_in(self.question, means)
        rivals = self.rivals(code, means)
        if self._one_game:
            project = projection(self.question.kinds)
            divergences = project(previous, means, rivals, 1e-10).divergences
            return solve_games(divergences if costs is None else divergences / costs, rivals)[0]
        project = projection(self.question.kinds, None if costs is None else costs[:, :1])
        return follow(project, means, rivals, previous, 2 * tolerance)

    def allocate(self, code: Indices, means: Floats, costs: Floats | None) -> Allocation:
        """Bracket the rate at which one answer can be established at one state."""
        project = projection(self.question.kinds, costs)
        return certify(project, means, self.rivals(code, means), TARGET_GAP)

    def solve(self, truth: Truth, costs: Floats | None) -> Solution:
        question, right = self.question, right_choices(self.question, truth)
        number = math.prod(right.sum(axis=0).tolist())
        if number > 1 and not (question.overlap or question.tolerant):
            return Solution(right.argmax(axis=0).tolist(), tie(len(truth.means)))
        codes = (
            np.flatnonzero(right)[None] if right.shape[1] == 1 else leading(question, truth.means)
        )
        found = [self.allocate(code[:, None], truth.means, costs) for code in codes.T]
        best = int(np.argmax([each.lower for each in found]))
        upper = np.max([each.upper for each in found], axis=0)
        return Solution(codes[:, best].tolist(), found[best]._replace(upper=upper), number)
