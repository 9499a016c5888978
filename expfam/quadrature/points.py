"""A support as a set of floats."""

import math

import numpy as np
import sympy as sp

from expfam.arrays import Flags, Floats
from expfam.numeric.high_precision import constant


class Points:
    """Membership of an interval, a finite set or a range of integers."""

    def __init__(self, support: sp.Set) -> None:
        self.low, self.high = constant(support.inf), constant(support.sup)
        finite = isinstance(support, sp.FiniteSet)
        #: The members of a finite set in order, else None.
        self.listed = np.array(sorted(map(constant, support))) if finite else None
        self.whole = isinstance(support, sp.Range) or (
            finite and all(p.is_Integer for p in support)
        )
        open_low = math.isinf(self.low) or getattr(support, "left_open", False)
        open_high = math.isinf(self.high) or getattr(support, "right_open", False)
        #: The least and greatest float in the set.
        self.first = math.nextafter(self.low, math.inf) if open_low else self.low
        self.last = math.nextafter(self.high, -math.inf) if open_high else self.high

    def contains(self, y: Floats) -> Flags:
        """Return whether each number is in the set."""
        if self.listed is not None:
            return self.listed.take(self.listed.searchsorted(y), mode="clip") == y
        inside = (y >= self.first) & (y <= self.last)
        return inside & (y == np.floor(y)) if self.whole else inside
