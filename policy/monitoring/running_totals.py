"""Heuristic: rows of totals each include the row before, so that adding them counts data again.

Running totals have counts that only rise (or only fall, with the newest first). So do the rows of
an experiment that is ramped up. They differ in their means: from n to n' observations, a running
mean moves with the variance V|1/n - 1/n'|, far less than that of two separate rows. The evidence
is the normal likelihood ratio of the two accounts, with the level integrated out. It is the average
of two: with the model's V, and with V integrated out too.
"""

import math

import numpy as np

from policy.arguments import Floats
from policy.monitoring.blocks import ROUNDING
from policy.monitoring.groups import SortedGroups

#: The latest row's count and mean come first, and then the sums that `extended` lists.
FIELDS = 10
_ODDS = 300
#: Fewer rows rise by chance too often.
_FEWEST = 4
#: The prior chance that a control shows the pattern, in a table of running totals.
_SHARE = 0.8


def extended(
    record: Floats, groups: SortedGroups, counts: Floats, totals: Floats, offsets: Floats
) -> Floats:
    """Add rows of totals, grouped by control, to the records of their controls."""
    means, count_before = totals / counts, groups.preceding(counts, record[0])
    mean_before = groups.preceding(means, record[1])
    # Rates of 0 and 1 say nothing at the start, and a running rate does not return to them.
    edge, first = (means == 0) | (means == 1), (mean_before == 0) | (mean_before == 1)
    step, moved = ~first & (counts != count_before), means - mean_before
    new = ~edge & (first | step)
    # Whole totals move by one event at least, so that equal ones are no surprise if they are small.
    grain = (totals % 1 == 0) / np.maximum(np.minimum(abs(totals), abs(counts - totals)), 1)
    variance = np.where(step, np.maximum(abs(counts / count_before - 1), grain) / counts, 1)
    terms = [
        step,
        step * np.sign(counts - count_before),
        ~first & (edge | (~step & (moved != 0))),
        step * moved**2 / variance,
        new * np.log(counts * variance),
        new * counts,
        new * counts * offsets,
        new * counts * offsets**2,
    ]
    last = groups.ends - 1
    return np.vstack([counts[last], means[last], record[2:] + groups.reduce(np.array(terms))])


def evidence(record: Floats, variances: Floats) -> Floats:
    """Return each control's log likelihood ratio for running totals, against separate rows."""
    _, mean, steps, rises, impossible, running, logs, count, total, squares = record
    count = np.maximum(count, 1)
    separate = np.maximum(squares - total**2 / count, 0)
    # Means that agree to the last digit earn one nat a row.
    floor = count * (ROUNDING * mean) ** 2 + ROUNDING * squares + 1e-300
    unknown = steps * np.log((running + floor) / (separate + math.e**2 * floor))
    known = np.where(variances > 0, (running - separate) / variances, unknown)
    ratio = (np.log(count) - logs) / 2 + np.logaddexp(-unknown / 2, -known / 2) - math.log(2)
    ratio[steps < _FEWEST - 1] = 0
    ratio[(impossible > 0) | (abs(rises) < steps)] = -np.inf
    return np.logaddexp(math.log(1 - _SHARE), math.log(_SHARE) + ratio)


def suspect(ratios: Floats) -> int | None:
    """Return the control with the most evidence, if all together have enough."""
    return int(ratios.argmax()) if ratios.sum() > math.log(_ODDS) else None


def warning(name: str, record: Floats) -> str:
    """Describe one control's rows."""
    count, _, steps, rises = record[:4]
    return (
        f"The rows look like running totals (a heuristic check): over {steps + 1:,.0f} rows the "
        f"count of {name} only {'rises' if rises > 0 else 'falls'}, to {count:,.0f}, and its mean "
        "moves too little for separate data. Rows are added up, so running totals count the same "
        "observations many times. Give only what is new in each row, or only the latest totals."
    )
