"""From an inequality to the narrowest convex conditions that state it, which are its *literals*."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from operator import getitem, neg
from typing import Any

import numpy as np
import sympy as sp

from expfam import theta
from policy.arguments import Floats
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.pieces.means import converted_row, variance_factor
from policy.pieces.shapes import Box, Polyhedron
from policy.pieces.units import axes
from policy.questions.formulas.logic import FALSE, TRUE, all_of, any_of, with_leaves
from policy.questions.formulas.polynomials import odd_factors, roots_within
from policy.questions.formulas.reading import ABS, MAX, MIN, NATURAL, PARAMETER, StatedInequality

#: The most literals that the inequalities of one problem may stand for.
MOST_LITERALS = 4096
_KINKS = MAX, MIN, ABS


@dataclass(frozen=True)
class Linear:
    """``slopes @ x[rows] <= bound``, on means or on natural parameters."""

    rows: tuple[int, ...]
    slopes: tuple[float, ...]
    bound: float
    in_means: bool = True
    strict: bool = False
    source: Any = field(default="", compare=False)

    @cached_property
    def direction(self) -> tuple[Any, ...]:
        return self.rows, self.slopes, self.in_means

    @cached_property
    def opposite(self) -> tuple[Any, ...]:
        """The direction of its negation."""
        return self.negated().direction

    @property
    def is_level(self) -> bool:
        """Whether it holds one mean against a level, which is ``bound * slopes[0]``."""
        return self.in_means and len(self.rows) == 1

    def negated(self) -> "Linear":
        slopes = tuple(map(neg, self.slopes))
        return Linear(self.rows, slopes, -self.bound, self.in_means, not self.strict, self.source)

    def row(self, size: int) -> Floats:
        """Return all the slopes, and then the bound."""
        return row_of(dict(zip(self.rows, self.slopes, strict=True)), self.bound, size, self.source)


@dataclass(frozen=True)
class Curved:
    """``excess <= 0`` in the natural parameters' symbols, or else a piece known by its shape.

    It has a linear literal's attributes, with no rows and a direction that no other shares.
    """

    #: An expression, or the piece's label.
    direction: Any
    source: Any = field(compare=False)
    shape: Any = field(default=None, compare=False)
    strict: bool = field(default=False, compare=False)
    rows, bound = (), 0.0
    in_means = is_level = opposite = False

    def negated(self) -> Any:
        raise ProblemError(
            f'the states outside {self.source} are needed, for "otherwise" or an overlap, and '
            "they are not a union of convex sets. State the other hypotheses in full"
        )


class Variable(sp.Symbol):
    """A control's mean, natural parameter or usual parameter."""

    role: str
    row: int

    def __new__(cls, role: str, row: int) -> "Variable":
        variable = super().__new__(cls, f"{role} {row}", real=True)
        variable.role, variable.row = role, row
        return variable


class Literals:
    """Expands the inequalities of one problem.

    A formula in one variable whose roots sympy does not soon find stays a curve, as saved tests
    count on, and sets ``missed_roots``. If ``thorough``, any polynomial becomes intervals.
    """

    def __init__(self, models: Models, thorough: bool = False) -> None:
        self.models, self._thorough, self.missed_roots, self._made = models, thorough, False, 0
        self._rows = {str(name): row for row, name in enumerate(models.names)}
        self._known = cache(self._of_leaf)

    def of(self, tree: Any) -> Any:
        """Return a tree with literals in place of its inequalities."""
        return with_leaves(tree, self._known)

    def _of_leaf(self, leaf: Any) -> Any:
        if not isinstance(leaf, StatedInequality):
            return leaf
        self._made += _cases(leaf.excess)
        if self._made > MOST_LITERALS:
            raise ProblemError(
                f"the formulas stand for more than {MOST_LITERALS:,} linear inequalities, "
                "which is the limit. Each min, max or abs multiplies their number"
            )
        return self._expanded(leaf.excess, leaf)

    def of_piece(self, piece: Any) -> Any:
        """Return the rows of a box or a polyhedron, unless rounding would move one."""
        models = self.models
        match piece:
            case Polyhedron():
                rows: Iterable[Floats] = piece._rows()
            case Box(lower=lower, upper=upper, space=space):
                sides, identity = np.c_[lower, upper], np.eye(models.size)
                for row in range(models.size) if space == "parameter" else ():
                    sides[row] = np.sort(_means_at(models, row, sides[row]))
                rows = [*-np.c_[identity, sides[:, 0]], *np.c_[identity, sides[:, 1]]]
            case _:
                return None
        in_means = piece.space != "natural"
        try:
            return all_of(
                self._narrowest(row, in_means, False, piece) for row in rows if row[-1] < np.inf
            )
        except ProblemError:
            return None

    def _expanded(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """Take the cases of each min, max or abs that is a term of the sum."""
        if not excess.atoms(*_KINKS):
            return self._smooth(excess, source)
        factors = excess.as_coefficients_dict(sp.Symbol)
        # A greatest value is small where all its cases are, and a least one where any is.
        joins = {
            kink: all_of if bool(factor > 0) != (kink.func == MIN) else any_of
            for kink, factor in factors.items()
            if kink.func in _KINKS
        }
        if not joins:
            evaluated = excess.replace(MAX, sp.Max).replace(MIN, sp.Min).replace(ABS, sp.Abs)
            return self._smooth(evaluated, source)
        # Unions go outside intersections, which is the form that is needed in the end.
        kink = min(joins, key=lambda each: joins[each] is all_of)
        cases = (*kink.args, -kink.args[0]) if kink.func == ABS else kink.args
        factor = factors[kink]
        rest = excess - factor * kink
        return joins[kink](self._expanded(rest + factor * case, source) for case in cases)

    def _smooth(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """Take the first reading that fits: linear, a product, intervals, and last a curve."""
        excess = self._with_variables(excess)
        for reading in self._if_linear, self._if_product, self._if_one_variable:
            if tree := reading(excess, source):
                return tree
        if not self.models.own_families:
            raise ProblemError(
                f"the inequality {source} is not linear in the means, as it must be unless every "
                "control has a Family. Use sums of means, with min, max and abs"
            )
        excess, symbols = self._in_natural(excess, source), axes(self.models.size)
        curve = excess.xreplace({x: symbols[x.row] for x in excess.free_symbols})
        return self._if_linear(excess, source) or Curved(curve, source)

    def _with_variables(self, excess: sp.Expr) -> sp.Expr:
        variables = {name: self._variable(name, "mean") for name in excess.free_symbols}
        for call in excess.atoms(NATURAL, PARAMETER):
            variables[call] = self._variable(call.args[0], call.name)
        return excess.xreplace(variables)

    def _variable(self, name: sp.Symbol, role: str) -> sp.Expr:
        """Return one of a control's three numbers, in terms of its mean if it is linear in that."""
        row = self._rows[name.name]
        model, mean = self.models.each[row], Variable("mean", row)
        if role == "natural":
            if not model.own_family:
                raise ProblemError(
                    f"control {name.name!r} is {model.stated.name}, with no natural parameter"
                )
            if variance := constant_variance(model.family):
                return (mean - _exact(model.family.mean(0.0))) / _exact(variance)
        if role == "parameter":
            slope, origin, parameter = map(_exact, parameter_line(self.models, [row]))
            if slope:
                return (mean - origin) / slope + parameter
        return Variable(role, row)

    def _in_natural(self, excess: sp.Expr, source: StatedInequality) -> sp.Expr:
        """Restate each mean and usual parameter by its natural parameter."""
        formulas = {}
        for x in excess.free_symbols:
            if x.role != "natural":
                symbolic = self.models.each[x.row].family.symbolic
                formula = symbolic.mean if x.role == "mean" else symbolic.to_parameter
                if formula is None:
                    raise ProblemError(
                        f"the inequality {source} needs a formula for the {x.role} of control "
                        f"{self.models.names[x.row]!r}, and its family has none. Use natural(...)"
                    )
                formulas[x] = formula.xreplace({theta: Variable("natural", x.row)})
        return sp.expand_log(excess.xreplace(formulas))

    def _if_linear(self, excess: sp.Expr, source: StatedInequality) -> Any:
        if not (parts := linear_parts(excess)):
            return None
        slopes, constant = parts
        roles, largest = {x.role for x in slopes}, max(map(abs, slopes.values()), default=1)
        scaled = {x.row: slope / largest for x, slope in slopes.items()}
        row: Any = row_of(scaled, -constant / largest, self.models.size, source)
        if roles == {"parameter"}:
            row = _parameters_as_means(self.models, row, *scaled)
        if row is None or len(roles) > 1:
            return None
        return self._narrowest(row, "natural" not in roles, source.strict, source)

    def _if_product(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """A product or a ratio of linear factors is negative where an odd number of them is."""
        if not (factorisation := odd_factors(excess)):
            return None
        constant, factors = factorisation
        sides = [{s: self._if_linear(-s * factor, source) for s in (-1, 1)} for factor in factors]
        if not all(side[1] for side in sides):
            return None
        cases = (signs for signs in itertools.product(*sides) if constant * math.prod(signs) < 0)
        return any_of(all_of(map(getitem, sides, signs)) for signs in cases)

    def _if_one_variable(self, excess: sp.Expr, source: StatedInequality) -> Any:
        """A continuous formula in one variable keeps its sign between its roots."""
        (x, *others), models = excess.free_symbols, self.models
        if others or {call.func for call in excess.atoms(sp.Function)} - {sp.exp, sp.log}:
            return None
        model = models.each[x.row]
        ranges = {"mean": model.stated.mean_range, "natural": model.family.natural_range}
        low, high = ranges.get(x.role) or models.parameter_range(x.row)
        domain = sp.Interval.open(_exact(low), _exact(high))
        # An inequality and its negation have the same roots, which are then sought once.
        unsigned = min(excess, -excess, key=str)
        if (roots := roots_within(unsigned, domain, self._thorough)) is None:
            self.missed_roots = True
            return None
        ends, intervals = [low, *roots, high], []
        far = 1 + 2 * sum(map(abs, filter(math.isfinite, ends)))
        for left, right in itertools.pairwise(ends):
            if excess.subs(x, sp.Rational(max(left, -far) + min(right, far)) / 2) < 0:
                sides = [left - x] * (left > low) + [x - right] * (right < high)
                intervals.append(all_of(self._if_linear(side, source) for side in sides))
        return any_of(intervals)

    def _narrowest(self, row: Floats, in_means: bool, strict: bool, source: Any) -> Any:
        """Return a row as a literal, on means if it can be, unless the ranges settle it."""
        models, space = self.models, self.models.space
        literal = literal_of(row, in_means, strict, source)
        if not isinstance(literal, Linear):
            return literal
        if in_means:
            ends = models.mean_low, models.mean_high
        elif (as_means := _natural_as_means(space, row, *literal.rows)) is not None:
            return self._narrowest(as_means, True, strict, source)
        else:
            ends = space.natural_low, space.natural_high
        least, most = np.sort(np.take(ends, literal.rows, 1)[..., 0] * literal.slopes, 0).sum(1)
        if not least < literal.bound < most:
            return TRUE if literal.bound >= most else FALSE
        odd = [each for each in literal.rows if not variance_factor(space.families[each])]
        if not (odd and in_means) or literal.is_level or is_pair(models, literal):
            return literal
        if (natural := converted_row(space, literal.row(models.size), False)) is not None:
            return literal_of(natural, False, strict, source)
        raise ProblemError(
            f"the inequality {source} is not convex for control {models.names[odd[0]]!r}, which "
            f"has the {space.families[odd[0]].name} family. Any sum of means works on Gaussian, "
            "Bernoulli, binomial and Poisson controls. For other families, bound one mean, compare "
            "two means of one family, or use sums of natural(...)"
        )


def linear_parts(excess: sp.Expr) -> tuple[dict[Any, sp.Expr], sp.Expr] | None:
    """Return each variable's slope in a sum, and its constant, unless the sum is not linear."""
    slopes = excess.as_coefficients_dict(sp.Symbol)
    constant = slopes.pop(1, sp.S.Zero)
    return (slopes, constant) if all(x.is_Symbol for x in slopes) else None


def row_of(slopes: Mapping[int, Any], bound: Any, size: int, source: Any) -> Floats:
    """Return slopes by their places, and then a bound, as floats."""
    row = np.zeros(size + 1)
    row[[*slopes, size]] = *slopes.values(), bound
    if not np.isfinite(row).all():
        raise ProblemError(f"the inequality {source} holds a number that a float cannot")
    return row


def table_of(literals: Iterable[Linear], size: int) -> Floats:
    """Return the row of each literal."""
    return np.reshape([literal.row(size) for literal in literals], (-1, size + 1))


def literal_of(row: Floats, in_means: bool, strict: bool, source: Any) -> Any:
    """Return a row as a literal whose largest slope is ±1, or as true or false if it has none."""
    if not (used := np.flatnonzero(row[:-1]).tolist()):
        return TRUE if (row[-1], not strict) > (0, False) else FALSE
    *slopes, bound = (row[[*used, -1]] / abs(row[used]).max()).tolist()
    return Linear(tuple(used), tuple(slopes), bound, in_means, strict, source)


def is_pair(models: Models, literal: Linear) -> bool:
    """Say whether a literal compares the means of two controls of one family, or two Gaussians."""
    families = [models.space.families[row] for row in literal.rows]
    opposed = literal.in_means and len(families) == 2 and math.prod(literal.slopes) <= 0
    return opposed and (families[0] == families[1] or all(map(constant_variance, families)))


def parameter_line(models: Models, rows: Iterable[int]) -> tuple[float, float, float]:
    """Return the slope of some controls' means in their usual parameter, or 0 if it varies.

    With it come a mean, and the parameter there.
    """
    lows, highs = zip(*map(models.parameter_range, rows), strict=True)
    low, high = max(lows), min(highs)
    low = low if low > -np.inf else min(high, 2) - 4
    points = np.linspace(low, min(high, low + 4), 5)[1:-1]
    means = [models.mean_at(row, points) for row in rows]
    if not np.allclose(means, means[0], rtol=1e-9, atol=0):
        raise ProblemError("to be ranked, the controls must have the same usual parameter")
    first, second = np.diff(means[0]) / np.diff(points)
    return first * math.isclose(first, second, rel_tol=1e-10), means[0][1], points[1]


def _means_at(models: Models, row: int, parameters: Any) -> Floats:
    return models.mean_at(row, np.clip(parameters, *models.parameter_range(row)))


def _parameters_as_means(models: Models, row: Floats, first: int, *others: int) -> Floats | None:
    """A level on one usual parameter, or the order of two, is the same on their means."""
    model = models.each[first]
    turned = row if model.parameter_increasing() else -row
    if not others:
        level = _means_at(models, first, row[-1] / row[first])
        return np.append(turned[:-1], turned[first] * level)
    other = models.each[others[0]]
    is_order = not (others[1:] or row[-1] or row.sum())
    return turned if is_order and other.family == model.family and other.same_scale(model) else None


def _natural_as_means(space: Any, row: Floats, first: int, *others: int) -> Floats | None:
    """Restate a row on means, unless it is not linear there, or a level would lose its digits."""
    as_means, family = converted_row(space, row, True), space.families[first]
    if as_means is None or others or not as_means[first] or constant_variance(family):
        return as_means
    level, back = row[-1] / row[first], family.natural(as_means[-1] / as_means[first])
    scale = abs(level) or family.variance(level) ** -0.5
    return as_means if abs(back - level) <= 1e-9 * scale else None


def _exact(number: float) -> sp.Expr:
    return sp.Rational(f"{number:.15g}") if math.isfinite(number) else sp.sympify(number)


def _cases(expression: sp.Expr) -> int:
    """Return how many smooth formulas an expression is made of."""
    each = [*map(_cases, expression.args)] * (2 if expression.func == ABS else 1)
    return sum(each) if expression.func in _KINKS else math.prod(each)
