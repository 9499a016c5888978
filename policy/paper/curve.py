"""The paper's Figure 1: the mean stopping time over |log alpha|, as alpha falls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from policy import ConvergenceError, Mixture, StoppingRule, TrackingRule, simulate
from policy.arguments import Floats, error_level, real_array, whole_number
from policy.paper.harness.case import Subject, case_of
from policy.paper.harness.internals import seeds

LOG_ALPHAS = (-2, -5, -10, -20, -50, -100, -200, -500, -1000, -2000)


@dataclass(frozen=True, eq=False, repr=False)
class Figure1:
    """The outcome of :func:`figure1`. Each array has one entry for each level, largest alpha first.

    Attributes
    ----------
    log_alphas : ndarray
    mean_stopping_times, standard_errors : ndarray
    lower_bounds : ndarray
        The least mean stopping time of any policy, by Lemma 1.
    rate : float
        D*. The ratios tend to ``1 / rate``.
    runs : int
        The number of runs at each level.
    stopping : str
        The name of the stopping rule.
    """

    log_alphas: Floats
    mean_stopping_times: Floats
    standard_errors: Floats
    lower_bounds: Floats
    rate: float
    runs: int
    stopping: str

    @property
    def ratios(self) -> Floats:
        """The mean stopping times over ``abs(log_alphas)``."""
        return self.mean_stopping_times / -self.log_alphas

    def band(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the two ends of Student's approximate interval for each ratio."""
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie strictly between 0 and 1, not {confidence}")
        quantile = stats.t.isf((1 - confidence) / 2, self.runs - 1)
        half = quantile * self.standard_errors / -self.log_alphas
        return self.ratios - half, self.ratios + half

    def __repr__(self) -> str:
        return (
            f"<Figure1: {self.runs} runs at {len(self.log_alphas)} levels, ratio "
            f"{self.ratios[-1]:.3g} at log alpha = {self.log_alphas[-1]:g}, "
            f"limit {1 / self.rate:.3g}>"
        )


def figure1(
    problem: Subject = None,
    *,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    log_alphas: ArrayLike = LOG_ALPHAS,
    runs: int = 100,
    seed: Any = 0,
    stopping: str | Mixture | StoppingRule = "paper",
    tracking: str | TrackingRule = "cumulative",
    max_samples: int = 1_000_000,
) -> Figure1:
    """Simulate the curve of the paper's Figure 1. Draw it with :func:`policy.plots.figure1`.

    Parameters
    ----------
    problem : Problem or Family, optional
        As for :func:`verify`: by default the paper's example.
    mean, natural : sequence of float, or mapping from control to float
        The true state. A problem of your own needs one of the two.
    log_alphas : sequence of float
        The negative numbers log(alpha), by default from -2 to -2,000.
    runs : int
        The number of independent runs at each level, at least 2.
    seed, stopping, tracking, max_samples
        As for :func:`policy.simulate`, but by default with the threshold printed in the paper.

    Raises
    ------
    ConvergenceError
        If a run reaches ``max_samples``, which would make the mean too low.

    Examples
    --------
    >>> curve = figure1(log_alphas=[-100, -1000], runs=50)
    >>> bool(curve.ratios[0] > curve.ratios[1] > 1 / curve.rate)
    True
    """
    case = case_of(problem, mean, natural)
    given = real_array(log_alphas, "log_alphas")
    if given.ndim > 1 or not given.size:
        raise ValueError("log_alphas must be a list of at least one negative number")
    levels = np.array([error_level(None, level) for level in np.unique(given)[::-1]])
    runs, bound = whole_number(runs, "runs", least=2), case.bound
    rows = []
    for level, child in zip(levels, seeds(seed, len(levels)), strict=True):
        result = simulate(
            case.problem,
            **case.state,
            log_alpha=level,
            runs=runs,
            seed=child,
            stopping=stopping,
            tracking=tracking,
            max_samples=max_samples,
            progress=False,
        )
        if result.undecided:
            raise ConvergenceError(
                f"at log alpha = {level:g}, {result.undecided} of {runs} runs reached max_samples "
                f"= {max_samples}, so their mean would be too low; raise max_samples, or give "
                "log_alphas nearer to 0"
            )
        rows.append(
            (result.mean_stopping_time, result.standard_error, bound.samples(log_alpha=level))
        )
    times, errors, least = np.array(rows).T
    name = stopping if isinstance(stopping, str) else type(stopping).__name__
    return Figure1(levels, times, errors, least, bound.rate, runs, name)
