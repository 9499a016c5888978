"""The natural parameters for which a family exists, and their scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from expfam.arrays import Range
from expfam.errors import FamilyError
from expfam.numeric.high_precision import constant
from expfam.quadrature.base_measure import BaseMeasure
from expfam.symbolic.simplify import rational, recognised


@dataclass(frozen=True)
class Axis:
    """Maps the real line onto an open interval, so that a unit step is about a doubling."""

    bounds: Range
    scale: float = 1.0

    def __call__(self, step: float) -> float:
        low, high = self.bounds
        if math.isinf(low) and math.isinf(high):
            return self.scale * (_doubled(step) - _doubled(-step)) / 2
        if math.isinf(low):
            return high - self.scale * _doubled(-step)
        if math.isinf(high):
            return low + self.scale * _doubled(step)
        inset = (high - low) / (1 + _doubled(abs(step)))
        return low + inset if step < 0 else high - inset

    def inside(self, *steps: float) -> list[float]:
        """Return the points at those steps that floats can tell from the ends."""
        return [x for x in map(self, steps) if self.bounds[0] < x < self.bounds[1]]


def _doubled(times: float) -> float:
    return 2.0**times if times < 1024 else math.inf


def require_steady(measure: BaseMeasure) -> None:
    """Raise if T oscillates without bound, since its tails then say nothing of the domain."""
    if any(tail.oscillating for tail in measure.tails):
        raise FamilyError(
            f"T(y) = {measure.T} neither stays bounded nor tends to a limit that can be worked out "
            "at an end of the support. Such a family is not supported."
        )


def domain_of(measure: BaseMeasure, given: sp.Interval | None) -> sp.Interval:
    """Return the interior of the set on which the total mass is finite, or check the given one."""
    require_steady(measure)
    ends = []
    for sign in (-1, 1):
        limits = [t.critical for t in measure.tails if t.statistic == sign * math.inf]
        known = not any(map(math.isnan, limits))
        ends.append(sign * min((sign * x for x in limits), default=math.inf) if known else math.nan)
    if ends[0] >= ends[1]:
        raise FamilyError(
            f"h(y)*exp(theta*T(y)) with T = {measure.T} and h = {measure.h} has a finite mass for "
            "no interval of theta: h does not decay fast enough. Check T, h and the support."
        )
    if given is None:
        if any(map(math.isnan, ends)):
            raise FamilyError(
                f"The domain of theta could not be worked out from T = {measure.T} and "
                f'h = {measure.h}. Give it, as in domain="(-oo, 0)".'
            )
        return sp.Interval.open(*map(written_end, ends))
    stated = constant(given.inf), constant(given.sup)
    for sign, claim, end in zip((-1, 1), stated, ends, strict=True):
        if math.isnan(end) or math.isclose(claim, end, rel_tol=1e-12):
            continue
        found = ", ".join(
            str(written_end(b if a != a else a)) for a, b in zip(ends, stated, strict=True)
        )
        reason = (
            f"is too wide: the total mass is infinite beyond theta = {end:.15g}"
            if sign * claim > sign * end
            else f"is too narrow: the family goes on past theta = {claim:.15g}, and one cut "
            "short is not steep, so some sample means would have no estimate"
        )
        raise FamilyError(
            f"The domain ({given.inf}, {given.sup}) {reason}. Use ({found}), or leave it out."
        )
    return given


def written_end(end: float) -> sp.Expr:
    """Return a number as a simple constant if it is one, and otherwise as a fraction."""
    simple = recognised(end, 4e-16)
    return rational(end) if simple is None else simple


def axis_of(measure: BaseMeasure, domain: sp.Interval) -> Axis:
    """Find a scale of theta over which the distribution changes noticeably but not utterly."""

    def variance(natural: float) -> float:
        moments = measure.quadrature.at(natural)
        usable = moments.variance_error[0] < 1e-4 * moments.variance[0]
        return float(moments.variance[0]) if usable else math.nan

    return fitted_axis(domain, variance)


def fitted_axis(domain: sp.Interval, variance: Callable[[float], float]) -> Axis:
    """Do the same from the variance as a function of theta, which is NaN where it is unknown."""
    bounds = constant(domain.inf), constant(domain.sup)
    if all(map(math.isfinite, bounds)):
        return Axis(bounds)
    whole_line = all(map(math.isinf, bounds))

    def misfit(scale: float) -> float:
        points = Axis(bounds, scale).inside(*((-1, 1) if whole_line else (0,)))
        change = scale * math.sqrt(max(map(variance, points), default=math.nan))
        return abs(math.log(change)) if 0 < change < math.inf else math.inf

    first = variance(0.0) ** -0.5 if whole_line else 1.0
    first = 2.0 ** round(math.log2(first)) if math.isfinite(first) else 1.0
    misfits = {}
    for power in sorted(range(-15, 16), key=abs):
        for scale in dict.fromkeys([first * 8.0**power, 8.0**power]):
            misfits[scale] = misfit(scale)
            if misfits[scale] < 3.5:
                return Axis(bounds, scale)
    return Axis(bounds, min(misfits, key=lambda scale: round(min(misfits[scale], 1e9))))
