"""Pieces and formulas as data that JSON can hold. Whatever a release wrote must keep loading."""

import math
from collections.abc import Mapping
from typing import Any

from policy.errors import SavedFileError
from policy.pieces.convex import Convex, as_text
from policy.pieces.shapes import Box, Polyhedron


class SavedFormula(str):
    """A formula from a saved test. It keeps its meaning, even if new text like it is refused."""


_KINDS: dict[str, Any] = {"box": Box, "polyhedron": Polyhedron, "convex": Convex}
_KINDS["formula"] = lambda text: SavedFormula(str.__str__(text))


def describe_piece(piece: Any) -> dict[str, Any]:
    """Return what :func:`read_piece` needs to build again a piece that a problem holds."""
    match piece:
        case str():
            return {"kind": "formula", "text": piece}
        case Box(lower=lower, upper=upper, space=space):
            box = {"kind": "box", "lower": lower.tolist(), "upper": upper.tolist(), "space": space}
            return with_text_infinities(box)
        case Polyhedron():
            return {"kind": "polyhedron", **piece._arguments()}
        case Convex():
            return {"kind": "convex", **as_text(piece)}
    raise SavedFileError(
        f"the piece {type(piece).__name__} is your own code, which a file cannot hold. "
        "Keep the test's counts and totals, and resume with tell_totals."
    )


def read_piece(description: Mapping[str, Any]) -> Any:
    """Build a piece from its description. A damaged one raises ``ValueError`` or ``TypeError``."""
    arguments = dict(description)
    kind = arguments.pop("kind", None)
    if kind not in list(_KINDS):
        raise ValueError(f"the kind of piece {kind!r:.40} is unknown: it must be in {list(_KINDS)}")
    for side in arguments.keys() & {"lower", "upper"}:
        arguments[side] = with_float_infinities(list(arguments[side]))
    return _KINDS[kind](**arguments)


def with_text_infinities(value: Any) -> Any:
    """JSON has no infinity, so bounds spell it out."""
    match value:
        case dict():
            return {key: with_text_infinities(item) for key, item in value.items()}
        case list() | tuple():
            return [*map(with_text_infinities, value)]
        case float() if math.isinf(value):
            return str(value)
    return value


def with_float_infinities(value: Any) -> Any:
    """Read such bounds back."""
    if isinstance(value, list):
        return [*map(with_float_infinities, value)]
    return float(value) if value in ("inf", "-inf") else value
