"""Bets that shift each free coordinate by a centred Gaussian, whose scale is on a grid.

If the loss lies between two quadratics, the payoff of one scale is at least the exponential of a
quadratic in the state. For Gaussian controls that is exact. ``docs/guarantees.md`` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from policy.arguments import Floats
from policy.constraints.within import Posed
from policy.models.stakes import least_weight, log_sum
from policy.projection.quadratic import Polyhedra, least_quadratic
from policy.projection.structure import Fit, Structure
from policy.stopping.curvature import curvature_range, scales_below, spectrum, variance_range

_SCALES = 5
#: Trial radii of an ellipsoid around the confidence region, as multiples of a Gaussian's.
_RADII = 1.05, 1.15, 1.3, 1.6, 2.2
#: Trial shares of the loss to replace by its quadratic bound, beyond the least that will do.
_SHARES = np.array([0.05, 0.3, 1.0])


class _Quadratics(NamedTuple):
    """Bounds on each run's loss, which hold on an ellipsoid around its confidence region."""

    #: The eigenvalues and axes of the upper bound, and the lower bound's ratio to it.
    values: Floats
    axes: Floats
    ratio: Floats
    radius: Floats
    #: What the gradient that is left at the estimate may cost.
    error: Floats
    #: Bounds on the logarithm of the standard deviation that sizes the bets.
    log_sd: Floats


def _least_ratio(lower: Floats, values: Floats, axes: Floats) -> Floats:
    whitening = axes / np.sqrt(values)[:, None]
    return np.linalg.eigvalsh(whitening.swapaxes(1, 2) @ lower @ whitening)[:, 0].astype(float)


def _quadratics(structure: Structure, fit: Fit, budgets: Floats | None) -> _Quadratics:
    (values, axes), none = spectrum(fit.hessian), np.zeros(len(fit.best))
    if budgets is None:
        return _Quadratics(values, axes, none + 1, none + np.inf, none, np.array([none, none]))
    moves = np.einsum("ui,rij->urj", structure.basis, axes / np.sqrt(values)[:, None])
    residuals = fit.weights * (structure.means(fit.best) - fit.means)
    slope = np.linalg.norm((moves * residuals[..., None]).sum(axis=0), axis=1)
    errors, radius = np.linalg.norm(moves, axis=2), none
    for factor in _RADII:
        trial = factor * np.sqrt(2 * budgets)
        lowest = curvature_range(structure, fit.best, errors * trial)[0]
        ratio = _least_ratio(structure.hessian(fit.weights * lowest), values, axes)
        # The loss is convex, so if it passes the budget on the ellipsoid, it does beyond it too.
        radius = np.where(
            (radius == 0) & (ratio * trial**2 / 2 - slope * trial >= budgets), trial, radius
        )
        if radius.all():
            break
    both = curvature_range(structure, fit.best, errors * radius)
    values, axes = spectrum(structure.hessian(fit.weights * both[1]))
    ratio = _least_ratio(structure.hessian(fit.weights * both[0]), values, axes) * (radius > 0)
    variances = np.array(variance_range(structure, fit.best, errors * radius))
    log_sd = np.log((variances / structure.spreads**2).mean(axis=1)) / 2
    return _Quadratics(values, axes, ratio, radius, 2 * slope * radius, log_sd)


def on_coordinates(
    structure: Structure, fit: Fit, posed: Posed, losses: Floats, budgets: Floats | None
) -> Floats:
    """Bound log M on the part of each constraint where the loss is within the budget."""
    terms, free = len(structure.known.rows), structure.free
    runs, losses, sets = posed.runs.repeat(terms), losses.repeat(terms), structure.cut(posed.sets)
    bounds = _quadratics(structure, fit, budgets)
    values, axes, ratio, radius, error = (part[runs] for part in bounds[:5])
    turned = Polyhedra(sets.rows @ axes, sets.slacks(fit.best[runs]))

    def least(curvatures: Floats) -> tuple[Floats, Floats]:
        flat = curvatures.reshape(-1, free)
        own = turned.some(np.arange(len(flat)) % len(runs))
        found = least_quadratic(flat[..., None] * np.eye(free), 0 * flat, *own)
        return found.point, np.maximum(found.value, 0).reshape(curvatures.shape[:-1])

    top = 4 * np.linalg.norm(least(values)[0], axis=1) / math.sqrt(free)
    if budgets is not None:
        top = np.clip(3 / np.sqrt(values[:, 0]), top, 25 * top)
    logs = scales_below(top, _SCALES)
    spread = np.exp(2 * logs)[..., None] * values
    kept = 1 / (1 + spread)
    paid = (
        np.log(1.999 * least_weight(logs, *bounds.log_sd[:, runs]))
        - np.log1p(spread).sum(axis=2) / 2
    )
    if budgets is None:
        found = least(values * spread * kept)[1]
    else:
        needed = np.fmin(kept[..., 0] / ratio, 1)
        shares = needed + (1 - needed) * _SHARES[:, None, None]
        quadratic = least(values * np.maximum((shares * ratio)[..., None] - kept, 0))[1]
        # Only the bets that land within the ellipsoid are counted.
        room = radius - kept[..., 0] * np.sqrt(2 * (budgets[runs] + error) / ratio)
        paid += np.log(chdtr(free, np.maximum(room, 0) ** 2)) - error
        found = np.where(needed < 1, ((1 - shares) * losses + quadratic).max(axis=0), -np.inf)
    found = log_sum(np.fmax(np.minimum(found, 1e200) + paid, -np.inf))
    return found.reshape(-1, terms).min(axis=1)
