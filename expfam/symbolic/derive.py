"""The symbolic derivation: from A to the inverse mean map, the conjugate and the divergence."""

from dataclasses import dataclass

import sympy as sp

from expfam.numeric.high_precision import Exact, can_evaluate, to_float
from expfam.numeric.special_functions import ELEMENTARY
from expfam.quadrature.axis import Axis
from expfam.symbolic.simplify import (
    factored,
    has_awkward_power,
    in_exponential,
    linear_in,
    masked,
    shortest,
)
from expfam.symbolic.time_limit import attempt
from expfam.symbols import mu, mu_1, mu_2, theta, theta_1, theta_2

_SECONDS = 2.0


@dataclass(frozen=True)
class Symbolic:
    """A family's formulas, each None where no closed form was found.

    Attributes
    ----------
    T, h : sympy.Expr
        In ``y``.
    support, domain : sympy.Set
        The values of ``y`` and of ``theta``.
    log_partition, mean, variance : sympy.Expr or None
        In ``theta``.
    natural, conjugate, variance_from_mean : sympy.Expr or None
        In ``mu``.
    kl, kl_grad : sympy.Expr and a pair of them, or None
        In ``theta_1`` and ``theta_2``.
    kl_mean, kl_mean_grad : sympy.Expr and a pair of them, or None
        In ``mu_1`` and ``mu_2``.
    """

    T: sp.Expr
    h: sp.Expr
    support: sp.Set
    domain: sp.Interval
    log_partition: sp.Expr | None = None
    mean: sp.Expr | None = None
    variance: sp.Expr | None = None
    kl: sp.Expr | None = None
    kl_grad: tuple[sp.Expr, sp.Expr] | None = None
    natural: sp.Expr | None = None
    conjugate: sp.Expr | None = None
    variance_from_mean: sp.Expr | None = None
    kl_mean: sp.Expr | None = None
    kl_mean_grad: tuple[sp.Expr, sp.Expr] | None = None


def derive(A: sp.Expr, mean: sp.Expr, variance: sp.Expr, axis: Axis) -> dict[str, object]:
    """Return the fields of `Symbolic` that follow from A and its two derivatives."""
    p, q = {theta: theta_1}, {theta: theta_2}
    found: dict[str, object] = {
        "log_partition": A,
        "mean": mean,
        "variance": variance,
        "kl": A.subs(q) - A.subs(p) + mean.subs(p) * (theta_1 - theta_2),
        "kl_grad": ((theta_1 - theta_2) * variance.subs(p), mean.subs(q) - mean.subs(p)),
    }
    natural = _inverse(mean, axis)
    if natural is None:
        return found
    natural = _fewer_signs(natural)
    centre = to_float(Exact(mean, theta)(axis(0.3)))
    conjugate = mu * natural - _at_inverse(A, natural, mean, axis)
    conjugate = attempt(_SECONDS, lambda: _by_logarithms(conjugate, centre)) or conjugate
    spread = shortest(
        _fewer_signs(factored(1 / natural.diff(mu))), variance.xreplace({theta: natural})
    )
    a, b = {mu: mu_1}, {mu: mu_2}
    kl_mean = conjugate.xreplace(a) - conjugate.xreplace(b) - natural.xreplace(b) * (mu_1 - mu_2)
    if variance.is_number:
        found["kl"], kl_mean = (
            variance * (theta_1 - theta_2) ** 2 / 2,
            (mu_1 - mu_2) ** 2 / (2 * variance),
        )
    return found | {
        "natural": natural,
        "conjugate": conjugate,
        "variance_from_mean": spread,
        "kl_mean": attempt(_SECONDS, lambda: _by_logarithms(kl_mean, centre)) or kl_mean,
        "kl_mean_grad": (
            natural.xreplace(a) - natural.xreplace(b),
            (mu_2 - mu_1) / spread.xreplace(b),
        ),
    }


def _fewer_signs(expr: sp.Expr) -> sp.Expr:
    """Write -mu/(mu - 1) as mu/(1 - mu)."""

    def flipped(product: sp.Expr) -> sp.Expr:
        for i, factor in enumerate(product.args):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_odd and base.as_coeff_Add()[0] < 0:
                return sp.Mul(-1, *product.args[:i], (-base) ** power, *product.args[i + 1 :])
        return product

    return expr.replace(lambda e: e.is_Mul and e.as_coeff_Mul()[0] < 0, flipped)


def _inverse(mean: sp.Expr, axis: Axis) -> sp.Expr | None:
    """Return the root of mean(theta) = mu that gives theta back all across the domain."""
    if any(type(f).__name__ not in (*ELEMENTARY, "LambertW") for f in mean.atoms(sp.Function)):
        return None
    if has_awkward_power(mean):
        return None
    for root in attempt(_SECONDS, lambda: _roots(mean)) or ():
        usable = all(map(can_evaluate, sp.preorder_traversal(root))) and not root.has(sp.I)
        if usable and sp.count_ops(root) < 60 and _is_identity(root.xreplace({mu: mean}), axis):
            return root
    return None


def _roots(mean: sp.Expr) -> list[sp.Expr]:
    u = sp.Dummy(positive=True)
    plain = mean.rewrite([sp.sinh, sp.cosh, sp.tanh, sp.coth], sp.exp)
    form, rate = in_exponential(plain, theta, u) or (mean, None)
    if rate is not None and form.has(theta):
        return []
    unknown = theta if rate is None else u
    form, numbers = masked(form)
    if form.is_rational_function(unknown):
        above, below = sp.fraction(sp.cancel(form))
        equation = sp.Poly(above - mu * below, unknown)
        # The radicals of higher degrees are no more use than the numerical inverse.
        simple = equation.degree() <= 2 or equation.length() <= 2
        roots = list(sp.roots(equation)) if simple else []
    else:
        roots = sp.solve(form - mu, unknown, check=False, simplify=False, rational=False)
    roots = [shortest(factored(r), r) for r in (root.xreplace(numbers) for root in roots)]
    return roots if rate is None else [sp.log(root) / rate for root in roots]


def _is_identity(expr: sp.Expr, axis: Axis) -> bool:
    exact = Exact(expr, theta)
    points = axis.inside(0.3, -0.4, 1.1, -1.2, 2.3, -2.4, 3.7, -3.8, 5.1, -5.2, 7.3, -7.4)
    return all(abs(to_float(exact(x)) - x) <= 1e-14 * abs(x) for x in points)


def _at_inverse(A: sp.Expr, natural: sp.Expr, mean: sp.Expr, axis: Axis) -> sp.Expr:
    """Return A(natural), with W(x*exp(x)) read as x and sqrt(x**2) as x or -x where that holds."""
    plain = A.xreplace({theta: natural})
    for part in plain.atoms(sp.LambertW):
        powers = [f.exp for f in sp.Mul.make_args(part.args[0]) if isinstance(f, sp.exp)]
        plain = _replaced(plain, part, powers, mean, axis)
    for part in plain.atoms(sp.Abs):
        plain = _replaced(plain, part, [part.args[0], -part.args[0]], mean, axis)
    return plain


def _replaced(
    expr: sp.Expr, part: sp.Expr, options: list[sp.Expr], mean: sp.Expr, axis: Axis
) -> sp.Expr:
    for option in options:
        if _is_identity((theta * option / part).xreplace({mu: mean}), axis):
            return expr.xreplace({part: option})
    return expr


def _by_logarithms(expr: sp.Expr, centre: float) -> sp.Expr:
    """Split the logarithms of products, and gather the terms of each logarithm."""
    inside = dict.fromkeys(expr.free_symbols, sp.Rational(centre))

    def split(argument: sp.Expr) -> sp.Expr:
        powers = [f.as_base_exp() for f in sp.Mul.make_args(factored(argument))]
        # A factor with an odd power cannot change sign inside the range; one with an even can.
        if any(power.is_even and base.free_symbols for base, power in powers):
            return sp.log(argument)
        signs = [1 if base.xreplace(inside) > 0 else -1 for base, _ in powers]
        return sp.Add(*(p * sp.log(s * b) for (b, p), s in zip(powers, signs, strict=True)))

    found = linear_in(expr.replace(sp.log, split), sp.log)
    if found is None:
        return expr
    rest, slopes = found
    groups: dict[sp.Expr, sp.Expr] = {}
    for log in slopes:
        slope = sp.expand_mul(slopes[log])
        sign = -1 if -slope in groups else 1
        groups[sign * slope] = groups.get(sign * slope, 0) + sign * log
    return shortest(factored(rest), rest) + sp.Add(
        *(slope * logs for slope, logs in groups.items())
    )
