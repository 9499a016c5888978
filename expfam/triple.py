"""A family's definition: its triple, and its usual parameter."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import sympy as sp

from expfam.errors import FamilyError
from expfam.parse import set_text, spelled
from expfam.quadrature.base_measure import Atoms
from expfam.reading import (
    Names,
    read_constants,
    read_formula,
    read_name,
    read_set,
    read_variable,
    symbol_in,
)
from expfam.symbols import observation, theta, y


class Triple(NamedTuple):
    """Formulas in the package's own symbols, with fractions in place of floats."""

    T: sp.Expr
    h: sp.Expr
    A: sp.Expr | None
    support: sp.Set
    domain: sp.Interval | None
    #: Point masses as (point, weight), in order.
    atoms: Atoms = ()

    @property
    def discrete(self) -> bool:
        """Whether the support is a finite set or a range of integers."""
        return not isinstance(self.support, sp.Interval)


class Parametrisation(NamedTuple):
    """The usual parameter, in which the density is h(y) exp(natural T(y) - B)."""

    parameter: sp.Symbol
    within: sp.Interval
    natural: sp.Expr
    B: sp.Expr | None


def read_triple(
    T: Any,
    h: Any,
    A: Any,
    support: Any,
    domain: Any,
    atoms: Any = None,
    constants: Names | None = None,
    variable: str = "y",
) -> Triple:
    """Check the form of each argument of `Family`."""
    if isinstance(T, list | tuple | sp.MatrixBase):
        raise TypeError(
            "T must be one formula: a family has one statistic and one unknown parameter. Give "
            "the other parameters their known values, or use VectorFamily."
        )
    if type(T).__module__.startswith(("scipy.stats", "sympy.stats")):
        raise TypeError(
            "T must be a formula, not a distribution. Use the catalogue, as in expfam.poisson(); "
            "Family.from_density with the density written out; or Family.from_distribution with "
            "a variable from sympy.stats."
        )
    if h is None or support is None:
        missing = "h" if h is None else "support"
        raise TypeError(f"{missing} is missing: a family needs T, h and support.")
    observed, constants = {variable: y}, constants or {}
    points = read_support(support, constants)
    return Triple(
        read_formula(T, "T", observed, constants),
        read_formula(h, "h", observed, constants),
        None if A is None else read_formula(A, "A", {"theta": theta}, constants),
        points,
        None if domain is None else _domain(domain, constants),
        read_atoms(atoms, points, constants),
    )


def read_parametrisation(
    parameter: Any, within: Any, natural: Any, B: Any, constants: Names
) -> Parametrisation | None:
    """Check the form of the arguments of `Family` that give its usual parameter."""
    needed = parameter, within, natural
    if B is None and all(part is None for part in needed):
        return None
    if any(part is None for part in needed):
        raise FamilyError(
            'A usual parameter needs all of parameter, within and natural, as in parameter="rate", '
            'within="(0, oo)", natural="log(rate)".'
        )
    symbol, values = read_parameter(parameter, within, constants)
    own = {symbol.name: symbol}
    return Parametrisation(
        symbol,
        values,
        read_formula(natural, "natural", own, constants),
        None if B is None else read_formula(B, "B", own, constants),
    )


def read_parameter_name(parameter: Any, constants: Mapping[str, Any]) -> str:
    """Return the name of a usual parameter."""
    if isinstance(parameter, list | tuple | set) or "," in str(parameter):
        raise FamilyError(
            f"A family has one unknown parameter, not {parameter}. Give the others their known "
            "values with constants=, or use VectorFamily."
        )
    name = read_name(parameter, "The parameter")
    if spelled(name) in map(spelled, constants):
        raise FamilyError(f"{name} cannot be both the parameter and a constant.")
    return name


def read_parameter(parameter: Any, within: Any, constants: Names) -> tuple[sp.Symbol, sp.Interval]:
    """Return the symbol of a usual parameter, and the interior of its range."""
    name = read_parameter_name(parameter, constants)
    values = read_set(within, "within", constants)
    if not isinstance(values, sp.Interval):
        raise FamilyError(f'within = {values} must be an interval, such as "(0, oo)".')
    values = sp.Interval.open(values.start, values.end)
    return symbol_in(name, values), values


def read_support(given: Any, constants: Names) -> sp.Set:
    """Return an interval, a finite set or a range of consecutive integers."""
    support = read_set(given, "support", constants)
    if support.free_symbols:
        return support
    if isinstance(support, sp.Range) and abs(support.step) != 1 and support.size.is_finite:
        support = sp.FiniteSet(*support) if support.size <= 1000 else support
    if isinstance(support, sp.FiniteSet):
        if not all(point.is_real for point in support):
            raise FamilyError(f"The support {support} must hold finite real numbers.")
    elif isinstance(support, sp.Range) and abs(support.step) == 1 and support.size != 0:
        support = sp.Range(support.inf, support.sup + 1)
    elif not isinstance(support, sp.Interval):
        raise FamilyError(
            f"The support {support} is not an interval, a finite set or a range of consecutive "
            f"integers. {_way_to_write(support)}"
        )
    if not isinstance(support, sp.Interval) and support.inf == support.sup:
        raise FamilyError(f"The support {support} has one point; a family needs at least two.")
    return support


def _way_to_write(support: sp.Set) -> str:
    parts = support.args if isinstance(support, sp.Union) else ()
    lines = sum(isinstance(part, sp.Interval) for part in parts)
    if not lines or lines == len(parts):
        return "Give one that contains it, and make h zero on the rest with Piecewise."
    gaps = ", with h zero in any gaps," * (lines > 1)
    return f"Give an interval{gaps} and its separate points as atoms={{point: weight}}."


def read_atoms(given: Any, support: sp.Set, constants: Names) -> Atoms:
    """Return point masses as pairs of a point and its weight."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise TypeError(f"atoms must map points to weights, such as {{0: 1}}, not {given!r:.60}.")
    if given and not isinstance(support, sp.Interval):
        raise FamilyError(
            f"atoms go with a support that is an interval. On {support} every point is a point "
            "mass already, and h gives its weight."
        )
    atoms: dict[sp.Expr, sp.Expr] = {}
    for where, mass in given.items():
        point = read_formula(where, "an atom's point", {}, constants)
        weight = read_formula(mass, "an atom's weight", {}, constants)
        if point.is_real is False or weight.is_positive is False:
            raise FamilyError(f"An atom needs a real point and a positive weight: {where}: {mass}.")
        if point in atoms:
            raise FamilyError(f"The atom at {point} is given twice.")
        atoms[point] = weight
    numeric = all(point.is_number for point in atoms)
    return tuple(sorted(atoms.items()) if numeric else atoms.items())


def _domain(given: Any, constants: Names) -> sp.Interval:
    domain = read_set(given, "domain", constants)
    if not isinstance(domain, sp.Interval):
        raise FamilyError(f"The domain {domain} is not an interval. Leave it out to have it found.")
    if not (domain.left_open and domain.right_open):
        raise FamilyError(
            f"The domain must be open, but it includes an end. Use ({domain.inf}, {domain.sup}), "
            "or leave it out to have it found."
        )
    return domain


def written(
    triple: Triple,
    usual: Parametrisation | None,
    constants: Mapping[str, sp.Basic],
    variable: str,
    write: Callable[[sp.Basic], str],
) -> dict[str, Any]:
    """Return the arguments of `Family` as text, leaving out those that have no value."""

    def text(value: Any) -> Any:
        if isinstance(value, dict):
            return {text(key): text(item) for key, item in value.items()}
        if isinstance(value, sp.Set):
            return set_text(value)
        return (
            value if isinstance(value, str) else write(value.xreplace({y: observation(variable)}))
        )

    fields = triple._asdict() | {"atoms": dict(triple.atoms)}
    fields |= ({} if usual is None else usual._asdict()) | {"constants": dict(constants)}
    fields |= {} if variable == "y" else {"variable": variable}
    return {key: text(value) for key, value in fields.items() if value not in (None, {})}


def read_saved(spec: Any) -> tuple[Triple, Parametrisation | None, Names, str]:
    """Read what `written` wrote, with or without a name."""
    if not isinstance(spec, Mapping):
        raise TypeError(f"Expected a mapping, got {type(spec).__name__}.")
    required = "T", "h", "support"
    keys = *Triple._fields, *Parametrisation._fields, "constants", "variable", "name"
    problems = [f"{key!r} is missing" for key in required if key not in spec]
    for key, value in spec.items():
        if key not in keys:
            problems.append(f"{key!r} is unknown")
        elif key in ("atoms", "constants"):
            problems += [f"{key!r} is not a mapping"] * (not isinstance(value, Mapping))
        elif not isinstance(value, str):
            problems.append(f"{key!r} is not text")
    if problems:
        raise FamilyError(
            f"This is not a family: {'; '.join(problems)}. The keys are T, h, support and "
            f"optionally {', '.join(key for key in keys if key not in required)}."
        )
    constants = read_constants(spec.get("constants"))
    T, h, A, support, domain, atoms = map(spec.get, Triple._fields)
    parameter, within, natural, B = map(spec.get, Parametrisation._fields)
    variable = read_variable(spec.get("variable", "y"), [parameter, *constants])
    return (
        read_triple(T, h, A, support, domain, atoms, constants, variable),
        read_parametrisation(parameter, within, natural, B, constants),
        constants,
        variable,
    )
