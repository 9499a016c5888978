"""The tabulated laws, against each family's log-partition function in 250 digits."""

import inspect
import math
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp

import expfam
from policy.models.fisher_length import ARC_LIMIT, arc_of
from policy.models.law import TabulatedLaw, law_of
from policy.numerics.table import Table
from policy.registry import MODELS

mp = mpmath.mp.clone()
mp.dps = 250


def _from_catalogue(maker):
    needed = [p for p in inspect.signature(maker).parameters.values() if p.default is p.empty]
    return lambda: maker(*[3] * len(needed))


FAMILIES = {
    **{name: _from_catalogue(m) for name, m in MODELS.items() if inspect.isfunction(m)},
    "a million trials": lambda: expfam.binomial(10**6),
    "a tiny shape": lambda: expfam.gamma_rate(1e-3),
    "a narrow Gaussian": lambda: expfam.gaussian(1e-9),
    "a tilted uniform": lambda: expfam.Family(
        T="y", h="1", A="log((exp(theta) - 1)/theta)", support="[0, 1]"
    ),
}
QUICK = "bernoulli", "poisson", "exponential", "geometric", "gaussian", "inverse_gaussian"
each_family = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in FAMILIES]
)


@cache
def subject(name):
    """Return a law, A with its two derivatives, and natural parameters over most of the domain."""
    family = FAMILIES[name]()
    formula, theta = family.symbolic.log_partition, expfam.theta
    functions = [
        sp.lambdify(theta, sp.diff(formula, theta, order), [vars(mp), "mpmath"])
        for order in range(3)
    ]
    table = arc_of(family, ARC_LIMIT).natural
    low, high = family.mean_range
    points = table[np.linspace(0, len(table) - 1, 25).astype(int)] * (1 - 1e-3)
    means = family.mean(points)
    # Beyond these, a mean has too few digits to stand for its member.
    points = points[abs(means) < 1e9 * np.minimum(means - low, high - means)]
    # A formula may have a removable singularity at 0.
    points = points[points != 0]
    usual = family.natural(law_of(family).low_anchor)
    usual = usual + np.array([-0.3, 0.01, 0.2]) * min(
        1, *abs(np.subtract(family.natural_range, usual))
    )
    return law_of(family), functions, [*points.tolist(), *usual.tolist()]


def exactly(functions, natural):
    with mpmath.workdps(mp.dps):
        return [mp.mpf(function(mp.mpf(natural))) for function in functions]


@each_family
def test_the_log_partition_function_and_its_derivatives(name):
    law, functions, points = subject(name)
    for natural in points:
        partition, mean, variance = map(float, exactly(functions, natural))
        terms = 1 + abs(partition) + abs(natural * mean)
        assert abs(law.log_partition(natural) - partition) < 1e-12 * terms, natural
        room = min(mean - law.mean_low, law.mean_high - mean, abs(mean) + math.sqrt(variance))
        assert abs(law.mean(natural) - mean) <= 1e-11 * room + 4 * math.ulp(mean), natural
        assert law.variance(natural) == pytest.approx(variance, rel=1e-10, abs=0), natural


@each_family
def test_the_conjugate_and_its_slope(name):
    law, functions, points = subject(name)
    for natural in points:
        partition, exact_mean, variance = exactly(functions, natural)
        mean = float(exact_mean)
        rounding = 8 * math.ulp(mean) / variance
        scale = abs(natural) + min(1, 1 / mp.sqrt(variance))
        assert abs(law.natural(mean) - natural) <= 1e-11 * scale + rounding, natural
        terms = 1 + abs(partition) + abs(natural * mean)
        assert abs(law.conjugate(mean) - (mp.mpf(natural) * mean - partition)) < 1e-12 * terms


@each_family
def test_small_and_large_divergences_keep_their_digits(name):
    """A loss of 10 on 1e15 observations is a divergence of 1e-14."""
    law, functions, points = subject(name)
    for start in points[::3] + points[-2:]:
        _, exact_mean, variance = exactly(functions, start)
        mean, sd = float(exact_mean), float(mp.sqrt(variance))
        # This is the natural parameter of the mean as it was rounded.
        own = mp.mpf(start)
        for _ in range(4):
            partition, reached, slope = exactly(functions, own)
            own, last = own + (mean - reached) / slope, own
        for distance in 1e-7, -1e-5, 1e-3, -0.03, 0.3, -0.9:
            natural = start + distance / sd
            if abs(start) * sd > 1e6 or not law.least < natural < law.most:
                continue
            other, other_mean, _ = exactly(functions, natural)
            exact = float(other - partition - (natural - last) * mean)
            # The other mean is right to some units in its last place.
            blur = 1e-13 * (abs(mean) + abs(start) * variance) / abs(other_mean - mean)
            found = law.divergence(mean, natural)
            assert found == pytest.approx(exact, rel=1e-7 + float(blur), abs=0), (start, distance)


@each_family
def test_the_ends_of_the_range(name):
    law, _, points = subject(name)
    family = law.family
    for end, natural in (law.mean_low, law.least), (law.mean_high, law.most):
        if math.isfinite(end) and math.isfinite(family.conjugate(end)):
            assert law.natural(end) == natural
            for point in points:
                expected = family.kl_from_mean(end, point)
                assert law.divergence(end, point) == pytest.approx(expected, rel=1e-7, abs=1e-14)


@each_family
def test_the_range_of_the_variance_holds_every_value_between(name):
    law, _, points = subject(name)
    rng = np.random.default_rng(0)
    for low, high in np.sort(rng.choice(points, (12, 2))):
        least, most = law.variance_range(low, high)
        between = law.family.variance(np.linspace(low, high, 101))
        assert least * (1 - 1e-6) <= between.min() <= between.max() <= most * (1 + 1e-6)


def test_no_value_depends_on_what_was_asked_before():
    points = np.random.default_rng(0).normal(0, 8, 200).tolist()
    forward, backward = TabulatedLaw(expfam.bernoulli()), TabulatedLaw(expfam.bernoulli())
    assert [*map(forward.mean, points)] == [*map(backward.mean, points[::-1])][::-1]


def test_a_function_that_no_polynomial_fits_is_called_directly():
    functions = (lambda x: abs(x - 0.3) ** 2.5, lambda x: 2.5 * (x - 0.3) * abs(x - 0.3) ** 0.5)
    table = Table(-math.inf, math.inf, (*functions, lambda x: 3.75 * abs(x - 0.3) ** 0.5))
    for x in 0.3 + np.array([-1, -1e-3, -1e-9, 0, 1e-12, 1e-6, 5]):
        assert table.cell(x).slope(x) == pytest.approx(functions[1](x), rel=1e-10, abs=0)
