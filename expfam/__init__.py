"""One-parameter exponential families, derived from their triple T, h and A."""

from expfam.catalogue import (
    bernoulli,
    binomial,
    exponential,
    gamma_rate,
    gamma_shape,
    gaussian,
    gaussian_variance,
    geometric,
    inverse_gaussian,
    laplace,
    lognormal,
    negative_binomial,
    pareto,
    poisson,
    rayleigh,
    weibull,
)
from expfam.errors import FamilyError, ParseError
from expfam.family import Family
from expfam.symbols import theta, y

__all__ = [
    "Family",
    "FamilyError",
    "ParseError",
    "bernoulli",
    "binomial",
    "exponential",
    "gamma_rate",
    "gamma_shape",
    "gaussian",
    "gaussian_variance",
    "geometric",
    "inverse_gaussian",
    "laplace",
    "lognormal",
    "negative_binomial",
    "pareto",
    "poisson",
    "rayleigh",
    "theta",
    "weibull",
    "y",
]
