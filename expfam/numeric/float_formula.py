"""A formula as a function of arrays of floats."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import Floats
from expfam.numeric.high_precision import Exact, constant, to_float
from expfam.numeric.lambdify import Steps
from expfam.numeric.special_functions import CONDITIONS, ELEMENTARY, SPECIAL, grouped

_POWERS = {2: np.square, sp.S.Half: np.sqrt}
_LOSSLESS = {np.negative, np.abs, np.sign, np.floor, np.ceil, np.maximum, np.minimum, np.heaviside}
_LOSSLESS |= {np.where}  # type: ignore[arg-type]


class FloatFormula(Steps):
    """A formula, or a tuple of them, in NumPy's operations. The caller silences its warnings.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> FloatFormula(1 / (1 + x**2), x).function(np.array([0.0, 2.0]))
    array([1. , 0.2])
    """

    def __init__(self, expr: sp.Basic, *symbols: sp.Symbol) -> None:
        super().__init__(symbols)
        #: For each place, the number of roundings by which its own step or constant may be off.
        self.roundings: dict[int, float] = {}
        self.result: Any = (
            tuple(map(self.place, expr)) if isinstance(expr, sp.Tuple) else self.array(expr)
        )

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """Gives a formula's values as a new array. In a tuple, a constant has no dimensions."""
        return self.lambdify(self.result)

    @functools.cached_property
    def trace(self) -> Callable[..., tuple[Floats, ...]]:
        """Gives the values at all places, by the same steps."""
        return self.lambdify(tuple(range(len(self))))

    def array(self, expr: sp.Basic) -> int:
        """Return the place of a formula as a new array, even if it is a constant or a symbol."""
        place = self.place(expr)
        if place in self.constants or place < len(self.symbols):
            return self._rounded(filled, 0, place, roundings=0)
        return place

    def _rounded(self, operation: Callable[..., Any], *arguments: int, roundings: float = 1) -> int:
        place = self._step(operation, *arguments)
        self.roundings[place] = 0 if operation in _LOSSLESS else roundings
        return place

    def _fold(self, operation: Callable[..., Any], places: list[int]) -> int:
        return functools.reduce(lambda a, b: self._rounded(operation, a, b), places)

    def _split(self, expr: sp.Basic) -> int:
        name = type(expr).__name__
        if name in CONDITIONS:
            places = list(map(self.place, expr.args))
            if len(places) == 1:
                return self._rounded(np.logical_not, *places)
            return self._fold(CONDITIONS[name], places)
        if expr is sp.true or expr is sp.false:
            return self._constant(np.array(bool(expr)))
        if isinstance(expr, grouped):
            return self.place(expr.args[0])
        if not expr.free_symbols:
            value = constant(expr)
            # NumPy takes an array without dimensions more quickly than a Python float.
            place = self._constant(np.array(value))
            self.roundings[place] = not (math.isfinite(value) and expr == sp.Rational(value))
            return place
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or _is_divisor(expr):
            return self._product(expr)
        if expr.is_Pow and expr.exp in _POWERS:
            return self._rounded(_POWERS[expr.exp], self.place(expr.base))
        if expr.is_Pow and expr.exp - 1 in _POWERS:
            # This is several times quicker than NumPy's general power.
            base = self.place(expr.base)
            return self._rounded(np.multiply, base, self._rounded(_POWERS[expr.exp - 1], base))
        if expr.is_Pow:
            return self._rounded(np.power, *map(self.place, expr.args), roundings=2)
        if isinstance(expr, sp.Piecewise):
            place = self.place(sp.nan)
            for value, condition in reversed(expr.args):
                place = self._rounded(np.where, self.place(condition), self.place(value), place)
            return place
        if name in ("Max", "Min"):
            return self._fold(ELEMENTARY[name], list(map(self.place, expr.args)))
        if name in ELEMENTARY or name in SPECIAL:
            function, roundings = SPECIAL.get(name) or (ELEMENTARY[name], 2)
            return self._rounded(function, *map(self.place, expr.args), roundings=roundings)
        symbols = sorted(expr.free_symbols, key=self.place)
        exact = Exact(expr, *symbols)
        function = np.vectorize(lambda *x: to_float(exact(*x)), otypes=[float])
        return self._rounded(function, *map(self.place, symbols))

    def _sum(self, expr: sp.Expr) -> int:
        fixed, varying = _separated(expr)
        terms = varying + [fixed] * (fixed != 0)
        terms.sort(key=lambda term: bool(term.as_coeff_Mul()[0].is_extended_negative))
        place = self.place(terms[0])
        for term in terms[1:]:
            if term.is_Mul and term.args[0] == -1:
                place = self._rounded(np.subtract, place, self.place(term.as_coeff_Mul()[1]))
            else:
                place = self._rounded(np.add, place, self.place(term))
        return place

    def _product(self, expr: sp.Expr) -> int:
        fixed, varying = _separated(expr) if expr.is_Mul else (sp.S.One, [expr])
        above = [self.place(f) for f in varying if not _is_divisor(f)]
        place = self._fold(np.multiply, above) if above else self.place(fixed)
        for factor in filter(_is_divisor, varying):
            place = self._rounded(np.divide, place, self.place(factor.base**-factor.exp))
        if not above or fixed == 1:
            return place
        if fixed == -1:
            return self._rounded(np.negative, place)
        doubling = fixed.is_Integer and abs(fixed.p).bit_count() == 1
        return self._rounded(np.multiply, self.place(fixed), place, roundings=not doubling)


def filled(like: Floats, value: Any) -> Floats:
    """Return a constant, or a copy of an argument, in the shape of the first argument."""
    return np.zeros(like.shape) + value  # type: ignore[no-any-return]


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_number and factor.exp.is_negative)


def _separated(expr: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """Return the constant part of a sum or product, and its other arguments."""
    varying = [part for part in expr.args if part.free_symbols]
    return expr.func(*(part for part in expr.args if part not in varying)), varying
