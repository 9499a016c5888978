"""Families with several parameters."""

import json
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import expfam
from expfam import Family, FamilyError, VectorFamily
from expfam.vector.lambdified import QUANTITIES
from tests.expfam.vector_cases import LINE, POSITIVE, PRINTED, UNIT, expectation, vector_family

close = np.testing.assert_allclose


def marked(names, quick):
    return [pytest.param(name, marks=[] if name in quick else pytest.mark.slow) for name in names]


EACH = marked(PRINTED, ("normal", "gamma", "categorical"))
CATALOGUE = {
    "normal": expfam.normal,
    "gamma": expfam.gamma,
    "beta": expfam.beta,
    "von Mises": expfam.von_mises,
    "categorical": lambda: expfam.categorical(3),
}


@pytest.mark.parametrize("name", EACH)
def test_against_scipy_and_quadrature(name):
    case, f = PRINTED[name], vector_family(name)
    p, q = f.to_natural([case.first, case.second])
    first, second = case.twin(*case.first), case.twin(*case.second)
    points = f.sample(p, 20, rng=0)
    close(f.logpdf(points[:, None], [p, q]).T, [first(points), second(points)], 1e-9, 1e-12)

    def integrands(y):
        T = f.statistic(y)
        products = (T[..., None] * T[..., None, :]).reshape(*np.shape(y), -1)
        return np.concatenate([np.expand_dims(first(y) - second(y), -1), T, products], axis=-1)

    (kl,), mean, products = np.split(expectation(case, integrands), [1, 1 + f.dimension])
    close(f.mean(p), mean, 1e-8)
    close(f.fisher(p), products.reshape(len(p), -1) - np.outer(mean, mean), 1e-7)
    close(f.to_parameter(f.natural(mean)), case.first, 1e-7)
    close(f.conjugate(mean), mean @ p - f.log_partition(p), 1e-7)
    by_each = f.kl(p, q), f.kl_mean(mean, f.mean(q)), f.kl_parameter(case.first, case.second)
    close(by_each, kl, 1e-7)
    steps = 1e-5 * np.eye(len(p))
    slopes = f.kl(p + steps, q) - f.kl(p - steps, q), f.kl(p, q + steps) - f.kl(p, q - steps)
    close(f.kl_grad(p, q), np.array(slopes) / 2e-5, 1e-5)


@pytest.mark.parametrize("name", EACH)
def test_draws(name):
    """Each of these seeded tests would fail by chance once in 10,000 seeds."""
    case, f = PRINTED[name], vector_family(name)
    draws, twin = f.sample(f.to_natural(case.first), 4000, rng=1), case.twin(*case.first)
    if f.discrete:
        grid = np.array(case.span)
        below = np.exp(twin(grid)).cumsum()
    else:
        grid = np.linspace(*case.span, 20001)[1:-1]
        below = integrate.cumulative_trapezoid(np.exp(twin(grid)), grid, initial=0)
    seen = np.sort(draws).searchsorted(grid, "right") / len(draws)
    assert abs(seen - below).max() < stats.kstwo(len(draws)).isf(1e-4)


@pytest.mark.parametrize("name", EACH)
def test_close_members(name):
    """For a short gap the divergence is half its square under the Fisher information."""
    case, f = PRINTED[name], vector_family(name)
    p = f.to_natural(case.first)
    q = p + np.outer([1e-8, 1e-11, 1e-14, 0], f.to_natural(case.second) - p)
    close(f.kl(p, q), np.einsum("ni,ij,nj->n", q - p, f.fisher(p), q - p) / 2, 1e-7)
    a, b = f.mean(p), f.mean(q)
    inverse = np.linalg.inv(f.fisher(p))
    close(f.kl_mean(a, b), np.einsum("ni,ij,nj->n", a - b, inverse, a - b) / 2, 1e-6)


@pytest.mark.parametrize("name", marked(CATALOGUE, ("normal", "gamma")))
def test_the_catalogue(name):
    case, f = PRINTED[name], CATALOGUE[name]()
    p, points = f.to_natural(case.first), np.array([1, 2] if f.discrete else [0.2, 0.9])
    close(f.logpdf(points, p), case.twin(*case.first)(points), 1e-9)
    close(f.to_parameter(f.natural(f.mean(p))), case.first, 1e-9)


@pytest.mark.parametrize("name", marked(CATALOGUE, ("normal",)))
def test_lambdify(name, jax):
    case, f = PRINTED[name], CATALOGUE[name]()
    x = np.array([case.first, case.second, np.add(case.first, 1e-5)])
    p = f.to_natural(x)
    for quantity in (q for q in QUANTITIES if getattr(f.symbolic, q) is not None):
        a = f.mean(p) if quantity in ("natural", "conjugate", "kl_mean") else p
        a = x if quantity in ("to_natural", "kl_parameter") else a
        arguments = (a[0], a) if quantity.startswith("kl") else (a,)
        close(f.lambdify(quantity)(*arguments), getattr(f, quantity)(*arguments), 1e-8, 1e-20)
    slopes = jax.jit(jax.vmap(jax.grad(f.lambdify("kl", "jax"), (0, 1)), (None, 0)))
    close(slopes(p[0], p), f.kl_grad(p[0], p), 1e-7, 1e-20)


def test_extreme_members():
    normal, gamma = expfam.normal(), expfam.gamma()
    assert normal.kl_parameter([1e12, 1e-3], [1e12 + 1, 1e-3]) == pytest.approx(5e5, rel=1e-12)
    p = normal.to_natural([2.0**30, 1])
    close(normal.logpdf(2.0**30 + 1, p), stats.norm.logpdf(1), 1e-9)
    close(normal.kl(p, normal.to_natural([2.0**30 + 1, 1])), 0.5, 1e-9)
    assert normal.sample(p, 1000, rng=0).std() == pytest.approx(1, abs=0.1)
    members = np.array([[k, s] for k in (1e-3, 1, 1e6) for s in (1e-12, 1, 1e12)])
    close(gamma.to_parameter(gamma.natural(gamma.mean(gamma.to_natural(members)))), members, 1e-7)
    with mpmath.workdps(50):
        k, other = mpmath.mpf(2**30), mpmath.mpf(2**30 + 1)
        kl = float(mpmath.loggamma(other) - mpmath.loggamma(k) - mpmath.digamma(k))
    close(gamma.kl([2**30 - 1, -1], [2**30, -1]), kl, 1e-9)


def test_an_outcome_that_was_not_seen():
    f, seen = expfam.categorical(3), np.array([[0, 0.5], [0.1, 0.9], [1, 0]])
    expected = stats.entropy(np.column_stack([seen, [0.5, 0, 0]]), [0.2, 0.3, 0.5], axis=1)
    for kl in (f.kl_mean, f.kl_parameter, f.lambdify("kl_mean")):
        rows = slice(None) if hasattr(kl, "__self__") else [0, 2]
        close(kl(seen[rows], [0.2, 0.3]), expected[rows], 1e-9)
        assert kl([0.2, 0.3], seen[0]) == np.inf
    with pytest.raises(FamilyError, match="No member has the mean"):
        f.kl_mean([0.7, 0.7], [0.8, 0.8])


@pytest.mark.slow
def test_many_outcomes():
    f, a, b = expfam.categorical(10), np.arange(1, 11) / 55, np.full(10, 0.1)
    close(f.to_parameter(f.natural(a[1:])), a[1:], 1e-9)
    close([f.kl_mean(a[1:], b[1:]), f.kl_parameter(a[1:], b[1:])], stats.entropy(a, b), 1e-9)


def test_formulas_and_their_symbols():
    f = VectorFamily(["t", "t^2"], 1, support=LINE, domain="theta_2 < 0", variable="t")
    s, names = f.symbolic, f.symbolic.symbols
    assert list(s.T) == [names["t"], names["t"] ** 2]
    assert s.natural.subs({names["mu_1"]: 1, names["mu_2"]: 5}) * 8 == sp.Matrix([2, -1])
    assert "T_2(t) = t**2" in str(f)
    assert r"\theta_{2} &< 0" in f.derivation("latex")
    assert expfam.gamma().symbolic.natural is None
    with pytest.raises(FamilyError, match="natural has no closed form for Gamma"):
        expfam.gamma().lambdify("natural")


def test_shapes():
    f = expfam.gamma()
    p = f.to_natural(np.ones((4, 3, 2)))
    assert (f.fisher(p).shape, f.kl(p, p[0]).shape) == ((4, 3, 2, 2), (4, 3))
    assert f.sample(p, (5, 4, 3), rng=0).shape == (5, 4, 3)
    assert f.natural(np.empty((0, 2))).shape == (0, 2)
    assert np.isscalar(f.log_partition(p[0, 0]))
    assert f.logpdf(-1, p[0, 0]) == -np.inf


def test_fix():
    assert vector_family("gamma").fix(k=2) == expfam.gamma_rate(2)
    close(expfam.normal().fix(mu=1).kl_parameter(1, 2), np.log(2) - 3 / 8)
    with pytest.raises(FamilyError, match="curved"):
        expfam.categorical(3).fix(p2=0.25)
    plain = VectorFamily(["y", "y^2"], 1, support=LINE).fix(theta_2=-0.5)
    assert isinstance(plain, Family)
    assert plain.variance(3) == 1
    with pytest.raises(FamilyError, match="some but not all of shape, scale"):
        expfam.gamma().fix(rate=1)


@pytest.mark.parametrize(
    "name", marked(["gamma", "categorical", "Conway-Maxwell-Poisson"], ["gamma"])
)
def test_saving(name):
    f, x = vector_family(name), PRINTED[name].first
    saved = json.loads(json.dumps(f.to_dict(), sort_keys=True))
    for copy in (VectorFamily.from_dict(saved), pickle.loads(pickle.dumps(f))):
        assert (copy, hash(copy), copy.to_dict()) == (f, hash(f), saved)
        assert copy.log_partition(copy.to_natural(x)) == f.log_partition(f.to_natural(x))
    assert f != expfam.normal()
    with pytest.raises(FamilyError, match=r"not a VectorFamily.*'seek'"):
        VectorFamily.from_dict(saved | {"seek": True})


@pytest.mark.parametrize(
    ("density", "second", "support", "reason"),
    [
        ("exp(-a*y - b*y^2 - a*b*y^3)", POSITIVE, POSITIVE, "curved"),
        ("a*b^a/y^(a+1)", POSITIVE, "[b, oo)", "support moves with b"),
        ("Piecewise((a*b^a/y^(a+1), y > b), (0, True))", POSITIVE, POSITIVE, "moves with b"),
        ("a/b*(y/b)^(a-1)*exp(-(y/b)^a)", POSITIVE, POSITIVE, "does not factor"),
        ("a*b*exp(-a*b*y)", POSITIVE, POSITIVE, "cannot be told apart"),
        ("y^(a-1)*(1-y)^(b-1)", POSITIVE, UNIT, "does not sum to one"),
        ("y^(a-1)*(1-y)^(b^2-1)/B(a, b^2)", LINE, UNIT, "same distribution"),
    ],
)
def test_densities_that_are_refused(density, second, support, reason):
    with pytest.raises(FamilyError, match=reason):
        VectorFamily.from_density(density, {"a": POSITIVE, "b": second}, support)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"T": ["y", "2*y + 1"]}, r"dependent: 2\*y \+ 1 equals"),
        ({"support": "{0, 1}"}, r"y\*\*2 equals y on the support"),
        ({"A": "-theta_1^2/(4*theta_2) - log(-theta_2)/2"}, "does not normalise.*Use A = "),
        ({"A": "theta_1^2 - log(-theta_2)"}, "does not normalise.*Correct A"),
        ({"domain": "theta_2 < 1"}, "too wide.*where theta_2 < 0"),
        ({"domain": "theta_2 < 0 and theta_1 > 0"}, "too narrow"),
        ({"T": ["y", "y^3"]}, "finite for no open set"),
        ({"T": ["y"]}, "use Family"),
    ],
)
def test_triples_that_are_refused(changes, reason):
    with pytest.raises(FamilyError, match=reason):
        VectorFamily(**{"T": ["y", "y^2"], "h": 1, "support": LINE} | changes)


@pytest.mark.parametrize(
    ("make", "method", "argument", "reason"),
    [
        (expfam.gamma, "natural", [1, 1], "did not converge"),
        (expfam.gamma, "natural", [0, 1], "did not converge"),
        (expfam.normal, "natural", [2, 1], "No member has the mean"),
        (expfam.normal, "mean", [0, 1], "outside the domain, theta_2 < 0"),
        (expfam.normal, "mean", [0, 1, 2], "2 numbers on the last axis"),
        (expfam.normal, "mean", [np.nan, -1], "NaN"),
        (expfam.normal, "to_natural", [0, -1], r"sigma in \(0, oo\)"),
        (expfam.gamma, "statistic", -1, "outside the support"),
    ],
)
def test_arguments_that_are_refused(make, method, argument, reason):
    with pytest.raises(FamilyError, match=reason):
        getattr(make(), method)(argument)
