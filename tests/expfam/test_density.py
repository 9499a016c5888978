"""Families from densities, against scipy.stats."""

import itertools
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate

from expfam.symbolic.probes import members
from tests.expfam.densities import DENSITIES, built

QUICK = ("poisson", "geometric", "gamma scale", "gumbel location", "von mises")
each_density = pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in DENSITIES]
)


def log_density(family, law, y):
    return law.logpmf(y) if family.discrete else law.logpdf(y)


def divergence(family, first, second):
    """By a sum, or as an integral over the quantiles of the first distribution."""

    def log_ratio(y):
        return log_density(family, first, y) - log_density(family, second, y)

    if family.discrete:
        low, high = first.support()
        y = np.arange(max(low, -300), min(high, 20_000) + 1)
        y = y[first.pmf(y) > 1e-100]
        return np.sum(first.pmf(y) * log_ratio(y))
    low, high = first.support() if first.dist.name != "vonmises" else (-math.pi, math.pi)
    ends = [low, *first.ppf([0.01, 0.5, 0.99]), high]

    def term(y):
        weight = first.pdf(y)
        return weight * log_ratio(y) if weight > 1e-30 else 0

    with np.errstate(all="ignore"):
        parts = itertools.pairwise(ends)
        return sum(integrate.quad(term, a, b, epsabs=1e-12, epsrel=1e-11)[0] for a, b in parts)


def evaluated(formula, values):
    """sympy has no number for the derivative of zeta, so mpmath supplies it."""
    slopes = {
        d: mpmath.zeta(values[d.variables[0]], derivative=1) for d in formula.atoms(sp.Derivative)
    }
    return float(formula.xreplace(slopes).subs(values))


@each_density
def test_log_density(name):
    family, density = built(name), DENSITIES[name]
    for value in density.values:
        law = density.twin(value)
        y = law.ppf([1e-5, 0.1, 0.5, 0.9, 1 - 1e-5])
        found = family.logpdf(y, family.to_natural(value))
        assert found == pytest.approx(log_density(family, law, y), rel=1e-9, abs=1e-9)


@each_density
def test_divergence(name):
    family, density = built(name), DENSITIES[name]
    a, b = density.values
    expected = pytest.approx(divergence(family, density.twin(a), density.twin(b)), rel=1e-8)
    assert family.kl_parameter(a, b) == expected
    values = dict(zip(members(family.symbolic.parameter), (a, b), strict=True))
    assert evaluated(family.symbolic.kl_parameter, values) == expected


@each_density
def test_draws(name):
    """Dvoretzky-Kiefer-Wolfowitz: a true sampler exceeds this distance with probability 1e-4."""
    family, density, size = built(name), DENSITIES[name], 20_000
    value = density.values[0]
    y = np.sort(family.sample(family.to_natural(value), size, rng=1))
    points = y[::200]
    distance = abs(y.searchsorted(points, "right") / size - density.twin(value).cdf(points)).max()
    assert distance < math.sqrt(math.log(2 / 1e-4) / (2 * size))


@each_density
def test_statistic_and_parameter(name):
    family, density = built(name), DENSITIES[name]
    assert str(family.symbolic.T) == density.T
    assert family.parameter_increasing == density.increasing
    assert ("ranks in reverse" in str(family)) != density.increasing
    assert family.to_parameter(family.to_natural(density.values)) == pytest.approx(
        density.values, rel=1e-12
    )
