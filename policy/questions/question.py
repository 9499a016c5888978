"""A question, as data: which sets of states must be refuted before each answer can be given."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.constraints.base import LARGE, Constraints
from policy.constraints.half_space import HalfSpaces
from policy.constraints.pair import Pairs, variance_ratios
from policy.models.controls import Models
from policy.questions.answers import Answers
from policy.questions.sets import Atoms, Sets


@dataclass(frozen=True)
class Ranking:
    """What a question needs if it treats all controls alike, and so is stated for their ranks.

    Its constraints then name places in the order of the estimates, best first, so that only the
    comparisons that can succeed are listed. Its parts and its claims go by place too, the claims in
    groups of one for each control. A claim of the first group moves its control to the last places
    for good, and one of the second to the first.
    """

    #: How many places are chosen.
    k: int
    lowest: bool
    #: The claims, given how many more comparisons than they need each may try.
    claims: Callable[[int], Sets]
    #: A set whose evidence bounds that for a decision, in whatever order the controls may come.
    screen: Sets | None
    #: The set that stands between the leaders and a decision.
    closest: Sets


@dataclass(eq=False)
class Question:
    """Controls to measure, and the sets whose refutation answers a question about them.

    A *claim* says that a set does not hold the truth. A stopping rule with memory keeps a claim for
    good once it is *established*. A part is decided once the alternative to one of its choices is
    refuted, and the question is decided once every part is.
    """

    models: Models
    answers: Answers
    #: The constraints that the alternatives are made of.
    atoms: Sequence[Atoms]
    #: The list of sets that claims are made about.
    claims: Sets
    #: The states at which each choice is wrong, ``(choices, parts)``, in terms of the claims.
    alternatives: Sets
    #: For each of the answers' names, the sets whose refutation rules it out, and confirms it.
    certain: Sets
    #: The most constraints that must stay unrefuted for no claim to be wrong, whatever the truth
    #: is. Each gets alpha over this number, times its own share. See ``docs/guarantees.md``.
    constraints: float = 1
    #: Each choice's own states, if they are listed. The data may then refute them all.
    hypotheses: Sets | None = None
    #: If the hypotheses leave gaps: from means to the nearest hypothesis, and its nearest means.
    nearest: Callable[[Floats], tuple[Indices, Floats]] | None = None
    #: Whether several hypotheses may hold at once, so that any of them is right.
    overlap: bool = False
    #: Whether the choices may be right within a tolerance.
    tolerant: bool = False
    #: For each claim, the one that it contradicts, if claims come in such pairs.
    opposites: Indices | None = None
    #: For each claim, the first of a group that are all established once one of them is.
    groups: Indices | None = None
    ranking: Ranking | None = None
    #: For each control, a mean that its own can be expected to lie around, if there is one.
    centres: Sequence[float | None] | None = None
    #: From one run's means to a sentence for each premise of the question that they break.
    caveats: Callable[[Floats], list[str]] | None = None
    #: Whether some intersection has no projection, so that its rate may be understated.
    approximate: bool = False
    #: The same question with each piece refuted only as a whole, if it is made of pieces.
    whole_pieces: "Question | None" = None
    #: What is worked out from the question once, such as its solver for the optimal weights.
    cache: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def kinds(self) -> list[Constraints]:
        """The arrays of constraints behind ``atoms``."""
        return [each.constraints for each in self.atoms]

    @cached_property
    def involves(self) -> int:
        """The most controls that one constraint involves."""
        sizes = (2 if isinstance(c, Pairs) else c.involved().sum(axis=0).max() for c in self.kinds)
        return int(max(sizes))

    @cached_property
    def width(self) -> int:
        """About how many numbers one run needs at a time, which sets the size of a batch."""
        return max(self.models.size, *(each.width for each in self.kinds))

    @cached_property
    def large(self) -> bool:
        """Whether it has too many constraints to look at them all in every step."""
        return any(math.prod(each.shape) > LARGE for each in self.kinds)

    @cached_property
    def races(self) -> bool:
        """Whether claims set controls aside, and there is no choice of what to refute."""
        return all(each.local for each in self.kinds) and not (self.overlap or self.approximate)

    @cached_property
    def costly(self) -> bool:
        """Whether its projections need an iterative solver."""
        return any(each.costly for each in self.kinds)

    @cached_property
    def refresh(self) -> float:
        """The weights are recomputed whenever the sample has grown by this fraction."""
        return 1 / 8 if self.costly else 1 / 24

    def count_ratios(self, costs: Floats | None) -> Floats | None:
        """Return the counts that are best for comparing controls, relative to the first one's.

        They are the standard deviations over the roots of the costs, times the controls' slopes in
        any half-spaces. It is ``None`` if the question compares no controls, or some cannot be.
        """
        squares = self._variance_ratios
        if squares is None:
            return None
        return np.sqrt(squares if costs is None else squares * costs[0] / costs)

    @cached_property
    def _variance_ratios(self) -> Floats | None:
        compares = any(each.local and len(each.controls) > 1 for each in self.kinds)
        squares = variance_ratios(self.models) if compares else np.array(np.nan)
        if np.isnan(squares).any():
            return None
        sums, times = np.zeros((2, self.models.size))
        for each in self.kinds:
            # With a free variance, a large slope more likely stands for a small unit.
            if isinstance(each, HalfSpaces) and self.models.exact:
                np.add.at(sums, np.array(each.controls), abs(each.slopes[..., 0]))
                np.add.at(times, np.array(each.controls), 1)
        slopes = np.where(times > 0, sums / np.maximum(times, 1), 1.0)[:, None]
        return squares * (slopes / slopes[0]) ** 2
