"""Bessel's K of whole order, which mpmath takes as a limit at many times the cost."""

from typing import Any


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
