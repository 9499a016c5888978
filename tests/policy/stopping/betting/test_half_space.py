"""The bets against a half-space, against their definition and brute force."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from policy import Problem
from policy.engine.options import engine_for
from policy.models import stakes
from policy.questions.evaluator import Evidence, likelihood_ratio
from policy.stopping.base import Effort
from policy.stopping.betting.bets import Search
from policy.stopping.betting.half_space import offset_weights
from tests.policy.stopping.betting.cases import summary_of
from tests.policy.stopping.betting.reference import GRID, STEPS, Seen, State, chosen, states_near
from tests.policy.stopping.betting.test_search import LAWS, LEVEL, observe, standard_error, trials

MIXES = [
    ("coin", "coin", "coin"),
    ("rare coin", "Poisson", "Gaussian"),
    ("Gaussian", "wide Gaussian", "Gaussian"),
    ("normal", "wide normal", "bounded"),
    ("two-point", "coin", "Poisson"),
]


def bets_against(laws, slopes, bound, name="{}"):
    text = " + ".join(
        f"{float(a)!r} * {name.format(x)}" for a, x in zip(slopes, "abc", strict=True)
    )
    hypotheses = {0: f"{text} > {float(bound)!r}", 1: "otherwise"}
    problem = Problem([law.model for law in laws], hypotheses, list("abc"))
    bets = engine_for(problem, None, -LEVEL, "betting").stopper.bets
    (constraints,) = bets.setting.question.kinds
    return bets, constraints, int(np.flatnonzero(constraints.slopes[0] * slopes[0] > 0)[0])


def log_paid(bets, constraints, which, laws, seen, states):
    """Return log M at each state, over the whole grid."""
    units, signs = bets.controls.units_along(constraints)[:, which], np.sign(constraints.slopes)
    kernel, no_bet = offset_weights(STEPS - STEPS[:, None], bets.balanced)
    sizes = np.max([law.sd(s) / unit for law, s, unit in zip(laws, states, units, strict=True)], 0)
    total = np.log(stakes.weight(np.log(GRID * sizes)))
    for u, law in enumerate(laws):
        paid = law.log_payoffs(seen[u], states[u], signs[u, which] * GRID / units[u])
        paid = logsumexp(paid, axis=0, b=np.reshape(law.kinds, (-1, 1, 1)))
        top = np.maximum(paid.max(axis=0), 0)
        total = total + np.log(kernel @ np.exp(paid - top) + no_bet * np.exp(-top)) + top
    return logsumexp(total, axis=0)


@trials(2, 20)
@pytest.mark.parametrize("names", MIXES, ids=", ".join)
def test_brute_force_finds_no_less(names, seeds):
    laws, slack = [LAWS[name][0] for name in names], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        seen = [observe(rng, name, 300 if seed % 2 else None) for name in names]
        slopes = rng.choice([-1, 1, 0.5, -2], 3)
        errors = [standard_error(*each) for each in zip(laws, seen, strict=True)]
        bound = slopes @ [s.mean for s in seen] - rng.uniform(1, 5) * np.linalg.norm(
            slopes * errors
        )
        ends = np.sort(slopes[:, None] * [law.model.mean_range for law in laws])
        if bound <= ends[:, 0].sum():
            continue
        bets, constraints, which = bets_against(laws, slopes, bound)
        near = [states_near(law, one, LEVEL, 3, 14) for law, one in zip(laws, seen, strict=True)]
        states = [chosen(each, rng.integers(len(each.mean), size=1500)) for each in near]
        excess = slopes @ [each.mean for each in states] - bound
        moved = rng.integers(3, size=1500)
        states = [
            s._replace(mean=s.mean - (moved == u) * excess / slopes[u])
            for u, s in enumerate(states)
        ]
        kept = np.ones(1500, dtype=bool)
        for law, one, state in zip(laws, seen, states, strict=True):
            kept &= (state.mean > law.model.mean_range[0]) & (state.mean < law.model.mean_range[1])
            kept[kept] = law.within(one, chosen(state, kept), LEVEL, 3)
        if not kept.any():
            continue
        least = log_paid(
            bets, constraints, which, laws, seen, [chosen(s, kept) for s in states]
        ).min()

        def score(batch, bets=bets, which=which):
            # With no loss, the prior adds nothing to the evidence.
            batch, search = batch._replace(losses=0 * batch.losses), Search(Effort.EXACT, LEVEL, 0)
            return bets._evidence(batch.constraints, batch, np.array([which]), search)[:, None]

        with np.errstate(all="ignore"):
            found = (
                Evidence(bets.setting.question, summary_of(bets, seen), score).of_claims().item()
            )
        slack.append(least + math.log(stakes.BETS_SHARE) - found)
        assert slack[-1] >= -1e-6, (seed, seen, slopes, bound)
    assert min(slack) < 2.5


def test_the_mean_payoff_is_one():
    laws, means, counts = [LAWS["coin"][0]] * 3, [0.3, 0.6, 0.5], [3, 2, 4]
    bets, constraints, which = bets_against(laws, [1, -2, 1], -0.4)
    total = 0.0
    for heads in itertools.product(*(range(n + 1) for n in counts)):
        each = list(zip(counts, heads, means, strict=True))
        chance = math.prod(math.comb(n, k) * p**k * (1 - p) ** (n - k) for n, k, p in each)
        seen, states = [Seen(n, k / n) for n, k, _ in each], [State(np.array([p])) for p in means]
        total += chance * math.exp(log_paid(bets, constraints, which, laws, seen, states)[0])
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
    bets, _, which = bets_against(laws, slopes, bound, name)
    data = summary_of(bets, [Seen(*each) for each in zip(counts, means, strict=True)])
    solved = minimize(
        lambda x: sum(
            n * law.kl(m, y) for n, law, m, y in zip(counts, laws, means, x, strict=True)
        ),
        means,
        bounds=[(1e-9, 1 - 1e-9), (1e-9, None), (None, None)],
        constraints={"type": "ineq", "fun": lambda x: bound - total(x)},
        options={"ftol": 1e-12},
    )
    exact, upper = (
        Evidence(bets.setting.question, data, likelihood_ratio, upper=flag).of_claims()[which, 0]
        for flag in (False, True)
    )
    assert exact == pytest.approx(solved.fun, rel=1e-6)
    assert upper >= exact * (1 - 1e-9)
