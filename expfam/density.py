"""A family from its density: the density is factored, and the factors are checked against it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING
from expfam.assembly import FamilyParts, bounded, build, measure_and_domain
from expfam.errors import FamilyError
from expfam.numeric.high_precision import constant, to_float
from expfam.numeric.special_functions import context
from expfam.parameter import direction
from expfam.parse import set_text
from expfam.quadrature.base_measure import Atoms
from expfam.reading import Names, exactly, read_formula, read_set, symbol_in
from expfam.symbolic.derive import Settings, probes_of
from expfam.symbolic.factorisation import factorised, support_moves
from expfam.symbolic.inverse import composed, inverse
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import NEAR, WIDE, Point, Probes, axis_over
from expfam.symbolic.simplify import neatest, substituted
from expfam.symbols import theta, y
from expfam.triple import (
    Parametrisation,
    Triple,
    read_atoms,
    read_parameter,
    read_parameter_name,
    read_support,
)

#: Steps for the small table of the density. They differ, so that y never equals the parameter.
_ROWS, _COLUMNS = (0.45, -0.65, 1.35, -1.75, 2.55, -2.95, 4.15), (0.3, -0.4, 1.1, -1.2, 2.3)
#: Steps that find a parameter of any scale.
_LADDER = tuple(np.arange(-60.3, 61, 4).tolist())
_MOST_LISTED = 16


class PrintedDensity(NamedTuple):
    """A density as it was given, in the package's own symbols."""

    formula: sp.Expr
    parameter: sp.Symbol
    within: sp.Interval
    support: sp.Set
    #: Single points and their probabilities.
    atoms: Atoms


def read_density(
    density: Any,
    parameter: Any,
    within: Any,
    support: Any,
    atoms: Any,
    constants: Names,
    variable: str,
) -> PrintedDensity:
    """Check the form of each argument of `Family.from_density`."""
    name = read_parameter_name(parameter, constants)
    # Any end of a set can be an integer.
    end = sp.Symbol(name, integer=True, positive=True)
    if read_set(support, "support", {**constants, name: end}).has(end):
        raise support_moves(name)
    x, values = read_parameter(parameter, within, constants)
    points = read_support(support, constants)
    formula = read_formula(density, "density", {variable: y, name: x}, constants)
    masses = read_atoms(atoms, points, {**constants, name: x})
    if any(point.has(x) for point, _ in masses):
        raise support_moves(name)
    return PrintedDensity(formula, x, values, points, masses)


def parts_of_density(density: PrintedDensity) -> tuple[FamilyParts, Parametrisation]:
    """Return the family of a density without constants, and its usual parameter."""
    triple, usual = factors_of(density, [{}])
    check_factors(density, triple, usual)
    return build(triple, log_partitions(usual, [{}])), usual


def factors_of(density: PrintedDensity, samples: Sequence[Point]) -> tuple[Triple, Parametrisation]:
    """Factor a density, given some values of its constants to try. The triple has no A."""
    formula, x, within, support, _ = density
    # sympy takes sqrt(y**3) and (y/x)**k apart only if it knows that y is positive.
    own = symbol_in("y", sp.Interval.open(support.start, support.end)) if support.is_Interval else y
    formula = substituted(_without_exceptions(formula, x), {y: own})
    probes = _grid(density, own, samples, NEAR + WIDE, NEAR + WIDE)
    table = _grid(density, own, samples[:1], _ROWS, _COLUMNS)
    few = not support.free_symbols and support.is_finite_set and _size(support) <= _MOST_LISTED
    listed = sorted(support) if few else []
    found = bounded(lambda: factorised(formula, own, x, probes, table, listed))
    T, h, natural, B = (exactly(part, {"y": y}) for part in found)
    usual = Parametrisation(x, within, natural, B)
    return Triple(T, h, None, support, None, _weights(density, T, usual, probes)), usual


def _without_exceptions(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Drop a case for a single value of the parameter, which only states a limit."""
    cases = [case for case in formula.atoms(sp.Eq, sp.Ne) if case.has(x) and not case.has(y)]
    return formula.xreplace({case: sp.sympify(isinstance(case, sp.Ne)) for case in cases})


def _weights(density: PrintedDensity, T: sp.Expr, usual: Parametrisation, probes: Probes) -> Atoms:
    """Return the weight that gives each atom its probability."""
    x, weights = usual.parameter, []
    for point, mass in density.atoms:
        tilt = usual.natural * substituted(T, {y: point}) - usual.B
        weight = neatest(sp.exp(gathered(sp.log(mass) - tilt, probes)))
        if weight.has(x, sp.nan, sp.zoo):
            raise FamilyError(
                f"The density is not a one-parameter exponential family in {x}: it needs two "
                f"statistics, {T} and whether y = {point}."
            )
        weights.append((point, weight))
    return tuple(weights)


def settings_of(within: sp.Interval, samples: Sequence[Point]) -> Settings:
    """Return an axis over the parameter's range for each sample of the constants."""
    return [(sample, axis_over(substituted(within, sample))) for sample in samples]


def _grid(
    density: PrintedDensity,
    own: sp.Symbol,
    samples: Sequence[Point],
    rows: Sequence[float],
    columns: Sequence[float],
) -> Probes:
    """Return every combination of some observations and some values of the parameter."""
    return Probes(
        {**sample, own: observation, density.parameter: value}
        for sample, axis in settings_of(density.within, samples)
        for observation in _observations(substituted(density.support, sample), rows)
        for value in axis.inside(*columns)
    )


def _observations(support: sp.Set, steps: Sequence[float]) -> list[float]:
    if support.is_finite_set and _size(support) <= _MOST_LISTED:
        return sorted(map(constant, support))
    if isinstance(support, sp.FiniteSet):
        return sorted(map(constant, support))[:: len(support) // _MOST_LISTED]
    axis = axis_over(support)
    if isinstance(support, sp.Interval):
        return axis.inside(*steps)
    low = axis.bounds[0]
    first = range(int(low), int(low) + 3) if low > -math.inf else ()
    return sorted({*first, *map(round, axis.inside(*steps))})


def _size(support: sp.Set) -> int:
    return int(support.size) if isinstance(support, sp.Range) else len(support)


def check_factors(density: PrintedDensity, triple: Triple, usual: Parametrisation) -> None:
    """Check numerically that the factors give the density back, and that it sums to one."""
    x, within, natural, B = usual
    direction(usual, probes_of(x, settings_of(within, [{}]), NEAR + WIDE))
    table = _grid(density, y, [{}], _ROWS, (0.3, -2.4, 3.7))
    check_product(density.formula, triple.T, triple.h, natural * triple.T, B, table, [x])
    if not any(_mass_is_one(triple, usual, steps) for steps in (NEAR, _LADDER)):
        raise FamilyError(
            f"The density could not be shown to sum to one: its total mass is infinite or cannot "
            f"be computed for any {x} that was tried. Check it, or centre and rescale y."
        )


def check_product(
    formula: sp.Expr,
    T: Any,
    base: sp.Expr,
    exponent: sp.Expr,
    B: sp.Expr,
    table: Probes,
    x: Sequence[sp.Symbol],
) -> None:
    """Check that a density in the parameters x is base*exp(exponent - B), and not negative."""
    columns = map(table.values, (formula, base, exponent, B))
    for point, given, h, tilt, shift in zip(table.points, *columns, strict=True):
        where = "at " + " and ".join(f"{z} = {point[z]:.6g}" for z in (y, *x))
        if given is None or given < 0:
            raise FamilyError(
                f"The density is {'not a real number' if given is None else 'negative'} {where}. "
                "Check the formula, its support and the range of its parameter."
            )
        if given and not (
            None not in (h, tilt, shift)
            and h > 0
            and abs(context().log(given / h) - tilt + shift) <= 1e-11 * (1 + abs(tilt) + abs(shift))
        ):
            raise FamilyError(
                f"The density was factored with T = {T} and h = {base}, but that does "
                f"not give it back {where}. Give T and h to {'Vector' * (len(x) > 1)}Family."
            )


def _mass_is_one(triple: Triple, usual: Parametrisation, steps: Sequence[float]) -> bool:
    """Raise if the total mass is not 1. Return whether it could be computed at any step."""
    x, within, natural, B = usual
    start = f"The density does not sum to one on {set_text(triple.support)}"
    try:
        measure, _, axis = measure_and_domain(triple)
    except FamilyError as reason:
        raise FamilyError(f"{start}, or cannot be summed. {reason}") from None
    probes, computed = probes_of(x, settings_of(within, [{}]), steps), False
    for point, *values in zip(probes.points, probes.values(natural), probes.values(B), strict=True):
        tilt, shift = map(to_float, values)
        if not axis.bounds[0] < tilt < axis.bounds[1]:
            continue
        with np.errstate(all="ignore"):
            found = measure.quadrature(np.array([tilt]))
            excess, error = float(found.log_mass[0]) - shift, float(found.log_mass_error[0])
            error += ROUNDING * (abs(tilt * float(found.pivot[0] + found.shift[0])) + abs(shift))
            if error < 1e-4 and abs(excess) > 1e-9 + 8 * error:
                raise FamilyError(
                    f"{start}: at {x} = {point[x]:.6g} its total mass is {np.exp(excess):.10g}. "
                    "Check its constant factor and its support."
                )
        computed |= error < 1e-8 and math.isfinite(excess)
    return computed


def log_partitions(usual: Parametrisation, samples: Sequence[Point]) -> Iterator[sp.Expr]:
    """Yield formulas for A, if the parameter has one in theta. The caller checks them."""
    x, within, natural, B = usual
    near = probes_of(x, settings_of(within, samples), NEAR)
    root = inverse(natural, x, theta, near)
    if root is not None:
        pairs = zip(near.points, near.values(natural), strict=True)
        probes = Probes({**point, theta: value} for point, value in pairs)
        plain = composed(B, x, root, probes)
        # Signs that hold for the parameter's range need not hold on all of the domain.
        for form in (gathered(plain, probes), plain):
            yield exactly(form, {})
