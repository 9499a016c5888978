"""Hypotheses about which single control differs from all the others."""

from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.costs import priced
from policy.allocation.cutting_planes import certify, follow
from policy.arguments import Control, Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.models.exponential_family import constant_variance, weighted
from policy.problems.constraints import CommonMeans, Score
from policy.problems.geometry import (
    TARGET_GAP,
    Alternatives,
    Answer,
    Evidence,
    Geometry,
    Progress,
    Solution,
    Truth,
    Verdict,
    gather,
    last_standing,
    two_smallest,
)
from policy.problems.layout import Controls, Families, layout
from policy.problems.problem import Problem, wrap
from policy.projection.projectors import Projection
from policy.projection.roots import bracket_root


def anomaly(family: Families, controls: Controls) -> Problem:
    """Ask which control differs from all the rest, whose common mean is unknown.

    The answer is a control. There must be three or more, all of one family.

    Examples
    --------
    >>> from expfam import poisson
    >>> anomaly(poisson(), 4).lower_bound(mean=[1, 1, 3, 1]).answer
    2
    """
    models, names = layout(family, controls)
    if len(names) < 3:
        raise ProblemError(
            f"anomaly needs at least three controls, not {len(names)}: "
            "of two that differ, either could be the odd one"
        )
    for name, other in zip(names, models.each, strict=True):
        if other != models.each[0]:
            raise ProblemError(
                f"controls {names[0]!r} and {name!r} have different families, but anomaly asks "
                "which one control's distribution differs, so all need the same family"
            )
    if models.any_free:
        raise ProblemError(
            f"anomaly needs a Family, not {models.each[0]!r}. To find the controls that differ "
            "from a known good one, use versus_baseline"
        )
    return wrap(Anomaly(models, names))


class Anomaly(Geometry):
    """All controls but one share an unknown mean. An answer's code is the odd one's index.

    The claims are that a control is not the odd one.
    """

    kind = "anomaly"
    loose_ceiling = True

    def __init__(self, models: Models, controls: tuple[Control, ...]) -> None:
        super().__init__(models, controls)
        self.family = self.space.families[0]
        self._rows = np.arange(self.space.size)[:, None]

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

    def _margins(self, data: Summary, score: Score, wanted: Any = True) -> Floats:
        return score(CommonMeans(data, self._losses(data.weights, data.means) * wanted))

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        losses = self._pooled(data.weights, data.means)[1]
        return two_smallest(score(CommonMeans(data, losses.sum(axis=0) - losses)))[1]

    def evidence(self, data: Summary, score: Score) -> Evidence:
        margins = self._margins(data, score)
        best, second = two_smallest(margins)
        return Evidence(second, margins.argmin(axis=0), best, best)

    def progress(
        self,
        data: Summary,
        score: Score,
        established: Mask,
        *,
        rough: bool = False,
        witnesses: Floats | None = None,
        enough: float | None = None,
    ) -> Progress:
        margins = self._margins(data, score, ~established)
        statistic = two_smallest(np.where(established, np.inf, margins))[1]
        return Progress(np.where(established, -np.inf, margins), statistic)

    def verdict(self, established: Mask) -> Verdict:
        return last_standing(established)

    def eliminated(self, established: Mask) -> tuple[frozenset[Answer], frozenset[Answer]]:
        return self.named(established), self.named(~established & ((~established).sum() == 1))

    def _project(self, weights: Floats, means: Floats, *_: Any) -> Projection:
        """Project onto each hypothesis, with results ``(hypotheses, controls, runs)``."""
        kept = (self._rows != self._rows.T)[..., None]
        weights = np.maximum(weights, 1e-12 * weights.max(axis=0)) * kept
        common = (weights * means).sum(axis=1) / weights.sum(axis=1)
        common = np.clip(common, means.min(axis=0), means.max(axis=0))
        divergences = np.where(kept, self.family.kl_mean(means, common[:, None]), 0.0)
        value = (weights * divergences).sum(axis=1)
        return Projection(value, value, divergences, divergences)

    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        found = self._project(weights, means)
        leader = np.where(established, np.inf, found.upper).argmin(axis=0)
        rows = np.broadcast_to(self._rows[..., None], found.divergences.shape)
        rivals = ~established & (self._rows != leader)
        return Alternatives(rows, found.divergences.swapaxes(0, 1), rivals)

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
        # For Gaussians the guess is the root, and rounding would pick the side of a bracket.
        t = guess * ~tied
        if constant_variance(self.family) is None:
            t = np.mean(bracket_root(excess, start, 1.0 - tied, guess, tolerance), axis=0)
        share = np.where(tied, 1 / size, pooled_share * t / (1 - t + pooled_share * t))
        point = common + t * (apart - common)
        of_odd, of_common = kl(apart, point), pooled_share * kl(common, point)
        weights = np.where(self._rows == odd, share, (1 - share) / (size - 1))
        lower = share * of_odd + (1 - share) * of_common
        return Allocation(weights, lower, np.maximum(of_odd, of_common))

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        if costs is None:
            return self._allocate(*self._nearest(means), tolerance).weights
        odd, means = self.plug_in(means)
        project = priced(self._project, costs[:, :1])
        return follow(project, means, self._rows != odd, previous, 2 * tolerance)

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

    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
        candidates = self._odd_ones(truth)
        odd = candidates[:1]
        if costs is not None and len(candidates) == 1:
            project = priced(self._project, costs)
            found = certify(project, truth.means, self._rows != odd, TARGET_GAP)
            return Solution(self.answer(odd[0]), found)
        common = truth.means[odd[0] - 1]
        apart = truth.means[odd[0]] if len(candidates) == 1 else common
        return Solution(self.answer(odd[0]), self._allocate(odd, apart, common, 1e-13))

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        return answers & {self.controls[row] for row in self._odd_ones(truth)}

    def answer(self, code: int) -> Answer:
        return self.controls[code]

    def is_answer(self, answer: Answer) -> bool:
        return answer in self.controls
