"""Projections on random problems, against a general conic solver."""

import numpy as np
import pytest

import expfam
from policy import Box, Convex, Problem, simulate
from policy.projection import active_set, interior_point
from policy.questions.problem import question_of
from tests import oracles
from tests.policy.projection.random_problems import random_problem, seeds
from tests.problems import reference


def losses(problem, counts, means):
    pieces = question_of(problem, True).kinds[0].pieces
    found = pieces.project(counts[:, None].astype(float), means[:, None])
    return (np.array([bound[pieces.owner == i].min() for i in range(3)]) for bound in found[:2])


def solver_losses(names, counts, means, unions):
    return np.array(
        [min(oracles.projection(names, counts, means, s) for s in u) for u in unions.values()]
    )


@pytest.mark.parametrize("seed", seeds(9, 60))
def test_projections_bracket_the_solvers_minimum(seed):
    most = (1, 3, 50)[seed % 3]
    problem, names, unions, truth, rng = random_problem(seed)
    counts = rng.integers(1, most + 1, len(names))
    # Few observations often put a mean at an end of its range.
    means = np.array(
        [oracles.DRAW[n](rng, truth[u], counts[u]).mean() for u, n in enumerate(names)]
    )
    expected = solver_losses(names, counts, means, unions)
    for bound in losses(problem, counts, means):
        assert bound == pytest.approx(expected, rel=1e-5, abs=5e-6 * most)


@pytest.mark.parametrize("steps", [1, 2, 4])
@pytest.mark.parametrize("seed", seeds(3, 10))
def test_an_unfinished_projection_never_overstates_the_evidence(steps, seed):
    problem, names, unions, means, rng = random_problem([seed, steps])
    counts = rng.integers(1, 50, len(names))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(active_set, "MAX_STEPS", steps)
        patch.setattr(interior_point, "MAX_STEPS", steps)
        lower, upper = losses(problem, counts, means)
    expected = solver_losses(names, counts, means, unions)
    assert (lower <= expected * (1 + 1e-6) + 1e-5).all()
    assert (upper >= expected * (1 - 1e-6) - 1e-5).all()


@pytest.mark.parametrize(
    ("name", "stopping", "times"),
    [
        ("mixed sensors", "concentration", [753, 688, 694, 508, 620, 521]),
        ("mixed sensors", "mixture", [221, 198, 187, 151, 160, 119]),
        ("three balls", "concentration", [177, 235, 177, 106, 169, 164]),
        ("three balls", "mixture", [56, 56, 61, 30, 39, 24]),
    ],
)
def test_seeded_runs_stop_where_they_did_in_the_first_release(name, stopping, times):
    problem, means = reference(name)
    runs = simulate(problem, mean=means, alpha=0.01, runs=6, seed=0, stopping=stopping)
    assert runs.stopping_times.tolist() == times


def test_a_formula_that_overflows_far_away_is_still_solved():
    curve = Convex(["1/(1 + exp(-a)) <= b", "a <= 0"], ["a", "b"])
    problem = Problem(expfam.bernoulli(), {"curve": curve, "low": Box([-9, -9], [-8, -8])})
    # The curve comes as near to b = 0 as one likes, so the second control alone does best.
    expected = expfam.bernoulli().kl(-8.3, 0)
    assert problem.lower_bound(natural=[-8.5, -8.3]).rate == pytest.approx(expected, rel=1e-5)
