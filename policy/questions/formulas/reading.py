"""Reading a formula, from text or from sympy. Text is never run."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.printing.str import StrPrinter

from expfam.errors import ParseError
from expfam.parse import MAX_DEPTH, RELATIONS, FormulaParser, read_with, tokens_of
from policy.errors import ProblemError
from policy.pieces.file_format import SavedFormula
from policy.questions.formulas.logic import And, Or, all_of, any_of
from policy.questions.formulas.polynomials import degree, expanded_terms

#: These stay unevaluated, since sympy would compare all their arguments with each other.
MAX, MIN, ABS, NATURAL, PARAMETER = map(sp.Function, ("max", "min", "abs", "natural", "parameter"))
_KINKS = {"max": MAX, "min": MIN, "abs": ABS}
_WORDS = "and", "or", "not", "otherwise"
_HINTS = {"=": "==", "&": "and", "|": "or", "~": "not", "!": "not", "AND": "and", "OR": "or"}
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
    try:
        return read_with(_LogicParser, text, symbols, _LogicParser.whole, exact=True)
    except ParseError as error:
        raise ProblemError(str(error)) from None


def check_names(
    formulas: Iterable[Any], controls: Sequence[Any], unknowns: Sequence[Any] = ()
) -> None:
    """Refuse formulas that use too many names, or that spell one without its backticks.

    Controls that are only numbered from 0 have no names, so beside them a number is a number.
    """
    texts = [f for f in formulas if isinstance(f, str) and not isinstance(f, SavedFormula)]
    used = {_unquoted(token) for text in texts for token in _words(text) if not token.isdigit()}
    if (count := len(used.intersection(map(str, controls)))) > MOST_NAMES:
        raise ProblemError(
            f"the formulas name {count:,} controls, and the limit is {MOST_NAMES:,}. Use a preset, "
            "or features"
        )
    numbered = tuple(controls) == tuple(range(len(controls)))
    names = map(str, unknowns if numbered else [*controls, *unknowns])
    spellings = {_words(n): n for n in names if n == "not" or not n.strip().isidentifier()}
    for text in texts:
        if not isinstance(text, _PrintedFormula):
            _refuse_bare_names(text, spellings)


def _refuse_bare_names(text: str, spellings: Mapping[tuple[str, ...], str]) -> None:
    """Refuse a text if, whatever its spaces, it has a name's tokens where a name could stand."""
    tokens = ("", *_words(text), "")
    for length in sorted({len(spelling) for spelling in spellings} - {0}, reverse=True):
        for start in range(1, len(tokens) - length):
            before, after = tokens[start - 1], tokens[start + length]
            name = spellings.get(tokens[start : start + length])
            beside_operand = before == ")" or _is_operand(before) or _is_operand(after)
            if name and not beside_operand:
                raise ProblemError(
                    f"{text!r:.80} spells the name {name!r} without backticks. If you mean that "
                    f"name, write {_quoted(name)}. If not, write a number with one more decimal, "
                    "as in 5.0 or 0.50, and arithmetic with its names in backticks"
                )


def _words(text: str) -> tuple[str, ...]:
    return tuple(token for token, _ in tokens_of(text))


def _is_operand(token: str) -> bool:
    return token not in _WORDS and bool(re.match(r"[\w`]|\.\d", token))


def _quoted(name: str) -> str:
    return f"`{name.replace('`', '``')}`"


def _unquoted(token: str) -> str:
    return token[1:-1].replace("``", "`") if token.startswith("`") else token


def formula_text(formula: Any) -> Any:
    """Return a sympy Boolean as text, and anything else as it is."""
    if isinstance(formula, bool) or formula is sp.true or formula is sp.false:
        raise ProblemError(
            f"a formula was already evaluated to {formula}. Use symbols without assumptions such "
            "as positive=True, and write an equality as sympy.Eq(left, right)"
        )
    if not isinstance(formula, Boolean) or isinstance(formula, sp.Symbol):
        return formula
    plain = not formula.has(sp.Xor, sp.Implies, sp.Equivalent, sp.ITE)
    return _PrintedFormula(
        _Printer().doprint(formula if plain else sp.to_nnf(formula, simplify=False))
    )


def formula_latex(tree: Any) -> str:
    """Return a tree as LaTeX, with the names as plain text."""
    if isinstance(tree, And | Or):
        each = ((formula_latex(part), isinstance(part, And | Or)) for part in tree.parts)
        word = r" \text{ and } " if isinstance(tree, And) else r" \text{ or } "
        return word.join(rf"\left({text}\right)" if nested else text for text, nested in each)
    names = {symbol: latex_text(symbol.name) for symbol in sp.Tuple(*tree.sides).free_symbols}
    sides = (sp.latex(side.replace(ABS, sp.Abs), symbol_names=names) for side in tree.sides)
    return (" < " if tree.strict else r" \le ").join(sides)


def latex_text(name: Any) -> str:
    """Return a name as LaTeX text, with a space for each character that would be markup."""
    return rf"\text{{{re.sub(r'[^ .,:+=()/-]', _word_character, str(name))}}}"


def _word_character(match: re.Match[str]) -> str:
    return match[0] if match[0].isalnum() else " "


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        plain = symbol.name.isidentifier() and symbol.name not in _WORDS
        return symbol.name if plain else _quoted(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = f"{float(number):.12g}"
        return decimal if sp.Rational(decimal) == number else super()._print_Rational(number)

    def _print_Exp1(self, number: Any) -> str:
        return "exp(1)"

    def _print_Relational(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, formula: Any) -> str:
        return " and ".join(map(self._grouped, formula.args))

    def _print_Or(self, formula: Any) -> str:
        return " or ".join(map(self._grouped, formula.args))

    def _print_Not(self, formula: Any) -> str:
        return f"not {self._grouped(formula.args[0])}"

    def _grouped(self, formula: Any) -> str:
        return self._print(formula) if formula.is_Relational else f"({self._print(formula)})"


class _LogicParser(FormulaParser):
    """Adds logic and quoted names to the reader of arithmetic."""

    def whole(self) -> Any:
        self._saved = isinstance(self.text, SavedFormula)
        if not self.next:
            raise self.error("it is empty")
        return self.either()

    def unexpected(self, wanted: str) -> ParseError:
        token = self.next
        if token in _HINTS:
            return self.error(f"write {_HINTS[token]!r} in place of {token!r}")
        return super().unexpected(wanted)

    def either(self) -> Any:
        parts = [self.both()]
        while self.take("or"):
            parts.append(self.both())
        return any_of(parts)

    def both(self) -> Any:
        parts = [self.statement()]
        while self.take("and"):
            parts.append(self.statement())
        return all_of(parts)

    def statement(self) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        if self.take("not"):
            found = self.statement().negated()
        elif self._opens_a_statement() and self.take("("):
            found = self.either()
            self.expect(")")
        else:
            found = self.chain()
        self.depth -= 1
        return found

    def _opens_a_statement(self) -> bool:
        depth = 0
        for token, _ in self.tokens[self.position :]:
            depth += (token == "(") - (token == ")")
            if depth <= 0 or token in RELATIONS:
                break
        return depth > 0

    def chain(self) -> Any:
        links = []
        for left, relation, right in self.links(self._side(), self._side):
            strict = relation in ("<", ">", "!=")
            if not (left.free_symbols or right.free_symbols or self._saved):
                raise self.error(
                    f"{left} {relation} {right} depends on no control. A name that looks like a "
                    "number needs backticks, as in `5`"
                )
            below = StatedInequality(left - right, strict, (left, right))
            above = StatedInequality(right - left, strict, (right, left))
            both = {"==": all_of([below, above]), "!=": any_of([below, above])}
            links.append(both.get(relation, below if "<" in relation else above))
        if not links:
            raise self.unexpected("a comparison such as < or >=")
        return all_of(links)

    def _side(self) -> sp.Expr:
        side = self.numeric(self.sum()).replace(sp.Abs, ABS)
        if side.has(sp.I):
            raise self.error("part of it is not a real number")
        too_large = degree(side) > MOST_DEGREE or expanded_terms(side) > _MOST_EXPANDED_TERMS
        if too_large and not self._saved:
            raise self.error(
                f"it is too large when multiplied out. The limits are a degree of {MOST_DEGREE:,} "
                f"and {_MOST_EXPANDED_TERMS:,} terms. Take a root or a logarithm of both sides"
            )
        return side

    def atom(self) -> Any:
        token = self.next
        called = bool(token) and self.tokens[self.position + 1][0] == "("
        if called and token.lower() in _KINKS:
            self.position += 2
            arguments = [*map(self.numeric, self.listed(self.sum))]
            self.expect(")")
            if token.lower() == "abs" and len(arguments) > 1:
                raise self.error("abs takes one argument")
            return _KINKS[token.lower()](*arguments)
        if called and token in ("natural", "parameter", "mean"):
            self.position += 2
            name = self._name()
            self.expect(")")
            return name if token == "mean" else (NATURAL if token == "natural" else PARAMETER)(name)
        if called or not re.match(r"[^\W\d]|`", token) or (token == "pi" not in self.symbols):
            return super().atom()
        return self._name()

    def _name(self) -> sp.Symbol:
        token = self.next
        name = _unquoted(token)
        if token == "`":
            raise self.error("a backtick is not closed")
        if token in _WORDS or not token:
            if token == "otherwise":
                raise self.error('"otherwise" must be a whole hypothesis by itself')
            raise self.unexpected("a number, a name or '('")
        if name not in self.symbols:
            known = {each.lower(): each for each in self.names}
            nearest = known[difflib.get_close_matches(name.lower(), known, 1, 0)[0]]
            shown = _Printer().doprint(sp.Symbol(nearest))
            raise self.error(f"unknown name {name!r:.80}; did you mean {shown}")
        self.position += 1
        return self.symbols[name]
