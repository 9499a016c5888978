"""Which single control differs from all the others."""

from functools import partial

from policy.errors import ProblemError
from policy.geometry.common_mean import CommonMean
from policy.geometry.comparable import require_comparable
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.answers import OneOf
from policy.questions.problem import Problem, problem_from
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, Any, States


def anomaly(family: Families, controls: Controls) -> Problem:
    """Ask which control differs from all the rest, whose common mean is unknown.

    The answer is a control. There must be three or more, all of one family.

    Examples
    --------
    >>> from expfam import poisson
    >>> anomaly(poisson(), 4).lower_bound(mean=[1, 1, 3, 1]).answer
    2
    """
    models = models_of(family, controls)
    names = models.names
    if len(names) < 3:
        raise ProblemError(
            f"anomaly needs at least three controls, not {len(names)}: "
            "of two that differ, either could be the odd one"
        )
    for name, other in zip(names, models.stated, strict=True):
        if other != models.stated[0]:
            raise ProblemError(
                f"controls {names[0]!r} and {name!r} have different families, but anomaly asks "
                "which one control's distribution differs, so all need the same family"
            )
    if not models.own_families:
        raise ProblemError(
            f"anomaly needs a Family, not {models.stated[0]!r}. To find the controls that differ "
            "from a known good one, use versus_baseline"
        )
    return problem_from("anomaly", _question, models)


def _question(models: Models) -> Question:
    """Hypothesis ``u`` is that all the other controls share a mean."""
    require_comparable(models)
    rows = range(models.size)
    hypotheses = [States(row) for row in rows]
    rivals: list[States] = [Any(hypotheses, row) for row in rows]
    claims = [Claim(partial(CommonMean, row)) for row in rows]
    listing = Listing(claims, [All(rivals)], hypotheses, rivals, hypotheses)
    return Question(models, OneOf(models.names, about_controls=True), listing.evaluator())
