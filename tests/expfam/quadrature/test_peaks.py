"""Families whose T or h has a peak that is far narrower than the gaps between nodes."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from expfam import Family, FamilyError
from tests.expfam.test_omitted import integrated


def by_quadrature(density, edges):
    stretches = itertools.pairwise(edges)
    parts = (integrate.quad(density, a, b, epsabs=1e-15, epsrel=1e-12)[0] for a, b in stretches)
    return math.log(sum(parts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "h", "peaks"),
    [
        (
            "1 + 1000*exp(-10^8*(log(y) - 1)^2)",
            lambda y: 1 + 1000 * np.exp(-1e8 * (np.log(y) - 1) ** 2),
            [math.e],
        ),
        (
            "1 - exp(-10^7*(sqrt(y) - 1.3)^2)",
            lambda y: -np.expm1(-1e7 * (np.sqrt(y) - 1.3) ** 2),
            [1.69],
        ),
        (
            "1 + 100/cosh(10^4*(y - 3.7))",
            lambda y: 1 + 100 / np.cosh(np.clip(1e4 * (y - 3.7), -700, 700)),
            [3.7],
        ),
        (
            "1 + 50*exp(-10^7*(y^3 + y - 3)^2)",
            lambda y: 1 + 50 * np.exp(-1e7 * (y**3 + y - 3) ** 2),
            [1.2134116627622296],
        ),
        (
            "1 + exp(-2*10^6*sin((y - 1/3)/2)^2)",
            lambda y: 1 + np.exp(-2e6 * np.sin((y - 1 / 3) / 2) ** 2),
            [1 / 3, 1 / 3 + 2 * math.pi],
        ),
    ],
)
def test_a_peak_at_no_known_root_is_counted(text, h, peaks):
    f = integrated("y", text, "(0, 8)")
    edges = [0, *(p + d for p in peaks for d in (-0.02, -0.002, 0, 0.002, 0.02)), 8]
    for natural in (-2.0, 0.5):
        expected = by_quadrature(lambda y, t=natural: h(y) * np.exp(t * y), edges)
        assert f.log_partition(natural) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["abs(log(y) - 1) < 0.001", "0.999 < log(y) < 1.001"])
def test_a_narrow_window_is_counted(condition):
    f = integrated("y", f"Piecewise((101, {condition}), (1, True))", "(0, oo)")
    window = math.exp(-math.exp(0.999)) - math.exp(-math.exp(1.001))
    assert f.log_partition(-1) == pytest.approx(math.log1p(100 * window), rel=1e-9)


def test_a_peak_of_the_statistic_is_counted():
    f = integrated("y - 5*exp(-10^8*(log(y) - 1)^2)", "1", "(0, oo)")
    edges = [0, math.e - 0.003, math.e, math.e + 0.003, 60]
    expected = by_quadrature(
        lambda y: np.exp(10 * np.exp(-1e8 * (np.log(y) - 1) ** 2) - 2 * y), edges
    )
    assert f.log_partition(-2) == pytest.approx(expected, rel=1e-9)


def test_a_peak_among_the_integers_is_counted():
    f = integrated("y", "1 + 1000*exp(-10^8*(log(y) - 10)^2)", "1..oo")
    n = np.arange(1, 500_000)
    terms = (1 + 1000 * np.exp(-1e8 * (np.log(n) - 10) ** 2)) * np.exp(-1e-4 * n)
    assert f.log_partition(-1e-4) == pytest.approx(math.log(math.fsum(terms)), rel=1e-9)


def test_draws_land_on_a_peak_as_often_as_they_should():
    f = integrated("y", "1 + 10^4*exp(-10^8*(log(y) - 1)^2)", "(0, oo)")
    edges = [math.e - 0.003, math.e, math.e + 0.003]
    peak = by_quadrature(lambda y: 1e4 * np.exp(-1e8 * (np.log(y) - 1) ** 2 - y), edges)
    share = (math.exp(peak) + math.exp(-edges[0]) - math.exp(-edges[2])) / (1 + math.exp(peak))
    hits = (abs(f.sample(-1, 4000, rng=np.random.default_rng(0)) - math.e) < 0.003).sum()
    # A two-sided 99.9% binomial interval.
    assert stats.binomtest(int(hits), 4000, share).pvalue > 1e-3


def test_endless_narrow_peaks_are_refused():
    with pytest.raises(FamilyError, match=r"narrow peak or dip at y = 0\.523599"):
        Family("y", "1 + 1000*exp(-10^6*(sin(y) - 1/2)^2)", support="(0, oo)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "h"),
    [
        ("exp(3*cos(y))", lambda y: np.exp(3 * np.cos(y))),
        ("(1 + cos(y))^2", lambda y: (1 + np.cos(y)) ** 2),
        ("1/(2 + sin(y))", lambda y: 1 / (2 + np.sin(y))),
    ],
)
def test_smooth_waves_are_not_taken_for_peaks(text, h):
    expected = by_quadrature(lambda y: h(y) * np.exp(-y), range(50))
    assert integrated("y", text, "(0, oo)").log_partition(-1) == pytest.approx(expected, rel=1e-9)
