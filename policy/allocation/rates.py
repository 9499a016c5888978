"""The rate of evidence at a true state: of the optimal weights, or of given ones."""

import numpy as np

from policy.allocation.balance import Balance
from policy.arguments import Floats
from policy.models.state import Truth
from policy.questions.lower_bound import LowerBound
from policy.questions.question import Question
from policy.questions.score import UpperLoss
from policy.questions.truth import at_truth


def lower_bound(
    question: Question, truth: list[Truth], costs: Floats | None, shares: Floats | None
) -> LowerBound:
    """A first draft, without a certificate."""
    evaluator = at_truth(question, truth)
    evaluator.read(UpperLoss())
    code, size = evaluator.leader(), question.models.size
    costs = np.ones(size) if costs is None else costs
    balance = Balance(evaluator.sample)
    prices = (costs / [own.precision for own in truth]).tolist()
    balance.solve(evaluator.rivals(code), prices, [1 / size] * size, 1e-7, 300)
    weights = np.array(balance.weights) / costs
    return LowerBound(
        question.answers.answer(code),
        balance.lower,
        weights / weights.sum(),
        balance.upper - balance.lower,
        1,
        1 / weights.sum(),
    )
