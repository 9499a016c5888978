"""The symbolic derivation for several statistics. Each formula is derived when it is first read."""

# ruff: noqa: RUF009
# Each default that is a call here makes a descriptor, and no shared value.

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from expfam.numeric.special_functions import ELEMENTARY
from expfam.symbolic.derive import FormulaRecord, on_demand
from expfam.symbolic.probes import Probes, can_evaluate_all, for_both, members
from expfam.symbolic.simplify import shortest
from expfam.symbols import components, mu, theta
from expfam.vector.definition import VectorParametrisation, dot
from expfam.vector.solve import solved, tidy


@dataclass(frozen=True)
class VectorSymbolic(FormulaRecord):
    r"""A vector family's formulas, each None where no closed form was found.

    The natural parameters are ``theta_1``, ``theta_2`` and so on, and the means ``mu_1``, ``mu_2``
    and so on. A divergence adds ``_1`` to the names of its first member, and ``_2`` to those of
    its second: ``theta_1_2`` is the second member's ``theta_1``. A vector is a column.

    Attributes
    ----------
    T : sympy.Matrix
        The sufficient statistics, in ``y``.
    h : sympy.Expr
        The base measure, in ``y``.
    support : sympy.Set
        The values of ``y``.
    domain : sympy Boolean
        The inequalities that the natural parameters satisfy.
    log_partition : sympy.Expr or None
        :math:`A(\theta)`.
    mean, fisher : sympy.Matrix or None
        Its gradient and its Hessian.
    kl : sympy.Expr or None
        The divergence between two natural parameters.
    kl_grad : pair of sympy.Matrix, or None
        Its gradients by the first member and by the second.
    natural : sympy.Matrix or None
        The natural parameters of a mean.
    conjugate : sympy.Expr or None
        :math:`b(\mu) = \sup_\theta\, \mu \cdot \theta - A(\theta)`.
    kl_mean : sympy.Expr or None
        The divergence between two means.
    parameters : tuple of sympy.Symbol
        The usual parameters, if there are any.
    within : tuple of sympy.Interval
        Their values.
    to_natural, to_parameter : sympy.Matrix or None
        The natural parameters in terms of the usual ones, and the reverse.
    kl_parameter : sympy.Expr or None
        The divergence between two values of the usual parameters.
    """

    T: Matrix
    h: sp.Expr
    support: sp.Set
    domain: sp.Basic
    log_partition: sp.Expr | None = None
    mean: Matrix | None = on_demand()
    fisher: Matrix | None = on_demand()
    kl: sp.Expr | None = on_demand()
    kl_grad: tuple[Matrix, Matrix] | None = on_demand()
    natural: Matrix | None = on_demand()
    conjugate: sp.Expr | None = on_demand()
    kl_mean: sp.Expr | None = on_demand()
    parameters: tuple[sp.Symbol, ...] = ()
    within: tuple[sp.Interval, ...] = ()
    to_natural: Matrix | None = None
    to_parameter: Matrix | None = on_demand()
    kl_parameter: sp.Expr | None = on_demand()

    def _variables(self) -> list[sp.Symbol]:
        own = [*components(theta, len(self.T)), *components(mu, len(self.T)), *self.parameters]
        return [*own, *(member for x in own for member in members(x))]


def pair_of(symbols: Sequence[sp.Symbol]) -> tuple[Mapping[sp.Symbol, sp.Symbol], ...]:
    """Return the renaming of a vector's symbols for each of the two members of a divergence."""
    return tuple({x: members(x)[i] for x in symbols} for i in (0, 1))


def probes_at(symbols: Sequence[sp.Symbol], rows: Any) -> Probes:
    """Return a probe for each row of numbers, for a vector and for the members compared by it."""
    pairs = (zip(symbols, row, strict=True) for row in rows if None not in row)
    return Probes({s: v for x, n in pair for s, v in for_both(x, n).items()} for pair in pairs)


def _image(symbols: Sequence[sp.Symbol], functions: Any, probes: Probes) -> Probes:
    return probes_at(symbols, zip(*map(probes.values, functions), strict=True))


def derive(A: sp.Expr, naturals: Sequence[sp.Symbol], near: Probes, wide: Probes) -> dict[str, Any]:
    """Return the fields of `VectorSymbolic` that follow from A.

    Inverses are checked at the ``near`` probes, and signs are read from the ``wide`` ones.
    """
    means, (p, q) = components(mu, len(naturals)), pair_of(naturals)
    opened = tidy(A, wide)

    def slope(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
        return tidy(f.diff(x), wide)

    if not can_evaluate_all(sp.Tuple(*(A.diff(x, 2) for x in naturals))):
        return {"log_partition": A}
    mean = Matrix([shortest(slope(A, x), slope(opened, x)) for x in naturals])

    @cache
    def fisher() -> Matrix:
        entry = cache(lambda i, j: slope(mean[i], naturals[j]))
        return Matrix(len(mean), len(mean), lambda i, j: entry(min(i, j), max(i, j)))

    def kl_grad() -> tuple[Matrix, Matrix]:
        gap = Matrix([p[x] - q[x] for x in naturals])
        return fisher().xreplace(p) * gap, mean.xreplace(q) - mean.xreplace(p)

    @cache
    def by_mean() -> dict[str, Any]:
        # Elimination cannot undo a special function, and would take long to find that out.
        calls = {type(call).__name__ for call in mean.atoms(sp.Function) if call.free_symbols}
        roots = solved(mean, naturals, means, near) if calls <= set(ELEMENTARY) else {}
        if len(roots) < len(naturals):
            return {}
        probes, natural = _image(means, mean, near), Matrix([roots[x] for x in naturals])
        conjugate = tidy(dot(means, naturals) - A, probes, roots)
        a, b = pair_of(means)
        kl_mean = partial(_bregman, conjugate, natural, means, a, b, probes)
        return {"natural": natural, "conjugate": conjugate, "kl_mean": kl_mean}

    return {
        "log_partition": A,
        "mean": mean,
        "fisher": partial(fisher),
        "kl": partial(_bregman, A, mean, naturals, q, p, None if A.has(sp.exp) else wide),
        "kl_grad": partial(kl_grad),
        "natural": partial(lambda: by_mean().get("natural")),
        "conjugate": partial(lambda: by_mean().get("conjugate")),
        "kl_mean": partial(lambda: by_mean().get("kl_mean", lambda: None)()),
    }


def _bregman(F: sp.Expr, slope: Any, x: Any, a: Any, b: Any, probes: Probes | None) -> sp.Expr:
    """Return F(a) - F(b) - slope(b) . (x(a) - x(b)), simplified if there are probes."""
    gaps = (part.xreplace(a) - part.xreplace(b) for part in x)
    plain = F.xreplace(a) - F.xreplace(b) - dot(slope.xreplace(b), gaps)
    return plain if probes is None else shortest(tidy(plain, probes), plain)


def derive_parameters(
    usual: VectorParametrisation, plain: VectorSymbolic, probes: Probes
) -> dict[str, Any]:
    """Return the fields of `VectorSymbolic` that are in the usual parameters."""
    x, within, natural, B = usual
    naturals = components(theta, len(x))

    def to_parameter() -> Matrix | None:
        roots = solved(natural, x, naturals, probes)
        return Matrix([roots[part] for part in x]) if len(roots) == len(x) else None

    def kl_parameter() -> sp.Expr | None:
        if plain.mean is None:
            return None
        at = dict(zip(naturals, natural, strict=True))
        mean = Matrix([tidy(part, probes, at) for part in plain.mean])
        normaliser = tidy(plain.log_partition, probes, at) if B is None else B
        first, second = pair_of(x)
        return _bregman(normaliser, mean, natural, second, first, probes)

    return {
        "parameters": x,
        "within": within,
        "to_natural": Matrix(natural),
        "to_parameter": partial(to_parameter),
        "kl_parameter": partial(kl_parameter),
    }


def log_partitions(usual: VectorParametrisation, probes: Probes) -> Iterator[sp.Expr]:
    """Yield formulas for A, if B has one in theta. The caller checks them."""
    x, _, natural, B = usual
    naturals = components(theta, len(x))
    if B is not None:
        roots = solved(natural, x, naturals, probes)
        if B.free_symbols <= set(roots):
            # Signs that hold on the parameters' ranges need not hold on all of the domain.
            yield tidy(B, _image(naturals, natural, probes), roots)
            yield B.xreplace(roots)
