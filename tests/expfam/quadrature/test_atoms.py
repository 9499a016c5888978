"""Point masses at an end of an interval, outside it and inside it."""

import math
from functools import cache

import pytest
from scipy import stats

from expfam import Family, FamilyError
from tests.expfam.cases import moments, mp

INF = math.inf


def unit(t):
    return mp.expm1(t) / t


#: The arguments of `Family`, the total mass in mpmath, and the range of means.
CASES = {
    "tweedie": (
        ("y", "besseli(1, 2*sqrt(y))/sqrt(y)", "(0, oo)", {0: 1}),
        lambda t: mp.exp(-1 / t),
        (0, INF),
    ),
    "outside": (("y", 1, "[0, 1]", {2: 1}), lambda t: unit(t) + mp.exp(2 * t), (0, 2)),
    "both ends": (
        ("y", 1, "(0, 1)", {0: 0.25, 1: 3}),
        lambda t: unit(t) + 0.25 + 3 * mp.exp(t),
        (0, 1),
    ),
    "inside": (
        ("y", "exp(-y^2/2)", "(-oo, oo)", {0.5: 2}),
        lambda t: mp.sqrt(2 * mp.pi) * mp.exp(t * t / 2) + 2 * mp.exp(t / 2),
        (-INF, INF),
    ),
    "shared value": (
        ("y^2", "2*y", "(0, 1)", {-3: 1, -1: 0.5, 3: 2}),
        lambda t: unit(t) + mp.exp(t) / 2 + 3 * mp.exp(9 * t),
        (0, 9),
    ),
    "in a hole": (
        ("y", "Piecewise((0, abs(y) < 1), (1, True))", "[-2, 2]", {0: 1}),
        lambda t: (mp.exp(t) + mp.exp(-2 * t)) * unit(t) + 1,
        (-2, 2),
    ),
}

#: A given A is checked against quadrature, and spares the search for one.
GIVEN = {
    "both ends": "log((exp(theta) - 1)/theta + 1/4 + 3*exp(theta))",
    "inside": "log(sqrt(2*pi)*exp(theta^2/2) + 2*exp(theta/2))",
    "shared value": "log((exp(theta) - 1)/theta + exp(theta)/2 + 3*exp(9*theta))",
    "in a hole": "log((exp(theta) + exp(-2*theta))*(exp(theta) - 1)/theta + 1)",
}


@cache
def family(name):
    T, h, support, atoms = CASES[name][0]
    return Family(T, h, GIVEN.get(name), support=support, atoms=atoms)


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=0)


@pytest.mark.parametrize("name", CASES)
def test_moments_and_divergence(name):
    f, (_, mass, means) = family(name), CASES[name]
    assert f.mean_range == means
    assert not f.discrete
    truth = {t: moments(lambda t: mp.log(mass(t)), t) for t in (-7, -1, -0.3)}
    for t, (A, mean, variance) in truth.items():
        assert (f.log_partition(t), f.mean(t), f.variance(t)) == tuple(
            map(close, (A, mean, variance))
        )
        assert f.natural(float(mean)) == close(t)
        assert f.kl(t, -0.3) == close(truth[-0.3][0] - A - mean * (mp.mpf(-0.3) - t))


@pytest.mark.parametrize("name", CASES)
def test_each_atom_is_observed_with_its_probability(name):
    f, ((_, _, _, atoms), mass, _) = family(name), CASES[name]
    draws = f.sample(-0.3, 20_000, rng=1)
    assert f.in_support(draws).all()
    for point, weight in atoms.items():
        chance = weight * mp.exp(-0.3 * f.statistic(point)) / mass(mp.mpf(-0.3))
        assert f.logpdf(point, -0.3) == close(mp.log(chance))
        # A 99.99% interval.
        assert stats.binomtest(int((draws == point).sum()), len(draws), float(chance)).pvalue > 1e-4
    error = math.sqrt(f.variance(-0.3) / len(draws))
    for values in (f.statistic(draws), f.sample_statistic(-0.3, len(draws), rng=2)):
        assert abs(values.mean() - f.mean(-0.3)) < 4 * error


def test_the_conjugate_is_finite_at_an_end_with_an_atom():
    assert family("outside").conjugate([0, 2]).tolist() == [INF, 0]
    assert family("both ends").conjugate([0, 1]).tolist() == [close(mp.log(4)), close(-mp.log(3))]
    assert family("shared value").conjugate(9) == close(-mp.log(3))
    assert family("in a hole").conjugate([-2, 2]).tolist() == [INF, INF]
    for t in (-1e-2, -1.0, -1e7):
        assert family("tweedie").kl_from_mean(0, t) == close(-1 / t)
    assert family("outside").kl_from_mean(2, 40) == close(mp.log1p(unit(40) * mp.exp(-80)))
    assert family("both ends").kl_from_mean(0, -1e6) == close(mp.log1p(4e-6))


def test_the_density_beside_an_atom():
    f = family("outside")
    assert f.mean(0) == close(1.25)
    assert f.in_support([0, 1, 1.5, 2, 2.5]).tolist() == [True, True, False, True, False]
    assert f.logpdf([0.5, 1.5], 0).tolist() == [close(-math.log(2)), -INF]
    assert family("in a hole").in_support([0, 0.5, 1.5]).tolist() == [True, False, True]
    with pytest.raises(FamilyError, match=r"outside the support \[0, 1\] with the atom 2"):
        f.statistic(1.5)


@pytest.mark.parametrize(
    ("name", "count", "possible", "impossible"),
    [
        ("tweedie", 5, [0, 0.1], [-0.1]),
        ("both ends", 5, [0, 4.9, 5], [5.1]),
        ("outside", 3, [0, 4.5, 5, 6], [5.5, 6.5]),
        ("shared value", 2, [10, 18], [0, 12]),
    ],
)
def test_totals(name, count, possible, impossible):
    for total in possible:
        family(name).check_total(count, total)
    for total in impossible:
        with pytest.raises(FamilyError, match=f"No {count} observations have the total"):
            family(name).check_total(count, total)


def test_an_atom_may_be_all_that_makes_the_statistic_vary():
    f = Family("sign(y)", "exp(-y)", support="(0, oo)", atoms={0: 1})
    assert (f.mean_range, f.mean(1)) == ((0, 1), close(1 / (1 + mp.exp(-1))))
    assert f.conjugate([0, 1]) == pytest.approx([0, 0], abs=1e-12)


def test_the_statistic_must_be_finite_at_an_atom():
    with pytest.raises(FamilyError, match="not a finite real number at the atom 0"):
        Family("log(y)", 1, support="(0, 1)", atoms={0: 1})
