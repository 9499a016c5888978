"""Many seeded runs of the policy."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from policy.arguments import Answer, Floats, real_number, whole_number
from policy.engine.options import engine_for, guarantee
from policy.engine.steps import Engine, Source
from policy.questions.evaluator import right_answers
from policy.questions.problem import Problem
from policy.questions.truth import Supposed
from policy.simulation.blocked import BlockSource, run_blocks
from policy.simulation.observations import ObservationSource, Outcomes, population_of, seeds
from policy.stopping.likelihood_ratio import StoppingRule
from policy.stopping.mixture import Mixture
from policy.stopping.rule_state import NextControl, ThresholdAt
from policy.tracking.weights import TrackingRule

#: Runs are split into batches by size alone, so that a seed's results do not depend on the workers.
_BATCH_RUNS = 1000
_BATCH_NUMBERS = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The outcome of :func:`simulate`.

    Attributes
    ----------
    stopping_times : ndarray of int
        The number of samples in each run. An undecided run has ``max_samples``.
    decisions : list
        Each run's answer, or ``None`` if it was undecided or ruled out every hypothesis.
    counts : ndarray of shape (runs, controls)
        How often each run measured each control.
    errors : int
        The runs that gave a wrong answer or ruled out every hypothesis, the true one included.
    undecided : int
        The runs that reached ``max_samples``. They are not errors.
    no_fit : int
        The runs that ruled out every hypothesis.
    guarantee : str
        What is promised about the error if the model holds, and whether that is proved.
    """

    stopping_times: NDArray[np.int64]
    decisions: list[Answer]
    counts: NDArray[np.int64] = field(repr=False)
    errors: int
    undecided: int
    no_fit: int
    guarantee: str = ""
    _prices: Floats | None = field(default=None, repr=False)

    @property
    def costs(self) -> Floats:
        """Each run's total cost, which without ``costs`` is its number of samples."""
        if self._prices is None:
            return self.stopping_times.astype(float)
        return self.counts @ self._prices[:, 0]

    @property
    def error_rate(self) -> float:
        """The fraction of all runs that are errors."""
        return self.errors / len(self.decisions)

    def error_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return the exact (Clopper-Pearson) two-sided interval for the error probability."""
        from scipy.stats import binomtest

        if not 0 < real_number(confidence, "confidence") < 1:
            raise ValueError(f"confidence must lie strictly between 0 and 1, not {confidence}")
        low, high = binomtest(self.errors, len(self.decisions)).proportion_ci(confidence)
        return float(low), float(high)

    @property
    def mean_stopping_time(self) -> float:
        """The mean number of samples. It is too low if any run is undecided."""
        return float(self.stopping_times.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of ``mean_stopping_time``, which is infinite for a single run."""
        runs = len(self.decisions)
        return float(self.stopping_times.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.inf

    @property
    def shares(self) -> Floats:
        """The fraction of all samples that went to each control."""
        return self.counts.sum(axis=0) / self.counts.sum()

    def __repr__(self) -> str:
        return (
            f"<Simulation: {len(self.decisions)} runs, mean stopping time "
            f"{self.mean_stopping_time:.1f} ± {self.standard_error:.1f}, {self.errors} errors, "
            f"{self.undecided} undecided>"
        )


def simulate(
    problem: Problem,
    *,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    runs: int = 1000,
    seed: Any = None,
    stopping: str | Mixture | StoppingRule | ThresholdAt | None = None,
    tracking: str | TrackingRule | NextControl | None = None,
    max_samples: int = 1_000_000,
    log_alpha: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    parameter: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    unknowns: Any = None,
    data: Any = None,
    costs: ArrayLike | None = None,
    blocked: bool = False,
) -> Simulation:
    """Run the policy many times at a known state.

    Parameters
    ----------
    problem : Problem
    mean, natural, parameter, sd, exposure, unknowns
        The true state, as for :meth:`Problem.lower_bound`. It must be in a hypothesis. Where
        hypotheses touch at the state, each of them is a right answer. :class:`UnknownVariance`
        draws normal observations, and :class:`Bounded` beta ones, or without ``sd`` its two bounds.
    data : mapping from control to observations, optional
        In place of a state, draw from these with replacement. The truth is each array's mean.
    alpha, log_alpha, stopping, tracking, costs
        As for :class:`TrackAndStop`.
    blocked : bool
        Measure all active controls once in each block, which with ``data`` is a whole row.
    runs : int
    seed : int or numpy.random.Generator, optional
        The same seed gives the same results with any number of workers.
    max_samples : int
        A run that gets this far is undecided.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all. They share out batches of up to 1,000 runs.
        Inside ``joblib.parallel_config(backend="dask")`` the batches go to a Dask cluster.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on a terminal, after two seconds.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import best_arm
    >>> problem = best_arm(gaussian(), 3)
    >>> result = simulate(problem, mean=[1, 0, 0], alpha=0.01, runs=200, seed=0, stopping="mixture")
    >>> result.error_rate, result.undecided, 100 < result.mean_stopping_time < 200
    (0.0, 0, True)
    """
    engine = engine_for(problem, alpha, log_alpha, stopping, tracking, costs, blocked=blocked)
    question = engine.question
    state = Supposed(mean, natural, parameter, unknowns, sd, exposure)
    population = population_of(engine.models, state, data, blocked)
    right_answers(question, population.truth, set())
    runs, limit = whole_number(runs, "runs"), whole_number(max_samples, "max_samples")
    if n_jobs is not None and (n_jobs := whole_number(n_jobs, "n_jobs", least=-(2**20))) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all, not 0")

    run: Callable[..., Any] = run_blocks if blocked else run_batch
    source = BlockSource if blocked else ObservationSource
    width = engine.models.size**2 if blocked else question.width
    batches = math.ceil(runs / max(1, min(_BATCH_RUNS, _BATCH_NUMBERS // width)))
    jobs = (
        (engine.seeded(child), source(population, child), (runs + i) // batches, limit)
        for i, child in enumerate(seeds(seed, batches))
    )
    quiet, delay = (None, 2) if progress is None else (not progress, 0)
    # A program without a console has no stream for the bar.
    quiet = True if sys.stderr is None else quiet
    with tqdm(total=runs, unit="run", disable=quiet, delay=delay, miniters=0) as bar:
        if joblib.effective_n_jobs(n_jobs) == 1:
            parts = [run(*job, report=bar.update) for job in jobs]
        else:
            parts = []
            try:
                workers = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
            except ValueError:
                # The multiprocessing back end gives its results only at the end.
                workers = joblib.Parallel(n_jobs=n_jobs)
            for part in workers(joblib.delayed(run)(*job) for job in jobs):
                parts.append(part)
                bar.update(len(part.decisions))

    counts = np.concatenate([part.counts for part in parts])
    decisions = [decision for part in parts for decision in part.decisions]
    undecided = sum(part.undecided for part in parts)
    right = right_answers(question, population.truth, set(decisions) - {None})
    errors = sum(decision not in right for decision in decisions) - undecided
    no_fit = sum(decision is None for decision in decisions) - undecided
    outcome = counts.sum(axis=1), decisions, counts, errors, undecided, no_fit
    return Simulation(*outcome, guarantee(engine), engine.setting.costs)


def run_batch(
    engine: Engine,
    source: Source,
    runs: int,
    limit: int,
    report: Callable[[int], object] = bool,
) -> Outcomes:
    """Run a batch to its end, reporting how many runs finish in each block."""
    state, alive = engine.start(runs), np.arange(runs)
    counts = np.zeros((runs, engine.models.size), dtype=np.int64)
    decisions: list[Answer] = [None] * runs
    while len(alive) and state.samples < limit:
        state, block = engine.next_block(state, source, limit)
        if source.origin is not None:
            engine.require_resolved(engine.models.summarise(state.sums), state.memory)
        going = np.ones(len(alive), dtype=bool)
        for found in engine.changes(state, block, source):
            ended, steps = found.runs[found.ended], found.steps[found.ended]
            counts[alive[ended]], going[ended] = block.sums["counts"][:, steps, ended].T, False
            for run, answer in zip(alive[found.runs].tolist(), found.answers, strict=True):
                decisions[run] = answer
        report(len(alive) - int(going.sum()))
        if not going.all():
            state, alive = state.keep(np.flatnonzero(going)), alive[going]
    counts[alive] = state.counts.T
    report(len(alive))
    return Outcomes(counts, decisions, len(alive))
