"""Observations on their way into a test."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Arrays, Floats, Indices
from policy.errors import ObservationError

#: Floats hold every count up to this exactly.
MOST_SAMPLES = 2**53
#: A scatter under this share of a sum of squares may be all rounding, and is raised to it.
UNRESOLVED = 2.0**-49
#: The name of the further sum of how long events in time were watched for.
EXPOSURES = "exposures"


class Rows(NamedTuple):
    """Checked rows of data in their order of arrival. Each sums up observations of one control."""

    #: The index of each row's control.
    controls: Indices
    counts: Floats
    #: The sum of T(y).
    totals: Floats
    #: The sum of squared deviations of T(y) from the row's own mean; NaN where it is unknown.
    scatters: Floats
    #: A number for each row's block. The rows of a block are adjacent, and the numbers never fall.
    blocks: Indices | None = None
    #: The sum of cubed deviations of T(y) from the row's own mean, which is 0 for a single
    #: observation; None or NaN where it is unknown.
    cubes: Floats | None = None
    #: The sums of any further quantities that the models keep, by name.
    others: Arrays | None = None

    @classmethod
    def single(cls, controls: Indices, statistics: Floats) -> "Rows":
        """Return rows of one observation each."""
        return cls(controls, np.ones(len(controls)), statistics, np.zeros(len(controls)))

    def other(self, name: str) -> Floats:
        """Return the sums of a further quantity that a model keeps."""
        if not self.others or name not in self.others:
            raise ObservationError(f"the model needs the {name} too, which these data lack")
        return self.others[name]

    def sums(self, further: tuple[str, ...]) -> list[float]:
        """Return a tally's sums for one control's rows. The total is exact, whatever their order.

        A row whose third moment is unknown counts as symmetric about its own mean.
        """
        totals, count = self.totals.tolist(), self.counts.sum()
        try:
            total = math.fsum(totals)
            remainder = math.fsum([*totals, -total])
        except (OverflowError, ValueError):
            total, remainder = math.inf, 0.0
        with np.errstate(all="ignore"):
            gaps = self.totals / self.counts - total / count
            between, scatters = self.counts * gaps * gaps, np.fmax(self.scatters, 0)
            cubes = (between + 3 * scatters) * gaps
            cube = cubes.sum() + (0 if self.cubes is None else np.nansum(self.cubes))
            scatter = (scatters + between).sum()
        others = (math.fsum(self.other(name)) for name in further)
        return [*map(float, (count, total, remainder, scatter, cube)), *others]

    def some(self, which: Any) -> "Rows":
        """Return some of the rows."""
        *columns, others = self
        parts: list[Any] = [None if column is None else column[which] for column in columns]
        return Rows._make([*parts, others and {name: each[which] for name, each in others.items()}])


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
        scatters = squares - totals * (totals / np.maximum(counts, 1))
    # Sums that people copy are rounded too, so a small shortfall is read as no scatter.
    widened = np.maximum(abs(scatters) + 1e-15 * squares, UNRESOLVED * squares) * (counts > 1)
    return np.where(scatters >= -1e-6 * abs(squares), widened, -1.0)


def grouped(rows: Rows) -> Iterator[tuple[int, Indices]]:
    """Return each control that has observations, with the indices of its rows."""
    order = np.flatnonzero(rows.counts)
    order = order[rows.controls[order].argsort(kind="stable")]
    controls, starts = np.unique(rows.controls[order], return_index=True)
    return zip(controls.tolist(), np.split(order, starts)[1:], strict=True)


def require_exposures(exposures: Floats) -> None:
    """Raise ``ValueError`` unless all exposures are positive, and of a size to compute with."""
    for exposure in exposures[~((exposures >= 1e-100) & (exposures <= 1e100))]:
        limits = " and between 1e-100 and 1e100" * bool(exposure > 0)
        raise ValueError(f"an exposure must be positive{limits}, not {exposure:g}")
