"""A quick estimate of how long an experiment will take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Arrays, Floats, Mask, of_runs
from policy.engine.crossing import first_changes
from policy.engine.options import engine_for
from policy.engine.steps import Engine
from policy.models.controls import Truth
from policy.models.statistics import Summary
from policy.questions.evaluator import plug_in
from policy.questions.problem import Problem
from policy.questions.truth import Supposed, state_of
from policy.simulation.blocked import expected_in_blocks, remaining_in_blocks
from policy.stopping.base import Effort
from policy.stopping.likelihood_ratio import StoppingRule
from policy.stopping.mixture import Mixture
from policy.tracking.base import View
from policy.tracking.structured import CHECKING
from policy.tracking.weights import CumulativeTracking, lifted

_DRAWS = 64
#: A rule with memory stops at about this fraction of the size at which it would without noise.
_MEMORY = 0.75


def expected_samples(
    problem: Problem,
    *,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    stopping: str | Mixture | StoppingRule | None = None,
    log_alpha: float | None = None,
    parameter: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    unknowns: Any = None,
    costs: ArrayLike | None = None,
    blocked: bool = False,
) -> float:
    """Estimate the number of samples that a run takes, without simulating.

    A heuristic, rounded to two digits: it adds up, over sample sizes, the chance that data in the
    optimal shares (or racing, under betting), with Gaussian noise, fall short of the threshold. It
    is infinite at a tie. Use :func:`simulate`, which takes the same arguments, for the real mean
    and spread. If the test is ``blocked``, ``sd`` is the spread that is left within a block.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> coins = best_arm(bernoulli(), 4)
    >>> round(expected_samples(coins, mean=[0.5, 0.45, 0.43, 0.4], alpha=0.1), -4)
    70000.0
    """
    engine = engine_for(problem, alpha, log_alpha, stopping, "cumulative", costs)
    if blocked:
        engine = engine_for(problem, alpha, log_alpha, stopping, None, costs, blocked=blocked)
    elif engine.stopper.remembers and engine.question.races:
        engine = engine_for(problem, alpha, log_alpha, stopping, "racing", costs)
    state = Supposed(mean, natural, parameter, unknowns, sd, exposure)
    bound = problem.lower_bound(**state._asdict(), costs=costs)
    if bound.rate == 0:
        return math.inf
    truth, start = state_of(engine.models, state), engine.start(1)
    if blocked:
        return _rounded(expected_in_blocks(engine, truth))
    plan = _Plan(engine, truth, bound.weights[:, None], start.counts, start.memory)
    enough = plan.without_noise(max(1e15, 1e9 / (bound.rate * bound.cost_per_sample)))
    if math.isinf(enough):
        return enough
    rng = np.random.default_rng(0)

    def drawn() -> Floats:
        noise = rng.standard_normal((len(truth.means), _DRAWS // 2))
        return np.hstack([noise, -noise])

    if engine.stopper.remembers:
        sizes = enough * np.exp(np.sinh(np.linspace(-3, 2, 56)) / 2.5)
        going = plan.going(sizes, drawn)
    else:
        # The steps are finest around the noise-free size, where a large threshold puts every run.
        sizes, noise = enough * np.exp(np.sinh(np.linspace(-4, 4, 25)) / 13), drawn()
        going = [1 - plan.stops(np.full(_DRAWS, size), noise).mean() for size in sizes]
    return _rounded(
        max(sizes[0] + np.trapezoid(going, sizes), min(enough, engine.models.spanning.sum()))
    )


def remaining_samples(engine: Engine, data: Summary, memory: Arrays) -> float:
    """Estimate how many more samples one run needs, if its estimates are the truth. A heuristic."""
    models = engine.models
    if not models.estimable(data.information):
        return math.inf
    if engine.stopper.blocked:
        return _rounded(remaining_in_blocks(engine, data, memory))
    means, variances = plug_in(engine.question, models.estimate(data))[1], models.variances(data)
    if engine.reacts:
        # The plan follows the optimal weights, which the bets that go with racing do not suit.
        engine = Engine(engine.stopper.for_any_counts(), CumulativeTracking())
    view = View(engine.setting, engine.stopper, data, memory, 10**4, data.counts)
    weights = CumulativeTracking().aim(view, engine.start(1).targets).weights
    truth = Truth(means, means, variances, data.further.get("nuisances"))
    plan = _Plan(engine, truth, weights, data.counts, memory)
    if data.cubes is not None:
        plan = plan._replace(third_moments=data.cubes / data.counts)
    enough = plan.without_noise(1e12, points=4, rounds=8)
    if math.isinf(enough):
        return enough
    needed = plan.counts(np.array([enough * (_MEMORY if engine.stopper.remembers else 1)]))
    # Evidence that is short of the threshold needs some more samples, whatever luck may bring.
    least = (plan.counts(np.array([enough])).sum() - data.counts.sum()) / 2
    return _rounded(max(needed.sum() - data.counts.sum(), least))


def _rounded(samples: float) -> float:
    return float(f"{max(samples, 1):.2g}")


class _Plan(NamedTuple):
    """Data that arrive in fixed shares, on top of the counts so far."""

    engine: Engine
    truth: Truth
    weights: Floats
    so_far: Floats
    memory: Arrays
    #: Skew that has been seen is taken to last, since a model may wait for it.
    third_moments: Floats | None = None

    def counts(self, sizes: Floats) -> Floats:
        if self.engine.models.structure and self.engine.stopper.remembers:
            # Within a structure, top two leaves all but a few of the controls nearly alone.
            shares = (1 - CHECKING) * self.weights + CHECKING / len(self.weights)
            return np.maximum(shares * sizes, self.so_far)
        # Forced exploration gives each control twice its present floor over the run so far.
        shares = lifted(self.weights, sizes / 4)[..., 0].T
        return np.maximum(shares * sizes, np.maximum(self.so_far, 1))

    def _data(self, counts: Floats, noise: Floats | float) -> Summary:
        """Return data whose means are off by so many standard errors."""
        models = self.engine.models.given(self.truth.nuisances)
        means, free = self.truth.means, self.truth.variances
        variances = models.space.variance_from_mean(means) * (1 if free is None else free)
        room = 0.9 * (models.mean_low - means), 0.9 * (models.mean_high - means)
        means = means + np.clip(noise * np.sqrt(variances / counts), *room)
        if models.timed and free is not None:
            # The exposure is the rate over its variance, and the noise must leave it as it is.
            variances = means * free
        sums = models.typical_sums(counts, means, variances)
        if self.third_moments is not None:
            sums["cubes"] = counts * self.third_moments
        return self.engine.models.summarise(sums)

    def stops(self, sizes: Floats, noise: Floats | float) -> Mask:
        """Say whether the rule stops at each size."""
        stopper, memory = self.engine.stopper, of_runs(self.memory, np.zeros(len(sizes), np.intp))
        data = self._data(self.counts(sizes), noise)
        return stopper.statistic(data, memory, Effort.BOUND) >= stopper.threshold_ahead(data, sizes)

    def going(self, sizes: Floats, drawn: Callable[[], Floats]) -> list[float]:
        """Return the share of Brownian paths that a rule with memory has not ended at each size."""
        engine, state = self.engine, self.engine.start(_DRAWS)
        before, walk = np.zeros((2, *state.counts.shape))
        going, shares = np.ones((1, _DRAWS), dtype=bool), []
        for size in sizes:
            counts = self.counts(np.full(_DRAWS, size))
            if engine.reacts:
                counts = before + (size - before.sum(axis=0)) * engine.after_claim(state).weights
            counts = np.maximum(counts, np.maximum(before, engine.models.spanning[:, None]))
            walk, before = walk + drawn() * np.sqrt(counts - before), counts
            data = self._data(counts, walk / np.sqrt(counts))
            look = int(engine.models.next_look(int(size)))
            if found := first_changes(engine.stopper, data, look, going, state.memory):
                going[0, found.runs[found.ended]] = False
            shares.append(float(going.mean()))
        return shares

    def without_noise(self, most: float, points: int = 64, rounds: int = 2) -> float:
        """Return the size at which the rule stops if the estimates are exact."""
        low, high = float(self.engine.models.spanning.sum()), most
        for _ in range(rounds):
            sizes = np.geomspace(low, high, points)
            enough = self.stops(sizes, 0.0)
            if not enough.any():
                return math.inf
            first = int(enough.argmax())
            low, high = sizes[max(first - 1, 0)], sizes[first] * (1 + 1e-9)
        return high
