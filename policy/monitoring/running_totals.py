"""Heuristic: rows of totals each include the row before, so that adding them counts data again.

Running totals have counts that only rise (or only fall, with the newest first). So do the rows of
an experiment that is ramped up. They differ in their means: from n to n' observations, a running
mean moves with the variance V|1/n - 1/n'|, far less than that of two separate rows. The evidence
is the normal likelihood ratio of the two accounts, with the level integrated out. It is the average
of two: with the model's V, and with V integrated out too.
"""

import math
from collections.abc import Sequence

import numpy as np

from policy.arguments import Control, Floats
from policy.monitoring.significance import ROUNDING

#: The latest row's count and mean come first, and then the sums that `extend` lists.
FIELDS = 10
_ODDS = 300
#: Fewer rows rise by chance too often.
_FEWEST = 4
#: The prior chance that a control shows the pattern, in a table of running totals.
_SHARE = 0.8


def extend(record: Floats, count: float, total: float, origin: float) -> None:
    """Add a row of totals to its control's record, which sums the means' offsets from an origin."""
    count_before, mean_before, steps, rises, contradictions = record[:5]
    if contradictions or abs(rises) < steps:
        return
    mean, variance = total / count, 1.0
    move, offset = mean - mean_before, mean - origin
    # Rates of 0 and 1 say nothing at the start, and a running rate does not return to them.
    begun, edge = mean_before not in (0, 1), mean in (0, 1)
    record[:2] = count, mean
    if begun and count == count_before:
        record[4] += move != 0
        return
    if begun:
        # Whole totals move by one event at least, so equal ones are no surprise if they are small.
        grain = (total % 1 == 0) / max(min(abs(total), abs(count - total)), 1)
        variance = max(abs(count / count_before - 1), grain) / count
        record[2:6] += 1, np.sign(count - count_before), edge, move * move / variance
    if not edge:
        record[6:] += math.log(count * variance), count, count * offset, count * offset * offset


@np.errstate(all="ignore")
def warning(records: Floats, variances: Floats, names: Sequence[Control]) -> str | None:
    """Describe the control with the most evidence, if all together have enough."""
    count, mean, steps, rises, contradictions, running, logs, weight, total, squares = records
    weight = np.maximum(weight, 1)
    separate = np.maximum(squares - total**2 / weight, 0)
    # Means that agree to the last digit earn one nat a row.
    floor = weight * (ROUNDING * mean) ** 2 + ROUNDING * squares + 1e-300
    unknown = steps * np.log((running + floor) / (separate + math.e**2 * floor))
    known = np.where(variances > 0, (running - separate) / variances, unknown)
    ratios = (np.log(weight / 4) - logs) / 2 + np.logaddexp(-unknown / 2, -known / 2)
    ratios[steps < _FEWEST - 1] = 0
    ratios[(contradictions > 0) | (abs(rises) < steps)] = -np.inf
    evidence = np.logaddexp(math.log(1 - _SHARE), math.log(_SHARE) + ratios)
    if not evidence.sum() > math.log(_ODDS):
        return None
    u = evidence.argmax()
    return (
        f"The rows look like running totals (a heuristic check): over {steps[u] + 1:,.0f} rows the "
        f"count of control {names[u]!r:.80} only {'rises' if rises[u] > 0 else 'falls'}, to "
        f"{count[u]:,.0f}, and its mean moves too little for separate data. Rows are added up, so "
        "running totals count the same observations many times. Give only what is new in each row, "
        "or only the latest totals."
    )
