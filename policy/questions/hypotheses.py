"""The question of which of some named hypotheses holds, whether they are formulas or pieces."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, combinations
from typing import Any

from policy.arguments import Answer
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.regions import NaturalBox
from policy.pieces.validation import CheckedPiece, bind, blamed
from policy.questions.assembly import as_pieces, of_terms, of_whole_pieces
from policy.questions.formulas.cover import leaves_gaps
from policy.questions.formulas.literals import Curved, Literals, is_pair
from policy.questions.formulas.logic import all_of, any_of, with_leaves
from policy.questions.formulas.reading import check_names, read_formula
from policy.questions.formulas.terms import Term, Terms, TooLarge
from policy.questions.question import Question

OTHERWISE = "otherwise"
_MOST_HYPOTHESES = 128
#: The terms of a union, or ``None`` if there are too many.
Union = list[Term] | None


def of_hypotheses(
    models: Models, hypotheses: dict[Answer, Any], overlap: bool = False, given: Sequence[str] = ()
) -> Question:
    """Build the question from lists of formulas and pieces, and match the pieces' labels in place.

    Formulas that are ``given`` become a part of each hypothesis. Pieces alone also make the
    question in its ``whole_pieces``, as the paper states it.
    """
    items = [*given, *chain(*hypotheses.values())]
    check_names(items, models.names)
    checked, whole = bind(models, hypotheses, overlap), None
    served = models.own_families or all(isinstance(each.shape, NaturalBox) for each in checked)
    if served and len(checked) == len(items) and not overlap:
        whole = of_whole_pieces(models, tuple(hypotheses), checked)
    # Within what is given, "otherwise" is a hypothesis like any other.
    otherwise = {name for name in hypotheses if _is_otherwise(hypotheses[name]) and not given}
    build = partial(_Builder, hypotheses, given, otherwise, checked, overlap, whole)
    # A curve and its negation are not both convex, so with "otherwise" only roots can help.
    literals = Literals(models, thorough=bool(otherwise))
    try:
        return build(literals).question()
    except ProblemError as error:
        if whole and isinstance(error, TooLarge):
            return whole
        if not literals.missed_roots:
            raise
    return build(Literals(models, thorough=True)).question()


def trees_of(hypotheses: Mapping[Answer, Any], read: Callable[..., Any]) -> dict[Answer, Any]:
    """Return each hypothesis as a tree, given a way to read one formula or piece."""
    trees = {}
    for name, union in hypotheses.items():
        if not _is_otherwise(union):
            with blamed(f"hypothesis {name!r}"):
                trees[name] = any_of(map(read, union))
    if len(trees) < len(hypotheses) - 1:
        raise ProblemError(f'only one hypothesis can be "{OTHERWISE}"')
    return {name: trees.get(name) or any_of(trees.values()).negated() for name in hypotheses}


def overlapping(first: Answer, second: Answer, state: str) -> ProblemError:
    """Return the error for two hypotheses that share a state."""
    return ProblemError(
        f"hypotheses {first!r} and {second!r} overlap: both contain {state}. They may touch at "
        "their edges. Make them exclude each other, or give overlap=True if any one that holds is "
        "a right answer"
    )


def always_right(name: Answer) -> ProblemError:
    """Return the error for a hypothesis that has no alternative."""
    return ProblemError(
        f"hypothesis {name!r} holds wherever any does, so it is right without measuring"
    )


@dataclass
class _Builder:
    """Lists each hypothesis, and the states at which it is wrong, as unions of terms."""

    hypotheses: Mapping[Answer, Any]
    given: Sequence[str]
    #: The name of the hypothesis that holds wherever no other does, if there is one.
    otherwise: set[Answer]
    checked: list[CheckedPiece]
    overlap: bool
    whole: Question | None
    literals: Literals

    def __post_init__(self) -> None:
        if len(self.hypotheses) > _MOST_HYPOTHESES:
            raise TooLarge(f"there are more than {_MOST_HYPOTHESES} hypotheses")
        self.pieces, self.terms = iter(self.checked), Terms(self.literals.models)
        self.trees = {
            name: all_of([*map(self._tree, self.given), tree])
            for name, tree in trees_of(self.hypotheses, self._tree).items()
        }
        self.listed = {name: self._union(name, self.trees[name]) for name in self.trees}

    def _tree(self, item: Any) -> Any:
        if isinstance(item, str):
            return read_formula(item, self.literals.models.names)
        _, shape, _, label = next(self.pieces)
        return self.literals.of_piece(item) or Curved(label, label, shape)

    def _union(self, name: Answer, *inside: Any, outside: bool = False) -> Union:
        """List the states in some trees, and perhaps outside the hypothesis to blame."""
        with blamed(f"hypothesis {name!r}"), suppress(TooLarge):
            tree = all_of([*inside, self.trees[name].negated()] if outside else inside)
            return self.terms.union(self.literals.of(tree))
        return None

    def _shared_state(self, first: Answer, second: Answer) -> str | None:
        """Describe a state inside two hypotheses. None is in "otherwise" and another."""
        one, other = self.listed[first], self.listed[second]
        if self.otherwise & {first, second}:
            return None
        if one and other:
            return self.terms.shared_state(one, other)
        closed = all_of([self.trees[first], self.trees[second]])
        both = self._union(first, with_leaves(closed, partial(replace, strict=True)))
        if both is None:
            raise TooLarge(f"{first!r} and {second!r} cannot be told apart")
        return "the same states" if any(map(self.terms.has_states, both)) else None

    def _negations(self) -> dict[Answer, Union]:
        """Return the negation of each hypothesis if they cover the space, and else nothing."""
        listed = [*self.listed.values()]
        literals = chain(*chain(*filter(None, listed)))
        if not (self.otherwise or all(each.rows for each in literals)):
            return {}
        negations = {name: self._union(name, outside=True) for name in self.trees}
        if (None, None) in zip(listed, negations.values(), strict=True):
            raise TooLarge("a hypothesis and its negation are both too large")
        covered = self.otherwise or not leaves_gaps(self.terms, listed, [*negations.values()])
        return negations if covered else {}

    def _rivals(self, name: Answer) -> Union:
        """List the states that are in another hypothesis, and not in this one."""
        rivals = []
        for other, union in self.listed.items():
            if other != name:
                if self.overlap and self._shared_state(name, other):
                    union = self._union(name, self.trees[other], outside=True)
                if union is None:
                    return None
                rivals += union
        return [*dict.fromkeys(rivals)]

    def _alternative(self, name: Answer, negation: Union) -> list[Term]:
        """Take a hypothesis's negation if that serves and is the simpler union, or its rivals."""
        rivals = None if self.overlap and negation is not None else self._rivals(name)
        unions = [each for each in (negation, rivals) if each is not None]
        if not unions:
            raise TooLarge(f"the states at which {name!r} is wrong are too many")
        best = min(unions, key=lambda union: (sum(len(term) > 1 for term in union), len(union)))
        with blamed(f"hypothesis {name!r}"):
            best = [*filter(self.terms.has_states, best)]
        if not best:
            raise always_right(name)
        return best

    def question(self) -> Question:
        """Check the hypotheses, and choose between refuting rows and refuting whole pieces."""
        terms, names, overlap = self.terms, tuple(self.trees), self.overlap
        for name, union in self.listed.items():
            if union is not None and not any(map(terms.has_states, union)):
                raise ProblemError(f"hypothesis {name!r} is empty: no means in range satisfy it")
        for pair in () if overlap or self.whole else combinations(names, 2):
            if state := self._shared_state(*pair):
                raise overlapping(*pair, state)
        negations, listed = self._negations(), [each or [] for each in self.listed.values()]
        alternatives = [self._alternative(name, negations.get(name)) for name in names]
        if not negations:
            listed = [[*filter(terms.has_states, union)] for union in listed]
            if not (overlap or _rows_help(terms.models, [*chain(*listed)])):
                if self.whole:
                    return self.whole
                if all(map(terms.projectable, chain(*listed))):
                    return of_whole_pieces(terms.models, names, as_pieces(terms, listed))
        elif len(names) == 2 and not overlap:
            listed = alternatives[::-1]
        question = of_terms(terms, names, listed, alternatives, not negations, overlap)
        return replace(question, whole_pieces=self.whole)


def _rows_help(models: Models, terms: list[Term]) -> bool:
    """Say whether hypotheses that leave gaps are worth refuting row by row.

    The bets on a whole piece did as well on boxes, and on polyhedra of up to three controls.
    """
    slanted = [
        term[1:] and not is_pair(models, each) for term in terms for each in term if each.rows[1:]
    ]
    return bool(slanted) and not (any(slanted) and models.size <= 3)


def _is_otherwise(union: Sequence[Any]) -> bool:
    match union:
        case [str(text)]:
            return text.strip() == OTHERWISE
    return False
