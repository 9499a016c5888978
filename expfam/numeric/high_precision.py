"""A formula's value in arbitrary precision, raised until cancellation no longer shows."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import sympy as sp
from mpmath.libmp import NoConvergence

from expfam.numeric.lambdify import Steps
from expfam.numeric.special_functions import (
    bounded_exp,
    call_exactly,
    context,
    is_known,
    with_tails,
)
from expfam.quadrature.irregular.ties import can_settle, settled
from expfam.symbolic.stable_forms import near_one
from expfam.symbolic.work_limit import TooMuchWork

_GOOD_BITS = 64
_MOST_BITS = 9000
#: Below this power of two, a value is 0 in any float.
_ZERO_BITS = -1100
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
    ``bits`` is the first precision to try.
    """

    def __init__(self, expr: sp.Basic, *symbols: sp.Symbol, bits: int = 112) -> None:
        self._expr, self._symbols, self._bits = expr, symbols, bits

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return _lambdified(self._expr, self._symbols)

    def __call__(self, *point: Any) -> Any:
        try:
            return _converged(self._function, point, self._bits)
        except TooMuchWork:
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


class _Evaluation:
    """One pass through a formula's steps. A second one, given the first, disturbs each step."""

    def __init__(self, mp: Any, point: Sequence[Any], first: "_Evaluation | None" = None) -> None:
        self.mp, self.point = mp, point
        #: The relative size of the least disturbance, or 0.
        self.unit = 0 if first is None else mp.ldexp(1, -mp.prec)
        #: The arguments and result of each step of the first pass.
        self.known: dict[Any, Any] = {} if first is None else first.known
        self.divisors: dict[Any, Any] = {}

    def of(self, function: Callable[..., Any]) -> Any:
        """Return the value of a lambdified formula, or None if a step fails."""
        try:
            return function(self, *self.point)
        except _FAILURES:
            return None


_EVALUATION = sp.Dummy("evaluation")


class _ExactSteps(Steps):
    """A formula in mpmath's operations, each of which takes the `_Evaluation` first."""

    def __init__(self, symbols: Sequence[sp.Symbol], numbers: Iterator[int]) -> None:
        super().__init__([_EVALUATION, *symbols])
        self._numbers = numbers

    def _split(self, expr: sp.Basic) -> int:
        if expr.is_Symbol:
            raise ValueError(f"{expr} is not among the arguments {self.symbols[1:]}.")
        if expr.is_Rational or expr.is_Float:
            p, q = sp.Rational(expr).p, sp.Rational(expr).q
            return self._step(lambda e: e.mp.mpf(p) if q == 1 else e.mp.mpf(p) / q, 0)
        if isinstance(expr, sp.Piecewise):
            # Each piece is a function of its own, so that only the one that applies is evaluated.
            pieces = [tuple(map(self._separate, pair.args)) for pair in expr.args]
            return self._step(partial(_chosen, pieces), *range(len(self.symbols)))
        name, power, arguments = type(expr).__name__, None, expr.args
        if expr.is_Pow and expr.exp.is_Integer and abs(expr.exp.p) < 2**20:
            name, power, arguments = "IntegerPower", expr.exp.p, arguments[:1]
        places = list(map(self.place, arguments))
        operation = _operation(name, power, next(self._numbers))
        if can_settle(expr):
            operation = _with_ties(operation, expr, self.symbols[1:])
        return self._step(operation, 0, *places)

    def _separate(self, expr: sp.Basic) -> Callable[..., Any]:
        steps = _ExactSteps(self.symbols[1:], self._numbers)
        return steps.lambdify(steps.place(expr))


@lru_cache(4096)
def _lambdified(expr: sp.Basic, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    steps = _ExactSteps(symbols, itertools.count())
    # No precision can recover exp(-1e9) from 1 + exp(-1e9).
    return steps.lambdify(steps.place(near_one(with_tails(expr), collect=False)))


def _converged(function: Callable[..., Any], point: Sequence[Any], bits: int) -> Any:
    mp = context()
    point = [mp.convert(x) for x in point]
    bits += min(max([abs(mp.mag(x)) for x in point if x and mp.isfinite(x)] + [0]), 400)
    while bits < _MOST_BITS:
        mp.prec = bits
        plain = _Evaluation(mp, point)
        disturbed = _Evaluation(mp, point, plain)
        value, other = plain.of(function), disturbed.of(function)
        if value is None and other is None:
            return None
        if value is not None and other is not None and _divisors_agree(plain, disturbed):
            if mp.isnan(value) and mp.isnan(other):
                return None
            if value == other or mp.mag(value - other) < mp.mag(value) - _GOOD_BITS < mp.inf:
                real = not mp.im(value) or mp.mag(mp.im(value)) < mp.mag(value) - _GOOD_BITS
                return mp.re(value) if real else None
            if max(-bits, mp.mag(value), mp.mag(other)) < _ZERO_BITS:
                return mp.zero
        bits *= 2
    return None


def _divisors_agree(plain: _Evaluation, disturbed: _Evaluation) -> bool:
    """Whether no divisor is mere noise, which could hide a whole term in both evaluations."""
    mag = plain.mp.mag
    pairs = ((a, disturbed.divisors.get(step, a)) for step, a in plain.divisors.items())
    return not any(a != b and mag(a - b) > mag(a) - 10 for a, b in pairs)


def _chosen(pieces: Sequence[Any], evaluation: _Evaluation, *point: Any) -> Any:
    for value, condition in pieces:
        if condition(evaluation, *point):
            return value(evaluation, *point)
    return evaluation.mp.nan


def _operation(name: str, power: int | None, number: int) -> Callable[..., Any]:
    """Return one step of a formula. Its number decides by how much it is disturbed."""
    if name in _CONDITIONS:
        return lambda _, *arguments: _CONDITIONS[name](*arguments)
    if name in ("Tuple", "TupleArg"):
        return lambda _, *arguments: arguments
    divides = name == "Pow" or (power or 0) < 0
    disturbance = (number * 40503 + 9973) % 65521 - 32760

    def operation(evaluation: _Evaluation, *arguments: Any) -> Any:
        mp, unit = evaluation.mp, evaluation.unit
        if divides:
            evaluation.divisors[number] = arguments[0]
        before, result = evaluation.known.get(number, (None, None))
        if before != arguments:
            result = _apply(mp, name, power, arguments)
            evaluation.known[number] = arguments, result
        if unit and mp.isfinite(result) and not _lossless(mp, name, arguments, result):
            return result + result * (unit * disturbance)
        return result

    return operation


def _with_ties(
    operation: Callable[..., Any], step: sp.Basic, symbols: Sequence[sp.Symbol]
) -> Callable[..., Any]:
    """Leave a step function or a condition to sympy wherever it is close to a tie."""

    def settling(evaluation: _Evaluation, *arguments: Any) -> Any:
        known = evaluation.known
        if known.get(step) is None:
            point = dict(zip(symbols, evaluation.point, strict=True))
            known[step] = settled(evaluation.mp, step, arguments, point)
        return operation(evaluation, *arguments) if known[step] is None else known[step]

    return settling


def _apply(mp: Any, name: str, power: int | None, arguments: Sequence[Any]) -> Any:
    if name == "Add":
        return sum(arguments[1:], arguments[0])
    if name == "Mul":
        return math.prod(arguments[1:], start=arguments[0])
    if name == "IntegerPower":
        return arguments[0] ** power
    if name == "Pow":
        base, exponent = arguments
        if base and mp.mag(exponent) > 60:
            return bounded_exp(mp, exponent * mp.log(base))
        return base**exponent
    if name in _CONSTANTS:
        return +getattr(mp, _CONSTANTS[name])
    return call_exactly(mp, name, arguments)


def _lossless(mp: Any, name: str, arguments: Sequence[Any], result: Any) -> bool:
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
