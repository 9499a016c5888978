"""Inputs on which plain formulas overflow, cancel or take the wrong branch."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import expfam
from expfam import Family, FamilyError, theta, y
from expfam.symbols import mu
from tests.expfam.cases import family, mp

INF = math.inf


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=1e-320)


def entropy(a, b):
    return a * mp.log(a / b) if a else 0


#: The divergence of two means, and the greatest mean to try.
DIVERGENCES = {
    "bernoulli": (lambda a, b: entropy(a, b) + entropy(1 - a, 1 - b), 1),
    "binomial": (lambda a, b: entropy(a, b) + entropy(12 - a, 12 - b), 12),
    "poisson": (lambda a, b: entropy(a, b) - a + b, 1e300),
    "geometric": (lambda a, b: entropy(a, b) - entropy(1 + a, 1 + b), 1e300),
    "exponential": (lambda a, b: a / b - 1 - mp.log(a / b), 1e300),
    "inverse_gaussian": (lambda a, b: (a - b) ** 2 / (a * b**2), 1e300),
    "gaussian": (lambda a, b: (a - b) ** 2 / 12.5, 1e300),
}


@pytest.mark.parametrize("name", DIVERGENCES)
def test_divergence_of_means_across_all_floats(name):
    formula, top = DIVERGENCES[name]
    rng = np.random.default_rng(0)
    a = 10 ** np.append(rng.uniform(-300, 300, 30), rng.uniform(-12, 12, 70))
    a = np.append(a[a < top], top * (1 - 10 ** -rng.uniform(0, 15, 40)))
    b = np.append(rng.permutation(a), a * (1 - 10 ** -rng.uniform(0, 15.5, len(a))))
    a = np.tile(a, 2)
    with mp.workdps(700):
        truth = [close(formula(mp.mpf(x), mp.mpf(z))) for x, z in zip(a, b, strict=True)]
    assert family(f"catalogue {name}").kl_mean(a, b).tolist() == truth


@given(st.floats(-750, 750), st.floats(-16, 3), st.sampled_from([-1, 1]))
def test_bernoulli_divergence_of_any_two_naturals(p, exponent, sign):
    q = p + sign * 10**exponent
    f = expfam.bernoulli()
    with mp.workdps(1200):
        A = lambda t: mp.log(1 + mp.exp(t))  # noqa: E731
        mean = lambda t: 1 / (1 + mp.exp(-t))  # noqa: E731
        assert f.kl(p, q) == close(A(q) - A(p) - mean(p) * (mp.mpf(q) - p))
        assert f.kl_grad(p, q)[1] == close(mean(q) - mean(p))
        assert f.kl_from_mean(1, q) == close(A(-q))
        assert f.kl_from_mean(0, q) == close(A(q))


def test_bernoulli_at_its_ends():
    f = expfam.bernoulli()
    assert f.kl_mean(0, 0.001) == pytest.approx(0.00100050033358, rel=1e-11)
    assert (f.kl_mean(0, 0), f.kl_mean(0.5, 0), f.kl_mean(1, 0)) == (0, INF, INF)
    assert f.kl_mean(0.1, 0.100000001) == pytest.approx(5.55556e-18, rel=1e-5, abs=0)
    assert (f.log_partition(800), f.mean(800), f.variance(800)) == (800, 1, 0)
    assert f.log_partition([-INF, INF]).tolist() == [0, INF]
    assert f.kl_from_mean(0.5, 40) == close(20 - math.log(2))
    assert f.kl_mean_grad(0, 0.5) == (-INF, 2)
    assert f.kl_mean_grad(0.5, 1) == (-INF, INF)


def test_numpy_error_settings_do_not_leak_in():
    with np.errstate(all="raise"):
        assert Family("2*y", 1, support="{0, 1}").kl_mean(0, 2) == INF
        expfam.bernoulli().check_total(3, 2)


def test_limits_at_the_ends_of_the_domain():
    assert expfam.gaussian(2).variance([-INF, INF]).tolist() == [4, 4]
    assert expfam.poisson().variance([-INF, INF]).tolist() == [0, INF]
    assert expfam.gamma_shape().variance([-1, INF]).tolist() == [INF, 0]
    assert expfam.exponential().log_partition([-INF, 0]).tolist() == [-INF, INF]
    # The inverse Gaussian tends to Levy's law, which is a finite divergence away.
    assert expfam.inverse_gaussian().log_partition(0) == 0
    assert expfam.inverse_gaussian().kl_mean(2, INF) == close(0.25)


def test_gaussians_far_from_zero():
    f = expfam.gaussian()
    assert f.variance(np.zeros(3)).tolist() == [1, 1, 1]
    assert f.kl_from_mean(1e6, 1e6 + 0.5) == f.kl(1e6, 1e6 + 0.5) == close(0.125)
    assert f.logpdf(1e6 + 1, 1e6) == close(-0.5 - math.log(2 * math.pi) / 2)
    for sigma in (1e-9, 1e12):
        assert expfam.gaussian(sigma).kl_mean(0, sigma) == close(0.5)


def test_variances_that_leave_the_floats():
    for natural in (-1e-200, -1e200):
        ratio = mp.mpf(natural * (1 + 1e-8)) / natural
        assert expfam.exponential().kl(natural, natural * (1 + 1e-8)) == close(
            ratio - 1 - mp.log(ratio)
        )


def test_borel_is_real_up_to_the_branch_point():
    f, natural = family("reference borel"), -1 - 1e-12
    assert f.mean(natural) == close(1 / (1 + mp.lambertw(-mp.exp(natural)).real))
    assert f.mean([-2.0, -3.0]).dtype == np.float64


PLAIN = sp.log((sp.exp(theta) - 1) / theta)


@pytest.mark.slow
@pytest.mark.parametrize(
    "A",
    [
        PLAIN,
        sp.Piecewise((0, sp.Eq(theta, 0)), (PLAIN, True)),
        sp.Piecewise((PLAIN, sp.Ne(theta, 0)), (0, True)),
        sp.Piecewise((theta / 2, abs(theta) < 1e-6), (PLAIN, True)),
        sp.log(sp.Piecewise((1, sp.Eq(theta, 0)), ((sp.exp(theta) - 1) / theta, True))),
        sp.log(abs(sp.exp(theta) - 1)) - sp.log(abs(theta)),
        theta / 2 + sp.log(2 * sp.sinh(theta / 2) / theta),
        None,
    ],
    ids=str,
)
def test_removable_singularity(A):
    f = Family(y, 1, A, support="[0, 1]")
    assert f.log_partition([0, 1e-20]).tolist() == [0, close(5e-21)]
    assert f.mean([0, -1e-7]).tolist() == [close(1 / 2), close(1 / 2 - 1e-7 / 12)]
    assert f.variance([0, 1e-7, 1e-300]).tolist() == [close(1 / 12)] * 3
    assert f.natural(0.5) == pytest.approx(0, abs=1e-14)


def test_removable_singularity_far_from_any_probe():
    A = "log((exp(theta - 1234.5) - 1)/(theta - 1234.5))"
    f = Family("y", "exp(-1234.5*y)", A, support="[0, 1]")
    assert f.variance([1234.5, 1234.5 + 1e-9, 1234.50001]).tolist() == [close(1 / 12)] * 3


def test_a_statistic_that_cancels():
    f = Family("1 - cos(y)", 1, "theta + log(pi*besseli(0, theta))", support="[0, pi]")
    assert f.statistic([0, 1e-9]).tolist() == [0, close(5e-19)]


def test_kinks_that_cancel():
    f = Family("y", 1, "max(theta, 0) + log(1 + exp(-abs(theta)))", support="{0, 1}")
    assert (f.mean(0), f.variance(0)) == (close(0.5), close(0.25))


def test_the_real_root_is_chosen():
    f = family("reference symmetric skellam")
    assert f.natural([1.5, -1.5, 1e-12, -1e12]).tolist() == [
        close(mp.asinh(m / 2)) for m in (1.5, -1.5, 1e-12, -1e12)
    ]
    assert float(f.symbolic.natural.subs(mu, 1.5)) == close(math.log(2))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [3.7, 0.123456789012345, math.pi, 1e-8, 1e8])
def test_awkward_rates(rate):
    f = Family(rate * y, 1, sp.log(1 + sp.exp(rate * theta)), support=sp.FiniteSet(0, 1))
    assert f.natural(0.25 * rate) == close(-math.log(3) / rate)
    assert f.kl_mean(rate, 0.25 * rate) == close(math.log(4))
    assert f.mean_range == (0, rate)


def test_awkward_powers():
    f = Family("y", "(12*y)^0.723456789", support="1..12")
    weights = np.arange(1, 13) ** 0.723456789
    assert f.mean(0) == close(np.average(np.arange(1, 13), weights=weights))
    assert expfam.weibull(1.723456789).statistic(12) == close(12**1.723456789)


@pytest.mark.parametrize(
    "assumptions", [{}, {"real": True}, {"positive": True}, {"negative": True}, {"integer": True}]
)
@pytest.mark.parametrize("kind", [sp.Symbol, sp.Dummy])
def test_own_symbols(kind, assumptions):
    t, x = kind("theta", **assumptions), kind("y", **assumptions)
    f = Family(x, 1 / sp.factorial(x), sp.exp(t), support=sp.Naturals0)
    assert f == expfam.poisson()
    assert f.variance(-1.5) == close(math.exp(-1.5))


def test_a_mean_whose_natural_parameter_is_no_float():
    assert expfam.gamma_shape().natural(700) == close(math.exp(700))
    with pytest.raises(FamilyError, match="beyond this family's reach"):
        expfam.gamma_shape().natural(800)


#: A, the mean and its inverse, and the natural parameter that a number from -740 to 700 stands for.
RATIONAL_VARIANCES = {
    "poisson": (mp.exp, mp.exp, mp.log, lambda x: x),
    "binomial": (
        lambda t: 12 * mp.log1p(mp.exp(t)),
        lambda t: 12 / (1 + mp.exp(-t)),
        lambda m: mp.log(m / (12 - m)),
        lambda x: np.minimum(x, 30),
    ),
    "exponential": (
        lambda t: -mp.log(-t),
        lambda t: -1 / t,
        lambda m: -1 / m,
        lambda x: -np.exp(x / 2),
    ),
    "geometric": (
        lambda t: -mp.log(-mp.expm1(t)),
        lambda t: 1 / mp.expm1(-t),
        lambda m: -mp.log1p(1 / m),
        lambda x: -np.exp(np.minimum(x / 2, 6)),
    ),
    "inverse_gaussian": (
        lambda t: -2 * mp.sqrt(-t),
        lambda t: 1 / mp.sqrt(-t),
        lambda m: -1 / m**2,
        lambda x: -np.exp(x / 2),
    ),
}


@pytest.mark.parametrize("name", RATIONAL_VARIANCES)
def test_divergences_through_computed_means(name):
    """Close and distant pairs, also where a mean underflows or rounds to an end of its range."""
    A, mean, inverse, natural = RATIONAL_VARIANCES[name]
    f, rng = family(f"catalogue {name}"), np.random.default_rng(1)
    x = np.concatenate([rng.uniform(-40, 28, 80), rng.uniform(-740, 700, 30), [-700, -735, -460]])
    gaps = rng.choice([-1, 1], len(x)) * 10 ** rng.uniform(-4, 1, len(x))
    p, q = np.tile(natural(x), 2), natural(np.append(x + gaps, np.roll(x, 1)))
    means = f.mean(p)
    with mp.workdps(400):

        def kl(p, q):
            return A(q) - A(p) - mean(p) * (q - p)

        for i, (first, second) in enumerate(zip(map(mp.mpf, p), map(mp.mpf, q), strict=True)):
            assert f.kl(p[i], q[i]) == close(kl(first, second))
            if first != second and means[i] > 1e-300:
                assert f.kl_from_mean(means[i], q[i]) == close(
                    kl(inverse(mp.mpf(means[i])), second)
                )
