"""Arrays of sets of states, built from constraints by ``All``, ``Any`` and ``AtLeast``.

The evidence against a union is the least against any member, since each must be refuted. The
evidence against an intersection is the greatest, since one refutation is enough. Arrays of
evidence have the shape of the sets, and then the runs.
"""

import math
import typing
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, Indices, Mask
from policy.constraints.base import LARGE, Constraints

#: In the index of a ``Select``, the set of all states, and the empty set.
EVERYTHING, NOTHING = -2, -1
_PART = 2**19


class Evaluator(Protocol):
    """What sets ask of the evaluator."""

    runs: int
    #: Evidence that is shown to be under this may be reported as any upper bound under it.
    cutoff: float

    def of(self, sets: "Sets") -> Floats:
        """Return the evidence against some sets."""
        ...

    def of_atoms(self, atoms: "Atoms", index: tuple[typing.Any, ...] | None = None) -> Floats:
        """Return the evidence against constraints, or against those at an index."""
        ...

    def of_claims(self) -> Floats:
        """Return the evidence for the question's claims, which is infinite once established."""
        ...

    def of_outside(self, sets: "Sets") -> Floats:
        """Return the evidence against the states outside some sets."""
        ...

    def mark_atoms(self, atoms: "Atoms", wanted: Mask) -> None:
        """Note that these constraints are to be refuted next."""
        ...

    def mark_claims(self, wanted: Mask) -> None:
        """Mark the constraints behind some claims."""
        ...


class Sets(ABC):
    """An array of sets of states."""

    shape: tuple[int, ...]

    @abstractmethod
    def evidence(self, evaluator: Evaluator) -> Floats:
        """Return the evidence against each set."""

    @abstractmethod
    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        """Mark the constraints whose refutation is the nearest way to refute the wanted sets."""


class Atoms(Sets):
    """An array of constraints, with its share of alpha.

    Parameters
    ----------
    constraints : Constraints
    log_share : float
        The logarithm of each one's share, over that of a constraint in the question's count.
    mirrored : bool
        Whether each one's opposite has a share too, so that a two-sided test may use both.
    settled_by : sequence of index arrays
        Claims, any of which makes the constraint at the same place count as refuted.
    """

    def __init__(
        self,
        constraints: Constraints,
        log_share: float = 0.0,
        *,
        mirrored: bool = False,
        settled_by: Sequence[Indices] = (),
    ) -> None:
        self.constraints, self.shape = constraints, constraints.shape
        self.log_share, self.mirrored, self.settled_by = log_share, mirrored, settled_by

    def evidence(self, evaluator: Evaluator) -> Floats:
        return evaluator.of_atoms(self)

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        evaluator.mark_atoms(self, wanted)


class Claims(Sets):
    """The sets whose refutations a question remembers."""

    def __init__(self, number: int) -> None:
        self.shape = (number,)

    def evidence(self, evaluator: Evaluator) -> Floats:
        return evaluator.of_claims()

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        evaluator.mark_claims(wanted)


class AtLeast(Sets):
    """The states that lie in at least ``k`` of the sets along an axis.

    ``likeliest`` is the place along that axis where the evidence tends to be least. A large union
    looks there first, and no further where that shows its evidence to be too little.
    """

    def __init__(self, k: int, members: Sets, axis: int = 0, likeliest: int | None = None) -> None:
        self.k, self.members, self.axis = k, members, axis
        self.shape = members.shape[:axis] + members.shape[axis + 1 :]
        large = k == 1 and isinstance(members, Atoms) and math.prod(members.shape) > LARGE
        self._likeliest = likeliest if large else None

    def evidence(self, evaluator: Evaluator) -> Floats:
        if self._likeliest is not None:
            return self._in_parts(evaluator)
        values, k, axis = evaluator.of(self.members), self.k, self.axis
        if k == 1:
            return values.min(axis=axis)
        if k == values.shape[axis]:
            return values.max(axis=axis)
        return np.asarray(np.partition(values, k - 1, axis=axis).take(k - 1, axis=axis))

    def _in_parts(self, evaluator: Evaluator) -> Floats:
        def least(members: typing.Any, unions: typing.Any) -> Floats:
            index = (unions, members) if self.axis else (members, unions)
            return evaluator.of_atoms(typing.cast(Atoms, self.members), index).min(axis=self.axis)

        found = least([self._likeliest], slice(None))
        rest = np.flatnonzero(((found >= evaluator.cutoff) & (found < np.inf)).any(axis=1))
        step = 1 + _PART // (self.members.shape[self.axis] * evaluator.runs)
        for start in range(0, len(rest), step):
            found[rest[start : start + step]] = least(slice(None), rest[start : start + step])
        return found

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        size = self.members.shape[self.axis]
        chosen = np.expand_dims(wanted, self.axis).repeat(size, axis=self.axis)
        if self.k > 1 and wanted.any():
            # The members with the most evidence against them are the ones to refute.
            order = (-evaluator.of(self.members)).argsort(axis=self.axis, kind="stable")
            chosen &= order.argsort(axis=self.axis) <= size - self.k
        self.members.mark(evaluator, chosen)


class Any(AtLeast):
    """The union of the sets along an axis."""

    def __init__(self, members: Sets, axis: int = 0, likeliest: int | None = None) -> None:
        super().__init__(1, members, axis, likeliest)


class All(AtLeast):
    """The intersection of the sets along an axis."""

    def __init__(self, members: Sets, axis: int = 0) -> None:
        super().__init__(members.shape[axis], members, axis)


class AnyOther(Sets):
    """For each of a list of sets, the union of all the others."""

    def __init__(self, members: Sets) -> None:
        self.members, self.shape = members, members.shape

    def evidence(self, evaluator: Evaluator) -> Floats:
        values = evaluator.of(self.members)
        least, second = np.partition(values, 1, axis=0)[:2]
        return np.where(values == least, second, least)

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        self.members.mark(evaluator, wanted.sum(axis=0) > wanted)


class Outside(Sets):
    """The states outside some sets. They tell which side a state is on, and get no evidence."""

    def __init__(self, members: Sets) -> None:
        self.members, self.shape = members, members.shape

    def evidence(self, evaluator: Evaluator) -> Floats:
        return evaluator.of_outside(self.members)

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        pass


class Select(Sets):
    """Sets picked by an array of indices from several arrays laid end to end, or all of them."""

    def __init__(self, parts: Sequence[Sets], index: ArrayLike | None = None) -> None:
        self.parts, self._ends = parts, np.cumsum([math.prod(part.shape) for part in parts])
        self.index = None if index is None else np.asarray(index)
        self.shape = (int(self._ends[-1]),) if self.index is None else self.index.shape
        self._constants = self.index is not None and bool((self.index < 0).any())

    def evidence(self, evaluator: Evaluator) -> Floats:
        parts = [evaluator.of(part).reshape(-1, evaluator.runs) for part in self.parts]
        if self._constants:
            parts.append(np.array([[-np.inf], [np.inf]]).repeat(evaluator.runs, axis=1))
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined if self.index is None else joined.take(self.index, axis=0)

    def mark(self, evaluator: Evaluator, wanted: Mask) -> None:
        marks = wanted
        if self.index is not None:
            marks = np.zeros((self._ends[-1] + 2, evaluator.runs), dtype=bool)
            entries, runs = np.nonzero(wanted.reshape(-1, evaluator.runs))
            marks[self.index.flat[entries], runs] = True
        for part, own in zip(self.parts, np.split(marks, self._ends), strict=False):
            if own.any():
                part.mark(evaluator, own.reshape(*part.shape, -1))


def remembered(*atoms: Atoms) -> Select:
    """Return lists of constraints as claims, so that each stays refuted once it has been."""
    start = 0
    for each in atoms:
        each.settled_by = [start + np.arange(each.shape[0])]
        start += each.shape[0]
    return Select(atoms)
