"""The question of which of some named hypotheses holds, within a structure."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any as Anything

from policy.arguments import Answer
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.validation import bind
from policy.questions.answers import OneOf
from policy.questions.formulas.logic import all_of, any_of, with_leaves
from policy.questions.formulas.reading import check_names
from policy.questions.formulas.terms import Term
from policy.questions.hypotheses import OTHERWISE, of_hypotheses, overlapping, trees_of
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, Any, States
from policy.questions.structure.knowledge import structured
from policy.questions.structure.models import StructuredModels
from policy.questions.structure.rows import NaturalLiterals, NotLinear, equalities
from policy.questions.structure.sample import Within


def of_known_hypotheses(
    models: Models, hypotheses: dict[Answer, Anything], **options: Anything
) -> Question:
    """Build the question from lists of formulas and pieces, with what is known beforehand.

    Sums of means, or curves, have no rows in the natural parameters. If there are no unknowns, what
    is given then becomes a part of each hypothesis, and the bets are those on any formula.
    """
    items = [each for union in hypotheses.values() for each in union]
    check_names(items, models.names, options.get("unknowns", ()))
    try:
        return structured(_of_rows, models, hypotheses=hypotheses, **options)
    except NotLinear:
        if options.keys() - {"given", "overlap"} or not all(isinstance(i, str) for i in items):
            raise
    # Joined text is read as its parts would be: as saved, as printed from sympy, or as typed.
    kinds = {type(each) for each in (*items, *options["given"]) if each.strip() != OTHERWISE}
    kind = kinds.pop() if len(kinds) == 1 else str
    given = " and ".join(f"({each})" for each in options.pop("given"))
    texts = {
        name: " or ".join(f"({each.strip()})" for each in union)
        for name, union in hypotheses.items()
    }
    rest = " and ".join(f"not ({text})" for text in texts.values() if text != f"({OTHERWISE})")
    texts = {name: rest if text == f"({OTHERWISE})" else text for name, text in texts.items()}
    joined = {name: (kind(f"{given} and ({text})"),) for name, text in texts.items()}
    return of_hypotheses(models, joined, **options)


def _of_rows(
    models: StructuredModels, hypotheses: dict[Answer, Anything], overlap: bool = False
) -> Question:
    """Refute each convex term of the rivals as a whole, and match the pieces' labels in place."""
    bind(models, hypotheses, True)
    names, structure = list(hypotheses), models.structure
    trees = trees_of(hypotheses, partial(_tree, NaturalLiterals(models, models.unknowns)))
    listed = [structure.terms(tree) for tree in trees]
    for name, terms in zip(names, listed, strict=True):
        if not terms:
            raise ProblemError(f"hypothesis {name!r} is empty: nothing that is given allows it")
    insides = [any_of(map(_inside, terms)) for terms in listed]
    for first, second in () if overlap else combinations(range(len(names)), 2):
        if structure.terms(all_of([insides[first], insides[second]])):
            raise overlapping(names[first], names[second], "the same states")
    rivals = [[term for other in listed if other is not own for term in other] for own in listed]
    if overlap:
        anywhere = any_of(trees)
        rivals = [structure.terms(all_of([tree.negated(), anywhere])) for tree in trees]
    for name in (name for name, terms in zip(names, rivals, strict=True) if not terms):
        raise ProblemError(
            f"hypothesis {name!r} holds wherever any does, so it is right without measuring"
        )
    every = list(dict.fromkeys(term for terms in listed + rivals for term in terms))
    claims = [Claim(partial(Within, literals=term, exclusive=not overlap)) for term in every]
    sets: Anything = {term: States(place) for place, term in enumerate(every)}
    own: Anything
    wrong: Anything
    own, wrong = ([Any([*map(sets.get, terms)]) for terms in each] for each in (listed, rivals))
    listing = Listing(claims, [All(wrong)], own, [], own)
    return Question(models, OneOf(names), listing.evaluator(), overlap=overlap)


def _tree(literals: NaturalLiterals, item: Anything) -> Anything:
    if isinstance(item, str):
        return literals.read(item)
    if not isinstance(item, Box | Polyhedron) or (rows := literals.of_piece(item)) is None:
        raise ProblemError(
            "with given, unknowns or features, a piece must be a Box or a Polyhedron"
        )
    return with_leaves(rows, literals.in_natural)


def _inside(term: Term) -> Anything:
    """Return a term without its edges."""
    equal = equalities(term)
    return all_of(each if each in equal else replace(each, strict=True) for each in term)
