"""A search for a state in no hypothesis. It is a heuristic, on which no bound on an error rests.

If it misses a gap, an answer must be told from the states in that gap too, which costs samples.
"""

from itertools import chain, islice
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.space import Space
from policy.pieces.regions import NaturalBox
from policy.questions.formulas.terms import Term, Terms

_SHAPES, _POINTS, _HALVINGS = 16, 1024, 44
#: A point may miss a face by this share of the inequality's terms, and still be on it.
_ROUNDING = 1e-13


@np.errstate(invalid="ignore")
def leaves_gaps(terms: Terms, listed: list[Any], negations: list[Any]) -> bool:
    """Try points at many scales around some terms, and then where two hypotheses meet.

    Each hypothesis is ``listed`` as a union of linear terms, or else its negation is.
    """
    space, low, high = terms.models.space, terms.models.mean_low, terms.models.mean_high
    seeds = [*chain(*filter(None, listed if any(listed) else negations))]
    shapes = [*map(terms.shape, islice(filter(terms.has_states, seeds), _SHAPES))]
    if not all(shapes):
        return True
    centres = np.hstack([_centre(space, shape) for shape in shapes])
    middle = np.where(np.isfinite(high - low), (low + high) / 2, space.anchors)
    centres = np.where((low < centres) & (centres < high), centres, middle)
    # This generator's stream never changes, so a saved test always finds the same question.
    rng = np.random.RandomState(0)
    start = centres[:, rng.randint(len(shapes), size=_POINTS)]
    # Faces may be at any distance from the centres, in any units.
    spread = np.ptp(centres, axis=1)[:, None] + abs(start) * rng.randint(2, size=_POINTS)
    for each in {each: None for each in chain(*seeds) if each.in_means}:
        for row, slope in zip(each.rows, each.slopes, strict=True):
            wider = rng.randint(4, size=_POINTS) == 0
            spread[row] = np.maximum(spread[row], wider * abs(each.bound / slope))
    spread = np.where(spread, spread, space.variance_from_mean(start) ** 0.5)
    near = start + spread * rng.standard_normal(start.shape) * 10 ** rng.uniform(-3, 3, _POINTS)
    edge = np.clip(near, low, high)
    near = np.where(edge == near, near, edge + (start - edge) * rng.uniform(size=start.shape) ** 3)
    far, middle, own = np.roll(near, 1, axis=1), near, None
    for _ in range(_HALVINGS):
        held = np.array(
            [
                _inside(space, union or negation, middle, _ROUNDING if union else -_ROUNDING)
                == bool(union)
                for union, negation in zip(listed, negations, strict=True)
            ]
        )
        if not held.any(axis=0).all():
            return True
        own = own or (held.argmax(axis=0), range(_POINTS))
        near, far = np.where(held[own], (middle, far), (near, middle))
        middle = (near + far) / 2
    return False


def _centre(space: Space, shape: Any) -> Floats:
    """Return the means at a point of a shape."""
    if isinstance(shape, NaturalBox):
        return space.mean(np.clip(space.interior.T, *shape).T)
    centre = shape.centre[:, None]
    return centre if shape.in_means else space.mean(centre)


def _inside(space: Space, union: list[Term], means: Floats, slack: float) -> Mask:
    """Say which columns of means are in a union, with a relative slack."""
    inside = np.zeros(_POINTS, dtype=bool)
    for term in union:
        # Most points fail one of the first literals, and are tried no further.
        (left,) = np.nonzero(~inside)
        for each in term:
            points = (means if each.in_means else space.natural(means))[np.ix_(each.rows, left)]
            size = np.abs(each.slopes) @ abs(points) + abs(each.bound)
            left = left[each.slopes @ points - each.bound < slack * size]
        inside[left] = True
    return inside
