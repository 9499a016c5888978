"""Step-by-step records of the policy, for plots and for checking its proofs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policy.arguments import Arrays, Floats, Indices, mapped, whole_number
from policy.engine.options import engine_for
from policy.engine.steps import Engine
from policy.models.exposures import EXPOSURES
from policy.models.statistics import Summary
from policy.questions.evaluator import plug_in
from policy.questions.problem import Problem
from policy.questions.truth import Supposed
from policy.simulation.observations import ObservationSource, population_of, seeds
from policy.stopping.likelihood_ratio import StoppingRule
from policy.stopping.mixture import Mixture
from policy.stopping.rule_state import NextControl, ThresholdAt
from policy.tracking.weights import TrackingRule

_COLUMNS = 4096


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
    _engine: Engine = field(repr=False)
    #: The further sums that the models keep, in the shape of the counts.
    _further: Arrays = field(repr=False)
    #: The sample size at which each claim of each run was established, under a rule with memory.
    _established_at: Floats | None = field(default=None, repr=False)
    #: Each run's thresholds, if they depend on its data.
    _thresholds: Floats | None = field(default=None, repr=False)

    @property
    def samples(self) -> NDArray[np.int64]:
        """The sample sizes 1, 2, ..., steps."""
        return np.arange(1, self.choices.shape[1] + 1)

    @property
    def means(self) -> Floats:
        """The averages of T(y), event rates or quantities, which are NaN until there is one."""
        if self._engine.models.has_nuisance:
            parts = (np.where(data.information > 0, data.means, np.nan) for data in self._columns())
            return np.hstack(list(parts)).T.reshape(self.counts.shape)
        amounts = self._further.get(EXPOSURES, self.counts)
        return self.totals / np.where(self.counts > 0, amounts, np.nan)

    @property
    def threshold(self) -> Floats:
        """The threshold at each step; under ``threshold_at``, of shape ``(runs, steps)``."""
        if self._thresholds is not None:
            return self._thresholds
        return self._engine.stopper.threshold(self.samples.astype(float))

    @cached_property
    def statistic(self) -> Floats:
        """The stopping statistic, of shape ``(runs, steps)``."""
        runs, steps = self.choices.shape
        stopper, since, parts = self._engine.stopper, self._established_at, []
        for start, data in zip(range(0, runs * steps, _COLUMNS), self._columns(), strict=True):
            run, step = np.divmod(start + np.arange(data.counts.shape[1]), steps)
            memory = stopper.start(len(run))
            if since is not None:
                memory["claims"] = since.take(run, axis=1) <= step + 1
            parts.append(stopper.statistic(data, memory))
        return np.concatenate(parts).reshape(self.choices.shape)

    @property
    def estimates(self) -> Floats:
        """The means of the plug-in estimate: the nearest point of the nearest hypothesis."""
        return np.hstack([means for _, means in self._plug_ins]).T.reshape(self.counts.shape)

    @property
    def recommendations(self) -> NDArray[np.object_]:
        """The nearest hypothesis, of shape ``(runs, steps)``."""
        codes = (code for part, _ in self._plug_ins for code in part.T.tolist())
        answers = np.fromiter(map(self._engine.question.answers.answer, codes), dtype=object)
        return answers.reshape(self.choices.shape)

    @cached_property
    def _plug_ins(self) -> list[tuple[Any, Floats]]:
        engine = self._engine
        return [plug_in(engine.question, engine.models.estimate(data)) for data in self._columns()]

    def _columns(self) -> list[Summary]:
        sums = self._further | {"counts": self.counts, "totals": self.totals}
        flat = mapped(lambda array: array.reshape(-1, array.shape[2]), sums)
        starts = range(0, self.choices.size, _COLUMNS)
        parts = ({name: a[i : i + _COLUMNS].T.copy() for name, a in flat.items()} for i in starts)
        return [*map(self._engine.models.summarise, parts)]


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

    The other arguments are those of :func:`simulate`. Memory grows with runs times steps.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import best_arm
    >>> record = trace(best_arm(gaussian(), 2), mean=[1, 0], alpha=0.1, steps=600, seed=0)
    >>> record.counts[0, -1].tolist(), bool(record.statistic[0, -1] > record.threshold[-1])
    ([300.0, 300.0], True)
    """
    engine = engine_for(problem, alpha, log_alpha, stopping, tracking, costs)
    given = Supposed(mean, natural, parameter, unknowns, sd, exposure)
    population = population_of(engine.models, given, data)
    steps, runs = whole_number(steps, "steps"), whole_number(runs, "runs")
    (child,) = seeds(seed, 1)
    engine, source, state = (
        engine.seeded(child),
        ObservationSource(population, child),
        engine.start(runs),
    )
    thresholds = np.empty((runs, steps)) if engine.stopper.stepwise else None
    choices = np.empty((runs, steps), dtype=np.intp)
    weights = np.empty((runs, steps, engine.models.size))
    sums, going = mapped(lambda _: np.empty(weights.shape), state.sums), np.ones(runs, dtype=bool)
    since = np.full(state.memory["claims"].shape, np.inf) if engine.stopper.remembers else None
    while (start := state.samples) < steps:
        state, block = engine.advance(state, source, steps)
        span = slice(start, state.samples)
        weights[:, span] = state.targets.weights.T[:, None]
        if thresholds is not None:
            engine.stopper.step(engine.models.summarise(state.sums), state.memory)
            thresholds[:, start] = state.memory["threshold"]
        if since is not None:
            for found in engine.changes(state, block, source, going):
                now = np.where(
                    state.memory["claims"][:, found.runs], start + 1 + found.steps, np.inf
                )
                since[:, found.runs] = np.minimum(since[:, found.runs], now)
                going[found.runs[found.ended]] = False
        choices[:, span] = block.controls.T
        for name, path in block.sums.items():
            sums[name][:, span] = path.T
    means, counts, totals = population.truth.means[:, 0], sums.pop("counts"), sums.pop("totals")
    del sums["remainders"]
    return Trace(problem, means, choices, counts, totals, weights, engine, sums, since, thresholds)
