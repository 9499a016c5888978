"""Step-by-step records of the policy, for plots and for checking its proofs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policy.arguments import Floats, Indices, whole_number
from policy.questions.problem import Problem
from policy.questions.truth import Supposed
from policy.run.columns import Backlog
from policy.run.options import setting_for
from policy.run.own_rules import Cohort, NextControl, ThresholdAt
from policy.run.population import population_of, seeds
from policy.run.recording import Recording
from policy.run.simulation import seeded
from policy.run.step import Run
from policy.stopping.mixture import Mixture
from policy.stopping.thresholds import StoppingRule
from policy.tracking.options import TrackingRule

#: The most runs times steps times controls. Each takes 24 bytes.
MOST_ENTRIES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The outcome of :func:`trace`. Entry ``[run, i]`` is the state after ``i + 1`` samples.

    Attributes
    ----------
    problem : Problem
    true_means : ndarray of shape (controls,)
    choices : ndarray of shape (runs, steps)
        The index of the control measured at each step.
    counts, totals : ndarray of shape (runs, steps, controls)
        For a :class:`Quantity`, the totals here are those of y itself.
    weights : ndarray of shape (runs, steps, controls)
        The weights that were in force when each step's control was chosen.
    """

    problem: Problem
    true_means: Floats
    choices: Indices
    counts: Floats
    totals: Floats
    weights: Floats
    _recording: Recording = field(repr=False)

    @property
    def samples(self) -> NDArray[np.int64]:
        """The sample sizes 1, 2, ..., steps."""
        return np.arange(1, self.choices.shape[1] + 1)

    def _each_step(self, read: Callable[[Run], Any]) -> Floats:
        found = np.array(self._recording.replay(read))
        return found.reshape(*self.choices.shape, *found.shape[1:])

    @property
    def means(self) -> Floats:
        """The averages of T(y), event rates or quantities, which are NaN until there is one."""
        if self._recording.setting.question.models.further:
            return self._each_step(lambda run: run.sample.shown_means())
        return self.totals / np.where(self.counts > 0, self.counts, np.nan)

    @property
    def threshold(self) -> Floats:
        """The threshold at each step; under ``threshold_at``, of shape ``(runs, steps)``."""
        rule = Run(self._recording.setting).rule
        if rule.memory is not None:
            return self._each_step(lambda run: run.rule.threshold(run.sample.samples))
        return np.array([*map(rule.threshold, self.samples.tolist())])

    @cached_property
    def statistic(self) -> Floats:
        """The stopping statistic, of shape ``(runs, steps)``."""
        return self._each_step(lambda run: run.rule.statistic(run.evaluator.established))

    @property
    def estimates(self) -> Floats:
        """The means of the plug-in estimate: the nearest point of the nearest hypothesis."""
        return self._each_step(lambda run: run.rule.planner.plug_in() and run.rule.planner.means())

    @property
    def recommendations(self) -> NDArray[np.object_]:
        """The nearest hypothesis, of shape ``(runs, steps)``."""
        codes = self._recording.replay(lambda run: run.rule.planner.plug_in())
        answers = map(self._recording.setting.question.answers.answer, codes)
        return np.fromiter(answers, dtype=object).reshape(self.choices.shape)


def trace(
    problem: Problem,
    *,
    steps: int,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    runs: int = 1,
    seed: Any = None,
    stopping: str | Mixture | StoppingRule | ThresholdAt | None = None,
    tracking: str | TrackingRule | NextControl | None = None,
    log_alpha: float | None = None,
    parameter: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    unknowns: Any = None,
    data: Any = None,
    costs: ArrayLike | None = None,
) -> Trace:
    """Record every step of runs that take ``steps`` samples and never stop.

    The other arguments are those of :func:`simulate`. Memory grows with runs times steps times
    controls, which may be at most 100 million.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import best_arm
    >>> record = trace(best_arm(gaussian(), 2), mean=[1, 0], alpha=0.1, steps=600, seed=0)
    >>> record.counts[0, -1].tolist(), bool(record.statistic[0, -1] > record.threshold[-1])
    ([300.0, 300.0], True)
    """
    setting = setting_for(problem, alpha, log_alpha, stopping, tracking, costs)
    models = setting.question.models
    population = population_of(
        models, Supposed(mean, natural, parameter, unknowns, sd, exposure), data
    )
    steps, runs = whole_number(steps, "steps"), whole_number(runs, "runs")
    if runs * steps * models.size > MOST_ENTRIES:
        raise ValueError(
            f"a trace of {runs:,} runs, {steps:,} steps and {models.size:,} controls is too large: "
            f"the limit on their product is {MOST_ENTRIES:,}. simulate keeps only how runs end"
        )
    (child,) = seeds(seed, 1)
    recording = Recording(seeded(setting, child), population.draws, child, runs, steps)
    if Cohort.serves(setting):
        backlog = Backlog(population.draws, child, recording)
        members = [recording.begin(Run(recording.setting), number) for number in range(runs)]
        cohort = Cohort(members, backlog)
        for _ in range(steps):
            cohort.step()
        backlog.catch_up()
        for run in members:
            recording.note(run)
    else:
        recording.record_all()
    choices, values, weights = recording.arrays()
    chosen = choices[..., None] == np.arange(models.size)
    counts, totals = chosen.cumsum(axis=1, dtype=float), (chosen * values[..., None]).cumsum(axis=1)
    means = np.array([own.mean for own in population.truth])
    return Trace(problem, means, choices, counts, totals, weights, recording)
