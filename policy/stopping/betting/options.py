"""The options of the betting rule."""

from dataclasses import dataclass
from typing import ClassVar

import policy.stopping.betting.half_space
import policy.stopping.betting.pieces  # noqa: F401  Each module of bets registers them.
from policy.arguments import real_number
from policy.geometry.sample import Sample
from policy.questions.question import Question
from policy.stopping.betting.rule import BettingRule
from policy.stopping.setting import Setting

#: With more controls than this in a comparison, top two needs fewer samples than racing.
_MOST_RACERS = 10


@dataclass(frozen=True)
class Betting:
    """Bet against each constraint, and call it refuted for good once the bets have paid enough.

    ``balanced`` is the share of the bets on a pair that suit counts in step. Left out, it follows
    from the problem and the tracking.
    """

    balanced: float | None = None

    takes_blocks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.balanced is not None and not 0 <= real_number(self.balanced, "balanced") <= 0.95:
            raise ValueError(f"balanced must lie between 0 and 0.95, not {self.balanced}")

    def bind(self, setting: Setting, sample: Sample) -> BettingRule:
        """Return the rule at work on one sample."""
        options, models = self, setting.question.models
        if self.balanced is None:
            in_step = setting.tracking.in_step or len(models.own_families) == 2
            options = _IN_STEP if in_step else _ANY_COUNTS
        return BettingRule(options, setting, sample)

    def default_tracking(self, question: Question) -> str:
        """Return the tracking that took the fewest samples on questions of this shape."""
        few = question.involves == 1 or question.models.size <= _MOST_RACERS
        return "racing" if question.races and few else "top_two"


_IN_STEP, _ANY_COUNTS = Betting(0.85), Betting(0.25)
