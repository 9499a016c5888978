"""Convex pieces given by sympy inequalities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from expfam.parse import RELATIONS, FormulaParser, expression_text, read_with
from expfam.symbolic.simplify import is_linear
from policy.arguments import Floats
from policy.errors import ProblemError
from policy.pieces.curves import Formula, curve_of, linear_row
from policy.pieces.units import axes

_MOST_BRANCHES = 1024


class Convex:
    """The natural parameters that satisfy some inequalities.

    Parameters
    ----------
    inequalities : sequence of sympy relations, or of text such as ``"a^2 + b^2 <= 1"``
        Each must say *convex <= concave*, or be a linear ``Eq``. Strict and weak inequalities
        mean the same. ``Abs`` and ``Max`` may appear where they keep the expression convex.
    variables : sequence of sympy.Symbol, or of names
        The natural parameter of each control. They go by position, whatever their names.

    Notes
    -----
    Convexity is decided exactly for quadratics, allowing only for the rounding of coefficients
    that are floats. For other expressions the Hessian is examined at some hundreds of points when
    the problem is built, and convexity between them is assumed.

    Examples
    --------
    >>> a, b = sp.symbols("a b")
    >>> Convex([a**2 + b**2 <= 1, a >= 0], variables=[a, b])
    Convex([a**2 + b**2 <= 1, a >= 0], variables=[a, b])
    """

    def __init__(self, inequalities: Sequence[Any], variables: Sequence[sp.Symbol | str]) -> None:
        if isinstance(inequalities, sp.And):
            inequalities = inequalities.args
        if isinstance(inequalities, sp.Basic | str):
            inequalities = [inequalities]
        if isinstance(variables, sp.Symbol | str):
            variables = [variables]
        self.variables = tuple(sp.Symbol(v) if isinstance(v, str) else v for v in variables)
        if not all(isinstance(v, sp.Symbol) for v in self.variables):
            raise TypeError(f"variables must be sympy symbols or names, not {variables!r}")
        by_name = {v.name: v for v in self.variables}
        self.dimension = len(self.variables)
        if len(by_name) < self.dimension:
            raise ProblemError(f"the variables {list(self.variables)} must have different names")
        self.inequalities = tuple(_relation(item, by_name) for item in inequalities)
        if not self.inequalities:
            raise ProblemError("a convex piece needs at least one inequality")

    def __repr__(self) -> str:
        return f"Convex({list(self.inequalities)}, variables={list(self.variables)})"

    def _sides(self, relation: Any) -> tuple[sp.Expr, sp.Expr]:
        """Return the smaller and the larger side, in the real symbols x1, x2, ..."""
        position = {v.name: x for v, x in zip(self.variables, axes(self.dimension), strict=True)}
        renamed = {symbol: position[symbol.name] for symbol in relation.free_symbols}
        small, large = (
            relation.args if isinstance(relation, sp.Eq) else (relation.lts, relation.gts)
        )
        return small.xreplace(renamed), large.xreplace(renamed)


def as_text(piece: Convex) -> dict[str, list[str]]:
    """Return arguments, all text, from which the same piece is built again."""
    return {
        "inequalities": [
            (" == " if isinstance(r, sp.Eq) else " <= ").join(map(expression_text, piece._sides(r)))
            for r in piece.inequalities
        ],
        "variables": [x.name for x in axes(piece.dimension)],
    }


def _relation(item: Any, by_name: dict[str, sp.Symbol]) -> Any:
    if isinstance(item, str):
        links = read_with(FormulaParser, item, by_name, FormulaParser.relations)
        if len(links) != 1:
            raise ProblemError(
                f"{item!r:.80} must have exactly one of <=, >=, == between two sides"
            )
        left, relation, right = links[0]
        item = RELATIONS[relation](left, right, evaluate=False)
    if isinstance(item, bool | BooleanAtom):
        raise ProblemError(
            f"an inequality was already evaluated to {item}. Use symbols without assumptions "
            "such as positive=True, and write an equality as sympy.Eq(left, right)."
        )
    if not isinstance(item, sp.Rel) or isinstance(item, sp.Ne):
        raise TypeError(f"expected an inequality such as a**2 + b**2 <= 1, not {item!r:.80}")
    unknown = {s.name for s in item.free_symbols} - set(by_name)
    unknown |= {str(call.func) for call in item.atoms(AppliedUndef)}
    if unknown:
        raise ProblemError(
            f"{item} uses {', '.join(sorted(unknown))}, which is not among the variables "
            f"{list(by_name)}"
        )
    return item


def rows_and_curves(piece: Convex) -> tuple[Floats, list[Formula]]:
    """Sort a piece's inequalities into the linear ones and the rest."""
    size, rows, curves = piece.dimension, [], []
    for relation in piece.inequalities:
        small, large = piece._sides(relation)
        excess, equality = _with_rationals(small - large), isinstance(relation, sp.Eq)
        for branch in [excess, -excess] if equality else _branches(excess, relation):
            if is_linear(branch, *axes(size)):
                rows.append(linear_row(branch, size))
            elif equality:
                raise ProblemError(f"the equality {relation} is not linear, so it is not convex")
            else:
                curves.append(curve_of(_without_root(branch), size, relation))
    return np.reshape(rows, (-1, size + 1)), curves


def _with_rationals(expression: sp.Expr) -> sp.Expr:
    """Rationals keep every digit of a float through differentiation and printing."""

    def folded(term: sp.Expr) -> sp.Expr:
        # sympy writes exp(x - 1000.0) as a factor that no float can hold, times exp(x).
        factor, rest = term.as_coeff_Mul()
        powers = [part for part in sp.Mul.make_args(rest) if isinstance(part, sp.exp)]
        if not (factor.is_Float and powers) or 1e-30 < abs(factor) < 1e30:
            return term
        exponent = _with_rationals(powers[0].args[0]) + sp.Rational(sp.log(abs(factor)))
        return sp.sign(factor) * rest.xreplace({powers[0]: sp.exp(exponent)})

    expression = expression.replace(lambda part: part.is_Mul, folded)
    return expression.xreplace({x: _rational(x) for x in expression.atoms(sp.Float)})


def _rational(number: sp.Float) -> sp.Rational:
    """Return the decimal that a float was typed as, or any longer number exactly."""
    exact = sp.Rational(number)
    fits = abs(number) < 1e300 and sp.Rational(float(number)) == exact
    return sp.Rational(repr(float(number))) if fits else exact


def _branches(expression: sp.Expr, relation: Any) -> list[sp.Expr]:
    """Replace ``expression <= 0`` by one inequality for each side of its kinks."""
    done, todo = [], [expression]
    while todo:
        current = todo.pop()
        for term in sp.Add.make_args(current):
            factor, core = term.as_independent(*term.free_symbols, as_Add=False)
            if isinstance(core, sp.Abs | sp.Max | sp.Min):
                if (factor > 0) == isinstance(core, sp.Min):
                    raise ProblemError(
                        f"the inequality {relation} is not convex, because of {core}"
                    )
                sides = (core.args[0], -core.args[0]) if isinstance(core, sp.Abs) else core.args
                todo += [current - term + factor * side for side in sides]
                break
        else:
            done.append(current)
        if len(done) + len(todo) > _MOST_BRANCHES:
            raise ProblemError(f"the inequality {relation} has more than {_MOST_BRANCHES} facets")
    return done


def _without_root(expression: sp.Expr) -> sp.Expr:
    """Square ``sqrt(e) <= c`` where e is a sum of squares: a norm is not smooth at its centre."""
    constant, rest = expression.as_independent(*expression.free_symbols, as_Add=True)
    factor, core = rest.as_independent(*rest.free_symbols, as_Add=False)
    if core.is_Pow and core.exp == sp.S.Half and core.base.is_nonnegative and constant < 0 < factor:
        return core.base - (constant / factor) ** 2
    return expression
