"""Rescaling or shifting a control, with the hypotheses to match, changes nothing."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp

import expfam
from expfam import exponential, gaussian
from policy import (
    Box,
    Convex,
    Polyhedron,
    Problem,
    anomaly,
    best_arm,
    simulate,
    thresholding,
    top_k,
    versus_baseline,
)
from policy.questions.problem import question_of
from tests.oracles import MEAN
from tests.policy.pieces.projecting import projected
from tests.policy.projection.random_problems import seeds

FACTORS = (1e-12, 3e-7, 0.02, 1.0, 70.0, 4e5, 1e12)
NAMES = ("gaussian", "gaussian", "exponential", "exponential", "bernoulli", "poisson")
KINDS = ("box", "mean box", "polyhedron", "flat", "point", "ball", "cylinder", "soft", "means")


@cache
def family(name, factor):
    if name == "gaussian":
        return gaussian(factor)
    return getattr(expfam, name)()


class Units(NamedTuple):
    """Measurements ``factor * (y + offset)`` in place of y."""

    names: list
    factor: np.ndarray
    offset: np.ndarray

    @classmethod
    def plain(cls, names):
        return cls(names, np.ones(len(names)), np.zeros(len(names)))

    @classmethod
    def random(cls, names, rng):
        kinds, size = np.array(names), len(names)
        scalable = (kinds == "gaussian") | (kinds == "exponential")
        offset = rng.choice([0, 30, -1e4, 1e7], size) * (kinds == "gaussian")
        return cls(names, np.where(scalable, rng.choice(FACTORS, size), 1), offset)

    def families(self):
        return [*map(family, self.names, self.factor.tolist())]

    def mean(self, mean):
        return self.factor * (mean + self.offset)

    def natural(self, natural):
        return (natural + self.offset) / self.factor

    def rows(self, rows, bounds, power=1):
        """Return the same rows, on natural parameters or with ``power=-1`` on means."""
        rows = np.array(rows, dtype=float)
        return rows * self.factor**power, bounds + rows @ self.offset

    def convex(self, inequality):
        symbols = sp.symbols(f"t:{len(self.names)}")
        plain = [c * t - d for t, c, d in zip(symbols, *self[1:], strict=True)]
        return Convex([inequality(np.array(plain))], symbols)


def means_of(names, natural):
    return np.array([MEAN[name](t) for name, t in zip(names, natural, strict=True)])


def random_piece(kind, centre, units, rng):
    """A piece that holds ``centre`` and stays within 0.5 of it along the first axis."""
    size = len(centre)
    sides = centre + rng.uniform(0.1, 0.5, (2, size)) * [[-1], [1]]
    first = np.eye(size)[:1]
    rows = np.vstack([first, -first, rng.normal(size=(rng.integers(4), size))])
    bounds = rows @ centre + rng.uniform(0.1, 0.5, len(rows))
    plane = rng.normal(size=(1, size))
    if kind == "box":
        return Box(*units.natural(sides))
    if kind == "mean box":
        return Box(*(units.mean(means_of(units.names, side)) for side in sides), space="mean")
    if kind == "polyhedron":
        return Polyhedron(*units.rows(rows, bounds))
    if kind == "flat":
        return Polyhedron(*units.rows(rows, bounds), *units.rows(plane, plane @ centre))
    if kind == "point":
        return Polyhedron(None, None, *units.rows(np.eye(size), centre))
    if kind == "ball":
        return units.convex(lambda t: sum((t - centre) ** 2) <= 0.16)
    if kind == "cylinder":
        return units.convex(
            lambda t: (t[0] - centre[0]) ** 2 + (plane[0] @ (t - centre)) ** 2 <= 0.16
        )
    if kind == "soft":
        return units.convex(lambda t: sum(map(sp.cosh, t - centre)) <= size + 0.1)
    # An exponential's mean can be bounded, but not added to another.
    if "exponential" in units.names:
        rows[2:] = np.eye(size)[-1]
    bounds = rows @ means_of(units.names, centre) + 0.2
    bounds[:2] = [means_of(units.names, sides[1])[0], -means_of(units.names, sides[0])[0]]
    return Polyhedron(*units.rows(rows, bounds, -1), space="mean")


def random_problem(kinds, units, seed, crowded=False):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-1.5, 1.5, (len(kinds), len(units.names)))
    centres[:, 0] = rng.permutation([-1.1, 0, 1.1])
    if crowded:
        centres = centres[0] + (centres - centres[0]) / 5
    centres -= 2.2 * (np.array(units.names) == "exponential")
    pieces = [random_piece(k, c, units, rng) for k, c in zip(kinds, centres, strict=True)]
    problem = Problem(units.families(), dict(enumerate(pieces)))
    return problem, units.mean(means_of(units.names, centres[0]))


def draw(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    names = rng.choice(NAMES, rng.integers(2, 4)).tolist()
    kinds = [str(rng.choice(KINDS)), kind, kind]
    return kinds, (Units.plain(names), Units.random(names, rng))


def closest_states(problem, means):
    constraints, _ = projected(problem, np.ones(len(means)), means)
    states = np.tile([f.natural(m) for f, m in zip(problem.families, means, strict=True)], (3, 1))
    for state, constraint in zip(states, constraints, strict=True):
        for term in constraint.terms:
            state[term.row] = term.natural
    return states


@pytest.mark.parametrize("seed", seeds(1, 8))
@pytest.mark.parametrize("kind", KINDS)
def test_answers_rates_and_nearest_points(kind, seed):
    kinds, both = draw(kind, seed)
    natural = np.random.default_rng(seed).uniform(-3, -0.5, (5, len(both[0].names)))
    estimates = np.array([means_of(both[0].names, row) for row in natural])
    rates, nearest, extents = [], [], []
    for units in both:
        problem, means = random_problem(kinds, units, seed)
        bound = problem.lower_bound(mean=means)
        assert bound.answer == 0
        rates.append(bound.rate)
        closest = [closest_states(problem, units.mean(estimate)) for estimate in estimates]
        nearest.append(np.array(closest) * units.factor - units.offset)
        pieces = question_of(problem, True).pieces
        extents.append(np.array(pieces.extents) * units.factor - units.offset)
    assert rates[1] == pytest.approx(rates[0], rel=1e-6)
    assert nearest[1] == pytest.approx(nearest[0], rel=0.01, abs=0.01)
    assert extents[1] == pytest.approx(extents[0], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(1, 8))
@pytest.mark.parametrize("kind", KINDS)
def test_refusals(kind, seed):
    kinds, both = draw(kind, seed)

    def refusal(units):
        try:
            random_problem(kinds, units, seed, crowded=True)
        except ValueError as error:
            return str(error).split(":")[0]

    assert refusal(both[1]) == refusal(both[0])


@pytest.mark.parametrize(
    ("factor", "space"),
    [((1e-12, 1e12), "mean"), ((1e12, 1e12), "natural"), ((1e-12, 1e-12), "natural")],
)
def test_cones_that_have_no_scale_of_their_own(factor, space):
    found = []
    for units in (
        Units.plain(["exponential"] * 2),
        Units(["exponential"] * 2, np.array(factor), np.zeros(2)),
    ):
        row, bound = units.rows([[1, -1]], 0, 1 if space == "natural" else -1)
        halves = {i: Polyhedron(sign * row, bound, space=space) for i, sign in enumerate((1, -1))}
        problem, means = Problem(exponential(), halves), units.mean(np.array([1.0, 3.0]))
        runs = simulate(problem, mean=means, alpha=0.05, runs=10, seed=0)
        found.append((problem.lower_bound(mean=means).rate, runs.stopping_times.tolist()))
    expected = best_arm(exponential(), 2).lower_bound(mean=[1, 3]).rate
    assert found[1] == (pytest.approx(expected, rel=1e-6), found[0][1])


PRESETS = {
    "best_arm": (lambda f, c, d: best_arm(f, 4), [3, 2.5, 1, 2]),
    "tolerance": (lambda f, c, d: best_arm(f, 4, 0.3 * c), [3, 2.9, 1, 2]),
    "top_k": (lambda f, c, d: top_k(f, 4, 2, lowest=True), [3, 2.5, 1, 1.5]),
    "thresholding": (lambda f, c, d: thresholding(f, 4, c * (2 + d)), [3, 2.8, 1, 1.2]),
    "margin": (lambda f, c, d: versus_baseline(f, 4, 0, margin=0.4 * c), [2, 3.5, 1, 1.5]),
    "relative": (lambda f, c, d: versus_baseline(f, 4, 0, 0.2, relative=True), [2, 3.5, 1, 1.5]),
    "top_k with a tolerance": (lambda f, c, d: top_k(f, 4, 2, tolerance=0.3 * c), [3, 2.5, 1, 2.3]),
    "anomaly": (lambda f, c, d: anomaly(f, 4), [1, 1, 3, 1]),
}


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("name", "factor", "offset"),
    [
        ("gaussian", 1e-12, 1e7),
        pytest.param("exponential", 1e12, 0, marks=pytest.mark.slow),
        pytest.param("gaussian", 1e12, 30, marks=pytest.mark.slow),
        pytest.param("exponential", 1e-12, 0, marks=pytest.mark.slow),
        pytest.param("rayleigh", 3e-7, 0, marks=pytest.mark.slow),
    ],
)
def test_presets(preset, name, factor, offset):
    build, means = PRESETS[preset]
    # A fraction of the baseline's mean is not the same question after a shift.
    offset *= preset != "relative"
    found = []
    for c, d in ((1.0, 0), (factor, offset)):
        problem, truth = build(family(name, c), c, d), c * (np.array(means) + d)
        bound = problem.lower_bound(mean=truth)
        runs = simulate(problem, mean=truth, alpha=0.05, runs=4, seed=0, stopping="heuristic")
        found.append((bound.answer, bound.rate, list(runs.decisions)))
    assert found[1] == (found[0][0], pytest.approx(found[0][1], rel=1e-6), found[0][2])


def test_a_polyhedron_with_coefficients_far_apart_keeps_its_inside():
    hypotheses = {
        "A": Polyhedron([[1, -1e-10], [-1, 0]], [0, 0]),
        "B": Box([3.1, None], [None, 3.05], space="mean"),
    }
    problem = Problem([gaussian(1), gaussian(1e-5)], hypotheses)
    runs = simulate(problem, mean=[2.5, 3], alpha=0.01, runs=10, seed=0, stopping="mixture")
    assert list(runs.decisions) == ["A"] * 10
    assert problem.lower_bound(mean=[2.5, 3]).rate == pytest.approx(0.6**2 / 2, rel=1e-6)


@pytest.mark.parametrize("sigma", [1, 1e-5])
def test_a_small_coefficient_neither_empties_a_polyhedron_nor_hides_an_overlap(sigma):
    families = [gaussian(1), gaussian(sigma)]
    wedge = Polyhedron([[1, -1e-10], [-1, 0]], [0, -1])
    problem = Problem(families, {"wedge": wedge, "left": Box([None, None], [0, None])})
    assert problem.lower_bound(natural=[2, 3e10]).answer == "wedge"
    with pytest.raises(ValueError, match="overlap: both"):
        Problem(families, {0: Polyhedron([[1, -1e-9]], [0]), 1: Polyhedron([[-1, 0]], [-1])})


def test_sectors_that_meet_at_a_rounded_angle_only_touch():
    angles = np.linspace(0, 2 * np.pi, 5)
    normals = np.column_stack([np.sin(angles), -np.cos(angles)])
    sectors = {i: Polyhedron([normals[i], -normals[i + 1]], [0, 0]) for i in range(4)}
    assert Problem(gaussian(), sectors).lower_bound(mean=[1, -1]).rate == pytest.approx(0.25)


@pytest.mark.parametrize(
    "inequality",
    [
        "a^2 >= 1 + 1e10*b^2",
        "a^2 - 1e-40*b^2 <= 1",
        "a^2 + 1e-30*a*b <= 1",
        "(a + b)^2 <= 1 + 1e-20*b^2",
        "a^2 + 2*a*b + 0.999999999999*b^2 <= 1",
        "a^4 >= 1 + 1e20*b^4",
        "(a + 1000000)^3 <= b",
    ],
)
@pytest.mark.parametrize("sigma", [1, 1e12])
def test_concavity_is_found_at_any_scale(inequality, sigma):
    hypotheses = {0: Convex([inequality], ["a", "b"]), 1: Box([-0.5, None], [0.5, None])}
    with pytest.raises(ValueError, match="not convex"):
        Problem([gaussian(1), gaussian(sigma)], hypotheses)


@pytest.mark.parametrize("slope", [0.3, 0.7, 1 / 3, sp.sqrt(2)])
def test_a_square_that_was_expanded_in_floats_is_convex(slope):
    a, b = sp.symbols("a b")
    band = Convex([sp.expand((0.1 * a + slope * b) ** 2) <= 1], [a, b])
    problem = Problem(gaussian(), {"band": band, "far": Polyhedron([[-0.1, -float(slope)]], [-2])})
    assert problem.lower_bound(mean=[3, 0]).answer == "band"


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_state_in_a_gap_is_refused_at_any_offset(offset):
    boxes = {"low": Box([None], [offset]), "high": Box([offset + 0.5], [None])}
    with pytest.raises(ValueError, match="in no hypothesis"):
        Problem(gaussian(), boxes).lower_bound(mean=[offset + 0.25])


def test_a_band_that_floats_cannot_resolve_is_refused():
    band = Polyhedron([[1], [-1]], [1e15 + 1, -1e15])
    with pytest.raises(ValueError, match="Subtract a baseline"):
        Problem(gaussian(), {"band": band, "low": Box([None], [0])})


@pytest.mark.parametrize("offset", [1e4, -1e7])
def test_an_exponential_whose_offset_sympy_turns_into_a_factor(offset):
    a, b = sp.symbols("a b")

    def rate(shift):
        pieces = {0: Convex([sp.exp(a - shift) <= b], [a, b]), 1: Box([None, None], [None, 0])}
        return Problem(gaussian(), pieces).lower_bound(mean=[1 + shift, -1]).rate

    assert rate(offset) == pytest.approx(rate(0), rel=1e-6)


def test_a_thin_slanted_ellipse_is_not_empty():
    ellipse = Convex(["(a - 3)^2 + 1e10*(b - a)^2 <= 1"], ["a", "b"])
    problem = Problem(gaussian(), {"thin": ellipse, "low": Box([None, None], [0, None])})
    assert problem.lower_bound(mean=[3, 3]).rate == pytest.approx(4.5)
