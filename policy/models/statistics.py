"""The sums that a model keeps for each control, and the one way in which they are added up."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Arrays, Floats, Indices, mapped
from policy.models.rows import Rows

#: One control's sums, or arrays of them, in the order of ``Statistics.names``.
Tally = Sequence[Any]


@dataclass(frozen=True)
class Statistics:
    """Which sums are kept, beside the count and the total of T(y).

    The total comes with its *remainder*, which is what rounding took from it.
    """

    #: With 2, the sum of squared deviations from the mean is kept too, and with 3 that of cubes.
    moments: int = 1
    #: The names of further quantities that each observation brings, and that are simply added.
    others: tuple[str, ...] = ()

    @classmethod
    def covering(cls, each: Iterable["Statistics"]) -> "Statistics":
        """Return the statistics that serve several models at once."""
        listed = list(each)
        others = dict.fromkeys(name for one in listed for name in one.others)
        return cls(max(one.moments for one in listed), tuple(others))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of all the sums."""
        central = ("scatters", "cubes")[: self.moments - 1]
        return "counts", "totals", "remainders", *central, *self.others

    def start(self, *shape: int) -> Arrays:
        """Return the sums of no observations."""
        return {name: np.zeros(shape) for name in self.names}

    def merged(self, first: Tally, second: Tally) -> list[Any]:
        """Return the sums of two sets of observations together, from floats or from arrays.

        The totals are added by Knuth's two-sum, and the moments by Pébay's formulas.
        """
        n, m, before, added = first[0], second[0], first[1], second[1]
        total = before + added
        part = total - before
        remainder = (before - (total - part)) + (added - part) + (first[2] + second[2])
        rounded = total + remainder
        sums = [n + m, rounded, remainder - (rounded - total)]
        if len(first) == 3:
            return sums
        sums += [a + b for a, b in zip(first[3:], second[3:], strict=True)]
        if self.moments > 1:
            size = sums[0] + (sums[0] == 0)
            gap = added / (m + (m == 0)) - before / (n + (n == 0))
            between = gap * (n * m / size) * gap
            sums[3] = sums[3] + between
            if self.moments > 2:
                within = 3 * (n * second[3] - m * first[3])
                sums[4] = sums[4] + gap * ((between * (n - m) + within) / size)
        return sums

    def of_rows(self, rows: Rows) -> list[float]:
        """Return the sums of one control's rows. The total is exact, whatever their order.

        A row whose third moment is unknown counts as symmetric about its own mean.
        """
        counts, totals, size = rows.counts, rows.totals.tolist(), float(rows.counts.sum())
        try:
            total = math.fsum(totals)
            sums = [size, total, math.fsum([*totals, -total])]
        except (OverflowError, ValueError):
            sums = [size, math.inf, 0.0]
        if self.moments > 1:
            with np.errstate(all="ignore"):
                gaps = rows.totals / counts - sums[1] / size
                between, scatters = counts * gaps * gaps, np.nan_to_num(rows.scatters)
                cubes = (between + 3 * scatters) * gaps
                cubes += 0 if rows.cubes is None else np.nan_to_num(rows.cubes)
                sums += [float((scatters + between).sum()), float(cubes.sum())]
        others = (math.fsum(rows.other(name).tolist()) for name in self.others)
        return [*sums[: 2 + self.moments], *others]

    @np.errstate(over="ignore", invalid="ignore")
    def paths(
        self, before: Arrays, controls: Indices, values: Floats, origin: Floats | None
    ) -> Arrays:
        """Return the sums ``(controls, steps, runs)`` after each of some steps.

        ``values`` holds T(y) for each step and run, stacked with the other quantities if there are
        any. ``origin`` is a column of numbers near the means, if those are large beside the spread.
        """
        value, *others = values.reshape(-1, *controls.shape)
        chosen = (controls == np.arange(len(before["counts"]))[:, None, None]).astype(float)
        counts = chosen.cumsum(axis=1)
        deviations = chosen * (value if origin is None else value - origin[..., None])
        total = deviations.cumsum(axis=1)
        steps = [counts, total, 0.0]
        if origin is not None:
            # The origin has few digits, so its multiples are exact, and the deviations keep theirs.
            bulk = counts * origin[..., None]
            steps[1:] = bulk + total, (bulk - (bulk + total)) + total
        if self.moments > 1:
            gaps = chosen * (value - (before["totals"] / np.maximum(before["counts"], 1))[:, None])
            total, squares = gaps.cumsum(axis=1), gaps * gaps
            mean = total / np.maximum(counts, 1)
            steps.append(np.maximum(squares.cumsum(axis=1) - mean * total, 0))
            if self.moments > 2:
                steps.append((squares * gaps).cumsum(axis=1) - mean * (3 * steps[3] + mean * total))
        steps += [(chosen * other).cumsum(axis=1) for other in others]
        merged = self.merged([before[name][:, None] for name in self.names], steps)
        return dict(zip(self.names, merged, strict=True))


class Summary(NamedTuple):
    """Sums in the form that evidence is computed from, as arrays ``(controls, runs)``."""

    counts: Floats
    #: The estimates of what the question is about, which for most models is the mean of T(y).
    means: Floats
    #: What each control's divergence is multiplied by: its count, over its variance if it is free.
    information: Floats
    #: The further sums that the models keep, by name.
    further: Arrays = {}  # noqa: RUF012

    @property
    def scatters(self) -> Any:
        """The sums of squared deviations from the means, or ``None`` if they are not kept."""
        return self.further.get("scatters")

    @property
    def cubes(self) -> Any:
        """The sums of cubed deviations from the means, or ``None`` if they are not kept."""
        return self.further.get("cubes")

    def map(self, change: Callable[[Floats], Floats]) -> "Summary":
        """Apply a function to each array."""
        counts = change(self.counts)
        information = counts if self.information is self.counts else change(self.information)
        return Summary(counts, change(self.means), information, mapped(change, self.further))

    def some(self, runs: Indices) -> "Summary":
        """Return some of the runs."""
        return self.map(lambda array: array.take(runs, axis=-1))


def least_scatter(counts: Floats, means: Floats) -> Floats:
    """Return the scatter at which a standard error is about the rounding of its mean."""
    return (1e-15 * counts * means) ** 2 + 1e-200
