# cython: language_level=3
"""What every constraint offers."""

from math import inf, nan
from typing import Any

from policy.geometry.terms import Term

#: A control without information is projected as if it had this share of the most that any has.
_LEAST_WEIGHT: float = 1e-13
#: After so many periodic looks, a constraint is scored whatever the heuristic says.
_MOST_PASSES: int = 3


class Clock:
    """Counts the changes to some tallies, so that what follows from them is worked out once."""

    time: int


class Constraint:
    """A convex set of states, bound to the tallies of its controls. This one holds every state.

    Its *loss* is the log-likelihood that is lost by staying inside it. The *projection* finds the
    state at which that is least, and leaves it in the terms.
    """

    terms: list[Term]
    clock: Clock
    #: Whether it restricts only a few controls of its own, so that refuting it sets those aside.
    local: bool
    #: Whether its projection needs an iterative solver.
    costly: bool
    #: The log of its share of alpha, over that of a constraint in the question's count.
    log_share: float
    #: Whether its opposite has a share too, so that a two-sided test may use both.
    mirrored: bool

    #: A lower and an upper bound on the loss, and the time of the projection that found them.
    loss: float
    upper: float
    projected_at: int
    #: No bet pays more than this at the projection's state, and so no rule has more evidence.
    bound: float
    #: While it is watched, nothing can come of it until the bound reaches this.
    due: float
    watched: bool
    #: How many periodic looks have passed over it since it was last scored.
    passes: int
    #: Bounds on the evidence against it, and the reading of the data that they are from.
    least_evidence: float
    most_evidence: float
    reading: Any

    def __init__(self, clock: Clock) -> None:
        self.terms, self.clock, self.projected_at = [], clock, -1
        self.local, self.costly, self.log_share, self.mirrored = True, False, 0.0, False
        self.watched, self.passes, self.reading = False, 0, None

    def project(self) -> None:
        """Find the closest state and the loss, unless the tallies are as they were."""
        if self.projected_at == self.clock.time:
            return
        self.projected_at, most, least = -1, 0.0, inf
        for term in self.terms:
            most, least = max(most, term.tally.information), min(least, term.tally.information)
        for term in self.terms:
            term.weight = term.tally.information or _LEAST_WEIGHT * (most or 1.0)
        lower, upper = self.locate(), 0.0
        for term in self.terms:
            term.divergence = term.tally.divergence(term.natural)
            if term.tally.information:
                upper += term.tally.information * term.divergence
        self.upper = min(upper, 1e200)
        self.loss = self.upper if lower != lower else min(max(lower, 0.0), self.upper)
        if least == 0 and lower == lower:
            # The solver's bound is for the weight that stood in.
            self.loss = 0.0
        self.projected_at = self.clock.time

    def locate(self) -> float:
        """Move the terms to the closest state. Bound the loss from below, or give NaN if exact."""
        return nan

    def scaled_loss(self, factors: list[float]) -> float:
        """Bound a solver's loss from below, with each term's weight multiplied by a factor."""
        weighed = self.loss > 0
        self.projected_at = -1
        for place, term in enumerate(self.terms):
            term.weight *= factors[place]
        lower = self.locate() if weighed else 0.0
        self.screen()
        return lower

    def screen(self) -> None:
        """Project, and work out the bound."""
        self.project()
        self.bound = 0.0
        for term in self.terms:
            term.log_partition = term.tally.law.log_partition(term.natural)
            term.most_paid = term.model.most_paid(term.tally, term.natural, term.log_partition)
            self.bound += term.most_paid

    def watched_terms(self) -> list[Term]:
        """Return the terms whose observations keep the bound up to date."""
        return self.terms

    def is_quiet(self, threshold: float, thorough: bool, batch: bool) -> bool:
        """Say whether a look at the data may pass over it. Only a watch keeps this bound."""
        if not self.watched:
            return False
        self.passes += thorough
        return self.bound < (threshold if batch or self.passes > _MOST_PASSES else self.due)

    def side(self, slacks: list[float]) -> float:
        """Return -1 if the estimate is inside, 1 if it is outside, and 0 on the boundary.

        Rounding is allowed for, and so is an error of ``slacks[row]`` in each natural parameter.
        """
        return -1.0

    def is_tie(self) -> bool:
        """Say whether it puts two controls in order, and their estimates are equal."""
        return False
