"""The definition of a family with several statistics: reading it, and writing it as text."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from expfam.errors import FamilyError
from expfam.parse import expression_text, parse_expression, set_text
from expfam.reading import Names, exactly, read_formula
from expfam.symbolic.simplify import is_linear
from expfam.symbols import components, observation, theta, y
from expfam.triple import read_parameter, read_support

MOST_STATISTICS = 15

Vector = tuple[sp.Expr, ...]


class VectorTriple(NamedTuple):
    """Formulas in the package's own symbols, with fractions in place of floats."""

    T: Vector
    h: sp.Expr
    A: sp.Expr | None
    support: sp.Set
    #: Linear formulas in theta that are all negative on the domain, if it was given.
    domain: Vector | None = None

    @property
    def naturals(self) -> tuple[sp.Symbol, ...]:
        """The symbols theta_1, theta_2 and so on."""
        return components(theta, len(self.T))


class VectorParametrisation(NamedTuple):
    """The usual parameters, in which the density is h(y) exp(natural . T(y) - B)."""

    parameters: tuple[sp.Symbol, ...]
    #: The range of each parameter, whose ends may use the parameters before it.
    within: tuple[sp.Interval, ...]
    natural: Vector
    B: sp.Expr | None


def dot(first: Any, second: Any) -> sp.Expr:
    """Return the inner product of two sequences of formulas."""
    return sp.Add(*(a * b for a, b in zip(first, second, strict=True)))


def read_vector_triple(
    T: Any, h: Any, A: Any, support: Any, domain: Any, constants: Names, variable: str
) -> VectorTriple:
    """Check the form of the arguments of `VectorFamily`."""
    statistics = _read_vector(T, "T", {variable: y}, constants)
    naturals = {x.name: x for x in components(theta, len(statistics))}
    return VectorTriple(
        statistics,
        read_formula(h, "h", {variable: y}, constants),
        None if A is None else read_formula(A, "A", naturals, constants),
        read_support(support, constants),
        None if domain is None else _read_domain(domain, naturals, constants),
    )


def _read_vector(given: Any, what: str, variables: Names, constants: Names) -> Vector:
    if not isinstance(given, list | tuple | sp.Tuple | sp.MatrixBase):
        raise TypeError(f"{what} must be a list of formulas. For a single one, use Family.")
    _require_several(len(given), f"formulas in {what}")
    return tuple(read_formula(part, what, variables, constants) for part in given)


def _require_several(count: int, what: str) -> None:
    if not 2 <= count <= MOST_STATISTICS:
        raise FamilyError(
            f"A VectorFamily takes from 2 to {MOST_STATISTICS} {what}, not {count}."
            + " For one, use Family." * (count < 2)
        )


def _read_domain(given: Any, naturals: Names, constants: Names) -> Vector:
    names, faces = {**constants, **naturals}, []
    for part in given if isinstance(given, list | tuple) else [given]:
        if isinstance(part, str):
            joined = re.sub(r"\band\b|&", ",", part)
            part = parse_expression(f"And({joined})", names, exact=True)
        for condition in sp.And.make_args(part) if isinstance(part, Boolean) else [part]:
            if condition is sp.true:
                continue
            strict = isinstance(condition, sp.StrictLessThan | sp.StrictGreaterThan)
            face = exactly(condition.lts - condition.gts, names) if strict else sp.S.Zero
            symbols = face.free_symbols
            if not (symbols and symbols <= set(naturals.values()) and is_linear(face, *symbols)):
                raise FamilyError(
                    f"The domain must be strict linear inequalities in {', '.join(naturals)}, "
                    f'such as "theta_2 < 0", not {condition}. Leave it out to have it found.'
                )
            faces.append(face)
    return tuple(faces)


def read_parameters(
    given: Any, constants: Names
) -> tuple[tuple[sp.Symbol, ...], tuple[sp.Interval, ...]]:
    """Return the symbol of each usual parameter, and the interior of its range."""
    if not isinstance(given, Mapping):
        raise TypeError(
            'parameters must map each name to its range, as in {"k": "(0, oo)", "s": "(0, oo)"}, '
            f"not {given!r:.60}."
        )
    _require_several(len(given), "parameters")
    ranges: dict[sp.Symbol, sp.Interval] = {}
    for name, within in given.items():
        x, values = read_parameter(name, within, {**constants, **{p.name: p for p in ranges}})
        ranges[x] = values
    return tuple(ranges), tuple(ranges.values())


def read_vector_parametrisation(
    parameters: Any, natural: Any, B: Any, count: int, constants: Names
) -> VectorParametrisation | None:
    """Check the form of the arguments of `VectorFamily` that give its usual parameters."""
    if parameters is None and natural is None and B is None:
        return None
    if parameters is None or natural is None:
        raise FamilyError("Usual parameters need both parameters and natural.")
    symbols, within = read_parameters(parameters, constants)
    own = {x.name: x for x in symbols}
    formulas = _read_vector(natural, "natural", own, constants)
    if not len(symbols) == len(formulas) == count:
        raise FamilyError(f"T has {count} statistics, so parameters and natural need {count} too.")
    normaliser = None if B is None else read_formula(B, "B", own, constants)
    return VectorParametrisation(symbols, within, formulas, normaliser)


def written(
    triple: VectorTriple, usual: VectorParametrisation | None, constants: Names, variable: str
) -> dict[str, Any]:
    """Return the arguments of `VectorFamily` as text, leaving out those that have no value."""

    def text(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(text, value))
        if isinstance(value, sp.Set):
            return set_text(value)
        return None if value is None else expression_text(value.xreplace({y: shown}))

    shown = observation(variable)
    fields = dict(zip(triple._fields, map(text, triple), strict=True))
    fields["domain"] = [f"{face} < 0" for face in fields["domain"] or ()]
    if usual is not None:
        # These are pairs, because their order matters and JSON need not keep that of keys.
        pairs = tuple(zip(usual.parameters, usual.within, strict=True))
        fields |= {"parameters": text(pairs), "natural": text(usual.natural), "B": text(usual.B)}
    fields["constants"] = {name: text(value) for name, value in constants.items()}
    fields["variable"] = None if variable == "y" else variable
    return {key: value for key, value in fields.items() if value}
