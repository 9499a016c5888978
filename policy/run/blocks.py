# cython: language_level=3
"""Whole blocks on their way to a run, and the settings that take them."""

from dataclasses import replace
from math import inf
from secrets import randbits
from typing import Any

import numpy as np

from policy.geometry.blocks import COUNT, BlockedSample
from policy.geometry.rows import Pair
from policy.numerics.scalars import Matrix
from policy.questions.formulas.literals import Linear
from policy.run.source import Source
from policy.run.step import Run
from policy.stopping.betting.blocks import DifferenceBets  # noqa: F401  It registers itself.
from policy.stopping.setting import Setting

#: The sums grow as the square of the number of controls.
MOST_CONTROLS = 200
#: A look reads every pair, so one that no bound calls for is put off by this factor.
_PATIENCE: float = 1.125
#: A plan looks at the evidence whenever the sample has grown by this fraction, up to 1e15 times.
_GROWTH, _MOST_LOOKS = 0.05, 710
#: Noise ends the average run at about this share of its length on exact data, by simulation.
_EARLINESS = 0.93


def observe_block(run: Run, rows: list[int], values: list[float]) -> None:
    """Take a block with one value of T(y) for each of some controls, and test if that is due."""
    sample: BlockedSample = run.sample  # type: ignore[assignment]
    for place, row in enumerate(rows):
        sample.enter(row, 1.0, values[place], 0.0, 0.0)
    sample.end_block()
    for row in rows:
        run.tracker.arrived(row)
    sample.quiet_blocks -= 1
    if sample.quiet_blocks <= 0:
        # By Cauchy and Schwarz, one more difference adds at most a half to a bound.
        sample.quiet_blocks = 2 * run.watch.room()
    next_look = min(_PATIENCE * run.watch.next_look, run.limit)
    if sample.quiet_blocks <= 0 or sample.samples >= next_look:
        sample.quiet_blocks = 0.0
        run.review_batch(rows, True)
    run.tracker.refresh(run.evaluator.established)


def enter_blocks(sample: BlockedSample, table: Matrix) -> None:
    """Add columns that hold a block, a control, a count, a total, a scatter and a cube."""
    sample.quiet_blocks = 0.0
    for i in range(table.shape[1]):
        if i and table[0, i] != table[0, i - 1]:
            sample.end_block()
        sample.enter(int(table[1, i]), table[2, i], table[3, i], table[4, i], table[5, i])
    sample.end_block()


class BlockSource(Source):
    """Its one draw gives whole blocks, of which a step takes the controls that are still racing."""

    def step(self, run: Run) -> None:
        self.feed(run, 0)

    def deliver(self, run: Run, row: int, value: float, further: Any) -> None:
        block = [value, *further]
        rows = [row for row, weight in enumerate(run.tracker.weights) if weight]
        observe_block(run, rows, [block[row] for row in rows])


def remaining_in_blocks(sample: BlockedSample, run: Run, supposed: Any) -> float:
    """Estimate how many more samples a run needs, if later blocks are like those so far."""
    rows, more = range(sample.size), 0.0
    supposed.resume(run.progress(rows))
    staked = supposed.sample.tables[0]
    for _ in range(_MOST_LOOKS):
        counts = staked[COUNT].reshape(sample.size, -1).max(axis=1)
        more += _GROWTH * counts @ np.sign(supposed.tracker.weights)
        staked *= 1 + _GROWTH
        supposed.review_batch(rows, True)
        if supposed.status:
            return more
    return inf


def expected_in_blocks(sample: BlockedSample, run: Run, truth: Any) -> float:
    """Estimate the length of a run that has not begun, from blocks that show the truth exactly."""
    for _ in range(2):
        for row, own in enumerate(truth):
            variance = sample.models[row].law.variance(own.natural) / own.precision
            sample.enter(row, 1.0, own.mean, variance, 0.0)
        sample.end_block()
    return sample.samples + _EARLINESS * remaining_in_blocks(sample, run, Run(run.setting))


def in_blocks(setting: Setting) -> Setting:
    """Return the setting that compares controls only within blocks, if that has a proof."""
    question, models = setting.question, setting.question.models
    if not getattr(setting.stopping, "takes_blocks", False):
        raise ValueError("a blocked test needs stopping='betting', which is its default")
    if not setting.tracking.in_step or setting.costs is not None:
        raise ValueError(
            "a blocked test measures all active controls equally often, so it takes no costs, and "
            "no tracking but 'racing'"
        )
    if models.structure or models.unknowns:
        raise ValueError(
            "a blocked test takes no given, unknowns or features, since its means move"
        )
    pairs = [each for each in question.examples if isinstance(each, Pair)]
    # An intersection of linear constraints needs no bets, since each is also listed by itself.
    terms = [piece.stated or () for piece in question.pieces.checked] if question.pieces else []
    curved = any(not isinstance(literal, Linear) for term in terms for literal in term)
    if curved or not pairs or len(pairs) < sum(each.local for each in question.examples):
        raise ValueError(
            "a blocked test only compares one control's mean with another's, as best_arm, top_k, "
            "versus_baseline and a formula such as 'a > b + 1' do. This question needs more"
        )
    if models.further or len(np.unique(models.mean_high - models.mean_low < inf)) > 1:
        raise ValueError(
            "a blocked test needs a family, Bounded or UnknownVariance, and bounds on all of its "
            "controls or on none"
        )
    if models.size > MOST_CONTROLS:
        raise ValueError(
            f"a blocked test keeps sums for every pair of controls, so it takes at most "
            f"{MOST_CONTROLS} controls, not {models.size:,}"
        )
    if any(p.shift or p.ratio != 1 for p in pairs) and not BlockedSample(models).takes_margins():
        raise ValueError(
            f"in blocks, a margin or a tolerance has no proof for the family "
            f"{models.stated[0].name}. Leave it out, or use Bounded or UnknownVariance"
        )
    # Each test orders its blocks in its own way. No rule of a user's can see this seed.
    return replace(setting, sample=BlockedSample, seed=randbits(32))
