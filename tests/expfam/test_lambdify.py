"""Formulas that leave the package: their symbols, their variable, and plain functions of them."""

import json
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import expfam
from expfam import Family, FamilyError, Template
from expfam.catalogue import CATALOGUE
from expfam.family import same_parameter_map
from expfam.lambdified import QUANTITIES
from tests.expfam.cases import family, ordinary

POSITIVE = "(0, oo)"
EACH = [
    pytest.param(f"catalogue {name}", marks=[] if name == "bernoulli" else pytest.mark.slow)
    for name in CATALOGUE
]


@pytest.mark.parametrize("label", EACH)
def test_jax_differentiates_the_divergence(label, jax):
    f, (p, _, q) = family(label), ordinary(label)
    pairs = np.array([[p, q, p], [q, p, p + 1e-4]], float)
    for name, (a, b) in (("kl", pairs), ("kl_mean", f.mean(pairs))):
        if getattr(f.symbolic, name) is not None:
            both = jax.value_and_grad(f.lambdify(name, modules="jax"), (0, 1))
            values, slopes = jax.jit(jax.vmap(both))(a, b)
            np.testing.assert_allclose(values, getattr(f, name)(a, b), rtol=1e-9)
            np.testing.assert_allclose(slopes, getattr(f, f"{name}_grad")(a, b), rtol=1e-8)


@pytest.mark.parametrize("label", EACH)
def test_every_quantity_inside_and_at_the_ends_of_the_means(label):
    f, naturals = family(label), np.array(ordinary(label), float)
    naturals = np.append(naturals, naturals[0] + 1e-6)
    means = np.append(f.mean(naturals), f.mean_range)
    for name in (name for name in QUANTITIES if getattr(f.symbolic, name) is not None):
        x = means if name in ("natural", "conjugate", "variance_from_mean", "kl_mean") else naturals
        x = {"kl_mean_grad": means[:3], "kl_grad": x[:3]}.get(name, x)
        x = f.to_parameter(x[:3]) if name in ("to_natural", "kl_parameter") else x
        arguments = (x[:, None], x) if name.startswith("kl") else (x,)
        expected = getattr(f, name)(*arguments)
        np.testing.assert_allclose(f.lambdify(name)(*arguments), expected, 1e-9, err_msg=name)


def test_far_out_and_outside():
    coin = expfam.bernoulli()
    assert coin.lambdify("log_partition")(800) == 800
    assert coin.lambdify("kl_parameter")(0, 0.5) == pytest.approx(np.log(2))
    assert np.isnan(coin.lambdify("kl_mean")([2, 2, 0.5], [0.5, 2, -1])).all()


NEAR_ZERO = np.array([-2, -0.04, -1e-9, 0, 1e-300, 1e-6, 0.3, 1.5])


def uniform_cumulant(low, order, theta):
    """A derivative of the log-partition function of exp(theta*y) between low and 1."""
    with mpmath.workdps(40):
        moments = [
            mpmath.quad(lambda y, k=k: y**k * mpmath.exp(theta * y), [low, 1]) for k in range(3)
        ]
        mean = moments[1] / moments[0]
        return float([mpmath.log(moments[0]), mean, moments[2] / moments[0] - mean**2][order])


@pytest.mark.parametrize("low", [0, pytest.param(-1, marks=pytest.mark.slow)])
def test_a_removable_singularity_is_filled(low):
    f = Family("y", 1, support=f"[{low}, 1]")
    for order, name in enumerate(("log_partition", "mean", "variance")):
        expected = [uniform_cumulant(low, order, theta) for theta in NEAR_ZERO.tolist()]
        np.testing.assert_allclose(f.lambdify(name)(NEAR_ZERO), expected, 1e-10, 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("low", [0, -1])
def test_jax_differentiates_across_a_removable_singularity(low, jax):
    slope = jax.vmap(jax.grad(Family("y", 1, support=f"[{low}, 1]").lambdify("kl", "jax"), 1))
    means = np.array([uniform_cumulant(low, 1, theta) for theta in NEAR_ZERO.tolist()])
    expected = means - uniform_cumulant(low, 1, 1)
    np.testing.assert_allclose(slope(np.ones(len(means)), NEAR_ZERO), expected, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "support"), [("1/y!", "1..oo"), ("1/y", "1..oo"), ("exp(-y^2/2)", POSITIVE)]
)
def test_a_formula_that_loses_its_digits_gives_nan_and_no_wrong_number(h, support):
    f = Family("y", h, support=support)
    naturals = np.append(-np.geomspace(0.01, 60, 40), np.geomspace(0.01, 30, 20))
    naturals = naturals[naturals < f.natural_range[1]]
    for name in ("log_partition", "mean", "variance"):
        found = f.lambdify(name)(naturals)
        assert not np.isnan(found[abs(naturals) < 3]).any()
        kept = ~np.isnan(found)
        np.testing.assert_allclose(found[kept], getattr(f, name)(naturals[kept]), 2e-7)


def test_refusals_name_the_quantity():
    with pytest.raises(FamilyError, match="kl_mean has no closed form for Gamma shape"):
        expfam.gamma_shape().lambdify("kl_mean")
    with pytest.raises(FamilyError, match="Cannot lambdify 'median'"):
        expfam.poisson().lambdify("median")
    with pytest.raises(FamilyError, match="not 'torch'"):
        expfam.poisson().lambdify("kl", "torch")


def test_one_name_is_one_symbol():
    """The usual parameter of this family is called mu, as its mean is."""
    s = expfam.inverse_gaussian().symbolic
    point = {s.symbols["mu_1"]: 1, s.symbols["mu_2"]: 2}
    assert s.kl_mean.subs(point) == s.kl_parameter.subs(point) == sp.Rational(1, 8)
    assert s.symbols["y"] == expfam.y


def test_a_variable_of_another_name():
    made = Family.from_density("lam * exp(-lam*t)", "lam", POSITIVE, POSITIVE, variable="t")
    saved = Family.from_dict(json.loads(json.dumps(made.to_dict())))
    general = Template("t", "t^(k-1)", support=POSITIVE, constants={"k": POSITIVE}, variable="t")
    for f in (made, saved, pickle.loads(pickle.dumps(made)), general(k=1)):
        assert f == Family("y", 1, support=POSITIVE)
        assert f.symbolic.symbols["t"] == f.symbolic.T
        assert "T(t) = t" in str(f)
    with pytest.raises(FamilyError, match="variable cannot be called lam"):
        Family.from_density("lam * exp(-lam^2)", "lam", POSITIVE, POSITIVE, variable="lam")


def test_equal_families_may_map_their_parameters_differently():
    counts = Template.from_density(
        "exp(-lam*t) * (lam*t)^y / y!", "lam", POSITIVE, "0..oo", constants={"t": POSITIVE}
    )
    assert same_parameter_map(counts(t=1), expfam.poisson())
    assert counts(t=1) == counts(t=2.5)
    assert not same_parameter_map(counts(t=1), counts(t=2.5))
    assert not same_parameter_map(counts(t=1), Family("y", "1/y!", "exp(theta)", support="0..oo"))


def negative_binomial_kl(r):
    return lambda a, b: a * mpmath.log(a / b) - (a + r) * mpmath.log((a + r) / (b + r))


def coin_kl(a, b):
    return a * mpmath.log(a / b) + (1 - a) * mpmath.log((1 - a) / (1 - b))


def coin_kl_natural(p, q):
    return coin_kl(1 / (1 + mpmath.exp(-p)), 1 / (1 + mpmath.exp(-q)))


@pytest.mark.parametrize(
    ("make", "name", "exact", "pairs"),
    [
        (expfam.geometric, "kl_mean", negative_binomial_kl(1), [(4e7, 4.0004e7), (1e12, 3e12)]),
        (lambda: expfam.negative_binomial(3), "kl_mean", negative_binomial_kl(3), [(4e7, 4.1e7)]),
        (expfam.bernoulli, "kl_mean", coin_kl, [(1e-12, 1e-30), (0.3, 0.3 + 1e-12)]),
        (expfam.bernoulli, "kl", coin_kl_natural, [(30, 60), (1, 1 + 1e-12), (-40, 5)]),
        (expfam.bernoulli, "kl_parameter", coin_kl, [(0.5, 0.5 - 5e-14), (1e-9, 1.0000001e-9)]),
    ],
)
def test_divergences_and_gradients_keep_their_digits(make, name, exact, pairs):
    f = make()
    for pair in pairs:
        with mpmath.workdps(80):
            point = [*map(mpmath.mpf, pair)]
            expected = {name: float(exact(*point))}
            if name != "kl_parameter":
                slopes = [mpmath.diff(exact, point, n, h=1e-50) for n in ((1, 0), (0, 1))]
                expected[f"{name}_grad"] = np.array(slopes, dtype=float)
        for quantity, value in expected.items():
            np.testing.assert_allclose(f.lambdify(quantity)(*pair), value, 1e-9)
            np.testing.assert_allclose(getattr(f, quantity)(*pair), value, 1e-9)


def test_a_vector_gradient_at_close_arguments():
    p, q = np.array([1.0, -2.0]), np.array([1 + 1e-12, -2 + 3e-12])
    gamma = expfam.gamma()
    fisher = [[float(mpmath.psi(1, 2)), 1 / 2], [1 / 2, 2 / 4]]
    np.testing.assert_allclose(gamma.lambdify("kl_grad")(p, q)[1], fisher @ (q - p), 1e-9)
