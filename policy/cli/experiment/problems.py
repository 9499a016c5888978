"""The [problem] section: a preset, or hypotheses made of boxes and polyhedra."""

from collections.abc import Callable, Sequence
from typing import Any

from expfam import Family
from policy import Box, Polyhedron, Problem, anomaly, best_arm, thresholding, top_k
from policy.cli.errors import quote
from policy.cli.experiment.document import Section, is_numbers

# For each kind: its required keys, and its optional ones.
KINDS = {
    "best_arm": ((), ("tolerance", "lowest")),
    "top_k": (("k",), ("lowest",)),
    "thresholding": (("level",), ()),
    "anomaly": ((), ()),
    "regions": (("hypotheses",), ()),
}
_PRESETS: dict[str, Callable[..., Problem]] = {
    "best_arm": best_arm,
    "top_k": top_k,
    "thresholding": thresholding,
    "anomaly": anomaly,
}
_GETTERS: dict[str, Callable[[Section, str], Any]] = {
    "tolerance": Section.number,
    "lowest": Section.flag,
    "k": Section.count,
    "level": Section.number,
}
_BOX = ("lower", "upper", "space")
_POLYHEDRON = ("A_ub", "b_ub", "A_eq", "b_eq")


def read_problem(
    section: Section, families: Sequence[Family], controls: Sequence[str | int]
) -> Problem:
    """The question that the experiment asks."""
    if "kind" not in section:
        section.allow(["kind", "hypotheses", *_GETTERS])
    kind = section.choice("kind", KINDS)
    required, optional = KINDS[kind]
    section.allow(["kind", *required, *optional])
    if kind == "regions":
        hypotheses = _read_hypotheses(section.section("hypotheses"), len(controls))
        with section.blamed():
            return Problem(list(families), hypotheses, controls=list(controls))
    keys = [*required, *(key for key in optional if key in section)]
    arguments = {key: _GETTERS[key](section, key) for key in keys}
    common = all(family is families[0] or family == families[0] for family in families)
    if kind == "anomaly" and not common:
        raise section.error("an anomaly problem needs the same family for every control")
    with section.blamed():
        return _PRESETS[kind](
            families[0] if common else list(families), list(controls), **arguments
        )


def _read_hypotheses(section: Section, size: int) -> dict[str, Any]:
    return {
        name: [_read_piece(piece, size) for piece in section.sections(name)]
        for name in section.content
    }


def _read_piece(section: Section, size: int) -> Box | Polyhedron:
    section.allow([*_BOX, *_POLYHEDRON])
    boxed = [key for key in _BOX if key in section]
    linear = [key for key in _POLYHEDRON if key in section]
    if boxed and linear:
        raise section.error(
            f"{quote(boxed[0])} belongs to a box and {quote(linear[0])} to a polyhedron, which is "
            "always in natural parameters; a piece is one or the other"
        )
    if not (boxed or linear):
        raise section.error("give 'lower', 'upper' and 'space', or 'A_ub' and 'b_ub'")

    def is_row(value: Any) -> bool:
        return is_numbers(value) and len(value) == size

    row = f"{size} numbers, one for each control"
    if boxed:
        lower, upper = (section.take(key, is_row, f"a list of {row}") for key in _BOX[:2])
        # No default: bounds meant as means would be valid, and wrong, as natural parameters.
        space = section.choice("space", ("mean", "natural"))
        with section.blamed():
            return Box(lower, upper, space=space)
    arguments = {}
    for matrix, bounds in (_POLYHEDRON[:2], _POLYHEDRON[2:]):
        if matrix in section or bounds in section:
            arguments[matrix] = section.take(
                matrix, lambda v: isinstance(v, list) and all(map(is_row, v)), f"rows of {row}"
            )
            arguments[bounds] = section.take(bounds, is_numbers, "a list of numbers")
    with section.blamed():
        return Polyhedron(**arguments)
