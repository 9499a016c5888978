"""The running count and total of one control, in constant memory and in any order of rows."""

import math
from functools import lru_cache

import numpy as np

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
    return list(family.in_support([-1, 0, 0.5, 1, 2])) == [False, True, False, True, False]


class Sum:
    """Collects one control's rows. They wait in a list, so that the family sees whole arrays."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.binary = is_binary(family)
        self.count = 0
        self.total = 0.0
        self.lines: list[int] = []
        self.waiting: list[float] = []
        self._remainder = 0.0
        self._check_total = lru_cache(maxsize=256)(family.check_total)

    def add_total(self, line: int, count: int, total: float) -> None:
        """Take a row that sums `count` observations."""
        try:
            self._check_total(count, total)
        except ValueError as error:
            raise RowError(line, str(error)) from None
        self.count += count
        if self.count > MAX_COUNT:
            raise RowError(line, f"the counts add up to more than the limit of {MAX_COUNT:,}")
        self.lines.append(line)
        self.waiting.append(total)

    def flush(self, raw: bool) -> None:
        """Add what is waiting: observations if `raw`, and otherwise totals of T(y)."""
        if not self.waiting:
            return
        terms = self._statistics() if raw else self.waiting
        # Carrying what each rounding lost keeps the sum independent of where the chunks end.
        terms = [*terms, self.total, self._remainder]
        try:
            self.total = math.fsum(terms)
            self._remainder = math.fsum([*terms, -self.total])
        except OverflowError:
            raise RowError(self.lines[-1], "the sum up to here overflows; rescale") from None
        if raw:
            self.count += len(self.waiting)
        self.lines.clear()
        self.waiting.clear()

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
