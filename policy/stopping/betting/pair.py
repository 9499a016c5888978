# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""The bets on a pair of means, and the search along its boundary.

One control is bet up and the other down. A point of the grid has the weight of its size, as on a
level, and that weight is shared out as follows.

====================================  ================================================
share                                 bet
====================================  ================================================
``balanced``                          both controls at that point
``_ALONE`` of the rest, twice         one control at that point, and not the other
the rest, as ``_GAPS`` has it         the anchor at that point, and its partner at any
====================================  ================================================
"""

from math import inf, nan

import numpy as np

from policy.geometry.base import Constraint
from policy.geometry.common_mean import CommonMean
from policy.geometry.rows import Pair
from policy.models.stakes import Tangent, Window
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, clip, exp, log, log_add, quotient, view
from policy.stopping.betting.bets import BETS, Bets, Bettor, Side

_STAKES: int = 10
_ALONE: float = 0.08
#: The share of two stakes falls by this factor with each point of the grid between them.
_DECAY: float = 0.6
_GAPS: Vector = view((1 - 2 * _ALONE) * (1 - _DECAY) / (1 + _DECAY) * _DECAY ** np.arange(_STAKES))

#: One window of stakes serves two controls whose best stakes are within so many points.
_ONE_WINDOW: int = 3
#: The search proves the least log payoff that it has seen, less this much and this share of it.
_SLACK: float = 0.015
_RELATIVE_SLACK: float = 0.001
#: The slack has doubled after the first number of cells. After the second, the rest of the way is
#: taken as one cell.
_PATIENCE: float = 20.0
_MOST_CELLS: int = 200


class Boundary:
    """The states at which ``partner = slope * anchor + offset``, for two controls' means.

    The anchor is bet in the direction ``sign``, and the bets are sized at its mean. Moving the
    partner from the boundary into the constraint only raises the bound on each payoff.
    """

    #: What a search may yet prove of log M, and after the search, what it has proved.
    least: float
    _bettor: Bettor
    _anchor: Side
    _partner: Side
    _sign: float
    _slope: float
    _offset: float
    #: The anchor's mean at its own estimate and at its partner's, near the closest state between
    #: those, and at the ends of its range within both regions.
    _own: float
    _partners: float
    _centre: float
    _start: float
    _end: float
    #: The partner's mean that is furthest inside the constraint.
    _far: float
    #: The points of the grid at the top of each window of stakes.
    _steps: list[int]
    #: How many cells have been looked at on the way to one end.
    _cells: int

    def __init__(self, bettor: Bettor) -> None:
        self._bettor = bettor

    def pose(self, anchor: Side, partner: Side, sign: float, slope: float, offset: float) -> None:
        """Take up a pair whose regions have been worked out, and try the bets at one state."""
        self._anchor, self._partner, self._sign = anchor, partner, sign
        self._slope, self._offset, self._cells = slope, offset, 0
        self._own = self._back(self._across(anchor.tally.mean))
        self._partners = self._back(partner.tally.mean)
        ratio = _precision(anchor, -sign) / _precision(partner, sign) / slope / slope
        centre = self._centre = self._own + (self._partners - self._own) / (1 + ratio)
        first, second = anchor.step(centre, 2.6), partner.step(self._across(centre), 2.6)
        lower, upper = min(first, second), max(first, second)
        self._steps = (
            [upper, min(lower, upper - _STAKES)] if upper > lower + _ONE_WINDOW else [upper]
        )
        start, end = anchor.region.low, anchor.region.high
        if sign < 0:
            start = max(start, self._back(partner.region.low))
        else:
            end = min(end, self._back(partner.region.high))
        self._start, self._end = min(start, centre), max(end, centre)
        self._far = partner.behind(self._across(self._start if sign < 0 else self._end), -sign)
        self.least = inf if self._end - self._start < inf else -inf
        self._try(centre, True)

    def _across(self, mean: float) -> float:
        """Return the partner's mean at one of the anchor's."""
        model = self._partner.model
        return clip(self._slope * mean + self._offset, model.mean_low, model.mean_high)

    def _back(self, mean: float) -> float:
        """Return the anchor's mean at one of the partner's."""
        model = self._anchor.model
        return clip((mean - self._offset) / self._slope, model.mean_low, model.mean_high)

    def _try(self, mean: float, glance: bool) -> None:
        if self._start <= mean <= self._end:
            paid = self.on_cell(mean, mean, glance)
            slack = _SLACK * (1 + _square(self._cells / _PATIENCE)) + _RELATIVE_SLACK * abs(paid)
            self.least = min(self.least, paid - slack)

    def try_estimates(self) -> None:
        """With a free variance, the bets often pay least where one control is as it seems."""
        if self.least > -inf:
            for mean in self._own, self._centre, self._partners:
                self._try(mean, False)

    def search(self, cap: float) -> None:
        """Bound log M on all of the boundary, or show that it reaches a cap."""
        if self.least > -inf:
            # The more there is to spare, the wider the first cell can be.
            share = clip((self.least - cap) / 4, 0.05, 1.0)
            self.least = min(self.least, cap)
            self._walk(self._start, share)
            self._walk(self._end, share)

    def _walk(self, end: float, share: float) -> None:
        """Cover the way from the centre to an end with cells, as wide as their bounds allow."""
        near, width, self._cells = self._centre, share * (end - self._centre), 0
        while near != end:
            self._cells += 1
            last: bool = self._cells >= _MOST_CELLS
            far = end if last or abs(width) >= abs(end - near) else near + width
            bound = self.on_cell(min(near, far), max(near, far), False)
            if bound < self.least:
                self._try(far, False)
            if bound >= self.least or last:
                width *= clip(1 + (bound - self.least) / (4 * _SLACK), 1.2, 3.0)
                near, self.least = far, min(self.least, bound)
            else:
                width = (far - near) / 3

    def on_cell(self, low: float, high: float, glance: bool) -> float:
        """Bound log M between two of the anchor's means. A glance at one mean may overstate."""
        anchor, partner, tangent = self._anchor, self._partner, Tangent()
        own, other = self._bettor.window, self._bettor.other_window
        first, last = self._across(low), self._across(high)
        # A partner that is held at an end of its range does not move in step with the anchor.
        held: bool = (
            first > self._slope * low + self._offset or last < self._slope * high + self._offset
        )
        least, most = anchor.model.log_sd(anchor.region, low, high)
        if partner.region.most_log_sd > -inf:
            partner_least, partner_most = partner.model.log_sd(partner.region, first, last)
            least, most = max(least, partner_least), max(most, partner_most)
        own_kinds, other_kinds = len(anchor.model.kinds), len(partner.model.kinds)
        shares = anchor.model if own_kinds > other_kinds else partner.model
        for step in self._steps:
            own.place(step, _STAKES, self._sign, anchor.unit)
            other.place(step, _STAKES, -self._sign, partner.unit)
            anchor.fill(own, low, high, nan, glance)
            partner.fill(other, first, last, self._far, glance)
            for kind, share in enumerate(shares.kinds):
                own.settle(kind % own_kinds, 0.0)
                other.settle(kind % other_kinds, held)
                self._add_bets(tangent, own, other, share, least, most)
        return tangent.least()

    def _add_bets(
        self, tangent: Tangent, own: Window, other: Window, share: float, least: float, most: float
    ) -> None:
        """Add the bets of one kind, with the least weights over a range of the log of the sd."""
        balanced, large_size = self._bettor.balanced, self._partner.model.large_size
        small, large = exp(min(least, 300.0)) / large_size, exp(min(most, 300.0)) / large_size
        # A control that is not bet on pays 1.
        own_idle, other_idle = _ALONE * exp(-own.scale), _ALONE * exp(-other.scale)
        paid, rises = 0.0, 0.0
        for j in range(_STAKES):
            # Over a large stake the variance changes, so fewer of those are balanced.
            together = balanced / (1 + _square(own.stakes[j] * large))
            apart = 1 - balanced / (1 + _square(own.stakes[j] * small))
            beside, beside_rises = other_idle, 0.0
            for k in range(_STAKES):
                gap = _GAPS[max(j - k, k - j)]
                beside += gap * other.paid[k]
                beside_rises += gap * other.rises[k]
            beside = together * other.paid[j] + apart * beside
            beside_rises = together * other.rises[j] + apart * beside_rises
            weight, alone = own.weight(j, least, most), apart * own_idle
            paid += weight * (own.paid[j] * beside + alone * other.paid[j])
            rises += weight * (
                own.rises[j] * beside + own.paid[j] * beside_rises + alone * other.rises[j]
            )
        tangent.add(own.scale + other.scale, share * paid, share * rises)


def _square(x: float) -> float:
    return x * x


def _precision(side: Side, toward: float) -> float:
    """Return the count over the variance, up to a factor that one family's controls share."""
    variance = side.model.law.variance(0.0) if side.model.large_size == inf else 1.0
    if side.tally.fit is not None:
        # The variance at a fitted estimate is too small on the side where the region is longer.
        skew = quotient(side.region.high - side.tally.mean, side.tally.mean - side.region.low)
        variance = exp(toward * log(skew)) if 0 < skew < inf else 1.0
    return side.tally.information / variance


class PairBets(Bets):
    """The anchor is the low control. With free variances, half of the bets are the mirror image."""

    _plain: Boundary
    _mirrored: Boundary
    _mirrors: bool

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self._plain, self._mirrored = Boundary(bettor), Boundary(bettor)
        self._mirrors = bettor.setting.constants.mirror

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        pair: Pair = constraint  # type: ignore[assignment]
        high, low = self.bettor.sides[pair.high.row], self.bettor.sides[pair.low.row]
        return self.against(high, low, pair.shift, pair.ratio, level, floor, cap)

    def against(
        self,
        high: Side,
        low: Side,
        shift: float,
        ratio: float,
        level: float,
        floor: float,
        cap: float,
    ) -> float:
        """Bound log M against ``ratio * high + shift <= low``."""
        if not (high.tally.information and low.tally.information):
            return -inf
        least = high.model.withheld(high.tally, level)[0]
        most = low.model.withheld(low.tally, level)[1]
        if ratio * least + shift <= low.tally.mean or ratio * high.tally.mean + shift <= most:
            return -inf
        high.enclose(level, 2)
        low.enclose(level, 2)
        excluded = _exclusion(high, low, shift, ratio)
        if excluded >= cap:
            return excluded
        share = min(high.model.mirror_share, low.model.mirror_share) * self._mirrors
        self._plain.pose(low, high, -1.0, 1 / ratio, -shift / ratio)
        self._mirrored.least = -inf
        if share:
            self._mirrored.pose(high, low, 1.0, ratio, shift)
        if self._average(share) > floor:
            self._plain.try_estimates()
            self._mirrored.try_estimates()
        if self._average(share) > floor:
            # Either half is enough if it pays twice the cap.
            self._plain.search(cap + 2 * share)
            self._mirrored.search(cap + 2 * share)
        return max(self._average(share), excluded)

    def _average(self, share: float) -> float:
        return log_add(log(1 - share) + self._plain.least, log(share) + self._mirrored.least)


def _exclusion(high: Side, low: Side, shift: float, ratio: float) -> float:
    """Return a level up to which both regions stop short of one point on the boundary.

    The point divides the gap as the regions' widths do, which is best when they just touch.
    """
    first, second = high.tally, low.tally
    widths = quotient(ratio * (first.mean - high.region.low), low.region.high - second.mean)
    if not 0 < widths < inf:
        return -inf
    point = second.mean + (ratio * first.mean + shift - second.mean) / (1 + widths)
    partner = min((point - shift) / ratio, first.mean)
    return min(high.model.exclusion(first, partner, 2), low.model.exclusion(second, point, 2))


class CommonMeanBets(PairBets):
    """Bets on any one control against the rest, which the constraint lets us pool."""

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        count, row, most = 0.0, 0, 0.0
        for term in constraint.terms:
            count += term.tally.information
        # Only the control that stands out most is tried.
        for term in constraint.terms:
            others, loss = count - term.tally.information, term.tally.information * term.divergence
            if others and loss > most * others:
                row, most = term.row, loss / others
        if not most:
            return -inf
        odd, share = self.bettor.sides[row], log(2.0 * len(constraint.terms))
        model, pool, gap = odd.model, Tally(odd.model.law, 1, 0), 0.0
        pool.count = count - odd.tally.information
        for term in constraint.terms:
            gap += term.tally.information / pool.count * (term.tally.mean - odd.tally.mean)
        pool.estimate(clip(odd.tally.mean + gap, model.mean_low, model.mean_high), pool.count)
        natural = constraint.terms[0].natural
        most = odd.tally.loss_at(natural) + pool.loss_at(natural) - share
        if most <= floor:
            return most
        rest = Side(model, pool, odd.unit)
        high, low = (odd, rest) if gap < 0 else (rest, odd)
        return self.against(high, low, 0.0, 1.0, level + share, floor + share, cap + share) - share


BETS.update({Pair: PairBets, CommonMean: CommonMeanBets})
