"""Formulas as unions of polyhedra in the natural parameters and the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import sympy as sp

from policy.arguments import Floats
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.means import converted_row
from policy.questions.formulas.literals import Linear, Literals, linear_parts, literal_of, row_of
from policy.questions.formulas.logic import And, Or, parts_of, with_leaves
from policy.questions.formulas.reading import NATURAL, PARAMETER, StatedInequality, read_formula
from policy.questions.formulas.terms import MOST_TERMS, Term
from policy.questions.structure.coordinates import FreeCoordinates

_MOST_PROGRAMS = 3000


class NotLinear(ProblemError):
    """An inequality is not linear in the natural parameters and the unknowns."""

    def __init__(self, source: Any) -> None:
        super().__init__(
            f"{source} is not linear in the natural parameters and the unknowns, and no other link "
            "is served. Write it with natural(...), as in natural(easy) == ability + 1. A "
            "Gaussian's mean may stand anywhere, and any other alone or against one of its family"
        )


class NaturalLiterals(Literals):
    """Expands formulas into literals whose variables are natural parameters and unknowns."""

    def __init__(self, models: Models, unknowns: Sequence[Any]) -> None:
        super().__init__(models)
        self._unknowns = {
            name: models.size + i for i, name in enumerate(unknowns) if isinstance(name, str)
        }
        self.width = models.size + len(unknowns)

    def read(self, text: str) -> Any:
        """Return the tree of literals that a text states."""
        return self.of(read_formula(text, [*self.models.names, *self._unknowns]))

    def in_natural(self, leaf: Any) -> Any:
        """Restate a literal about the controls alone."""
        if not isinstance(leaf, Linear):
            raise NotLinear(leaf.source)
        row = leaf.row(self.models.size)
        found = converted_row(self.models.space, row, False) if leaf.in_means else row
        if found is None:
            raise NotLinear(leaf.source)
        return literal_of(found, False, leaf.strict, leaf.source)

    def _smooth(self, excess: sp.Expr, source: StatedInequality) -> Any:
        if not any(symbol.name in self._unknowns for symbol in excess.free_symbols):
            return with_leaves(super()._smooth(excess, source), self.in_natural)
        names = {
            x: self._of_control(x, "mean", source)
            for x in excess.free_symbols
            if x.name in self._rows
        }
        for call in excess.atoms(NATURAL, PARAMETER):
            if call.args[0].name in self._unknowns:
                raise ProblemError(f"{call} means nothing, since {call.args[0]} is not a control")
            names[call] = self._of_control(call.args[0], call.func.__name__, source)
        parts = linear_parts(sp.expand_mul(sp.expand_log(excess.xreplace(names))))
        if parts is None:
            raise NotLinear(source)
        slopes, constant = parts
        places = {
            x.row if hasattr(x, "row") else self._unknowns[x.name]: s for x, s in slopes.items()
        }
        row = row_of(places, -constant, self.width, source)
        return literal_of(row, False, source.strict, source)

    def _of_control(self, symbol: sp.Symbol, kind: str, source: StatedInequality) -> sp.Expr:
        found = self._variable(symbol, kind)
        return found.xreplace({x: self._in_natural(x, source) for x in found.free_symbols})


def equalities(literals: Sequence[Any]) -> list[Linear]:
    """Return the literals that come with their opposites, so that each pair is an equality."""
    closed = [each for each in literals if isinstance(each, Linear) and not each.strict]
    keys = {(each.direction, each.bound) for each in closed}
    return [each for each in closed if (each.negated().direction, -each.bound) in keys]


class Unions:
    """Finds the convex terms of trees, and drops each as soon as it is seen to be empty."""

    def __init__(self, coordinates: FreeCoordinates) -> None:
        self._coordinates, self._programs = coordinates, 0
        #: The terms of what is known, within which all later ones must hold some state.
        self.known: list[Term] = [()]

    def terms(self, tree: Any, start: Term = ()) -> list[Term]:
        """Return the terms of a tree, each joined to ``start``."""
        if isinstance(tree, Or):
            found = [term for part in tree.parts for term in self.terms(part, start)]
        else:
            parts = parts_of(tree, And)
            joined = tuple(dict.fromkeys([*start, *(p for p in parts if not isinstance(p, Or))]))
            found = [joined] if any(self._holds(joined + known) for known in self.known) else []
            for union in (part for part in parts if isinstance(part, Or)):
                found = [longer for term in found for longer in self.terms(union, term)]
        sets = {frozenset(term): term for term in found}
        if len(sets) > MOST_TERMS:
            raise ProblemError(f"the limit is a union of {MOST_TERMS} convex sets; use fewer 'or'")
        return [term for own, term in sets.items() if not any(other < own for other in sets)]

    def _holds(self, term: Term) -> bool:
        self._programs += 1
        if self._programs > _MOST_PROGRAMS:
            raise ProblemError("the formulas have too many cases; use fewer 'or', 'abs' and 'min'")
        return self._coordinates.has_room(self._rows(term), [each.strict for each in term])

    def polyhedra(self, terms: Sequence[Term]) -> Polyhedra:
        """Return terms in the free coordinates, padded with rows that always hold."""
        rows = np.zeros((len(terms), max(map(len, terms)), len(self._coordinates.origin) + 1))
        for place, term in enumerate(terms):
            rows[place, : len(term)] = self._rows(term)
        return self._coordinates.polyhedra(rows)

    def _rows(self, term: Term) -> Floats:
        width = len(self._coordinates.origin)
        rows = np.reshape([literal.row(width) for literal in term], (-1, width + 1))
        for literal in compress(term, ~self._coordinates.determined(rows[:, :-1])):
            raise ProblemError(
                f"no measurement bears on {literal.source}: the controls do not determine its "
                "unknowns. Tie each to a control by an equality in given, and leave out features "
                "that repeat others"
            )
        return rows
