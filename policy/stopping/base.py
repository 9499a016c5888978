"""What the policy asks of a stopping rule."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask, real_array
from policy.models.fisher_length import ARC_LIMIT
from policy.models.statistics import Summary
from policy.questions.question import Question


class Effort(IntEnum):
    """How closely evidence is worked out. No effort gives more than a lesser one does."""

    #: An upper bound from the losses, which grows by no more than they do as data arrive.
    LASTING = 0
    #: An upper bound from the losses.
    BOUND = 1
    #: An upper bound from one state of each constraint.
    STATE = 2
    #: The evidence itself.
    EXACT = 3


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


class Setting(NamedTuple):
    """What is fixed before the data are seen."""

    question: Question
    log_alpha: float
    #: A column with the cost of measuring each control, if they differ.
    costs: Floats | None = None
    #: Whether the tracking keeps the counts of the open controls in step.
    balanced: bool = False
    constants: Constants = Constants()
    #: Where the random numbers of a user's rule come from.
    seed: int = 0

    def prices(self, data: Summary) -> Floats | None:
        """Return what one unit of each control's weight in a projection costs, if they differ."""
        prices = self.question.models.variances(data)
        if prices is not None and self.question.models.timed:
            # The divergences are per unit of time, and these prices cancel that unit.
            return prices if self.costs is None else prices * (self.costs / self.costs.max())
        if self.costs is not None:
            prices = self.costs if prices is None else self.costs * prices
        return None if prices is None else prices / prices.max(axis=0)


class Judgement(NamedTuple):
    """What a rule makes of some sums. Each field has the runs on its last axis."""

    #: The rule's memory afterwards.
    memory: Arrays
    #: Where the run ends, or its memory changes in a way that matters.
    changed: Mask
    ended: Mask
    #: Where it ends with an answer, and not because the data rule out every hypothesis.
    answered: Mask
    #: The code of that answer.
    codes: Indices


class Stopper(ABC):
    """A stopping rule bound to a setting. It judges sums, however the controls were chosen.

    Its *memory* is a dict of arrays with the runs on their last axis, which it starts, updates and
    saves itself. A rule needs only :meth:`threshold`, :meth:`statistic` and :meth:`judge`, and is
    then asked at every step. The rest lets the engine skip steps, which changes no outcome.
    """

    #: Whether the error is proved to stay under alpha.
    proved = False
    #: Whether its claims, once established, stay so.
    remembers = False
    #: Whether it compares controls only within blocks.
    blocked = False
    #: The data for which its bound is proved, if the models do not say.
    scope = ""
    #: The efforts at which :meth:`may_change` is asked, before a step is judged.
    screens: tuple[Effort, ...] = ()
    #: Judging this many more steps costs about as much as another call.
    cheap_steps = 0
    #: Whether :meth:`step` must see every step of all runs, and keeps a ``threshold`` in memory.
    stepwise = False

    def __init__(self, rule: Any, setting: Setting) -> None:
        #: The rule's options with nothing left open, as a saved file holds them.
        self.rule = rule
        self.setting, self.question, self.log_alpha = setting, setting.question, setting.log_alpha

    @abstractmethod
    def threshold(self, samples: Floats) -> Floats:
        """Return the threshold at each total sample size."""

    @abstractmethod
    def statistic(self, data: Summary, memory: Arrays, effort: Effort = Effort.EXACT) -> Floats:
        """Return each run's evidence, which reaches the threshold when the run ends."""

    @abstractmethod
    def judge(self, data: Summary, samples: Indices, memory: Arrays, batch: bool) -> Judgement:
        """Judge each run's sums after a step, and change no argument.

        A ``batch`` is one step that brought many observations, and is worth a wider search.
        """

    def step(self, data: Summary, memory: Arrays) -> None:  # noqa: B027
        """Bring the memory of a ``stepwise`` rule up to a step, in place, before that is judged."""

    def threshold_now(self, samples: Floats, memory: Arrays) -> Floats:
        """Return the threshold of each run, which has so many samples and this memory."""
        return memory["threshold"] if self.stepwise else self.threshold(samples)

    def threshold_ahead(self, data: Summary, samples: Floats) -> Floats:
        """Return the threshold for data that are only supposed, as in planning."""
        return self.threshold(samples)

    def may_change(self, data: Summary, samples: Indices, memory: Arrays, effort: Effort) -> Mask:
        """Mark at least the runs that :meth:`judge` would change."""
        return np.ones(len(samples), dtype=bool)

    def slack(self, data: Summary, first: int, steps: int, memory: Arrays) -> Floats:
        """Return how much every loss may grow with no change, in ``steps`` steps from ``first``."""
        return np.zeros(data.counts.shape[1])

    def claims(self, data: Summary, memory: Arrays, batch: bool = False) -> Mask:
        """Return the question's claims that hold now."""
        return np.zeros((*self.question.claims.shape, data.counts.shape[1]), dtype=bool)

    def intervals(self, data: Summary) -> Floats:
        """Return one run's intervals, which cover all means at all times but for a chance alpha."""
        models = self.question.models
        return np.hstack([models.mean_low, models.mean_high])

    def for_any_counts(self) -> "Stopper":
        """Return the rule as it would be if the tracking did not keep the counts in step."""
        return self

    def constants(self) -> Constants:
        """Return the constants that the rule has used, with nothing left open."""
        return self.setting.constants

    def start(self, runs: int) -> Arrays:
        """Return the memory before any observation."""
        return {}

    def saved(self, memory: Arrays) -> dict[str, Any]:
        """Return one run's memory as JSON can hold it. A mask is the list of its true entries."""
        return {
            name: (np.flatnonzero(array) if array.dtype == bool else array.ravel()).tolist()
            for name, array in memory.items()
        }

    def restored(self, saved: dict[str, Any]) -> Arrays:
        """Return the memory that was saved, or raise ``ValueError``."""
        memory = self.start(1)
        names = self.saved(memory).keys()
        if not isinstance(saved, dict) or saved.keys() != names:
            raise ValueError(f"the rule keeps {list(names)}, and not {saved!r:.80}")
        for name in names:
            array, values = memory[name], real_array(saved[name], name)
            if array.dtype != bool:
                array[:] = values.reshape(array.shape)
            elif np.isin(values, np.arange(array.size)).all():
                array.put(values.astype(int), True)
            else:
                raise ValueError(f"the established {name} are not this test's")
        return memory


@runtime_checkable
class Stopping(Protocol):
    """The options of a stopping rule. One may also have a method ``default_tracking(question)``."""

    def bind(self, setting: Setting) -> Stopper:
        """Return the rule at work on one problem."""
        ...
