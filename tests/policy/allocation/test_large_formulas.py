"""The truth that ``simulate`` and ``lower_bound`` use, where a hypothesis is too large to list."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import rel_entr

from expfam import bernoulli, gaussian
from policy import Problem, simulate

GAMES = list(combinations(range(5), 2))
NAMES = [f"g{first}{second}" for first, second in GAMES]


class Reckless:
    def threshold(self, samples, controls, log_alpha):
        return np.where(samples < controls, np.inf, 1e-9)


def tournament(family, level):
    """Each player's hypothesis is that they beat all the others."""
    wins = {
        player: " and ".join(
            f"{name} {'>' if game[0] == player else '<'} {level}"
            for name, game in zip(NAMES, GAMES, strict=True)
            if player in game
        )
        for player in range(5)
    }
    return Problem(family, wins | {"nobody": "otherwise"}, NAMES), wins


def check_truth(problem, texts, means, seed):
    values = dict(zip(NAMES, means, strict=True))
    (right,) = [name for name, text in texts.items() if eval(text, dict(values))] or ["nobody"]
    bound = problem.lower_bound(mean=means)
    assert (bound.answer, bound.rate > 0) == (right, True)
    result = simulate(problem, mean=means, alpha=0.1, runs=12, seed=seed, stopping=Reckless())
    assert result.errors == sum(decision != right for decision in result.decisions)
    return result.errors


def test_ten_coins_for_five_players():
    problem, wins = tournament(bernoulli(), 0.5)
    # The winner's four games must each be shown to be over a half.
    one_game = rel_entr(0.7, 0.5) + rel_entr(0.3, 0.5)
    assert problem.lower_bound(mean=[0.7] * 10).rate == pytest.approx(one_game / 4, rel=1e-6)
    assert check_truth(problem, wins, [0.7] * 10, 0) > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_truth_is_that_of_direct_evaluation(seed):
    rng, (_, wins) = np.random.default_rng(seed), tournament(gaussian(), 0)
    # Each inequality is tightened by a random amount, so the hypotheses still exclude each other.
    texts = {
        player: " and ".join(
            f"{part} {'+' if '>' in part else '-'} {rng.uniform(0, 0.2):.2f}"
            for part in text.split(" and ")
        )
        for player, text in wins.items()
    }
    problem, errors = Problem(gaussian(), texts | {"nobody": "otherwise"}, NAMES), 0
    for favourite in range(-1, 5):
        bias = [(first == favourite) - (second == favourite) for first, second in GAMES]
        errors += check_truth(problem, texts, (rng.normal(size=10) + bias).tolist(), seed)
    assert errors > 0
