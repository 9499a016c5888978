"""A heuristic wait on skewed differences, which is the model's own wait on skewed observations.

It only delays a claim, so the proofs stand.
"""

import numpy as np

from policy.arguments import Floats
from policy.models.payoffs import Payoffs
from policy.models.statistics import Summary
from policy.stopping.blocked.sums import COUNT, GAP, VALUE

#: Differences that are all the same look like rare events before the first, up to this many.
_FEWEST_ALIKE = 100


@np.errstate(all="ignore")
def withheld_total(payoffs: Payoffs, bets: Floats, pilot: Floats, level: float) -> Floats:
    """Return the sum of differences up to which pairs with these sums refute nothing yet."""
    count, total, squares, cubes = bets[:VALUE] + pilot[:VALUE]
    mean = total / count
    scatter = np.maximum(squares - mean * total, 1e-14 * squares)
    spread = np.sqrt(scatter / count)
    skew = (cubes - mean * (3 * scatter + mean * total)) / scatter / spread
    standard = Summary(count, 0 * count, count, {"scatters": count, "cubes": count * skew})
    # Beside a huge gap, the squares cannot show the spread, and the two means still do.
    moved = abs(bets[GAP] / bets[COUNT] - pilot[GAP] / pilot[COUNT]) > 1e-14 * abs(mean)
    alike = (scatter <= 1e-14 * squares) & ~moved & (count < _FEWEST_ALIKE)
    distance = np.where(alike, np.inf, -payoffs.withheld(standard, level).low * spread)
    return distance * bets[COUNT]
