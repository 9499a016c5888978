"""The question of which of some named hypotheses holds, whether they are formulas or pieces."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from typing import Any as Anything

import numpy as np

from policy.arguments import Answer, Floats, Indices, Mask
from policy.constraints.piece import Pieces
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.standard_form import NaturalBox
from policy.pieces.validation import CheckedPiece, bind
from policy.projection.piece_set import PieceSet
from policy.questions.answers import OneOf
from policy.questions.formulas.cover import leaves_gaps
from policy.questions.formulas.literals import Linear, Literals, WholePiece, is_pair
from policy.questions.formulas.logic import all_of, any_of, with_leaves
from policy.questions.formulas.reading import read_formula
from policy.questions.formulas.routes import linear_atoms, routes_of, shares
from policy.questions.formulas.terms import Term, Terms, TooLarge, satisfied
from policy.questions.question import Question
from policy.questions.sets import (
    EVERYTHING,
    NOTHING,
    All,
    Any,
    AnyOther,
    Atoms,
    Claims,
    Outside,
    Select,
    Sets,
    remembered,
)

OTHERWISE = "otherwise"
_MOST_HYPOTHESES = 128
#: Of a term's share of alpha, the part for the term as a whole, without and with gaps. Where there
#: are gaps, the bets on the whole term can aim at the other hypotheses.
_WHOLE, _WHOLE_WITH_GAPS = 0.25, 0.5
#: The terms of a union, or ``None`` if there are too many.
Union = list[Term] | None


def of_hypotheses(
    models: Models, hypotheses: dict[Answer, Anything], overlap: bool = False
) -> Question:
    """Build the question from lists of formulas and pieces, and match the pieces' labels in place.

    Pieces alone also make the question in its ``whole_pieces``, as the paper states it.
    """
    names, checked = list(hypotheses), bind(models, hypotheses, overlap)
    stated = iter(piece.stated for piece in checked)
    for name, union in hypotheses.items():
        hypotheses[name] = tuple(each if isinstance(each, str) else next(stated) for each in union)
    whole = None
    if len(checked) == sum(map(len, hypotheses.values())) and not overlap:
        boxes = all(isinstance(piece.shape, NaturalBox) for piece in checked)
        whole = of_whole_pieces(models, names, checked) if models.exact or boxes else None
    try:
        question = _Builder(models, hypotheses, checked, overlap, whole).question()
    except TooLarge:
        if whole is None:
            raise
        return whole
    question.whole_pieces = None if question is whole else whole
    return question


def of_whole_pieces(models: Models, names: list[Answer], checked: list[CheckedPiece]) -> Question:
    """Refute each piece as a whole. Only the true piece can cause an error, so each gets alpha."""
    pieces = Pieces(PieceSet(models.estimator, checked))
    atoms, owner, each = Atoms(pieces), pieces.pieces.owner, np.arange(len(names))
    members = _table([np.flatnonzero(owner == i).tolist() for i in each], NOTHING)
    hypotheses = Any(Select([Claims(len(owner))], members))
    return Question(
        models,
        OneOf(names),
        [atoms],
        remembered(atoms),
        Select([AnyOther(hypotheses)], each[:, None]),
        Select([hypotheses], [each, 0 * each + EVERYTHING]),
        hypotheses=hypotheses,
        nearest=pieces.nearest,
    )


def _table(columns: Sequence[Sequence[int]], padding: int) -> Indices:
    table = np.full((max(1, *map(len, columns)), len(columns)), padding)
    for place, column in enumerate(columns):
        table[: len(column), place] = column
    return table


class _Builder:
    """An answer's alternative is its own negation if the hypotheses cover the space and that is the
    smaller union, and otherwise it is the other hypotheses."""

    def __init__(
        self,
        models: Models,
        hypotheses: Mapping[Answer, Anything],
        checked: list[CheckedPiece],
        overlap: bool,
        whole: Question | None,
    ) -> None:
        self.models, self.names, self.overlap, self.whole = models, list(hypotheses), overlap, whole
        if len(self.names) > _MOST_HYPOTHESES:
            raise TooLarge(f"there are more than {_MOST_HYPOTHESES} hypotheses")
        self.literals, self.terms = Literals(models), Terms(models)
        self.last = [i for i, union in enumerate(hypotheses.values()) if _is_otherwise(union)]
        if len(self.last) > 1:
            raise ProblemError(f'only one hypothesis can be "{OTHERWISE}"')
        self.trees, pieces = [], iter(checked)
        for i, union in enumerate(hypotheses.values()):
            with self._blamed(i):
                items = () if i in self.last else union
                self.trees.append(any_of([self._tree(each, pieces) for each in items]))
        for i in self.last:
            self.trees[i] = any_of(self.trees).negated()
        self.listed = [self._union(i, tree) for i, tree in enumerate(self.trees)]

    @contextmanager
    def _blamed(self, index: int) -> Iterator[None]:
        try:
            yield
        except ProblemError as error:
            error.args = (f"hypothesis {self.names[index]!r}: {error}",)
            raise

    def _tree(self, item: Anything, pieces: Iterator[CheckedPiece]) -> Anything:
        if isinstance(item, str):
            return read_formula(item, self.models.names)
        piece = next(pieces)
        rows = self.literals.of_piece(item) if isinstance(item, Box | Polyhedron) else None
        return WholePiece(piece.shape, piece.label) if rows is None else rows

    def _union(self, index: int, tree: Anything) -> Union:
        with self._blamed(index):
            try:
                return self.terms.union(self.literals.of(tree))
            except TooLarge:
                return None

    def _negation(self, index: int) -> Union:
        with self._blamed(index):
            tree = self.trees[index].negated()
        return self._union(index, tree)

    def _shared_state(self, first: int, second: int) -> str | None:
        """Describe a state inside two hypotheses. None is in "otherwise" and another."""
        one, other = self.listed[first], self.listed[second]
        if {first, second} & set(self.last):
            return None
        if one is not None and other is not None:
            return self.terms.shared_state(one, other)
        insides = with_leaves(all_of([self.trees[first], self.trees[second]]), _strict)
        both = self._union(first, insides)
        if both is None:
            raise TooLarge(f"{self.names[first]!r} and {self.names[second]!r} cannot be told apart")
        return "the same states" if any(True for _ in self.terms.nonempty(both)) else None

    def _check(self) -> None:
        for name, union in zip(self.names, self.listed, strict=True):
            if union is not None and not any(True for _ in self.terms.nonempty(union)):
                raise ProblemError(f"hypothesis {name!r} is empty: no means in range satisfy it")
        for first, second in combinations(range(len(self.names)), 2):
            if not (self.overlap or self.whole) and (state := self._shared_state(first, second)):
                raise ProblemError(
                    f"hypotheses {self.names[first]!r} and {self.names[second]!r} overlap: both "
                    f"contain {state}. They may touch at their edges. Make them exclude each "
                    "other, or give overlap=True if any one that holds is a right answer"
                )

    def _negations(self) -> list[Union] | None:
        """Return the negation of each hypothesis if they cover the space, and else ``None``."""
        terms = [term for union in self.listed for term in union or ()]
        if not (self.last or all(isinstance(each, Linear) for term in terms for each in term)):
            return None
        negations = [self._negation(i) for i in range(len(self.names))]

        def holding(means: Floats) -> Mask:
            def inside(union: Anything, slack: float) -> Mask:
                def all_hold(term: Term) -> Mask:
                    each = [satisfied(self.models, literal, means, slack) for literal in term]
                    return np.all([*each, means[0] == means[0]], axis=0)

                return np.any([*map(all_hold, union), means[0] != means[0]], axis=0)

            pairs = zip(self.listed, negations, strict=True)
            return np.array([inside(h, 1e-13) if h else ~inside(n, -1e-13) for h, n in pairs])

        if any(h is None and n is None for h, n in zip(self.listed, negations, strict=True)):
            raise TooLarge("a hypothesis and its negation are both too large")
        seeds = terms or [term for union in negations for term in union or ()]
        return negations if self.last or not leaves_gaps(self.terms, seeds, holding) else None

    def _rivals(self, index: int) -> Union:
        found: list[Term] = []
        for other, union in enumerate(self.listed):
            if other != index and self.overlap and self._shared_state(index, other):
                with self._blamed(index):
                    outside = all_of([self.trees[other], self.trees[index].negated()])
                union = self._union(index, outside)
            if other != index and union is None:
                return None
            found += union if other != index else []  # type: ignore[arg-type]
        return list(dict.fromkeys(found))

    def _alternative(self, index: int, negation: Union) -> list[Term]:
        rivals = None if self.overlap and negation is not None else self._rivals(index)
        options = [each for each in (negation, rivals) if each is not None]
        if not options:
            raise TooLarge(f"the states at which {self.names[index]!r} is wrong are too many")
        best = min(options, key=lambda union: (sum(len(term) > 1 for term in union), len(union)))
        with self._blamed(index):
            best = [*self.terms.nonempty(best)]
        if not best:
            raise ProblemError(
                f"hypothesis {self.names[index]!r} holds wherever any does, so it is right without "
                "measuring"
            )
        return best

    def question(self) -> Question:
        self._check()
        negations, size = self._negations(), len(self.names)
        gaps, listed = negations is None, self.listed
        if gaps:
            listed = [union and [*self.terms.nonempty(union)] for union in listed]
        alternatives = [self._alternative(i, negations and negations[i]) for i in range(size)]  # type: ignore[arg-type]
        stated = [(i, term) for i, union in enumerate(listed) for term in union or ()]
        if gaps and not self.overlap and not self._rows_help([term for _, term in stated]):
            if self.whole:
                return self.whole
            if all(self.terms.projectable(term) for _, term in stated):
                pieces = [CheckedPiece(t, self.terms.shape(t), i, "") for i, t in stated]
                return of_whole_pieces(self.models, self.names, pieces)
        if size == 2 and not (gaps or self.overlap):
            listed = [*alternatives[::-1]]
        return self._assembled(listed, alternatives, gaps)

    def _rows_help(self, terms: list[Term]) -> bool:
        """Say whether hypotheses that leave gaps are worth refuting row by row.

        The bets on a whole piece did as well on boxes, and on polyhedra of up to three controls.
        """
        rows = [(x, term) for term in terms for x in term if isinstance(x, Linear) and x.rows[1:]]
        slanted = any(len(term) > 1 and not is_pair(self.models, x) for x, term in rows)
        return bool(rows) and not (slanted and self.models.size <= 3)

    def _assembled(
        self, listed: list[Union], alternatives: list[list[Term]], gaps: bool
    ) -> Question:
        models, size, terms = self.models, len(self.names), self.terms
        needed = dict.fromkeys(term for union in alternatives for term in union)
        every = [*dict.fromkeys([*needed, *(term for union in listed for term in union or ())])]
        plain = {term for term in every if all(isinstance(each, Linear) for each in term)}
        wanted = [t for t in every if t not in plain or (t in needed and len(t) > 1)]
        whole = [term for term in wanted if terms.projectable(term)]
        if not set(every) <= plain | set(whole):
            raise ProblemError(
                "unless every control has a Family, hypotheses must be linear in the means"
            )
        part = _WHOLE_WITH_GAPS if gaps else _WHOLE
        routes = {term: routes_of(term, part * (term in whole)) for term in every}
        own = [None if union is None else [routes[t] for t in union] for union in listed]
        found = shares(own, [[routes[term] for term in union] for union in alternatives])
        top = max(found.values())
        groups: list[Anything] = linear_atoms(
            models, {r: share / top for r, share in found.items() if isinstance(r, Linear)}
        )
        nearest = None
        if whole:
            aimed = gaps and not self.overlap and all(map(terms.projectable, every))
            pieces, order = self._pieces(whole, listed if aimed else None)
            groups.append((Atoms(pieces, math.log(min(found[t] for t in whole) / top)), order))
            nearest = pieces.nearest if aimed else None

        claims = remembered(*(atoms for atoms, _ in groups))
        places = {route: i for i, route in enumerate(r for _, listing in groups for r in listing)}
        by_routes = _table(
            [[places[route] for route in routes[term]] for term in every], EVERYTHING
        )
        all_terms, numbers = (
            All(Select([Claims(claims.shape[0])], by_routes)),
            {t: i for i, t in enumerate(every)},
        )

        def unions(each: Sequence[Union]) -> Sets:
            return Any(
                Select([all_terms], _table([[numbers[t] for t in u or ()] for u in each], NOTHING))
            )

        wrong, rows = unions(alternatives), np.arange(size)
        hypotheses = unions(listed)
        if unlisted := [union is None for union in listed] if None in listed else None:
            hypotheses = Select([hypotheses, Outside(wrong)], rows + size * np.array(unlisted))
        # A hypothesis is also ruled out once another, which excludes it, is established.
        others_won = np.where(
            (rows[:, None] != rows) & (not self.overlap), rows[:, None], EVERYTHING
        )
        ruled_out = All(Select([wrong, hypotheses], np.vstack([others_won, size + rows])))
        return Question(
            models,
            OneOf(self.names),
            [atoms for atoms, _ in groups],
            claims,
            Select([wrong], rows[:, None]),
            Select([ruled_out], [rows, 0 * rows + EVERYTHING]),
            constraints=1 / top,
            hypotheses=hypotheses,
            nearest=nearest,
            overlap=self.overlap,
            centres=_centres(models, found),
            approximate=len(whole) < len(wanted),
        )

    def _pieces(
        self, whole: list[Term], listed: list[Union] | None
    ) -> tuple[Pieces, list[Anything]]:
        """Return the terms that are refuted whole, among the hypotheses at which their bets aim."""
        space = self.models.space
        if listed is None:
            anywhere = NaturalBox(space.natural_low[:, 0], space.natural_high[:, 0])
            owned = [(term, self.terms.shape(term), 0) for term in whole] + [(None, anywhere, 1)]
        else:
            owned = [
                (t, self.terms.shape(t), i) for i, union in enumerate(listed) for t in union or ()
            ]
        pieces = PieceSet(self.models.estimator, [CheckedPiece(t, s, i, "") for t, s, i in owned])
        order = [piece.stated for piece in pieces.checked]
        return Pieces(pieces, np.array([term in whole for term in order])), order


def _strict(leaf: Anything) -> Anything:
    return replace(leaf, strict=True) if hasattr(leaf, "strict") else leaf


def _is_otherwise(union: Sequence[Anything]) -> bool:
    return len(union) == 1 and isinstance(union[0], str) and union[0].strip() == OTHERWISE


def _centres(models: Models, routes: Mapping[Anything, float]) -> list[float | None]:
    """Return the middle of the levels that each control is held against."""
    levels: list[list[float]] = [[] for _ in models.names]
    for each in routes:
        if isinstance(each, Linear) and each.in_means and len(each.rows) == 1:
            levels[each.rows[0]].append(each.bound * each.slopes[0])
    return [float(np.median(own)) if own else None for own in levels]
