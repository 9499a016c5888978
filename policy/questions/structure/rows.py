"""Formulas as linear inequalities in the natural parameters and the unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.means import converted_row
from policy.questions.formulas.literals import Linear, Literals, linear_parts, literal_of, row_of
from policy.questions.formulas.logic import with_leaves
from policy.questions.formulas.reading import NATURAL, PARAMETER, StatedInequality, read_formula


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
