"""A family's usual parameter, to and from its natural one."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from expfam.arrays import Floats, Range, distance_to_ends, extent, require_within
from expfam.assembly import FamilyParts
from expfam.errors import FamilyError
from expfam.numeric.high_precision import Exact, to_float
from expfam.numeric.inverse_mean import Inversion
from expfam.numeric.log_partition import source_of
from expfam.numeric.routed_function import RoutedFunction
from expfam.parse import set_text
from expfam.symbolic.derive import Settings, Symbolic, amended, derive_parameter, probes_of
from expfam.symbolic.probes import (
    NEAR,
    WIDE,
    Probes,
    axis_over,
    can_evaluate_all,
    limit_at_end,
    members,
)
from expfam.symbols import theta
from expfam.triple import Parametrisation

#: Natural parameters closer than this, for their size, have lost too much of their difference.
_CLOSE = 1e-6
#: Natural parameters this near an end at 0 have lost digits to underflow.
_FLOOR = 1e-300


class UsualParameter:
    """Takes arrays of at least one dimension. The caller silences NumPy's warnings."""

    def __init__(self, given: Parametrisation, parts: FamilyParts) -> None:
        self.given, self._parts = given, parts
        self._x, self._axis = given.parameter, axis_over(given.within)
        self._settings: Settings = [({}, self._axis)]
        self.range: Range = self._axis.bounds
        self.increasing = direction(given, probes_of(self._x, self._settings, NEAR + WIDE)) > 0
        self._check_domain()
        self.to_natural = self._routed(given.natural, self._natural_at)

    def _check_domain(self) -> None:
        x, within, natural, B = self.given
        near = probes_of(x, self._settings, NEAR)
        low, high = self._parts.functions.natural_range
        for point, value in zip(near.points, map(to_float, near.values(natural)), strict=True):
            if not low <= value <= high:
                raise FamilyError(
                    f"The density does not sum to one for every {x} in {set_text(within)}: at "
                    f"{x} = {point[x]:.6g} its total mass is infinite. Narrow within."
                )
        A = self._parts.symbolic.log_partition
        if B is not None and A is not None:
            own = Exact(A, theta)
            for value, claim in zip(near.values(natural), near.values(B), strict=True):
                truth = to_float(own(value))
                if abs(to_float(claim) - truth) > 1e-9 * (1 + abs(truth)):
                    raise FamilyError(f"B = {B} is not A at theta = {natural}. Leave B out.")

    @cached_property
    def symbolic(self) -> Symbolic:
        """The family's formulas, with those in this parameter."""
        x, within, natural, B = self.given
        plain = self._parts.symbolic
        if plain.parameter is not None:
            return plain
        found = derive_parameter(x, natural, B, plain.log_partition, self._settings)
        return amended(plain, within=within, **found)

    @cached_property
    def reach(self) -> Range:
        """The ends of the natural parameters that the usual one takes."""
        first, last = sorted(map(self.to_natural.limit, (0, 1)))
        return first, last

    def maps_like(self, other: "UsualParameter") -> bool:
        """Whether both give the same natural parameter, wherever their ranges overlap."""
        common = self.given.within & other.given.within
        if not isinstance(common, sp.Interval):
            return False
        probes = probes_of(self._x, [({}, axis_over(common))], NEAR)
        return probes.agree(self.given.natural, other.given.natural.xreplace({other._x: self._x}))

    def to_parameter(self, natural: Floats, clip: bool) -> Floats:
        """Return the usual parameter. With ``clip``, one beyond its range is the nearer end."""
        require_within(natural, self._parts.functions.natural_range, "natural parameter")
        low, high = self.reach
        for value in extent(natural) if natural.size and not clip else ():
            if not low <= value <= high:
                raise FamilyError(
                    f"No {self._x} in {set_text(self.given.within)} has the natural parameter "
                    f"{value!r}. With clip=True, the nearer end of that range is returned."
                )
        return np.clip(self.inverse(np.clip(natural, low, high)), *self.range)

    def kl(self, a: Floats, b: Floats) -> Floats:
        """Return the divergence between two values of the usual parameter."""
        p, q = self.to_natural(a), self.to_natural(b)
        values = self._parts.divergence.kl(p, q)
        a, b, p, q = np.broadcast_arrays(a, b, p, q)
        # Rounding to natural parameters loses what sets them apart, or apart from an end.
        bounds = self._parts.functions.natural_range
        room = [np.nan_to_num(distance_to_ends(t, bounds), posinf=np.inf) for t in (p, q)]
        imprecise = (abs(p - q) < _CLOSE * abs(p)) | (abs(a - b) < _CLOSE * abs(a))
        imprecise |= ~((room[0] > _CLOSE * abs(p) + _FLOOR) & (room[1] > _CLOSE * abs(q) + _FLOOR))
        imprecise &= (a != b) & ~np.isin(a, self.range) & ~np.isin(b, self.range)
        for i in zip(*np.nonzero(imprecise), strict=True):
            better = self._exact_kl(a[i], b[i], p[i]) if room[0][i] or self._exact[1] else math.nan
            if not math.isnan(better):
                values[i] = better
            elif not (room[0][i] and room[1][i]):
                raise FamilyError(
                    f"kl_parameter({float(a[i])!r}, {float(b[i])!r}) is beyond this family's "
                    "reach: a natural parameter is rounded to an end of the domain."
                )
        return values

    def _exact_kl(self, a: float, b: float, natural: float) -> float:
        formula, is_divergence = self._exact
        value = to_float(formula(a, b))
        if is_divergence:
            return value
        # Without a formula, the divergence across a short gap follows from the variance.
        if not abs(value) < _CLOSE * abs(natural):
            return math.nan
        return self._parts.functions.variance.at(natural + value / 3) * value**2 / 2

    @cached_property
    def _exact(self) -> tuple[Exact, bool]:
        """The divergence if its formula has values, or else the gap between natural parameters."""
        pair, formula = members(self._x), self.symbolic.kl_parameter
        if formula is not None and can_evaluate_all(formula):
            return Exact(formula, *pair), True
        p, q = (self.given.natural.xreplace({self._x: member}) for member in pair)
        return Exact(q - p, *pair), False

    def _routed(self, expr: sp.Expr, limits: Callable[[int], float]) -> RoutedFunction:
        source = source_of(Exact(expr, self._x).continued, "natural parameter")
        formula = expr, self._x, self._axis(0.3)
        return RoutedFunction(source, self.range, limits, f"parameter {self._x}", formula)

    def _natural_at(self, side: int) -> float:
        """Return the limit of the natural parameter at an end of the usual one's range."""
        value = limit_at_end(self.given.natural, self._x, self.given.within, side)
        low, high = self._parts.functions.natural_range
        end = (low, high)[side == self.increasing]
        inside = low < value < high and not math.isclose(value, end, rel_tol=1e-14)
        return value + 0.0 if inside else end

    @cached_property
    def inverse(self) -> RoutedFunction:
        """The usual parameter as a function of the natural parameters that it reaches."""

        def end(side: int) -> float:
            return self.range[side == self.increasing]

        expr = self.symbolic.to_parameter
        if expr is not None:
            source = source_of(Exact(expr, theta).continued, f"parameter {self._x}")
            formula = expr, theta, self.to_natural.at(self._axis(0.3))
            return RoutedFunction(source, self.reach, end, "natural parameter", formula)
        sign = 1 if self.increasing else -1
        rising = sign * self.given.natural
        curve = self._routed(rising, lambda side: sign * self.to_natural.limit(side))
        slope = self._routed(rising.diff(self._x), lambda _: math.nan)
        solve = Inversion({0.0: curve}, slope, self._axis)
        return RoutedFunction(
            lambda natural: solve(sign * natural), self.reach, end, "natural parameter", wide=False
        )


@lru_cache(256)
def usual_parameter(given: Parametrisation, parts: FamilyParts) -> UsualParameter:
    """Return the usual parameter of a family, which is checked and derived once."""
    return UsualParameter(given, parts)


def direction(given: Parametrisation, probes: Probes) -> int:
    """Return 1 if the natural parameter rises with the usual one, and -1 if it falls."""
    x, within, natural, _ = given
    pairs = sorted(
        {p[x]: v for p, v in zip(probes.points, probes.values(natural), strict=True)}.items()
    )
    where = f"{x} in {set_text(within)}"
    for point, value in pairs:
        if value is None:
            raise FamilyError(
                f"The natural parameter {natural} is not real for every {where}, for example at "
                f"{x} = {point:.6g}. Narrow within."
            )
    steps = {1 if b > a else -1 for (_, a), (_, b) in itertools.pairwise(pairs) if a != b}
    if len(steps) != 1:
        raise FamilyError(
            f"The natural parameter {natural} is not monotone for {where}, so different values of "
            f"{x} give the same distribution. Narrow within."
        )
    return steps.pop()
