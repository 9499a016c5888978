"""Optimal weights for shapes of question that need no search over the weights."""

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.general import GeneralSolver
from policy.arguments import Floats, Indices, gather, places
from policy.models.space import constant_variance
from policy.models.statistics import Summary
from policy.projection.roots import bracket_root
from policy.questions.evaluator import plug_in


class SeparateControls(GeneralSolver):
    """Every constraint is on one control, whose weight is inversely as its least divergence."""

    def allocate(self, code: Indices, means: Floats, costs: Floats | None) -> Allocation:
        even, least = np.ones(means.shape), np.full(means.size, np.inf)
        kinds, rivals = self.question.kinds, self.rivals(code, means)
        at = [places(each.controls[0][:, None], means.shape[1]) for each in kinds]
        data = Summary(even, means, even)
        losses = [each.losses(data, [own], True).lower for each, own in zip(kinds, at, strict=True)]
        np.minimum.at(least, np.concatenate(at)[rivals], np.concatenate(losses)[rivals])
        divergences = least.reshape(means.shape) / (1.0 if costs is None else costs)
        smallest = divergences.min(axis=0)
        hardest = divergences == smallest
        need = np.where(hardest, 1.0, smallest / np.where(hardest, 1.0, divergences))
        total = need.sum(axis=0)
        return Allocation(need / total, smallest / total, smallest / total)

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        return self.allocate(*plug_in(self.question, means), costs).weights


class OddOneOut(GeneralSolver):
    """All controls but one share a mean, and without costs they get equal weights by symmetry.

    An alternative pools the odd control with all ordinary ones but one. At the optimum the pooled
    mean is as costly for the odd control as for an ordinary one on average.
    """

    def _symmetric(self, odd: Indices, means: Floats, tolerance: float) -> Allocation:
        size, family = len(means), self.question.models.space.families[0]
        apart, common, kl = gather(means, odd), gather(means, odd - 1), family.kl_mean
        pooled_share = (size - 2) / (size - 1)

        def excess(t: Floats, i: Indices) -> Floats:
            point = common[i] + t * (apart[i] - common[i])
            return np.sqrt(pooled_share * kl(common[i], point)) - np.sqrt(kl(apart[i], point))

        tied = apart == common
        start, guess = np.zeros(len(odd)), np.full(len(odd), 1 / (1 + pooled_share**0.5))
        # For Gaussians the guess is the root, and rounding would pick the side of a bracket.
        t = guess * ~tied
        if constant_variance(family) is None:
            t = np.mean(bracket_root(excess, start, 1.0 - tied, guess, tolerance), axis=0)
        share = np.where(tied, 1 / size, pooled_share * t / (1 - t + pooled_share * t))
        point = common + t * (apart - common)
        of_odd, of_common = kl(apart, point), pooled_share * kl(common, point)
        weights = np.where(np.arange(size)[:, None] == odd, share, (1 - share) / (size - 1))
        lower = share * of_odd + (1 - share) * of_common
        return Allocation(weights, lower, np.maximum(of_odd, of_common))

    def allocate(self, code: Indices, means: Floats, costs: Floats | None) -> Allocation:
        if costs is not None:
            return super().allocate(code, means, costs)
        return self._symmetric(code[0], means, 1e-13)

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        if costs is not None:
            return super().weights(means, previous, tolerance, costs)
        code, means = plug_in(self.question, means)
        return self._symmetric(code[0], means, tolerance).weights
