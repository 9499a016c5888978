"""Classical laws of two parameters, whose integrals are tabulated and which NumPy can draw.

A family is recognised by its support and by the functions of y in its exponent, not by its name.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.special import expit, log_expit

from expfam.symbolic.separation import grouped_by
from expfam.symbolic.work_limit import attempt
from expfam.symbols import y
from expfam.vector.definition import Vector, VectorTriple, dot

_LINE, _POSITIVE = (-sp.oo, sp.oo), (0, sp.oo)


class ClassicalLaw(NamedTuple):
    """The densities proportional to exp(a*u(y) + b*v(y))."""

    ends: tuple[Any, Any]
    functions: Vector
    #: The logarithm of the total mass, from a and b.
    log_mass: Callable[[sp.Expr, sp.Expr], sp.Expr]
    #: From a, b, a shape and a generator, draws y, and then u and v if a rounded y would lose them.
    draw: Callable[..., tuple[Any, ...]]


def _normal_mass(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return -(a**2) / (4 * b) + sp.log(-sp.pi / b) / 2


def _normal(a: Any, b: Any, size: Any, rng: np.random.Generator) -> Any:
    return (rng.normal(-a / (2 * b), np.sqrt(-0.5 / b), size),)


def _lognormal(a: Any, b: Any, size: Any, rng: np.random.Generator) -> Any:
    (logs,) = _normal(a + 1, b, size, rng)
    return np.exp(logs), logs, logs**2


def _log_of_gamma(shape: Any, size: Any, rng: np.random.Generator) -> Any:
    """A gamma variable is one of the next shape times a root of a uniform, which may underflow."""
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def _gamma(a: Any, b: Any, size: Any, rng: np.random.Generator) -> Any:
    logs = _log_of_gamma(a + 1, size, rng) - np.log(-b)
    return np.exp(logs), logs, np.exp(logs)


def _beta(a: Any, b: Any, size: Any, rng: np.random.Generator) -> Any:
    log_odds = _log_of_gamma(a + 1, size, rng) - _log_of_gamma(b + 1, size, rng)
    return expit(log_odds), log_expit(log_odds), log_expit(-log_odds)


_LAWS = (
    ClassicalLaw(_LINE, (y, y**2), _normal_mass, _normal),
    ClassicalLaw(
        _POSITIVE,
        (sp.log(y), sp.log(y) ** 2),
        lambda a, b: _normal_mass(a + 1, b),
        _lognormal,
    ),
    ClassicalLaw(
        _POSITIVE,
        (sp.log(y), y),
        lambda a, b: sp.loggamma(a + 1) - (a + 1) * sp.log(-b),
        _gamma,
    ),
    ClassicalLaw(
        (0, 1),
        (sp.log(y), sp.log(1 - y)),
        lambda a, b: sp.loggamma(a + 1) + sp.loggamma(b + 1) - sp.loggamma(a + b + 2),
        _beta,
    ),
    ClassicalLaw(
        (-sp.pi, sp.pi),
        (sp.cos(y), sp.sin(y)),
        lambda a, b: sp.log(2 * sp.pi * sp.besseli(0, sp.sqrt(a**2 + b**2))),
        lambda a, b, size, rng: (rng.vonmises(np.arctan2(b, a), np.hypot(a, b), size),),
    ),
)


def law_of(triple: VectorTriple) -> tuple[ClassicalLaw, Vector] | None:
    """Return a family's law, with a, b and the rest of its exponent as formulas in theta."""
    exponent = dot(triple.naturals, triple.T) + sp.log(triple.h)
    expanded = attempt(1.0, lambda: sp.expand(exponent, force=True))
    if expanded is None or not triple.support.is_Interval:
        return None
    terms = grouped_by([(expanded, sp.S.One)], y)
    for law in _LAWS:
        wanted = (*law.functions, sp.S.One)
        if law.ends == (triple.support.start, triple.support.end) and set(terms) <= set(wanted):
            return law, tuple(terms.get(u, sp.S.Zero) for u in wanted)
    return None
