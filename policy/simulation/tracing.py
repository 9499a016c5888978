"""Step-by-step records of the policy, for plots and for checking its proofs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policy.arguments import Floats, Indices, error_level, whole_number
from policy.engine import Engine
from policy.problems.problem import Problem, geometry_of, state_of
from policy.simulation.observations import ObservationSource, seeds
from policy.stopping.mixture import Mixture
from policy.stopping.thresholds import StoppingRule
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

    @property
    def samples(self) -> NDArray[np.int64]:
        """The sample sizes 1, 2, ..., steps."""
        return np.arange(1, self.choices.shape[1] + 1)

    @property
    def means(self) -> Floats:
        """The averages of T(y), which are NaN until a control is observed."""
        return self.totals / np.where(self.counts > 0, self.counts, np.nan)

    @property
    def threshold(self) -> Floats:
        """The threshold at each step."""
        return self._engine.stopper.threshold(self.samples.astype(float))

    @cached_property
    def statistic(self) -> Floats:
        """The stopping statistic, of shape ``(runs, steps)``."""
        parts = [self._engine.stopper.evidence(*part).statistic for part in self._columns()]
        return np.concatenate(parts).reshape(self.choices.shape)

    @property
    def estimates(self) -> Floats:
        """The means of the plug-in estimate: the nearest point of the nearest hypothesis."""
        return np.hstack([means for _, means in self._plug_ins]).T.reshape(self.counts.shape)

    @property
    def recommendations(self) -> NDArray[np.object_]:
        """The nearest hypothesis, of shape ``(runs, steps)``."""
        codes = (code for part, _ in self._plug_ins for code in part.T.tolist())
        answers = np.fromiter(map(self._engine.geometry.answer, codes), dtype=object)
        return answers.reshape(self.choices.shape)

    @cached_property
    def _plug_ins(self) -> list[tuple[Any, Floats]]:
        engine = self._engine
        return [engine.geometry.plug_in(engine.estimate(*part)) for part in self._columns()]

    def _columns(self) -> list[tuple[Floats, Floats]]:
        counts, totals = (a.reshape(-1, a.shape[2]) for a in (self.counts, self.totals))
        return [
            (counts[i : i + _COLUMNS].T.copy(), totals[i : i + _COLUMNS].T.copy())
            for i in range(0, len(counts), _COLUMNS)
        ]


def trace(
    problem: Problem,
    *,
    steps: int,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    runs: int = 1,
    seed: Any = None,
    stopping: str | Mixture | StoppingRule = "concentration",
    tracking: str | TrackingRule = "cumulative",
    log_alpha: float | None = None,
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
    geometry = geometry_of(problem)
    truth = state_of(geometry, mean, natural)
    steps, runs = whole_number(steps, "steps"), whole_number(runs, "runs")
    engine = Engine(geometry, error_level(alpha, log_alpha), stopping, tracking)
    nature = ObservationSource(geometry.space, truth.natural, seeds(seed, 1)[0])
    choices = np.empty((runs, steps), dtype=np.intp)
    counts, totals, weights = np.empty((3, runs, steps, geometry.space.size))
    state = engine.start(runs)
    while (start := state.samples) < steps:
        state, block = engine.advance(state, nature, steps)
        span = slice(start, state.samples)
        choices[:, span], weights[:, span] = block.controls.T, state.weights.T[:, None]
        counts[:, span], totals[:, span] = block.counts.T, block.totals.T
    return Trace(problem, truth.means[:, 0], choices, counts, totals, weights, engine)
