"""The symbolic derivation: from A to the inverse mean map, the conjugate and the divergence."""

# ruff: noqa: RUF009
# Each default that is a call here makes a descriptor, and no shared value.

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import sympy as sp

from expfam.numeric.high_precision import Exact, to_float
from expfam.quadrature.domain import Axis
from expfam.symbolic.inverse import composed, inverse
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import NEAR, WIDE, Point, Probes, axis_over, for_both, members
from expfam.symbolic.simplify import (
    factored,
    fewer_signs,
    hyperbolic,
    neatest,
    shortest,
    substituted,
)
from expfam.symbolic.work_limit import attempt
from expfam.symbols import mu, mu_1, mu_2, observation, theta, theta_1, theta_2, y

#: Values of the constants, each with an axis over the variable. A family has one, with no values.
Settings = Sequence[tuple[Point, Axis]]

_EFFORT = 1.0
_TRIGONOMETRIC = (sp.sin, sp.cos, sp.sinh, sp.cosh)


class _OnDemand:
    """A field that may be given as a `functools.partial`, which is called when it is first read.

    Most programs never look at the formulas that take longest to simplify.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type) -> Any:
        if record is None:
            return None
        if isinstance(value := vars(record)[self._name], partial):
            value = vars(record)[self._name] = value()
        return value

    def __set__(self, record: Any, value: Any) -> None:
        vars(record)[self._name] = value


def on_demand() -> Any:
    """Declare a field of a dataclass to be worked out when it is first read."""
    return _OnDemand()


class FormulaRecord:
    """A dataclass of formulas, in which one name stands for one symbol."""

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The very symbols that the formulas hold, by name, for use in ``subs`` and ``diff``."""
        found = set(self._variables())
        for name in vars(self):
            value = getattr(self, name)
            found |= set() if value is None else sp.Tuple(value).free_symbols
        return {symbol.name: symbol for symbol in sorted(found, key=str)}

    def _variables(self) -> list[sp.Symbol]:
        """Return the symbols that the formulas are functions of, though a constant one lacks it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Symbolic(FormulaRecord):
    r"""A family's formulas, each None where no closed form was found.

    Attributes
    ----------
    T : sympy.Expr
        The sufficient statistic, in ``y``.
    h : sympy.Expr
        The base measure, in ``y``.
    support : sympy.Set
        The values of ``y``, apart from any atoms.
    domain : sympy.Interval
        The values of ``theta``.
    log_partition : sympy.Expr or None
        :math:`A(\theta)`.
    mean : sympy.Expr or None
        :math:`A'(\theta)`.
    variance : sympy.Expr or None
        :math:`A''(\theta)`.
    kl : sympy.Expr or None
        :math:`A(\theta_2) - A(\theta_1) - A'(\theta_1)(\theta_2 - \theta_1)`.
    kl_grad : pair of sympy.Expr, or None
        Its derivatives by ``theta_1`` and by ``theta_2``.
    natural : sympy.Expr or None
        The natural parameter :math:`b'(\mu)` of the mean ``mu``.
    conjugate : sympy.Expr or None
        :math:`b(\mu) = \sup_\theta\, \mu\theta - A(\theta)`.
    variance_from_mean : sympy.Expr or None
        :math:`A''(b'(\mu))`.
    kl_mean : sympy.Expr or None
        :math:`b(\mu_1) - b(\mu_2) - b'(\mu_2)(\mu_1 - \mu_2)`.
    kl_mean_grad : pair of sympy.Expr, or None
        Its derivatives by ``mu_1`` and by ``mu_2``.
    atoms : tuple of pairs of sympy.Expr
        The point masses, as (point, weight).
    parameter : sympy.Symbol or None
        The usual parameter, such as ``p``.
    within : sympy.Interval or None
        Its values.
    to_natural : sympy.Expr or None
        ``theta`` in terms of the usual parameter.
    to_parameter : sympy.Expr or None
        The usual parameter in terms of ``theta``.
    kl_parameter : sympy.Expr or None
        The divergence between two values of the usual parameter, such as ``p_1`` and ``p_2``.
    """

    T: sp.Expr
    h: sp.Expr
    support: sp.Set
    domain: sp.Interval
    log_partition: sp.Expr | None = None
    mean: sp.Expr | None = None
    variance: sp.Expr | None = None
    kl: sp.Expr | None = on_demand()
    kl_grad: tuple[sp.Expr, sp.Expr] | None = None
    natural: sp.Expr | None = None
    conjugate: sp.Expr | None = None
    variance_from_mean: sp.Expr | None = None
    kl_mean: sp.Expr | None = on_demand()
    kl_mean_grad: tuple[sp.Expr, sp.Expr] | None = on_demand()
    atoms: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    parameter: sp.Symbol | None = None
    within: sp.Interval | None = None
    to_natural: sp.Expr | None = None
    to_parameter: sp.Expr | None = on_demand()
    kl_parameter: sp.Expr | None = on_demand()

    def _variables(self) -> list[sp.Symbol]:
        own = [theta, mu, *([] if self.parameter is None else [self.parameter])]
        return [*own, *(member for x in own for member in members(x))]


Record = TypeVar("Record", bound=FormulaRecord)


def presented(formulas: Record, variable: str) -> Record:
    """Name the observation as the user does, and make symbols that share a name the same.

    A usual parameter called mu may be positive, whereas the mean mu is only real.
    """
    symbols = formulas._variables()
    first = {symbol.name: symbol for symbol in reversed(symbols)}
    change = {x: first[x.name] for x in symbols} | {y: observation(variable)}
    if all(old == new for old, new in change.items()):
        return formulas

    def renamed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(renamed, value))
        return None if value is None else value.xreplace(change)

    def field(name: str) -> Any:
        return renamed(getattr(formulas, name))

    return type(formulas)(
        **{
            name: partial(field, name) if isinstance(value, partial) else field(name)
            for name, value in vars(formulas).items()
        }
    )


def amended(formulas: Record, **changes: Any) -> Record:
    """Like `dataclasses.replace`, but without working out what has not been read yet."""
    fields: dict[str, Any] = {
        name: partial(getattr, formulas, name) if isinstance(value, partial) else value
        for name, value in vars(formulas).items()
    }
    return type(formulas)(**fields | changes)


def probes_of(x: sp.Symbol, settings: Settings, steps: Sequence[float]) -> Probes:
    """Return points along each axis, for a variable and for the two members compared by it."""
    return Probes(
        {**constants, **for_both(x, value)}
        for constants, axis in settings
        for value in axis.inside(*steps)
    )


def derive(A: sp.Expr, mean: sp.Expr, variance: sp.Expr, settings: Settings) -> dict[str, Any]:
    """Return the fields of `Symbolic` that follow from A and its two derivatives."""
    near, wide = (probes_of(theta, settings, steps) for steps in (NEAR, WIDE))
    given, A = A, shortest(A, hyperbolic(A))
    mean, variance = _shorter_moments(A, mean, variance, wide)
    p, q = {theta: theta_1}, {theta: theta_2}
    found: dict[str, Any] = {
        "log_partition": given,
        "mean": mean,
        "variance": variance,
        "kl": partial(_kl, A, mean, wide),
        "kl_grad": (
            (theta_1 - theta_2) * variance.xreplace(p),
            mean.xreplace(q) - mean.xreplace(p),
        ),
    }
    natural = inverse(mean, theta, mu, near)
    if natural is None:
        return found
    wide = _with_means(wide, mean, natural)
    conjugate = gathered(mu * natural - composed(A, theta, natural, wide), wide)
    spread = shortest(
        fewer_signs(factored(1 / natural.diff(mu))), substituted(variance, {theta: natural})
    )
    return found | {
        "natural": natural,
        "conjugate": conjugate,
        "variance_from_mean": spread,
        "kl_mean": partial(_kl_mean, conjugate, natural, wide),
        "kl_mean_grad": partial(_kl_mean_grad, natural, spread, wide),
    }


def derive_parameter(
    x: sp.Symbol, natural: sp.Expr, B: sp.Expr | None, A: sp.Expr | None, settings: Settings
) -> dict[str, Any]:
    """Return the fields of `Symbolic` that follow from theta = natural(x) and A(theta) = B(x)."""
    near, wide = (probes_of(x, settings, steps) for steps in (NEAR, WIDE))
    return {
        "parameter": x,
        "to_natural": natural,
        "to_parameter": partial(_to_parameter, x, natural, near),
        "kl_parameter": partial(_kl_parameter, x, natural, B, A, wide),
    }


def _kl(A: sp.Expr, mean: sp.Expr, probes: Probes) -> sp.Expr:
    p, q = {theta: theta_1}, {theta: theta_2}
    kl = A.xreplace(q) - A.xreplace(p) + mean.xreplace(p) * (theta_1 - theta_2)
    # No precision could recover exp(-1e9) from a ratio of two sums like 1 + exp(-1e9).
    return kl if A.has(sp.exp) else shortest(_by_size(gathered(kl, probes), probes), kl)


def _kl_mean(conjugate: sp.Expr, natural: sp.Expr, probes: Probes) -> sp.Expr:
    a, b = {mu: mu_1}, {mu: mu_2}
    rise = conjugate.xreplace(a) - conjugate.xreplace(b)
    return gathered(rise - natural.xreplace(b) * (mu_1 - mu_2), probes)


def _kl_mean_grad(natural: sp.Expr, spread: sp.Expr, probes: Probes) -> tuple[sp.Expr, sp.Expr]:
    a, b = {mu: mu_1}, {mu: mu_2}
    rise = natural.xreplace(a) - natural.xreplace(b)
    return shortest(gathered(rise, probes), rise), (mu_2 - mu_1) / spread.xreplace(b)


def _to_parameter(x: sp.Symbol, natural: sp.Expr, probes: Probes) -> sp.Expr | None:
    # The usual parameter may itself be called theta.
    level = sp.Dummy(real=True)
    root = inverse(natural, x, level, probes)
    return None if root is None else root.xreplace({level: theta})


def _kl_parameter(
    x: sp.Symbol, natural: sp.Expr, B: sp.Expr | None, A: sp.Expr | None, probes: Probes
) -> sp.Expr | None:
    if B is None and A is None:
        return None
    B = gathered(composed(A, theta, natural, probes) if B is None else B, probes)
    p, q = ({x: member} for member in members(x))
    mean = neatest(B.diff(x) / natural.diff(x))
    rise = gathered(natural.xreplace(p) - natural.xreplace(q), probes)
    return gathered(B.xreplace(q) - B.xreplace(p) + mean.xreplace(p) * rise, probes)


def holds(formulas: Symbolic, exact: Sequence[Callable[[Any], Any]], axis: Axis) -> bool:
    """Whether formulas that were simplified for other constants agree with A, A' and A''."""
    f, (A, mean, variance), (p, q) = formulas, exact, axis.inside(0.3, -1.2)

    def kl(p: Any, q: Any) -> Any:
        return A(q) - A(p) - mean(p) * (q - p)

    def true(point: Point, *claims: tuple[sp.Expr | None, Any]) -> bool:
        return all(
            math.isclose(to_float(Probes([point]).values(formula)[0]), truth, rel_tol=1e-11)
            for formula, truth in claims
            if formula is not None
        )

    if f.parameter is not None:
        pair = axis_over(f.within).inside(0.3, -1.2)
        first, second = map(Exact(f.to_natural, f.parameter), pair)
        point = {theta: first, **dict(zip(members(f.parameter), pair, strict=True))}
        if not true(point, (f.to_parameter, pair[0]), (f.kl_parameter, kl(first, second))):
            return False
    a, b, spread, between = mean(p), mean(q), variance(p), kl(p, q)
    return true(
        {theta: p, theta_1: p, theta_2: q, mu: a, mu_1: a, mu_2: b},
        (f.mean, a),
        (f.variance, spread),
        (f.kl, between),
        (f.natural, p),
        (f.conjugate, a * p - A(p)),
        (f.variance_from_mean, spread),
        (f.kl_mean, between),
        (None if f.kl_mean_grad is None else f.kl_mean_grad[0], p - q),
    )


def _shorter_moments(
    A: sp.Expr, mean: sp.Expr, variance: sp.Expr, probes: Probes
) -> tuple[sp.Expr, sp.Expr]:
    """Try the derivatives of A with its logarithms split, and trigonometric identities."""
    means, variances = [mean, A.diff(theta)], [variance]
    if any(log.args[0].is_Mul for log in A.atoms(sp.log)) and sp.count_ops(variance) > 8:
        means.append(neatest(gathered(A, probes).diff(theta)))
        variances.append(neatest(means[-1].diff(theta)))
    if A.has(*_TRIGONOMETRIC):
        variances.append(A.diff(theta, 2))
        for forms in (means, variances):
            forms.append(attempt(_EFFORT, partial(sp.trigsimp, forms[-1])) or forms[0])
    return _by_size(shortest(*means), probes), _by_size(shortest(*variances), probes)


def _by_size(expr: sp.Expr, probes: Probes) -> sp.Expr:
    """Write sqrt(-theta)/theta as -1/sqrt(-theta), where theta is negative."""
    if probes.sign(theta) >= 0 or all(p.exp.is_Integer for p in expr.atoms(sp.Pow)):
        return expr
    sizes = {x: sp.Dummy(positive=True) for x in (theta, theta_1, theta_2)}
    plain = neatest(substituted(expr, {x: -size for x, size in sizes.items()}))
    return shortest(plain.xreplace({size: -x for x, size in sizes.items()}), expr)


def _with_means(probes: Probes, mean: sp.Expr, natural: sp.Expr) -> Probes:
    """Add the mean to each point, and drop those where it is rounded to an end of its range."""
    means = zip(probes.points, map(to_float, probes.values(mean)), strict=True)
    found = Probes({**point, **for_both(mu, m)} for point, m in means if math.isfinite(m))
    naturals = zip(found.points, map(to_float, found.values(natural)), strict=True)
    return Probes(point for point, x in naturals if math.isclose(x, point[theta], rel_tol=1e-3))
