# cython: language_level=3
"""The bets on the differences D within blocks. ``docs/guarantees.md`` has the proofs.

Each pays exp(stake * x - penalty * x^2) for every matched pair, where x = D / unit.
"""

from math import inf, sqrt
from typing import Any

import numpy as np

from policy.geometry.base import Constraint
from policy.geometry.blocks import (
    COUNT,
    GAP,
    SQUARE,
    VALUE,
    BlockedPair,
    most_evidence,
)
from policy.models.free_variance import skew_wait
from policy.models.stakes import LOG_RATIO, weight
from policy.numerics.scalars import Matrix, clip, log, log_add, view
from policy.stopping.betting.bets import BETS, Bets

#: Differences that are all the same look like rare events before the first, up to this many.
_FEWEST_ALIKE: float = 100.0
#: A spread under this share of the squares, or of the mean, is lost in their rounding.
_UNRESOLVED: float = 1e-14
_LOG_GRID = LOG_RATIO * np.arange(-60.0, 41.0)
_GRID = np.exp(_LOG_GRID)


def _grid_shares(log_spread: float) -> Any:
    """Return the weights of the stakes, for differences whose spread is so many units."""
    weights = np.array([weight(log_stake + log_spread) for log_stake in _LOG_GRID])
    return weights / weights.sum()


#: Rows of stakes, penalties and weights.
#:
#: The unit is the distance from 0 down to the least possible D, so that x >= -1. For a stake l
#: under 1, the factor is then at most 1 + l x. Two fair coins differ by 0.7 units.
BOUNDED = view([-np.expm1(-_GRID), _GRID + np.expm1(-_GRID), _grid_shares(log(0.7))])
_NEAR_ONE = 1 / (1 + _LOG_GRID**4)
#: The factor is at most 1 + tanh(stake * x), whose mean is 1 if D is symmetric. The unit is the
#: spread of the pilot. Blocks can make an effect as large as the noise that they leave, so a fifth
#: of the weight is near a stake of 1.
SYMMETRIC = view([_GRID, _GRID**2 / 2, 0.8 * _grid_shares(0.0) + 0.2 * _NEAR_ONE / _NEAR_ONE.sum()])


def evidence_from(bets: Matrix, total: float, squares: float, unit: float) -> float:
    """Return the log of what a table of bets pays on the sums of D and D^2, or less, or 0."""
    most, paid = most_evidence(total, squares), -inf
    if not (most and unit > 0):
        return 0.0
    for j in range(bets.shape[1]):
        gain = (bets[0, j] * total - bets[1, j] * (squares / unit)) / unit
        paid = log_add(paid, gain + log(bets[2, j]))
    return clip(paid, 0.0, most)


class DifferenceBets(Bets):
    """No prior and no confidence region takes a share of alpha, and nothing is searched for."""

    def evidence(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        return self.against(constraint)  # type: ignore[arg-type]

    def against(self, differences: BlockedPair) -> float:
        """Return the evidence against a mean of at most 0, or minus infinity during a wait."""
        total, squares = differences.powers(differences.sample.staked)
        return (
            self.paid(differences, total, squares) if total > self.withheld(differences) else -inf
        )

    def paid(self, differences: BlockedPair, total: float, squares: float) -> float:
        """Return the evidence in two sums, under the bets that are made on some differences."""
        if differences.sample.bounded:
            return evidence_from(BOUNDED, total, squares, max(differences.reach, 1e-300))
        pilot, pair = differences.sample.pilot, differences.column
        spread = differences.powers(pilot)[1]
        # A pilot that falls exactly on the margin gives no scale about the margin.
        spread = spread if spread > 1e-12 * pilot[SQUARE, pair] else pilot[SQUARE, pair]
        return evidence_from(SYMMETRIC, total, squares, sqrt(spread / max(pilot[COUNT, pair], 1.0)))

    def withheld(self, differences: BlockedPair) -> float:
        """Return the sum of D up to which a pair refutes nothing yet. That only delays a claim.

        This heuristic is the model's own wait on skewed observations.
        """
        sample, pair = differences.sample, differences.column
        staked = sample.staked[COUNT, pair]
        if not (sample.skewed and staked):
            return 0.0
        count, total, squares, cubes = sample.tables[:, :VALUE, pair].sum(axis=0).tolist()
        mean, unresolved = total / count, _UNRESOLVED * squares + 1e-300
        scatter = max(squares - mean * total, unresolved)
        # Beside a huge gap the squares cannot show the spread, and the means of the parts still do.
        moved = abs(sample.staked[GAP, pair] / staked - mean) * count / (count - staked)
        if scatter == unresolved and moved <= _UNRESOLVED * abs(mean) and count < _FEWEST_ALIKE:
            return inf
        spread = sqrt(scatter / count)
        skew = (cubes - mean * (3 * scatter + mean * total)) / scatter / spread
        return skew_wait(count, -skew, self.threshold()) * spread * staked

    def threshold(self) -> float:
        """Return the evidence that a claim needs."""
        return log(self.bettor.setting.question.constraints) - self.bettor.setting.log_alpha


BETS[BlockedPair] = DifferenceBets
