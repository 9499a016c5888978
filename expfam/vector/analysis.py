"""What follows from T and h alone, and the checks of a claimed A against it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from expfam import validation
from expfam.arrays import Floats
from expfam.errors import FamilyError
from expfam.numeric.high_precision import to_float
from expfam.symbolic.log_partition import closed_masses
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import has_awkward_power, shortest, substituted
from expfam.symbols import y
from expfam.vector.definition import VectorTriple, dot
from expfam.vector.dependence import observations_in, relations
from expfam.vector.derive import probes_at
from expfam.vector.domain import domain_of
from expfam.vector.laws import law_of
from expfam.vector.measure import VectorMeasure, VectorMoments

_MOST_TERMS = 32


class Analysis:
    """The measure and the domain, with natural parameters at which to test formulas."""

    def __init__(self, triple: VectorTriple) -> None:
        self.triple, self.measure = triple, VectorMeasure(triple)
        observations = Probes({y: point} for point in observations_in(triple.support))
        for index, (fixed, weights) in relations(triple.T, observations).items():
            rest = fixed + dot(weights.values(), (triple.T[i] for i in weights))
            raise self._dependent(f"{triple.T[index]} equals {rest} on the support")
        self.domain = domain_of(triple, self.measure.parts)
        self._centre, found = self._ordinary_member()
        #: For each natural parameter, a step that changes the distribution noticeably.
        self.scale = np.diag(found.fisher) ** -0.5
        if np.linalg.eigvalsh(found.fisher * np.outer(self.scale, self.scale))[0] < 1e-14:
            raise self._dependent("where h is positive, one of them follows from the others")
        #: Natural parameters across the domain, the most ordinary first.
        self.probes = self.spread(14, 24.0)

    def _dependent(self, reason: str) -> FamilyError:
        return FamilyError(
            f"The statistics {list(self.triple.T)} are linearly dependent: {reason}. Different "
            "natural parameters would give the same distribution, so leave one statistic out."
        )

    def _ordinary_member(self) -> tuple[Floats, VectorMoments]:
        centre = self.domain.centre()
        assert centre is not None
        # Where y has large units, only natural parameters near an edge of the domain are usable.
        slack, normals = self.domain.slack(centre), self.domain.normals
        outward = np.linalg.lstsq(normals, slack)[0]
        for power in (0, -3, 3, -6, 6, -9, -12, -18):
            point = centre + (1 - 10.0**power) * outward
            if self.domain.contains(point):
                found = self.measure.moments(tuple(point.tolist()))
                if found.error < 1e-10 and (np.diag(found.fisher) > 1e-250).all():
                    return point, found
        raise FamilyError(
            f"The total mass is infinite or cannot be computed, with T = {list(self.triple.T)} and "
            f"h = {self.triple.h}. Check that h is integrable; if it is, write the same family "
            "with y in units in which it is near 1."
        )

    def spread(self, count: int, farthest: float) -> Floats:
        """Return the same points of the domain each time, up to so many ordinary steps away."""
        directions = np.random.default_rng(0).normal(size=(count, len(self.scale)))
        directions[1::2] = -directions[::2]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        lengths = np.geomspace(0.7, farthest, count)[:, None]
        return self.domain.around(self._centre, lengths * directions * self.scale)

    @cached_property
    def near(self) -> Probes:
        """Ordinary points at which to evaluate formulas in theta."""
        return probes_at(self.triple.naturals, self.probes.tolist())

    @cached_property
    def wide(self) -> Probes:
        """Those, and points far out along each axis, at which to judge signs."""
        steps = 1e6 * np.concatenate([np.diag(self.scale), -np.diag(self.scale)])
        far = self.domain.around(self.probes[0], steps)
        return probes_at(self.triple.naturals, [*self.probes.tolist(), *far.tolist()])

    def excesses(self, points: Any, claims: Sequence[Any]) -> Iterator[tuple[int, float, float]]:
        """Yield each usable point's index, its log mass less a claim, and the error allowed."""
        for index, (point, claim) in enumerate(zip(points, claims, strict=True)):
            found = self.measure.moments(tuple(point))
            if found.error < 1e-6:
                value = to_float(claim)
                yield (
                    index,
                    found.log_mass - value,
                    1e-9 + 8 * found.error + 1e-13 * abs(found.log_mass),
                )

    def check(self, A: sp.Expr) -> None:
        """Raise unless A is the logarithm of the total mass."""
        rows = list(self.excesses(self.probes.tolist(), self.near.values(A)))
        start = f"A = {A} does not normalise h(y)*exp(theta . T(y)) on {self.measure.parts[0].text}"
        if len(rows) < 4:
            raise FamilyError(f"A = {A} cannot be checked. Write y in units in which it is near 1.")
        for index, excess, allowed in rows:
            if not abs(excess) <= allowed:
                steady = all(abs(other - excess) <= allowed + more for _, other, more in rows)
                mass = f"the total mass is {np.exp(excess):.10g}"
                raise FamilyError(
                    f"{start}: at theta = {self.probes[index].round(6).tolist()} "
                    f"{'it is not a real number' if np.isnan(excess) else mass}. "
                    f"{f'Use A = {validation.corrected(A, excess)}' if steady else 'Correct A'}, "
                    "or leave A out to have it derived."
                )

    def guesses(self) -> Iterator[sp.Expr]:
        """Yield formulas that may be A: a tabulated one, a finite sum, or one that sympy finds."""
        T, h, _, support, _ = self.triple
        if known := law_of(self.triple):
            law, (a, b, rest) = known
            A = law.log_mass(a, b) + rest
            yield shortest(A, gathered(A, self.wide))
        if has_awkward_power(sp.Tuple(h, *T)):
            return
        exponent = dot(self.triple.naturals, T)
        if support.is_finite_set:
            if (support.size if isinstance(support, sp.Range) else len(support)) <= _MOST_TERMS:
                yield sp.log(sum(substituted(h * sp.exp(exponent), {y: at}) for at in support))
        else:
            # sympy needs to be told on which side of a face each natural parameter lies.
            change, back = {}, {}
            for face in (face for face in self.domain.faces if len(face.free_symbols) == 1):
                (x,), slack = face.free_symbols, sp.Dummy(positive=True)
                change[x], back[slack] = x - (face + slack) / face.diff(x), -face
            tilts = (
                t.args[0] ** x if isinstance(t, sp.log) else sp.exp(x * t)
                for x, t in zip(self.triple.naturals, T, strict=True)
            )
            term = (h * sp.Mul(*tilts)).xreplace(change)
            for mass in closed_masses(term, y, support, sorted(term.free_symbols - {y}, key=str)):
                yield gathered(sp.log(mass.xreplace(back)), self.wide)
