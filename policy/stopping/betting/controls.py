"""Which bets go with which control."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.constraints.half_space import HalfSpaces
from policy.models.statistics import Summary
from policy.stopping.base import Setting
from policy.stopping.betting.search import Side
from policy.stopping.mixture import Regret


class ControlBets:
    """Each control's payoffs, the unit of its stakes, and its share of the mixture's prior."""

    def __init__(self, setting: Setting) -> None:
        self._setting, models = setting, setting.question.models
        kinds: dict[Any, tuple[int, Any]] = {}
        self._group = np.empty(models.size, dtype=np.intp)
        for model, rows in models.groups:
            self._group[rows] = kinds.setdefault(model.stated, (len(kinds), model.payoffs))[0]
        limit = setting.constants.arc_limit
        self._payoffs = [payoffs.with_limit(limit) for _, payoffs in kinds.values()]
        self.any_bounded = any(len(payoffs.kinds) > 1 for payoffs in self._payoffs)
        #: Whether the loss that questions see may fall short of some control's own.
        self.any_underrated = self.any_bounded or models.has_nuisance
        self._units = np.array([payoffs.unit for payoffs in self._payoffs])[self._group]
        # Equal points of two grids are balanced when count times stake is the same on both.
        if (ratios := setting.question.count_ratios(setting.costs)) is not None:
            self._units = self._units[0] * ratios[:, 0]

    @cached_property
    def regret(self) -> Regret:
        """The regret against the mixture rule's default priors."""
        return Regret(self._setting)

    def units_along(self, half_spaces: HalfSpaces) -> Floats:
        """Return units in which equal points of the grid bet straight out of each half-space.

        That holds if the counts are in their best ratios, or else are equal.
        """
        rows = np.array(half_spaces.controls)
        own = np.array([payoffs.unit for payoffs in self._payoffs])[self._group][rows]
        slopes = abs(half_spaces.slopes[..., 0]) / (1 if half_spaces.in_means else own**2)
        ratios = self._setting.question.count_ratios(self._setting.costs)
        units = (1 if ratios is None else ratios[rows, 0]) / slopes
        return units * (own[0] / units[0])

    def side(self, row: int, data: Summary) -> Side:
        """Return one control with the given data."""
        return Side(self._payoffs[self._group[row]], data, self._units[row])

    def grouped(self, data: Summary, *places: Indices) -> Iterator[tuple[Any, list[Side]]]:
        """Split flat indices into the data by their models, and yield each part with its sides."""
        rows = [at // data.counts.shape[1] for at in places]
        parts: list[Any] = [slice(None)] if len(rows[0]) else []
        if len(self._payoffs) > 1:
            keys = np.unique(self._group[rows], axis=1, return_inverse=True)[1].ravel()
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
        some = data.map(lambda array: array.take(at))
        return Side(self._payoffs[self._group[rows[0]]], some, self._units[rows])
