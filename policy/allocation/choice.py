"""The one place where the shape of a question chooses the solver for its optimal weights."""

import numpy as np

from policy.allocation.base import Solver
from policy.allocation.closed_forms import OddOneOut, SeparateControls
from policy.allocation.comparisons import LeadersAgainstRest, OneAgainstEach
from policy.allocation.general import GeneralSolver
from policy.allocation.structured import StructuredSolver
from policy.constraints.common_mean import CommonMeans
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.questions.question import Question


def solver_for(question: Question) -> Solver:
    """Return the quickest solver that serves a question."""
    if "solver" not in question.cache:
        question.cache["solver"] = _solver_type(question)(question)
    return question.cache["solver"]


def _solver_type(question: Question) -> type:
    kinds, first = [type(each) for each in question.kinds], question.kinds[0]
    if question.models.structure is not None:
        return StructuredSolver
    if question.ranking is not None:
        return LeadersAgainstRest
    if set(kinds) == {Levels}:
        return SeparateControls
    if kinds == [CommonMeans]:
        return OddOneOut
    if kinds == [Pairs, Pairs] and question.hypotheses is None and len(first.controls[1]) == 1:
        mirrored = map(np.array_equal, first.controls, question.kinds[1].controls[::-1])
        if all(mirrored) and len(first.controls[0]) == question.models.size - 1:
            return OneAgainstEach
    return GeneralSolver
