"""The paper's discrepancies, each against a computation that shares nothing with its check."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, special, stats

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Problem, best_arm, paper, thresholding, top_k
from policy.paper.gaussian_example import BOXES


def test_the_example_is_the_papers():
    problem = paper.example()
    members = zip(problem.families, paper.EXAMPLE_NATURAL, strict=True)
    printed = zip([1, 2, 12, 8, 15], [1, 1, 16, 4, 9], strict=True)
    points = np.linspace(-5, 20, 7)
    for (family, natural), (mean, variance) in zip(members, printed, strict=True):
        expected = stats.norm.logpdf(points, mean, variance**0.5)
        assert family.logpdf(points, natural) == pytest.approx(expected)
        assert family.log_partition(3) == pytest.approx(4.5)


@pytest.mark.slow
def test_the_constant_is_five_halves_by_exact_arithmetic():
    half = Fraction(1, 2)
    rows = np.array([[0, 2, half, 0, 2], [half, 0, 0, half, 0], [half, half, half, 0, 0]])
    corners = np.array([[4, 1, 0, 0, 0], [4, 0, 0, 0, 1], [3, 1, 0, 1, 0]]) * Fraction(1, 5)
    mix = np.array([1, 4, 0]) * Fraction(1, 5)
    assert set((rows @ corners.T).min(axis=0)) == {(mix @ rows).max()} == {Fraction(2, 5)}

    check = paper.section6(runs=10)
    assert check["constant"].verdict == "holds"
    assert check["printed_constant"].measured == pytest.approx(2.5 - 2.2601)
    assert (check["disjoint"].verdict, check["disjoint"].measured) == ("false", 3)
    assert "control 1 ranges from 0.600 to 0.800" in paper.proposition1()["uniqueness"].note


def test_a_narrower_third_box_gives_nine_quarters():
    boxes = BOXES | {"H3": Box([-2, 1, 2, 5, 2], [0, 3, 4, 7, 4])}
    bound = Problem(gaussian(), boxes).lower_bound(natural=paper.EXAMPLE_NATURAL)
    assert 1 / bound.rate == pytest.approx(2.25)


@pytest.mark.parametrize(
    ("size", "samples", "alpha", "printed", "verdict"),
    [
        (2, 100, 0.1, 35.54416868, "holds"),
        (5, 100, 0.1, 57.94408712, "false"),
        (5, 10_000, 1e-10, 106.4559629, "holds"),
        (50, 10_000, 0.05, 382.9933087, "false"),
    ],
)
def test_the_closed_form_against_a_bracketed_root(size, samples, alpha, printed, verdict):
    offset = math.log(4 * samples / alpha) + size + 1 - size * math.log(size)
    offset += (size + 2) * math.log(1 + math.log(samples))
    root = optimize.brentq(lambda b: offset + 2 * size * math.log(b) - b, 2 * size, 1e4)
    check = paper.proposition2(best_arm(gaussian(), size), samples=samples, alpha=alpha)
    assert (check.measured, check.bound) == pytest.approx((printed, root))
    assert check.verdict == verdict


@pytest.mark.parametrize("size", [1, 2, 3, 10, 100, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_repairs_of_the_threshold_hold_for_any_number_of_controls(size):
    problem = thresholding(gaussian(), size, 0)
    check = paper.proposition2(problem)
    assert (check["restored"].verdict, check["repaired"].verdict) == ("holds", "holds")
    union = paper.theorem1(problem, mean=[1] * size, alpha=0.5, max_samples=1)["union_repaired"]
    assert union.verdict == "holds"


def test_the_divergence_of_a_coin_is_not_jointly_convex():
    def divergence(natural):
        return stats.entropy(special.expit([natural, -natural]), [0.5, 0.5])

    check = paper.proposition1(gaussian())
    coin = check["convexity_coin"]
    assert coin.verdict == "step fails"
    assert coin.measured == pytest.approx(divergence(4))
    assert coin.bound == pytest.approx((divergence(2) + divergence(6)) / 2)
    assert (check.verdict, check["convexity"].verdict) == ("holds", "holds")
    assert paper.proposition1(poisson())["convexity"].verdict == "step fails"


@pytest.mark.parametrize(
    ("problem", "mean", "unique"),
    [
        (lambda: best_arm(bernoulli(), 4), [0.5, 0.45, 0.43, 0.4], True),
        (lambda: top_k(gaussian(), 4, 2), [1, 1, 0, 0], True),
        (lambda: thresholding(exponential(), 3, 2), [1, 3, 9], True),
        (lambda: two_boxes(), [0, 0], False),
        (lambda: two_boxes(), [0, -0.1], True),
    ],
)
def test_where_uniqueness_fails(problem, mean, unique):
    found = paper.proposition1(problem(), mean=mean)["uniqueness"]
    assert found.verdict == ("holds" if unique else "step fails")
    assert found.measured == pytest.approx(0 if unique else 1, abs=0.02)


def two_boxes():
    return Problem(gaussian(), {"in": Box([-1, -1], [0.5, 0.5]), "out": Box([1, 1], [2, 2])})


@pytest.mark.slow
def test_the_lower_bound_needs_alpha_at_most_one_half():
    def printed(alpha):
        return stats.entropy([alpha, 1 - alpha], [1 - alpha, alpha]) / 0.4

    for alpha, verdict in [(0.2, "holds"), (0.5, "vacuous"), (0.6, "holds"), (0.8, "false")]:
        check = paper.lemma1(alpha=alpha, runs=20)
        assert (check.verdict, check.bound) == (verdict, pytest.approx(printed(alpha)))
        assert paper.report.only_documented(check)


def test_the_estimate_is_the_derivative_of_the_conjugate():
    check = paper.duality(gaussian(), natural=[4, 4])
    assert check["printed_estimate"].measured == pytest.approx(5**2 / 2 - 5, abs=1e-5)
    assert check["inverse"].verdict == "holds"


def test_the_constant_of_theorem_3_tends_to_zero():
    check = paper.theorem3(poisson(), steps=100)
    assert check["constant"].verdict == "step fails"
    assert check["constant"].measured == pytest.approx(1, abs=1e-6)
    assert check["constant_repaired"].verdict == "holds"


def test_two_sign_patterns_are_too_few_for_two_coins():
    check = paper.lemma5(bernoulli(), mean=[0.5, 0.5], steps=2)
    assert (check["joint"].measured, check["joint"].bound) == pytest.approx((1, 0.5))
    assert check["joint"].verdict == check["joint_coins"].verdict == "step fails"
    assert check["joint_repaired"].verdict == "holds"


def test_the_constant_of_claim_2_is_right_only_for_a_symmetric_divergence():
    assert paper.claim2(gaussian(), runs=10)["constant"].verdict == "holds"
    assert paper.claim2(poisson(), runs=10)["constant"].verdict == "step fails"


def test_the_bound_of_claim_2_for_the_example():
    first, divergence = 81 * 5**8 + 1, 0.5**2 / 2
    constant = 10 * math.exp(10 * divergence) / (1 - math.exp(-divergence))
    check = paper.claim2(runs=10)
    assert check.bound == pytest.approx(constant * first * math.exp(-divergence * first**0.125))
    assert check.verdict == "vacuous"


def test_lemma_4_needs_nonnegative_variables():
    signed = paper.lemma4(gaussian(), runs=100)["signed"]
    assert signed.bound == pytest.approx((9 * math.e / 2) ** 2 * math.exp(-9))
    assert (signed.verdict, signed.measured) == ("false", 1)


def test_the_printed_threshold_starts_below_zero_from_553_controls():
    def first(size):
        return paper.proposition2(thresholding(gaussian(), size, 0), samples=1, alpha=0.1).measured

    assert first(552) > 0 > first(553)


@pytest.mark.slow
def test_a_negative_threshold_decides_from_one_sample():
    free = [None] * 599
    halves = {"up": Box([0, *free], [None, *free]), "down": Box([None, *free], [0, *free])}
    check = paper.theorem1(Problem(gaussian(), halves), mean=[0.3] + [0] * 599, runs=200)
    assert (check.verdict, paper.report.only_documented(check)) == ("false", True)
    # The uncertainty is a one-sided 99.9% margin.
    assert abs(check.measured - stats.norm.cdf(-0.3)) < check.uncertainty
