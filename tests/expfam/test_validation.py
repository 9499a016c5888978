"""Triples that are not families, and data that a family cannot have."""

import math

import numpy as np
import pytest
import sympy as sp

import expfam
from expfam import Family, FamilyError, theta, y
from tests.expfam.cases import family


def test_the_error_shows_the_evidence_and_the_way_out():
    with pytest.raises(FamilyError) as caught:
        Family("y^2", "y", "-log(-theta)", support="(0, oo)")
    assert str(caught.value) == (
        "A(theta) = -log(-theta) does not normalise h(y)*exp(theta*T(y)) on (0, oo): at theta = -1 "
        "the total mass is 0.5. Use A = -log(-2*theta), or leave A out to have it derived."
    )


COIN = "log(1 + exp(theta))"
BAD_PATCH = "Piecewise((1, theta == 0), (log((exp(theta) - 1)/theta), True))"
BAD_TAIL = f"Piecewise(({COIN}, theta < 30), (theta^2/30, True))"


@pytest.mark.parametrize(
    ("T", "h", "A", "support", "domain", "message"),
    [
        ("y", 1, COIN, "{0, 1, 2}", None, "does not normalise"),
        ("y", 1, f"{COIN} + 1e-7", "{0, 1}", None, "does not normalise"),
        ("y", 1, "log(2) + theta/2 + theta^2/8", "{0, 1}", None, "does not normalise"),
        ("y", "exp(-y^2/2)", "theta^2/2", "(-oo, oo)", None, r"total mass is 2\.5066.*Use A = "),
        ("y", "1/factorial(y)", "exp(theta)", "1..oo", None, "does not normalise"),
        ("y", "1/factorial(y)", "exp(theta)", "(0, oo)", None, "does not normalise"),
        ("y", 1, BAD_PATCH, "[0, 1]", None, "tends to 0"),
        ("y", 1, BAD_TAIL, "{0, 1}", None, "does not normalise"),
        ("y", 1, "theta", "{0, 1}", None, "not strictly convex"),
        ("y", 1, "log(-theta)", "(0, oo)", None, "not strictly convex"),
        ("y", 1, "-log(theta)", "(0, oo)", None, "a finite real number at theta = -1"),
        ("y^2", 1, None, "{-1, 1}", None, "not strictly convex"),
        (3, 1, None, "[0, 1]", None, "not strictly convex"),
        ("y", "y - 1", None, "(0, oo)", None, "is negative at y = "),
        ("y", "(-1)^y/factorial(y)", None, "0..oo", None, "is negative at y = 1"),
        ("y", "cos(y)", None, "[0, 2]", None, "is negative"),
        ("y", 0, None, "[0, 1]", None, "is zero on the support"),
        ("y", "sqrt(y)", None, "[-1, 1]", None, r"h\(y\).*not a finite real number"),
        ("log(y)", 1, None, "[-1, 1]", None, r"T\(y\).*not a finite real number"),
        ("log(y)", "1/factorial(y)", None, "0..oo", None, r"T\(y\).*at y = 0"),
        ("y", "1/y", None, "0..oo", None, r"h\(y\).*at y = 0"),
        ("y", 1, None, "(-oo, oo)", None, "no interval of theta"),
        ("y", "exp(y^2)", None, "(0, oo)", None, "no interval of theta"),
        ("y", "1/y", None, "(0, 1)", None, "infinite or cannot be computed"),
        ("y*sin(y)", "exp(-y^2)", None, "(0, oo)", None, "neither stays bounded"),
        pytest.param("y", "1/y^3", None, "[1, oo)", None, "not steep", marks=pytest.mark.slow),
        pytest.param("y", "1/y^2.5", None, "1..oo", None, "not steep", marks=pytest.mark.slow),
        ("y", "exp(-sqrt(y))", None, "(0, oo)", None, "not steep"),
        pytest.param("y", "exp(-y)/y^3", None, "1..oo", None, "not steep", marks=pytest.mark.slow),
        ("y", 1, "-log(-theta)", "(0, oo)", "(-oo, 1)", r"too wide.*Use \(-oo, 0\)"),
        ("y", 1, "-log(-theta)", "(0, oo)", "(-oo, -1)", "too narrow"),
        ("y", 1, "-log(-theta)", "(0, oo)", "(-oo, 0]", "must be open"),
        ("y", 1, "-log(-theta)", "(0, oo)", "{-1, -2}", "not an interval"),
        ("y", 1, "-beta*log(-theta)", "(0, oo)", None, "unknown name 'beta'"),
        (y, 1, -sp.Symbol("k") * sp.log(-theta), "(0, oo)", None, "contains k"),
        ("theta*y", 1, None, "{0, 1}", None, "contains theta"),
        ("y", 1, "y*theta", "{0, 1}", None, "contains y"),
        (y, sp.Function("g")(y), None, "{0, 1}", None, "cannot be evaluated"),
        (y, 1, sp.Integral(sp.exp(theta * y), (y, 0, 1)), "[0, 1]", None, "Leave A out"),
        ("y > 0", 1, None, "{0, 1}", None, "numerical value"),
        ("y", 1, None, "{3}", None, "at least two"),
        ("y", 1, None, sp.Interval(0, sp.Symbol("n")), None, "contains n"),
        ("y", 1, None, sp.Interval(0, 1) | sp.Interval(2, 3), None, "Piecewise"),
        ("y", 1, None, sp.EmptySet, None, "not an interval"),
    ],
)  # fmt: skip
def test_refused(T, h, A, support, domain, message):
    with pytest.raises(FamilyError, match=message):
        Family(T, h, A, support=support, domain=domain)


@pytest.mark.slow
@pytest.mark.parametrize(("h", "support"), [("1/y^2", "[1, oo)"), ("1/y^1.5", "1..oo")])
def test_barely_steep_families_are_accepted(h, support):
    f = Family("y", h, support=support)
    assert f.mean(f.natural(8.0)) == pytest.approx(8, rel=1e-12)


@pytest.mark.parametrize(
    "wrong", [{"T": lambda y: y}, {"h": None}, {"support": (0, 1)}, {"name": 1}]
)
def test_wrong_types(wrong):
    with pytest.raises(TypeError, match=next(iter(wrong))):
        Family(**{"T": "y", "h": 1, "support": "{0, 1}", **wrong})


@pytest.mark.parametrize(
    ("label", "inside", "outside"),
    [
        ("catalogue bernoulli", [0, 1, True, 1.0], [-1, 0.5, 2]),
        ("catalogue binomial", [0, 12], [13, 2.5]),
        ("catalogue poisson", [0, 1e18], [-1, 0.5, math.inf]),
        ("catalogue exponential", [0, 1e300], [-1e-300, math.inf]),
        ("catalogue gamma_shape", [1e-300], [0, -1]),
        ("reference von mises", [-math.pi, math.pi], [3.15]),
        ("further loaded die", [1, 6], [0, 7, 3.5]),
    ],
)
def test_support(label, inside, outside):
    f = family(label)
    assert f.in_support(inside).all()
    assert not f.in_support([*outside, math.nan]).any()
    assert (f.logpdf(outside, -0.5) == -math.inf).all()
    for value in outside:
        with pytest.raises(FamilyError, match="outside the support"):
            f.statistic([inside[0], value])
    with pytest.raises(FamilyError, match="NaN"):
        f.statistic(math.nan)


def test_a_zero_of_h_cannot_be_observed():
    f = Family("y", "y", support="0..oo")
    assert f.in_support([0, 1]).tolist() == [False, True]
    with pytest.raises(FamilyError, match="h is zero there"):
        f.statistic(0)


def test_a_closed_end_at_which_T_is_infinite():
    f = Family("log(y)", "exp(-y)", "loggamma(theta + 1)", support="[0, oo)")
    assert f.logpdf(0, [-0.5, 0, 1]).tolist() == [math.inf, 0, -math.inf]
    with pytest.raises(FamilyError, match="not finite at the observation"):
        f.statistic(0)


@pytest.mark.parametrize(
    ("label", "count", "possible", "impossible"),
    [
        ("catalogue bernoulli", 10, [0, 3, 10], [-1, 2.5, 11, math.nan]),
        ("catalogue bernoulli", 10**12, [10**12], [10**12 + 1, 10**11 + 0.5]),
        ("catalogue poisson", 0, [0], [1]),
        ("catalogue poisson", 2, [0, 1e6], [0.5, math.inf]),
        ("catalogue gaussian", 3, [-1e9, 0.1], [math.inf]),
        ("catalogue exponential", 3, [0, 0.1], [-0.1]),
        ("catalogue rayleigh", 3, [0.1], [0]),
        ("reference scaled coin", 100, [sum([3.7] * 100), sum([3.7] * 33)], [5, 373.7]),
        ("reference borel", 5, [5, 9], [4]),
    ],
)
def test_totals(label, count, possible, impossible):
    f = family(label)
    assert all(f.check_total(count, total) is None for total in possible)
    for total in impossible:
        with pytest.raises(FamilyError, match="total"):
            f.check_total(count, total)


def test_totals_of_signs_have_the_parity_of_the_count():
    f = Family("y", 1, "log(2*cosh(theta))", support="{-1, 1}")
    assert f.check_total(np.int64(5), -3) is None
    with pytest.raises(FamilyError, match="multiples of 2"):
        f.check_total(5, 2)


@pytest.mark.parametrize("count", [-1, 2.5, math.nan, math.inf])
def test_bad_counts(count):
    with pytest.raises(FamilyError, match="count"):
        expfam.poisson().check_total(count, 0)
