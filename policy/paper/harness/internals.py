"""All that the checks take from ``policy`` beyond what it exports.

The proofs are about quantities that a user never sees, such as the loss of each hypothesis at
given weights. Arrays have the shape ``(controls, columns)``.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from policy import Problem
from policy.arguments import Floats
from policy.models.base import Summary
from policy.problems.constraints import likelihood_ratio
from policy.problems.geometry import Evidence
from policy.problems.problem import geometry_of
from policy.problems.regions import Regions
from policy.problems.truth import state_of
from policy.simulation.observations import ObservationSource, population_of, seeds
from policy.stopping.likelihood_ratio import Concentration, Paper

__all__ = ["Concentration", "HypothesisLosses", "Paper", "seeds", "source_at", "true_state"]


def true_state(problem: Problem, mean: Any, natural: Any) -> tuple[Floats, Floats]:
    """Check a state given either way, and return its natural parameters and its means."""
    truth = state_of(geometry_of(problem), mean, natural)
    return np.ravel(truth.natural), np.ravel(truth.means)


def source_at(problem: Problem, natural: Floats, seed: np.random.SeedSequence) -> ObservationSource:
    """Return what draws T(y) at a state."""
    return ObservationSource(population_of(geometry_of(problem), natural=natural), seed)


class HypothesisLosses:
    """The loss of a hypothesis is the least, over its states, of the weighted divergence."""

    def __init__(self, problem: Problem) -> None:
        self._geometry = geometry_of(problem)
        #: Whether each projection is an iterative solve, and so about a hundred times dearer.
        self.needs_solver = self._geometry.first_witnesses(1) is not None

    def summarise(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Return the counts and the means that the policy's statistic uses."""
        return self._geometry.models.estimator.summarise(counts, totals)

    def statistic(self, weights: Floats, means: Floats) -> Floats:
        """Return the second least loss minus the least."""
        found = self._evidence(weights, means)
        return np.maximum(found.runner_up - found.most_misfit, 0)

    def _evidence(self, weights: Floats, means: Floats) -> Evidence:
        return self._geometry.evidence(Summary(weights, means, weights), likelihood_ratio)

    def least_two(self, weights: Floats, means: Floats) -> Floats:
        """Return the least loss and the second least, as two rows."""
        found = self._evidence(weights, means)
        return np.array(np.broadcast_arrays(found.misfit, found.runner_up))

    def each(self, weights: Floats, means: Floats) -> Floats:
        """Return the loss of each hypothesis. A preset lists none, and gives its least two."""
        geometry = self._geometry
        if isinstance(geometry, Regions):
            return geometry.by_hypothesis(geometry.pieces.project(weights, means).upper)
        return self.least_two(weights, means)

    def leaders(self, weights: Floats, means: Floats) -> list[Hashable]:
        """Return the hypothesis of least loss."""
        codes = self._evidence(weights, means).leader.T.tolist()
        return [self._geometry.answer(code) for code in codes]

    def nearest_means(self, means: Floats) -> Floats:
        """Return the means of the nearest state that is in some hypothesis."""
        return self._geometry.plug_in(means)[1]

    def rival_divergences(self, answer: Hashable, weights: Floats, means: Floats) -> Floats | None:
        """Return a row of divergences for each column and rival piece, or None for a preset."""
        geometry = self._geometry
        if not isinstance(geometry, Regions):
            return None
        found = geometry.pieces.project(weights, means)
        own = np.array([name == answer for name in geometry.names])
        rivals = geometry.by_hypothesis(1 - np.eye(len(found.upper)))[own][0] == 1
        return found.divergences[rivals].swapaxes(1, 2).reshape(-1, len(weights))
