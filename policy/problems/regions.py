"""Hypotheses that are finite unions of convex pieces."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from policy.allocation.cutting_planes import certify, follow
from policy.allocation.matrix_game import solve_games
from policy.arguments import Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.exponential_family import Space
from policy.pieces.standard_form import StandardForm
from policy.pieces.validation import AnyPiece, bind
from policy.problems.geometry import (
    TARGET_GAP,
    Allocation,
    Answer,
    Control,
    Evidence,
    Geometry,
    Solution,
    Truth,
    gather,
    two_smallest,
    weighted,
)
from policy.projection.projectors import (
    BoxProjector,
    ConvexProjector,
    CustomProjector,
    NaturalBox,
    Projection,
    Projector,
)

_PRECISION = 1e-10


class Regions(Geometry):
    """Named unions of pieces. An answer's code is the index of its hypothesis."""

    def __init__(
        self,
        space: Space,
        controls: tuple[Control, ...],
        hypotheses: Mapping[Any, Sequence[AnyPiece]],
    ) -> None:
        super().__init__(space, controls)
        self.hypotheses = hypotheses
        self.names = tuple(hypotheses)
        pieces = bind(space, controls, hypotheses)
        boxes = [(p.shape, p.hypothesis) for p in pieces if isinstance(p.shape, NaturalBox)]
        bodies = [(p.shape, p.hypothesis) for p in pieces if isinstance(p.shape, StandardForm)]
        others = [
            (p.shape, p.hypothesis)
            for p in pieces
            if not isinstance(p.shape, NaturalBox | StandardForm)
        ]
        self._stacks: list[Projector] = []
        if boxes:
            self._stacks.append(BoxProjector(self.estimator, [shape for shape, _ in boxes]))
        if bodies:
            self._stacks.append(ConvexProjector(self.estimator, [shape for shape, _ in bodies]))
        if others:
            self._stacks.append(CustomProjector(space, [shape for shape, _ in others]))
        self._owner = np.array([owner for _, owner in [*boxes, *bodies, *others]])
        self._members = [np.flatnonzero(self._owner == i) for i in range(len(self.names))]
        self._one_each = np.array_equal(self._owner, np.arange(len(self.names)))
        self._involved = np.concatenate([stack.involved for stack in self._stacks])
        self._ends = np.cumsum([len(stack.involved) for stack in self._stacks])[:-1]
        self._only_boxes = len(boxes) == len(pieces)
        self.width = len(pieces) * space.size
        if not self._only_boxes:
            self.refresh = 1 / 8

    def project(
        self,
        weights: Floats,
        means: Floats,
        wanted: Mask | None = None,
        precision: float = _PRECISION,
    ) -> Projection:
        """Project onto every piece, or at least onto those marked in ``wanted``."""
        if wanted is None:
            wanted = np.ones((len(self._owner), means.shape[1]), dtype=bool)
        if len(self._stacks) == 1:
            return self._stacks[0].project(weights, means, wanted, precision)
        parts = [
            stack.project(weights, means, part, precision)
            for stack, part in zip(self._stacks, np.split(wanted, self._ends), strict=True)
        ]
        return Projection(*map(np.concatenate, zip(*parts, strict=True)))

    def by_hypothesis(self, losses: Floats, regret: Floats | None = None) -> Floats:
        """Reduce the pieces' losses, less the regrets they involve, to each hypothesis's least."""
        if regret is not None:
            losses = losses - np.einsum("pu,ur->pr", self._involved.astype(float), regret)
        return (
            losses if self._one_each else np.array([losses[m].min(axis=0) for m in self._members])
        )

    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        found = self.project(counts, means)
        margins = self.by_hypothesis(found.lower, regret)
        best, second = two_smallest(margins)
        leader = margins.argmin(axis=0)
        if regret is None:
            second = np.maximum(second - gather(self.by_hypothesis(found.upper), leader), 0)
        return Evidence(second, best, leader, None if self._only_boxes else found.points)

    def first_witnesses(self, runs: int) -> Floats | None:
        if self._only_boxes:
            return None
        points = self._nearest(self.estimator.interior)
        return np.repeat(points, runs, axis=2)

    def ceiling(
        self, counts: Floats, means: Floats, regret: Floats | None, witnesses: Floats | None
    ) -> Floats:
        if witnesses is None:
            losses = self.project(counts, means).upper
        else:
            divergences = self.space.divergence(means, witnesses)
            losses = weighted(counts * self._involved[..., None], divergences).sum(axis=1)
        return two_smallest(self.by_hypothesis(losses, regret))[1]

    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        margins = self.by_hypothesis(self.project(counts, means).lower, regret)
        return frozenset(self.names[i] for i in np.flatnonzero(margins >= threshold)), frozenset()

    def _nearest(self, natural: Floats) -> Floats:
        parts = [stack.nearest(natural) for stack in self._stacks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _containing(self, natural: Floats, slack: Floats | None = None) -> Mask:
        return np.concatenate([stack.contains(natural, slack) for stack in self._stacks])

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        natural = self.space.natural(means)
        piece, away = np.zeros(means.shape[1], dtype=np.intp), np.arange(means.shape[1])
        if not self._only_boxes:
            inside = self._containing(natural)
            piece, away = inside.argmax(axis=0), np.flatnonzero(~inside.any(axis=0))
            natural = natural.take(away, axis=-1)
        if len(away):
            points = self._nearest(natural)
            piece[away] = closest = ((points - natural) ** 2).sum(axis=1).argmin(axis=0)
            point = np.ascontiguousarray(points[closest, :, np.arange(len(away))].T)
            means = means.copy()
            means[:, away] = np.where(point == natural, means[:, away], self.space.mean(point))
        return self._owner[piece], means

    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        nearest, means = self.plug_in(means)
        rivals = self._owner[:, None] != nearest
        if self._only_boxes:
            return solve_games(self.project(previous, means).divergences, rivals)[0]
        return follow(self.project, means, rivals, previous, 2 * tolerance)

    def _locate(self, truth: Truth) -> Indices:
        """Return the hypotheses that hold the state: more than one only where they touch."""
        # The second term is what rounding the mean does to the natural parameter.
        spread = np.maximum(self.space.variance(truth.natural), 1e-300)
        scale = abs(truth.natural) + np.minimum(abs(truth.means) / spread, 1 + abs(truth.natural))
        for precision in (1e-14, 1e-9):
            inside = self._containing(truth.natural, precision * scale)[:, 0]
            if inside.any():
                return np.unique(self._owner[inside])
        distances = np.linalg.norm(self._nearest(truth.natural) - truth.natural, axis=1)[:, 0]
        raise ProblemError(
            f"the state with means {truth.means[:, 0].tolist()} is in no hypothesis. The nearest "
            f"is {self.names[self._owner[distances.argmin()]]!r}, at a distance of "
            f"{distances.min():.3g} in natural parameters."
        )

    def solve(self, truth: Truth) -> Solution:
        holding = self._locate(truth)
        if len(holding) > 1:
            even = np.full((self.space.size, 1), 1 / self.space.size)
            allocation = Allocation(even, np.zeros(1), np.zeros(1))
        else:
            rivals = self._owner[:, None] != holding
            allocation = certify(self.project, truth.means, rivals, TARGET_GAP)
        return Solution(self.names[holding[0]], allocation)

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        return answers & {self.names[i] for i in self._locate(truth)}

    def answer(self, code: int) -> Answer:
        return self.names[code]

    def is_answer(self, answer: Answer) -> bool:
        return answer in self.names

    def natural_ranges(self) -> tuple[Floats, Floats]:
        return self._extents

    @cached_property
    def _extents(self) -> tuple[Floats, Floats]:
        low, high = map(np.concatenate, zip(*(s.extents() for s in self._stacks), strict=True))
        least, most = super().natural_ranges()
        return np.maximum(low, least), np.minimum(high, most)

    def description(self) -> dict[str, Any]:
        return {"kind": "regions", "hypotheses": self.hypotheses}
