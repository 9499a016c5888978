# cython: language_level=3
"""What the bets against any constraint share, and the bets against a level.

================  =====================================================================
share of alpha    use
================  =====================================================================
``BETS_SHARE``    the constraint's own bets; on a level, one for each point of the grid
``PRIOR_SHARE``   the mixture rule's prior
``REGION_SHARE``  a confidence region for each control, outside which nothing is searched
================  =====================================================================
"""

from math import inf
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.rows import Level
from policy.geometry.sample import Sample
from policy.geometry.terms import Term
from policy.models.base import Model, Region
from policy.models.stakes import BETS_SHARE, PRIOR_SHARE, Tangent, Window, grid_step
from policy.models.tally import Tally
from policy.numerics.scalars import log
from policy.stopping.prior import Priors, priors_of
from policy.stopping.setting import Setting

LOG_BETS: float = log(BETS_SHARE)
LOG_PRIOR: float = log(PRIOR_SHARE)
#: A loss that is this far past what is asked for is tried against the prior first.
_PLAIN_LOSS: float = 12.0
_LEVEL_STAKES: int = 12


class Side:
    """A control that is bet on. Its stakes are the grid's points over ``unit``."""

    model: Model
    tally: Tally
    unit: float
    #: Its confidence region, as it was last worked out.
    region: Region

    def __init__(self, model: Model, tally: Tally, unit: float) -> None:
        self.model, self.tally, self.unit = model, tally, unit

    def enclose(self, level: float, controls: int) -> None:
        """Work out the region, sharing the risk among so many controls."""
        self.region = self.model.region(self.tally, level, controls)

    def step(self, mean: float, above: float) -> int:
        """Return the point of the grid at so many times the best stake against a mean."""
        return grid_step(above * self.model.best_stake(self.tally, mean) * self.unit)

    def fill(self, window: Window, low: float, high: float, far: float, glance: bool) -> None:
        """Fill a window with the model's lines on a cell, or with its glance at one mean."""
        if glance:
            self.model.glance(self.tally, low, window)
        else:
            self.model.lines(self.tally, low, high, far, window)

    def behind(self, mean: float, sign: float) -> float:
        """Return the end of the region that a bet against a mean leaves behind."""
        return min(self.region.low, mean) if sign > 0 else max(self.region.high, mean)


class Bettor:
    """One run's sides, priors and room to work in."""

    setting: Any
    sample: Sample
    #: The share of the bets on a pair that suit counts in step.
    balanced: float
    priors: Priors
    sides: list[Side]
    window: Window
    other_window: Window

    def __init__(self, setting: Setting, sample: Sample, balanced: float) -> None:
        self.setting, self.sample, self.balanced = setting, sample, balanced
        self.priors = priors_of(sample, setting, None)
        self.window, self.other_window, self.sides = Window(), Window(), []
        # Equal points of two grids are balanced when count times stake is the same on both.
        ratios = setting.question.count_ratios(setting.costs)
        for row, model in enumerate(sample.models):
            unit = model.unit if ratios is None else sample.models[0].unit * ratios[row]
            limited = model.with_limit(setting.constants.arc_limit)
            self.sides.append(Side(limited, sample.tallies[row], unit))

    def against_level(
        self,
        side: Side,
        mean: float,
        sign: float,
        level: float,
        controls: int,
        nested: bool,
        glance: bool = False,
    ) -> float:
        """Bound log M against "at most ``mean``" if the sign is 1, and "at least" if it is -1.

        A stake of size s has the weight ``weight(log s)``. With ``nested``, the bets are sized at
        the state and not at ``mean``, so that they are the same for every constraint that holds it,
        as an interval needs. The result is also at least the level at which the confidence region
        leaves the constraint out. A ``glance`` may overstate it.
        """
        model, tally, window = side.model, side.tally, self.window
        below, above = model.withheld(tally, level)
        if not tally.information or (mean >= below if sign > 0 else mean <= above):
            return -inf
        side.enclose(level, controls)
        far, tangent = side.behind(mean, sign), Tangent()
        sized = far if nested else mean
        least, most = model.log_sd(side.region, min(sized, mean), max(sized, mean))
        window.place(side.step(mean, 4.0), _LEVEL_STAKES, sign, side.unit)
        side.fill(window, mean, mean, far, glance)
        for kind, share in enumerate(model.kinds):
            window.settle(kind, 0.0)
            paid = 0.0
            for j in range(window.size):
                paid += window.weight(j, least, most) * window.paid[j]
            tangent.add(window.scale, share * paid, 0.0)
        excluded = model.exclusion(tally, mean, controls)
        # This is no payoff, so under the level it must not be multiplied by other controls'.
        return max(tangent.middle, excluded if controls == 1 or excluded >= level else -inf)


class Bets:
    """The bets against one kind of constraint. M is what they pay if a state is the truth."""

    bettor: Bettor

    def __init__(self, bettor: Bettor) -> None:
        self.bettor = bettor

    def evidence(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        """Bound log M from below over a constraint that has been projected, or the prior's payoff.

        The confidence regions are made for ``level``, and the floor and the cap are a score's.
        """
        most = constraint.loss + LOG_PRIOR
        if most > cap + _PLAIN_LOSS and most - self.bettor.priors.against(constraint) >= cap:
            return cap
        found = LOG_BETS + self.least_payoff(constraint, level, floor - LOG_BETS, cap - LOG_BETS)
        if found < cap and most > max(found, floor):
            return max(found, most - self.bettor.priors.against(constraint))
        return found

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        """Bound log M from below over a constraint, for the bets other than the prior."""
        raise NotImplementedError


class LevelBets(Bets):
    """The edge of a level is its worst state, so it needs no search."""

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        row: Level = constraint  # type: ignore[assignment]
        term: Term = row.terms[0]
        side, mean = self.bettor.sides[term.row], row.limit / term.slope
        for glance in True, False:
            paid = self.bettor.against_level(side, mean, term.slope, level, 1, False, glance)
            if paid <= floor:
                break
        return paid


#: The bets against each class of constraint. Each module of bets adds its own.
BETS: dict[type, type] = {Level: LevelBets}
