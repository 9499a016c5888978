"""One-parameter exponential families, derived from a density or from T, h and A."""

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
from expfam.template import Template

__all__ = [
    "Family",
    "FamilyError",
    "ParseError",
    "Template",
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
