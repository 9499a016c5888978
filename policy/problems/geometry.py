"""What the policy asks of a set of hypotheses."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.allocation.base import Allocation
from policy.arguments import Control, Floats, Indices, Mask
from policy.models.base import Models, Summary
from policy.problems.constraints import Score, places

Answer = Hashable

#: The relative gap that ``lower_bound`` promises, and the smaller one its solvers aim at.
CERTIFIED_GAP = 1e-6
TARGET_GAP = 4e-7


class Evidence(NamedTuple):
    """What the data say about a batch of runs. Each field has the runs on its last axis."""

    #: The evidence against the runner-up. Numerical error may only lower it.
    runner_up: Floats
    #: The leading answer, in a code that :meth:`Geometry.answer` reads.
    leader: NDArray[Any]
    #: The evidence against the leading answer itself, from below and from above.
    misfit: Floats | float = 0.0
    most_misfit: Floats | float = 0.0
    #: Points of the pieces, which give upper bounds without a solver.
    witnesses: Floats | None = None


class Progress(NamedTuple):
    """The evidence for each claim that is still open, and -inf for the others."""

    evidence: Floats
    #: The least evidence among the claims that a decision still needs.
    statistic: Floats
    witnesses: Floats | None = None


class Verdict(NamedTuple):
    """What the established claims of each run amount to."""

    done: Mask
    leader: NDArray[Any]
    no_fit: Mask | bool = False


class Alternatives(NamedTuple):
    """The open constraints that stand between each run and its leading answer.

    ``controls`` and ``divergences`` are ``(involved, constraints, runs)``: the controls that a
    constraint involves, and the divergence of each from the constraint's nearest point.
    """

    controls: Indices
    divergences: Floats
    open: Mask


class Solution(NamedTuple):
    """The allocation at one true state."""

    answer: Answer
    allocation: Allocation
    right_answers: int = 1
    #: Whether some right answers, which might be easier to establish, were not tried.
    approximate: bool = False


class Truth(NamedTuple):
    """One state of nature, as columns."""

    means: Floats
    natural: Floats
    #: The free variances, with 1 for the controls that follow a family.
    variances: Floats | None = None


class Geometry(ABC):
    """A set of hypotheses, described by its constraints and never enumerated.

    It says which constraints matter and how evidence against them adds up to an answer. A stopping
    rule's ``score`` says how much evidence there is. A rule without memory asks for
    :meth:`evidence`. One with memory asks for :meth:`progress` on *claims*, such as "this control
    is not the best", and keeps a mask ``(claims, runs)`` of those that are established.

    Where a method takes ``costs``, one unit of a control's weight costs that much, and weights are
    shares of the total cost.
    """

    #: The name in the registry.
    kind: ClassVar[str]
    #: The weights are recomputed whenever the sample has grown by this fraction.
    refresh = 1 / 24
    #: How many constraints one hypothesis is the intersection of.
    constraints = 1
    #: Whether :meth:`ceiling` is often well above a statistic that is itself cheap.
    loose_ceiling = False
    #: Whether a claim sets a control aside, so that racing has something to drop.
    races = False

    def __init__(self, models: Models, controls: tuple[Control, ...], **options: Any) -> None:
        self.models, self.controls = models, controls
        self.space = models.space
        #: The arguments that rebuild this geometry, beside the models and the controls.
        self.options = options
        self.claims = self.space.size
        #: The most controls that one constraint involves.
        self.involves = self.space.size
        #: About how many numbers one run needs at a time, which sets the size of a batch.
        self.width = self.space.size

    @abstractmethod
    def evidence(self, data: Summary, score: Score) -> Evidence:
        """Return the evidence that the present data give for the leading answer."""

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        """Return a cheap number that the evidence against the runner-up does not exceed."""
        return self.evidence(data, score).runner_up

    def first_witnesses(self, runs: int) -> Floats | None:
        """Return the witnesses to start from, if upper bounds use any."""
        return None

    @abstractmethod
    def progress(
        self,
        data: Summary,
        score: Score,
        established: Mask,
        *,
        rough: bool = False,
        witnesses: Floats | None = None,
        enough: float | None = None,
    ) -> Progress:
        """Return the evidence for the open claims.

        With ``rough``, the losses may be upper bounds. Given ``enough``, every route to a claim is
        tried until one gives that much; otherwise only the likeliest is.
        """

    def reach(
        self, data: Summary, score: Score, established: Mask | None, witnesses: Floats | None
    ) -> Floats:
        """Bound the evidence for any stop, or any new claim, even once the estimates have moved.

        If no constraint's score grows by more than b, none of that evidence exceeds this plus b.
        """
        if established is None:
            return self.ceiling(data, score, witnesses)
        found = self.progress(
            data, score, established, rough=True, witnesses=witnesses, enough=np.inf
        )
        return found.evidence.max(axis=0)

    @abstractmethod
    def verdict(self, established: Mask) -> Verdict:
        """Say which runs have established enough to end."""

    @abstractmethod
    def eliminated(self, established: Mask) -> tuple[frozenset[Answer], frozenset[Answer]]:
        """Return what one run's claims rule out, and what they show to be in every answer."""

    def unsettled(self, established: Mask) -> Mask:
        """Mark the controls that are still worth measuring."""
        return np.ones((self.space.size, established.shape[1]), dtype=bool)

    @abstractmethod
    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        """Return the constraints that are yet to be refuted, projected at these weights."""

    @abstractmethod
    def plug_in(self, means: Floats) -> tuple[NDArray[Any], Floats]:
        """Return the hypothesis nearest in natural parameters, and its nearest point's means."""

    @abstractmethod
    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        """Return the optimal weights at the plug-in estimate, aiming at a relative gap."""

    @abstractmethod
    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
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

    def natural_ranges(self) -> tuple[Floats, Floats]:
        """Return boxes that cover the hypotheses, as their two sides ``(boxes, controls)``."""
        return self.space.natural_low.T, self.space.natural_high.T

    def landmarks(self) -> list[float | None]:
        """Return a mean that each control's can be expected to lie around, if there is one."""
        return [None] * self.space.size

    def pace(self, costs: Floats | None) -> Floats | None:
        """Return the ratios of counts that are best for comparing two controls, if any are."""
        return None

    def caveats(self, means: Floats) -> list[str]:
        """Return a sentence for each premise of the question that one run's estimates break."""
        return []

    def nothing_established(self, runs: int) -> Mask:
        """Return the claims of runs that have not begun."""
        return np.zeros((self.claims, runs), dtype=bool)

    def named(self, chosen: Mask) -> frozenset[Answer]:
        """Return the controls that a mask selects."""
        return frozenset(self.controls[row] for row in np.flatnonzero(chosen))


def last_standing(refuted: Mask) -> Verdict:
    """Return the verdict where each row is a hypothesis."""
    left = len(refuted) - refuted.sum(axis=0)
    return Verdict(left <= 1, refuted.argmin(axis=0), left == 0)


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


def gather(values: NDArray[Any], rows: Indices) -> NDArray[Any]:
    """Return ``values[rows[..., r], r]`` for every run ``r``."""
    return values.take(places(rows, values.shape[1]))
