"""A search for a state in no hypothesis. It is a heuristic, on which no bound on an error rests.

If it misses a gap, an answer must be told from the states in that gap too, which costs samples.
"""

from collections.abc import Callable
from itertools import chain, islice
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.controls import Models
from policy.models.space import Space
from policy.pieces.regions import NaturalBox
from policy.questions.formulas.literals import table_of
from policy.questions.formulas.terms import Term, Terms

_SHAPES, _POINTS, _HALVINGS = 16, 1024, 44
#: A point may miss a face by this share of the inequality's terms, and still be on it.
_ROUNDING = 1e-13


def leaves_gaps(terms: Terms, listed: list[Any], negations: list[Any]) -> bool:
    """Try points at many scales around some terms, and then where two hypotheses meet.

    Each hypothesis is ``listed`` as a union of linear terms, or else its negation is.
    """
    seeds = [*chain(*filter(None, listed if any(listed) else negations))]
    shapes = [*map(terms.shape, islice(filter(terms.has_states, seeds), _SHAPES))]
    if not all(shapes):
        return True
    space, pairs = terms.models.space, zip(listed, negations, strict=True)
    hypotheses = [_closure(space, union or negation, bool(union)) for union, negation in pairs]
    near = middle = _scattered(terms.models, shapes, seeds)
    far, own = np.roll(near, 1, axis=1), None
    for _ in range(_HALVINGS):
        held = np.array([holds(middle) for holds in hypotheses])
        if not held.any(axis=0).all():
            return True
        own = own or (held.argmax(axis=0), range(_POINTS))
        near, far = np.where(held[own], (middle, far), (near, middle))
        middle = (near + far) / 2
    return False


@np.errstate(invalid="ignore")
def _scattered(models: Models, shapes: list[Any], seeds: list[Term]) -> Floats:
    """Return columns of means around the centres of some shapes."""
    space, low, high = models.space, models.mean_low, models.mean_high
    centres = np.hstack([_centre(space, shape) for shape in shapes])
    middle = np.where(np.isfinite(high - low), (low + high) / 2, space.anchors)
    # This generator's stream never changes, so a saved test always finds the same question.
    rng = np.random.RandomState(0)
    centres = np.where((low < centres) & (centres < high), centres, middle)
    start = centres[:, rng.randint(len(shapes), size=_POINTS)]
    # Faces may be at any distance from the centres, in any units.
    spread = np.ptp(centres, axis=1)[:, None] + abs(start) * rng.randint(2, size=_POINTS)
    for each in {each: None for each in chain(*seeds) if each.in_means}:
        for row, slope in zip(each.rows, each.slopes, strict=True):
            wider = rng.randint(4, size=_POINTS) == 0
            spread[row] = np.maximum(spread[row], wider * abs(each.bound / slope))
    spread = np.where(spread, spread, space.variance_from_mean(start) ** 0.5)
    points = start + spread * rng.standard_normal(start.shape) * 10 ** rng.uniform(-3, 3, _POINTS)
    edge = np.clip(points, low, high)
    drawn_in = edge + (start - edge) * rng.uniform(size=start.shape) ** 3
    return np.where(edge == points, points, drawn_in)


def _centre(space: Space, shape: Any) -> Floats:
    """Return the means at a point of a shape."""
    if isinstance(shape, NaturalBox):
        return space.mean(np.clip(space.interior.T, *shape).T)
    centre = shape.centre[:, None]
    return centre if shape.in_means else space.mean(centre)


def _closure(space: Space, union: list[Term], inside: bool) -> Callable[[Floats], Mask]:
    """Return what marks the means in the closure of a union, or of what is not ``inside`` it."""
    literals = [*set(chain(*union))]
    terms = [[*map(literals.index, term)] for term in union]
    in_means = np.reshape([each.in_means for each in literals], (-1, 1))
    rows = table_of(literals, space.size)
    slack = (_ROUNDING if inside else -_ROUNDING) * abs(rows)

    def satisfied(points: Floats) -> Mask:
        points = np.vstack([points.clip(-1e300, 1e300), -np.ones(_POINTS)])
        return rows @ points < slack @ abs(points)

    def holds(means: Floats) -> Mask:
        met = satisfied(means)
        if not in_means.all():
            met = np.where(in_means, met, satisfied(space.natural(means)))
        times = sum((met[term].all(axis=0) for term in terms), np.zeros(_POINTS))
        return (times > 0) == inside

    return holds
