"""All controls but one with the same mean."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask, gather
from policy.constraints.base import Constraints, Losses, Places
from policy.models.controls import Models, Truth
from policy.models.space import weighted
from policy.models.statistics import Summary


class CommonMeans(Constraints):
    """Constraint ``u`` says that all controls but ``u`` have one mean. They have one family."""

    local = False

    @property
    def width(self) -> int:
        return self.shape[0]

    def __init__(self, models: Models) -> None:
        self.shape, self.family = (models.size,), models.space.families[0]
        self._rows = np.arange(models.size)[:, None]
        self.controls = list(self._rows)

    def involved(self) -> Mask:
        return self._rows != self._rows.T

    def total(self, values: Floats, at: Places) -> Floats:
        return values.sum(axis=0) - values

    def _pooled(self, counts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return the common mean of the counted controls, and what each loses by sharing it."""
        total = counts.sum(axis=0)
        common = (counts * means).sum(axis=0) / np.where(total > 0, total, 1)
        common = np.clip(common, means.min(axis=0), means.max(axis=0))
        return common, weighted(counts, self.family.kl_mean(means, common))

    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        kept, means = self.involved()[..., None], data.means
        weights = np.maximum(data.information, 1e-12 * data.information.max(axis=0)) * kept
        common = (weights * means).sum(axis=1) / weights.sum(axis=1)
        common = np.clip(common, means.min(axis=0), means.max(axis=0))
        divergences = np.where(kept, self.family.kl_mean(means, common[:, None]), 0.0)
        losses = (weights * divergences).sum(axis=1)
        return Losses(losses, losses, divergences.swapaxes(0, 1))

    def losses(self, data: Summary, at: Places, wanted: Any) -> Losses:
        counts, means = data.information, data.means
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
        return Losses(result * wanted, result * wanted)

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        if wanted is not True:
            return self.losses(data, at, wanted).upper
        return self.total(self._pooled(data.information, data.means)[1], at)

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        # The means of each constraint's controls must all be within reach of one point.
        means, kept = truth.means, self.involved()[..., None]
        radius = 4 * np.spacing(abs(means))
        if slack is not None:
            radius = radius + slack * self.family.variance(truth.natural)
        low = np.where(kept, means - radius, -np.inf).max(axis=1)
        return 1.0 * (low > np.where(kept, means + radius, np.inf).min(axis=1))

    def nearest(self, means: Floats) -> tuple[Indices, Floats]:
        """Return the constraint that is nearest in natural parameters, and its nearest means."""
        natural = self.family.natural(means)
        odd = abs(natural - natural.mean(axis=0)).argmax(axis=0)
        common = (natural * (self._rows != odd)).sum(axis=0) / (len(means) - 1)
        equal = means.min(axis=0) == means.max(axis=0)
        common = np.where(equal, means[0], self.family.mean(common))
        return odd, np.where(self._rows == odd, gather(means, odd), common)
