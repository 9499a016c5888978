"""Formulas as plain functions of NumPy or JAX arrays, which JAX can compile and differentiate.

They raise nothing and never fall back on arbitrary precision. A choice between forms is made by
``where``, and each form is given a harmless argument wherever it is not chosen, so that it cannot
put a NaN into a derivative.
"""

import contextlib
import functools
import importlib
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval

from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula, filled
from expfam.numeric.routed_function import RoutedFunction
from expfam.numeric.safe_ranges import SafeRange, usable_ranges
from expfam.numeric.special_functions import ELEMENTARY, SPECIAL, log_gamma

Function = Callable[..., Any]

_POINTS = chebpts1(25)
# The tanh-sinh rule on [0, 1], which resolves a peak at either end. Its last nodes are the ends.
_STEPS = np.arange(-52, 53) / 16
_NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_STEPS))) / 2
_WEIGHTS = np.pi / 64 * np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
#: These give its difference from the rule of every second node.
_ERROR_WEIGHTS = _WEIGHTS * (-1) ** np.arange(len(_STEPS))


def require_formula(symbolic: Any, quantity: str, known: Collection[str], family: str) -> None:
    """Raise unless a quantity is one that can be lambdified, and has a closed form."""
    if quantity not in known:
        raise FamilyError(f"Cannot lambdify {quantity!r}. The quantities are {', '.join(known)}.")
    if getattr(symbolic, quantity) is None:
        raise FamilyError(
            f"{quantity} has no closed form for {family}, so it cannot be lambdified. The "
            "family's own method computes it numerically."
        )


class ArrayLibrary:
    """NumPy or JAX, and the ways to write a family's functions in it."""

    def __init__(self, modules: str) -> None:
        if modules not in ("numpy", "scipy", "jax"):
            raise FamilyError(
                f'modules must be "numpy" or "jax", not {modules!r}. For another library, give '
                "a formula of family.symbolic to sympy.lambdify."
            )
        self._jax = modules == "jax"
        self.xp: Any = importlib.import_module("jax.numpy") if self._jax else np

    def public(self, function: Function) -> Function:
        """Let a function take any numbers, and give a scalar for scalars without warnings."""
        # Otherwise JAX would compile each of several hundred operations by itself.
        compiled = importlib.import_module("jax").jit(function) if self._jax else function

        def lambdified(*arguments: Any) -> Any:
            with np.errstate(all="ignore"):
                result = compiled(*(self.xp.asarray(x, dtype=float) for x in arguments))
            return tuple(part[()] for part in result) if isinstance(result, tuple) else result[()]

        return lambdified

    def times(self, a: Any, b: Any) -> Any:
        """Multiply so that 0 times anything is 0, as in 0*log(0) at an end of a range."""
        product = a * b
        return self.xp.where(self.xp.isnan(product) & ((a == 0) | (b == 0)), 0.0, product)

    def formula(self, formula: FloatFormula) -> Function:
        """Return a formula that takes the same steps in this library."""
        logs = any(step.operation is np.log for step in formula.steps)
        return formula.lambdify(formula.result, functools.partial(self._translated, logs))

    def _translated(self, logs: bool, operation: Function) -> Function:
        if logs and operation is np.multiply:
            return self.times
        if not self._jax or operation is filled:
            return operation
        special = _special_in_jax()
        names = {f: n for n, f in ELEMENTARY.items()} | {f: n for n, (f, _) in SPECIAL.items()}
        name = names.get(operation)
        if name in special:
            return special[name]
        if isinstance(operation, np.ufunc) or operation is np.where:
            with contextlib.suppress(AttributeError):
                return getattr(self.xp, operation.__name__)
        raise FamilyError(
            'This formula has a special function that JAX lacks. Use modules="numpy".'
        )

    @np.errstate(all="ignore")
    def routed(self, routed: RoutedFunction) -> Function:
        """Return a function of one variable, which is NaN wherever it has no accurate form."""
        assert routed.formula is not None
        xp, (expr, symbol, centre), (low, high) = self.xp, routed.formula, routed.bounds
        plain = FloatFormula(expr.replace(sp.loggamma, log_gamma), symbol)
        safe, usable = routed.safe_ranges, usable_ranges(plain, routed.bounds)
        forms = [(a, b, self.formula(f)) for a, b, f in safe + usable]
        if not forms:
            raise FamilyError(
                "This formula loses its digits in floats, so it cannot be lambdified. The family's "
                "own method computes it accurately."
            )
        forms[:0] = _across_gaps(routed, safe or usable)
        limits = [math.nan, math.nan]
        for side in (0, 1):
            with contextlib.suppress(FamilyError):
                limits[side] = routed.limit(side)

        def function(x: Any) -> Any:
            values = xp.where(x == low, limits[0], xp.where(x == high, limits[1], xp.nan))
            left = (x > low) & (x < high)
            for first, last, form in forms:
                chosen = left & (x >= first) & (x <= last)
                harmless = min(max(centre, first), last)
                values = xp.where(chosen, form(xp.where(chosen, x, harmless)), values)
                left = left & ~chosen
            return values

        return function

    def bregman(self, value: Function, slope: Function, bend: Function) -> Function:
        """Return F(a) - F(b) - F'(b)(a - b), for vectors on the last axis.

        ``value``, ``slope`` and ``bend`` are F, its gradient and its Hessian. The function takes
        a - b as a third argument, where that is known better than a and b are.
        """
        xp = self.xp

        def divergence(a: Any, b: Any, gap: Any = None) -> Any:
            a, b, gap = xp.broadcast_arrays(a, b, a - b if gap is None else gap)
            first, second, rises = value(a), value(b), self.times(slope(b), gap)
            plain = first - second - rises.sum(axis=-1)
            size = abs(first) + abs(second) + abs(rises).sum(axis=-1)
            inside = xp.isfinite(slope(a) + rises).all(axis=-1)
            same = (a == b).all(axis=-1) & ~inside & ~xp.isnan(first)
            slopes = self._along(bend, b, gap, inside)
            terms = (slopes * xp.where(inside[..., None], gap, 0.0)[..., None]).sum(axis=-2)
            return xp.where(same, 0.0, self._better(plain, size, terms * (1 - _NODES), inside))

        return divergence

    def difference(self, value: Function, slope: Function) -> Function:
        """Return F(a) - F(b), for vectors on the last axis, given F and its Jacobian."""

        def difference(a: Any, b: Any) -> Any:
            a, b = self.xp.broadcast_arrays(a, b)
            first, second = value(a), value(b)
            inside = self.xp.isfinite(first + second).all(axis=-1)
            terms = self._along(slope, b, a - b, inside)
            return self._better(first - second, abs(first) + abs(second), terms, inside[..., None])

        return difference

    def _along(self, matrix: Function, start: Any, gap: Any, inside: Any) -> Any:
        """Return a matrix times a gap, with the nodes along that gap on a new last axis."""
        start, gap = (self.xp.where(inside[..., None], x, 0.0)[..., None, :] for x in (start, gap))
        products = matrix(start + _NODES[:, None] * gap) * gap[..., None, :]
        return products.sum(axis=-1).swapaxes(-1, -2)

    def _better(self, plain: Any, size: Any, terms: Any, inside: Any) -> Any:
        """Choose between a sum of parts of some size, and the integral of terms that equals it.

        The integral cannot cancel, so it is taken if it has converged. NaN stands for neither.
        """
        xp, rounding = self.xp, self.xp.finfo(plain.dtype).eps
        integral, error = terms @ _WEIGHTS, abs(terms @ _ERROR_WEIGHTS)
        allowed = xp.fmax(rounding**0.75 * abs(integral), rounding * size)
        # All the nodes may miss a peak, which the plain sum then shows.
        missed = abs(integral - plain) > rounding**0.4 * (size + 1)
        converged = inside & (error <= allowed) & xp.isfinite(integral) & ~missed
        values = xp.where(converged, integral, plain)
        error = xp.where(converged, error, rounding * size)
        return xp.where(inside & (error > rounding**0.25 * abs(values)), xp.nan, values)

    def or_else(self, first: Function, second: Function) -> Function:
        """Return a function that takes a second form wherever the first has no value."""

        def function(*arguments: Any) -> Any:
            values = first(*arguments)
            lost = self.xp.isnan(values)
            if not (self._jax or lost.any()):
                return values
            kept = (self.xp.where(lost[..., None], x, 1.0) for x in arguments)
            return self.xp.where(lost, second(*kept), values)

        return function


def _across_gaps(
    routed: RoutedFunction, ranges: list[SafeRange]
) -> Iterator[tuple[float, float, Function]]:
    """Yield a polynomial for each gap between the ranges, as around a removable singularity."""
    ordered = sorted(ranges, key=lambda each: each.low)
    covered = itertools.accumulate((each.high for each in ordered), max)
    for start, end in zip(covered, (each.low for each in ordered[1:]), strict=False):
        if start >= end:
            continue
        middle = start / 2 + end / 2
        # Over a very short interval, rounding would spoil the polynomial's derivative.
        least = 1e-3 * min(1 + abs(middle), middle - routed.bounds[0], routed.bounds[1] - middle)
        half = max(end / 2 - start / 2, least)
        if polynomial := _interpolant(routed, middle, half):
            yield middle - half, middle + half, polynomial


def _interpolant(routed: RoutedFunction, middle: float, half: float) -> Function | None:
    """Return a Chebyshev series around a point, if the series dies out."""
    try:
        series = chebfit(_POINTS, routed(middle + half * _POINTS), len(_POINTS) - 1)
    except FamilyError:
        return None
    converged = abs(series[-3:]).max() <= 1e-13 * abs(series).max()
    return (lambda x: chebval((x - middle) / half, series)) if converged else None


@functools.cache
def _special_in_jax() -> dict[str, Function]:
    """Return JAX's special functions under the names of `SPECIAL`. sympy's printer has none."""
    xp, special = map(importlib.import_module, ("jax.numpy", "jax.scipy.special"))

    def scaled_i(order: Any, x: Any) -> Any:
        if not isinstance(order, np.ndarray) or order % 1:
            raise FamilyError('JAX has Bessel functions of whole orders only. Use modules="numpy".')
        lower, upper = special.i0e(x), special.i1e(x)
        for n in range(1, abs(int(order))):
            lower, upper = upper, lower - 2 * n * upper / x
        return upper if order else lower

    return {
        **{name: getattr(special, name) for name in ("gamma", "beta", "erf", "erfc")},
        "log_gamma": special.gammaln,
        "loggamma": special.gammaln,
        "polygamma": lambda n, x: special.polygamma(int(n), x) if n else special.digamma(x),
        "besseli": lambda n, x: scaled_i(n, x) * xp.exp(abs(x)),
        "scaled_i": scaled_i,
        "log_scaled_i": lambda n, x: xp.log(scaled_i(n, x)),
        "log_abs": lambda x: xp.log(abs(x)),
    }
