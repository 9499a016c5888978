"""The lower bound on the number of samples at one state of nature."""

import math
from dataclasses import dataclass

from policy.arguments import Answer, Floats, error_level


@dataclass(frozen=True, eq=False)
class LowerBound:
    """How hard a state is, and how to sample it.

    Attributes
    ----------
    answer
        The right answer; at a tie, one of those that touch the state.
    rate : float
        The paper's D*, the most evidence that one sample can bring on average, or with ``costs``,
        one unit of cost. It is 0 at a tie.
    weights : ndarray
        The share of samples for each control that achieves ``rate``. Other shares may do as well.
    gap : float
        D* lies between ``rate`` and ``rate + gap``, and ``gap`` is at most ``1e-6 * rate``.
    right_answers : int
        How many answers are right: more than one only with a tolerance or an overlap.
    cost_per_sample : float
        The mean cost of a sample at these weights, which is 1 without ``costs``.
    approximate : bool
        Whether this is an approximation and no bound. :class:`UnknownVariance` and
        :class:`Bounded` are treated as Gaussians of known variance, and a top k with hundreds of
        right answers tries only the first. A ranking of over four million pairs weighs only those
        at the divide. A formula is approximate if it has an intersection with no projection, such
        as two margins between exponentials.
    """

    answer: Answer
    rate: float
    weights: Floats
    gap: float
    right_answers: int = 1
    cost_per_sample: float = 1.0
    approximate: bool = False

    def samples(self, alpha: float | None = None, *, log_alpha: float | None = None) -> float:
        """Return the least mean number of samples of any policy that errs at most ``alpha``.

        With ``costs`` it is the number that :meth:`cost` pays for, at the optimal weights.
        """
        return self.cost(alpha, log_alpha=log_alpha) / self.cost_per_sample

    def cost(self, alpha: float | None = None, *, log_alpha: float | None = None) -> float:
        """Return the least mean cost of any policy that errs at most ``alpha``.

        This is Lemma 1 of the paper, d(1 - alpha, alpha) / D*, with d the divergence between two
        coins. If c answers are right, one of them is given with probability (1 - alpha) / c or
        more, which takes the place of 1 - alpha. The bound is 0 where guessing would do, as for
        alpha >= 1/2, and otherwise infinite at a tie.
        """
        log_wrong = error_level(alpha, log_alpha)
        wrong = math.exp(log_wrong)
        right = (1 - wrong) * (1 / self.right_answers)
        if right <= wrong:
            return 0.0
        if self.rate == 0:
            return math.inf
        log_rest = math.log1p(-right) if self.right_answers > 1 else log_wrong
        information = right * (math.log(right) - log_wrong)
        information += math.exp(log_rest) * (log_rest - math.log1p(-wrong))
        return information / self.rate
