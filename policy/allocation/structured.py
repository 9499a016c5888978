"""Optimal weights within a structure, by a primal-dual interior-point method.

The least loss of each convex alternative is concave in the weights and grows in proportion to
them, so the problem is to reach a loss of 1 against all with the least total weight. Cutting planes
would need too many rounds, since many controls share few dimensions. Arrays have the runs first.
"""

import math

import numpy as np

from policy.allocation.base import TARGET_GAP, Allocation, Solution
from policy.allocation.general import tie
from policy.arguments import Floats, Indices
from policy.constraints.within import closest_sets
from policy.errors import ProblemError
from policy.models.controls import Truth
from policy.projection.quadratic import Polyhedra, inverse_on_face
from policy.projection.structure import Structure
from policy.questions.evaluator import Closest, leading, right_answers, right_choices
from policy.questions.question import Question

_MOST_ROUNDS = 120
#: The curvature of only so many alternatives is used, which changes the steps and not the bounds.
_MOST_CURVED = 96
#: A loss this many times the least never matters.
_FAR = 1e9
#: No more right answers than this are tried for the easiest.
_MOST_ANSWERS = 24


class StructuredSolver:
    """Serves any question about controls that have a structure."""

    def __init__(self, question: Question) -> None:
        self.question, self.structure = question, question.models.structure

    def _allocate(self, closest: Closest, costs: Floats | None, gap: float) -> Allocation:
        means = closest.data.means
        runs, sets = closest_sets(closest)
        # Each run gets as many alternatives as any has, by repeating its own.
        order, numbers = runs.argsort(kind="stable"), np.bincount(runs, minlength=means.shape[1])
        table = order[
            (numbers.cumsum() - numbers)[:, None] + np.arange(numbers.max()) % numbers[:, None]
        ]
        prices = np.ones(means.shape) * (1.0 if costs is None else costs)
        step = 1 + 2**20 // (len(means) * (len(means) + table.shape[1] * self.structure.free))
        parts = [
            _solve(
                self.structure, sets.some(table[part].ravel()), means[:, part], prices[:, part], gap
            )
            for part in (slice(start, start + step) for start in range(0, len(table), step))
        ]
        return Allocation(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        closest = Closest(self.question, np.ones(means.shape), means)
        return self._allocate(closest, costs, 2 * tolerance).weights

    def solve(self, truth: Truth, costs: Floats | None) -> Solution:
        question, means, even = self.question, truth.means, np.ones(truth.means.shape)
        codes, number = self.right_codes(truth)
        if number > 1 and not (question.overlap or question.tolerant):
            return Solution(codes[0].tolist(), tie(len(means)))
        found = []
        for code in codes[:_MOST_ANSWERS]:
            order_by = (
                None
                if question.ranking is None
                else (0.5 - question.ranking.lowest) * code[:, None]
            )
            closest = Closest(question, even, means, code=code[:, None], order_by=order_by)
            found.append(self._allocate(closest, costs, TARGET_GAP))
        best = int(np.argmax([each.lower for each in found]))
        if found[best].lower == np.inf:
            raise ProblemError("what is given leaves one answer, which is known without measuring")
        allocation = found[best]._replace(upper=np.max([each.upper for each in found], axis=0))
        return Solution(codes[best].tolist(), allocation, number, number > len(found))

    def right_codes(self, truth: Truth) -> tuple[Indices, int]:
        """Return the codes of some right answers, and how many answers are known to be right."""
        question, first = self.question, leading(self.question, truth.means).T
        if question.ranking is None:
            right = right_choices(question, truth)
            codes = np.flatnonzero(right)[:, None] if right.shape[1] == 1 else first
            return codes, math.prod(right.sum(axis=0).tolist())
        if not question.tolerant:
            return first, 1
        # The last of the leaders may give its place to any other control.
        keys = truth.means[:, 0] * (1 if question.ranking.lowest else -1)
        codes = first.repeat(len(keys) - question.ranking.k + 1, axis=0)
        swapped = keys.argsort(kind="stable")[question.ranking.k - 1 :]
        codes[:, swapped] = np.eye(len(swapped), dtype=np.intp)
        answers = [question.answers.answer(code) for code in codes.tolist()]
        right_ones = right_answers(question, truth, answers)
        return codes[[answer in right_ones for answer in answers]], len(right_ones)


@np.errstate(all="ignore")
def _solve(
    structure: Structure, sets: Polyhedra, means: Floats, costs: Floats, gap: float
) -> Allocation:
    """Every round brackets the rate: below by its weights, and above by its multipliers."""
    (size, runs), sets = means.shape, structure.cut(sets)
    count, going = len(sets.rows) // runs, np.arange(runs)
    best, lower, upper = np.full((runs, size), 1 / size), np.zeros(runs), np.full(runs, np.inf)
    weights, fit = 2 * best, structure.fit(1 / (size * costs), means)
    for round_ in range(_MOST_ROUNDS):
        own = sets.some((going[:, None] * count + np.arange(count)).ravel())
        each, counts = np.arange(len(going)).repeat(count), weights.T / costs[:, going]
        found = structure.project_convex(structure.reweighted(fit, going, counts), each, own)
        natural, losses = structure.natural(found.points), found.lower.reshape(-1, count)
        if not round_:
            unit = losses.min(axis=1, keepdims=True) / 2
            far = ~(losses < _FAR * unit)
        prices = costs[:, going].T[:, None] * unit[..., None]
        slopes = (
            structure.space.divergence(means[:, going[each]], natural).T.reshape(-1, count, size)
            / prices
        )
        total = weights.sum(axis=1)
        rate = losses.min(axis=1) / total
        losses, slopes = (
            np.where(far, _FAR * total[:, None], losses / unit),
            np.where(far[..., None], _FAR, slopes),
        )
        if not round_:
            slacks = losses - 1
            duals, spare = 1 / (size + count) / slacks, 1 / (size + count) / weights
        better = rate > lower[going]
        best[going[better]], lower[going[better]] = (weights / total[:, None])[better], rate[better]
        gains = np.einsum("rc,rcu->ru", duals, slopes)
        upper[going] = np.fmin(upper[going], gains.max(axis=1) / duals.sum(axis=1) * unit[:, 0])
        hopeless = ~((unit[:, 0] > 1e-24) & (unit[:, 0] < np.inf))
        lower[going[hopeless]] = upper[going[hopeless]] = np.where(unit > 1, np.inf, 0)[hopeless, 0]
        keep = ~hopeless & (upper[going] - lower[going] > gap * lower[going])
        if not keep.any():
            break

        chosen = (
            np.argsort(-duals, axis=1)[:, :_MOST_CURVED] + count * np.arange(len(going))[:, None]
        )
        chosen, pull = chosen[keep].ravel(), (duals * ~far / unit).ravel()
        hessians = structure.hessian(
            counts[:, each[chosen]] * structure.space.variance(natural[:, chosen])
        )
        give = inverse_on_face(hessians, own.rows[chosen], found.multipliers[chosen] > 0)
        gaps = (structure.space.mean(natural[:, chosen]) - means[:, going[each[chosen]]]) / costs[
            :, going[each[chosen]]
        ]
        moves = (gaps * np.sqrt(pull[chosen])).T[..., None] * structure.basis
        left, right = (
            a.swapaxes(1, 2).reshape(keep.sum(), -1, size) for a in (moves @ give, moves)
        )
        curvature = np.nan_to_num(left.swapaxes(1, 2) @ right)
        state = going, unit, far, weights, spare, slacks, duals, losses, slopes
        going, unit, far, weights, spare, slacks, duals, losses, slopes = (a[keep] for a in state)
        weights, spare, slacks, duals = _step(
            weights, spare, slacks, duals, losses, slopes, curvature
        )
    return Allocation(best.T, lower, upper)


def _step(
    weights: Floats,
    spare: Floats,
    slacks: Floats,
    duals: Floats,
    losses: Floats,
    slopes: Floats,
    curvature: Floats,
) -> list[Floats]:
    """Take a Newton step toward the central path. ``spare`` are the weights' own multipliers."""
    pairs = np.hstack([weights * spare, slacks * duals])
    target = 0.2 * pairs.mean(axis=1, keepdims=True)
    system = curvature + slopes.swapaxes(1, 2) @ (slopes * (duals / slacks)[..., None])
    system += (spare / weights)[..., None] * np.eye(weights.shape[1])
    wanted = (target - duals * (losses - 1 - slacks)) / slacks
    goal = np.einsum("rc,rcu->ru", wanted, slopes) + target / weights - 1
    move = np.linalg.solve(system, goal[..., None])[..., 0]
    rise = np.einsum("rcu,ru->rc", slopes, move) + losses - 1 - slacks
    values = weights, spare, slacks, duals
    moves = (
        move,
        (target - spare * move) / weights - spare,
        rise,
        (target - duals * rise) / slacks - duals,
    )
    share = 0.9 / np.max(-np.hstack(moves) / np.hstack(values), axis=1, keepdims=True, initial=0.9)
    return [value + share * change for value, change in zip(values, moves, strict=True)]
