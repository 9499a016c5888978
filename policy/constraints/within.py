"""Linear constraints within what is known beforehand, which ties all the controls together."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.constraints.base import Constraints, Losses, Places
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.errors import ProblemError
from policy.models.controls import Models, Truth
from policy.models.statistics import Summary
from policy.projection.quadratic import Polyhedra
from policy.projection.structure import Structure


class Posed(NamedTuple):
    """Some constraints of some runs, each as a polyhedron in the free coordinates."""

    runs: Indices
    sets: Polyhedra


class Within(Constraints):
    """A loss here is on top of the least loss that the structure allows."""

    local, costly = False, True
    structure: Structure
    #: Whether only one of them can cause an error, so that bets may depend on the constraint.
    exclusive = False

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def polyhedra(self, at: Places, which: tuple[Indices, ...], runs: int) -> Polyhedra:
        """Return the constraints at an index into ``(*shape, runs)``."""

    def posed(self, at: Places, flat: Indices, runs: int) -> Posed:
        """Return the constraints at flat indices into ``(*shape, runs)``."""
        which = np.unravel_index(flat, (*self.shape, runs))
        return Posed(which[-1], self.polyhedra(at, which, runs))

    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        fit, shape = (
            self.structure.fit(data.information, data.means),
            (*self.shape, data.means.shape[1]),
        )
        flat, (lower, upper) = np.flatnonzero(np.broadcast_to(wanted, shape)), np.zeros((2, *shape))
        runs, sets = self.posed(at, flat, shape[-1])
        if len(outside := np.flatnonzero((sets.slacks(fit.estimate[runs]) < 0).any(axis=1))):
            found = self.structure.project(fit, runs[outside], sets.some(outside), precision)
            for losses, part in ((lower, found.lower), (upper, found.upper)):
                losses.put(flat[outside], np.clip(part - fit.added[runs[outside]], 0, 1e200))
        return Losses(lower, upper)

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        return self.project(data, at, wanted, 0.02).upper

    def total(self, values: Floats, at: Places) -> Floats:
        return values.sum(axis=0)


class Comparisons(Within):
    """Levels or pairs. Each is one row ``first * theta[u] + second * theta[v] <= bound``."""

    def __init__(self, structure: Structure, plain: Levels | Pairs) -> None:
        self.structure, self.plain = structure, plain
        #: For some of the levels, which others imply them.
        self.implying: dict[int, Mask] = {}
        self.shape, self.controls = plain.shape, plain.controls
        space = structure.space
        self._rows, self._offsets = structure.basis, structure.offset[:, 0]
        if isinstance(plain, Levels):
            natural = np.array(space.natural(_filled(structure, plain)))[plain.controls[0]]
            self._slopes, self._bounds = [plain.signs], plain.signs * natural
            return
        if structure.quadratic:
            self._rows = self._rows * structure.spreads**2
            self._offsets = space.mean(structure.offset)[:, 0]
        elif not plain.projector.plain:
            raise ProblemError(
                "with given or features, a tolerance or a margin between two means needs Gaussian "
                "controls, since it is not linear in other families' natural parameters. Leave it "
                "out, or state hypotheses on natural(...) in a Problem"
            )
        self._slopes, self._bounds = [plain.ratio, -1.0], -plain.shift

    def part(self, index: tuple[Any, ...]) -> "Comparisons":
        """Return some of the pairs, by an index for each axis."""
        return Comparisons(self.structure, self.plain.part(index))  # type: ignore[union-attr]

    def polyhedra(self, at: Places, which: tuple[Indices, ...], runs: int) -> Polyhedra:
        def picked(values: Any) -> Any:
            return np.broadcast_to(values, (*self.shape, runs))[which]

        rows, bounds, sizes = np.zeros(1), picked(self._bounds), np.zeros(1)
        for places, slopes in zip(at, map(picked, self._slopes), strict=True):
            controls = picked(places) // runs
            own = slopes[:, None] * self._rows[controls]
            rows, sizes = rows + own, sizes + abs(own).sum(axis=1, keepdims=True)
            bounds = bounds - slopes * self._offsets[controls]
        # What is left of two rows that cancel is rounding, and points nowhere.
        real = abs(rows).sum(axis=1, keepdims=True) > 1e-11 * sizes
        bounds = np.where(
            real[:, 0] | (abs(bounds) > 1e-11 * abs(self._offsets[controls])), bounds, 0
        )
        return Polyhedra((rows * real)[:, None], bounds[:, None]).normalised()

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        return self.plain.sides(truth, at, slack)


def _filled(structure: Structure, levels: Levels) -> Floats:
    means = structure.estimator.anchors[0].copy()
    means[levels.controls[0]] = levels.levels
    return means


class Regions(Within):
    """A list of polyhedra in the free coordinates."""

    def __init__(self, structure: Structure, sets: Polyhedra, exclusive: bool = False) -> None:
        self.structure, self.sets, self.exclusive = structure, sets, exclusive
        self.shape, self.controls = (len(sets.rows),), []

    def involved(self) -> Mask:
        return np.ones((self.structure.space.size, *self.shape), dtype=bool)

    def polyhedra(self, at: Places, which: tuple[Indices, ...], runs: int) -> Polyhedra:
        return self.sets.some(which[0])

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        points = self.structure.coordinates(truth.natural)
        allowed = 1e-13 * (1 + abs(points).max(axis=1))
        if slack is not None:
            allowed = allowed + (slack * self.structure.spreads).max(axis=0)
        return 1.0 * (self.sets.rows @ points.T - self.sets.bounds[..., None] > allowed).any(axis=1)


def closest_sets(closest: Any) -> Posed:
    """Return the constraints that an evaluator has marked as the closest alternatives."""
    structure = closest.question.models.structure
    parts = [
        atoms.constraints.posed(
            closest.places(atoms.constraints), np.flatnonzero(marked), closest.runs
        )
        for atoms, marked in closest.marks.items()
    ] or [Posed(np.arange(0), Polyhedra(np.zeros((0, 1, structure.free)), np.zeros((0, 1))))]
    runs, sets = zip(*parts, strict=True)
    return Posed(np.concatenate(runs), Polyhedra(*map(np.concatenate, zip(*sets, strict=True))))


def require_distinct(models: Models, rows: Indices) -> None:
    """Refuse a structure under which one of some controls always has the mean of another."""
    if (structure := models.structure) is None:
        return
    lines = np.hstack([structure.basis, structure.offset])
    if structure.quadratic:
        lines = np.hstack(
            [structure.basis * structure.spreads**2, structure.space.mean(structure.offset)]
        )
    lines = np.round(lines / abs(lines).max(axis=0).clip(1e-6 * abs(lines[:, :-1]).max()), 11) + 0.0
    _, kinds, numbers = np.unique(lines, axis=0, return_inverse=True, return_counts=True)
    for row in rows[numbers[kinds[rows]] > 1]:
        first, second = (models.names[i] for i in np.flatnonzero(kinds == kinds[row])[:2])
        raise ProblemError(
            f"the features, or what is given, cannot tell controls {first!r} and {second!r} apart, "
            "so no test could separate them. Drop one, add a feature, or give a tolerance"
        )


def within(models: Models, plain: Levels | Pairs) -> Constraints:
    """Return constraints as they are, or cut to the controls' structure if they have one."""
    return plain if models.structure is None else Comparisons(models.structure, plain)
