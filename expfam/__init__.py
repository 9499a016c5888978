"""Exponential families, derived from a density or from T, h and A."""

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
from expfam.vector.catalogue import beta, categorical, gamma, normal, von_mises
from expfam.vector.family import VectorFamily

__all__ = [
    "Family",
    "FamilyError",
    "ParseError",
    "Template",
    "VectorFamily",
    "bernoulli",
    "beta",
    "binomial",
    "categorical",
    "exponential",
    "gamma",
    "gamma_rate",
    "gamma_shape",
    "gaussian",
    "gaussian_variance",
    "geometric",
    "inverse_gaussian",
    "laplace",
    "lognormal",
    "negative_binomial",
    "normal",
    "pareto",
    "poisson",
    "rayleigh",
    "theta",
    "von_mises",
    "weibull",
    "y",
]
