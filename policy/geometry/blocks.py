# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""A sample whose controls are compared only within blocks. It keeps sums for each ordered pair.

In one block, match k = min(n, n') observations x of one control with as many observations y of the
other. The sums are those over the matched pairs, averaged over all ways of matching. With means m
and m', and variances v and v', the sum of x - y is then k (m - m'), and that of its square is
k (v + v' + (m - m')^2). Whatever the block adds to both controls cancels.
"""

from math import inf, isnan, nan
from typing import Any

import numpy as np

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.models.space import constant_variance
from policy.numerics.scalars import Matrix, clip, quotient, zeros

#: The sums of the powers of x - y from 0 to 3. Only a ratio needs the last two, of x and x^2.
COUNT: int = 0
GAP: int = 1
SQUARE: int = 2
CUBE: int = 3
VALUE: int = 4
VALUE_SQUARE: int = 5
_ROUNDING: float = 1e-15
#: The weights of the bets cost at least about this much evidence.
_LEAST_REGRET: float = 1.5
#: Keeps the mean of a control that shares no block, and the level of all, where they are.
_RIDGE: float = 1e-10
_DRIFT = " within blocks, under any drift that leaves the answer the same"


def most_evidence(total: float, squares: float) -> float:
    """Return a number that the evidence in some sums of differences is never taken to exceed."""
    return max(quotient(total, squares) * total / 2 - _LEAST_REGRET, 0.0) if total > 0 else 0.0


class Group:
    """One control's observations in one block, by their count, mean and central moments."""

    row: int
    count: float
    mean: float
    variance: float
    third: float


def _add_matches(sums: Matrix, pair: int, high: Group, low: Group) -> None:
    count, gap = min(high.count, low.count), high.mean - low.mean
    variance = high.variance + low.variance
    # The bets have no units, so they would take a steady rounding error for a real difference.
    if abs(gap) <= _ROUNDING * abs(high.mean + low.mean) / 2:
        gap = 0.0
    sums[COUNT, pair] += count
    sums[GAP, pair] += count * gap
    sums[SQUARE, pair] += count * (gap * gap + variance)
    sums[CUBE, pair] += count * (gap * (gap * gap + 3 * variance) + (high.third - low.third))
    sums[VALUE, pair] += count * high.mean
    sums[VALUE_SQUARE, pair] += count * (high.mean * high.mean + high.variance)


class BlockedSample(Sample):
    """Observations join the open block, which has each control at most once, until it is ended.

    No mean is taken to be fixed, so the controls' own tallies hold no information.

    Stakes on unbounded data need a scale, which must be fixed before the data that they bet on. So
    a pair's blocks, up to the first in which it shows any spread, are its *pilot*. They give the
    scale and count in the estimates, and nothing is bet on them.
    """

    bounded: bool
    #: Whether the differences may be skewed, with no bounds to make up for it.
    skewed: bool
    #: Both tables below, as one array. The pair (high, low) has the column ``high * size + low``.
    tables: Any
    staked: Matrix
    pilot: Matrix
    #: For so many more blocks of single values, no constraint that is watched can fall due.
    quiet_blocks: float
    _block: list[Group]
    _fitted_at: int

    def __init__(self, controls: Any) -> None:
        Sample.__init__(self, controls)
        self.bounded = self.models[0].mean_high - self.models[0].mean_low < inf
        self.skewed = not (self.bounded or controls.own_families)
        self.tables = np.zeros((2, 6, self.size * self.size))
        self.staked, self.pilot = map(memoryview, self.tables)  # type: ignore[arg-type]
        self._block, self._fitted_at, self.quiet_blocks = [], -1, 0.0
        self.scope = f"proved{_DRIFT}"
        if self.skewed:
            self.scope = (
                f"proved for symmetric differences{_DRIFT}, and approximate for skewed ones"
            )
        elif not self.takes_margins():
            self.scope += "; in this family, the intervals are approximate"

    def takes_margins(self) -> bool:
        """Say whether the bets hold against a difference other than 0."""
        return self.bounded or all(map(constant_variance, self.controls.space.families))

    def blank(self) -> Sample:
        return Sample(self.controls)

    def enter(self, row: int, count: float, total: float, scatter: float, cube: float) -> None:
        """Add a control's sums to the open block. An unknown scatter is taken to be the widest."""
        model, group = self.models[row], Group()
        group.row, group.count, group.mean = row, count, total / count
        group.variance, group.third = scatter / count, cube / count
        if isnan(scatter):
            group.variance = max((group.mean - model.mean_low) * (model.mean_high - group.mean), 0)
        for other in self._block:
            self._match(group, other)
            self._match(other, group)
        self._block.append(group)
        self.tallies[row].add(count, total, scatter, cube)
        self.samples += count
        self.time += 1

    def end_block(self) -> None:
        """Close the open block."""
        self._block = []

    def _match(self, high: Group, low: Group) -> None:
        pair = high.row * self.size + low.row
        if self.bounded or self.pilot[SQUARE, pair]:
            _add_matches(self.staked, pair, high, low)
        else:
            _add_matches(self.pilot, pair, high, low)

    def snapshot(self, rows: Any) -> Any:
        return Sample.snapshot(self, rows), self.tables.copy()

    def restore(self, snapshot: Any) -> None:
        Sample.restore(self, snapshot[0])
        self.tables[:], self.quiet_blocks = snapshot[1], 0.0
        self.end_block()
        self.refit()

    def refit(self) -> None:
        """Fit the means to the differences within blocks by least squares, moving them least."""
        if self._fitted_at != self.time:
            self._fit(zeros((self.size, self.size + 1)))
            self._fitted_at = self.time

    def _fit(self, system: Matrix) -> None:
        """Fill in the normal equations for the moves, with their Laplacian, and solve them."""
        size = self.size
        for tally in self.tallies:
            tally.mean = tally.total / max(tally.count, 1.0)
        for row in range(size):
            for other in range(size):
                pair, gap = row * size + other, self.tallies[row].mean - self.tallies[other].mean
                count: float = self.staked[COUNT, pair] + self.pilot[COUNT, pair]
                system[row, other] -= count
                system[row, row] += count + _RIDGE * (count + 1)
                system[row, size] += self.staked[GAP, pair] + self.pilot[GAP, pair] - count * gap
        # Gauss and Jordan's elimination needs no pivoting, since the diagonal dominates.
        # On a few controls, it takes less time than a call of LAPACK.
        for pivot in range(size):
            for row in range(size):
                factor: float = (row != pivot) * system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, size + 1):
                    system[row, column] -= factor * system[pivot, column]
        for row, model in enumerate(self.models):
            mean: float = self.tallies[row].mean + system[row, size] / system[row, row]
            self.tallies[row].estimate(clip(mean, model.mean_low, model.mean_high), 0.0)

    def shown_means(self) -> list[float]:
        self.refit()
        return [tally.mean if tally.count else nan for tally in self.tallies]

    def pair(self, high: int, low: int, shift: float, ratio: float) -> Constraint:
        return BlockedPair(self, high, low, shift, ratio)


class BlockedPair(Constraint):
    """The mean of D = ratio * x + shift - y is at most 0. It has a bound, but no closest state."""

    sample: BlockedSample
    #: The columns of the pair, and of its reverse.
    column: int
    reverse: int
    shift: float
    ratio: float
    #: The distance from 0 down to the least possible D.
    reach: float

    def __init__(
        self, sample: BlockedSample, high: int, low: int, shift: float, ratio: float
    ) -> None:
        Constraint.__init__(self, sample)
        self.sample, self.shift, self.ratio = sample, shift, ratio
        self.column, self.reverse = high * sample.size + low, low * sample.size + high
        self.reach = sample.models[low].mean_high - ratio * sample.models[high].mean_low - shift

    def powers(self, sums: Matrix) -> tuple[float, float]:
        """Return the sums of D and of D^2 in a table, the latter never too small."""
        pair, ratio, shift = self.column, self.ratio, self.shift
        total: float = sums[GAP, pair] + (ratio - 1) * sums[VALUE, pair]
        added: float = shift * sums[COUNT, pair]
        plain: float = ratio * sums[SQUARE, pair]
        first: float = (ratio - 1) * ratio * sums[VALUE_SQUARE, pair]
        second: float = (ratio - 1) * sums[VALUE_SQUARE, self.reverse]
        squares = plain + (first - second) + shift * (2 * total + added)
        rounding = 8 * _ROUNDING * (plain + abs(first + second) + shift * added)
        return total + added, max(squares, 0.0) + rounding

    def screen(self) -> None:
        total, squares = self.powers(self.sample.staked)
        self.loss = self.bound = most_evidence(total, squares)

    def is_quiet(self, threshold: float, thorough: bool, batch: bool) -> bool:
        self.screen()
        return self.watched and self.bound < threshold
