# cython: language_level=3
"""What an evaluator asks about each constraint."""

from math import inf
from typing import Any

from policy.geometry.base import Constraint


class Score:
    """The evidence against constraints. This one gives the loss, as the likelihood ratio does.

    A value is wanted only between a ``floor`` and a ``cap``. Up to the floor it may be overstated,
    and from the cap on it may be understated.
    """

    #: Stands for one reading of the data, within which no constraint is scored twice.
    reading: Any

    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        """Start a new reading."""
        self.reading = object()

    def of(self, constraint: Constraint, floor: float, cap: float) -> float:
        """Return the evidence against a constraint, from this reading if it has that."""
        if constraint.reading is not self.reading:
            constraint.least_evidence, constraint.most_evidence = -inf, inf
            constraint.reading = self.reading
        elif constraint.least_evidence >= min(cap, constraint.most_evidence):
            return constraint.least_evidence
        elif constraint.most_evidence <= floor:
            return constraint.most_evidence
        found = self.evidence(constraint, floor, cap)
        if found > floor:
            constraint.least_evidence = found
        if found < cap:
            constraint.most_evidence = found
        return found

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        """Work out the evidence against a constraint."""
        constraint.project()
        return constraint.loss

    def outside(self, evidence: float) -> float:
        """Return the evidence against the states outside a set, from that against the set."""
        return 0.0

    def spans(self, level: float) -> Any:
        """Return a range of means for each control, or ``None`` if it knows of none.

        If two free controls' ranges do not meet, the evidence for their order reaches the level.
        """
        return None


class UpperLoss(Score):
    """The loss at the closest state that was found."""

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        constraint.project()
        # At a tie, an intersection is to be preferred to one of its own constraints.
        return constraint.upper if constraint.local else constraint.upper * (1 + 1e-12) + 1e-300


class NoEvidence(Score):
    """Leaves only the established claims to speak."""

    def of(self, constraint: Constraint, floor: float, cap: float) -> float:
        return -inf


class Sides(Score):
    """In place of evidence, the side of each constraint that the estimate is on."""

    slacks: list[float]

    def __init__(self, slacks: list[float]) -> None:
        Score.__init__(self)
        self.slacks = slacks

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        return constraint.side(self.slacks)

    def outside(self, evidence: float) -> float:
        return -evidence
