"""Planning, observing and judging blocks of steps.

Between two refreshes of the weights, the choice of controls does not depend on what is observed.
So a whole block of steps is planned at once, observed at once, and then searched for the first
step at which each run stops. Nothing here draws random numbers or does any input or output.
:mod:`policy.engine.algorithm` states the same policy one step at a time.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask, mapped, of_runs, some_runs
from policy.engine.crossing import Changes, first_changes
from policy.errors import ObservationError
from policy.models.statistics import Summary
from policy.stopping.base import Stopper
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
        """Return T(y) for each of an array of controls, stacked with any other quantities."""
        ...


class State(NamedTuple):
    """Everything that later choices depend on. Arrays have the runs on their last axis."""

    sums: Arrays
    targets: Targets
    #: The stopping rule's own state.
    memory: Arrays

    @property
    def counts(self) -> Floats:
        """The number of observations of each control."""
        return self.sums["counts"]

    @property
    def samples(self) -> int:
        """The number of observations in each run."""
        return int(sum(self.counts[:, 0].tolist()))

    def keep(self, runs: Indices) -> "State":
        """Return the state of some of the runs."""
        weights, credit = some_runs(runs, self.targets.weights, self.targets.credit)
        memory = of_runs(self.targets.memory, runs)
        targets = self.targets._replace(weights=weights, credit=credit, memory=memory)
        return State(of_runs(self.sums, runs), targets, of_runs(self.memory, runs))


class Block(NamedTuple):
    """Some steps: controls and values ``(steps, runs)``, sums ``(controls, steps, runs)``."""

    controls: Indices
    values: Floats
    sums: Arrays
    before: State


class Engine:
    """A question with a stopping rule and a tracking rule."""

    def __init__(self, stopper: Stopper, tracker: Tracker) -> None:
        self.setting, self.stopper, self.tracker = stopper.setting, stopper, tracker
        self.question, self.models = stopper.question, stopper.question.models
        #: Whether the tracking acts on a claim from the very next step.
        self.reacts = tracker.races and stopper.remembers

    def seeded(self, seed: np.random.SeedSequence) -> "Engine":
        """Return the engine in which a user's rule draws its random numbers from this seed."""
        twin, stopper = copy.copy(self), copy.copy(self.stopper)
        stopper.setting = self.setting._replace(seed=int(seed.generate_state(1, np.uint64)[0]))
        twin.stopper, twin.setting = stopper, stopper.setting
        return twin

    def start(self, runs: int) -> State:
        """Return the state before any observation."""
        size = self.models.size
        first = np.outer(self.models.spanning, np.ones(runs))
        targets = Targets(first / first.sum(axis=0), 0 * first, 0, int(self.models.spanning.sum()))
        return State(self.models.statistics.start(size, runs), targets, self.stopper.start(runs))

    def clock(self, state: State, planned: Floats) -> int:
        """Return the sample size by which refreshes fall due."""
        return int(sum(planned[:, 0].tolist())) if self.tracker.follows_evidence else state.samples

    def refreshed(self, state: State, planned: Floats, allowed: Mask | None = None) -> State:
        """Aim again if that is due, and every control that is ``allowed`` has an estimate."""
        clock, counts = self.clock(state, planned), state.counts
        if clock < state.targets.refresh_at or not self.models.estimable(counts, allowed):
            return state
        view = self._view(state, planned)._replace(allowed=allowed)
        due = clock + 1 + int(clock * self.tracker.growth(view))
        targets = self.tracker.aim(view, state.targets)
        return state._replace(targets=targets._replace(refresh_at=due))

    def after_claim(self, state: State) -> Targets:
        """Aim again after a new claim, if the tracking does so at once."""
        view = self._view(state, state.counts)
        return self.tracker.aim(view, state.targets) if self.reacts else state.targets

    def _view(self, state: State, planned: Floats) -> View:
        data = self.models.summarise(state.sums)
        return View(self.setting, self.stopper, data, state.memory, state.samples, planned)

    def plan(
        self, state: State, planned: Floats, steps: int, allowed: Mask | None = None
    ) -> tuple[Indices, State]:
        """Choose ``steps`` controls for each run, on top of the counts ``planned``."""
        tracker, targets = self.tracker, state.targets
        if hasattr(tracker, "plan_from"):
            view = self._view(state, planned)._replace(allowed=allowed)
            controls, targets = tracker.plan_from(view, targets, steps)
        else:
            controls, targets = tracker.plan(self.setting, targets, planned, steps, allowed)
        return controls, state._replace(targets=targets)

    def _most_steps(self, state: State) -> int:
        if self.stopper.stepwise:
            return 1
        remembers = self.stopper.remembers
        numbers = state.counts.shape[1] * self.question.width
        steps = max(1, (_LARGE_BLOCK if remembers else _BLOCK) // numbers)
        if not self.stopper.screens:
            # Such a rule may change its memory at every step, and each change is a new search.
            return min(steps, STRETCH)
        return steps - steps % STRETCH if remembers and steps > STRETCH else steps

    def advance(self, state: State, source: Source, limit: int) -> tuple[State, Block]:
        """Take the steps up to the next refresh, and to no more than ``limit`` samples."""
        state = self.refreshed(state, state.counts)
        samples = state.samples
        steps = min(state.targets.refresh_at - samples, limit - samples, self._most_steps(state))
        controls, after = self.plan(state, state.counts, steps)
        values = source(controls)
        sums = self.models.statistics.paths(state.sums, controls, values, source.origin)
        last = mapped(lambda path: path[:, -1].copy(), sums)
        return after._replace(sums=last), Block(controls, values, sums, state)

    def next_block(self, state: State, source: Source, limit: int) -> tuple[State, Block]:
        """Advance as many times as it is worth searching for stops at once."""
        first = state.samples
        worthwhile = min(self._most_steps(state), 2 + first // 16)
        state, block = self.advance(state, source, limit)
        blocks = [block]
        if self.tracker.follows_evidence and self.stopper.remembers:
            return state, block
        while (taken := state.samples) < limit and taken - first + len(
            block.controls
        ) <= worthwhile:
            state, block = self.advance(state, source, limit)
            blocks.append(block)
        if len(blocks) > 1:
            controls, values, sums, before = zip(*blocks, strict=True)
            paths = {name: np.hstack([part[name] for part in sums]) for name in sums[0]}
            block = Block(np.vstack(controls), np.concatenate(values, axis=-2), paths, before[0])
        return state, block

    def judges(self, samples: Any) -> Any:
        """Whether a single step is judged at each sample size. A batch always is."""
        return self.models.next_look(samples) == samples

    def changes(
        self, state: State, block: Block, source: Source, going: Mask | None = None
    ) -> Iterator[Changes]:
        """Yield the runs that end or change their memory, each in the order of its steps.

        ``state`` and ``block`` are brought up to date in place, since a claim may change what
        racing measures in the rest of the block.
        """
        (steps, width), size = block.controls.shape, self.models.size
        runs, first = np.arange(width), block.before.samples + 1
        wanted = np.ones((steps, width), dtype=bool) & (True if going is None else going)
        judged = self.judges(first + np.arange(steps))[:, None]
        sums, memory = block.sums, state.memory
        while (wanted := wanted & judged).any():
            data = self.models.summarise(mapped(lambda path: path.reshape(size, -1), sums))
            wanted &= ~quiet_steps(self.stopper, data, memory, first, steps)
            if (found := first_changes(self.stopper, data, first, wanted, memory)) is None:
                return
            for name, array in memory.items():
                state.memory[name][..., runs] = array
            yield found._replace(runs=runs[found.runs])
            runs, at = runs[found.runs[~found.ended]], found.steps[~found.ended]
            if self.reacts and first > size and len(runs):
                self._replan(state, block, source, runs, at)
            sums, memory = of_runs(block.sums, runs), of_runs(state.memory, runs)
            wanted = np.arange(steps)[:, None] > at

    def _replan(
        self, state: State, block: Block, source: Source, runs: Indices, at: Indices
    ) -> None:
        """Take the steps after ``at`` again, with the controls that are still racing."""
        then = state.keep(runs)._replace(sums=mapped(lambda path: path[:, at, runs], block.sums))
        then = then._replace(targets=self.after_claim(then))
        state.targets.weights[:, runs] = then.targets.weights
        later = np.arange(len(block.controls))[:, None] - at - 1
        if later.max() < 0:
            return
        planned = self.plan(then, np.ascontiguousarray(then.counts), int(later.max()) + 1)[0]
        controls, values, new = block.controls[:, runs], block.values[..., runs], later >= 0
        controls[new] = np.take_along_axis(planned, np.maximum(later, 0), axis=0)[new]
        values[..., new] = source(controls[new])
        block.controls[:, runs], block.values[..., runs] = controls, values
        before = of_runs(block.before.sums, runs)
        for name, path in self.models.statistics.paths(
            before, controls, values, source.origin
        ).items():
            block.sums[name][..., runs], state.sums[name][:, runs] = path, path[:, -1]

    def require_resolved(self, data: Summary, memory: Arrays) -> None:
        """Refuse sums whose means a float rounds by more than their standard errors.

        They pass if the decision is the same at counts for which that rounding is small.
        """
        most = self.models.resolvable(data)
        runs = np.flatnonzero((data.counts > most).any(axis=0))
        if not len(runs):
            return
        some, most = data.some(runs), most[:, runs]
        counts = np.minimum(some.counts, most / 16)
        information = some.information * (counts / some.counts.clip(1))
        coarse = some._replace(counts=counts, information=information)
        statistic = self.stopper.statistic(coarse, memory := of_runs(memory, runs))
        unresolved = ~(statistic >= self.stopper.threshold_now(some.counts.sum(axis=0), memory))
        for run, row in np.argwhere((some.counts > most).T & unresolved[:, None]):
            mean = some.means[row, run]
            raise ObservationError(
                f"control {self.models.names[row]!r}: a float holds its mean {mean:.17g} only "
                f"to {np.spacing(abs(mean)):.2g}, which is more than its standard error. Subtract "
                "a baseline from the measurements, and from the hypotheses"
            )
