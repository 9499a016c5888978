"""The base measure h(y) dy together with T: everything that determines a family."""

from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from expfam.arrays import ROUNDING, Floats
from expfam.measure.arms import Arm, arms_of
from expfam.measure.charts import (
    Chart,
    Density,
    chart_of_points,
    charts_of_integers,
    charts_of_line,
)
from expfam.measure.panels import Panels
from expfam.measure.points import Points
from expfam.measure.quadrature import Quadrature
from expfam.measure.rules import NODES
from expfam.measure.tails import Tail, tail_of
from expfam.symbols import y


class Measure:
    """T and h on a support. The caller silences NumPy's warnings."""

    def __init__(self, T: sp.Expr, h: sp.Expr, support: sp.Set) -> None:
        self.T, self.h, self.support = T, h, support
        self.discrete = not isinstance(support, sp.Interval)
        self.points = Points(support)
        self.density = Density(T, h, y)
        self._arms: list[Arm] = []
        self.charts: list[Chart] = []
        if self.points.listed is not None:
            self.charts.append(chart_of_points(self.points.listed, self.density))
        else:
            self._arms = arms_of(support, T, h)
        for arm in self._arms:
            if self.discrete:
                self.charts += charts_of_integers(arm, T, h, self.density)
            else:
                self.charts += charts_of_line(arm, T, h)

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

    @cached_property
    def tails(self) -> list[Tail]:
        """The ends of the support at which h does not vanish."""
        ends = [(arm, 1) for arm in self._arms if arm.length.is_infinite]
        ends += [(arm, -1) for arm in self._arms if not self.discrete]
        found = (tail_of(arm, way, self.T, self.h) for arm, way in ends)
        return [tail for tail in found if tail is not None]

    def positions(self, which: NDArray[np.intp], x: Floats) -> Floats:
        """Return y at coordinates whose rows lie in the given charts."""
        points = np.empty_like(x)
        for index in np.unique(which):
            rows, chart = which == index, self.charts[index]
            points[rows] = chart.position(
                np.minimum(x[rows], chart.points - 1 if chart.points else np.inf)
            )
        return points
