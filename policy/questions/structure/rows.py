"""Formulas as linear inequalities in the natural parameters and the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.means import converted_row
from policy.questions.formulas.literals import (
    Linear,
    Literals,
    Variable,
    linear_parts,
    literal_of,
    row_of,
)
from policy.questions.formulas.logic import with_leaves
from policy.questions.formulas.reading import StatedInequality, read_formula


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
            name: row for row, name in enumerate(unknowns, models.size) if isinstance(name, str)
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
        natural = self._in_natural(self._with_variables(excess), source)
        if not (parts := linear_parts(sp.expand_mul(natural))):
            raise NotLinear(source)
        slopes, constant = parts
        row = row_of({x.row: slopes[x] for x in slopes}, -constant, self.width, source)
        return literal_of(row, False, source.strict, source)

    def _variable(self, name: sp.Symbol, role: str) -> sp.Expr:
        """An unknown stands beside the natural parameters, as one more of them."""
        if name.name not in self._unknowns:
            return super()._variable(name, role)
        if role != "mean":
            raise ProblemError(f"{role}({name}) means nothing, since {name} is not a control")
        return Variable("natural", self._unknowns[name.name])


def equalities(literals: Sequence[Any]) -> list[Linear]:
    """Return the literals that come with their opposites, so that each pair is an equality."""
    closed = [each for each in literals if isinstance(each, Linear) and not each.strict]
    keys = {(each.direction, each.bound) for each in closed}
    return [each for each in closed if (each.opposite, -each.bound) in keys]
