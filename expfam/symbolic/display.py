"""A derivation as text and as LaTeX."""

import sympy as sp

from expfam.arrays import Range
from expfam.parse import set_text
from expfam.symbolic.derive import Symbolic
from expfam.symbolic.simplify import recognised

# Each row: the field of Symbolic, its label, and its left side in text and in LaTeX.
_ROWS = [
    ("T", "statistic", "T(y)", "T(y)"),
    ("h", "base measure", "h(y)", "h(y)"),
    ("log_partition", "log-partition", "A(theta)", r"A(\theta)"),
    ("mean", "mean", "A'(theta)", r"A'(\theta)"),
    ("variance", "variance", "A''(theta)", r"A''(\theta)"),
    ("natural", "natural", "b'(mu)", r"b'(\mu)"),
    ("conjugate", "conjugate", "b(mu)", r"b(\mu)"),
    ("kl", "divergence", "KL(theta_1, theta_2)", r"\mathrm{KL}(\theta_1, \theta_2)"),
    ("kl_mean", "by means", "KL(mu_1, mu_2)", r"\mathrm{KL}(\mu_1, \mu_2)"),
]
_NUMERIC = "computed numerically"
_ESCAPES = {c: "\\" + c for c in "{}$%#&_"} | {"\n": " ", "\r": " "}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}"}


def as_text(name: str, symbolic: Symbolic, means: Range) -> str:
    """Return one line for each set and formula."""
    rows = [
        ("support", f"y in {set_text(symbolic.support)}"),
        ("domain", f"theta in {set_text(symbolic.domain)}"),
        ("means", "mu in ({}, {})".format(*map(_number, means))),
    ]
    for field, label, left, _ in _ROWS:
        formula = getattr(symbolic, field)
        rows.append((label, f"{left} is {_NUMERIC}" if formula is None else f"{left} = {formula}"))
    return "\n".join([name, *(f"  {label:<15}{content}" for label, content in rows)])


def as_latex(name: str, symbolic: Symbolic, means: Range) -> str:
    """Return an ``aligned`` environment, for use in math mode."""
    rows = [
        rf"& \text{{{name.translate(str.maketrans(_ESCAPES))}}}",
        rf"y &\in {sp.latex(symbolic.support)}",
        rf"\theta &\in {sp.latex(symbolic.domain)}",
        r"\mu &\in \left({}, {}\right)".format(*(sp.latex(_number(end)) for end in means)),
    ]
    for field, _, _, left in _ROWS:
        formula = getattr(symbolic, field)
        right = rf"\quad \text{{{_NUMERIC}}}" if formula is None else f"= {sp.latex(formula)}"
        rows.append(f"{left} &{right}")
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _number(value: float) -> sp.Expr:
    simple = recognised(value, 4e-16)
    return sp.Float(value) if simple is None else simple
