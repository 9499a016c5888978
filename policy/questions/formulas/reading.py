"""Reading a formula, from text or from sympy. Text is never run."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product, starmap
from operator import sub
from typing import Any

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from expfam.errors import ParseError
from expfam.parse import MAX_DEPTH, RELATIONS, FormulaParser, read_with, tokens_of
from policy.errors import ProblemError
from policy.pieces.file_format import SavedFormula
from policy.questions.formulas.logic import TRUE, And, Or, all_of, any_of
from policy.questions.formulas.polynomials import degree, expanded_terms

_KINKS, _ROLES = ("max", "min", "abs"), ("natural", "parameter", "mean")
#: These stay unevaluated, since sympy would compare all their arguments with each other.
MAX, MIN, ABS, NATURAL, PARAMETER, _ = map(sp.Function, _KINKS + _ROLES)
_WORDS = "and", "or", "not", "otherwise"
#: What to say of a word that is out of place.
_HINTS = {
    "=": "write '==' in place of '='",
    "`": "a backtick is not closed",
    "otherwise": '"otherwise" must be a whole hypothesis by itself',
    "&": "write 'and' in place of '&'",
    "|": "write 'or' in place of '|'",
    "~": "write 'not' in place of '~'",
    "!": "write 'not' in place of '!'",
    "AND": "write 'and' in place of 'AND'",
    "OR": "write 'or' in place of 'OR'",
}
#: The most names in the formulas of one problem, and the limits on one side of an inequality.
MOST_NAMES, MOST_DEGREE, _MOST_EXPANDED_TERMS = 1000, 1000, 4000


class _PrintedFormula(str):
    """Text that was written from sympy, in which every name that needs backticks has them."""


@dataclass(frozen=True)
class StatedInequality:
    """``excess < 0``, or ``excess <= 0`` if it is not strict.

    A name's symbol stands for its mean, and ``NATURAL`` and ``PARAMETER`` of it for the other two.
    """

    excess: sp.Expr
    strict: bool
    #: The smaller and the larger side.
    sides: tuple[sp.Expr, sp.Expr] = field(compare=False)

    def negated(self) -> "StatedInequality":
        return StatedInequality(-self.excess, not self.strict, self.sides[::-1])

    def __str__(self) -> str:
        return f" {'<' if self.strict else '<='} ".join(map(_Printer().doprint, self.sides))


def read_formula(text: str, names: Sequence[Any]) -> Any:
    """Return the tree of inequalities that a text states about some names."""
    symbols = {str(name): sp.Symbol(str(name), real=True) for name in names}
    if len(symbols) < len(names):
        raise ProblemError("two controls have names that read alike, so no formula can tell which")
    if not text.strip():
        raise ProblemError("its formula is empty")
    try:
        return read_with(_LogicParser, text, symbols, _LogicParser.either, exact=True)
    except ParseError as error:
        raise ProblemError(str(error)) from None


def check_names(
    formulas: Iterable[Any], controls: Sequence[Any], unknowns: Sequence[Any] = ()
) -> None:
    """Refuse formulas that use too many names, or that spell one without its backticks.

    Controls that are only numbered from 0 have no names, so beside them a number is a number.
    """
    texts = [f for f in formulas if isinstance(f, str) and not isinstance(f, SavedFormula)]
    used = {_unquoted(word) for text in texts for word in _words(text) if not word.isdigit()}
    if (count := len(used.intersection(map(str, controls)))) > MOST_NAMES:
        raise ProblemError(
            f"the formulas name {count:,} controls, and the limit is {MOST_NAMES:,}. Use a preset, "
            "or features"
        )
    named = () if [*controls] == [*range(len(controls))] else map(str, controls)
    odd = (n for n in (*named, *map(str, unknowns)) if n == "not" or not n.strip().isidentifier())
    spellings = {_words(name): name for name in odd if name.strip()}
    for length, text in product(sorted({*map(len, spellings)}, reverse=True), texts):
        words = () if isinstance(text, _PrintedFormula) else ("", *_words(text), "")
        for start in range(1, len(words) - length):
            name = spellings.get(words[start : start + length])
            before, after = words[start - 1], words[start + length]
            # Beside an operand, no name could stand.
            if name and not (before == ")" or _is_operand(before) or _is_operand(after)):
                raise ProblemError(
                    f"{text!r:.80} spells the name {name!r} without backticks. If you mean that "
                    f"name, write {_quoted(name)}. If not, write a number with one more decimal, "
                    "as in 5.0 or 0.50, and arithmetic with its names in backticks"
                )


def _words(text: str) -> tuple[str, ...]:
    return tuple(word for word, _ in tokens_of(text))


def _is_operand(word: str) -> Any:
    return word not in _WORDS and re.match(r"[\w`]|\.\d", word)


def _quoted(name: str) -> str:
    """Return a name as a formula spells it."""
    return name if name.isidentifier() and name not in _WORDS else f"`{name.replace('`', '``')}`"


def _unquoted(token: str) -> str:
    return token[1:-1].replace("``", "`") if token.startswith("`") else token


def formula_text(formula: Any) -> Any:
    """Return a sympy Boolean as text, and anything else as it is."""
    if isinstance(formula, bool | BooleanAtom):
        raise ProblemError(
            f"a formula was already evaluated to {formula}. Use symbols without assumptions such "
            "as positive=True, and write an equality as sympy.Eq(left, right)"
        )
    if isinstance(formula, BooleanFunction | Relational):
        return _PrintedFormula(_Printer().doprint(sp.to_nnf(formula, simplify=False)))
    return formula


def formula_latex(tree: Any, nested: bool = False) -> str:
    """Return a tree as LaTeX, with the names as plain text."""
    if isinstance(tree, And | Or):
        word = r" \text{ and } " if isinstance(tree, And) else r" \text{ or } "
        text = word.join(formula_latex(part, True) for part in tree.parts)
        return rf"\left({text}\right)" if nested else text
    names = {symbol: latex_text(symbol) for symbol in sp.Tuple(*tree.sides).free_symbols}
    sides = (sp.latex(side.replace(ABS, sp.Abs), symbol_names=names) for side in tree.sides)
    return (" < " if tree.strict else r" \le ").join(sides)


def latex_text(name: Any) -> str:
    """Return a name as LaTeX text, with a space for each character that would be markup."""
    return r"\text{" + re.sub(r"[^\w .,:+=()/-]|_", " ", str(name)) + "}"


class _Printer(StrPrinter):
    """Writes sympy as text that reads back to the same formula."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return _quoted(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = f"{float(number):.12g}"
        return decimal if sp.Rational(decimal) == number else str(number)

    def _print_Exp1(self, number: Any) -> str:
        return "exp(1)"

    def _print_Relational(self, relation: Any) -> str:
        return f" {relation.rel_op} ".join(map(self._print, relation.args))

    def _print_And(self, formula: Any) -> str:
        return self.stringify(formula.args, " and ", PRECEDENCE["And"])

    def _print_Or(self, formula: Any) -> str:
        return self.stringify(formula.args, " or ", PRECEDENCE["And"])


class _LogicParser(FormulaParser):
    """Adds logic and quoted names to the reader of arithmetic."""

    def unexpected(self, wanted: str) -> ParseError:
        if hint := _HINTS.get(self.next):
            return self.error(hint)
        return super().unexpected(wanted)

    def either(self) -> Any:
        cases = [[self.statement()]]
        while word := self.take("and", "or"):
            cases += [[]] * (word == "or")
            cases[-1].append(self.statement())
        return any_of(map(all_of, cases))

    def statement(self) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        if self.take("not"):
            tree = self.statement().negated()
        elif self._opens_a_statement() and self.take("("):
            tree = self.either()
            self.expect(")")
        else:
            tree = all_of(starmap(self._link, self.links(self._side(), self._side)))
            if tree == TRUE:
                raise self.unexpected("a comparison such as < or >=")
        self.depth -= 1
        return tree

    def _opens_a_statement(self) -> bool:
        depth = 0
        for token, _ in self.tokens[self.position :]:
            depth += (token == "(") - (token == ")")
            if depth <= 0 or token in RELATIONS:
                break
        return depth > 0

    def _link(self, left: sp.Expr, relation: str, right: sp.Expr) -> Any:
        if not (left.free_symbols or right.free_symbols or isinstance(self.text, SavedFormula)):
            raise self.error(
                f"{left} {relation} {right} depends on no control. A name that looks like a "
                "number needs backticks, as in `5`"
            )
        strict = relation in ("<", ">", "!=")
        orders = [(left, right)] * (">" not in relation) + [(right, left)] * ("<" not in relation)
        inequalities = (StatedInequality(sub(*sides), strict, sides) for sides in orders)
        return any_of(inequalities) if strict else all_of(inequalities)

    def _side(self) -> sp.Expr:
        side = self.numeric(self.sum()).replace(sp.Abs, ABS)
        if side.has(sp.I):
            raise self.error("part of it is not a real number")
        too_large = degree(side) > MOST_DEGREE or expanded_terms(side) > _MOST_EXPANDED_TERMS
        if too_large and not isinstance(self.text, SavedFormula):
            raise self.error(
                f"it is too large when multiplied out. The limits are a degree of {MOST_DEGREE:,} "
                f"and {_MOST_EXPANDED_TERMS:,} terms. Take a root or a logarithm of both sides"
            )
        return side

    def atom(self) -> Any:
        word = self.next
        called = word and self.tokens[self.position + 1][0] == "("
        if called and (word.lower() in _KINKS or word in _ROLES):
            self.position += 2
            arguments = [self._name()] if word in _ROLES else self.listed(self.sum)
            self.expect(")")
            if word.lower() == "abs" and arguments[1:]:
                raise self.error("abs takes one argument")
            function = sp.Id if word == "mean" else sp.Function(word.lower())
            return function(*map(self.numeric, arguments))
        if called or not re.match(r"[^\W\d]|`", word) or (word == "pi" not in self.symbols):
            return super().atom()
        return self._name()

    def _name(self) -> sp.Symbol:
        if self.next in (*_WORDS, "`", ""):
            raise self.unexpected("a number, a name or '('")
        if (name := _unquoted(self.take(self.next))) not in self.symbols:
            known = {each.lower(): each for each in self.names}
            nearest = known[difflib.get_close_matches(name.lower(), known, 1, 0)[0]]
            raise self.error(f"unknown name {name!r:.80}; did you mean {_quoted(nearest)}")
        return self.symbols[name]
