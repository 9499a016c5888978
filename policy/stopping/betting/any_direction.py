"""Bets in either direction on every control, for a piece of any shape.

All controls draw their sizes from one half-normal law, whose scale is on a grid. For each scale,
log M_u >= slope * G_u - intercept holds across the control's confidence region, where G_u is its
lost log-likelihood. So slope * G - (the sum of intercepts) bounds log M over a whole piece.
"""

import math

import numpy as np

from policy.arguments import Floats
from policy.models.base import Summary
from policy.stopping.betting.controls import ControlBets
from policy.stopping.betting.search import Side
from policy.stopping.betting.stakes import LOG_RATIO, weight, window

SLOPES = np.array([0.5, 0.62, 0.72, 0.8, 0.86, 0.91, 0.95, 1.0])
#: The weight on not betting, for each control.
_NO_BET = 0.08
_SCALES = 5
_STAKES = 14
_CELLS = (0.5 + 0.5 * np.sinh(np.linspace(-1, 1, 29)) / math.sinh(1))[:, None]
#: Makes the half-normal weights of both signs sum to at most 1, wherever the grid falls.
_NORM = (1 - _NO_BET) * LOG_RATIO / math.sqrt(2 * math.pi) / 1.001


def intercepts(controls: ControlBets, data: Summary, level: float) -> tuple[Floats, Floats]:
    """Return weights ``(scales, runs)`` and intercepts ``(scales, slopes, controls, runs)``."""
    size, runs = data.counts.shape
    usual = math.sqrt(2 * (level + 3) / size) / np.sqrt(data.counts.mean(axis=0))
    log_scales = window(usual, _SCALES, 1.8)
    found = np.full((_SCALES, len(SLOPES), size * runs), -math.log(_NO_BET))
    at = np.flatnonzero(data.counts > 0)
    for part, (side,) in controls.grouped(data, at):
        found[..., at[part]] = _of_control(side, log_scales[:, at[part] % runs], level, size)
    return weight(log_scales), found.reshape(_SCALES, len(SLOPES), size, runs)


def _of_control(side: Side, log_scales: Floats, level: float, size: int) -> Floats:
    payoffs, data, unit = side
    family = payoffs.family  # type: ignore[attr-defined]
    low, high, _ = payoffs.region(data, level, size)
    bounded = np.isfinite(high - low)
    low, high = np.where(bounded, low, data.means), np.where(bounded, high, data.means)
    # Cells are about even in arc length if the variance is a power of the mean.
    skew = np.clip((data.means - low) / (high - low), 0.1, 0.9)
    shares = _CELLS + (2 * skew - 1) * 2 * _CELLS * (1 - _CELLS) * np.minimum(
        1, 0.5 / abs(2 * skew - 1)
    )
    nodes = np.clip(low + (high - low) * np.nan_to_num(shares), low, high)
    nodes[0], nodes[-1] = low, high
    least, most = payoffs.log_sd(None, nodes)
    log_sd = payoffs.log_sd(None, np.array([data.means] * 2))[0][0]
    log_stakes = window(np.exp(log_scales[0] - log_sd) * unit, _STAKES, 2.5) - np.log(unit)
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
    losses = SLOPES[:, None, None] * (data.counts * family.kl_mean(data.means, nodes))
    gaps = np.maximum(
        losses[:, :-1] - (value - half)[:, None], losses[:, 1:] - (value + half)[:, None]
    )
    return np.where(bounded, np.fmin(gaps.max(axis=2), np.inf), np.inf)
