"""Hypotheses about which single control differs from all the others."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.errors import ProblemError
from policy.models.exponential_family import Space
from policy.problems.geometry import (
    Allocation,
    Answer,
    Control,
    Evidence,
    Geometry,
    Solution,
    Truth,
    gather,
    two_smallest,
    weighted,
)
from policy.projection.roots import bracket_root


class Anomaly(Geometry):
    """All controls but one share an unknown mean. An answer's code is the odd one's index."""

    loose_ceiling = True

    def __init__(self, space: Space, controls: tuple[Control, ...]) -> None:
        super().__init__(space, controls)
        self.family = space.families[0]
        self._rows = np.arange(space.size)[:, None]

    def _pooled(self, counts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return the common mean of the counted controls, and what each loses by sharing it."""
        total = counts.sum(axis=0)
        common = (counts * means).sum(axis=0) / np.where(total > 0, total, 1)
        common = np.clip(common, means.min(axis=0), means.max(axis=0))
        return common, weighted(counts, self.family.kl_mean(means, common))

    def _losses(self, counts: Floats, means: Floats) -> Floats:
        """Return the log-likelihood lost when all controls but each one share a mean."""
        common, losses = self._pooled(counts, means)
        # Leaving a control out also frees the others to move to their own average.
        others = counts.sum(axis=0) - counts
        rest = common + counts * (common - means) / np.where(others > 0, others, np.inf)
        rest = np.clip(rest, means.min(axis=0), means.max(axis=0))
        total = losses.sum(axis=0)
        result = total - losses - weighted(others, self.family.kl_mean(rest, common))
        # The subtraction cancels where one control accounts for nearly all of the loss.
        rows, runs = np.nonzero(~(result >= 1e-4 * total))
        if len(runs):
            without = counts[:, runs] * (self._rows != rows)
            result[rows, runs] = self._pooled(without, means[:, runs])[1].sum(axis=0)
        return result

    def _margins(self, counts: Floats, means: Floats, regret: Floats | None) -> Floats:
        losses = self._losses(counts, means)
        return losses if regret is None else losses - (regret.sum(axis=0) - regret)

    def ceiling(
        self, counts: Floats, means: Floats, regret: Floats | None, witnesses: Floats | None
    ) -> Floats:
        losses = self._pooled(counts, means)[1]
        if regret is not None:
            losses = losses - regret
        return losses.sum(axis=0) + two_smallest(-losses)[1]

    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        margins = self._margins(counts, means, regret)
        best, second = two_smallest(margins)
        return Evidence(second - best if regret is None else second, best, margins.argmin(axis=0))

    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        out = self._margins(counts, means, regret) >= threshold
        return self.named(out), self.named(~out & ((~out).sum() == 1))

    def _nearest(self, means: Floats) -> tuple[Indices, Floats, Floats]:
        """Return the odd control, its mean and the others' mean, at the nearest hypothesis."""
        natural = self.space.natural(means)
        odd = abs(natural - natural.mean(axis=0)).argmax(axis=0)
        common = (natural * (self._rows != odd)).sum(axis=0) / (self.space.size - 1)
        equal = means.min(axis=0) == means.max(axis=0)
        return odd, gather(means, odd), np.where(equal, means[0], self.family.mean(common))

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        odd, apart, common = self._nearest(means)
        return odd, np.where(self._rows == odd, apart, common)

    def _allocate(
        self, odd: Indices, apart: Floats, common: Floats, tolerance: float
    ) -> Allocation:
        """Solve the game, in which the ordinary controls get equal weights by symmetry.

        An alternative pools the odd control with all ordinary ones but one. At the optimum the
        pooled mean is as costly for the odd control as for an ordinary one on average.
        """
        size, kl = self.space.size, self.family.kl_mean
        pooled_share = (size - 2) / (size - 1)

        def excess(t: Floats, i: Indices) -> Floats:
            point = common[i] + t * (apart[i] - common[i])
            return np.sqrt(pooled_share * kl(common[i], point)) - np.sqrt(kl(apart[i], point))

        tied = apart == common
        start, guess = np.zeros(len(odd)), np.full(len(odd), 1 / (1 + pooled_share**0.5))
        t = np.mean(bracket_root(excess, start, 1.0 - tied, guess, tolerance), axis=0)
        share = np.where(tied, 1 / size, pooled_share * t / (1 - t + pooled_share * t))
        point = common + t * (apart - common)
        of_odd, of_common = kl(apart, point), pooled_share * kl(common, point)
        weights = np.where(self._rows == odd, share, (1 - share) / (size - 1))
        lower = share * of_odd + (1 - share) * of_common
        return Allocation(weights, lower, np.maximum(of_odd, of_common))

    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        return self._allocate(*self._nearest(means), tolerance).weights

    def _odd_ones(self, truth: Truth) -> Indices:
        """Return the control that differs, or all of them where none does."""
        means = truth.means[:, 0]
        usual = np.sort(means)[len(means) // 2]
        odd = np.flatnonzero(abs(means - usual) > 8 * np.spacing(abs(usual)))
        if len(odd) > 1:
            raise ProblemError(
                f"the state with means {means.tolist()} is in no hypothesis: "
                "all controls but one must have the same mean"
            )
        return odd if len(odd) else self._rows[:, 0]

    def solve(self, truth: Truth) -> Solution:
        candidates = self._odd_ones(truth)
        odd = candidates[:1]
        common = truth.means[odd[0] - 1]
        apart = truth.means[odd[0]] if len(candidates) == 1 else common
        return Solution(self.answer(odd[0]), self._allocate(odd, apart, common, 1e-13))

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        return answers & {self.controls[row] for row in self._odd_ones(truth)}

    def answer(self, code: int) -> Answer:
        return self.controls[code]

    def is_answer(self, answer: Answer) -> bool:
        return answer in self.controls

    def description(self) -> dict[str, Any]:
        return {"kind": "anomaly"}
