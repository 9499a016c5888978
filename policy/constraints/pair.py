"""One mean against another."""

import copy
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats
from policy.constraints.base import LARGE, Constraints, Losses, Places, signs
from policy.errors import ModelWarning, ProblemError
from policy.models.controls import Models, Truth
from policy.models.space import constant_variance
from policy.models.statistics import Summary
from policy.projection.pairwise import PairProjector


class Pairs(Constraints):
    """``ratio * mean[high] + shift <= mean[low]``, for arrays of controls that broadcast.

    The controls have the family of the control ``like``, or all are Gaussian.
    """

    def __init__(
        self,
        models: Models,
        high: ArrayLike,
        low: ArrayLike,
        shift: float = 0.0,
        ratio: float = 1.0,
        like: int = 0,
    ) -> None:
        self.controls = [np.asarray(high), np.asarray(low)]
        self.shape = np.broadcast(*self.controls).shape
        self.shift, self.ratio = shift, ratio
        self.projector = PairProjector(models.space.families[like], shift, ratio)
        ratios = np.nan_to_num(variance_ratios(models, like), nan=1.0)
        #: How many observations of each control are worth one of the projector's family.
        self.variances = None if (ratios == 1).all() else ratios
        self._one_family = len(set(models.space.families)) == 1

    @property
    def width(self) -> int:
        return sum(self.shape) if math.prod(self.shape) > LARGE else math.prod(self.shape)

    def part(self, index: tuple[Any, ...]) -> "Pairs":
        """Return some of the constraints, by an index for each axis."""
        some = copy.copy(self)
        some.controls = [sliced(rows, index) for rows in self.controls]
        some.shape = np.broadcast(*some.controls).shape
        return some

    def _arguments(self, data: Summary, at: Places, wanted: Any) -> tuple[Floats, ...]:
        amounts = data.information if self.variances is None else data.information / self.variances
        high, low = at
        first = amounts.take(high) if wanted is True else amounts.take(high) * wanted
        return first, amounts.take(low), data.means.take(high), data.means.take(low)

    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        losses, _, *divergences = self.projector.project(*self._arguments(data, at, wanted))
        if self.variances is not None:
            scales = (self.variances.take(each // data.means.shape[1]) for each in at)
            divergences = [part / scale for part, scale in zip(divergences, scales, strict=True)]
        return Losses(losses, losses, divergences)

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        return self.projector.bound(*self._arguments(data, at, wanted))

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        plain, family = self.projector.plain, self.projector.family
        # Natural parameters keep their order where the means of one family round to a tie.
        by_natural = plain and self._one_family
        high, low = ((truth.natural if by_natural else truth.means).take(each) for each in at)
        excess = np.where(high == low, 0.0, high - low) if plain else self.ratio * high - low
        size = np.maximum(np.maximum(abs(self.ratio * high), abs(low)), abs(self.shift))
        allowed = 0.0 if plain else 4 * np.spacing(size)
        if slack is not None:
            slopes = 1.0 if by_natural else family.variance(truth.natural.take(at[0]))
            allowed = allowed + self.total(slack, at) * slopes * self.ratio
        return signs(excess + self.shift, allowed)


def sliced(array: Any, index: tuple[Any, ...]) -> Any:
    """Index an array along the axes on which it is not broadcast."""
    own = (each if size > 1 else slice(None) for each, size in zip(index, array.shape, strict=True))
    return array[tuple(own)]


def variance_ratios(models: Models, like: int = 0) -> Floats:
    """Return each control's variance over that of one control, at equal means.

    It is NaN where the two cannot be compared as a pair.
    """
    families = models.space.families
    base = constant_variance(families[like]) or np.nan
    found = {f: (constant_variance(f) or np.nan) / base for f in set(families)}
    found[families[like]] = 1.0
    return np.array([[found[family]] for family in families])


def require_comparable(models: Models) -> None:
    """Refuse controls that cannot all be compared with each other, and warn of a doubtful mix."""
    for row in np.flatnonzero(np.isnan(variance_ratios(models))):
        raise ProblemError(
            f"controls {models.names[0]!r} and {models.names[row]!r} have different families "
            f"({models.stated[0].name} and {models.stated[row].name}). Across families, one mean "
            "being above another need not be a convex set of natural parameters, so the "
            "ranking cannot be solved exactly. Use one family, or Gaussians with known "
            "variances, or state the hypotheses as a Problem."
        )
    for model, rows in models.groups:
        if not models.each[0].same_scale(model):
            message = (
                f"Controls {models.names[0]!r} and {models.names[rows[0]]!r} have one law with "
                f"different constants, so equal means stand for different values of "
                f"{model.stated.parameter}. It is the means that are compared. For counts over "
                "unequal exposures, use EventRate."
            )
            warnings.warn(message, ModelWarning, stacklevel=5)
            break
