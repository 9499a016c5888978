"""A unit of length for each control, which changes in step with the control's measurements.

Every tolerance that concerns pieces is either relative or in these units.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from expfam import Family
from policy.arguments import Floats
from policy.models.space import Space, constant_variance

#: Offsets say little about a unit, so constant terms only settle what coefficients leave open.
_CONSTANTS_WEIGHT = 1e-3


class Coordinates(NamedTuple):
    """The ends of each control's open range, and its family's unit or else NaN."""

    low: Floats
    high: Floats
    units: Floats
    in_means: bool


def coordinates(space: Space, in_means: bool = False) -> Coordinates:
    """Describe the natural parameters, or the means."""
    units = np.array([natural_unit(family) for family in space.families])
    if in_means:
        return Coordinates(space.mean_low[:, 0], space.mean_high[:, 0], 1 / units, True)
    return Coordinates(space.natural_low[:, 0], space.natural_high[:, 0], units, False)


@lru_cache(maxsize=256)
def natural_unit(family: Family) -> float:
    """Return 1/sigma for a Gaussian, and one over the spacing of T for a discrete family.

    Others get NaN: an exponential is the same family in seconds and in years.
    """
    if not family.discrete:
        return float((constant_variance(family) or math.nan) ** -0.5)
    support = family.symbolic.support
    if isinstance(support, sp.FiniteSet):
        points = np.array(support.args, dtype=float)
    else:
        points = np.clip(0, float(support.inf), float(support.sup)) + np.arange(-16.0, 17)
    gaps = np.diff(np.sort(family.statistic(points[family.in_support(points)])))
    gaps = gaps[gaps > 1e-9 * gaps.sum()]
    return float(1 / np.median(gaps)) if len(gaps) else math.nan


def units_at(space: Space, units: Floats, natural: Floats) -> Floats:
    """Return units for each state. Where a family has none, one observation's standard error is."""
    missing = np.isnan(units)[:, None]
    if not missing.any():
        return units[:, None].repeat(natural.shape[1], axis=1)
    return np.where(
        missing, np.clip(space.variance(natural), 1e-300, 1e300) ** -0.5, units[:, None]
    )


def axes(dimension: int) -> tuple[sp.Symbol, ...]:
    """Return the symbols that stand for the natural parameters inside the library."""
    return tuple(sp.Symbol(f"x{i + 1}", real=True) for i in range(dimension))


def fitted_units(known: Floats, rows: Floats, expressions: Iterable[sp.Expr] = ()) -> Floats:
    """Replace each NaN in ``known`` so that the terms of every sum are about equal in size.

    This is least squares on logarithms, as in Curtis and Reid's scaling of a matrix. The size of
    a term is a vector: its exponent in each unit, and last the logarithm of its coefficient.
    """
    unknown = np.isnan(known)
    if not unknown.any():
        return known
    identity = np.eye(len(known) + 1)
    equations = [np.zeros(len(identity))]
    for row in rows:
        terms = identity[row != 0]
        terms[:, -1] = np.log(abs(row[row != 0]))
        _size_of_sum(terms, equations)
    symbols = dict(zip(axes(len(known)), identity, strict=False))
    for expression in expressions:
        _size(expression, symbols, equations)
    matrix, logs = np.array(equations), np.where(unknown, 0, np.log(known))
    target = -matrix @ np.append(logs, 1)
    logs[unknown] = np.linalg.lstsq(matrix[:, :-1][:, unknown], target, rcond=1e-9)[0]
    return np.where(unknown, np.exp(np.clip(logs, -300, 300)), known)


def _size_of_sum(terms: Floats | Sequence[Floats], equations: list[Floats]) -> Floats:
    terms = np.array(terms)
    varying = terms[:, :-1].any(axis=1)
    if not varying.any():
        return np.asarray(terms.sum(axis=0) / max(len(terms), 1))
    size: Floats = terms[varying].mean(axis=0)
    equations.extend((terms - size) * np.where(varying, 1, _CONSTANTS_WEIGHT)[:, None])
    return size


def _size(part: sp.Basic, symbols: dict[sp.Symbol, Floats], equations: list[Floats]) -> Floats:
    size = np.zeros(len(symbols) + 1)
    if part in symbols:
        return symbols[part]
    if not part.free_symbols:
        if part.is_number and part.is_finite and part != 0:
            size[-1] = sp.log(abs(part.evalf()))
        return size
    sizes = [_size(argument, symbols, equations) for argument in part.args if argument != 0]
    if isinstance(part, sp.Mul):
        return np.asarray(np.sum(sizes, axis=0))
    if isinstance(part, sp.Pow) and part.exp.is_number:
        return float(part.exp) * sizes[0]
    if isinstance(part, sp.Add | sp.Abs | sp.Max | sp.Min):
        return _size_of_sum(sizes, equations)
    # The argument of any other function is a pure number, as its value is.
    equations.extend(_CONSTANTS_WEIGHT * argument for argument in sizes)
    return size
