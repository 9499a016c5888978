"""Bets in either direction on every control, for a piece of any shape.

All controls draw their sizes from one half-normal law, whose scale is on a grid. For each scale,
log M_u >= slope_u * G_u - intercept_u holds across the control's confidence region, where G_u is
its lost log-likelihood. So a projection with the counts times the slopes, less the intercepts,
bounds log M over a whole piece.
"""

import math

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.stakes import LOG_RATIO, log_sum, weight, window
from policy.models.statistics import Summary
from policy.stopping.betting.controls import ControlBets
from policy.stopping.betting.search import Side, cells

_SLOPES = np.array([0.2, 0.4, 0.55, 0.67, 0.76, 0.83, 0.89, 0.94, 0.98])
#: The weight on not betting, for each control.
_NO_BET = 0.02
_SCALES = 3
_STAKES = 14
_CELLS = np.linspace(0, 1, 15)[:, None]
#: Makes the half-normal weights of both signs sum to at most 1, wherever the grid falls.
_NORM = (1 - _NO_BET) * LOG_RATIO / math.sqrt(2 * math.pi) / 1.001


def _scales(data: Summary, level: float) -> tuple[float, Floats, Floats]:
    """Return a control's usual loss at a refutation, and the logs of scales and their weights."""
    loss = (level + 2) / min(len(data.counts), 3) + 1.5
    top = np.ceil(np.log(1.5 * np.sqrt(2 * loss / data.counts.mean(axis=0))) / (2 * LOG_RATIO))
    log_scales = (top - np.arange(_SCALES)[:, None]) * (2 * LOG_RATIO)
    return loss, log_scales, np.log(1.999 * weight(log_scales))


def forecast(data: Summary, involved: Mask, losses: Floats, level: float) -> Floats:
    """Return about what the bets pay: for Gaussians and continuous sizes, the lines are exact."""
    _, log_scales, log_weights = _scales(data, level)
    counts = data.counts * involved
    spread = counts * np.exp(2 * log_scales)[:, None]
    slope = (counts * spread / (1 + spread)).sum(axis=1) / counts.sum(axis=0)
    paid = np.log1p(spread).sum(axis=1) / 2 + 0.17 * involved.sum(axis=0)
    return np.fmax(log_sum(log_weights + slope * losses - paid), -np.inf)


def lines(
    controls: ControlBets, data: Summary, level: float, caps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each scale's log weight, and slopes and intercepts ``(scales, controls, runs)``.

    The lines level off where slope times loss reaches ``caps``, which spares them the far tails.
    """
    (size, runs), (loss, log_scales, log_weights) = data.counts.shape, _scales(data, level)
    found = np.full((_SCALES, len(_SLOPES), size * runs), -math.log(_NO_BET))
    at = np.flatnonzero(data.counts > 0)
    for part, (side,) in controls.grouped(data, at):
        found[..., at[part]] = _of_control(
            side, log_scales[:, at[part] % runs], caps[at[part] % runs], level, size
        )
    best = (found - loss * _SLOPES[:, None]).argmin(axis=1)
    intercepts = np.take_along_axis(found, best[:, None], axis=1).reshape(_SCALES, size, runs)
    return log_weights, _SLOPES[best].reshape(intercepts.shape), intercepts


def _of_control(side: Side, log_scales: Floats, caps: Floats, level: float, size: int) -> Floats:
    payoffs, data, unit = side
    family = payoffs.family  # type: ignore[attr-defined]
    low, high, _ = payoffs.region(data, level, size)
    bounded = np.isfinite(high - low)
    low, high = np.where(bounded, low, data.means), np.where(bounded, high, data.means)
    nodes = cells(low, data.means, high, _CELLS)
    least, most = payoffs.log_sd(None, nodes)
    log_sd = payoffs.log_sd(None, np.array([data.means] * 2))[0][0]
    log_stakes = window(np.exp(log_scales[0] - log_sd) * unit, _STAKES, 1.8) - np.log(unit)
    stakes = np.exp(log_stakes)
    left, right = payoffs.lines(data, nodes, np.concatenate([stakes, -stakes]))[:, 0]

    sizes = stakes[:, None] / np.exp(log_scales)[:, None, None]
    ends = sizes * np.exp(least), sizes * np.exp(most)
    weights = _NORM * np.minimum(*(end * np.exp(-end * end / 2) for end in ends))
    middle = np.fmax((left + right) / 2, -np.inf)
    top = np.maximum(middle.max(axis=0), 0)
    paid = np.exp(middle - top)
    slopes = paid * np.where(paid > 0, right - left, 0)
    total = _NO_BET * np.exp(-top) + (weights * (paid[:_STAKES] + paid[_STAKES:])).sum(axis=1)
    half = (weights * (slopes[:_STAKES] + slopes[_STAKES:])).sum(axis=1) / (2 * total)
    value = np.log(total) + top
    # The loss is convex, so the gap between it and a line is widest at an end of the cell.
    losses = _SLOPES[:, None, None] * (data.counts * family.kl_mean(data.means, nodes))
    edges = np.array([losses[:, :-1], losses[:, 1:]])
    first, last = np.where(edges.min(axis=0) >= caps, caps, edges)
    gaps = np.maximum(first - (value - half)[:, None], last - (value + half)[:, None])
    return np.where(bounded, np.fmin(gaps.max(axis=2), np.inf), np.inf)
