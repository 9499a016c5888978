"""A piece in the form that solvers need: its affine hull, its inequalities and a point inside."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from policy.arguments import Floats, Mask
from policy.pieces.linear import Hull, allowance, box_rows, interior, slacks
from policy.pieces.smooth import SmoothConstraints
from policy.pieces.units import Coordinates, axes, fitted_units


class NaturalBox(NamedTuple):
    """A box in natural parameters, cut to the domain."""

    low: Floats
    high: Floats


class ConstraintSystem(NamedTuple):
    """The set where ``upper @ [x, -1] <= 0``, ``equal @ [x, -1] == 0`` and ``smooth`` is <= 0."""

    upper: Floats
    equal: Floats
    smooth: tuple[SmoothConstraints, ...] = ()
    #: The expressions that ``smooth`` was made from.
    expressions: tuple[sp.Expr, ...] = ()

    def involved(self) -> Mask:
        """Say which coordinates the constraints mention."""
        rows = np.vstack([self.upper, self.equal, *(each.arguments for each in self.smooth)])
        used = sp.Tuple(*self.expressions).free_symbols
        symbols = axes(rows.shape[1] - 1)
        return np.asarray(rows[:, :-1].any(axis=0) | np.array([x in used for x in symbols]))

    def meet(self, other: "ConstraintSystem") -> "ConstraintSystem":
        """Return the constraints of both."""
        return ConstraintSystem(
            np.vstack([self.upper, other.upper]),
            np.vstack([self.equal, other.equal]),
            self.smooth + other.smooth,
            self.expressions + other.expressions,
        )


@dataclass(frozen=True)
class StandardForm:
    """Constraints cut to the domain, in which no inequality is an equality in disguise."""

    system: ConstraintSystem
    coordinates: Coordinates
    involved: Mask
    #: The ends of the involved controls' open ranges, and then ``system.upper``.
    upper: Floats
    hull: Hull
    #: A point where every inequality holds strictly.
    centre: Floats
    #: The families' units, completed from the constraints.
    units: Floats

    def contains(self, points: Floats, slack: Floats) -> Mask:
        """Say which of the points ``(n, controls)`` are within ``slack`` of satisfying each row."""
        upper, equal, smooth, _ = self.system
        rows = np.vstack([upper, equal, -equal])
        rounding = allowance(rows, np.zeros_like(self.centre), self.coordinates.units)
        allowed = slack @ abs(rows[:, :-1].T) + rounding
        inside = np.asarray((-slacks(rows, points) <= allowed).all(axis=1))
        for each in smooth:
            allowed = (abs(each.gradients(points)) * slack[:, None]).sum(axis=2)
            inside &= (each.values(points) <= np.nan_to_num(allowed)).all(axis=1)
        return inside


def linear_form(
    system: ConstraintSystem, coordinates: Coordinates, strict: bool = False
) -> StandardForm | None:
    """Return the form with a centre for the linear constraints, or ``None`` if they leave nothing.

    Inequalities that are always tight become equalities, or with ``strict`` leave nothing.
    """
    upper, equal, known = system.upper, system.equal, coordinates.units
    involved = system.involved()
    ends = np.where(involved, [coordinates.low, coordinates.high], [[-np.inf], [np.inf]])
    walls = box_rows(*ends)[0]
    rows = np.vstack([walls, upper])
    units = fitted_units(
        np.where(involved, known, 1.0), np.vstack([rows, equal]), system.expressions
    )
    is_open = np.append(np.ones(len(walls), dtype=bool), strict & upper[:, :-1].any(axis=1))
    if (found := interior(rows, is_open, equal, involved, units, known)) is None:
        return None
    system = system._replace(upper=found.upper[len(walls) :], equal=found.equal)
    return StandardForm(system, coordinates, involved, found.upper, found.hull, found.centre, units)
