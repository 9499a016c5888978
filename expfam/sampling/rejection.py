"""Draws from a family's own density, by rejection under a piecewise constant envelope.

SciPy's ``NumericalInversePolynomial`` is faster, but hung in 2 of 22 cases.
"""

import numpy as np

from expfam.arrays import Floats
from expfam.errors import FamilyError
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.panels import evaluate
from expfam.quadrature.rules import NODES

#: How far the density may rise between two neighbouring nodes that resolve it, as a logarithm.
_MOST_RISE = 0.1
_ACCURACY = 1e-4


class RejectionSampler:
    """Samples one member of a family, whatever its modes and tails.

    The steps lie between the nodes of the quadrature, which are dense wherever the mass is. Drawing
    changes nothing here, so threads may share a sampler.
    """

    def __init__(self, measure: BaseMeasure, natural: float, log_partition: float) -> None:
        self._measure, self._natural = measure, natural
        moments = measure.quadrature.at(natural)
        self._log_mass, error = moments.log_mass[0], moments.log_mass_error[0]
        certain = moments.variance[0] == 0 and error < np.inf
        agrees = abs(self._log_mass - log_partition) < _ACCURACY + 1e-12 * abs(log_partition)
        if not ((error < _ACCURACY or certain) and agrees):
            raise self._beyond_reach()
        panels = moments.panels.take(moments.shares[0].sum(axis=1) > 1e-20)
        level = np.fmax(panels.log_h + natural * panels.T - self._log_mass, -np.inf)
        summed = (panels.integers == NODES)[:, None]
        following = np.column_stack([level[:, 1:], level[:, -1]])
        height = np.where(summed, level, np.maximum(level, following) + _MOST_RISE)
        stops = np.column_stack([panels.nodes[:, 1:], panels.start + panels.width])
        width = np.maximum(stops - panels.nodes, 0)
        mass = np.exp(height + np.log(width))
        used = mass > 0
        self._start, self._width, self._height = panels.nodes[used], width[used], height[used]
        self._T = panels.T[used]
        self._chart = panels.substitution[np.nonzero(used)[0]]
        self._whole = (panels.integers < np.inf)[np.nonzero(used)[0]]
        self._listed = bool(summed.all())
        self._cumulative = np.cumsum(mass[used])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws as four rows: y, T, and the substitution and coordinate that give them.

        T stays accurate where y overflows, underflows or rounds to an end.
        """
        draws = [np.empty((4, 0))]
        while count > 0:
            draws.append(np.array(self._attempt(min(count, 2**14), rng))[:, :count])
            count -= draws[-1].shape[1]
        return np.hstack(draws)

    def _attempt(self, count: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        count = count if self._listed else int(count * self._cumulative[-1]) + 4
        step = self._cumulative[:-1].searchsorted(rng.random(count) * self._cumulative[-1], "right")
        substitution, x = self._chart[step], self._start[step]
        if self._listed:
            return self._measure.positions(substitution, x), self._T[step], substitution, x
        offset = rng.random(count) * self._width[step]
        x += np.where(self._whole[step], np.floor(offset), offset)
        values, _ = evaluate(self._measure.substitutions, substitution, x)
        excess = values.log_h + self._natural * values.T - self._log_mass - self._height[step]
        if (excess > _MOST_RISE).any():
            raise self._beyond_reach()
        kept = rng.random(count) < np.exp(excess)
        substitution, x = substitution[kept], x[kept]
        points = self._measure.positions(substitution, x)
        if self._measure.atoms:
            # A draw from h must not round to an open end, which may be an atom or lie beside one.
            plain = self._measure.without_atoms
            drawn = substitution < len(plain.substitutions)
            points[drawn] = np.clip(points[drawn], plain.points.first, plain.points.last)
        return points, values.T[kept], substitution, x

    def _beyond_reach(self) -> FamilyError:
        return FamilyError(
            f"theta = {self._natural!r} is beyond the reach of this family's sampler: floats do "
            "not resolve the density there. Measure y from a point near its mean, in units "
            "near its spread."
        )
