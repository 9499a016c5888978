"""Densities of several parameters as textbooks print them, each beside an independent twin."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from expfam import VectorFamily

LINE, POSITIVE, UNIT = "(-oo, oo)", "(0, oo)", "(0, 1)"


class Printed(NamedTuple):
    density: str
    parameters: dict
    support: str
    #: The log-density, given the parameters.
    twin: Callable
    first: tuple
    second: tuple
    #: Two ends that hold all the mass of both members, or the integers that do.
    span: tuple | range


def _conway_maxwell_poisson(lam, nu):
    def weight(n):
        return n * np.log(lam) - nu * special.gammaln(n + 1)

    return lambda n: weight(n) - special.logsumexp(weight(np.arange(400)))


def _zero_inflated(w, lam):
    return lambda n: np.log(w * (n == 0) + (1 - w) * stats.poisson(lam).pmf(n))


# fmt: off
PRINTED = {
    "normal": Printed(
        "1/(sigma*sqrt(2*pi)) * exp(-(y - mu)^2/(2*sigma^2))", {"mu": LINE, "sigma": POSITIVE},
        LINE, lambda m, s: stats.norm(m, s).logpdf, (1, 2), (-0.5, 1.5), (-30, 30),
    ),
    "gamma": Printed(
        "y^(k-1) * exp(-y/s) / (Gamma(k) * s^k)", {"k": POSITIVE, "s": POSITIVE},
        POSITIVE, lambda k, s: stats.gamma(k, scale=s).logpdf, (2, 1), (4, 0.25), (0, 60),
    ),
    "beta": Printed(
        "y^(a-1) * (1-y)^(b-1) / B(a, b)", {"a": POSITIVE, "b": POSITIVE},
        UNIT, lambda a, b: stats.beta(a, b).logpdf, (2, 3), (1.5, 6), (0, 1),
    ),
    "beta by its mean": Printed(
        "Gamma(phi)/(Gamma(m*phi)*Gamma((1-m)*phi)) * y^(m*phi-1) * (1-y)^((1-m)*phi-1)",
        {"m": UNIT, "phi": POSITIVE}, UNIT,
        lambda m, f: stats.beta(m * f, (1 - m) * f).logpdf, (0.3, 8), (0.6, 5), (0, 1),
    ),
    "lognormal": Printed(
        "exp(-(ln(y) - mu)^2/(2*v)) / (y*sqrt(2*pi*v))", {"mu": LINE, "v": POSITIVE}, POSITIVE,
        lambda m, v: stats.lognorm(v**0.5, scale=np.exp(m)).logpdf, (0.3, 0.1), (1, 0.2), (0, 60),
    ),
    "von Mises": Printed(
        "exp(kappa*cos(y - mu)) / (2*pi*I0(kappa))", {"mu": "(-pi, pi)", "kappa": POSITIVE},
        "[-pi, pi]", lambda m, k: stats.vonmises(k, m).logpdf, (1, 2), (-2, 0.5), (-np.pi, np.pi),
    ),
    "categorical": Printed(
        "Piecewise((p, y == 1), (q, y == 2), (1 - p - q, True))", {"p": UNIT, "q": UNIT},
        "{1, 2, 3}", lambda p, q: stats.rv_discrete(values=([1, 2, 3], [p, q, 1 - p - q])).logpmf,
        (0.2, 0.3), (0.6, 0.1), range(1, 4),
    ),
    "inverse Gaussian": Printed(
        "sqrt(lam/(2*pi*y^3)) * exp(-lam*(y - mu)^2/(2*mu^2*y))", {"mu": POSITIVE, "lam": POSITIVE},
        POSITIVE, lambda m, s: stats.invgauss(m / s, scale=s).logpdf, (1, 3), (2, 5), (0, 60),
    ),
    "inverse gamma": Printed(
        "b^a/Gamma(a) * y^(-a-1) * exp(-b/y)", {"a": POSITIVE, "b": POSITIVE},
        POSITIVE, lambda a, b: stats.invgamma(a, scale=b).logpdf, (9, 4), (5, 3), (0, 60),
    ),
    "Nakagami": Printed(
        "2*m^m/(Gamma(m)*w^m) * y^(2*m-1) * exp(-m*y^2/w)", {"m": POSITIVE, "w": POSITIVE},
        POSITIVE, lambda m, w: stats.nakagami(m, scale=w**0.5).logpdf, (2, 3), (1, 1), (0, 15),
    ),
    "beta prime": Printed(
        "y^(a-1) * (1+y)^(-a-b) / B(a, b)", {"a": POSITIVE, "b": POSITIVE},
        POSITIVE, lambda a, b: stats.betaprime(a, b).logpdf, (2, 12), (3, 5), (0, 60),
    ),
    "truncated normal": Printed(
        "exp(-(y - mu)^2/(2*s^2)) / (s*sqrt(2*pi)*Phi(mu/s))", {"mu": LINE, "s": POSITIVE},
        POSITIVE, lambda m, s: stats.truncnorm(-m / s, np.inf, m, s).logpdf, (-1, 2), (2, 1),
        (0, 30),
    ),
    "zero-inflated Poisson": Printed(
        "Piecewise((w + (1-w)*exp(-lam), y == 0), ((1-w)*exp(-lam)*lam^y/y!, True))",
        {"w": UNIT, "lam": POSITIVE}, "0..oo", _zero_inflated, (0.3, 2), (0.1, 4), range(60),
    ),
    # The derivative of a Bessel function by its order has no closed form.
    "generalised inverse Gaussian": Printed(
        "(a/b)^(p/2)/(2*besselk(p, sqrt(a*b))) * y^(p-1) * exp(-(a*y + b/y)/2)",
        {"p": LINE, "a": POSITIVE, "b": POSITIVE}, POSITIVE,
        lambda p, a, b: stats.geninvgauss(p, (a * b) ** 0.5, scale=(b / a) ** 0.5).logpdf,
        (0.7, 2, 3), (-1, 1.5, 1), (0, 60),
    ),
    # Its A has no closed form, so it is given by its statistics.
    "Conway-Maxwell-Poisson": Printed(
        "", {"lam": POSITIVE, "nu": POSITIVE}, "0..oo", _conway_maxwell_poisson, (3, 0.7), (5, 1.5),
        range(120),
    ),
}
# fmt: on


@cache
def vector_family(name):
    density, parameters, support = PRINTED[name][:3]
    if density:
        return VectorFamily.from_density(density, parameters, support, name=name)
    return VectorFamily(
        ["y", "log(y!)"], 1, support=support, parameters=parameters, natural=["log(lam)", "-nu"]
    )


def expectation(case, function):
    """Sum or integrate under the first member's twin."""
    twin = case.twin(*case.first)
    if isinstance(case.span, range):
        points = np.array(case.span)
        return np.exp(twin(points)) @ function(points)
    cuts = np.linspace(*case.span, 13)[1:-1]
    weighted = lambda y: np.exp(twin(y)) * function(y)  # noqa: E731
    return integrate.quad_vec(weighted, *case.span, epsabs=1e-12, epsrel=1e-11, points=cuts)[0]
