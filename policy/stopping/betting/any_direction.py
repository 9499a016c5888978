# cython: language_level=3
"""Bets in either direction on every control, for a set of any shape.

A common scale lies on every second point of the grid, with twice the weight of a bet of that size.
Given the scale, each control makes no bet with the weight ``_NO_BET``, and else draws the size of
its bet from a normal law with that scale.

For each scale, log M_u >= slope_u * G_u - intercept_u holds across the control's confidence region,
where G_u is its loss. So a projection with the counts times the slopes, less the intercepts, bounds
log M over a whole set.
"""

from math import ceil, inf, log1p, nan, sqrt

import numpy as np

from policy.geometry.base import Constraint
from policy.models.stakes import LOG_RATIO, grid_step, weight
from policy.numerics.scalars import Vector, exp, log, log_add, view
from policy.stopping.betting.bets import Bettor, Side

_NO_BET: float = 0.02
#: Makes the normal weights of both signs sum to at most 1, wherever the grid falls.
_NORM: float = (1 - _NO_BET) * LOG_RATIO / sqrt(2 * np.pi) / 1.001
_SCALES: int = 3
_STAKES: int = 14
_SLOPES = 0.2, 0.4, 0.55, 0.67, 0.76, 0.83, 0.89, 0.94, 0.98
#: The cells on each side of the estimate, and the least share of the loss that is asked of a line.
_CELLS: int = 20
_CAP: float = 0.9


class CommonScale:
    """One common scale, and the lines that bound its bets."""

    log_size: float
    #: The log of its weight, less the intercepts of the controls so far, and their slopes.
    paid: float
    slopes: list[float]
    #: For the control in hand, the intercept that goes with each slope.
    intercepts: Vector

    def __init__(self, log_size: float) -> None:
        self.log_size, self.paid, self.slopes = log_size, log(1.999 * weight(log_size)), []


class AnyDirection:
    """Bounds what these bets pay over a constraint whose controls all follow families."""

    bettor: Bettor
    _slopes: Vector
    _scales: list[CommonScale]
    #: About the loss of one control when a set is refuted.
    _usual_loss: float

    def __init__(self, bettor: Bettor) -> None:
        self.bettor, self._slopes = bettor, view(_SLOPES)

    def _choose_scales(self, level: float) -> None:
        sample = self.bettor.sample
        self._usual_loss = (level + 2) / min(sample.size, 3) + 1.5
        size = 1.5 * sqrt(2 * self._usual_loss * sample.size / sample.samples)
        top = ceil(log(size) / (2 * LOG_RATIO))
        self._scales = [CommonScale((top - number) * 2 * LOG_RATIO) for number in range(_SCALES)]

    def forecast(self, constraint: Constraint, loss: float, level: float) -> float:
        """Return about what the bets pay. For Gaussians and continuous sizes it would be exact."""
        self._choose_scales(level)
        total = -inf
        for scale in self._scales:
            kept, count, paid = 0.0, 1e-300, scale.paid
            for term in constraint.terms:
                information = term.tally.information
                spread = information * exp(2 * scale.log_size)
                kept += information * spread / (1 + spread)
                count += information
                paid -= log1p(spread) / 2 + 0.17 * (spread > 0)
            total = log_add(total, paid + kept / count * loss)
        return total

    def least_payoff(self, constraint: Constraint, loss: float, level: float) -> float:
        """Bound log M over a constraint with a loss. The lines level off short of that loss."""
        self._choose_scales(level)
        cap, total = _CAP * min(loss, 1e200), -inf
        for term in constraint.terms:
            self._fit_lines(self.bettor.sides[term.row], level, cap)
            for scale in self._scales:
                best, least = 0, inf
                for number in range(len(self._slopes)):
                    cost = scale.intercepts[number] - self._usual_loss * self._slopes[number]
                    if cost <= least:
                        best, least = number, cost
                scale.slopes.append(self._slopes[best])
                scale.paid -= scale.intercepts[best]
        for scale in self._scales:
            total = log_add(total, scale.paid + min(constraint.scaled_loss(scale.slopes), cap))
        return total

    def _fit_lines(self, side: Side, level: float, cap: float) -> None:
        """Find one control's intercept for each scale and slope."""
        tally, start = side.tally, -log(_NO_BET)
        if tally.information:
            side.enclose(level, self.bettor.sample.size)
            start = -inf if side.region.high - side.region.low < inf else inf
        for scale in self._scales:
            scale.intercepts = view([start] * len(_SLOPES))
        if start > -inf:
            return
        log_sd = side.model.log_sd(side.region, tally.mean, tally.mean)[0]
        step = grid_step(1.8 * exp(self._scales[0].log_size - log_sd) * side.unit)
        self.bettor.window.place(step, _STAKES, 1.0, side.unit)
        self.bettor.other_window.place(step, _STAKES, -1.0, side.unit)
        for end in (side.region.low, side.region.high):
            near = tally.mean
            for left in range(_CELLS - 1, -1, -1):
                far = end + (tally.mean - end) * left / _CELLS
                self._on_cell(side, min(near, far), max(near, far), cap)
                near = far
                if side.model.exclusion(tally, far, self.bettor.sample.size) >= level:
                    break

    def _on_cell(self, side: Side, low: float, high: float, cap: float) -> None:
        tally, model, law = side.tally, side.model, side.tally.law
        up, down = self.bettor.window, self.bettor.other_window
        least, most = model.log_sd(side.region, low, high)
        first, last = law.natural(low), law.natural(high)
        for window in (up, down):
            model.lines(tally, low, high, nan, window)
            window.settle(0, law.bend(first, last))
        top = max(up.scale, down.scale)
        upward, downward = exp(up.scale - top), exp(down.scale - top)
        before, after = tally.loss_at(first), tally.loss_at(last)
        for scale in self._scales:
            paid, rises = _NO_BET * exp(-top), 0.0
            small, large = exp(least - scale.log_size), exp(most - scale.log_size)
            for j in range(_STAKES):
                # The density has one peak, so its least is at an end of the range of sizes.
                share = min(_density(up.stakes[j] * small), _density(up.stakes[j] * large))
                paid += share * (upward * up.paid[j] + downward * down.paid[j])
                rises += share * (upward * up.rises[j] + downward * down.rises[j])
            middle, half = top + log(paid), rises / (2 * paid) if paid else 0.0
            # The loss is convex in theta, so its gap above a line is widest at an end of the cell.
            for number in range(len(self._slopes)):
                left, right = self._slopes[number] * before, self._slopes[number] * after
                if min(left, right) >= cap:
                    left = right = cap
                gap = max(left - middle + half, right - middle - half)
                scale.intercepts[number] = max(scale.intercepts[number], gap)


def _density(size: float) -> float:
    """Return the weight of a bet whose size is so many times the scale."""
    return _NORM * size * exp(-size * size / 2) if size < 40 else 0.0
