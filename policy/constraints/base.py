"""What every array of constraints offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.controls import Truth
from policy.models.statistics import Summary

#: For each control of a constraint, its flat index in an array ``(controls, runs)``.
Places = Sequence[Indices]
#: A table with more constraints than this is read in parts, and only where it can matter.
LARGE = 2**14


class Losses(NamedTuple):
    """Bounds on the losses, and what a projection found on the way."""

    lower: Floats
    upper: Floats
    #: For each control of a constraint, its divergence from the nearest state inside.
    divergences: Sequence[Floats] | Floats = ()
    #: Those states, if they are costly to find and so worth keeping for later upper bounds.
    points: Floats | None = None


class Constraints(ABC):
    """An array of constraints of one kind."""

    shape: tuple[int, ...]
    #: The controls of each constraint, as arrays that broadcast to ``shape``.
    controls: Sequence[Indices]
    #: Whether a projection needs an iterative solver.
    costly = False
    #: Whether each constraint lists its own few controls, and not all of them.
    local = True

    @property
    def width(self) -> int:
        """About how many numbers one run needs for them."""
        return self.shape[0] * (1 if self.local else len(self.controls))

    @abstractmethod
    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        """Find the losses and the divergences. Those that are not ``wanted`` may be left at 0."""

    def losses(self, data: Summary, at: Places, wanted: Any) -> Losses:
        """Find the losses, with or without the divergences."""
        return self.project(data, at, wanted, 1e-10)

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        """Return a cheap upper bound on the losses, given any ``points`` of a projection."""
        return self.losses(data, at, wanted).upper

    @abstractmethod
    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        """Return -1 where a state is inside, 1 where it is outside, and 0 on the boundary.

        Rounding is allowed for, and so is an error of ``slack`` in each natural parameter.
        """

    def first_points(self) -> Floats | None:
        """Return ``points`` to start from for one run, if the bound takes any."""
        return None

    def involved(self) -> Mask:
        """Mark which of ``controls`` each constraint really restricts."""
        return np.ones((len(self.controls), *self.shape), dtype=bool)

    def total(self, values: Floats, at: Places) -> Floats:
        """Add up values ``(controls, runs)`` over the controls of each constraint."""
        return sum((values.take(each) for each in at[1:]), values.take(at[0]))


def signs(excess: Floats, allowed: Any) -> Floats:
    """Return the sign of each excess, and 0 where it is no larger than is ``allowed``."""
    return np.sign(excess) * (abs(excess) > allowed)
