# cython: language_level=3
"""The bets on a pair of means, and the search along its boundary.

One control is bet up and the other down. A point of the grid has the weight of its size, as on a
level, and that weight is shared out as follows.

====================================  ================================================
share                                 bet
====================================  ================================================
``balanced``                          both controls at that point
``_ALONE`` of the rest, twice         one control at that point, and not the other
the rest, by ``_DECAY`` to the gap    the anchor at that point, and its partner at any
====================================  ================================================
"""

from math import inf, nan, sqrt

from policy.geometry.base import Constraint
from policy.geometry.common_mean import CommonMean
from policy.geometry.rows import Pair
from policy.models.stakes import Tangent, Window
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, clip, exp, log, log_add, quotient, zeros
from policy.stopping.betting.bets import BETS, Bets, Bettor, Side

_ALONE: float = 0.08
_DECAY: float = 0.6
_AT_NO_GAP: float = (1 - 2 * _ALONE) * (1 - _DECAY) / (1 + _DECAY)
_STAKES: int = 10
#: One window of stakes serves two controls whose best stakes are within so many points.
_ONE_WINDOW: int = 4
#: A cell is halved while its bound may give away more than this evidence, and this share of it.
_SLACK: float = 0.01
_RELATIVE_SLACK: float = 0.001
_MOST_CELLS: int = 400


class Boundary:
    """The states at which ``partner = slope * anchor + offset``, for two controls' means.

    The anchor is bet in the direction ``sign``, and the bets are sized at its mean. Moving the
    partner from the boundary into the constraint only raises the bound on each payoff.
    """

    anchor: Side
    partner: Side
    sign: float
    slope: float
    offset: float
    balanced: float
    #: The anchor's mean near the closest state, and the windows of stakes that suit it.
    centre: float
    _step: int
    _lower_step: int
    _start: float
    _end: float
    _far: float
    #: The least log M that has been seen at a state, and how many more cells may be looked at.
    _attained: float
    _cells: int
    _own: Window
    _other: Window
    _weights: Vector

    def __init__(self, bettor: Bettor) -> None:
        self._own, self._other, self._weights = bettor.window, bettor.other_window, zeros(_STAKES)
        self.balanced = bettor.balanced

    def pose(self, anchor: Side, partner: Side, sign: float, slope: float, offset: float) -> None:
        """Take up a pair whose regions have been worked out."""
        self.anchor, self.partner, self.sign = anchor, partner, sign
        self.slope, self.offset, model = slope, offset, anchor.model
        behind = partner.model.mean_low if sign < 0 else partner.model.mean_high
        near = sign * min(sign * anchor.tally.mean, sign * (behind - offset) / slope)
        near = clip(near, model.mean_low, model.mean_high)
        far = clip((partner.tally.mean - offset) / slope, model.mean_low, model.mean_high)
        ratio = _precision(anchor) / _precision(partner) / slope / slope
        self.centre = near + (far - near) / (1 + ratio)
        first, second = anchor.step(self.centre, 2.6), partner.step(self._across(self.centre), 2.6)
        self._step = max(first, second)
        apart = abs(first - second) > _ONE_WINDOW
        self._lower_step = min(first, second, self._step - _STAKES) if apart else self._step
        self._start, self._end = anchor.region.low, anchor.region.high
        reach = (partner.behind(self._across(self.centre), -sign) - offset) / slope
        if sign < 0:
            self._start = max(self._start, reach)
        else:
            self._end = min(self._end, reach)
        self._start, self._end = min(self._start, self.centre), max(self._end, self.centre)
        self._far = partner.behind(self._across(self._start if sign < 0 else self._end), -sign)

    def _across(self, mean: float) -> float:
        model = self.partner.model
        return clip(self.slope * mean + self.offset, model.mean_low, model.mean_high)

    def least(self, floor: float, cap: float) -> float:
        """Bound log M on the boundary, within the confidence regions."""
        if not self._end - self._start < inf:
            return -inf
        self._attained, self._cells = self.on_cell(self.centre, self.centre, True), _MOST_CELLS
        if self._attained > floor:
            self._attained = self.on_cell(self.centre, self.centre)
        if self._attained <= floor:
            return self._attained
        found = self._search(self.centre, self._start, floor, cap)
        if found <= floor:
            return found
        return min(found, self._search(self.centre, self._end, floor, min(found, cap)))

    def _search(self, near: float, far: float, floor: float, cap: float) -> float:
        """Halve a cell until its bound reaches the cap, or is close to a payoff that is attained."""
        bound = self.on_cell(min(near, far), max(near, far))
        self._cells -= 1
        if bound >= min(cap, self._enough()) or self._cells <= 0:
            return bound
        middle = near + (far - near) * (0.2 if near == self.centre else 0.5)
        inner, outer = abs(near - self.centre), abs(far - self.centre)
        if 0 < 4 * inner < outer:
            middle = self.centre + (far - self.centre) * sqrt(inner / outer)
        self._attained = min(self._attained, self.on_cell(middle, middle))
        if self._attained <= floor:
            return self._attained
        if bound >= self._enough() or middle in (near, far):
            return bound
        first = self._search(near, middle, floor, cap)
        if first <= floor:
            return first
        return max(bound, min(first, self._search(middle, far, floor, min(first, cap))))

    def _enough(self) -> float:
        return self._attained - _SLACK - _RELATIVE_SLACK * abs(self._attained)

    def on_cell(self, low: float, high: float, glance: bool = False) -> float:
        """Bound log M between two of the anchor's means. A glance at one mean may overstate."""
        anchor, partner, tangent = self.anchor, self.partner, Tangent()
        first, last = self._across(low), self._across(high)
        # A partner that is held at an end of its range does not move in step with the anchor.
        straight = (
            first == self.slope * low + self.offset and last == self.slope * high + self.offset
        )
        least, most = anchor.model.log_sd(anchor.region, low, high)
        if partner.region.most_log_sd > -inf:
            partner_least, partner_most = partner.model.log_sd(partner.region, first, last)
            least, most = max(least, partner_least), max(most, partner_most)
        kinds = max(anchor.model.kinds, partner.model.kinds, key=len)
        for window in range(1 + (self._lower_step < self._step)):
            step = self._lower_step if window else self._step
            self._own.place(step, _STAKES, self.sign, anchor.unit)
            self._other.place(step, _STAKES, -self.sign, partner.unit)
            if glance:
                anchor.model.glance(anchor.tally, low, self._own)
                partner.model.glance(partner.tally, first, self._other)
            else:
                anchor.model.lines(anchor.tally, low, high, nan, self._own)
                partner.model.lines(partner.tally, first, last, self._far, self._other)
            for kind in range(len(kinds)):
                self._own.settle(min(kind, len(anchor.model.kinds) - 1), 0.0)
                self._other.settle(
                    min(kind, len(partner.model.kinds) - 1), 0.0 if straight else 1.0
                )
                self._add_bets(tangent, kinds[kind], least, most)
        return tangent.least()

    def _add_bets(self, tangent: Tangent, share: float, least: float, most: float) -> None:
        """Add the bets of one kind, with the least weights over a range of the log of the sd."""
        own, other = self._own, self._other
        small, large = exp(min(least, 300.0)), exp(min(most, 300.0))
        paid = rises = own_paid = own_rises = other_paid = other_rises = 0.0
        for j in range(_STAKES):
            weight = share * own.weight(j, least, most)
            size = abs(own.stakes[j]) / self.partner.model.large_size
            together = weight * self.balanced / (1 + size * large * size * large)
            apart = weight * (1 - self.balanced / (1 + size * small * size * small))
            paid += together * own.paid[j] * other.paid[j]
            rises += together * (own.rises[j] * other.paid[j] + own.paid[j] * other.rises[j])
            own_paid += apart * own.paid[j]
            own_rises += apart * own.rises[j]
            other_paid += apart * other.paid[j]
            other_rises += apart * other.rises[j]
            self._weights[j] = apart * _AT_NO_GAP
        # The partner's stakes above each point are summed on the way down, and the rest going up.
        for upward in range(2):
            carried = carried_rises = 0.0
            for turn in range(_STAKES):
                j = _STAKES - 1 - turn if upward else turn
                nearby = carried + (0.0 if upward else other.paid[j])
                nearby_rises = carried_rises + (0.0 if upward else other.rises[j])
                paid += self._weights[j] * own.paid[j] * nearby
                rises += self._weights[j] * (own.rises[j] * nearby + own.paid[j] * nearby_rises)
                carried = (carried + other.paid[j]) * _DECAY
                carried_rises = (carried_rises + other.rises[j]) * _DECAY
        tangent.add(own.scale + other.scale, paid, rises)
        tangent.add(own.scale, _ALONE * own_paid, _ALONE * own_rises)
        tangent.add(other.scale, _ALONE * other_paid, _ALONE * other_rises)


def _precision(side: Side) -> float:
    """Return the count over the variance, up to a factor that one family's controls share."""
    variance = side.model.law.variance(0.0) if side.model.large_size == inf else 1.0
    return side.tally.information / variance


class PairBets(Bets):
    """The anchor is the low control. With free variances, half of the bets are the mirror image."""

    _plain: Boundary
    _mirrored: Boundary

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self._plain, self._mirrored = Boundary(bettor), Boundary(bettor)

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        return self._against(constraint, level, floor, cap)  # type: ignore[arg-type]

    def _against(self, pair: Pair, level: float, floor: float, cap: float) -> float:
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
        if high.tally.information == 0 or low.tally.information == 0:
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
        floor = max(floor, excluded)
        self._plain.pose(low, high, -1.0, 1 / ratio, -shift / ratio)
        share = min(high.model.mirror_share, low.model.mirror_share)
        if not (share and self.bettor.setting.constants.mirror):
            return max(self._plain.least(floor, cap), excluded)
        self._mirrored.pose(high, low, 1.0, ratio, shift)
        mirrored = self._mirrored.on_cell(self._mirrored.centre, self._mirrored.centre)
        # Each half is searched only as far as the other's payoff leaves the sum in doubt.
        plain = self._plain.least(_remainder(floor, mirrored, share), cap - log(1 - share))
        if log_add(log(1 - share) + plain, log(share) + mirrored) > floor:
            rest = _remainder(floor, plain, 1 - share), _remainder(cap, plain, 1 - share)
            mirrored = self._mirrored.least(rest[0], rest[1] + 1e-9)
        return max(log_add(log(1 - share) + plain, log(share) + mirrored), excluded)


def _remainder(goal: float, known: float, share: float) -> float:
    """Return the log payoff that brings an average to a goal, beside a known one with a share."""
    if abs(goal) == inf:
        return goal
    return goal + log((1 - share * exp(known - goal)) / (1 - share))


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
        count, odd, most = 0.0, constraint.terms[0], -1.0
        for term in constraint.terms:
            count += term.tally.information
        for term in constraint.terms:
            others = count - term.tally.information
            apart = term.tally.information * term.divergence / others if others else -1.0
            if apart > most:
                odd, most = term, apart
        one, gaps, count = self.bettor.sides[odd.row], 0.0, count - odd.tally.information
        if count <= 0:
            return -inf
        for term in constraint.terms:
            gaps += term.tally.information * (term.tally.mean - odd.tally.mean)
        rest = Side(one.model, Tally(one.model.law, 1, 0), one.unit)
        rest.tally.count = count
        mean = clip(odd.tally.mean + gaps / count, one.model.mean_low, one.model.mean_high)
        rest.tally.estimate(mean, count)
        high, low = (one, rest) if one.tally.mean > mean else (rest, one)
        share = log(2.0 * len(constraint.terms))
        return self.against(high, low, 0.0, 1.0, level + share, floor + share, cap + share) - share


BETS.update({Pair: PairBets, CommonMean: CommonMeanBets})
