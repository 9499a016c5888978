"""Templates: general formulas, and the families that they give."""

import math
import pickle
from functools import cache

import pytest
import sympy as sp
from scipy import stats

import expfam
from expfam import Family, FamilyError, Template, assembly
from expfam.parse import parse_expression
from tests.expfam.densities import DENSITIES, LINE, POSITIVE, built

TEXTBOOK = {
    "normal mean": "(mu_1 - mu_2)^2/(2*sigma^2)",
    "gamma scale": "k*(theta_1/theta_2 + log(theta_2/theta_1) - 1)",
    "negative binomial": "r*(log(p_1/p_2) + (1 - p_1)/p_1*log((1 - p_1)/(1 - p_2)))",
    "weibull scale": "(lam_1/lam_2)^k + k*log(lam_2/lam_1) - 1",
    "inverse gaussian": "lam*(mu_1 - mu_2)^2/(2*mu_1*mu_2^2)",
}


@cache
def template(name):
    d = DENSITIES[name]
    kinds = {"n": "1..oo", "N": "2..oo", "mu": LINE} | ({"r": "1..oo"} if name == "pascal" else {})
    ranges = {key: kinds.get(key, POSITIVE) for key in d.constants}
    return Template.from_density(d.text, d.parameter, d.within, d.support, constants=ranges)


@cache
def weibull():
    return Template("y^k", "k*y^(k-1)", "-log(-theta)", support=POSITIVE, constants={"k": POSITIVE})


@pytest.mark.parametrize(
    "name", [n if "scale" in n else pytest.param(n, marks=pytest.mark.slow) for n in TEXTBOOK]
)
def test_the_divergence_is_written_as_in_a_textbook(name):
    formula = template(name).symbolic.kl_parameter
    assert formula == parse_expression(TEXTBOOK[name], {s.name: s for s in formula.free_symbols})


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, d in DENSITIES.items() if d.constants])
def test_a_bound_template_is_the_family_built_afresh(name):
    d = DENSITIES[name]
    bound, fresh = template(name)(**d.constants), built(name)
    assert (bound.constants, bound.parameter) == (d.constants, d.parameter)
    assert bound.kl_parameter(*d.values) == pytest.approx(fresh.kl_parameter(*d.values), rel=1e-11)
    y = d.twin(d.values[0]).median()
    densities = (f.logpdf(y, f.to_natural(d.values[0])) for f in (bound, fresh))
    assert next(densities) == pytest.approx(next(densities), rel=1e-11)


def test_binding_derives_nothing_and_integrates_nothing(monkeypatch):
    general = template("gamma scale")
    with monkeypatch.context() as patch:
        for name in ("derive", "BaseMeasure", "guesses"):
            patch.setattr(assembly, name, lambda *_: pytest.fail("work was done again"))
        f = general(k=7.25)
        assert f.kl_parameter(1, 2) == pytest.approx(7.25 * (math.log(2) - 0.5))
    assert f.logpdf(3, f.to_natural(2)) == pytest.approx(stats.gamma(7.25, scale=2).logpdf(3))


def test_a_triple_with_constants():
    assert weibull()(k=1.7) == expfam.weibull(1.7)
    assert pickle.loads(pickle.dumps(weibull()))(k=2).constants == {"k": 2}
    assert "k in (0, oo)" in str(weibull())
    assert r"T(y) &= y^{k}" in weibull()._repr_latex_()


def test_a_constant_called_theta_stays_apart_from_the_natural_parameter():
    text = "y^(k-1) * exp(-y/theta) / (Gamma(k)*theta^k)"
    general = Template.from_density(text, "k", POSITIVE, POSITIVE, constants={"theta": POSITIVE})
    assert str(general.symbolic.h) == "exp(-y/theta_0)"
    f = Family.from_dict(general(theta=4).to_dict())
    assert (f, f.constants) == (expfam.gamma_shape(0.25), {"theta": 4})


def test_a_general_a_is_found():
    general = Template("y", "y^(k-1)/Gamma(k)", support=POSITIVE, constants={"k": POSITIVE})
    assert str(general.symbolic.log_partition) == "-k*log(-theta)"


@pytest.mark.slow
def test_sets_that_depend_on_the_constants():
    ranges = {"mu": LINE, "top": "(mu, oo)", "c": 2}
    general = Template("y", "c", support="(mu, top)", constants=ranges)
    assert str(general.symbolic.support) == "Interval.open(mu_0, top)"
    assert general.mean_range is None
    f = general(mu=-3, top=5)
    assert (f.mean_range, f.mean(0), f.constants["c"]) == ((-3, 5), pytest.approx(1), 2)
    with pytest.raises(FamilyError, match=r"top must be in \(5, oo\)"):
        general(mu=5, top=-3)


def test_a_formula_that_is_wrong_for_some_constants_is_caught():
    with pytest.raises(FamilyError, match=r"With k = 2\.5: .*does not normalise"):
        Template("y", "y^(k-1)", "-k*log(-theta)", support=POSITIVE, constants={"k": POSITIVE})
    # This one is right below 100, where it is tried.
    h, A = "Max(1, k - 99)", "-log(-theta)"
    wrong = Template("y", h, A, support=POSITIVE, constants={"k": POSITIVE})(k=200)
    for use in (lambda: wrong.statistic(1), lambda: wrong.sample(-1)):
        with pytest.raises(FamilyError, match="does not normalise"):
            use()


def test_formulas_that_were_simplified_for_another_sign_are_derived_again():
    A = "-log(-theta*(k - 100)^2)"
    general = Template("y", "(k - 100)^-2", A, support=POSITIVE, constants={"k": POSITIVE})
    assert general(k=102).conjugate(3) == pytest.approx(math.log(4 / 3) - 1)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ({}, TypeError, "takes the constants k"),
        ({"k": 1, "m": 2}, TypeError, "given k, m"),
        ({"k": None}, TypeError, "k must be a number"),
        ({"k": 0}, FamilyError, r"k must be in \(0, oo\)"),
        ({"k": math.inf}, FamilyError, "k must be finite"),
        ({"k": sp.Rational(-1, 2)}, FamilyError, "k must be in"),
    ],
)
def test_wrong_values_are_refused(values, error, message):
    with pytest.raises(error, match=message):
        weibull()(**values)
