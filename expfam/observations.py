"""Single observations and their totals: which are possible, and how likely."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from expfam.arrays import ROUNDING, Flags, Floats, Values, unary
from expfam.errors import FamilyError
from expfam.numeric.family_functions import FamilyFunctions
from expfam.numeric.high_precision import Exact, to_float
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.statistic_range import Extreme
from expfam.symbolic.simplify import has_awkward_power, is_small_polynomial
from expfam.symbolic.stable_forms import log_of
from expfam.symbols import theta, y

_SCALARS = frozenset({float, int, bool, np.float64, np.int64})


class Membership:
    """Which numbers can be observed. The caller silences NumPy's warnings."""

    def __init__(self, measure: BaseMeasure) -> None:
        self._measure, self._holes = measure, _has_holes(measure.without_atoms)

    def possible(self, points: Floats) -> Flags:
        """Return whether each number can be observed."""
        inside = self._measure.points.contains(points)
        if self._holes:
            weighed = inside & ~np.isin(points, self._measure.points.atoms)
            inside[weighed] = self._measure.density.log_h(points[weighed])[0] > -np.inf
        return inside

    def require(self, points: Floats) -> None:
        """Raise unless every number can be observed."""
        measure, inside = self._measure, self.possible(points)
        if np.count_nonzero(inside) < inside.size:
            value = float(points[~inside][0])
            if math.isnan(value):
                raise FamilyError("An observation is NaN. Leave missing values out.")
            zero = ", since h is zero there" * bool(measure.points.contains(np.array(value)))
            raise FamilyError(
                f"The observation {value!r} is outside the support {measure.text}{zero}."
            )


class Observations(Membership):
    """Takes arrays of at least one dimension. The caller silences NumPy's warnings."""

    def __init__(
        self,
        measure: BaseMeasure,
        functions: FamilyFunctions,
        A: sp.Expr | None,
        ends: tuple[Extreme, Extreme],
    ) -> None:
        super().__init__(measure)
        self._functions, self._A, self._ends = functions, A, ends
        self._identity = y == measure.T
        plain = measure.without_atoms.points
        unbroken = plain.listed is None or (plain.whole and (np.diff(plain.listed) == 1).all())
        slope, rest = measure.T.as_coeff_Mul()
        self._slope, self._squared = float(slope), rest == y**2 and not measure.atoms
        quick = (rest == y or self._squared) and unbroken and not self._holes
        #: Numbers in this range, if they are whole where they must be, give T as a plain product.
        self._own = (plain.first, plain.last, plain.whole) if quick else (1.0, 0.0, False)

    def statistic_of(self, observations: ArrayLike) -> Values:
        """Return `statistic` of whatever a user gives, and of a single number quickly."""
        if type(observations) in _SCALARS:
            value: Any = observations
            first, last, whole = self._own
            if first <= value <= last and not (whole and value % 1):
                value = float(value)
                statistic = self._slope * (value * value if self._squared else value) + 0.0
                low, high = self._functions.mean_range
                if low < statistic < high or self._identity:
                    return np.float64(statistic)
        with np.errstate(all="ignore"):
            return unary(self.statistic, observations, "observation")

    def statistic(self, points: Floats) -> Floats:
        """Return T, after checking each observation."""
        self.require(points)
        measure = self._measure
        if self._identity:
            return points + 0.0
        if measure.atoms:
            atom, index = self._atoms_among(points)
            values = measure.at_atoms.T[index]
            values[~atom] = measure.density.statistic(points[~atom])
        else:
            values = measure.density.statistic(points)
        if not np.isfinite(values).all():
            value = float(points[~np.isfinite(values)][0])
            raise FamilyError(f"T(y) = {measure.T} is not finite at the observation {value!r}.")
        return np.clip(values, *self._functions.mean_range)

    def _atoms_among(self, points: Floats) -> tuple[Flags, NDArray[np.intp]]:
        """Return whether each point is an atom, and if so which."""
        atoms = self._measure.points.atoms
        index = atoms[:-1].searchsorted(points)
        return atoms[index] == points, index

    def logpdf(self, points: Floats, natural: Floats) -> Floats:
        """Return the logarithm of the density, or at an atom that of its probability."""
        if np.isnan(points).any():
            raise FamilyError("An observation is NaN. Leave missing values out.")
        measure = self._measure
        points, natural, A = np.broadcast_arrays(
            points, natural, self._functions.log_partition(natural)
        )
        result = np.full(points.shape, -np.inf)
        inside = measure.points.contains(points)
        if measure.atoms:
            atom, index = self._atoms_among(points)
            T, _, log_weight, _ = measure.at_atoms
            result[atom] = (log_weight[index] + natural * T[index] - A)[atom]
            inside &= ~atom
        result[inside] = self._log_density(points[inside], natural[inside], A[inside])
        return result

    def _log_density(self, points: Floats, natural: Floats, A: Floats) -> Floats:
        T, T_error, log_h, error = self._measure.density(points)
        tilt = np.where(natural == 0, 0, natural * T)
        values = np.where((log_h == -np.inf) & (tilt < np.inf), -np.inf, log_h + tilt - A)
        error += np.nan_to_num(abs(natural) * T_error) + 4 * ROUNDING * (abs(tilt) + abs(A))
        lost = ~(error <= 1e-10 * (1 + abs(values))) | (values != values)
        for i in np.flatnonzero(lost):
            better = to_float(self._exact(points[i], natural[i])) if self._exact else math.nan
            if math.isnan(better) and math.isnan(values[i]):
                better = self._at_singular_point(points[i], natural[i]) - A[i]
            values[i] = values[i] if math.isnan(better) else better
        return values

    def _at_singular_point(self, point: float, natural: float) -> float:
        measure = self._measure
        weight = Exact(measure.h * sp.exp(sp.Rational(natural) * measure.T), y).continued(point)
        if weight is None:
            raise FamilyError(f"The density has no value at y = {float(point)!r}.")
        return float(np.log(abs(to_float(weight))))

    @cached_property
    def _exact(self) -> Exact | None:
        if self._A is None:
            return None
        return Exact(log_of(self._measure.h) + theta * self._measure.T - self._A, y, theta)

    def check_total(self, count: int, total: float) -> None:
        """Raise if no ``count`` observations have this sum of T."""
        start = f"No {count:,} observations have the total {total!r}"
        if count == 0 and total != 0:
            raise FamilyError(f"{start}: with no observations the total is 0.")
        if count == 0:
            return
        low, high = (end.value for end in self._ends)
        for sign, end in zip((-1, 1), self._ends, strict=True):
            edge = count * end.value
            # A sum of fractions may be rounded past its bound; a sum of whole numbers is exact.
            slack = 0 if math.isinf(edge) or end.value % 1 == 0 else 1e-9 * abs(edge)
            if sign * (total - edge) > slack or (total == edge and not end.attained):
                left, right = "(["[self._ends[0].attained], ")]"[self._ends[1].attained]
                raise FamilyError(
                    f"{start}: each T(y) lies in {left}{low:.15g}, {high:.15g}{right}, but their "
                    f"mean would be {total / count:.15g}."
                )
            margin = 1e-9 * (abs(edge) + end.gap)
            if margin < sign * (edge - total) < end.gap - margin:
                raise FamilyError(
                    f"{start}: no total lies between {edge:.15g}, with each observation at an "
                    f"atom, and {edge - sign * end.gap:.15g}."
                )
        if self._lattice is not None:
            first, step = self._lattice
            steps = (Fraction(total) - count * first) / step
            whole = first.denominator == step.denominator == 1
            slack = (
                0
                if whole and abs(total) < 2**53
                else 1e-9 * (abs(total) + count * abs(first) + step)
            )
            if abs(steps - round(steps)) * step > slack:
                raise FamilyError(
                    f"{start}: the possible totals are {float(count * first):.15g} plus whole "
                    f"multiples of {float(step):.15g}."
                )

    @cached_property
    def _lattice(self) -> tuple[Fraction, Fraction] | None:
        """A value of T and a step such that all its values are whole steps apart, if known."""
        T, support = self._measure.T, self._measure.support
        if isinstance(support, sp.FiniteSet) and not has_awkward_power(T):
            points = list(support)
        elif isinstance(support, sp.Range) and is_small_polynomial(T.replace(sp.Abs, sp.Id), y, 6):
            # The differences of a polynomial repeat their common divisor after a few integers.
            points = [sp.S(n) for n in range(-12, 13)]
            if T.has(sp.Abs) and abs(y) != T:
                return None
        else:
            return None
        values = [T.xreplace({y: point}) for point in points]
        if not all(value.is_Rational for value in values):
            return None
        first, *rest = (Fraction(value.p, value.q) for value in values)
        gaps = [value - first for value in rest]
        step = Fraction(
            math.gcd(*(g.numerator for g in gaps)), math.lcm(*(g.denominator for g in gaps))
        )
        return first % step, step


def _has_holes(measure: BaseMeasure) -> bool:
    """Whether h is 0 at a point of a discrete support, or on a whole interval of a line."""
    if not measure.discrete and not measure.h.has(
        sp.Piecewise, sp.Heaviside, sp.Max, sp.Min, sp.sign, sp.Abs
    ):
        return False
    grid = measure.grid
    counts = np.array([part.points or np.inf for part in measure.substitutions])
    ordinary = grid.nodes < counts[grid.substitution, None]
    if measure.discrete:
        ordinary &= grid.integers[:, None] < np.inf
    return bool(measure.gaps or ((grid.log_h == -np.inf) & ordinary).any())
