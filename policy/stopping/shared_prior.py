"""The prior of controls that share unknowns, and the bounds on curvature that it rests on."""

import math
from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.models.stakes import LOG_RATIO, least_weight
from policy.numerics.scalars import clip
from policy.questions.structure.sample import StructuredSample, Within
from policy.stopping.prior import Priors, priors_of
from policy.stopping.setting import Setting

#: The prior's scales are around 1, and so this much larger than the usual stake.
_LOG_WIDER = math.log(1 / 0.08)
#: This share of its trace makes a Hessian definite, whatever rounding does to its eigenvalues.
_RIDGE = 1e-14


def scales_below(top: float, count: int, least: float, most: float) -> tuple[Floats, Floats]:
    """Return the logs of scales on every second point of the grid, and of their least weights.

    A scale's size is the scale times a factor whose logarithm lies between ``least`` and ``most``.
    """
    first = math.ceil(math.log(clip(top, 1e-100, 1e100)) / (2 * LOG_RATIO))
    logs = np.multiply(first - np.arange(count), 2 * LOG_RATIO)
    return logs, np.log([1.999 * least_weight(log + least, log + most) for log in logs.tolist()])


class Expansion:
    """The loss of some terms around its least, with no regard to the inequalities that are known.

    The columns of ``axes`` are those of its Hessian, whose eigenvalues are at most ``values``.
    """

    def __init__(self, sample: StructuredSample, terms: Any) -> None:
        sample.refit()
        self.fit, self.slopes = Within(sample, ()), sample.structure.slopes
        self.fit.polyhedra = [[]]
        self.fit.minimise(terms, sample.estimate.point)
        self.point = np.array(self.fit.point.values)
        self.weights = np.array([tally.information for tally in sample.tallies])
        self.values, self.axes = self.spectrum(self.curvatures(0 * self.weights)[0])

    def curvatures(self, margins: Any, point: Any = None) -> Floats:
        """Return the bounds of :meth:`StructuredSample.curvatures` around its point, or another."""
        bounds = np.zeros((4, len(self.weights)))
        self.fit.sample.curvatures(point or self.fit.point, margins, bounds)
        return bounds

    def spectrum(self, variances: Floats) -> tuple[Floats, Floats]:
        """Return eigenvalues, which are at least the true ones, and the axes of a Hessian."""
        values, axes = np.linalg.eigh(self.slopes.T * (self.weights * variances) @ self.slopes)
        return abs(values) + _RIDGE * values.sum() + 1e-290, axes


class SharedPrior(Priors):
    """A mixture of round Gaussians on the free coordinates, about a fixed point."""

    sample: StructuredSample
    _time = -1

    def whole_regret(self) -> float:
        """Return an upper bound on minus the log of the prior's mean of exp(-loss)."""
        if self._time != self.sample.time:
            self._regret, self._time = self._bound(), self.sample.time
        return self._regret

    def _bound(self) -> float:
        """For any law q, the regret is at most the mean loss under q plus KL(q, prior).

        Here q is uniform on a box around the estimate.
        """
        sample = self.sample
        around = self.around = Expansion(sample, sample.smoothed)
        free = sample.structure.free
        loss, least = sample.loss(around.fit.point), math.inf
        distance = ((around.point - sample.structure.inside) ** 2).sum()
        square = distance / free + 1 / max(around.values.max(), 1e-12)
        logs, log_weights = scales_below(3 * square**0.5, 4, -_LOG_WIDER, -_LOG_WIDER)
        for shrunk in 1.0, 0.5, 0.1:
            spreads = shrunk / np.sqrt(around.values + 1 / square)
            moves = around.slopes @ (around.axes * spreads)
            highest = around.curvatures(math.sqrt(3) * abs(moves).sum(axis=1))[1]
            added = around.weights * highest @ (moves**2).sum(axis=1) / 2
            # The box's entropy, and the constant of the Gaussian density.
            entropy = np.log(spreads * math.sqrt(6 / math.pi)).sum()
            density = -free * logs - (distance + spreads @ spreads) * np.exp(-2 * logs) / 2
            least = min(least, added - entropy - np.logaddexp.reduce(log_weights + density))
            # A box of half the width would lose more in entropy than it could save in loss.
            if added < 0.9 * free:
                break
        return loss + least

    def against(self, constraint: Any) -> float:
        return max(self.whole_regret() - self.sample.fit.most, 0.0)


@priors_of.register(StructuredSample)
def _priors(sample: StructuredSample, setting: Setting, ranges: Any) -> Priors:
    if sample.structure.free == sample.size:
        return Priors(sample, setting, ranges)
    if ranges is not None:
        raise ValueError("controls that share unknowns share one prior, and take no mean_range")
    return SharedPrior(sample, setting, None)
