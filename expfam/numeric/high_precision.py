"""A formula's value in arbitrary precision, raised until cancellation no longer shows."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import sympy as sp
from mpmath.libmp import NoConvergence

from expfam.numeric.special_functions import (
    ELEMENTARY,
    bounded_exp,
    call_exactly,
    context,
    is_known,
    with_tails,
)
from expfam.quadrature.irregular.ties import can_settle, settled
from expfam.symbolic.stable_forms import near_one
from expfam.symbolic.time_limit import OutOfTime, within

_GOOD_BITS = 64
_MOST_BITS = 9000
#: Below this power of two, a value is 0 in any float.
_ZERO_BITS = -1100
_SECONDS = 5.0
_FAILURES = (ArithmeticError, ValueError, TypeError, NoConvergence, NotImplementedError)
_CONDITIONS: dict[str, Any] = {
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
    "And": lambda *x: all(x),
    "Or": lambda *x: any(x),
    "Not": operator.not_,
    "BooleanTrue": lambda: True,
    "BooleanFalse": lambda: False,
}
_CONSTANTS = {"Pi": "pi", "Exp1": "e", "EulerGamma": "euler", "Catalan": "catalan"}
_CONSTANTS |= {"GoldenRatio": "phi", "ImaginaryUnit": "j", "Infinity": "inf"}
_CONSTANTS |= {"NegativeInfinity": "ninf", "NaN": "nan", "ComplexInfinity": "nan"}


class Exact:
    """A formula as a function that returns an mpmath number, or None if it has no real value.

    Agreement between two precisions proves little: log(1 + exp(-700)) is 0 in both. So the formula
    is evaluated twice at one precision, the second time with every step disturbed in its last bits.
    """

    def __init__(self, expr: sp.Basic, *symbols: sp.Symbol) -> None:
        self._symbols = symbols
        self._nodes: list[tuple[str, Any, list[int]]] = []
        self._places: dict[sp.Basic, int] = {}
        self._steps: dict[int, sp.Basic] = {}
        # No precision can recover exp(-1e9) from 1 + exp(-1e9).
        self._root = self._add(near_one(with_tails(expr), collect=False))
        functions = expr.atoms(sp.Function) - expr.atoms(sp.Piecewise)
        self._elementary = all(type(f).__name__ in ELEMENTARY for f in functions)

    def _add(self, expr: sp.Basic) -> int:
        if expr not in self._places:
            arguments = [self._add(argument) for argument in expr.args]
            name, payload = type(expr).__name__, None
            if expr.is_Symbol:
                name, payload = "Symbol", self._symbols.index(expr)
            elif expr.is_Rational or expr.is_Float:
                name, payload = "Rational", sp.Rational(expr)
            elif expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) < 2**20:
                name, payload = "IntegerPower", int(expr.exp)
            if can_settle(expr):
                self._steps[len(self._nodes)] = expr
            self._places[expr] = len(self._nodes)
            self._nodes.append((name, payload, arguments))
        return self._places[expr]

    def __call__(self, *point: Any) -> Any:
        if self._elementary:
            return self._settled(point)
        try:
            return within(_SECONDS, lambda: self._settled(point))
        except OutOfTime:
            return None

    def continued(self, x: Any) -> Any:
        """Return the value, or the limit where the formula has a removable singularity."""
        value = self(x)
        return self.limit_at(x) if value is None else value

    def limit_at(self, x: Any) -> Any:
        """Return the limit from each side on which the formula is real, or None if they differ."""
        mp = context()
        steps = [mp.ldexp(abs(x) or 1, -bits) for bits in (100, 140, 180)]
        sides = []
        for sign in (1, -1):
            first = self(mp.fadd(x, sign * steps[0], exact=True))
            if first is not None:
                rest = [self(mp.fadd(x, sign * step, exact=True)) for step in steps[1:]]
                sides.append(limit([first, *rest]))
        if not sides or None in sides:
            return None
        same = sides[0] == sides[-1] or abs(sides[0] - sides[-1]) < 1e-15 * abs(sides[0])
        return sides[0] if same else None

    def _settled(self, point: Sequence[Any]) -> Any:
        mp = context()
        point = [mp.convert(x) for x in point]
        bits = 112 + min(max([abs(mp.mag(x)) for x in point if x and mp.isfinite(x)] + [0]), 400)
        while bits < _MOST_BITS:
            mp.prec = bits
            calls: dict[Any, Any] = {}
            plain, shaken = (self._run(mp, point, shake, calls) for shake in (False, True))
            if plain is None and shaken is None:
                return None
            if plain is not None and shaken is not None and self._linear(mp, plain, shaken):
                value, other = plain[self._root], shaken[self._root]
                if mp.isnan(value) and mp.isnan(other):
                    return None
                if value == other or mp.mag(value - other) < mp.mag(value) - _GOOD_BITS < mp.inf:
                    real = not mp.im(value) or mp.mag(mp.im(value)) < mp.mag(value) - _GOOD_BITS
                    return mp.re(value) if real else None
                if max(-bits, mp.mag(value), mp.mag(other)) < _ZERO_BITS:
                    return mp.zero
            bits *= 2
        return None

    def _linear(self, mp: Any, plain: dict[int, Any], shaken: dict[int, Any]) -> bool:
        """Whether no divisor is mere noise, which could hide a whole term in both evaluations."""
        for place in plain.keys() & shaken.keys():
            name, power, arguments = self._nodes[place]
            if name == "Pow" or (name == "IntegerPower" and power < 0):
                a, b = plain[arguments[0]], shaken[arguments[0]]
                if a != b and mp.mag(a - b) > mp.mag(a) - 10:
                    return False
        return True

    def _run(
        self, mp: Any, point: Sequence[Any], shake: bool, calls: dict[Any, Any]
    ) -> dict[int, Any] | None:
        values: dict[int, Any] = {}
        unit = mp.ldexp(1, -mp.prec)

        def value(place: int) -> Any:
            if place not in values:
                values[place] = compute(place)
            return values[place]

        def compute(place: int) -> Any:
            name, payload, places = self._nodes[place]
            if name == "Symbol":
                return point[payload]
            if name == "Rational":
                return mp.mpf(payload.p) / payload.q
            if name == "Piecewise":
                pairs = (self._nodes[pair][2] for pair in places)
                return next((value(a) for a, condition in pairs if value(condition)), mp.nan)
            arguments = [value(p) for p in places]
            if place in self._steps:
                if calls.get(place) is None:
                    named = dict(zip(self._symbols, point, strict=True))
                    calls[place] = settled(mp, self._steps[place], arguments, named)
                if calls[place] is not None:
                    return calls[place]
            if name in _CONDITIONS:
                return _CONDITIONS[name](*arguments)
            if name in ("Tuple", "TupleArg"):
                return tuple(arguments)
            key = (place, *arguments)
            if key not in calls:
                calls[key] = _apply(mp, name, payload, arguments)
            result = calls[key]
            if shake and mp.isfinite(result) and not _lossless(mp, name, arguments, result):
                result += result * (unit * ((place * 40503 + 9973) % 65521 - 32760))
            return result

        try:
            value(self._root)
        except _FAILURES:
            return None
        return values


def _apply(mp: Any, name: str, payload: Any, arguments: list[Any]) -> Any:
    if name == "Add":
        return sum(arguments[1:], arguments[0])
    if name == "Mul":
        return math.prod(arguments[1:], start=arguments[0])
    if name == "IntegerPower":
        return arguments[0] ** payload
    if name == "Pow":
        base, exponent = arguments
        if base and mp.mag(exponent) > 60:
            return bounded_exp(mp, exponent * mp.log(base))
        return base**exponent
    if name in _CONSTANTS:
        return +getattr(mp, _CONSTANTS[name])
    return call_exactly(mp, name, arguments)


def _lossless(mp: Any, name: str, arguments: list[Any], result: Any) -> bool:
    """Whether a step rounded nothing, so that whole numbers stay whole and poles stay poles."""
    if name in ("Abs", "sign", "floor", "ceiling", "Max", "Min", "Heaviside", "Mod"):
        return True
    if name == "Pow" and abs(arguments[0]) == 1 == abs(mp.re(result)):
        return True
    if name not in ("Add", "Mul") or mp.im(result):
        return False
    # A mantissa is odd, so its exponent marks the last bit in use.
    parts = [x._mpf_ for x in arguments if x and hasattr(x, "_mpf_")]
    if name == "Mul" or not parts:
        return sum(part[3] for part in parts) < mp.prec
    return max(part[2] + part[3] for part in parts) - min(part[2] for part in parts) < mp.prec - 8


def can_evaluate(expr: sp.Basic) -> bool:
    """Whether `Exact` knows the outermost operation of a formula."""
    name = type(expr).__name__
    if expr.is_Symbol or expr.is_Number or expr.is_Add or expr.is_Mul or expr.is_Pow:
        return True
    structural = name in ("Piecewise", "ExprCondPair", "Tuple", "TupleArg")
    return structural or name in _CONDITIONS or name in _CONSTANTS or is_known(name)


def limit(values: Sequence[Any]) -> Any:
    """Return what three values, each vastly further out than the last, tend to; None if unclear."""
    if any(value is None for value in values):
        return None
    first, second, third = values
    if third == second or abs(third) == math.inf or abs(third - second) < 1e-14 * abs(third):
        return third
    if 1.5 * abs(third) < abs(second) and 1.5 * abs(second) < abs(first):
        return 0 * third
    if second != first and (third - second) / (second - first) > 0.9:
        return math.inf if third > second else -math.inf
    return None


def to_float(value: Any) -> float:
    """Round an mpmath number, with NaN for None."""
    if value is None:
        return math.nan
    size = context().mag(value)
    if size > 1030:
        return math.inf if value > 0 else -math.inf
    return 0.0 if size < _ZERO_BITS else float(value)


def constant(expr: sp.Basic) -> float:
    """Return the float nearest to a formula without variables, or NaN if it is not real."""
    if expr.is_Rational and max(abs(expr.p), expr.q) < 10**300:
        return expr.p / expr.q
    return to_float(Exact(expr)())
