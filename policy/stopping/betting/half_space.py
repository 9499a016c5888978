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

from policy.geometry.base import Constraint
from policy.geometry.rows import HalfSpace
from policy.geometry.terms import MeanTerm, Term
from policy.models.stakes import LOG_RATIO, grid_step, least_weight
from policy.numerics.roots import Bracket
from policy.numerics.scalars import Matrix, Vector, clip, exp, log, log_add, view, zeros
from policy.stopping.betting.bets import BETS, Bets, Bettor, Side

_NO_BET: float = 0.1
_DECAY: float = 0.6
_SCALES: int = 9
_STAKES: int = 8
#: Stakes further than this from the scale have next to no weight, and are left out.
_WIDEST_GAP: int = 40
#: The edges of the cells on each side of the closest state, as shares of the way to the region's.
_EDGES = 0, 0.03, 0.07, 0.12, 0.18, 0.25, 0.33, 0.42, 0.53, 0.66, 0.82, 1
_CELLS: int = 22
#: A scale with less than this share of the payoff at the closest state is left out of q.
_LEAST_SHARE: float = 0.004


def offset_weight(gap: int, balanced: float) -> float:
    """Return the weight of a stake so many points from the common scale."""
    spread = (1 - _NO_BET) * (1 - _DECAY) / (1 + _DECAY) * exp(gap * log(_DECAY))
    return (1 - balanced) * spread + (balanced if gap == 0 else 0.0)


class HalfSpaceBets(Bets):
    """The sides are those of the half-space that is being looked at."""

    _sides: list[Side]
    _offsets: Vector
    _edges: Vector
    #: The point of the grid at the largest scale, and q.
    _step: int
    _shares: Vector
    #: For each scale, a line under the log of one control's payoff on a cell.
    _middles: Vector
    _rises: Vector
    #: For each control, the lines' values at the ends of its cells, and its part of the sum there.
    _values: Matrix
    _places: Matrix

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self._offsets = view([offset_weight(gap, bettor.balanced) for gap in range(_WIDEST_GAP)])
        self._edges, self._shares = view(_EDGES), zeros(_SCALES)
        self._middles, self._rises = zeros(_SCALES), zeros(_SCALES)
        self._values = zeros((bettor.sample.size, 2 * _CELLS))
        self._places = zeros((bettor.sample.size, 2 * _CELLS))

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        return self._against(constraint, level, floor)  # type: ignore[arg-type]

    def _against(self, half_space: HalfSpace, level: float, floor: float) -> float:
        terms, excess, reach = half_space.terms, half_space.excess(), 0.0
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
        at_state = self._weigh_scales(terms, True)
        if at_state <= floor:
            return at_state
        found = self._weigh_scales(terms, False)
        slack = half_space.limit
        for place, term in enumerate(terms):
            if not self._sides[place].region.high - self._sides[place].region.low < inf:
                return -inf
            slack -= self._tabulate(place, term)
        return min(found + self._dual_bound(len(terms), slack), at_state)

    def _choose_units(self, terms: list[Term]) -> None:
        """Choose units in which equal points of the grid bet straight out of the half-space.

        That holds if the counts are in their best ratios, or else are equal.
        """
        setting, factor = self.bettor.setting, 0.0
        ratios, self._sides = setting.question.count_ratios(setting.costs), []
        for term in terms:
            own = term.model.unit
            slope = abs(term.slope) / (1.0 if isinstance(term, MeanTerm) else own * own)
            unit = (1.0 if ratios is None else ratios[term.row]) / slope
            factor = factor or own / unit
            self._sides.append(Side(self.bettor.sides[term.row].model, term.tally, unit * factor))

    def _closest(self, place: int, term: Term) -> float:
        model = self._sides[place].model
        return clip(term.tally.law.mean(term.natural), model.mean_low, model.mean_high)

    def _weigh_scales(self, terms: list[Term], at_state: bool) -> float:
        """Return log M at the closest state, or else set q and return minus its divergence.

        For q, the scales' weights are their least over the confidence regions.
        """
        least, most, stakes = -inf, -inf, []
        for place, term in enumerate(terms):
            side, mean = self._sides[place], self._closest(place, term)
            low, high = (mean, mean) if at_state else (side.region.low, side.region.high)
            smallest, largest = side.model.log_sd(side.region, low, high)
            least, most = max(least, smallest - log(side.unit)), max(most, largest - log(side.unit))
            stakes.append(side.model.best_stake(side.tally, mean) * side.unit)
        stakes.sort()
        self._step = grid_step(1.3 * (stakes[len(terms) // 2] + stakes[(len(terms) - 1) // 2]))
        paid = [0.0] * _SCALES
        for scale in range(_SCALES):
            self._shares[scale] = 1.0
        for place, term in enumerate(terms):
            mean = self._closest(place, term)
            self._aim(place, term)
            self._on_cell(self._sides[place], mean, mean, 0.0)
            for scale in range(_SCALES):
                paid[scale] += self._middles[scale]
        total = -inf
        for scale in range(_SCALES):
            log_scale = (self._step - scale) * LOG_RATIO
            self._rises[scale] = log(least_weight(log_scale + least, log_scale + most))
            total = log_add(total, self._rises[scale] + paid[scale])
        if at_state or total == -inf:
            return total
        kept = divergence = 0.0
        for scale in range(_SCALES):
            share = exp(self._rises[scale] + paid[scale] - total)
            self._shares[scale] = share if share > _LEAST_SHARE else 0.0
            kept += self._shares[scale]
        for scale in range(_SCALES):
            share = self._shares[scale] = self._shares[scale] / kept
            divergence += share * (log(share) - self._rises[scale]) if share else 0.0
        return -divergence

    def _aim(self, place: int, term: Term) -> None:
        side = self._sides[place]
        step = side.step(self._closest(place, term), 2.6)
        self.bettor.window.place(step, _STAKES, 1.0 if term.slope > 0 else -1.0, side.unit)

    def _on_cell(self, side: Side, low: float, high: float, bend: float) -> None:
        """Find a line under the log of one control's payoff on a cell, for each scale in q."""
        window, kinds = self.bettor.window, side.model.kinds
        unbet = log((1 - self.bettor.balanced) * _NO_BET)
        side.model.lines(side.tally, low, high, nan, window)
        for scale in range(_SCALES):
            self._middles[scale] = unbet
            self._rises[scale] = 0.0
        for kind, share in enumerate(kinds):
            window.settle(kind, bend)
            for scale in range(_SCALES):
                paid = rises = 0.0
                for j in range(_STAKES if self._shares[scale] else 0):
                    gap = abs(self._step - scale - (window.step - j))
                    weight = self._offset(gap)
                    paid += weight * window.paid[j]
                    rises += weight * window.rises[j]
                if paid > 0:
                    value = window.scale + log(share * paid)
                    total = self._middles[scale] = log_add(self._middles[scale], value)
                    self._rises[scale] += exp(value - total) * (rises / paid - self._rises[scale])

    def _offset(self, gap: int) -> float:
        return self._offsets[gap] if gap < _WIDEST_GAP else 0.0

    def _tabulate(self, place: int, term: Term) -> float:
        """Bound one control's f on cells across its region. Return its part of the sum inside."""
        side, half = self._sides[place], _CELLS // 2
        centre = clip(self._closest(place, term), side.region.low, side.region.high)
        origin = term.slope * term.coordinate(centre)
        self._aim(place, term)
        for cell in range(_CELLS):
            end, number = (
                (side.region.low, cell) if cell < half else (side.region.high, cell - half)
            )
            near = centre + (end - centre) * self._edges[number]
            far = end if number == half - 1 else centre + (end - centre) * self._edges[number + 1]
            low, high = min(near, far), max(near, far)
            self._on_cell(side, low, high, term.bend(low, high))
            middle = rise = 0.0
            for scale in range(_SCALES):
                middle += self._shares[scale] * self._middles[scale]
                rise += self._shares[scale] * self._rises[scale]
            self._values[place, 2 * cell] = middle - rise / 2
            self._values[place, 2 * cell + 1] = middle + rise / 2
            self._places[place, 2 * cell] = term.slope * term.coordinate(low) - origin
            self._places[place, 2 * cell + 1] = term.slope * term.coordinate(high) - origin
        return origin

    def _dual_bound(self, size: int, slack: float) -> float:
        """Bound the least sum of values, one for each control, whose places sum to the slack."""
        rise = width = 1e-300
        for place in range(size):
            rise += abs(self._values[place, _CELLS - 2] - self._values[place, 2 * _CELLS - 1])
            width += abs(self._places[place, _CELLS - 2] - self._places[place, 2 * _CELLS - 1])
        best, bracket = -inf, Bracket(-40.0, -inf, 40.0, inf, 1e-3)
        while bracket.is_open():
            multiplier, used, total = rise / width * exp(bracket.trial), 0.0, 0.0
            for place in range(size):
                least, chosen = inf, 0.0
                for end in range(2 * _CELLS):
                    value = self._values[place, end] + multiplier * self._places[place, end]
                    if value < least:
                        least, chosen = value, self._places[place, end]
                total, used = total + least, used + chosen
            best = max(best, total - multiplier * slack)
            bracket.narrow(inf if used <= slack else -inf)
        return best


BETS[HalfSpace] = HalfSpaceBets
