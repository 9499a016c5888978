"""What is fixed before the data are seen."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from policy.arguments import Floats
from policy.models.fisher_length import ARC_LIMIT
from policy.questions.question import Question


class Constants(NamedTuple):
    """What a rule works out before any data, and a saved test keeps so that it cannot change."""

    #: Whether each piece is refuted only as a whole, and not by its rows.
    whole_pieces: bool = False
    #: For each control's prior: its range of natural parameters, its centre, and any atoms.
    priors: list[list[Any]] | None = None
    #: The two sides of a box around each piece, at which bets aim.
    extents: list[Any] | None = None
    #: How far each family's table of arc length goes, and with it the priors and the bets.
    arc_limit: int = ARC_LIMIT
    #: Whether the bets on a pair with free variances are averaged with their mirror image.
    mirror: bool = True


@dataclass(frozen=True, eq=False)
class Setting:
    """A question, an error level, and the options of a stopping rule and of a tracking rule."""

    question: Question
    log_alpha: float
    #: Has ``bind(setting, sample)``, which returns the rule at work.
    stopping: Any
    #: Has ``bind(rule)``, and says whether it keeps the counts of the open controls ``in_step``.
    tracking: Any
    #: The cost of measuring each control, if they differ.
    costs: Floats | None = None
    constants: Constants = Constants()  # noqa: RUF009
    #: Where the random numbers of a user's rule, and the order within a block, come from.
    seed: int = 0
    #: Returns a run's empty sample, if that keeps other sums than the question's own.
    sample: Any = None
    #: What all runs share, such as a table of thresholds.
    cache: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def count_ratios(self) -> list[float] | None:
        """The question's best counts at these costs."""
        ratios = self.question.count_ratios(self.costs)
        return None if ratios is None else ratios.tolist()
