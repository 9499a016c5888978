"""Assembly: from a triple to everything that `Family` calls. Each triple is built once."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from expfam import validation
from expfam.arrays import Floats, extent
from expfam.errors import FamilyError
from expfam.numeric.divergence import Divergence
from expfam.numeric.family_functions import FamilyFunctions
from expfam.numeric.log_partition import ClosedForm, Integrated, LogPartition
from expfam.observations import Observations
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.domain import Axis, axis_of, domain_of
from expfam.quadrature.statistic_range import extreme_of
from expfam.sampling.known_laws import KnownLaw, known_law
from expfam.sampling.rejection import RejectionSampler
from expfam.symbolic.derive import Symbolic, derive
from expfam.symbolic.log_partition import guesses
from expfam.symbolic.time_limit import OutOfTime, attempt, within
from expfam.symbols import y
from expfam.triple import Triple

#: The limit on each stage of a construction, in seconds of processor time.
_SECONDS = 30.0


class FamilyParts:
    """The parts of one family. A triple without A is integrated numerically."""

    def __init__(self, triple: Triple) -> None:
        self.triple = triple
        self.measure, domain, axis = _ground(triple._replace(A=None))
        partition: LogPartition = Integrated(self.measure, axis)
        variances, explicit = [partition.variance], False
        formulas: dict[str, Any] = {}
        if triple.A is None:
            validation.probes(self.measure, axis)
        else:
            partition = ClosedForm(triple.A, domain, axis)
            validation.check_partition(partition, self.measure, axis)
            variances.insert(0, partition.variance)
            formulas, explicit = derive(*partition.formulas, [({}, axis)]), partition.explicit
        validation.check_steep(variances, axis)
        self.symbolic = Symbolic(triple.T, triple.h, triple.support, domain, **formulas)
        ends = extreme_of(self.measure, -1, axis(0)), extreme_of(self.measure, 1, axis(0))
        self.functions = FamilyFunctions(partition, self.symbolic, axis, ends)
        self.divergence = Divergence(self.functions, self.symbolic, explicit, axis.scale)
        self.observations = Observations(
            self.measure, self.functions, self.symbolic.log_partition, ends
        )
        self._sampler: Callable[[float], RejectionSampler] = lru_cache(256)(self._new_sampler)

    @cached_property
    def _known_law(self) -> KnownLaw | None:
        return known_law(self.symbolic.variance_from_mean, self.functions.mean_range)

    def _new_sampler(self, natural: float) -> RejectionSampler:
        return RejectionSampler(self.measure, natural, self.functions.log_partition.at(natural))

    def draw(
        self, natural: Floats, shape: tuple[int, ...], rng: np.random.Generator, statistic: bool
    ) -> Floats:
        """Return draws of y or of T(y), for natural parameters that broadcast to a shape."""
        # A multiple of a fraction may miss the float that stands for a point of the support.
        direct = y == self.triple.T and (self.measure.points.whole or not self.measure.discrete)
        if self._known_law is not None and (statistic or direct):
            means = self.functions.mean(natural)
            try:
                values = np.asarray(self._known_law(means, shape, rng), float)
            except ValueError:
                values = np.array(np.nan)
            if np.isfinite(values).all():
                return values
            raise FamilyError(f"The mean {max(extent(means), key=abs):g} is too large to sample.")
        naturals = np.broadcast_to(natural, shape).ravel()
        values = np.empty(len(naturals))
        order = np.argsort(naturals, kind="stable") if natural.size > 1 else np.arange(len(values))
        for group in np.split(order, np.flatnonzero(np.diff(naturals[order])) + 1):
            if len(group):
                sampler = self._sampler(float(naturals[group[0]]))
                values[group] = sampler.draw(len(group), rng)[statistic]
        return values.reshape(shape)


def build(triple: Triple) -> FamilyParts:
    """Return the parts of a triple, with a formula for A if one is given or can be found."""
    return parts_of(triple if triple.A is not None else triple._replace(A=_found_A(triple)))


@lru_cache(256)
def parts_of(triple: Triple) -> FamilyParts:
    """Return the parts of a triple as it stands."""
    return _bounded(lambda: FamilyParts(triple))


@lru_cache(256)
def _found_A(triple: Triple) -> sp.Expr | None:
    measure, domain, axis = _bounded(lambda: _ground(triple))

    def serves(A: sp.Expr) -> bool:
        """Whether a formula is right, and does not cancel beyond repair far from the centre."""
        partition = ClosedForm(A, domain, axis)
        validation.check_partition(partition, measure, axis)
        return not np.isnan([partition.moments(x) for x in axis.inside(-20, 20)]).any()

    with np.errstate(all="ignore"):
        right = (A for A in guesses(measure, domain) if attempt(_SECONDS / 3, partial(serves, A)))
        return next(right, None)


@lru_cache(256)
def _ground(triple: Triple) -> tuple[BaseMeasure, sp.Interval, Axis]:
    measure = BaseMeasure(triple.T, triple.h, triple.support)
    validation.check_measure(measure)
    domain = domain_of(measure, triple.domain)
    return measure, domain, axis_of(measure, domain)


def _bounded(work: Callable[..., Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return within(_SECONDS, work)
    except OutOfTime:
        raise FamilyError(
            f"This family took more than {_SECONDS:g} s to work out. Simplify T, h or A."
        ) from None
