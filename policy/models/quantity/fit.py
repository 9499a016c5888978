"""One control's data under a two-parameter family: the estimate, the region and the payoffs.

Each stake stands for an average of likelihood ratios against the state. Their alternatives are the
state with the quantity shifted by the stake; the same with the nuisance shifted too; and the points
of a *lattice* that is dense in the whole family. The lattice also gives the confidence region.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from policy.arguments import Floats
from policy.models.quantity.likelihood import (
    NEITHER,
    NUISANCE,
    QUANTITY,
    Likelihood,
    Point,
    Step,
    quiet,
)
from policy.models.stakes import LOG_RATIO, least_weight
from policy.numerics.roots import Bracket
from policy.numerics.scalars import view

#: The shares of the three sorts of alternative.
PLAIN, SHIFTED, LATTICE = 0.8, 0.19, 0.01
#: The nuisance's stakes take every second point of the grid, and either sign.
NUISANCE_RATIO = 2 * LOG_RATIO
#: Of the bets on a cell, the first leaves the nuisance alone, and the others shift it ever less.
_BETS = np.arange(4).reshape(-1, 1, 1, 1)
#: The edges of the cells of the nuisance, in standard errors from its most likely value.
_EDGES = np.array([0.25, 0.75, 1.2, 1.6, 2, 2.45, 3, 3.7, 4.6, 5.8, 7.5, 10, 15])
_EDGES = np.append(-_EDGES[::-1], _EDGES)[:, None]
#: A table's nodes, as shares of the way to the region's ends behind the estimate and ahead of it.
_BEHIND = np.r_[1, 0.87, 0.76, 0.67, 0.6:0.12:14j, 0.06, 0]
_AHEAD = np.array([0.1, 0.25, 0.5, 1])
#: Sums give no estimate if rounding could move their log-likelihood by more than this.
_MOST_NOISE = 0.05
_least_weights = np.vectorize(least_weight, otypes=[float])


def integer_cost(k: Floats) -> Floats:
    """Return minus the log of a weight on the integers, whose sum is at most 1."""
    size = abs(k) + 2
    return np.log(2 / math.log(2) * np.log(size) * np.log(size + 1) / np.log1p(1 / size))


@lru_cache(128)
def _power_law(likelihood: Likelihood, axis: int) -> tuple[float, list[Any]]:
    """Fit the standard deviation that sizes a stake by powers of the distances to the ends.

    Any function of the state keeps the guarantee, and the range of this one is easy to find.
    """
    axes, grids = likelihood.axes, []
    for i, (kind, low, high) in enumerate(axes):
        # Most data come from members that are more concentrated than the ordinary one.
        shift = math.copysign(4, high + low) * (kind == "scale")
        grids.append(likelihood.chart.around(i, np.linspace(-3, 3, 7) + shift))
    point = np.reshape(np.meshgrid(*grids), (2, -1))
    information = likelihood.expansion(*point, 0, 0)[4 + axis]
    logs = np.log(axes[axis].speed(point[axis], point[1 - axis]) * np.sqrt(information))
    ends = [(i, end) for i in (0, 1) for end in axes[i][1:] if math.isfinite(end)]
    columns = np.array([np.ones(len(logs)), *(np.log(abs(point[i] - end)) for i, end in ends)])
    powers = np.round(4 * np.linalg.lstsq(columns.T, logs)[0][1:]) / 4
    return round(np.mean(logs - powers @ columns[1:]), 1), [*zip(ends, powers, strict=True)]


@quiet
def log_sd_range(likelihood: Likelihood, axis: int, *ends: Any) -> Any:
    """Bound the log of the sd that sizes an axis's stakes, given two ends for each coordinate."""
    constant, terms = _power_law(likelihood, axis)
    bounds = np.full(np.shape(ends[1]), constant)
    for (i, end), power in terms:
        if power:
            bounds += np.sort(power * np.log(abs(np.subtract(ends[i], end))), axis=0)
    return bounds


class Fit:
    """The most likely point for some sums, and what follows from it."""

    #: The lattice's log payoff at which the latest region ends, and each axis's steps to there.
    budget = math.nan
    steps: Floats
    #: What the model has tabulated across that region.
    tables: dict[Any, Any]

    @quiet
    def __init__(self, likelihood: Likelihood, count: float, totals: Point) -> None:
        self.likelihood, self.count = likelihood, count
        self.averages = [total / count for total in totals]
        # The start follows from the sums alone, and so the estimate does, to the last digit.
        rough = likelihood.rough_estimate(tuple([float(f"{x:.2g}") for x in self.averages]))
        start = rough.point if rough.noise < 1e-9 else likelihood.chart.start
        best = self.best = likelihood.minimum(NEITHER, 1e-18, start, self.averages)
        known = count * (best.noise + best.promise) < _MOST_NOISE and best.variance > 1e-280
        self.information = count / best.variance if known else 0.0

    def profile(self, held: int, x: float, enough: float) -> Step:
        """Minimise the loss with one coordinate held at ``x``."""
        start = list(self.best.point)
        start[held] = x
        return self.likelihood.minimum(held, enough / self.count, start, self.averages)

    @cached_property
    def lattice_loss(self) -> float:
        """The loss of all the data at one point of the lattice, less its log weight.

        Each coordinate of the lattice is (i + 1/2) * 2^k, with independent weights on i and k.
        """
        likelihood, point = self.likelihood, self.best.point
        errors = np.multiply(self.count, likelihood.expansion(*point, *self.averages)[4:]) ** -0.5
        rooms = [abs(axis.room(x)) for axis, x in zip(likelihood.axes, point, strict=True)]
        powers = np.floor(np.log2(np.minimum(3 * errors, rooms)))
        places = np.floor(point / 2**powers)
        loss = likelihood.step(QUANTITY, (places + 0.5) * 2**powers, self.averages).loss
        return float(self.count * loss + integer_cost(np.append(powers, places)).sum())

    def by_lattice(self, held: int, x: float) -> float:
        """Bound the lattice's log payoff at all the points with one coordinate at ``x``.

        If the slope has turned a tenth of a standard error away, convexity bounds the fall.
        """
        here, free = self.profile(held, x, 1e-3), 1 - held
        reach = math.copysign(0.1 * abs(here.variances[free] / self.count) ** 0.5, here.moves[free])
        beyond = list(here.point)
        beyond[free] += reach
        if not self.likelihood.step(held, beyond, self.averages).moves[free] * reach < 0:
            return -math.inf
        fall = 0.1 * abs(self.count * here.promise) ** 0.5
        return self.count * (here.loss - here.noise) - fall - self.lattice_loss

    @quiet
    def enclose(self, budget: float) -> None:
        """Bound the points at which the lattice pays less than a budget. They form a convex set."""
        if budget != self.budget:
            self.budget, self.tables = math.nan, {}
            self.steps = np.array(
                [[self._reach(i, sign, budget) for sign in (-1, 1)] for i in (0, 1)]
            )
            self.budget = budget

    def _reach(self, axis: int, sign: int, budget: float) -> float:
        """Return a step from the estimate that leaves that set, and not by much."""
        cost, reach = self.lattice_loss - self.count * self.best.loss, sign * math.inf
        gaussian = sign * (2.08 * (budget + cost) * self.best.variances[axis] / self.count) ** 0.5
        # The search is for the log of a multiple of the step that a Gaussian would need.
        bracket = Bracket(-14, -28, 14, 28, 0.01)
        while bracket.is_open():
            step = gaussian * math.exp(bracket.trial)
            x = float(self.likelihood.axes[axis].moved(self.best.point[axis], step))
            surplus = np.log((self.by_lattice(axis, x) + cost) / (budget + cost))
            if surplus >= 0:
                reach = step
            if 0 <= surplus < 0.08:
                break
            bracket.narrow(surplus - 0.04)
        return reach

    @quiet
    def bounds(self, axis: int) -> Floats:
        """Return the ends of one coordinate across the region."""
        own = self.likelihood.axes[axis]
        return np.where(
            np.isinf(self.steps[axis]), own[1:], own.moved(self.best.point[axis], self.steps[axis])
        )

    @quiet
    def payoffs(self, nodes: Floats, stakes: Floats) -> Floats:
        """Bound log payoffs at any nuisance, by lines ``(stakes, 2, cells)`` between nodes.

        The nuisance is cut into cells too. On each, the loss at the state is above its tangent
        plane, and the loss at an alternative is below what its corners interpolate. Jensen's
        inequality puts the log of the bets' average above one average of those bounds.

        The axes are the bet, the stake, the end in r, the end in nu, the cell of nu, the cell of r.
        """
        likelihood, count, (first, second) = self.likelihood, self.count, self.likelihood.axes
        r = np.array([nodes[:-1], nodes[1:]])[:, None, None]
        r_middle = r.mean(axis=0).ravel()
        profiles = [self.profile(QUANTITY, x, 0.05) for x in r_middle.tolist()]
        centre, variance = np.transpose([(each.point[1], each.variances[1]) for each in profiles])
        edges = second.moved(centre, np.sqrt(variance / count) * _EDGES)
        nu = np.array([edges[:-1], edges[1:]])
        nu_middle = nu.mean(axis=0)

        loss, by_r, by_nu, mixed, *_ = likelihood.expansion(r_middle, nu_middle, *self.averages)
        slope = by_nu + mixed * (r - r_middle)
        tangent = count * (loss + by_r * (r - r_middle) + slope * (nu - nu_middle))

        # The nuisance's stakes are those that lead from each cell to about its estimate.
        least, most = log_sd_range(likelihood, NUISANCE, r[:, 0], nu)
        wanted = second.amount(nu_middle, r_middle, self.best.point[1])
        top = np.maximum(np.log(abs(wanted)), -least - math.log(count) / 2)
        log_stakes = (np.ceil(top / NUISANCE_RATIO + 0.9) - _BETS) * NUISANCE_RATIO
        weights = 0.999 * SHIFTED * _least_weights(log_stakes + least, log_stakes + most)
        weights[0] = PLAIN
        shifts = np.copysign(np.exp(log_stakes), wanted) * (_BETS > 0)
        other = second.shifted(nu, r, shifts[:, None, None])
        moved = first.shifted(r, other, stakes.reshape(-1, 1, 1, 1, 1))
        losses = np.fmin(likelihood.losses(moved, other, *self.averages), 1e200)
        losses[~likelihood.inside(moved, other)] = 1e200

        # Each bet's share in that average is about its share of the payoff on the cell.
        typical = np.log(weights) - count / 4 * losses.sum(axis=(2, 3))
        shares = special.softmax(typical, axis=0)
        divergence = special.rel_entr(shares, weights).sum(axis=0)[:, None, None]
        ends = (tangent - divergence - count * np.einsum("bsvc,bsefvc->sefvc", shares, losses)).min(
            axis=2
        )
        corners = tangent - self.lattice_loss + math.log(LATTICE)
        by_lattice = corners.min(axis=1)
        ends = np.where(by_lattice.sum(axis=0) > ends.sum(axis=1, keepdims=True), by_lattice, ends)

        # Beyond the outer edges the tangent planes go on rising, and the lattice pays.
        rising = (slope[:, 0, 0] <= 0) & (slope[:, 0, -1] >= 0)
        beyond = np.where(
            rising.all(axis=0), np.minimum(corners[:, 0, 0], corners[:, 1, -1]), np.nan
        )
        return np.fmax(np.minimum(ends.min(axis=2), beyond), -1e200)

    @quiet
    def table(self, stakes: Floats) -> Any:
        """Return knots of r across the region, and for each stake a broken line under its payoff.

        The value at a knot holds for all of the region behind it.
        """
        forward = 1 if stakes[0] > 0 else -1
        behind, ahead = np.nan_to_num(self.steps[0, ::forward])
        steps = np.append(behind * _BEHIND, ahead * _AHEAD)
        nodes = self.likelihood.axes[0].moved(self.best.point[0], steps)
        ends = self.payoffs(nodes, stakes).swapaxes(1, 2).reshape(len(stakes), -1)
        lowest = np.minimum.accumulate(ends, axis=1)[:, ::forward]
        return view(nodes.repeat(2)[1:-1][::forward]), [*map(view, lowest)]
