# cython: language_level=3
"""Bets against a half-space, and a lower bound on what they pay over all of its states.

Every control bets out of the half-space. A common scale lies on the grid of stakes, with the weight
of the largest size that it gives to any control. Given the scale, each control bets by itself:

=====================================  ======================
share                                  bet
=====================================  ======================
``balanced``                           at the scale
``_NO_BET`` of the rest                none
the rest, by ``_DECAY`` to the gap     at any point
=====================================  ======================

For any weights q on the scales, Jensen's inequality gives log M >= sum_u f_u(mean_u) - KL(q, the
scales' weights), where f_u is the average under q of the log of what control u's bets pay. The
controls then separate, and any Lagrange multiplier bounds the least of that sum over the set.
"""

from math import inf, nan
from typing import Any

import numpy as np

from policy.geometry.base import Constraint
from policy.geometry.rows import HalfSpace
from policy.geometry.terms import MeanTerm, Term
from policy.models.stakes import LOG_RATIO, Tangent, grid_step, least_weight
from policy.numerics.roots import Bracket
from policy.numerics.scalars import Matrix, Vector, clip, exp, log, log_add, view, zeros
from policy.stopping.betting.bets import BETS, Bets, Bettor, Side

_NO_BET: float = 0.1
_DECAY: float = 0.6
_SCALES: int = 9
_STAKES: int = 8
#: Stakes further than this from the scale have next to no weight, and are left out.
_WIDEST_GAP: int = 40
#: Of the bets that are not balanced, the weight of a stake at each gap from the scale.
_SPREAD = (1 - _NO_BET) * (1 - _DECAY) / (1 + _DECAY) * _DECAY ** np.arange(_WIDEST_GAP)
#: The cells' edges between the closest state and the region's edge, as shares of the way. Wider
#: cells cost samples, most of all near that state.
_SHARES = 0.03, 0.07, 0.12, 0.18, 0.25, 0.33, 0.42, 0.53, 0.66, 0.82
_CELLS: int = 22
#: A scale with less than this share of the payoff at the closest state is left out of q.
_LEAST_SHARE: float = 0.004


class Scale(Tangent):
    """A common scale, with a line under the log of one control's payoff at that scale."""

    #: Its point on the grid, the log of its weight, and the log of what all the controls pay.
    step: int
    log_weight: float
    log_paid: float
    #: Its weight in q.
    share: float

    def __init__(self, step: int, log_weight: float) -> None:
        self.step, self.log_weight, self.log_paid = step, log_weight, 0.0


class HalfSpaceBets(Bets):
    """The sides and the scales are those of the half-space that is being looked at."""

    _sides: list[Side]
    _scales: list[Scale]
    _ratios: Any
    _offsets: Vector
    #: The cells' upper edges, which are negative below the closest state.
    _edges: Vector
    _log_unbet: float
    #: For each control, the lines' values at the ends of its cells, and its part of the sum there.
    _values: Matrix
    _places: Matrix

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self._ratios = bettor.setting.question.count_ratios(bettor.setting.costs)
        self._offsets = view((1 - bettor.balanced) * _SPREAD)
        self._offsets[0] += bettor.balanced
        self._edges = view([*-np.flip(_SHARES), 0, *_SHARES, 1])
        self._log_unbet = log((1 - bettor.balanced) * _NO_BET)
        self._values = zeros((bettor.sample.size, 2 * _CELLS))
        self._places = zeros((bettor.sample.size, 2 * _CELLS))

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        half_space: HalfSpace = constraint  # type: ignore[assignment]
        terms, excess, slack = half_space.terms, half_space.excess(), half_space.limit
        reach: float = 0.0
        self._choose_units(terms)
        for place, term in enumerate(terms):
            side = self._sides[place]
            least, most = side.model.withheld(side.tally, level)
            # A control that must wait holds the others up if it alone could satisfy the constraint.
            withheld = least if term.slope > 0 else most
            if least < most and term.slope * (term.estimate() - withheld) >= excess:
                return -inf
            side.enclose(level, len(terms))
            reach += term.slope * term.coordinate(side.behind(side.tally.mean, term.slope))
        if reach > half_space.limit:
            return inf
        at_state = self._weigh_scales(terms)
        if at_state <= floor:
            return at_state
        divergence = self._keep_scales(at_state)
        for place, term in enumerate(terms):
            region = self._sides[place].region
            if not region.high - region.low < inf:
                return -inf
            slack -= self._tabulate(place, term)
        return min(self._dual_bound(len(terms), slack) - divergence, at_state)

    def _choose_units(self, terms: list[Term]) -> None:
        """Choose units in which equal points of the grid bet straight out of the half-space.

        That holds if the counts are in their best ratios, or else are equal.
        """
        factor: float = 0.0
        self._sides = []
        for term in terms:
            own_unit = term.model.unit
            unit: float = 1.0 if self._ratios is None else self._ratios[term.row]
            unit *= (1.0 if isinstance(term, MeanTerm) else own_unit * own_unit) / abs(term.slope)
            factor = factor or own_unit / unit
            self._sides.append(Side(self.bettor.sides[term.row].model, term.tally, unit * factor))

    def _weigh_scales(self, terms: list[Term]) -> float:
        """Return log M at the closest state, with each scale's least weight over the regions."""
        least, most, stakes = -inf, -inf, []
        for place, term in enumerate(terms):
            side = self._sides[place]
            smallest, largest = side.model.log_sd(side.region, side.region.low, side.region.high)
            least, most = max(least, smallest - log(side.unit)), max(most, largest - log(side.unit))
            stakes.append(side.model.best_stake(side.tally, _closest(term)) * side.unit)
        stakes.sort()
        top = grid_step(1.3 * (stakes[len(terms) // 2] + stakes[(len(terms) - 1) // 2]))
        self._scales = []
        for step in range(top - _SCALES + 1, top + 1):
            weight = least_weight(step * LOG_RATIO + least, step * LOG_RATIO + most)
            self._scales.append(Scale(step, log(weight)))
        for place, term in enumerate(terms):
            mean = self._aim(place, term)
            self._on_cell(self._sides[place], mean, mean, 0.0)
            for scale in self._scales:
                scale.log_paid += scale.middle
        total: float = -inf
        for scale in self._scales:
            total = log_add(total, scale.log_weight + scale.log_paid)
        return total

    def _keep_scales(self, at_state: float) -> float:
        """Take as q the scales' shares of M at the closest state. Return its divergence."""
        total: float = 0.0
        divergence: float = 0.0
        scales, self._scales = self._scales, []
        for scale in scales:
            scale.share = exp(scale.log_weight + scale.log_paid - at_state)
            if scale.share > _LEAST_SHARE:
                self._scales.append(scale)
                total += scale.share
        for scale in self._scales:
            scale.share /= total
            divergence += scale.share * (log(scale.share) - scale.log_weight)
        return divergence

    def _aim(self, place: int, term: Term) -> float:
        """Place the window of one control's stakes, and return its mean in the closest state."""
        side, mean = self._sides[place], _closest(term)
        sign = 1.0 if term.slope > 0 else -1.0
        self.bettor.window.place(side.step(mean, 2.6), _STAKES, sign, side.unit)
        return mean

    def _on_cell(self, side: Side, low: float, high: float, bend: float) -> None:
        """Find each scale's line under the log of one control's payoff on a cell."""
        window = self.bettor.window
        side.model.lines(side.tally, low, high, nan, window)
        for scale in self._scales:
            scale.middle, scale.rise = self._log_unbet, 0.0
        for kind, share in enumerate(side.model.kinds):
            window.settle(kind, bend)
            for scale in self._scales:
                paid: float = 0.0
                rises: float = 0.0
                for j in range(_STAKES):
                    gap: int = abs(scale.step - window.step + j)
                    if gap < _WIDEST_GAP:
                        paid += self._offsets[gap] * window.paid[j]
                        rises += self._offsets[gap] * window.rises[j]
                scale.add(window.scale, share * paid, share * rises)

    def _tabulate(self, place: int, term: Term) -> float:
        """Bound one control's f on cells across its region. Return its part of the sum inside."""
        side = self._sides[place]
        centre = clip(self._aim(place, term), side.region.low, side.region.high)
        origin = term.slope * term.coordinate(centre)
        high = side.region.low
        for cell in range(_CELLS):
            low, edge = high, self._edges[cell]
            end = side.region.low if edge < 0 else side.region.high
            high = end - (end - centre) * (1 - abs(edge))
            self._on_cell(side, low, high, term.bend(low, high))
            middle: float = 0.0
            rise: float = 0.0
            for scale in self._scales:
                middle += scale.share * scale.middle
                rise += scale.share * scale.rise
            self._values[place, 2 * cell] = middle - rise / 2
            self._values[place, 2 * cell + 1] = middle + rise / 2
            self._places[place, 2 * cell] = term.slope * term.coordinate(low) - origin
            self._places[place, 2 * cell + 1] = term.slope * term.coordinate(high) - origin
        return origin

    def _dual_bound(self, size: int, slack: float) -> float:
        """Bound the least sum of values, one for each control, whose places sum to the slack."""
        # The search is on the log of the multiplier, in a unit that suits the first control.
        unit: float = 1 / (abs(self._places[0, 0] - self._places[0, 2 * _CELLS - 1]) + 1e-300)
        best: float = -inf
        bracket: Bracket = Bracket(-60.0, -inf, 60.0, inf, 1e-3)
        while bracket.is_open():
            multiplier = unit * exp(bracket.trial)
            total: float = -multiplier * slack
            used: float = 0.0
            for place in range(size):
                least: float = inf
                chosen: float = 0.0
                for end in range(2 * _CELLS):
                    value = self._values[place, end] + multiplier * self._places[place, end]
                    if value < least:
                        least, chosen = value, self._places[place, end]
                total, used = total + least, used + chosen
            best = max(best, total)
            bracket.narrow(inf if used <= slack else -inf)
        return best


def _closest(term: Term) -> float:
    return clip(term.tally.law.mean(term.natural), term.model.mean_low, term.model.mean_high)


BETS[HalfSpace] = HalfSpaceBets
