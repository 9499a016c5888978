"""Events in time: counts with their exposures, and lifetimes that may be censored."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from policy.models.base import model_of
from policy.models.events import EventModel


@dataclass(frozen=True)
class EventRate:
    """Events that occur at a constant rate. The mean is events per unit of exposure.

    An observation is a number of events, told with its ``exposure``: how long it was watched, in
    any unit. A lifetime is one event, and a unit that outlived its test is none. The model goes
    wherever a family goes if the question is linear in the rates. It needs the betting rule, and
    every control must have it.

    Examples
    --------
    >>> from policy import TrackAndStop, thresholding
    >>> test = TrackAndStop(thresholding(EventRate(), ["pump"], level=1e-3), alpha=0.05)
    >>> test.tell("pump", 1, exposure=2500.5)
    >>> test.tell("pump", [0, 0, 0], exposure=3000)
    >>> test.decision
    frozenset()
    """

    name: ClassVar[str] = "event rate"
    mean_range: ClassVar[tuple[float, float]] = (0.0, math.inf)
    discrete: ClassVar[bool] = True
    guarantee: ClassVar[str] = "proved for events that occur independently at a constant rate"
    needs_exposure: ClassVar[bool] = True

    def in_support(self, y: ArrayLike) -> Any:
        """Return whether each number can be a count of events."""
        values = np.asarray(y, dtype=float)
        return (values >= 0) & (values < np.inf) & (values == np.floor(values))

    def statistic(self, y: ArrayLike) -> Any:
        """Return the counts as floats, and raise ``ValueError`` if one cannot be a count."""
        values = np.asarray(y, dtype=float)
        if not (possible := self.in_support(values)).all():
            raise ValueError(
                f"{values[~possible][0]:.15g} is not a number of events, which is whole and at "
                "least 0. The time goes in the exposure"
            )
        return values[()]

    def check_total(self, count: int, total: float) -> None:
        """Raise ``ValueError`` if the total cannot be a count of events."""
        self.statistic(total)


model_of.register(EventRate, EventModel)
