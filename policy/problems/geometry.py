"""What the policy asks of a set of hypotheses."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.arguments import Floats, Mask
from policy.models.exponential_family import Estimator, Space

Control = str | int
Answer = Hashable

#: The relative gap that ``lower_bound`` promises, and the smaller one its solvers aim at.
CERTIFIED_GAP = 1e-6
TARGET_GAP = 4e-7


class Evidence(NamedTuple):
    """What the data say about a batch of runs. Each field has the runs on its last axis."""

    statistic: Floats
    #: The evidence against the leading answer itself.
    misfit: Floats
    #: The leading answer, in a code that :meth:`Geometry.answer` reads.
    leader: NDArray[Any]
    #: Points of the pieces, which let :meth:`Geometry.ceiling` do without a solver.
    witnesses: Floats | None = None


class Allocation(NamedTuple):
    """Weights, the rate they achieve, and a rate that no weights can exceed."""

    weights: Floats
    lower: Floats
    upper: Floats


class Solution(NamedTuple):
    """The allocation at one true state."""

    answer: Answer
    allocation: Allocation
    right_answers: int = 1


class Truth(NamedTuple):
    """One state of nature, as columns."""

    means: Floats
    natural: Floats


class Geometry(ABC):
    """A set of hypotheses, described by the questions it answers and never enumerated.

    Where a method takes ``regret``, ``None`` asks for the likelihood ratio statistic. An array
    asks for the mixture's: each constraint pays the regret of the controls that it involves.
    """

    #: The weights are recomputed whenever the sample has grown by this fraction.
    refresh = 1 / 24
    #: How many simple constraints one hypothesis is the intersection of.
    constraints = 1
    #: Whether :meth:`ceiling` is often well above a statistic that is itself cheap.
    loose_ceiling = False

    def __init__(self, space: Space, controls: tuple[Control, ...]) -> None:
        self.space = space
        self.controls = controls
        self.estimator = Estimator(space)
        #: About how many numbers one run needs at a time, which sets the size of a batch.
        self.width = space.size

    @abstractmethod
    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        """Return the stopping statistic. Numerical error may only lower it."""

    def ceiling(
        self, counts: Floats, means: Floats, regret: Floats | None, witnesses: Floats | None
    ) -> Floats:
        """Return a cheap number that neither the statistic nor the misfit exceeds."""
        found = self.evidence(counts, means, regret)
        return found.statistic + found.misfit if regret is None else found.statistic

    def first_witnesses(self, runs: int) -> Floats | None:
        """Return the witnesses to start from, if :meth:`ceiling` uses any."""
        return None

    @abstractmethod
    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        """Return what one run's data rule out, and what they show to be in the answer."""

    @abstractmethod
    def plug_in(self, means: Floats) -> tuple[NDArray[Any], Floats]:
        """Return the hypothesis nearest in natural parameters, and its nearest point's means."""

    @abstractmethod
    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        """Return the optimal weights at the plug-in estimate, aiming at a relative gap."""

    @abstractmethod
    def solve(self, truth: Truth) -> Solution:
        """Return the answer at a state and the allocation there, as precisely as possible."""

    @abstractmethod
    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        """Return those of ``answers`` that are right. Raise if the state is in no hypothesis."""

    @abstractmethod
    def answer(self, code: Any) -> Answer:
        """Translate one run's code into the answer that users see."""

    @abstractmethod
    def is_answer(self, answer: Answer) -> bool:
        """Say whether a decision could be this."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """Return the arguments that rebuild this geometry, fit for JSON."""

    def natural_ranges(self) -> tuple[Floats, Floats]:
        """Return boxes that cover the hypotheses, as their two sides ``(boxes, controls)``."""
        return self.space.natural_low.T, self.space.natural_high.T

    def landmark(self) -> float | None:
        """Return a mean that the true ones can be expected to lie around, if there is one."""
        return None

    def named(self, chosen: Mask) -> frozenset[Answer]:
        """Return the controls that a mask selects."""
        return frozenset(self.controls[row] for row in np.flatnonzero(chosen))


def weighted(weights: Floats, divergences: Floats) -> Floats:
    """Multiply, with the convention that no weight on an infinite divergence is 0."""
    if weights.all():
        return weights * divergences
    return weights * np.where(weights > 0, divergences, 0.0)


def two_smallest(values: Floats) -> tuple[Floats, Floats]:
    """Return the smallest and the second smallest entry of each column."""
    if values.shape[1] < 8 * len(values):
        ordered = np.partition(values, 1, axis=0)
        return ordered[0], ordered[1]
    first, second = np.minimum(values[0], values[1]), np.maximum(values[0], values[1])
    for row in values[2:]:
        second = np.minimum(second, np.maximum(first, row))
        first = np.minimum(first, row)
    return first, second


def gather(values: Floats, rows: NDArray[np.intp]) -> Floats:
    """Return ``values[rows[..., r], r]`` for every run ``r``."""
    runs = values.shape[1]
    return values.ravel().take(rows * runs + np.arange(runs))
