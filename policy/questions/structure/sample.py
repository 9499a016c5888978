# cython: language_level=3
"""Data that are fitted within a structure, and the constraints on them."""

from math import inf
from typing import Any

import numpy as np

from policy.errors import ProblemError, heed_interrupts
from policy.geometry.base import Constraint
from policy.geometry.program import Program
from policy.geometry.sample import Sample
from policy.geometry.terms import Term
from policy.models.tally import Tally
from policy.numerics.quadratic import Array, blank
from policy.numerics.scalars import Matrix, Vector, clip
from policy.questions.formulas.literals import Linear

_PRECISION: float = 1e-9
#: A control without data is held in place by this share of the information of one like it.
_TRACE: float = 1e-12
#: Means at an end near their least loss only at infinity, and are fitted to within this.
_AT_AN_END: float = 1e-4
#: A divergence above this share of its terms has enough digits as their plain sum.
_ROUGH: float = 1e-6
#: A variance is bounded on so many parts of the way from a point.
_SHELLS: int = 8


class FittedTerm(Term):
    """A control that is one of many in a sum, so that the last digits of its part matter little."""

    def value(self, x: float) -> float:
        law, tally = self.tally.law, self.tally
        if tally.information and law.natural_low < x < law.natural_high:
            rough = tally.loss_at(x) / tally.information
            if rough > _ROUGH * (1 + abs(x * tally.mean)):
                return rough
            if not law.mean_low < tally.mean < law.mean_high:
                return max(rough, 0.0)
        return Term.value(self, x)


class StructuredSample(Sample):
    """The natural parameters are affine in a few free coordinates, in which the loss is convex."""

    structure: Any
    program: Program
    terms: list[Term]
    #: The same, but means at an end are moved in, so that their fit is finite.
    smoothed: list[Term]
    #: What is known, at the fit of the terms and at that of the smoothed ones.
    fit: "Within"
    estimate: "Within"
    #: The constraints that put one mean on a side of a level, by their literals.
    levels: Any
    _start: Array
    _projector: list[Array]
    _fitted_at: int

    def __init__(self, controls: Any) -> None:
        Sample.__init__(self, controls)
        structure = self.structure = controls.structure
        self.terms, self.smoothed = _terms(self), _terms(Sample(controls))
        basis = np.column_stack([structure.slopes, -structure.offset])
        self.program = Program(self.terms, basis, structure.inside)
        self.program.negligible_at_an_end = _AT_AN_END
        self._projector = [Array(column) for column in structure.projector.T]
        self.fit, self.estimate, self.levels = Within(self, ()), Within(self, ()), {}
        self._start, self._fitted_at = blank(structure.free), -1
        self.pair_cost = 1 + structure.slopes.size // 64

    def observe(self, row: int, value: float, further: Any) -> None:
        # The order of the controls is that of the latest fit.
        rank = self.tallies[row].rank
        Sample.observe(self, row, value, further)
        self.tallies[row].rank = rank

    def refit(self) -> None:
        if self._fitted_at == self.time:
            return
        self.estimate.minimise(self.smoothed if self._smooth() else self.terms, self._start)
        for row, tally in enumerate(self.tallies):
            tally.rank = self.inside(row) if self.samples else tally.rank
        self.fit.minimise(self.terms, self.estimate.point)
        self._fitted_at = self.time

    def _smooth(self) -> int:
        """Set the smoothed terms and a point near them. Return how many means are at an end."""
        measured, ends = {}, 0
        for row, tally in enumerate(self.tallies):
            if tally.information:
                measured[tally.law] = tally
                ends += self.models[row].inside(tally) != tally.mean
        # Together, the controls at an end move by about one observation for each dimension.
        crowd = max(ends / len(self._start.values), 1.0)
        self._start.clear()
        for row, term in enumerate(self.smoothed):
            tally = self.tallies[row]
            like: Tally = tally if tally.information else measured.get(tally.law, tally)
            mean = like.mean + (term.model.inside(like) - like.mean) / crowd
            term.tally.estimate(mean, tally.information)
            natural = term.estimate()
            self.program.traces[row] = _TRACE * (like.information or 1) * term.curvature(natural)
            self._start.add(natural + self.program.basis[row].limit, self._projector[row])
        return ends

    def loss(self, point: Array) -> float:
        """Return the whole loss at a point."""
        self.program.terms = self.terms
        return self.program.loss(point)

    def inside(self, row: int) -> float:
        return self.tallies[row].law.mean(self.natural(row, self.estimate.point))

    def natural(self, row: int, point: Array) -> float:
        """Return a control's natural parameter at a point, kept within its domain."""
        law = self.tallies[row].law
        return clip(self.program.basis[row].at(point), law.least, law.most)

    def estimable(self, paused: list[int]) -> bool:
        measured = np.array([tally.count > 0 for tally in self.tallies])
        if (measured + paused)[self.structure.spanning].all() or not self.samples:
            return self.samples > 0
        return np.linalg.matrix_rank(self.structure.slopes[measured]) == self.structure.free

    def curvatures(self, point: Array, margins: Vector, bounds: Matrix) -> None:
        """Bound each divergence from a point, within a margin, over half the squared step.

        By Taylor's theorem that is a mean of the variance along the way, with weight 2 (1 - t). The
        first two rows of ``bounds`` get its bounds added, and the others take the variance's.
        """
        for row, tally in enumerate(self.tallies):
            law, natural = tally.law, self.program.basis[row].at(point)
            for shell in range(1, _SHELLS + 1):
                reach, least, most = margins[row] * shell / _SHELLS, 0.0, 1e100
                low, high = natural - reach, natural + reach
                if law.natural_low < low and high < law.natural_high:
                    low, high = clip(low, law.least, law.most), clip(high, law.least, law.most)
                    least, most = law.variance_range(low, high)
                share = (2 * (_SHELLS - shell) + 1) / _SHELLS / _SHELLS
                bounds[0, row] += share * least
                bounds[1, row] += share * most
                bounds[2, row], bounds[3, row] = least, most

    def level(self, row: int, level: float, sign: float) -> Constraint:
        bound = sign * self.models[row].law.natural(level)
        literal = Linear((row,), (sign,), bound, False, False)
        constraint = self.levels[literal] = Within(self, (literal,))
        constraint.plain = Sample.level(self, row, level, sign)
        return constraint

    def pair(self, high: int, low: int, shift: float, ratio: float) -> Constraint:
        first, second, slopes, bound = self.models[high].law, self.models[low].law, (1.0, -1.0), 0.0
        if self.structure.quadratic:
            slopes = ratio * first.variance(0.0), -second.variance(0.0)
            bound = second.mean(0.0) - ratio * first.mean(0.0) - shift
        elif shift or ratio != 1:
            raise ProblemError(
                "with given or features, a tolerance or a margin between two means needs Gaussian "
                "controls, since it is not linear in other families' natural parameters. Leave it "
                "out, or state hypotheses on natural(...) in a Problem"
            )
        constraint = Within(self, (Linear((high, low), slopes, bound, False, False),))
        constraint.plain = Sample.pair(self, high, low, shift, ratio)
        return constraint


def _terms(sample: Sample) -> list[Term]:
    return [FittedTerm(u, sample.models[u], sample.tallies[u], 1.0) for u in range(sample.size)]


class Within(Constraint):
    """Some literals, cut to what is known. Its loss is on top of the least that is allowed.

    It involves every control. So that many of them take little room, they share the sample's terms
    and keep only their points, until :meth:`project` asks for a state.
    """

    sample: StructuredSample
    literals: Any
    #: The polyhedra whose union it is, as tables and as lists of inequalities.
    tables: Any
    polyhedra: list[Any]
    #: The same level or pair, for controls that are free of each other.
    plain: Constraint
    #: Whether only one of the constraints can cause an error, so that bets may depend on it.
    exclusive: bool
    #: The closest point, and bounds on the whole loss there.
    point: Array
    least: float
    most: float
    _solved_at: int
    #: The square of the estimate's length at that time.
    _square: float

    def __init__(self, sample: StructuredSample, literals: Any, exclusive: bool = False) -> None:
        Constraint.__init__(self, sample)
        self.sample, self.literals, self.exclusive = sample, literals, exclusive
        self.tables, self.polyhedra = sample.structure.polyhedra(literals)
        self.terms, self.plain, self.local, self.costly = sample.terms, self, False, True
        self.point, self._solved_at, self._square = blank(sample.structure.free), -1, inf
        self.most = 1e200

    def minimise(self, terms: list[Term], start: Array, floor: float = 0.0) -> None:
        """Find the least whole loss of some terms, each with its information times its slope."""
        program = self.sample.program
        program.terms, self.least, self.most, self._solved_at = terms, 1e200, 1e200, -1
        for term in terms:
            term.weight = term.tally.information * term.slope
        for inequalities in self.polyhedra:
            program.inequalities = inequalities
            program.point.assign(start)
            program.solve(_PRECISION, floor)
            # The polyhedron is not empty, so a solver that finds no point has shown nothing.
            self.least = min(self.least, program.lower if program.upper < inf else 0.0)
            if program.upper < self.most:
                self.most = program.upper
                self.point.assign(program.point)
                # The loss has all its digits when the point has half, so Newton's step is taken.
                is_solved = program.upper - program.lower < _PRECISION * program.upper
                # In a direction without data that step may be wild.
                step = program.quadratic.step
                if is_solved and step.dot(step) < 1 + self.point.dot(self.point):
                    self.point.add(1.0, step)
        heed_interrupts()

    def screen(self) -> None:
        self._solve(0.0)

    def _solve(self, floor: float) -> None:
        """Find the closest point, or any at which the whole loss is under a floor."""
        sample = self.sample
        if self._solved_at == sample.time:
            return
        sample.refit()
        start = sample.estimate.point
        if self.holds(start, 0.0):
            self.point.assign(start)
            self.least = self.most = 0.0
        else:
            # While only the weights change, the last answer is the better start.
            square = start.dot(start)
            is_warm = abs(square - self._square) < 1e-12 * square and len(self.polyhedra) == 1
            self.minimise(sample.terms, self.point if is_warm else start, floor)
            if is_warm and self.least == 0:
                # At a corner where many rows meet, rounding may leave the solver no step.
                self.minimise(sample.terms, start, floor)
            self._square = square
        self.upper = max(self.most - sample.fit.least, 0.0)
        self.bound = self.loss = clip(self.least - sample.fit.most, 0.0, self.upper)
        self._solved_at = -1 if self.most < floor else sample.time

    def holds(self, point: Array, slack: float) -> bool:
        """Say whether its own literals hold at a point that is allowed."""
        for inequalities in self.polyhedra:
            for number in range(len(self.literals)):
                inequality: Array = inequalities[number]
                if inequality.at(point) > slack:
                    return False
            return True
        return False

    def project(self) -> None:
        self.screen()
        if self.terms is self.sample.terms:
            self.terms = _terms(self.sample)
        for row, term in enumerate(self.terms):
            term.natural = self.sample.natural(row, self.point)
            term.divergence = term.value(term.natural)

    def scaled_loss(self, factors: list[float]) -> float:
        twin, terms = Within(self.sample, self.literals), _terms(self.sample)
        for row, term in enumerate(terms):
            term.slope = factors[row]
        twin.minimise(terms, self.point)
        return twin.least

    def watched_terms(self) -> list[Term]:
        return []

    def is_quiet(self, threshold: float, thorough: bool, batch: bool) -> bool:
        """The loss at the point that was last closest is an upper bound, so that is tried first.

        This needs no watch, so a new constraint too is projected only as far as it takes to tell.
        """
        sample = self.sample
        sample.refit()
        if not self.watched:
            self.due = threshold
        floor = sample.fit.most + (threshold if batch else max(threshold, self.due))
        if self.most < 1e200 and sample.loss(self.point) < floor:
            return True
        self._solve(floor)
        return self.most < floor

    def side(self, slacks: list[float]) -> float:
        structure = self.sample.structure
        natural = np.array([tally.natural() for tally in self.sample.tallies])
        rows = structure.rows(self.literals)
        slopes = rows[:, :-1] @ structure.projector
        excess = slopes @ (natural - structure.offset) - rows[:, -1]
        allowed = abs(slopes) @ (slacks + 1e-14 * (abs(natural) + abs(structure.offset)))
        return np.sign(excess * (abs(excess) > allowed)).max(initial=-1)

    def is_tie(self) -> bool:
        return self.plain is not self and self.plain.is_tie()
