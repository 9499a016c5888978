"""Projections and rates on random problems, against a general conic solver."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import expfam
from policy import Problem, anomaly, best_arm, thresholding, top_k
from policy.problems.problem import geometry_of
from policy.projection import active_set, interior_point
from tests import oracles
from tests.problems import RATES, piece, reference

NAMES = st.sampled_from(sorted(oracles.MEAN))
MIXES = st.lists(NAMES, min_size=2, max_size=4)
SEEDS = st.integers(0, 2**32)
# A smaller seed is no simpler a problem, so shrinking would only waste time.
UNSHRUNK = settings(phases=[Phase.explicit, Phase.generate])
KINDS = ("polyhedron", "flat", "ball", "box", "point")


def random_spec(rng, kind, centre):
    """A piece that holds ``centre`` and stays within 0.5 of it along the first axis."""
    size = len(centre)
    if kind == "ball":
        return {"centre": centre, "radius": rng.uniform(0.1, 0.5)}
    if kind == "point":
        return {"A_eq": np.eye(size), "b_eq": centre}
    if kind == "box":
        reach = rng.uniform(0.1, 0.5, (2, size))
        reach[:, 1:][rng.random((2, size - 1)) < 0.4] = np.inf
        return {"lower": centre - reach[0], "upper": centre + reach[1]}
    rows = np.vstack(
        [np.eye(size)[:1], -np.eye(size)[:1], rng.normal(size=(rng.integers(4), size))]
    )
    spec = {"A_ub": rows, "b_ub": rows @ centre + rng.uniform(0.1, 0.5, len(rows))}
    if kind == "flat":
        plane = rng.normal(size=(1, size))
        spec |= {"A_eq": plane, "b_eq": plane @ centre}
    return spec


def random_problem(names, seed):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-1.5, 1.5, (4, len(names)))
    centres[:, 0] = rng.permutation([-1.65, -0.55, 0.55, 1.65])
    centres -= 2.2 * (np.array(names) == "exponential")
    specs = [random_spec(rng, rng.choice(KINDS), centre) for centre in centres]
    unions = {"true": specs[:1], "one": specs[1:2], "two": specs[2:]}
    families = [getattr(expfam, name)() for name in names]
    problem = Problem(families, {key: [*map(piece, union)] for key, union in unions.items()})
    means = np.array([oracles.MEAN[n](t) for n, t in zip(names, centres[0], strict=True)])
    return problem, unions, means, rng


def losses(problem, counts, means):
    geometry = geometry_of(problem)
    found = geometry.pieces.project(counts[:, None].astype(float), means[:, None])
    return (geometry.by_hypothesis(bound)[:, 0] for bound in (found.lower, found.upper))


def solver_losses(names, counts, means, unions):
    return np.array(
        [min(oracles.projection(names, counts, means, s) for s in u) for u in unions.values()]
    )


@UNSHRUNK
@given(MIXES, SEEDS, st.sampled_from([1, 3, 50]))
def test_projections_bracket_the_solvers_minimum(names, seed, most):
    problem, unions, truth, rng = random_problem(names, seed)
    counts = rng.integers(1, most + 1, len(names))
    # Few observations often put a mean at an end of its range.
    means = np.array(
        [oracles.DRAW[n](rng, truth[u], counts[u]).mean() for u, n in enumerate(names)]
    )
    expected = solver_losses(names, counts, means, unions)
    for bound in losses(problem, counts, means):
        assert bound == pytest.approx(expected, rel=1e-5, abs=5e-6 * most)


@pytest.mark.parametrize("steps", [1, 2, 4])
@settings(UNSHRUNK, max_examples=10)
@given(MIXES, SEEDS)
def test_an_unfinished_projection_never_overstates_the_evidence(steps, names, seed):
    problem, unions, means, rng = random_problem(names, seed)
    counts = rng.integers(1, 50, len(names))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(active_set, "MAX_STEPS", steps)
        patch.setattr(interior_point, "MAX_STEPS", steps)
        lower, upper = losses(problem, counts, means)
    expected = solver_losses(names, counts, means, unions)
    assert (lower <= expected * (1 + 1e-6) + 1e-5).all()
    assert (upper >= expected * (1 - 1e-6) - 1e-5).all()


def check_bound(bound, names, means, rivals):
    assert bound.rate == pytest.approx(oracles.best_rate(names, means, rivals), rel=2e-5, abs=1e-7)
    achieved = min(oracles.projection(names, bound.weights, means, spec) for spec in rivals)
    assert achieved == pytest.approx(bound.rate, rel=2e-5, abs=1e-7)
    assert 0 <= bound.gap <= 1e-6 * bound.rate
    assert bound.weights.sum() == pytest.approx(1)


@UNSHRUNK
@given(MIXES, SEEDS)
def test_rates_of_random_regions(names, seed):
    problem, unions, means, _ = random_problem(names, seed)
    bound = problem.lower_bound(mean=means)
    assert bound.answer == "true"
    check_bound(bound, names, means, unions["one"] + unions["two"])


def spread_means(name, size, rng):
    return oracles.MEAN[name](-0.3 - rng.permutation(rng.uniform(0.1, 0.6, size).cumsum()))


@settings(UNSHRUNK, max_examples=20)
@given(NAMES, st.integers(2, 5), SEEDS, st.booleans())
def test_rates_of_rankings(name, size, seed, lowest):
    rng = np.random.default_rng(seed)
    means, k = spread_means(name, size, rng), int(rng.integers(1, size))
    order = np.argsort(means if lowest else -means).tolist()
    bound = top_k(getattr(expfam, name)(), size, k, lowest=lowest).lower_bound(mean=means)
    assert bound.answer == frozenset(order[:k])
    pairs = [pair[:: -1 if lowest else 1] for pair in product(order[:k], order[k:])]
    check_bound(bound, [name] * size, means, [oracles.swap(size, *pair) for pair in pairs])


@settings(UNSHRUNK, max_examples=15)
@given(NAMES, st.integers(3, 5), SEEDS)
def test_rates_of_anomalies(name, size, seed):
    usual, odd = spread_means(name, 2, np.random.default_rng(seed))
    means = np.array([odd] + [usual] * (size - 1))
    rivals = []
    for other in range(1, size):
        rest = [u for u in range(size) if u != other]
        rows = np.vstack([oracles.swap(size, rest[0], u)["A_ub"] for u in rest[1:]])
        rivals.append({"A_eq": rows, "b_eq": np.zeros(len(rows))})
    bound = anomaly(getattr(expfam, name)(), size).lower_bound(mean=means)
    assert bound.answer == 0
    check_bound(bound, [name] * size, means, rivals)


def test_rate_of_thresholding_over_mixed_families():
    names, means = ["gaussian", "bernoulli", "poisson", "exponential"], [1.0, 0.2, 0.9, 0.3]
    at_level = [0.5, 0.0, np.log(0.5), -2.0]
    rivals = [{"A_eq": np.eye(4)[[u]], "b_eq": [at_level[u]]} for u in range(4)]
    bound = thresholding([getattr(expfam, n)() for n in names], 4, 0.5).lower_bound(mean=means)
    assert bound.answer == {0, 2}
    check_bound(bound, names, means, rivals)


@pytest.mark.parametrize("tolerance", [0.0, 0.1])
def test_rate_of_gaussians_with_unequal_variances(tolerance):
    sigmas, means = np.array([1, 3, 0.5, 2]), np.array([1.0, 0.2, 0.6, -1.0])
    rivals = [
        {"A_ub": oracles.swap(4, 0, u)["A_ub"] * sigmas, "b_ub": [-tolerance]} for u in (1, 2, 3)
    ]
    problem = best_arm([expfam.gaussian(sigma) for sigma in sigmas], 4, tolerance)
    check_bound(problem.lower_bound(mean=means), ["gaussian"] * 4, means / sigmas, rivals)


def test_known_distributions_give_chernoffs_rate():
    points = [[0.0, 1.0, -1.0], [1.0, 1.0, 0.0], [0.0, -0.5, -1.2], [0.3, 0.0, 0.0]]
    specs = [{"lower": point, "upper": point} for point in points]
    problem = Problem(expfam.bernoulli(), dict(enumerate(map(piece, specs))))
    means = oracles.MEAN["bernoulli"](np.array(points[0]))
    flats = [{"A_eq": np.eye(3), "b_eq": point} for point in points[1:]]
    check_bound(problem.lower_bound(natural=points[0]), ["bernoulli"] * 3, means, flats)


def test_top_k_equals_its_hypotheses_written_out():
    means, unions = [2.0, 0.7, 1.4, 1.0], {}
    for chosen in combinations(range(4), 2):
        rest = set(range(4)) - set(chosen)
        rows = np.vstack([oracles.swap(4, b, a)["A_ub"] for a, b in product(chosen, rest)])
        unions[frozenset(chosen)] = piece({"A_ub": rows, "b_ub": np.zeros(4)})
    listed = Problem(expfam.poisson(), unions).lower_bound(mean=means)
    preset = top_k(expfam.poisson(), 4, 2).lower_bound(mean=means)
    assert (listed.answer, listed.rate) == (preset.answer, pytest.approx(preset.rate, rel=2e-6))


@pytest.mark.parametrize("name", RATES)
def test_reference_rates(name):
    problem, means = reference(name)
    bound = problem.lower_bound(mean=means)
    assert bound.rate == pytest.approx(RATES[name]["rate"], rel=1e-5)
    assert bound.gap <= 1e-6 * bound.rate
    if "hypotheses" in RATES[name]:
        row = RATES[name]
        rivals = [s for key, u in row["hypotheses"].items() if key != row["answer"] for s in u]
        assert bound.answer == row["answer"]
        check_bound(bound, row["families"], means, rivals)
