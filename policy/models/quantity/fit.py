# cython: language_level=3, boundscheck=False, wraparound=False
"""One control's data under a two-parameter family: the estimate, the region and the payoffs.

Each stake stands for an average of likelihood ratios against the state. Their alternatives are the
state with the quantity shifted by the stake; the same with the nuisance shifted too; and the points
of a *lattice* that is dense in the whole family. The lattice also gives the confidence region.
"""

from itertools import pairwise
from math import copysign, inf, isnan, log1p, nan, pow, sqrt
from typing import Any

from policy.models.quantity.formula import Node
from policy.models.quantity.likelihood import NEITHER, NUISANCE, QUANTITY, Likelihood, Step
from policy.models.stakes import LOG_RATIO, Window, least_weight
from policy.numerics.roots import Bracket
from policy.numerics.scalars import Matrix, Vector, exp, log, log_add, quotient, view, zeros

#: The shares of the three sorts of alternative.
PLAIN: float = 0.8
SHIFTED: float = 0.19
LATTICE: float = 0.01
#: The nuisance's stakes take every second point of the grid, and either sign.
NUISANCE_RATIO: float = 2 * LOG_RATIO
#: Of the bets on a cell, the first leaves the nuisance alone, and the others shift it ever less.
_BETS: int = 4
#: The edges of the cells of the nuisance, in standard errors from its most likely value. A cell of
#: no width stands for all that lies beyond it.
_EDGES = [0.3, 0.9, 1.5, 2.1, 2.8, 3.7, 4.4, 5.2, 7, 10, 15, 15]
#: The bets tend to pay least about two standard errors away, so those cells come first.
_CELLS: Matrix = view(
    sorted(
        pairwise(sorted(_EDGES + [-edge for edge in _EDGES])),
        key=lambda cell: abs(abs(sum(cell)) - 4),
    )
)
#: A stake whose log payoff is already below this adds nothing that is worth the work.
_NEGLIGIBLE: float = -4.0
#: Sums give no estimate if rounding could move their log-likelihood by more than this.
_MOST_NOISE: float = 0.05


def integer_cost(k: float) -> float:
    """Return minus the log of a weight on the integers, whose sum is at most 1."""
    size = abs(k) + 2
    return log(quotient(2 / log(2.0) * log(size) * log(size + 1), log1p(1 / size)))


class Fit(Likelihood):
    """The most likely point for some sums, and what follows from it."""

    count: float
    best: Step
    #: The lattice's log payoff at which the latest region ends, and each axis's steps to there.
    budget: float
    steps: Matrix
    #: What the model has tabulated across that region.
    tables: Any
    _lattice_loss: float
    #: At each corner of a cell, the tangent plane's loss. Then for each stake, a bound on the log
    #: payoff of the bets so far, and of one more.
    _tangents: Vector
    _paid: Matrix
    _further: Matrix

    def __init__(self, chart: Any) -> None:
        Likelihood.__init__(self, chart)
        self.steps, self._tangents = zeros((2, 2)), zeros(4)
        self._paid, self._further = zeros((16, 4)), zeros((16, 4))

    def estimate(self, count: float, totals: Any) -> float:
        """Take up some sums, and return the information in them, which is 0 without an estimate."""
        self.count, self.budget, self._lattice_loss = count, nan, nan
        self.take(count, totals)
        # The start is always the same, so the estimate follows from the sums to the last digit.
        best = self.best = self.minimum(NEITHER, 1e-18, [*self.chart.start])
        known = count * (best.noise + best.promise) < _MOST_NOISE and best.variance > 1e-280
        return count / best.variance if known else 0.0

    def profile(self, held: int, x: float, enough: float) -> Step:
        """Minimise the loss with one coordinate held at ``x``."""
        start = list(self.best.point)
        start[held] = x
        return self.minimum(held, enough / self.count, start)

    def error(self, step: Step, axis: int) -> float:
        """Return the standard error of a coordinate at a step's point."""
        return sqrt(abs(step.variances[axis] / self.count))

    def lattice_loss(self) -> float:
        """Return the loss of all the data at one point of the lattice, less its log weight.

        Each coordinate of the lattice is (i + 1/2) * 2^k, with independent weights on i and k.
        """
        if isnan(self._lattice_loss):
            point, cost = [], 0.0
            for i, axis in enumerate(self.axes):
                x, error = self.best.point[i], self.error(self.step(1 - i, self.best.point), i)
                power = log(min(3 * error, x - axis.low, axis.high - x)) // log(2.0)
                place = quotient(x, pow(2, power)) // 1
                point.append((place + 0.5) * pow(2, power))
                cost += integer_cost(power) + integer_cost(place)
            self._lattice_loss = self.count * self.step(NEITHER, point).loss + cost
        return self._lattice_loss

    def by_lattice(self, held: int, x: float) -> float:
        """Bound the lattice's log payoff at all the points with one coordinate at ``x``.

        If the slope has turned a tenth of a standard error away, convexity bounds the fall.
        """
        here, free = self.profile(held, x, 1e-3), 1 - held
        reach, beyond = copysign(0.1 * self.error(here, free), here.moves[free]), list(here.point)
        beyond[free] += reach
        if not self.step(held, beyond).moves[free] * reach < 0:
            return -inf
        fall = 0.1 * sqrt(abs(self.count * here.promise))
        return self.count * (here.loss - here.noise) - fall - self.lattice_loss()

    def bounds(self, axis: int, budget: float) -> tuple[float, float]:
        """Bound a coordinate where the lattice pays less than a budget, which is a convex set."""
        if budget != self.budget:
            self.budget, self.tables = nan, {}
            for i in range(2):
                self.steps[i, 0] = self._reach(i, -1.0, budget)
                self.steps[i, 1] = self._reach(i, 1.0, budget)
            self.budget = budget
        return self.away(axis, self.steps[axis, 0]), self.away(axis, self.steps[axis, 1])

    def away(self, axis: int, step: float) -> float:
        """Return a coordinate at a step from its estimate."""
        return self.axes[axis].moved(self.best.point[axis], step)

    def _reach(self, axis: int, sign: float, budget: float) -> float:
        """Return a step from the estimate that leaves that set, and not by much."""
        cost, reach = self.lattice_loss() - self.count * self.best.loss, sign * inf
        gaussian = sign * sqrt(abs(2.08 * (budget + cost))) * self.error(self.best, axis)
        # The search is for the log of a multiple of the step that a Gaussian would need.
        bracket = Bracket(-14, -28, 14, 28, 0.01)
        while bracket.is_open():
            step = gaussian * exp(bracket.trial)
            paid = self.by_lattice(axis, self.away(axis, step))
            # The bound fails far out, where the sums have lost their digits.
            surplus = log((paid + cost) / (budget + cost)) if paid > -inf else inf
            if paid >= budget:
                reach = step
            if 0 <= surplus < 0.08:
                break
            bracket.narrow(surplus - 0.04)
        return reach

    def payoffs(self, low: float, high: float, window: Window) -> None:
        """Bound each stake's log payoff at any nuisance, by a line between two values of r."""
        profile = self.profile(QUANTITY, (low + high) / 2, 0.05)
        centre, error = profile.point[1], self.error(profile, NUISANCE)
        for j in range(window.size):
            window.left[0, j] = window.right[0, j] = inf
        for cell in range(len(_CELLS)):
            first, last = _CELLS[cell, 0], _CELLS[cell, 1]
            below = self.second.moved(centre, error * first)
            above = self.second.moved(centre, error * last)
            self._start_cell(low, high, below, above, first * (first == last), window)
            if first != last:
                self._add_bets(low, high, below, above, window)
            for j in range(window.size):
                window.left[0, j] = min(window.left[0, j], self._along(j, 0))
                window.right[0, j] = min(window.right[0, j], self._along(j, 2))

    def _start_cell(
        self, low: float, high: float, below: float, above: float, outward: float, window: Window
    ) -> None:
        """Bound the loss on a cell by its tangent plane, and so bound what the lattice pays.

        The bound holds beyond the cell too, in a direction in which the plane goes on rising.
        """
        self.plane.hold((below + above) / 2)
        loss = self.plane.at((low + high) / 2)
        results: list[Node] = self.plane.results
        for corner in range(4):
            across, along = (high - low) * (corner // 2 - 0.5), (above - below) * (corner % 2 - 0.5)
            slope = results[2].value + results[3].value * across
            self._tangents[corner] = self.count * (loss + results[1].value * across + slope * along)
            paid = self._tangents[corner] - self.lattice_loss() + log(LATTICE)
            for j in range(window.size):
                self._paid[j, corner] = paid if paid < inf and slope * outward >= 0 else -inf

    def _along(self, j: int, corner: int) -> float:
        """Return a stake's bound along one end of the cell in r."""
        return min(self._paid[j, corner], self._paid[j, corner + 1])

    def _add_bets(
        self, low: float, high: float, below: float, above: float, window: Window
    ) -> None:
        """Add bets, until each stake pays as much on this cell as it does on an earlier one.

        The loss at an alternative is below what the corners interpolate.
        """
        # The nuisance's stakes are those that lead from the cell to about its estimate.
        least, most = self.second.log_sd(low, high, below, above)
        wanted = self.second.stake((below + above) / 2, (low + high) / 2, self.best.point[1])
        top = (max(log(abs(wanted)), -least - log(self.count) / 2) / NUISANCE_RATIO + 0.9) // 1
        shift, share = 0.0, PLAIN
        for bet in range(_BETS):
            # Each stake that still falls short has a bit.
            short: int = 0
            for j in range(window.size):
                left, right = window.left[0, j], window.right[0, j]
                if max(left, right) > _NEGLIGIBLE and (
                    self._along(j, 0) < left or self._along(j, 2) < right
                ):
                    short |= 1 << j
            if not short:
                return
            for corner in range(4):
                r, tangent = high if corner // 2 else low, self._tangents[corner] + log(share)
                nu = self.second.shifted(above if corner % 2 else below, r, shift)
                is_new: bool = corner < 2 or low != high
                if is_new:
                    self.loss.hold(nu)
                for j in range(window.size):
                    if not is_new:
                        self._further[j, corner] = self._further[j, corner - 2]
                    elif short >> j & 1:
                        moved = self.first.shifted(r, nu, window.stakes[j])
                        loss = self.loss.at(moved) if self.inside(moved, nu) else inf
                        self._further[j, corner] = tangent - self.count * loss
            for j in range(window.size):
                if short >> j & 1:
                    self._mix(j)
            log_stake = (top - bet) * NUISANCE_RATIO
            shift = copysign(exp(log_stake), wanted)
            share = 0.999 * SHIFTED * least_weight(log_stake + least, log_stake + most)

    def _mix(self, j: int) -> None:
        """Add a further bet to a stake's bound.

        By Jensen's inequality, the log of the sum is above any average of the two bounds plus its
        entropy. The best average for the middle of the cell is taken.
        """
        before, further = 0.0, 0.0
        for corner in range(4):
            before += self._paid[j, corner] / 4
            further += self._further[j, corner] / 4
        if abs(before) + abs(further) < inf:
            total = log_add(before, further)
            share = exp(further - total)
            for corner in range(4):
                tilt = (1 - share) * (self._paid[j, corner] - before)
                self._paid[j, corner] = total + tilt + share * (self._further[j, corner] - further)
