"""The least and greatest value of T, and the weight that h gives to each."""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from expfam.arrays import Floats
from expfam.numeric.special_functions import context
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.panels import Panels, evaluate
from expfam.symbolic.simplify import recognised

_FLAT_SOMEWHERE = (
    sp.Piecewise,
    sp.Max,
    sp.Min,
    sp.Heaviside,
    sp.sign,
    sp.floor,
    sp.ceiling,
    sp.Abs,
)
_MOST_ATOMS = 16


class Extreme(NamedTuple):
    """An end of the range of T."""

    value: float
    #: The conjugate there: minus the log of h's mass at that value, or infinity if it has none.
    conjugate: float = math.inf
    #: Whether an observation can have this value.
    attained: bool = False
    #: For an atom, the distance to the nearest other value of T.
    gap: float = 0.0


def extreme_of(measure: BaseMeasure, sign: int, natural: float) -> Extreme:
    """Return the lower (-1) or upper (+1) end. ``natural`` is any ordinary natural parameter."""
    end = _extreme_without_atoms(measure.without_atoms, sign, natural)
    if not measure.atoms or math.isinf(end.value):
        return end
    values = np.append(measure.at_atoms.T, end.value)
    log_masses = np.append(measure.at_atoms.log_h, -end.conjugate)
    depths = (sign * values).max() - sign * values
    there = depths <= 4 * np.spacing(abs(values))
    if not there[:-1].any():
        return end
    gap = 0.0 if there[-1] else float(depths[~there].min())
    value = sign * float((sign * values[:-1]).max()) + 0.0
    return Extreme(value, 0.0 - float(np.logaddexp.reduce(log_masses[there])), True, gap)


def _extreme_without_atoms(measure: BaseMeasure, sign: int, natural: float) -> Extreme:
    limits = [t.statistic for t in measure.tails if not math.isnan(t.statistic)]
    if sign * math.inf in limits:
        return Extreme(sign * math.inf)
    points, values = _candidates(measure, sign)
    value = sign * float((sign * values).max())
    sizes = abs(measure.grid.T[measure.grid.T != 0])
    slack = 1e-14 * abs(value) + (1e-28 * float(np.median(sizes)) if len(sizes) else 0)
    limit = sign * max((sign * x for x in limits), default=-math.inf)
    if sign * (limit - value) > -slack:
        value = limit
    elif not measure.discrete:
        simple = recognised(value, 2e-15) if abs(value) > slack else 0
        value = value if simple is None else float(simple)
    value += 0.0  # no negative zero
    atoms = np.unique(points[abs(values - value) <= 4 * math.ulp(value)])
    if measure.discrete and 0 < len(atoms) <= _MOST_ATOMS and value != limit:
        mp, h = context(), measure.density.exact[1]
        return Extreme(value, -float(mp.log(mp.fsum(map(h.continued, atoms.tolist())))) + 0.0, True)
    if measure.T.has(*_FLAT_SOMEWHERE) or (measure.discrete and len(atoms)):
        moments = measure.quadrature.at(natural)
        share = moments.shares[0][abs(moments.panels.T - value) <= 4 * math.ulp(value)].sum()
        if share > 1e-7:
            return Extreme(value, natural * value - moments.log_mass[0] - math.log(share), True)
    ends = np.array([measure.points.low, measure.points.high])
    excluded = ends[~measure.points.contains(ends) & np.isfinite(ends)]
    reached = abs(measure.density.T.function(ends[measure.points.contains(ends)]) - value) <= slack
    unreached = (
        measure.discrete or (abs(measure.density.T.function(excluded) - value) <= slack).any()
    )
    return Extreme(value, attained=bool(reached.any() or not unreached))


def _candidates(measure: BaseMeasure, sign: int) -> tuple[Floats, Floats]:
    """Return y and T at the nodes, and on ever finer grids around the best local extremes."""
    points, values = [], []
    for grid in (measure.grid, measure.quadrature.coarse):
        possible = grid.log_h > -np.inf
        points.append(measure.positions(grid.substitution, grid.nodes)[possible])
        values.append(grid.T[possible])
        score = np.where(possible, sign * grid.T, -np.inf).ravel()
        padded = np.pad(score, 1, constant_values=-np.inf)
        local = np.flatnonzero((score > padded[:-2]) & (score >= padded[2:]))
        for place in local[np.argsort(-score[local])[: 6 if grid is measure.grid else 1]]:
            found = _closer(measure, grid, int(place), sign)
            points.append(found[0])
            values.append(found[1])
    return np.concatenate(points), np.concatenate(values)


def _closer(measure: BaseMeasure, grid: Panels, place: int, sign: int) -> tuple[Floats, Floats]:
    row = place // grid.nodes.shape[1]
    which, substitution = (
        grid.substitution[row : row + 1],
        measure.substitutions[grid.substitution[row]],
    )
    nodes = np.unique(grid.nodes[grid.substitution == which])
    best = int(nodes.searchsorted(grid.nodes.flat[place]))
    for _ in range(10):
        low, high = nodes[max(best - 2, 0)], nodes[min(best + 2, len(nodes) - 1)]
        nodes = np.linspace(low, high, 257)
        nodes = np.unique(np.round(nodes) if substitution.points else nodes)
        (T, _, log_h, _), _ = evaluate(measure.substitutions, which, nodes[None])
        possible = log_h[0] > -np.inf
        best = int(np.where(possible, sign * T[0], -np.inf).argmax())
        if len(nodes) < 257:
            break
    return substitution.position(nodes[possible]), T[0, possible]
