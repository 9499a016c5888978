"""Projections on random problems, against a general conic solver."""

import numpy as np
import pytest

import expfam
from policy import Box, Convex, Problem, simulate
from policy.geometry.pieces import BallShape, ConvexShape, program_of
from tests import oracles
from tests.policy.pieces.projecting import losses, projected
from tests.policy.projection.random_problems import random_problem, seeds
from tests.problems import ball, reference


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


@pytest.mark.parametrize("precision", [1e-2, 1e-4])
@pytest.mark.parametrize("seed", seeds(3, 15))
def test_an_unfinished_projection_never_overstates_the_evidence(precision, seed):
    problem, names, unions, means, rng = random_problem([seed, 1])
    counts = rng.integers(1, 50, len(names))
    constraints, owner = projected(problem, counts, means)
    bounds = np.array([(each.loss, each.upper) for each in constraints])
    for own, each in zip(bounds, constraints, strict=True):
        if isinstance(each, ConvexShape):
            program = program_of(each.shape, each.terms, False)
            program.solve(precision)
            own[:] = program.lower, program.upper
    lower, upper = np.transpose([bounds[owner == i].min(axis=0) for i in range(3)])
    expected = solver_losses(names, counts, means, unions)
    assert (lower <= expected * (1 + 1e-6) + 1e-5).all()
    assert (upper >= expected * (1 - 1e-6) - 1e-5).all()


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_ball_of_mixed_families_has_the_solvers_loss(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(sorted(oracles.MEAN), rng.integers(1, 7)).tolist()
    spec = {"centre": rng.uniform(-2, -0.5, len(names)), "radius": rng.uniform(0.1, 3)}
    far = Box([-9] * len(names), [-8] * len(names))
    problem = Problem([getattr(expfam, name)() for name in names], {0: ball(**spec), 1: far})
    counts, truth = rng.integers(1, (2, 4, 500)[seed % 3], len(names)), rng.uniform(-5, -0.1)
    draws = zip(names, counts, strict=True)
    means = [oracles.DRAW[name](rng, oracles.MEAN[name](truth), n).mean() for name, n in draws]
    constraint = projected(problem, counts, means)[0][1]
    assert isinstance(constraint, BallShape)
    expected = oracles.projection(names, counts, np.array(means), spec)
    for bound in constraint.loss, constraint.upper:
        assert bound == pytest.approx(expected, rel=1e-5, abs=5e-6 * counts.max())


@pytest.mark.parametrize(
    ("name", "stopping", "released", "error"),
    [
        ("mixed sensors", "concentration", 747.2, 8.2),
        ("mixed sensors", "mixture", 204.2, 3.6),
        ("mixed sensors", "betting", 186.5, 3.1),
        ("three balls", "concentration", 161.2, 1.3),
        ("three balls", "mixture", 42.1, 0.65),
        ("three balls", "betting", 29.4, 0.52),
    ],
)
def test_runs_take_the_samples_that_they_took_in_the_first_release(name, stopping, released, error):
    """The release's figures are of 400 runs. The interval is three standard errors each way."""
    problem, means = reference(name)
    runs = simulate(problem, mean=means, alpha=0.01, runs=100, seed=0, stopping=stopping)
    assert runs.errors <= 3
    allowed = 3 * np.hypot(error, runs.standard_error)
    assert runs.mean_stopping_time == pytest.approx(released, abs=allowed)


def test_a_formula_is_not_read_beyond_the_rows_within_which_it_is_convex():
    curve = Convex(["1/a <= b", "a >= 0"], ["a", "b"])
    problem = Problem(expfam.gaussian(), {"curve": curve, "low": Box([-2, -2], [-1, -1])})
    # The inequality alone also holds at the means, on the other branch of the hyperbola.
    a = np.geomspace(1e-3, 1e3, 200_001)
    expected = np.min(3 * (a + 1.5) ** 2 + 5 * (1 / a - 0.5) ** 2) / 2
    assert losses(problem, [3, 5], [-1.5, 0.5])[:, 0] == pytest.approx([expected] * 2, rel=1e-6)


def test_a_formula_that_overflows_far_away_is_still_solved():
    curve = Convex(["1/(1 + exp(-a)) <= b", "a <= 0"], ["a", "b"])
    problem = Problem(expfam.bernoulli(), {"curve": curve, "low": Box([-9, -9], [-8, -8])})
    # The curve comes as near to b = 0 as one likes, so the second control alone does best.
    expected = expfam.bernoulli().kl(-8.3, 0)
    assert problem.lower_bound(natural=[-8.5, -8.3]).rate == pytest.approx(expected, rel=1e-5)
