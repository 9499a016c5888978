"""Events in time: counts with their exposures, and lifetimes that may be censored."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from expfam import Family, poisson
from policy.arguments import Floats
from policy.models.base import Draw, Model, model_of
from policy.models.event_payoffs import EventPayoffs
from policy.models.exposures import EXPOSURES, require_exposures
from policy.models.payoffs import Payoffs
from policy.models.rows import Rows
from policy.models.statistics import Statistics, Summary

_poisson, _PAYOFFS = lru_cache(poisson), EventPayoffs()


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


class EventModel(Model):
    """Questions see a Poisson mean, whose information is the exposure.

    That loss is the true log-likelihood ratio. But the proofs of the paper's rule and the mixture's
    priors take the information to be a count, so the model is not ``exact``.

    A true state's variance is that of one observation's rate, which is the rate over its exposure.
    """

    statistics = Statistics(others=(EXPOSURES,))
    guarantee = "proved for events that occur independently at a constant rate"

    def __init__(self, stated: EventRate) -> None:
        self._stated = stated

    @property
    def stated(self) -> EventRate:
        return self._stated

    @property
    def family(self) -> Family:
        return _poisson()

    @property
    def payoffs(self) -> Payoffs:
        return _PAYOFFS

    def draw(self, mean: float, natural: float, variance: float) -> Draw:
        return partial(_draw, mean, mean / variance)

    def completed(self, rows: Rows) -> Rows:
        require_exposures(rows.other(EXPOSURES))
        return rows

    def summarise(self, data: Summary) -> Summary:
        exposures = data.further[EXPOSURES]
        rates = data.means * data.counts / np.where(exposures > 0, exposures, 1)
        return Summary(data.counts, rates, exposures, data.further)

    def typical_statistics(self, means: Floats, variances: Floats) -> dict[str, Floats]:
        exposures = means / variances
        return {"totals": means * exposures, EXPOSURES: exposures}


def _draw(rate: float, exposure: float, size: int, rng: np.random.Generator) -> Floats:
    return np.array(
        [_poisson().sample(math.log(rate * exposure), size, rng), np.full(size, exposure)]
    )


model_of.register(EventRate, EventModel)
