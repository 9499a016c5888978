"""Common families. Each is its triple and nothing else.

"Mean" is the mean of T(y), which always rises with theta. A docstring says when it falls as the
usual parameter rises.
"""

import math
import numbers
from collections.abc import Callable

import sympy as sp

from expfam.errors import FamilyError
from expfam.family import Family
from expfam.symbolic.simplify import rational
from expfam.symbols import theta, y

_POSITIVE = sp.Interval.open(0, sp.oo)
#: sympy writes gamma(shape) out in full, and above this it is too long to save as text.
_LARGEST_SHAPE = 400


def gaussian(sigma: float = 1) -> Family:
    """Normal observations of known standard deviation. T = y, and theta = mean/sigma**2.

    Examples
    --------
    >>> gaussian(sigma=2).symbolic.variance
    4
    """
    s = _positive(sigma, "sigma")
    h = sp.exp(-(y**2) / (2 * s**2)) / (s * sp.sqrt(2 * sp.pi))
    return Family(T=y, h=h, A=s**2 * theta**2 / 2, support=sp.Reals, name="Gaussian")


def gaussian_variance(mean: float = 0) -> Family:
    """Normal observations of known mean. T = (y - mean)**2, whose mean is the variance."""
    T, A = (y - _finite(mean, "mean")) ** 2, -sp.log(-2 * theta) / 2
    return Family(T=T, h=1 / sp.sqrt(2 * sp.pi), A=A, support=sp.Reals, name="Gaussian variance")


def bernoulli() -> Family:
    """Successes and failures. The mean is the probability of success, and theta its log-odds.

    Examples
    --------
    >>> print(bernoulli().mean(0.0))
    0.5
    """
    A = sp.log(1 + sp.exp(theta))
    return Family(T=y, h=1, A=A, support=sp.FiniteSet(0, 1), name="Bernoulli")


def binomial(n: int) -> Family:
    """Successes in ``n`` trials. The mean is n*p, and theta is the log-odds of p."""
    trials = _positive(n, "n")
    if not trials.is_Integer:
        raise FamilyError(f"n must be a whole number, got {n}.")
    h, A = sp.binomial(trials, y), trials * sp.log(1 + sp.exp(theta))
    return Family(T=y, h=h, A=A, support=sp.Range(trials + 1), name="Binomial")


def poisson() -> Family:
    """Counts of independent events. The mean is the rate, and theta its logarithm."""
    return Family(T=y, h=1 / sp.factorial(y), A=sp.exp(theta), support=sp.Naturals0, name="Poisson")


def geometric() -> Family:
    """Failures before the first success. The mean (1 - p)/p falls as p rises."""
    A = -sp.log(1 - sp.exp(theta))
    return Family(T=y, h=1, A=A, support=sp.Naturals0, name="Geometric")


def negative_binomial(r: float) -> Family:
    """Failures before success number ``r``. The mean r*(1 - p)/p falls as p rises."""
    successes = _positive(r, "r")
    h, A = sp.binomial(y + successes - 1, y), -successes * sp.log(1 - sp.exp(theta))
    return Family(T=y, h=h, A=A, support=sp.Naturals0, name="Negative binomial")


def exponential() -> Family:
    """Waiting times. theta = -rate, and the mean 1/rate falls as the rate rises."""
    return Family(T=y, h=1, A=-sp.log(-theta), support=sp.Interval(0, sp.oo), name="Exponential")


def gamma_rate(shape: float) -> Family:
    """Gamma observations of known shape. theta = -rate; the mean shape/rate falls as it rises."""
    k = _positive(shape, "shape")
    if k > _LARGEST_SHAPE:
        raise FamilyError(f"shape can be at most {_LARGEST_SHAPE}, got {shape}.")
    h = y ** (k - 1) / sp.gamma(k)
    return Family(T=y, h=h, A=-k * sp.log(-theta), support=_POSITIVE, name="Gamma rate")


def gamma_shape(rate: float = 1) -> Family:
    """Gamma observations of known rate. T = log(y), and theta = shape - 1."""
    b = _positive(rate, "rate")
    A = sp.loggamma(theta + 1) - (theta + 1) * sp.log(b)
    return Family(T=sp.log(y), h=sp.exp(-b * y), A=A, support=_POSITIVE, name="Gamma shape")


def rayleigh() -> Family:
    """Lengths of a centred normal vector in the plane. T = y**2, with mean 2*sigma**2."""
    return Family(T=y**2, h=y, A=-sp.log(-2 * theta), support=_POSITIVE, name="Rayleigh")


def weibull(shape: float) -> Family:
    """Lifetimes of known shape and unknown scale. T = y**shape, with mean scale**shape."""
    k = _positive(shape, "shape")
    return Family(T=y**k, h=k * y ** (k - 1), A=-sp.log(-theta), support=_POSITIVE, name="Weibull")


def pareto(scale: float = 1) -> Family:
    """A power law above ``scale``. T = log(y/scale); its mean 1/index falls as the index rises."""
    least = _positive(scale, "scale")
    support = sp.Interval(least, sp.oo)
    return Family(T=sp.log(y / least), h=1 / y, A=-sp.log(-theta), support=support, name="Pareto")


def laplace(location: float = 0) -> Family:
    """Laplace noise of known centre. T = abs(y - location), whose mean is the scale."""
    T = abs(y - _finite(location, "location"))
    return Family(T=T, h=sp.S.Half, A=-sp.log(-theta), support=sp.Reals, name="Laplace")


def lognormal(sigma: float = 1) -> Family:
    """Observations whose logarithm is normal with known standard deviation. T = log(y)."""
    s = _positive(sigma, "sigma")
    h = sp.exp(-(sp.log(y) ** 2) / (2 * s**2)) / (y * s * sp.sqrt(2 * sp.pi))
    return Family(T=sp.log(y), h=h, A=s**2 * theta**2 / 2, support=_POSITIVE, name="Log-normal")


def inverse_gaussian(shape: float = 1) -> Family:
    """First passage times of known shape. T = y, and theta = -shape/(2*mean**2)."""
    k = _positive(shape, "shape")
    h = sp.sqrt(k / (2 * sp.pi)) * y ** sp.Rational(-3, 2) * sp.exp(-k / (2 * y))
    return Family(T=y, h=h, A=-sp.sqrt(-2 * k * theta), support=_POSITIVE, name="Inverse Gaussian")


def _finite(value: float, name: str) -> sp.Rational:
    if isinstance(value, sp.Expr) and value.is_number and value.is_real:
        return value if value.is_Rational else rational(float(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not abs(value) < 1e300 or math.isnan(value):
        raise FamilyError(f"{name} must be finite, got {value}.")
    return rational(float(value))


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
