"""Brute force over a constraint never finds a lower M than the search reports."""

import math

import numpy as np
import pytest

from policy import Box, Problem, anomaly, best_arm
from policy.models import stakes
from policy.questions.evaluator import ConstraintData
from policy.stopping.base import Effort
from policy.stopping.betting import search
from policy.stopping.betting.bets import Search
from tests.policy.stopping.betting import reference
from tests.policy.stopping.betting.cases import PIECES, bets_of, summary_of
from tests.policy.stopping.betting.reference import (
    COIN,
    EXPONENTIAL,
    POISSON,
    BoundedLaw,
    NormalLaw,
    Seen,
    State,
    chosen,
    gaussian_law,
    states_near,
)

LEVEL = 4.0
ROUNDING = 1e-6
#: A law, and the range that its true means are drawn from.
LAWS = {
    "coin": (COIN, 0.05, 0.95),
    "rare coin": (COIN, 0.001, 0.03),
    "sure coin": (COIN, 0.97, 0.999),
    "Poisson": (POISSON, 0.02, 3),
    "exponential": (EXPONENTIAL, 0.1, 4),
    "Gaussian": (gaussian_law(0.7), -1, 2),
    "wide Gaussian": (gaussian_law(3.0), -1, 2),
    "normal": (NormalLaw(0.5), -1, 2),
    "wide normal": (NormalLaw(4.0), -1, 2),
    "bounded": (BoundedLaw(-1, 3, 30), -0.5, 2.5),
    "two-point": (BoundedLaw(0, 1, 0.02), 0.01, 0.9),
}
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


def trials(quick, thorough):
    return pytest.mark.parametrize(
        "seeds", [range(quick), pytest.param(range(quick, thorough), marks=pytest.mark.slow)]
    )


def observe(rng, name, count=None):
    law, low, high = LAWS[name]
    count = count or round(math.exp(rng.uniform(1, 9)))
    return Seen.of(law.draw(rng, rng.uniform(low, high), count))


def sides_of(problem, seen):
    bets = bets_of(problem)
    data = summary_of(bets, seen)
    return [next(bets.controls.grouped(data, np.array([u])))[1][0] for u in range(len(seen))]


def any_controls(laws):
    rest = [None] * (len(laws) - 1)
    halves = Box([None, *rest], [0.5, *rest], "mean"), Box([0.5, *rest], [None, *rest], "mean")
    return Problem([law.model for law in laws], dict(enumerate(halves)))


def standard_error(law, seen):
    """A distance at which the evidence is moderate, even if all observations are equal."""
    return math.sqrt(seen.scatter + law.unit**2 / 4) / seen.count


def least_over_pair(laws, seen, shift, ratio, balanced, units, level=LEVEL):
    """Search the boundary finely and the interior coarsely, within the exact regions."""
    high, low = (states_near(*each, level, 2, 9) for each in zip(laws, seen, strict=True))
    first, second = (a.ravel() for a in np.indices((len(high.mean), len(low.mean))))
    step = 1 if len(first) < 200 else 7
    candidates = [(chosen(high, first[::step]), chosen(low, second[::step]))]
    low = states_near(laws[1], seen[1], level, 2, 90 if low.sd is None else 30)
    for sd in [None] if high.sd is None else np.unique(high.sd)[[0, 1, -1]]:
        partners = (low.mean - shift) / ratio
        candidates.append((State(partners, sd and np.full(len(partners), sd)), low))
    least = np.inf
    for high, low in candidates:
        floor, roof = laws[0].model.mean_range
        kept = (high.mean > floor) & (high.mean < roof)
        kept &= ratio * high.mean + shift <= low.mean + 1e-12
        kept[kept] = laws[0].within(seen[0], chosen(high, kept), level, 2)
        if kept.any():
            states = chosen(high, kept), chosen(low, kept)
            least = min(least, reference.against_pair(laws, seen, states, balanced, units).min())
    return least


def searched(sides, shift, ratio, balanced):
    with np.errstate(all="ignore"):
        return search.against_pair(*sides, shift, ratio, LEVEL, balanced, rough=False)[0]


@trials(2, 50)
@pytest.mark.parametrize("names", PAIRS, ids=" over ".join)
def test_a_pair(names, seeds):
    laws, slack = [LAWS[name][0] for name in names], []
    problem = any_controls(laws)
    if names == ("Gaussian", "wide Gaussian"):
        problem = best_arm([law.model for law in laws], 2)
    for seed in seeds:
        rng = np.random.default_rng([seed, PAIRS.index(names)])
        first = observe(rng, names[0])
        seen = first, observe(rng, names[1], first.count if seed % 2 else None)
        sides, balanced = sides_of(problem, seen), rng.choice([0, 0.25, 0.85])
        ratio = rng.choice([1, 1, 0.4, 1.1, 3])
        errors = [standard_error(*each) for each in zip(laws, seen, strict=True)]
        shift = seen[1].mean - ratio * seen[0].mean
        shift += rng.uniform(1, 7) * math.hypot(ratio * errors[0], errors[1])
        units = [side.unit[0] for side in sides]
        for line in ((shift, ratio), (0.0, 1.0))[: 1 + (seed % 4 == 3)]:
            least = least_over_pair(laws, seen, *line, balanced, units)
            slack.append(least - searched(sides, *line, balanced))
            assert slack[-1] >= -ROUNDING, (seed, seen, line)
    assert min(slack) < 2


@trials(4, 80)
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_a_level(name, nested, seeds):
    law, slack = LAWS[name][0], []
    problem, (floor, roof) = any_controls([law]), law.model.mean_range
    for seed in seeds:
        rng, sign = np.random.default_rng(seed), (-1.0) ** seed
        seen = observe(rng, name)
        edge = seen.mean - sign * rng.uniform(0, 6) * standard_error(law, seen)
        edge = np.clip(edge, floor + 1e-4, roof - 1e-4)
        states = states_near(law, seen, LEVEL, 1, 30)
        states = states._replace(mean=sign * np.minimum(sign * states.mean, sign * edge))
        states = chosen(states, law.within(seen, states, LEVEL, 1))
        if not len(states.mean):
            continue
        sized_at = states if nested else states._replace(mean=np.full(len(states.mean), edge))
        least = reference.against_level(law, seen, states, sign, sized_at).min()
        with np.errstate(all="ignore"):
            found = search.against_level(
                *sides_of(problem, [seen]), np.array([edge]), np.array(sign), LEVEL, nested=nested
            )
        slack.append(least - found[0])
        assert slack[-1] >= -ROUNDING, (seed, seen, edge)
    assert min(slack) < 1


@trials(4, 80)
@pytest.mark.parametrize("name", LAWS)
def test_a_region_holds_the_exact_one(name, seeds):
    law = LAWS[name][0]
    problem = any_controls([law])
    for seed in seeds:
        seen = observe(np.random.default_rng(seed), name)
        (side,), exact = sides_of(problem, [seen]), states_near(law, seen, LEVEL, 3, 3)
        with np.errstate(all="ignore"):
            low, high, log_sd = side.payoffs.region(side.data, LEVEL, 3)
        assert low[0] <= exact.mean.min() <= exact.mean.max() <= high[0]
        if log_sd:
            assert (
                log_sd[0][0] <= math.log(exact.sd.min()) < math.log(exact.sd.max()) <= log_sd[1][0]
            )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", LAWS)
def test_each_line_lies_under_its_payoff_and_back_to_the_far_end(name, sign):
    law, low, high = LAWS[name]
    seen, nodes = observe(np.random.default_rng(0), name, 40), np.linspace(low, high, 8)
    (side,), far = sides_of(any_controls([law]), [seen]), nodes[[0 if sign > 0 else -1]]
    stake = sign * reference.GRID[60:80]
    for back in (0, 0.5, 1):
        with np.errstate(all="ignore"):
            ends = side.payoffs.lines(side.data, nodes[:, None], stake, far if back else None)
        for part in (0, 0.3, 1):
            means = nodes[:-1] + part * np.diff(nodes)
            places = side.payoffs.coordinate(nodes)
            share = (side.payoffs.coordinate(means) - places[:-1]) / np.diff(places)
            paid = law.log_payoffs(seen, State(means + back * (far - means)), stake)
            with np.errstate(invalid="ignore"):
                line = ends[0, ..., 0] + share * (ends[1] - ends[0])[..., 0]
            assert np.isfinite(line).any()
            assert not (line > paid + ROUNDING * (1 + abs(line.clip(-1e300)))).any()


def test_the_bend_bounds_how_far_the_boundary_strays_from_a_line():
    seen = [Seen(30, 0.5), Seen(30, 0.5)]
    sides, nodes = sides_of(any_controls([COIN, EXPONENTIAL]), seen), np.array([0.11, 0.3, 1.05])
    means = nodes[:-1] + np.diff(nodes) * np.linspace(0, 1, 1001)[:, None]
    places = COIN.natural(means - 0.1), EXPONENTIAL.natural(means)
    first, second = ((each - each[0]) / (each[-1] - each[0]) for each in places)
    bend = search._curvature(*sides, nodes[:, None] - 0.1, nodes[:, None])[:, 0]
    assert bend - abs(first - second).max(axis=0) == pytest.approx([0.1, 0.1], abs=0.1)


@trials(2, 24)
@pytest.mark.parametrize("name", PIECES)
def test_a_piece(name, seeds):
    (laws, problem), slack = PIECES[name](), []
    bets = bets_of(problem, LEVEL)
    pieces, space = bets._pieces._pieces, bets.models.space
    near_slack = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        counts = np.exp(rng.uniform(2, 7) + rng.uniform(-1, 1, 2)).round().astype(int)
        means = np.array([0.4 + 0.1 * (name == "balls"), 0.6]) + np.minimum(2 / counts**0.5, 0.3)
        seen = [
            Seen.of(law.draw(rng, *each)) for law, *each in zip(laws, means, counts, strict=True)
        ]
        data = summary_of(bets, seen)
        projection = pieces.project(data.information, data.means)
        each = [states_near(law, one, LEVEL, 2, 12) for law, one in zip(laws, seen, strict=True)]
        places = np.indices([len(state.mean) for state in each]).reshape(2, -1)
        states = [chosen(state, at) for state, at in zip(each, places, strict=True)]
        # Each state moves to the piece's nearest point, which covers its boundary and its inside.
        moved = pieces.project(np.ones(places.shape), np.array([state.mean for state in states]))
        means = space.mean(moved.points[0])
        states = [state._replace(mean=mean) for state, mean in zip(states, means, strict=True)]
        kept = laws[0].within(seen[0], states[0], LEVEL, 2)
        kept &= laws[1].within(seen[1], states[1], LEVEL, 2)
        if not kept.any():
            continue
        states = [chosen(state, kept) for state in states]
        least = reference.against_piece(bets, 0, laws, seen, states).min()
        batch = ConstraintData(bets.setting.question.kinds[0], data, (), projection.lower)
        with np.errstate(all="ignore"):
            found = bets._evidence(
                batch.constraints, batch, np.array([0]), Search(Effort.EXACT, LEVEL, 0)
            )[0]
            if not pieces.is_box[0]:
                near = bets._pieces._near(data, np.array([0]), projection.lower[0], LEVEL)[0]
                near_slack.append(reference.in_any_direction(laws, seen, states).min() - near)
                assert near_slack[-1] >= -ROUNDING
        slack.append(least - found)
        assert slack[-1] >= -ROUNDING, (seed, seen)
    assert min(near_slack, default=0) < 2
    assert min(slack) < 2


@trials(3, 30)
@pytest.mark.parametrize("name", ["coin", "exponential"])
def test_a_common_mean(name, seeds):
    """Each of three controls bets both ways against the other two, which are pooled."""
    law, level = LAWS[name][0], LEVEL + math.log(6)
    bets, slack = bets_of(anomaly(law.model, 4), LEVEL), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        counts = rng.integers(100, 400, 4)
        values = [law.draw(rng, *each) for each in zip([0.9, 0.6, 0.45, 0.45], counts, strict=True)]
        splits = [
            (Seen.of(values[u]), Seen.of(np.concatenate(values[1:u] + values[u + 1 :])))
            for u in (1, 2, 3)
        ]
        common = states_near(law, Seen.of(np.concatenate(values[1:])), level, 2, 60)
        paid = [
            reference.against_pair([law] * 2, split[::order], [common] * 2, bets.balanced)
            for split in splits
            for order in (1, -1)
        ]
        least = np.logaddexp.reduce(paid).min() + math.log(stakes.BETS_SHARE / 6)
        data = summary_of(bets, [Seen.of(each) for each in values])
        # With no loss, the prior adds nothing to the evidence.
        batch = ConstraintData(bets.setting.question.kinds[0], data, (), np.zeros((4, 1)))
        with np.errstate(all="ignore"):
            slack.append(
                least
                - bets._evidence(
                    batch.constraints, batch, np.array([0]), Search(Effort.EXACT, LEVEL, 0)
                )[0]
            )
    assert -ROUNDING <= min(slack) < 1
