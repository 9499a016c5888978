"""A scale on which to walk from the middle of a family's domain toward its ends."""

import math
from dataclasses import dataclass

from expfam.arrays import Range


@dataclass(frozen=True)
class Axis:
    """Maps the real line onto an open interval, so that a unit step is about a doubling."""

    bounds: Range
    scale: float = 1.0

    def __call__(self, step: float) -> float:
        low, high = self.bounds
        if math.isinf(low) and math.isinf(high):
            return self.scale * (_doubled(step) - _doubled(-step)) / 2
        if math.isinf(low):
            return high - self.scale * _doubled(-step)
        if math.isinf(high):
            return low + self.scale * _doubled(step)
        inset = (high - low) / (1 + _doubled(abs(step)))
        return low + inset if step < 0 else high - inset

    def inside(self, *steps: float) -> list[float]:
        """Return the points at those steps that floats can tell from the ends."""
        return [x for x in map(self, steps) if self.bounds[0] < x < self.bounds[1]]


def _doubled(times: float) -> float:
    return 2.0**times if times < 1024 else math.inf
