"""Many seeded runs of the policy."""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from policy.arguments import Answer, Floats, real_number, whole_number
from policy.questions.problem import Problem
from policy.questions.score import UpperLoss
from policy.questions.truth import Supposed, at_truth
from policy.run import step
from policy.run.columns import Backlog
from policy.run.options import guarantee, setting_for
from policy.run.own_rules import Cohort, NextControl, ThresholdAt
from policy.run.population import Population, population_of, seeds
from policy.run.resolution import require_resolved
from policy.run.step import Run
from policy.stopping.base import EXHAUSTED, NO_FIT
from policy.stopping.mixture import Mixture
from policy.stopping.setting import Setting
from policy.stopping.thresholds import StoppingRule
from policy.tracking.options import TrackingRule

#: Runs are split into batches by size alone, so that a seed's results do not depend on the workers.
_BATCH_RUNS = 1000
_BATCH_NUMBERS = 2**17
#: Without the compiled engine, so many steps take some seconds.
_MANY_STEPS = 100_000
#: How one run ended: its status, its decision and its counts.
Outcome = tuple[int, Answer, list[float]]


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
    winners_at_ties : int
        The runs that put one of two tied controls ahead. They are not errors, since either answer
        is right at a tie, but far more than ``alpha`` of the runs is a sign of a wrong model. A
        decision within a tolerance puts neither ahead.
    """

    stopping_times: NDArray[np.int64]
    decisions: list[Answer]
    counts: NDArray[np.int64] = field(repr=False)
    errors: int
    undecided: int
    no_fit: int
    guarantee: str = ""
    winners_at_ties: int = 0
    _prices: Floats | None = field(default=None, repr=False)

    @property
    def costs(self) -> Floats:
        """Each run's total cost, which without ``costs`` is its number of samples."""
        if self._prices is None:
            return self.stopping_times.astype(float)
        return self.counts @ self._prices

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
        ties = f", {self.winners_at_ties} winners at ties" if self.winners_at_ties else ""
        return (
            f"<Simulation: {len(self.decisions)} runs, mean stopping time "
            f"{self.mean_stopping_time:.1f} ± {self.standard_error:.1f}, {self.errors} errors, "
            f"{self.undecided} undecided{ties}>"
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
    setting = setting_for(problem, alpha, log_alpha, stopping, tracking, costs, blocked=blocked)
    question, promise = setting.question, guarantee(Run(setting).rule)
    state = Supposed(mean, natural, parameter, unknowns, sd, exposure)
    population = population_of(question.models, state, data, blocked)
    truth = at_truth(question, population.truth)
    runs, limit = whole_number(runs, "runs"), whole_number(max_samples, "max_samples")
    if n_jobs is not None and (n_jobs := whole_number(n_jobs, "n_jobs", least=-(2**20))) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all, not 0")
    batches = math.ceil(runs / max(1, min(_BATCH_RUNS, _BATCH_NUMBERS // question.models.size)))
    jobs = [
        (setting, population, child, (runs + i) // batches, limit)
        for i, child in enumerate(seeds(seed, batches))
    ]
    statuses, decisions, each = zip(*_outcomes(jobs, runs, n_jobs, progress), strict=True)
    counts, made = np.array(each, dtype=np.int64), Counter(decisions)
    codes: dict[Answer, Any] = {a: question.answers.code(a) for a in made if a is not None}
    no_fit, undecided = statuses.count(NO_FIT), statuses.count(EXHAUSTED)
    errors = no_fit + sum(made[answer] for answer in codes if not truth.is_right(codes[answer]))
    truth.read(UpperLoss())
    tied = (a for a in codes if any(rival.is_tie() for rival in truth.rivals(codes[a])))
    outcome = counts.sum(axis=1), list(decisions), counts, errors, undecided, no_fit
    return Simulation(*outcome, promise, sum(map(made.__getitem__, tied)), setting.costs)


def _outcomes(
    jobs: list[Any], runs: int, n_jobs: int | None, progress: bool | None
) -> list[Outcome]:
    """Run all the batches, here or on workers, and show the progress."""
    quiet, delay = (None, 2) if progress is None else (not progress, 0)
    # A program without a console has no stream for the bar.
    quiet = True if sys.stderr is None else quiet
    with tqdm(total=runs, unit="run", disable=quiet, delay=delay, miniters=0) as bar:
        if joblib.effective_n_jobs(n_jobs) == 1:
            return [outcome for job in jobs for outcome in run_batch(*job, report=bar.update)]  # type: ignore[misc]
        try:
            workers = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
        except ValueError:
            # The multiprocessing back end gives its results only at the end.
            workers = joblib.Parallel(n_jobs=n_jobs)
        outcomes = []
        for batch in workers(joblib.delayed(run_batch)(*job) for job in jobs):
            outcomes += batch
            bar.update(len(batch))
        return outcomes


def seeded(setting: Setting, seed: np.random.SeedSequence) -> Setting:
    """Return the setting in which a user's rule draws its random numbers from a seed."""
    return replace(setting, seed=int(seed.generate_state(1, np.uint64)[0]))


def run_batch(
    setting: Setting,
    population: Population,
    seed: np.random.SeedSequence,
    runs: int,
    limit: int,
    report: Callable[[int], object] = bool,
) -> list[Outcome]:
    """Take so many runs to their ends, and report how many more have got there."""
    setting = seeded(setting, seed)
    if Cohort.serves(setting):
        members = [Run(setting, limit) for _ in range(runs)]
        cohort = Cohort(members, Backlog(population.draws, seed))
        while cohort.runs:
            report(cohort.step())
        return [*map(_outcome, members)]
    source = population.source(population.draws, seed)
    run, outcomes, steps = Run(setting, limit), [], 0.0
    start = run.progress(range(run.sample.size))
    for _ in range(runs):
        run.resume(start)
        source.finish(run)
        outcomes.append(_outcome(run))
        steps += run.sample.samples
        if steps * runs > _MANY_STEPS * len(outcomes) and step.__file__.endswith(".py"):
            _explain_slowness()
        report(1)
    return outcomes


def _outcome(run: Run) -> Outcome:
    require_resolved(run)
    return run.status, run.answer(), [tally.count for tally in run.sample.tallies]


@cache
def _explain_slowness() -> None:
    warnings.warn(
        "This simulation is about a hundred times slower than it could be, since expfam's engine "
        "is not compiled. Install a C compiler, and then expfam again. The results are the same.",
        RuntimeWarning,
        stacklevel=6,
    )
