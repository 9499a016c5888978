"""From an inequality to the narrowest convex conditions that state it, which are its *literals*."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.calculus.util import continuous_domain

from expfam import theta
from expfam.symbolic.work_limit import attempt
from policy.arguments import Floats
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.pieces.means import converted_row, variance_factor
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.units import axes
from policy.questions.formulas.logic import FALSE, TRUE, all_of, any_of, with_leaves
from policy.questions.formulas.polynomials import degree, real_roots, sign_changes
from policy.questions.formulas.reading import (
    ABS,
    MAX,
    MIN,
    MOST_DEGREE,
    NATURAL,
    PARAMETER,
    StatedInequality,
)

#: The most literals that the inequalities of one problem may stand for.
MOST_LITERALS = 4096
_MOST_FACTORS = 4
#: The effort that sympy may spend on the factors of an inequality, and on its roots.
_FACTORS_EFFORT, _ROOTS_EFFORT = 4.0, 10.0
#: Up to this degree a polynomial may have roots in radicals that sympy cannot tell to be real.
_RADICAL_DEGREE = 8


@dataclass(frozen=True)
class Linear:
    """``slopes @ x[rows] <= bound``, on means or on natural parameters. The largest slope is ±1."""

    rows: tuple[int, ...]
    slopes: tuple[float, ...]
    bound: float
    in_means: bool
    strict: bool
    source: Any = field(default="", compare=False)

    @property
    def direction(self) -> tuple[Any, ...]:
        return self.rows, self.slopes, self.in_means

    def negated(self) -> "Linear":
        slopes = tuple(-slope for slope in self.slopes)
        return replace(self, slopes=slopes, bound=-self.bound, strict=not self.strict)

    def row(self, size: int) -> Floats:
        """Return all the slopes, and then the bound."""
        row = np.zeros(size + 1)
        row[[*self.rows, size]] = *self.slopes, self.bound
        return row


@dataclass(frozen=True)
class Curved:
    """``excess <= 0``, for an expression in the symbols of the natural parameters."""

    excess: sp.Expr
    source: Any = field(compare=False)


@dataclass(frozen=True, eq=False)
class WholePiece:
    """A piece that is known only by its shape, so that it has no negation."""

    shape: Any
    source: str

    def negated(self) -> Any:
        raise ProblemError(
            f'the states outside {self.source} are needed, for "otherwise" or an overlap, and '
            "they are not a union of convex sets. State the other hypotheses in full"
        )


class Literals:
    """Expands the inequalities of one problem.

    A polynomial of low degree whose radicals sympy cannot settle stays a curve, as saved tests
    count on. That sets ``missed_roots``. With ``every_root`` it becomes intervals too.
    """

    def __init__(self, models: Models, every_root: bool = False) -> None:
        self.models, self._made = models, 0
        self._every_root, self.missed_roots = every_root, False
        self._rows = {str(name): row for row, name in enumerate(models.names)}
        self._known: dict[StatedInequality, Any] = {}

    def of(self, tree: Any) -> Any:
        """Return a tree with literals in place of its inequalities."""
        return with_leaves(tree, self._of_leaf)

    def _of_leaf(self, leaf: Any) -> Any:
        if isinstance(leaf, StatedInequality) and leaf not in self._known:
            self._made += _cases(leaf.excess)
            if self._made > MOST_LITERALS:
                raise ProblemError(
                    f"the formulas stand for more than {MOST_LITERALS:,} linear inequalities, "
                    "which is the limit. Each min, max or abs multiplies their number"
                )
            self._known[leaf] = self._expanded(leaf.excess, leaf)
        return self._known.get(leaf, leaf)

    def of_piece(self, piece: Box | Polyhedron) -> Any:
        """Return the rows of a box or a polyhedron, or ``None`` if rounding would move one."""
        size, in_means = self.models.size, piece.space != "natural"
        if isinstance(piece, Polyhedron):
            equal = np.column_stack([piece.A_eq, piece.b_eq])
            rows = np.vstack([np.column_stack([piece.A_ub, piece.b_ub]), equal, -equal])
        else:
            sides = np.array([piece.lower, piece.upper])
            for row in range(size) if piece.space == "parameter" else ():
                ends = np.clip(sides[:, row], *self.models.parameter_range(row))
                sides[:, row] = np.sort(self.models.mean_at(row, ends))
            rows = np.vstack(
                [sign * np.c_[np.eye(size), s] for sign, s in zip((-1, 1), sides, strict=True)]
            )
            rows = rows[np.isfinite(rows[:, -1])]
        try:
            return all_of(self.linear(row, in_means, False, piece) for row in rows)
        except ProblemError:
            return None

    def _expanded(self, excess: sp.Expr, source: StatedInequality) -> Any:
        kinks = []
        for term in sp.Add.make_args(excess):
            factor, core = term.as_independent(sp.Symbol, as_Add=False)
            if core.func in (MAX, MIN, ABS) and factor.is_number:
                kinks.append((bool(factor > 0) != (core.func == MIN), term, factor, core))
        if not kinks:
            return self._smooth(_with_kinks(excess), source)
        # Unions go outside intersections, which is the form that is needed in the end.
        every, term, factor, core = min(kinks, key=lambda kink: kink[0])
        cases = (core.args[0], -core.args[0]) if core.func == ABS else core.args
        each = (self._expanded(excess - term + factor * case, source) for case in cases)
        return all_of(each) if every else any_of(each)

    def _smooth(self, excess: sp.Expr, source: StatedInequality) -> Any:
        names = {symbol: self._variable(symbol, "mean") for symbol in excess.free_symbols}
        for call in excess.atoms(NATURAL, PARAMETER):
            names[call] = self._variable(call.args[0], call.func.__name__)
        excess = excess.xreplace(names)
        for reading in self._if_linear, self._if_product, self._if_one_variable:
            if (found := reading(excess, source)) is not None:
                return found
        if not self.models.own_families:
            raise ProblemError(
                f"the inequality {source} is not linear in the means, as it must be unless every "
                "control has a Family. Use sums of means, with min, max and abs"
            )
        natural = {x: self._in_natural(x, source) for x in excess.free_symbols}
        excess = sp.expand_log(excess.xreplace(natural))
        if (found := self._if_linear(excess, source)) is not None:
            return found
        positions = {x: axes(self.models.size)[x.row] for x in excess.free_symbols}
        return Curved(excess.xreplace(positions), source)

    def _variable(self, symbol: sp.Symbol, kind: str) -> sp.Expr:
        """Return one of a control's three numbers, in terms of its mean if it is linear in that."""
        models, row = self.models, self._rows[symbol.name]
        model, mean = models.each[row], _Variable("mean", row)
        if kind == "natural" and not model.own_family:
            raise ProblemError(
                f"control {symbol.name!r} is {model.stated.name}, with no natural parameter"
            )
        if kind == "natural" and (variance := constant_variance(model.family)):
            return (mean - _exact(model.family.mean(0.0))) / _exact(variance)
        if kind == "parameter":
            low, high = models.parameter_range(row)
            low = low if low > -np.inf else min(high, 2) - 4
            points = low + (min(high, low + 4) - low) * np.array([0.25, 0.5, 0.75])
            means = models.mean_at(row, points)
            first, second = np.diff(means) / np.diff(points)
            if np.isclose(first, second, rtol=1e-10, atol=0):
                return (mean - _exact(means[1])) / _exact(first) + _exact(points[1])
        return _Variable(kind, row)

    def _in_natural(self, variable: "_Variable", source: StatedInequality) -> sp.Expr:
        symbolic, natural = (
            self.models.each[variable.row].family.symbolic,
            _Variable("natural", variable.row),
        )
        known = {"natural": theta, "mean": symbolic.mean, "parameter": symbolic.to_parameter}
        if (formula := known[variable.role]) is None:
            raise ProblemError(
                f"the inequality {source} needs a formula for the {variable.role} of control "
                f"{self.models.names[variable.row]!r}, and its family has none. Use natural(...)"
            )
        return formula.xreplace({theta: natural})

    def _if_linear(self, excess: sp.Expr, source: StatedInequality) -> Any:
        if (parts := linear_parts(excess)) is None:
            return None
        slopes, constant = parts
        if len(kinds := {x.role for x in slopes}) > 1:
            return None
        largest = max(map(abs, slopes.values()), default=1)
        scaled = {x.row: slope / largest for x, slope in slopes.items()}
        row = row_of(scaled, -constant / largest, self.models.size, source)
        if kinds == {"parameter"} and (row := self._parameters_as_means(row, slopes)) is None:  # type: ignore[assignment]
            return None
        return self.linear(row, kinds != {"natural"}, source.strict, source)

    def _parameters_as_means(self, row: Floats, slopes: Mapping[Any, Any]) -> Floats | None:
        """A level on one usual parameter, or the order of two, is the same on their means."""
        models, (first, *others) = self.models, (x.row for x in slopes)
        model, turned = (
            models.each[first],
            row * (1 if models.each[first].parameter_increasing() else -1),
        )
        if others:
            other = models.each[others[0]]
            alike = other.family == model.family and other.same_scale(model)
            return turned if alike and len(others) == 1 and not (row[-1] or row.sum()) else None
        level = np.clip(row[-1] / row[first], *models.parameter_range(first))
        return np.append(turned[:-1], turned[first] * models.mean_at(first, level))

    def _if_product(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """A product or a ratio of linear factors is negative where an odd number of them is."""
        if (factorisation := attempt(_FACTORS_EFFORT, lambda: _few_factors(excess))) is None:
            return None
        sign, factors = factorisation
        odd = [factor for factor, power in factors if power % 2]
        sides = [[self._if_linear(s * factor, source) for s in (1, -1)] for factor in odd]
        if not 0 < len(odd) <= _MOST_FACTORS or any(None in side for side in sides):
            return None
        cases = itertools.product((0, 1), repeat=len(odd))
        negative = (case for case in cases if bool(sign > 0) == case.count(0) % 2)
        return any_of(all_of(map(list.__getitem__, sides, case)) for case in negative)

    def _if_one_variable(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """A continuous formula in one variable keeps its sign between its roots."""
        (x, *others), models = excess.free_symbols, self.models
        if others or not all(isinstance(f, sp.exp | sp.log) for f in excess.atoms(sp.Function)):
            return None
        family = models.each[x.row].family
        ranges = {"mean": models.stated[x.row].mean_range, "natural": family.natural_range}
        low, high = ranges.get(x.role) or models.parameter_range(x.row)
        inside = sp.Interval.open(
            *(_exact(end) if np.isfinite(end) else end for end in (low, high))
        )
        if not (roots := self._roots(excess, x, inside)):
            return None
        ends, found = [low, *sorted(roots), high], []
        for left, right in itertools.pairwise(ends):
            step = 1 + min(abs(left), abs(right))
            point = (
                (left + right) / 2
                if right - left < np.inf
                else min(left + step, right - step, key=abs)
            )
            if excess.subs(x, sp.Rational(point)) < 0:
                sides = [left - x] * (left > low) + [x - right] * (right < high)
                found.append(all_of(self._if_linear(side, source) for side in sides))
        return any_of(found)

    def _roots(self, excess: sp.Expr, x: sp.Symbol, inside: sp.Interval) -> list[float] | None:
        """Return the roots of a formula that is continuous on an interval, if they are found."""
        rational = excess.is_rational_function() and all(
            part.is_Rational for part in sp.preorder_traversal(excess) if part.is_number
        )
        exact = rational and degree(excess) <= MOST_DEGREE
        if exact and (self._every_root or degree(excess) > _RADICAL_DEGREE):
            numerator, denominator = sp.fraction(sp.together(excess))
            poles = real_roots(denominator, x, inside)
            return None if poles else real_roots(numerator, x, inside)
        roots = attempt(_ROOTS_EFFORT, lambda: _solved(excess, x, inside))
        self.missed_roots |= exact and roots is None
        return roots

    def linear(self, row: Floats, in_means: bool, strict: bool, source: Any) -> Any:
        """Return a row as a literal, on means if it can be, unless the ranges settle it."""
        models, space, used = self.models, self.models.space, np.flatnonzero(row[:-1])
        as_means = None if in_means or not len(used) else converted_row(space, row, True)
        if as_means is not None and _reads_back(space.families[used[0]], row, as_means):
            return self.linear(as_means, True, strict, source)
        literal = literal_of(row, in_means, strict, source)
        if not len(used):
            return literal
        ends = (
            (models.mean_low, models.mean_high)
            if in_means
            else (space.natural_low, space.natural_high)
        )
        least, most = np.sort(np.hstack(ends)[used].T * literal.slopes, axis=0).sum(axis=1)
        if not least < literal.bound < most:
            return TRUE if literal.bound >= most else FALSE
        families = [space.families[i] for i in used]
        if (
            not in_means
            or len(used) == 1
            or is_pair(models, literal)
            or all(map(variance_factor, families))
        ):
            return literal
        if (natural := converted_row(space, literal.row(models.size), False)) is not None:
            return replace(
                literal, slopes=tuple((natural[used] / abs(natural).max()).tolist()), in_means=False
            )
        odd = next(i for i in used.tolist() if variance_factor(space.families[i]) is None)
        raise ProblemError(
            f"the inequality {source} is not convex for control {models.names[odd]!r}, which has "
            f"the {space.families[odd].name} family. Any sum of means works on Gaussian, "
            "Bernoulli, binomial and Poisson controls. For other families, bound one mean, compare "
            "two means of one family, or use sums of natural(...)"
        )


def linear_parts(excess: sp.Expr) -> tuple[dict[Any, sp.Expr], sp.Expr] | None:
    """Return each variable's slope in a sum, and its constant, unless the sum is not linear."""
    slopes, constant = dict[Any, Any](), sp.S.Zero
    for term in sp.Add.make_args(excess):
        factor, core = term.as_independent(sp.Symbol, as_Add=False)
        if core.is_number:
            constant += term
        elif core.is_Symbol:
            slopes[core] = slopes.get(core, 0) + factor
        else:
            return None
    return slopes, constant


def row_of(slopes: Mapping[int, Any], bound: Any, size: int, source: Any) -> Floats:
    """Return slopes by their places, and then a bound, as floats."""
    row = np.zeros(size + 1)
    row[[*slopes, size]] = [*map(float, slopes.values()), float(bound)]
    if not np.isfinite(row).all():
        raise ProblemError(f"the inequality {source} holds a number that a float cannot")
    return row


def literal_of(row: Floats, in_means: bool, strict: bool, source: Any) -> Any:
    """Return a row as a literal, or as true or false if it has no slopes."""
    used = np.flatnonzero(row[:-1])
    if not len(used):
        return TRUE if row[-1] > 0 or (row[-1] == 0 and not strict) else FALSE
    *slopes, bound = (row[[*used, -1]] / abs(row[used]).max()).tolist()
    return Linear(tuple(used.tolist()), tuple(slopes), bound, in_means, strict, source)


def is_pair(models: Models, literal: Linear) -> bool:
    """Say whether a literal compares the means of two controls of one family, or two Gaussians."""
    if not literal.in_means or len(literal.rows) != 2 or literal.slopes[0] * literal.slopes[1] > 0:
        return False
    first, second = (models.space.families[row] for row in literal.rows)
    return first == second or bool(constant_variance(first) and constant_variance(second))


def _few_factors(excess: sp.Expr) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]] | None:
    """Factor the product of a ratio's two parts, unless it has too many factors to be of use."""
    if not excess.is_rational_function():
        return None
    product = sp.Mul(*sp.fraction(sp.together(excess)))
    hopeless = degree(product) > _RADICAL_DEGREE and sign_changes(product) > _MOST_FACTORS
    return None if hopeless else sp.factor_list(product)


def _solved(excess: sp.Expr, x: sp.Symbol, inside: sp.Interval) -> list[float] | None:
    if continuous_domain(excess, x, inside) != inside:
        return None
    roots = sp.solveset(excess, x, inside)
    found = isinstance(roots, sp.FiniteSet) and all(root.is_real for root in roots)
    return [*map(float, roots)] if found else None


def _reads_back(family: Any, row: Floats, as_means: Floats) -> bool:
    """Say whether a level on a natural parameter keeps its digits as a level on the mean."""
    first, *others = np.flatnonzero(row[:-1])
    if others or not as_means[first] or constant_variance(family):
        return True
    level, back = row[-1] / row[first], family.natural(as_means[-1] / as_means[first])
    return bool(abs(back - level) <= 1e-9 * (abs(level) or family.variance(level) ** -0.5))


class _Variable(sp.Symbol):
    """A control's mean, natural parameter or usual parameter."""

    def __new__(cls, kind: str, row: int) -> "_Variable":
        return super().__new__(cls, f"{kind} {row}", real=True)

    @property
    def role(self) -> str:
        return self.name.split()[0]

    @property
    def row(self) -> int:
        return int(self.name.split()[1])


def _exact(number: Any) -> sp.Rational:
    return sp.Rational(f"{float(number):.15g}")


def _cases(expression: sp.Expr) -> int:
    """Return how many smooth formulas an expression is made of."""
    each = [*map(_cases, expression.args)]
    if expression.func in (MAX, MIN, ABS):
        return sum(each) * (1 + (expression.func == ABS))
    return math.prod(each)


def _with_kinks(expression: sp.Expr) -> sp.Expr:
    return expression.replace(MAX, sp.Max).replace(MIN, sp.Min).replace(ABS, sp.Abs)
