"""Quantities, each with its law in scipy as a function of the quantity and of another parameter."""

from functools import cache

import numpy as np
from scipy import stats

from expfam import VectorFamily, beta, gamma, normal
from policy import Quantity


@cache
def lognormal():
    density = "exp(-(log(y) - m)^2 / (2*s^2)) / (y * s * sqrt(2*pi))"
    return VectorFamily.from_density(density, {"m": "(-oo, oo)", "s": "(0, oo)"}, "(0, oo)")


#: The other parameter is any real number.
CASES = {
    "gamma mean": (gamma, "shape*scale", lambda q, x: stats.gamma(np.exp(x), scale=q / np.exp(x))),
    "gamma shape": (gamma, "shape", lambda q, x: stats.gamma(q, scale=np.exp(x))),
    "gamma scale": (gamma, "scale", lambda q, x: stats.gamma(np.exp(x), scale=q)),
    "normal mean": (normal, "mu", lambda q, x: stats.norm(q, np.exp(x))),
    "normal sd": (normal, "sigma", lambda q, x: stats.norm(x, q)),
    "normal variance": (normal, "sigma^2", lambda q, x: stats.norm(x, np.sqrt(q))),
    "beta mean": (beta, "a/(a + b)", lambda q, x: stats.beta(q * np.exp(x), (1 - q) * np.exp(x))),
    "lognormal median": (lognormal, "exp(m)", lambda q, x: stats.lognorm(np.exp(x), scale=q)),
}


def quantity(name):
    family, formula, _ = CASES[name]
    return Quantity(family(), formula)


def law(name, value, other):
    return CASES[name][2](value, other)


def parameters(name, value, other):
    """Return the family's own parameters."""
    found = law(name, value, other)
    if name.startswith("lognormal"):
        return [np.log(value), *found.args]
    return [*found.args, *found.kwds.values()]
