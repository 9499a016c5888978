# cython: language_level=3
"""What the policy asks of an observation model."""

from functools import lru_cache, singledispatch
from math import inf, nan
from typing import Any

from expfam import gaussian
from policy.arguments import Floats, real_number
from policy.models.law import Law, law_of
from policy.models.rows import Rows
from policy.models.stakes import Window
from policy.models.state import Draw, Truth, require_inside
from policy.models.tally import Tally
from policy.numerics.scalars import clip

unit_gaussian = lru_cache(gaussian)


class Region:
    """Bounds on a control's mean, and on the log of its standard deviation if that is free."""

    low: float
    high: float
    least_log_sd: float
    most_log_sd: float

    def __init__(self, low: float, high: float, least: float = -inf, most: float = -inf) -> None:
        self.low, self.high, self.least_log_sd, self.most_log_sd = low, high, least, most


class Model:
    """The law of one control's observations: its sums, its estimate, its bets and its draws.

    ``stated`` is what the user gave, such as a :class:`expfam.Family`. It checks observations, with
    ``name``, ``mean_range``, ``discrete``, ``in_support``, ``statistic`` and ``check_total``.

    A question sees a control as a mean, an amount of information, and a ``family`` whose divergence
    measures the loss at any other mean. A new model needs :meth:`draws`, :meth:`log_payoff`,
    :meth:`best_stake`, :meth:`log_sd` and :meth:`region`.
    """

    stated: Any
    family: Any
    law: Law
    #: The exponential family that the observations follow, if they follow one. The loss is then
    #: the log-likelihood ratio, which the paper's rule and the mixture need. Otherwise it only
    #: steers the sampling and screens the steps, and the bets give the evidence.
    own_family: Any
    mean_low: float
    mean_high: float
    #: The highest power of the deviations that is summed, and the names of any further sums.
    moments: int
    further: Any
    #: About how many observations a control needs to give any evidence.
    fewest: int
    #: The data for which the bound on the error is proved, if that needs saying.
    guarantee: Any

    #: A distance between means that scales with the measurements' unit, or 1.
    unit: float
    #: The shares of the kinds of bet that each stake stands for.
    kinds: list[float]
    #: Of the bets of this size on a pair, half as many are balanced, since the variance changes.
    large_size: float
    #: The share of the bets on a pair that are their mirror image, if the other model agrees.
    mirror_share: float

    def __init__(self, stated: Any, family: Any = None) -> None:
        self.stated, self.family = stated, family or unit_gaussian()
        self.law, self.own_family = law_of(self.family), None
        self.mean_low, self.mean_high = stated.mean_range
        self.moments, self.further, self.fewest = 1, (), 0
        self.guarantee = getattr(stated, "guarantee", "")
        self.unit, self.kinds, self.large_size, self.mirror_share = 1.0, [1.0], inf, 0.0

    def __reduce__(self) -> Any:
        return model_of, (self.stated,)

    # Observations and their sums.

    def statistic(self, y: float) -> float:
        """Return T(y) for one observation, or raise ``ValueError``."""
        return float(self.stated.statistic(y))

    def other_statistics(self, y: Floats) -> dict[str, Floats]:
        """Return the further quantities that follow from some observations."""
        return {}

    def completed(self, rows: Rows) -> Rows:
        """Return one control's rows with what is unknown filled in, or raise ``ValueError``."""
        return rows

    def split_total(self, count: int, total: Any) -> tuple[float, dict[str, float]]:
        """Check a user's total, and return that of T(y) with any further sums that it holds."""
        value = real_number(total, "total")
        if count:
            self.stated.check_total(count, value)
        elif value:
            raise ValueError(f"no observations cannot total {value:g}")
        return value, {}

    def shown_total(self, tally: Tally) -> list[float]:
        """Return the total as a user gives it."""
        return [tally.total]

    # The estimate.

    def summarise(self, tally: Tally) -> None:
        """Set a tally's estimate from its sums, which hold at least one observation."""
        tally.estimate(clip(tally.total / tally.count, self.mean_low, self.mean_high), tally.count)

    def shown_mean(self, tally: Tally) -> float:
        """Return the estimate that a user sees, or NaN if there is none."""
        return tally.total / tally.count if tally.count else nan

    def inside(self, tally: Tally) -> float:
        """Return the mean for the control law. One at an end moves in, by less as data arrive."""
        law = self.law
        if law.mean_low < tally.mean < law.mean_high:
            return tally.mean
        anchor = law.low_anchor if tally.mean <= law.mean_low else law.high_anchor
        return tally.mean + (anchor - tally.mean) / (tally.count + 1)

    def precision(self, tally: Tally, pooled: float) -> float:
        """Return about the information in one more observation. ``pooled`` is a usual scatter."""
        return 1.0

    # The bets. If the supposed mean is the true one, each payoff is a supermartingale.

    def log_payoff(self, tally: Tally, mean: float, stake: float) -> float:
        """Return the log of what one stake pays against a mean. It must be concave in the mean."""
        raise NotImplementedError

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        """Bound each log payoff by a line between two means, and for all means back to ``far``.

        If only the cell itself matters, ``far`` is NaN.
        """
        for j in range(window.size):
            stake = window.stakes[j]
            behind = self.log_payoff(tally, far, stake)
            window.left[0, j] = min(self.log_payoff(tally, low, stake), behind)
            window.right[0, j] = min(self.log_payoff(tally, high, stake), behind)

    def glance(self, tally: Tally, mean: float, window: Window) -> None:
        """Fill a window as :meth:`lines` does at one mean, but sooner. It may overstate."""
        self.lines(tally, mean, mean, nan, window)

    def most_paid(self, tally: Tally, natural: float, log_partition: float) -> float:
        """Return a number that no log payoff exceeds at a natural parameter, given A there."""
        return tally.loss(natural, log_partition)

    def best_stake(self, tally: Tally, mean: float) -> float:
        """Return about the size of the stake that pays most against a mean."""
        raise NotImplementedError

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        """Bound the log of the standard deviation that sizes the bets, between two means."""
        raise NotImplementedError

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        """Return bounds that hold at all times, sharing the risk among so many controls."""
        raise NotImplementedError

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        """Return a level at which that region is known to leave a mean out."""
        return -inf

    def withheld(self, tally: Tally, level: float) -> tuple[float, float]:
        """Return the means that the control may not refute yet, whatever its bets have paid.

        A constraint gets no evidence while moving one control's estimate within this range would
        satisfy it. That can only delay a claim. If there is no wait, both ends are the estimate.
        """
        return tally.mean, tally.mean

    def waiting_for(self, tally: Tally, delayed: bool) -> str:
        """Say what a control waits for, as words that follow its name; "" if just for data.

        It is ``delayed`` if its bets would refute a mean that is withheld.
        """
        return ""

    def with_limit(self, limit: int) -> "Model":
        """Return the model of a test that was saved with another range of natural parameters."""
        return self

    # True states.

    def truth(self, way: str, value: Any, sd: Any, exposure: Any) -> Truth:
        """Check a state that is given as a mean or a parameter, or raise ``ValueError``."""
        if way == "natural":
            raise ValueError("only a Family has a natural parameter; give mean")
        mean = require_inside(way, value, self.stated.mean_range, self.stated.name)
        return Truth(mean, self.law.natural(mean))

    def draws(self, truth: Truth) -> Draw:
        """Return what draws T(y) at a true state, stacked with any further quantities."""
        raise NotImplementedError

    def typical_sums(self, truth: Truth, count: float, mean: float) -> list[float]:
        """Return the sums of so many observations, which show a mean and are otherwise typical."""
        return [count, count * mean, 0.0, count / truth.precision, 0.0]

    def law_at(self, truth: Truth) -> Law | None:
        """Return a law whose divergences from a true state are its own, if there is one."""
        return None

    # The usual parameter, and the file.

    def parameter_range(self) -> Any:
        """Return the range of the usual parameter, or ``None`` if there is none."""
        return self.stated.mean_range

    def natural_at(self, parameter: Floats) -> Floats:
        """Return the natural parameters of ``family`` at values of the usual parameter."""
        return self.family.natural(parameter)

    def parameters(self, means: Floats) -> Floats:
        """Return the usual parameter at means, or NaN if there is none."""
        return means

    def parameter_increasing(self) -> bool:
        """Say whether the mean rises with the usual parameter."""
        return True

    def same_scale(self, other: "Model") -> bool:
        """Say whether a mean stands for the same thing here as in another control's model."""
        return True

    def description(self) -> dict[str, Any] | None:
        """Return what a saved file holds, unless that is a registered name and its options."""
        return None


@singledispatch
def model_of(stated: Any) -> Any:
    """Return the model behind what a user gave. A new model registers itself here."""
    hint = f"; call it, as in {stated.__name__}()" if hasattr(stated, "__name__") else ""
    raise TypeError(f"families must be a Family or a list of them, not {stated!r:.80}{hint}")
