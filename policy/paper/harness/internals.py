"""All that the checks take from ``policy`` beyond what it exports.

The proofs are about quantities that a user never sees, such as the loss of each hypothesis at
given weights. These are read from a run of the policy itself. Arrays have the shape
``(controls, columns)``.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from policy import Problem
from policy.arguments import Floats
from policy.models.state import Truth
from policy.questions.evaluator import Evaluator
from policy.questions.problem import question_of
from policy.questions.truth import Supposed, put_at, state_of
from policy.run.options import setting_for
from policy.run.population import seeds
from policy.run.step import Run
from policy.stopping.likelihood_ratio import Concentration, Paper

__all__ = ["Concentration", "Excerpt", "HypothesisLosses", "Paper", "seeds", "true_state"]


def true_state(problem: Problem, mean: Any, natural: Any) -> Floats:
    """Check a state given either way, and return its means and its natural parameters as rows."""
    return np.array(state_of(question_of(problem).models, Supposed(mean, natural))).T[:2]


class Excerpt(NamedTuple):
    """Stands for a trace's recording, and reads its runs after only some of the steps."""

    recording: Any
    setting: Any
    steps: list[float]

    def replay(self, read: Callable[[Run], Any]) -> list[Any]:
        """Return what a function reads from each run after each of these steps."""
        readings, steps = [], self.steps

        def visit(run: Run) -> None:
            if run.sample.samples in steps:
                readings.extend([read(run)] * steps.count(run.sample.samples))

        self.recording.replay(visit)
        return readings


class HypothesisLosses:
    """The loss of a hypothesis is the least, over its states, of the weighted divergence."""

    def __init__(self, problem: Problem) -> None:
        setting = setting_for(problem, 0.1, None)
        self._question, self._rule = setting.question, Run(setting).rule
        #: Whether each projection is an iterative solve, and so about a hundred times dearer.
        self.needs_solver = self._question.costly
        #: Whether the hypotheses are whole pieces. Those made of rows have levels as centres.
        self._whole = self._question.pieces and not self._question.centres

    def _readers(self, weights: Floats, means: Floats) -> Iterator[Evaluator]:
        """Give the run each column in turn as its counts and estimates, and read it."""
        for own_means, own_weights in zip(means.T.tolist(), weights.T.tolist(), strict=True):
            reader = self._rule.reader(None, 0)
            put_at(reader, [Truth(mean, math.nan) for mean in own_means], own_weights)
            yield reader

    def statistic(self, weights: Floats, means: Floats) -> Floats:
        """Return the second least loss minus the least, which is the stopping rule's Z."""
        readers = self._readers(weights, means)
        return np.array([self._rule.statistic(reader.established) for reader in readers])

    def least_two(self, weights: Floats, means: Floats) -> Floats:
        """Return the least loss and the second least, as two rows."""
        span = 0.0, math.inf
        losses = [(r.misfit(*span), r.statistic(*span)) for r in self._readers(weights, means)]
        return np.maximum(losses, 0).T

    def each(self, weights: Floats, means: Floats) -> Floats:
        """Return the loss of each hypothesis made of pieces, and for others the least two."""
        if not self._whole:
            return self.least_two(weights, means)
        return np.vecdot(self._divergences(weights, means), weights.T)

    def _divergences(self, weights: Floats, means: Floats) -> Floats:
        """Return those to the closest states, of shape ``(hypotheses, columns, controls)``."""
        divergences = np.zeros((self._question.answers.count(), *weights.T.shape))
        for column, reader in enumerate(self._readers(weights, means)):
            for hypothesis, table in enumerate(divergences):
                for term in reader.nearest([hypothesis]).terms:  # type: ignore[union-attr]
                    table[column, term.row] = term.divergence
        return divergences

    def leaders(self, weights: Floats, means: Floats) -> list[Hashable]:
        """Return the hypothesis of least loss."""
        return [self._question.answers.answer(r.leader()) for r in self._readers(weights, means)]

    def nearest_means(self, means: Floats) -> list[float]:
        """Return the means of the nearest state to one column that is in some hypothesis."""
        next(self._readers(np.ones_like(means), means))
        self._rule.planner.plug_in()
        return self._rule.planner.means()

    def rival_divergences(self, answer: Hashable, weights: Floats, means: Floats) -> Floats | None:
        """Return a row of divergences for each column and rival, if these are made of pieces."""
        if not self._whole:
            return None
        own = self._question.answers.names.index(answer)
        return np.delete(self._divergences(weights, means), own, axis=0).reshape(-1, len(means))
