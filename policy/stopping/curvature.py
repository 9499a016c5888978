"""Bounds on the curvature of the loss around a point, and the prior that rests on them."""

import math
from functools import lru_cache

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats
from policy.models.fisher_length import arc_of
from policy.models.space import weighted
from policy.models.stakes import LOG_RATIO, log_sum, weight
from policy.projection.quadratic import with_ridge
from policy.projection.structure import Fit, Structure

#: Scales lie on every second point of the grid of stakes.
SCALE_STEP = 2 * LOG_RATIO
#: The prior's scales are around 1, and so this much larger than the usual stake.
_LOG_WIDER = math.log(1 / 0.08)
_SHELLS = np.array([0, 0.15, 0.3, 0.5, 0.7, 1])


def scales_below(top: Floats, number: int) -> Floats:
    """Return the logarithms of so many scales on the grid, from ``top`` downward."""
    first = np.ceil(np.log(np.clip(top, 1e-100, 1e100)) / SCALE_STEP)
    return (first - np.arange(float(number))[:, None]) * SCALE_STEP


@lru_cache(maxsize=64)
def _turning_points(family: Family) -> Floats:
    """Return where the variance turns, as its table shows, between two infinite ends."""
    natural = arc_of(family).natural
    logs = np.log(family.variance(natural))
    moving = np.flatnonzero(abs(np.diff(logs)) > 1e-9)
    turns = moving[1:][np.diff(np.sign(np.diff(logs)[moving])) != 0]
    return np.array([-np.inf, *natural[turns], np.inf])


def variance_range(structure: Structure, points: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """Bound each control's variance, with its natural parameter within a margin of a point's."""
    space, natural = structure.space, structure.natural(points)
    if structure.quadratic:
        return (space.variance(natural),) * 2
    low, high = natural - margins, natural + margins
    fits = (low > space.natural_low) & (high < space.natural_high)
    turns = np.unique(np.concatenate([*map(_turning_points, set(space.families))]))
    try:
        found = space.variance(
            np.where(fits, np.clip(turns.reshape(-1, *[1] * low.ndim), low, high), natural)
        )
    except FamilyError:
        return np.zeros(natural.shape), np.full(natural.shape, 1e100)
    return found.min(axis=0) * fits, np.where(fits, np.fmin(found.max(axis=0), 1e100), 1e100)


def curvature_range(structure: Structure, points: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """Bound each control's divergence from a point, within a margin, over half the squared step.

    By Taylor's theorem that is a mean of the variance along the way, with weight 2 (1 - t).
    """
    low, high = variance_range(structure, points, margins * _SHELLS[1:, None, None])
    weights = -np.diff((1 - _SHELLS) ** 2)[:, None, None]
    return (weights * low).sum(axis=0), (weights * high).sum(axis=0)


def spectrum(hessian: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues, which are at least the true ones, and the axes as columns."""
    definite, scale = with_ridge(hessian)
    values, axes = np.linalg.eigh(definite)
    return np.maximum(values, 1e-15) * scale[:, None], axes


@np.errstate(all="ignore")
def shared_regret(structure: Structure, fit: Fit) -> Floats:
    """Bound from above the regret against one prior on the free coordinates, on top of the misfit.

    The prior is a mixture of round Gaussians about a fixed point. For any law q, the regret is at
    most the mean loss under q plus KL(q, prior). Here q is uniform on a box around the estimate.
    """
    space, free, natural = structure.space, structure.free, structure.natural(fit.centre)
    values, axes = spectrum(structure.hessian(fit.weights * space.variance(natural)))
    distance = ((fit.centre - structure.inside) ** 2).sum(axis=1)
    scale = np.sqrt(distance / free + 1 / values[:, -1].clip(1e-12))
    spreads = 1 / np.sqrt(values + 1 / scale[:, None] ** 2)
    moves = np.einsum("ui,rij->urj", structure.basis, axes * spreads[:, None])
    margins, squares = math.sqrt(3) * abs(moves).sum(axis=2), (moves * moves).sum(axis=2)
    logs = scales_below(3 * scale, 4)
    loss = weighted(fit.weights, space.divergence(fit.means, natural)).sum(axis=0) - fit.misfit
    least = np.full(len(loss), np.inf)
    for shrunk in (1.0,) if structure.quadratic else (1.0, 0.5, 0.1):
        highest = curvature_range(structure, fit.centre, shrunk * margins)[1]
        added = shrunk**2 / 2 * (fit.weights * highest * squares).sum(axis=0)
        entropy = np.log(math.sqrt(12) * shrunk * spreads).sum(axis=1)
        second = distance + shrunk**2 * (spreads**2).sum(axis=1)
        density = -free * (logs + math.log(2 * math.pi) / 2) - second * np.exp(-2 * logs) / 2
        mixed = log_sum(np.log(1.999 * weight(logs - _LOG_WIDER)) + density)
        least = np.fmin(least, loss + added - entropy - mixed)
    return np.maximum(least, 0)
