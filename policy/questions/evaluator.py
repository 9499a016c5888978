"""The one evaluator of questions: evidence for claims, verdicts, and the closest alternatives."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Answer, Floats, Indices, Mask, places
from policy.constraints.base import Constraints, Losses, Places
from policy.constraints.pair import sliced
from policy.errors import ProblemError
from policy.models.controls import Truth
from policy.models.statistics import Summary
from policy.pieces.units import coordinates, units_at
from policy.questions.question import Question
from policy.questions.sets import Atoms, Sets


class ConstraintData(NamedTuple):
    """Constraints to be scored. One whose loss is 0 need not be looked at."""

    constraints: Any
    data: Summary
    at: Places
    losses: Floats
    log_share: float = 0.0
    mirrored: bool = False

    def total(self, values: Floats) -> Floats:
        """Add up values ``(controls, runs)`` over the controls of each constraint."""
        return self.constraints.total(values, self.at)


#: A stopping rule's evidence against each constraint, in the shape of the losses.
Score = Callable[[ConstraintData], Floats]


def likelihood_ratio(batch: ConstraintData) -> Floats:
    """Score constraints by their losses alone."""
    return batch.losses


class Verdict:
    """What the established claims ``(claims, runs)`` amount to, with no further evidence.

    The subclasses add evidence against constraints. ``means`` order the controls of a ranking.
    """

    cutoff, breadth = -np.inf, 0

    def __init__(self, question: Question, established: Any, means: Any = None) -> None:
        self.question, size = question, question.models.size
        self.runs = runs = (established if means is None else means).shape[1]
        self._known = known = established if established is not None and established.any() else None
        self._found: dict[Sets, Floats] = {}
        self.marks: dict[Atoms, Mask] = {}
        if (ranking := question.ranking) is None:
            self._at = np.arange(size * runs).reshape(size, runs)
            return
        keys = 0.0 if means is None else means if ranking.lowest else -means
        if known is not None:
            keys = np.where(known[:size], np.inf, np.where(known[size : 2 * size], -np.inf, keys))
        elif means is None:
            keys = np.zeros((size, runs))
        self._at = places(np.argsort(keys, axis=0, kind="stable"), runs)
        if known is not None:
            self._known = known.reshape(-1, size * runs).take(self._at, axis=1).reshape(-1, runs)

    def of(self, sets: Sets) -> Floats:
        """Return the evidence against some sets."""
        if (found := self._found.get(sets)) is None:
            found = self._found[sets] = sets.evidence(self)
        return found

    def of_claims(self) -> Floats:
        found, opposites, known = self._of_open_claims(), self.question.opposites, self._known
        if known is not None:
            found = np.where(known, np.inf, found)
        if opposites is not None:
            # Of two claims that contradict each other, only the stronger can be made.
            other = found.take(opposites, axis=0)
            first = (np.arange(len(opposites)) > opposites)[:, None]
            found = np.where((found > other) | (first & (found == other)), found, -np.inf)
        return found

    def _of_open_claims(self) -> Floats:
        return np.full((*self.question.claims.shape, self.runs), -np.inf)

    def of_atoms(self, atoms: Atoms, index: tuple[Any, ...] | None = None) -> Floats:
        constraints: Any = atoms.constraints if index is None else atoms.constraints.part(index)  # type: ignore[attr-defined]
        at, settled = self.places(constraints), self._settled(atoms, index)
        if settled is None:
            return self._against(atoms, constraints, at, True)
        return np.where(settled, np.inf, self._against(atoms, constraints, at, ~settled))

    def of_outside(self, sets: Sets) -> Floats:
        return np.zeros((*sets.shape, self.runs))

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        raise NotImplementedError

    def _settled(self, atoms: Atoms, index: tuple[Any, ...] | None = None) -> Mask | None:
        if self._known is None or not atoms.settled_by:
            return None
        each = (rows if index is None else sliced(rows, index) for rows in atoms.settled_by)
        first, *others = (self._known[rows] for rows in each)
        return first | others[0] if others else first

    def places(self, constraints: Constraints) -> Places:
        """Return where the data of some constraints' controls are."""
        return [self._at[rows] for rows in constraints.controls]

    def by_control(self, values: Any) -> Any:
        """Undo the order of a ranking, on an array that has one or more rows for each place."""
        if self.question.ranking is None:
            return values
        result = np.empty_like(values, shape=(values.size // self._at.size, self._at.size))
        result[:, self._at.ravel()] = values.reshape(result.shape)
        return result.reshape(values.shape)

    def open_claims(self) -> Floats:
        """Return the evidence for each claim that is not yet established, and else -inf."""
        found = self.of_claims()
        return found if self._known is None else np.where(self._known, -np.inf, found)

    def reaching(self, threshold: Any) -> Mask:
        """Mark the claims that are not yet established, and whose evidence reaches a threshold."""
        found, groups = self.open_claims() >= threshold, self.question.groups
        if groups is not None:
            claims, runs = np.nonzero(found)
            found[groups[claims], runs] = True
            found = found[groups]
        return self.by_control(found)

    def statistic(self) -> Floats:
        """Return the evidence for the leading answer: the least, over the parts, for a choice."""
        return self.of(self.question.alternatives).max(axis=0).min(axis=0)

    def misfit(self) -> Floats:
        """Return the evidence that no hypothesis holds."""
        listed = self.question.hypotheses
        return np.full(self.runs, -np.inf) if listed is None else self.of(listed).min(axis=0)

    def leader(self) -> Indices:
        """Return the code ``(parts, runs)`` of the answer that has the most evidence."""
        question = self.question
        if question.ranking is not None:
            chosen = np.arange(question.models.size)[:, None] < question.ranking.k
            return self.by_control(chosen.repeat(self.runs, axis=1)).astype(np.intp)
        support = self.of(question.alternatives)
        if question.hypotheses is None:
            return support.argmax(axis=0)
        best = support[:, 0] == support[:, 0].max(axis=0)
        return np.where(best, self.of(question.hypotheses), np.inf).argmin(axis=0)[None]

    def eliminated(self) -> tuple[frozenset[Answer], ...]:
        """Return what one run's claims rule out, and what they show to be in every answer."""
        names, refuted = self.question.answers.names, self.of(self.question.certain) == np.inf
        out, inside = self.by_control(refuted)
        return tuple(
            frozenset(names[i] for i in np.flatnonzero(r).tolist()) for r in (out, inside & ~out)
        )

    def mark_atoms(self, atoms: Atoms, wanted: Mask) -> None:
        if (settled := self._settled(atoms)) is not None:
            wanted = wanted & ~settled
        self.marks[atoms] = self.marks.get(atoms, False) | wanted

    def mark_claims(self, wanted: Mask) -> None:
        self.question.claims.mark(self, wanted)


class Evidence(Verdict):
    """The evidence that a ``score`` finds in some data, on top of the established claims.

    With ``upper``, the losses are cheap upper bounds, for which ``points`` of an earlier projection
    help. ``breadth`` is how many more comparisons than it needs each claim of a ranking may try.
    """

    def __init__(
        self,
        question: Question,
        data: Summary,
        score: Score,
        established: Mask | None = None,
        *,
        upper: bool = False,
        breadth: int = 0,
        cutoff: float = -np.inf,
        points: Floats | None = None,
    ) -> None:
        super().__init__(question, established, question.models.ranked(data))
        self.data, self.score, self.upper, self.points = data, score, upper, points
        self.breadth, self.cutoff = breadth, np.inf if upper else cutoff
        self._losses: dict[Atoms, Losses] = {}

    def _of_open_claims(self) -> Floats:
        ranking = self.question.ranking
        return self.of(ranking.claims(self.breadth) if ranking else self.question.claims)

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        if self.upper:
            losses = constraints.bound(self.data, at, wanted, self.points)
        else:
            found = self._losses[atoms] = constraints.losses(self.data, at, wanted)
            losses, self.points = found.lower, self.points if found.points is None else found.points
        return self.score(
            ConstraintData(constraints, self.data, at, losses, atoms.log_share, atoms.mirrored)
        )

    def least_loss(self) -> Floats:
        """Return an upper bound on the least loss of any hypothesis. Call it after the rest."""
        if self.question.hypotheses is None:
            return np.zeros(self.runs)
        self._found = {atoms: found.upper for atoms, found in self._losses.items()}
        return self.misfit()


class Alternatives(NamedTuple):
    """The open constraints that stand between each run and its leading answer.

    The first three are ``(controls of a constraint, constraints, runs)``: which they are, whether
    the entry is a control at all, and its divergence from the constraint's nearest state.
    """

    controls: Indices
    involved: Mask
    divergences: Floats
    open: Mask


class Closest(Verdict):
    """The closest alternatives, at some means and with some ``weights`` on their divergences.

    They are those of the leading answer, unless a ``code`` names another. ``order_by`` are the
    means that order a ranking, if they are not the same.
    """

    def __init__(
        self,
        question: Question,
        weights: Floats,
        means: Floats,
        established: Mask | None = None,
        code: Indices | None = None,
        order_by: Floats | None = None,
    ) -> None:
        super().__init__(question, established, means if order_by is None else order_by)
        self.data, self._losses = Summary(weights, means, weights), dict[Atoms, Losses]()
        if question.ranking is not None:
            question.ranking.closest.mark(self, np.ones(self.runs, dtype=bool))
            return
        if code is None:
            # Among several right answers, the easiest is the one to follow, whatever the counts.
            code = leading(question, means, established) if question.overlap else self.leader()
        choices = np.arange(question.alternatives.shape[0])[:, None, None]
        question.alternatives.mark(self, choices == code)

    def _of_open_claims(self) -> Floats:
        return self.of(self.question.claims)

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        found = self._losses[atoms] = constraints.project(self.data, at, wanted, 1e-3)
        # At a tie, an intersection is to be preferred to one of its own constraints.
        return found.upper if constraints.local else found.upper * (1 + 1e-9) + 1e-300

    def _listed(self, each: Iterable[Any], atoms: Atoms) -> Any:
        shape = (*atoms.shape, self.runs)
        return np.array([np.broadcast_to(a, shape).reshape(-1, self.runs) for a in each])

    def _rows(self, atoms: Atoms) -> tuple[Indices, Mask]:
        rows = self._listed(self.places(atoms.constraints), atoms) // self.runs
        return rows, atoms.constraints.involved().reshape(len(rows), -1, 1)

    def controls(self) -> Mask:
        """Mark the controls that the alternatives involve."""
        found = np.zeros(self._at.shape, dtype=bool)
        for atoms, marked in self.marks.items():
            rows, involved = self._rows(atoms)
            found.put(places(rows, self.runs)[involved & marked.reshape(-1, self.runs)], True)
        return found

    def alternatives(self) -> Alternatives | None:
        """Return them as arrays, or ``None`` if none is open."""
        most, parts = max((len(a.constraints.controls) for a in self.marks), default=0), []
        for atoms, marked in self.marks.items():
            self.of(atoms)
            arrays = [*self._rows(atoms), self._listed(self._losses[atoms].divergences, atoms)]
            if (spare := most - len(arrays[0])) > 0:
                arrays = [np.pad(array, [(0, spare), (0, 0), (0, 0)]) for array in arrays]
            parts.append([*arrays, marked.reshape(-1, self.runs)])
        joined = [np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)]
        return Alternatives(*joined) if parts else None


def leading(question: Question, means: Floats, established: Mask | None = None) -> Indices:
    """Return the code of the answer that leads if all controls are measured equally often."""
    even = np.ones(means.shape)
    return Evidence(question, Summary(even, means, even), likelihood_ratio, established).leader()


def plug_in(question: Question, means: Floats) -> tuple[Indices, Floats]:
    """Return the code of the hypothesis nearest to the estimate, and its nearest means."""
    if question.nearest is None:
        return leading(question, means), means
    choice, means = question.nearest(means)
    return choice[None], means


class _Sides(Verdict):
    """In place of evidence, the side of each constraint that one state is on."""

    def __init__(self, question: Question, truth: Truth, slack: Any, order_by: Any = None) -> None:
        super().__init__(question, None, truth.means if order_by is None else order_by)
        self._truth, self._slack = truth, slack

    def _of_open_claims(self) -> Floats:
        return self.of(self.question.claims)

    def of_claims(self) -> Floats:
        return self._of_open_claims()

    def of_outside(self, sets: Sets) -> Floats:
        return -self.of(sets)

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        return constraints.sides(self._truth, at, self._slack)


def holding(question: Question, natural: Floats, slack: Floats) -> Mask:
    """Mark the listed hypotheses that hold each state, allowing it to be off by ``slack``."""
    assert question.hypotheses is not None
    states = Truth(question.models.space.mean(natural), natural)
    return _Sides(question, states, slack).of(question.hypotheses) <= 0


def right_choices(question: Question, truth: Truth) -> Mask:
    """Mark the choices ``(choices, parts)`` that are right at a state, or refuse it."""
    for caveat in question.caveats(truth.means) if question.caveats else ():
        raise ProblemError(caveat)
    if question.hypotheses is None:
        return _Sides(question, truth, None).of(question.alternatives)[..., 0] >= 0
    (means, natural, *_), space = truth, question.models.space
    units = units_at(space, coordinates(space).units, natural)
    # The second term is what rounding the mean does to the natural parameter.
    spread = np.maximum(space.variance(natural), 1e-300)
    scale = abs(natural) + np.minimum(abs(means) / spread, units + abs(natural))
    # A state typed to nine digits is let in, but a large offset does not let in a visible gap.
    visible = np.maximum(1e-6 * units, 5e-16 * scale)
    for precision in (1e-14, 1e-9):
        sides = _Sides(question, truth, np.minimum(precision * scale, visible))
        if (inside := sides.of(question.hypotheses) <= 0).any():
            return inside
    code, nearest = plug_in(question, means)
    distance = np.linalg.norm(space.natural(nearest) - natural)
    raise ProblemError(
        f"the state with means {means[:, 0].tolist()} is in no hypothesis. The nearest is "
        f"{question.answers.answer(code[:, 0].tolist())!r}"
        + f", at a distance of {distance:.3g} in natural parameters" * bool(distance > 0)
        + "."
    )


def right_answers(question: Question, truth: Truth, answers: Iterable[Answer]) -> set[Answer]:
    """Return those of some answers that are right at a state, which must have an answer."""
    ranking = question.ranking
    choices = None if ranking else right_choices(question, truth)

    def right(code: list[int] | None) -> bool:
        if code is None or choices is not None:
            return code is not None and bool(choices[code, range(len(code))].all())  # type: ignore[index]
        # The chosen controls go first, and the worst of them and the best of the rest go together.
        sign = -1 if ranking.lowest else 1  # type: ignore[union-attr]
        ranks = np.lexsort(
            [sign * truth.natural[:, 0], sign * truth.means[:, 0], np.array(code)]
        ).argsort()
        sides = _Sides(question, truth, None, sign * ranks[:, None])
        return bool(sides.of(ranking.closest)[0] >= 0)  # type: ignore[union-attr]

    return {answer for answer in answers if right(question.answers.code(answer))}
