"""What the policy asks of an observation model, and the models of all controls together."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from expfam import Family, gaussian
from policy.arguments import Floats, Indices
from policy.models.exponential_family import Estimator, Space

#: With a free variance, a control needs about this many observations to give any evidence.
_FEWEST = 12


class Model(Protocol):
    """The law of one control's observations. A :class:`expfam.Family` is one."""

    @property
    def name(self) -> str: ...

    @property
    def mean_range(self) -> tuple[float, float]: ...

    @property
    def discrete(self) -> bool: ...

    def in_support(self, y: ArrayLike) -> Any:
        """Return whether each number can be observed."""
        ...

    def statistic(self, y: ArrayLike) -> Any:
        """Return T(y), the quantity that is summed, and refuse what cannot be observed."""
        ...

    def check_total(self, count: int, total: float) -> None:
        """Refuse a sum that ``count`` observations cannot have."""
        ...


@runtime_checkable
class FreeVariance(Model, Protocol):
    """A model whose mean does not fix its variance, so that the scatter is kept too.

    Problems see it as a Gaussian of variance 1, weighted by the count over the observed variance.
    That steers the sampling and nothing else.
    """

    @property
    def guarantee(self) -> str:
        """The data for which the bound on the error is proved."""
        ...

    def widest_variance(self, means: Floats) -> Floats:
        """Return the largest variance that goes with each mean."""
        ...

    def draw(self, mean: float, variance: float, size: int, rng: np.random.Generator) -> Floats:
        """Draw observations with these two moments."""
        ...


class Sums(NamedTuple):
    """Each control's count, sum of T(y) and sum of squared deviations, on the first axis."""

    counts: Floats
    totals: Floats
    #: ``None`` unless some control has a free variance.
    scatters: Floats | None = None

    def map(self, change: Any) -> "Sums":
        """Apply a function to each array."""
        return Sums(*(None if part is None else change(part) for part in self))  # type: ignore[arg-type]


class Summary(NamedTuple):
    """Sums in the form that evidence is computed from, as arrays ``(controls, runs)``."""

    counts: Floats
    means: Floats
    #: What each control's divergence is multiplied by: its count, over its variance if it is free.
    weights: Floats
    scatters: Floats | None = None

    def some(self, runs: Indices) -> "Summary":
        """Return some of the runs."""
        counts = self.counts.take(runs, axis=-1)
        weights = counts if self.weights is self.counts else self.weights.take(runs, axis=-1)
        scatters = None if self.scatters is None else self.scatters.take(runs, axis=-1)
        return Summary(counts, self.means.take(runs, axis=-1), weights, scatters)


def least_scatter(counts: Floats, means: Floats) -> Floats:
    """Return the scatter at which a standard error is about the rounding of its mean."""
    return (1e-15 * counts * means) ** 2 + 1e-200


class Models:
    """The observation models of all controls."""

    def __init__(self, each: Sequence[Any]) -> None:
        self.each = tuple(each)
        self.free = np.array([[not isinstance(model, Family)] for model in each])
        self.any_free = bool(self.free.any())
        self.space = Space([m if isinstance(m, Family) else gaussian() for m in each])
        self.estimator = Estimator(self.space)
        ranges = np.array([model.mean_range for model in each], dtype=float)
        self.mean_low, self.mean_high = ranges[:, :1], ranges[:, 1:]
        #: How often tracking that follows the evidence measures each control before it does so.
        self.fewest = _FEWEST if self.any_free else 0

    def summarise(self, sums: Sums) -> Summary:
        """Return the summary of sums of shape ``(controls, runs)``."""
        counts, means = self.estimator.summarise(sums.counts, sums.totals)
        if sums.scatters is None:
            return Summary(counts, means, counts)
        means = np.clip(means, self.mean_low, self.mean_high)
        scatters = np.maximum(sums.scatters, least_scatter(counts, means))
        weights = np.where(self.free, counts * counts / scatters, counts)
        return Summary(counts, means, weights, scatters)

    def estimate(self, data: Summary) -> Floats:
        """Return the means for the control law, with those at an end of the range moved inside."""
        return self.estimator.pulled_inside(data.counts, data.means)

    def variances(self, data: Summary) -> Floats | None:
        """Return the free variances for the control law, drawn toward their average; else 1."""
        if data.scatters is None:
            return None
        scatters, counts = data.scatters * self.free, data.counts * self.free
        pooled = scatters.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        return np.where(self.free, (scatters + pooled) / np.maximum(counts, 1), 1.0)

    def parameters(self, means: Floats) -> Floats:
        """Return the usual parameters at means, a row for each control; NaN where there is none."""
        found, rows = means.copy(), dict[int, list[int]]()
        for row in np.flatnonzero(~self.free).tolist():
            rows.setdefault(id(self.each[row]), []).append(row)
        for group in rows.values():
            family, some = self.each[group[0]], means[group]
            known = ~np.isnan(some) & (family.parameter is not None)
            if known.any():
                natural = family.natural(np.clip(some[known], *family.mean_range))
                some[known] = family.to_parameter(natural, clip=True)
            found[group] = np.where(known, some, np.nan)
        return found

    def resolvable(self, data: Summary) -> Floats:
        """Return the counts at which each standard error falls to the rounding of its mean."""
        inside = self.estimate(data)
        variances = self.space.variance_from_mean(inside)
        with np.errstate(all="ignore"):
            most = variances / np.spacing(inside) ** 2
        return np.where(self.free | ~(most > 0), np.inf, most)
