"""Formulas that leave the package: their symbols, their variable, and plain functions of them."""

import json
import pickle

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
