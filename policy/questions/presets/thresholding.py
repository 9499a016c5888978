"""Which controls have a mean above a level."""

import numpy as np

from policy.errors import ProblemError
from policy.models.controls import Controls, Families, Models
from policy.questions.formulas.literals import Linear
from policy.questions.presets.options import preset_problem
from policy.questions.presets.sides import sides
from policy.questions.problem import Problem
from policy.questions.question import Question
from policy.questions.structure.knowledge import Features, Given, Unknowns


def thresholding(
    families: Families,
    controls: Controls,
    level: float,
    tolerance: float = 0.0,
    *,
    space: str = "mean",
    given: Given = None,
    unknowns: Unknowns = None,
    features: Features = None,
) -> Problem:
    """Ask which controls have a mean of T(y) above ``level``. The answer is a frozenset.

    Any mix of families is allowed. Within ``tolerance`` of the level either answer is right, so
    ties stop too. With ``space="parameter"`` the question is about the usual parameter.
    ``given``, ``unknowns`` and ``features`` state what is known, as for :class:`Problem`.

    Examples
    --------
    >>> from expfam import exponential
    >>> thresholding(exponential(), 3, level=100).lower_bound(mean=[60, 130, 200]).answer
    frozenset({1, 2})
    """
    return preset_problem("thresholding", _question, **locals())


def _question(models: Models, level: float, tolerance: float, space: str) -> Question:
    parametric, edges = space == "parameter", np.add(level, (-tolerance, 0, tolerance))
    levels, downward = np.empty((models.size, 3)), np.zeros(models.size, dtype=bool)
    for model, rows in models.groups:
        first = rows[0]
        low, high = models.parameter_range(first) if parametric else model.stated.mean_range
        if not low < edges[0] <= edges[2] < high:
            raise ProblemError(
                f"the level {level:g}{' with its tolerance' if tolerance else ''} is not strictly "
                f"inside the range of {space}s {(low, high)} of control {models.names[first]!r} "
                f"({model.stated.name}), so that control's side is known without measuring it"
            )
        levels[rows] = np.sort(models.mean_at(first, edges)) if parametric else edges
        downward[rows] = parametric and not model.parameter_increasing()
    lows, centres, highs = levels.T.tolist()
    lines = [[Linear((row,), (1.0,), x) for row, x in enumerate(edge)] for edge in (lows, highs)]
    return sides(models, lines, downward.tolist(), tolerance > 0, centres=centres)
