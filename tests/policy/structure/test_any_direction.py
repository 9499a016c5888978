"""The bets in any direction, against their sum over the whole grid of stakes and of scales."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from expfam import bernoulli, poisson
from policy import TrackAndStop, best_arm
from policy.models.stakes import BETS_SHARE, LOG_RATIO, PRIOR_SHARE, weight
from policy.stopping.prior import Prior

SAVED = Path(__file__).parents[1] / "saved" / "fc8efb7"
SCALES = np.exp(2 * LOG_RATIO * np.arange(-8, 4))
STAKES = np.outer([1, -1], np.exp(LOG_RATIO * np.arange(-35, 8))).ravel()


class Payoffs:
    """What a test's bets and its priors pay against a state, from their definitions."""

    def __init__(self, test):
        self.family, self.counts, self.totals = test.problem.families[0], test.counts, test.totals
        prior = Prior(self.family, -np.inf, np.inf, (), None, 345)
        natural = np.linspace(-12, 6, 20_001)
        masses = np.diff(np.interp(natural, prior.knots, np.append(0, prior.masses.cumsum())))
        middles = (natural[1:] + natural[:-1])[:, None] / 2
        self.mixed = logsumexp(self.likelihood(middles), 0, masses[:, None]).sum()

    def likelihood(self, natural):
        return natural * self.totals - self.counts * self.family.log_partition(natural)

    def prior(self, state):
        return self.mixed - self.likelihood(state).sum()

    def bets(self, state):
        paid = self.likelihood(state + STAKES[:, None]) - self.likelihood(state)
        sizes = abs(STAKES[:, None]) * np.sqrt(self.family.variance(state)) / SCALES[:, None, None]
        shares = 0.98 * LOG_RATIO / np.sqrt(2 * np.pi) / 1.001 * sizes * np.exp(-(sizes**2) / 2)
        with np.errstate(divide="ignore"):
            each = np.logaddexp(np.log(0.02), logsumexp(paid + np.log(shares), axis=1))
        return logsumexp(each.sum(axis=1), b=[1.999 * weight(np.log(s)) for s in SCALES])


def least_in_order(test):
    """Return the least evidence at which b is not the best, given that it beats a and c."""
    payoffs, start = Payoffs(test), test.problem.families[0].natural(test.means)

    def evidence(state):
        by_prior = payoffs.prior(state) + np.log(PRIOR_SHARE)
        return max(payoffs.bets(state) + np.log(BETS_SHARE), by_prior)

    def least(rival):
        rows = np.array([[-1, 1, 0, 0], [0, 1, -1, 0], np.eye(4)[rival] - np.eye(4)[1]])
        inside = {"type": "ineq", "fun": lambda state: rows @ state}
        return minimize(evidence, start, bounds=[(-4, 3)] * 4, constraints=inside).fun

    return min(map(least, (0, 2, 3)))


def test_a_saved_order_has_no_state_with_less_evidence():
    test = TrackAndStop.load(SAVED / "ordered-best.betting.json")
    least = least_in_order(test)
    assert least - 1.5 <= test.statistic <= least


@pytest.mark.parametrize(
    ("family", "totals"), [(poisson(), [31, 540, 10, 430]), (bernoulli(), [3, 88, 1, 52])]
)
def test_an_order_has_no_state_with_less_evidence(family, totals):
    problem = best_arm(family, list("abcd"), given="a <= b and c <= b")
    test = TrackAndStop(problem, 1e-4, "betting")
    test.tell_totals(list("abcd"), [20, 100, 15, 110], totals)
    assert 0 < test.statistic <= least_in_order(test)


def test_saved_equalities_have_no_state_with_less_evidence():
    """Half of the bets on a line are in any direction, and half are the prior's."""
    test = TrackAndStop.load(SAVED / "equalities.betting.json")
    payoffs, shares = Payoffs(test), [BETS_SHARE / 2, BETS_SHARE / 2 + PRIOR_SHARE]
    states = [np.array([x + gap, x]) for gap in (0.4, -1) for x in np.linspace(0, 2, 101)]
    least = min(logsumexp([payoffs.bets(x), payoffs.prior(x)], b=shares) for x in states)
    assert least - 0.5 <= test.statistic <= least
