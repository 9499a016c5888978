# cython: language_level=3
"""Constraints that are one linear inequality. Each projection is a formula or a root."""

from math import inf, nan, sinh

from policy.geometry.base import Clock, Constraint
from policy.geometry.terms import Term
from policy.numerics.roots import Bracket
from policy.numerics.scalars import clip, exp, quotient

_ROUNDING: float = 4.5e-16
#: Where the variance changes much between two means, the way is searched in so many parts.
_PARTS: int = 40
_LITTLE_BEND: float = 0.05


class Row(Constraint):
    """The sum of the terms' slopes times their coordinates is at most ``limit``."""

    limit: float

    def __init__(self, clock: Clock, terms: list[Term], limit: float) -> None:
        Constraint.__init__(self, clock)
        self.terms, self.limit = terms, limit

    def excess(self) -> float:
        """Return by how much the estimate breaks the inequality."""
        total = 0.0
        for term in self.terms:
            total += term.slope * term.estimate()
        return total - self.limit

    def holds(self) -> bool:
        """Say whether the estimate is inside, and if so put the terms there."""
        if self.excess() > 0:
            return False
        for term in self.terms:
            term.natural = term.tally.natural()
        return True

    def side(self, slacks: list[float]) -> float:
        allowed: float = 0.0
        excess = self.excess()
        for term in self.terms:
            error = _ROUNDING * abs(term.estimate()) + term.blur(slacks[term.row])
            allowed += abs(term.slope) * error
        return 0.0 if abs(excess) <= allowed else 1.0 if excess > 0 else -1.0


class Level(Row):
    """One mean on one side of a level."""

    def locate(self) -> float:
        if not self.holds():
            self.terms[0].move(self.limit / self.terms[0].slope)
        return nan


class Pair(Row):
    """``ratio * high + shift <= low``, for the means of two controls that can be compared."""

    high: Term
    low: Term
    shift: float
    ratio: float
    #: Whether it just orders two means of one family, and so their natural parameters too.
    is_order: bool

    def __init__(self, clock: Clock, high: Term, low: Term, shift: float) -> None:
        Row.__init__(self, clock, [high, low], -shift)
        self.high, self.low, self.shift, self.ratio = high, low, shift, high.slope
        self.is_order = shift == 0 and high.slope == 1 and high.model.law is low.model.law

    def excess(self) -> float:
        if self.is_order and self.high.tally.law is not self.low.tally.law:
            return self.high.tally.natural() - self.low.tally.natural()
        return self.ratio * self.high.tally.mean - self.low.tally.mean + self.shift

    def side(self, slacks: list[float]) -> float:
        if not self.is_order:
            return Row.side(self, slacks)
        # Natural parameters keep their order where the means round to a tie.
        excess = self.high.tally.natural() - self.low.tally.natural()
        allowed = slacks[self.high.row] + slacks[self.low.row]
        return 0.0 if abs(excess) <= allowed else 1.0 if excess > 0 else -1.0

    def is_tie(self) -> bool:
        return self.high.tally.mean == self.low.tally.mean and self.excess() <= 0

    def locate(self) -> float:
        high, low = self.high, self.low
        if self.holds():
            return nan
        if self.is_order and high.tally.law is low.tally.law:
            share = high.weight / (high.weight + low.weight)
            if high.tally.information * low.tally.information == 0:
                share = float(high.tally.information > 0)
            gap = high.tally.mean - low.tally.mean
            low.move(min(low.tally.mean + share * gap, high.tally.mean))
            high.natural = low.natural
        elif self.is_order:
            self._search(low.tally.natural(), high.tally.natural())
        else:
            start = max((low.tally.mean - self.shift) / self.ratio, high.tally.law.mean_low)
            end = min(high.tally.mean, (low.tally.law.mean_high - self.shift) / self.ratio)
            self._search(start, end)
        return nan

    def _place(self, x: float) -> None:
        """Put the terms on the boundary, with ``high`` at a mean, or in an order, at a theta."""
        if self.is_order:
            self.high.natural = self.low.natural = x
        else:
            self.high.move(x)
            self.low.move(self.ratio * x + self.shift)

    def _slope(self, x: float) -> float:
        """Return a positive multiple of the slope of the loss along the boundary."""
        self._place(x)
        high, low = self.high, self.low
        fall = high.tally.law.excess(high.tally.mean, high.natural)
        rise = low.tally.law.excess(low.tally.mean, low.natural)
        first, second = high.weight, self.ratio * low.weight
        if not self.is_order:
            first *= low.tally.law.variance(low.natural)
            second *= high.tally.law.variance(high.natural)
        return (first * fall + second * rise) / (first + second + 1e-300)

    def _search(self, start: float, end: float) -> None:
        """Find the least loss on the boundary. There may be several minima, even near an end."""
        self._place(start)
        high, low = self.high, self.low
        bend = high.tally.law.bend(high.natural, high.tally.natural())
        parts = _PARTS if bend > _LITTLE_BEND else 1
        best, least, before, falling = end, inf, start, -inf
        for part in range(1, parts + 1):
            share = 1 / (1 + exp(sinh(3.6 - 7.2 * part / parts)))
            after = end if part == parts else start + share * (end - start)
            slope = inf if part == parts else self._slope(after)
            if falling < 0 <= slope:
                # With a ratio far from 1, nearly all of the way is beyond one control's reach.
                tolerance = 1e-13 * (after - before) * min(self.ratio, 1 / self.ratio)
                bracket = Bracket(before, falling, after, slope, tolerance)
                while bracket.is_open():
                    bracket.narrow(self._slope(bracket.trial))
                self._place(bracket.above)
                loss = high.weight * high.tally.divergence(high.natural)
                loss += low.weight * low.tally.divergence(low.natural)
                if loss < least:
                    best, least = bracket.above, loss
            before, falling = after, slope
        self._place(best)


class HalfSpace(Row):
    """Any sum of natural parameters, or of means in which the divergences are convex.

    The projection has one Lagrange multiplier, and any value of that bounds the loss from below.
    """

    def _excess_at(self, multiplier: float) -> float:
        total = 0.0
        for term in self.terms:
            total += term.slope * term.pulled(multiplier * term.slope / term.weight)
        return total - self.limit

    def locate(self) -> float:
        if self.holds():
            return nan
        spread = 0.0
        for term in self.terms:
            x = term.coordinate(term.model.inside(term.tally))
            # From a count of 0 the divergence is straight, and only a secant has the right units.
            curvature = max(term.curvature(x), quotient(term.gradient(x), x - term.estimate()))
            spread += quotient(term.slope * term.slope, term.weight * curvature)
        guess = clip(quotient(self.excess(), spread), 1e-300, 1e280)
        # The multiplier is the guess times the odds of a share, so that its range is finite.
        bracket = Bracket(0.0, -self.excess(), 1 - 1e-16, inf, 1e-14)
        while bracket.is_open():
            bracket.narrow(-self._excess_at(guess * bracket.trial / (1 - bracket.trial)))
        weak = guess * bracket.below / (1 - bracket.below)
        strong = guess * bracket.above / (1 - bracket.above)
        outside, inside = self._excess_at(weak), self._excess_at(strong)
        if inside == 0:
            weak, outside = strong, 0.0
        share = clip(outside / (outside - inside), 0.0, 1.0) if outside > inside else 1.0
        dual = weak * outside
        for term in self.terms:
            near = term.pulled(weak * term.slope / term.weight)
            far = term.pulled(strong * term.slope / term.weight)
            dual += term.weight * term.value(near)
            term.move(near + share * (far - near))
        return dual
