"""The base measure h(y) dy together with T: everything that determines a family."""

import copy
import math
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from expfam.arrays import ROUNDING, Flags, Floats, Values
from expfam.errors import FamilyError
from expfam.numeric.high_precision import constant, to_float
from expfam.parse import set_text
from expfam.quadrature.irregular.peaks import narrow_peaks
from expfam.quadrature.irregular.residues import check_gaps, is_irregular, residues_of
from expfam.quadrature.moments import Quadrature
from expfam.quadrature.panels import Panels
from expfam.quadrature.rules import NODES
from expfam.quadrature.segments import Residue, Segment, segments_of_integers, segments_of_line
from expfam.quadrature.substitutions import (
    Density,
    DensityValues,
    Substitution,
    substitution_of_points,
    substitutions_of_integers,
    substitutions_of_line,
)
from expfam.quadrature.tails import Tail, tail_of
from expfam.symbolic.simplify import has_awkward_power
from expfam.symbols import y

#: Point masses beside an interval, as (point, weight) in order of the points.
Atoms = tuple[tuple[sp.Expr, sp.Expr], ...]


class Support:
    """Membership of an interval with its atoms, a finite set or a range of integers."""

    def __init__(self, support: sp.Set, atoms: Atoms = ()) -> None:
        self.low, self.high = constant(support.inf), constant(support.sup)
        finite = isinstance(support, sp.FiniteSet)
        #: The members of a finite set in order, else None.
        self.listed = np.array(sorted(map(constant, support))) if finite else None
        self.whole = isinstance(support, sp.Range) or (
            finite and all(p.is_Integer for p in support)
        )
        open_low = math.isinf(self.low) or getattr(support, "left_open", False)
        open_high = math.isinf(self.high) or getattr(support, "right_open", False)
        #: The least and greatest float in the set.
        self.first = math.nextafter(self.low, math.inf) if open_low else self.low
        self.last = math.nextafter(self.high, -math.inf) if open_high else self.high
        self._interval = self.first, self.last
        self.atoms = np.array([constant(point) for point, _ in atoms])
        self.first = min([self.first, *self.atoms.tolist()])
        self.last = max([self.last, *self.atoms.tolist()])

    def observed(self, draws: Floats) -> Values:
        """Return draws as floats in the set, or as integers if it has only those and they fit."""
        values = np.clip(draws, self.first, self.last)
        if self.whole and (abs(values) < 2**62).all():
            return values.astype(np.int64)[()]
        return values[()]

    def contains(self, y: Floats) -> Flags:
        """Return whether each number is in the set."""
        if self.listed is not None:
            return self.listed.take(self.listed.searchsorted(y), mode="clip") == y
        inside = (y >= self._interval[0]) & (y <= self._interval[1])
        if len(self.atoms):
            return inside | np.isin(y, self.atoms)
        return inside & (y == np.floor(y)) if self.whole else inside


class BaseMeasure:
    """T and h on a support, and any atoms. The caller silences NumPy's warnings.

    An atom may lie anywhere. Its weight is its whole mass: h plays no part in it. The support
    is cut at the special points of T, or at those of ``guide`` if that is given.
    """

    def __init__(
        self,
        T: sp.Expr,
        h: sp.Expr,
        support: sp.Set,
        atoms: Atoms = (),
        guide: sp.Expr | None = None,
    ) -> None:
        self.T, self.h, self.support, self._guide = T, h, support, guide
        self.atoms: Atoms = ()
        self.discrete = not isinstance(support, sp.Interval)
        self.points = Support(support)
        if isinstance(support, sp.Range):
            h = h.replace(sp.besseli, _even_in_order)
        self.density = Density(T, h, y)
        self.substitutions: list[Substitution] = []
        #: The ends of the support at which h does not vanish.
        self.tails: list[Tail] = []
        #: For each tail, its segment and the way along it.
        self.open_ends: list[tuple[Segment, int]] = []
        #: Whether the substitutions leave out integers of the support, at which h is 0.
        self.gaps = False
        if self.points.listed is not None:
            self.substitutions.append(substitution_of_points(self.points.listed, self.density))
        elif self.discrete:
            parts = residues_of(T, h, support)
            self.gaps = sum(sp.Rational(1, part.period) for part in parts) < 1
            for part in parts:
                self._cover_integers(part)
        else:
            peaks = narrow_peaks(guide or T, h, float(support.inf), float(support.sup))
            for segment in segments_of_line(support, guide or T, h, peaks):
                self._follow(segment, T, h)
                self.substitutions += substitutions_of_line(segment, T, h)
        #: The part of the measure that h describes.
        self.without_atoms = self
        if atoms:
            self._add_atoms(atoms)

    def _add_atoms(self, atoms: Atoms) -> None:
        self.without_atoms = plain = copy.copy(self)
        plain.without_atoms = plain
        self.atoms, self.points = atoms, Support(self.support, atoms)
        points = self.points.atoms
        if not (np.isfinite(points).all() and (np.diff(points) > 0).all()):
            raise FamilyError(
                f"The atoms must be at different finite numbers, in order, not {points.tolist()}."
            )
        T, log_weight = np.array([self._at_atom(*atom) for atom in atoms]).T
        #: T and the logarithm of the weight at each atom.
        self.at_atoms = DensityValues(T, ROUNDING * abs(T), log_weight, ROUNDING * abs(log_weight))
        self.substitutions = [*plain.substitutions, substitution_of_points(points, self._weighed)]

    def _at_atom(self, point: sp.Expr, weight: sp.Expr) -> tuple[float, float]:
        if not weight.is_positive:
            raise FamilyError(f"The atom at {point} needs a positive weight, not {weight}.")
        # Only sympy knows that sin(pi) is 0, and only a limit that 0*log(0) is.
        exact = sp.nan if has_awkward_power(self.T) else self.T.xreplace({y: point})
        if math.isnan(value := constant(exact)):
            value = to_float(self.density.exact[0].continued(constant(point)))
        if not math.isfinite(value):
            raise FamilyError(
                f"T(y) = {self.T} is not a finite real number at the atom {point}. "
                "Say what T is there, with Piecewise."
            )
        return value, constant(sp.log(weight))

    def _weighed(self, atoms: Floats) -> DensityValues:
        index = self.points.atoms.searchsorted(atoms)
        return DensityValues(*(column[index] for column in self.at_atoms))

    def _follow(self, segment: Segment, T: sp.Expr, h: sp.Expr) -> bool:
        """Note a segment's tails, and return whether h vanishes on the way to infinity."""
        far = tail_of(segment, 1, T, h, self.discrete) if segment.length.is_infinite else None
        near = None if self.discrete else tail_of(segment, -1, T, h, self.discrete)
        for tail, way in ((far, 1), (near, -1)):
            if tail is not None:
                self.tails.append(tail)
                self.open_ends.append((segment, way))
        return bool(segment.length.is_infinite) and far is None

    def _cover_integers(self, part: Residue) -> None:
        T, h = part.T, part.h
        density = self.density if (T, h) == self.density.formulas else Density(T, h, y)
        irregular_T, irregular_h = (is_irregular(f, self.support) for f in (T, h))
        irregular = irregular_T or irregular_h
        ends = map(float, part.indices(self.support))
        guided = part._replace(T=self._guide or T)
        peaks = [] if irregular else narrow_peaks(part.indexed(guided.T), part.indexed(h), *ends)
        for segment in segments_of_integers(self.support, guided, peaks):
            vanishes = self._follow(segment, T, h)
            substitutions = substitutions_of_integers(segment, T, h, density, irregular)
            if irregular_h:
                check_gaps(self.h, segment, substitutions[0], vanishes)
            # An h that is 0 at all large integers, like binomial(5, y), need not be 0 between them.
            self.substitutions += substitutions[:1] if vanishes else substitutions

    @property
    def text(self) -> str:
        """The support and its atoms, for messages."""
        try:
            text = set_text(self.support)
        except FamilyError:
            text = str(self.support)
        points = ", ".join(str(point) for point, _ in self.atoms)
        return f"{text} with the atom{'s' * (len(self.atoms) > 1)} {points}" if points else text

    @cached_property
    def quadrature(self) -> Quadrature:
        """Gives the mass and moments at any natural parameter."""
        return Quadrature(self.substitutions)

    @cached_property
    def grid(self) -> Panels:
        """Nodes over the support, but for far panels where only mpmath could give h."""
        coarse = self.quadrature.coarse
        unfinished = np.array([part.unfinished for part in self.substitutions])
        far = unfinished[coarse.substitution] & (coarse.start > 100)
        far |= (coarse.integers > NODES) & (coarse.integers < np.inf) & (coarse.start >= 2**12)
        repaired = (coarse.log_h_error == ROUNDING * abs(coarse.log_h)) & (coarse.log_h != 0)
        return self.quadrature.filled(~(far & (repaired | coarse.unknown).any(axis=1)))

    def positions(self, which: NDArray[np.intp], x: Floats) -> Floats:
        """Return y at coordinates whose rows lie in the given substitutions."""
        points = np.empty_like(x)
        for index in np.unique(which):
            rows, substitution = which == index, self.substitutions[index]
            points[rows] = substitution.position(
                np.minimum(x[rows], substitution.points - 1 if substitution.points else np.inf)
            )
        return points


def _even_in_order(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    """Write I(n, x) as I(|n|, x) if n is whole: between negative integers it swings wildly."""
    whole = order.has(y) and order.xreplace({y: sp.Dummy(integer=True)}).is_integer
    return sp.besseli(abs(order) if whole else order, x)
