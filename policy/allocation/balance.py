# cython: language_level=3
"""The weights that make the least of some rivals' losses greatest, by minorising and maximising.

Near the present weights w, one over each rival's loss is modelled as ``sum_u demand_u / w_u``. For
a Gaussian half-space that is exact. The model's best weights are the roots of the demands, summed
with a multiplier for each rival, and the multipliers follow the rivals' loads to a fixed point.

Each loss is concave in the weights, with its divergences as a supergradient. So any mixture of the
rivals' divergences bounds the best rate from above, which certifies the result.

Where a loss bends more sharply than its model, the steps swing to and fro. A closest state at
which the rate falls is then kept as a further rival, a *cut*, as in a bundle method.
"""

from math import inf, sqrt

from policy.errors import heed_interrupts
from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.geometry.terms import Term
from policy.numerics.scalars import Vector, clip, quotient, zeros

#: A rate below this would need more samples than any experiment takes.
_NEGLIGIBLE: float = 1e-280
#: A relative change under this may be rounding, which must not steer the search.
_ROUNDING: float = 1e-11
#: After so many steps in one direction, an iteration is slow enough to gain from momentum.
_STEADY: int = 2
#: The model is solved to this share of the gap that is left, in so many steps a round on average.
_MODEL_GAP: float = 0.01
_MODEL_STEPS: int = 50
#: Only the latest cuts are kept, since each one slows every later round.
_CUTS_PER_CONTROL: int = 6


class Shares:
    """Positive numbers that sum to 1, on their way to the fixed point of some map.

    While the map keeps moving them the same way, each step repeats the last one's ratios too. This
    is Nesterov's momentum, restarted as O'Donoghue and Candès propose.
    """

    point: Vector
    #: The caller leaves the map's value at the point here, up to a factor.
    image: Vector
    _previous: Vector
    _ratios: Vector
    _size: int
    _floor: float
    #: How many steps in a row went on in one direction, or if negative, turned back.
    streak: int

    def __init__(self) -> None:
        self._size = -1

    def begin(self, start: list[float], tolerance: float) -> None:
        """Start in proportion to some numbers. No share falls far below the tolerance."""
        if len(start) != self._size:
            size = self._size = len(start)
            self.point, self.image = zeros(size), zeros(size)
            self._previous, self._ratios = zeros(size), zeros(size)
        self._floor, self.streak = tolerance / (10 * self._size + 1), 0
        for i, value in enumerate(start):
            self.image[i], self._previous[i], self._ratios[i] = value, 1.0, 1.0
        self.advance()

    def advance(self) -> None:
        """Move to the image, or beyond it."""
        size, total, agreement = self._size, _total(self.image), 0.0
        for i in range(size):
            share = max(self.image[i] / total, self._floor)
            change = self._ratios[i] - 1
            agreement += (share - self.point[i]) * change - _ROUNDING / 100 * abs(change)
            self._ratios[i], self._previous[i] = share / self._previous[i], share
        self.streak = max(self.streak, 0) + 1 if agreement > 0 else min(self.streak, 0) - 1
        for i in range(size):
            boost = clip(self._ratios[i], 0.5, 2.0) if self.streak > _STEADY else 1.0
            self.point[i] = self._previous[i] * boost
        total = _total(self.point)
        for i in range(size):
            self.point[i] /= total


def _total(values: Vector) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


class Balance:
    """A control's weight is its share of the cost, and buys information at its price."""

    sample: Sample
    #: The best weights so far, the rate that they achieve, and a rate that no weights exceed.
    weights: list[float]
    lower: float
    upper: float
    #: The rivals, and then the cuts.
    _rivals: list[Constraint]
    _trial: Shares
    _multipliers: Shares
    _steps_left: int

    def __init__(self, sample: Sample, start: list[float]) -> None:
        self.sample, self.weights, self.lower, self.upper = sample, start, 0.0, inf
        self._rivals, self._trial, self._multipliers = [], Shares(), Shares()

    def solve(
        self, rivals: list[Constraint], prices: list[float], tolerance: float, rounds: int
    ) -> None:
        """Improve the weights until their relative gap is under a tolerance, or rounds run out.

        The upper bound is kept from earlier calls, since more rivals can only lower the rate.
        """
        if self.upper <= self.lower * (1 + tolerance) and rivals == self._rivals[: len(rivals)]:
            return
        self._rivals, self.lower = rivals.copy(), 0.0 if rivals else inf
        self._multipliers.begin([1.0] * len(rivals), tolerance)
        self._trial.begin(self.weights, tolerance)
        self._steps_left = _MODEL_STEPS * rounds
        for _ in range(rounds if rivals else 0):
            least = self._project(prices)
            if least <= _NEGLIGIBLE:
                self._spread_over_ties()
                return
            if least < self.lower * (1 - _ROUNDING) and self._trial.streak < -1:
                self._cut(len(rivals), tolerance)
            gap = min(quotient(self.upper, self.lower) - 1, 1.0)
            if gap <= tolerance or self._steps_left == 0:
                return
            self._solve_model(least, max(_MODEL_GAP * gap, tolerance / 4))
            if self.upper <= self.lower * (1 + tolerance):
                return
            self._trial.advance()

    def _project(self, prices: list[float]) -> float:
        """Project at the trial weights, keep them if they are the best, and return their rate."""
        trial, least, lower = self._trial.point, inf, inf
        for row, tally in enumerate(self.sample.tallies):
            tally.information = trial[row] / prices[row]
        self.sample.time += 1
        for rival in self._rivals:
            rival.project()
            least, lower = min(least, rival.upper), min(lower, rival.loss)
        if lower >= self.lower * (1 - _ROUNDING):
            self.weights, self.lower = [trial[row] for row in range(len(trial))], lower
        return least

    def _cut(self, count: int, tolerance: float) -> None:
        """Keep the closest states of those of the first rivals that made the rate fall."""
        rivals, multipliers = self._rivals, list(self._multipliers.point)
        for number in range(count):
            if rivals[number].upper < self.lower:
                rivals.append(_closest_state(rivals[number]))
                multipliers.append(multipliers[number])
        oldest = slice(count, -_CUTS_PER_CONTROL * self.sample.size)
        del rivals[oldest], multipliers[oldest]
        self._multipliers.begin(multipliers, tolerance)

    def _spread_over_ties(self) -> None:
        """Where no evidence can be had, share the weight among the controls that are tied."""
        tied = {
            term.row for rival in self._rivals if rival.upper <= _NEGLIGIBLE for term in rival.terms
        }
        self.weights = [(row in tied) / len(tied) for row in range(self.sample.size)]
        self.lower = self.upper = 0.0

    def _solve_model(self, least: float, tolerance: float) -> None:
        """Leave the model's best weights as the trial's image, and lower the upper bound."""
        trial, multipliers = self._trial.point, self._multipliers.point
        for rival in self._rivals:
            for term in rival.terms:
                share = min(term.tally.information * term.divergence / rival.upper, 1.0)
                term.demand = share * trial[term.row] * least / rival.upper
        while self._excess_load() > tolerance and self._steps_left > 0:
            self._multipliers.advance()
            self._steps_left -= 1
            if self._steps_left % _MODEL_STEPS == 0:
                heed_interrupts()
        # The mixture has each rival's multiplier, over the square of its loss.
        mass = most = 0.0
        for number, rival in enumerate(self._rivals):
            mass += multipliers[number] * (least / rival.upper) * (least / rival.upper)
        for row in range(len(trial)):
            most = max(most, self._trial.image[row] / trial[row])
        self.upper = min(self.upper, least * most * most / mass)

    def _excess_load(self) -> float:
        """Answer the multipliers with weights. Return the greatest load over the mean, less 1."""
        multipliers, roots, most = self._multipliers.point, self._trial.image, 0.0
        for row in range(len(roots)):
            roots[row] = 1e-300
        for number, rival in enumerate(self._rivals):
            for term in rival.terms:
                roots[term.row] += multipliers[number] * term.demand
        for row in range(len(roots)):
            roots[row] = sqrt(roots[row])
        for number, rival in enumerate(self._rivals):
            load = 0.0
            for term in rival.terms:
                load += term.demand / roots[term.row]
            self._multipliers.image[number] = multipliers[number] * load * load
            most = max(most, load)
        return most / _total(roots) - 1


def _closest_state(rival: Constraint) -> Constraint:
    """Return the constraint that holds only the state at which a rival's projection ended."""
    cut = Constraint(rival.clock)
    for term in rival.terms:
        fixed = Term(term.row, term.model, term.tally, 0.0)
        fixed.natural = term.natural
        cut.terms.append(fixed)
    cut.project()
    return cut
