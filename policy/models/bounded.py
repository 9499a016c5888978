"""Observations of any distribution between two bounds."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, real_number
from policy.models.base import model_of
from policy.models.free_variance import BoundedModel


@dataclass(frozen=True)
class Bounded:
    """Observations of any distribution from ``lower`` to ``upper``, both included.

    It goes wherever a family goes if the question is linear in the means, and needs the betting
    rule. The bound on the error is proved for every such distribution. Data with little spread
    need fewer samples.

    With ``clip=True`` a value beyond a bound is cut off at that bound, and the mean is then that of
    the cut values. Totals must be those of values that were cut already.

    Examples
    --------
    >>> from policy import TrackAndStop, thresholding
    >>> test = TrackAndStop(thresholding(Bounded(1, 5), ["course"], level=3.5), alpha=0.05)
    >>> test.tell("course", [4, 5, 4, 3, 4, 5] * 10)
    >>> test.decision
    frozenset({'course'})
    """

    lower: float
    upper: float
    clip: bool = False

    discrete: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.clip not in (True, False):
            raise TypeError(f"clip must be True or False, not {self.clip!r:.80}")
        lower, upper = real_number(self.lower, "lower"), real_number(self.upper, "upper")
        if not 0 < upper - lower < 1e150:
            raise ValueError(
                f"lower must be less than upper, by under 1e150, not {lower:g} and {upper:g}"
            )
        vars(self).update(lower=lower, upper=upper, clip=bool(self.clip))

    def _ends(self, word: str = "to") -> str:
        return f"{self.lower:.15g} {word} {self.upper:.15g}"

    @property
    def name(self) -> str:
        """The name that displays and messages use."""
        return f"bounded from {self._ends()}"

    @property
    def guarantee(self) -> str:
        """The data for which the bound on the error is proved."""
        if self.clip:
            ends = self._ends("and")
            return f"proved for any distribution, and for the mean of the values cut off at {ends}"
        return "proved for any distribution within the bounds"

    @property
    def mean_range(self) -> tuple[float, float]:
        """The two bounds."""
        return self.lower, self.upper

    def in_support(self, y: ArrayLike) -> Any:
        """Return whether each number can be observed."""
        return np.isfinite(y) if self.clip else np.clip(y, *self.mean_range) == y

    def statistic(self, y: ArrayLike) -> Any:
        """Return the observations as floats, and raise ``ValueError`` if one is out of bounds."""
        values = np.asarray(y, dtype=float)
        if not (possible := self.in_support(values)).all():
            raise ValueError(
                f"the observation {values[~possible][0]:.15g} is outside the bounds {self._ends()}"
                + ("" if self.clip else ". To cut values off there, give clip=True")
            )
        return np.clip(values, *self.mean_range)[()]

    def check_total(self, count: int, total: float) -> None:
        """Raise ``ValueError`` if ``count`` observations within the bounds cannot have this sum."""
        slack = 1e-12 * abs(total)
        if not count * self.lower - slack <= total <= count * self.upper + slack:
            raise ValueError(
                f"{count} observations within the bounds {self._ends()} cannot total {total:.15g}"
            )

    def widest_variance(self, means: Any) -> Floats:
        """Return the variance of observations that take only the two bounds as values."""
        return np.maximum((means - self.lower) * (self.upper - means), 0)

    def draw(self, mean: float, variance: float, size: int, rng: np.random.Generator) -> Floats:
        """Draw from a beta distribution, or from the two bounds at the widest variance."""
        width = self.upper - self.lower
        share = (mean - self.lower) / width
        concentration = self.widest_variance(mean) / variance - 1
        if concentration < 1e-9:
            return np.where(rng.random(size) < share, self.upper, self.lower)
        draws = rng.beta(share * concentration, (1 - share) * concentration, size)
        return np.minimum(self.lower + width * draws, self.upper)


model_of.register(Bounded, BoundedModel)
