"""Hypotheses about which controls have a mean above a level."""

from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.arguments import Control, Floats, Mask, real_number
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.problems.constraints import Levels, Score
from policy.problems.geometry import Alternatives, Solution, Truth
from policy.problems.layout import (
    Controls,
    Families,
    by_parameter,
    layout,
    mean_at,
    parameter_range,
    tolerance_of,
)
from policy.problems.problem import Problem, wrap
from policy.problems.sides import CLEAR_SHARE, Sides


def thresholding(
    families: Families,
    controls: Controls,
    level: float,
    tolerance: float = 0.0,
    *,
    space: str = "mean",
) -> Problem:
    """Ask which controls have a mean of T(y) above ``level``. The answer is a frozenset.

    Any mix of families is allowed. Within ``tolerance`` of the level either answer is right, so
    ties stop too. With ``space="parameter"`` the question is about the usual parameter.

    Examples
    --------
    >>> from expfam import exponential
    >>> thresholding(exponential(), 3, level=100).lower_bound(mean=[60, 130, 200]).answer
    frozenset({1, 2})
    """
    options = {"level": real_number(level, "level"), "tolerance": tolerance_of(tolerance)}
    models, names = layout(families, controls)
    return wrap(Thresholding(models, names, **options, space=space))


class Thresholding(Sides):
    """Each control is on one side of a level."""

    kind = "thresholding"

    def __init__(self, models: Models, controls: tuple[Control, ...], **options: Any) -> None:
        super().__init__(models, controls, np.arange(len(controls)), **options)
        self.involves = 1
        level, parametric = options["level"], by_parameter(options["space"])
        edges = level + self.tolerance * np.array([-1.0, 0.0, 1.0])
        self._lines = np.empty((3, len(controls), 1))
        for row, (control, model) in enumerate(zip(controls, models.each, strict=True)):
            low, high = parameter_range(model, control) if parametric else model.mean_range
            if not low < edges[0] <= edges[2] < high:
                raise ProblemError(
                    f"the level {level:g}{' with its tolerance' if self.tolerance else ''} is not "
                    f"strictly inside the range of {options['space']}s {(low, high)} of control "
                    f"{control!r} ({model.name}), so that control's side is known without "
                    "measuring it"
                )
            self._lines[:, row, 0] = np.sort(mean_at(model, edges)) if parametric else edges
            if parametric and not models.free[row]:
                self.reversed[row] = not model.parameter_increasing

    def lines(self, means: Floats) -> Floats:
        return self._lines

    def _levels(self, data: Summary, levels: Floats, wanted: Any, share: float) -> Levels:
        losses = data.weights * self.space.divergence_of_means(data.means, levels)
        return Levels(data, losses if wanted is None else losses * wanted, levels, share)

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        if self.tolerance:
            return super().ceiling(data, score, witnesses)
        return score(self._levels(data, self._lines[1], None, 0)).min(axis=0)

    def margins(
        self, data: Summary, score: Score, wanted: Mask | None, *, clear: bool, rough: bool
    ) -> Floats:
        low, level, high = self._lines
        if not self.tolerance:
            above = data.means > level
            found = score(self._levels(data, level, wanted, 0))
            return np.where([above, ~above], found, -np.inf)
        looked_at, share = True if wanted is None else wanted, CLEAR_SHARE if clear else 0.0
        each = []
        for edge, side in zip((high, low) if clear else (low, high), (1.0, -1.0), strict=True):
            beyond = looked_at & (side * (data.means - edge) > 0)
            each.append(score(self._levels(data, edge, beyond, share)))
        return np.array(each)

    def _divergences(self, means: Floats) -> tuple[Floats, Mask]:
        """Return each control's divergence from the edge behind its easier side, and that side."""
        low, level, high = self._lines
        if not self.tolerance:
            return self.space.divergence_of_means(means, level), means > level
        above = self.space.divergence_of_means(means, low) * (means > low)
        below = self.space.divergence_of_means(means, high) * (means < high)
        return np.maximum(above, below), above > below

    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        rows = np.broadcast_to(self.subjects[:, None], means.shape)
        divergences = self._divergences(means)[0]
        return Alternatives(rows[None], divergences[None], self.open_subjects(established))

    def _allocate(self, means: Floats, costs: Floats | None) -> Allocation:
        divergences = self._divergences(means)[0]
        if costs is not None:
            divergences = divergences / costs
        smallest = divergences.min(axis=0)
        hardest = divergences == smallest
        need = np.where(hardest, 1.0, smallest / np.where(hardest, 1.0, divergences))
        total = need.sum(axis=0)
        return Allocation(need / total, smallest / total, smallest / total)

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        return self._allocate(means, costs).weights

    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
        answer = self.answer(self._divergences(truth.means)[1])
        return Solution(answer, self._allocate(truth.means, costs), self.right_answers(truth))

    def landmarks(self) -> list[float | None]:
        return self._lines[1, :, 0].tolist()
