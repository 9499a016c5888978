"""A user's formulas, sets and constants, brought to one form whichever way they were written."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from expfam.errors import FamilyError, ParseError
from expfam.numeric.high_precision import can_evaluate
from expfam.parse import CONSTANTS, parse_expression, parse_set, spelled
from expfam.symbolic.simplify import rational, rebuilt
from expfam.symbolic.work_limit import attempt
from expfam.symbols import theta, y

#: What each name stands for: a number, or a symbol.
Names = Mapping[str, sp.Expr]

_NAMED_SETS = {
    sp.Reals: sp.Interval(-sp.oo, sp.oo),
    sp.Integers: sp.Range(-sp.oo, sp.oo),
    sp.Naturals0: sp.Range(0, sp.oo),
    sp.Naturals: sp.Range(1, sp.oo),
}


def read_formula(given: Any, what: str, variables: Names, constants: Names) -> sp.Expr:
    """Return a formula in the package's own symbols, with fractions in place of floats."""
    names = {**constants, **variables}
    if isinstance(given, str):
        # A misplaced y or theta gets the message below, which says more than "unknown name".
        both = {"y": y, "theta": theta} if what in ("T", "h", "A") else {}
        with _reading(what):
            given = parse_expression(given, {**both, **names}, exact=True)
    elif isinstance(given, numbers.Real) and not isinstance(given, sp.Basic | bool):
        given = (
            sp.Rational(given) if isinstance(given, numbers.Rational) else sp.Float(float(given))
        )
    elif not isinstance(given, sp.Basic):
        raise TypeError(
            f"{what} must be a sympy expression, text or a number, not {type(given).__name__}."
        )
    if not isinstance(given, sp.Expr):
        raise FamilyError(f"{what} = {given} is not a formula with a numerical value.")
    if stray := _strangers(given, names):
        allowed = f"{' and '.join(variables)} alone" if variables else "no variable"
        raise FamilyError(
            f"{what} = {given} may depend on {allowed}, but it contains {stray}. Give it a value "
            "with constants=, or move it to where it belongs."
        )
    if given.has(sp.Sum, sp.Integral) and what == "A":
        raise FamilyError(
            f"A = {given} holds a sum or an integral. Leave A out to have it derived."
        )
    for part in sp.preorder_traversal(given):
        if isinstance(part, AppliedUndef) or not can_evaluate(part):
            raise FamilyError(
                f"{what} = {given} contains {part}, which cannot be evaluated. Write it with "
                "elementary or common special functions."
            )
    formula = attempt(5.0, lambda: exactly(given, names))
    if formula is None:
        raise FamilyError(f"{what} = {given} cannot be worked out for real numbers.")
    if formula.has(sp.nan, sp.zoo) or formula.is_infinite:
        raise FamilyError(f"{what} = {given} is not finite.")
    return formula


def read_set(given: Any, what: str, names: Names) -> sp.Set:
    """Return a set of numbers, whose ends or members may use some names."""
    if isinstance(given, str):
        with _reading(what):
            given = parse_set(given, names)
    if not isinstance(given, sp.Set):
        raise TypeError(
            f'{what} must be a sympy set or text such as "(0, oo)", "[0, 1]", "{{0, 1}}" or '
            f'"0..oo", not {type(given).__name__}.'
        )
    if stray := _strangers(given, names):
        raise FamilyError(f"{what} = {given} contains {stray}; it must be a fixed set of numbers.")
    try:
        return exactly(_NAMED_SETS.get(given, given), names)
    except ValueError:
        raise FamilyError(f"{what} = {given} needs whole numbers at its ends.") from None


def read_number(value: Any, name: str) -> sp.Expr:
    """Return a finite real number exactly, and a float as the fraction that it stands for."""
    if isinstance(value, sp.Expr) and value.is_number and value.is_real:
        return exactly(value, {})
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    size: Any = abs(value)
    if not size < 1e300:
        raise FamilyError(f"{name} must be finite, got {value}.")
    return rational(float(value))


def read_constants(given: Any) -> dict[str, sp.Expr]:
    """Return the value of each constant, which may be written as text such as ``"pi/2"``."""
    named = by_name(given, "values, such as {'k': 2}")
    for name in (name for name, value in named.items() if is_range(value)):
        raise FamilyError(f"The constant {name} needs a number. To keep it a symbol, use Template.")
    return {
        name: read_formula(value, name, {}, {})
        if isinstance(value, str)
        else read_number(value, name)
        for name, value in named.items()
    }


def is_range(value: Any) -> bool:
    """Whether a constant is given a set of values, and not a number."""
    return isinstance(value, sp.Set) or (
        isinstance(value, str) and bool(re.search(r"^\s*[(\[{].*,|\.\.", value))
    )


def by_name(constants: Any, content: str) -> dict[str, Any]:
    """Check the names in a mapping of constants, or in none."""
    if constants is None:
        return {}
    if not isinstance(constants, Mapping):
        raise TypeError(f"constants must map names to {content}, not {constants!r:.60}.")
    named = {read_name(key, "A constant"): value for key, value in constants.items()}
    # Saved formulas are written with these, and have to read back the same.
    for name in named:
        if spelled(name) in CONSTANTS and name != "e":
            raise FamilyError(f"A constant cannot be called {name}, which has a meaning already.")
    return named


def read_name(given: Any, what: str) -> str:
    """Return the name of a parameter or a constant, given as text or as a symbol."""
    name = given.name.lstrip("\\") if isinstance(given, sp.Symbol) else given
    if not isinstance(name, str):
        raise TypeError(f"{what} needs a name, as text or a sympy symbol, not {given!r:.60}.")
    if not name.isidentifier() or name == "y":
        raise FamilyError(f"{what} cannot be called {name!r:.60}. Use a word other than y.")
    return name


def read_variable(given: Any, others: Iterable[Any]) -> str:
    """Return the name of the observation, which must differ from the other names in use."""
    if str(given) == "y":
        return "y"
    name = read_name(given, "The variable")
    taken = {spelled(str(other).lstrip("\\")) for other in others} | set(CONSTANTS) - {"e"}
    if spelled(name) in taken or re.fullmatch(r"(theta|mu)(_\d+)*", spelled(name)):
        raise FamilyError(f"The variable cannot be called {name}, which has a meaning already.")
    return name


def read_label(name: Any) -> str:
    """Return the name that a family is displayed under."""
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, not {type(name).__name__}.")
    return name or "Family"


def symbol_in(name: str, values: sp.Set) -> sp.Symbol:
    """Return a symbol that sympy knows to have the sign of a set's members, and to be whole."""
    if isinstance(values, sp.Range):
        low, high, kind = values.start, values.stop - 1, {"integer": True}
    else:
        low, high, kind = values.inf, values.sup, {"real": True}
    excludes_zero = getattr(values, "left_open", False) and low == 0
    if low.is_positive or excludes_zero:
        kind["positive"] = True
    elif low == 0:
        kind["nonnegative"] = True
    elif high.is_negative:
        kind["negative"] = True
    return sp.Symbol(name, **kind)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        raise ParseError(f"In {what}: {error}") from None


def _meanings(expr: sp.Basic, names: Names) -> dict[sp.Basic, sp.Expr | None]:
    """Match symbols by name, whatever their assumptions."""
    known = {spelled(name): value for name, value in names.items()}
    return {
        s: s if s in names.values() else known.get(spelled(getattr(s, "name", "").lstrip("\\")))
        for s in expr.free_symbols
    }


def _strangers(expr: sp.Basic, names: Names) -> str:
    return ", ".join(sorted(str(s) for s, own in _meanings(expr, names).items() if own is None))


def exactly(expr: sp.Basic, names: Names) -> sp.Basic:
    """Put in what some names stand for, and a fraction for each float."""
    values = {s: own for s, own in _meanings(expr, names).items() if own is not None}

    def exact(part: sp.Basic) -> sp.Basic:
        if part.is_Float:
            value = float(part)
            return rational(value) if sp.Float(value) == part else sp.Rational(str(part))
        if not part.args:
            return values.get(part, part)
        result = rebuilt(part, [exact(argument) for argument in part.args])
        return exact(result) if part.is_Pow and result.has(sp.Float) else result

    return exact(expr)
