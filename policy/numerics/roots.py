# cython: language_level=3
"""The root of a function of one variable.

The caller evaluates the function, so a compiled loop makes no call through Python. That is why
this is not SciPy's ``brentq``.
"""

from math import inf

#: After so many trials in a row on one side of the root, the bracket is halved instead.
_PATIENCE: int = 3
_MOST_TRIALS: int = 200


class Bracket:
    """Two points around a root, which close in by the method of Anderson and Björck.

    The function is negative at ``below``, and at least 0 at ``above``. Either may be the larger.
    """

    below: float
    above: float
    #: The point at which the function is wanted next.
    trial: float
    _negative: float
    _positive: float
    _tolerance: float
    #: How many trials in a row were above the root, or if negative, below it.
    _streak: int
    _trials: int

    def __init__(
        self, below: float, negative: float, above: float, positive: float, tolerance: float
    ) -> None:
        self.below, self._negative = below, negative
        self.above, self._positive = above, positive
        self._tolerance, self._streak, self._trials = tolerance, 0, 0
        self.trial = above

    def is_open(self) -> bool:
        """Choose the next trial, unless the two points are within the tolerance of each other."""
        width = self.above - self.below
        if abs(width) <= self._tolerance or self._positive == 0 or self._trials == _MOST_TRIALS:
            return False
        share, rise = 0.5, self._positive - self._negative
        if -_PATIENCE < self._streak < _PATIENCE and 0 < rise < inf:
            least = self._tolerance / abs(width) / 2
            share = min(max(-self._negative / rise, least), 1 - least)
        self.trial = self.below + share * width
        if self.trial == self.below or self.trial == self.above:
            self.trial = self.below + width / 2
        return self.trial != self.below and self.trial != self.above

    def narrow(self, value: float) -> None:
        """Take the function's value at the trial."""
        self._trials += 1
        if value >= 0:
            if self._streak > 0:
                self._negative *= _damping(value, self._positive)
            self.above, self._positive = self.trial, value
            self._streak = max(self._streak, 0) + 1
        else:
            if self._streak < 0:
                self._positive *= _damping(value, self._negative)
            self.below, self._negative = self.trial, value
            self._streak = min(self._streak, 0) - 1


def _damping(value: float, previous: float) -> float:
    return 1 - value / previous if abs(value) < abs(previous) else 0.5
