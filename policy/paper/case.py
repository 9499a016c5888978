"""The problem and the true state that a check runs on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats
from policy.errors import ProblemError
from policy.geometry.base import Geometry
from policy.geometry.bound import LowerBound
from policy.geometry.problem import Problem, geometry_of, state_of
from policy.paper.gaussians import EXAMPLE_NATURAL, example


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its true state, both ways, as arrays of shape ``(controls,)``."""

    problem: Problem
    natural: Floats
    means: Floats
    #: The state as it was given, since converting it could move it off a line or an edge.
    state: dict[str, Any]

    @property
    def geometry(self) -> Geometry:
        return geometry_of(self.problem)

    @property
    def size(self) -> int:
        return len(self.natural)

    @cached_property
    def bound(self) -> LowerBound:
        """The lower bound, at a state that meets the paper's assumptions."""
        bound = self.problem.lower_bound(**self.state)
        if bound.rate == 0:
            raise ProblemError(
                f"the state with means {self.means.tolist()} touches two hypotheses, so D* is 0; "
                "the paper's results are about states apart from every other hypothesis"
            )
        return bound


def case_of(problem: Problem | None, mean: ArrayLike | None, natural: ArrayLike | None) -> Case:
    """Check the arguments that all checks share. The default is the paper's example."""
    if problem is None:
        problem = example()
        if mean is None and natural is None:
            natural = EXAMPLE_NATURAL
    truth = state_of(geometry_of(problem), mean, natural)
    naturals, means = np.ravel(truth.natural), np.ravel(truth.means)
    state = {"mean": means} if natural is None else {"natural": naturals}
    return Case(problem, naturals, means, state)
