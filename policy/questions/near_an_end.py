"""Rates at states whose means a float cannot tell from an end of their range.

A coin with log-odds 40 has the mean 1 - 4e-18. The family with T(y) - 1 has the same natural
parameters and divergences, and holds that mean as -4e-18.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from expfam import Family, FamilyError
from policy.allocation.base import Solution
from policy.arguments import Floats, Indices
from policy.errors import ConvergenceError, ProblemError
from policy.models.controls import Models, Truth
from policy.pieces.convex import Convex
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.units import coordinates, units_at
from policy.questions.question import Question

#: The options with which a preset concerns only differences of means, apart from a level.
_SHIFTABLE = {"k", "lowest", "tolerance", "space", "level", "baseline", "margin", "relative"}


#: From a question, a state and costs to weights and their rate.
Solve = Callable[[Question, Truth, Floats | None], Solution]


def solve_precisely(
    question: Question,
    build: Callable[..., Question],
    options: dict[str, Any],
    truth: Truth,
    costs: Floats | None,
    solve: Solve,
) -> Solution:
    """Solve at a state, measuring means from an end of their range if rounding would matter."""
    rounded = _rounded(question, truth)
    if not len(rounded):
        return solve(question, truth, costs)
    versions = [(question, truth)]
    for version in _shifted_versions(question.models, build, options, truth, rounded):
        if not len(_rounded(*version)):
            return solve(*version, costs)
        versions.append(version)
    for version in versions:
        if (found := _despite_rounding(*version, costs, solve)) is not None:
            return found
    row = int(rounded[0])
    raise ConvergenceError(
        f"the natural parameter {truth.natural[row, 0]:g} of control "
        f"{question.models.names[row]!r} is so extreme that a float cannot hold its mean precisely "
        "enough to certify the rate"
    )


def _rounded(question: Question, truth: Truth) -> Indices:
    """Return the controls whose natural parameter does not come back from their mean."""
    space = question.models.space
    units = units_at(space, coordinates(space).units, truth.natural)
    drift = abs(space.natural(truth.means) - truth.natural)
    return np.flatnonzero(~(drift <= 1e-8 * (units + abs(truth.natural))))


def _despite_rounding(
    question: Question, truth: Truth, costs: Floats | None, solve: Solve
) -> Solution | None:
    """Return the solution, unless moving some rounded mean by its last digit moves the rate."""
    low, high = question.models.space.mean_low, question.models.space.mean_high
    if not np.isfinite(truth.means).all():
        return None
    means = np.clip(truth.means, np.nextafter(low, high), np.nextafter(high, low))
    found = solve(question, truth._replace(means=means), costs)
    rate = found.allocation.lower
    inward = np.where(high - means < means - low, -2, 2) * np.spacing(abs(means))
    for row in _rounded(question, truth):
        moved = means.copy()
        moved[row] += inward[row]
        other = solve(question, truth._replace(means=moved), costs).allocation.lower
        if not abs(other - rate) < 4e-7 * rate:
            return None
    return found


def _shifted_versions(
    models: Models,
    build: Callable[..., Question],
    options: dict[str, Any],
    truth: Truth,
    rounded: Indices,
) -> Iterator[tuple[Question, Truth]]:
    """Yield the same problem and state, with an end of the range subtracted from T(y)."""
    space = models.space
    low, high = space.mean_low[rounded, 0], space.mean_high[rounded, 0]
    means = truth.means[rounded, 0]
    if not np.isfinite(means).all():
        return
    nearer = np.where(high - means < means - low, high, low)
    if "hypotheses" in options:
        choices = [np.bincount(rounded, nearer, space.size).astype(float)]
    else:
        # A preset compares means with each other or with one level, so all must move alike.
        choices = [np.full(space.size, end) for end in np.unique(nearer) if models.exact]
    for ends in choices:
        if not (ends.any() and np.isfinite(ends).all()):
            continue
        try:
            moved = _shifted_options(dict(options), ends)
            shifted = Models([*map(_shifted_family, models.stated, ends.tolist())], models.names)
            restated = build(shifted, **moved)
        except (_NotShiftable, FamilyError, ProblemError):
            continue
        yield (
            restated.whole_pieces or restated,
            truth._replace(means=shifted.space.mean(truth.natural)),
        )


class _NotShiftable(Exception):
    """The question cannot be restated exactly in the shifted means."""


def _shifted_family(family: Any, end: float) -> Any:
    if end == 0:
        return family
    spec = family.to_dict()
    spec["T"] = f"({spec['T']}) - ({end!r})"
    if "A" in spec:
        spec["A"] = f"({spec['A']}) - ({end!r})*theta"
    return Family.from_dict(spec)


def _shifted_options(options: dict[str, Any], ends: Floats) -> dict[str, Any]:
    if "hypotheses" in options and options.keys() <= {"hypotheses", "overlap"}:
        options["hypotheses"] = {
            name: [_shifted_piece(piece, ends) for piece in pieces]
            for name, pieces in options["hypotheses"].items()
        }
    elif options.keys() - _SHIFTABLE or options.get("relative"):
        raise _NotShiftable
    elif "level" in options and options.get("space", "mean") == "mean":
        options["level"] = float(_minus(options["level"], ends[0]))
    return options


def _shifted_piece(piece: Any, ends: Floats) -> Any:
    if not isinstance(piece, Box | Polyhedron | Convex):
        raise _NotShiftable
    if isinstance(piece, Convex) or piece.space != "mean":
        return piece
    if isinstance(piece, Box):
        return Box(_minus(piece.lower, ends), _minus(piece.upper, ends), "mean")
    b_ub, b_eq = _minus(piece.b_ub, piece.A_ub @ ends), _minus(piece.b_eq, piece.A_eq @ ends)
    return Polyhedron(piece.A_ub, b_ub, piece.A_eq, b_eq, space="mean")


def _minus(values: Any, shift: Any) -> Any:
    """Subtract, unless that would lose the digits of a value near 0."""
    if not np.allclose(values - shift + shift, values, rtol=1e-9, atol=0):
        raise _NotShiftable
    return values - shift
