"""Hypotheses about which controls beat a baseline by a margin."""

from numbers import Integral
from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.cutting_planes import certify
from policy.allocation.pairwise import allocate_pairs
from policy.arguments import Control, Floats, Mask, real_number
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.problems.comparing import comparisons, dense_projection, pace_of
from policy.problems.constraints import Score, places
from policy.problems.geometry import TARGET_GAP, Alternatives, Solution, Truth
from policy.problems.layout import Controls, Families, flag, layout, tolerance_of, variance_ratios
from policy.problems.problem import Problem, wrap
from policy.problems.sides import CLEAR_SHARE, Sides
from policy.projection.pairwise import PairProjection, Pairs


def versus_baseline(
    families: Families,
    controls: Controls,
    baseline: Control,
    margin: float = 0.0,
    relative: bool = False,
    tolerance: float = 0.0,
    lowest: bool = False,
) -> Problem:
    """Ask which controls have a mean more than ``margin`` above the baseline's.

    The answer is a frozenset, which never holds the baseline.

    Parameters
    ----------
    families, controls
        As for :func:`best_arm`. The baseline is one of the controls, and is measured too.
    baseline : str or int
    margin : float
        A negative one asks for non-inferiority.
    relative : bool
        The margin and the tolerance are fractions of the baseline's mean, which must be positive.
    tolerance : float
        Within this of the margin, either answer is right.
    lowest : bool
        Ask which means are more than ``margin`` below the baseline's instead.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> no_worse = versus_baseline(bernoulli(), ["old", "new"], "old", margin=-0.02)
    >>> no_worse.lower_bound(mean=[0.10, 0.09]).answer
    frozenset({'new'})
    """
    models, names = layout(families, controls)
    named = isinstance(baseline, str | Integral) and not isinstance(baseline, bool)
    if not named or baseline not in names:
        raise ProblemError(
            f"the baseline {baseline!r:.80} is not among the controls {names!r:.200}"
        )
    if len(names) < 2:
        raise ProblemError("versus_baseline needs a control beside the baseline")
    options = {
        "baseline": names[names.index(baseline)],
        "margin": real_number(margin, "margin"),
        "relative": flag(relative, "relative"),
        "tolerance": tolerance_of(tolerance),
        "lowest": flag(lowest, "lowest"),
    }
    return wrap(VersusBaseline(models, names, **options))


class EitherSide(Pairs):
    """Projections of the baseline, as "high", and another control onto the farther constraint."""

    def __init__(self, above: Pairs, below: Pairs) -> None:
        self.above, self.below = above, below
        self.family, self.plain = above.family, False

    def sides(self, *arguments: Floats, rough: bool = False) -> tuple[PairProjection, Mask]:
        """Return the projection, and mark where it speaks for the control being above."""
        w_base, w_other, base, other = arguments
        up = self.above.project(w_other, w_base, other, base, rough=rough)
        down = self.below.project(*arguments, rough=rough)
        higher = up.value > down.value
        flipped = up.value, up.point, up.low_divergence, up.high_divergence
        return PairProjection(*np.where(higher, flipped, down)), higher

    def project(
        self, w_high: Floats, w_low: Floats, high: Floats, low: Floats, *, rough: bool = False
    ) -> PairProjection:
        return self.sides(w_high, w_low, high, low, rough=rough)[0]

    def meet(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        return self.project(w_high, w_low, high, low)


class VersusBaseline(Sides):
    """Each control is on one side of a line, which is a linear function of the baseline's mean."""

    kind = "versus_baseline"
    rounded = True

    def __init__(self, models: Models, controls: tuple[Control, ...], **options: Any) -> None:
        self._base = controls.index(options["baseline"])
        subjects = np.delete(np.arange(len(controls)), self._base)
        super().__init__(models, controls, subjects, **options)
        self.involves, self.reversed[:] = 2, options["lowest"]
        self._ratios = variance_ratios(models, controls)
        self._order = np.append(self._base, subjects)
        margin = -options["margin"] if options["lowest"] else options["margin"]
        edges = margin + self.tolerance * np.array([-1.0, 0.0, 1.0])
        low, high = models.each[self._base].mean_range
        self._slopes, self._offsets = np.ones(3), edges
        if options["relative"]:
            self._slopes, self._offsets = 1 + edges, np.zeros(3)
            if high <= 0 or self._slopes[0] <= 0:
                raise ProblemError(
                    "a relative margin, with its tolerance, must leave the line above 0, and the "
                    "baseline's mean must be positive. The margin is a fraction: 0.02 is 2%"
                )
        reachable = (self._slopes * high + self._offsets > low) & (
            self._slopes * low + self._offsets < high
        )
        if not reachable.all():
            raise ProblemError(
                f"the margin {options['margin']:g}, with its tolerance, is too wide for means that "
                f"range over ({low:g}, {high:g}), so the answer is known without measuring"
            )
        family, lines = self.space.families[0], list(zip(self._slopes, self._offsets, strict=True))
        over = [Pairs(family, -offset / slope, 1 / slope) for slope, offset in lines]
        under = [Pairs(family, offset, slope) for slope, offset in lines]
        self._may, self._must = EitherSide(over[0], under[2]), EitherSide(over[2], under[0])

    def lines(self, means: Floats) -> Floats:
        return self._slopes[:, None, None] * means[self._base] + self._offsets[:, None, None]

    def margins(
        self, data: Summary, score: Score, wanted: Mask | None, *, clear: bool, rough: bool
    ) -> Floats:
        at = places(self._order[:, None], data.means.shape[1])
        pairs, share = (self._must, CLEAR_SHARE) if clear else (self._may, 0.0)
        options: dict[str, Any] = {"wanted": wanted, "rough": rough, "log_share": share}
        above = comparisons(pairs.above, data, self._ratios, at[1:], at[:1], **options)
        below = comparisons(pairs.below, data, self._ratios, at[:1], at[1:], **options)
        return np.array([score(above), score(below)])

    def _project(self, weights: Floats, means: Floats) -> tuple[PairProjection, Mask]:
        weights, means = (weights / self._ratios)[self._order], means[self._order]
        return self._may.sides(weights[:1], weights[1:], means[:1], means[1:])

    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        divergences = np.array(self._project(weights, means)[0][2:])
        rows = np.empty(divergences.shape, dtype=np.intp)
        rows[0], rows[1] = self._base, self.subjects[:, None]
        open_ = self.open_subjects(established)
        return Alternatives(rows, divergences / self._ratios[rows, 0], open_)

    def pace(self, costs: Floats | None) -> Floats:
        return pace_of(self._ratios, costs, self.space.size)

    def _prices(self, means: Floats, costs: Floats | None) -> Floats:
        return self._ratios * (1.0 if costs is None else costs) + np.zeros(means.shape)

    def _allocate(self, means: Floats, prices: Floats, tolerance: float, steps: int) -> Allocation:
        order = self._order
        found = allocate_pairs(self._may, means[order], prices[order], 1, tolerance, steps)
        return found._replace(weights=found.weights[order.argsort()])

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        return self._allocate(means, self._prices(means, costs), tolerance, 20).weights

    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
        above, below = self._allowed(truth)
        prices = self._prices(truth.means, costs)
        if not self.tolerance and (above & below).any():
            even = np.full(prices.shape, 1 / len(prices))
            return Solution(self.answer(~below), Allocation(even, np.zeros(1), np.zeros(1)))
        found = self._allocate(truth.means, prices, TARGET_GAP / 100, 200)
        if not found.upper - found.lower <= TARGET_GAP * found.lower:
            base = np.full(len(self.subjects), self._base)
            project = dense_projection(self._may, base, self.subjects, prices)
            found = certify(project, truth.means, np.ones((len(base), 1), dtype=bool), TARGET_GAP)
        weights = np.maximum(found.weights, 1e-12) * self._ratios / prices
        answer = self.answer(self._project(weights, truth.means)[1])
        return Solution(answer, found, self.right_answers(truth))

    def _allowed(self, truth: Truth) -> tuple[Mask, Mask]:
        for caveat in self.caveats(truth.means):
            raise ProblemError(caveat)
        return super()._allowed(truth)

    def caveats(self, means: Floats) -> list[str]:
        mean = means[self._base, 0]
        if not self.options["relative"] or mean > 0 or self.models.mean_low[self._base] >= 0:
            return []
        return [
            f"The baseline's mean is {mean:g}, but a relative margin needs it to be positive. "
            "Give the margin in the measurements' own units."
        ]
