"""Heuristic: counts of events vary more than one constant rate allows.

With d events in exposure E at the rate r, (d - r E)**2 has the same mean as d, however watching
came to an end. So unequal exposures and censoring raise no alarm, as they would in Pearson's test.
"""

import math
from collections.abc import Sequence

import numpy as np

from policy.arguments import Control, Floats
from policy.models.rows import EXPOSURES, Rows
from policy.monitoring.significance import CHANCE
from policy.monitoring.stretches import RATIO
from policy.report.display import told_apart

#: The sums of d, E, d**2, d E and E**2.
FIELDS = 5


def sums(rows: Rows, size: int) -> Floats:
    """Return what some rows add to the record of each of ``size`` controls."""
    events, exposures = rows.totals, rows.other(EXPOSURES)
    # A row with no scatter stands for so many equal observations, as in a frequency table.
    parts = np.where(rows.scatters == 0, np.maximum(rows.counts, 1), 1)
    products = np.array([events * events, events * exposures, exposures * exposures]) / parts
    return np.array([np.bincount(rows.controls, x, size) for x in (events, exposures, *products)])


@np.errstate(all="ignore")
def warning(record: Floats, names: Sequence[Control]) -> str | None:
    """Describe the control whose counts are most spread out, if that is beyond chance."""
    events, exposures, squares, products, lengths = record
    rates = events / np.where(exposures > 0, exposures, 1)
    expected = rates * (rates * lengths)
    excess = squares - 2 * rates * products + expected - events
    # Its variance is about 2 * expected for fixed exposures, and 4 * expected for lifetimes.
    level = math.log(len(events) / CHANCE)
    least = np.maximum(np.sqrt(8 * level * expected) + 2 * level, (RATIO - 1) * events)
    u = (excess / least).argmax()
    if not excess[u] > least[u]:
        return None
    return (
        f"The data show too much spread (a heuristic check): the events of control {names[u]!r:.80}"
        f" have {told_apart([1 + excess[u] / events[u]], 2)[0]} times the variance that a constant "
        "rate allows. The error bound may not hold. Events may come in clusters, or the rate may "
        "differ between units or change over time. Check also that each row has only its own "
        "events and exposure."
    )
