"""The convex pieces that hypotheses are made of, as users state them."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, real_array
from policy.errors import ProblemError
from policy.models.exponential_family import Space


@runtime_checkable
class Piece(Protocol):
    """A convex set of natural parameters that you implement yourself.

    Arrays have shape ``(controls, runs)``: each column is a separate question. The set is taken
    on trust to be convex, nonempty inside the families' domains, and apart from the other
    hypotheses. Under the mixture rule it pays for every control, unless it has an attribute
    ``involved`` that lists the indices of those it constrains.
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
    lower, upper : sequence of float
        One bound for each control. ``None`` or an infinity leaves a side open, and equal bounds
        fix a coordinate, so ``Box(point, point)`` is a single point.
    space : {"natural", "mean"}
        Whether the bounds are on natural parameters or on the means of T(y).

    Examples
    --------
    >>> Box([0.5, None], [1, 0.2], space="mean")
    Box([0.5, -inf], [1.0, 0.2], space='mean')
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, space: str = "natural") -> None:
        if space not in ("natural", "mean"):
            raise ProblemError(f"a box's space is 'natural' or 'mean', not {space!r}")
        self.space = space
        self.lower = _bounds(lower, -np.inf, "lower")
        self.upper = _bounds(upper, np.inf, "upper")
        self.dimension = len(self.lower)
        if len(self.upper) != self.dimension:
            raise ProblemError(
                f"a box has {self.dimension} lower bounds but {len(self.upper)} upper bounds"
            )

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()}, space={self.space!r})"


class Polyhedron:
    """The natural parameters with ``A_ub @ theta <= b_ub`` and ``A_eq @ theta == b_eq``.

    The arguments are those of :func:`scipy.optimize.linprog`, except that there is no implied
    bound ``theta >= 0``. Equalities give lines, planes and single points.

    Examples
    --------
    The first of three controls is at most the second, which equals the third:

    >>> Polyhedron(A_ub=[[1, -1, 0]], b_ub=[0], A_eq=[[0, 1, -1]], b_eq=[0]).dimension
    3
    """

    def __init__(
        self,
        A_ub: ArrayLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        systems = [_system(A_ub, b_ub, "ub"), _system(A_eq, b_eq, "eq")]
        widths = {matrix.shape[1] for matrix, _ in systems if len(matrix)}
        if not widths:
            raise ProblemError("a polyhedron needs at least one inequality or equality")
        if len(widths) > 1:
            raise ProblemError(
                f"A_ub has {systems[0][0].shape[1]} columns but A_eq has {systems[1][0].shape[1]}; "
                "each needs one for every control"
            )
        self.dimension = widths.pop()
        (self.A_ub, self.b_ub), (self.A_eq, self.b_eq) = (
            (matrix.reshape(-1, self.dimension), vector) for matrix, vector in systems
        )

    def __repr__(self) -> str:
        names = [n for n in ("A_ub", "b_ub", "A_eq", "b_eq") if len(getattr(self, n))]
        return f"Polyhedron({', '.join(f'{n}={getattr(self, n).tolist()}' for n in names)})"


def _bounds(values: Any, missing: float, name: str) -> Floats:
    if isinstance(values, list | tuple):
        values = [missing if value is None else value for value in values]
    array = np.atleast_1d(real_array(values, f"a box's {name} bounds"))
    if array.ndim > 1 or not len(array):
        raise ProblemError(f"a box's {name} bounds must be a list with one number for each control")
    array.flags.writeable = False
    return array


def _system(matrix: Any, vector: Any, kind: str) -> tuple[Floats, Floats]:
    if (matrix is None) != (vector is None):
        raise ProblemError(f"A_{kind} and b_{kind} must be given together")
    matrix = np.atleast_2d(real_array([] if matrix is None else matrix, f"A_{kind}"))
    vector = np.ravel(real_array([] if vector is None else vector, f"b_{kind}"))
    if not matrix.size:
        matrix = np.zeros((0, 1))
    if matrix.ndim > 2 or len(matrix) != len(vector):
        raise ProblemError(
            f"A_{kind} has shape {matrix.shape} and b_{kind} has {len(vector)} entries; "
            "they need one row and one entry for each constraint"
        )
    if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
        raise ProblemError(f"A_{kind} and b_{kind} must be finite; leave out a row with no bound")
    matrix.flags.writeable = vector.flags.writeable = False
    return matrix, vector
