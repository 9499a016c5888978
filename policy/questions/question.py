"""A question, as data: which sets of states must be refuted before each answer can be given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats
from policy.geometry.base import Constraint
from policy.geometry.comparable import variance_ratios
from policy.geometry.piece_set import PieceSet
from policy.geometry.rows import HalfSpace
from policy.geometry.sample import Sample
from policy.models.controls import Models
from policy.questions.answers import Answers
from policy.questions.evaluator import Evaluator, ListedEvaluator
from policy.questions.sets import All, States


class Claim(NamedTuple):
    """That one constraint does not hold the truth. A saved test knows a claim by its place."""

    #: Returns the constraint on a sample.
    pose: Callable[[Sample], Constraint]
    log_share: float = 0.0
    mirrored: bool = False
    #: The claim that it contradicts, if there is one.
    opposite: int = -1
    #: The claims that are all established once this one is, if there are several.
    group: tuple[int, ...] = ()


class Listing(NamedTuple):
    """Claims, and the sets that are made of their constraints."""

    claims: Sequence[Claim]
    #: For each part, the intersection of the sets at which each of its choices is wrong.
    parts: list[All]
    #: For each of the answers' names, the set whose refutation rules it out, and confirms it.
    ruled_out: list[States]
    confirmed: list[States]
    #: Each choice's own states, if they are listed. The data may then refute them all.
    hypotheses: list[States] | None = None

    def evaluator(self) -> Callable[[Sample], Evaluator]:
        """Return what makes its evaluator on a sample."""
        return partial(ListedEvaluator, self)


@dataclass(eq=False)
class Question:
    """Controls to measure, and how to evaluate a question about them on a sample."""

    models: Models
    answers: Answers
    evaluator: Callable[[Sample], Evaluator]
    #: The most constraints that must stay unrefuted for no claim to be wrong, whatever the truth
    #: is. Each gets alpha over this number, times its own share. See ``docs/guarantees.md``.
    constraints: float = 1
    #: Returns an empty sample of the controls.
    sample: Callable[[Models], Sample] = Sample
    #: The pieces that are refuted whole, or at which bets aim.
    pieces: PieceSet | None = None
    #: Whether several hypotheses may hold at once, so that any of them is right.
    overlap: bool = False
    #: Whether the choices may be right within a tolerance.
    tolerant: bool = False
    #: For each control, a mean that its own can be expected to lie around, if there is one.
    centres: Sequence[float | None] | None = None
    #: From the means to a sentence for each premise of the question that they break.
    caveats: Callable[[Floats], list[str]] | None = None
    #: Whether some intersection has no projection, so that its rate may be understated.
    approximate: bool = False
    #: The same question with each piece refuted only as a whole, if it is made of pieces.
    whole_pieces: "Question | None" = None
    #: What is worked out from the question once, such as the tables of its bets.
    cache: dict[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__} | {"cache": {}}

    def blank(self) -> Evaluator:
        """Return an evaluator on an empty sample."""
        return self.evaluator(self.sample(self.models))

    @cached_property
    def examples(self) -> list[Constraint]:
        """The constraints on no data, or of a ranking, one of them."""
        return [each for each in self.blank().constraints if each.terms]

    @cached_property
    def involves(self) -> int:
        """The most controls that one constraint involves."""
        return max(len(each.terms) for each in self.examples)

    @cached_property
    def terms(self) -> int:
        """About how many terms are projected when the closest alternatives are found."""
        return max(sum(len(each.terms) for each in self.examples), 2 * self.models.size)

    @cached_property
    def races(self) -> bool:
        """Whether claims set controls aside, and there is no choice of what to refute."""
        return all(each.local for each in self.examples) and not (self.overlap or self.approximate)

    @cached_property
    def costly(self) -> bool:
        """Whether its projections need an iterative solver."""
        return any(each.costly for each in self.examples)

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
        squares = variance_ratios(self.models)
        compares = any(each.local and len(each.terms) > 1 for each in self.examples)
        if not compares or np.isnan(squares).any():
            return None
        slopes: list[list[float]] = [[] for _ in squares]
        # With a free variance, a large slope more likely stands for a small unit.
        for each in self.examples if self.models.own_families else ():
            for term in each.terms if isinstance(each, HalfSpace) else ():
                slopes[term.row].append(abs(term.slope))
        usual = np.array([sum(own) / len(own) if own else 1.0 for own in slopes])
        return squares * (usual / usual[0]) ** 2
