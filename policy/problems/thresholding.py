"""Hypotheses about which controls have a mean above a level."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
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
)


class Thresholding(Geometry):
    """Each control is on one side of the level. An answer's code is the mask of those above."""

    def __init__(self, space: Space, controls: tuple[Control, ...], level: float) -> None:
        super().__init__(space, controls)
        for control, family in zip(controls, space.families, strict=True):
            if not family.mean_range[0] < level < family.mean_range[1]:
                raise ProblemError(
                    f"the level {level:g} is not strictly inside the range of means "
                    f"{family.mean_range} of control {control!r} ({family.name}), "
                    "so that control's side is known without measuring it"
                )
        self.level = level
        self.constraints = space.size

    def _divergences(self, means: Floats) -> Floats:
        return self.space.divergence_of_means(means, np.full((self.space.size, 1), self.level))

    def _margins(self, counts: Floats, means: Floats, regret: Floats | None) -> Floats:
        losses = counts * self._divergences(means)
        return losses if regret is None else losses - regret

    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        statistic = self._margins(counts, means, regret).min(axis=0)
        return Evidence(statistic, np.zeros_like(statistic), means > self.level)

    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        settled, above = self._margins(counts, means, regret) >= threshold, means > self.level
        return self.named(settled & ~above), self.named(settled & above)

    def plug_in(self, means: Floats) -> tuple[Mask, Floats]:
        return means > self.level, means

    def _allocate(self, means: Floats) -> Allocation:
        divergences = self._divergences(means)
        smallest = divergences.min(axis=0)
        hardest = divergences == smallest
        need = np.where(hardest, 1.0, smallest / np.where(hardest, 1.0, divergences))
        total = need.sum(axis=0)
        return Allocation(need / total, smallest / total, smallest / total)

    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        return self._allocate(means).weights

    def solve(self, truth: Truth) -> Solution:
        return Solution(self.named(truth.means > self.level), self._allocate(truth.means))

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        must, may = self.named(truth.means > self.level), self.named(truth.means >= self.level)
        return {a for a in answers if isinstance(a, frozenset) and must <= a <= may}

    def answer(self, code: Mask) -> Answer:
        return self.named(code)

    def is_answer(self, answer: Answer) -> bool:
        return isinstance(answer, frozenset) and answer <= set(self.controls)

    def landmark(self) -> float:
        return self.level

    def description(self) -> dict[str, Any]:
        return {"kind": "thresholding", "level": self.level}
