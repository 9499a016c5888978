"""The paper's policy, and betting, each one step at a time. The engine is tested against them.

``observe`` gives T(y) for a control's index. Both return the decision and the stopping time.
"""

from collections.abc import Callable

import numpy as np

from policy.arguments import Answer
from policy.questions.evaluator import Closest, Evidence, Score, Verdict, likelihood_ratio
from policy.questions.question import Question
from policy.stopping.likelihood_ratio import StoppingRule
from policy.tracking.weights import lifted, optimal_weights


def track_and_stop(
    question: Question, rule: StoppingRule, log_alpha: float, observe: Callable[[int], float]
) -> tuple[Answer, int]:
    """The numbers are the equations' in Deshmukh, Bhashyam and Veeravalli, arXiv:1910.12697."""
    models, size = question.models, question.models.size
    sums, credit = models.statistics.start(size, 1), np.zeros((size, 1))
    weights, data, n = np.full((size, 1), 1 / size), models.summarise(sums), 0
    while True:
        # Estimate (30), move to the nearest hypothesis (36, 38), and take its weights (19).
        if n >= size:
            weights = optimal_weights(question, models.estimate(data), weights, n)

        # Track (40): each control once, then the one furthest behind the sum of lifted weights.
        if n:
            credit += lifted(weights, np.array([float(n)]))[0]
        control = n if n < size else int((credit - sums["counts"]).argmax())

        # Observe (26, 27).
        sums["counts"][control] += 1
        sums["totals"][control] += observe(control)
        data, n = models.summarise(sums), n + 1

        # Test: stop (32) when Z (28, 29) reaches the threshold (33), and decide (37).
        found = Evidence(question, data, likelihood_ratio)
        leader, threshold = found.leader(), rule.threshold(np.array([float(n)]), size, log_alpha)
        if found.statistic() - found.least_loss() >= threshold:
            return question.answers.answer(leader[:, 0].tolist()), n


def bet_and_race(
    question: Question, score: Score, log_alpha: float, observe: Callable[[int], float]
) -> tuple[Answer, int]:
    """``score`` bounds from below the log of what the bets pay, over all states of a constraint."""
    models, size = question.models, question.models.size
    sums, established = (
        models.statistics.start(size, 1),
        np.zeros((*question.claims.shape, 1), bool),
    )
    threshold, racing, n, due = (
        np.log(question.constraints) - log_alpha,
        np.ones(size, bool),
        0,
        size,
    )
    while True:
        # Race: measure the control with the fewest observations among those that still matter.
        control = int(np.where(racing, sums["counts"][:, 0], np.inf).argmin())
        sums["counts"][control] += 1
        sums["totals"][control] += observe(control)
        data, n, before = models.summarise(sums), n + 1, established

        # Bet: a claim whose evidence reaches log(F / alpha) is established, and may help others.
        while (fresh := Evidence(question, data, score, established).reaching(threshold)).any():
            established = established | fresh

        # Decide once the claims refute every hypothesis, or the alternative to one answer.
        verdict = Verdict(question, established)
        if verdict.misfit() == np.inf:
            return None, n
        if verdict.statistic() == np.inf:
            return question.answers.answer(verdict.leader()[:, 0].tolist()), n

        # Look again at who matters after a claim, and whenever the sample has grown by half.
        if established is not before or n == due:
            closest = Closest(question, data.counts, models.estimate(data), established)
            racing, due = closest.controls()[:, 0], n + 1 + n // 2 if n == due else due
