"""What `Family.lambdify` returns."""

from functools import partial
from typing import Any

from expfam.assembly import FamilyParts
from expfam.errors import FamilyError
from expfam.numeric.export import ArrayLibrary, Function
from expfam.numeric.float_formula import FloatFormula
from expfam.parameter import UsualParameter
from expfam.symbolic.probes import members

QUANTITIES = (
    *("log_partition", "mean", "variance", "natural", "conjugate", "variance_from_mean"),
    *("kl", "kl_grad", "kl_mean", "kl_mean_grad", "to_natural", "to_parameter", "kl_parameter"),
)
#: Two numbers that are closer than this, for their size, lose too much of their difference.
_CLOSE = 1e-5


def lambdified(
    quantity: str, library: ArrayLibrary, parts: FamilyParts, usual: UsualParameter | None
) -> Function:
    """Return a quantity that has a closed form."""
    xp, part = library.xp, partial(lambdified, library=library, parts=parts, usual=usual)

    if quantity == "kl":
        reverse = _bregman(library, part("log_partition"), part("mean"), part("variance"))
        return lambda p, q, *gap: reverse(q, p, *gap)
    if quantity == "kl_grad":
        variance = part("variance")
        rise = _difference(library, part("mean"), variance)
        return lambda p, q: ((p - q) * variance(p), rise(q, p))
    if quantity == "kl_mean":
        conjugate, spread = part("conjugate"), part("variance_from_mean")
        natural, A = part("natural"), part("log_partition")
        low, high = parts.functions.natural.bounds
        by_means, kl = _bregman(library, conjugate, natural, lambda x: 1 / spread(x)), part("kl")
        inside = _or_else(library, by_means, lambda a, b: kl(natural(a), natural(b)))

        def to_infinity(a: Any, b: Any) -> Any:
            a, b = (xp.where(xp.isinf(b), x, xp.nan) for x in (a, b))
            return conjugate(a) - library.times(a, natural(b)) + A(natural(b))

        def kl_mean(a: Any, b: Any) -> Any:
            # An infinite mean may have a finite natural parameter, and a finite divergence.
            values = xp.where(xp.isinf(b) & (a != b), to_infinity(a, b), inside(a, b))
            # At an end of the range, the difference of two infinite terms has no value.
            ends = (a == low) | (a == high) | (b == low) | (b == high)
            return xp.where(ends & xp.isnan(values) & (spread(a) + spread(b) >= 0), xp.inf, values)

        return kl_mean
    if quantity == "kl_mean_grad":
        natural, spread = part("natural"), part("variance_from_mean")
        rise = _difference(library, natural, lambda x: 1 / spread(x))
        return lambda a, b: tuple(
            xp.where((a == b) & (spread(a) >= 0), 0.0, slope)
            for slope in (rise(a, b), (b - a) / spread(b))
        )
    if quantity == "kl_parameter" and usual is not None:
        return _kl_parameter(library, parts, usual)
    name = {"mean": "unclipped_mean", "to_parameter": "inverse"}.get(quantity, quantity)
    routed = getattr(usual if quantity.startswith("to_") else parts.functions, name)
    if routed.formula is None:
        raise FamilyError(
            f"{quantity} has no closed form in functions that can be evaluated, so it cannot be "
            "lambdified. The family's own method computes it numerically."
        )
    return library.routed(routed)


def _bregman(library: ArrayLibrary, value: Function, slope: Function, bend: Function) -> Function:
    between = library.bregman(lambda x: value(x[..., 0]), slope, lambda x: bend(x)[..., None])
    return lambda *arguments: between(*(x[..., None] for x in arguments))


def _difference(library: ArrayLibrary, value: Function, slope: Function) -> Function:
    between = library.difference(value, lambda x: slope(x)[..., None])
    return lambda a, b: between(a[..., None], b[..., None])[..., 0]


def _or_else(library: ArrayLibrary, first: Function, second: Function) -> Function:
    either = library.or_else(*(lambda a, b, f=f: f(a, b)[..., 0] for f in (first, second)))
    return lambda a, b: either(a[..., None], b[..., None])


def _kl_parameter(library: ArrayLibrary, parts: FamilyParts, usual: UsualParameter) -> Function:
    """Go by natural parameters, and by the formula near the ends or where A has no closed form."""
    xp, natural, x = library.xp, library.routed(usual.to_natural), usual.given.parameter
    direct = library.formula(FloatFormula(usual.symbolic.kl_parameter, *members(x)))

    def by_formula(a: Any, b: Any) -> Any:
        cancels = (a != b) & (abs(a - b) < _CLOSE * abs(a))
        return xp.where(xp.isnan(natural(a)) | xp.isnan(natural(b)) | cancels, xp.nan, direct(a, b))

    if parts.symbolic.kl is None:
        return by_formula
    kl, (low, high) = lambdified("kl", library, parts, usual), parts.functions.natural_range
    slope = library.formula(FloatFormula(usual.given.natural.diff(x), x))
    gap = _difference(library, natural, slope)

    def resolved(parameter: Any) -> Any:
        theta = natural(parameter)
        return xp.where(xp.minimum(theta - low, high - theta) > _CLOSE * abs(theta), theta, xp.nan)

    return _or_else(library, lambda a, b: kl(resolved(a), resolved(b), gap(b, a)), by_formula)
