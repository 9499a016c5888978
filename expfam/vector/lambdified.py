"""What `VectorFamily.lambdify` returns."""

from functools import partial
from typing import Any

from expfam.numeric.export import ArrayLibrary, Function
from expfam.symbols import components, mu
from expfam.vector.assembly import VectorParts
from expfam.vector.formula import VectorFormula

QUANTITIES = (
    *("log_partition", "mean", "fisher", "natural", "conjugate", "kl", "kl_grad", "kl_mean"),
    *("to_natural", "to_parameter", "kl_parameter"),
)


def lambdified(quantity: str, library: ArrayLibrary, parts: VectorParts) -> Function:
    """Return a quantity that has a closed form."""
    xp, part = library.xp, partial(lambdified, library=library, parts=parts)
    functions, usual, count = parts.functions, parts.usual, len(parts.triple.T)

    def exported(formula: VectorFormula, *shape: int) -> Function:
        steps = library.formula(formula.floats)

        def function(*vectors: Any) -> Any:
            vectors = xp.broadcast_arrays(*vectors)
            entries = steps(*(column for x in vectors for column in xp.moveaxis(x, -1, 0)))
            return xp.stack(entries, axis=-1).reshape((*vectors[0].shape[:-1], *shape))

        return function

    if quantity == "kl":
        reverse = library.bregman(part("log_partition"), part("mean"), part("fisher"))
        return lambda p, q: reverse(q, p)
    if quantity == "kl_grad":
        fisher = part("fisher")
        rise = library.difference(part("mean"), fisher)
        return lambda p, q: ((fisher(p) @ (p - q)[..., None])[..., 0], rise(q, p))
    if quantity == "kl_mean":
        means, natural = components(mu, count), parts.symbolic.natural
        assert natural is not None
        ordinary = functions.mean(parts.analysis.probes[:1])[0]
        bend = exported(VectorFormula(list(natural.jacobian(means)), means, ordinary), count, count)
        inside = library.bregman(part("conjugate"), part("natural"), bend)
        return library.or_else(inside, exported(functions.formula("kl_mean")))
    if usual is not None and quantity == "kl_parameter":
        kl, to_natural = part("kl"), part("to_natural")
        return library.or_else(
            lambda a, b: kl(to_natural(a), to_natural(b)), exported(usual.divergence)
        )
    if usual is not None and quantity.startswith("to_"):
        return exported(usual.natural if quantity == "to_natural" else usual.inverse, count)
    axes = {"mean": 1, "natural": 1, "fisher": 2}.get(quantity, 0)
    function = exported(functions.formula(quantity), *[count] * axes)
    if quantity in ("natural", "conjugate"):
        return function

    def in_domain(x: Any) -> Any:
        inside: Any = (parts.analysis.domain.slack(x) > 0).all(axis=-1)
        return xp.where(inside[(..., *[None] * axes)], function(x), xp.nan)

    return in_domain
