"""A derivation as text and as LaTeX."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from expfam.arrays import Range
from expfam.errors import FamilyError
from expfam.parse import set_text, spelled
from expfam.symbolic.derive import Symbolic
from expfam.symbolic.probes import members
from expfam.symbolic.simplify import recognised
from expfam.symbols import mu, mu_1, mu_2, observation, theta, theta_1, theta_2

# Each row: the field of Symbolic, its label, and its left side in text and in LaTeX.
_FUNCTIONS = [
    ("T", "statistic", "T(y)", "T(y)"),
    ("h", "base measure", "h(y)", "h(y)"),
    ("log_partition", "log-partition", "A(theta)", r"A(\theta)"),
    ("mean", "mean", "A'(theta)", r"A'(\theta)"),
    ("variance", "variance", "A''(theta)", r"A''(\theta)"),
    ("natural", "natural", "b'(mu)", r"b'(\mu)"),
    ("conjugate", "conjugate", "b(mu)", r"b(\mu)"),
]
_NUMERIC = "computed numerically"
_ESCAPES = {c: "\\" + c for c in "{}$%#&_"} | {"\n": " ", "\r": " "}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}"}


class Derivation(NamedTuple):
    """What is shown of a family or a template."""

    name: str
    symbolic: Symbolic
    #: The value of each constant, or the set of its values.
    constants: Mapping[sp.Symbol, sp.Basic]
    means: Range | None
    #: Whether the mean of T falls as the usual parameter rises.
    reverses: bool
    variable: str

    def written(self, format: str) -> str:
        """Return a line for each set and formula, or an ``aligned`` environment for math mode."""
        return laid_out(self.name, self._rows(format == "latex"), format)

    def _rows(self, latex: bool) -> Iterator[tuple[str, str, str]]:
        """Yield each row's label, its left side, and the rest."""
        s, write = self.symbolic, as_latex if latex else as_text
        observed = observation(self.variable)

        def divergence(label: str, pair: Any, kl: Any, slopes: Any = ()) -> Iterator[Any]:
            name = r"\mathrm{KL}" if latex else "KL"
            yield label, f"{name}({', '.join(map(write, pair))})", stated(kl, latex)
            for x, slope in zip(pair, slopes or (), strict=False):
                left = rf"\partial {name} / \partial {write(x)}" if latex else f"dKL/d{x}"
                yield "  gradient", left, stated(slope, latex)

        for symbol, value in self.constants.items():
            yield "constant", write(symbol), stated(value, latex)
        yield "support", write(observed), stated(s.support, latex)
        for point, weight in s.atoms:
            yield (
                "atom",
                f"h({write(point)})",
                f"{stated(weight, latex)}{_remark(', a point mass', latex)}",
            )
        if s.domain is not None:
            yield "domain", write(theta), stated(s.domain, latex)
        if self.means is not None:
            yield "means", write(mu), stated(sp.Interval.open(*map(_number, self.means)), latex)
        for field, label, plain, typeset in _FUNCTIONS:
            left = (typeset if latex else plain).replace("(y)", f"({write(observed)})")
            yield label, left, stated(getattr(s, field), latex)
        yield from divergence("divergence", (theta_1, theta_2), s.kl, s.kl_grad)
        yield from divergence("by means", (mu_1, mu_2), s.kl_mean, s.kl_mean_grad)
        if s.parameter is not None:
            yield "parameter", write(s.parameter), stated(s.within, latex)
            clash = spelled(s.parameter.name) == "theta"
            left = (r"\text{natural}" if latex else "natural") if clash else write(theta)
            yield "to natural", left, stated(s.to_natural, latex)
            yield from divergence("by parameter", members(s.parameter), s.kl_parameter)
        if self.reverses:
            reversal = f"ranks in reverse: as it rises, the mean of T({observed}) falls"
            yield "order", write(s.parameter), _remark(reversal, latex)


def laid_out(name: str, rows: Iterator[tuple[str, str, str]], format: str) -> str:
    """Join rows, each of a label, a left side and the rest, under a title."""
    if format not in ("text", "latex"):
        raise FamilyError(f'format must be "text" or "latex", not {format!r}.')
    if format == "text":
        lines = (f"  {label:<15}{left} {right}" for label, left, right in rows)
        return "\n".join([name, *lines])
    aligned = [f"& {_words(name)}", *(f"{a} &{b}" for _, a, b in rows)]
    return "\\begin{aligned}\n" + " \\\\\n".join(aligned) + "\n\\end{aligned}"


def stated(value: sp.Basic | None, latex: bool) -> str:
    """Write the rest of a row: "= formula", "in set", or that there is no closed form."""
    if value is None:
        return _remark(_NUMERIC if latex else f"is {_NUMERIC}", latex)
    relation = (r"\in" if latex else "in") if isinstance(value, sp.Set) else "="
    return f"{relation} {(as_latex if latex else as_text)(value)}"


def _remark(words: str, latex: bool) -> str:
    return rf"\quad {_words(words)}" if latex else words


def as_text(value: sp.Basic) -> str:
    """Write a formula or a set for a terminal."""
    if isinstance(value, sp.Set) and not value.has(sp.Float):
        return set_text(value)
    return str(_TextPrinter().doprint(_with_primes(value)))


def as_latex(value: sp.Basic) -> str:
    """Write a formula or a set for LaTeX's math mode."""
    return str(_MathPrinter().doprint(_with_primes(value)))


def _words(text: str) -> str:
    return rf"\text{{{text.translate(str.maketrans(_ESCAPES))}}}"


def _number(value: float) -> sp.Expr:
    simple = recognised(value, 4e-16)
    return sp.Float(value) if simple is None else simple


def _in_order(total: sp.Expr) -> list[sp.Expr]:
    """Order a sum's terms with a positive one first, and a number last unless it is that one."""
    terms = sorted(total.as_ordered_terms(), key=lambda term: term.is_Number)
    first = next((term for term in terms if term.as_coeff_Mul()[0] > 0), terms[0])
    return [first, *(term for term in terms if term != first)]


def _with_primes(expr: sp.Basic) -> sp.Basic:
    """Write the derivatives of a function such as zeta, which sympy leaves undone, with primes."""

    def primed(call: sp.Derivative, x: sp.Expr) -> sp.Expr:
        return sp.Function(call.expr.func.__name__ + "'" * call.derivative_count)(x)

    def is_plain(call: sp.Basic) -> bool:
        return isinstance(call, sp.Derivative) and len(call.expr.args) == 1

    moved = {s: primed(s.expr, s.point[0]) for s in expr.atoms(sp.Subs) if is_plain(s.expr)}
    return expr.xreplace(moved).replace(is_plain, lambda call: primed(call, call.expr.args[0]))


class _TextPrinter(StrPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _in_order(expr)

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.exp.is_Rational and expr.exp < 0 and expr.exp != -1:
            return f"1/{self._print(sp.Pow(expr.base, -expr.exp, evaluate=False))}"
        return str(super()._print_Pow(expr, rational))

    def _print_Interval(self, expr: sp.Interval) -> str:
        return f"({self._print(expr.start)}, {self._print(expr.end)})"


class _MathPrinter(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _in_order(expr)

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        word, *indices = spelled(expr.name).split("_")
        typeset = sp.latex(sp.Symbol("lambda" if word == "lam" else word))
        if len(word) > 1 and word.isalpha() and typeset == word:
            typeset = rf"\mathrm{{{word}}}"
        return typeset + f"_{{{','.join(indices)}}}" * bool(indices)

    def _named(self, name: str, argument: sp.Expr, exp: str | None) -> str:
        call = rf"{name}\left({self._print(argument)}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_loggamma(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._named(r"\log\Gamma", expr.args[0], exp)

    def _print_polygamma(self, expr: sp.Expr, exp: str | None = None) -> str:
        order, x = expr.args
        return self._named(r"\psi" + rf"^{{({order})}}" * (order != 0), x, exp)

    def _hprint_Function(self, name: str) -> str:
        word = name.rstrip("'")
        return str(super()._hprint_Function(word)) + name[len(word) :]
