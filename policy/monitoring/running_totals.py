"""Heuristic: rows of totals each include the row before, so that adding them counts data again.

Running totals have counts that only rise (or only fall, with the newest first). So do the rows of
an experiment that is ramped up. They differ in their means: from n to n' observations, a running
mean moves with the variance V|1/n - 1/n'|, far less than that of two separate rows. The evidence
is the normal likelihood ratio of the two accounts, with the level and V integrated out.
"""

import math

import numpy as np

from policy.arguments import Floats, Indices
from policy.monitoring.blocks import ROUNDING, preceding

#: The latest row's count and mean come first, and then the sums that `extended` lists.
FIELDS = 10
_ODDS = 1000
#: The prior chance that a control shows the pattern, in a table of running totals.
_SHARE = 0.8


def extended(
    record: Floats, starts: Indices, counts: Floats, offsets: Floats, means: Floats
) -> Floats:
    """Add rows of totals to the records of their controls, whose rows begin at ``starts``."""
    count_before, offset_before = (
        preceding(values, starts, last)
        for values, last in ((counts, record[0]), (offsets, record[1]))
    )
    first, moved = count_before == 0, offsets - offset_before
    step = ~first & (counts != count_before)
    new = first | step
    variance = np.where(step, abs(counts - count_before) / (counts * count_before), 1)
    # A running rate does not return to 0 or 1, as rare events in separate rows do.
    impossible = ~first & (moved != 0) & (~step | (means == 0) | (means == 1))
    terms = [
        step,
        step * np.sign(counts - count_before),
        impossible,
        step * moved**2 / variance,
        new * np.log(counts * variance),
        new * counts,
        new * counts * offsets,
        new * counts * offsets**2,
    ]
    last = np.append(starts[1:], len(counts)) - 1
    return np.vstack([counts[last], offsets[last], record[2:] + np.add.reduceat(terms, starts, 1)])


def evidence(record: Floats, origins: Floats) -> Floats:
    """Return each control's log likelihood ratio for running totals, against separate rows."""
    _, offset, steps, rises, impossible, running, logs, count, total, squares = record
    count, means = np.maximum(count, 1), origins + offset
    separate = np.maximum(squares - total**2 / count, 0)
    # Means that agree to the last digit earn one nat a row.
    floor = count * (ROUNDING * means) ** 2 + 1e-300
    misfit = np.log((running + floor) / (separate + math.e**2 * floor))
    ratio = np.where((impossible > 0) | (abs(rises) < steps), -np.inf, 0)
    ratio += (np.log(count) - logs - steps * misfit) / 2
    ratio = np.logaddexp(math.log(1 - _SHARE), math.log(_SHARE) + ratio)
    return np.where((means == 0) | (means == 1), 0, ratio)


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
