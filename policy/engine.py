"""The policy for a batch of runs. A live experiment is a batch of one.

Between two refreshes of the weights, the choice of controls does not depend on what is observed.
So a whole block of steps is planned at once, observed at once, and then searched for the first
step at which each run stops. Nothing here draws random numbers or does any input or output.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices
from policy.problems.geometry import Geometry
from policy.stopping.likelihood_ratio import Stopper, Stops
from policy.tracking.weights import TRACKING_RULES, lifted, tracking_rule

#: A block holds about this many numbers per array, which keeps it in the processor's cache.
_BLOCK = 2**16
#: Weights are rounded to this grid, so that rounding error cannot break ties between controls.
_GRID = 2.0**-30


class State(NamedTuple):
    """Everything that later choices depend on. Arrays have shape ``(controls, runs)``."""

    counts: Floats
    totals: Floats
    weights: Floats
    #: The sum of the lifted weights over the first ``credited`` steps.
    credit: Floats
    credited: int
    #: The sample size at which the weights are next recomputed.
    refresh_at: int
    #: A cache that spares projections and affects no result.
    witnesses: Floats | None

    @property
    def samples(self) -> int:
        """The number of observations in each run."""
        return int(sum(self.counts[:, 0].tolist()))

    def keep(self, runs: Indices) -> "State":
        """Return the state of some of the runs."""
        arrays: dict[str, Any] = {
            k: v for k, v in self._asdict().items() if isinstance(v, np.ndarray)
        }
        return self._replace(**{k: v.take(runs, axis=-1) for k, v in arrays.items()})


class Block(NamedTuple):
    """Consecutive steps: controls ``(steps, runs)``, and the sums ``(controls, steps, runs)``."""

    controls: Indices
    counts: Floats
    totals: Floats
    samples: Floats


class Engine:
    """A problem's geometry with a stopping rule and a tracking rule."""

    def __init__(self, geometry: Geometry, log_alpha: float, stopping: Any, tracking: Any) -> None:
        self.geometry = geometry
        self.tracking = tracking_rule(tracking)
        self.stopper = Stopper(geometry, stopping, log_alpha)
        refresh = getattr(self.tracking, "refresh", None)
        usual = geometry.refresh * getattr(self.tracking, "patience", 1)
        self._growth = usual if refresh is None else refresh
        self._trusted = type(self.tracking) in TRACKING_RULES.values()

    def start(self, runs: int) -> State:
        """Return the state before any observation."""
        size = self.geometry.space.size
        counts, totals, credit = np.zeros((3, size, runs))
        even = np.full((size, runs), 1 / size)
        return State(counts, totals, even, credit, 0, size, self.geometry.first_witnesses(runs))

    def estimate(self, counts: Floats, totals: Floats) -> Floats:
        """Return the means for the control law, with those at an end of the range moved inside."""
        estimator = self.geometry.estimator
        return estimator.pulled_inside(*estimator.summarise(counts, totals))

    def refreshed(self, state: State) -> State:
        """Recompute the weights if that is due and every control has been observed."""
        samples = state.samples
        if samples < state.refresh_at or not state.counts.all():
            return state
        weights = state.weights
        if getattr(self.tracking, "needs_weights", True):
            tolerance = min(0.1, 0.5 / samples**0.5)
            weights = self.geometry.weights(
                self.estimate(state.counts, state.totals), weights, tolerance
            )
            weights = np.rint(weights / _GRID) * _GRID
        due = samples + 1 + int(samples * self._growth)
        return state._replace(weights=weights, refresh_at=due)

    def plan(self, state: State, planned: Floats, steps: int) -> tuple[Indices, State]:
        """Choose ``steps`` controls for each run, on top of the counts ``planned``."""
        planned = planned.copy()
        runs = planned.shape[1]
        so_far = planned[:, 0].tolist()
        start = int(sum(so_far))
        credits: Any = [state.credit] * steps
        if getattr(self.tracking, "needs_credit", True):
            credits = _credits(state, start, steps)
            state = state._replace(
                credit=credits[-1], credited=max(state.credited, start + steps - 1)
            )
        controls = np.empty((steps, runs), dtype=np.intp)
        flat, each = planned.reshape(-1), np.arange(runs)
        unvisited = [row for row, count in enumerate(so_far) if not count]
        for step in range(steps):
            if step < len(unvisited):
                controls[step] = unvisited[step]
            else:
                chosen = self.tracking.choose(planned, state.weights, credits[step], start + step)
                controls[step] = chosen if self._trusted else _valid(chosen, planned.shape)
            if step < steps - 1:
                flat[controls[step] * runs + each] += 1
        return controls, state

    def advance(
        self, state: State, observe: Callable[[Indices], Floats], limit: int
    ) -> tuple[State, Block]:
        """Take one block of steps, up to ``limit`` samples. ``observe`` gives T(y) for controls."""
        state = self.refreshed(state)
        size, runs = state.counts.shape
        samples = state.samples
        room = max(1, _BLOCK // (runs * self.geometry.width))
        steps = min(state.refresh_at - samples, limit - samples, room)
        controls, state = self.plan(state, state.counts, steps)
        counts = (controls == np.arange(size)[:, None, None]).astype(float)
        totals = counts * observe(controls)
        for path, before in ((counts, state.counts), (totals, state.totals)):
            path[:, 0] += before
            path.cumsum(axis=1, out=path)
        state = state._replace(counts=counts[:, -1].copy(), totals=totals[:, -1].copy())
        return state, Block(controls, counts, totals, samples + np.arange(1.0, steps + 1))

    def stride(
        self, state: State, observe: Callable[[Indices], Floats], limit: int
    ) -> tuple[State, Block]:
        """Advance by as many blocks as are worth searching for stops at once."""
        runs, first = state.counts.shape[1], state.samples
        worthwhile = min(_BLOCK // (runs * self.geometry.width), 2 + first // 16)
        state, block = self.advance(state, observe, limit)
        blocks = [block]
        while (taken := state.samples) < limit and taken - first + len(block.samples) <= worthwhile:
            state, block = self.advance(state, observe, limit)
            blocks.append(block)
        if len(blocks) > 1:
            parts = zip(zip(*blocks, strict=True), (0, 1, 1, 0), strict=True)
            block = Block._make(np.concatenate(part, axis=axis) for part, axis in parts)
        return state, block

    def stops(self, state: State, block: Block) -> Stops:
        """Return the runs that stop within a block."""
        first = int(block.samples[0])
        return self.stopper.first_stops(block.counts, block.totals, first, state.witnesses)


def _credits(state: State, start: int, steps: int) -> Floats:
    """Return the credit at each of the sample sizes ``start``, ``start + 1``, ..."""
    credit, done = state.credit, state.credited
    if done < start - 1:
        # Observations that nobody asked for are credited at the current weights.
        edges = np.unique(np.geomspace(done + 1, start, 64).round())
        shares = lifted(state.weights, edges[:-1])
        credit = credit + (np.diff(edges)[:, None, None] * shares).sum(axis=0)
    sizes = start + np.arange(steps, dtype=float)
    shares = lifted(state.weights, sizes)
    # Steps whose measurement was cancelled have been credited already.
    shares[: max(done - start + 1, 0)] = 0
    shares[0] += credit
    return shares.cumsum(axis=0, out=shares)


def _valid(chosen: Any, shape: tuple[int, ...]) -> Indices:
    chosen = np.asarray(chosen)
    if (
        chosen.shape != shape[1:]
        or chosen.dtype.kind not in "iu"
        or not (0 <= chosen.min() <= chosen.max() < shape[0])
    ):
        raise ValueError(
            f"a tracking rule must return one index below {shape[0]} for each of the {shape[1]} "
            f"runs, not {chosen!r:.80}"
        )
    return chosen
