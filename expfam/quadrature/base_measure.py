"""The base measure h(y) dy together with T: everything that determines a family."""

from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from expfam.arrays import ROUNDING, Floats
from expfam.errors import FamilyError
from expfam.quadrature.irregular.peaks import narrow_peaks
from expfam.quadrature.irregular.residues import (
    LONGEST_PERIOD,
    MOST_CLASSES,
    Residue,
    is_irregular,
    residues_of,
)
from expfam.quadrature.moments import Quadrature
from expfam.quadrature.panels import Panels
from expfam.quadrature.points import Points
from expfam.quadrature.rules import NODES
from expfam.quadrature.segments import Segment, arms_of_integers, arms_of_line
from expfam.quadrature.substitutions import (
    SUMMED,
    Density,
    Substitution,
    chart_of_points,
    charts_of_integers,
    charts_of_line,
)
from expfam.quadrature.tails import Tail, tail_of
from expfam.symbols import y


class BaseMeasure:
    """T and h on a support. The caller silences NumPy's warnings."""

    def __init__(self, T: sp.Expr, h: sp.Expr, support: sp.Set) -> None:
        self.T, self.h, self.support = T, h, support
        self.discrete = not isinstance(support, sp.Interval)
        self.points = Points(support)
        self.density = Density(T, h, y)
        self.charts: list[Substitution] = []
        #: The ends of the support at which h does not vanish.
        self.tails: list[Tail] = []
        #: Whether the charts leave out integers of the support, at which h is 0.
        self.gaps = False
        if self.points.listed is not None:
            self.charts.append(chart_of_points(self.points.listed, self.density))
        elif self.discrete:
            parts = residues_of(T, h, support)
            self.gaps = sum(sp.Rational(1, part.period) for part in parts) < 1
            for part in parts:
                self._cover_integers(part)
        else:
            peaks = narrow_peaks(T, h, float(support.inf), float(support.sup))
            for arm in arms_of_line(support, T, h, peaks):
                self._follow(arm, T, h)
                self.charts += charts_of_line(arm, T, h)

    def _follow(self, arm: Segment, T: sp.Expr, h: sp.Expr) -> bool:
        """Note an arm's tails, and return whether h vanishes on the way to infinity."""
        far = tail_of(arm, 1, T, h, self.discrete) if arm.length.is_infinite else None
        near = None if self.discrete else tail_of(arm, -1, T, h, self.discrete)
        self.tails += [tail for tail in (far, near) if tail is not None]
        return bool(arm.length.is_infinite) and far is None

    def _cover_integers(self, part: Residue) -> None:
        T, h = part.T, part.h
        density = self.density if (T, h) == (self.T, self.h) else Density(T, h, y)
        irregular_T, irregular_h = (is_irregular(f, self.support) for f in (T, h))
        irregular = irregular_T or irregular_h
        ends = map(float, part.indices(self.support))
        peaks = [] if irregular else narrow_peaks(part.indexed(T), part.indexed(h), *ends)
        for arm in arms_of_integers(self.support, part, peaks):
            vanishes = self._follow(arm, T, h)
            charts = charts_of_integers(arm, T, h, density, irregular)
            if irregular_h and arm.length > SUMMED and (vanishes or _breaks_off(charts[0])):
                raise FamilyError(
                    f"h(y) = {self.h} has gaps that cannot be followed: they would have to repeat "
                    f"within {LONGEST_PERIOD} integers, of which at most {MOST_CLASSES} are "
                    "possible. Narrow the support, or let y count the possible values and give "
                    "T and h in terms of that count."
                )
            # An h that is 0 at all large integers, like binomial(5, y), need not be 0 between them.
            self.charts += charts[:1] if vanishes else charts

    @cached_property
    def quadrature(self) -> Quadrature:
        """Gives the mass and moments at any natural parameter."""
        return Quadrature(self.charts)

    @cached_property
    def grid(self) -> Panels:
        """Nodes over the support, but for far stretches where only mpmath could give h."""
        outline = self.quadrature.outline
        far = np.array([c.unfinished for c in self.charts])[outline.chart] & (outline.start > 100)
        far |= (outline.integers > NODES) & (outline.integers < np.inf) & (outline.start >= 2**12)
        mended = (outline.log_h_error == ROUNDING * abs(outline.log_h)) & (outline.log_h != 0)
        return self.quadrature.filled(~(far & (mended | outline.unknown).any(axis=1)))

    def positions(self, which: NDArray[np.intp], x: Floats) -> Floats:
        """Return y at coordinates whose rows lie in the given charts."""
        points = np.empty_like(x)
        for index in np.unique(which):
            rows, chart = which == index, self.charts[index]
            points[rows] = chart.position(
                np.minimum(x[rows], chart.points - 1 if chart.points else np.inf)
            )
        return points


def _breaks_off(chart: Substitution) -> bool:
    """Whether h is 0 all along the stretch that should show whether a sum has died out."""
    blocks = np.arange(chart.trusted, SUMMED).reshape(-1, NODES)
    return not any((chart.values(block).log_h > -np.inf).any() for block in blocks)
