"""What the models have in common whose mean does not fix their variance."""

from functools import partial
from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.models.base import Draw, Model
from policy.models.payoffs import Payoffs
from policy.models.rows import Rows
from policy.models.statistics import Statistics, Summary, least_scatter


class FreeVariance(Model):
    """Questions see a Gaussian, whose information is the count over the observed variance."""

    fewest = 12

    def __init__(self, stated: Any, payoffs: Payoffs, moments: int) -> None:
        self._stated, self._payoffs = stated, payoffs
        self.statistics, self.guarantee = Statistics(moments), stated.guarantee

    @property
    def stated(self) -> Any:
        return self._stated

    @property
    def payoffs(self) -> Payoffs:
        return self._payoffs

    def draw(self, mean: float, natural: float, variance: float) -> Draw:
        return partial(self._stated.draw, mean, variance)

    def completed(self, rows: Rows) -> Rows:
        counts, totals = rows.counts, rows.totals
        widest: Floats = np.where(
            counts > 1, counts * self._stated.widest_variance(totals / counts), 0
        )
        # A standard deviation that was rounded for a report may be a little too wide.
        if (rows.scatters > 1.25 * widest + 1e-12 * totals * totals / counts).any():
            raise ValueError(f"the spread is wider than observations {self._stated.name} can have")
        scatters = np.fmin(rows.scatters, widest)
        if np.isinf(scatters).any():
            raise ValueError(
                "with an unknown variance, totals need their spread too. Give squares, the sum of "
                "y**2, or sd, the sample standard deviation"
            )
        return rows._replace(scatters=scatters)

    def summarise(self, data: Summary) -> Summary:
        counts, means = data.counts, np.clip(data.means, *self._stated.mean_range)
        scatters = np.maximum(data.scatters, least_scatter(counts, means))
        further = data.further | {"scatters": scatters}
        return Summary(counts, means, counts * counts / scatters, further)

    def true_variance(self, mean: float, sd: float | None) -> float:
        widest = float(self._stated.widest_variance(np.array(mean)))
        if sd is None and np.isinf(widest):
            raise ValueError("give sd, its standard deviation")
        if sd is not None and not 0 < sd <= min(widest**0.5 * (1 + 1e-9), 1e150):
            raise ValueError(
                f"sd = {sd:g} must be positive and finite, and at most {widest**0.5:g}, the widest "
                "spread that goes with its mean"
            )
        return widest if sd is None else sd**2
