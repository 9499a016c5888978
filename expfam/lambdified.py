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


def lambdified(
    quantity: str, library: ArrayLibrary, parts: FamilyParts, usual: UsualParameter | None
) -> Function:
    """Return a quantity that has a closed form."""
    xp, part = library.xp, partial(lambdified, library=library, parts=parts, usual=usual)

    def bregman(value: Function, slope: Function, bend: Function) -> Function:
        between = library.bregman(lambda x: value(x[..., 0]), slope, lambda x: bend(x)[..., None])
        return lambda a, b: between(a[..., None], b[..., None])

    if quantity == "kl":
        reverse = bregman(part("log_partition"), part("mean"), part("variance"))
        return lambda p, q: reverse(q, p)
    if quantity == "kl_grad":
        mean, variance = part("mean"), part("variance")
        return lambda p, q: ((p - q) * variance(p), mean(q) - mean(p))
    if quantity == "kl_mean":
        conjugate, spread = part("conjugate"), part("variance_from_mean")
        natural, A = part("natural"), part("log_partition")
        low, high = parts.functions.natural.bounds
        inside = bregman(conjugate, natural, lambda x: 1 / spread(x))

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
        return lambda a, b: tuple(
            xp.where((a == b) & (spread(a) >= 0), 0.0, slope)
            for slope in (natural(a) - natural(b), (b - a) / spread(b))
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


def _kl_parameter(library: ArrayLibrary, parts: FamilyParts, usual: UsualParameter) -> Function:
    """Go by natural parameters, and by the formula at the ends or where A has no closed form."""
    xp, natural = library.xp, library.routed(usual.to_natural)
    pair = members(usual.given.parameter)
    direct = library.formula(FloatFormula(usual.symbolic.kl_parameter, *pair))

    def within(a: Any, b: Any) -> Any:
        outside = xp.isnan(natural(a)) | xp.isnan(natural(b))
        return xp.where(outside, xp.nan, direct(a, b))[..., 0]

    kl = None if parts.symbolic.kl is None else lambdified("kl", library, parts, usual)
    both: Function = within
    if kl is not None:
        both = library.or_else(lambda a, b: kl(natural(a), natural(b))[..., 0], within)
    return lambda a, b: both(a[..., None], b[..., None])
