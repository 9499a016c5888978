"""Assembly: from a triple to everything that `Family` calls. Each triple is built once."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from expfam import validation
from expfam.arrays import Floats, extent
from expfam.errors import FamilyError
from expfam.numeric.divergence import Divergence
from expfam.numeric.family_functions import FamilyFunctions
from expfam.numeric.high_precision import Exact, to_float
from expfam.numeric.log_partition import ClosedForm, Integrated, LogPartition
from expfam.observations import Observations
from expfam.parse import expression_text
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.domain import Axis, axis_of, domain_of, fitted_axis
from expfam.quadrature.statistic_range import Extreme, extreme_of
from expfam.sampling.known_laws import KnownLaw, is_blurred, known_law
from expfam.sampling.rejection import RejectionSampler
from expfam.symbolic.derive import Symbolic, amended, derive, holds, probes_of
from expfam.symbolic.log_partition import guesses
from expfam.symbolic.probes import WIDE, can_evaluate_all, limit_at_end
from expfam.symbolic.work_limit import Result, TooMuchWork, attempt, within
from expfam.symbols import theta, y
from expfam.triple import Triple

#: The limits on the effort of each stage of a construction, and of checking a formula in it.
_STAGE_EFFORT, _EFFORT = 80.0, 30.0
# A formula that was tried is not differentiated again when it is adopted.
_closed_form = lru_cache(16)(ClosedForm)


class Inherited(NamedTuple):
    """What a template has worked out for one of its families."""

    symbolic: Symbolic
    #: The ends of the range of T, if neither they nor the domain depend on the constants.
    ends: tuple[Extreme, Extreme] | None


class PartitionAndRanges(NamedTuple):
    """A family's A, and the ranges of its natural parameter and its mean."""

    partition: LogPartition
    domain: sp.Interval
    axis: Axis
    ends: tuple[Extreme, Extreme]


class FamilyParts:
    """The parts of one family. A triple without A is integrated numerically.

    Formulas inherited from a template are used if they agree with A. If its ranges do too, the
    base measure is not analysed until an observation is read or drawn.
    """

    def __init__(self, triple: Triple, inherited: Inherited | None = None) -> None:
        self.triple = triple
        known = None if inherited is None else _inherited_ranges(inherited)
        partition, domain, axis, ends = known or verified(triple)
        self.symbolic = Symbolic(triple.T, triple.h, triple.support, domain, atoms=triple.atoms)
        if isinstance(partition, ClosedForm):
            exact = partition.exact
            if inherited and attempt(_EFFORT, partial(holds, inherited.symbolic, exact, axis)):
                self.symbolic = amended(inherited.symbolic, domain=domain)
            else:
                self.symbolic = amended(self.symbolic, **derive(*partition.formulas, [({}, axis)]))
        explicit = isinstance(partition, ClosedForm) and partition.explicit
        self.functions = FamilyFunctions(partition, self.symbolic, axis, ends)
        self.divergence = Divergence(self.functions, self.symbolic, explicit, axis.scale)
        self._sampler: Callable[[float], RejectionSampler] = lru_cache(256)(self._new_sampler)

    @cached_property
    def measure(self) -> BaseMeasure:
        """T and h on the support."""
        verified(self.triple)
        return measure_and_domain(self.triple)[0]

    @cached_property
    def observations(self) -> Observations:
        """What can be observed, and how likely it is."""
        A = self.symbolic.log_partition
        with np.errstate(all="ignore"):
            return Observations(self.measure, self.functions, A, verified(self.triple).ends)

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
        direct = (self.measure.points.whole or not self.measure.discrete) and y == self.triple.T
        if self._known_law is not None and (statistic or direct):
            means = self.functions.mean(natural)
            try:
                values = np.asarray(self._known_law(means, shape, rng), float)
            except ValueError:
                values = np.array(np.nan)
            blurred = not self.measure.discrete and is_blurred(
                means, self.functions.variance(natural)
            )
            if np.isfinite(values).all() and not blurred:
                return values
            raise FamilyError(
                f"The mean {max(extent(means), key=abs):g} is too large to sample: floats cannot "
                "hold the draws, or tell them apart. Subtract a baseline, or use larger units."
            )
        naturals = np.broadcast_to(natural, shape).ravel()
        values = np.empty(len(naturals))
        order = np.argsort(naturals, kind="stable") if natural.size > 1 else np.arange(len(values))
        for group in np.split(order, np.flatnonzero(np.diff(naturals[order])) + 1):
            if len(group):
                sampler = self._sampler(float(naturals[group[0]]))
                values[group] = sampler.draw(len(group), rng)[int(statistic)]
        return values.reshape(shape)


def build(triple: Triple, likely: Iterable[sp.Expr] = ()) -> FamilyParts:
    """Return the parts of a triple, with a formula for A if one is given or can be found."""
    if triple.A is None:
        A = next((A for A in likely if is_usable_A(A, triple)), None)
        triple = triple._replace(A=_found_A(triple) if A is None else A)
    return parts_of(triple)


@lru_cache(256)
def parts_of(triple: Triple, inherited: Inherited | None = None) -> FamilyParts:
    """Return the parts of a triple as it stands."""
    return bounded(lambda: FamilyParts(triple, inherited))


@lru_cache(256)
def verified(triple: Triple) -> PartitionAndRanges:
    """Return the ranges that quadrature gives, and A checked against it."""
    measure, domain, axis = measure_and_domain(triple)

    def work() -> PartitionAndRanges:
        partition: LogPartition = Integrated(measure, axis)
        variances = [partition.variance]
        if triple.A is None:
            validation.probes(measure, axis)
        else:
            partition = _closed_form(triple.A, domain, axis)
            validation.check_partition(partition, measure, axis)
            variances.insert(0, partition.variance)
        validation.check_steep(variances, axis)
        ends = extreme_of(measure, -1, axis(0)), extreme_of(measure, 1, axis(0))
        return PartitionAndRanges(partition, domain, axis, ends)

    return bounded(work)


def is_usable_A(A: sp.Expr, triple: Triple) -> bool:
    """Whether a formula is right, can be saved, and does not cancel beyond repair far out."""
    measure, domain, axis = measure_and_domain(triple)

    def has_ended(partition: ClosedForm, side: int) -> bool:
        """Whether the floats give out on the way to an end, so that nothing is lost beyond."""
        A, _, variance = partition.exact
        points = axis.inside(11 * side)
        return any(to_float(A(x)) == math.inf or to_float(variance(x)) == 0 for x in points)

    def check() -> bool:
        expression_text(A)
        partition = _closed_form(A, domain, axis)
        far = axis.inside(*(20 * side for side in (-1, 1) if not has_ended(partition, side)))
        if np.isnan([partition.moments(x) for x in far]).any():
            return False
        validation.check_partition(partition, measure, axis)
        return True

    with np.errstate(all="ignore"):
        return bool(attempt(_EFFORT / 3, check))


@lru_cache(256)
def _found_A(triple: Triple) -> sp.Expr | None:
    _, domain, axis = measure_and_domain(triple)
    found = guesses(triple, domain, probes_of(theta, [({}, axis)], WIDE))
    return next((A for A in found if is_usable_A(A, triple)), None)


def measure_and_domain(triple: Triple) -> tuple[BaseMeasure, sp.Interval, Axis]:
    """Return what follows from T and h alone: the base measure, the domain and its scale."""
    return _measure_and_domain(triple._replace(A=None))


@lru_cache(256)
def _measure_and_domain(triple: Triple) -> tuple[BaseMeasure, sp.Interval, Axis]:
    def work() -> tuple[BaseMeasure, sp.Interval, Axis]:
        measure = BaseMeasure(triple.T, triple.h, triple.support, triple.atoms)
        validation.check_measure(measure)
        domain = domain_of(measure, triple.domain)
        return measure, domain, axis_of(measure, domain)

    return bounded(work)


def _inherited_ranges(inherited: Inherited) -> PartitionAndRanges | None:
    """Return a template's A and ranges, if this family's mean tends to the ends that it gives."""
    symbolic, ends = inherited
    if ends is None or not can_evaluate_all(symbolic.variance):
        return None
    for side, end in enumerate(ends):
        reached = limit_at_end(symbolic.mean, theta, symbolic.domain, side, bits=32)
        if not math.isclose(reached, end.value, rel_tol=1e-14):
            return None
    variance = Exact(symbolic.variance, theta)
    axis = fitted_axis(symbolic.domain, lambda x: to_float(variance(x)))
    return PartitionAndRanges(
        ClosedForm(symbolic.log_partition, symbolic.domain, axis), symbolic.domain, axis, ends
    )


def bounded(work: Callable[[], Result]) -> Result:
    """Return ``work()``, one stage of a construction, or refuse a family that is too much work."""
    try:
        with np.errstate(all="ignore"):
            return within(_STAGE_EFFORT, work)
    except TooMuchWork:
        raise FamilyError("This family is too much work to derive. Simplify T, h or A.") from None
