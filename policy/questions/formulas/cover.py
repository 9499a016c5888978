"""A search for a state in no hypothesis. It is a heuristic, on which no bound on an error rests.

If it misses a gap, an answer must be told from the states in that gap too, which costs samples.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.controls import Models
from policy.pieces.regions import NaturalBox
from policy.questions.formulas.terms import Term, Terms

_POINTS, _HALVINGS = 1024, 44


def leaves_gaps(terms: Terms, seeds: list[Term], holding: Callable[[Floats], Mask]) -> bool:
    """Try points at many scales around some terms, and then where two hypotheses meet.

    ``holding`` marks the hypotheses ``(hypotheses, points)`` whose closures hold columns of means.
    """
    models, shapes = terms.models, [*map(terms.shape, islice(terms.nonempty(seeds), 16))]
    if not all(shapes):
        return True
    centres = np.hstack([_centre(models, shape) for shape in shapes])
    # This generator's stream never changes, so a saved test always finds the same question.
    rng, shape = np.random.RandomState(0), (models.size, _POINTS)
    start = centres[:, rng.randint(centres.shape[1], size=_POINTS)]
    # Faces may be at any distance from the centres, in any units.
    spread = np.ptp(centres, axis=1)[:, None] + abs(start) * rng.randint(2, size=_POINTS)
    for literal in {each: None for term in seeds for each in term if each.in_means}:
        for row, slope in zip(literal.rows, literal.slopes, strict=True):
            wider = rng.randint(4, size=_POINTS) == 0
            spread[row] = np.where(
                wider, np.maximum(spread[row], abs(literal.bound / slope)), spread[row]
            )
    spread = np.where(spread > 0, spread, np.sqrt(models.space.variance_from_mean(start)))
    points = start + spread * rng.standard_normal(shape) * 10 ** rng.uniform(-3, 3, _POINTS)
    inside = np.clip(points, models.mean_low, models.mean_high)
    points = np.where(
        inside == points, points, inside + (start - inside) * rng.uniform(size=shape) ** 3
    )
    near, far = points, np.roll(points, 1, axis=1)
    held = holding(near)
    own = held.argmax(axis=0), np.arange(_POINTS)
    for _ in range(_HALVINGS):
        if not held.any(axis=0).all():
            return True
        held = holding(middle := (near + far) / 2)
        near, far = np.where(held[own], middle, near), np.where(held[own], far, middle)
    return False


def _centre(models: Models, shape: Any) -> Floats:
    space = models.space
    if not isinstance(shape, NaturalBox):
        centre = shape.centre[:, None]
        means = centre if shape.in_means else None
        natural = np.where(shape.involved[:, None], centre, models.space.interior)
        found = space.mean(natural) if means is None else means
    else:
        found = space.mean(np.clip(models.space.interior, shape.low[:, None], shape.high[:, None]))
    within = (found > models.mean_low) & (found < models.mean_high)
    bounded = np.isfinite(models.mean_high - models.mean_low)
    middle = (np.where(bounded, models.mean_low, 0) + np.where(bounded, models.mean_high, 0)) / 2
    return np.where(within, found, np.where(bounded, middle, models.space.anchors))
