"""The question of which of some named hypotheses holds, whether they are formulas or pieces."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain, combinations
from typing import Any as Anything

import numpy as np

from policy.arguments import Answer, Floats, Mask
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.regions import NaturalBox
from policy.pieces.validation import CheckedPiece, bind, blamed
from policy.questions.assembly import Union, of_terms, of_whole_pieces
from policy.questions.formulas.cover import leaves_gaps
from policy.questions.formulas.literals import Linear, Literals, WholePiece, is_pair
from policy.questions.formulas.logic import all_of, any_of, with_leaves
from policy.questions.formulas.reading import check_names, read_formula
from policy.questions.formulas.terms import Term, Terms, TooLarge, satisfied
from policy.questions.question import Question

OTHERWISE = "otherwise"
_MOST_HYPOTHESES = 128


def of_hypotheses(
    models: Models, hypotheses: dict[Answer, Anything], overlap: bool = False
) -> Question:
    """Build the question from lists of formulas and pieces, and match the pieces' labels in place.

    Pieces alone also make the question in its ``whole_pieces``, as the paper states it.
    """
    check_names(chain(*hypotheses.values()), models.names)
    names, checked = list(hypotheses), bind(models, hypotheses, overlap)
    whole = None
    if len(checked) == sum(map(len, hypotheses.values())) and not overlap:
        boxes = all(isinstance(piece.shape, NaturalBox) for piece in checked)
        whole = of_whole_pieces(models, names, checked) if models.own_families or boxes else None
    literals = Literals(models)
    try:
        question = _Builder(literals, hypotheses, checked, overlap, whole).question()
    except ProblemError as error:
        if whole is not None and isinstance(error, TooLarge):
            return whole
        if not literals.missed_roots:
            raise
        literals = Literals(models, every_root=True)
        question = _Builder(literals, hypotheses, checked, overlap, whole).question()
    question.whole_pieces = None if question is whole else whole
    return question


def trees_of(
    hypotheses: Mapping[Answer, Anything], read: Callable[..., Anything]
) -> list[Anything]:
    """Return each hypothesis as a tree, given a way to read one formula or piece."""
    trees = {}
    for name, union in hypotheses.items():
        if not _is_otherwise(union):
            with blamed(f"hypothesis {name!r}"):
                trees[name] = any_of(map(read, union))
    if len(trees) < len(hypotheses) - 1:
        raise ProblemError(f'only one hypothesis can be "{OTHERWISE}"')
    return [trees.get(name) or any_of(trees.values()).negated() for name in hypotheses]


def overlapping(first: Answer, second: Answer, state: str) -> ProblemError:
    """Return the error for two hypotheses that share a state."""
    return ProblemError(
        f"hypotheses {first!r} and {second!r} overlap: both contain {state}. They may touch at "
        "their edges. Make them exclude each other, or give overlap=True if any one that holds is "
        "a right answer"
    )


class _Builder:
    """An answer's alternative is its own negation if the hypotheses cover the space and that is the
    smaller union, and otherwise it is the other hypotheses."""

    def __init__(
        self,
        literals: Literals,
        hypotheses: Mapping[Answer, Anything],
        checked: list[CheckedPiece],
        overlap: bool,
        whole: Question | None,
    ) -> None:
        self.models, self.names = literals.models, list(hypotheses)
        self.overlap, self.whole = overlap, whole
        if len(self.names) > _MOST_HYPOTHESES:
            raise TooLarge(f"there are more than {_MOST_HYPOTHESES} hypotheses")
        self.literals, self.terms = literals, Terms(self.models)
        self.last = [i for i, union in enumerate(hypotheses.values()) if _is_otherwise(union)]
        pieces = iter(checked)
        self.trees = trees_of(hypotheses, lambda item: self._tree(item, pieces))
        self.listed = [self._union(i, tree) for i, tree in enumerate(self.trees)]

    def _blamed(self, index: int) -> AbstractContextManager[None]:
        return blamed(f"hypothesis {self.names[index]!r}")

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
                raise overlapping(self.names[first], self.names[second], state)

    def _negations(self) -> list[Union] | None:
        """Return the negation of each hypothesis if they cover the space, and else ``None``."""
        terms = [term for union in self.listed for term in union or ()]
        if not (self.last or all(isinstance(each, Linear) for term in terms for each in term)):
            return None
        negations = [self._negation(i) for i in range(len(self.names))]

        def holding(means: Floats) -> Mask:
            def inside(union: Anything, slack: float) -> Mask:
                held = [satisfied(self.models, term, means, slack) for term in union]
                return np.any([*held, np.zeros(means.shape[1], dtype=bool)], axis=0)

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
        return of_terms(self.terms, self.names, listed, alternatives, gaps, self.overlap)

    def _rows_help(self, terms: list[Term]) -> bool:
        """Say whether hypotheses that leave gaps are worth refuting row by row.

        The bets on a whole piece did as well on boxes, and on polyhedra of up to three controls.
        """
        rows = [(x, term) for term in terms for x in term if isinstance(x, Linear) and x.rows[1:]]
        slanted = any(len(term) > 1 and not is_pair(self.models, x) for x, term in rows)
        return bool(rows) and not (slanted and self.models.size <= 3)


def _strict(leaf: Anything) -> Anything:
    return replace(leaf, strict=True) if hasattr(leaf, "strict") else leaf


def _is_otherwise(union: Sequence[Anything]) -> bool:
    return len(union) == 1 and isinstance(union[0], str) and union[0].strip() == OTHERWISE
