"""Hypotheses as formulas: what they mean, what they cost, and what is refused."""

import numpy as np
import pytest
import sympy as sp

from expfam import bernoulli, exponential, gaussian, poisson, rayleigh
from policy import (
    Bounded,
    Box,
    Convex,
    Polyhedron,
    Problem,
    ProblemError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    simulate,
    thresholding,
    versus_baseline,
)
from policy.geometry.rows import Pair
from policy.questions.problem import question_of
from tests.problems import FOUR_COINS, best_as_formulas, best_as_polyhedra, levels_as_formulas

NAMES = list("abcdef")


def either(model, formula, size=2):
    return Problem(model, {"yes": formula, "no": "otherwise"}, NAMES[:size])


def closest_to_one():
    others = {x: ", ".join(f"abs({y} - 1)" for y in NAMES if y != x) for x in NAMES}
    return Problem(gaussian(), {x: f"abs({x} - 1) < min({others[x]})" for x in NAMES}, NAMES)


def any_below_zero():
    hypotheses = {x: f"{x} < 0" for x in "abc"} | {"none": "otherwise"}
    return Problem(gaussian(), hypotheses, NAMES[:3], overlap=True)


@pytest.mark.parametrize(
    ("build", "means", "answer", "inverse"),
    [
        (
            lambda: either(gaussian(), "min(a, b, c, d, e) > 0", 5),
            np.linspace(0.5, 1, 5),
            "yes",
            21.2878,
        ),
        (lambda: either(gaussian(), "a - b - c + d > 0", 4), [0, 0.5, 0.3, 1.4], "yes", 88.8889),
        (closest_to_one, [0.5, 1.1, 1.2, 1.3, 1.4, 5], "b", 893.676),
        (any_below_zero, [-1, -0.5, 1], "a", 2),
    ],
)
def test_rates_agree_with_a_conic_solver(build, means, answer, inverse):
    bound = build().lower_bound(mean=means)
    assert (bound.answer, bound.approximate) == (answer, False)
    assert 1 / bound.rate == pytest.approx(inverse, rel=1e-5)


@pytest.mark.parametrize(
    ("formulas", "other", "means"),
    [
        (lambda: best_as_formulas(bernoulli(), 4), lambda: best_arm(bernoulli(), 4), FOUR_COINS),
        (lambda: best_as_formulas(rayleigh(), 3), lambda: best_arm(rayleigh(), 3), [1, 3, 2]),
        (
            lambda: levels_as_formulas(poisson(), 3, 2),
            lambda: thresholding(poisson(), 3, 2),
            [1, 3, 4],
        ),
        *(
            (
                lambda f=f: either(exponential(), f),
                lambda o=o: versus_baseline(exponential(), 2, 0, *o),
                [2, 4],
            )
            for f, o in [
                ("b > a + 1", [1]),
                ("b / a > 1.5", [0.5, True]),
                ("2*b >= 3*a", [0.5, True]),
            ]
        ),
        (
            lambda: either(exponential(), "parameter(a) < parameter(b)"),
            lambda: best_arm(exponential(), 2),
            [4, 2],
        ),
        (
            lambda: either(bernoulli(), "natural(a) > natural(b)"),
            lambda: best_arm(bernoulli(), 2),
            [0.4, 0.1],
        ),
        (
            lambda: either(rayleigh(), "parameter(a) > 2", 1),
            lambda: thresholding(rayleigh(), 1, 2, space="parameter"),
            [3],
        ),
        (
            lambda: either(gaussian(), "(a - sqrt(2))*(b - pi) > 0"),
            lambda: either(gaussian(), "a > sqrt(2) and b > pi or a < sqrt(2) and b < pi"),
            [2, 5],
        ),
        (lambda: either(poisson(), "log(a) > 1", 1), lambda: thresholding(poisson(), 1, np.e), [4]),
        (
            lambda: either(gaussian(), "(a - 1)^2 < (b - 1)^2"),
            lambda: either(gaussian(), "|a - 1| < |b - 1|"),
            [0.8, 2],
        ),
        (
            lambda: Problem(poisson(), {0: "a < 4 and b < 4", 1: "a + b > 10"}, NAMES[:2]),
            lambda: Problem(
                poisson(),
                {0: Box([0, 0], [4, 4], "mean"), 1: Polyhedron([[-1, -1]], [-10], space="mean")},
            ),
            [2, 3],
        ),
        (
            lambda: Problem(
                gaussian(2), {0: "a^2 + b^2 <= 4", 1: Box([1, None], [None, None])}, NAMES[:2]
            ),
            lambda: Problem(
                gaussian(2),
                {0: Convex("a^2 + b^2 <= 1/4", ["a", "b"]), 1: Box([1, None], [None, None])},
            ),
            [5, 3],
        ),
        (
            lambda: either([bernoulli(), poisson()], "natural(a) + 2*natural(b) > 1"),
            lambda: Problem(
                [bernoulli(), poisson()],
                {0: Polyhedron([[1, 2]], [1]), 1: Polyhedron([[-1, -2]], [-1])},
            ),
            [0.3, 0.9],
        ),
    ],
)
def test_the_wording_does_not_change_the_rate(formulas, other, means):
    rates = [build().lower_bound(mean=means).rate for build in (formulas, other)]
    assert rates[0] == pytest.approx(rates[1], rel=3e-6)


@pytest.mark.parametrize(
    ("build", "preset", "means"),
    [
        (lambda: best_as_formulas(bernoulli(), 4), lambda: best_arm(bernoulli(), 4), FOUR_COINS),
        (lambda: best_as_polyhedra(bernoulli(), 4), lambda: best_arm(bernoulli(), 4), FOUR_COINS),
        (
            lambda: levels_as_formulas(poisson(), 3, 2),
            lambda: thresholding(poisson(), 3, 2),
            [1.7, 2.2, 3],
        ),
    ],
)
@pytest.mark.parametrize("stopping", ["betting", "mixture"])
@pytest.mark.slow
def test_the_wording_does_not_change_the_samples(build, preset, means, stopping):
    """With 400 runs each, the standard error of the ratio is under 0.05."""
    options = {"mean": means, "alpha": 0.1, "runs": 400, "seed": 0, "stopping": stopping}
    stated, built_in = (simulate(each(), **options).mean_stopping_time for each in (build, preset))
    assert stated < 1.15 * built_in


def test_rows_become_the_narrowest_constraints_and_share_alpha_as_a_preset_does():
    for problem in best_as_formulas(bernoulli(), 4), best_as_polyhedra(bernoulli(), 4):
        question = question_of(problem)
        assert ({*map(type, question.examples)}, question.constraints) == ({Pair}, 3)


@pytest.mark.parametrize(
    ("model", "curved", "plain", "mean"),
    [
        (gaussian(), "a^2 > 2", "abs(a) > sqrt(2)", -3),
        (gaussian(), "exp(a) < 2", "a < log(2)", 0),
        (poisson(), "sqrt(a) > 2", "a > 4", 3),
        (bernoulli(), "a*(1 - a) < 0.2", "abs(a - 0.5) > sqrt(0.05)", 0.45),
    ],
)
def test_a_curve_in_one_mean_is_its_levels(model, curved, plain, mean):
    first, second = (either(model, each, 1).lower_bound(mean=[mean]) for each in (curved, plain))
    assert (first.answer, first.rate) == (second.answer, pytest.approx(second.rate))


def test_sympy_means_the_same_as_text():
    a, b = sp.symbols("a b")
    formula = sp.Xor(sp.Max(a, 0.1 * b) > sp.Rational(1, 3), abs(b) < 2)
    text = "(max(a, 0.1*b) > 1/3 and not abs(b) < 2) or (not max(a, 0.1*b) > 1/3 and -2 < b < 2)"
    for means in np.random.default_rng(0).normal(0, 2, (5, 2)):
        first, second = (
            either(gaussian(), each).lower_bound(mean=means) for each in (formula, text)
        )
        assert (first.answer, first.rate) == (second.answer, pytest.approx(second.rate, rel=3e-6))


def test_backticks_hold_any_name():
    names = ["OJ 0.5", 0, "and", "e"]
    problem = Problem(gaussian(), {1: "`OJ 0.5` > `0` + `and` + e", 2: "otherwise"}, names)
    assert problem.lower_bound(mean=[4, 1, 1, 1]).rate == pytest.approx(1 / 32)


def test_strictness_matters_only_for_emptiness():
    hypotheses = {1: "(a < b and b <= a) or a > 5", 2: "a < 1"}
    assert Problem(gaussian(), hypotheses, NAMES[:2]).lower_bound(
        mean=[0, 0]
    ).rate == pytest.approx(12.5)
    tied = Problem(gaussian(), {1: "a <= b and b <= a", 2: "a > b + 2"}, NAMES[:2])
    assert tied.lower_bound(mean=[3, 3]).rate == pytest.approx(0.5)


@pytest.mark.parametrize("model", [gaussian(), poisson(), UnknownVariance()], ids=repr)
@pytest.mark.parametrize("edge", [1e-9, 1, 1e9])
def test_a_gap_is_found_in_any_units(model, edge):
    """With a gap, the bets on a whole term aim at the other hypothesis."""

    def has_gaps(second):
        problem = Problem(model, {1: f"max(a, b, c) < {edge}", 2: second}, NAMES[:3])
        return question_of(problem).pieces.cover

    assert has_gaps(f"a > {edge}")
    assert not has_gaps(f"max(a, b, c) > {edge}")


@pytest.mark.parametrize("gap", [0.5, 1e-6])
def test_a_gap_of_any_width_counts(gap):
    hypotheses = {1: f"a > max(b, c) + {gap}", 2: "b > a or c > a"}
    problem = Problem(gaussian(), hypotheses, NAMES[:3])
    with pytest.raises(ProblemError, match="in no hypothesis"):
        problem.lower_bound(mean=[gap / 2, 0, -1])
    assert problem.lower_bound(mean=[0, gap, -100]).rate == pytest.approx(gap**2 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "hypotheses", "reason"),
    [
        (gaussian(), {"x": "dya < 4"}, "'x'.*unknown name 'dya'; did you mean day"),
        (gaussian(), {"x": "day - e > 0"}, "unknown name 'e'"),
        (gaussian(), {"x": "day = 4"}, "write '=='"),
        (gaussian(), {"x": "day < 4 & night < 4"}, "write 'and'"),
        (gaussian(), {"x": "day + night"}, "a comparison"),
        (gaussian(), {"x": " "}, "'x'.*empty"),
        (gaussian(), {"x": "day < night and night <= day"}, "'x' is empty"),
        (gaussian(), {"x": "0 < day < night < 0"}, "'x' is empty"),
        (poisson(), {"x": "day + night < 0"}, "'x' is empty"),
        (Bounded(0, 1), {"x": "day > 2"}, "'x' is empty"),
        (gaussian(), {"x": "day < 4", "y": "night < 4"}, "'x' and 'y' overlap.*overlap=True"),
        (gaussian(), {"x": "day < 4 or day >= 4"}, "'rest' is empty"),
        (
            gaussian(),
            {"x": "day^2 + night^2 < 1"},
            "1 <= day\\*\\*2 \\+ night\\*\\*2 is not convex",
        ),
        (gaussian(), {"x": "sin(day) > night"}, "not convex"),
        (exponential(), {"x": "day + night > 3"}, "not convex for control 'day'"),
        (UnknownVariance(), {"x": "exp(day) < night"}, "not linear in the means"),
        (UnknownVariance(), {"x": "natural(day) < 1"}, "no natural parameter"),
        (gaussian(), {"x": "otherwise"}, "only one"),
        (gaussian(), {"x": "day < 0 or otherwise"}, "whole hypothesis"),
        (gaussian(), {"x": "__import__('os').getcwd() > 0"}, "unknown function"),
        (gaussian(), {"x": "not " * 50 + "day < 0"}, "more than 40 deep"),
        (gaussian(), {"x": "day < 0 or " * 2000 + "day < 0"}, "limit is 20,000"),
        (gaussian(), {"x": "+".join(f"abs(day - {i}*night)" for i in range(40)) + "< 1"}, "4,096"),
        (gaussian(), {"x": sp.Symbol("day", positive=True) > 0}, "already evaluated"),
    ],
)
def test_a_bad_formula_is_refused_by_name(model, hypotheses, reason):
    with pytest.raises(ProblemError, match=reason):
        Problem(model, hypotheses | {"rest": "otherwise"}, ["day", "night"])


@pytest.mark.parametrize("stopping", ["concentration", "mixture", "betting"])
def test_a_live_test_saves_its_formulas_and_rules_out_the_rest(stopping, tmp_path):
    test = TrackAndStop(any_below_zero(), 0.05, stopping)
    test.tell_totals(NAMES[:3], [1000] * 3, [900.0, 0.0, 10.0])
    test.save(tmp_path / "test.json")
    test = TrackAndStop.load(tmp_path / "test.json")
    assert (test.done, test.ruled_out, test.problem.options["overlap"]) == (False, {"a"}, True)
    test.tell_totals("c", 10**6, -4e4)
    assert (test.decision, test.ruled_out) == ("c", {"a", "none"})


@pytest.mark.parametrize("model", [UnknownVariance(), Bounded(-1e3, 1e3), gaussian()], ids=repr)
@pytest.mark.parametrize("count", [5, 10**6])
def test_a_clear_contrast_decides(model, count):
    count *= 1 + 19 * (count == 5 and isinstance(model, Bounded))
    test = TrackAndStop(either(model, "a - b - 2*c > 0", 3), 0.05, "betting")
    test.tell_totals(
        NAMES[:3], [count] * 3, np.array([900.0, -400, -300]) * count, sd=[1, 1.1, 0.9]
    )
    assert test.decision == "yes"


def test_a_problem_shows_its_hypotheses_and_keeps_names_as_text():
    problem = Problem(
        poisson(), {"<b>$": "`x$\\y` < 4 or b > 2.5", "busy": "otherwise"}, ["x$\\y", "b"]
    )
    assert str(problem).splitlines()[1:] == ["<b>$: `x$\\y` < 4 or b > 2.5", "busy: otherwise"]
    latex = problem._repr_latex_()
    assert r"\text{x  y} < 4 \text{ or } \frac{5}{2} < \text{b}" in latex
    assert (latex.count("$"), "<b>" in latex) == (4, False)
