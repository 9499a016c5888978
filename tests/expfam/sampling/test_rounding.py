"""Draws that a float cannot hold. Each check of a mean allows five standard errors."""

import numpy as np
import pytest
from scipy import special, stats

import expfam
from expfam import Family, FamilyError, VectorFamily

SIZE = 100_000


@pytest.mark.parametrize(
    ("make", "mean"),
    [
        (expfam.poisson, 1e17),
        (expfam.geometric, 1e17),
        (lambda: expfam.negative_binomial(3), 1e17),
        (expfam.gaussian, 1e17),
        (expfam.inverse_gaussian, 1e-40),
    ],
)
def test_draws_that_floats_cannot_hold_are_refused(make, mean):
    family = make()
    for draw in family.sample, family.sample_statistic:
        with pytest.raises(FamilyError, match="floats cannot hold"):
            draw(family.natural(mean), 10, 0)


def test_a_vector_family_refuses_them_too():
    normal = expfam.normal()
    with pytest.raises(FamilyError, match="floats cannot hold"):
        normal.sample(normal.to_natural([1e17, 1]), 10, 0)


@pytest.mark.parametrize("mean", [2e10, 1e15, 8e15])
def test_huge_counts_have_their_law(mean):
    poisson = expfam.poisson()
    mean = poisson.mean(np.log(mean))
    scores = (poisson.sample(np.log(mean), 10 * SIZE, 0) - mean) / np.sqrt(mean)
    assert stats.kstest(scores, "norm").pvalue > 1e-4
    assert scores.var() == pytest.approx(1, abs=5 * np.sqrt(2 / len(scores)))


def beta_means(a, b):
    return special.psi([a, b]) - special.psi(a + b)


def bent_beta():
    """A beta law whose h, with a step of no size, no classical sampler recognises."""
    h = "Piecewise((1, y < 1/2), (1 + 1e-12, True)) / (y*(1 - y))"
    return VectorFamily(["log(y)", "log(1 - y)"], h, support="(0, 1)")


@pytest.mark.parametrize(
    ("make", "natural", "expected"),
    [
        (expfam.beta, [2, 0.05], beta_means(2, 0.05)),
        (expfam.beta, [1e-3, 1e-3], beta_means(1e-3, 1e-3)),
        (expfam.gamma, [1e-3 - 1, -2], [special.psi(1e-3) - np.log(2), 1e-3 / 2]),
        (bent_beta, [2, 0.05], beta_means(2, 0.05)),
    ],
)
def test_statistics_are_drawn_before_y_is_rounded(make, natural, expected):
    family = make()
    y, statistics = family.sample_with_statistic(natural, SIZE, 0)
    assert (abs(statistics.mean(axis=0) - expected) < 5 * stats.sem(statistics)).all()
    assert family.in_support(y).all()
    np.testing.assert_array_equal(y, family.sample(natural, SIZE, 0))
    plain = (y > 0.01) & (y < 0.99)
    np.testing.assert_allclose(statistics[plain], family.statistic(y[plain]), 1e-9)


@pytest.mark.parametrize(
    ("make", "natural", "expected"),
    [
        (lambda: Family("log(1 - y)", "y/(1 - y)", support="(0, 1)"), 0.05, beta_means(2, 0.05)[1]),
        (expfam.gamma_shape, expfam.gamma_shape().to_natural(1e-3), special.psi(1e-3)),
    ],
)
def test_one_statistic_is_drawn_so_too(make, natural, expected):
    statistics = make().sample_statistic(natural, SIZE, 0)
    assert abs(statistics.mean() - expected) < 5 * stats.sem(statistics)
