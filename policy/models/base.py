"""What the policy asks of an observation model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, singledispatch
from typing import Any

import numpy as np

from expfam import Family, gaussian
from policy.arguments import Floats, real_number
from policy.models.payoffs import Payoffs
from policy.models.rows import Rows
from policy.models.statistics import Statistics, Summary

#: Draws so many values of T(y), stacked with the model's other quantities if it has any.
Draw = Callable[[int, np.random.Generator], Floats]

_unit_gaussian = lru_cache(gaussian)


class Model(ABC):
    """The law of one control's observations: its statistics, its estimate, its bets, its draws.

    ``stated`` is what the user gave, such as a :class:`expfam.Family`. It checks observations, with
    ``name``, ``mean_range``, ``discrete``, ``in_support``, ``statistic`` and ``check_total``. A
    model may be its own ``stated``.

    A question sees a control as an estimate, an amount of information, and a ``family`` whose
    divergence measures the loss at any other value.
    """

    statistics = Statistics()
    #: Whether that loss is the true log-likelihood ratio, as the paper's rule and the mixture need.
    #: If not, it steers the sampling and screens the steps, and only the bets give evidence.
    exact = False
    #: The data for which the bound on the error is proved, if that needs saying.
    guarantee = ""
    #: About how many observations a control needs to give any evidence.
    fewest = 0
    #: Single steps are judged so many times while the sample doubles. That is at every step,
    #: unless the bets are costly.
    looks = 2**62
    #: Whether a true state has a second parameter, which ``member`` reads and ``given`` fixes. The
    #: totals that users see are then the sums of ``statistics.others``.
    has_nuisance = False
    #: Whether the mean rises with the usual parameter.
    parameter_increasing = True
    #: The variance that the model allows at each mean, if it fixes one.
    allowed_variance: Callable[[Floats], Floats] | None = None

    @property
    def stated(self) -> Any:
        """What the user gave."""
        return self

    @property
    def family(self) -> Family:
        """The family whose divergence gives the loss."""
        return _unit_gaussian()

    @property
    @abstractmethod
    def payoffs(self) -> Payoffs:
        """The bets on one control."""

    @abstractmethod
    def draw(self, mean: float, natural: float, variance: float) -> Draw:
        """Return what draws observations at a true state."""

    def other_statistics(self, y: Floats) -> dict[str, Floats]:
        """Return the quantities in ``statistics.others`` for some observations."""
        return {}

    def completed(self, rows: Rows) -> Rows:
        """Return one control's rows with what is unknown filled in, or raise ``ValueError``."""
        return rows

    def split_total(self, count: int, total: Any) -> tuple[float, dict[str, float]]:
        """Check a user's total, and return that of T(y) with any other sums that it holds."""
        value = real_number(total, "total")
        if count:
            self.stated.check_total(count, value)
        elif value:
            raise ValueError(f"no observations cannot total {value:g}")
        return value, {}

    def member(self, way: str, given: Any) -> tuple[float, float]:
        """Return the mean and the nuisance of a true state, or raise ``ValueError``."""
        raise NotImplementedError

    def given(self, nuisance: float) -> "Model":
        """Return the model whose draws, variance and divergence are those at this nuisance."""
        return self

    def divergence(self, mean: float, others: Floats) -> Floats:
        """Return the least divergence from a true state to the states with other means."""
        return self.family.kl_mean(mean, others)

    def summarise(self, data: Summary) -> Summary:
        """Turn the averages of T(y) and the counts into estimates and their information."""
        return data

    def typical_statistics(self, means: Floats, variances: Floats) -> dict[str, Floats]:
        """Return what one observation adds to each sum on average."""
        return {"totals": means} | ({"scatters": variances} if self.statistics.moments > 1 else {})

    def true_variance(self, mean: float, sd: float | None) -> float:
        """Return one observation's variance over that of ``family``, or raise ``ValueError``."""
        return 1.0

    def parameter_range(self) -> tuple[float, float] | None:
        """Return the range of the usual parameter, if there is one."""
        return self.stated.mean_range

    def natural_at(self, parameter: Floats) -> Floats:
        """Return the natural parameters of ``family`` at values of the usual parameter."""
        return self.family.natural(parameter)

    def parameters(self, means: Floats) -> Floats:
        """Return the usual parameter at means, or NaN if there is none."""
        return means

    def same_scale(self, other: "Model") -> bool:
        """Say whether a mean stands for the same thing here as in another control's model."""
        return True

    def description(self) -> dict[str, Any] | None:
        """Return what a saved file holds, unless that is a registered name and its options."""
        return None


@singledispatch
def model_of(stated: Any) -> Model:
    """Return the model behind what a user gave."""
    if isinstance(stated, Model):
        return stated
    hint = f"; call it, as in {stated.__name__}()" if hasattr(stated, "__name__") else ""
    raise TypeError(f"families must be a Family or a list of them, not {stated!r:.80}{hint}")
