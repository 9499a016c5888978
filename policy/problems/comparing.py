"""What the problems that compare two controls' means have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.base import Summary
from policy.problems.constraints import Comparisons
from policy.projection.pairwise import PairProjection, Pairs
from policy.projection.projectors import Projection


def project_pairs(
    pairs: Pairs,
    weights: Floats,
    means: Floats,
    high: Indices,
    low: Indices,
    *,
    wanted: Any = None,
    rough: bool = False,
) -> PairProjection:
    """Project the pairs at two flat indices, which broadcast. Those not ``wanted`` give 0."""
    w_high = weights.take(high)
    if wanted is not None:
        w_high = w_high * wanted
    return pairs.project(w_high, weights.take(low), means.take(high), means.take(low), rough=rough)


def comparisons(
    pairs: Pairs,
    data: Summary,
    ratios: Floats | None,
    high: Indices,
    low: Indices,
    *,
    log_share: float = 0.0,
    **options: Any,
) -> Comparisons:
    """Return the constraints of ``pairs``, for controls with these ratios of variances."""
    weights = data.weights if ratios is None else data.weights / ratios
    losses = project_pairs(pairs, weights, data.means, high, low, **options).value
    return Comparisons(data, losses, high, low, pairs.shift, pairs.ratio, log_share)


def pace_of(ratios: Floats | None, costs: Floats | None, size: int) -> Floats:
    """Return the standard deviations over the roots of the costs, relative to the first control."""
    squares = np.ones((size, 1)) if ratios is None else ratios
    return np.sqrt(squares if costs is None else squares * costs[0] / costs)


def dense_projection(
    pairs: Pairs, first: Indices, second: Indices, costs: Floats
) -> Callable[..., Projection]:
    """Return the projection onto some pairs of rows, in the form that cutting planes take."""
    each = np.arange(len(first))

    def project(weights: Floats, means: Floats, *_: Any) -> Projection:
        counts = np.maximum(weights, 1e-12) / costs
        met = pairs.meet(counts[first], counts[second], means[first], means[second])
        divergences = np.zeros((len(first), *means.shape))
        divergences[each, first], divergences[each, second] = met[2:]
        return Projection(met.value, met.value, divergences, divergences / costs)

    return project
