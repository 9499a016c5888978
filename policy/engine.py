"""The policy for a batch of runs. A live experiment is a batch of one.

Between two refreshes of the weights, the choice of controls does not depend on what is observed.
So a whole block of steps is planned at once, observed at once, and then searched for the first
step at which each run stops. Nothing here draws random numbers or does any input or output.
:mod:`policy.algorithm` states the same policy one step at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.errors import ObservationError
from policy.models.base import Summary, Sums
from policy.stopping.base import Changes, Memory, Setting, Stopper
from policy.stopping.quiet_region import STRETCH, quiet_steps
from policy.tracking.base import Targets, Tracker, View

#: A block holds about this many numbers per array, which keeps it in the processor's cache.
_BLOCK = 2**16
#: A rule with memory searches each block several times, so it takes larger ones.
_LARGE_BLOCK = 2**18


class Source(Protocol):
    """Where observations come from."""

    #: A column of numbers near the means, where those are large beside the spread.
    origin: Floats | None

    def __call__(self, controls: Indices) -> Floats:
        """Return T(y) for each of an array of controls."""
        ...


class State(NamedTuple):
    """Everything that later choices depend on. Arrays have the runs on their last axis."""

    sums: Sums
    #: What rounding took from the totals.
    remainders: Floats
    targets: Targets
    memory: Memory

    @property
    def samples(self) -> int:
        """The number of observations in each run."""
        return int(sum(self.sums.counts[:, 0].tolist()))

    def keep(self, runs: Indices) -> "State":
        """Return the state of some of the runs."""
        weights, credit, *clock = self.targets
        targets = Targets(weights.take(runs, axis=-1), credit.take(runs, axis=-1), *clock)
        sums = self.sums.map(lambda part: part.take(runs, axis=-1))
        return State(sums, self.remainders.take(runs, axis=-1), targets, self.memory.some(runs))


class Block(NamedTuple):
    """Some steps: controls and values ``(steps, runs)``, sums ``(controls, steps, runs)``."""

    controls: Indices
    values: Floats
    sums: Sums
    before: State


class Engine:
    """A problem's geometry with a stopping rule and a tracking rule."""

    def __init__(self, setting: Setting, stopper: Stopper, tracker: Tracker) -> None:
        self.setting, self.stopper, self.tracker = setting, stopper, tracker
        self.geometry, self.models = setting.geometry, setting.geometry.models
        #: Whether the tracking acts on a claim from the very next step.
        self.reacts = tracker.races and stopper.remembers

    def start(self, runs: int) -> State:
        """Return the state before any observation."""
        geometry, size = self.geometry, self.geometry.space.size
        counts, totals, scatters, remainders, credit = np.zeros((5, size, runs))
        sums = Sums(counts, totals, scatters if self.models.any_free else None)
        targets = Targets(np.full((size, runs), 1 / size), credit, 0, size)
        memory = Memory(geometry.nothing_established(runs), geometry.first_witnesses(runs))
        return State(sums, remainders, targets, memory)

    def clock(self, state: State, planned: Floats) -> int:
        """Return the sample size by which refreshes fall due."""
        return int(sum(planned[:, 0].tolist())) if self.tracker.follows_evidence else state.samples

    def refreshed(self, state: State, planned: Floats) -> State:
        """Aim again if that is due and every control has been observed."""
        clock = self.clock(state, planned)
        if clock < state.targets.refresh_at or not state.sums.counts.all():
            return state
        view = self._view(state, planned)
        due = clock + 1 + int(clock * self.tracker.growth(view))
        return state._replace(
            targets=self.tracker.aim(view, state.targets)._replace(refresh_at=due)
        )

    def reacted(self, state: State) -> State:
        """Aim again after a new claim, if the tracking does so at once."""
        if not self.reacts:
            return state
        view = self._view(state, state.sums.counts)
        return state._replace(targets=self.tracker.aim(view, state.targets))

    def _view(self, state: State, planned: Floats) -> View:
        data, established = self.models.summarise(state.sums), state.memory.established
        return View(self.setting, self.stopper, data, established, state.samples, planned)

    def plan(
        self, state: State, planned: Floats, steps: int, allowed: Mask | None = None
    ) -> tuple[Indices, State]:
        """Choose ``steps`` controls for each run, on top of the counts ``planned``."""
        controls, targets = self.tracker.plan(self.setting, state.targets, planned, steps, allowed)
        return controls, state._replace(targets=targets)

    def _room(self, state: State) -> int:
        numbers = _LARGE_BLOCK if self.stopper.remembers else _BLOCK
        steps = max(1, numbers // (state.sums.counts.shape[1] * self.geometry.width))
        return steps - steps % STRETCH if self.stopper.remembers and steps > STRETCH else steps

    def advance(self, state: State, source: Source, limit: int) -> tuple[State, Block]:
        """Take one block of steps, up to ``limit`` samples."""
        state = self.refreshed(state, state.sums.counts)
        samples = state.samples
        steps = min(state.targets.refresh_at - samples, limit - samples, self._room(state))
        controls, after = self.plan(state, state.sums.counts, steps)
        values = source(controls)
        sums, remainders = _accumulated(state, controls, values, source.origin)
        after = after._replace(
            sums=sums.map(lambda path: path[:, -1].copy()), remainders=remainders
        )
        return after, Block(controls, values, sums, state)

    def stride(self, state: State, source: Source, limit: int) -> tuple[State, Block]:
        """Advance by as many blocks as are worth searching for stops at once."""
        first = state.samples
        worthwhile = min(self._room(state), 2 + first // 16)
        state, block = self.advance(state, source, limit)
        blocks = [block]
        if self.tracker.follows_evidence and self.stopper.remembers:
            return state, block
        while (taken := state.samples) < limit and taken - first + len(block.values) <= worthwhile:
            state, block = self.advance(state, source, limit)
            blocks.append(block)
        if len(blocks) > 1:
            controls, values, sums, before = zip(*blocks, strict=True)
            paths = (
                None if p[0] is None else np.concatenate(p, axis=1) for p in zip(*sums, strict=True)
            )
            block = Block(np.concatenate(controls), np.concatenate(values), Sums(*paths), before[0])  # type: ignore[arg-type]
        return state, block

    def changes(
        self, state: State, block: Block, source: Source, going: Mask | None = None
    ) -> Iterator[Changes]:
        """Yield the runs that end or establish a claim, each in the order of its steps.

        ``state`` and ``block`` are brought up to date in place, since a claim may change what
        racing measures in the rest of the block.
        """
        steps, size = len(block.values), len(block.sums.counts)
        runs, first = np.arange(block.values.shape[1]), block.before.samples + 1
        wanted = np.ones(block.values.shape, dtype=bool) & (True if going is None else going)
        sums, memory = block.sums, state.memory
        while True:
            data = self.models.summarise(sums.map(lambda path: path.reshape(size, -1)))
            wanted &= ~quiet_steps(self.geometry, self.stopper, data, memory, first, steps)
            found = self.stopper.first_changes(data, first, wanted, memory)
            if not len(found.runs):
                return
            state.memory.established[:, runs] = memory.established
            yield found._replace(runs=runs[found.runs])
            runs, at = runs[found.runs[~found.ended]], found.steps[~found.ended]
            if not len(runs):
                return
            if self.reacts and first > size:
                self._replan(state, block, source, runs, at)
            sums = block.sums.map(lambda path, runs=runs: path.take(runs, axis=-1))
            wanted, memory = np.arange(steps)[:, None] >= at, state.memory.some(runs)

    def _replan(
        self, state: State, block: Block, source: Source, runs: Indices, at: Indices
    ) -> None:
        """Take the steps after ``at`` again, with the controls that are still racing."""
        steps = len(block.values)
        then = state.keep(runs)._replace(sums=block.sums.map(lambda path: path[:, at, runs]))
        then = self.reacted(then)
        state.targets.weights[:, runs] = then.targets.weights
        later = np.arange(steps)[:, None] - at - 1
        if later.max() < 0:
            return
        planned = self.plan(then, np.ascontiguousarray(then.sums.counts), int(later.max()) + 1)[0]
        controls, values, new = block.controls[:, runs], block.values[:, runs], later >= 0
        controls[new] = np.take_along_axis(planned, np.maximum(later, 0), axis=0)[new]
        values[new] = source(controls[new])
        block.controls[:, runs], block.values[:, runs] = controls, values
        sums, remainders = _accumulated(block.before.keep(runs), controls, values, source.origin)
        state.remainders[:, runs] = remainders
        for whole, last, path in zip(block.sums, state.sums, sums, strict=True):
            if path is not None:
                whole[..., runs], last[:, runs] = path, path[:, -1]  # type: ignore[index]

    def require_resolved(self, data: Summary, established: Mask) -> None:
        """Refuse sums whose means a float rounds by more than their standard errors.

        They pass if the decision is the same at counts for which that rounding is small.
        """
        most = self.models.resolvable(data)
        blurred = (data.counts > most).any(axis=0)
        if not blurred.any():
            return
        runs = np.flatnonzero(blurred)
        some, most = data.some(runs), most[:, runs]
        counts = np.minimum(some.counts, most / 16)
        coarse = some._replace(counts=counts, weights=some.weights * (counts / some.counts.clip(1)))
        statistic = self.stopper.statistic(coarse, established[:, runs])
        unresolved = ~(statistic >= self.stopper.threshold(some.counts.sum(axis=0)))
        for run, row in np.argwhere((some.counts > most).T & unresolved[:, None]):
            mean = some.means[row, run]
            raise ObservationError(
                f"control {self.geometry.controls[row]!r}: a float holds its mean {mean:.17g} only "
                f"to {np.spacing(abs(mean)):.2g}, which is more than its standard error. Subtract "
                "a baseline from the measurements, and from the hypotheses"
            )


def _accumulated(
    state: State, controls: Indices, values: Floats, origin: Floats | None
) -> tuple[Sums, Floats]:
    """Return the sums after each step, and what rounding took from the last totals."""
    before, remainders = state.sums, state.remainders
    chosen = (controls == np.arange(len(remainders))[:, None, None]).astype(float)
    scatters = None
    if before.scatters is not None:
        gaps = chosen * (values - (before.totals / np.maximum(before.counts, 1))[:, None])
        # A control's first observation comes in the first block, which has no second one.
        gaps *= before.counts[:, None] > 0
        squares, gaps = (gaps * gaps).cumsum(axis=1), gaps.cumsum(axis=1)
    totals = chosen * (values if origin is None else values - origin[..., None])
    totals[:, 0] += (
        before.totals if origin is None else before.totals - before.counts * origin + remainders
    )
    chosen[:, 0] += before.counts
    counts, totals = chosen.cumsum(axis=1, out=chosen), totals.cumsum(axis=1, out=totals)
    if before.scatters is not None:
        scatters = before.scatters[:, None] + squares - gaps * gaps / np.maximum(counts, 1)
    if origin is not None:
        # The origin has few digits, so its multiples are exact, and the deviations keep theirs.
        bulk, deviations = counts * origin[..., None], totals[:, -1]
        totals = bulk + totals
        remainders = (bulk[:, -1] - totals[:, -1]) + deviations
    return Sums(counts, totals, scatters), remainders
