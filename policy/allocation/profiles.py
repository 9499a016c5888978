"""The rate at a true state whose nuisance parameters an alternative is free to move.

A control's divergence to a value is then the least over its nuisance. It rises on both sides of
the truth, but need not be convex, so two controls' meeting point is sought along the whole way.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from policy.allocation.base import TARGET_GAP, Allocation, Solution
from policy.allocation.cutting_planes import certify
from policy.allocation.general import GeneralSolver
from policy.arguments import Floats, Mask
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.constraints.piece import Pieces
from policy.models.controls import Models, Truth
from policy.projection.projectors import Projection
from policy.questions.question import Question

#: The way between two means is cut here, in logits, and each part is searched by itself.
_CUTS = np.sinh(np.linspace(-4.2, 4.2, 15))[:, None]
_POINTS, _ZOOMS = np.linspace(0, 1, 9)[:, None, None], 7
_MOST_RIVALS = 64


class _Comparison(NamedTuple):
    """``ratio * mean[high] + shift <= mean[low]``."""

    high: int
    low: int
    shift: float
    ratio: float


def with_profiles(
    question: Question, truth: Truth, found: Solution, costs: Floats | None, *, optimise: bool
) -> Solution | None:
    """Find an answer's rate again, at its weights or the best, unless a rival is not served."""
    models, means = question.models.given(truth.nuisances), truth.means[:, 0]
    if not all(model.exact or model.has_nuisance for model in models.each):
        return None
    if found.allocation.upper[0] == 0:
        return found
    rivals = _rivals(question, truth, np.array(found.code))
    if rivals is None or len(rivals) > _MOST_RIVALS:
        return None
    prices = np.ones((len(means), 1)) if costs is None else costs

    def project(weights: Floats, _: Floats, wanted: Mask, precision: float) -> Projection:
        divergences = np.zeros((len(rivals), *weights.shape))
        for own, rival in zip(divergences, rivals, strict=True):
            if isinstance(rival, _Comparison):
                own[[rival.high, rival.low]] = _meet(models, means, rival, weights / prices)
            else:
                for row in np.flatnonzero(rival != means):
                    own[row] = models.each[row].divergence(means[row], rival[[row]])
        divergences = np.minimum(divergences / prices, 1e100)
        values = (divergences * weights).sum(axis=1)
        return Projection(values, values, divergences, divergences)

    every, weights = np.ones((len(rivals), 1), dtype=bool), found.allocation.weights
    if optimise:
        allocation = certify(project, truth.means, every, TARGET_GAP)
    else:
        rate = project(weights, truth.means, every, 0).lower.min(axis=0)
        allocation = Allocation(weights, rate, rate)
    return found._replace(allocation=allocation, approximate=found.right_answers > 1)


def _rivals(question: Question, truth: Truth, code: Any) -> list[Any] | None:
    """List the constraints to refute: comparisons, and the nearest means of levels and boxes."""
    if question.ranking is not None:
        order, pairs = np.argsort(~code.astype(bool), kind="stable"), cast(Pairs, question.kinds[0])
        both = np.broadcast(*(order[places] for places in pairs.controls))
        return [_Comparison(high, low, pairs.shift, pairs.ratio) for high, low in both]  # type: ignore[misc]
    marks = GeneralSolver(question).rivals(code[:, None], truth.means)[:, 0]
    listed = [(each, i) for each in question.kinds for i in range(each.shape[0])]
    rivals: list[Any] = []
    for each, i in (listed[at] for at in np.flatnonzero(marks)):
        if isinstance(each, Pairs):
            high, low = (rows[i] for rows in np.broadcast_arrays(*each.controls))
            rivals.append(_Comparison(high, low, each.shift, each.ratio))
        elif isinstance(each, Levels):
            rivals.append(truth.means[:, 0].copy())
            rivals[-1][each.controls[0][i]] = each.levels[i, 0]
        elif isinstance(each, Pieces) and each.pieces.is_box[i]:
            nearest = each.pieces.nearest(truth.natural)[i]
            moved = question.models.space.mean(nearest)
            rivals.append(np.where(nearest == truth.natural, truth.means, moved)[:, 0])
        else:
            return None
    return rivals


def _meet(models: Models, means: Floats, rival: _Comparison, weights: Floats) -> Floats:
    """Return the two controls' divergences where their weighted sum is least."""
    high, low, shift, ratio = rival
    start = max(means[low], ratio * models.mean_low[high, 0] + shift)
    end = min(ratio * means[high] + shift, models.mean_high[low, 0])
    left, right = _CUTS[:-1] + 0 * weights[0], _CUTS[1:]
    for _ in range(_ZOOMS):
        logits = left + (right - left) * _POINTS
        points = start / (1 + np.exp(logits)) + end / (1 + np.exp(-logits))
        fall = models.each[high].divergence(means[high], (points - shift) / ratio)
        rise = models.each[low].divergence(means[low], points)
        values = np.maximum(weights[high], 1e-12) * fall + np.maximum(weights[low], 1e-12) * rise
        best = values.argmin(axis=0)[None]
        left, right = (
            np.take_along_axis(logits, np.clip(best + side, 0, len(logits) - 1), axis=0)[0]
            for side in (-1, 1)
        )
    best, queries = values.reshape(-1, weights.shape[1]).argmin(axis=0), np.arange(weights.shape[1])
    return np.array([part.reshape(-1, len(queries))[best, queries] for part in (fall, rise)])
