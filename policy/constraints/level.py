"""One mean on one side of a level."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats
from policy.constraints.base import Constraints, Losses, Places, signs
from policy.models.controls import Models, Truth
from policy.models.space import Space
from policy.models.statistics import Summary


class Levels(Constraints):
    """``mean[row] <= level`` where the sign is 1, and ``mean[row] >= level`` where it is -1.

    Levels that come from arithmetic are ``rounded``, so that a tie with one is up to rounding.
    """

    def __init__(
        self,
        models: Models,
        rows: ArrayLike,
        levels: ArrayLike,
        signs: ArrayLike,
        rounded: bool = False,
    ) -> None:
        rows, levels, signs = map(np.ravel, np.broadcast_arrays(rows, levels, signs))
        self.shape, self.controls, self._rounded = rows.shape, [rows], rounded
        self.levels, self.signs = 1.0 * levels[:, None], 1.0 * signs[:, None]
        self._space = Space([models.space.families[row] for row in rows])

    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        means = data.means.take(at[0])
        divergences = self._space.divergence_of_means(means, self.levels)
        divergences = np.where((self.signs * (means - self.levels) > 0) & wanted, divergences, 0.0)
        losses = data.information.take(at[0]) * divergences
        return Losses(losses, losses, [divergences])

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        allowed = 4 * np.spacing(abs(self.levels)) * self._rounded
        if slack is not None:
            allowed = allowed + slack.take(at[0]) * self._space.variance(truth.natural.take(at[0]))
        return signs(self.signs * (truth.means.take(at[0]) - self.levels), allowed)
