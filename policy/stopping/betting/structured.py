"""The bets within a structure. ``docs/guarantees.md`` has the proof.

Most depend on the state and not on the constraint that holds it, so they need no union bound.
"""

import math
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import chdtr

from policy.geometry.rows import Level
from policy.models.stakes import BETS_SHARE, LOG_RATIO, grid_step, weight
from policy.numerics.quadratic import Array, QuadraticProgram, arrays, blank
from policy.numerics.scalars import clip, log_add
from policy.questions.structure.sample import StructuredSample, Within
from policy.stopping.betting.any_direction import AnyDirection
from policy.stopping.betting.bets import BETS, LOG_BETS, Bets, Bettor, LevelBets
from policy.stopping.shared_prior import Expansion, SharedPrior, scales_below

#: Where only inequalities are known, the share of alpha for the usual bets on single levels.
_ON_LEVELS = 0.9
_LOG_REST = math.log(1 - _ON_LEVELS)
#: The prior needs no confidence regions, and takes their share too.
_LOG_PRIOR = math.log(1 - BETS_SHARE)
#: Bets on all the controls cost this much at least.
_LEAST_REGRET = 2.5
_SCALES, _STAKES = 5, 12
#: Trial radii of an ellipsoid around the confidence region, as multiples of a Gaussian's.
_RADII = 1.05, 1.15, 1.3, 1.6, 2.2
#: Trial shares of the loss to replace by its quadratic bound, beyond the least that will do.
_SHARES = np.array([0.05, 0.3, 1.0])


class Ellipsoid(Expansion):
    """Bets that shift each free coordinate by a centred Gaussian, whose scale is on a grid.

    On an ellipsoid around the states whose loss is within a budget, the loss lies under the
    quadratic of ``values`` and above ``ratio`` times that. The payoff of one scale is then at least
    the exponential of a quadratic in the state. For Gaussian controls that is exact, at all states.
    """

    def __init__(self, sample: StructuredSample, budget: float) -> None:
        super().__init__(sample, sample.terms)
        self.budget, self.exact = max(budget - self.fit.most, 0.0), sample.structure.quadratic
        self.radius, self.ratio, self.error, self.log_sizes = math.inf, 1.0, 0.0, [0.0, 0.0]
        self._program, self._origin = QuadraticProgram(len(self.point)), blank(len(self.point))
        if self.exact:
            return
        sample.loss(self.fit.point)
        sample.program.expand(False)
        whitening = self.axes / np.sqrt(self.values)
        slope = np.linalg.norm(sample.program.quadratic.gradient.values @ whitening)
        errors = np.linalg.norm(self.slopes @ whitening, axis=1)
        for factor in _RADII:
            radius = self.radius = factor * math.sqrt(2 * self.budget)
            bounds = self.curvatures(errors * radius)
            # The loss is convex, so if it passes the budget on the ellipsoid, it does beyond it.
            if (self._ratio(bounds[0]) * radius / 2 - slope) * radius >= self.budget:
                self.values, self.axes = self.spectrum(bounds[1])
                # The gradient that is left at the estimate may cost this error.
                self.ratio, self.error = self._ratio(bounds[0]), 2 * slope * radius
                sizes = (bounds[2:] / sample.structure.spreads.T**2).mean(axis=1)
                self.log_sizes = (np.log(sizes + 1e-300) / 2).tolist()
                return
        self.ratio = 0.0

    def _ratio(self, variances: Any) -> float:
        moves = self.slopes @ (self.axes / np.sqrt(self.values))
        return float(np.linalg.eigvalsh(moves.T * (self.weights * variances) @ moves)[0])

    def _least(self, curvatures: Any, rows: Any) -> Any:
        """Return the least value within some rows of each of a stack of quadratics."""
        program, stack = self._program, curvatures + 1e-15 * curvatures[..., -1:] + 1e-290
        least = []
        for pivots in stack.reshape(-1, program.size):
            program.pivots = pivots.data
            least.append(program.value if program.solve(rows, self._origin) else 0.0)
        return np.reshape(least, stack.shape[:-1])

    def least_payoff(self, table: Any, loss: float) -> float:
        """Bound log M on a polyhedron's part within the budget, given its least loss."""
        slopes, values, ratio = table[:, :-1], self.values, self.ratio
        if ratio <= 0:
            return -math.inf
        rows = arrays(np.column_stack([slopes @ self.axes, table[:, -1] - slopes @ self.point]))
        self._least(values, rows)
        top = 4 * math.sqrt(self._program.step.dot(self._program.step) / len(values))
        if not self.exact:
            top = clip(3 / math.sqrt(values[0]), top, 25 * top)
        log_scales, paid = scales_below(top, _SCALES, *self.log_sizes)
        # For each scale and axis, the share of the quadratic that the bets do not win back.
        missed = 1 / (1 + np.exp(2 * log_scales)[:, None] * values)
        widest = missed[:, 0]
        # Only the bets that land within the ellipsoid are counted.
        room = self.radius - widest * math.sqrt(2 * (self.budget + self.error) / ratio)
        paid += np.log(chdtr(len(values), np.maximum(room, 0) ** 2) + 1e-300) - self.error
        rests = (1 - _SHARES[-self.exact :, None]) * (1 - widest / ratio)
        curvatures = values * np.maximum((1 - rests[..., None]) * ratio - missed, 0)
        won = rests * (loss - self.fit.most) + self._least(curvatures, rows)
        paid += won.max(axis=0, initial=0) + np.log(missed).sum(axis=1) / 2
        return float(np.logaddexp.reduce(paid[widest <= ratio]))


class WithinBets(Bets):
    """Which bets are placed follows from the structure, and so is fixed before the data."""

    def __init__(self, bettor: Bettor) -> None:
        super().__init__(bettor)
        self._sample: Any = bettor.sample
        self._prior = SharedPrior(bettor.sample, bettor.setting, None)
        self._any_direction, self._level_bets = AnyDirection(bettor), LevelBets(bettor)
        self._shortfall = 0.0
        # All the constraints share these, at one time and level.
        self._levels = lru_cache(2)(self._rank_levels)
        self._ellipsoid = lru_cache(2)(lambda time, budget: Ellipsoid(self._sample, budget))

    def evidence(self, constraint: Any, level: float, floor: float, cap: float) -> float:
        sample, loss = self._sample, constraint.loss
        if not constraint.tables:
            return cap
        if not isinstance(constraint.plain, Level) or sample.structure.free < sample.size:
            return min(self._on_states(constraint, level, floor, cap), loss)
        paid = self._on_levels(constraint, level, floor)
        level, floor, cap = level - _LOG_REST, max(floor, paid) - _LOG_REST, cap - _LOG_REST
        if floor <= cap:
            paid = max(paid, self._on_states(constraint, level, floor, cap) + _LOG_REST)
        return min(paid, loss)

    def _rank_levels(self, time: int, level: float) -> list[tuple[float, Any]]:
        """Return the usual evidence against each level that has any, from the greatest down."""
        share, ranked = math.log(self._sample.size / _ON_LEVELS), []
        for other in self._sample.levels.values():
            other.plain.screen()
            if other.plain.loss > share:
                paid = self._level_bets.evidence(other.plain, level + share, share, level + share)
                ranked.append((level if paid >= level + share else paid - share, other))
        return sorted(ranked, key=itemgetter(0), reverse=True)

    def _on_levels(self, constraint: Any, level: float, floor: float) -> float:
        """A level is refuted along with any level that it implies, given what is known."""
        for paid, other in self._levels(self._sample.time, level):
            # Its own closest point shows most of the levels that it does not imply.
            if other.mirrored == constraint.mirrored and other.holds(constraint.point, 1e-6):
                escape = (*constraint.literals, other.literals[0].negated())
                if paid <= floor or not self._sample.structure.has_room(escape):
                    return paid
        return 0.0

    def _on_states(self, constraint: Any, level: float, floor: float, cap: float) -> float:
        sample, structure = self._sample, self._sample.structure
        on_a_line = structure.free == 1 and constraint.exclusive
        most = constraint.loss - _LEAST_REGRET
        if most <= floor and not on_a_line:
            return float(most)
        if structure.quadratic and not on_a_line:
            return self._on_coordinates(constraint, 0.0)
        if structure.free == sample.size and not on_a_line:
            return super().evidence(constraint, level, floor, cap)
        # The prior refutes every state outside a confidence region, and the bets search within it.
        regret = self._prior.whole_regret() - _LOG_PRIOR
        if constraint.least - regret >= cap:
            return cap
        if on_a_line:
            paid = min(map(self._on_a_line, constraint.tables))
        else:
            paid = self._on_coordinates(constraint, regret + level)
        return max(paid + LOG_BETS, constraint.least - regret)

    def _on_coordinates(self, constraint: Any, budget: float) -> float:
        ellipsoid = self._ellipsoid(self._sample.time, budget)
        return min(ellipsoid.least_payoff(table, constraint.least) for table in constraint.tables)

    def _on_a_line(self, table: Any) -> float:
        """Bet out of an interval, as on a level. The loss is convex, so its end pays least."""
        sample, (slopes, bounds) = self._sample, table.T
        low = (bounds[slopes < 0] / slopes[slopes < 0]).max(initial=-math.inf)
        high = (bounds[slopes > 0] / slopes[slopes > 0]).min(initial=math.inf)
        around = self._prior.around
        edge = clip(around.point[0], low, high)
        gap, point, total = around.point[0] - edge, Array([edge]), -math.inf
        variances = around.curvatures(0 * around.weights, point)[0]
        log_sd = math.log(variances @ around.slopes[:, 0] ** 2 / sample.size + 1e-300) / 2
        loss, top = sample.loss(point), grid_step(4 * abs(gap))
        for step in range(top, top - _STAKES, -1):
            point.put(0, edge + np.sign(gap) * math.exp(step * LOG_RATIO))
            paid = math.log(weight(step * LOG_RATIO + log_sd)) - sample.loss(point)
            total = log_add(total, paid)
        # An interval with two ends shares its bets between them.
        return loss + total - math.log(2) * (high - low < math.inf) if loss < math.inf else 0.0

    def least_payoff(self, constraint: Any, level: float, floor: float, cap: float) -> float:
        """With no equality, each control has bets of its own, which also serve a mean at an end."""
        most = self._any_direction.forecast(constraint, constraint.least, level) + 0.5
        # The lines are costly, and with many controls they fall far short of the forecast. Where
        # only a verdict is wanted, they wait until half of their last shortfall would be made up.
        hope = most - self._shortfall / 2 * (cap - floor < 1e-6)
        if hope < floor:
            return hope
        paid = min(self._any_direction.least_payoff(constraint, constraint.least, level), most)
        self._shortfall = min(most - paid, self._sample.size)
        return paid


BETS[Within] = WithinBets
