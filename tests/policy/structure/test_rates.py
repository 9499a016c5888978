"""Projections and optimal weights within a structure, against a conic solver."""

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Problem, best_arm, thresholding, top_k, versus_baseline
from policy.numerics.quadratic import Array, QuadraticProgram, arrays, blank
from policy.questions.problem import question_of
from tests import structured_problems as cases


@pytest.mark.parametrize(
    ("case", "time"),
    [
        (cases.closest_dose, 106.133),
        (cases.doses_above, 208),
        (cases.switches, 200),
        (cases.near_copy, 221.725),
        (cases.parabola, 87.2712),
    ],
)
def test_rates_are_those_of_a_conic_solver(case, time):
    problem, truth = case()
    bound = problem.lower_bound(**truth)
    assert 1 / bound.rate == pytest.approx(time, rel=1e-5)
    assert problem.rate(bound.weights, **truth) == pytest.approx(bound.rate, rel=1e-6)


def test_the_best_control_to_measure_may_be_one_that_cannot_win():
    bound = cases.near_copy()[0].lower_bound(unknowns=[2, 0, 0, 0, 0])
    assert (bound.answer, bound.weights.argmax()) == (0, 1)


def test_one_ability_is_best_measured_by_the_most_telling_item():
    problem, truth = cases.items(9)
    natural = np.array(truth["natural"])
    rate = problem.lower_bound(unknowns={"ability": 0.5}).rate
    assert rate == pytest.approx(bernoulli().kl(natural, natural - 0.5).max(), rel=1e-6)


def test_redundant_and_badly_scaled_columns_and_units_change_nothing():
    means = cases.PARABOLA @ [0, 5, -4]
    odd = np.c_[cases.PARABOLA * [1e-9, 1e7, 3], cases.PARABOLA @ [1, 2, 3], np.zeros(9)]
    for sigma, shift in ((1, 0), (1e-6, 0), (1e3, 1e9)):
        bound = best_arm(gaussian(sigma), 9, features=odd).lower_bound(mean=shift + sigma * means)
        assert 1 / bound.rate == pytest.approx(87.2712, rel=1e-5)


@pytest.mark.parametrize(
    "preset",
    [
        lambda **known: top_k(gaussian(), 4, 2, tolerance=0.1, lowest=True, **known),
        lambda **known: best_arm([*map(gaussian, (1, 2, 0.5, 3))], 4, tolerance=0.3, **known),
        lambda **known: versus_baseline(gaussian(), 4, 1, margin=0.1, relative=True, **known),
        lambda **known: thresholding(
            [poisson(), exponential(), gaussian(2), poisson()], 4, 1, **known
        ),
        lambda **known: best_arm(poisson(), 4, **known),
    ],
)
def test_features_that_say_nothing_leave_the_rate_as_it_was(preset):
    truth = {"mean": [0.6, 1.2, 1.4, 0.3], "costs": [1, 2, 3, 1]}
    plain, known = preset().lower_bound(**truth), preset(features=np.tri(4)).lower_bound(**truth)
    assert (known.answer, known.rate) == (plain.answer, pytest.approx(plain.rate, rel=1e-5))


def test_a_tie_has_no_rate():
    assert (
        best_arm(gaussian(), 9, features=cases.PARABOLA).lower_bound(unknowns=[1, 0, 0]).rate == 0
    )


def test_a_unimodal_shape_leaves_only_the_neighbours():
    shapes = "a >= b >= c >= d or a <= b >= c >= d or a <= b <= c >= d or a <= b <= c <= d"
    bound = best_arm(gaussian(), list("abcd"), given=shapes).lower_bound(mean=[0.8, 1, 0.7, 0.69])
    assert bound.rate == pytest.approx(
        best_arm(gaussian(), 3).lower_bound(mean=[0.8, 1, 0.7]).rate, rel=1e-5
    )


def test_pieces_otherwise_and_overlap_take_what_is_given():
    low = Box([None, None], [None, 0], "mean")
    problem = Problem(gaussian(), {"low": low, "high": "otherwise"}, ["a", "b"], given="a == 2*b")
    assert problem.lower_bound(mean=[2, 1]).rate == pytest.approx(2)
    either = {"first": "x < 1", "second": "x > -1"}
    problem = Problem(gaussian(), either, ["a"], overlap=True, unknowns=["x"], given="a == 3*x")
    bound = problem.lower_bound(unknowns=[0.5])
    assert (bound.answer, bound.rate) == ("second", pytest.approx(4.5**2 / 2))


def test_an_order_also_serves_sums_of_means_of_coins():
    hypotheses = {"a": "a + b > 0.6", "c": "b + c < 0.6", "b": "otherwise"}
    problem = Problem(bernoulli(), hypotheses, list("abc"), given="a <= b <= c")
    assert problem.lower_bound(mean=[0.1, 0.28, 0.5]).answer == "b"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_quadratic_programs_agree_with_a_solver(seed):
    """Many entries are 0, so that the vectors begin and end at different places."""
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(seed)
    root = np.eye(5) + rng.normal(size=(5, 5)) * (rng.random((5, 5)) < 0.3)
    rows = rng.normal(size=(9, 5)) * (rng.random((9, 5)) < 0.5)
    gradient, limits = rng.normal(size=5), rng.normal(size=9) + seed % 4 / 2
    program = QuadraticProgram(5)
    program.hessian, program.gradient = [*map(Array, root.T @ root)], Array(gradient)
    program.factorise()
    value = program.value if program.solve(arrays(np.c_[rows, limits]), blank(5)) else np.inf
    x = cp.Variable(5)
    goal = cp.Minimize(cp.sum_squares(root @ x) / 2 + gradient @ x)
    least = cp.Problem(goal, [rows @ x <= limits]).solve(cp.CLARABEL)
    assert value == pytest.approx(least, rel=1e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bernoulli", "poisson", "exponential"])
@pytest.mark.parametrize("features", [None, np.c_[np.ones(4), np.arange(4.0)]])
def test_losses_agree_with_a_solver_when_data_are_few_missing_or_at_an_end(name, features):
    cp = pytest.importorskip("cvxpy")
    family = {"bernoulli": bernoulli, "poisson": poisson, "exponential": exponential}[name]()
    problem = thresholding(family, list("abcd"), 0.4, given="a <= b <= c <= d", features=features)
    counts, means = (
        np.array([5.0, 0, 40, 8]),
        np.array([0.2 * (name == "exponential"), 0.5, 0.8, 0.625]),
    )
    found = question_of(problem).models.fitted(means, counts).level(3, 0.4, 1.0)
    found.project()

    natural = cp.Variable(4) if features is None else features @ cp.Variable(2)
    partition = {"bernoulli": cp.logistic, "poisson": cp.exp, "exponential": lambda t: -cp.log(-t)}
    loss = counts @ (
        partition[name](natural) - cp.multiply(means, natural) + family.conjugate(means)
    )
    inside = [cp.diff(natural) >= 0, natural[3] <= family.natural(0.4)]
    least = cp.Problem(cp.Minimize(loss), inside).solve(cp.CLARABEL)
    least -= cp.Problem(cp.Minimize(loss), inside[:1]).solve(cp.CLARABEL)
    assert least - 1e-3 <= found.loss <= least + 1e-6
    assert found.upper == pytest.approx(least, abs=1e-3)
