"""Which single control differs from all the others."""

import numpy as np

from policy.constraints.common_mean import CommonMeans
from policy.constraints.pair import require_comparable
from policy.errors import ProblemError
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.answers import OneOf
from policy.questions.problem import Problem, problem_from
from policy.questions.question import Question
from policy.questions.sets import AnyOther, Atoms, Claims, Select, remembered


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
    if not models.exact:
        raise ProblemError(
            f"anomaly needs a Family, not {models.stated[0]!r}. To find the controls that differ "
            "from a known good one, use versus_baseline"
        )
    return problem_from("anomaly", _question, models)


def _question(models: Models) -> Question:
    """Hypothesis ``u`` is that all the other controls share a mean."""
    require_comparable(models)
    common, each = CommonMeans(models), np.arange(models.size)
    atoms, hypotheses = Atoms(common), Claims(models.size)
    rivals = AnyOther(hypotheses)
    return Question(
        models,
        OneOf(models.names, about_controls=True),
        [atoms],
        remembered(atoms),
        Select([rivals], each[:, None]),
        Select([hypotheses, rivals], [each, models.size + each]),
        hypotheses=hypotheses,
        nearest=common.nearest,
    )
