"""What bets pay on one quantity of a two-parameter family, whatever the other parameter is.

Each stake stands for an average of likelihood ratios against the state. Their alternatives are the
state with the quantity shifted by the stake; the same with the nuisance shifted too; and the points
of a *lattice* that is dense in the whole family. The lattice also gives the confidence regions.
"""

import math
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.payoffs import Payoffs, Region
from policy.models.quantity.likelihood import Likelihood
from policy.models.stakes import LOG_RATIO, REGION_SHARE, least_weight
from policy.models.statistics import Summary

#: The names of the sums of the two statistics, and of the estimates of the two coordinates.
TOTALS, ESTIMATES = ("first_totals", "second_totals"), ("coordinates", "nuisances")
#: The shares of the three sorts of alternative.
PLAIN, SHIFTED, LATTICE = 0.8, 0.19, 0.01
#: The nuisance's stakes take every second point of the grid, and either sign.
NUISANCE_RATIO = 2 * LOG_RATIO
_NUISANCE_STAKES = np.arange(3.0)[:, None, None, None]
#: The edges of the cells of the nuisance, in standard errors from its most likely value.
_EDGES = np.array([0.3, 0.9, 1.5, 2.1, 2.8, 3.7, 5, 7, 10, 15])
_EDGES = np.concatenate([-_EDGES[::-1], _EDGES])[:, None, None]
#: The nodes that lead up to the first one from the far end of a region, as shares of the way.
_BEHIND = np.array([1, 0.7, 0.45, 0.25, 0.1])[:, None]
#: Trial distances to the edge of a confidence region, as multiples of a Gaussian's.
_RADII = np.array([0.6, 0.85, 1.02, 1.12, 1.3, 1.6, 2.2, 4, 10, 30, 100, 1e3, 1e4, 1e6])
_RADII = np.multiply.outer([-1, 1], _RADII)[..., None]
#: Each node needs thousands of numbers, so many questions are taken in parts.
_MOST_NODES = 800
_ALONG_NU = np.array([True, False])[:, None, None, None]
_NO_ESTIMATE = (
    "has no estimate yet, so the test waits. Either its values do not differ, or they differ so "
    "little for their size that the sums have lost their spread; then subtract a baseline."
)


def _integer_cost(k: Floats) -> Floats:
    """Return minus the log of a weight on the integers, whose sum is at most 1."""
    size = abs(k) + 2
    return np.log(2 / math.log(2) * np.log(size) * np.log(size + 1) / np.log1p(1 / size))


def _unpacked(data: Summary) -> tuple[list[Floats], list[Floats]]:
    """Return the estimates of the coordinates, and the averages of the statistics."""
    return [data.further[n] for n in ESTIMATES], [data.further[n] / data.counts for n in TOTALS]


class QuantityPayoffs(Payoffs):
    """Stakes shift the first coordinate, as :meth:`expfam.vector.chart.Coordinate.shifted` does."""

    kinds = np.ones(1)
    unit, linear, monotone = 1.0, False, False

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._axes = likelihood, likelihood.axes
        self.mean_range = likelihood.chart.quantity_range
        self._sizes = [self._fitted_size(axis) for axis in (0, 1)]

    def _fitted_size(self, axis: int) -> tuple[float, list[tuple[int, float, float]]]:
        """Fit the standard deviation that sizes a stake by powers of the distances to the ends.

        Any function of the state keeps the guarantee, and the range of this one is easy to find.
        """
        chart = self._likelihood.chart
        # Most data come from members that are more concentrated than the ordinary one.
        shifts = [
            math.copysign(4, own.high + own.low) * (own.kind == "scale") for own in self._axes
        ]
        grids = (chart.around(i, np.linspace(-3, 3, 7) + shifts[i]) for i in (0, 1))
        point = [x.ravel() for x in np.meshgrid(*grids)]
        information = self._likelihood.slopes(point[0], point[1], (0.0, 0.0)).second[axis]
        logs = np.log(self._axes[axis].speed(point[axis], point[1 - axis]) * np.sqrt(information))
        ends = [(i, end) for i in (0, 1) for end in self._axes[i][1:] if math.isfinite(end)]
        columns = np.array([np.ones(len(logs)), *(np.log(abs(point[i] - end)) for i, end in ends)])
        powers = np.round(4 * np.linalg.lstsq(columns.T, logs)[0][1:]) / 4
        terms = [(*end, power) for end, power in zip(ends, powers.tolist(), strict=True) if power]
        return round(float(np.mean(logs - powers @ columns[1:])), 1), terms

    def size_range(self, axis: int, r: Any, nu: Any) -> tuple[Floats, Floats]:
        """Bound the log of that standard deviation, given two bounds on each coordinate.

        It is a sum of a part for each. That of a coordinate given as ``None`` is left out.
        """
        (constant, terms), bounds = self._sizes[axis], (r, nu)
        low = high = np.zeros(r[0].shape) if nu is None else np.full(nu[0].shape, constant)
        for i, end, power in terms:
            if bounds[i] is not None:
                first, second = (power * np.log(abs(x - end)) for x in bounds[i])
                low, high = low + np.minimum(first, second), high + np.maximum(first, second)
        return low, high

    def lattice_loss(self, data: Summary) -> Floats:
        """Return the loss of all the data at one point of the lattice, less its log weight.

        Each coordinate of the lattice is (i + 1/2) * 2^k, with independent weights on i and k.
        """
        estimate, t = _unpacked(data)
        errors = (data.counts * self._likelihood.slopes(estimate[0], estimate[1], t).second) ** -0.5
        rooms = np.array([abs(axis.room(x)) for axis, x in zip(self._axes, estimate, strict=True)])
        powers = np.floor(np.log2(np.minimum(3 * errors, rooms)))
        places = np.floor(np.array(estimate) / 2**powers)
        r, nu = (places + 0.5) * 2**powers
        cost = _integer_cost(np.concatenate([powers, places])).sum(axis=0)
        found = data.counts * self._likelihood.loss(r, nu, t) + cost
        return np.where((data.information > 0) & (found == found), found, np.inf)

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """The states that the lattice has not refuted form a convex set, which lines enclose."""
        likelihood, counts, (estimate, t) = self._likelihood, data.counts, _unpacked(data)
        here = likelihood.slopes(estimate[0], estimate[1], t)
        most = (self.lattice_loss(data) + level + np.log(controls / REGION_SHARE)) / counts
        reach = np.sqrt(2 * (most - here.value) * here.variances())
        trials = np.array([self._axes[i].moved(estimate[i], reach[i] * _RADII) for i in (0, 1)])
        start = np.where(_ALONG_NU, trials, estimate[0]), np.where(_ALONG_NU, estimate[1], trials)
        outside = likelihood.least_on_lines(start, t, _ALONG_NU, counts) >= most
        r, nu = (
            (np.where(out[0], x[0], low).max(axis=0), np.where(out[1], x[1], high).min(axis=0))
            for (_, low, high), x, out in zip(self._axes, trials, outside, strict=True)
        )
        low, high = (
            np.where(x == end, limit, likelihood.quantity(x))
            for x, end, limit in zip(r, self._axes[0][1:], self.mean_range, strict=True)
        )
        # The part of the size that depends on the quantity is added for each cell.
        return Region(low, high, self.size_range(0, None, nu))

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        (_, nu), t = _unpacked(data)
        start = self.coordinate(means), nu
        least = data.counts * self._likelihood.least_on_lines(start, t, np.True_, data.counts)
        return least - self.lattice_loss(data) - np.log(controls / REGION_SHARE)

    def withheld(self, data: Summary, level: Any) -> Region:
        low, high = (np.where(data.information > 0, data.means, end) for end in self.mean_range)
        return Region(low, high)

    def waiting_for(self, data: Summary, delayed: Mask) -> list[str]:
        return np.where((data.information > 0) | (data.counts < 2), "", _NO_ESTIMATE).tolist()

    def _profile(self, data: Summary, r: Floats) -> tuple[Floats, Floats]:
        """Return about the most likely nuisance at each r, and its standard error."""
        (_, nu), t = _unpacked(data)
        point, here = self._likelihood.minimum((r, nu), t, (False, True), 0.05 / data.counts, 8)
        return point[1], (data.counts * here.second[1]) ** -0.5

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        r, (estimate, nu) = self.coordinate(means), _unpacked(data)[0]
        least = np.exp(-self.size_range(0, [r, r], [nu, nu])[0]) / np.sqrt(data.counts)
        return np.fmax(abs(self._axes[0].amount(r, nu, estimate)), least)

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        assert region is not None
        assert region.log_sd is not None
        r = self.coordinate(nodes)
        low, high = self.size_range(0, [r[:-1], r[1:]], None)
        return low + region.log_sd[0], high + region.log_sd[1]

    def coordinate(self, means: Floats) -> Floats:
        return self._likelihood.coordinate(means)

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        """The loss with the nuisance held at its estimate is at least the profile loss."""
        (r, nu), t = _unpacked(data)
        here, there = self._likelihood.loss(np.array([r, self.coordinate(means)]), nu, t)
        return np.where(data.information > 0, data.counts * np.fmin(there - here, 1e100), 0)

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        r = self.coordinate(nodes)
        if far is None:
            return self._on_cells(data, r, stakes)[:, None]
        # Going forward from the far end, each line is lowered to the least of those before it.
        rising = stakes[0] > 0
        r = np.where(rising, r, r[::-1])
        r = np.concatenate([r[0] + (self.coordinate(far) - r[0]) * _BEHIND, r])
        ends = self._on_cells(data, r, stakes).transpose(2, 0, 1, 3)
        least = np.minimum.accumulate(ends.reshape(-1, *stakes.shape)).reshape(ends.shape)
        found = least[len(_BEHIND) :].transpose(1, 2, 0, 3)
        return np.where(rising, found, found[::-1, :, ::-1])[:, None]

    def _on_cells(self, data: Summary, nodes: Floats, stakes: Floats) -> Floats:
        """Return lines ``(2, stakes, cells, questions)`` that hold for every nuisance.

        The nuisance is cut into cells too. On each, the loss at the state is above its tangent
        plane, and the loss at an alternative is below what its corners interpolate. Jensen's
        inequality puts the log of the bets' average above one average of those bounds.
        """
        if nodes.size > _MOST_NODES:
            parts = np.array_split(np.arange(nodes.shape[1]), 1 + 2 * nodes.size // _MOST_NODES)
            found = (self._on_cells(data.some(at), nodes[:, at], stakes[:, at]) for at in parts)
            return np.concatenate(list(found), axis=-1)
        likelihood, (first, second), counts = self._likelihood, self._axes, data.counts
        (_, estimate), t = _unpacked(data)
        r, r_middle = np.array([nodes[:-1], nodes[1:]]), (nodes[:-1] + nodes[1:]) / 2
        centre, error = self._profile(data, r_middle)
        edges = second.moved(centre, error * _EDGES)
        nu, nu_middle = np.array([edges[:-1], edges[1:]]), (edges[:-1] + edges[1:]) / 2

        # The axes are the end in r, the end in nu, the cell of nu, the cell of r and the question.
        middle, across = likelihood.slopes(r_middle, nu_middle, t), (r - r_middle)[:, None, None]
        slope = middle.first[1] + middle.mixed * across
        tangent = middle.value - middle.noise + middle.first[0] * across + slope * (nu - nu_middle)
        tangent = counts * tangent
        by_lattice = tangent - self.lattice_loss(data) + math.log(LATTICE)

        # The nuisance's stakes are those that lead from each cell to about its estimate.
        sizes = self.size_range(1, r, nu)
        wanted = second.amount(nu_middle, r_middle, estimate)
        top = np.log(np.maximum(abs(wanted), np.exp(-sizes[0]) / np.sqrt(counts)))
        log_stakes = (np.ceil(top / NUISANCE_RATIO - 0.1) - _NUISANCE_STAKES) * NUISANCE_RATIO
        weights = 0.999 * SHIFTED * least_weight(log_stakes, *sizes)
        weights = np.concatenate([np.full(weights[:1].shape, PLAIN), weights])
        shifts = np.concatenate(
            [np.zeros(top[None].shape), np.copysign(np.exp(log_stakes), wanted)]
        )

        # Two axes are put before those: the bet on the nuisance, and the stake.
        r = r[:, None, None]
        other = second.shifted(nu, r, shifts[:, None, None, None])
        there = likelihood.loss(
            first.shifted(r, other, stakes[:, None, None, None, None]), other, t
        )
        paid = (tangent + np.log(weights)[:, None, None, None]) - counts * there
        paid = np.fmax(paid, -1e200)
        typical = paid.sum(axis=(2, 3)) / 4
        shares = np.exp(typical - typical.max(axis=0)) + 1e-300
        shares /= shares.sum(axis=0)
        corners = np.einsum("bsvcq,bsefvcq->sefvcq", shares, paid)
        corners -= (shares * np.log(shares)).sum(axis=0)[:, None, None]
        ends, by_lattice = corners.min(axis=2), np.fmax(by_lattice.min(axis=1), -np.inf)
        ends = np.where(by_lattice.sum(axis=0) > ends.sum(axis=1)[:, None], by_lattice, ends)

        # Beyond the outer edges the tangent planes go on rising, and the lattice pays.
        rising = ((slope[:, 0, 0] <= 0) & (slope[:, 0, -1] >= 0)).all(axis=0)
        beyond = np.where(rising, np.minimum(by_lattice[:, 0], by_lattice[:, -1]), -np.inf)
        ends = np.minimum(ends.min(axis=2), beyond)
        return np.where(ends.min(axis=1, keepdims=True) > -1e100, ends, -np.inf).swapaxes(0, 1)
