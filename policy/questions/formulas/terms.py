"""A tree of literals as a union of *terms*, each of which is a convex intersection of literals."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.convex import Convex, rows_and_curves
from policy.pieces.linear import box_rows
from policy.pieces.means import converted, variance_factor
from policy.pieces.overlap import shared_state
from policy.pieces.regions import NaturalBox, Region, region_of
from policy.pieces.units import axes
from policy.questions.formulas.literals import Curved, Linear, WholePiece
from policy.questions.formulas.logic import And, Or

Term = tuple[Any, ...]
#: The most terms in one union, and the most linear programs for all the checks of one problem.
MOST_TERMS, _MOST_PROGRAMS = 256, 1500
_FEW = 16


class TooLarge(ProblemError):
    """A union has more terms than are allowed."""

    def __init__(self, what: str = "the formulas are too large") -> None:
        super().__init__(
            f"{what}. The limit is a union of {MOST_TERMS} convex sets for each hypothesis or its "
            f'negation, and {_MOST_PROGRAMS:,} checks of them in all. Use fewer "or" inside "and", '
            "or a preset"
        )


class Terms:
    """Finds the terms of one problem, and their shapes."""

    def __init__(self, models: Models) -> None:
        self.models, self._programs = models, 0
        self._shapes: dict[Term, Any] = {}
        self._numbers: dict[Any, int] = {}

    def union(self, tree: Any) -> list[Term]:
        """Return the terms of a tree, without any that lies within another.

        Empty ones are dropped too, unless there are so many that this is left to :meth:`nonempty`.
        """
        found = self._distributed(tree)
        sets = [set(term) for term in found]
        kept = [t for t, own in zip(found, sets, strict=True) if not any(s < own for s in sets)]
        return kept if len(kept) > _FEW else [*self.nonempty(kept)]

    def nonempty(self, terms: list[Term]) -> Iterator[Term]:
        """Yield the terms that hold some state."""
        return (term for term in terms if not self._is_empty(term))

    def _distributed(self, tree: Any) -> list[Term]:
        if isinstance(tree, Or):
            found = [term for part in tree.parts for term in self._distributed(part)]
        elif isinstance(tree, And):
            leaves = [part for part in tree.parts if not isinstance(part, Or)]
            found = [*self._joined(leaves)]
            # Parts about the same controls may contradict each other, which ends the product early.
            unions = [self._distributed(part) for part in tree.parts if isinstance(part, Or)]
            times = Counter(rows for union in unions for rows in _controls(union))
            for union in sorted(unions, key=lambda u: -max([0, *(times[r] for r in _controls(u))])):
                found = _limited(t for a in found for b in union for t in self._joined([*a, *b]))
        else:
            found = [*self._joined([tree])]
        return _limited(iter(found))

    def _joined(self, literals: list[Any]) -> Iterator[Term]:
        """Yield the term with the tightest literal in each direction, unless two contradict."""
        tightest: dict[Any, Any] = {}
        for each in literals:
            key = each.direction if isinstance(each, Linear) else each
            known = tightest.setdefault(key, each)
            if known is not each and isinstance(each, Linear):
                tightest[key] = min(known, each, key=lambda x: (x.bound, not x.strict))
        for each in tightest.values():
            other = tightest.get(_opposite(each))
            if other is not None and (each.bound, not (each.strict or other.strict)) < (
                -other.bound,
                True,
            ):
                return
        number = self._numbers.setdefault
        yield tuple(sorted(tightest.values(), key=lambda each: number(each, len(self._numbers))))

    def _is_empty(self, term: Term) -> bool:
        """A term is empty if its closure is, or if a strict literal can only hold with equality."""
        if all(isinstance(each, Linear) for each in term) and self._independent(term):
            return False
        shape = self.shape(term)
        if not isinstance(shape, Region):
            return shape is False
        closed = tuple(replace(x, strict=False) if isinstance(x, Linear) else x for x in term)
        if closed == term or not shape.flat.any():
            return False
        centre = shape.centre[:, None]
        means = centre if shape.in_means else self.models.space.mean(centre)
        strict = (each for each in term if isinstance(each, Linear) and each.strict)
        return not satisfied(self.models, strict, means, -1e-12)[0]

    def _independent(self, term: Term) -> bool:
        """Say whether linear literals can all hold for a plain reason, with no linear program."""
        if all(len(each.rows) == 1 and each.in_means for each in term) or len(term) == 1:
            return True
        rows = np.array([each.row(self.models.size) for each in term])
        used = rows[:, :-1].any(axis=0)
        endless = np.isinf([self.models.mean_low[used], self.models.mean_high[used]]).all()
        orders = not rows[:, -1].any() and all(sorted(x.slopes) == [-1, 1] for x in term)
        alike = len({self.models.stated[row].mean_range for row in np.flatnonzero(used)}) == 1
        plain = all(each.in_means for each in term) and (endless or (orders and alike))
        return plain and np.linalg.matrix_rank(rows[:, :-1]) == len(term)

    def shape(self, term: Term) -> Any:
        """Return a term as a piece: ``False`` if it is empty, and ``None`` if it is no piece."""
        if term not in self._shapes:
            self._shapes[term] = self._shape(term)
        return self._shapes[term]

    def projectable(self, term: Term) -> bool:
        """Say whether there are a projection onto a whole term, and bets against it."""
        shape, families = self.shape(term), self.models.space.families
        if isinstance(shape, Region) and shape.in_means:
            convex = all(variance_factor(families[row]) for row in np.flatnonzero(shape.involved))
            return convex and self.models.own_families
        return shape is not None and (self.models.own_families or isinstance(shape, NaturalBox))

    def _count(self) -> None:
        self._programs += 1
        if self._programs > _MOST_PROGRAMS:
            raise TooLarge

    def _shape(self, term: Term) -> Any:
        models, space, size = self.models, self.models.space, self.models.size
        if whole := [each for each in term if isinstance(each, WholePiece)]:
            return whole[0].shape if len(term) == 1 else whole[0].negated()
        if all(isinstance(each, Linear) and each.in_means and len(each.rows) == 1 for each in term):
            sides = np.hstack([space.mean_low, space.mean_high])
            for each in term:
                sides[each.rows[0], int(each.slopes[0] > 0)] = each.bound * each.slopes[0]
            return NaturalBox(*space.natural(sides).T)
        self._count()
        of_means, natural = (
            np.reshape(rows, (-1, size + 1))
            for kind in (True, False)
            for rows in [
                [x.row(size) for x in term if isinstance(x, Linear) and x.in_means == kind]
            ]
        )
        if not models.own_families:
            used = of_means[:, :-1].any(axis=0)
            ends = np.where(
                used, [models.mean_low[:, 0], models.mean_high[:, 0]], [[-np.inf], [np.inf]]
            )
            of_means = np.vstack([of_means, box_rows(*ends)])
        done, rest = converted(space, of_means, to_means=False)
        curved = [each for each in term if isinstance(each, Curved)]
        if len(rest) and not (curved or len(natural)):
            return region_of(space, of_means, True) or False
        if len(rest) and not curved:
            return None
        try:
            if len(rest):
                raise ProblemError("it is joined to a sum of means that is curved too")
            rows, curves = np.vstack([natural, done]), []
            if curved:
                relations = [sp.Le(each.excess, 0, evaluate=False) for each in curved]
                more, curves = rows_and_curves(Convex(relations, axes(size)))
                rows = np.vstack([rows, more])
            return region_of(space, rows, False, curves) or False
        except ProblemError as error:
            names = " and ".join(dict.fromkeys(str(each.source) for each in curved))
            raise ProblemError(
                f"the inequality {names} is not convex, nor a union of convex sets that could be "
                "found. Write it with linear inequalities, min, max and abs, or as convex <= "
                'concave in the natural parameters. "otherwise" and an overlap need the negation '
                "of a hypothesis to be convex too"
            ) from error

    def shared_state(self, first: list[Term], second: list[Term]) -> str | None:
        """Describe a state inside both of two unions, if one is found."""
        for one in first:
            faces = {_opposite(each): each for each in one if isinstance(each, Linear)}
            flat = {key for key, each in faces.items() if each.direction in faces}
            for other in second:
                facing = ((x, faces.get(x.direction)) for x in other if isinstance(x, Linear))
                if any(y and (x.bound, x.direction in flat) < (-y.bound, True) for x, y in facing):
                    continue
                shapes = self.shape(one), self.shape(other)
                if not all(isinstance(shape, NaturalBox) for shape in shapes):
                    self._count()
                if (state := shared_state(self.models.space, *shapes)) is not None:
                    return state
        return None


def satisfied(models: Models, literals: Iterable[Linear], means: Floats, slack: float) -> Mask:
    """Say where columns of means satisfy all of some literals, with a relative ``slack``."""
    holds = np.ones(means.shape[1], dtype=bool)
    for each in literals:
        points = means if each.in_means else models.space.natural(means)
        parts = np.array(each.slopes)[:, None] * points[list(each.rows)]
        holds &= parts.sum(axis=0) - each.bound < slack * (abs(parts).sum(axis=0) + abs(each.bound))
    return holds


def _controls(union: list[Term]) -> set[tuple[int, ...]]:
    return {each.rows for term in union for each in term if isinstance(each, Linear)}


def _opposite(literal: Any) -> Any:
    if not isinstance(literal, Linear):
        return None
    return literal.rows, tuple(-slope for slope in literal.slopes), literal.in_means


def _limited(terms: Iterator[Term]) -> list[Term]:
    found: dict[Term, None] = {}
    for term in terms:
        found[term] = None
        if len(found) > MOST_TERMS:
            raise TooLarge
    return list(found)
