"""The paper's policy, one step at a time. The engine is tested against it.

The numbers are those of the equations in Deshmukh, Bhashyam and Veeravalli, arXiv:1910.12697.
"""

from collections.abc import Callable

import numpy as np

from policy.models.base import Sums
from policy.problems.constraints import likelihood_ratio
from policy.problems.geometry import Answer, Geometry
from policy.stopping.likelihood_ratio import StoppingRule
from policy.tracking.weights import lifted, optimal_weights


def track_and_stop(
    geometry: Geometry, rule: StoppingRule, log_alpha: float, observe: Callable[[int], float]
) -> tuple[Answer, int]:
    """Return the decision and the stopping time. ``observe`` gives T(y) for a control's index."""
    models, size = geometry.models, geometry.space.size
    counts, totals, credit = np.zeros((3, size, 1))
    weights, data, n = np.full((size, 1), 1 / size), models.summarise(Sums(counts, totals)), 0
    while True:
        # Estimate (30), move to the nearest hypothesis (36, 38), and take its weights (19).
        if n >= size:
            weights = optimal_weights(geometry, models.estimate(data), weights, n)

        # Track (40): each control once, then the one furthest behind the sum of lifted weights.
        if n:
            credit += lifted(weights, np.array([float(n)]))[0]
        control = n if n < size else int((credit - counts).argmax())

        # Observe (26, 27).
        counts[control] += 1
        totals[control] += observe(control)
        data, n = models.summarise(Sums(counts, totals)), n + 1

        # Test: stop (32) when Z (28, 29) reaches the threshold (33), and decide (37).
        found = geometry.evidence(data, likelihood_ratio)
        threshold = rule.threshold(np.array([float(n)]), size, log_alpha)
        if found.runner_up - found.most_misfit >= threshold:
            return geometry.answer(found.leader[..., 0].tolist()), n
