"""Which controls have a mean above a level."""

from operator import methodcaller

import numpy as np

from policy.arguments import real_number
from policy.errors import ProblemError
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.presets.options import by_parameter, preset_problem, tolerance_of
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
    options = {"level": real_number(level, "level"), "tolerance": tolerance_of(tolerance)}
    models = models_of(families, controls)
    return preset_problem(
        "thresholding", _question, models, (given, unknowns, features), **options, space=space
    )


def _question(models: Models, level: float, tolerance: float, space: str) -> Question:
    parametric, edges = by_parameter(space), level + tolerance * np.array([-1.0, 0.0, 1.0])
    lines, downward = np.empty((3, models.size)), np.zeros(models.size, dtype=bool)
    for model, rows in models.groups:
        low, high = models.parameter_range(rows[0]) if parametric else model.stated.mean_range
        if not low < edges[0] <= edges[2] < high:
            raise ProblemError(
                f"the level {level:g}{' with its tolerance' if tolerance else ''} is not strictly "
                f"inside the range of {space}s {(low, high)} of control {models.names[rows[0]]!r} "
                f"({model.stated.name}), so that control's side is known without measuring it"
            )
        lines[:, rows] = np.sort(models.mean_at(rows[0], edges) if parametric else edges)[:, None]
        downward[rows] = parametric and not model.parameter_increasing()
    levels = lines.tolist()

    def line(row: int, edge: int, sign: float) -> methodcaller:
        return methodcaller("level", row, levels[edge][row], sign)

    return sides(
        models, range(models.size), line, bool(tolerance), downward.tolist(), centres=levels[1]
    )
