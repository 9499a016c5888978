"""`Template`: a family whose known constants are still symbols."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any, Literal

import sympy as sp

from expfam.assembly import Inherited, build, is_usable_A, measure_and_domain, parts_of, verified
from expfam.density import (
    PrintedDensity,
    check_factors,
    factors_of,
    log_partitions,
    read_density,
    settings_of,
)
from expfam.errors import FamilyError
from expfam.family import Family, Formula
from expfam.parse import set_text, spelled
from expfam.reading import (
    Names,
    by_name,
    exactly,
    is_range,
    read_constants,
    read_label,
    read_set,
    read_variable,
    symbol_in,
)
from expfam.symbolic.derive import Symbolic, derive, derive_parameter, presented, probes_of
from expfam.symbolic.display import Derivation
from expfam.symbolic.log_partition import guesses
from expfam.symbolic.probes import NEAR, WIDE, axis_over
from expfam.symbolic.simplify import neatest, substituted
from expfam.symbols import theta
from expfam.triple import (
    Parametrisation,
    Triple,
    read_atoms,
    read_parameter_name,
    read_support,
    read_triple,
)

#: A value for each constant's symbol.
Values = dict[sp.Symbol, sp.Expr]

#: Where in its range each constant is tried: well above its middle, and below.
_SAMPLE_STEPS = (1.3, -0.6)
_TAKEN = ("theta", "theta_1", "theta_2", "mu", "mu_1", "mu_2")


class Template:
    """A family whose known constants are symbols. Call it with their values to get a `Family`.

    The formulas are derived once. They are checked numerically at two values of the constants,
    and again for the values of each call.

    Parameters
    ----------
    T, h, A, support, domain, atoms, name, variable
        As for `Family`. The formulas and sets may use the constants.
    constants : mapping of str to set
        The values that each constant may take: an interval such as ``"(0, oo)"``, or integers
        such as ``"1..oo"``. A range may use the constants before it. A number fixes a constant.

    Notes
    -----
    In the formulas, a constant called ``mu`` or ``theta`` is ``mu_0`` or ``theta_0``.

    Examples
    --------
    >>> gamma = Template(
    ...     T="y", h="y^(k-1)/Gamma(k)", A="-k*log(-theta)", support="(0, oo)",
    ...     constants={"k": "(0, oo)"},
    ... )
    >>> gamma.symbolic.variance_from_mean
    mu**2/k
    >>> gamma(k=4).symbolic.variance_from_mean
    mu**2/4
    """

    def __init__(
        self,
        T: Formula,
        h: Formula,
        A: Formula | None = None,
        *,
        support: sp.Set | str,
        constants: Mapping[str, sp.Set | Formula],
        domain: sp.Set | str | None = None,
        atoms: Mapping[Formula, Formula] | None = None,
        name: str | None = None,
        variable: str | sp.Symbol = "y",
    ) -> None:
        self._read(constants, name, variable)
        self._derive(
            read_triple(T, h, A, support, domain, atoms, self._names, self._variable), None
        )

    @classmethod
    def from_density(
        cls,
        density: Formula,
        parameter: str | sp.Symbol,
        within: sp.Set | str,
        support: sp.Set | str,
        *,
        constants: Mapping[str, sp.Set | Formula],
        atoms: Mapping[Formula, Formula] | None = None,
        name: str | None = None,
        variable: str | sp.Symbol = "y",
    ) -> "Template":
        """Do as `Family.from_density` does, with a range for each constant in place of a value.

        Examples
        --------
        >>> normal = Template.from_density(
        ...     "exp(-(y - m)^2/(2*sigma^2)) / sqrt(2*pi*sigma^2)", "m", "(-oo, oo)", "(-oo, oo)",
        ...     constants={"sigma": "(0, oo)"},
        ... )
        >>> normal.symbolic.kl_parameter
        (m_1 - m_2)**2/(2*sigma**2)
        """
        self = cls.__new__(cls)
        self._read(
            constants, name, variable, read_parameter_name(parameter, by_name(constants, "ranges"))
        )
        printed = read_density(
            density, parameter, within, support, atoms, self._names, self._variable
        )
        triple, usual = factors_of(printed, self._samples)
        for values in self._samples:
            with _naming(values):
                check_factors(
                    _bound(printed, values), _bound(triple, values), _bound(usual, values)
                )
        self._derive(triple, usual)
        return self

    def _read(self, constants: Any, name: Any, variable: Any, parameter: str = "") -> None:
        """Give each constant a symbol and a range, and choose values at which to try them."""
        self._name = read_label(name)
        self._symbols: dict[str, sp.Symbol] = {}
        self._ranges: dict[sp.Symbol, sp.Set] = {}
        given = by_name(constants, "ranges, such as {'k': '(0, oo)'}")
        self._variable = read_variable(variable, [parameter, *given])
        self._fixed = read_constants({k: v for k, v in given.items() if not is_range(v)})
        taken = {*_TAKEN, f"{parameter}_1", f"{parameter}_2"}
        for key in (key for key in given if key not in self._fixed):
            values = read_set(given[key], f"the range of {key}", self._names)
            if not isinstance(values, sp.Interval | sp.Range):
                raise FamilyError(
                    f"The range of {key} must be an interval or consecutive integers."
                )
            label = key
            while spelled(label) in taken or (label != key and label in (*given, parameter)):
                label += "_0"
            self._symbols[key] = symbol_in(label, values)
            self._ranges[self._symbols[key]] = values
        self._samples = [_sample(self._ranges, step) for step in _SAMPLE_STEPS]

    @property
    def _names(self) -> Names:
        return self._fixed | self._symbols

    def _derive(self, triple: Triple, usual: Parametrisation | None) -> None:
        analysed = []
        for values in self._samples:
            with _naming(values):
                analysed.append(measure_and_domain(_bound(triple, values)))
        settings = [(values, g[2]) for values, g in zip(self._samples, analysed, strict=True)]
        domains = {g[1] for g in analysed}
        domain = triple.domain or (domains.pop() if len(domains) == 1 else None)
        if triple.A is None:
            likely = () if usual is None else log_partitions(usual, self._samples)
            sought = (
                () if domain is None else guesses(triple, domain, probes_of(theta, settings, WIDE))
            )
            right = (A for A in itertools.chain(likely, sought) if self._is_right(A, triple))
            triple = triple._replace(A=next(right, None))
        families = []
        for values in self._samples:
            with _naming(values):
                families.append(verified(_bound(triple, values)))
        formulas: dict[str, Any] = {}
        if triple.A is not None:
            mean = neatest(triple.A.diff(theta))
            formulas = derive(triple.A, mean, neatest(mean.diff(theta)), settings)
        self._direction = 0
        if usual is not None:
            x, within, natural, B = usual
            own = settings_of(within, self._samples)
            formulas |= {"within": within, **derive_parameter(x, natural, B, triple.A, own)}
            self._direction = probes_of(x, own, NEAR).sign(natural.diff(x))
        self._triple, self._usual = triple, usual
        symbolic = Symbolic(
            triple.T, triple.h, triple.support, domain, atoms=triple.atoms, **formulas
        )
        # Reading every formula now leaves nothing to be derived by a call.
        self._general = {f.name: getattr(symbolic, f.name) for f in fields(Symbolic)}
        self._symbolic = presented(symbolic, self._variable)
        ends = {family.ends for family in families}
        self._ends = ends.pop() if len(ends) == 1 and domain is not None else None

    def _is_right(self, A: sp.Expr, triple: Triple) -> bool:
        return all(
            is_usable_A(_bound(A, values), _bound(triple, values)) for values in self._samples
        )

    @property
    def name(self) -> str:
        """The name that displays use, and that its families get."""
        return self._name

    @property
    def constants(self) -> dict[str, sp.Set]:
        """The values that each constant may take."""
        return {key: self._ranges[symbol] for key, symbol in self._symbols.items()}

    @property
    def symbolic(self) -> Symbolic:
        """The general formulas. The domain is None if it varies and was not given."""
        return self._symbolic

    @property
    def mean_range(self) -> tuple[float, float] | None:
        """The ends of the range of means, or None if they or the domain depend on the constants."""
        return None if self._ends is None else (self._ends[0].value, self._ends[1].value)

    @property
    def parameter(self) -> str | None:
        """The name of the usual parameter, or None if there is none."""
        return None if self._usual is None else str(self._usual.parameter)

    @property
    def parameter_increasing(self) -> bool | None:
        """Whether the mean of T(y) rises with the usual parameter, if that has one answer."""
        return {1: True, -1: False}.get(self._direction)

    def __call__(self, /, **constants: Formula) -> Family:
        """Return the family for a value of each constant."""
        known = read_constants(constants)
        if set(known) != set(self._symbols):
            raise TypeError(
                f"The template takes the constants {', '.join(self._symbols) or '(none)'}, but was "
                f"given {', '.join(known) or 'none'}."
            )
        values = {symbol: known[key] for key, symbol in self._symbols.items()}
        for key, symbol in self._symbols.items():
            allowed = substituted(self._ranges[symbol], values)
            if allowed.contains(known[key]) is not sp.true:
                raise FamilyError(f"{key} must be in {set_text(allowed)}, got {constants[key]}.")
        triple = _bound(self._triple, values)
        if triple.A is None:
            parts = build(triple)
        else:
            formulas = Symbolic(**{k: _bound(part, values) for k, part in self._general.items()})
            parts = parts_of(
                triple, Inherited(replace(formulas, support=triple.support), self._ends)
            )
        return Family._of(
            parts, self._name, _bound(self._usual, values), self._fixed | known, self._variable
        )

    def derivation(self, format: Literal["text", "latex"] = "text") -> str:
        """Return the general formulas, for a terminal or for LaTeX's math mode."""
        constants = {sp.Symbol(key): value for key, value in self._fixed.items()} | self._ranges
        shown = Derivation(
            self._name,
            self._symbolic,
            constants,
            self.mean_range,
            self._direction < 0,
            self._variable,
        )
        return shown.written(format)

    def __repr__(self) -> str:
        return f"<Template {self._name!r} with the constants {', '.join(self._symbols)}>"

    def __str__(self) -> str:
        return self.derivation()

    def _repr_latex_(self) -> str:
        return f"$$\n{self.derivation('latex')}\n$$"


def _sample(ranges: Mapping[sp.Symbol, sp.Set], step: float) -> Values:
    """Choose a short number in each range. No two are alike, and none is a special case like 1."""
    values: Values = {}
    for index, (symbol, general) in enumerate(ranges.items()):
        allowed = substituted(general, values)
        point = axis_over(allowed)(step + 0.43 * index * math.copysign(1, step))
        if isinstance(allowed, sp.Range):
            values[symbol] = sp.Min(round(point) + 2, allowed.sup)
        else:
            short = (sp.Rational(f"{point:.{digits}g}") for digits in range(2, 18))
            values[symbol] = next(v for v in short if allowed.inf < v < allowed.sup)
    return values


def _bound(part: Any, values: Values) -> Any:
    """Put numbers for the constants in a formula, a set or a record of them."""
    if part is None:
        return None
    if isinstance(part, sp.Basic):
        return exactly(substituted(part, values), {})
    items = [_bound(item, values) for item in part]
    if not hasattr(part, "_fields"):
        return tuple(items)
    record = type(part)(*items)
    if isinstance(record, Triple | PrintedDensity):
        record = record._replace(support=read_support(record.support, {}))
    if isinstance(record, Triple):
        record = record._replace(atoms=read_atoms(dict(record.atoms), record.support, {}))
    return record


@contextmanager
def _naming(values: Values) -> Iterator[None]:
    try:
        yield
    except FamilyError as error:
        tried = ", ".join(f"{symbol} = {float(value):g}" for symbol, value in values.items())
        raise FamilyError(f"With {tried}: {error}") from None
