"""The density of a `sympy.stats` variable."""

from typing import Any

import sympy as sp

from expfam.errors import FamilyError
from expfam.reading import read_name
from expfam.symbols import y

#: The stretches of which a parameter's range is taken to consist, each with a value inside it.
_STRETCHES = ((-sp.oo, sp.S(-7) / 10, 0), (0, sp.S(3) / 10, 1), (1, sp.S(27) / 10, sp.oo))


def read_distribution(variable: Any, parameter: Any) -> tuple[sp.Expr, sp.Interval, sp.Set, str]:
    """Return the density, the range of the parameter, the support and the distribution's name."""
    # Importing sympy.stats takes a noticeable time, and few programs need it.
    from sympy.stats.rv import RandomSymbol

    law = (
        getattr(variable.pspace, "distribution", None)
        if isinstance(variable, RandomSymbol)
        else None
    )
    if law is None:
        raise TypeError(
            'Expected a variable from sympy.stats, such as sympy.stats.Rayleigh("Y", s), not '
            f"{type(variable).__name__}. For anything else, write its density for "
            "Family.from_density."
        )
    name = read_name(parameter, "The parameter")
    own = [symbol for symbol in law.free_symbols if symbol.name.lstrip("\\") == name]
    if not own:
        raise FamilyError(f"The distribution of {variable} does not contain the parameter {name}.")
    if hasattr(law, "pmf"):
        density, support = _finite(law)
    else:
        point = sp.Dummy("y", real=True)
        density, support = law.pdf(point).xreplace({point: y}), law.set
    kind = type(law).__name__.removesuffix("Distribution")
    return density, _allowed(law, own[0]), support, kind


def _finite(law: Any) -> tuple[sp.Expr, sp.Set]:
    """Return the probabilities and points of a finite distribution."""
    if type(law).__name__ == "BinomialDistribution" and law.succ - 1 == law.fail == 0:
        # Its own formula wraps this one in conditions, and its own support lists every point.
        return sp.binomial(law.n, y) * law.p**y * (1 - law.p) ** (law.n - y), sp.Range(law.n + 1)
    if not isinstance(law.dict, dict):
        raise FamilyError("The distribution needs a number for its size. Use Family.from_density.")
    cases = [(mass, sp.Eq(y, point)) for point, mass in law.dict.items()]
    return sp.Piecewise(*cases[:-1], (cases[-1][0], True)), sp.FiniteSet(*law.dict)


def _allowed(law: Any, x: sp.Symbol) -> sp.Interval:
    def accepts(value: sp.Expr) -> bool:
        try:
            law.check(*(argument.subs(x, value) for argument in law.args))
        except (ValueError, TypeError):
            return False
        return True

    assumed = (
        _STRETCHES[1:] if x.is_nonnegative else _STRETCHES[:1] if x.is_nonpositive else _STRETCHES
    )
    # Some distributions, such as the chi-squared, accept whole numbers only.
    good = [stretch for stretch in assumed if accepts(stretch[1])] or assumed
    return sp.Interval.open(good[0][0], good[-1][2])
