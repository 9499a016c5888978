"""The functions that formulas may use, in floats and in mpmath."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy import special

# These stand-ins have no rules of their own, so sympy neither undoes a stable form nor works out
# the factorial of a million exactly.
log1p = sp.Function("log1p")
expm1 = sp.Function("expm1")
log_gamma = sp.Function("log_gamma")
log_abs = sp.Function("log_abs")
log_add = sp.Function("log_add")
log_erfc = sp.Function("log_erfc")
normal_tail = sp.Function("normal_tail")
scaled_i = sp.Function("scaled_i")
scaled_k = sp.Function("scaled_k")
#: Parentheses that sympy does not multiply out.
grouped = sp.Function("grouped")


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
    "scaled_i": (special.ive, 500),
    "scaled_k": (special.kve, 500),
}


def bessel_k(mp: Any, order: Any, x: Any) -> Any:
    """Return K(order, x), by its ascending series where mpmath's asymptotic one is too short."""
    if mp.im(x) or not (mp.isint(order) and abs(order) <= 30 and 0 < x < 0.4 * mp.prec + 30):
        return mp.besselk(order, x)
    n = abs(int(order))
    # The terms grow to exp(x) and cancel to exp(-x).
    with mp.extraprec(int(3 * x) + 30):
        half = x / 2
        square = half * half
        head = mp.fsum(mp.fac(n - k - 1) / mp.fac(k) * (-square) ** k for k in range(n))
        term, k = 1 / mp.fac(n), 0
        weight = mp.fsum(mp.one / j for j in range(1, n + 1)) - 2 * (mp.euler + mp.log(half))
        tail, smallest = term * weight, mp.mag(term) - mp.prec
        while k < half or mp.mag(term) > smallest:
            k += 1
            term = term * square / (k * (n + k))
            weight += mp.mpf(2 * k + n) / (k * (n + k))
            tail += term * weight
        value = (head / half**n + (-half) ** n * tail) / 2
    return +value


_RENAMED = {"Abs": "fabs", "ceiling": "ceil", "LambertW": "lambertw", "Ei": "ei", "Mod": "fmod"}
_RENAMED |= {"RisingFactorial": "rf", "FallingFactorial": "ff", "polygamma": "psi"}
_RENAMED |= {"elliptic_k": "ellipk", "elliptic_e": "ellipe", "Si": "si", "Ci": "ci"}
_RENAMED |= {"Shi": "shi", "Chi": "chi", "normal_tail": "erfc"}
_SAME = """exp log log1p expm1 sign floor sin cos tan cot sec csc asin acos atan acot atan2 sinh
cosh tanh coth sech csch asinh acosh atanh acoth sinc factorial binomial gamma loggamma digamma beta
erf erfc erfi expint besseli besselk besselj bessely zeta polylog harmonic hyper airyai airybi"""
_RENAMED |= {name: name for name in _SAME.split()}
_COMPOSED: dict[str, Any] = {
    "Max": lambda mp, *x: max(x),
    "Min": lambda mp, *x: min(x),
    "Heaviside": lambda mp, x, middle: mp.mpf(x > 0) if x else middle,
    "lowergamma": lambda mp, a, x: mp.gammainc(a, 0, x),
    "uppergamma": lambda mp, a, x: mp.gammainc(a, x),
    "log_gamma": lambda mp, x: mp.re(mp.loggamma(x)),
    "log_abs": lambda mp, x: mp.log(abs(x)),
    "log_add": lambda mp, a, b: max(a, b) + mp.log1p(bounded_exp(mp, -abs(a - b))),
    "log_erfc": lambda mp, x: mp.log(mp.erfc(x)),
    "scaled_i": lambda mp, n, x: mp.besseli(n, x) * mp.exp(-abs(x)),
    "scaled_k": lambda mp, n, x: bessel_k(mp, n, x) * mp.exp(x),
    "besselk": bessel_k,
    "exp": lambda mp, x: bounded_exp(mp, x),
    "expm1": lambda mp, x: mp.expm1(x) if abs(x) < 1 else bounded_exp(mp, x) - 1,
}
#: Numbers of more bits than this before the point make most of mpmath's functions crawl.
HUGE_BITS = 4096
_FINE_WHEN_HUGE = {"exp", "expm1", "log", "log1p", "log_abs", "log_add", "log_gamma", "loggamma"}
_FINE_WHEN_HUGE |= {"Abs", "sign", "Max", "Min", "Heaviside", "atan", "asinh"}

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
    """Apply a function at the context's precision."""
    if name not in _FINE_WHEN_HUGE and name != "hyper":
        if any(mp.mag(x) > HUGE_BITS for x in arguments):
            raise OverflowError(name)
    elif name in ("log_gamma", "loggamma") and mp.mag(arguments[0]) > HUGE_BITS:
        (x,) = arguments
        return (x - 0.5) * mp.log(x) - x
    if name in _COMPOSED:
        return _COMPOSED[name](mp, *arguments)
    return getattr(mp, _RENAMED[name])(*arguments)
