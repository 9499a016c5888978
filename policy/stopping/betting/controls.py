"""Which bets go with which control."""

from collections.abc import Iterator
from functools import cached_property, lru_cache, singledispatch
from typing import Any

import numpy as np

from expfam import Family
from policy.arguments import Indices
from policy.models.base import Summary
from policy.models.bounded import Bounded
from policy.models.family_payoffs import FamilyPayoffs
from policy.models.free_payoffs import BoundedPayoffs, NormalPayoffs
from policy.models.payoffs import Payoffs
from policy.models.unknown_variance import UnknownVariance
from policy.stopping.base import Setting
from policy.stopping.betting.search import Side
from policy.stopping.mixture import Regret


@singledispatch
def payoffs_of(model: Any) -> Payoffs:
    """Return the bets for an observation model."""
    raise TypeError(f"the betting rule has no bets for {model!r:.80}")


payoffs_of.register(Family, lru_cache(maxsize=64)(FamilyPayoffs))
payoffs_of.register(UnknownVariance, lambda model: NormalPayoffs())
payoffs_of.register(Bounded, lambda model: BoundedPayoffs(model))


class ControlBets:
    """Each control's payoffs, the unit of its stakes, and its share of the mixture's prior."""

    def __init__(self, setting: Setting) -> None:
        self.geometry = geometry = setting.geometry
        groups: dict[Any, int] = {}
        self._group = np.array([groups.setdefault(m, len(groups)) for m in geometry.models.each])
        self._payoffs = [payoffs_of(model) for model in groups]
        self.any_bounded = any(len(payoffs.kinds) > 1 for payoffs in self._payoffs)
        self._units = np.array([payoffs.unit for payoffs in self._payoffs])[self._group]
        # Equal points of two grids are balanced when count times stake is the same on both.
        if (pace := geometry.pace(setting.costs)) is not None:
            self._units = self._units[0] * pace[:, 0]

    @cached_property
    def regret(self) -> Regret:
        """The regret against the mixture rule's default priors."""
        return Regret(self.geometry)

    def side(self, row: int, data: Summary) -> Side:
        """Return one control with the given data."""
        return Side(self._payoffs[self._group[row]], data, self._units[row])

    def grouped(self, data: Summary, *places: Indices) -> Iterator[tuple[Any, list[Side]]]:
        """Split flat indices into the data by their models, and yield each part with its sides."""
        rows = [at // data.counts.shape[1] for at in places]
        parts: list[Any] = [slice(None)] if len(rows[0]) else []
        if len(self._payoffs) > 1:
            keys = np.ravel_multi_index(self._group[rows], [len(self._payoffs)] * len(rows))  # type: ignore[call-overload]
            parts = [np.flatnonzero(keys == key) for key in np.unique(keys)]
        for part in parts:
            yield (
                part,
                [
                    self._side(data, at[part], row[part])
                    for at, row in zip(places, rows, strict=True)
                ],
            )

    def _side(self, data: Summary, at: Indices, rows: Indices) -> Side:
        some = Summary(*(None if array is None else array.take(at) for array in data))  # type: ignore[arg-type]
        return Side(self._payoffs[self._group[rows[0]]], some, self._units[rows])
