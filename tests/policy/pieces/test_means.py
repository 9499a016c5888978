"""Polyhedra of means, against a general conic solver."""

import cvxpy as cp
import numpy as np
import pytest

import expfam
from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Polyhedron, Problem, best_arm, simulate
from policy.pieces.means import variance_factor
from tests.oracles import _minimum as minimum
from tests.policy.pieces.mean_oracles import LAWS, divergences, of_means
from tests.policy.pieces.projecting import losses
from tests.policy.projection.random_problems import seeds
from tests.problems import ball


def random_problem(seed):
    """Three polyhedra around random means, kept apart along one random direction."""
    rng = np.random.default_rng(seed)
    names = rng.choice(list(LAWS), rng.integers(2, 5))
    centres = np.array([rng.uniform(*LAWS[name][1], 3) for name in names]).T
    across = rng.normal(size=len(names))
    width = np.diff(np.sort(centres @ across)).min() / 3
    pieces = []
    for centre in centres:
        rows = np.vstack([across, -across, rng.normal(size=(rng.integers(3), len(names)))])
        planes = rng.normal(size=(int(rng.random() < 0.3), len(names)))
        pieces.append(of_means(rows, rows @ centre + width, planes, planes @ centre))
    problem = Problem([LAWS[name][0] for name in names], dict(enumerate(pieces)))
    return problem, names, pieces, centres[0], rng


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_projections_and_rates(seed):
    problem, names, pieces, truth, rng = random_problem(seed)
    mix = cp.Variable(2, nonneg=True)
    constraints = [cp.sum(mix) == 1]
    loads = sum(divergences(names, truth, p, mix[j], constraints) for j, p in enumerate(pieces[1:]))
    bound = problem.lower_bound(mean=truth)
    assert bound.answer == 0
    assert bound.rate == pytest.approx(minimum(cp.max(loads), constraints), rel=2e-5, abs=1e-7)

    # Few observations often put a mean at an end of its range.
    most = (1, 3, 50)[seed % 3]
    counts = rng.integers(1, most + 1, len(names)).astype(float)
    means = np.array([LAWS[n][2](rng, truth[u], int(counts[u])) for u, n in enumerate(names)])
    expected = []
    for piece in pieces:
        constraints = []
        loss = counts @ divergences(names, means, piece, cp.Constant(1.0), constraints)
        expected.append(minimum(loss, constraints))
    for bound in losses(problem, counts, means):
        assert bound == pytest.approx(expected, rel=1e-5, abs=5e-6 * most)


def margin(size):
    return {"within": of_means([[-1, 1]], [size]), "beyond": of_means([[1, -1]], [-size])}


def test_a_margin_is_in_the_units_of_the_measurements():
    bound = Problem([gaussian(10), gaussian(30)], margin(3)).lower_bound(mean=[100, 200])
    assert (bound.answer, bound.rate) == ("beyond", pytest.approx(97**2 / 2 / 40**2))


@pytest.mark.parametrize("stopping", ["concentration", "mixture"])
def test_rare_events_are_decided(stopping):
    problem = Problem([bernoulli(), poisson()], margin(0.1))
    runs = simulate(problem, mean=[0.02, 0.5], alpha=0.05, runs=20, seed=0, stopping=stopping)
    assert list(runs.decisions) == ["beyond"] * 20


@pytest.mark.parametrize("family", [exponential(), expfam.geometric(), expfam.gamma_shape()])
def test_two_means_of_any_one_family_can_be_ordered(family):
    bound = Problem(family, margin(0)).lower_bound(mean=[1, 2])
    assert bound.rate == pytest.approx(best_arm(family, 2).lower_bound(mean=[1, 2]).rate, rel=2e-6)


def test_a_control_that_no_row_mentions_may_have_any_family():
    wide = {0: of_means([[-1, 0, 1]], [0.1]), 1: of_means([[1, 0, -1]], [-0.1])}
    bound = Problem([bernoulli(), exponential(), poisson()], wide).lower_bound(mean=[0.2, 7, 1])
    narrow = Problem([bernoulli(), poisson()], margin(0.1)).lower_bound(mean=[0.2, 1])
    assert bound.rate == pytest.approx(narrow.rate, rel=2e-6)


@pytest.mark.parametrize("family", [exponential(), expfam.geometric()])
def test_families_without_a_convex_divergence_are_refused(family):
    with pytest.raises(ValueError, match=rf"control 1 has the {family.name}.*versus_baseline"):
        Problem([poisson(), family], margin(0.5))


@pytest.mark.parametrize(
    ("T", "h", "A", "support", "factor"),
    [
        ("y", 1, "log(2*cosh(theta))", "{-1, 1}", 1),
        ("-y/1000", "1/factorial(y)", "exp(-theta/1000)", "0..oo", 1e-3),
        ("y", "1/(1 + y)", None, "0..3", None),
    ],
)
def test_convexity_follows_from_the_variance_and_not_the_name(T, h, A, support, factor):
    assert variance_factor(expfam.Family(T, h, A, support=support)) == pytest.approx(factor)


ABOVE = of_means([[1, -1]], [-0.2])
LINE = of_means(A_eq=[[1, -1]], b_eq=[-0.2])


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [
        (ABOVE, of_means([[-1, 1]], [0.2]), False),
        (ABOVE, of_means([[-1, 1]], [0.200001]), True),
        (ABOVE, LINE, False),
        (ABOVE, Box([0.3, None], [None, 0.5], space="mean"), False),
        (ABOVE, Box([0.3, None], [None, 0.500001], space="mean"), True),
        (LINE, Box([0, 0], [1, 1]), True),
        (ABOVE, Polyhedron([[-1, 1]], [0]), False),
        # A difference of 0.2 needs log-odds at least 2 * log(1.5) = 0.811 apart.
        (ABOVE, Polyhedron([[-1, 1]], [0.8]), False),
        (ABOVE, Polyhedron([[-1, 1]], [0.82]), True),
        (ABOVE, Polyhedron(A_eq=[[-1, 1]], b_eq=[0.82]), True),
        (ABOVE, ball([0, 0], 0.57), False),
        (ABOVE, ball([0, 0], 0.58), True),
        (LINE, ball([0, 0], 0.57), False),
        (LINE, ball([0, 0], 0.7), True),
    ],
)
def test_overlap_of_two_coins(first, second, overlap):
    if overlap:
        with pytest.raises(ValueError, match="overlap: both"):
            Problem(bernoulli(), {0: first, 1: second})
    else:
        assert Problem(bernoulli(), {0: first, 1: second}).controls == (0, 1)


@pytest.mark.parametrize(
    "piece",
    [
        of_means([[1, -1]], [-1]),
        of_means([[1, 1]], [0]),
        of_means([[-1, 0]], [-1.5]),
        of_means(A_eq=[[0, 1]], b_eq=[1]),
    ],
)
def test_means_outside_their_ranges_leave_nothing(piece):
    with pytest.raises(ValueError, match="empty: no means"):
        Problem(bernoulli(), {0: ABOVE, 1: piece})
