"""Numerical searches over curved constraints: for a point inside, for extents, for concavity."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policy.arguments import Floats
from policy.errors import ProblemError
from policy.pieces.linear import allowance, linear_extent, slacks
from policy.pieces.smooth import Formulas
from policy.pieces.standard_form import StandardForm

_PROBES = 600
_RESTARTS = 16
#: A point this many units inside every constraint is good enough for a centre.
_DEEP = 0.05
_HUGE = 1e150


def with_curved_centre(form: StandardForm) -> StandardForm | None:
    """Check convexity and move the centre inside the curved constraints, if there is an inside."""
    starts = starting_points(form)
    _check_convex(form, starts)
    centre = curved_interior(form, starts)
    if centre is None and (centre := curved_interior(form, _vertex(form)[None])) is None:
        return None
    moved = replace(form, centre=centre)
    if (abs(centre - form.centre) > form.units).any():
        _check_convex(moved, probes(moved))
    return moved


def probes(form: StandardForm) -> Floats:
    """Return fixed pseudo-random points, at many scales, that satisfy the linear constraints."""
    rng = np.random.default_rng(0)
    moves = _moves(form, rng)
    rates = (moves @ form.upper[:, :-1].T) / slacks(form.upper, form.centre)
    blocking = np.maximum(rates.max(axis=1, initial=0) / rng.uniform(0.3, 0.999, _PROBES), 1)
    return form.centre + moves / blocking[:, None]


def _moves(form: StandardForm, rng: np.random.Generator) -> Floats:
    scales = np.geomspace(1e-2, 1e3, _PROBES)[:, None] * form.units
    return (scales * rng.standard_normal(scales.shape)) @ form.hull.basis.T


def starting_points(form: StandardForm) -> Floats:
    """Return the centre and probes. If the constraints bend far from there, add points there."""
    points = np.vstack([form.centre, probes(form)])
    origin = _vertex(form)
    if (abs(origin - form.centre) < 10 * form.units).all():
        return points
    return np.vstack([points, origin, origin + _moves(form, np.random.default_rng(0))])


def _vertex(form: StandardForm) -> Floats:
    """Return where the linear parts inside the functions are nearest 0, such as a ball's middle."""
    arguments = np.vstack([each.arguments for each in form.system.smooth])
    rows = arguments[:, :-1] @ form.hull.basis * form.units
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = np.inf
    step = np.linalg.lstsq(rows / norms[:, None], slacks(arguments, form.centre) / norms)[0]
    return form.hull.onto(form.centre + step * form.units)


def _check_convex(form: StandardForm, points: Floats) -> None:
    points = points[(slacks(form.upper, points) > 0).all(axis=1)]
    # Every pair of points is compared.
    points = points[:: max(1, len(points) // _PROBES)]
    for each in form.system.smooth:
        if not isinstance(each, Formulas):
            continue
        values, slopes, hessians = (
            each.values(points),
            each.gradients(points),
            each.hessians(points),
        )
        for i, source in enumerate(each.sources):
            sound = (abs(values[:, i]) < 1e100) & (abs(slopes[:, i]) < 1e100).all(axis=1)
            sound &= np.isfinite(hessians[:, i]).all(axis=(1, 2))
            if not sound.any():
                continue
            at = points[sound]
            span = form.units + abs(at - np.median(at, axis=0))
            bent = _bends_down(slopes[sound, i], hessians[sound, i], span)
            bent |= _tangent_above(at, values[sound, i], slopes[sound, i], each.constants[i])
            if bent.any():
                where = ", ".join(f"{x:.6g}" for x in at[bent.argmax()])
                raise not_convex(source, f" near [{where}]")


def _bends_down(slopes: Floats, hessians: Floats, span: Floats) -> Any:
    """Look for a negative eigenvalue, once each axis is scaled to a curvature of about 1."""
    sizes = abs(np.einsum("nuu->nu", hessians)) * span**2
    sizes += 1e-4 * (abs(slopes) * span).max(axis=1, keepdims=True) + 1e-100
    scales = span / np.sqrt(sizes)
    with np.errstate(over="ignore"):
        scaled = np.clip(hessians * scales[:, None] * scales[..., None], -_HUGE, _HUGE)
    return np.linalg.eigvalsh(scaled)[:, 0] < -1e-7


def _tangent_above(points: Floats, values: Floats, slopes: Floats, constant: float) -> Any:
    """A tangent above the function exposes a concave kink, which the Hessian does not show."""
    rise = np.einsum("iu,iju->ij", slopes, points - points[:, None])
    terms = (
        abs(values) + abs(values)[:, None] + abs(rise) + constant + np.quantile(abs(values), 0.1)
    )
    rounding = 1e-14 * (abs(slopes) * abs(points)).sum(axis=1)
    allowed = 1e-7 * terms + rounding + rounding[:, None]
    return (values[:, None] + rise - values > allowed).any(axis=1)


def not_convex(source: Any, where: str = "") -> ProblemError:
    """Return the error for an inequality that is not convex."""
    return ProblemError(
        f"the inequality {source} is not convex{where}. "
        "Write it as convex <= concave, add the linear bounds within which it is convex, "
        "or split the set into a union of convex pieces."
    )


def _smooth(form: StandardForm, method: str, points: Floats) -> Floats:
    """Evaluate all the curved constraints, with a large number where one is undefined."""
    with np.errstate(all="ignore"):
        parts = np.concatenate([getattr(s, method)(points) for s in form.system.smooth], axis=1)
    return np.asarray(np.nan_to_num(parts, nan=_HUGE * (method == "values")).clip(-_HUGE, _HUGE))


def _along_hull(form: StandardForm, point: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the size of each function, and of its slope and curvature on each free axis."""
    value, slope, hessian = (
        _smooth(form, method, point[None])[0] for method in ("values", "gradients", "hessians")
    )
    moves = form.hull.basis * form.units
    return abs(value), abs(slope @ moves), abs(np.einsum("uk,cuv,vk->ck", moves, hessian, moves))


def _steepness(form: StandardForm, point: Floats) -> Floats:
    """Return what to divide each function by, to get about the distance to its boundary."""
    value, slope, curvature = _along_hull(form, point)
    steepness = slope.max(axis=1) + np.sqrt(value) * np.sqrt(curvature.max(axis=1))
    return np.asarray(np.where(steepness > 0, steepness, value + (value == 0)))


def excess(form: StandardForm, points: Floats, sizes: Floats) -> Floats:
    """Return every inequality's value: rows by their slack at the centre, the rest by ``sizes``."""
    linear = -slacks(form.upper, points) / slacks(form.upper, form.centre)
    with np.errstate(over="ignore"):
        return np.hstack([linear, _smooth(form, "values", points) / sizes]).clip(-_HUGE, _HUGE)


def _excess_slopes(form: StandardForm, point: Floats, sizes: Floats) -> Floats:
    linear = form.upper[:, :-1] / slacks(form.upper, form.centre)[:, None]
    return np.vstack([linear, _smooth(form, "gradients", point[None])[0] / sizes[:, None]])


def curved_interior(form: StandardForm, starts: Floats) -> Floats | None:
    """Search for a point where every inequality is strict, by minimising the largest of them."""
    sizes = np.quantile(abs(_smooth(form, "values", starts)), 0.1, axis=0, method="lower")
    worst = excess(form, starts, sizes + (sizes == 0)).max(axis=1)
    if (worst < 0).any():
        # Later starts lie further out, where a family's formulas may overflow.
        worst[(abs(starts - starts[(worst < 0).argmax()]) > 3 * form.units).any(axis=1)] = np.inf
    point = starts[worst.argmin()]
    for _ in range(_RESTARTS):
        sizes = _steepness(form, point)
        before = excess(form, point[None], sizes).max()
        if before < -_DEEP:
            break
        found = _descend(form, point, sizes, before)
        gain = before - excess(form, found[None], sizes).max()
        point = found if gain > 0 else point
        if not gain > 0.1 * abs(before):
            break
    values, slopes = (_smooth(form, method, point[None])[0] for method in ("values", "gradients"))
    constants = np.concatenate([each.constants for each in form.system.smooth])
    known = form.coordinates.units
    noise = allowance(np.column_stack([slopes, 0 * values]), point, known, 1e-11)
    inside = (values < -noise - 1e-14 * constants).all() and (slacks(form.upper, point) > 0).all()
    return point if inside else None


def _descend(form: StandardForm, origin: Floats, sizes: Floats, worst: float) -> Floats:
    """Lower the largest excess, in steps that the derivatives say will change it by about 1."""
    height = max(worst, 2 * _DEEP)
    value, slope, curvature = _along_hull(form, origin)
    change = np.maximum(height * sizes, value)[:, None]
    rates = (slope / change + np.sqrt(curvature / change)).max(axis=0)
    moves = form.hull.basis * form.units / np.maximum(rates, 1e-3 / max(1.0, height))

    def slack_at(v: Floats) -> Floats:
        return np.asarray(v[-1] - excess(form, (origin + moves @ v[:-1])[None], sizes)[0] / height)

    def slopes(v: Floats) -> Floats:
        rows = -_excess_slopes(form, origin + moves @ v[:-1], sizes) @ moves / height
        return np.insert(rows, len(origin), 1.0, axis=1)

    last = np.eye(len(origin) + 1)[-1]
    bounds = [(None, None)] * len(origin) + [(-1, None)]
    found = _minimise(last, last * worst / height, slack_at, slopes, _noise(origin, moves), bounds)
    return origin + moves @ found[:-1]


def extent(form: StandardForm, axis: int, sign: float) -> float:
    """Return about how far a piece reaches along an axis. Only bets depend on this."""
    if not form.involved[axis]:
        return sign * np.inf
    span = linear_extent(form.upper, form.hull, form.centre, form.units, axis, sign)
    if not (form.system.smooth and form.hull.basis[axis].any()):
        return span
    sizes, _, curvature = _along_hull(form, form.centre)
    rates = np.sqrt(curvature / sizes[:, None]).max(axis=0)
    moves = form.hull.basis * form.units / np.where(rates > 1e-9, rates, 1.0)

    def slack_at(v: Floats) -> Floats:
        return np.asarray(-excess(form, (form.centre + moves @ v)[None], sizes)[0])

    def slopes(v: Floats) -> Floats:
        return -_excess_slopes(form, form.centre + moves @ v, sizes) @ moves

    goal = -sign * moves[axis] / np.linalg.norm(moves[axis])
    for shrink in (1.0, 0.01):
        # A long first step may leave the set on which a formula is defined.
        found = _minimise(
            shrink * goal, 0 * goal, slack_at, slopes, shrink * _noise(form.centre, moves)
        )
        if abs(found).max() < 1e4 and slack_at(found).min() > -1e-3:
            end = float(form.centre[axis] + moves[axis] @ found)
            return span if sign * (span - end) < 1e-9 * abs(end - form.centre[axis]) else end
    return span


def _noise(origin: Floats, moves: Floats) -> float:
    """Return a tolerance, in steps, that is above the rounding of the coordinates."""
    lengths = abs(moves).sum(axis=1)
    return float((1e-15 * abs(origin[lengths > 0]) / lengths[lengths > 0]).max(initial=1e-10))


def _minimise(
    goal: Floats,
    start: Floats,
    slack_at: Callable[[Floats], Floats],
    slopes: Callable[[Floats], Floats],
    tolerance: float,
    bounds: Any = None,
) -> Floats:
    """Minimise ``goal @ v`` locally, subject to ``room(v) >= 0``."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = minimize(
            lambda v: goal @ v,
            start,
            jac=lambda v: goal,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack_at, "jac": slopes},
            options={"ftol": tolerance},
        )
    return np.asarray(found.x if np.isfinite(found.x).all() else start)
