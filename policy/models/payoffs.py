"""What the search asks of one control's bets.

Arrays have one question on each entry of their last axis. A positive stake bets that the mean is
above the supposed one. If that is the true mean, each payoff is a supermartingale.
"""

from typing import Any, NamedTuple, Protocol

from policy.arguments import Floats, Mask
from policy.models.statistics import Summary


class Region(NamedTuple):
    """Bounds on a control's mean, and on the log of its standard deviation if that is free."""

    low: Floats
    high: Floats
    log_sd: tuple[Floats, Floats] | None = None


class Payoffs(Protocol):
    """The bets on one control."""

    #: The shares of the kinds of bet that each stake stands for.
    kinds: Floats
    #: A distance between means that scales with the measurements' unit, or 1.
    unit: float
    mean_range: tuple[float, float]
    #: Whether :meth:`coordinate` is linear in the mean.
    linear: bool
    #: Whether a payoff only grows as the supposed mean moves back. Otherwise it is concave.
    monotone: bool

    @property
    def mirror_image(self) -> "Payoffs | None":
        """The bets on -y, if they need only its mean and its scatter."""
        return None

    def with_limit(self, limit: int) -> "Payoffs":
        """Return the bets of a test that was saved with another range of natural parameters."""
        return self

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Return bounds that hold at all times, sharing the risk among so many controls."""
        ...

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        """Return the greatest level at which the exact region leaves these means out."""
        ...

    def withheld(self, data: Summary, level: Any) -> Region:
        """Return the means that the control may not refute yet, whatever its bets have paid.

        A constraint gets no evidence while moving one control's estimate within this range would
        satisfy it. That can only delay a claim. If there is no wait, both ends are the estimate.
        """
        return Region(data.means, data.means)

    def waiting_for(self, data: Summary, delayed: Mask) -> list[str]:
        """Say what each control waits for, as words that follow its name; "" if just for data.

        ``delayed`` marks those whose bets would refute a mean that is withheld.
        """
        return [""] * len(delayed)

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        """Return about the size of the stake that pays most against these means."""
        ...

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        """Bound the log of the standard deviation that sizes the bets, between adjacent nodes."""
        ...

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        """Bound the log payoffs from below by a line on each cell between increasing nodes.

        The result holds the lines' values at the left and right ends, as ``(2, kinds, stakes,
        cells, questions)``. With ``far``, it also holds for means as far back as that.
        """
        ...

    def coordinate(self, means: Floats) -> Floats:
        """Return the increasing function of the mean in which those are lines."""
        ...

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        """Return a loss that the payoffs may reach beside the one that problems see, or 0."""
        ...
