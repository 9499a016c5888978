"""Differences and ratios within blocks, and what a blocked test waits for."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import islice, permutations

from policy.geometry.blocks import (
    COUNT,
    GAP,
    SQUARE,
    VALUE,
    VALUE_SQUARE,
    BlockedPair,
    BlockedSample,
)
from policy.numerics.scalars import quotient
from policy.stopping.betting.blocks import DifferenceBets
from policy.stopping.betting.estimates import ENDLESS, MOST_WAITS, Comparison
from policy.stopping.intervals import nearest_refuted

_PRECISION = 1e-8


class _Lead:
    """The bets that one control has a greater mean than another, which refute at a level."""

    def __init__(
        self, bets: DifferenceBets, sample: BlockedSample, level: float, high: int, low: int
    ) -> None:
        self._bets, self._sample, self._level = bets, sample, level
        self._line = partial(BlockedPair, sample, high, low)
        self.plain = self._line(0.0, 1.0)
        self._sums = sample.tables[0, :, self.plain.column].tolist()
        self._withheld = bets.withheld(self.plain)
        #: Whether the first mean cannot be negative, or is shown not to be.
        self.positive = sample.models[high].mean_low >= 0 or (
            self._sums[VALUE] > math.sqrt(2 * level * self._sums[VALUE_SQUARE])
        )

    def _surplus(self, shift: float, ratio: float) -> float:
        """Return the evidence against a line, less the level. An interval needs nested bets."""
        line, bounded = self._line(shift, ratio), self._sample.bounded
        total, squares = line.powers(self._sample.staked)
        if bounded and shift:
            # With their squares kept about 0, the bets follow a difference that moves.
            squares = self._sums[SQUARE]
        sized = line if bounded and not shift else self.plain
        shown = total > self._withheld and sized.reach > 0
        return self._bets.paid(sized, total, squares) * shown - self._level

    def least_difference(self) -> float:
        """Return a number that the difference is shown to exceed."""
        count, gap, squares, *_ = self._sums
        guess = 3 * math.sqrt(squares) / count
        return nearest_refuted(
            lambda trial: self._surplus(-trial, 1.0),
            gap / count,
            guess,
            -self.plain.reach,
            _PRECISION,
        )

    def least_ratio(self) -> float:
        """Return a number that the ratio of two positive means is shown to exceed, or 0."""
        first, second = self._sums[VALUE], self._sample.staked[VALUE, self.plain.reverse]
        if first <= 0:
            return 0.0

        def surplus(log_ratio: float) -> float:
            return self._surplus(0.0, math.exp(min(-log_ratio, 100)))

        start = math.log(first / max(second, 1e-9 * first))
        return math.exp(nearest_refuted(surplus, start, 1.0, -math.inf, _PRECISION))


def compare_in_blocks(
    bets: DifferenceBets, sample: BlockedSample, first: int, second: int, pairs: int
) -> Comparison:
    """Compare two controls, widening the result to hold for so many pairs at once."""
    tails = math.log(2 * pairs)
    lead = partial(_Lead, bets, sample, tails - bets.bettor.setting.log_alpha)
    up, down = lead(first, second), lead(second, first)
    own, other = sample.tables[..., [up.plain.column, up.plain.reverse]].sum(axis=0).T.tolist()
    difference, ratio = quotient(own[GAP], own[COUNT]), quotient(own[VALUE], other[VALUE])
    differences = ratios = ENDLESS
    # The estimates include the pilot and the bets do not, so an interval is widened to hold them.
    if sample.staked[COUNT, up.plain.column]:
        low, high = up.least_difference(), 0.0 - down.least_difference()
        differences = min(low, difference), max(high, difference)
        if up.positive and down.positive:
            ratios = min(up.least_ratio(), ratio), max(quotient(1.0, down.least_ratio()), ratio)
    shown = max(bets.against(up.plain), bets.against(down.plain))
    return Comparison(difference, differences, ratio, ratios, math.exp(min(tails - shown, 0.0)))


def waiting_in_blocks(
    bets: DifferenceBets, sample: BlockedSample, active: Iterable[int]
) -> list[str]:
    """Say what some controls wait for, other than more data."""
    if not (sample.bounded or sample.tables[0].any()):
        return ["Evidence starts after the first block that shows a spread, which sets a scale."]

    def is_delayed(rows: tuple[int, int]) -> bool:
        differences = BlockedPair(sample, *rows, 0.0, 1.0)
        paid = bets.paid(differences, *differences.powers(sample.staked))
        return paid >= bets.threshold() > bets.against(differences)

    names = sample.controls.names
    return [
        f"The differences between {names[high]!r} and {names[low]!r} are skewed or all alike, so "
        "the test waits for rare large ones. This is a heuristic; Bounded is proved for such data."
        for high, low in islice(filter(is_delayed, permutations(active, 2)), MOST_WAITS)
    ]
