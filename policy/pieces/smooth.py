"""Smooth functions that are at most 0 on a piece, evaluated at points ``(n, controls)``."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import sympy as sp

from expfam.symbolic.simplify import is_linear
from policy.arguments import Floats
from policy.errors import ProblemError
from policy.pieces.linear import slacks
from policy.pieces.units import axes


class SmoothConstraints(Protocol):
    """Several functions, with their derivatives."""

    #: The size of each function's constant term, which sets the size of its rounding error.
    constants: Floats
    #: Rows ``[a, b]`` of the linear parts ``a @ x - b`` that the functions square or bend.
    arguments: Floats

    def values(self, points: Floats) -> Floats:
        """Return an array ``(n, functions)``, with NaN where a function is not defined."""
        ...

    def gradients(self, points: Floats) -> Floats:
        """Return an array ``(n, functions, controls)``."""
        ...

    def hessians(self, points: Floats) -> Floats:
        """Return an array ``(n, functions, controls, controls)``."""
        ...


class Quadratics:
    """Functions ``|A @ x - b|**2 / 2 + c @ x - d``, which unlike expanded ones keep their digits.

    ``squared`` holds the rows ``[A, b]`` of each function, and ``linear`` its row ``[c, d]``.
    """

    def __init__(self, completed: Sequence[Floats]) -> None:
        rows = np.array(completed)
        self.squared, self.linear = rows[:, :-1], rows[:, -1]
        self.constants = abs(self.linear[:, -1])
        self.arguments = self.squared.reshape(-1, rows.shape[2])

    def _residuals(self, points: Floats) -> Floats:
        return -slacks(self.arguments, points).reshape(len(points), *self.squared.shape[:2])

    def values(self, points: Floats) -> Floats:
        return np.asarray(
            (self._residuals(points) ** 2).sum(axis=2) / 2 - slacks(self.linear, points)
        )

    def gradients(self, points: Floats) -> Floats:
        bent = np.einsum("nck,cku->ncu", self._residuals(points), self.squared[..., :-1])
        return np.asarray(bent + self.linear[:, :-1])

    def hessians(self, points: Floats) -> Floats:
        factors = self.squared[..., :-1]
        return np.repeat((factors.swapaxes(1, 2) @ factors)[None], len(points), axis=0)


class Formulas:
    """Any other sympy expressions in the symbols of :func:`axes`, each with its inequality."""

    def __init__(self, expressions: Sequence[sp.Expr], sources: Sequence[str], size: int) -> None:
        self.expressions, self.sources, self.size = tuple(expressions), tuple(sources), size
        symbols = axes(size)
        self.constants = np.array([abs(float(e.as_independent(*symbols)[0])) for e in expressions])
        inner = [
            linear_row(argument, size)
            for part in sp.preorder_traversal(sp.Tuple(*expressions))
            if isinstance(part, sp.Pow | sp.Function)
            for argument in part.args
            if isinstance(argument, sp.Expr)
            and argument.free_symbols
            and is_linear(argument, *symbols)
        ]
        self.arguments = np.reshape(inner, (-1, size + 1))

    def _evaluate(self, order: int, points: Floats) -> Floats:
        function, places = _compiled(self.expressions, self.size, order)
        count = len(self.expressions)
        result = np.zeros((len(points), count * self.size**order))
        try:
            with np.errstate(all="ignore"):
                entries = function(*points.T)
        except (NameError, TypeError):
            names = " and ".join(self.sources)
            raise ProblemError(f"{names} has a function that SciPy cannot evaluate") from None
        for place, values in zip(places, entries, strict=True):
            result[:, place] = np.where(np.isreal(values), np.real(values), np.nan)
        return result.reshape(len(points), count, *[self.size] * order)

    def values(self, points: Floats) -> Floats:
        return self._evaluate(0, points)

    def gradients(self, points: Floats) -> Floats:
        return self._evaluate(1, points)

    def hessians(self, points: Floats) -> Floats:
        return self._evaluate(2, points)


@lru_cache(maxsize=512)
def _compiled(
    expressions: tuple[sp.Expr, ...], size: int, order: int
) -> tuple[Callable[..., list[Any]], list[int]]:
    entries = list(expressions)
    for _ in range(order):
        entries = [entry.diff(x) for entry in entries for x in axes(size)]
    # A kink that is left has no curvature on either side of it.
    entries = [entry.replace(sp.DiracDelta, lambda *_: 0) for entry in entries]
    places = [place for place, entry in enumerate(entries) if entry != 0]
    # NumPy's functions do not take an integer beyond 64 bits.
    long = {n: sp.Float(n, 17) for n in sp.Tuple(*entries).atoms(sp.Integer) if abs(n) > 2**53}
    wanted = [entries[place].xreplace(long) for place in places]
    return sp.lambdify(axes(size), wanted, modules=["scipy", "numpy"], cse=True), places


def linear_row(expression: sp.Expr, size: int) -> list[float]:
    """Return ``[a, b]`` for the expression ``a @ x - b``."""
    symbols = axes(size)
    offset = expression.xreplace(dict.fromkeys(symbols, sp.S.Zero))
    return [float(value) for value in [*(expression.diff(x) for x in symbols), -offset]]


def quadratic_form(expression: sp.Expr, size: int) -> sp.Matrix | None:
    """Return M such that the expression is ``[x, 1] @ M @ [x, 1] / 2``, if it is a quadratic."""
    symbols = axes(size)
    if not expression.is_polynomial(*symbols):
        return None
    zero = dict.fromkeys(symbols, sp.S.Zero)
    slopes = [expression.diff(x) for x in symbols]
    rows = [[*(slope.diff(x) for x in symbols), slope.xreplace(zero)] for slope in slopes]
    form = sp.Matrix([*rows, [*(row[-1] for row in rows), 2 * expression.xreplace(zero)]])
    # Multiplying out takes long, so it is tried only if the entries seem to be constants.
    elsewhere = {x: sp.Rational(2 + i**2, 7) for i, x in enumerate(symbols)}
    if (
        form.free_symbols
        and (form.xreplace(elsewhere) - form.xreplace(zero)).expand().is_zero_matrix
    ):
        form = form.expand()
    return None if form.free_symbols else form


def completed_squares(form: sp.Matrix, rounded: bool) -> Floats | None:
    """Return a convex quadratic's rows for :class:`Quadratics`, and ``None`` for any other.

    The arithmetic is exact. If the numbers were ``rounded`` to floats before they came here, the
    curvature that is left may be wrong in the last digits of the coefficients that it came from.
    """
    size = form.rows - 1
    exact = [entry if entry.is_Rational else sp.Rational(entry.evalf(40)) for entry in form]
    left = np.reshape([Fraction(entry.p, entry.q) for entry in exact], form.shape)
    given = abs(left.diagonal()[:size])
    error = Fraction(size, 10**15) if rounded else Fraction(0)
    if not all(entry.is_Rational for entry in form):
        error += Fraction(1, 10**35)
    rows = np.zeros((size + 1, size + 1))
    for row in rows[:size]:
        shares = [left[i, i] / given[i] if given[i] else 0 for i in range(size)]
        i = shares.index(max(shares))
        if shares[i] <= error:
            break
        pivot = left[i] / left[i, i]
        row[:] = math.sqrt(left[i, i]) * pivot.astype(float)
        used = np.flatnonzero(pivot)
        left[np.ix_(used, used)] -= np.outer(left[i, used], pivot[used])
    if (left[:size, :size] ** 2 > error**2 * np.outer(given, given)).any():
        return None
    rows[size] = [*left[size, :size], left[size, size] / 2]
    rows[:, -1] *= -1
    return rows
