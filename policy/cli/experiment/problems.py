"""The [problem] section: a preset, or hypotheses made of formulas, boxes and polyhedra."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from expfam import theta
from policy import Box, Polyhedron, Problem
from policy.cli.experiment.document import Section, is_numbers
from policy.questions.problem import question_of
from policy.registry import PRESETS, preset
from policy.tables.errors import folded, listing, quote

_KNOWN = ("given", "unknowns", "features")
_BOX = ("lower", "upper")
_POLYHEDRON = ("A_ub", "b_ub", "A_eq", "b_eq")


def read_problem(section: Section, models: Sequence[Any], controls: Sequence[str | int]) -> Problem:
    """The question that the experiment asks."""
    if "kind" not in section:
        section.allow({"kind", "hypotheses", "overlap"}.union(*map(PRESETS.options, PRESETS)))
    stated = "hypotheses" in section and "kind" not in section
    kind = "regions" if stated else section.choice("kind", [*PRESETS, "regions"])
    if kind not in PRESETS:
        section.allow(["kind", "hypotheses", "overlap", *_KNOWN])
        overlap = "overlap" in section and section.typed("overlap", bool)
        hypotheses = _read_hypotheses(section.section("hypotheses"), len(controls))
        known = {key: section.content[key] for key in _KNOWN if key in section}
        with section.blamed():
            return Problem(list(models), hypotheses, list(controls), overlap=overlap, **known)
    options = section.options(PRESETS.options(kind), "kind")
    if isinstance(options.get("space"), str):
        options["space"] = folded(options["space"])
    with section.blamed():
        return preset(kind, list(models), list(controls), **options)


def unstated_spaces(section: Section, problem: Problem) -> Iterator[str]:
    """A warning for each polyhedron that may have been meant in means, and is not read so."""
    if "hypotheses" not in problem.options:
        return
    hypotheses = section.section("hypotheses")
    tables = [name for name, value in hypotheses.content.items() if not _is_formula(value)]
    models = question_of(problem).models.each
    differs = [not model.own_family or model.family.symbolic.mean != theta for model in models]
    for piece in (piece for name in tables for piece in hypotheses.sections(name)):
        rows = [row for key in _POLYHEDRON[::2] for row in piece.content.get(key, ())]
        if rows and "space" not in piece and (involved := np.any(rows, axis=0) & differs).any():
            controls = [problem.controls[row] for row in np.flatnonzero(involved)]
            yield (
                f"[{piece.name}] states no space, so it is read in natural parameters, which for "
                f'{listing(controls, 4)} are not the means. Write space = "mean" if it is about '
                'means, or else space = "natural"'
            )


def _read_hypotheses(section: Section, size: int) -> dict[str, Any]:
    return {
        name: value
        if _is_formula(value)
        else [_read_piece(p, size) for p in section.sections(name)]
        for name, value in section.content.items()
    }


def _is_formula(value: Any) -> bool:
    listed = value if isinstance(value, list) and value else [value]
    return all(isinstance(each, str) for each in listed)


def _read_piece(section: Section, size: int) -> Box | Polyhedron:
    section.allow([*_BOX, *_POLYHEDRON, "space"])
    boxed = [key for key in _BOX if key in section]
    linear = [key for key in _POLYHEDRON if key in section]
    if boxed and linear:
        raise section.error(
            f"{quote(boxed[0])} belongs to a box and {quote(linear[0])} to a polyhedron; a piece "
            "is one or the other"
        )
    if not (boxed or linear):
        raise section.error("give 'lower', 'upper' and 'space', or 'A_ub', 'b_ub' and 'space'")

    def is_row(value: Any) -> bool:
        return is_numbers(value) and len(value) == size

    row = f"{size} numbers, one for each control"
    if boxed:
        lower, upper = (section.take(key, is_row, f"a list of {row}") for key in _BOX)
        # No default: bounds meant as means would be valid, and wrong, as natural parameters.
        space = section.choice("space", ("mean", "natural", "parameter"))
        with section.blamed():
            return Box(lower, upper, space=space)
    arguments: dict[str, Any] = {}
    if "space" in section:
        arguments["space"] = section.choice("space", ("mean", "natural"))
    for matrix, bounds in (_POLYHEDRON[:2], _POLYHEDRON[2:]):
        if matrix in section or bounds in section:
            arguments[matrix] = section.take(
                matrix, lambda v: isinstance(v, list) and all(map(is_row, v)), f"rows of {row}"
            )
            arguments[bounds] = section.take(bounds, is_numbers, "a list of numbers")
    with section.blamed():
        return Polyhedron(**arguments)
