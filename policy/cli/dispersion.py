"""A heuristic warning for data that vary more than their family allows, as with a wrong sigma."""

from collections.abc import Sequence

from scipy.special import chdtrc

from expfam import Family
from policy.cli import output
from policy.tables.reader import Table

# Both must be passed, since the chi-squared law is a poor guide for skewed families.
_RATIO = 2
_CHANCE = 1e-6


def excess_spread(table: Table, families: Sequence[Family]) -> list[str]:
    """A warning if Pearson's statistic, pooled over the controls, is far above its expectation."""
    pearson, freedom = 0.0, 0
    for family, count, total, rows, scatter in zip(
        families, table.counts, table.totals, table.rows, table.scatters, strict=True
    ):
        freedom += max(rows - 1, 0)
        low, high = family.mean_range
        if scatter > 0 and low < total / count < high:
            variance = float(family.variance(family.natural(total / count)))
            pearson += scatter / variance if variance > 0 else 0
    if not (freedom and pearson > _RATIO * freedom and chdtrc(freedom, pearson) < _CHANCE):
        return []
    return [
        f"the rows have {output.number(pearson / freedom, 2)} times the variance that the family "
        "allows, so the error bound may not hold; check the family, its arguments (such as sigma) "
        "and the table for slips or drift"
    ]
