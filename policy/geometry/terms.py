# cython: language_level=3
"""One control's part in a constraint."""

from math import inf, sqrt

from policy.models.base import Model
from policy.models.tally import Tally
from policy.numerics.scalars import clip

#: A mean that has no bound of its own goes no further than this.
_FARTHEST: float = 1e150


class Term:
    """A control, and its place in the state of a constraint that is closest to the estimate.

    The methods take the coordinate in which the constraint is convex. Here that is the natural
    parameter.
    """

    row: int
    model: Model
    tally: Tally
    #: The control's coefficient, if the constraint is one linear inequality.
    slope: float
    #: The information that a projection gives it, which is never 0.
    weight: float
    #: Its natural parameter in the closest state, and the divergence to there.
    natural: float
    divergence: float
    #: A at that parameter, and the most that bets on this control can pay there.
    log_partition: float
    most_paid: float
    #: Its part in a model of the loss, which the solver for the weights keeps here.
    demand: float

    def __init__(self, row: int, model: Model, tally: Tally, slope: float) -> None:
        self.row, self.model, self.tally, self.slope = row, model, tally, slope

    def estimate(self) -> float:
        """Return the coordinate of the estimate."""
        return self.tally.natural()

    def coordinate(self, mean: float) -> float:
        """Return the coordinate of a mean."""
        return self.tally.law.natural(mean)

    def move(self, x: float) -> None:
        """Put the control at a coordinate."""
        self.natural = x

    def value(self, x: float) -> float:
        """Return the divergence to a coordinate, which is infinite outside the domain."""
        law = self.tally.law
        return self.tally.divergence(x) if law.natural_low < x < law.natural_high else inf

    def gradient(self, x: float) -> float:
        """Return the slope of the divergence."""
        return self.tally.law.excess(self.tally.mean, x)

    def curvature(self, x: float) -> float:
        """Return its second derivative."""
        return self.tally.law.variance(x)

    def pulled(self, pull: float) -> float:
        """Return the coordinate x at which the divergence plus ``pull * x`` is least."""
        return self.tally.law.natural(self.tally.mean - pull) if pull else self.estimate()

    def overshoot(self, pull: float) -> float:
        """Return by how much a pull is too strong for there to be such a coordinate."""
        law, mean = self.tally.law, self.tally.mean - pull
        return max(law.mean_low - mean, mean - law.mean_high, 0.0)

    def bend(self, low: float, high: float) -> float:
        """Bound how far apart a point's shares of a cell of means are, there and here."""
        return self.tally.law.bend(self.coordinate(low), self.coordinate(high))

    def blur(self, slack: float) -> float:
        """Return how far the estimate's coordinate is off, if its natural parameter is."""
        return slack


class MeanTerm(Term):
    """The coordinate is the mean.

    The divergence is convex in it if the variance is ``factor * (mean - low) * (high - mean)``,
    without the infinite factors. Levels and pairs serve any family, and need no factor.
    """

    factor: float

    def estimate(self) -> float:
        return self.tally.mean

    def coordinate(self, mean: float) -> float:
        return mean

    def move(self, x: float) -> None:
        self.natural = self.tally.natural() if x == self.tally.mean else self.tally.law.natural(x)

    def value(self, x: float) -> float:
        law = self.tally.law
        if x == self.tally.mean:
            return 0.0
        near = clip(x, law.mean_low, law.mean_high)
        return self.tally.divergence(law.natural(near)) if abs(x - near) < 1e-12 else inf

    def _inner(self, x: float) -> float:
        law = self.tally.law
        margin = 1e-13 * abs(law.low_anchor - law.mean_low) if law.mean_low > -inf else 0.0
        return clip(x, law.mean_low + margin, law.mean_high - margin)

    def _variance(self, x: float) -> tuple[float, float]:
        """Return the variance at a mean, and its slope."""
        law = self.tally.law
        has_low, has_high = law.mean_low > -inf, law.mean_high < inf
        below = x - law.mean_low if has_low else 1.0
        above = law.mean_high - x if has_high else 1.0
        rise = (above if has_low else 0.0) - (below if has_high else 0.0)
        return self.factor * below * above, self.factor * rise

    def gradient(self, x: float) -> float:
        x = self._inner(x)
        return (x - self.tally.mean) / (self._variance(x)[0] + 1e-300)

    def curvature(self, x: float) -> float:
        x = self._inner(x)
        variance, rise = self._variance(x)
        variance += 1e-300
        exact = (1 + rise * (self.tally.mean - x) / variance) / variance
        # From a count of 0 the divergence is a straight line.
        return max(exact, 1e-6 / max(variance, self._variance(self.tally.law.low_anchor)[0]))

    def pulled(self, pull: float) -> float:
        """The move d solves d = -pull * variance(mean + d), which is a quadratic."""
        law, mean = self.tally.law, self.tally.mean
        variance, rise = self._variance(mean)
        concavity = self.factor if law.mean_high - law.mean_low < inf else 0.0
        linear = 1 + pull * rise
        root = sqrt(linear * linear + 4 * pull * pull * concavity * variance)
        if linear > 0:
            move = -2 * pull * variance / (linear + root)
        elif concavity > 0:
            move = (linear - root) / (2 * concavity * pull)
        else:
            move = -_FARTHEST if pull > 0 else _FARTHEST
        return clip(mean + move, law.mean_low, law.mean_high)

    def overshoot(self, pull: float) -> float:
        return inf if abs(self.pulled(pull)) >= _FARTHEST / 2 else 0.0

    def bend(self, low: float, high: float) -> float:
        return 0.0

    def blur(self, slack: float) -> float:
        return slack * self.tally.law.variance(self.tally.natural()) if slack else 0.0
