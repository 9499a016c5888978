"""Curves: smooth convex functions of all the natural parameters, which are at most 0 on a piece."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from expfam.symbolic.simplify import is_linear
from policy.arguments import Floats
from policy.errors import ProblemError
from policy.pieces.linear import slacks
from policy.pieces.units import axes

#: The share of a function's constant term that rounding may add to its value.
_ROUNDING = 1e-14
#: A solver evaluates a curve some fifty times, so these are taken from `math`, which is quick.
_ELEMENTARY = sp.exp, sp.log, sp.cosh, sp.sinh


class Formula:
    """An expression in the symbols of :func:`axes`, and the inequality that it comes from."""

    def __init__(self, expression: sp.Expr, size: int, source: Any) -> None:
        self.expression, self.size, self.source = expression, size, source
        #: The size of the constant term.
        self.constant = abs(float(expression.as_independent(*axes(size), as_Add=True)[0]))
        inner = [
            linear_row(argument, size)
            for part in sp.ordered(expression.atoms(sp.Pow, sp.Function))
            for argument in part.args
            if isinstance(argument, sp.Expr)
            and argument.free_symbols
            and is_linear(argument, *axes(size))
        ]
        #: Rows ``[a, b]`` of the linear parts ``a @ x - b`` that it squares or bends.
        self.arguments = np.reshape(inner, (-1, size + 1))

    def table(self, point: Any, whole: bool) -> Any:
        """Return the rows of :func:`derivatives` at a point, or a table of the value alone."""
        try:
            rows = _compiled(self.expression, self.size, whole)(*point)
            if not rows[-1][-1].imag:
                return rows
        except (ArithmeticError, ValueError):
            pass
        except (NameError, TypeError):
            # A root of a negative number is complex, which the functions of `math` refuse.
            if not _is_elementary(self.expression):
                raise ProblemError(
                    f"{self.source} has a function that SciPy cannot evaluate"
                ) from None
        return [[np.nan] * (self.size + 1)] * (self.size + 1)

    def expand(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and the Hessian, which are NaN where it is not defined."""
        table = np.real(self.table(point, True))
        return table[-1, -1], table[-1, :-1], table[:-1, :-1]


class Quadratic(Formula):
    """``|A @ x - b|**2 / 2 + c @ x - d``, which unlike an expanded quadratic keeps its digits.

    Its ``arguments`` are the rows ``[A, b]``, and ``linear`` is the row ``[c, d]``. The squares are
    completed in exact arithmetic, which decides whether it is convex.
    """

    def __init__(self, expression: sp.Expr, size: int, source: Any) -> None:
        self.expression, self.size, self.source = expression, size, source
        form = derivatives(expression, size).xreplace(dict.fromkeys(axes(size), sp.S.Zero))
        exact = [Fraction(str(entry if entry.is_Rational else entry.evalf(40))) for entry in form]
        left = np.array(exact).reshape(form.shape)
        left[-1, -1] *= 2
        given, error, squares = abs(left.diagonal()[:-1]), _error(expression, size), []
        # Each pivot is the one that has kept the greatest share of its size.
        while max(shares := left.diagonal()[:-1] / np.where(given, given, 1)) > error:
            axis = shares.argmax()
            pivot = left[axis] / left[axis, axis]
            squares.append(math.sqrt(left[axis, axis]) * pivot)
            used = pivot != 0
            left[np.ix_(used, used)] -= np.outer(left[axis, used], pivot[used])
        if (left[:-1, :-1] ** 2 > error**2 * np.outer(given, given)).any():
            raise not_convex(source)
        left[-1, -1] /= 2
        rows = np.array([*squares, left[-1]], dtype=float)
        rows[:, -1] *= -1
        self.arguments, self.linear, self.constant = rows[:-1], rows[-1], abs(rows[-1, -1])

    def expand(self, point: Floats) -> tuple[float, Floats, Floats]:
        residuals, factor = -slacks(self.arguments, point), self.arguments[:, :-1]
        value = residuals @ residuals / 2 + self.linear @ [*point, -1]
        return value, residuals @ factor + self.linear[:-1], factor.T @ factor


def _error(expression: sp.Expr, size: int) -> Fraction:
    """Return the share of a quadratic's coefficients that may be wrong.

    It is that of floats if some number looks like a float with all its digits in use.
    """
    rounded = any(
        abs(number.p) > 10**12 and sp.Rational(str(number.evalf(12))) != number
        for number in expression.atoms(sp.Rational)
    )
    return Fraction(size, 10**15 if rounded else 10**37)


def curve_of(expression: sp.Expr, size: int, source: Any) -> Formula:
    """Return an expression that is not linear as a curve, or refuse it."""
    table = derivatives(expression, size)
    if table.has(sp.Derivative, sp.KroneckerDelta):
        raise ProblemError(
            f"the inequality {source} cannot be differentiated. If it has steps, split the set "
            "into a union of convex pieces."
        )
    quadratic = expression.is_polynomial() and not table[:-1, :-1].expand().free_symbols
    return (Quadratic if quadratic else Formula)(expression, size, source)


@lru_cache(maxsize=256)
def derivatives(expression: sp.Expr, size: int) -> sp.Matrix:
    """Return the Hessian, bordered by the gradient, with the expression itself in the corner."""

    def expansion(part: sp.Expr) -> list[Any]:
        return [part.diff(x) if part.has(x) else 0 for x in axes(size)] + [part]

    return sp.ImmutableMatrix([expansion(sp.S(part)) for part in expansion(expression)])


def _is_elementary(expression: sp.Expr) -> bool:
    return all(isinstance(call, _ELEMENTARY) for call in expression.atoms(sp.Function))


@lru_cache(maxsize=512)
def _compiled(expression: sp.Expr, size: int, whole: bool) -> Any:
    table = derivatives(expression, size) if whole else sp.ImmutableMatrix([expression])
    # A kink that is left has no curvature on either side of it.
    table = table.replace(sp.DiracDelta, lambda *_: 0)
    if _is_elementary(expression):
        return sp.lambdify(axes(size), table.tolist(), "math")
    # NumPy's functions do not take an integer beyond 64 bits.
    long = {n: sp.Float(n, 17) for n in table.atoms(sp.Integer) if abs(n) > 2**53}
    function = sp.lambdify(axes(size), table.xreplace(long), ["scipy", "numpy"], cse=True)
    return np.errstate(all="ignore")(function)


def linear_row(expression: sp.Expr, size: int) -> list[float]:
    """Return ``[a, b]`` for the expression ``a @ x - b``."""
    offset = expression.xreplace(dict.fromkeys(axes(size), sp.S.Zero))
    return [*map(float, [*map(expression.diff, axes(size)), -offset])]


@np.errstate(all="ignore")
def tangents(curves: Sequence[Formula], point: Floats, inward: float = 1.0) -> Floats:
    """Return the rows that touch curves at a point, moved in or out by what rounding explains."""
    rows = np.zeros((len(curves), len(point) + 1))
    for row, curve in zip(rows, curves, strict=True):
        value, gradient, _ = curve.expand(point)
        row[:] = *gradient, gradient @ point - value - inward * _ROUNDING * curve.constant
    return rows


def not_convex(source: Any, where: str = "") -> ProblemError:
    """Return the error for an inequality that is not convex."""
    return ProblemError(
        f"the inequality {source} is not convex{where}. "
        "Write it as convex <= concave, add the linear bounds within which it is convex, "
        "or split the set into a union of convex pieces."
    )
