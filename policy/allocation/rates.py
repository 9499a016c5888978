"""The rate of evidence at a true state: of the optimal weights, or of given ones."""

import numpy as np

from policy.allocation.balance import Balance
from policy.allocation.origin import from_an_end
from policy.arguments import Floats
from policy.errors import ConvergenceError, ProblemError
from policy.models.state import Truth
from policy.questions.lower_bound import LowerBound
from policy.questions.question import Question
from policy.questions.score import UpperLoss
from policy.questions.truth import at_truth, put_at

#: The relative gap that is promised, and the smaller one that is aimed at.
_CERTIFIED_GAP, _TARGET_GAP = 1e-6, 4e-7
#: A ranking with more pairs than this weighs only those that involve a control at the divide.
_MOST_PAIRS = 2**18
#: The most pairs, the gap and the most rounds of each stage. The first drops the answers that are
#: plainly harder, the second gives an easy problem all its digits, and the third has every rival.
_SEARCH = (0, 1e-2, 30), (0, 1e-10, 30), (_MOST_PAIRS, _TARGET_GAP, 3000)
_NO_SEARCH = ((_MOST_PAIRS, 1e-10, 1),)


def lower_bound(
    question: Question, truth: list[Truth], costs: Floats | None, shares: Floats | None = None
) -> LowerBound:
    """Return the rate of the easiest right answer, at some shares or else at its best ones."""
    evaluator, even = at_truth(question, truth), np.ones(len(truth))
    sides, sample = evaluator.score, evaluator.sample
    costs = even if costs is None else costs
    prices = costs / [own.precision for own in truth]
    start = even if shares is None else shares * costs
    laws = [model.law_at(own) for model, own in zip(sample.models, truth, strict=True)]
    for tally, law in zip(sample.tallies, laws, strict=True):
        tally.law = law or tally.law
    truth = from_an_end(evaluator, truth)
    sides.begin()

    def at_start() -> None:
        put_at(evaluator, truth, (start / prices).tolist())
        evaluator.read(UpperLoss())

    at_start()
    codes, number = [evaluator.leader()], 1
    if question.overlap or question.tolerant:
        evaluator.read(sides)
        codes, number = evaluator.right_codes(codes[0])
    untried = bool(question.answers.number) and (
        number > len(codes) or question.constraints > _MOST_PAIRS
    )
    candidates = [(code, Balance(sample, start.tolist())) for code in codes]
    for breadth, gap, rounds in _SEARCH if shares is None else _NO_SEARCH:
        for code, balance in candidates:
            at_start()
            evaluator.breadth = breadth
            rivals = evaluator.rivals(code)
            if any(sides.of(rival, -2.0, 2.0) <= 0 for rival in rivals):
                # The state is on the edge of a rival, where a solver would find only rounding.
                balance.upper = 0.0
            else:
                balance.solve(rivals, prices.tolist(), gap, rounds)
        best = max(balance.lower for _, balance in candidates) * (1 - _TARGET_GAP)
        candidates = [each for each in candidates if max(each[1].lower, each[1].upper) >= best]
    code, balance = next(each for each in candidates if each[1].lower >= best)
    rate, most = balance.lower, max(other.upper for _, other in candidates)
    if rate >= 1e200:
        raise ProblemError("what is given leaves one answer, which is known without measuring")
    if shares is not None:
        least = min(rival.upper for rival in evaluator.rivals(code))
        # A share of 0 is projected as a trace, whose evidence does not count.
        rate, most = (rate, least) if shares.all() or rate > 1e-9 * most else (0.0, 0.0)
    if not most - rate <= _CERTIFIED_GAP * rate:
        raise ConvergenceError(
            f"the rate lies between {rate:.9g} and {most:.9g}, which could not be narrowed to a "
            f"relative {_CERTIFIED_GAP:g}. The state may be within rounding error of another "
            "hypothesis, or a piece may not be smooth."
        )
    weights = balance.weights / costs
    weights /= weights.sum()
    return LowerBound(
        question.answers.answer(code),
        rate,
        weights,
        max(most - rate, 0.0),
        number,
        float(np.average(costs, weights=weights)),
        untried or question.approximate or None in laws,
    )
