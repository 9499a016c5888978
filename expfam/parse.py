"""Formulas and sets as text, read without running any code."""

import difflib
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.printing.str import StrPrinter

from expfam.errors import ParseError
from expfam.symbolic.simplify import gamma, power, rational
from expfam.symbolic.work_limit import TooMuchWork, within

__all__ = ["ParseError", "expression_text", "parse_expression", "parse_set", "set_text"]

MAX_LENGTH = 20_000
MAX_DEPTH = 40
MAX_DIGITS = 1_000
MAX_ARGUMENT = 1_000
MAX_EFFORT = 12.0

_ELEMENTARY = "exp log sqrt cbrt sin cos tan cot sec csc asin acos atan acot atan2 sinh cosh tanh"
_ELEMENTARY += " coth sech csch asinh acosh atanh acoth sinc Abs sign floor ceiling Max Min"
_SPECIAL = "factorial binomial gamma loggamma digamma trigamma polygamma beta lowergamma uppergamma"
_SPECIAL += " erf erfc erfi Ei expint besseli besselk besselj bessely LambertW zeta polylog"
_SPECIAL += " RisingFactorial FallingFactorial harmonic elliptic_k elliptic_e Heaviside"
_LOGIC = {"And": sp.And, "Or": sp.Or, "Not": sp.Not}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in f"{_ELEMENTARY} {_SPECIAL} Eq Ne Piecewise".split()},
    **_LOGIC,
    "Phi": lambda x: sp.erfc(-x / sp.sqrt(2)) / 2,
    **{
        f"{letter}{gap}{order}": partial(function, order)
        for letter, function in (("I", sp.besseli), ("K", sp.besselk))
        for gap in ("", "_")
        for order in (0, 1)
    },
}
_SYNONYMS = {"ln": "log", "abs": "Abs", "max": "Max", "min": "Min", "Gamma": "gamma"}
_SYNONYMS |= {
    "B": "beta",
    "Beta": "beta",
    "C": "binomial",
    "choose": "binomial",
    "binom": "binomial",
}
_SYNONYMS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_SYNONYMS |= {"√": "sqrt"}
CONSTANTS = {"pi": sp.pi, "E": sp.E, "e": sp.E, "EulerGamma": sp.EulerGamma, "oo": sp.oo}
CONSTANTS |= {"inf": sp.oo, "∞": sp.oo, "True": sp.true, "False": sp.false}
_OPERATORS = {"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≤": "<=", "≥": ">="}
_OPERATORS |= {"²": "^2", "³": "^3"}
_BRACKETS = {"[": "(", "{": "(", "]": ")", "}": ")"}
RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
#: An interval and a finite set, with a sign or a word for their union between them.
_WITH_POINTS = re.compile(r"[])][^(){}]{0,7}\{|\}[^(){}]{0,7}[(\[]")
#: A name in backticks, within which a backtick is doubled.
_QUOTED = "`(?:[^`]|``)*`"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_QUOTED}|{_NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")


def parse_expression(text: str, symbols: Mapping[str, sp.Expr], *, exact: bool = False) -> Any:
    """Read a formula or an inequality.

    Parameters
    ----------
    text : str
        The formula. ``^`` and ``**`` both mean a power, ``y!`` a factorial and ``|y|`` an absolute
        value. Any brackets group, and a Greek letter means the same as its name.
    symbols : mapping of str to sympy.Expr
        What each name stands for: a variable or a number.
    exact : bool
        Whether to read a decimal such as ``3.7`` as a fraction and not as a float.

    Returns
    -------
    sympy.Basic

    Raises
    ------
    ParseError
        If the text is malformed, uses an unknown name or exceeds a limit.

    Examples
    --------
    >>> from expfam import theta
    >>> parse_expression("θ^2/2", {"theta": theta})
    theta**2/2
    """
    return read_with(FormulaParser, text, symbols, FormulaParser.formula, exact)


def parse_set(text: str, symbols: Mapping[str, sp.Expr] | None = None) -> sp.Set:
    """Read an interval ``(0, 1]``, a finite set ``{0, 1}``, or consecutive integers.

    Those are written ``0..oo`` or ``{0, 1, 2, ...}``. The ends may use ``symbols``.
    """
    symbols = symbols or {}
    if isinstance(text, str) and _WITH_POINTS.search(text):
        raise ParseError(
            f"{_quote(text)} joins points to an interval. Give the interval alone, and its "
            "separate points as atoms={point: weight}."
        )
    if not isinstance(text, str) or not re.search(r"\.\.|…", text):
        return read_with(FormulaParser, text, symbols, FormulaParser.set)
    bare = text.strip().removeprefix("{").removesuffix("}")
    sides = [side.strip(", ") for side in re.split(r"\.{2,3}|…", bare)]
    dotted = "," in bare
    if dotted and len(sides) == 3 and not sides[0] and not sides[2]:
        sides = ["-oo", "oo"] if _consecutive(sides[1], symbols) else []
    elif dotted and len(sides) == 2:
        sides = [sides[0] or "-oo", sides[1] or "oo"]
    runs = [_consecutive(side, symbols) for side in sides]
    if len(runs) == 2 and all(runs):
        low, high = runs[0][0], runs[1][-1]
        whole = (low.is_integer or low == -sp.oo) and (high.is_integer or high == sp.oo)
        if whole and not (high - low).is_extended_negative:
            return sp.Range(low, high + 1)
    raise ParseError(
        f"{_quote(text)} is not a range of consecutive integers such as 0..10 or 1..oo."
    )


def _consecutive(text: str, symbols: Mapping[str, sp.Expr]) -> list[sp.Expr]:
    """Read numbers separated by commas, or return none unless each is 1 above the last."""
    items = read_with(FormulaParser, text, symbols, lambda parser: parser.listed(parser.sum))
    return items if all(b - a == 1 for a, b in itertools.pairwise(items)) else []


def expression_text(expr: sp.Basic) -> str:
    """Write a formula as text that `parse_expression` reads back to the same formula.

    Raises
    ------
    ParseError
        If the syntax cannot express it.
    """
    if not isinstance(expr, sp.Basic):
        raise TypeError(f"Expected a sympy expression, got {type(expr).__name__}.")
    try:
        text = _SavedTextPrinter().doprint(expr)
        parsed = parse_expression(text, {str(s.name): s for s in expr.atoms(sp.Symbol)})
    except ValueError as error:
        raise ParseError(f"This formula cannot be written as text. {error}") from None
    if parsed != expr and parsed != _evaluated(expr):
        raise ParseError(f"{_quote(text)} cannot be written as text: it reads back as {parsed}.")
    return text


def set_text(values: sp.Set) -> str:
    """Write an interval, a finite set or a range of integers for `parse_set`."""
    if isinstance(values, sp.FiniteSet):
        points = values.args if values.free_symbols else sorted(values, key=float)
        return "{" + ", ".join(map(expression_text, points)) + "}"
    if isinstance(values, sp.Interval):
        low, high = expression_text(values.start), expression_text(values.end)
        return f"{'(' if values.left_open else '['}{low}, {high}{')' if values.right_open else ']'}"
    if isinstance(values, sp.Range) and abs(values.step) == 1:
        ends = (values.start, values.stop - 1) if values.step == 1 else (values.inf, values.sup)
        return "..".join(map(expression_text, ends))
    raise ParseError(f"The set {values} cannot be written as text.")


def spelled(name: str) -> str:
    """Write the Greek letters of a name out: ``lambda_0`` for λ_0, and ``Gamma`` for Γ."""

    def word(match: re.Match[str]) -> str:
        letter = unicodedata.normalize("NFKC", match[0])
        found = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return found.title() if letter.isupper() else found.lower()

    return re.sub(r"[\u0391-\u03a1\u03a3-\u03a9\u03b1-\u03c9µϑϕ]", word, name)


def _evaluated(expr: sp.Basic) -> sp.Basic:
    """The expression as sympy would have built it, had nothing been held unevaluated."""
    if isinstance(expr, sp.Float):
        return sp.Float(float(expr))
    return expr.func(*map(_evaluated, expr.args)) if expr.args else expr


def _quote(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def tokens_of(text: str) -> list[tuple[str, int]]:
    """Return the tokens of a text with their columns. A name in backticks stays as it is."""
    plain = re.sub(f"{_QUOTED}|[^ -~]", lambda match: _OPERATORS.get(match[0], match[0]), text)
    return [(match[0], match.start()) for match in _TOKEN.finditer(plain)]


def read_with(
    kind: type[Any],
    text: str,
    symbols: Mapping[str, sp.Expr],
    rule: Callable[[Any], Any],
    exact: bool = False,
) -> Any:
    if not isinstance(text, str):
        raise TypeError(f"Expected text, got {type(text).__name__}.")
    if len(text) > MAX_LENGTH:
        raise ParseError(f"The text has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = kind(text, symbols, exact)
    try:
        result = within(MAX_EFFORT, lambda: rule(parser))
    except TooMuchWork:
        raise parser.error("it is too much work to evaluate") from None
    except ParseError:
        raise
    except Exception as error:  # sympy refuses bad arguments with errors of any type
        raise parser.error(" ".join(str(error).split()).rstrip(".")[:200]) from None
    if parser.next:
        raise parser.unexpected("an operator such as * or the end")
    return result


class FormulaParser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str, symbols: Mapping[str, sp.Expr], exact: bool) -> None:
        self.text, self.exact = text, exact
        self.symbols = {spelled(name): value for name, value in symbols.items()} | dict(symbols)
        self.names = list(symbols)
        self.tokens = [*tokens_of(text), ("", len(text))]
        self.position = self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][0]

    def take(self, *options: str) -> str:
        token = self.next
        if token not in options:
            return ""
        self.position += 1
        return token

    def expect(self, *options: str) -> str:
        if self.next not in options:
            raise self.unexpected(" or ".join(map(repr, options)))
        return self.take(*options)

    def error(self, reason: str) -> ParseError:
        return ParseError(f"Cannot read {_quote(self.text)}: {reason}.")

    def unexpected(self, wanted: str) -> ParseError:
        token, column = self.tokens[self.position]
        found = f"{_quote(token)} at character {column + 1}" if token else "the end"
        return self.error(f"expected {wanted}, found {found}")

    def formula(self) -> Any:
        self.unify_brackets()
        return self.comparison()

    def relations(self) -> list[tuple[Any, str, Any]]:
        self.unify_brackets()
        return list(self.links(self.sum(), self.sum))

    def unify_brackets(self) -> None:
        self.tokens = [(_BRACKETS.get(token, token), column) for token, column in self.tokens]

    def set(self) -> sp.Set:
        opening = self.take("{", "(", "[")
        if not opening:
            raise self.error("write a set as (0, oo), [0, 1], {0, 1} or 0..oo")
        items = self.listed(self.sum)
        if not all(item.is_extended_real or item.free_symbols for item in items):
            raise self.error("a set holds real numbers")
        if opening == "{":
            self.expect("}")
            return sp.FiniteSet(*items)
        closing = self.expect(")", "]")
        if len(items) != 2 or (items[0] >= items[1]) is sp.true:
            raise self.error("an interval has a lower end and a greater upper end")
        return sp.Interval(items[0], items[1], opening == "(", closing == ")")

    def listed(self, rule: Callable[[], Any]) -> list[Any]:
        items = [rule()]
        while self.take(","):
            items.append(rule())
        return items

    def comparison(self) -> Any:
        first = self.sum()
        links = [
            RELATIONS[relation](self.numeric(left), self.numeric(right))
            for left, relation, right in self.links(first, self.sum)
        ]
        return sp.And(*links) if links else first

    def links(self, left: Any, side: Callable[[], Any]) -> Iterator[tuple[Any, str, Any]]:
        """Yield each comparison of a chain such as ``a < b <= c``, whose first side is read."""
        while relation := self.take(*RELATIONS):
            right = side()
            yield left, relation, right
            left = right

    def sum(self) -> Any:
        terms = [self.multiplied(self.product())]
        while self.next in ("+", "-"):
            terms.append(self.multiplied(self.product()))
        return terms[0] if len(terms) == 1 else self.sized(sp.Add(*map(self.numeric, terms)))

    # A product stays a list until it is complete: multiplying in pairs would let sympy expand
    # the 2*(x + 1) in 2*(x + 1)*z, and the text of an expression would not read back to it.
    def product(self) -> list[Any]:
        factors = self.signed()
        while operator := self.take("*", "/"):
            more = self.signed()
            factors += more if operator == "*" else [self.power(f, sp.S(-1)) for f in more]
        return factors

    def multiplied(self, factors: list[Any]) -> Any:
        if len(factors) == 1:
            return factors[0]
        if sum(_digits(self.numeric(f).as_coeff_Mul()[0]) for f in factors) > 4 * MAX_DIGITS:
            raise self.too_large()
        return self.sized(sp.Mul(*factors))

    def signed(self) -> list[Any]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            factors = [sp.S(-1)] * (sign == "-") + self.signed()
        else:
            factors = self.group() if self.take("(") else [self.atom()]
            if self.take("!"):
                factors = [self.applied("factorial", [self.numeric(self.multiplied(factors))])]
            if self.take("**", "^"):
                factors = [self.power(self.multiplied(factors), self.multiplied(self.signed()))]
        self.depth -= 1
        return factors

    def group(self) -> list[Any]:
        depth, start = 0, self.position
        for index in range(start, len(self.tokens)):
            token = self.tokens[index][0]
            depth += (token == "(") - (token == ")")
            if depth < 0:
                break
            binary = token in ("+", "-") and index > start
            if depth == 0 and (binary or token in RELATIONS):
                inner = self.comparison()
                self.expect(")")
                return [inner]
        factors = self.product()
        self.expect(")")
        return factors

    def atom(self) -> Any:
        token = self.next
        if re.match(r"\.?[0-9]", token):
            return self.number(self.take(token))
        if self.take("|"):
            inner = self.sum()
            self.expect("|")
            return sp.Abs(self.numeric(inner))
        if not re.match(r"[^\W\d]|[∞√]", token):
            raise self.unexpected("a number, a name or '('")
        self.take(token)
        name = token if token in self.symbols else spelled(token)
        function = _SYNONYMS.get(name, name)
        if self.next == "(" and function in _FUNCTIONS:
            return self.call(function)
        known = CONSTANTS | self.symbols
        if name in known:
            return known[name]
        if self.next == "(":
            close = difflib.get_close_matches(token, _FUNCTIONS, 1, 0.7)
            hint = f"; did you mean {close[0]}" if close else ""
            raise self.error(f"unknown function {_quote(token)}{hint}")
        allowed = f"the variables are {', '.join(self.names)}" if self.names else "use numbers"
        raise self.error(f"unknown name {_quote(token)}; {allowed}")

    def number(self, token: str) -> sp.Expr:
        if len(token) > MAX_DIGITS:
            raise self.too_large()
        if token.isdigit():
            return sp.Integer(int(token))
        value = float(token)
        if math.isinf(value) or (value == 0 and re.match(r"[0.]*[1-9]", token)):
            raise self.error(f"{_quote(token)} is outside the range of a float")
        return rational(value) if self.exact else sp.Float(value)

    def call(self, name: str) -> Any:
        self.expect("(")
        arguments = self.listed(self.branch if name == "Piecewise" else self.comparison)
        self.expect(")")
        if name in _LOGIC:
            arguments = [self.condition(argument) for argument in arguments]
        elif name != "Piecewise":
            arguments = [self.numeric(argument) for argument in arguments]
        return self.applied(name, arguments)

    def applied(self, name: str, arguments: list[Any]) -> Any:
        if name == "exp":
            return self.power(sp.E, *arguments[:1]) if len(arguments) == 1 else sp.exp(*arguments)
        if name in ("sqrt", "cbrt", "Phi") and len(arguments) != 1:
            raise self.error(f"{name} takes one argument")
        order = arguments[0]
        if name == "polygamma" and order.is_number and not float(order).is_integer():
            raise self.error(f"polygamma takes a whole number as its order, not {order}")
        if (
            name == "gamma"
            and len(arguments) == 1
            and _is_moderate(arguments[0])
            and arguments[0] > 0
        ):
            return self.sized(gamma(arguments[0]))
        # sympy works out a special function of whole numbers exactly, whatever the cost.
        special = name in _SPECIAL.split() or name in ("sinh", "cosh")
        constants = [a for a in arguments if special and a.is_number and a.is_finite]
        eager = len(constants) == len(arguments) or name.endswith(("Factorial", "gamma"))
        if eager and any(abs(a) > MAX_ARGUMENT for a in constants):
            raise self.error(f"{name} takes constant arguments up to {MAX_ARGUMENT:,}")
        return self.sized(_FUNCTIONS[name](*arguments))

    def branch(self) -> tuple[Any, Any]:
        self.expect("(")
        value = self.numeric(self.sum())
        self.expect(",")
        condition = self.condition(self.comparison())
        self.expect(")")
        return value, condition

    def power(self, base: Any, exponent: Any) -> Any:
        base, exponent = self.numeric(base), self.numeric(exponent)
        # sympy turns (2*y)**n into 2**n*y**n, and exp(n*log(2)) into 2**n.
        factor = base.as_independent(*base.free_symbols, as_Add=False)[0]
        digits = max([_digits(n) for n in factor.atoms(sp.Number)] + [0.4 * (factor != 1)])
        for term in sp.Add.make_args(exponent):
            written_out = term.is_number and not (base is sp.E and _is_moderate(term))
            if written_out and term.is_finite and abs(term.evalf()) * digits > MAX_DIGITS:
                raise self.too_large()
        if base is sp.E:
            # sympy turns exp(r*log(12)) into a power, which may be awkward.
            for term in sp.Add.make_args(exponent):
                weight, rest = term.as_coeff_Mul()
                if isinstance(rest, sp.log) and weight.is_Rational and weight.q > 1000:
                    return self.power(rest.args[0], weight) * self.power(base, exponent - term)
        return self.sized(power(base, exponent))

    def numeric(self, value: Any) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            raise self.error(f"{value} is a condition, not a number")
        return value

    def condition(self, value: Any) -> Boolean:
        if isinstance(value, sp.Expr):
            raise self.error(f"{value} is not a condition")
        return value

    def sized(self, value: Any) -> Any:
        if value.has(sp.nan, sp.zoo):
            raise self.error("part of it is undefined, such as a division by zero")
        if any(_digits(number) > MAX_DIGITS for number in value.atoms(sp.Number)):
            raise self.too_large()
        return value

    def too_large(self) -> ParseError:
        return self.error(f"it holds a number of more than {MAX_DIGITS:,} digits")


def _is_moderate(value: sp.Expr) -> bool:
    """Whether a value is a fraction whose exponential sympy can carry without working it out."""
    return bool(value.is_Rational and abs(value) < 10**12)


def _digits(number: sp.Expr) -> float:
    if number.is_Rational:
        return math.log10(max(abs(number.p), number.q))
    if number.is_Float and not number.is_zero:
        return abs(float(sp.log(abs(number)))) / math.log(10)
    return 0.0


class _SavedTextPrinter(StrPrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        value = float(expr)
        if not math.isfinite(value) or sp.Rational(value) != sp.Rational(expr):
            raise ParseError(f"{expr} does not fit a float; use a Rational.")
        return repr(value)

    def _print_Exp1(self, expr: sp.Basic) -> str:
        return "exp(1)"

    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return str(expr.name)

    def _print_And(self, expr: sp.Basic) -> str:
        return f"{type(expr).__name__}({self.stringify(expr.args, ', ')})"

    _print_Or = _print_Not = _print_And
