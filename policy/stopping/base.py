"""What the policy asks of a stopping rule."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.base import Summary
from policy.problems.geometry import Answer, Geometry


class Setting(NamedTuple):
    """What is fixed before the data are seen."""

    geometry: Geometry
    log_alpha: float
    #: A column with the cost of measuring each control, if they differ.
    costs: Floats | None = None
    #: Whether the tracking keeps the counts of the open controls in step.
    balanced: bool = False


class Memory(NamedTuple):
    """A rule's own state, with the runs on the last axis. The rule updates it in place."""

    #: The geometry's claims that hold for good. A rule without memory leaves them false.
    established: Mask
    #: A cache that spares projections and affects no result.
    witnesses: Floats | None

    def some(self, runs: Indices) -> "Memory":
        """Return a copy for some of the runs."""
        witnesses = None if self.witnesses is None else self.witnesses.take(runs, axis=-1)
        return Memory(self.established.take(runs, axis=-1), witnesses)

    def tiled(self, steps: int) -> "Memory":
        """Return a copy for each of some consecutive steps."""
        if steps == 1:
            return self
        witnesses = None if self.witnesses is None else np.tile(self.witnesses, steps)
        return Memory(np.tile(self.established, steps), witnesses)


class Changes(NamedTuple):
    """Runs that end or establish a claim within a block, with the first step at which each does."""

    runs: Indices
    steps: Indices
    ended: Mask
    #: ``None`` where a run goes on, or the data rule out every hypothesis.
    answers: list[Answer]

    @classmethod
    def joined(cls, parts: list["Changes"]) -> "Changes":
        """Return the changes of several searches."""
        if len(parts) < 2:
            return parts[0] if parts else NO_CHANGES
        runs, steps, ended = (np.concatenate([part[i] for part in parts]) for i in range(3))
        return cls(runs, steps, ended, [answer for part in parts for answer in part.answers])


NO_CHANGES = Changes(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, bool), [])


class Stopper(Protocol):
    """A stopping rule bound to a setting. It judges sums, however the controls were chosen."""

    #: The rule's options with nothing left open, as a saved file holds them.
    rule: Any
    #: Whether the error is proved to stay under alpha.
    proved: bool
    #: Whether what is refuted stays refuted.
    remembers: bool

    def threshold(self, samples: Floats) -> Floats:
        """Return the threshold at each total sample size."""
        ...

    def statistic(self, data: Summary, established: Mask, *, rough: bool = False) -> Floats:
        """Return each run's evidence, which reaches the threshold when the run ends.

        With ``rough`` it may be a little too high, as will do for planning.
        """
        ...

    def first_changes(
        self, data: Summary, first: int, wanted: Mask, memory: Memory, *, batch: bool = False
    ) -> Changes:
        """Examine the steps marked in ``wanted``, which is ``(steps, runs)`` as the data are.

        The first step has ``first`` samples. Cheap upper bounds dismiss most steps, and change no
        outcome. A ``batch`` is one step that brought many observations, and is worth more effort.
        """
        ...

    def headroom(self, data: Summary, first: int, steps: int, memory: Memory) -> Floats:
        """Return by how much every loss may grow with no change in the next ``steps`` steps."""
        ...

    def claims(self, data: Summary, established: Mask, *, thorough: bool = False) -> Mask:
        """Return the geometry's claims that hold now."""
        ...

    def intervals(self, data: Summary) -> Floats:
        """Return one run's intervals, which cover all means at all times but for a chance alpha."""
        ...


@runtime_checkable
class Stopping(Protocol):
    """The options of a stopping rule."""

    def bind(self, setting: Setting) -> Stopper:
        """Return the rule at work on one problem."""
        ...


def at_steps(
    wanted: Mask, data: Summary, memory: Memory, value: Callable[[Summary, Memory], Floats]
) -> Floats:
    """Return a value at the wanted steps of a block, and -inf at the others."""
    steps, runs = wanted.shape
    if wanted.all():
        return value(data, memory.tiled(steps)).reshape(steps, runs)
    at, found = np.flatnonzero(wanted), np.full(wanted.shape, -np.inf)
    if len(at):
        found.put(at, value(data.some(at), memory.some(at % runs)))
    return found


def earliest(possible: Mask, depth: int) -> Mask:
    """Mark each run's first ``depth`` possible steps."""
    return possible if depth >= len(possible) else possible & (possible.cumsum(axis=0) <= depth)
