"""Simulated runs of a blocked test, in which each block has every active control once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from policy.arguments import Answer, Arrays, Floats, Indices, of_runs
from policy.constraints.pair import Pairs
from policy.engine.steps import Engine
from policy.models.controls import Truth
from policy.models.statistics import Summary
from policy.simulation.observations import Outcomes, Population
from policy.stopping.base import Effort
from policy.stopping.blocked.rule import BlockedStopper
from policy.stopping.blocked.sums import DEPTH, GAP_CUBED, VALUE, BlockData, pair_sums

#: From the number of blocks that each run has had, the next so many blocks.
BlockDraws = Callable[[Floats, int], BlockData]
#: About so many pairs are worked on at a time, which keeps them in the processor's cache.
_AT_ONCE = 2**16
_PLANNED_RUNS = 256


class BlockSource:
    """Draws blocks: whole rows of a population's data, or else each control by itself."""

    def __init__(self, population: Population, seed: np.random.SeedSequence) -> None:
        self._draws, self._rng = population.draws, np.random.default_rng(seed)
        self._rows = population.table

    def __call__(self, so_far: Floats, steps: int) -> BlockData:
        size = steps * len(so_far)
        if self._rows is None:
            values = np.array([draw(size, self._rng) for draw in self._draws], dtype=float)
        else:
            values = self._rows.take(self._rng.integers(self._rows.shape[1], size=size), axis=1)
        values = values.reshape(-1, steps, len(so_far))
        return BlockData(np.ones(values.shape), values)


def run_blocks(
    engine: Engine,
    source: BlockDraws,
    runs: int,
    limit: float,
    report: Callable[[int], object] = bool,
) -> Outcomes:
    """Run a batch to its end, reporting how many runs finish at each turn.

    Several blocks are drawn at once, and each run keeps them up to the first that may change it.
    """
    stopper, question, size = engine.stopper, engine.question, engine.models.size
    assert isinstance(stopper, BlockedStopper)
    ratios = any(isinstance(each, Pairs) and each.ratio != 1 for each in question.kinds)
    depth = DEPTH if ratios else VALUE if stopper.waits else GAP_CUBED
    memory, alive = stopper.start(runs, depth), np.arange(runs)
    sums, blocks = np.zeros((2, size, runs)), np.zeros(runs)
    counts, undecided = np.zeros((runs, size)), 0
    decisions: list[Answer] = [None] * runs
    while width := len(alive):
        steps = int(np.clip(_AT_ONCE // (size * size * width), 1, 1 + blocks.min() // 8))
        drawn = source(blocks, steps)
        drawn = drawn._replace(counts=drawn.counts * memory["active"][:, None])
        paths = sums[:, :, None] + _running(np.array([drawn.counts, drawn.counts * drawn.means]), 2)
        tables = stopper.extended(memory, pair_sums(drawn, depth), _running)
        # Every step of every run is screened as a run of its own.
        flat = {
            name: _by_step(tables.get(name, a[..., None, :]), steps) for name, a in memory.items()
        }
        seen, totals = paths.reshape(2, size, -1)
        data, samples = Summary(seen, totals / seen.clip(1), seen), seen.sum(axis=0)
        due = stopper.may_change(data, samples, flat, Effort.EXACT) | (samples >= limit)
        last = np.where(due.reshape(steps, width), np.arange(steps)[:, None], steps - 1).min(axis=0)
        at: Indices = last * width + np.arange(width)
        memory, sums = of_runs(flat, at), paths.reshape(2, size, -1).take(at, axis=2)
        blocks += last + 1
        if not len(some := np.flatnonzero(due[at])):
            continue
        judged = stopper.judge(data.some(at[some]), samples[at[some]], of_runs(memory, some), True)
        for name, array in judged.memory.items():
            memory[name][..., some] = array
        for i in np.flatnonzero(judged.answered):
            decisions[alive[some[i]]] = question.answers.answer(judged.codes[:, i].tolist())
        if len(over := some[judged.ended | (samples[at[some]] >= limit)]):
            counts[alive[over]], going = sums[0][:, over].T, np.delete(np.arange(width), over)
            undecided += len(over) - int(judged.ended.sum())
            memory, sums = of_runs(memory, going), sums.take(going, axis=2)
            alive, blocks = alive[going], blocks[going]
        report(len(over))
    return Outcomes(counts.astype(np.int64), decisions, undecided)


def _running(values: Floats, axis: int) -> Floats:
    """Sum in place, step by step. NumPy's ``cumsum`` is several times slower on an inner axis."""
    steps = np.moveaxis(values, axis, 0)
    if len(steps) > steps[0].size // 64:
        return values.cumsum(axis=axis)
    for step in range(1, len(steps)):
        steps[step] += steps[step - 1]
    return values


def _by_step(array: Any, steps: int) -> Any:
    """Merge the last two axes, of steps and runs. The first of them may be broadcast."""
    *outer, _, runs = array.shape
    return np.broadcast_to(array, (*outer, steps, runs)).reshape(*outer, -1)


def expected_in_blocks(engine: Engine, truth: Truth) -> float:
    """Estimate the mean number of samples, from normal noise in ever longer stretches of blocks."""
    rng, means = np.random.default_rng(0), truth.means
    variances = engine.models.space.variance(truth.natural)
    variances = variances if truth.variances is None else variances * truth.variances

    def source(so_far: Floats, steps: int) -> BlockData:
        counts = np.ceil(1.03 ** (so_far + np.arange(steps)[:, None]) / 16)
        counts = np.broadcast_to(counts, (len(means), *counts.shape))
        noise = rng.standard_normal(counts.shape) * np.sqrt(variances[..., None] / counts)
        return BlockData(counts, means[..., None] + noise, variances[..., None] * (1 - 1 / counts))

    runs = max(min(_PLANNED_RUNS, _AT_ONCE // len(means) ** 2), 4)
    counts, _, undecided = run_blocks(engine, source, runs, 1e16)
    return np.inf if undecided else float(counts.sum(axis=1).mean())


def remaining_in_blocks(engine: Engine, data: Summary, memory: Arrays) -> float:
    """Estimate how many more samples one run needs, if later blocks are like these. A heuristic."""
    stopper = engine.stopper
    growth = np.exp(np.linspace(0, 3.7, 64 if len(data.counts) < 64 else 16) ** 2)
    one = np.zeros(len(growth), dtype=np.intp)
    grown = of_runs(memory, one) | {"due": np.zeros(len(one))}
    grown["pairs"] *= growth
    judged = stopper.judge(data.some(one), one, grown, True)
    if not judged.ended.any():
        return np.inf
    measured = (judged.memory["active"] * data.counts).sum(axis=0)
    return float((np.diff(growth) * measured[:-1])[: judged.ended.argmax()].sum())
