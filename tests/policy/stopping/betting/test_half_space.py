"""The bets against a half-space, against their definition and brute force."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize

from policy import Problem
from tests.policy.stopping.betting.brute_force import BruteForce
from tests.policy.stopping.betting.cases import LAWS, LEVEL, observe, run_on, standard_error, trials
from tests.policy.stopping.betting.reference import Seen, State, against_half_space

MIXES = [
    ("coin", "coin", "coin"),
    ("rare coin", "Poisson", "Gaussian"),
    ("Gaussian", "wide Gaussian", "Gaussian"),
    ("normal", "wide normal", "bounded"),
    ("two-point", "coin", "Poisson"),
]


def posed(laws, seen, slopes, bound, name="{}"):
    """Return a run that holds some data, and its constraint ``slopes @ x <= bound``."""
    text = " + ".join(
        f"{float(a)!r} * {name.format(x)}" for a, x in zip(slopes, "abc", strict=True)
    )
    hypotheses = {0: f"{text} > {float(bound)!r}", 1: "otherwise"}
    run = run_on(Problem([law.model for law in laws], hypotheses, list("abc")), seen)
    (constraint,) = (x for x in run.evaluator.constraints if x.terms[0].slope * slopes[0] > 0)
    return run, constraint


@trials(2, 20)
@pytest.mark.parametrize("names", MIXES, ids=", ".join)
def test_brute_force_finds_no_less(names, seeds):
    laws, slacks = [LAWS[name][0] for name in names], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        seen = [observe(rng, name, 300 if seed % 2 else None) for name in names]
        slopes = rng.choice([-1, 1, 0.5, -2], 3)
        errors = [standard_error(*each) for each in zip(laws, seen, strict=True)]
        distance = rng.uniform(1, 5) * np.linalg.norm(slopes * errors)
        bound = slopes @ [each.mean for each in seen] - distance
        ends = np.sort(slopes[:, None] * [law.model.mean_range for law in laws])
        if bound > ends[:, 0].sum():
            run, constraint = posed(laws, seen, slopes, bound)
            constraint.screen()
            bets = run.rule.bets_against(type(constraint))
            evidence = bets.evidence(constraint, LEVEL, -math.inf, math.inf)
            least = BruteForce(run).least(constraint, LEVEL)
            # The regions may leave out the whole half-space.
            slacks.append(least - evidence if least < math.inf else math.inf)
            assert slacks[-1] >= -1e-6, (seed, seen, slopes, bound)
    assert min(slacks) < 2.5


@pytest.mark.parametrize("balanced", [0.2, 0.9])
def test_the_mean_payoff_is_one(balanced):
    laws, means, counts = [LAWS["coin"][0]] * 3, [0.3, 0.6, 0.5], [3, 2, 4]
    total, units = 0.0, np.array([1, -0.5, 1])
    for heads in itertools.product(*(range(n + 1) for n in counts)):
        each = list(zip(counts, heads, means, strict=True))
        chance = math.prod(math.comb(n, k) * p**k * (1 - p) ** (n - k) for n, k, p in each)
        seen, states = [Seen(n, k / n) for n, k, _ in each], [State(np.array([p])) for p in means]
        total += chance * math.exp(against_half_space(laws, seen, states, balanced, units)[0])
    assert 0.99 < total <= 1


@pytest.mark.parametrize("name", ["{}", "natural({})"])
@pytest.mark.parametrize("seed", range(4))
def test_the_loss_is_that_of_a_general_solver(name, seed):
    laws, rng = (
        [LAWS[each][0] for each in ("coin", "Poisson", "Gaussian")],
        np.random.default_rng(seed),
    )
    counts, means, slopes = (
        rng.integers(3, 300, 3),
        rng.uniform(0.1, 0.9, 3),
        rng.choice([-1, 2], 3),
    )

    def total(x):
        return slopes @ (
            x if name == "{}" else [law.natural(m) for law, m in zip(laws, x, strict=True)]
        )

    bound = total(means) - rng.uniform(0.1, 1)
    seen = [Seen(*each) for each in zip(counts, means, strict=True)]
    _, constraint = posed(laws, seen, slopes, bound, name)
    solved = minimize(
        lambda x: sum(
            n * law.kl(m, y) for n, law, m, y in zip(counts, laws, means, x, strict=True)
        ),
        means,
        bounds=[(1e-9, 1 - 1e-9), (1e-9, None), (None, None)],
        constraints={"type": "ineq", "fun": lambda x: bound - total(x)},
        options={"ftol": 1e-12},
    )
    constraint.project()
    assert constraint.loss == pytest.approx(solved.fun, rel=1e-6)
    assert constraint.upper == pytest.approx(solved.fun, rel=1e-6)
