"""Formulas are written as a person would write them."""

import pytest

import expfam
from expfam import Family
from expfam.symbolic.display import as_latex, as_text
from tests.expfam.cases import family
from tests.expfam.densities import built


@pytest.mark.parametrize(
    ("label", "field", "text"),
    [
        (
            "catalogue bernoulli",
            "kl_mean",
            "mu_1*log(mu_1/mu_2) + (1 - mu_1)*log((1 - mu_1)/(1 - mu_2))",
        ),
        ("catalogue geometric", "conjugate", "mu*log(mu) - (mu + 1)*log(mu + 1)"),
        ("catalogue exponential", "kl", "log(theta_1/theta_2) + theta_2/theta_1 - 1"),
        ("catalogue exponential", "variance", "1/theta**2"),
        ("catalogue inverse_gaussian", "mean", "1/sqrt(-theta)"),
        ("further hyperbolic secant", "mean", "tan(theta)"),
        ("further hyperbolic secant", "natural", "atan(mu)"),
        ("reference symmetric skellam", "natural", "asinh(mu/2)"),
    ],
)
def test_text(label, field, text):
    assert as_text(getattr(family(label).symbolic, field)) == text


@pytest.mark.parametrize("A", [None, "log(-2^(theta + 1)/(theta + 1))"])
def test_a_power_law_above_two(A):
    symbolic = Family("log(y)", 1, A, support="[2, oo)").symbolic
    assert as_text(symbolic.variance) == "1/(theta + 1)**2"
    assert as_text(symbolic.conjugate) == "-mu - log(mu - log(2)) - 1"


def test_latex_uses_the_usual_letters():
    assert as_latex(built("poisson").symbolic.kl_parameter).startswith(r"\lambda_{1} \log")
    shown = expfam.gamma_shape().derivation("latex")
    assert r"A'(\theta) &= \psi\left(\theta + 1\right)" in shown
    assert r"\log\Gamma\left(\mathrm{shape}_{2}\right)" in shown


@pytest.mark.slow
def test_the_derivative_of_zeta_has_a_prime():
    assert as_text(built("zeta").symbolic.mean) == "-zeta'(-theta)/zeta(-theta)"
    assert r"\zeta'" in as_latex(built("zeta").symbolic.kl_parameter)
