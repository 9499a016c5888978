"""The public face of a set of hypotheses."""

from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from expfam import Family
from policy.arguments import real_array, whole_number
from policy.errors import ConvergenceError, ProblemError
from policy.models.exponential_family import Space
from policy.pieces.validation import AnyPiece
from policy.problems.geometry import CERTIFIED_GAP, Control, Geometry, Truth
from policy.problems.lower_bound import LowerBound
from policy.problems.regions import Regions

Families = Family | Sequence[Family]
Controls = int | Iterable[Control]


class Problem:
    """Controls to measure, and the hypotheses to decide between.

    Parameters
    ----------
    families : Family or sequence of Family
        One for all controls, or one for each.
    hypotheses : mapping
        From each name to a piece, or to a list of pieces whose union it is. Pieces are cut to the
        families' domains. Hypotheses may touch but not overlap.
    controls : int or sequence of str or int, optional
        The controls' names. Without names they are numbered from 0.

    Examples
    --------
    >>> from expfam import gaussian
    >>> from policy import Box
    >>> low, high = Box([None, None], [0, 0]), Box([1, 1], [None, None])
    >>> problem = Problem(gaussian(), {"low": low, "high": high}, controls=["left", "right"])
    >>> bound = problem.lower_bound(mean=[1.5, 2])
    >>> bound.answer, round(bound.rate, 4), bound.weights.round(4).tolist()
    ('high', 2.0, [0.0, 1.0])
    """

    _geometry: Geometry

    def __init__(
        self,
        families: Families,
        hypotheses: Mapping[Any, AnyPiece | Sequence[AnyPiece]],
        controls: Controls | None = None,
    ) -> None:
        if not isinstance(hypotheses, Mapping):
            raise TypeError(
                f"hypotheses must be a dict from names to pieces, not {hypotheses!r:.80}"
            )
        if len(hypotheses) < 2:
            raise ProblemError(f"a problem needs at least two hypotheses, not {list(hypotheses)}")
        if None in hypotheses:
            raise ProblemError("a hypothesis cannot be named None, which stands for undecided")
        unions: dict[Any, tuple[Any, ...]] = {
            name: tuple(pieces) if isinstance(pieces, list | tuple) else (pieces,)
            for name, pieces in hypotheses.items()
        }
        if controls is None and isinstance(families, Family):
            sizes = [getattr(p, "dimension", 1) for pieces in unions.values() for p in pieces]
            controls = max(sizes, key=sizes.count, default=1)
        self._geometry = Regions(*layout(families, controls), unions)

    @property
    def controls(self) -> tuple[Control, ...]:
        """The controls' names, or their indices if they have none."""
        return self._geometry.controls

    @property
    def families(self) -> tuple[Family, ...]:
        """Each control's family."""
        return self._geometry.space.families

    def lower_bound(
        self, *, mean: ArrayLike | None = None, natural: ArrayLike | None = None
    ) -> LowerBound:
        """Return the best rate of evidence at a true state, and the weights that achieve it.

        The rate is the paper's D*: the maximum over weights q of the minimum, over the states of
        all other hypotheses, of the sum of q[u] * KL(state[u], other[u]).

        Parameters
        ----------
        mean, natural : sequence of float, or mapping from control to float
            The state, as means of T(y) or as natural parameters. Give one of the two.

        Raises
        ------
        ProblemError
            If the state is in no hypothesis.
        ConvergenceError
            If the rate cannot be bracketed to a relative 1e-6.
        """
        truth = state_of(self._geometry, mean, natural)
        drift = abs(self._geometry.space.natural(truth.means) - truth.natural)
        for i in np.flatnonzero(~(drift <= 1e-8 * (1 + abs(truth.natural)))):
            raise ConvergenceError(
                f"the natural parameter {truth.natural[i, 0]:g} of control {self.controls[i]!r} is "
                "so extreme that a float cannot hold its mean precisely enough to certify the rate"
            )
        answer, (weights, lower, upper), right_answers = self._geometry.solve(truth)
        rate, gap = float(lower[0]), max(float(upper[0] - lower[0]), 0.0)
        if not upper[0] - lower[0] <= CERTIFIED_GAP * rate:
            raise ConvergenceError(
                f"the rate lies between {rate:.9g} and {upper[0]:.9g}, which could not be narrowed "
                f"to a relative {CERTIFIED_GAP:g}. The state may be within rounding error of "
                "another hypothesis, or a piece may not be smooth."
            )
        return LowerBound(answer, rate, weights[:, 0], gap, right_answers)

    def __repr__(self) -> str:
        details = self._geometry.description()
        kind = details.pop("kind")
        if kind == "regions":
            details = {"hypotheses": list(details["hypotheses"])}
        shown = "".join(f", {key}={value!r}" for key, value in details.items())
        return f"<Problem: {kind}, {len(self.controls)} controls{shown}>"


def wrap(geometry: Geometry) -> Problem:
    """Return the problem that has this geometry."""
    problem = Problem.__new__(Problem)
    problem._geometry = geometry
    return problem


def geometry_of(problem: Problem) -> Geometry:
    """Return a problem's geometry."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, such as best_arm(...) gives, not {problem!r:.80}")
    return problem._geometry


def layout(families: Families, controls: Controls | None) -> tuple[Space, tuple[Control, ...]]:
    """Match the families with the controls."""
    listed: Any = families if isinstance(families, list | tuple) else [families]
    for family in listed:
        if not isinstance(family, Family):
            hint = f"; call it, as in {family.__name__}()" if hasattr(family, "__name__") else ""
            raise TypeError(
                f"families must be a Family or a list of them, not {family!r:.80}{hint}"
            )
    names = _names(len(listed) if controls is None else controls)
    if isinstance(families, Family):
        listed = listed * len(names)
    if len(listed) != len(names):
        raise ProblemError(f"there are {len(names)} controls but {len(listed)} families")
    return Space(listed), names


def _names(controls: Any) -> tuple[Control, ...]:
    if isinstance(controls, str | bytes | Set):
        raise TypeError(f"controls must be a number or a list of names, not {controls!r:.80}")
    if not isinstance(controls, Iterable):
        return tuple(range(whole_number(controls, "the number of controls")))
    names: dict[Control, None] = {}
    for name in controls:
        if isinstance(name, bool) or not isinstance(name, str | Integral):
            raise TypeError(f"a control's name must be text or an integer, not {name!r:.80}")
        if name in names:
            raise ProblemError(f"the control {name!r} is listed twice")
        names[str(name) if isinstance(name, str) else int(name)] = None
    if not names:
        raise ProblemError("a problem needs at least one control")
    return tuple(names)


def state_of(geometry: Geometry, mean: Any, natural: Any) -> Truth:
    """Check a state of nature given either way, and return it both ways."""
    if (mean is None) == (natural is None):
        raise ProblemError("give the true state as exactly one of mean and natural")
    space, controls = geometry.space, geometry.controls
    name, given = ("mean", mean) if natural is None else ("natural", natural)
    if isinstance(given, Mapping):
        if set(given) != set(controls):
            raise ProblemError(f"{name} has the keys {list(given)}, not the controls {controls}")
        given = [given[control] for control in controls]
    values = np.atleast_1d(real_array(given, name))
    if values.shape != (space.size,):
        raise ProblemError(
            f"{name} needs one value for each of the {space.size} controls, "
            f"but has shape {values.shape}"
        )
    for control, family, value in zip(controls, space.families, values, strict=True):
        low, high = family.mean_range if natural is None else family.natural_range
        if not low < value < high:
            raise ProblemError(
                f"{name} = {value:g} for control {control!r} must lie strictly inside "
                f"({low:g}, {high:g}), the range for the {family.name} family"
            )
    column = values[:, None]
    return (
        Truth(column, space.natural(column))
        if natural is None
        else Truth(space.mean(column), column)
    )
