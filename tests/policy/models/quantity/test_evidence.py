"""The evidence about a quantity, against the bets as defined and evaluated state by state."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from expfam.vector.chart import COORDINATES
from policy import TrackAndStop, best_arm, thresholding
from policy.models import stakes
from policy.models.quantity import fit as bets
from policy.models.stakes import BETS_SHARE, LOG_RATIO, REGION_SHARE
from tests.policy.models.quantity.cases import CASES, law, quantity

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
LOG_STAKES = np.arange(-16, 14) * LOG_RATIO
LOG_SHIFTS = np.arange(-8, 7) * bets.NUISANCE_RATIO
weight = np.vectorize(stakes.weight)


def shifted(axis, x, other, stake):
    if axis.kind == "scale":
        return x * np.exp(stake if axis.high > 0 else -stake)
    return x + stake / (abs(other) if axis.kind == "ratio" else 1)


class Control:
    """One control's bets, with the likelihood taken from the family's own public functions."""

    def __init__(self, test, row, values):
        self.model, self.tally = test._run.sample.models[row], test._run.sample.tallies[row]
        self.fit = self.tally.fit
        self.family, self.count = self.model.stated.family, len(values)
        self.sums = self.family.statistic(values).sum(axis=0)
        self.lattice = -self.fit.lattice_loss()
        self.natural = sp.lambdify(COORDINATES, self.fit.chart.natural)
        self.A = self.family.lambdify("log_partition")

    def log_likelihood(self, r, nu):
        natural = np.stack(np.broadcast_arrays(*self.natural(r, nu)), axis=-1)
        found = natural @ self.sums - self.count * self.A(natural)
        return np.where(self.family.in_domain(natural), found, -np.inf)

    def nuisances(self, steps):
        error = np.sqrt(self.fit.best.variances[1] / self.count)
        return self.fit.chart.axes[1].moved(self.tally.nuisance, steps * error)

    def log_sd(self, axis, value, nu):
        r = self.fit.coordinate(value)
        return np.array([self.fit.axes[axis].log_sd(r, r, x, x)[0] for x in nu.tolist()])

    def paid(self, value, nu, sign):
        """Return the log payoff of each stake at each nuisance, and the lattice's alone."""
        r, (first, second) = self.fit.coordinate(value), self.fit.chart.axes
        shifts = np.concatenate([[0], np.exp(LOG_SHIFTS), -np.exp(LOG_SHIFTS)])[:, None, None]
        each = bets.SHIFTED * weight(LOG_SHIFTS[:, None] + self.log_sd(1, value, nu))
        weights = np.vstack([np.full(len(nu), bets.PLAIN), each, each])[:, None]
        assert weights.sum(axis=0).max() + bets.LATTICE <= 1.0002
        other = shifted(second, nu, r, shifts)
        moved = shifted(first, r, other, sign * np.exp(LOG_STAKES)[:, None])
        there = logsumexp(self.log_likelihood(moved, other), b=weights, axis=0)
        here = self.log_likelihood(r, nu)
        paid = np.logaddexp(there, self.lattice + math.log(bets.LATTICE))
        return paid - here, self.lattice - here


def told(problem, samples):
    test = TrackAndStop(problem, log_alpha=-12)
    for row, values in enumerate(samples):
        test.tell(row, values)
    with np.errstate(all="ignore"):
        return test, [Control(test, row, values) for row, values in enumerate(samples)]


def some_slow(names):
    return [pytest.param(n, marks=[pytest.mark.slow] * (n != "gamma mean")) for n in names]


@pytest.mark.parametrize("name", some_slow(CASES))
@pytest.mark.parametrize(("count", "level"), [(25, 0.15), (400, 0.42), (400, 0.62)])
def test_no_state_behind_a_level_has_less_evidence_than_is_reported(name, count, level):
    values = law(name, 0.5, 0.3).rvs(count, random_state=count)
    test, (control,) = told(thresholding(quantity(name), 1, level), [values])
    sign, least = np.sign(test.means[0] - level), np.inf
    with np.errstate(all="ignore"):
        nu = control.nuisances(np.linspace(-16, 16, 81))
        log_weights = np.log(weight(LOG_STAKES[:, None] + control.log_sd(0, level, nu)))
        for value in level * (1 - sign * np.array([0, 0.01, 0.05, 0.2, 0.5])):
            paid, lattice = control.paid(value, nu, sign)
            found = logsumexp(paid + log_weights, axis=0) + math.log(BETS_SHARE)
            least = min(least, np.maximum(found, lattice + math.log(REGION_SHARE)).min())
    assert test.statistic <= max(least, 0) + 1e-9
    assert count < 100 or test.statistic >= min(least - 1.5, 0.7 * least, 12)


@pytest.mark.parametrize("name", some_slow(CASES))
@pytest.mark.parametrize(("counts", "others"), [((300, 300), (0.5, 0.5)), ((900, 200), (-0.5, 1))])
def test_no_state_of_a_pair_has_less_evidence_than_is_reported(name, counts, others):
    truths = zip((0.66, 0.45), others, counts, strict=True)
    samples = [law(name, q, x).rvs(n, random_state=n + int(9 * q)) for q, x, n in truths]
    test, (high, low) = told(best_arm(quantity(name), 2), samples)
    balanced, least = test._run.rule.options.balanced, np.inf
    steps = abs(np.subtract.outer(*[np.arange(len(LOG_STAKES))] * 2))
    with np.errstate(all="ignore"):
        first, second = (each.nuisances(np.linspace(-7, 7, 29)) for each in (high, low))
        for value in np.linspace(0.35, 0.8, 16):
            sd = np.maximum(high.log_sd(0, value, first)[:, None], low.log_sd(0, value, second))
            sizes = LOG_STAKES[:, None, None] + sd
            share = balanced / (1 + (np.exp(sizes) / 0.4) ** 2)
            down, below = low.paid(value, second, -1)
            down = np.exp(down)[:, None]
            for behind in (1, 0.95):
                up, above = high.paid(value * behind, first, 1)
                up = np.exp(up)
                mixed = (0.84 / 4 * 0.6**steps @ up)[..., None]
                up = up[..., None]
                paid = share * up * down + (1 - share) * (mixed * down + 0.08 * (up + down))
                found = np.log(BETS_SHARE * (weight(sizes) * paid).sum(axis=0))
                excluded = np.maximum(above[:, None], below) + math.log(REGION_SHARE / 2)
                least = min(least, np.maximum(found, excluded).min())
    assert test.statistic <= max(least, 0) + 1e-9
    assert test.statistic >= min(least - 3, 0.5 * least, 12)


@pytest.mark.parametrize("name", some_slow(CASES))
@pytest.mark.parametrize("count", [12, 500])
def test_a_region_holds_every_value_whose_profile_likelihood_is_high_enough(name, count):
    values = law(name, 0.5, 0.3).rvs(count, random_state=1)
    test, (control,) = told(thresholding(quantity(name), 1, 0.4), [values])

    def profile(value):
        def lost(x):
            return -law(name, value, x).logpdf(values).sum()

        return -minimize_scalar(lost, bounds=(-12, 12), method="bounded").fun

    with np.errstate(all="ignore"):
        cost = control.log_likelihood(*control.fit.best.point) - control.lattice
    region = control.model.region(control.tally, 3.0, 1)
    budget, top = 3 + cost - math.log(REGION_SHARE), profile(test.means[0])
    assert top >= max(profile(test.means[0] * (1 + step)) for step in (-1e-3, 1e-3))
    for end, limit in zip((region.low, region.high), quantity(name).mean_range, strict=True):
        assert (end == limit and count < 100) or top - profile(end) >= budget - 1e-6


def test_the_weights_of_the_lattice_sum_to_at_most_one():
    tails = 1 / np.log2(1e5)
    assert sum(math.exp(-bets.integer_cost(k)) for k in range(-(10**5), 10**5)) + tails < 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gamma mean", [-math.log(2) - math.log(3) / 2, -0.3]),
        ("gamma shape", [-0.3, -math.log(2) / 2 - math.log(3)]),
        ("normal mean", [-0.3 - math.log(3) / 2, -0.3]),
        ("normal sd", [-0.3, -0.3 - math.log(2) / 2]),
    ],
)
def test_the_sizes_of_the_stakes_are_those_that_saved_tests_were_made_with(name, expected):
    axes = bets.Fit(quantity(name).chart).axes
    r = 2.0 if axes[0].high > 0 else -2.0
    sizes = [axis.log_sd(r, r, 3.0, 3.0)[0] for axis in axes]
    assert sizes == pytest.approx(expected)
