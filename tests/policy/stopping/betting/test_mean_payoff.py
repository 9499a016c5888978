"""No choice of controls, and no time to stop, gives the bets a mean payoff above 1."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from policy.models import stakes
from tests.policy.stopping.betting import reference
from tests.policy.stopping.betting.brute_force import BruteForce
from tests.policy.stopping.betting.cases import PIECES, any_controls, hold, run_on
from tests.policy.stopping.betting.reference import COIN, BoundedLaw, NormalLaw, Seen, State


def coin(p):
    return {0.0: 1 - p, 1.0: p}


def state_of(law):
    return State(np.array([sum(value * chance for value, chance in law.items())]))


def assert_fair(log_payoff, truths, steps):
    """Find the best and the worst mean payoff of any strategy, by backward induction."""

    @cache
    def value(seen):
        now = math.exp(log_payoff([Seen.of(values) for values in seen])[0])
        if sum(map(len, seen)) == steps:
            return np.array([now, now])
        options = [
            sum(
                chance * value((*seen[:u], tuple(sorted((*seen[u], y))), *seen[u + 1 :]))
                for y, chance in truth.items()
            )
            for u, truth in enumerate(truths)
        ]
        return np.array([max(now, *(o[0] for o in options)), min(o[1] for o in options)])

    best, worst = value(((),) * len(truths))
    assert best <= 1 + 1e-9
    # Little of the weight is wasted, so a share that was too large would show.
    assert best > 0.75
    return worst


def test_the_weights_sum_to_at_most_one_wherever_the_grid_falls():
    grid = (np.arange(-20_000, 20_000)[:, None] + np.linspace(0, 1, 7)) * stakes.LOG_RATIO
    weights = np.vectorize(stakes.weight)(grid)
    assert ((weights.sum(axis=0) > 0.9999) & (weights.sum(axis=0) <= 1)).all()
    assert weights[19_900:20_100] == pytest.approx(reference.weight(np.exp(grid[19_900:20_100])))
    assert stakes.BETS_SHARE + stakes.PRIOR_SHARE + stakes.REGION_SHARE <= 1


@pytest.mark.parametrize("balanced", [0, 0.85])
@pytest.mark.parametrize("means", [(0.5, 0.5), (0.03, 0.03), (0.9, 0.2)])
def test_bets_on_a_pair_of_coins_are_a_martingale(means, balanced):
    truths = [coin(p) for p in means]
    states = [state_of(truth) for truth in truths]
    worst = assert_fair(
        lambda seen: reference.against_pair([COIN, COIN], seen, states, balanced), truths, 5
    )
    assert worst > 0.998


BOUNDED = [
    {1.0: 0.5, 5.0: 0.5},
    {1.0: 0.99, 5.0: 0.01},
    {1.0: 0.02, 4.5: 0.98},
    {2.9: 0.5, 3.1: 0.5},
    {1.0: 0.1, 2.0: 0.85, 5.0: 0.05},
]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("law", "truth"), [(COIN, coin(0.3)), *((BoundedLaw(1, 5), truth) for truth in BOUNDED)]
)
def test_bets_against_a_level(law, truth, sign):
    state = state_of(truth)
    assert_fair(lambda seen: reference.against_level(law, *seen, state, sign, state), [truth], 6)


@pytest.mark.parametrize(("first", "second"), [(0, 3), (1, 1), (4, 2), (2, 4)])
def test_bets_on_a_bounded_pair(first, second):
    laws, truths = [BoundedLaw(1, 5)] * 2, [BOUNDED[first], BOUNDED[second]]
    states = [state_of(truth) for truth in truths]
    assert_fair(lambda seen: reference.against_pair(laws, seen, states, 0.85), truths, 4)


@pytest.mark.parametrize("truth", BOUNDED)
def test_each_bounded_bet_by_itself(truth):
    law, stake = BoundedLaw(1, 5), np.concatenate([reference.GRID, -reference.GRID])
    mean = sum(
        chance * np.exp(law.log_payoffs(Seen(1, y), state_of(truth), stake))
        for y, chance in truth.items()
    )
    assert mean.max() <= 1 + 1e-12


@pytest.mark.parametrize("balanced", [0, 0.85])
def test_bets_against_a_half_space(balanced):
    laws, truths = [COIN, BoundedLaw(1, 5)], [coin(0.3), BOUNDED[4]]
    states = [state_of(truth) for truth in truths]
    assert_fair(
        lambda seen: reference.against_half_space(laws, seen, states, balanced, [1, -2]), truths, 4
    )


def test_bets_in_any_direction():
    truths = [coin(0.3), coin(0.95)]
    states = [state_of(truth) for truth in truths]
    assert_fair(lambda seen: reference.in_any_direction([COIN] * 2, seen, states), truths, 4)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("boxes with gaps", coin(0.4)),
        ("boxes, bounded and a coin", {0.0: 0.3, 0.5: 0.6, 1.0: 0.1}),
        ("half-planes", coin(0.4)),
    ],
)
def test_bets_against_a_piece(name, first):
    laws, problem = PIECES[name]()
    run, truths = run_on(problem, []), [first, coin(0.6)]
    states = dict(enumerate(map(state_of, truths)))
    shape = next(each for each in run.evaluator.constraints if each.terms and each.number == 0)

    def log_payoff(seen):
        hold(run, seen)
        brute = BruteForce(run)
        priors = {row: brute.prior(row, state) for row, state in states.items()}
        return reference.against_piece(brute.piece(shape), laws, seen, states, priors)

    assert_fair(log_payoff, truths, 3)


@pytest.mark.parametrize("size", [0.01, 0.3, 1, 4])
def test_each_normal_bet_by_quadrature(size):
    state, stake = State(np.array([7.0])), np.array([[size / 2.5]])

    def paid(y):
        log_payoff = NormalLaw(2.5).log_payoffs(Seen(1, y), state, stake).item()
        return math.exp(log_payoff - ((y - 7) / 2.5) ** 2 / 2) / (2.5 * math.sqrt(2 * math.pi))

    mean = integrate.quad(paid, -23, 37, points=[7], epsabs=1e-13)[0]
    assert mean == pytest.approx(math.exp(size**2 / (2 + 2 * size**2)) / math.hypot(1, size))
    assert mean <= 1


@pytest.mark.parametrize("count", [2, 3, 10, 1000])
def test_the_normal_region_misses_no_more_than_its_share(count):
    """Four tails at this count may take 1 / (count * (count + 1)) of the regions' share."""
    sample, level = run_on(any_controls([NormalLaw()]), [Seen(count, 0.5, 1.0)]).sample, 3.0
    region = sample.models[0].region(sample.tallies[0], level, 1)
    least, most = math.exp(region.least_log_sd), math.exp(region.most_log_sd)
    radius = region.high - 0.5
    tails = [
        stats.chi2.sf(1 / least**2, count - 1),
        stats.chi2.cdf(1 / most**2, count - 1),
        stats.t.sf(radius * math.sqrt(count * (count - 1)), count - 1),
    ]
    assert max(tails) <= stakes.REGION_SHARE * math.exp(-level) / (4 * count * (count + 1))
