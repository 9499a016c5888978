"""The convex pieces that hypotheses are made of, as users state them."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, real_array
from policy.errors import ProblemError
from policy.models.space import Space
from policy.pieces.labelled import (
    as_given,
    copied,
    finite_array,
    if_labelled,
    in_order,
    labelled_rows,
)


@runtime_checkable
class Piece(Protocol):
    """A convex set of natural parameters that you implement yourself.

    Arrays have shape ``(controls, runs)``: each column is a separate run. The set is taken
    on trust to be convex, nonempty inside the families' domains, and apart from the other
    hypotheses. The mixture rule counts the regret of every control, unless it has an attribute
    ``involved`` that lists the indices of those it constrains. A test that uses one cannot be
    saved.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import Problem
    >>> class FirstAboveOne:
    ...     dimension, involved = 2, [0]
    ...
    ...     def nearest(self, space, natural):
    ...         return np.maximum(natural, [[1], [-np.inf]])
    ...
    ...     def project(self, space, weights, means):
    ...         point = self.nearest(space, space.natural(means))
    ...         return weights[0] * space.divergence(means, point)[0], point
    >>> hypotheses = {"low": Box([None, None], [0, None]), "high": FirstAboveOne()}
    >>> round(Problem(gaussian(sigma=2), hypotheses).lower_bound(mean=[-2, 0]).rate, 4)
    4.5
    """

    #: The number of controls.
    dimension: int

    def project(self, space: Space, weights: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Minimise ``(weights * space.divergence(means, point)).sum(axis=0)`` over the piece.

        Return the minimum, of shape ``(runs,)``, and the point. If the minimum is inexact it must
        be too small, never too large. Weights may be 0, and a mean may be at an end of its range.
        """
        ...

    def nearest(self, space: Space, natural: Floats) -> Floats:
        """Return the piece's nearest point to each column, in Euclidean distance."""
        ...


class Box:
    """The states whose coordinates each lie between two bounds.

    Parameters
    ----------
    lower, upper : sequence of float, mapping or labelled series
        One bound for each control, in order or by label. ``None`` or an infinity leaves a side
        open, as does leaving a control out of a mapping. Equal bounds fix a coordinate, so
        ``Box(point, point)`` is a single point.
    space : {"natural", "mean", "parameter"}
        Whether the bounds are on natural parameters, on the means of T(y), or on each family's
        usual parameter, such as a rate.

    Examples
    --------
    >>> Box([0.5, None], [1, 0.2], space="mean")
    Box([0.5, -inf], [1.0, 0.2], space='mean')
    """

    #: The bounds as they were given, if either has labels.
    _labelled: Sequence[Any]

    def __init__(self, lower: Any, upper: Any, space: str = "natural") -> None:
        if space not in ("natural", "mean", "parameter"):
            raise ProblemError(
                f"a box's space is 'natural' or 'mean' or 'parameter', not {space!r}"
            )
        sides = [copied(lower), copied(upper)]
        self.space, self._labelled = space, if_labelled(sides)
        self.lower, self.upper = map(_bounds, as_given(sides, None), (-np.inf, np.inf))
        self.dimension = len(self.lower)
        if len(self.upper) != self.dimension:
            raise ProblemError(
                f"a box has {self.dimension} lower bounds but {len(self.upper)} upper bounds"
            )

    def _for_controls(self, controls: Sequence[Any]) -> "Box":
        sides = in_order(self._labelled, controls, "a side of the box", None)
        return Box(*sides, space=self.space)  # type: ignore[misc]

    def __repr__(self) -> str:
        lower, upper = self._labelled or (self.lower.tolist(), self.upper.tolist())
        return f"Box({lower}, {upper}, space={self.space!r})"


class Polyhedron:
    """The states with ``A_ub @ x <= b_ub`` and ``A_eq @ x == b_eq``.

    The arguments are those of :func:`scipy.optimize.linprog`, except that there is no implied
    bound ``x >= 0``. Equalities give lines, planes and single points.

    The coordinates x are natural parameters, or with ``space="mean"`` the means of T(y). Any rows
    on means work for Gaussian, Bernoulli, binomial and Poisson controls, in any mix. If another
    family is involved, each row must bound one mean, order two means of one family, or bound the
    ratio of two means of scale families such as the exponential.

    A matrix may have labels: a frame with a column for each control, a list with a mapping or a
    series for each row, or a mapping from each control to its column. A control that a mapping
    leaves out has the coefficient 0. Labelled bounds are matched to the labels of the rows.

    Examples
    --------
    The first of three controls is at most the second, which equals the third:

    >>> Polyhedron(A_ub=[[1, -1, 0]], b_ub=[0], A_eq=[[0, 1, -1]], b_eq=[0]).dimension
    3
    """

    #: The inequalities' rows and then the equalities', as they were given, if any has labels.
    _labelled: Sequence[Any]

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        *,
        space: str = "natural",
    ) -> None:
        if space not in ("natural", "mean"):
            raise ProblemError(f"a polyhedron's space is 'natural' or 'mean', not {space!r}")
        A_ub, self.b_ub = labelled_rows(A_ub, b_ub, "ub")
        A_eq, self.b_eq = labelled_rows(A_eq, b_eq, "eq")
        rows = A_ub + A_eq
        if not rows:
            raise ProblemError("a polyhedron needs at least one inequality or equality")
        matrix = finite_array(as_given(rows, 0.0), "A_ub and A_eq")
        if matrix.ndim != 2:
            raise ProblemError("A_ub and A_eq need a row of numbers for each constraint")
        self.space, self._labelled, self.dimension = space, if_labelled(rows), matrix.shape[1]
        self.A_ub, self.A_eq = np.split(matrix, [len(A_ub)])

    def _for_controls(self, controls: Sequence[Any]) -> "Polyhedron":
        rows = in_order(self._labelled, controls, "a row of the polyhedron", 0.0)
        count = len(self.b_ub)
        return Polyhedron(rows[:count], self.b_ub, rows[count:], self.b_eq, space=self.space)

    def _rows(self) -> Floats:
        """Return rows ``[a, b]``, with two opposite ones for each equality."""
        equal = np.c_[self.A_eq, self.b_eq]
        return np.vstack([np.c_[self.A_ub, self.b_ub], equal, -equal])

    def _arguments(self) -> dict[str, Any]:
        rows = self._labelled or [*self.A_ub.tolist(), *self.A_eq.tolist()]
        count = len(self.b_ub)
        parts = rows[:count], self.b_ub.tolist(), rows[count:], self.b_eq.tolist()
        named = zip(("A_ub", "b_ub", "A_eq", "b_eq"), parts, strict=True)
        arguments = {name: part for name, part in named if part}
        return arguments if self.space == "natural" else {**arguments, "space": self.space}

    def __repr__(self) -> str:
        return f"Polyhedron({', '.join(f'{k}={v!r}' for k, v in self._arguments().items())})"


def _bounds(values: Any, missing: float) -> Floats:
    if isinstance(values, list | tuple):
        values = [missing if value is None else value for value in values]
    array = np.atleast_1d(real_array(values, "a box's bounds"))
    if array.ndim > 1 or not array.size:
        raise ProblemError("a box's bounds must be a list with one number for each control")
    array.flags.writeable = False
    return array
