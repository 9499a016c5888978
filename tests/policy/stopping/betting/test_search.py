"""Brute force over a constraint never finds a lower M than the search reports."""

import math
from itertools import pairwise

import numpy as np
import pytest

import expfam
from policy import anomaly, best_arm
from policy.models.stakes import Window
from tests.policy.stopping.betting import reference
from tests.policy.stopping.betting.brute_force import BruteForce
from tests.policy.stopping.betting.cases import (
    LAWS,
    LEVEL,
    PIECES,
    any_controls,
    hold,
    observe,
    run_on,
    standard_error,
    trials,
)
from tests.policy.stopping.betting.reference import (
    COIN,
    EXPONENTIAL,
    POISSON,
    BoundedLaw,
    EventLaw,
    FamilyLaw,
    NormalLaw,
    Seen,
    State,
    chosen,
    gaussian_law,
    states_near,
)

ROUNDING = 1e-6
PAIRS = [
    *((name, name) for name in LAWS if "wide" not in name),
    ("Gaussian", "wide Gaussian"),
    ("normal", "wide normal"),
    ("wide normal", "normal"),
    ("coin", "Poisson"),
    ("exponential", "coin"),
    ("Gaussian", "exponential"),
    ("bounded", "normal"),
    ("normal", "two-point"),
    ("Poisson", "bounded"),
    ("two-point", "coin"),
]


def slack_of_pair(run, shift, ratio):
    """Across families a pair has bets, as ``compare`` uses them, although it is no constraint."""
    pair, brute = run.sample.pair(0, 1, shift, ratio), BruteForce(run)
    if brute.ratios is not None or run.sample.models[0].law is run.sample.models[1].law:
        return brute.slack(pair)
    bets, sides = run.rule.bets_against(type(pair)), run.rule.bettor.sides
    paid = bets.against(*sides, shift, ratio, LEVEL, -math.inf, LEVEL)
    evidence = min(paid + math.log(reference.BETS_SHARE), LEVEL)
    return brute.least(pair, evidence) - evidence if evidence > 0 else math.inf


@pytest.mark.engine
@trials(3, 50)
@pytest.mark.parametrize("names", PAIRS, ids=" over ".join)
def test_a_pair(names, seeds):
    laws, slack = [LAWS[name][0] for name in names], []
    problem = any_controls(laws)
    if names == ("Gaussian", "wide Gaussian"):
        problem = best_arm([law.model for law in laws], 2)
    for seed in seeds:
        rng = np.random.default_rng([seed, PAIRS.index(names)])
        # The first trial has moderate evidence, so that the bound is seen to be close.
        first = observe(rng, names[0], None if seed else 3000)
        seen = first, observe(rng, names[1], None if seed % 2 else first.count)
        run = run_on(problem, seen, balanced=float(rng.choice([0, 0.25, 0.85])))
        ratio = rng.choice([1, 1, 0.4, 1.1, 3])
        errors = [standard_error(*each) for each in zip(laws, seen, strict=True)]
        shift = seen[1].mean - ratio * seen[0].mean
        shift += (rng.uniform(2, 7) if seed else 3.5) * math.hypot(ratio * errors[0], errors[1])
        for line in ((shift, ratio), (0.0, 1.0))[: 1 + (seed % 4 == 2)]:
            slack.append(slack_of_pair(run, *map(float, line)))
            assert slack[-1] >= -ROUNDING, (seed, seen, line)
    assert min(slack) < 0.5


@pytest.mark.engine
@trials(4, 80)
@pytest.mark.parametrize("name", LAWS)
def test_a_level(name, seeds):
    law, slack = LAWS[name][0], []
    problem, (floor, roof) = any_controls([law]), law.model.mean_range
    for seed in seeds:
        rng, sign = np.random.default_rng(seed), (-1.0) ** seed
        seen = observe(rng, name, None if seed else 3000)
        edge = seen.mean - sign * (rng.uniform(1, 6) if seed else 3) * standard_error(law, seen)
        run = run_on(problem, [seen])
        level = run.sample.level(0, float(np.clip(edge, floor + 1e-4, roof - 1e-4)), sign)
        slack.append(BruteForce(run).slack(level))
        assert slack[-1] >= -ROUNDING, (seed, seen, edge)
    assert min(slack) < 0.5


@trials(3, 40)
@pytest.mark.parametrize("name", LAWS)
def test_the_bets_refute_every_mean_outside_an_interval(name, seeds):
    """These bets are sized at the state, so that one martingale serves every end."""
    law, slack = LAWS[name][0], []
    problem, level = any_controls([law]), LEVEL + math.log(2)
    for seed in seeds:
        seen = observe(np.random.default_rng(seed), name)
        near = states_near(law, seen, level, 1, 30)
        for sign, end in zip((1, -1), run_on(problem, [seen]).rule.interval(0), strict=True):
            states = near._replace(mean=sign * np.minimum(sign * near.mean, sign * end))
            if end in law.model.mean_range:
                continue
            states = chosen(states, law.within(seen, states, level - 1e-6, 1))
            if not np.size(states.mean):
                continue
            paid = reference.against_level(law, seen, states, sign, states).min()
            slack.append(paid + math.log(reference.BETS_SHARE) - level)
            assert slack[-1] >= -ROUNDING, (seed, seen, end)
    assert min(slack) < 1


#: A law, a mean, and for a free variance the standard deviation.
EXTREMES = {
    "coin": (COIN, 0.3, None),
    "coin near 0": (COIN, 0.0, None),
    "coin near 1": (COIN, 1.0, None),
    "Poisson near 0": (POISSON, 0.0, None),
    "huge Poisson": (POISSON, 1e6, None),
    "geometric near 1": (FamilyLaw(expfam.geometric()), 1.0, None),
    "tiny exponential": (EXPONENTIAL, 1e-9, None),
    "huge exponential": (EXPONENTIAL, 1e4, None),
    "tiny Gaussian": (gaussian_law(1e-30), 0.0, None),
    "Gaussian with an offset": (gaussian_law(1.0), 1e6, None),
    "tiny normal": (NormalLaw(), 0.0, 1e-9),
    "huge normal": (NormalLaw(), 0.0, 1e4),
    "normal with an offset": (NormalLaw(), 1e5, 1.0),
    "bounded": (BoundedLaw(0, 1), 0.3, 0.1),
    "bounded and constant": (BoundedLaw(0, 1), 0.3, 0.0),
    "bounded near 0": (BoundedLaw(0, 1e-30), 0.0, 0.0),
    "bounded near its top": (BoundedLaw(-1e30, 0), 0.0, 0.0),
    "bounded with an offset": (BoundedLaw(1e5, 1e5 + 1), 1e5 + 0.5, 0.2),
    "events near 0": (EventLaw(), 0.0, None),
    "events": (EventLaw(), 3.0, None),
}
COUNTS = [
    (1e15, 1e14),
    (30, 1e9),
    *(
        pytest.param(counts, marks=pytest.mark.slow)
        for counts in [(1e15, 40), (12, 12), (3, 1000), (1e6, 1e6), (1e12, 1e9)]
    ),
]


@pytest.mark.parametrize("counts", COUNTS, ids=str)
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_data(name, counts):
    """The second mean moves away from the first until the evidence is about half the level."""
    law, mean, sd = EXTREMES[name]
    (floor, roof), slack = law.model.mean_range, []
    sign = -1.0 if mean == roof else 1.0
    run = run_on(best_arm(law.model, 2), [Seen(1, mean)] * 2, 2 * LEVEL)

    def pair_at(distance):
        means = mean, np.clip(mean + sign * distance, floor, roof)
        hold(run, [Seen(n, m, n * (sd or 0) ** 2) for n, m in zip(counts, means, strict=True)])
        return run.sample.pair(int(sign > 0), int(sign < 0), 0.0, 1.0)

    def level_at(distance):
        hold(run, [Seen(counts[0], mean, counts[0] * (sd or 0) ** 2)] * 2)
        return run.sample.level(0, np.clip(mean + sign * distance, floor, roof), -sign)

    for constraint_at in pair_at, level_at:
        low, high = -120.0, 80.0
        for _ in range(16):
            middle = (low + high) / 2
            run.rule.begin()
            enough = run.rule.evidence(constraint_at(math.exp(middle)), -np.inf, np.inf) > LEVEL
            low, high = (low, middle) if enough else (middle, high)
        # A state is known only to its last digit, which can be a good part of a standard error.
        error = 1e-5 + 4 * np.spacing(abs(mean)) * LEVEL / math.exp(high)
        constraint = constraint_at(math.exp(high))
        slack.append(BruteForce(run).slack(constraint))
        assert slack[-1] >= -error, (constraint_at.__name__, math.exp(high))
    assert min(slack) < 1 or min(counts) < 30


@pytest.mark.parametrize("count", [1, 2, 50, 1e15])
@pytest.mark.parametrize("name", EXTREMES)
def test_a_tie_has_no_evidence(name, count):
    law, mean, sd = EXTREMES[name]
    seen = [Seen(n, mean, (n - 1) * (sd or 0) ** 2) for n in (count, 2 * count)]
    run = run_on(best_arm(law.model, 2), seen)
    for rows in (0, 1), (1, 0):
        assert run.rule.evidence(run.sample.pair(*rows, 0.0, 1.0), -np.inf, np.inf) <= 0


@trials(4, 80)
@pytest.mark.parametrize("name", LAWS)
def test_a_region_holds_the_exact_one(name, seeds):
    law = LAWS[name][0]
    problem = any_controls([law])
    for seed in seeds:
        seen = observe(np.random.default_rng(seed), name)
        sample, exact = run_on(problem, [seen]).sample, states_near(law, seen, LEVEL, 3, 3)
        region = sample.models[0].region(sample.tallies[0], LEVEL, 3)
        assert region.low <= exact.mean.min() <= exact.mean.max() <= region.high
        if exact.sd is not None:
            least, most = np.log([exact.sd.min(), exact.sd.max()])
            assert region.least_log_sd <= least < most <= region.most_log_sd


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", LAWS)
def test_each_line_lies_under_its_payoff_and_back_to_the_far_end(name, sign):
    law, low, high = LAWS[name]
    seen, nodes = observe(np.random.default_rng(0), name, 40), np.linspace(low, high, 8).tolist()
    sample, far = run_on(any_controls([law]), [seen]).sample, nodes[0 if sign > 0 else -1]
    window, parts, finite = Window(), np.linspace(0, 1, 9), 0
    window.place(7, 16, sign, 1.0)
    stakes = np.array(window.stakes)[:, None]
    for start, end in pairwise(nodes):
        for back in 0, 0.5, 1:
            sample.models[0].lines(sample.tallies[0], start, end, far if back else np.nan, window)
            means = start + parts * (end - start)
            paid = law.log_payoffs(seen, State(means + back * (far - means)), stakes)
            left, right = (
                np.array(side)[: len(paid), :, None] for side in (window.left, window.right)
            )
            with np.errstate(invalid="ignore"):
                line = left + parts * (right - left)
            finite += np.isfinite(line).sum()
            assert not (line > paid + ROUNDING * (1 + abs(line.clip(-1e300)))).any()
    assert finite > 1000


@trials(4, 40)
@pytest.mark.parametrize("name", LAWS)
def test_no_bet_pays_more_than_the_bound_that_lets_steps_be_skipped(name, seeds):
    law, low, high = LAWS[name]
    # On larger stakes than these, the reference's own terms cancel.
    sizes = reference.GRID[reference.GRID[:, 0] < 1e4]
    problem, stakes = any_controls([law]), np.concatenate([sizes, -sizes])
    for seed in seeds:
        seen, means = observe(np.random.default_rng(seed), name), np.linspace(low, high, 9)
        sample = run_on(problem, [seen]).sample
        model, tally = sample.models[0], sample.tallies[0]
        states = [model.law.natural(mean) for mean in means]
        bounds = np.array([model.most_paid(tally, x, model.law.log_partition(x)) for x in states])
        paid = law.log_payoffs(seen, State(means), stakes).max(axis=(0, 1))
        assert (paid <= bounds * (1 + ROUNDING) + ROUNDING).all()


@pytest.mark.parametrize("law", [COIN, EXPONENTIAL, POISSON], ids=lambda law: law.model.name)
def test_the_bend_bounds_how_far_a_mean_strays_from_a_line_in_theta(law):
    own = run_on(any_controls([law]), [Seen(1, 0.5)]).sample.models[0].law
    for low, high in (0.01, 0.2), (0.2, 0.95), (0.4, 0.41):
        shares = np.linspace(0, 1, 1001)
        places = law.natural(low + (high - low) * shares)
        strayed = abs((places - places[0]) / (places[-1] - places[0]) - shares).max()
        assert strayed <= own.bend(places[0], places[-1]) <= 4 * strayed


@trials(4, 24)
@pytest.mark.parametrize("name", PIECES)
def test_a_piece(name, seeds):
    (laws, problem), slack = PIECES[name](), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        counts = np.exp(rng.uniform(2, 7) + rng.uniform(-1, 1, 2)).round().astype(int)
        means = np.array([0.4 + 0.1 * (name == "balls"), 0.6]) + np.minimum(2 / counts**0.5, 0.3)
        seen = [
            Seen.of(law.draw(rng, *each)) for law, *each in zip(laws, means, counts, strict=True)
        ]
        run = run_on(problem, seen, 2 * LEVEL)
        slack += map(BruteForce(run).slack, filter(lambda c: c.terms, run.evaluator.constraints))
        assert min(slack) >= -ROUNDING, (seed, seen)
    assert min(slack) < 2


@trials(3, 30)
@pytest.mark.parametrize("name", ["coin", "exponential"])
def test_a_common_mean(name, seeds):
    law, slack = LAWS[name][0], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        each = zip([0.9, 0.62, 0.45, 0.45], rng.integers(100, 400, 4), strict=True)
        run = run_on(anomaly(law.model, 4), [Seen.of(law.draw(rng, *one)) for one in each], 9.0)
        slack += map(BruteForce(run).slack, run.evaluator.constraints)
    assert -ROUNDING <= min(slack) < 1
