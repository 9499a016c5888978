"""Linear relations among formulas, found from their values."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from expfam.numeric.high_precision import constant
from expfam.symbolic.probes import Probes, axis_over
from expfam.symbolic.simplify import rational, recognised

_STEPS = [i * 0.6 + 0.13 for i in range(-20, 21)]
_FIRST = 40

#: A constant, and the weights of some formulas by their index.
Relation = tuple[sp.Expr, dict[int, sp.Expr]]


def observations_in(support: sp.Set) -> list[float]:
    """Return enough points of a support to tell functions on it apart."""
    if isinstance(support, sp.FiniteSet):
        return sorted(map(constant, support))
    axis = axis_over(support)
    if support.is_Interval:
        return axis.inside(*_STEPS)
    low, high = axis.bounds
    middle = int(np.clip(0, low, high))
    points = {*range(middle - _FIRST, middle + _FIRST), *map(round, axis.inside(*_STEPS))}
    return sorted(n for n in points | {low, high} if low <= n <= high and abs(n) < np.inf)


def relations(formulas: Sequence[sp.Expr], probes: Probes) -> dict[int, Relation]:
    """Find each formula that is a constant plus multiples of independent ones before it."""
    rows = zip(*map(probes.values, [sp.S.One, *formulas]), strict=True)
    finite = [row for row in rows if None not in row and max(map(abs, row)) < np.inf]
    # Scaling a row or a column keeps every relation, and brings all values within floats.
    table = np.array([[float(value / max(map(abs, row))) for value in row] for row in finite])
    table = table.reshape(-1, len(formulas) + 1)
    sizes = np.linalg.norm(table, axis=0) + 1e-300
    table, basis, found = table / sizes, [0], {}
    for column in range(1, len(sizes)):
        weights = np.linalg.lstsq(table[:, basis], table[:, column])[0]
        if np.linalg.norm(table[:, basis] @ weights - table[:, column]) > 1e-12:
            basis.append(column)
            continue
        weights = np.where(abs(weights) > 1e-10, weights * sizes[column] / sizes[basis], 0)
        fixed, *exact = (recognised(w, 1e-11) or rational(float(f"{w:.13g}")) for w in weights)
        found[column - 1] = fixed, {i - 1: w for i, w in zip(basis[1:], exact, strict=True) if w}
    return found
