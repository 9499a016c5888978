"""What bets on the differences D within blocks pay. ``docs/guarantees.md`` has the proofs."""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats
from policy.models.stakes import LOG_RATIO, log_sum, weight

_LOG_GRID = LOG_RATIO * np.arange(-60.0, 41.0)
_GRID = np.exp(_LOG_GRID)
_AT_ONCE = 512
#: The weights cost at least about this much evidence, so a bound can dismiss most blocks.
_LEAST_REGRET = 1.5


class DifferenceBets(NamedTuple):
    """A weighted average of the payoffs exp(stake * x - penalty * x^2), for x = D / unit."""

    stakes: Floats
    penalties: Floats
    weights: Floats

    def evidence(self, total: Floats, squares: Floats, unit: Any, cutoff: float = 0.0) -> Floats:
        """Return the evidence against a mean of at most 0, from the sums of D and D^2.

        It is at most the logarithm of the payoff, or else 0. Under ``cutoff``, an upper bound may
        take its place.
        """
        with np.errstate(all="ignore"):
            found = np.fmax(total * (abs(total) / squares) / 2 - _LEAST_REGRET, 0)
            at = np.flatnonzero((found > 0) & (found >= cutoff))
            for start in range(0, len(at), _AT_ONCE):
                part = at[start : start + _AT_ONCE]
                own, square, scale = (
                    np.broadcast_to(each, found.shape).flat[part][:, None]
                    for each in (total, squares, unit)
                )
                gains = self.stakes * (own / scale) - self.penalties * (square / scale / scale)
                paid = log_sum(gains + np.log(self.weights), axis=1)
                found.put(part, np.minimum(found.take(part), np.fmax(paid, 0)))
        return found


def _shares(weights: Floats) -> Floats:
    return weights / weights.sum()


#: The unit is the distance from 0 down to the least possible D, so that x >= -1. For a stake l
#: under 1, the factor is then at most 1 + l x. Two fair coins differ by 0.7 units.
BOUNDED = DifferenceBets(
    -np.expm1(-_GRID), _GRID + np.expm1(-_GRID), _shares(weight(_LOG_GRID + np.log(0.7)))
)
#: The factor is at most 1 + tanh(stake * x), whose mean is 1 if D is symmetric. The unit is the
#: spread of earlier differences. Blocks can make an effect as large as the noise that they leave,
#: so a fifth of the weight is near a stake of 1.
SYMMETRIC = DifferenceBets(
    _GRID, _GRID**2 / 2, 0.8 * _shares(weight(_LOG_GRID)) + 0.2 * _shares(1 / (1 + _LOG_GRID**4))
)
