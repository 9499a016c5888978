# cython: language_level=3
"""The weights that make the least of some rivals' losses greatest, by minorising and maximising.

Near the present weights w, one over each rival's loss is modelled as ``sum_u demand_u / w_u``. For
a Gaussian half-space that is exact. The model's best weights are the roots of the demands, summed
with a multiplier for each rival, and the multipliers follow the rivals' loads to a fixed point.

Each loss is concave in the weights, with its divergences as a supergradient. So any mixture of the
rivals' divergences bounds the best rate from above, which certifies the result.
"""

from math import inf, sqrt

from policy.errors import heed_interrupts
from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.numerics.scalars import Vector, zeros

#: A rate below this would need more samples than any experiment takes.
_NEGLIGIBLE: float = 1e-280


class Balance:
    """A control's weight is its share of the cost, and buys information at its price."""

    sample: Sample
    #: The best weights so far, the rate that they achieve, and a rate that no weights exceed.
    weights: list[float]
    lower: float
    upper: float
    multipliers: list[float]
    _rivals: list[Constraint]
    _prices: list[float]
    _trial: Vector
    _sums: Vector

    def __init__(self, sample: Sample) -> None:
        self.sample, self._trial, self._sums = sample, zeros(sample.size), zeros(sample.size)

    def solve(
        self,
        rivals: list[Constraint],
        prices: list[float],
        start: list[float],
        tolerance: float,
        rounds: int,
    ) -> None:
        """Improve some weights until their relative gap is under a tolerance, or rounds run out."""
        size = self.sample.size
        self._rivals, self._prices, self.multipliers = rivals, prices, [1.0] * len(rivals)
        self.weights, self.lower, self.upper = start, -1.0, inf
        for row in range(size):
            self._trial[row] = start[row]
        for _ in range(rounds if rivals else 0):
            least = self._project(tolerance / (1000 * size))
            if least <= _NEGLIGIBLE:
                self._spread_over_ties()
                return
            if least > self.lower:
                self.weights, self.lower = [self._trial[row] for row in range(size)], least
            self._fit_model(least)
            self._solve_model(tolerance / 4, 10 * rounds)
            self._certify()
            if self.upper <= self.lower * (1 + tolerance):
                return
            if len(rivals) > 1000:
                heed_interrupts()

    def _project(self, floor: float) -> float:
        """Project at the trial weights, each raised to a floor, and return the least loss."""
        total, least = 0.0, inf
        for row in range(self.sample.size):
            self._trial[row] = max(self._trial[row], floor)
            total += self._trial[row]
        for row, tally in enumerate(self.sample.tallies):
            self._trial[row] /= total
            tally.information = self._trial[row] / self._prices[row]
        self.sample.time += 1
        for rival in self._rivals:
            rival.project()
            least = min(least, rival.upper)
        return least

    def _spread_over_ties(self) -> None:
        """Where no evidence can be had, share the weight among the controls that are tied."""
        tied = {
            term.row for rival in self._rivals if rival.upper <= _NEGLIGIBLE for term in rival.terms
        }
        self.weights = [(row in tied) / len(tied) for row in range(self.sample.size)]
        self.lower = self.upper = 0.0

    def _fit_model(self, least: float) -> None:
        for rival in self._rivals:
            for term in rival.terms:
                share = min(term.tally.information * term.divergence / rival.upper, 1.0)
                term.demand = share * self._trial[term.row] * least / rival.upper

    def _solve_model(self, tolerance: float, rounds: int) -> None:
        """Leave the model's best weights as the trial."""
        size, loads = self.sample.size, self.multipliers.copy()
        for turn in range(rounds):
            for row in range(size):
                self._sums[row] = 1e-300
            for number, rival in enumerate(self._rivals):
                multiplier = self.multipliers[number]
                for term in rival.terms:
                    self._sums[term.row] += multiplier * term.demand
            total = weighted = most = mass = 0.0
            for row in range(size):
                self._trial[row] = sqrt(self._sums[row])
                total += self._trial[row]
            for row in range(size):
                self._trial[row] /= total
            for number, rival in enumerate(self._rivals):
                load = 0.0
                for term in rival.terms:
                    load += term.demand / self._trial[term.row]
                loads[number], most = load, max(most, load)
                weighted += self.multipliers[number] * load
                mass += self.multipliers[number]
            if most * mass <= weighted * (1 + tolerance) or turn == rounds - 1:
                return
            for number in range(len(loads)):
                ratio = loads[number] * mass / weighted
                self.multipliers[number] = max(
                    self.multipliers[number] / mass * ratio * ratio, 1e-100
                )

    def _certify(self) -> None:
        mass = most = 0.0
        for row in range(self.sample.size):
            self._sums[row] = 0.0
        for number, rival in enumerate(self._rivals):
            ratio = self.lower / rival.upper
            share = self.multipliers[number] * ratio * ratio
            mass += share
            for term in rival.terms:
                self._sums[term.row] += share * min(term.divergence, 1e200)
        for row in range(self.sample.size):
            most = max(most, self._sums[row] / self._prices[row])
        if mass > 0:
            self.upper = min(self.upper, most / mass)
