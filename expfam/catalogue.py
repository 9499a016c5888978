"""Common families. Each is its triple and its usual parameter, and nothing else.

"Mean" is the mean of T(y), which always rises with theta. A docstring says when it falls as the
usual parameter rises.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp

from expfam.errors import FamilyError
from expfam.family import Family
from expfam.reading import read_number
from expfam.symbolic.simplify import gamma, rational
from expfam.symbols import theta, y

_POSITIVE = sp.Interval.open(0, sp.oo)
_UNIT = sp.Interval.open(0, 1)


def gaussian(sigma: float = 1) -> Family:
    r"""Normal observations of mean ``mu`` and known standard deviation.

    Here :math:`T = y` and :math:`\theta = \mu/\sigma^2`.

    Examples
    --------
    >>> gaussian(sigma=2).symbolic.variance
    4
    """
    s = _positive(sigma, "sigma")
    h = sp.exp(-(y**2) / (2 * s**2)) / (s * sp.sqrt(2 * sp.pi))
    usual = _usual("mu", "mu/sigma^2", sp.Reals, sigma=s)
    return Family(T=y, h=h, A=s**2 * theta**2 / 2, support=sp.Reals, name="Gaussian", **usual)


def gaussian_variance(mean: float = 0) -> Family:
    """Normal observations of known mean :math:`m`. :math:`(y - m)^2` has the mean ``variance``."""
    m = _finite(mean, "mean")
    T, h, A = (y - m) ** 2, 1 / sp.sqrt(2 * sp.pi), -sp.log(-2 * theta) / 2
    usual = _usual("variance", "-1/(2*variance)", mean=m)
    return Family(T=T, h=h, A=A, support=sp.Reals, name="Gaussian variance", **usual)


def bernoulli() -> Family:
    """Successes and failures. The mean is the probability ``p``, and theta its log-odds.

    Examples
    --------
    >>> print(bernoulli().mean(0.0))
    0.5
    """
    A, usual = sp.log(1 + sp.exp(theta)), _usual("p", "log(p/(1 - p))", _UNIT)
    return Family(T=y, h=1, A=A, support=sp.FiniteSet(0, 1), name="Bernoulli", **usual)


def binomial(n: int) -> Family:
    """Successes in ``n`` trials. The mean is :math:`np`, and theta is the log-odds of ``p``."""
    trials = _positive(n, "n")
    if not trials.is_Integer:
        raise FamilyError(f"n must be a whole number, got {n}.")
    h, A = sp.binomial(trials, y), trials * sp.log(1 + sp.exp(theta))
    usual = _usual("p", "log(p/(1 - p))", _UNIT, n=trials)
    return Family(T=y, h=h, A=A, support=sp.Range(trials + 1), name="Binomial", **usual)


def poisson() -> Family:
    """Counts of independent events. The mean is the ``rate``, and theta its logarithm."""
    h, usual = 1 / sp.factorial(y), _usual("rate", "log(rate)")
    return Family(T=y, h=h, A=sp.exp(theta), support=sp.Naturals0, name="Poisson", **usual)


def geometric() -> Family:
    """Failures before the first success. The mean :math:`(1 - p)/p` falls as ``p`` rises."""
    A, usual = -sp.log(1 - sp.exp(theta)), _usual("p", "log(1 - p)", _UNIT)
    return Family(T=y, h=1, A=A, support=sp.Naturals0, name="Geometric", **usual)


def negative_binomial(r: float) -> Family:
    """Failures before success number ``r``. The mean :math:`r(1 - p)/p` falls as ``p`` rises."""
    successes = _positive(r, "r")
    h, A = sp.binomial(y + successes - 1, y), -successes * sp.log(1 - sp.exp(theta))
    usual = _usual("p", "log(1 - p)", _UNIT, r=successes)
    return Family(T=y, h=h, A=A, support=sp.Naturals0, name="Negative binomial", **usual)


def exponential() -> Family:
    """Waiting times. theta is minus the ``rate``, and the mean falls as the rate rises."""
    support, usual = sp.Interval(0, sp.oo), _usual("rate", "-rate")
    return Family(T=y, h=1, A=-sp.log(-theta), support=support, name="Exponential", **usual)


def gamma_rate(shape: float) -> Family:
    """Gamma observations of known shape. The mean falls as the ``rate`` rises."""
    k = _positive(shape, "shape")
    h, usual = y ** (k - 1) / gamma(k), _usual("rate", "-rate", shape=k)
    return Family(T=y, h=h, A=-k * sp.log(-theta), support=_POSITIVE, name="Gamma rate", **usual)


def gamma_shape(rate: float = 1) -> Family:
    r"""Gamma observations of known rate. :math:`T = \log y`, and theta is the ``shape`` less 1."""
    b = _positive(rate, "rate")
    h, A = sp.exp(-b * y), sp.loggamma(theta + 1) - (theta + 1) * sp.log(b)
    usual = _usual("shape", "shape - 1", rate=b)
    return Family(T=sp.log(y), h=h, A=A, support=_POSITIVE, name="Gamma shape", **usual)


def rayleigh() -> Family:
    r"""Lengths of a normal vector in the plane. :math:`T = y^2` has the mean :math:`2\sigma^2`."""
    A, usual = -sp.log(-2 * theta), _usual("sigma", "-1/(2*sigma^2)")
    return Family(T=y**2, h=y, A=A, support=_POSITIVE, name="Rayleigh", **usual)


def weibull(shape: float) -> Family:
    """Lifetimes of known shape :math:`k`. :math:`T = y^k` has the mean ``scale**k``."""
    k = _positive(shape, "shape")
    h, usual = k * y ** (k - 1), _usual("scale", "-scale^-shape", shape=k)
    return Family(T=y**k, h=h, A=-sp.log(-theta), support=_POSITIVE, name="Weibull", **usual)


def pareto(scale: float = 1) -> Family:
    r"""A power law above ``scale``. The mean of :math:`\log y` falls as the ``index`` rises."""
    least = _positive(scale, "scale")
    T, support = sp.log(y / least), sp.Interval(least, sp.oo)
    usual = _usual("index", "-index", scale=least)
    return Family(T=T, h=1 / y, A=-sp.log(-theta), support=support, name="Pareto", **usual)


def laplace(location: float = 0) -> Family:
    """Laplace noise of known centre :math:`m`. :math:`T = |y - m|` has the mean ``scale``."""
    centre = _finite(location, "location")
    T, usual = abs(y - centre), _usual("scale", "-1/scale", location=centre)
    return Family(T=T, h=sp.S.Half, A=-sp.log(-theta), support=sp.Reals, name="Laplace", **usual)


def lognormal(sigma: float = 1) -> Family:
    """Observations whose logarithm T is normal, with mean ``mu`` and known standard deviation."""
    s = _positive(sigma, "sigma")
    h = sp.exp(-(sp.log(y) ** 2) / (2 * s**2)) / (y * s * sp.sqrt(2 * sp.pi))
    A, usual = s**2 * theta**2 / 2, _usual("mu", "mu/sigma^2", sp.Reals, sigma=s)
    return Family(T=sp.log(y), h=h, A=A, support=_POSITIVE, name="Log-normal", **usual)


def inverse_gaussian(shape: float = 1) -> Family:
    """First passage times of mean ``mu`` and known shape. Here :math:`T = y`."""
    k = _positive(shape, "shape")
    h = sp.sqrt(k / (2 * sp.pi)) * y ** sp.Rational(-3, 2) * sp.exp(-k / (2 * y))
    A, usual = -sp.sqrt(-2 * k * theta), _usual("mu", "-shape/(2*mu^2)", shape=k)
    return Family(T=y, h=h, A=A, support=_POSITIVE, name="Inverse Gaussian", **usual)


def _usual(
    parameter: str, natural: str, within: sp.Set = _POSITIVE, **constants: sp.Expr
) -> dict[str, Any]:
    return {"parameter": parameter, "within": within, "natural": natural, "constants": constants}


def _finite(value: float, name: str) -> sp.Rational:
    number = read_number(value, name)
    return number if number.is_Rational else rational(float(number))


def _positive(value: float, name: str) -> sp.Rational:
    number = _finite(value, name)
    if number <= 0:
        raise FamilyError(f"{name} must be positive, got {value}.")
    return number


#: The functions of this module by name.
CATALOGUE: dict[str, Callable[..., Family]] = {
    function.__name__: function
    for function in (
        gaussian,
        gaussian_variance,
        bernoulli,
        binomial,
        poisson,
        geometric,
        negative_binomial,
        exponential,
        gamma_rate,
        gamma_shape,
        rayleigh,
        weibull,
        pareto,
        laplace,
        lognormal,
        inverse_gaussian,
    )
}
