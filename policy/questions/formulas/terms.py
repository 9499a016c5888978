"""A tree of literals as a union of *terms*, each of which is a convex intersection of literals."""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import chain, product
from math import isfinite
from typing import Any

import numpy as np
import sympy as sp

from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.convex import Convex, rows_and_curves
from policy.pieces.means import converted_row, variance_factor
from policy.pieces.overlap import shared_state
from policy.pieces.regions import NaturalBox, region_of
from policy.pieces.units import axes
from policy.questions.formulas.literals import Curved, Linear, table_of
from policy.questions.formulas.logic import And, Or, parts_of

Term = tuple[Any, ...]
#: The most terms in one union, and the most linear programs for all the checks of one problem.
MOST_TERMS, _MOST_PROGRAMS = 256, 1500
#: A union of more terms than this keeps its empty ones until they are needed.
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
        self.models, self._programs, self.shape = models, 0, cache(self._shape)
        #: A term lists its literals in the order in which the problem first came upon them.
        self._numbers: dict[Any, int] = {}

    def union(self, tree: Any) -> list[Term]:
        """Return the terms of a tree, without any that lies within another."""
        terms = widest(self._distributed(tree))
        return terms if len(terms) > _FEW else [*filter(self.has_states, terms)]

    def _distributed(self, tree: Any) -> list[Term]:
        if isinstance(tree, Or):
            return _limited(chain(*map(self._distributed, tree.parts)))
        parts = parts_of(tree, And)
        terms = self._joined(part for part in parts if not isinstance(part, Or))
        unions = [self._distributed(part) for part in parts if isinstance(part, Or)]
        # Unions about the same controls may contradict each other, which ends the product early.
        times = Counter(chain(*map(_controls, unions)))
        unions.sort(key=lambda union: -max(map(times.__getitem__, _controls(union)), default=0))
        for union in unions:
            terms = _limited(term for a, b in product(terms, union) for term in self._joined(a + b))
        return terms

    def _joined(self, literals: Iterable[Any]) -> list[Term]:
        """Return the term with the tightest literal in each direction, unless two contradict."""
        tightest: dict[Any, Any] = {}
        for each in literals:
            tightest[each.direction] = min(tightest.get(each.direction, each), each, key=_reach)
        for each in tightest.values():
            other = tightest.get(each.opposite)
            if other and _reach(each) <= (-other.bound, other.strict):
                return []
        number = self._numbers.setdefault
        return [tuple(sorted(tightest.values(), key=lambda x: number(x, len(self._numbers))))]

    def has_states(self, term: Term) -> bool:
        """Say whether a term holds some state. Only here does a strict literal differ."""
        return self._is_plain(term) or self.shape(term) is not False

    def _is_plain(self, term: Term) -> Any:
        """Say whether literals can all hold for a plain reason, with no linear program."""
        if all(each.is_level for each in term) or (len(term) == 1 and term[0].rows):
            return True
        if not all(each.in_means for each in term):
            return False
        ranges = {self.models.stated[row].mean_range for each in term for row in each.rows}
        orders = all(sorted(each.slopes) == [-1, 1] and not each.bound for each in term)
        plain = len(ranges) == 1 and (orders or np.isinf([*ranges]).all())
        slopes = table_of(term, self.models.size)[:, :-1]
        return plain and np.linalg.matrix_rank(slopes) == len(term)

    def projectable(self, term: Term) -> bool:
        """Say whether there are a projection onto a whole term, and bets against it."""
        shape, families = self.shape(term), self.models.space.families
        in_means = chain(*(each.rows for each in term)) if getattr(shape, "in_means", 0) else ()
        convex = shape and all(variance_factor(families[row]) for row in in_means)
        return isinstance(shape, NaturalBox) or bool(convex and self.models.own_families)

    def _count(self) -> None:
        self._programs += 1
        if self._programs > _MOST_PROGRAMS:
            raise TooLarge

    def _shape(self, term: Term) -> Any:
        """Return a term as a piece: ``False`` if it is empty, and ``None`` if it is no piece."""
        models, space = self.models, self.models.space
        if all(each.is_level for each in term):
            sides = np.c_[space.mean_low, space.mean_high]
            for each in term:
                sides[each.rows, int(each.slopes[0] > 0)] = each.bound * each.slopes[0]
            return NaturalBox(*space.natural(sides).T)
        linear = [each for each in term if each.rows]
        curved = [each for each in term if not each.rows]
        for each in curved:
            if each.shape is not None:
                return each.negated() if term[1:] else each.shape
        self._count()
        # A model's range may be narrower than that of the family that stands in for it.
        for row in () if models.own_families else set(chain(*_controls([term]))):
            ends = zip((-1, 1), models.stated[row].mean_range, strict=True)
            linear += [Linear((row,), (sign,), sign * end) for sign, end in ends if isfinite(end)]
        rows, strict = table_of(linear, models.size), [each.strict for each in linear]
        natural = [
            converted_row(space, row, False) if each.in_means else row
            for each, row in zip(linear, rows, strict=True)
        ]
        in_means = any(row is None for row in natural)
        if curved:
            return self._curved(curved, None if in_means else natural, strict)
        if in_means and not all(each.in_means for each in term):
            return None
        table = rows if in_means else np.array(natural)
        return region_of(space, table, in_means, strict=strict) or False

    def _curved(self, curved: list[Curved], rows: Any, strict: list[bool]) -> Any:
        """Return the shape within some curves and some rows on natural parameters, or refuse it."""
        try:
            if rows is None:
                raise ProblemError("it is joined to a sum of means that is curved too")
            relations = [sp.Le(each.direction, 0, evaluate=False) for each in curved]
            more, curves = rows_and_curves(Convex(relations, axes(self.models.size)))
            table, strict = np.vstack([*rows, more]), strict + [False] * len(more)
            return region_of(self.models.space, table, False, curves, strict) or False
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
        for one, other in product(first, second):
            bounds = {each.direction: each.bound for each in one}
            # Two faces that are back to back keep the terms apart, unless the first may be flat.
            if not any(
                (each.bound, each.direction in bounds) < (-bounds.get(each.opposite, np.inf), True)
                for each in other
            ):
                if not all(each.is_level for each in one + other):
                    self._count()
                if state := shared_state(self.models.space, self.shape(one), self.shape(other)):
                    return state
        return None


def widest(terms: Iterable[Term]) -> list[Term]:
    """Drop each term that has all of another's literals, and so lies within it."""
    sets = {frozenset(term): term for term in terms}
    return [term for literals, term in sets.items() if not any(other < literals for other in sets)]


def _reach(literal: Any) -> tuple[float, bool]:
    """Of two literals in one direction, the one with the less reach implies the other."""
    return literal.bound, not literal.strict


def _controls(union: list[Term]) -> set[tuple[int, ...]]:
    return {each.rows for each in chain(*union) if each.rows}


def _limited(terms: Iterable[Term]) -> list[Term]:
    distinct: dict[Term, None] = {}
    for term in terms:
        distinct[term] = None
        if len(distinct) > MOST_TERMS:
            raise TooLarge
    return list(distinct)
