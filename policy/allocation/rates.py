"""The rate of evidence that the optimal weights achieve, or that given ones do."""

from typing import Any

import numpy as np

from policy.allocation.base import Allocation, Solution
from policy.allocation.choice import solver_for
from policy.arguments import Floats, Indices
from policy.constraints.base import Constraints, Places
from policy.errors import ProblemError
from policy.models.controls import Models, Truth
from policy.models.statistics import Summary
from policy.questions.evaluator import Verdict, right_choices
from policy.questions.question import Question
from policy.questions.sets import Atoms
from policy.questions.truth import column


def shares_of(models: Models, weights: Any) -> Floats:
    """Return a user's weights as a column that sums to 1."""
    values = column(models, weights, "weights")
    if not (values.min() >= 0 and 0 < values.sum() < np.inf):
        raise ProblemError(
            f"weights must be finite, at least 0 and not all 0, not {values[:, 0].tolist()!r:.200}"
        )
    return values / values.sum()


def shares_of_cost(shares: Floats, prices: Floats | None) -> Floats:
    """Return the shares of the cost that go with shares of the samples."""
    return shares if prices is None else shares * prices / (shares * prices).sum()


def optimal(question: Question, truth: Truth, costs: Floats | None) -> Solution:
    """Bracket the rate of the easiest right answer, at the weights that are best for it."""
    return solver_for(question).solve(truth, costs)


class _Bracket(Verdict):
    """The evidence in data that show one state exactly, by the lower or the upper losses."""

    def __init__(self, question: Question, data: Summary, order_by: Floats, upper: bool) -> None:
        super().__init__(question, None, order_by)
        self._data, self._upper = data, upper

    def _of_open_claims(self) -> Floats:
        return self.of(self.question.claims)

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        found = constraints.losses(self._data, at, wanted)
        return found.upper if self._upper else found.lower

    def rates(self) -> Floats:
        """Return the evidence for the leading answer; in a ranking, for the first places."""
        if self.question.ranking is None:
            return self.statistic()
        return self.of(self.question.atoms[0]).reshape(-1, self.runs).min(axis=0)


def _right_places(question: Question, truth: Truth) -> Indices:
    """Return a column for each right answer of a ranking, with its chosen controls least."""
    solver: Any = solver_for(question)
    if question.models.structure is not None:
        return -solver.right_codes(truth)[0].T
    return solver.right_orders(truth)[0].argsort(axis=0)


def achieved(weights: Floats, question: Question, truth: Truth, costs: Floats | None) -> Solution:
    """Bracket the rate of the right answer that is easiest at these weights.

    As for a solver, a unit of a control's weight costs ``costs``, and the weights share the cost.
    """
    amounts, order_by = weights if costs is None else weights / costs, truth.means
    if question.ranking is None:
        right_choices(question, truth)
    else:
        places = _right_places(question, truth)
        order_by = (places if question.ranking.lowest else -places).astype(float)
    data = Summary(amounts, truth.means, amounts).some(np.zeros(order_by.shape[1], np.intp))
    lower, upper = (_Bracket(question, data, order_by, end) for end in (False, True))
    rates = lower.rates()
    code = lower.leader()[:, rates.argmax()].tolist()
    ends = (each.max(keepdims=True).clip(0) for each in (rates, upper.rates()))
    return Solution(code, Allocation(weights, *ends))
