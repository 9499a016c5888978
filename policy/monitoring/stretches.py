# cython: language_level=3, auto_pickle=True
"""Each control's observations, summed in a few stretches that follow their order of arrival."""

from math import isnan, nan, sqrt
from typing import Any

from scipy.special import chdtrc

from policy.models.base import Model
from policy.monitoring.significance import CHANCE, ROUNDING
from policy.numerics.scalars import clip, log, quotient

STRETCHES: int = 8
#: A stretch takes at least so many observations before the next one begins.
_SHORTEST: float = 16.0
#: A smaller excess of variance passes, however certain it is.
RATIO: float = 1.5


class Stretch:
    """The sums of some observations. Its scatter has ``parts - 1`` degrees of freedom.

    A row whose own scatter is unknown is one part. Otherwise each of its observations is one.
    """

    count: float
    mean: float
    scatter: float
    parts: float

    def __init__(self, sums: Any = (0.0, 0.0, 0.0, 0.0)) -> None:
        self.count, self.mean, self.scatter, self.parts = sums

    def add(self, other: "Stretch") -> None:
        """Take in the observations of another stretch."""
        gap, share = other.mean - self.mean, other.count / max(self.count + other.count, 1.0)
        self.scatter += other.scatter + self.count * share * gap * gap
        self.mean += share * gap
        self.count += other.count
        self.parts += other.parts


def pooled(stretches: list[Stretch]) -> Stretch:
    """Return a new stretch that holds some others."""
    whole = Stretch()
    for stretch in stretches:
        whole.add(stretch)
    return whole


class Record:
    """One control's stretches. A record takes one batch, and then only its successor changes.

    A *score* is a chi-squared statistic, its degrees of freedom, and what it must exceed beyond
    being improbable for normal data.
    """

    #: It is ``None`` if the variance is free.
    model: Model | None
    #: The stretches hold offsets from the first mean, so that a large mean costs no digits.
    origin: float
    #: The extreme means of the rows, and the fewest observations in a part, or 0 without any.
    lowest: float
    highest: float
    smallest: float
    stretches: list[Stretch]
    count: float

    #: The variance that the model allows at the mean, or NaN.
    variance: float
    #: The scores between the stretches and within them.
    drift: Any
    spread: Any
    #: How many standard deviations the furthest row lies out, or 0 if the family can explain it.
    outlier: float

    #: The stretches before the batch, the batch's sums, and its latest row.
    _earlier: list[Stretch]
    _batch: Stretch
    _row: Stretch
    #: The batch's number of rows, their own scatters, and how often their means change direction.
    _rows: float
    _within: float
    _turns: float
    _direction: float

    def __init__(self, model: Model | None, limits: Any, stretches: list[Stretch]) -> None:
        self.model, (self.origin, self.lowest, self.highest, self.smallest) = model, limits
        self._earlier, self._batch, self._row = stretches, Stretch(), Stretch()
        self._rows = self._within = self._turns = self._direction = 0.0
        self.variance = self.outlier = 0.0
        self.drift = self.spread = 0.0, 0.0, 0.0
        self._rewind()

    def limits(self) -> Any:
        """Return what it holds beside its stretches."""
        return self.origin, self.lowest, self.highest, self.smallest

    def _rewind(self) -> None:
        self.stretches = [pooled([stretch]) for stretch in self._earlier]
        self.count = pooled(self._earlier).count

    def _place(self, row: Stretch) -> None:
        """Add to the last stretch. If that is full, the shortest neighbours merge to make room."""
        stretches = self.stretches
        if stretches[-1].count >= max(_SHORTEST, self.count / STRETCHES):
            sizes = [stretches[i].count + stretches[i + 1].count for i in range(STRETCHES - 1)]
            first = sizes.index(min(sizes))
            stretches[first].add(stretches.pop(first + 1))
            stretches.append(Stretch())
        stretches[-1].add(row)
        self.count += row.count

    def add(self, count: float, mean: float, scatter: float) -> None:
        """Take the next row of the batch. Its scatter is NaN if that is unknown."""
        if not self.count:
            self.origin = self.lowest = self.highest = mean
        self.lowest, self.highest = min(self.lowest, mean), max(self.highest, mean)
        row, offset = self._row, mean - self.origin
        if self._rows and offset != row.mean:
            self._turns += (offset - row.mean) * self._direction < 0
            self._direction = offset - row.mean
        self._rows += 1
        self._within += scatter
        row.count, row.mean = count, offset
        row.scatter, row.parts = (0.0, 1.0) if isnan(scatter) else (scatter, count)
        self.smallest = min(self.smallest or count, count / row.parts)
        self._batch.add(row)
        self._place(row)

    def finish(self, controls: int) -> None:
        """End the batch, and score all the observations as those of one of so many controls."""
        mean = pooled(self.stretches).mean
        self.variance = self._allowed(mean)
        if self._is_unordered(controls):
            self._rewind()
            self._place(self._batch)
        scatter = freedom = 0.0
        for stretch in self.stretches:
            scatter += stretch.scatter
            freedom += max(stretch.parts - 1, 0.0)
        self._score_drift(scatter / max(freedom, 1.0))
        # At the end of a family's range, and without a family, there is nothing to compare with.
        if self.variance > 0 and self.count:
            self._score_spread(mean, scatter, freedom, controls)

    def _allowed(self, offset: float) -> float:
        """Return the variance that the model allows at a mean, or NaN if it is free."""
        if self.model is None:
            return nan
        law, mean = self.model.law, self.origin + offset
        return law.variance(law.natural(mean)) if law.mean_low < mean < law.mean_high else 0.0

    def _is_unordered(self, controls: int) -> bool:
        """Whether the batch is a frequency table, or has rows that seem sorted by outcome."""
        # Rows sorted by y never turn, or turn once where T(y) does, as a square does.
        is_sorted, spare = self._turns < 2, self._batch.count - self._rows
        if not self._within:
            return is_sorted or spare > 0
        between, variance = self._batch.scatter, self.variance
        if self._within > 0:
            between, variance = between - self._within, self._within / max(spare, 1.0)
        # No sorting makes rows of totals differ by more than chance.
        chance = chdtrc(self._rows - 1, quotient(between, variance))
        return is_sorted and not chance < CHANCE / controls

    def _score_drift(self, usual: float) -> None:
        """The variance is the data's own, so that too much spread is not taken for drift.

        Where rows do not give their scatter, the model's variance stands in, or the usual one.
        """
        stretches = [pooled([stretch]) for stretch in self.stretches if stretch.parts]
        for stretch in stretches:
            if self.model is not None and stretch.parts < stretch.count:
                variance = max(self._allowed(stretch.mean), usual)
                stretch.scatter += (stretch.count - stretch.parts) * variance
                stretch.parts = stretch.count
        whole, score, splits = pooled(stretches), 0.0, max(len(stretches) - 1, 0)
        common = whole.scatter / max(whole.parts - 1, 1.0)
        for stretch in stretches:
            gap = stretch.mean - whole.mean
            between = stretch.count * gap * gap
            # One that holds an outlier is judged by its own spread, which keeps the tail light.
            variance = max((stretch.scatter + between) / stretch.parts, common, 1e-300)
            blur = ROUNDING * self.origin
            score += between / (variance + stretch.count * blur * blur)
        self.drift = score, splits, splits

    def _score_spread(self, mean: float, scatter: float, freedom: float, controls: int) -> None:
        """Score Pearson's statistic within the stretches, which leaves drift out.

        The slope of the variance in the mean gives a family's skew. As in Bernstein's inequality, a
        skewed family's observation lies up to ``tail`` further out than a normal one would.
        """
        sd, centre = sqrt(self.variance), self.origin + mean
        furthest = max([self.highest - centre, self.lowest - centre], key=abs)
        step, level = clip(furthest, -sd, sd) or sd, log(2 * controls / CHANCE * self.count)
        tail = abs((self._allowed(mean + step) - self.variance) / step) / sd * level / 3
        least = max(RATIO * freedom, freedom + quotient(tail * tail, self.smallest))
        self.spread = scatter / self.variance, freedom, least
        if abs(furthest) / sd > sqrt(2 * level) + tail:
            self.outlier = abs(furthest) / sd


def add_rows(records: list[Record], changed: dict[int, None], rows: Any) -> None:
    """Add rows ``(control, count, total, scatter)`` to records that follow those in a list."""
    for control, count, total, scatter in rows:
        record = records[control]
        if control not in changed:
            record = records[control] = Record(record.model, record.limits(), record.stretches)
            changed[control] = None
        record.add(count, total / count, scatter)
