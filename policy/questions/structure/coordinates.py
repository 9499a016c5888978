"""The free coordinates that features and equalities leave, and the polyhedra within them.

The *variables* are the controls' natural parameters, followed by the unknowns. A *row* holds a
slope for each variable or for each free coordinate, and then a bound.
"""

from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.numerics.quadratic import arrays
from policy.pieces.linear import box_rows, point_inside
from policy.questions.formulas.literals import table_of
from policy.questions.formulas.logic import And, Or, parts_of
from policy.questions.formulas.terms import MOST_TERMS, Term, widest

#: A singular value or an entry this far below the largest is rounding.
_RANK = 1e-12
#: A sum this far below its terms is 0.
_CANCELLED = 1e-11
#: The projections solve dense systems of this many unknowns at most.
MOST_FREE = 100
_MOST_CASES = 3000


class Structure:
    """The variables are ``origin + basis @ x``, plus any move that no control shows.

    The basis is orthonormal on average over the controls, with each Gaussian in its own units. It
    mixes only controls that are tied together, so that no other's scale takes a control's digits.

    Attributes
    ----------
    offset, slopes : ndarray
        The controls' part of the origin and of the basis.
    projector : ndarray of shape (free, controls)
        From natural parameters less the offset, to the nearest free coordinates.
    quadratic : bool
        Whether all controls are Gaussian, so that the loss is a quadratic.
    inside : ndarray
        A point within the families' domains, on which the prior is centred.
    spanning : list of bool
        One control for each dimension, each the furthest from the span of those before.
    known : list of Term
        The convex terms of the inequalities that are given.
    """

    def __init__(self, models: Models, unknowns: int, features: Any, equal: Floats) -> None:
        size, space = models.size, models.space
        variances = [*map(constant_variance, space.families)]
        spreads = self.spreads = np.sqrt([[variance or 1.0] for variance in variances])
        origin, self.quadratic = np.zeros(size + unknowns), all(variances)
        if features is None:
            _check_free(max(size - len(equal), 1))
            lengths = _nonzero(abs(equal[:, :size] / spreads.T).max(axis=1, keepdims=True))
            moves = np.diag(1 / np.append(spreads, _lengths(equal[:, size:-1] / lengths)))
        else:
            # A Gaussian's mean is linear in the features, and any other natural parameter is.
            moves = np.vstack([features / spreads**2, np.eye(unknowns)])
            moves /= _lengths(features / spreads)
            for row in compress(range(size), variances):
                origin[row] = models.each[row].law.natural(0.0)
        self._sizes = np.linalg.norm(moves, axis=1)
        if len(equal):
            origin, moves = _solved(equal, origin, moves)
        self._start, self._moves = origin, moves
        _, values, axes = np.linalg.svd(moves[:size] * spreads, size < moves.shape[1])
        free = self.free = int((values > _RANK).sum())
        _check_free(free)
        self._hidden = moves @ axes[free:].T
        self._take_basis(moves @ (axes[:free].T * (size**0.5 / values[:free])))
        self.origin = origin - self.basis @ (self.projector @ origin[:size])
        self.offset = self.origin[:size]
        walls = box_rows(space.natural_low, space.natural_high)
        self.known: list[Term] = [()]
        self._walls, self._cases = _restated(walls, self.offset, self.slopes), 0
        if not self.has_room(()):
            raise ProblemError(
                "what is given is contradictory: it leaves no state at which every control's "
                "natural parameter is within its family's range"
            )
        inside = _deep_point(self._walls[self._walls[:, :-1].any(axis=1)])
        natural = (self.offset + self.slopes @ inside)[:, None]
        # Rounding must not choose among equals, so the earlier control counts a little more.
        scaled = self.slopes.T * np.sqrt(space.variance(natural).T) * (1 - 1e-9 * np.arange(size))
        turn, _, order = qr(scaled, pivoting=True)
        self.spanning = (order.argsort() < free).tolist()
        self._take_basis(self.basis @ turn)
        self.inside, self._walls = inside @ turn, _restated(walls, self.offset, self.slopes)

    def _take_basis(self, basis: Floats) -> None:
        size = len(self.spreads)
        self.basis = basis * (abs(basis) > _RANK * self._sizes[:, None])
        self.slopes = self.basis[:size]
        self.projector = (self.slopes * self.spreads**2).T / size

    def determined(self, slopes: Floats) -> Mask:
        """Mark the sums of variables that the controls determine."""
        unseen = abs(slopes @ self._hidden).max(axis=-1, initial=0)
        return unseen <= 1e-7 * (abs(slopes) @ self._sizes)

    def rows(self, term: Term) -> Floats:
        """Return the rows of some literals in the free coordinates."""
        rows = table_of(term, len(self.origin))
        for literal in compress(term, ~self.determined(rows[:, :-1])):
            raise ProblemError(
                f"no measurement bears on {literal.source}: the controls do not determine its "
                "unknowns. Tie each to a control by an equality in given, and leave out features "
                "that repeat others"
            )
        return _restated(rows, self.origin, self.basis)

    def has_point(self, rows: Floats, strict: Any = False) -> bool:
        """Say whether some rows leave a point within the families' domains."""
        every = np.vstack([rows, self._walls])
        if len(every) == 1 and every[0, :-1].any():
            return True
        is_open = np.full(len(every), True)
        is_open[: len(rows)] = strict
        return point_inside(every, is_open, np.ones(self.free)) is not None

    @lru_cache(maxsize=4096)  # noqa: B019
    def has_room(self, term: Term) -> bool:
        """Say whether some state that is allowed satisfies some literals."""
        cases = (term + known for known in self.known)
        return any(self.has_point(self.rows(c), [each.strict for each in c]) for c in cases)

    @lru_cache(maxsize=4096)  # noqa: B019
    def polyhedra(self, term: Term) -> tuple[list[Floats], list[Any]]:
        """Cut a term to each known one. Return the closures that are not empty, in two forms."""
        cases = (self.rows(term + known) for known in self.known)
        tables = [rows for rows in cases if self.has_point(rows)]
        return tables, [*map(arrays, tables)]

    def terms(self, tree: Any, start: Term = ()) -> list[Term]:
        """Return the convex terms of a tree, each joined to ``start``, without the empty ones."""
        if isinstance(tree, Or):
            terms = [term for part in tree.parts for term in self.terms(part, start)]
        else:
            self._cases += len(self.known)
            if self._cases > _MOST_CASES:
                raise ProblemError(
                    "the formulas have too many cases; use fewer 'or', 'abs' and 'min'"
                )
            parts = parts_of(tree, And)
            joined = tuple(dict.fromkeys([*start, *(p for p in parts if not isinstance(p, Or))]))
            terms = [joined] * self.has_room(joined)
            for union in parts:
                if isinstance(union, Or):
                    terms = [longer for term in terms for longer in self.terms(union, term)]
        if len({*map(frozenset, terms)}) > MOST_TERMS:
            raise ProblemError(f"the limit is a union of {MOST_TERMS} convex sets; use fewer 'or'")
        return widest(terms)

    def natural_at(self, values: Floats) -> Floats:
        """Return the natural parameters at values of the unknowns."""
        size = len(self.offset)
        units = self._sizes[size:]
        own, goal = self._moves[size:] / units[:, None], (values - self._start[size:]) / units
        move, _, rank, _ = np.linalg.lstsq(own, goal, 1e-10)
        if rank < len(move):
            raise ProblemError("the unknowns do not fix every control; give the truth as mean=")
        if abs(own @ move - goal).max() > 1e-5 * abs(values / units).max() + 1e-12:
            raise ProblemError(f"the unknowns {values.tolist()} break an equality that is given")
        # This keeps an effect of exactly 0, and so an exact tie, as it is.
        move[abs(move) < 1e-14 * abs(move).max()] = 0
        return (self._start + self._moves @ move)[:size]


def _restated(rows: Floats, origin: Floats, moves: Floats) -> Floats:
    """Return rows about x, for the variables ``origin + moves @ x``, without what is rounding."""
    change = np.block([[moves, -origin[:, None]], [np.zeros(moves.shape[1]), 1]])
    restated = rows @ change
    is_real = abs(restated) > _CANCELLED * (abs(rows) @ abs(change))
    # A bound may be small beside the origin and still matter, unless nothing else is left.
    is_real[:, -1] = is_real.any(axis=1)
    return restated * is_real


def _check_free(free: int) -> None:
    if free > MOST_FREE:
        raise ProblemError(
            f"what is given leaves {free} free dimensions or more, and the limit is {MOST_FREE}"
        )
    if not free:
        raise ProblemError("what is given fixes every control, so there is nothing to measure")


def _nonzero(scales: Floats) -> Floats:
    return np.where(scales > 0, scales, 1.0)


def _lengths(columns: Floats) -> Floats:
    return _nonzero(np.linalg.norm(columns, axis=0))


def _solved(equal: Floats, origin: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Return a point that satisfies equalities, and the moves that keep them."""
    rows = _restated(equal, origin, moves)
    point = point_inside(np.vstack([rows, -rows]), np.array(False), np.ones(moves.shape[1]))
    if point is None:
        raise ProblemError("what is given is contradictory: its equalities have no solution")
    lengths = _lengths((abs(equal[:, :-1]) @ abs(moves)).T)
    _, values, axes = np.linalg.svd(rows[:, :-1] / lengths[:, None])
    return origin + moves @ point, moves @ axes[(values > 1e-10).sum() :].T


def _deep_point(walls: Floats) -> Floats:
    """Return a point well inside some rows. Saved tests count on its being this one."""
    walls = walls / _lengths(walls[:, :-1].T)[:, None]
    rows, bounds = walls[:, :-1], walls[:, -1]
    centre = np.linalg.lstsq(rows, bounds, 1e-10)[0]
    if (bounds > 0).all():
        return 0 * centre
    slacks, farthest = bounds - rows @ centre, abs(bounds).max()
    slacks[abs(slacks) <= 1e-13 * farthest] = 0
    unit = abs(slacks).max() or farthest or 1.0
    limits = [(None, None)] * len(centre) + [(None, 1)]
    deepest = linprog([*0 * centre, -1], np.c_[rows, 0 * bounds + 1], slacks / unit, bounds=limits)
    return centre + unit * deepest.x[:-1]
