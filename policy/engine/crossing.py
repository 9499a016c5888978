"""The one search for the first step of a block at which a stopping rule has something to say."""

from typing import NamedTuple

import numpy as np

from policy.arguments import Answer, Arrays, Indices, Mask, of_runs
from policy.models.statistics import Summary
from policy.stopping.base import Effort, Stopper


class Changes(NamedTuple):
    """Runs that end or change their memory in a block, with the first step at which each does."""

    runs: Indices
    steps: Indices
    ended: Mask
    #: ``None`` where a run goes on, or the data rule out every hypothesis.
    answers: list[Answer]


def first_changes(
    stopper: Stopper, data: Summary, first: int, wanted: Mask, memory: Arrays, batch: bool = False
) -> Changes | None:
    """Judge the steps marked in ``wanted``, which is ``(steps, runs)`` as the data are.

    The first step has ``first`` samples. ``memory`` is brought up to each run's first change, in
    place. The rule's screens dismiss most steps, and change no outcome. A ``batch`` is not screened
    by a rule that then searches more widely.
    """
    width = wanted.shape[1]
    stopper.step(data, memory)

    def passing(steps: Mask, effort: Effort) -> Mask:
        at, passed = np.flatnonzero(steps), np.zeros(steps.shape, dtype=bool)
        if len(at):
            some, kept = (
                data if len(at) == steps.size else data.some(at),
                of_runs(memory, at % width),
            )
            passed.put(at, stopper.may_change(some, first + at // width, kept, effort))
        return passed

    screens = () if batch and stopper.remembers else stopper.screens
    possible, found, depth = passing(wanted, screens[0]) if screens else wanted.copy(), [], 1
    # A run needs no look beyond its first change, so looks go to the earliest steps first.
    while possible.any():
        likely = tried = _earliest(possible, 16 * depth, 16 * stopper.cheap_steps)
        for effort in screens[1:]:
            likely = passing(likely, effort)
        chosen = _earliest(likely, depth, stopper.cheap_steps)
        possible, depth = possible & (likely | ~tried) & ~chosen, 3 * depth
        if not len(at := np.flatnonzero(chosen)):
            continue
        steps, runs = np.divmod(at, width)
        judged = stopper.judge(data.some(at), first + steps, of_runs(memory, runs), batch)
        changed = np.flatnonzero(judged.changed)
        changed = changed[np.unique(runs[changed], return_index=True)[1]]
        for name, array in judged.memory.items():
            memory[name][..., runs] = array
            memory[name][..., runs[changed]] = array[..., changed]
        if len(changed):
            codes = zip(judged.answered[changed], judged.codes[:, changed].T.tolist(), strict=True)
            answers = [stopper.question.answers.answer(c) if given else None for given, c in codes]
            found.append(Changes(runs[changed], steps[changed], judged.ended[changed], answers))
            possible[:, runs[changed]] = False
    if len(found) < 2:
        return found[0] if found else None
    runs, steps, ended = (np.concatenate([part[i] for part in found]) for i in range(3))
    return Changes(runs, steps, ended, [answer for part in found for answer in part.answers])


def _earliest(possible: Mask, depth: int, few: int) -> Mask:
    """Mark each run's first ``depth`` possible steps, or all of them if that adds only ``few``."""
    if depth >= len(possible):
        return possible
    chosen = possible & (possible.cumsum(axis=0) <= depth)
    return possible if np.count_nonzero(possible) - np.count_nonzero(chosen) < few else chosen
