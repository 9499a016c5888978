"""Families whose observations are very small or very large, or far from 0."""

import math

import numpy as np
import pytest
from scipy import stats

import expfam
from expfam import Family
from tests.expfam.cases import mp


def close(value, rel=1e-9):
    return pytest.approx(float(value), rel=rel, abs=0)


def check_draws(f, mean, deviation):
    errors = (f.statistic(f.sample(f.natural(mean), 2500, rng=0)) - mean) / deviation
    # Four standard errors.
    assert abs(errors.mean()) < 0.08


@pytest.mark.parametrize("sigma", [1e-12, 3.7e-5, 1e12])
@pytest.mark.parametrize("level", [1, -1e6, 1e13])
def test_gaussians(sigma, level):
    f, a, b = expfam.gaussian(sigma), level * sigma, (level + 2) * sigma
    p, q = f.natural([a, b])
    assert (f.mean(p), f.variance(p)) == (close(a, 1e-15), close(sigma**2))
    assert f.kl_mean(a, b) == close(((b - a) / sigma) ** 2 / 2)
    assert f.kl(p, q) == close(((q - p) * sigma) ** 2 / 2)
    # As a float, q places the mean no better than to a rounding of the level.
    assert f.kl_from_mean(a, q) == close(2, 1e-9 + 1e-15 * abs(level))
    centre = mp.mpf(p) * mp.mpf(repr(sigma)) ** 2
    assert f.logpdf(b, p) == close(mp.log(mp.npdf(b, centre, mp.mpf(repr(sigma)))))
    check_draws(f, a, sigma)


@pytest.mark.parametrize("mean", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("name", "arguments", "shape"),
    [
        ("exponential", (), 1),
        ("gaussian_variance", (), 0.5),
        ("weibull", (1.7,), 1),
        ("gamma_rate", (500,), 500),
    ],
)
def test_scale_families(name, arguments, shape, mean):
    """T is gamma distributed in each."""
    f = getattr(expfam, name)(*arguments)
    p, q = f.natural([mean, 2 * mean])
    assert (p, f.variance(p)) == (close(-shape / mean), close(mean**2 / shape))
    kl = close(shape * (math.log(2) - 0.5))
    assert [f.kl_mean(mean, 2 * mean), f.kl(p, q), f.kl_from_mean(mean, q)] == [kl] * 3
    check_draws(f, mean, mean / math.sqrt(shape))


@pytest.mark.parametrize("A", ["4*cosh(theta)", None])
def test_skellam_with_a_negative_order(A):
    f, counts = Family("y", "besseli(y, 4)", A, support="-oo..oo"), np.array([-40, -3, 0, 7, 300])
    for natural in (-1.0, 5.0):
        law = stats.skellam(2 * math.exp(natural), 2 * math.exp(-natural))
        assert (f.mean(natural), f.variance(natural)) == (close(law.mean()), close(law.var()))
        check_draws(f, law.mean(), law.std())
    truth = [close(mp.log(mp.besseli(abs(n), 4)) - n - 4 * mp.cosh(1)) for n in counts.tolist()]
    assert f.logpdf(counts, -1).tolist() == truth


@pytest.mark.slow
def test_a_long_sum_as_log_partition():
    weights = [math.comb(20, k) * math.comb(25, 15 - k) for k in range(16)]
    A = "log(" + " + ".join(f"{w}*exp({k}*theta)" for k, w in enumerate(weights)) + ")"
    f = Family("y", "binomial(20, y)*binomial(25, 15 - y)", A, support="0..15")
    law = stats.nchypergeom_fisher(45, 20, 15, math.exp(0.7))
    assert (f.mean(0.7), f.variance(0.7)) == (close(law.mean()), close(law.var()))
