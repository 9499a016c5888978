"""Each catalogue family against scipy.stats."""

import math

import numpy as np
import pytest
from scipy import special, stats

import expfam
from expfam import FamilyError
from expfam.catalogue import CATALOGUE
from tests.expfam.cases import ARGUMENTS, family, ordinary

#: For the arguments in `cases.ARGUMENTS`: theta to the distribution, and T.
SCIPY = {
    "gaussian": (lambda t: stats.norm(6.25 * t, 2.5), lambda y: y),
    "gaussian_variance": (lambda t: stats.norm(1.5, (-2 * t) ** -0.5), lambda y: (y - 1.5) ** 2),
    "bernoulli": (lambda t: stats.bernoulli(special.expit(t)), lambda y: y),
    "binomial": (lambda t: stats.binom(12, special.expit(t)), lambda y: y),
    "poisson": (lambda t: stats.poisson(math.exp(t)), lambda y: y),
    "geometric": (lambda t: stats.geom(-math.expm1(t), loc=-1), lambda y: y),
    "negative_binomial": (lambda t: stats.nbinom(2.5, -math.expm1(t)), lambda y: y),
    "exponential": (lambda t: stats.expon(scale=-1 / t), lambda y: y),
    "gamma_rate": (lambda t: stats.gamma(3.2, scale=-1 / t), lambda y: y),
    "gamma_shape": (lambda t: stats.gamma(t + 1, scale=0.5), np.log),
    "rayleigh": (lambda t: stats.rayleigh(scale=(-2 * t) ** -0.5), np.square),
    "weibull": (lambda t: stats.weibull_min(1.7, scale=(-t) ** (-1 / 1.7)), lambda y: y**1.7),
    "pareto": (lambda t: stats.pareto(-t, scale=3), lambda y: np.log(y / 3)),
    "laplace": (lambda t: stats.laplace(-2, -1 / t), lambda y: abs(y + 2)),
    "lognormal": (lambda t: stats.lognorm(0.8, scale=math.exp(0.64 * t)), np.log),
    "inverse_gaussian": (lambda t: stats.invgauss((-t) ** -0.5 / 2, scale=2), lambda y: y),
}

#: The usual parameter's name, and the distribution for a value of it.
USUAL = {
    "gaussian": ("mu", lambda x: stats.norm(x, 2.5)),
    "gaussian_variance": ("variance", lambda x: stats.norm(1.5, x**0.5)),
    "bernoulli": ("p", stats.bernoulli),
    "binomial": ("p", lambda x: stats.binom(12, x)),
    "poisson": ("rate", stats.poisson),
    "geometric": ("p", lambda x: stats.geom(x, loc=-1)),
    "negative_binomial": ("p", lambda x: stats.nbinom(2.5, x)),
    "exponential": ("rate", lambda x: stats.expon(scale=1 / x)),
    "gamma_rate": ("rate", lambda x: stats.gamma(3.2, scale=1 / x)),
    "gamma_shape": ("shape", lambda x: stats.gamma(x, scale=0.5)),
    "rayleigh": ("sigma", lambda x: stats.rayleigh(scale=x)),
    "weibull": ("scale", lambda x: stats.weibull_min(1.7, scale=x)),
    "pareto": ("index", lambda x: stats.pareto(x, scale=3)),
    "laplace": ("scale", lambda x: stats.laplace(-2, x)),
    "lognormal": ("mu", lambda x: stats.lognorm(0.8, scale=math.exp(x))),
    "inverse_gaussian": ("mu", lambda x: stats.invgauss(x / 2, scale=2)),
}

pytestmark = pytest.mark.parametrize("name", CATALOGUE)


def members(name):
    label = f"catalogue {name}"
    return [(family(label), t, SCIPY[name][0](t)) for t in ordinary(label)]


def log_density(f, law, y):
    return law.logpmf(y) if f.discrete else law.logpdf(y)


def expectation(f, law, function):
    """By a sum, or by the trapezoid rule in the logarithm of a distance."""
    if f.discrete:
        y = np.arange(min(law.support()[1], 1000) + 1)
        return np.sum(law.pmf(y) * function(y))
    start, gaps = law.support()[0], np.exp(np.arange(-80, 200, 0.02))
    if math.isinf(start):
        start, gaps = law.median(), np.append(gaps, -gaps)
    with np.errstate(all="ignore"):
        weights = 0.02 * abs(gaps) * np.exp(law.logpdf(start + gaps))
    return np.sum(weights[weights > 1e-200] * function(start + gaps[weights > 1e-200]))


def test_is_exported(name):
    assert getattr(expfam, name) is CATALOGUE[name]
    assert name in expfam.__all__


def test_density_and_statistic(name):
    for f, natural, law in members(name):
        y = law.ppf([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
        assert f.logpdf(y, natural) == pytest.approx(log_density(f, law, y), rel=1e-9)
        assert f.statistic(y) == pytest.approx(SCIPY[name][1](y), rel=1e-9)


def test_moments_and_divergence(name):
    (f, p, law), (_, q, other), _ = members(name)
    T = SCIPY[name][1]
    mean = expectation(f, law, T)
    kl = expectation(f, law, lambda y: log_density(f, law, y) - log_density(f, other, y))
    variance = expectation(f, law, lambda y: (T(y) - mean) ** 2)
    assert (f.mean(p), f.variance(p), f.kl(p, q)) == pytest.approx((mean, variance, kl), rel=1e-8)


def test_usual_parameter(name):
    f, (label, twin), (a, b) = family(f"catalogue {name}"), USUAL[name], (0.6, 0.8)
    assert (f.parameter, f.constants) == (label, ARGUMENTS.get(name, {}))
    kl = expectation(f, twin(a), lambda y: log_density(f, twin(a), y) - log_density(f, twin(b), y))
    assert f.kl_parameter(a, b) == pytest.approx(kl, rel=1e-8)
    formula = f.symbolic.kl_parameter
    values = dict(zip(sorted(formula.free_symbols, key=str), (a, b), strict=True))
    assert float(formula.subs(values)) == pytest.approx(kl, rel=1e-8)
    y = twin(a).median()
    assert f.logpdf(y, f.to_natural(a)) == pytest.approx(log_density(f, twin(a), y), rel=1e-9)
    means = [expectation(f, twin(x), SCIPY[name][1]) for x in (a, b)]
    assert f.parameter_increasing == (means[0] < means[1])
    assert tuple(sorted(f.to_natural(f.parameter_range))) == f.natural_range
    points = [*f.parameter_range, 1e-3, a]
    assert f.to_parameter(f.to_natural(points)) == pytest.approx(points, rel=1e-12)


def test_samples_follow_scipy(name):
    """Dvoretzky-Kiefer-Wolfowitz: a true sampler exceeds this distance with probability 1e-4."""
    size = 20_000
    for f, natural, law in members(name):
        y = np.sort(f.sample(natural, size, rng=1))
        points = y[::20]
        distance = abs(y.searchsorted(points, "right") / size - law.cdf(points)).max()
        assert distance < math.sqrt(math.log(2 / 1e-4) / (2 * size))


def test_bad_arguments_are_named(name):
    code = CATALOGUE[name].__code__
    for argument in code.co_varnames[: code.co_argcount]:
        bad = [math.nan, math.inf] + ([] if argument in ("mean", "location") else [0, -1])
        for value in bad:
            with pytest.raises(FamilyError, match=f"^{argument} must be"):
                CATALOGUE[name](value)
        with pytest.raises(TypeError, match=argument):
            CATALOGUE[name]("2")
    assert CATALOGUE[name].__doc__
