"""The families that the generic tests run over."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mpmath
import pytest

from expfam import Family
from expfam.catalogue import CATALOGUE

mp = mpmath.mp.clone()
mp.dps = 60

_REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "families.json").read_text())
REFERENCE = {entry["name"]: entry for entry in _REFERENCE}


@dataclass(frozen=True)
class Case:
    """A triple as text, A written separately in mpmath, and where to test it."""

    T: str
    h: str
    A: str | None
    support: str
    oracle: Callable
    natural_range: tuple
    mean_range: tuple
    #: The first three are ordinary, and increasing.
    naturals: tuple


def _series(term):
    total, n = mp.zero, 0
    while True:
        value = term(n)
        total, n = total + value, n + 1
        if n > 5 and value <= total * mp.eps:
            return total


def _conway_maxwell_poisson(t):
    return mp.log(_series(lambda n: mp.exp(t * n - 1.5 * mp.loggamma(n + 1))))


def _quartic(t):
    moment = lambda n: mp.gamma(mp.mpf(2 * n + 1) / 4) / 2  # noqa: E731
    return mp.log(_series(lambda n: t ** (2 * n) / mp.factorial(2 * n) * moment(n)))


INF = float("inf")
LINE, NEGATIVE, POSITIVE = (-INF, INF), (-INF, 0), (0, INF)

FURTHER = {
    "conway-maxwell-poisson": Case(
        "y", "1/factorial(y)^1.5", None, "0..oo",
        _conway_maxwell_poisson, LINE, POSITIVE, (-0.5, 0.4, 1.5, -30, 0, 8),
    ),
    "logarithmic series": Case(
        "y", "1/y", "log(-log(1 - exp(theta)))", "1..oo",
        lambda t: mp.log(-mp.log1p(-mp.exp(t))), NEGATIVE, (1, INF), (-2, -0.8, -0.2, -35, -1e-7),
    ),
    "hyperbolic secant": Case(
        "y", "1/(2*cosh(pi*y/2))", "-log(cos(theta))", "(-oo, oo)",
        lambda t: -mp.log(mp.cos(t)), (-mp.pi / 2, mp.pi / 2), LINE, (-0.7, 0.1, 0.9, 1e-8, 1.5707),
    ),
    "beta": Case(
        "log(y)", "(1 - y)^(3/2)", "loggamma(theta + 1) + loggamma(5/2) - loggamma(theta + 7/2)",
        "(0, 1)",
        lambda t: mp.log(mp.beta(t + 1, 2.5)), (-1, INF), NEGATIVE, (-0.3, 1, 6, -0.999, 0, 1e7),
    ),
    "zeta": Case(
        "log(y)", "1", "log(zeta(-theta))", "1..oo",
        lambda t: mp.log(mp.zeta(-t)), (-INF, -1), POSITIVE, (-3.5, -2.2, -1.5, -1.001, -50),
    ),
    "zero-truncated poisson": Case(
        "y", "1/factorial(y)", "log(exp(exp(theta)) - 1)", "1..oo",
        lambda t: mp.log(mp.expm1(mp.exp(t))), LINE, (1, INF), (-0.5, 0.6, 1.5, -30, 0, 9),
    ),
    "truncated normal": Case(
        "y", "exp(-y^2/2)", "theta^2/2 + log(sqrt(pi/2)*erfc(-theta/sqrt(2)))", "(0, oo)",
        lambda t: t**2 / 2 + mp.log(mp.sqrt(2 * mp.pi) * mp.ncdf(t)),
        LINE, POSITIVE, (-1, 0.3, 2, -1e4, -45, 60),
    ),
    "quartic": Case(
        "y", "exp(-y^4)", None, "(-oo, oo)",
        _quartic, LINE, LINE, (-1.5, 0.2, 2, 1e-3, -40, 150),
    ),
    "loaded die": Case(
        "y", "1/6", None, "{1, 2, 3, 4, 5, 6}",
        lambda t: mp.log(mp.fsum(mp.exp(k * t) for k in range(1, 7)) / 6),
        LINE, (1, 6), (-0.4, 0.1, 0.6, 1e-9, -45, 45),
    ),
    "harmonic": Case(
        "y", "exp(-1/y)/y", "log(2*besselk(0, 2*sqrt(-theta)))", "(0, oo)",
        lambda t: mp.log(2 * mp.besselk(0, 2 * mp.sqrt(-t))),
        NEGATIVE, POSITIVE, (-4, -1.3, -0.3, -1e-9, -1e6),
    ),
}  # fmt: skip

ARGUMENTS = {
    "gaussian": {"sigma": 2.5},
    "gaussian_variance": {"mean": 1.5},
    "binomial": {"n": 12},
    "negative_binomial": {"r": 2.5},
    "gamma_rate": {"shape": 3.2},
    "gamma_shape": {"rate": 2},
    "weibull": {"shape": 1.7},
    "pareto": {"scale": 3},
    "laplace": {"location": -2},
    "lognormal": {"sigma": 0.8},
    "inverse_gaussian": {"shape": 2},
}

NAMES = [
    *(f"reference {name}" for name in REFERENCE),
    *(f"further {name}" for name in FURTHER),
    *(f"catalogue {name}" for name in CATALOGUE),
]
#: These take seconds each, over all the tests that they go through.
_SLOW = {"von mises", "continuous bernoulli", *FURTHER}
_SLOW -= {"conway-maxwell-poisson", "hyperbolic secant"}


def marked(labels):
    """Return labels, or bare names, as parameters of a test, with the slow families marked."""
    slow = {f"{kind}{name}" for name in _SLOW for kind in ("", "reference ", "further ")}
    return [pytest.param(x, marks=pytest.mark.slow) if x in slow else x for x in labels]


@cache
def family(label):
    """Build one of `NAMES`. The domain is always left to be worked out."""
    kind, name = label.split(" ", 1)
    if kind == "catalogue":
        return CATALOGUE[name](**ARGUMENTS.get(name, {}))
    spec = REFERENCE[name] if kind == "reference" else vars(FURTHER[name])
    return Family(spec["T"], spec["h"], spec["A"], support=spec["support"], name=name)


def ordinary(label):
    """Return three increasing natural parameters that a few hundred observations tell apart."""
    kind, name = label.split(" ", 1)
    if kind == "further":
        return FURTHER[name].naturals[:3]
    low, high = family(label).natural_range
    if high < INF:
        return high - 1.2, high - 0.7, high - 0.2
    if low > -INF:
        return low + 0.7, low + 1.5, low + 4
    scale = float(family(label).variance(0.0)) ** -0.5
    return -0.6 * scale, 0.1 * scale, 0.8 * scale


def moments(oracle, natural):
    """Return A, the mean and the variance by central differences at 200 digits."""
    with mp.workdps(200):
        t, step = mp.mpf(natural), mp.mpf(10) ** -40
        below, here, above = (oracle(t + k * step) for k in (-1, 0, 1))
        return here, (above - below) / (2 * step), (above + below - 2 * here) / step**2
