"""Checking ``given``, ``unknowns`` and ``features``, and building a question on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.validation import blamed
from policy.questions.formulas.literals import table_of
from policy.questions.formulas.logic import And, all_of, parts_of
from policy.questions.formulas.reading import check_names, formula_text
from policy.questions.question import Question
from policy.questions.structure.coordinates import Structure
from policy.questions.structure.models import StructuredModels
from policy.questions.structure.rows import NaturalLiterals, equalities
from policy.questions.structure.sample import StructuredSample

#: A formula, or a list of formulas that all hold.
Given = str | Sequence[str] | None
Unknowns = Sequence[str] | None
#: A row of numbers for each control.
Features = Sequence[Sequence[float]] | None


def knowledge_of(models: Models, given: Any, unknowns: Any, features: Any) -> dict[str, Any]:
    """Return those of the three arguments that say something, as a saved file can hold them."""
    if features is not None:
        columns, features = _table(models, features)
        usable = all(isinstance(name, str) and name not in models.names for name in columns)
        unknowns = columns if unknowns is None and columns and usable else unknowns
    names = list(unknowns) if np.ndim(unknowns) else [] if unknowns is None else [unknowns]
    taken = set(map(str, models.names))
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"an unknown's name must be text, not {name!r:.80}")
        if name in taken:
            raise ProblemError(
                f"the unknown {name!r} has the name of a control or of another unknown"
            )
        taken.add(name)
    if features is not None and names and len(names) != len(features[0]):
        raise ProblemError(
            f"with features, unknowns names the columns, but there are {len(names)} names for "
            f"{len(features[0])} columns"
        )
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    formulas = tuple(map(formula_text, listed))
    for formula in formulas:
        if not isinstance(formula, str):
            raise TypeError(f"given must be a formula or a list of formulas, not {formula!r:.80}")
    found = {"given": formulas, "unknowns": tuple(map(str, names)), "features": features}
    found = {name: value for name, value in found.items() if value}
    if found and not models.own_families:
        odd = next(model.stated for model, _ in models.groups if not model.own_family)
        raise ProblemError(
            f"{' and '.join(found)} cannot be used with {odd!r}: the bets within a structure need "
            "each control's likelihood, so give a Family, such as gaussian(sigma)"
        )
    return found


def _table(models: Models, features: Any) -> tuple[list[Any], tuple[tuple[float, ...], ...]]:
    """Return the names of a table's columns if it has any, and its rows in the controls' order."""
    columns = list(getattr(features, "column_names", getattr(features, "columns", ())))
    if isinstance(features, Mapping):
        features = by_control(features, models.names, "features", ProblemError)
    table = real_array(features, "features")
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or len(table) != models.size or not table.size:
        raise ProblemError(
            f"features needs a row for each of the {models.size} controls, but has shape "
            f"{table.shape}"
        )
    if not np.isfinite(table).all():
        raise ProblemError("features must be finite")
    if columns and hasattr(features, "iloc"):
        numbers = features.assign(**{"": range(len(table))})[""]
        table = table[by_control(numbers, models.names, "features", ProblemError)]
    return columns, tuple(map(tuple, table.tolist()))


def structured(
    build: Callable[..., Question],
    models: Models,
    given: Sequence[str] = (),
    unknowns: Sequence[str] = (),
    features: Any = None,
    **options: Any,
) -> Question:
    """Return the question that ``build`` makes for the models with their structure."""
    table: Floats | None = None if features is None else np.array(features)
    names: tuple[Any, ...] = tuple(unknowns) or tuple(range(0 if table is None else table.shape[1]))
    literals = NaturalLiterals(models, names)
    with blamed("given"):
        check_names(given, models.names, unknowns)
        parts = parts_of(all_of(map(literals.read, given)), And)
    equal = dict.fromkeys(equalities(parts))
    rows = table_of((each for each in equal if each.slopes[0] > 0), literals.width)
    structure = Structure(models, len(names), table, rows)
    if table is None:
        for name in compress(names, np.count_nonzero(rows[:, models.size : -1], axis=0) == 0):
            raise ProblemError(
                f"no control depends on the unknown {name!r}. Tie it to one by an equality in "
                f"given, as in natural(control) == {name} + 1"
            )
    structure.known = structure.terms(all_of(part for part in parts if part not in equal))
    if not structure.known:
        raise ProblemError("what is given is contradictory: no state satisfies all of it")
    question = build(StructuredModels(models, names, structure), **options)
    # The evidence is one e-process at each state, whichever constraint holds that state.
    question = replace(question, constraints=1, sample=StructuredSample)
    # Posing the constraints refuses any that the structure cannot serve.
    question.blank()
    return question
