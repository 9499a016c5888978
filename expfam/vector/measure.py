"""Sums, integrals and draws for one member of a family with several statistics.

The member is handed to the quadrature and the sampler of one-parameter families as a base measure
of its own, at the natural parameter 0. Its statistic is a mixture of all of them, so that the
quadrature resolves each.
"""

import copy
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from expfam import validation
from expfam.arrays import ROUNDING, Floats
from expfam.errors import FamilyError
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.moments import Quadrature
from expfam.quadrature.substitutions import DensityValues
from expfam.sampling.rejection import RejectionSampler
from expfam.vector.definition import VectorTriple, dot

Natural = tuple[float, ...]


class VectorMoments(NamedTuple):
    """What quadrature gives for one member. The error is infinite on failure."""

    log_mass: float
    error: float
    mean: Floats
    fisher: Floats


class VectorMeasure:
    """T and h on a support. The caller silences NumPy's warnings."""

    def __init__(self, triple: VectorTriple) -> None:
        weights = [sp.Rational(17, 17 + 6 * i) for i in range(len(triple.T))]
        self._weights, mixture = np.array(weights, float), dot(weights, triple.T)
        #: A measure for each statistic. All divide the support alike.
        self.parts = [BaseMeasure(T, triple.h, triple.support, guide=mixture) for T in triple.T]
        for part in self.parts:
            validation.check_measure(part)
        layouts = {
            tuple(s.position(s.starts).tobytes() for s in part.substitutions) for part in self.parts
        }
        if len(layouts) > 1:
            raise FamilyError(
                "Among several statistics on the integers, one that has steps or repeats itself "
                "is not supported. For a support of few points, list them, as in {0, 1, 2}."
            )
        self._cached = lru_cache(128)(self._evaluated)
        self.moments: Callable[[Natural], VectorMoments] = lru_cache(1024)(self._integrated)
        self.sampler: Callable[[Natural, float], RejectionSampler] = lru_cache(256)(
            lambda natural, A: RejectionSampler(self._member(natural), 0.0, A)
        )

    def _values(self, index: int, x: Floats) -> Floats:
        """Panels come back for each member, and the flat arrays of draws never do."""
        return (self._cached if x.ndim > 1 else self._evaluated)(index, x.shape, x.tobytes())

    def _evaluated(self, index: int, shape: tuple[int, ...], points: bytes) -> Floats:
        """Return the fields of `DensityValues` along the first axis, and the statistics last."""
        x = np.frombuffer(points).reshape(shape)
        return np.stack([part.substitutions[index].values(x) for part in self.parts], axis=-1)

    def _tilted(self, index: int, natural: Floats, x: Floats) -> DensityValues:
        T, T_error, log_h, error = self._values(index, x)
        log_h, T_error = log_h[..., 0], T_error + 2 * ROUNDING * abs(T)
        return DensityValues(
            T @ self._weights,
            T_error @ self._weights,
            np.where(log_h == -np.inf, log_h, log_h + T @ natural),
            error[..., 0] + T_error @ abs(natural),
        )

    def _member(self, natural: Natural) -> BaseMeasure:
        member = copy.copy(self.parts[0])
        member.substitutions = [
            part._replace(values=partial(self._tilted, index, np.array(natural)))
            for index, part in enumerate(member.substitutions)
        ]
        member.quadrature = Quadrature(member.substitutions)
        return member

    def statistics(self, substitutions: NDArray[Any], coordinates: Floats) -> Floats:
        """Return T on a new last axis, at rows of coordinates that each have a substitution."""
        T = np.zeros((*coordinates.shape, len(self.parts)))
        for index in np.unique(substitutions).astype(int).tolist():
            rows, count = substitutions == index, self.parts[0].substitutions[index].points
            x = np.minimum(coordinates[rows], count - 1 if count else np.inf)
            T[rows] = self._values(index, x)[0]
        return T

    def _integrated(self, natural: Natural) -> VectorMoments:
        found = self._member(natural).quadrature(np.zeros(1))
        panels, shares = found.panels, found.shares[0]
        T = self.statistics(panels.substitution, panels.nodes)
        T, shares = T[shares > 0], shares[shares > 0]
        # Measuring from the heaviest node keeps a small spread about a large mean.
        pivot = T[shares.argmax()] if len(T) else np.full(len(natural), np.nan)
        shift = shares @ (T - pivot)
        deviations = np.sqrt(shares)[:, None] * (T - pivot - shift)
        resolved = found.variance_error[0] <= 1e-6 * found.variance[0] + 1e-300
        error = float(found.log_mass_error[0]) if resolved else np.inf
        return VectorMoments(
            float(found.log_mass[0]), error, pivot + shift, deviations.T @ deviations
        )
