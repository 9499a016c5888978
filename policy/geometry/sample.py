# cython: language_level=3
"""The tallies of all controls, on which constraints are posed."""

from typing import Any

from policy.geometry.base import Clock, Constraint
from policy.geometry.rows import HalfSpace, Level, Pair
from policy.geometry.terms import MeanTerm, Term
from policy.models.base import Model
from policy.models.tally import Tally
from policy.pieces.means import variance_factor


class Sample(Clock):
    """One run's data, or data that are only supposed. Here the controls are free of each other.

    A subclass may tie them together, or keep further sums, and poses its own levels and pairs.
    """

    #: The problem's ``Models``.
    controls: Any
    size: int
    models: list[Model]
    tallies: list[Tally]
    #: The number of observations.
    samples: float
    #: The data for which a bound on the error is proved, if the models do not say.
    scope: Any
    #: About how many projections of two free controls take as long as one of its pairs.
    pair_cost: int

    def __init__(self, controls: Any) -> None:
        self.controls, self.size, self.models = controls, controls.size, controls.each
        self.tallies = [Tally(each.law, each.moments, len(each.further)) for each in self.models]
        self.time, self.samples, self.pair_cost, self.scope = 0, 0.0, 1, ""

    def blank(self) -> "Sample":
        """Return an empty sample of the same controls, for data that are only supposed."""
        return type(self)(self.controls)

    def observe(self, row: int, value: float, further: Any) -> None:
        """Add one value of T(y), with the model's further quantities if it has any."""
        tally = self.tallies[row]
        tally.add(1.0, float(value), 0.0, 0.0)
        for place in range(len(tally.further)):
            tally.further[place] += further[place]
        self.samples += 1
        self.time += 1
        self.models[row].summarise(tally)

    def add(self, row: int, sums: list[float]) -> None:
        """Add the sums of some observations, as :meth:`Tally.sums` lists them."""
        tally = self.tallies[row]
        tally.remainder += sums[2]
        tally.add(sums[0], sums[1], sums[3], sums[4])
        tally.further = [own + added for own, added in zip(tally.further, sums[5:], strict=True)]
        self.samples += sums[0]
        self.time += 1
        self.models[row].summarise(tally)

    def snapshot(self, rows: Any) -> Any:
        """Return the sums of some controls, in the form that :meth:`restore` takes."""
        return [(row, self.tallies[row].sums()) for row in rows]

    def restore(self, snapshot: Any) -> None:
        """Give some controls other sums."""
        self.time += 1
        for row, sums in snapshot:
            tally = self.tallies[row]
            tally.restore(sums)
            if tally.count:
                self.models[row].summarise(tally)
            else:
                tally.estimate(tally.law.low_anchor, 0.0)
        self.samples = 0.0
        for tally in self.tallies:
            self.samples += tally.count

    def shown_means(self) -> list[float]:
        """Return the estimates that a user sees, with NaN where there is none."""
        return [self.models[row].shown_mean(self.tallies[row]) for row in range(self.size)]

    def refit(self) -> None:
        """Bring the tallies' ranks up to date, if they follow from more than their own sums."""

    def inside(self, row: int) -> float:
        """Return a control's mean for the control law, which is inside its range."""
        return self.models[row].inside(self.tallies[row])

    def estimable(self, paused: list[int]) -> bool:
        """Say whether every control that is not paused has an estimate."""
        for row in range(self.size):  # noqa: SIM110
            if not (self.tallies[row].count or paused[row]):
                return False
        return True

    def precisions(self) -> list[float]:
        """Return about the information in one more observation of each control."""
        scatter = count = 0.0
        for tally in self.tallies:
            if tally.information and (tally.moments > 1 or tally.nuisance == tally.nuisance):
                scatter += tally.count * tally.count / tally.information
                count += tally.count
        pooled = scatter / count if count else 0.0
        return [self.models[row].precision(self.tallies[row], pooled) for row in range(self.size)]

    def term(self, row: int, slope: float, in_means: bool) -> Term:
        """Return a control as a term of a constraint that is convex in means or in theta."""
        if not in_means:
            return Term(row, self.models[row], self.tallies[row], slope)
        term = MeanTerm(row, self.models[row], self.tallies[row], slope)
        term.factor = variance_factor(term.model.family) or 0.0
        return term

    def level(self, row: int, level: float, sign: float) -> Constraint:
        """Return ``mean <= level`` if the sign is 1, and ``mean >= level`` if it is -1."""
        term = MeanTerm(row, self.models[row], self.tallies[row], sign)
        return Level(self, [term], sign * level)

    def pair(self, high: int, low: int, shift: float, ratio: float) -> Constraint:
        """Return ``ratio * mean[high] + shift <= mean[low]``."""
        first = MeanTerm(high, self.models[high], self.tallies[high], ratio)
        return Pair(self, first, MeanTerm(low, self.models[low], self.tallies[low], -1.0), shift)

    def half_space(self, rows: Any, slopes: Any, limit: float, in_means: bool) -> Constraint:
        """Return ``slopes @ x[rows] <= limit``."""
        terms = [self.term(row, slope, in_means) for row, slope in zip(rows, slopes, strict=True)]
        return HalfSpace(self, terms, limit)
