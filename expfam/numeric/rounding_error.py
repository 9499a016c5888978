"""A formula as a list of NumPy operations, which can also bound their own rounding error."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, TINY, Floats
from expfam.numeric.high_precision import Exact, constant, to_float
from expfam.numeric.special_functions import CONDITIONS, ELEMENTARY, SPECIAL

_POWERS = {2: np.square, sp.S.Half: np.sqrt}
_LOSSLESS = (np.negative, np.abs, np.sign, np.floor, np.ceil, np.maximum, np.minimum, np.heaviside)
#: An argument's error is magnified by this much to see through the function's own rounding.
_LEVER = 64


class Program:
    """A formula as a function of arrays. The caller silences NumPy's warnings."""

    def __init__(self, expr: sp.Basic, *symbols: sp.Symbol) -> None:
        self._arity = len(symbols)
        self._slots: list[Any] = [None] * len(symbols)
        self._errors: list[Any] = [0.0] * len(symbols)
        self._places: dict[sp.Basic, int] = {symbol: i for i, symbol in enumerate(symbols)}
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...], float]] = []
        self._root = self._place(expr)
        self._constants = self._slots[len(symbols) :]

    def __len__(self) -> int:
        return len(self._steps)

    def __call__(self, *arrays: Floats) -> Floats:
        slots = [*arrays, *self._constants]
        if not self._steps:
            return slots[self._root] + np.zeros(arrays[0].shape)
        for place, function, arguments, _ in self._steps:
            if len(arguments) == 2:
                slots[place] = function(slots[arguments[0]], slots[arguments[1]])
            elif len(arguments) == 1:
                slots[place] = function(slots[arguments[0]])
            else:
                slots[place] = function(*[slots[i] for i in arguments])
        return slots[self._root]

    def sums(self, x: Floats) -> list[Floats]:
        """Return the result of each addition and subtraction: the places where digits cancel."""
        slots = [x, *self._constants]
        for place, function, arguments, _ in self._steps:
            slots[place] = function(*[slots[i] for i in arguments])
        return [slots[place] for place, f, _, _ in self._steps if f in (np.add, np.subtract)]

    def with_error(self, *arrays: Floats) -> tuple[Floats, Floats]:
        """Return the values and a first-order bound on their errors, infinite after an overflow."""
        slots, errors = [*arrays, *self._constants], list(self._errors)
        for place, function, arguments, roundings in self._steps:
            inputs = [slots[i] for i in arguments]
            slots[place] = value = function(*inputs)
            inherited = [errors[i] for i in arguments]
            if value.dtype.kind == "b":
                # Other points are rounded themselves, and a float's verdict is as good as any.
                errors[place] = _in_doubt(inputs, inherited) & (arrays[0] % 1 == 0)
                continue
            error = _carried(function, inputs, inherited, value)
            errors[place] = error + (roundings * ROUNDING * abs(value) + TINY * bool(roundings))
        zeros = np.zeros(np.broadcast(*arrays).shape)
        value, error = slots[self._root] + zeros, errors[self._root] + zeros
        return value, np.where(np.isfinite(value) & (error == error), error, np.inf)

    def _place(self, expr: sp.Basic) -> int:
        if expr not in self._places:
            self._places[expr] = self._compile(expr)
        return self._places[expr]

    def _slot(self, value: Any, error: float = 0.0) -> int:
        self._slots.append(value)
        self._errors.append(error)
        return len(self._slots) - 1

    def _step(self, function: Callable[..., Any], *arguments: int, roundings: float = 1) -> int:
        place = self._slot(None)
        self._steps.append((place, function, arguments, 0 if function in _LOSSLESS else roundings))
        return place

    def _fold(self, function: Callable[..., Any], places: list[int]) -> int:
        return functools.reduce(lambda a, b: self._step(function, a, b), places)

    def _compile(self, expr: sp.Basic) -> int:
        name = type(expr).__name__
        if name in CONDITIONS:
            places = [self._place(argument) for argument in expr.args]
            single = len(places) == 1
            return (
                self._step(np.logical_not, *places)
                if single
                else self._fold(CONDITIONS[name], places)
            )
        if expr in (sp.true, sp.false):
            return self._slot(np.array(bool(expr)))
        if not expr.free_symbols:
            value = constant(expr)
            lossless = math.isfinite(value) and expr == sp.Rational(value)
            return self._slot(np.array(value), 0 if lossless else ROUNDING * abs(value) + TINY)
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_number and expr.exp.is_negative):
            return self._product(expr)
        if expr.is_Pow and expr.exp in _POWERS:
            return self._step(_POWERS[expr.exp], self._place(expr.base))
        if expr.is_Pow:
            return self._step(np.power, *map(self._place, expr.args), roundings=2)
        if isinstance(expr, sp.Piecewise):
            place = self._place(sp.nan)
            for value, condition in reversed(expr.args):
                choice = self._place(condition), self._place(value), place
                place = self._step(np.where, *choice, roundings=0)
            return place
        if name in ("Max", "Min"):
            return self._fold(ELEMENTARY[name], [self._place(argument) for argument in expr.args])
        if name in ELEMENTARY or name in SPECIAL:
            function, roundings = SPECIAL.get(name) or (ELEMENTARY[name], 2)
            return self._step(function, *map(self._place, expr.args), roundings=roundings)
        symbols = sorted(expr.free_symbols, key=self._places.__getitem__)
        exact = Exact(expr, *symbols)
        function = np.vectorize(lambda *x: to_float(exact(*x)), otypes=[float])
        return self._step(function, *map(self._place, symbols))

    def _sum(self, expr: sp.Expr) -> int:
        fixed, varying = expr.as_independent(*expr.free_symbols, as_Add=True)
        terms = [*sp.Add.make_args(varying), *[fixed] * (fixed != 0)]
        terms.sort(key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
        place = self._place(terms[0])
        for term in terms[1:]:
            if term.is_Mul and term.args[0] == -1 and len(term.args) == 2:
                place = self._step(np.subtract, place, self._place(term.args[1]))
            else:
                place = self._step(np.add, place, self._place(term))
        return place

    def _product(self, expr: sp.Expr) -> int:
        fixed, varying = expr.as_independent(*expr.free_symbols, as_Add=False)
        above, below = [], []
        for factor in sp.Mul.make_args(varying):
            if factor.is_Pow and factor.exp.is_number and factor.exp.is_negative:
                below.append(self._place(factor.base**-factor.exp))
            else:
                above.append(self._place(factor))
        place = self._fold(np.multiply, above) if above else self._place(fixed)
        for divisor in below:
            place = self._step(np.divide, place, divisor)
        if not above or fixed == 1:
            return place
        if fixed == -1:
            return self._step(np.negative, place)
        doubling = fixed.is_Integer and abs(fixed.p).bit_count() == 1
        return self._step(np.multiply, self._place(fixed), place, roundings=not doubling)


def _in_doubt(inputs: list[Any], errors: list[Any]) -> Any:
    """Return where rounding may have decided a condition."""
    if inputs[0].dtype.kind == "b":
        return sum(errors) > 0
    # A step that may have been missed shows as its height over the lever.
    return abs(inputs[0] - inputs[1]) < 2 * _LEVER * sum(errors)


def _carried(function: Callable[..., Any], inputs: list[Any], errors: list[Any], value: Any) -> Any:
    """Return the error that a step inherits from its arguments."""
    if function in (np.add, np.subtract, np.negative, np.abs, np.maximum, np.minimum):
        return sum(errors)
    if function is np.where:
        return np.where(errors[0], np.inf, np.where(inputs[0], errors[1], errors[2]))
    if function is np.multiply:
        return abs(inputs[0]) * errors[1] + (abs(inputs[1]) + errors[1]) * errors[0]
    if function is np.divide:
        divisor = abs(inputs[1])
        error = errors[0] / divisor + abs(value) * (errors[1] / divisor)
        return np.where(errors[1] < 1e-3 * divisor, error, np.inf)
    total: Any = 0.0
    for i, error in enumerate(errors):
        if np.ndim(error) or error:
            up, down = (
                abs(function(*inputs[:i], inputs[i] + lever * error, *inputs[i + 1 :]) - value)
                for lever in (_LEVER, -_LEVER)
            )
            total = total + np.where(error < np.inf, np.fmax(up, down) / _LEVER, np.inf)
    return total
