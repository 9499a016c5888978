"""The running count and total of one control, in constant memory and in any order of rows."""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from expfam import Family
from expfam.parse import set_text
from policy.cli.errors import InputError

# Beyond this, floating-point numbers skip integers.
MAX_COUNT = 2**53


class RowError(InputError):
    """A bad value, found after its row was read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def is_binary(family: Family) -> bool:
    """Whether the observations are 0 and 1, so that no and yes can stand for them."""
    return family.symbolic.support in (sp.FiniteSet(0, 1), sp.Range(2))


def _allows_successes(family: Family) -> bool:
    """Whether T(y) can be 0 and 1, so that any whole total from 0 to the count is possible."""
    try:
        family.check_total(1, 0.0)
        family.check_total(1, 1.0)
    except ValueError:
        return False
    return True


class Sum:
    """Collects one control's rows. They wait in a list, so that the family sees whole arrays."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.binary = is_binary(family)
        self.count = 0
        self.total = 0.0
        self.rows = 0
        #: The sum over rows of count * (the row's mean - the overall mean)**2.
        self.scatter = 0.0
        self.lines: list[int] = []
        self.waiting: list[float] = []
        self._sizes: list[int] = []
        self._remainder = 0.0
        self._successes = _allows_successes(family)
        self._check_total = lru_cache(maxsize=256)(family.check_total)

    def add_total(self, line: int, count: int, total: float) -> None:
        """Take a row that sums `count` observations."""
        try:
            if not (self._successes and 0 <= total <= count and total.is_integer()):
                self._check_total(count, total)
        except ValueError as error:
            raise RowError(line, str(error)) from None
        self.count += count
        if self.count > MAX_COUNT:
            raise RowError(line, f"the counts add up to more than the limit of {MAX_COUNT:,}")
        if count:
            self.lines.append(line)
            self.waiting.append(total)
            self._sizes.append(count)

    def flush(self, raw: bool) -> None:
        """Add what is waiting: observations if `raw`, and otherwise totals of T(y)."""
        if not self.waiting:
            return
        terms = self._statistics() if raw else self.waiting
        if raw:
            self.count += len(terms)
        self._add_scatter(np.array(terms), np.ones(len(terms)) if raw else np.array(self._sizes))
        # Carrying what each rounding lost keeps the sum independent of where the chunks end.
        terms = [*terms, self.total, self._remainder]
        try:
            self.total = math.fsum(terms)
            self._remainder = math.fsum([*terms, -self.total])
        except OverflowError:
            raise RowError(self.lines[-1], "the sum up to here overflows; rescale") from None
        self.lines.clear()
        self.waiting.clear()
        self._sizes.clear()

    def _add_scatter(self, totals: np.ndarray, sizes: np.ndarray) -> None:
        """Chan's update, for rows that are in `count` already and not yet in `total`."""
        added = sizes.sum()
        before = self.count - added
        with np.errstate(all="ignore"):
            mean = totals.sum() / added
            scatter = (sizes * (totals / sizes - mean) ** 2).sum()
            if before:
                scatter += (mean - self.total / before) ** 2 * before * (added / self.count)
        self.scatter += float(scatter)
        self.rows += len(totals)

    def _statistics(self) -> list[float]:
        values = np.array(self.waiting)
        support = set_text(self.family.symbolic.support)
        self._require(self.family.in_support(values), f"is outside the support {support}")
        with np.errstate(all="ignore"):
            statistics = np.asarray(self.family.statistic(values), float)
        self._require(np.isfinite(statistics), "has no finite statistic T(y)")
        return statistics.tolist()

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            first = int(np.argmin(good))
            value = repr(self.waiting[first]).removesuffix(".0")
            raise RowError(self.lines[first], f"{value} {complaint}")
