"""Each way of making a family gives one that passes the checks."""

import math
from functools import cache

import pytest
import sympy as sp
import sympy.stats

from expfam import Family, Template
from policy import paper
from policy.paper.harness.integration import DensityIntegrator


@cache
def tweedie():
    """A Poisson number, of mean -1/theta, of exponential terms of rate -theta."""
    return Family(T="y", h="besseli(1, 2*sqrt(y))/sqrt(y)", support="(0, oo)", atoms={0: 1})


def spiked_normal():
    """A normal density with an atom in the middle of its support."""
    return Family(T="y", h="exp(-y^2/2)/sqrt(2*pi)", support="(-oo, oo)", atoms={0: 1})


def gumbel_location():
    """Its mean of T falls as the parameter rises."""
    density = "exp(-((y - mu)/2 + exp(-(y - mu)/2))) / 2"
    return Family.from_density(density, parameter="mu", within="(-oo, oo)", support="(-oo, oo)")


def logarithmic():
    """It is discrete, and the inverse of its mean is not elementary."""
    return Family.from_density(
        "-p^y/(y*ln(1 - p))", parameter="p", within="(0, 1)", support="1..oo"
    )


def rayleigh():
    scale = sp.Symbol("s", positive=True)
    return Family.from_distribution(sympy.stats.Rayleigh("Y", scale), parameter=scale)


def weibull():
    formulas = {"T": "y^k", "h": "k*y^(k-1)", "A": "-log(-theta)"}
    return Template(**formulas, support="(0, oo)", constants={"k": "(0, oo)"})(k=2.5)


def gamma_scale():
    return Template.from_density(
        "y^(k-1) * exp(-y/s) / (gamma(k) * s^k)",
        parameter="s",
        within="(0, oo)",
        support="(0, oo)",
        constants={"k": "(0, oo)"},
    )(k=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [gumbel_location, logarithmic, rayleigh, weibull, gamma_scale, tweedie, spiked_normal]
)
def test_it_passes_verify(family):
    checks = paper.verify(family())
    assert paper.report.only_documented(checks)
    not_holding = {check.result for check in checks if check.verdict != "holds"}
    assert not_holding == {"Proposition 2", "Claim 2"}


def test_integrals_stop_short_of_where_the_statistic_overflows():
    assert paper.kl_formula(gumbel_location()).verdict == "holds"


@pytest.mark.parametrize("rate", [0.05, 1, 30, 5000])
def test_integrals_count_an_atom_however_heavy(rate):
    member = DensityIntegrator(tweedie(), -rate)
    found = [member.expect(lambda y, *_, k=k: y**k)[0] for k in (0, 1)]
    assert found == pytest.approx([1, rate**-2], rel=1e-7)
    assert member.expect(lambda y, *_: y == 0)[0] == pytest.approx(math.exp(-1 / rate))
