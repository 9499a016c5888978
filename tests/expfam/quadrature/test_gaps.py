"""Families on the integers whose T or h has gaps, waves, steps or spikes."""

import math

import numpy as np
import pytest
from scipy import stats

from expfam import Family, FamilyError
from tests.expfam.cases import mp
from tests.expfam.numeric.test_accuracy import check_row, relative
from tests.expfam.test_omitted import integrated

e = mp.exp


def where(condition):
    return f"Piecewise((1, {condition}), (0, True))"


def every(period, remainder=0):
    return where(f"Eq(y - {period}*floor(y/{period}), {remainder})")


def geometric(t):
    return -1 / mp.expm1(t)


def check_mass(f, mass, natural):
    A = lambda t: mp.log(mp.re(mass(t)))  # noqa: E731
    t = mp.mpf(natural)
    mean = mp.diff(A, t)
    check_row(f, natural, *map(float, (A(t), mean, mp.diff(A, t, 2), t * mean - A(t))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "mass"),
    [
        ("(1 - (-1)^y)/factorial(y)", lambda z: 2 * mp.sinh(z)),
        ("1/factorial(y) - (-1)^y/factorial(y)", lambda z: 2 * mp.sinh(z)),
        ("sin(pi*y/2)^2/factorial(y)", mp.sinh),
        ("(y - 2*floor(y/2))/factorial(y)", mp.sinh),
        ("(1 + cos(pi*y))/factorial(y)", lambda z: 2 * mp.cosh(z)),
        ("(2^y + (-2)^y)/factorial(y)", lambda z: 2 * mp.cosh(2 * z)),
        ("(2 + (-1)^y)/factorial(y)", lambda z: 2 * e(z) + e(-z)),
        (
            "(1 + 2*cos(2*pi*y/3))/factorial(y)",
            lambda z: e(z) + 2 * e(z * mp.expjpi(2 / mp.mpf(3))),
        ),
        ("(1 + (-1)^floor(y/2))/factorial(y)", lambda z: e(z) + mp.cos(z) + mp.sin(z)),
        ("(1 + (-1)^(y*(y + 1)/2))/factorial(y)", lambda z: e(z) + mp.cos(z) - mp.sin(z)),
        ("(2 + sin(y))/factorial(y)", lambda z: 2 * e(z) - 1j * e(z * mp.expj(1))),
    ],
)
def test_poisson_weights_times_a_wave(h, mass):
    f = integrated("y", h, "0..oo")
    for natural in (-1.0, 1.5, 7.0):
        check_mass(f, lambda t: mass(e(t)), natural)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "support", "mass"),
    [
        (every(100), "0..oo", lambda t: geometric(100 * t)),
        (every(1000, 7), "10..oo", lambda t: e(1007 * t) * geometric(1000 * t)),
        ("ceiling((y + 1)/60) - ceiling(y/60)", "0..oo", lambda t: geometric(60 * t)),
        (every(100, 1), "0..1000000", lambda t: e(t) * geometric(100 * t) / geometric(10**6 * t)),
        ("floor(y/3) + 1", "0..oo", lambda t: geometric(t) * geometric(3 * t)),
        (
            "1 + 2*cos(2*pi*y/7) + 2*cos(4*pi*y/7) + 2*cos(6*pi*y/7)",
            "0..oo",
            lambda t: 7 * geometric(7 * t),
        ),
        (
            "Piecewise((1000, Eq(y, 5000)), (1, True))",
            "0..oo",
            lambda t: geometric(t) + 999 * e(5000 * t),
        ),
        (
            "1 + 50*Heaviside(y - 7000.5)*Heaviside(7002.5 - y)",
            "0..oo",
            lambda t: geometric(t) + 50 * (e(7001 * t) + e(7002 * t)),
        ),
    ],
)
def test_terms_between_the_nodes_are_counted(h, support, mass):
    f = integrated("y", h, support)
    for natural in (-0.01, -1e-4, -1e-6):
        check_mass(f, mass, natural)


def test_gaps_on_both_sides_of_zero():
    f = integrated("y", f"{every(50, 3)}*exp(-abs(y)/1000)", "-oo..oo")
    c = mp.mpf(1) / 1000

    def mass(t):
        up, down = t - c, -t - c
        return e(3 * up) * geometric(50 * up) + e(47 * down) * geometric(50 * down)

    assert f.natural_range == pytest.approx((-0.001, 0.001), rel=1e-15)
    check_mass(f, mass, 0.0009)
    check_mass(f, mass, -0.0005)


def test_a_statistic_that_alternates():
    f = integrated("(-1)^y*y", "2^-y", "0..oo")
    assert f.natural_range == pytest.approx((-math.log(2), math.log(2)), rel=1e-15)
    log2 = mp.log(2)
    for natural in (-0.69, 0.3):
        check_mass(
            f,
            lambda t: geometric(2 * (t - log2)) + e(-t - log2) * geometric(-2 * (t + log2)),
            natural,
        )


def test_a_given_A_is_accepted_and_draws_keep_to_the_possible_values():
    f = Family("y", every(100, 7), "7*theta - log(1 - exp(100*theta))", support="0..oo")
    assert f.mean_range == (7, math.inf)
    assert f.in_support([7, 8, 100, 10**9 + 7]).tolist() == [True, False, False, True]
    with pytest.raises(FamilyError, match="h is zero there"):
        f.statistic(8)
    steps = (f.sample(-1e-5, 4000, rng=np.random.default_rng(1)) - 7) / 100
    assert (steps % 1 == 0).all()
    # A correct sampler fails this for less than one seed in a thousand.
    assert stats.kstest(steps, stats.geom(-math.expm1(-1e-3), loc=-1).cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "mass"),
    [
        ("1 + " + every(3000), lambda t: geometric(t) + geometric(3000 * t)),
        (
            "1 + 9*" + where("abs(log(y + 1) - log(5001)) < 0.0001"),
            lambda t: geometric(t) + 9 * e(5000 * t),
        ),
        ("floor(y/100) + 1", lambda t: geometric(t) * geometric(100 * t)),
        (where("Eq(floor(sqrt(y))^2, y)"), lambda t: (1 + mp.jtheta(3, 0, e(t))) / 2),
    ],
)
def test_without_a_short_period_a_sum_is_right_or_refused(h, mass):
    f = integrated("y", h, "0..oo")
    check_mass(f, mass, -0.05)
    with pytest.raises(FamilyError, match="beyond this family's reach"):
        f.log_partition(-1e-4)


def test_a_short_range_is_summed_whatever_its_gaps():
    f = integrated("y", "1 + 9*floor(sqrt(y)) - 9*floor(sqrt(y - 1))", "1..10000")
    assert f.log_partition(0) == relative(math.log(10000 + 9 * 100))


@pytest.mark.parametrize(
    "h", [where("y - 10000*floor(y/10000) < 2"), where("Eq(floor(sqrt(y + 20))^2, y + 20)")]
)
def test_gaps_that_cannot_be_followed_are_refused(h):
    with pytest.raises(FamilyError, match="gaps that cannot be followed"):
        Family("y", h, support="0..oo")


@pytest.mark.parametrize(
    ("h", "support", "message"),
    [
        (every(10, 3), "4..12", "is zero on the support"),
        ("1/(1 + (-1)^y)/factorial(y)", "0..oo", "not a finite real number at y = 1"),
        ("(1 + 3*cos(2*pi*y/3))/factorial(y)", "0..oo", "is negative at y = 1"),
        ("(-1)^(y/2)/factorial(y)", "0..oo", "at y = [12] "),
    ],
)
def test_a_wave_that_is_no_density_is_refused(h, support, message):
    with pytest.raises(FamilyError, match=message):
        Family("y", h, support=support)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "weight"),
    [
        ("Piecewise((1, y/10 <= 0.3), (2, True))", lambda n: 1 if n <= 3 else 2),
        ("1 + Heaviside(y/10 - 0.3)", lambda n: 1.5 + np.sign(n - 3) / 2),
        (where("Eq(y/49, floor(y/49))"), lambda n: n % 49 == 0),
        (where("Eq(sin(pi*y/7), 0)"), lambda n: n % 7 == 0),
        (where("cos(pi*y/3) >= 1/2"), lambda n: n % 6 in (0, 1, 5)),
        ("1 + floor(y/49)", lambda n: 1 + n // 49),
        ("1 + ceiling((y + 1)/10)", lambda n: 2 + n // 10),
        ("1 + floor(log(y + 1)/log(3))", lambda n: len(np.base_repr(n + 1, 3))),
        ("1 + floor(cbrt(y))", lambda n: sum(k**3 <= n for k in range(8))),
    ],
)
@pytest.mark.parametrize("support", ["0..250", "0..oo"])
def test_a_tie_at_an_integer_is_settled_exactly(h, weight, support):
    f = integrated("y", h, support)
    points = np.arange(251)
    terms = np.array([weight(n) for n in range(251)]) * np.exp(-0.25 * points)
    assert f.in_support(points).tolist() == (terms > 0).tolist()
    assert np.exp(f.logpdf(points, -0.25)) == pytest.approx(terms / terms.sum(), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("T", "h", "terms"),
    [
        ("y", "1 + 9*" + where("log(y + 1) < 1"), lambda n: (n, 1 + 9 * (n < 2))),
        ("y + " + where("log(y + 1) < 1"), "1", lambda n: (n + (n < 2), 1)),
        ("y", f"1 + exp(-y + {where('y < 2')})", lambda n: (n, 1 + np.exp(-n + (n < 2)))),
    ],
)
def test_a_condition_survives_the_rewriting_of_logarithms_and_powers(T, h, terms):
    statistic, weight = terms(np.arange(300))
    expected = np.log((weight * np.exp(-0.5 * statistic)).sum())
    assert integrated(T, h, "0..oo").log_partition(-0.5) == relative(expected)


def test_a_condition_on_a_fraction_in_the_support():
    f = integrated("y", "Piecewise((3, Eq(y, 0.3)), (1, True))", "{0.1, 0.3}")
    assert f.mean(0) == relative(0.25)
