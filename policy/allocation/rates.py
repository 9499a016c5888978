"""The rate of evidence at a true state: of the optimal weights, or of given ones."""

import math

import numpy as np

from policy.allocation.balance import Balance
from policy.allocation.origin import from_an_end
from policy.arguments import Floats
from policy.errors import ConvergenceError, ProblemError
from policy.geometry.base import Constraint
from policy.geometry.rows import HalfSpace
from policy.models.state import Truth
from policy.questions.lower_bound import LowerBound
from policy.questions.question import Question
from policy.questions.score import UpperLoss
from policy.questions.truth import at_truth, put_at

#: The relative gap that is promised, and the smaller one that is aimed at.
_CERTIFIED_GAP, _TARGET_GAP = 1e-6, 4e-7
#: A ranking with more pairs than this weighs only those that involve a control at the divide.
_MOST_PAIRS = 2**22
#: Most problems take a few rounds. A hard one goes on with the rivals within a factor of the least.
_FEW_ROUNDS, _NEAR = 30, 1.2
#: The gap and the most rounds of each stage. The first drops the answers that are plainly harder,
#: the second gives an easy problem all its digits, and the last has every rival.
_SEARCH = (1e-2, _FEW_ROUNDS), (1e-10, _FEW_ROUNDS), (_TARGET_GAP, 10_000)
_NO_SEARCH = ((1e-10, 1),)
#: The loss against a rival that what is given leaves empty.
_IMPOSSIBLE = 1e200


def lower_bound(
    question: Question, truth: list[Truth], costs: Floats | None, shares: Floats | None = None
) -> LowerBound:
    """Return the rate of the easiest right answer, at some shares or else at its best ones."""
    evaluator, even = at_truth(question, truth), np.ones(len(truth))
    sides, sample = evaluator.score, evaluator.sample
    approximate, convex = question.approximate, False
    if not np.isnan([own.nuisance for own in truth]).all():
        # A solver needs convex divergences, and the least over a nuisance need not be convex.
        convex = any(rival.costly or isinstance(rival, HalfSpace) for rival in evaluator.closest())
        evaluator.read(sides)
    for model, tally, own in zip(sample.models, sample.tallies, truth, strict=True):
        law = model.law_at(own) if math.isnan(own.nuisance) or not convex else None
        tally.law, approximate = law or tally.law, approximate or not law
    truth = from_an_end(evaluator, truth)
    sides.begin()
    costs = even if costs is None else costs
    prices = costs / [own.precision for own in truth]
    start = even if shares is None else shares * costs

    def weigh(weights: Floats | list[float]) -> None:
        put_at(evaluator, truth, (weights / prices).tolist())
        evaluator.read(UpperLoss())

    weigh(start)
    codes, number = [evaluator.leader()], 1
    if question.overlap or question.tolerant:
        evaluator.read(sides)
        codes, number = evaluator.right_codes(codes[0])  # type: ignore[attr-defined]
    if question.answers.number and (number > len(codes) or question.constraints > _MOST_PAIRS):
        approximate = True
    stages = _SEARCH if shares is None else _NO_SEARCH
    thorough = question.constraints <= _MOST_PAIRS and stages[-1]
    candidates = {Balance(sample, start.tolist()): code for code in codes}
    rivals_of = {}
    for stage in stages:
        for balance, code in candidates.items():
            weigh(start)
            rivals = rivals_of[balance] = evaluator.rivals(code)
            if any(sides.of(rival, -2.0, 2.0) <= 0 for rival in rivals):
                # The state is on the edge of a rival, where a solver would find only rounding.
                balance.upper = 0.0
                continue
            _narrow(balance, rivals, prices.tolist(), *stage)
            while stage is thorough:
                weigh(balance.weights)
                if not (overlooked := evaluator.overlooked(code, balance.lower * (1 - 1e-9))):
                    break
                rivals += overlooked
                _narrow(balance, rivals, prices.tolist(), *stage)
        goal = max(each.lower for each in candidates) * (1 - _TARGET_GAP)
        candidates = {b: code for b, code in candidates.items() if max(b.lower, b.upper) >= goal}
    best = next(each for each in candidates if each.lower >= goal)
    rate, most = best.lower, max(each.upper for each in candidates)
    if rate >= _IMPOSSIBLE:
        raise ProblemError("what is given leaves one answer, which is known without measuring")
    if shares is not None:
        found = min(rival.upper for rival in rivals_of[best])
        # A share of 0 is projected as a trace, whose evidence does not count.
        rate, most = (rate, found) if rate > 1e-9 * most * (not shares.all()) else (0.0, 0.0)
    if not most - rate <= _CERTIFIED_GAP * rate:
        raise ConvergenceError(
            f"the rate lies between {rate:.9g} and {most:.9g}, which could not be narrowed to a "
            f"relative {_CERTIFIED_GAP:g}. The state may be within rounding error of another "
            "hypothesis, or a piece may not be smooth."
        )
    weights = best.weights / costs
    price = float(np.average(costs, weights=weights))
    answer, gap = question.answers.answer(candidates[best]), max(most - rate, 0.0)
    return LowerBound(answer, rate, weights / weights.sum(), gap, number, price, approximate)


def _narrow(
    balance: Balance, rivals: list[Constraint], prices: list[float], gap: float, rounds: int
) -> None:
    balance.solve(rivals, prices, gap, min(rounds, _FEW_ROUNDS))
    if rounds > _FEW_ROUNDS and balance.upper > balance.lower * (1 + gap):
        near = [rival for rival in rivals if rival.upper <= _NEAR * balance.lower]
        balance.solve(near, prices, gap, rounds)
        balance.solve(rivals, prices, gap, rounds)
