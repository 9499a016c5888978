"""Coordinates for a family of two parameters, of which the first fixes a given quantity.

The quantity's fixed values must be lines in the natural parameters, which are parallel or meet at
an *apex*. There are then affine functions u and w of the natural parameters such that the two
coordinates are u / w and w, in either order, or else u and w. So the natural parameters are affine
in each coordinate while the other is held.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from expfam.arrays import Floats
from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula
from expfam.reading import read_formula
from expfam.symbolic.inverse import inverse
from expfam.symbolic.work_limit import attempt
from expfam.vector.derive import probes_at
from expfam.vector.family import VectorFamily

Kind = Literal["ratio", "scale", "flat"]
#: The two coordinates. The second is the nuisance parameter.
COORDINATES = sp.symbols("r nu", real=True)
_STEPS = np.linspace(-3, 3, 7)
_FAR_STEPS = np.sinh(np.linspace(-3.6, 3.6, 401))


class Coordinate(NamedTuple):
    """One coordinate, with the ends of its range."""

    kind: Kind
    low: float
    high: float

    def room(self, x: Floats) -> Floats:
        """Return the way from the nearer end to each value. It is infinite if there is no end."""
        if self.high == math.inf:
            return x - self.low
        return np.where(x - self.low < self.high - x, x - self.low, x - self.high)

    def moved(self, x: Any, step: Floats) -> Floats:
        """Add a step, bent so that it never reaches an end."""
        if self.low == -math.inf and self.high == math.inf:
            return x + step
        below, above = x - self.low, self.high - x
        factor = np.exp(np.clip(step / below + step / above, -150, 150))
        if self.low == -math.inf:
            return self.high - above / factor
        return self.low + below * factor / (1 + below * (factor - 1) / (self.high - self.low))


class Chart(NamedTuple):
    """The natural parameters and the quantity, as formulas in `COORDINATES`."""

    axes: tuple[Coordinate, Coordinate]
    natural: tuple[sp.Expr, ...]
    log_partition: sp.Expr
    #: The coordinates as formulas in the natural parameters, and those of an ordinary member.
    coordinates: tuple[sp.Expr, ...]
    start: tuple[float, float]
    #: The quantity rises with the first coordinate, and ``inverse`` takes it back there.
    quantity: sp.Expr
    inverse: sp.Expr
    quantity_range: tuple[float, float]

    def around(self, axis: int, steps: Floats = _STEPS) -> Floats:
        """Return values of a coordinate around the ordinary member's."""
        own, x = self.axes[axis], np.array(self.start[axis])
        room = abs(own.room(x))
        return own.moved(x, steps * (room if room < math.inf else 1 + abs(x)))


def quantity_in(family: VectorFamily, formula: Any) -> sp.Expr:
    """Read a formula in the usual or the natural parameters, and return it in the latter."""
    symbolic, naturals = family.symbolic, family._parts.triple.naturals
    names = {str(x): x for x in (*naturals, *symbolic.parameters)}
    quantity = read_formula(formula, "the quantity", names, family._constants)
    if quantity.free_symbols <= set(naturals):
        return quantity
    if symbolic.to_parameter is None:
        raise FamilyError(
            f"No formula gives {', '.join(family.parameters)} from the natural parameters. Write "
            "the quantity in theta_1 and theta_2."
        )
    return quantity.xreplace(dict(zip(symbolic.parameters, symbolic.to_parameter, strict=True)))


@lru_cache(64)
@np.errstate(all="ignore")
def chart_of(family: VectorFamily, quantity: sp.Expr, A: sp.Expr) -> Chart:
    """Return the chart in which a quantity and its nuisance parameter are least correlated."""
    naturals, probes = family._parts.triple.naturals, family._parts.analysis.spread(24, 3.0)
    fisher = family.fisher(probes)
    charts: list[Any] = []
    for kinds, coordinates in _candidates(family, _meeting(quantity, naturals, probes), probes):
        natural = tuple(sp.expand(x) for x in _solved(coordinates, naturals))
        if (axes := _rectangle(kinds, family, natural)) is None:
            continue
        values = _values(coordinates, naturals, *probes.T)
        slopes = _values([x.diff(c) for x in natural for c in COORDINATES], COORDINATES, *values)
        jacobian = slopes.T.reshape(-1, 2, 2)
        own = jacobian.swapaxes(1, 2) @ fisher @ jacobian
        correlation = np.mean(own[:, 0, 1] ** 2 / own[:, 0, 0] / own[:, 1, 1])
        charts.append((round(correlation, 6), len(charts), axes, natural, coordinates, values))
    if not charts:
        raise FamilyError(
            "its fixed values are lines that meet inside the family's domain, or cross an edge of "
            "it at a slant"
        )
    axes, natural, coordinates, values = min(charts)[2:]
    put, (r, nu) = dict(zip(naturals, natural, strict=True)), COORDINATES
    start = tuple(float(f"{x:.1g}") for x in np.median(values, axis=1))
    A, quantity = sp.expand_mul(A.xreplace(put)), quantity.xreplace(put)
    chart = Chart(axes, natural, A, coordinates, start, quantity, r, (0, 0))  # type: ignore[arg-type]
    if np.diff(_values([quantity], (r, nu), chart.around(0), np.array(start[1])))[0, 0] < 0:
        chart = _mirrored(chart)
    return _with_inverse(chart)


def _values(formulas: Any, symbols: Any, *points: Floats) -> Floats:
    found = FloatFormula(sp.Tuple(*formulas), *symbols).function(*points)
    return np.array(np.broadcast_arrays(*found, *points)[: len(found)], dtype=float)


def _rational(x: float, tolerance: float = 1e-9) -> sp.Expr:
    return sp.nsimplify(round(x, 12), tolerance=tolerance, rational=True)


def _meeting(quantity: sp.Expr, naturals: Any, probes: Floats) -> list[sp.Expr]:
    """Return where the lines meet, in homogeneous coordinates. The last is 0 if they do not."""
    slopes = _values([quantity.diff(x) for x in naturals], naturals, *probes.T).T
    lines = np.column_stack([slopes, -(slopes * probes).sum(axis=1)])
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    if not np.isfinite(lines).all():
        raise FamilyError("it is constant or not a real number on part of the family")
    _, sizes, directions = np.linalg.svd(lines)
    if sizes[2] > 1e-9:
        raise FamilyError(
            "its fixed values are not lines in the natural parameters that are parallel or meet "
            "at one point"
        )
    point = directions[2]
    return [*map(_rational, point / point[2 if abs(point[2]) > 1e-9 else abs(point).argmax()])]


def _candidates(
    family: VectorFamily, meeting: list[sp.Expr], probes: Floats
) -> Iterator[tuple[tuple[Kind, Kind], tuple[sp.Expr, sp.Expr]]]:
    """Yield the kinds of two coordinates, and their formulas in the natural parameters."""
    naturals, slacks = family._parts.triple.naturals, [-face for face in family._domain.faces]
    (a, b, meets), (first, second) = meeting, naturals

    def across(w: sp.Expr, apex: Any) -> sp.Expr:
        """Return an affine function that is 0 at the apex, and no multiple of w."""
        others = [*slacks, *(x - apex[x] for x in naturals)]
        return next(u for u in others if u.xreplace(apex) == 0 and sp.cancel(u / w).free_symbols)

    if meets:
        apex = {first: a, second: b}
        for w in [*slacks, sp.Add(*slacks)] if len(slacks) == 2 else slacks:
            if w.xreplace(apex) == 0:
                yield ("ratio", "scale"), (across(w, apex) / w, w)
        return
    level = b * first - a * second
    if len(slacks) == 1 and not sp.cancel(slacks[0].diff(first) * a + slacks[0].diff(second) * b):
        # Any point of the edge could be the apex. This one leaves the nuisance orthogonal.
        along = np.array([a, b], dtype=float)
        foot = sp.solve([slacks[0], a * first + b * second], naturals)
        pull = family.fisher(probes) @ along
        gaps = probes - np.array([foot[first], foot[second]], dtype=float)
        way = _rational(float(np.median((pull * gaps).sum(axis=1) / (pull @ along))), 1e-2)
        apexes = [{first: foot[first] + way * a, second: foot[second] + way * b}]
    else:
        apexes = sp.solve(slacks, naturals, dict=True) if len(slacks) == 2 else []
    for apex, sign in itertools.product(apexes, (1, -1)):
        w = sign * (level - level.xreplace(apex))
        if (_values([w], naturals, *probes.T) > 0).all():
            yield ("scale", "ratio"), (w, across(w, apex) / w)
    for w in [*slacks, *naturals]:
        if w.diff(first) * a + w.diff(second) * b:
            yield ("flat", "flat"), (level, w)


def _solved(coordinates: tuple[sp.Expr, sp.Expr], naturals: Any) -> list[sp.Expr]:
    equations = [
        sp.numer(sp.together(f - c)) for f, c in zip(coordinates, COORDINATES, strict=True)
    ]
    return [*map(sp.cancel, next(iter(sp.linsolve(equations, *naturals))))]


def _rectangle(kinds: tuple[Kind, Kind], family: VectorFamily, natural: Any) -> Any:
    """Return the two coordinates with their ranges, or None if the domain is no rectangle."""
    ends = [[0.0 if kind == "scale" else -math.inf, math.inf] for kind in kinds]
    scale = COORDINATES[kinds.index("scale")] if "scale" in kinds else 1
    put = dict(zip(family._parts.triple.naturals, natural, strict=True))
    for face in family._domain.faces:
        slack = sp.cancel(-face.xreplace(put) / scale)
        if len(slack.free_symbols) > 1 or not slack.is_polynomial():
            return None
        for x in slack.free_symbols:
            slope = slack.diff(x)
            ends[COORDINATES.index(x)][bool(slope < 0)] = float(-slack.subs(x, 0) / slope)
    return tuple(Coordinate(kind, *own) for kind, own in zip(kinds, ends, strict=True))


def _mirrored(chart: Chart) -> Chart:
    """Change the sign of the first coordinate."""
    (kind, low, high), flip = chart.axes[0], {COORDINATES[0]: -COORDINATES[0]}
    return chart._replace(
        axes=(Coordinate(kind, -high, -low), chart.axes[1]),
        natural=tuple(x.xreplace(flip) for x in chart.natural),
        log_partition=chart.log_partition.xreplace(flip),
        coordinates=(-chart.coordinates[0], chart.coordinates[1]),
        start=(-chart.start[0], chart.start[1]),
        quantity=chart.quantity.xreplace(flip),
    )


def _with_inverse(chart: Chart) -> Chart:
    """Check far and wide that the first coordinate and the quantity fix each other."""
    (r, nu), (_, low, high) = COORDINATES, chart.axes[0]
    steps = _FAR_STEPS if math.isfinite(low) or math.isfinite(high) else np.sinh(_FAR_STEPS)
    grid, near = chart.around(0, steps), chart.around(0)
    quantity = chart.quantity.xreplace({nu: sp.Rational(str(chart.start[1]))})
    quantity = attempt(2.0, lambda: sp.simplify(quantity)) or quantity
    values = _values([quantity], [r], grid)[0]
    whole = _values([chart.quantity], (r, nu), near, chart.around(1)[:, None])[0]
    same = np.allclose(whole, _values([quantity], [r], near), rtol=1e-9, atol=1e-12)
    if not same or (np.diff(values) < -1e-12 * abs(values[1:])).any():
        raise FamilyError("one value of it belongs to several lines in the natural parameters")
    value = sp.Dummy(real=True)
    back = inverse(quantity, r, value, probes_at([r], near[:, None].tolist()))
    ends = [
        attempt(2.0, lambda end=end, side=side: float(sp.limit(quantity, r, end, side)))  # type: ignore[misc]
        for end, side in ((sp.nsimplify(low), "+"), (sp.nsimplify(high), "-"))
    ]
    if back is None or None in ends:
        raise FamilyError("no formula was found for the line that belongs to each value")
    inverted = back.xreplace({value: r})
    return chart._replace(quantity=quantity, inverse=inverted, quantity_range=tuple(ends))  # type: ignore[arg-type]
