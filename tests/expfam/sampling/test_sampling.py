"""Samplers against the densities that they claim.

Every bound is Dvoretzky, Kiefer and Wolfowitz's, which a true sampler exceeds with probability at
most 1e-4, whether it is discrete or not.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import expfam
from expfam import Family, FamilyError
from tests.expfam.cases import NAMES, family, marked, ordinary

SIZE = 40_000
BOUND = math.sqrt(math.log(2 / 1e-4) / (2 * SIZE))


def distance(draws, cdf, points=None):
    draws = np.sort(draws)
    points = draws[SIZE // 40 :: SIZE // 20] if points is None else points
    return abs(draws.searchsorted(points, "right") / SIZE - cdf(points)).max()


def plain_cdf(f, natural):
    """Sum or integrate h*exp(theta*T - A) with nothing but sympy's lambdify and SciPy."""
    h, T = (sp.lambdify(expfam.y, e, "mpmath") for e in (f.symbolic.h, f.symbolic.T))
    A, low = f.log_partition(natural), float(f.symbolic.support.inf)

    def density(y):
        return float(
            h(sp.Float(y)._to_mpmath(53)) * np.e ** (natural * T(sp.Float(y)._to_mpmath(53)) - A)
        )

    def cdf(points):
        if f.discrete:
            y = np.arange(max(low, -100), points.max() + 1)
            return np.cumsum([density(x) for x in y])[y.searchsorted(points)]
        edges = [low, *points]
        return np.cumsum(
            [integrate.quad(density, *edges[i : i + 2])[0] for i in range(len(points))]
        )

    return cdf


@pytest.mark.parametrize("label", marked(n for n in NAMES if not n.startswith("catalogue")))
def test_goodness_of_fit(label):
    f = family(label)
    for natural in ordinary(label)[::2]:
        assert distance(f.sample(natural, SIZE, rng=2), plain_cdf(f, natural)) < BOUND


@pytest.mark.parametrize("label", marked(NAMES))
def test_statistics_are_drawn_like_observations(label):
    """Two samples, each within the bound of the truth."""
    f, natural = family(label), ordinary(label)[2]
    others = np.sort(f.statistic(f.sample(natural, SIZE, rng=3)))
    draws = f.sample_statistic(natural, SIZE, rng=4)
    assert distance(draws, lambda x: others.searchsorted(x + 1e-12, "right") / SIZE) < 2 * BOUND


def two_modes(y):
    return (stats.norm(-20).cdf(y) + stats.norm(1000, 0.01).cdf(y)) / 2


HARD = {
    "power tail": (("log(y)", "1/y", "-log(-theta)", "[1, oo)"), -0.05, stats.pareto(0.05).cdf),
    "cauchy": (("log(1 + y^2)", "1", None, "(-oo, oo)"), -1, stats.cauchy.cdf),
    "zeta tail": (
        ("log(y)", "1", "log(zeta(-theta))", "1..oo"),
        -1.05,
        lambda y: 1 - special.zeta(1.05, y + 1.0) / special.zeta(1.05),
    ),
    "poles": (("log(y*(1 - y))", "1", None, "(0, 1)"), -0.8, stats.beta(0.2, 0.2).cdf),
    "two modes": (
        ("y", "exp(-(y + 20)^2/2) + 100*exp(-5000*(y - 1000)^2)", None, "(-oo, oo)"),
        0,
        two_modes,
    ),
    "narrow": (
        ("cos(y)", "1", "log(2*pi*besseli(0, theta))", "[-pi, pi]"),
        1e6,
        stats.norm(0, 1e-3).cdf,
    ),
    "large counts": (
        ("y", "1/factorial(y)", "log(exp(exp(theta)) - 1)", "1..oo"),
        20,
        stats.poisson(math.exp(20)).cdf,
    ),
    "underflowing h": (
        ("y", "besseli(Abs(y), 2)", "exp(theta) + exp(-theta)", "-oo..oo"),
        9,
        stats.skellam(math.exp(9), math.exp(-9)).cdf,
    ),
    "levy limit": (
        ("y", "exp(-1/(2*y))/sqrt(2*pi*y**3)", "-sqrt(-2*theta)", "(0, oo)"),
        -1e-30,
        stats.levy.cdf,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_shapes(name):
    (T, h, A, support), natural, cdf = HARD[name]
    f = Family(T, h, A, support=support)
    draws = f.sample(natural, SIZE, rng=5)
    assert f.in_support(draws).all()
    assert distance(draws, cdf) < BOUND


def test_statistic_survives_an_observation_that_underflows():
    shape = 0.001
    f = expfam.gamma_shape()
    assert distance(f.sample_statistic(shape - 1, SIZE, rng=6), stats.loggamma(shape).cdf) < BOUND
    assert (f.sample(shape - 1, 100, rng=6) > 0).all()


@pytest.mark.parametrize("label", ["catalogue poisson", "further conway-maxwell-poisson"])
def test_each_column_has_its_own_parameter(label):
    """Five standard errors."""
    f, naturals = family(label), np.array([1.5, -1, 0.3])
    draws = f.sample(naturals, (4000, 3), rng=7)
    assert draws.dtype == np.int64
    assert (
        abs(draws.mean(axis=0) - f.mean(naturals)) < 5 * np.sqrt(f.variance(naturals) / 4000)
    ).all()


def test_a_name_does_not_choose_the_sampler():
    coin = Family("y", 1, "log(1 + exp(theta))", support="{0, 1}", name="Poisson")
    assert set(coin.sample(1.0, 200, rng=0)) == {0, 1}


def test_a_shifted_and_reflected_statistic():
    f = Family("5 - 2*y", "1/factorial(y)", "5*theta + exp(-2*theta)", support="0..oo")
    counts = (5 - f.sample_statistic(-0.5, SIZE, rng=8)) / 2
    assert distance(counts, stats.poisson(math.e).cdf) < BOUND


@pytest.mark.slow
def test_draws_are_the_very_floats_of_the_support():
    h = "Piecewise((3, And(y > 0.15, y < 0.35)), (1, True))"
    f = Family("y", h, support="{0.1, 0.2, 0.3, 0.4}")
    assert set(f.sample(0.0, 200, rng=0)) == {0.1, 0.2, 0.3, 0.4}


@pytest.mark.slow
def test_threads_share_a_family():
    f = Family("y", "exp(-y^6)", support="(-oo, oo)")

    def work(seed):
        return f.sample(0.1 * (seed % 3), 500, rng=seed).tolist(), f.natural(0.01 * seed)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(12))) == list(map(work, range(12)))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((math.inf,), FamilyError, "end of the domain"),
        ((100.0,), FamilyError, "too large to sample"),
        ((0.0, -1), FamilyError, "negative"),
        ((0.0, 2.5), TypeError, "whole number"),
        (([0.0, 1.0], 3), FamilyError, "do not fit"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        expfam.poisson().sample(*arguments)
