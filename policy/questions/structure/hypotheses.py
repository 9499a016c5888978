"""The question of which of some named hypotheses holds, within a structure."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain, combinations
from typing import Any

from policy.arguments import Answer
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.validation import bind
from policy.questions.answers import OneOf
from policy.questions.assembly import unions_of
from policy.questions.formulas.logic import all_of, any_of, with_leaves
from policy.questions.formulas.reading import check_names
from policy.questions.formulas.terms import Term
from policy.questions.hypotheses import always_right, of_hypotheses, overlapping, trees_of
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, States
from policy.questions.structure.knowledge import structured
from policy.questions.structure.models import StructuredModels
from policy.questions.structure.rows import NaturalLiterals, NotLinear, equalities
from policy.questions.structure.sample import Within


def of_known_hypotheses(models: Models, hypotheses: dict[Answer, Any], **options: Any) -> Question:
    """Build the question from lists of formulas and pieces, with what is known beforehand.

    Sums of means, or curves, have no rows in the natural parameters. If there are no unknowns, what
    is given then becomes a part of each hypothesis, and the bets are those on any formula.
    """
    items = [*chain(*hypotheses.values())]
    check_names(items, models.names, options.get("unknowns", ()))
    try:
        return structured(_of_rows, models, hypotheses=hypotheses, **options)
    except NotLinear:
        if options.keys() - {"given", "overlap"} or not all(isinstance(i, str) for i in items):
            raise
    return of_hypotheses(models, hypotheses, **options)


def _of_rows(
    models: StructuredModels, hypotheses: dict[Answer, Any], overlap: bool = False
) -> Question:
    """Refute each convex term of the rivals as a whole, and match the pieces' labels in place."""
    bind(models, hypotheses, True)
    structure = models.structure
    trees = trees_of(hypotheses, partial(_tree, NaturalLiterals(models, models.unknowns)))
    listed, rivals = {}, []
    for name, tree in trees.items():
        listed[name] = structure.terms(tree)
        if not listed[name]:
            raise ProblemError(f"hypothesis {name!r} is empty: nothing that is given allows it")
    for pair in () if overlap else combinations(trees, 2):
        if structure.terms(all_of(any_of(map(_inside, listed[name])) for name in pair)):
            raise overlapping(*pair, "the same states")
    for name, tree in trees.items():
        if overlap:
            terms = structure.terms(all_of([tree.negated(), any_of(trees.values())]))
        else:
            terms = [term for other in trees if other != name for term in listed[other]]
        if not terms:
            raise always_right(name)
        rivals.append(terms)
    every = dict.fromkeys(chain(*listed.values(), *rivals))
    claims = [Claim(partial(Within, literals=term, exclusive=not overlap)) for term in every]
    sets = {term: States(place) for place, term in enumerate(every)}
    own, wrong = unions_of(listed.values(), sets), unions_of(rivals, sets)
    listing = Listing(claims, [All(wrong)], own, [], own)
    return Question(models, OneOf(tuple(trees)), listing.evaluator(), overlap=overlap)


def _tree(literals: NaturalLiterals, item: Any) -> Any:
    if isinstance(item, str):
        return literals.read(item)
    if not isinstance(item, Box | Polyhedron) or (rows := literals.of_piece(item)) is None:
        raise ProblemError(
            "with given, unknowns or features, a piece must be a Box or a Polyhedron"
        )
    return with_leaves(rows, literals.in_natural)


def _inside(term: Term) -> Any:
    """Return a term without its edges."""
    equal = equalities(term)
    return all_of(each if each in equal else replace(each, strict=True) for each in term)
