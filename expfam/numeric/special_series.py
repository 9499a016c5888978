"""Special functions of real numbers in arbitrary precision, where mpmath's own are slow.

A table asks for thousands of values. Each function here takes an mpmath context first, and returns
None for the arguments that it leaves to mpmath. Long sums are taken in integers, scaled by 2**bits.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from mpmath import bernfrac
from scipy.special import lambertw

_GUARD_BITS = 30


def bessel_i(mp: Any, order: Any, x: Any) -> Any:
    """Return I(order, x) of whole order, by its asymptotic or its ascending series."""
    if not (mp.isint(order) and x):
        return None
    n, sign, x = abs(int(order)), -1 if x < 0 else 1, abs(x)
    bits = mp.prec + _GUARD_BITS
    total = term = 1 << bits
    k = 0
    # Each asymptotic term is at most half the last until the x-th, which is below 4**-x.
    if x > bits / 2 and x > n * n:
        with mp.workprec(bits):
            step = int(mp.ldexp(1 / x, bits - 3))
            while abs(term) > 4:
                k += 1
                term = term * step * ((2 * k - 1) ** 2 - 4 * n * n) // k >> bits
                total += term
            value = mp.ldexp(total, -bits) * mp.exp(x) / mp.sqrt(2 * mp.pi * x)
    elif x < 4000 or x * x < 8000 * n:
        with mp.workprec(bits + n.bit_length()):
            square = int(mp.ldexp(x * x, bits - 2))
            while term:
                k += 1
                term = (term * square >> bits) // (k * (n + k))
                total += term
            factor = (x / 2) ** n if n < 2**20 else mp.exp(n * mp.log(x / 2))
            value = mp.ldexp(total, -bits) * factor / mp.factorial(n)
    else:
        return None
    return value * (sign if n % 2 else 1)


def bessel_k(mp: Any, order: Any, x: Any) -> Any:
    """Return K(order, x) of whole order, where mpmath's asymptotic series is too short."""
    if not (mp.isint(order) and abs(order) <= 30 and 0 < x < 0.4 * mp.prec + 30):
        return None
    n = abs(int(order))
    # The terms grow to exp(x) and cancel to exp(-x).
    with mp.extraprec(int(3 * x) + _GUARD_BITS):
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


def lambert_w(mp: Any, x: Any, branch: Any = 0) -> Any:
    """Return the principal W(x), by Newton's method from a start in floats."""
    if branch or not (x > -1 and 1e-300 < abs(x) < 1e300):
        return None
    with mp.extraprec(_GUARD_BITS + 60):
        room = float(x * mp.e + 1)
        if room < 1e-30:
            return None
        p = math.sqrt(2 * room)
        w = mp.mpf(p - p * p / 3) - 1 if room < 1e-8 else mp.mpf(lambertw(float(x)).real)
        for _ in range(20):
            step = (w - x * mp.exp(-w)) / (1 + w)
            w -= step
            # Each step squares the error, which the branch point magnifies by 1/p.
            if 2 * (mp.mag(step) - mp.mag(w)) - min(math.log2(p), 0) < 70 - mp.prec:
                break
    return +w


def zeta(mp: Any, s: Any, shift: Any = 1) -> Any:
    """Return Riemann's zeta(s) above its pole, by the Euler-Maclaurin formula."""
    if shift != 1 or not 1 < s < mp.prec or mp.prec > 2000:
        return None
    bits = mp.prec + _GUARD_BITS
    count = bits // 6 + 4
    with mp.workprec(bits):
        powers = [0, 1 << bits]
        for n in range(2, count + 1):
            if (p := _least_factor(n)) < n:
                powers.append(powers[p] * powers[n // p] >> bits)
            else:
                powers.append(int(mp.ldexp(mp.exp(-s * _log(mp, bits, n)), bits)))
        fixed, last = int(mp.ldexp(s, bits)), powers[count]
        total = sum(powers) - last // 2
        # Term k is B(2k)/(2k)! s (s + 1) ... (s + 2k - 2) count**(1 - s - 2k).
        term = (last * fixed >> bits) // (12 * count)
        for k in range(1, 3 * count):
            total += term
            if abs(term) < 4:
                break
            growth = (fixed + ((2 * k - 1) << bits)) * (fixed + (2 * k << bits)) >> bits
            term = (term * growth * _bernoulli_ratio(k, bits) >> 2 * bits) // count**2
        value = mp.ldexp(total, -bits) + mp.ldexp(last * count, -bits) / (s - 1)
    return +value


@lru_cache(4096)
def _bernoulli_ratio(k: int, bits: int) -> int:
    """Return B(2k + 2)/(2k + 2)! over B(2k)/(2k)!."""
    after, before = (Fraction(*map(int, bernfrac(n))) for n in (2 * k + 2, 2 * k))
    return int(after / before / ((2 * k + 1) * (2 * k + 2)) * 2**bits)


@lru_cache(4096)
def _least_factor(n: int) -> int:
    return next(p for p in range(2, n + 1) if n % p == 0)


@lru_cache(4096)
def _log(mp: Any, bits: int, n: int) -> Any:
    return mp.log(n)


#: By the names of sympy's functions.
QUICK: dict[str, Callable[..., Any]] = {
    "besseli": bessel_i,
    "besselk": bessel_k,
    "LambertW": lambert_w,
    "zeta": zeta,
}
