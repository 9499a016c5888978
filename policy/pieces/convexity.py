"""The check that a formula is convex, at points of the polyhedron that it is joined to."""

import numpy as np

from policy.arguments import Floats
from policy.pieces.curves import Formula, not_convex
from policy.pieces.linear import slacks

_PROBES = 600


def probes(rows: Floats, centre: Floats, basis: Floats) -> Floats:
    """Return a centre, and fixed pseudo-random points inside rows at many scales along a basis."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(1e-2, 1e3, _PROBES)[:, None]
    moves = (scales * rng.standard_normal((_PROBES, len(centre)))) @ basis.T
    rates = (moves @ rows[:, :-1].T) / slacks(rows, centre)
    blocking = np.maximum(rates.max(axis=1, initial=0) / rng.uniform(0.3, 0.999, _PROBES), 1)
    return np.vstack([centre, centre + moves / blocking[:, None]])


@np.errstate(all="ignore")
def require_convex(curve: Formula, points: Floats, units: Floats) -> None:
    """Refuse a curve that bends down at one of the points, or is below one of its tangents."""
    values, slopes, hessians = map(np.array, zip(*map(curve.expand, points), strict=True))
    sound = abs(values) + abs(slopes).sum(axis=1) + 0 * hessians.sum(axis=(1, 2)) < 1e100
    points, values, slopes, hessians = points[sound], values[sound], slopes[sound], hessians[sound]
    if not sound.any():
        return
    # Each axis is scaled to a curvature of about 1.
    spans = units + abs(points - np.median(points, axis=0))
    steepest = (abs(slopes) * spans).max(axis=1, keepdims=True) + 1e-100
    scales = (abs(np.einsum("nuu->nu", hessians)) + 1e-4 * steepest / spans**2) ** -0.5
    scaled = np.einsum("nuv,nu,nv->nuv", hessians, scales, scales).clip(-1e150, 1e150)
    bent = np.linalg.eigvalsh(scaled)[:, 0] < -1e-7
    # A tangent above the function exposes a concave kink, which the Hessian does not show.
    rise = np.einsum("iu,iju->ij", slopes, points - points[:, None])
    sizes = abs(values) + curve.constant + np.quantile(abs(values), 0.1)
    rounding = 1e-7 * sizes + 1e-14 * abs(slopes * points).sum(axis=1)
    bent |= ((values - rounding)[:, None] + rise - 1e-7 * abs(rise) > values + rounding).any(axis=1)
    for point in points[bent]:
        raise not_convex(curve.source, f" near {listed(point)}")


def listed(point: Floats) -> str:
    """Return a point as messages show it."""
    return f"[{', '.join(f'{x + 0:.6g}' for x in point)}]"
