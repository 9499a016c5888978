"""How far the optimal weights can move without losing any rate."""

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Floats
from policy.paper.findings import Finding
from policy.paper.harness.case import ProblemCase
from policy.paper.harness.verdicts import Inequality

#: Weights count as optimal within this relative loss. Around a unique smooth maximum they then
#: range over about its square root, which is well under the tolerance.
_LOSS = 2e-6
_TOLERANCE = 0.02
_MOST_PROGRAMMES = 400
_STRIDES = np.array([0.999, 0.5, 0.2, 0.05, 0.01, 0.002])

_UNIQUE = Inequality("uniqueness", "the optimal weights are unique, as assumed", "step", True)


def uniqueness(case: ProblemCase, rng: np.random.Generator) -> Finding:
    """Bracket the range of each optimal weight, by cutting planes outside and by trials inside."""
    best, size = case.bound.weights[:, None], case.size
    inner, outer = np.hstack([best, best]), np.tile([0.0, 1.0], (size, 1))
    cuts = _cuts(case, best + 0.003 * (np.eye(size) - best), rng)
    budget = _MOST_PROGRAMMES // (8 if case.losses.needs_solver else 1)
    for _ in range(budget):
        # Once some weight is seen to move, only its range is still of interest.
        ranges = np.ptp(inner, axis=1)
        row = int((ranges if ranges.max() > _TOLERANCE else np.ptp(outer, axis=1)).argmax())
        slack = abs(outer[row] - inner[row])
        if np.ptp(outer[row]) <= _TOLERANCE or (ranges[row] > _TOLERANCE and slack.max() < 1e-3):
            break
        side = int(slack.argmax())
        goal = np.eye(size)[row] * (1 - 2 * side)
        found = linprog(goal, -cuts, np.full(len(cuts), _LOSS - 1), np.ones((1, size)), [1])
        if not found.success:
            break
        outer[row, side] = found.x[row]
        trials = best + _STRIDES * (np.maximum(found.x, 0)[:, None] - best)
        seen = np.hstack([inner, trials[:, case.rate(trials) >= (1 - 2 * _LOSS) * case.bound.rate]])
        inner = np.column_stack([seen.min(axis=1), seen.max(axis=1)])
        cuts = np.vstack([cuts, _cuts(case, trials, rng)])
    row = int(np.ptp(inner, axis=1).argmax())
    least, most = np.ptp(inner[row]), np.ptp(outer, axis=1).max()
    note = (
        f"the weight of control {case.problem.controls[row]!r} ranges from {inner[row, 0]:.3f} "
        f"to {inner[row, 1]:.3f} at a relative loss of rate under {2 * _LOSS:g}"
    )
    if least > _TOLERANCE:
        return _UNIQUE.found("false", least, _TOLERANCE, abs(np.ptp(outer[row]) - least), note)
    if most <= _TOLERANCE:
        return _UNIQUE.found("holds", least, _TOLERANCE, abs(most - least), note)
    note = f"after {budget} linear programmes, a weight might still range over {most:.2g}"
    return _UNIQUE.found("untestable", least, _TOLERANCE, most - least, note)


def _cuts(case: ProblemCase, weights: Floats, rng: np.random.Generator) -> Floats:
    """Return rows ``g`` with ``g @ q >= f(q) / D*`` for all q, which touch f near ``weights``."""
    weights, means = np.maximum(weights, 1e-9), case.true_means(weights.shape[1])
    divergences = case.losses.rival_divergences(case.bound.answer, weights, means)
    if divergences is not None:
        return np.minimum(divergences / case.bound.rate, 1e9)
    # A preset gives only the value of f. The jitter moves off its kinks before differencing.
    rows = []
    for point in (weights * (1 + 1e-3 * rng.uniform(-1, 1, weights.shape))).T:
        steps = 1e-6 * point
        values = case.rate(point[:, None] + np.column_stack([0 * point, np.diag(steps)]))
        slope = (values[1:] - values[0]) / steps
        rows.append((slope + (values[0] - slope @ point) / point.sum()) / case.bound.rate)
    return np.array(rows)
