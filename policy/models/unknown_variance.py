"""Normal observations whose variance nobody knows."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats
from policy.models.base import model_of
from policy.models.free_variance import NormalModel


@dataclass(frozen=True)
class UnknownVariance:
    """Normal observations, where each control has its own unknown variance.

    It goes wherever a family goes if the question is linear in the means, and needs the betting
    rule. The bound on the error is proved for normal data, and is approximate for any other.

    Examples
    --------
    >>> from policy import TrackAndStop, best_arm
    >>> test = TrackAndStop(best_arm(UnknownVariance(), ["old", "new"], lowest=True), alpha=0.05)
    >>> test.tell_totals(["old", "new"], count=[80, 80], total=[1040.0, 960.0], sd=[1.4, 1.1])
    >>> test.decision
    'new'
    """

    name: ClassVar[str] = "unknown variance"
    mean_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    discrete: ClassVar[bool] = False
    guarantee: ClassVar[str] = "proved for normal data, and approximate otherwise"

    def in_support(self, y: ArrayLike) -> Any:
        """Return whether each number can be observed."""
        return np.isfinite(y)

    def statistic(self, y: ArrayLike) -> Any:
        """Return the observations as floats, and raise ``ValueError`` if one is not finite."""
        values = np.asarray(y, dtype=float)
        if not (possible := self.in_support(values)).all():
            raise ValueError(f"the observation {values[~possible][0]:g} is not finite")
        return values[()]

    def check_total(self, count: int, total: float) -> None:
        """Raise ``ValueError`` if the total is not finite."""
        if not math.isfinite(total):
            raise ValueError(f"the total {total:g} is not finite")

    def widest_variance(self, means: Floats) -> Floats:
        """Return the largest variance that goes with each mean, which is infinite."""
        return np.full(np.shape(means), np.inf)

    def draw(self, mean: float, variance: float, size: int, rng: np.random.Generator) -> Floats:
        """Draw normal observations."""
        return rng.normal(mean, math.sqrt(variance), size)


model_of.register(UnknownVariance, NormalModel)
