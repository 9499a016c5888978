"""The natural parameters at which the mass is finite.

At each open end of the support the statistics that grow fastest decide, so each end adds at most
one linear inequality, and the interior of the domain is a polyhedron.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from expfam.arrays import Floats, Values
from expfam.errors import FamilyError
from expfam.numeric.high_precision import constant
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.domain import require_steady, written_end
from expfam.quadrature.tails import tail_of
from expfam.vector.definition import Vector, VectorTriple, dot


class NaturalDomain:
    """The points at which some linear formulas, the faces, are all negative."""

    def __init__(self, faces: Vector, naturals: Sequence[sp.Symbol]) -> None:
        self.faces, self._naturals = faces, naturals
        origin = dict.fromkeys(naturals, sp.S.Zero)
        slopes = [[constant(face.diff(x)) for x in naturals] for face in faces]
        self.normals = np.array(slopes).reshape(len(faces), len(naturals))
        self._bounds = np.array([-constant(face.xreplace(origin)) for face in faces])

    @property
    def condition(self) -> sp.Basic:
        """The domain as inequalities."""
        sides = (face.as_independent(*self._naturals, as_Add=True) for face in self.faces)
        return sp.And(*(-b > a if b.could_extract_minus_sign() else b < -a for a, b in sides))

    def slack(self, x: Floats) -> Floats:
        """Return how far each point is inside each face."""
        return self._bounds - x @ self.normals.T

    def contains(self, x: Floats) -> Values:
        """Return whether each point is in the domain."""
        return np.isfinite(x).all(axis=-1) & (self.slack(x) > 0).all(axis=-1)

    def room(self, x: Floats, step: Floats) -> Floats:
        """Return the multiple of each step that reaches the edge of the domain."""
        rates = step @ self.normals.T
        return np.where(rates > 0, self.slack(x) / rates, np.inf).min(axis=-1, initial=np.inf)

    def centre(self) -> Floats | None:
        """Return a point near 0 that is well inside the domain, or None if it is empty."""
        for margin in 4.0 ** -np.arange(20):
            point = np.zeros(len(self._naturals))
            for _ in range(200):
                lacks = margin - self.slack(point)
                if not (lacks > margin / 100).any():
                    return point
                normal = self.normals[lacks.argmax()]
                point -= lacks.max() * normal / (normal @ normal)
        return None

    def around(self, centre: Floats, steps: Floats) -> Floats:
        """Take steps from a point, each shortened so that a long one ends close to the edge."""
        return centre + steps / (1 + 1 / self.room(centre, steps))[:, None]


def domain_of(triple: VectorTriple, measures: Sequence[BaseMeasure]) -> NaturalDomain:
    """Return the domain, or check the given one. There is a measure for each statistic."""
    for measure in measures:
        require_steady(measure)
    faces = list(dict.fromkeys(_faces(triple, measures)))
    found = NaturalDomain(tuple(face for face in faces if face is not sp.nan), triple.naturals)
    centre, statistics = found.centre(), ", ".join(map(str, triple.T))
    if sp.oo in faces or centre is None:
        raise FamilyError(
            f"With T = [{statistics}] and h = {triple.h}, the total mass is finite for no open set "
            "of natural parameters: h does not decay fast enough. Check T, h and the support."
        )
    if triple.domain is None:
        if sp.nan in faces:
            raise FamilyError(
                f"The domain could not be worked out from T = [{statistics}] and h = {triple.h}. "
                'Give it to VectorFamily, as in domain="theta_2 < 0".'
            )
        return found
    given = NaturalDomain(triple.domain, triple.naturals)
    steps = 1e12 * np.random.default_rng(0).normal(size=(200, len(triple.T)))
    inner = given.centre()
    wide = inner is not None and not found.contains(given.around(inner, steps)).all()
    narrow = sp.nan not in faces and not given.contains(found.around(centre, steps)).all()
    if wide or narrow or inner is None:
        where = f"where {found.condition}" if found.faces else "everywhere"
        raise FamilyError(
            f"The domain {given.condition} is too {'wide' if wide else 'narrow'}: the total mass "
            f"is finite {where}. Leave it out."
        )
    return given if sp.nan in faces else found


def _faces(triple: VectorTriple, measures: Sequence[BaseMeasure]) -> Iterator[sp.Expr]:
    """Yield a face for each end that has one: NaN if it is unknown, and oo if nothing is left."""
    T, discrete = triple.T, measures[0].discrete
    for index, (segment, way) in enumerate(measures[0].open_ends):
        tails = [measure.tails[index] for measure in measures]
        growing = [i for i, tail in enumerate(tails) if math.isinf(tail.statistic)]
        if not growing:
            continue
        # The limit of each statistic over the one that grows fastest.
        leader, ratios = growing[0], {growing[0]: 1.0}
        for i in growing[1:]:
            tail = tail_of(segment, way, T[i] / T[leader], sp.S.One, discrete)
            ratios[i] = math.nan if tail is None else tail.statistic
            if math.isinf(ratios[i]):
                leader, ratios = i, {i: 1.0}
        sign, critical = (1 if tails[leader].statistic > 0 else -1), tails[leader].critical
        if math.isnan(critical + sum(ratios.values())):
            yield sp.nan
        elif sign * critical == -math.inf:
            yield sp.oo
        elif math.isfinite(critical):
            rate = dot(map(written_end, ratios.values()), (triple.naturals[i] for i in ratios))
            yield sign * (rate - written_end(critical))
