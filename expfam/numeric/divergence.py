"""KL divergences and their gradients.

Each is first taken from a formula: the stable form of a rational variance function, or else the
plain one. The entries in which the terms cancel are done again as the integral of a variance, and
those that floats cannot resolve at all in arbitrary precision.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from expfam.arrays import BLOCK, ROUNDING, Flags, Floats, distance_to_ends, extent, require_within
from expfam.errors import FamilyError
from expfam.numeric.divergence_integral import integral
from expfam.numeric.family_functions import FamilyFunctions
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import Exact, to_float
from expfam.numeric.special_functions import grouped
from expfam.symbolic.derive import Symbolic
from expfam.symbolic.stable_kl import Pole, poles_of, stable_kl
from expfam.symbols import mu, mu_1, mu_2, theta, theta_1, theta_2

Pairwise = Callable[[Floats, Floats], Floats]
#: Gives divergences, and for each the least value that is to be trusted.
StableForm = Callable[..., tuple[Floats, Floats]]

#: A result is trusted if it is at least this share of the terms that made it.
_SHARE = np.array(4e-5)
_ZERO = np.array(0.0)
#: A route is avoided if the rounding of its own nodes costs more than this.
_NODE_ERROR = 1e-11
#: Variances below this have lost digits to underflow.
_FLOOR = 1e-290
#: A divergence below this belongs to a pair too close for the plain formula.
_CLOSE = 1e-6
#: So many entries are repaired at a time, that the nodes of their integrals fill one block.
_BATCH = BLOCK // 7


class Divergence:
    """Takes arrays of at least one dimension. The caller silences NumPy's warnings."""

    def __init__(
        self, functions: FamilyFunctions, symbolic: Symbolic, exact: bool, scale: float
    ) -> None:
        self._functions, self._symbolic, self._scale = functions, symbolic, scale
        self._exact = exact
        self._nonzero_end = any(0 < abs(end) < np.inf for end in functions.natural_range)
        # Quadrature gives A to an absolute error, however small A is.
        self._integrated = symbolic.log_partition is None
        self._constant = symbolic.variance is not None and symbolic.variance.is_number

    @cached_property
    def _poles(self) -> list[Pole] | None:
        return poles_of(self._symbolic.variance_from_mean, self._functions.mean_range)

    def _stable_form(self, computed: int, *naturals: sp.Symbol) -> StableForm | None:
        if self._poles is None:
            return None
        formulas = stable_kl(self._poles, computed, sp.Rational(float(_SHARE)))
        return FloatFormula(formulas, mu_1, mu_2, *naturals).function

    @cached_property
    def _stable_kl_mean(self) -> StableForm | None:
        return self._stable_form(0)

    @cached_property
    def _stable_kl_from_mean(self) -> StableForm | None:
        return self._stable_form(1)

    @cached_property
    def _stable_kl(self) -> StableForm | None:
        return self._stable_form(2, theta_1, theta_2)

    @cached_property
    def _quadratic_kl(self) -> Pairwise:
        formula = sp.S.Half * self._symbolic.variance * grouped(theta_1 - theta_2) ** 2
        return FloatFormula(formula, theta_1, theta_2).function

    def kl(self, p: Floats, q: Floats) -> Floats:
        """Return the divergence between two natural parameters."""
        if self._constant:
            return _repaired(self._quadratic_kl(p, q), _ZERO, p, q, self._plain_kl)
        if (stable := self._stable_kl) is None:
            return self._plain_kl(p, q)
        mean = self._functions.mean
        values, least = stable(mean(p), mean(q), p, q)
        return _repaired(values, least, p, q, self._plain_kl, self._between_naturals)

    def _plain_kl(self, p: Floats, q: Floats) -> Floats:
        A, mean = self._functions.log_partition, self._functions.mean(p)
        here, there, step = A(p), A(q), q - p
        values = there - here - mean * step
        size = abs(here) + abs(there) + abs(mean) * (abs(p) + abs(q)) + self._integrated
        size[abs(step) < 1e-4 * abs(p)] = np.inf
        return _repaired(values, _SHARE * size, p, q, self._between_naturals)

    def kl_from_mean(self, mean: Floats, q: Floats) -> Floats:
        """Return the divergence from a mean to a natural parameter."""
        functions = self._functions
        if self._constant:
            return self.kl_mean(mean, functions.mean(q))
        if (stable := self._stable_kl_from_mean) is None:
            return self._plain_kl_from_mean(mean, q)
        values, least = stable(mean, functions.mean(q))
        require_within(mean, functions.mean_range, "mean")
        return _repaired(values, least, mean, q, self._plain_kl_from_mean, self._from_mean)

    def _plain_kl_from_mean(self, mean: Floats, q: Floats) -> Floats:
        A, b = self._functions.log_partition(q), self._functions.conjugate(mean)
        values = b - mean * q
        values += A
        size = abs(A) + (abs(b) + 1 if self._integrated else abs(b))
        return _repaired(values, _SHARE * size, mean, q, self._from_mean)

    def kl_mean(self, a: Floats, b: Floats) -> Floats:
        """Return the divergence between two means."""
        functions = self._functions
        if (stable := self._stable_kl_mean) is not None:
            require_within(a, functions.mean_range, "mean")
            require_within(b, functions.mean_range, "mean")
            values, least = stable(a, b)
        else:
            q = functions.natural(b)
            A, conjugate = functions.log_partition(q), functions.conjugate(a)
            values = A - a * q + conjugate
            least = _SHARE * (abs(A) + abs(conjugate) + abs(b * q) + self._integrated)
        return _repaired(values, least, a, b, self._between_means)

    def kl_grad(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of `kl`."""
        functions = self._functions
        for natural in (p, q):
            if np.count_nonzero(_at_end(natural, functions.natural_range)):
                raise FamilyError(
                    "kl_grad needs natural parameters inside the domain, not at its ends. "
                    "kl_mean_grad takes the ends of the range of means."
                )
        here, there = functions.mean(p), functions.mean(q)
        size = abs(here) + abs(there)
        if self._integrated:
            size += np.sqrt(functions.variance(p))
        size[abs(q - p) < 1e-4 * abs(p)] = np.inf
        rise = _repaired(abs(there - here), _SHARE * size, p, q, self._rise_of_mean)
        return np.where(p == q, 0.0, (p - q) * functions.variance(p)), np.copysign(rise, q - p)

    def kl_mean_grad(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of `kl_mean`."""
        functions = self._functions
        p, q = functions.natural(a), functions.natural(b)
        size = abs(p) + abs(q) + self._integrated * self._scale
        size[abs(a - b) < 1e-4 * abs(a)] = np.inf
        rise = _repaired(abs(p - q), _SHARE * size, a, b, self._rise_of_natural)
        if np.count_nonzero(np.isinf(b) & (a != b)):
            raise FamilyError("kl_mean_grad needs a finite second mean.")
        slope = (b - a) / functions.variance_from_mean(np.where(np.isinf(b), functions.middle, b))
        return np.copysign(rise, np.where(a < b, -1, 1)), np.where(a == b, 0.0, slope)

    def _between_naturals(self, p: Floats, q: Floats) -> Floats:
        functions = self._functions
        if _clear_of_ends(p, functions.natural_range) and _clear_of_ends(
            q, functions.natural_range
        ):
            values = self._by_variance(p, q)
            if not np.count_nonzero(values != values):
                return values
        inner = ~(_at_end(p, functions.natural_range) | _at_end(q, functions.natural_range))
        values = np.zeros(len(p))
        _fill(values, ~inner, lambda p, q: self._at_ends(functions.mean(p), q), p, q)
        _fill(values, inner & (p != q), self._by_variance, p, q)
        return self._finished(values, "kl", p, q)

    def _from_mean(self, mean: Floats, q: Floats) -> Floats:
        functions = self._functions
        if _clear_of_ends(mean, functions.mean_range) and _clear_of_ends(
            q, functions.natural_range
        ):
            values = self._by_variance(functions.natural(mean), q)
            if not np.count_nonzero(values != values):
                return values
        inner = ~(_at_end(mean, functions.mean_range) | _at_end(q, functions.natural_range))
        values = np.zeros(len(q))
        _fill(values, ~inner, self._at_ends, mean, q)
        _fill(values, inner, lambda m, q: self._by_variance(functions.natural(m), q), mean, q)
        if self._symbolic.conjugate is None:
            _fill(
                values,
                values != values,
                lambda m, q: self._between_naturals(functions.natural(m), q),
                mean,
                q,
            )
        return self._finished(values, "kl_from_mean", mean, q)

    def _between_means(self, a: Floats, b: Floats) -> Floats:
        functions = self._functions
        if _clear_of_ends(a, functions.mean_range) and _clear_of_ends(b, functions.mean_range):
            values = self._by_precision(b, a, True)
            if not np.count_nonzero(values != values):
                return values
        inner = ~(_at_end(a, functions.mean_range) | _at_end(b, functions.mean_range))
        values = np.zeros(len(a))
        _fill(values, ~inner & (a != b), lambda a, b: self._at_ends(a, functions.natural(b)), a, b)
        inner &= a != b
        if np.count_nonzero(inner):
            resolved = self._in_means(a, b)
            _fill(values, inner & resolved, lambda a, b: self._by_precision(b, a, True), a, b)
            _fill(values, inner & ~resolved, self._through_naturals, a, b)
        return self._finished(values, "kl_mean", a, b)

    def _in_means(self, a: Floats, b: Floats) -> Flags:
        """Whether to integrate over the means: yes unless they are nearer an end than theta is."""
        functions = self._functions
        error = _node_error(a, b, functions.mean_range)
        near_end = ~(error < _NODE_ERROR)
        if np.count_nonzero(near_end) and self._symbolic.kl_mean is None:
            p, q = functions.natural(a[near_end]), functions.natural(b[near_end])
            near_end[near_end] = ROUNDING * abs(p) < error[near_end] * abs(p - q)
        return ~near_end

    def _through_naturals(self, a: Floats, b: Floats) -> Floats:
        if self._symbolic.kl_mean is not None:
            return np.full(len(a), np.nan)
        return self._between_naturals(self._functions.natural(a), self._functions.natural(b))

    def _by_variance(self, p: Floats, q: Floats, weighted: bool = True) -> Floats:
        """Integrate the variance. NaN marks the entries left to arbitrary precision."""
        if not np.count_nonzero(p != q):
            return np.zeros(len(p))
        values = integral(self._functions.variance, p, q, weighted, _FLOOR * self._exact)
        if self._exact and self._nonzero_end:
            values[_node_error(p, q, self._functions.natural_range) > _NODE_ERROR] = np.nan
        return values

    def _by_precision(self, start: Floats, stop: Floats, weighted: bool) -> Floats:
        """Integrate 1/variance over the means, which is the second derivative of the conjugate."""
        variance = self._functions.variance_from_mean
        return integral(lambda m: 1 / variance(m), start, stop, weighted, _FLOOR)

    def _rise_of_mean(self, p: Floats, q: Floats) -> Floats:
        values = np.zeros(len(p))
        _fill(values, p != q, lambda p, q: abs(self._by_variance(p, q, False)), p, q)
        return abs(self._finished(values, "kl_grad", p, q))

    def _rise_of_natural(self, a: Floats, b: Floats) -> Floats:
        functions = self._functions
        values = np.where(a == b, 0.0, abs(functions.natural(a) - functions.natural(b)))
        inner = ~(_at_end(a, functions.mean_range) | _at_end(b, functions.mean_range)) & (a != b)
        resolved = self._in_means(a, b)
        _fill(values, inner & resolved, lambda a, b: abs(self._by_precision(a, b, False)), a, b)
        if self._symbolic.natural is not None:
            values[inner & ~resolved] = np.nan
        return abs(self._finished(values, "kl_mean_grad", a, b))

    def _at_ends(self, mean: Floats, q: Floats) -> Floats:
        """Return `kl_from_mean` where an argument is at an end of its range."""
        functions = self._functions
        b, values = functions.conjugate(mean), np.full(len(q), np.inf)
        for side in (0, 1):
            here, there = mean == functions.mean_range[side], q == functions.natural_range[side]
            if np.isfinite(functions.natural_range[side]):
                _fill(values, there & (b < np.inf), self._plain, mean, q)
            atom = here & (b < np.inf) & ~_at_end(q, functions.natural_range)
            if np.count_nonzero(atom):
                values[atom] = self._from_atom(mean[atom], q[atom], 2 * side - 1)
            values[here & there] = 0
        return values

    def _plain(self, mean: Floats, q: Floats) -> Floats:
        functions = self._functions
        return np.maximum(functions.log_partition(q) - mean * q + functions.conjugate(mean), 0)

    def _from_atom(self, mean: Floats, q: Floats, sign: int) -> Floats:
        """Return -log P(T = end), if need be as an integral out to where the variance has died."""
        variance = self._functions.variance

        def integrated(_: Floats, q: Floats) -> Floats:
            reach, peak = np.full(len(q), self._scale), variance(q) * self._scale**2
            for _round in range(200):
                height = variance(q + sign * reach) * reach**2
                peak = np.maximum(peak, height)
                alive = height > 1e-18 * peak
                if not np.count_nonzero(alive):
                    break
                reach[alive] *= 2
            return integral(variance, q + sign * reach, q, True, 0.0)

        values = self._plain(mean, q)
        size = abs(mean * q) + abs(self._functions.conjugate(mean)) + self._integrated
        _fill(values, values < _SHARE * size, integrated, mean, q)
        return values

    def _finished(self, values: Floats, name: str, first: Floats, second: Floats) -> Floats:
        """Work out the entries that are still NaN in arbitrary precision."""
        left = values != values
        if np.count_nonzero(left):
            exact = self._formulas.get(name)
            for i in np.flatnonzero(left):
                values[i] = np.nan if exact is None else to_float(exact(first[i], second[i]))
                if np.isnan(values[i]):
                    raise FamilyError(
                        f"{name}({float(first[i])!r}, {float(second[i])!r}) is beyond this "
                        "family's reach: it cannot be computed accurately."
                    )
        return values

    @cached_property
    def _formulas(self) -> dict[str, Exact]:
        s, found = self._symbolic, {}
        if self._exact and s.kl_grad is not None:
            found["kl"] = Exact(s.kl, theta_1, theta_2)
            found["kl_grad"] = Exact(s.kl_grad[1], theta_1, theta_2)
        if s.kl_mean_grad is not None:
            mixed = sp.Add(s.conjugate, s.log_partition, -mu * theta)
            found["kl_from_mean"] = Exact(mixed, mu, theta)
            found["kl_mean"] = Exact(s.kl_mean, mu_1, mu_2)
            found["kl_mean_grad"] = Exact(s.kl_mean_grad[0], mu_1, mu_2)
        return found


def _repaired(
    values: Floats,
    least: Floats,
    first: Floats,
    second: Floats,
    repair: Pairwise,
    repair_close: Pairwise | None = None,
) -> Floats:
    """Redo the entries that are not finite, or are below the least value that can be trusted."""
    if not values.size:
        return values
    margin = values - least
    lowest, highest = extent(margin)
    if lowest >= 0 and highest < np.inf:
        return values
    bad = ~(margin >= 0) if highest < np.inf else ~((margin >= 0) & (margin < np.inf))
    if first.shape != second.shape:
        first, second = (x + np.zeros(bad.shape) for x in (first, second))
    if repair_close is not None:
        close = bad & (values < _CLOSE)
        _fill(values, close, repair_close, first, second)
        bad ^= close
    _fill(values, bad, repair, first, second)
    return values


def _fill(values: Floats, where: Flags, repair: Pairwise, first: Floats, second: Floats) -> None:
    """Set some entries to a function of the pairs there."""
    count = np.count_nonzero(where)
    if count > _BATCH:
        first, second = first[where], second[where]
        parts = [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
        values[where] = np.concatenate([repair(first[part], second[part]) for part in parts])
    elif count:
        values[where] = repair(first[where], second[where])


def _at_end(x: Floats, bounds: tuple[float, float]) -> Flags:
    return (x == bounds[0]) | (x == bounds[1])


def _clear_of_ends(x: Floats, bounds: tuple[float, float]) -> bool:
    """Whether all the points are finite and well inside, so that none needs sorting out."""
    least, most = extent(x)
    margin = 2 * ROUNDING / _NODE_ERROR
    return least - margin * abs(least) > bounds[0] and most + margin * abs(most) < bounds[1]


def _node_error(x: Floats, z: Floats, bounds: tuple[float, float]) -> Floats:
    """Return the rounding of two points, relative to their distance from the ends of a range."""
    return ROUNDING * np.fmax(
        abs(x) / distance_to_ends(x, bounds), abs(z) / distance_to_ends(z, bounds)
    )
