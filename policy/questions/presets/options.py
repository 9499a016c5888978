"""From a preset's arguments to its problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from policy.arguments import real_number, whole_number
from policy.arguments.labels import control_names
from policy.errors import ProblemError
from policy.models.controls import Controls, Families, models_of
from policy.questions.problem import Problem, problem_from
from policy.questions.question import Question
from policy.questions.structure.knowledge import Features, Given, Unknowns, knowledge_of, structured


def preset_problem(
    kind: str,
    build: Callable[..., Question],
    families: Families,
    controls: Controls,
    given: Given,
    unknowns: Unknowns,
    features: Features,
    **options: Any,
) -> Problem:
    """Return the problem whose question ``build`` makes from the models and the options."""
    models = models_of(families, controls)
    options = {name: _CHECKS[name](value, name) for name, value in options.items()}
    if knowledge := knowledge_of(models, given, unknowns, features):
        build = partial(structured, build)
    return problem_from(kind, build, models, **options, **knowledge)


def flag(value: bool, name: str) -> bool:
    """Return an option that is true or false."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _tolerance(value: float, name: str) -> float:
    if (value := real_number(value, name)) < 0:
        raise ProblemError(f"tolerance must be at least 0, not {value:g}")
    return value


def _space(value: str, name: str) -> str:
    if value not in ("mean", "parameter"):
        raise ProblemError(f"space must be 'mean' or 'parameter', not {value!r}")
    return value


def _control(value: Any, name: str) -> Any:
    return control_names([value])[0]


#: For each option, what returns its value as a file can hold it, or else refuses it.
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "k": whole_number,
    "level": real_number,
    "margin": real_number,
    "tolerance": _tolerance,
    "lowest": flag,
    "relative": flag,
    "space": _space,
    "baseline": _control,
}
