"""Controls whose states obey what is known beforehand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from policy.arguments import Control, Floats, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.state import Truth
from policy.questions.structure.coordinates import Structure
from policy.questions.structure.sample import StructuredSample


class StructuredModels(Models):
    """Models with a ``structure``, and the names of its ``unknowns``."""

    def __init__(self, models: Models, unknowns: tuple[Control, ...], structure: Structure) -> None:
        vars(self).update(vars(models))
        self.unknowns, self.structure, self.spanning = unknowns, structure, structure.spanning

    def natural_at(self, unknowns: Any) -> Floats:
        if not self.unknowns:
            return super().natural_at(unknowns)
        listed = by_control(unknowns, self.unknowns, "unknowns", ProblemError)
        values = np.atleast_1d(real_array(listed, "unknowns"))
        if values.shape != (len(self.unknowns),) or not np.isfinite(values).all():
            raise ProblemError(
                f"unknowns needs a finite value for each of {list(self.unknowns)!r:.200}, not "
                f"{unknowns!r:.200}"
            )
        return self.structure.natural_at(values)

    def require_distinct(self, rows: Iterable[int]) -> None:
        structure = self.structure
        # Controls that are compared have one family, unless their means are linear in these.
        offset = structure.offset[:, None]
        slopes = structure.slopes * structure.spreads**2
        lines = np.c_[slopes, self.space.mean(offset) if structure.quadratic else offset]
        lines = np.round(lines / abs(lines).max(axis=0).clip(1e-6 * abs(slopes).max()), 11)
        for row in rows:
            alike = np.flatnonzero((lines == lines[row]).all(axis=1))
            if len(alike) > 1:
                raise ProblemError(
                    "the features, or what is given, cannot tell controls "
                    f"{self.names[alike[0]]!r} and {self.names[alike[1]]!r} apart, so no test "
                    "could separate them. Drop one, add a feature, or give a tolerance"
                )

    def fitted(self, means: Iterable[float], weights: Iterable[float]) -> StructuredSample:
        """Return a sample that is fitted to some means."""
        sample = StructuredSample(self)
        for tally, mean, weight in zip(sample.tallies, means, weights, strict=True):
            tally.estimate(mean, weight)
            tally.count = weight
        sample.refit()
        return sample

    def admitted(self, truth: list[Truth]) -> list[Truth]:
        means, natural = np.array(truth).T[:2]
        variances = np.maximum(self.space.variance(natural[:, None])[:, 0], 1e-200)
        spreads = np.sqrt(variances)
        # Six digits of a mean or of a natural parameter, but no gap that a test could see.
        rounding = 5e-6 * (abs(means) + variances * abs(natural)) + np.minimum(5e-7, 1e-3 * spreads)
        allowed = np.minimum(rounding, 0.02 * spreads) + 1e-13 * abs(means)
        weights = np.minimum(variances / allowed**2, 1e16)
        sample = self.fitted(means, weights / weights.max() * 1e9)
        nearest = [*map(sample.inside, range(self.size))]
        misses = abs(nearest - means) / allowed
        if misses @ misses > 2 * self.size:
            row = misses.argmax()
            raise ProblemError(
                f"the true state breaks what is given, or is not linear in the features: control "
                f"{self.names[row]!r} has the mean {means[row]:.7g}, and at the nearest state "
                f"that is allowed it has {nearest[row]:.7g}"
            )
        natural = [sample.natural(row, sample.estimate.point) for row in range(self.size)]
        return truth if misses.max() < 1e-4 else [*map(Truth, nearest, natural)]
