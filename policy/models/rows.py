"""Observations on their way into a test, and their sums for each control."""

import math
from typing import NamedTuple

import numpy as np

from policy.arguments import Floats, Indices

#: Floats hold every count up to this exactly.
MOST_SAMPLES = 2**53


class Rows(NamedTuple):
    """Checked rows of data in their order of arrival. Each sums up observations of one control."""

    #: The index of each row's control.
    controls: Indices
    counts: Floats
    #: The sum of T(y).
    totals: Floats
    #: The sum of squared deviations of T(y) from the row's own mean; NaN where it is unknown.
    scatters: Floats
    #: For events in time, how long each row was watched in all.
    exposures: Floats | None = None
    #: A number for each row's block. The rows of a block are adjacent, and the numbers never fall.
    blocks: Indices | None = None
    #: The sum of cubed deviations of T(y) from the row's own mean, which is 0 for a single
    #: observation; None or NaN where it is unknown.
    cubes: Floats | None = None

    @classmethod
    def single(cls, controls: Indices, statistics: Floats) -> "Rows":
        """Return rows of one observation each."""
        return cls(controls, np.ones(len(controls)), statistics, np.zeros(len(controls)))


class Tally(NamedTuple):
    """The sums of one control's observations."""

    size: float = 0.0
    total: float = 0.0
    #: What rounding took from ``total``.
    remainder: float = 0.0
    scatter: float = 0.0

    def add(self, value: float) -> "Tally":
        """Add one observation, keeping what rounding takes from the total (Knuth's two-sum)."""
        size, before, remainder, scatter = self
        total = before + value
        part = total - before
        remainder += (before - (total - part)) + (value - part)
        if remainder:
            rounded = total + remainder
            total, remainder = rounded, remainder - (rounded - total)
        if size:
            gap = value - before / size
            scatter += gap * gap * (size / (size + 1))
        return Tally(size + 1, total, remainder, scatter)

    def plus(self, counts: Floats, totals: Floats, scatters: Floats) -> "Tally":
        """Add rows with positive counts. The total is exact, so their order cannot matter."""
        parts = [self.total, self.remainder, *totals.tolist()]
        size = self.size + float(counts.sum())
        try:
            total = math.fsum(parts)
            remainder = math.fsum([*parts, -total])
        except (OverflowError, ValueError):
            return Tally(size, math.inf)
        mean = total / size
        shift = self.total / self.size - mean if self.size else 0.0
        with np.errstate(over="ignore"):
            added = float((scatters + counts * (totals / counts - mean) ** 2).sum())
        return Tally(size, total, remainder, self.scatter + self.size * shift * shift + added)


def scatters_from(
    counts: Floats, totals: Floats, squares: Floats | None, sd: Floats | None
) -> Floats:
    """Return rows' scatters from their sums of squares or their sample standard deviations.

    A result is negative where no observations could give it. What rounding may have taken from a
    sum of squares is put back, since more scatter only delays a stop.
    """
    if sd is not None:
        return np.where(counts > 1, sd * abs(sd) * (counts - 1), 0.0)
    if squares is None:
        return np.where(counts > 1, np.nan, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        found = squares - totals * (totals / np.maximum(counts, 1))
    # Sums that people copy are rounded too, so a small shortfall is read as no scatter.
    kept = np.where(counts > 1, abs(found) + 1e-15 * squares, 0.0)
    return np.where(found >= -1e-6 * abs(squares), kept, -1.0)


def grouped(rows: Rows) -> list[tuple[int, Floats, Floats, Floats]]:
    """Return each control that has observations, with its rows' counts, totals and scatters."""
    order = np.flatnonzero(rows.counts)
    order = order[rows.controls[order].argsort(kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(rows.controls[order])) + 1)
    return [
        (int(rows.controls[group[0]]), rows.counts[group], rows.totals[group], rows.scatters[group])
        for group in groups
        if len(group)
    ]
