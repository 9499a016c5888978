"""Families with A or the domain left out."""

import math

import numpy as np
import pytest
import sympy as sp

from expfam import Family, FamilyError, theta
from tests.expfam.cases import REFERENCE, family, mp
from tests.expfam.numeric.test_accuracy import check_row, relative

INF = math.inf
slow = pytest.mark.slow


def integrated(T, h, support):
    """Build a family by quadrature, even if sympy could find its A."""
    return Family.from_dict({"T": T, "h": h, "support": support})


@pytest.mark.parametrize(
    ("T", "h", "support", "A"),
    [
        ("y", "1", "(0, oo)", -sp.log(-theta)),
        ("y^2", "y", "(0, oo)", -sp.log(-2 * theta)),
        ("y", "1/factorial(y)", "0..oo", sp.exp(theta)),
        ("y", "1", "0..oo", -sp.log(1 - sp.exp(theta))),
        ("y", "1", "{0, 1}", sp.log(1 + sp.exp(theta))),
        ("log(y)", "exp(-y)", "(0, oo)", sp.loggamma(theta + 1)),
        ("y", "exp(-y^2/2)/sqrt(2*pi)", "(-oo, oo)", theta**2 / 2),
        ("log(1 + y)", "1/(1 + y)", "(0, oo)", -sp.log(-theta)),
        ("y", "besseli(y, 4)", "-oo..oo", 4 * sp.cosh(theta)),
        pytest.param("y", "1/y!", "1..oo", sp.log(sp.exp(sp.exp(theta)) - 1), marks=slow),
    ],
)
def test_sympy_finds_a_formula(T, h, support, A):
    assert Family(T, h, support=support).symbolic.log_partition == A


@slow
@pytest.mark.parametrize("name", REFERENCE)
def test_quadrature_reproduces_the_reference(name):
    """All but the three rows beyond a numeric family's reach, where it must refuse."""
    entry = REFERENCE[name]
    f = integrated(entry["T"], entry["h"], entry["support"])
    beyond = {("poisson", 25), ("gaussian sigma 3", -1e6), ("symmetric skellam", 12)}
    for row in entry["values"]:
        if (name, row["natural"]) in beyond:
            with pytest.raises(FamilyError, match="beyond this family's reach"):
                f.variance(row["natural"])
            continue
        natural, sd = row["natural"], math.sqrt(row["variance"])
        assert f.log_partition(natural) == pytest.approx(row["log_partition"], rel=1e-9, abs=1e-14)
        assert abs(f.mean(natural) - row["mean"]) <= 1e-9 * abs(row["mean"]) + 1e-14 * sd
        assert f.variance(natural) == relative(row["variance"])
    for row in entry["kl"]:
        if not beyond & {(name, row["from"]), (name, row["to"])}:
            assert f.kl(row["from"], row["to"]) == relative(row["kl"])


def test_a_numeric_family_says_where_it_ends():
    f = family("further conway-maxwell-poisson")
    assert f.symbolic.log_partition is f.symbolic.kl is f.symbolic.natural is None
    assert "computed numerically" in f.derivation()
    assert "A" not in f.to_dict()
    assert f.variance(-1e30) == 0
    for call in (lambda: f.variance(1e30), lambda: f.mean(40), lambda: f.natural(1e15)):
        with pytest.raises(FamilyError, match="beyond this family's reach"):
            call()


def test_a_tail_beyond_the_floats_is_followed():
    f = integrated("log(y)", "log(y)", "(1, oo)")
    assert f.log_partition(-1.001) == relative(-2 * math.log(1.001 - 1))


def test_a_tail_that_floats_cut_off_is_refused():
    """This h is 1, but overflows at y = 1e308, beyond which lies a millionth of the mass."""
    f = integrated("log(y)", "sin(y/(y + 1))^2 + cos(y/(y + 1))^2", "(1, oo)")
    assert f.mean(-2) == relative(1)
    with pytest.raises(FamilyError, match="beyond this family's reach"):
        f.log_partition(-1.02)


def test_the_limit_of_a_numeric_A_at_the_end_of_its_domain():
    assert integrated("log(sin(y))", "1", "(0, pi)").log_partition(-1) == INF
    assert integrated("y", "1/(1 + y^2)", "(0, oo)").log_partition(0) == relative(mp.log(mp.pi / 2))


def test_a_narrow_second_mode_is_found():
    f = integrated("y", "exp(-y^2/2) + 1000*exp(-500000*(y - 37.3)^2)", "(-oo, oo)")
    check = 37.3 / 2
    assert f.mean(0) == pytest.approx(check, rel=1e-7)
    assert f.variance(0) == pytest.approx(check**2 + 0.5, rel=1e-7)


def test_a_long_range_of_integers():
    n, f = 10**9, Family("y", 1, support="0..1000000000")
    t = mp.mpf(3e-9)
    A = lambda t: mp.log(mp.expm1((n + 1) * t) / mp.expm1(t))  # noqa: E731
    mean = mp.diff(A, t)
    check_row(f, 3e-9, *map(float, (A(t), mean, mp.diff(A, t, 2), t * mean - A(t))))


@pytest.mark.parametrize(
    ("T", "h", "support", "domain", "means", "conjugates"),
    [
        ("-y", "1", "(0, oo)", (0, INF), (-INF, 0), (INF, INF)),
        ("y", "exp(-2.5*y)", "(0, oo)", (-INF, 2.5), (0, INF), (INF, INF)),
        ("y", "binomial(2*y, y)", "0..oo", (-INF, -math.log(4)), (0, INF), (0, INF)),
        ("y", "exp(-abs(y))", "(-oo, oo)", (-1, 1), (-INF, INF), (INF, INF)),
        ("y", "exp(y - exp(y))", "(-oo, oo)", (-1, INF), (-INF, INF), (INF, INF)),
        ("log(y)", "log(y)", "(1, oo)", (-INF, -1), (0, INF), (INF, INF)),
        ("log(y*(1 - y))", "1", "(0, 1)", (-1, INF), (-INF, -math.log(4)), (INF, INF)),
        ("y", "3*y", "0..oo", (-INF, 0), (1, INF), (-math.log(3), INF)),
        ("y", "(1 - (-1)^y)/factorial(y)", "0..oo", (-INF, INF), (1, INF), (-math.log(2), INF)),
        ("y", "binomial(5, y)", "0..oo", (-INF, INF), (0, 5), (0, 0)),
        ("y^2", "1", "{-1, 0, 1}", (-INF, INF), (0, 1), (0, -math.log(2))),
        ("(y - 5000.5)^2", "1", "-oo..oo", (-INF, 0), (0.25, INF), (-math.log(2), INF)),
        ("min(y, 3)", "exp(-y)", "(0, oo)", (-INF, INF), (0, 3), (INF, 3)),
        ("min(y, 2)", "2^-y", "0..oo", (-INF, INF), (0, 2), (0, math.log(2))),
        ("sin(y)", "exp(-y^2)", "(-oo, oo)", (-INF, INF), (-1, 1), (INF, INF)),
        ("1/y", "1/factorial(y)", "1..oo", (-INF, INF), (0, 1), (INF, 0)),
        ("y", "Piecewise((1, y < 2), (0, True))", "(0, oo)", (-INF, INF), (0, 2), (INF, INF)),
    ],
)
def test_domain_and_ends(T, h, support, domain, means, conjugates):
    f = integrated(T, h, support)
    assert f.natural_range == pytest.approx(domain, rel=1e-15)
    assert f.mean_range == pytest.approx(means, rel=1e-15)
    assert f.conjugate(np.array(f.mean_range)) == pytest.approx(conjugates, rel=1e-12)
