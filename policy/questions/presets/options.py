"""Checking the options that several presets share."""

from collections.abc import Callable
from functools import partial
from typing import Any

from policy.arguments import real_number
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.questions.problem import Problem, problem_from
from policy.questions.question import Question
from policy.questions.structure.knowledge import knowledge_of, structured


def preset_problem(
    kind: str,
    build: Callable[..., Question],
    models: Models,
    known: tuple[Any, Any, Any],
    **options: Any,
) -> Problem:
    """Return a preset's problem. What is ``known`` is its given, its unknowns and its features."""
    knowledge = knowledge_of(models, *known)
    return problem_from(
        kind, partial(structured, build) if knowledge else build, models, **options, **knowledge
    )


def flag(value: bool, name: str) -> bool:
    """Return an option that is true or false."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def tolerance_of(tolerance: float) -> float:
    """Return a tolerance that is not negative."""
    tolerance = real_number(tolerance, "tolerance")
    if tolerance < 0:
        raise ProblemError(f"tolerance must be at least 0, not {tolerance:g}")
    return tolerance


def by_parameter(space: str) -> bool:
    """Say whether a preset's ``space`` is the usual parameter, and not the mean."""
    if space not in ("mean", "parameter"):
        raise ProblemError(f"space must be 'mean' or 'parameter', not {space!r}")
    return space == "parameter"
