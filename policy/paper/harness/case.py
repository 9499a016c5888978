"""The problem and the true state that a check runs on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from expfam import Family
from policy import LowerBound, Problem, ProblemError, Space, best_arm
from policy.arguments import Floats, real_array
from policy.models.base import model_of
from policy.paper.gaussian_example import EXAMPLE_NATURAL, example
from policy.paper.harness.internals import HypothesisLosses, true_state
from policy.paper.harness.members import central, nearby
from policy.questions.problem import question_of

Subject = Problem | Family | None
State = ArrayLike | None


@dataclass(frozen=True, eq=False)
class ProblemCase:
    """A problem with its true state, both ways, as arrays of shape ``(controls,)``."""

    name: str
    problem: Problem
    natural: Floats
    means: Floats
    #: The state as it was given, since converting it could move it off a line or an edge.
    state: dict[str, Any]

    @cached_property
    def space(self) -> Space:
        return Space(self.problem.families)

    @cached_property
    def losses(self) -> HypothesisLosses:
        return HypothesisLosses(self.problem)

    @property
    def size(self) -> int:
        return len(self.natural)

    @property
    def hypotheses(self) -> int:
        """How many there are."""
        return question_of(self.problem).answers.count()

    @property
    def members(self) -> list[tuple[Family, float]]:
        """Each control's family and natural parameter."""
        return list(zip(self.problem.families, self.natural.tolist(), strict=True))

    @property
    def distinct(self) -> list[tuple[Family, float]]:
        """One member of each family."""
        return list(dict(reversed(self.members)).items())[::-1]

    @cached_property
    def bound(self) -> LowerBound:
        """The lower bound, for a case that meets the paper's assumptions."""
        if self.problem.options.get("tolerance"):
            raise ProblemError(
                "with a tolerance the hypotheses overlap, and the paper's results are "
                "about disjoint ones; check the same problem with tolerance=0"
            )
        bound = self.problem.lower_bound(**self.state)
        if bound.rate == 0:
            raise ProblemError(
                f"the state with means {self.means.tolist()} touches two hypotheses, so D* is 0; "
                "the paper's results are about states apart from every other hypothesis"
            )
        return bound

    def true_means(self, columns: int) -> Floats:
        """Return the state's means, repeated in each of some columns."""
        return np.repeat(self.means[:, None], columns, axis=1)

    def rate(self, weights: Floats) -> Floats:
        """Return the paper's f: the rate of evidence for each column of weights."""
        # The iterative projection gives no bound for a control of weight exactly 0.
        positive = np.maximum(weights, 1e-9)
        return self.losses.statistic(positive, self.true_means(weights.shape[1]))

    def estimates(self, counts: Floats, totals: Floats) -> Floats:
        """Return the means that columns of counts and totals show."""
        return np.clip(totals / counts, self.space.mean_low, self.space.mean_high)

    def deviations(self, counts: Floats, totals: Floats) -> Floats:
        """Return N * D(estimate, truth) for each control, and each column of counts and totals."""
        means = self.estimates(counts, totals)
        return counts * self.space.divergence_of_means(means, self.means[:, None])


def case_of(
    subject: Subject, mean: State, natural: State, *, any_state: bool = False
) -> ProblemCase:
    """Check the arguments that all checks share.

    With ``any_state`` the hypotheses do not matter, so a problem may come without a state.
    """
    unstated = mean is None and natural is None
    if subject is None:
        name, problem = "the paper's example", example()
        natural = EXAMPLE_NATURAL if unstated else natural
    elif isinstance(subject, Problem):
        for stated in subject.families:
            _family_of(stated)
        problem, kind = subject, subject.kind
        families = ", ".join(dict.fromkeys(str(family.name) for family in problem.families))
        name = f"a problem of the kind {kind}, with {len(problem.controls)} controls ({families})"
        if unstated and any_state:
            natural = [central(family) for family in problem.families]
    else:
        problem, mean, natural = _arms(_family_of(subject), mean, natural)
        name = f"{len(problem.controls)} controls of the family {subject.name}"
    means, naturals = true_state(problem, mean, natural)
    state = {"mean": means} if natural is None else {"natural": naturals}
    return ProblemCase(name, problem, naturals, means, state)


def _family_of(stated: Any) -> Family:
    """Return a model's family, and refuse a model that is more than one."""
    try:
        model = model_of(stated)
    except TypeError:
        raise TypeError(f"expected a Problem or a Family, not {stated!r:.80}") from None
    if not model.own_family:
        raise ProblemError(
            f"the paper's results are about one-parameter exponential families, and "
            f"{type(stated).__name__} is not one; policy.simulate measures its error rate and "
            "its cost, at a state or on your own data"
        )
    return model.family


def _arms(family: Family, mean: State, natural: State) -> tuple[Problem, State, State]:
    """Return the best-arm problem that stands for a family, with its state."""
    if mean is None and natural is None:
        natural = central(family)
    given = real_array(mean if natural is None else natural, "the state")
    if given.size > 1:
        return best_arm(family, given.size), mean, natural
    pair = [None if value is None else [*np.ravel(value)] * 2 for value in (mean, natural)]
    centre = float(true_state(best_arm(family, 2), *pair)[1, 0])
    return best_arm(family, 3), None, [nearby(family, centre, s) for s in (1.0, -0.5, -1.0)]
