# cython: language_level=3
"""What the policy asks of a stopping rule."""

from math import inf
from typing import Any

from policy.allocation.planner import Planner
from policy.arguments import real_array
from policy.geometry.sample import Sample
from policy.questions.evaluator import Evaluator
from policy.questions.score import Score
from policy.stopping.setting import Constants, Setting

#: What a rule makes of the data. It is ``CLOSE`` if any one observation might end the run.
RUNNING: int = 0
DECIDED: int = 1
NO_FIT: int = 2
EXHAUSTED: int = 3
CLOSE: int = 4
#: As the breadth of a claim, every comparison that there is room for.
EVERY_ROUTE: int = 1073741824


class Rule(Score):
    """A stopping rule at work on one sample. It judges sums, however the controls were chosen.

    It scores each constraint, and never gives more than that constraint's ``bound``.
    """

    setting: Any
    #: The rule's options with nothing left open, as a saved file holds them.
    options: Any
    sample: Sample
    planner: Planner
    #: Whether the error is proved to stay under alpha, and for which data if the models don't say.
    proved: bool
    scope: Any
    #: The fraction by which the sample grows before a race looks again at who is still in it.
    patience: float
    #: Whatever else it keeps. That is replaced and never changed, so that others may keep it.
    memory: Any
    _reader: Evaluator | None

    def __init__(self, options: Any, setting: Setting, sample: Sample, proved: bool) -> None:
        Score.__init__(self)
        self.options, self.setting, self.sample, self.proved = options, setting, sample, proved
        self.planner = Planner(setting.question, sample, setting.costs)
        self.scope, self.patience, self.memory, self._reader = sample.scope, 1 / 64, None, None

    def reader(self, established: list[bool] | None, breadth: int) -> Evaluator:
        """Return an evaluator for displays, which leaves the run's own as it is."""
        if self._reader is None:
            self._reader = self.setting.question.evaluator(self.sample)
        reader = self._reader
        reader.established = established or [False] * len(reader.established)
        reader.breadth = breadth
        reader.read(self)
        return reader

    def threshold(self, samples: float) -> float:
        """Return the threshold at a sample size."""
        raise NotImplementedError

    def outlook(self) -> tuple[float, float]:
        """Return the least threshold from now on, and the sample size at which that lapses."""
        return self.threshold(self.sample.samples), inf

    def judge(self, evaluator: Evaluator, batch: bool) -> int:
        """Judge the sums with an evaluator that is reading them, and establish any claims.

        A ``batch`` is one step that brought many observations, and is worth a wider search.
        """
        raise NotImplementedError

    def decision(self, established: list[bool]) -> list[int]:
        """Return the code of the answer at which the run has stopped."""
        raise NotImplementedError

    def statistic(self, established: list[bool]) -> float:
        """Return the evidence, which reaches the threshold when the run ends."""
        raise NotImplementedError

    def claims(self, established: list[bool], batch: bool) -> list[bool]:
        """Return the question's claims that hold now."""
        return established

    def interval(self, row: int) -> tuple[float, float]:
        """Return an interval for a mean. All of them cover at all times, but for a chance alpha."""
        return self.sample.models[row].mean_low, self.sample.models[row].mean_high

    def waiting(self) -> list[str]:
        """Say what the run waits for, other than more data."""
        return []

    def constants(self) -> Constants:
        """Return the constants that the rule has used, with nothing left open."""
        return self.setting.constants

    def saved(self, established: list[bool]) -> dict[str, Any]:
        """Return what it keeps, as JSON can hold it."""
        return {}

    def restored(self, saved: Any) -> list[bool]:
        """Take up what was saved and return the established claims, or raise ``ValueError``."""
        nothing = self.reader(None, 0).established
        names = self.saved(nothing).keys()
        if not isinstance(saved, dict) or saved.keys() != names:
            raise ValueError(f"the rule keeps {list(names)}, and not {saved!r:.80}")
        claims = set(real_array(saved.get("claims", []), "claims").tolist())
        if not claims <= set(range(len(nothing))):
            raise ValueError("the established claims are not this test's")
        return [number in claims for number in range(len(nothing))]
