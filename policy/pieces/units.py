"""A unit of length for each control, which changes in step with the control's measurements.

Every tolerance that concerns pieces is either relative or in these units.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from policy.arguments import Floats
from policy.models.space import Space

#: Offsets say little about a unit, so constant terms only settle what coefficients leave open.
_WEAK = 1e-3


@cache
def axes(dimension: int) -> tuple[sp.Symbol, ...]:
    """Return the symbols that stand for the natural parameters inside the library."""
    return tuple(sp.symbols(f"x1:{dimension + 1}", real=True))


def natural_units(space: Space, spread: Any = np.nan) -> Floats:
    """Return a column with each family's unit, or else one over the root of a ``spread``.

    The unit is one over a usual standard deviation. A family whose natural parameters have an end
    has none: an exponential is the same family in seconds and in years.
    """
    endless = np.isinf(space.natural_low) & np.isinf(space.natural_high)
    return np.where(endless, space.variance_from_mean(space.anchors), spread) ** -0.5


def fitted_units(known: Floats, rows: Floats, expressions: Iterable[sp.Expr] = ()) -> Floats:
    """Replace each NaN in ``known`` so that the terms of every sum are about equal in size.

    This is least squares on logarithms, as in Curtis and Reid's scaling of a matrix. The size of
    a term is a vector: its exponent in each unit, and last the logarithm of its coefficient.
    """
    unknown, identity = np.isnan(known), np.eye(len(known) + 1)
    if not unknown.any():
        return known
    equations = [0 * identity[0]]

    def size_of_sum(terms: Floats) -> Any:
        weights = np.where(terms[:, :-1].any(axis=1), 1, _WEAK)
        size = np.average(terms, axis=0, weights=weights**4)
        equations.extend((terms - size) * weights[:, None])
        return size

    def size_of(part: Any) -> Any:
        if part.is_Symbol:
            return identity[axes(len(known)).index(part)]
        if part.is_number:
            return identity[-1] * np.nan_to_num(float(sp.log(abs(part))), posinf=0, neginf=0)
        sizes = np.array([*map(size_of, part.args)] or 0 * identity)
        if part.is_Mul:
            return sizes.sum(axis=0)
        if part.is_Pow and part.exp.is_number:
            return float(part.exp) * sizes[0]
        if isinstance(part, sp.Add | sp.Abs | sp.Max | sp.Min):
            return size_of_sum(sizes)
        # The argument of any other function is a pure number, as its value is.
        equations.extend(_WEAK * sizes)
        return 0 * sizes[0]

    for row in rows[rows.any(axis=1)]:
        terms = identity[row != 0]
        terms[:, -1] = np.log(abs(row[row != 0]))
        size_of_sum(terms)
    for expression in expressions:
        size_of(expression)
    matrix, logs = np.array(equations), np.nan_to_num(np.log(known))
    logs[unknown] = np.linalg.lstsq(matrix[:, :-1][:, unknown], -matrix @ [*logs, 1], 1e-9)[0]
    return np.exp(logs.clip(-300, 300))
