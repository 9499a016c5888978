"""One-parameter exponential families, derived from their triple T, h and A."""

from expfam.catalogue import bernoulli, exponential, gaussian, poisson
from expfam.errors import FamilyError, ParseError
from expfam.family import Family
from expfam.symbols import theta, y

__all__ = [
    "Family",
    "FamilyError",
    "ParseError",
    "bernoulli",
    "exponential",
    "gaussian",
    "poisson",
    "theta",
    "y",
]
