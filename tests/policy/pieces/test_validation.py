import numpy as np
import pytest
import sympy as sp

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Convex, Polyhedron, Problem, anomaly, best_arm, thresholding, top_k
from tests.problems import ball

a, b = sp.symbols("a b")
FAR = Box([50, 50], [51, 51])
SQUARE = Box([0, 0], [1, 1])


def curved(*inequalities):
    return Convex(inequalities, variables=[a, b])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SQUARE, Box([0.5, 0.5], [2, 2])),
        (SQUARE, SQUARE),
        (SQUARE, Box([0.5, 0.5], [0.5, 0.5])),
        (SQUARE, Box([1 - 1e-9, 0], [2, 1])),
        (Box([None, None], [None, 0]), Box([0, None], [None, None])),
        (SQUARE, Polyhedron([[1, 1]], [0.01])),
        (SQUARE, Polyhedron(A_eq=[[1, -1]], b_eq=[0])),
        (Polyhedron([[1, -1]], [0]), Polyhedron([[-1, 1]], [1e-6])),
        (SQUARE, ball([2, 0.5], 1.001)),
        (ball([0, 0], 1), ball([1.999, 0], 1)),
        (ball([0, 0], 5), ball([1, 0], 0.01)),
        (ball([1e6, 0], 1), ball([1e6 + 1.9, 0], 1)),
    ],
)
def test_overlap_names_both_hypotheses(first, second):
    with pytest.raises(ValueError, match=r"'left' and piece 2 of hypothesis 'right' overlap"):
        Problem(gaussian(), {"left": first, "right": [Box([70, 60], [70, 60]), second]})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SQUARE, Box([1, 0], [2, 1])),
        (SQUARE, Box([1, 1], [1, 1])),
        (SQUARE, Polyhedron([[1, 1]], [0])),
        (Polyhedron([[0.1, -0.3]], [0.7]), Polyhedron([[-1, 3]], [-7])),
        (Polyhedron([[1, -1]], [0]), Polyhedron(A_eq=[[1, -1]], b_eq=[0])),
        (Polyhedron(A_eq=[[1, 1], [0, 1]], b_eq=[1, 1]), Polyhedron([[1, 0]], [0])),
        (ball([-1, 0], 1), ball([1, 0], 1)),
        (SQUARE, ball([2, 0.5], 1)),
        (ball([0, 0], 1), ball([2, 0], 1)),
    ],
)
def test_touching_is_allowed(first, second):
    assert Problem(gaussian(), {"left": first, "right": second}).controls == (0, 1)


@pytest.mark.parametrize("bounds", [[0.3, -0.1, -0.2], [0.2, 0, -0.2]])
def test_inequalities_that_leave_one_point_are_that_point(bounds):
    corner, x = Polyhedron([[1, 1], [-1, 0], [0, -1]], bounds), -bounds[1]
    bound = Problem(gaussian(), {"corner": corner, "far": FAR}).lower_bound(mean=[50.1, 50.2])
    assert bound.rate == pytest.approx((50.1 - x) ** 2 / 2)
    with pytest.raises(ValueError, match=r"both contain the natural parameters \[.*, 0.2\]"):
        Problem(gaussian(), {"corner": corner, "square": Box([-1, -1], [1, 1])})


def test_pieces_of_one_hypothesis_may_overlap():
    problem = Problem(gaussian(), {"near": [SQUARE, ball([0, 0], 1)], "far": FAR})
    assert problem.lower_bound(mean=[0.5, 0.5]).answer == "near"


def test_overlap_outside_the_domain_does_not_count():
    pieces = {0: Polyhedron([[-1, 1]], [0]), 1: Polyhedron([[2, -1]], [0])}
    with pytest.raises(ValueError, match="overlap"):
        Problem(exponential(), pieces)
    pieces = {0: Polyhedron([[1, -1]], [0]), 1: Polyhedron([[-2, 1]], [0])}
    assert Problem(exponential(), pieces).lower_bound(natural=[-2, -1]).answer == 0


@pytest.mark.parametrize(
    ("family", "bad", "reason"),
    [
        (gaussian(), Box([1, 0], [0, 1]), "empty"),
        (gaussian(), Polyhedron([[1, 0], [-1, 0]], [0, -1]), "empty"),
        (gaussian(), Polyhedron([[0, 0]], [-1]), "empty"),
        (gaussian(), Polyhedron(A_eq=[[1, 1], [1, 1]], b_eq=[0, 1]), "empty"),
        (gaussian(), curved(a**2 + b**2 <= -1), "empty"),
        (gaussian(), curved(a**2 + b**2 <= 1, a >= 2), "empty"),
        (gaussian(), [], "empty"),
        (exponential(), Box([0, -1], [1, 0]), "empty"),
        (exponential(), Polyhedron([[-1, -1]], [0]), "empty"),
        (bernoulli(), Box([1.5, 0], [2, 1], "mean"), "empty"),
        (gaussian(), Box([0] * 3, [1] * 3), "dimension 3"),
        (gaussian(), Polyhedron([[1]], [0]), "dimension 1"),
        (gaussian(), curved(a**2 + b**2 >= 1), "not convex"),
        (gaussian(), curved(a * b <= 1), "not convex"),
        (gaussian(), curved(sp.sin(a) <= b), "not convex"),
        (gaussian(), curved(a**3 <= b), "not convex"),
        (gaussian(), curved(abs(a) >= 1), "not convex"),
        (gaussian(), curved(sp.Min(a, b) <= 0), "not convex"),
        (gaussian(), curved(sp.Eq(a**2, b)), "not convex"),
        (gaussian(), curved(sp.Piecewise((1, a > 0), (0, True)) <= b), "not convex"),
        (gaussian(), curved(sp.Eq(sp.Piecewise((1, a > 0), (0, True)), b)), "not linear"),
        (gaussian(), curved(sp.arg(a) <= b), "not convex"),
        (gaussian(), curved(sp.floor(a) <= b), "cannot be differentiated"),
        (gaussian(), curved(sp.Mod(a, 1) <= b), "cannot be differentiated"),
        (gaussian(), curved(sp.KroneckerDelta(a, 0) <= b), "cannot be differentiated"),
        (gaussian(), (0, 1), "must be a Box"),
    ],
)
def test_a_bad_piece_is_named(family, bad, reason):
    with pytest.raises((ValueError, TypeError), match=f"'culprit'.*{reason}"):
        Problem(family, {"fine": Box([-9, -9], [-8, -8]), "culprit": bad}, controls=2)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Problem(gaussian(), {"only": SQUARE}), "at least two hypotheses"),
        (lambda: Problem(gaussian(), [SQUARE, FAR]), "dict"),
        (lambda: Problem(gaussian, {0: SQUARE, 1: FAR}), "call it"),
        (lambda: Box([0, np.nan], [1, 1]), "NaN"),
        (lambda: Box([0], [1, 1]), "1 lower bounds but 2"),
        (lambda: Box([0], [1], space="means"), "'natural' or 'mean'"),
        (lambda: Polyhedron(), "at least one"),
        (lambda: Polyhedron(A_ub=[[1, 1]]), "together"),
        (lambda: Polyhedron([[1, 1]], [0, 1]), "one row and one entry"),
        (lambda: curved(a + sp.Symbol("c") <= 1), "uses c"),
        (lambda: curved("__import__('os') <= 1"), "__import__"),
        (lambda: anomaly(poisson(), 2), "at least three"),
        (lambda: anomaly([poisson(), poisson(), gaussian()], 3), "same family"),
        (lambda: best_arm([poisson(), gaussian()], 2), "different families"),
        (lambda: best_arm(poisson(), 1), "at least two"),
        (lambda: best_arm([poisson()] * 2, 3), "3 controls but 2 families"),
        (lambda: best_arm(poisson(), ["x", "x"]), "twice"),
        (lambda: best_arm(poisson(), "abc"), "list of names"),
        (lambda: best_arm(bernoulli(), 2, tolerance=-0.1), "tolerance"),
        (lambda: top_k(poisson(), 3, 3), "less than the number"),
        (lambda: top_k(poisson(), 3, 1.5), "whole number"),
        (lambda: thresholding(bernoulli(), 3, 2), "level 2"),
        (lambda: best_arm(bernoulli(), 2).lower_bound(mean=[0.5]), "each of the 2"),
        (lambda: best_arm(bernoulli(), 2).lower_bound(mean=[0.5, 1.5]), "control 1"),
        (lambda: best_arm(bernoulli(), 2).lower_bound(), "exactly one"),
    ],
)
def test_bad_arguments(build, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        build()
