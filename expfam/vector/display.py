"""The derivation of a family with several statistics, as text and as LaTeX."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from expfam.symbolic.display import as_latex, as_text, laid_out, stated
from expfam.symbols import components, mu, observation, theta
from expfam.vector.derive import VectorSymbolic, pair_of


def derivation(
    name: str, s: VectorSymbolic, constants: Mapping[str, sp.Expr], variable: str, format: str
) -> str:
    """Return a line for each set and for each entry of each formula."""
    latex = format == "latex"
    write = as_latex if latex else as_text
    naturals, means = components(theta, len(s.T)), components(mu, len(s.T))
    kl, observed = r"\mathrm{KL}" if latex else "KL", write(observation(variable))

    def entries(label: str, lefts: Any, values: Any) -> Iterator[tuple[str, str, str]]:
        if values is None:
            yield label, ", ".join(lefts), stated(None, latex).replace("is ", "are ")
            return
        for index, (left, value) in enumerate(zip(lefts, values, strict=True)):
            yield label * (not index), left, stated(value, latex)

    def indexed(letter: str, *indices: int) -> str:
        return write(sp.Symbol("_".join([letter, *(str(i + 1) for i in indices)])))

    def rows() -> Iterator[tuple[str, str, str]]:
        for key, value in constants.items():
            yield "constant", write(sp.Symbol(key)), stated(value, latex)
        yield "support", observed, stated(s.support, latex)
        for condition in sp.And.make_args(s.domain) if s.domain is not sp.true else ():
            yield "domain", write(condition.lhs), f"{condition.rel_op} {write(condition.rhs)}"
        count = range(len(s.T))
        yield from entries("statistics", [f"{indexed('T', i)}({observed})" for i in count], s.T)
        yield "base measure", f"h({observed})", stated(s.h, latex)
        yield "log-partition", f"A({write(theta)})", stated(s.log_partition, latex)
        yield from entries("mean", list(map(write, means)), s.mean)
        upper = [(i, j) for i in count for j in count if i <= j]
        fisher = None if s.fisher is None else [s.fisher[pair] for pair in upper]
        yield from entries("Fisher", [indexed("F", *pair) for pair in upper], fisher)
        yield from entries("natural", list(map(write, naturals)), s.natural)
        yield "conjugate", f"b({write(mu)})", stated(s.conjugate, latex)
        yield "divergence", kl, stated(s.kl, latex)
        for member, slopes in zip(pair_of(naturals), s.kl_grad or (), strict=False):
            by = map(write, member.values())
            lefts = [rf"\partial {kl} / \partial {x}" if latex else f"dKL/d{x}" for x in by]
            yield from entries("  gradient", lefts, slopes)
        yield "by means", kl, stated(s.kl_mean, latex)
        if s.parameters:
            yield from entries("parameters", list(map(write, s.parameters)), s.within)
            yield from entries("to natural", list(map(write, naturals)), s.to_natural)
            yield "by parameter", kl, stated(s.kl_parameter, latex)

    return laid_out(name, rows(), format)
