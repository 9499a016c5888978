"""Steps and conditions at an integer that lies on their very edge, as 3 does for y/10 <= 3/10.

No precision settles such a tie, so sympy does.
"""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from expfam.numeric.special_functions import log1p
from expfam.symbolic.work_limit import attempt

_STEPS = (sp.floor, sp.ceiling, sp.sign, sp.Heaviside, Relational)
#: sympy evaluates these at an integer without building huge numbers.
_CHEAP = (*_STEPS, TrigonometricFunction, sp.log, log1p, sp.Abs, sp.Max, sp.Min, sp.Add, sp.Mul)
_MOST_BITS, _LARGEST_EXPONENT, _EFFORT = 1100, 64, 1.0


def can_settle(expr: sp.Basic) -> bool:
    """Whether a formula is a step or a condition whose ties sympy can be asked about."""
    return isinstance(expr, _STEPS) and all(map(_is_cheap, sp.preorder_traversal(expr)))


def _is_cheap(expr: sp.Basic) -> bool:
    if not expr.is_Pow:
        return expr.is_Atom or isinstance(expr, _CHEAP)
    small = expr.exp.is_Rational and max(abs(expr.exp.p), expr.exp.q) <= _LARGEST_EXPONENT
    return small or expr.base == -1


def settled(mp: Any, step: sp.Basic, arguments: Sequence[Any], point: dict[sp.Symbol, Any]) -> Any:
    """Return the value of a step at a point of integers, if it is close to a tie; else None."""
    if not all(mp.isint(x) and mp.mag(x) < _MOST_BITS for x in point.values()):
        return None
    value = arguments[0]
    if isinstance(step, Relational):
        edge = arguments[1]
    else:
        edge = mp.nint(value) if isinstance(step, (sp.floor, sp.ceiling)) else 0
    if not abs(value - edge) <= mp.ldexp(1 + abs(value), -mp.prec // 2):
        return None
    integers = {symbol: sp.Integer(int(x)) for symbol, x in point.items()}
    plain = step.replace(log1p, lambda x: sp.log(1 + x))
    found = attempt(_EFFORT, lambda: plain.xreplace(integers))
    if found is sp.true or found is sp.false:
        return bool(found)
    return mp.mpf(found.p) / found.q if found is not None and found.is_Rational else None
