"""From a density f(y, x) to h(y) exp(natural(x) T(y) - B(x)), or to the reason that it has none."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from expfam.errors import FamilyError
from expfam.numeric.special_functions import context
from expfam.symbolic.logarithms import gathered, split_log
from expfam.symbolic.probes import Probes
from expfam.symbolic.separation import Inseparable, Separation
from expfam.symbolic.simplify import factored, linear_in, neatest, power, substituted

_REFUSAL = "The density is not a one-parameter exponential family in"


class Factors(NamedTuple):
    """The parts of a density."""

    T: sp.Expr
    h: sp.Expr
    natural: sp.Expr
    B: sp.Expr


def support_moves(x: object, several: bool = False) -> FamilyError:
    """Return the error for a density that is zero in places that depend on its parameter."""
    start = "The density is not an exponential family" if several else f"{_REFUSAL} {x}"
    return FamilyError(f"{start}: its support moves with {x}.")


def factorised(
    density: sp.Expr,
    y: sp.Symbol,
    x: sp.Symbol,
    probes: Probes,
    table: Probes,
    listed: list[sp.Expr],
) -> Factors:
    """Return the factors, or raise `FamilyError` with the reason that there are none.

    ``probes`` covers the values of both variables. ``table`` has a few of each, in all their
    combinations, and decides the reason. ``listed`` is the support, if it has only a few points.
    """
    try:
        terms, h, B = taken_apart(density, y, [x], probes)
    except Inseparable:
        terms = None
    else:
        if not terms:
            raise FamilyError(
                f"{_REFUSAL} {x}: {x} changes nothing but its total mass, so it cannot sum to one."
                if density.has(x)
                else f"The density {density} does not contain the parameter {x}."
            )
        if found := _with_one_statistic(terms, x, probes):
            T, natural, rest = found
            return Factors(T, h * exponential(rest), natural, gathered(B, probes))
    rank = _rank(density, y, x, table)
    if rank == 1 and listed and (factors := _point_by_point(density, y, x, listed, probes)):
        return factors
    if terms and len(terms) > 1 and rank != 1:
        count = "two statistics" if len(terms) == 2 else "two statistics or more"
        names = " and ".join(map(str, terms))
        raise FamilyError(f"{_REFUSAL} {x}: it needs {count}, {names}.")
    form = f"h(y)*exp(theta({x})*T(y) - B({x}))"
    if rank == 1:
        raise FamilyError(
            f"No way was found to factor the density as {form}, though it may have one. Write it "
            "as a product, or give T and h to Family."
        )
    raise FamilyError(f"{_REFUSAL} {x}: it does not factor as {form}.")


def taken_apart(
    density: sp.Expr, y: sp.Symbol, x: Sequence[sp.Symbol], probes: Probes
) -> tuple[dict[sp.Expr, sp.Expr], sp.Expr, sp.Expr]:
    """Return the coefficient in the logarithm of each function of y, and h and B."""
    h, rest = _with_indicators(density, y, x).as_independent(*x, as_Add=False)
    scale, mixed = rest.as_independent(y, as_Add=False)
    separation = Separation(y, x, probes)
    terms = separation.by_observation(separation.of_log(mixed))
    fixed, free = terms.pop(sp.S.One, sp.S.Zero).as_independent(*x, as_Add=True)
    varying = {}
    for u, v in terms.items():
        v = gathered(v, probes)
        if v.has(*x):
            varying[u] = v
        else:
            fixed += u * v
    h *= exponential(fixed) * (probes.sign(scale) or 1)
    return varying, h, -free - split_log(scale, probes)


def _with_indicators(density: sp.Expr, y: sp.Symbol, x: Sequence[sp.Symbol]) -> sp.Expr:
    """Write "f where c, and otherwise 0" as f times an indicator, which belongs to h."""
    factors = []
    for factor in sp.Mul.make_args(density):
        if isinstance(factor, sp.Piecewise) and len(factor.args) <= 2:
            values = [value for value, _ in factor.args if value != 0]
            if len(values) == 1:
                cases = [(int(value != 0), condition) for value, condition in factor.args]
                factors.append(values[0])
                factor = sp.Piecewise(*cases, (0, True))
                if factor.has(*x) and factor.has(y):
                    raise support_moves(" and ".join(map(str, filter(factor.has, x))), len(x) > 1)
                factor = factor if factor.has(y) else sp.S.One
        factors.append(factor)
    return sp.Mul(*factors)


def _with_one_statistic(
    terms: dict[sp.Expr, sp.Expr], x: sp.Symbol, probes: Probes
) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """Return T, theta and a rest in y, if each coefficient is linear in the simplest of them."""
    natural = min(terms.values(), key=lambda v: (sp.count_ops(v), sp.default_sort_key(v)))
    T = rest = sp.S.Zero
    for u, v in terms.items():
        slope = neatest(v.diff(x) / natural.diff(x))
        offset = gathered(v - slope * natural, probes)
        if slope.has(x) or offset.has(x):
            return None
        T, rest = T + slope * u, rest + offset * u
    return T, natural, rest


def _point_by_point(
    density: sp.Expr, y: sp.Symbol, x: sp.Symbol, points: list[sp.Expr], probes: Probes
) -> Factors | None:
    """Factor probabilities that are written by cases, or as a sum like p*y + (1 - p)*(1 - y)."""
    masses = [factored(substituted(density, {y: point})) for point in points]
    weights, shapes = zip(*(m.as_independent(x, as_Add=False) for m in masses), strict=True)
    if 0 in masses:
        return None
    logs = [split_log(shape, probes) for shape in shapes]
    other = next(i for i, log in enumerate(logs) if log != logs[0])
    natural = gathered((logs[other] - logs[0]) / (points[other] - points[0]), probes)
    values = [points[0] + neatest((log - logs[0]).diff(x) / natural.diff(x)) for log in logs]
    if sp.Tuple(*values).has(x):
        return None

    def by_cases(results: list[sp.Expr]) -> sp.Expr:
        cases = [(result, sp.Eq(y, point)) for result, point in zip(results, points, strict=True)]
        return sp.Piecewise(*cases[:-1], (results[-1], True))

    T = y if values == points else by_cases(values)
    B = gathered(natural * points[0] - logs[0], probes)
    return Factors(T, by_cases(list(map(abs, weights))), natural, B)


def exponential(expr: sp.Expr) -> sp.Expr:
    """Return exp(expr), with each exp(a*log(b)) as b**a."""
    rest, slopes = linear_in(expr, sp.log) or (expr, {})
    if any(slope.has(sp.log) for slope in slopes.values()):
        return sp.exp(expr)
    return sp.exp(rest) * sp.Mul(*(power(log.args[0], slope) for log, slope in slopes.items()))


def _positive_rows(density: sp.Expr, y: sp.Symbol, table: Probes) -> list[list[Any]]:
    """Return the values for each y at which any is positive, with None for those that are not."""
    rows: dict[Any, list[Any]] = {}
    for point, value in zip(table.points, table.values(density), strict=True):
        rows.setdefault(point[y], []).append(value if value is not None and value > 0 else None)
    return [row for row in rows.values() if any(row)]


def zeros_move(density: sp.Expr, y: sp.Symbol, table: Probes) -> bool:
    """Whether the density at some y is positive for some tabulated parameters, but not for all."""
    return not all(map(all, _positive_rows(density, y, table)))


def _rank(density: sp.Expr, y: sp.Symbol, x: sp.Symbol, table: Probes) -> int:
    """Return how many statistics the tabulated values need: 0, 1, or 2 for more than one."""
    if zeros_move(density, y, table):
        raise support_moves(x)
    logs = [[context().log(value) for value in row] for row in _positive_rows(density, y, table)]
    rises = [[value - row[0] for value in row] for row in logs]
    ratios = [[v - w for v, w in zip(row, rises[0], strict=True)] for row in rises]
    ratios = [row for row in ratios if max(map(abs, row)) > 1e-15]
    if not ratios:
        return 0
    first = ratios[0]
    j = max(range(len(first)), key=lambda j: abs(first[j]))
    proportional = all(
        abs(v * first[j] - w * row[j]) <= 1e-12 * abs(first[j]) * max(map(abs, row))
        for row in ratios
        for v, w in zip(row, first, strict=True)
    )
    return 1 if proportional else 2
