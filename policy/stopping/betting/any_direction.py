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
from policy.numerics.scalars import Matrix, Vector, exp, log, log_add, view, zeros
from policy.stopping.betting.bets import Bettor, Side

_NO_BET: float = 0.02
#: Makes the normal weights of both signs sum to at most 1, wherever the grid falls.
_NORM: float = (1 - _NO_BET) * LOG_RATIO / sqrt(2 * np.pi) / 1.001
_SCALES: int = 3
_STAKES: int = 14
_SLOPES = 0.2, 0.4, 0.55, 0.67, 0.76, 0.83, 0.89, 0.94, 0.98
#: The cells on each side of the estimate, and the least share of the loss that is asked of a line.
_CELLS: int = 10
_CAP: float = 0.9


class AnyDirection:
    """Bounds what these bets pay over a constraint whose controls all follow families."""

    bettor: Bettor
    _slopes: Vector
    #: The log of the largest scale, and about the loss of one control when a set is refuted.
    _log_scale: float
    _usual_loss: float
    #: For each scale: the intercept of each slope, and the weights of the stakes on a cell.
    _intercepts: Matrix
    _weights: Matrix
    _sized_for: Vector

    def __init__(self, bettor: Bettor) -> None:
        self.bettor, self._slopes, self._sized_for = bettor, view(_SLOPES), zeros(2)
        self._intercepts, self._weights = zeros((_SCALES, len(_SLOPES))), zeros((_SCALES, _STAKES))

    def _choose_scales(self, level: float) -> None:
        sample = self.bettor.sample
        self._usual_loss = (level + 2) / min(sample.size, 3) + 1.5
        size = 1.5 * sqrt(2 * self._usual_loss * sample.size / sample.samples)
        self._log_scale = ceil(log(size) / (2 * LOG_RATIO)) * 2 * LOG_RATIO

    def forecast(self, constraint: Constraint, loss: float, level: float) -> float:
        """Return about what the bets pay. For Gaussians and continuous sizes it would be exact."""
        self._choose_scales(level)
        total = -inf
        for scale in range(_SCALES):
            log_scale, kept, count, cost = self._log_scale - 2 * scale * LOG_RATIO, 0.0, 1e-300, 0.0
            for term in constraint.terms:
                spread = term.tally.information * exp(2 * log_scale)
                kept += term.tally.information * spread / (1 + spread)
                count += term.tally.information
                cost += log1p(spread) / 2 + 0.17 if spread else 0.0
            total = log_add(total, log(1.999 * weight(log_scale)) + kept / count * loss - cost)
        return total

    def least_payoff(self, constraint: Constraint, loss: float, level: float) -> float:
        """Bound log M over a constraint with a loss. The lines level off short of that loss."""
        self._choose_scales(level)
        cap, total = _CAP * min(loss, 1e200), -inf
        slopes, paid = [[] for _ in range(_SCALES)], [0.0] * _SCALES  # type: ignore[var-annotated]
        for term in constraint.terms:
            self._fit_lines(self.bettor.sides[term.row], level, cap)
            for scale in range(_SCALES):
                best, least = 0, inf
                for number in range(len(self._slopes)):
                    cost = self._intercepts[scale, number] - self._usual_loss * self._slopes[number]
                    if cost < least:
                        best, least = number, cost
                slopes[scale].append(self._slopes[best])
                paid[scale] += self._intercepts[scale, best]
        for scale in range(_SCALES):
            log_weight = log(1.999 * weight(self._log_scale - 2 * scale * LOG_RATIO))
            kept = min(constraint.scaled_loss(slopes[scale]), cap)
            total = log_add(total, log_weight + kept - paid[scale])
        return total

    def _fit_lines(self, side: Side, level: float, cap: float) -> None:
        """Find one control's intercept for each scale and slope."""
        tally, model = side.tally, side.model
        if tally.information:
            side.enclose(level, self.bettor.sample.size)
        bounded = tally.information > 0 and side.region.high - side.region.low < inf
        for scale in range(_SCALES):
            for number in range(len(self._slopes)):
                unbounded = inf if tally.information else -log(_NO_BET)
                self._intercepts[scale, number] = -inf if bounded else unbounded
        if not bounded:
            return
        log_sd = model.log_sd(side.region, tally.mean, tally.mean)[0]
        step = grid_step(1.8 * exp(self._log_scale - log_sd) * side.unit)
        self.bettor.window.place(step, _STAKES, 1.0, side.unit)
        self.bettor.other_window.place(step, _STAKES, -1.0, side.unit)
        self._sized_for[0] = inf
        for end in (side.region.low, side.region.high):
            near = tally.mean
            for cell in range(1, _CELLS + 1):
                share = cell / _CELLS * (0.6 + 0.4 * cell / _CELLS)
                far = end if cell == _CELLS else tally.mean + (end - tally.mean) * share
                self._on_cell(side, min(near, far), max(near, far), cap)
                near = far

    def _weigh(self, least: float, most: float) -> None:
        if least == self._sized_for[0] and most == self._sized_for[1]:
            return
        self._sized_for[0], self._sized_for[1] = least, most
        for scale in range(_SCALES):
            small = exp(least - self._log_scale + 2 * scale * LOG_RATIO)
            large = small * exp(most - least)
            for j in range(_STAKES):
                first, last = (
                    self.bettor.window.stakes[j] * small,
                    self.bettor.window.stakes[j] * large,
                )
                # The density has one peak, so its least is at the end further from that.
                size = last if first > 1 else first
                density = size * exp(-size * size / 2)
                if first <= 1 < last:
                    density = min(density, last * exp(-last * last / 2))
                self._weights[scale, j] = _NORM * density if density > 0 else 0.0

    def _on_cell(self, side: Side, low: float, high: float, cap: float) -> None:
        tally, model, law = side.tally, side.model, side.tally.law
        up, down = self.bettor.window, self.bettor.other_window
        least, most = model.log_sd(side.region, low, high)
        self._weigh(least, most)
        first, last = law.natural(low), law.natural(high)
        bend = law.bend(first, last)
        model.lines(tally, low, high, nan, up)
        model.lines(tally, low, high, nan, down)
        up.settle(0, bend)
        down.settle(0, bend)
        top = max(up.scale, down.scale)
        upward, downward = exp(up.scale - top), exp(down.scale - top)
        before, after = tally.loss_at(first), tally.loss_at(last)
        for scale in range(_SCALES):
            paid, rises = _NO_BET * exp(-top), 0.0
            for j in range(_STAKES):
                paid += self._weights[scale, j] * (upward * up.paid[j] + downward * down.paid[j])
                rises += self._weights[scale, j] * (upward * up.rises[j] + downward * down.rises[j])
            middle, half = top + log(paid), rises / (2 * paid) if paid else 0.0
            # The loss is convex in theta, so its gap above a line is widest at an end of the cell.
            for number in range(len(self._slopes)):
                left, right = self._slopes[number] * before, self._slopes[number] * after
                if min(left, right) >= cap:
                    left = right = cap
                gap = max(left - middle + half, right - middle - half)
                self._intercepts[scale, number] = max(self._intercepts[scale, number], gap)
