# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""The models whose mean does not fix their variance."""

from functools import partial
from math import expm1, inf, log1p, sqrt
from typing import Any

import numpy as np

from expfam import bernoulli
from policy.models.base import Model, Region
from policy.models.exponential_family import FamilyModel
from policy.models.rows import UNRESOLVED, Rows
from policy.models.stakes import Window, region_budget
from policy.models.state import Draw, Truth
from policy.models.tally import Tally
from policy.numerics.scalars import clip, exp, log, quotient

#: The wait for skew is a heuristic, and these numbers were chosen by simulation. On each side, a
#: normal control refutes no mean within ``_SKEW_ERRORS * skew^2 / count`` standard errors.
_SKEW_ERRORS: float = 350.0
#: Few observations can hide a skew, so ``(_FEW / count)^3`` is added to it on both sides.
_FEW: float = 9.0
#: A mean that is more than so many standard deviations away is refuted without that wait.
_CLEAR_GAP: float = 50.0
_UNRESOLVED: float = UNRESOLVED
_NO_SPREAD = (
    "has shown no spread, as rare events do before the first one, so the test waits for its values "
    "to differ. If they may never differ, use Bounded."
)
_SKEWED = (
    "is skewed (skewness {skew:.2g}), so the test waits for more of its rare {tail} values before "
    "it rules out a {tail}er mean. This is a heuristic; Bounded is proved for skewed data."
)


def _least_scatter(tally: Tally) -> float:
    """Return the scatter at which a standard error is about the rounding of its mean."""
    rounding = 1e-15 * tally.count * tally.mean
    return rounding * rounding + 1e-200


def _scatter(tally: Tally) -> float:
    return max(tally.scatter, _least_scatter(tally))


def _mean_square(tally: Tally, gap: float) -> float:
    """Return the mean squared deviation from a point that is so far from the average."""
    return _scatter(tally) / max(tally.count, 1.0) + gap * gap


def _quadratic(tally: Tally, mean: float, stake: float, penalty: float) -> float:
    """Return ``stake * sum(y - mean) - penalty * sum((y - mean)^2)``."""
    gap = tally.mean - mean
    return tally.count * (stake * gap - penalty * _mean_square(tally, gap))


def _part(chance: float, supposed: float) -> float:
    """Return one outcome's part in a divergence, in a form that keeps its digits near 0."""
    gap = chance - supposed
    return (chance * log1p(gap / supposed) if gap > -supposed else 0.0) - gap


def skew_wait(count: float, skew: float, level: float) -> float:
    """Return for how many standard deviations above the average no mean is refuted yet.

    Skewed data understate both the mean and the spread on the side of their tail, and
    count / skew^2 is about the number of values that make up that tail.
    """
    # The bets need about 2 (level + 2.7) observations. Above an alpha of 0.05 that is fewer, and
    # the wait is shortened with it.
    scale = clip((level + 2.7) / 5.7, 0.0, 1.0)
    seen = max(skew + (_FEW * scale / count) ** 3, 0.0) * scale
    return min(_CLEAR_GAP, _SKEW_ERRORS * sqrt(scale / count) / count * seen * seen)


class FreeVariance(Model):
    """Questions see a Gaussian, whose information is the count over the observed variance."""

    def __init__(self, stated: Any, moments: int) -> None:
        super().__init__(stated)
        self.moments, self.fewest, self.mirror_share = moments, 12, 0.5

    def statistic(self, y: float) -> float:
        return y if self.mean_low <= y <= self.mean_high else Model.statistic(self, y)

    def completed(self, rows: Rows) -> Rows:
        counts, totals = rows.counts, rows.totals
        widest = np.where(counts > 1, counts * self.stated.widest_variance(totals / counts), 0)
        # A standard deviation that was rounded for a report may be a little too wide.
        if (rows.scatters > 1.25 * widest + 1e-12 * totals * totals / counts).any():
            raise ValueError(f"the spread is wider than observations {self.stated.name} can have")
        scatters = np.fmin(rows.scatters, widest)
        if np.isinf(scatters).any():
            raise ValueError(
                "with an unknown variance, totals need their spread too. Give squares, the sum of "
                "y**2, or sd, the sample standard deviation"
            )
        return rows._replace(scatters=scatters)

    def summarise(self, tally: Tally) -> None:
        tally.mean = clip(tally.total / tally.count, self.mean_low, self.mean_high)
        tally.estimate(tally.mean, tally.count * tally.count / _scatter(tally))

    def precision(self, tally: Tally, pooled: float) -> float:
        return max(tally.count, 1.0) / (_scatter(tally) + pooled) if pooled > 0 else 1.0

    def best_stake(self, tally: Tally, mean: float) -> float:
        gap = abs(tally.mean - mean)
        square = _mean_square(tally, gap)
        return max(gap / square, 1 / sqrt(square * tally.count))

    def truth(self, way: str, value: Any, sd: Any, exposure: Any) -> Truth:
        mean = Model.truth(self, way, value, sd, exposure).mean
        widest = float(self.stated.widest_variance(mean))
        if sd is None and widest == inf:
            raise ValueError("give sd, its standard deviation")
        if sd is not None and not 1e-150 < sd <= min(sqrt(widest) * (1 + 1e-9), 1e150):
            raise ValueError(
                f"sd = {sd:g} must be positive and finite, and at most {sqrt(widest):g}, the "
                "widest spread that goes with its mean"
            )
        return Truth(mean, mean, 1 / (widest if sd is None else sd * sd))

    def draws(self, truth: Truth) -> Draw:
        return partial(self.stated.draw, truth.mean, 1 / truth.precision)


class NormalModel(FreeVariance):
    """A bet pays exp(stake * d - (stake * d)^2 / 2) for each deviation d from the supposed mean.

    Its mean is at most 1 for any symmetric law, since cosh(x) <= exp(x^2 / 2). So the variance
    sizes the bets and no more, and a loose bound on it costs little.
    """

    def __init__(self, stated: Any) -> None:
        super().__init__(stated, 3)

    def log_payoff(self, tally: Tally, mean: float, stake: float) -> float:
        return _quadratic(tally, mean, stake, stake * stake / 2)

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        return region.least_log_sd, region.most_log_sd

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        """Chernoff's bound on the scatter, and P(t > x) <= (1 + x^2/f)^(-f/2) on Student's t."""
        freedom, scatter = max(tally.count - 1, 1e-3), _scatter(tally)
        excess = 2 * region_budget(tally.count, level, 4 * controls) / freedom
        # These enclose the two roots of x - 1 - log(x) = excess.
        large = 1 + excess + sqrt(2 * excess)
        log_small = max(-1 - excess, log(1 - sqrt(2 * excess)))
        for _ in range(3):
            log_small = exp(log_small) - 1 - excess
        log_variance = log(scatter / freedom)
        radius = sqrt(scatter / tally.count * expm1(excess)) if excess < 700 else inf
        least, most = (log_variance - log(large)) / 2, (log_variance - log_small) / 2
        return Region(tally.mean - radius, tally.mean + radius, least, most)

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        gap = tally.mean - mean
        apart = log1p(tally.count * gap * gap / _scatter(tally))
        return (tally.count - 1) / 2 * apart - region_budget(tally.count, 0.0, 4 * controls)

    def _is_constant(self, tally: Tally) -> bool:
        """Whether the spread is only the rounding of the mean, or of a sum of squares."""
        scatter, unresolved = _scatter(tally), _UNRESOLVED * tally.count * tally.mean * tally.mean
        return abs(scatter - unresolved) <= 1e-9 * scatter or scatter <= 4 * _least_scatter(tally)

    def _skew(self, tally: Tally) -> float:
        return tally.cube / _scatter(tally) / sqrt(_mean_square(tally, 0.0))

    def withheld(self, tally: Tally, level: float) -> tuple[float, float]:
        """Wait where the data look like rare large values of which too few have been seen."""
        if self._is_constant(tally):
            return -inf, inf
        skew, sd = self._skew(tally), sqrt(_mean_square(tally, 0.0))
        below, above = skew_wait(tally.count, -skew, level), skew_wait(tally.count, skew, level)
        return tally.mean - sd * below, tally.mean + sd * above

    def waiting_for(self, tally: Tally, delayed: bool) -> str:
        if self._is_constant(tally):
            return _NO_SPREAD if tally.count > 1 else ""
        skew = self._skew(tally)
        if delayed and abs(skew) > (_FEW / tally.count) ** 3:
            return _SKEWED.format(skew=skew, tail="high" if skew > 0 else "low")
        return ""


class BoundedModel(FreeVariance):
    """Two kinds of bet that hold for any law within the bounds.

    The first is exp(l x + (log(1 - l) + l) x^2) <= 1 + l x, where x >= -1 is the deviation over the
    distance to the bound behind it. The second is a coin's likelihood ratio, which is convex in y.
    """

    _coin: FamilyModel

    def __init__(self, stated: Any) -> None:
        super().__init__(stated, 2)
        self.unit, self.kinds = self.mean_high - self.mean_low, [0.8, 0.2]
        self._coin = FamilyModel(bernoulli())

    def _scaled(self, mean: float) -> float:
        return clip((mean - self.mean_low) / self.unit, 0.0, 1.0)

    def _coin_loss(self, tally: Tally, mean: float) -> float:
        seen, supposed = self._scaled(tally.mean), clip(self._scaled(mean), 1e-300, 1 - 1e-16)
        return tally.count * (_part(seen, supposed) + _part(1 - seen, 1 - supposed))

    def _penalty(self, mean: float, stake: float) -> float:
        """Return the factor of the squared deviations in the first kind of bet."""
        share = max(stake * (mean - (self.mean_low if stake > 0 else self.mean_high)), 1e-4)
        return -(log(1 - share) + share) / (share * share) * stake * stake

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        seen, first = self._scaled(tally.mean), self._scaled(low)
        half = (self._scaled(high) - first) / 2
        middle = first + half
        if window.stakes[0] < 0:
            # A bet on heads downward is one on tails upward.
            seen, middle, half = 1 - seen, 1 - middle, -half
        squares_rise = tally.count * (high - low) * (high + low - 2 * tally.mean)
        for j in range(window.size):
            stake = window.stakes[j]
            # The penalty is convex in the mean, as the squares are. So their product is under that
            # of their chords, and that is at most ``bulge`` above its own chord.
            at_low = self._penalty(low, stake)
            at_high = at_low if low == high else self._penalty(high, stake)
            bulge = abs((at_high - at_low) * squares_rise) / 4
            behind = _quadratic(tally, far, stake, max(at_low, at_high))
            window.left[0, j] = min(_quadratic(tally, low, stake, at_low) - bulge, behind)
            window.right[0, j] = min(_quadratic(tally, high, stake, at_high) - bulge, behind)
            # The coin's log payoff is convex in the mean, so it lies above its tangent.
            shift = min(abs(stake) * self.unit, 300.0)
            growth = expm1(shift)
            centre = tally.count * (shift * seen - log1p(middle * growth))
            fall = tally.count * growth / (1 + middle * growth) * half
            window.left[1, j], window.right[1, j] = centre + fall, centre - fall

    def most_paid(self, tally: Tally, natural: float, log_partition: float) -> float:
        """The first kind pays no more than in Bernstein's inequality, whatever its stake."""
        gap = tally.mean - natural
        room = max(gap * (natural - self.mean_low), gap * (natural - self.mean_high), 0.0)
        narrow = tally.count * gap * gap / (2 * _mean_square(tally, gap) + room)
        return max(narrow, self._coin_loss(tally, natural))

    def best_stake(self, tally: Tally, mean: float) -> float:
        behind = mean - self.mean_low if tally.mean > mean else self.mean_high - mean
        return min(FreeVariance.best_stake(self, tally, mean), quotient(1.5, max(behind, 0.0)))

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        least, most = self._coin.log_sd(region, self._scaled(low), self._scaled(high))
        return least + log(self.unit), most + log(self.unit)

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        """Hoeffding showed that a coin's Chernoff bound holds for every bounded law."""
        coin = Tally(self._coin.law, 1, 0)
        coin.count = tally.count
        coin.estimate(self._scaled(tally.mean), tally.count)
        found = self._coin.region(coin, level, controls)
        return Region(self.mean_low + self.unit * found.low, self.mean_low + self.unit * found.high)

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        return self._coin_loss(tally, mean) - region_budget(tally.count, 0.0, 2 * controls)
