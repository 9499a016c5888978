"""The functions that formulas may use, in floats and in mpmath."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy import special

from expfam.numeric.special_series import QUICK
from expfam.symbolic.work_limit import within

# These stand-ins have no rules of their own, so sympy neither undoes a stable form nor works out
# the factorial of a million exactly.
log1p = sp.Function("log1p")
expm1 = sp.Function("expm1")
log_gamma = sp.Function("log_gamma")
log_abs = sp.Function("log_abs")
log_add = sp.Function("log_add")
log_erfc = sp.Function("log_erfc")
normal_tail = sp.Function("normal_tail")
log_scaled_i = sp.Function("log_scaled_i")
scaled_i = sp.Function("scaled_i")
scaled_k = sp.Function("scaled_k")
#: Parentheses that sympy does not multiply out.
grouped = sp.Function("grouped")

#: Debye's polynomials u_k(p)/p**k for k from 1, in falling powers of p**2.
_DEBYE = [
    np.array([-5, 3]) / 24,
    np.array([385, -462, 81]) / 1152,
    np.array([-425425, 765765, -369603, 30375]) / 414720,
    np.array([185910725, -446185740, 349922430, -94121676, 4465125]) / 39813120,
]


def _polygamma(order: Any, x: Any) -> Any:
    if np.ndim(order):
        return special.polygamma(order, x)
    # SciPy's own works out both of these every time.
    n = float(order)
    return (
        np.power(-1.0, n + 1) * special.gamma(n + 1) * special.zeta(n + 1, x)
        if n
        else special.psi(x)
    )


def _log_scaled_i(order: Any, x: Any) -> Any:
    """Return log|I(order, x)| - |x|, by Debye's expansion where SciPy's I underflows or fails."""
    scaled = abs(special.ive(order, x))
    lost = ~(scaled > 1e-290)
    if not np.count_nonzero(lost):
        return np.log(scaled)
    r = np.hypot(order, x)
    t = (order / r) ** 2
    series = sum(np.polyval(u, t) / r**k for k, u in enumerate(_DEBYE, 1))
    exponent = order * (order / (r + x) - np.arcsinh(order / x))
    debye = exponent - np.log(2 * np.pi * r) / 2 + np.log1p(series)
    return np.where(lost, np.where((r > 100) & (order >= 0), debye, np.nan), np.log(scaled))


#: Functions that NumPy computes to about one rounding, and mpmath in bounded time.
ELEMENTARY: dict[str, Callable[..., Any]] = {
    **{n: getattr(np, n) for n in ("exp", "log", "log1p", "expm1", "sign", "floor")},
    **{n: getattr(np, n) for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "Abs": np.abs,
    "ceiling": np.ceil,
    "Mod": np.mod,
    "Max": np.maximum,
    "Min": np.minimum,
    "Heaviside": np.heaviside,
    "log_abs": lambda x: np.log(np.abs(x)),
    "log_add": np.logaddexp,
    "cot": lambda x: 1 / np.tan(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "coth": lambda x: 1 / np.tanh(x),
    "sech": lambda x: 1 / np.cosh(x),
    "csch": lambda x: 1 / np.sinh(x),
}
CONDITIONS: dict[str, Callable[..., Any]] = {
    "StrictLessThan": np.less,
    "LessThan": np.less_equal,
    "StrictGreaterThan": np.greater,
    "GreaterThan": np.greater_equal,
    "Equality": np.equal,
    "Unequality": np.not_equal,
    "And": np.logical_and,
    "Or": np.logical_or,
    "Not": np.logical_not,
}
#: SciPy's functions, each with the number of roundings that it is assumed to be off by.
SPECIAL: dict[str, tuple[Callable[..., Any], float]] = {
    "log_gamma": (special.gammaln, 4),
    "loggamma": (special.loggamma, 64),
    "gamma": (special.gamma, 16),
    "factorial": (lambda x: special.gamma(x + 1), 64),
    "binomial": (special.binom, 1000),
    "beta": (special.beta, 1000),
    "polygamma": (_polygamma, 8),
    "erf": (special.erf, 8),
    "erfc": (special.erfc, 500),
    "normal_tail": (special.erfc, 500),
    "log_erfc": (lambda x: special.log_ndtr(-np.sqrt(2) * x) + np.log(2), 16),
    "besseli": (special.iv, 500),
    "besselk": (special.kv, 500),
    "log_scaled_i": (_log_scaled_i, 64),
    "scaled_i": (special.ive, 32),
    "scaled_k": (special.kve, 500),
}


_RENAMED = {"Abs": "fabs", "ceiling": "ceil", "LambertW": "lambertw", "Ei": "ei", "Mod": "fmod"}
_RENAMED |= {"RisingFactorial": "rf", "FallingFactorial": "ff"}
_RENAMED |= {"elliptic_k": "ellipk", "elliptic_e": "ellipe", "Si": "si", "Ci": "ci"}
_RENAMED |= {"Shi": "shi", "Chi": "chi", "normal_tail": "erfc"}
_SAME = """exp log log1p expm1 sign floor sin cos tan cot sec csc asin acos atan acot atan2 sinh
cosh tanh coth sech csch asinh acosh atanh acoth sinc factorial binomial gamma loggamma digamma beta
erf erfc erfi expint besseli besselk besselj bessely zeta polylog hyper airyai airybi"""
_RENAMED |= {name: name for name in _SAME.split()}
_COMPOSED: dict[str, Any] = {
    "Max": lambda mp, *x: max(x),
    "Min": lambda mp, *x: min(x),
    "Heaviside": lambda mp, x, middle: mp.mpf(x > 0) if x else middle,
    "lowergamma": lambda mp, a, x: mp.gammainc(a, 0, x),
    "uppergamma": lambda mp, a, x: mp.gammainc(a, x),
    "harmonic": lambda mp, n, m=1: mp.harmonic(n) if m == 1 else mp.zeta(m) - mp.zeta(m, n + 1),
    # mpmath would round any other order down.
    "polygamma": lambda mp, n, x: mp.psi(n, x) if mp.isint(n) and n >= 0 else mp.nan,
    "log_gamma": lambda mp, x: mp.re(mp.loggamma(x)),
    "log_abs": lambda mp, x: mp.log(abs(x)),
    "log_add": lambda mp, a, b: max(a, b) + mp.log1p(bounded_exp(mp, -abs(a - b))),
    "log_erfc": lambda mp, x: mp.log(mp.erfc(x)),
    "log_scaled_i": lambda mp, n, x: mp.log(
        abs(call_exactly(mp, "besseli", (n, x))) * mp.exp(-abs(x))
    ),
    "scaled_k": lambda mp, n, x: call_exactly(mp, "besselk", (n, x)) * mp.exp(x),
    "exp": lambda mp, x: bounded_exp(mp, x),
    "expm1": lambda mp, x: mp.expm1(x) if abs(x) < 1 else bounded_exp(mp, x) - 1,
}
#: Numbers of more bits than this before the point make most of mpmath's functions crawl.
HUGE_BITS = 4096
#: The limit on the effort of one call of a special function of mpmath's.
_EFFORT = 2.0
_FINE_WHEN_HUGE = {"exp", "expm1", "log", "log1p", "log_abs", "log_add", "log_gamma", "loggamma"}
_FINE_WHEN_HUGE |= {"Abs", "sign", "Max", "Min", "Heaviside", "atan", "asinh"}
#: The last two leave their Bessel function to a call of its own.
_NEVER_SLOW = {"log_gamma", "loggamma", "log_scaled_i", "scaled_k"}

_local = threading.local()


def context() -> Any:
    """Return this thread's own mpmath context, whose precision nobody else changes."""
    if not hasattr(_local, "context"):
        _local.context = mpmath.mp.clone()
    return _local.context


def bounded_exp(mp: Any, x: Any) -> Any:
    """Return exp(x), or 0 or infinity where even its exponent would fill the memory."""
    if mp.isfinite(x) and mp.mag(x) > HUGE_BITS:
        return mp.inf if mp.re(x) > 0 else mp.zero
    return mp.exp(x)


def with_tails(expr: sp.Basic) -> sp.Basic:
    """Turn 1 + erf(x), 2 - erfc(x) and the like back into one tail of the normal law.

    sympy writes erfc(-x) as 2 - erfc(x), which loses x**2 digits: too many for any precision.
    """

    def joined(total: sp.Expr) -> sp.Expr:
        for part in sorted(total.atoms(sp.erf, sp.erfc), key=sp.default_sort_key):
            (x,) = part.args
            for erf in (1 - normal_tail(x), normal_tail(-x) - 1):
                form = total.xreplace({part: erf if isinstance(part, sp.erf) else 1 - erf})
                form = sp.Add(*(sp.expand_mul(t, deep=False) for t in sp.Add.make_args(form)))
                if len(sp.Add.make_args(form)) < len(total.args):
                    return form
        return total

    return expr.replace(lambda e: e.is_Add, joined) if expr.has(sp.erf, sp.erfc) else expr


def is_known(name: str) -> bool:
    """Whether a function of this name can be evaluated."""
    return name in _RENAMED or name in _COMPOSED


def call_exactly(mp: Any, name: str, arguments: Sequence[Any]) -> Any:
    """Apply a function at the context's precision, or raise `TooMuchWork`."""
    if name not in _FINE_WHEN_HUGE and name != "hyper":
        if any(mp.mag(x) > HUGE_BITS for x in arguments):
            raise OverflowError(name)
    elif name in ("log_gamma", "loggamma") and mp.mag(arguments[0]) > HUGE_BITS:
        (x,) = arguments
        return (x - 0.5) * mp.log(x) - x
    if name in QUICK and (value := _quickly(mp, mp.prec, name, *arguments)) is not None:
        return value
    function = partial(_COMPOSED[name], mp) if name in _COMPOSED else getattr(mp, _RENAMED[name])
    if name in ELEMENTARY or name in _NEVER_SLOW:
        return function(*arguments)
    return within(_EFFORT, lambda: function(*arguments))


@lru_cache(2**14)
def _quickly(mp: Any, bits: int, name: str, *arguments: Any) -> Any:
    # A mean and a variance are tabulated at the same points, from the same special functions.
    real = all(isinstance(x, mp.mpf) and mp.isfinite(x) for x in arguments)
    return QUICK[name](mp, *arguments) if real else None
