"""All that the checks take from ``policy`` beyond what it exports.

The proofs are about quantities that a user never sees, such as the loss of each hypothesis at
given weights. Arrays have the shape ``(controls, columns)``.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from policy import Problem
from policy.arguments import Floats
from policy.constraints.piece import Pieces
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, likelihood_ratio, plug_in
from policy.questions.problem import question_of
from policy.questions.truth import Supposed, state_of
from policy.simulation.observations import ObservationSource, population_of, seeds
from policy.stopping.likelihood_ratio import Concentration, Paper

__all__ = ["Concentration", "HypothesisLosses", "Paper", "seeds", "source_at", "true_state"]


def true_state(problem: Problem, mean: Any, natural: Any) -> tuple[Floats, Floats]:
    """Check a state given either way, and return its natural parameters and its means."""
    truth = state_of(question_of(problem).models, Supposed(mean, natural))
    return np.ravel(truth.natural), np.ravel(truth.means)


def source_at(problem: Problem, natural: Floats, seed: np.random.SeedSequence) -> ObservationSource:
    """Return what draws T(y) at a state."""
    return ObservationSource(
        population_of(question_of(problem).models, Supposed(natural=natural)), seed
    )


class HypothesisLosses:
    """The loss of a hypothesis is the least, over its states, of the weighted divergence."""

    def __init__(self, problem: Problem) -> None:
        self._question = question = question_of(problem, whole_pieces=True)
        #: Whether each projection is an iterative solve, and so about a hundred times dearer.
        self.needs_solver = question.costly
        kinds = question.kinds
        self._pieces = kinds[0].pieces if len(kinds) == 1 and isinstance(kinds[0], Pieces) else None

    def summarise(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Return the counts and the means that the policy's statistic uses."""
        return self._question.models.estimator.summarise(counts, totals)

    def statistic(self, weights: Floats, means: Floats) -> Floats:
        """Return the second least loss minus the least."""
        found = self._evidence(weights, means)
        return np.maximum(found.statistic() - found.least_loss(), 0)

    def _evidence(self, weights: Floats, means: Floats) -> Evidence:
        return Evidence(self._question, Summary(weights, means, weights), likelihood_ratio)

    def least_two(self, weights: Floats, means: Floats) -> Floats:
        """Return the least loss and the second least, as two rows."""
        found = self._evidence(weights, means)
        return np.array([np.maximum(found.misfit(), 0), found.statistic()])

    def each(self, weights: Floats, means: Floats) -> Floats:
        """Return the loss of each hypothesis made of pieces, and for others the least two."""
        if self._pieces is None:
            return self.least_two(weights, means)
        losses, owner = self._pieces.project(weights, means).upper, self._pieces.owner
        return np.array([losses[owner == i].min(axis=0) for i in range(owner.max() + 1)])

    def leaders(self, weights: Floats, means: Floats) -> list[Hashable]:
        """Return the hypothesis of least loss."""
        codes = self._evidence(weights, means).leader().T.tolist()
        return [self._question.answers.answer(code) for code in codes]

    def nearest_means(self, means: Floats) -> Floats:
        """Return the means of the nearest state that is in some hypothesis."""
        return plug_in(self._question, means)[1]

    def rival_divergences(self, answer: Hashable, weights: Floats, means: Floats) -> Floats | None:
        """Return a row of divergences for each column and rival piece, if there are pieces."""
        if self._pieces is None:
            return None
        rivals = self._pieces.owner != self._question.answers.names.index(answer)
        found = self._pieces.project(weights, means).divergences[rivals]
        return found.swapaxes(1, 2).reshape(-1, len(weights))
