"""Check a table's numbers against each control's model, and sum them up as rows."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.rows import MOST_SAMPLES
from policy.tables.errors import RowError

# Beyond this, floating-point numbers skip integers.
MAX_COUNT = MOST_SAMPLES
# Beyond this, squares overflow.
MAX_TOTAL = 1e150

_NO_AND_YES = np.array([0.0, 1.0])
_IMPOSSIBLE_SPREAD = (
    "no observations have this spread: a sum of squares is never less than total**2 / count, and "
    "a standard deviation is never negative"
)
_BEYOND = (
    "is outside the support [{:.15g}, {:.15g}]; clip=True, or in an experiment file clip = true, "
    "cuts values off at the bounds"
)
_NO_SPREAD = (
    "with an unknown variance, a total or a mean needs its spread too, in a column given by --sd "
    "or --squares"
)


def require(good: Mask, values: Floats, complaint: str) -> None:
    """Refuse the first value that is not good."""
    if not good.all():
        row = int(good.argmin())
        raise RowError(row, f"{repr(float(values[row])).removesuffix('.0')} {complaint}")


def needs_exposure(model: Any) -> bool:
    """Whether a model counts events in time."""
    return getattr(model, "needs_exposure", False)


def is_family(model: Any) -> bool:
    """Whether a model is a one-parameter family."""
    return hasattr(model, "symbolic")


def needs_observations(model: Any) -> bool:
    """Whether a model has two statistics, which no total and spread can give."""
    return hasattr(model, "formula")


def clips(model: Any) -> bool:
    """Whether a model cuts values off at its bounds."""
    return getattr(model, "clip", False)


class RowChecks:
    """Takes arrays with an entry for each row. Controls that share a model are checked at once."""

    def __init__(self, models: Sequence[Any], raw: bool = False) -> None:
        self._raw = raw
        distinct = {id(model): model for model in models}
        numbers = {key: number for number, key in enumerate(distinct)}
        self._models = [_SupportCheck(model) for model in distinct.values()]
        self._model_of = np.array([numbers[id(model)] for model in models])
        #: For each control, whether its observations are 0 and 1, or no and yes.
        self.binary = np.array([model.binary for model in self._models])[self._model_of]
        self._needs_spread = np.array([model.needs_spread for model in self._models])[
            self._model_of
        ]

    def statistics(self, controls: Indices, values: Floats) -> Floats:
        """T(y) for single observations, or if `raw`, the observations once they are checked."""
        statistics = np.empty(len(values))
        for model, rows in self._groups(controls):
            try:
                statistics[rows] = model.statistics(values[rows])
            except RowError as error:
                raise RowError(rows[error.row], error) from None
        return values if self._raw else statistics

    def check_totals(self, controls: Indices, counts: Floats, totals: Floats) -> None:
        """Refuse a total that its count of observations cannot have."""
        require((counts > 0) | (totals == 0), totals, "cannot be the total of no observations")
        for model, rows in self._groups(controls):
            for row in rows[~model.plainly_possible(counts[rows], totals[rows])].tolist():
                try:
                    model.check_total(int(counts[row]), float(totals[row]))
                except ValueError as error:
                    raise RowError(row, error) from None

    def check_scatters(self, controls: Indices, scatters: Floats) -> None:
        """Refuse a spread that is impossible, or that is needed and not there."""
        for bad, complaint in (
            (scatters < 0, _IMPOSSIBLE_SPREAD),
            (np.isnan(scatters) & self._needs_spread[controls], _NO_SPREAD),
        ):
            if bad.any():
                raise RowError(int(bad.argmax()), complaint)

    def _groups(self, controls: Indices) -> Iterator[tuple["_SupportCheck", Indices]]:
        numbers = self._model_of[controls]
        for number in np.flatnonzero(np.bincount(numbers)):
            yield self._models[number], np.flatnonzero(numbers == number)


class _SupportCheck:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.check_total = lru_cache(maxsize=256)(model.check_total)
        self.binary = needs_exposure(model) or (
            bool(np.all(model.in_support(_NO_AND_YES)))
            and not (clips(model) and model.mean_range != (0, 1))
            and sorted(model.statistic(_NO_AND_YES).tolist()) == list(model.mean_range)
        )
        self._free = hasattr(model, "widest_variance")
        self.needs_spread = self._free and bool(np.isinf(model.widest_variance(_NO_AND_YES)).all())

    def statistics(self, values: Floats) -> Floats:
        """T(y). The model says why a value is refused, and halving finds the first such value."""
        if self._free and not clips(self.model):
            require(self.model.in_support(values), values, _BEYOND.format(*self.model.mean_range))
        try:
            return self.model.statistic(values)
        except ValueError as error:
            if len(values) == 1:
                raise RowError(0, str(error).replace(".0 ", " ", 1)) from None
        half = len(values) // 2
        start = self.statistics(values[:half])
        try:
            return np.concatenate([start, self.statistics(values[half:])])
        except RowError as error:
            raise RowError(half + error.row, error) from None

    def plainly_possible(self, counts: Floats, totals: Floats) -> Mask:
        """The totals that need no check one by one."""
        if needs_observations(self.model):
            return counts <= 1
        low, high = self.model.mean_range
        with np.errstate(invalid="ignore"):
            inside = (counts * low < totals) & (totals < counts * high)
        if self._counts_successes:
            whole = (totals % 1 == 0) & (inside | ((totals >= 0) & (totals <= counts)))
            return whole | (inside & (not self.model.discrete))
        return (counts == 0) | (inside & (not self.model.discrete))

    @cached_property
    def _counts_successes(self) -> bool:
        """Whether T(y) can be 0 and 1, so that any whole total from 0 to the count is possible."""
        try:
            self.check_total(1, 0.0)
            self.check_total(1, 1.0)
        except ValueError:
            return False
        return True
