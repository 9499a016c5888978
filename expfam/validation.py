"""What must hold for a triple to be a family. These are numerical checks at probes, not proofs."""

import contextlib
import math

import numpy as np
import sympy as sp

from expfam.arrays import Floats
from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import to_float
from expfam.numeric.interpolation import Source
from expfam.numeric.log_partition import ClosedForm
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.domain import Axis
from expfam.quadrature.moments import Moments
from expfam.symbolic.simplify import recognised, shortest
from expfam.symbolic.work_limit import attempt
from expfam.symbols import y

_STEPS = (0, -1, 1, -3, 3, -5.5, 5.5, -9, 9)
_TOLERANCE = 1e-9
_DERIVE = "leave A out to have it derived"


def check_measure(measure: BaseMeasure) -> None:
    """Check that T and h are real and finite, that h is nonnegative and that T varies."""
    _check_density(measure.without_atoms)
    grid = measure.grid
    values = grid.T[grid.log_h > -np.inf]
    if np.ptp(values) <= 2 * grid.T_error.max() * (np.ptp(values) < 1e-14 * abs(values).max()):
        raise FamilyError(
            f"T(y) = {measure.T} is {values[0]:.6g} wherever h is positive, so theta changes "
            "nothing and A is not strictly convex. Check T, h and the support."
        )


def _check_density(measure: BaseMeasure) -> None:
    grid = measure.grid
    points = np.unique(measure.positions(grid.substitution, grid.nodes))
    points = points[measure.points.contains(points)]
    points = points[np.argsort(abs(points), kind="stable")]
    exact_T, exact_h = measure.density.exact
    h, T = (FloatFormula(f, y).function(points) for f in (measure.h, measure.T))
    suspects = [_some(points[flag]) for flag in (h < 0, np.signbit(h), ~np.isfinite(h + T))]
    for point in np.concatenate(suspects).tolist():
        weight, value = exact_h.continued(point), exact_T.continued(point)
        where = f"at y = {point:.6g} in the support {measure.text}"
        # A single point of an interval carries no mass, and may be singular.
        beside = point if measure.discrete else point * (1 + 1e-9) + 1e-300
        isolated = not measure.discrete and not measure.points.low < beside < measure.points.high
        if weight is not None and weight < 0 and not isolated:
            raise FamilyError(
                f"h(y) = {measure.h} is negative {where}: it is {to_float(weight):.6g}. A density "
                "cannot be negative, so check h and the support."
            )
        for letter, found, exact in (("h", weight, exact_h), ("T", value, exact_T)):
            broken = found is None or (measure.discrete and abs(found) == math.inf)
            matters = weight != 0 and abs(point) < 1e6 and not isolated
            if broken and matters and (measure.discrete or exact(beside) is None):
                raise FamilyError(
                    f"{letter}(y) = {getattr(measure, letter)} is not a finite real number "
                    f"{where}. Check {letter} and the support."
                )
    if not (grid.log_h > -np.inf).any():
        raise FamilyError(f"h(y) = {measure.h} is zero on the support {measure.text}.")


def _some(points: Floats) -> Floats:
    """Pick a few points: the first, and some spread over those of ordinary size."""
    ordinary = points[(abs(points) > 1e-3) & (abs(points) < 1e3)]
    spread = np.linspace(0, len(ordinary) - 1, min(len(ordinary), 7)).astype(int)
    first = points[:3]
    return np.concatenate([first[first % 1 == 0], ordinary[spread[::-1]], first])


def probes(measure: BaseMeasure, axis: Axis, extra: tuple[float, ...] = ()) -> dict[float, Moments]:
    """Return the moments at natural parameters across the domain, where they can be computed."""
    points = [*axis.inside(*_STEPS), *(x for x in extra if axis.bounds[0] < x < axis.bounds[1])]
    found = {x: measure.quadrature.at(x) for x in points}
    usable = {x: m for x, m in found.items() if m.log_mass_error[0] < 1e-4}
    if len(usable) < 3:
        failed = next(x for x in points if x not in usable)
        raise FamilyError(
            f"The total mass of h(y)*exp(theta*T(y)) on {measure.text} is infinite or "
            f"cannot be computed, for example at theta = {failed:.6g}, with T = {measure.T} and "
            f"h = {measure.h}. Check that h is integrable; if it is, write the same family with y "
            "in units in which it is near 1."
        )
    return usable


def check_partition(partition: ClosedForm, measure: BaseMeasure, axis: Axis) -> None:
    """Check that a given A is real, strictly convex, and the logarithm of the total mass."""
    A = partition.given
    found = probes(measure, axis, partition.around_breakpoints())
    rows = {x: partition.moments(x) for x in found}
    for x, (value, _, variance) in rows.items():
        if not math.isfinite(value):
            raise FamilyError(
                f"A(theta) = {A} does not evaluate to a finite real number at theta = {x:.6g}, "
                f"where the total mass is finite. Correct A, or {_DERIVE}."
            )
        if not variance > 0 and found[x].variance[0] > 1e-290:
            raise FamilyError(
                f"A(theta) = {A} is not strictly convex: at theta = {x:.6g} its second derivative "
                f"is {variance:.6g}, but the variance of T is {found[x].variance[0]:.6g}. "
                f"Correct A, or {_DERIVE}."
            )
    start = f"A(theta) = {A} does not normalise h(y)*exp(theta*T(y)) on {measure.text}"
    excess = {x: float(m.log_mass[0]) - rows[x][0] for x, m in found.items()}
    allowed = {x: _TOLERANCE + 8 * float(m.log_mass_error[0]) for x, m in found.items()}
    for x in found:
        if abs(excess[x]) > allowed[x]:
            constant = all(abs(excess[z] - excess[x]) <= allowed[z] + allowed[x] for z in found)
            advice = f"Use A = {corrected(A, excess[x])}" if constant else "Correct A"
            mass = (
                f"{math.exp(excess[x]):.10g}" if abs(excess[x]) < 700 else f"exp({excess[x]:.6g})"
            )
            raise FamilyError(
                f"{start}: at theta = {x:.6g} the total mass is {mass}. {advice}, or {_DERIVE}."
            )
    for x, m in found.items():
        mean, variance = m.pivot[0] + m.shift[0], m.variance[0]
        slack = 1e-8 * (math.sqrt(variance) + abs(mean)) + 8 * m.mean_error[0]
        for name, claim, truth, error in (
            ("mean", rows[x][1], mean, slack),
            ("variance", rows[x][2], variance, 1e-8 * variance + 8 * m.variance_error[0] + 1e-290),
        ):
            if not abs(claim - truth) <= error:
                raise FamilyError(
                    f"{start}: at theta = {x:.6g} it gives T the {name} {claim:.10g}, but the "
                    f"density gives {truth:.10g}. Correct A, or {_DERIVE}."
                )
    for x, given in partition.special_values():
        value = partition.moments(x)[0] if axis.bounds[0] < x < axis.bounds[1] else given
        if not math.isclose(given, value, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE):
            raise FamilyError(
                f"{start}: it is {given:.6g} at theta = {x:.6g}, but tends to {value:.10g} there. "
                "Leave that point out; its limit is used."
            )


def check_steep(variances: list[Source], axis: Axis) -> None:
    """Check that the mean is unbounded at each finite end of the domain.

    It is if the variance, times the distance to the end, does not die out as a power of it. Of
    the routes to the variance, the one that gets closest to the end decides.
    """
    for side, end in enumerate(axis.bounds):
        if math.isinf(end):
            continue
        steps = (4, 8, 16, 24, 32, 40) if end else (4, 10, 20, 40, 60, 80, 100)
        points = axis.inside(*(step if side else -step for step in steps))
        rates: list[float] = []
        for variance in variances:
            if len(rates) < len(points):
                rates = max(rates, _growth(variance, points, end), key=len)
        if len(rates) > 1 and rates[-1] < 0.6 * rates[-2]:
            raise FamilyError(
                f"The family is not steep: as theta nears the end of its domain at {end:.6g}, the "
                "mean of T stays finite, so a sample mean beyond that limit would have no "
                "estimate. Such a family is not supported."
            )


def _growth(variance: Source, points: list[float], end: float) -> list[float]:
    """Return the change of the mean per e-fold of the distance to an end, as far as it is known."""
    rates = []
    with contextlib.suppress(FamilyError):
        for x in points:
            rates.append(abs(x - end) * float(variance(np.array([x]))[0][0]))
    return rates


def corrected(A: sp.Expr, excess: float) -> sp.Expr:
    """Return A plus a constant, written as simply as it can be."""
    shift = recognised(excess, 1e-9)
    if shift is None and abs(excess) < 40 and (mass := recognised(math.exp(excess), 1e-9)):
        shift = sp.log(mass) if mass != 1 else None
    if shift is None:
        return A + sp.Float(excess, 15)
    plain = A + shift
    factor, rest = A.as_coeff_Mul()
    if not isinstance(rest, sp.log):
        return plain
    joined = attempt(1.0, lambda: factor * sp.log(rest.args[0] * sp.exp(shift / factor)))
    return plain if joined is None else shortest(joined, plain)
