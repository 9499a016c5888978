"""Families from densities, against scipy.stats."""

import itertools
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
import sympy.stats
from scipy import integrate, stats

import expfam
from expfam import Family, FamilyError
from expfam.symbolic.probes import members
from tests.expfam.densities import DENSITIES, LINE, POSITIVE, UNIT, built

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


MOVES, TWO, NO_FACTORS, MASS = "support moves", "two statistics", "does not factor", "sum to one"


@pytest.mark.parametrize(
    ("text", "within", "support", "reason"),
    [
        ("1/a", POSITIVE, "(0, a)", MOVES),
        ("1/a", "1..oo", "1..a", MOVES),
        ("exp(-(y - a))", LINE, "[a, oo)", MOVES),
        ("Piecewise((1/a, y < a), (0, True))", POSITIVE, POSITIVE, MOVES),
        ("Heaviside(a - y)/a", POSITIVE, POSITIVE, MOVES),
        ("1/(pi*(1 + (y - a)^2))", LINE, LINE, NO_FACTORS),
        ("a*y^(a-1)*exp(-y^a)", POSITIVE, POSITIVE, NO_FACTORS),
        ("exp(-|y - a|)/2", LINE, LINE, NO_FACTORS),
        ("exp(a - y)/(1 + exp(a - y))^2", LINE, LINE, NO_FACTORS),
        ("(1 + a*y)/2", "(-1, 1)", "[-1, 1]", NO_FACTORS),
        ("exp(-(y - a)^2/(2*a^2))/(a*sqrt(2*pi))", POSITIVE, LINE, TWO),
        ("exp(cos(y - a))/(2*pi*I0(1))", "(-pi, pi)", "[-pi, pi]", TWO),
        ("Piecewise((a/2, y == 0), (a^2/2, y == 1), (1 - a/2 - a^2/2, True))", UNIT, "0..2", TWO),
        ("exp(-a*y)", POSITIVE, POSITIVE, MASS),
        ("1.000001*a*exp(-a*y)", POSITIVE, POSITIVE, MASS),
        ("exp(-a)*a^y/y!", POSITIVE, "1..oo", MASS),
        ("a*exp(-a*y)", POSITIVE, LINE, MASS),
        ("a*exp(-y)", POSITIVE, POSITIVE, MASS),
    ],
)
def test_other_densities_are_refused_with_the_reason(text, within, support, reason):
    with pytest.raises(FamilyError) as caught:
        Family.from_density(text, "a", within, support)
    assert [r for r in (MOVES, TWO, NO_FACTORS, MASS) if r in str(caught.value)] == [reason]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"within": LINE}, "density is negative"),
        ({"within": "1..oo"}, "must be an interval"),
        ({"density": "a*(1 - a)^y", "support": "0..oo"}, "not real for every a"),
        ({"density": "a^2*exp(-a^2*y)", "within": LINE}, "not monotone"),
        ({"density": "exp(-y)"}, "does not contain the parameter a"),
        ({"density": "a*exp(-a*x)"}, "In density: .* unknown name 'x'; the variables are y, a"),
        ({"density": "__import__('os')"}, "unknown function"),
        ({"parameter": "a, b"}, "one unknown parameter"),
        ({"parameter": "y"}, "other than y"),
        ({"constants": {"a": 1}}, "both the parameter and a constant"),
        ({"constants": {"pi": 3}}, "cannot be called pi"),
        ({"constants": {"k": POSITIVE}}, "use Template"),
        ({"constants": {"k": math.nan}}, "k must be finite"),
        ({"atoms": {0: "1/2"}}, "two statistics"),
    ],
)
def test_mistakes_are_named(change, message):
    good = {"density": "a*exp(-a*y)", "parameter": "a", "within": POSITIVE, "support": POSITIVE}
    with pytest.raises(FamilyError, match=message):
        Family.from_density(**good | change)


def test_the_factors_are_those_of_the_catalogue():
    assert built("poisson") == expfam.poisson()
    assert built("gamma scale") == expfam.gamma_rate(2.5)


@pytest.mark.slow
def test_a_parameter_with_no_formula_in_theta():
    """Consul's distribution. theta = log(p) + 2*log(1 - p) is inverted numerically."""
    family = Family.from_density(
        "C(3*y, y-1)/y * p^(y-1) * (1-p)^(2*y+1)", "p", "(0, 1/3)", "1..oo"
    )
    assert family.symbolic.to_parameter is None
    p = np.array([0, 1e-9, 0.1, 0.3, 1 / 3])
    assert family.to_parameter(family.to_natural(p)) == pytest.approx(p, rel=1e-11)
    assert family.mean(family.to_natural(0.2)) == pytest.approx(1 / (1 - 3 * 0.2), rel=1e-9)
    assert Family.from_dict(family.to_dict()).symbolic == family.symbolic


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "support", "y", "density"),
    [
        ("p*y + (1-p)*(1-y)", "{0, 1}", 1, 0.3),
        ("Piecewise(((1-p)^2, y == 0), (2*p*(1-p), y == 1), (p^2, True))", "0..2", 1, 0.42),
        ("exp(-p*y)*(p*y)^(y-1)/y!", "1..oo", 2, 0.3 * math.exp(-0.6)),
        ("2*atanh(1-2*p)/(1-2*p) * p^y*(1-p)^(1-y)", "[0, 1]", 1, 1.5 * math.atanh(0.4)),
        (
            "2*p/5*Piecewise((exp(p*y/2), y < 0), (exp(-2*p*y), True))",
            LINE,
            -2,
            0.12 * math.exp(-0.3),
        ),
        (
            "p^500/Gamma(500) * y^499 * exp(-p*y)",
            POSITIVE,
            1600,
            stats.gamma.pdf(1600, 500, 0, 1 / 0.3),
        ),
    ],
)
def test_less_usual_forms(text, support, y, density):
    family = Family.from_density(text, "p", UNIT, support)
    assert family.logpdf(y, family.to_natural(0.3)) == pytest.approx(math.log(density), rel=1e-9)
    assert Family.from_dict(family.to_dict()) == family


def test_a_density_with_an_atom():
    """A Poisson number of exponential amounts, both with mean a."""
    text = "exp(-a - y/a) * I1(2*sqrt(y))/sqrt(y)"
    family = Family.from_density(text, "a", POSITIVE, POSITIVE, atoms={0: "exp(-a)"})
    assert family.symbolic.atoms == ((0, 1),)
    assert family.logpdf(0, family.to_natural(2)) == pytest.approx(-2)
    assert family.mean(family.to_natural(2)) == pytest.approx(4)


S = sp.Symbol("s", positive=True)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "arguments", "twin", "within"),
    [
        ("Rayleigh", (S,), stats.rayleigh(scale=0.3), (0, math.inf)),
        ("Bernoulli", (S,), stats.bernoulli(0.3), (0, 1)),
        pytest.param("Binomial", (40, S), stats.binom(40, 0.3), (0, 1), marks=slow),
        pytest.param("Geometric", (S,), stats.geom(0.3), (0, 1), marks=slow),
        pytest.param("Poisson", (S,), stats.poisson(0.3), (0, math.inf), marks=slow),
        pytest.param("Gamma", (2.5, S), stats.gamma(2.5, 0, 0.3), (0, math.inf), marks=slow),
        pytest.param("ChiSquared", (S,), stats.chi2(0.3), (0, math.inf), marks=slow),
        pytest.param(
            "Normal", (sp.Symbol("s"), 2), stats.norm(0.3, 2), (-math.inf, math.inf), marks=slow
        ),
    ],
)
def test_from_a_sympy_variable(kind, arguments, twin, within):
    family = Family.from_distribution(getattr(sympy.stats, kind)("Y", *arguments), parameter="s")
    y = twin.ppf([0.1, 0.9])
    assert (family.name, family.parameter_range) == (kind, within)
    assert family.logpdf(y, family.to_natural(0.3)) == pytest.approx(
        log_density(family, twin, y), rel=1e-9
    )


def test_other_variables_are_refused():
    with pytest.raises(FamilyError, match=MOVES):
        Family.from_distribution(sympy.stats.Uniform("Y", 0, S), S)
    with pytest.raises(FamilyError, match="does not contain the parameter t"):
        Family.from_distribution(sympy.stats.Rayleigh("Y", S), "t")
    for call in (
        lambda: Family.from_distribution(stats.poisson, "mu"),
        lambda: Family(stats.poisson),
    ):
        with pytest.raises(TypeError, match="from_density"):
            call()
    with pytest.raises(TypeError, match="one statistic"):
        Family(["y", "y^2"], 1, support=LINE)
