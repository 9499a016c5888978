"""Common families."""

import sympy as sp

from expfam.errors import FamilyError
from expfam.family import Family
from expfam.symbols import theta, y


def gaussian(sigma: float = 1) -> Family:
    """Normal observations of known standard deviation."""
    if not 0 < sigma < float("inf"):
        raise FamilyError(f"sigma must be positive and finite, got {sigma}.")
    v = sp.Rational(repr(float(sigma))) ** 2
    h = sp.exp(-(y**2) / (2 * v)) / sp.sqrt(2 * sp.pi * v)
    return Family(y, h, v * theta**2 / 2, support="(-oo, oo)", name="Gaussian")


def bernoulli() -> Family:
    """Successes and failures."""
    return Family(y, 1, sp.log(1 + sp.exp(theta)), support="{0, 1}", name="Bernoulli")


def poisson() -> Family:
    """Counts of independent events."""
    return Family(y, 1 / sp.factorial(y), sp.exp(theta), support="0..oo", name="Poisson")


def exponential() -> Family:
    """Waiting times."""
    return Family(y, 1, -sp.log(-theta), support="[0, oo)", name="Exponential")


CATALOGUE = {f.__name__: f for f in (gaussian, bernoulli, poisson, exponential)}
