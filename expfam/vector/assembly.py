"""Assembly: from a definition to everything that `VectorFamily` calls. Each is built once."""

import itertools
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import Floats
from expfam.assembly import bounded
from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula
from expfam.observations import Membership
from expfam.parse import expression_text
from expfam.symbolic.stable_forms import log_of
from expfam.symbolic.work_limit import attempt
from expfam.symbols import y
from expfam.vector.analysis import Analysis
from expfam.vector.definition import VectorParametrisation, VectorTriple, dot
from expfam.vector.dependence import observations_in
from expfam.vector.derive import Matrix, VectorSymbolic, derive, log_partitions
from expfam.vector.formula import VectorFormula
from expfam.vector.functions import VectorFunctions, require
from expfam.vector.laws import ClassicalLaw, law_of
from expfam.vector.parameters import UsualParameters


class VectorParts:
    """The parts of one family. The caller silences NumPy's warnings.

    With ``seek``, a formula is sought for an A that is not given. Without one it is integrated.
    """

    def __init__(
        self, triple: VectorTriple, usual: VectorParametrisation | None, seek: bool
    ) -> None:
        self.analysis = analysis = _analysis(triple._replace(A=None))
        self.usual = None if usual is None else bounded(partial(UsualParameters, usual, analysis))
        if triple.A is not None:
            bounded(partial(analysis.check, triple.A))
        elif seek:
            triple = triple._replace(A=bounded(self._found_A))
        self.triple, (T, h, A, support, _) = triple, triple
        formulas: dict[str, Any] = {}
        if A is not None:
            formulas = bounded(lambda: derive(A, triple.naturals, analysis.near, analysis.wide))
        self.symbolic = VectorSymbolic(Matrix(T), h, support, analysis.domain.condition, **formulas)
        self.functions = VectorFunctions(analysis, self.symbolic)
        if self.usual is not None:
            self.usual.adopt(self.symbolic)
        self.membership = Membership(analysis.measure.parts[0])

    def _found_A(self) -> sp.Expr | None:
        def is_right(A: sp.Expr) -> bool:
            expression_text(A)
            self.analysis.check(A)
            return True

        usual = self.usual
        likely = () if usual is None else log_partitions(usual.given, usual.probes)
        candidates = itertools.chain(likely, self.analysis.guesses())
        return next((A for A in candidates if attempt(10.0, partial(is_right, A))), None)

    @cached_property
    def _observation(self) -> Floats:
        points = observations_in(self.triple.support)
        return np.array([points[len(points) // 2]], float)

    @cached_property
    def _statistic(self) -> VectorFormula:
        return VectorFormula(self.triple.T, [y], self._observation)

    def statistic(self, points: Floats) -> Floats:
        """Return T, after checking each observation."""
        self.membership.require(points)
        values = self._statistic(points[:, None])
        require(np.isfinite(values).all(axis=1), points, "T is not finite at the observation {}.")
        return values

    @cached_property
    def _log_density(self) -> VectorFormula:
        T, h, A, _, _ = self.triple
        naturals = self.triple.naturals
        formula = log_of(h) + dot(naturals, T) - (0 if A is None else A)
        ordinary = np.append(self._observation, self.analysis.probes[0])
        return VectorFormula([formula], [y, *naturals], ordinary, 1e-10, floor=1.0)

    def logpdf(self, points: Floats, natural: Floats) -> Floats:
        """Return the logarithm of the density, given a column of observations."""
        if np.isnan(points).any():
            raise FamilyError("An observation is NaN. Leave missing values out.")
        inside, values = self.membership.possible(points[:, 0]), np.full(len(points), -np.inf)
        values[inside] = self._log_density(np.hstack([points, natural])[inside])[:, 0]
        if self.triple.A is None:
            members, index = np.unique(natural, axis=0, return_inverse=True)
            values -= self.functions.log_partition(members)[index.ravel()]
        return values

    @cached_property
    def _known_law(self) -> tuple[ClassicalLaw, Callable[..., Any], Floats] | None:
        """The law, its a and b as a function of theta, and T's coefficients on its u, v and 1."""
        if (known := law_of(self.triple)) is None:
            return None
        (law, exponent), naturals = known, self.triple.naturals
        coefficients = FloatFormula(sp.Tuple(*exponent[:2]), *naturals).function
        return law, coefficients, np.array(Matrix(exponent).jacobian(naturals), dtype=float)

    def draw(self, natural: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a draw of y for each row, and T as it was before y was rounded."""
        if self._known_law is not None:
            law, coefficients, slopes = self._known_law
            points, *functions = law.draw(*coefficients(*natural.T), len(natural), rng)
            if not functions:
                return points, self._statistic(points[:, None])
            return points, np.transpose(functions) @ slopes[:2] + slopes[2]
        measure, draws = self.analysis.measure, np.empty((4, len(natural)))
        members, index = np.unique(natural, axis=0, return_inverse=True)
        groups = np.split(index.ravel().argsort(kind="stable"), np.bincount(index.ravel()).cumsum())
        for member, A, rows in zip(
            members.tolist(), self.functions.log_partition(members), groups, strict=False
        ):
            try:
                draws[:, rows] = measure.sampler(tuple(member), A).draw(len(rows), rng)
            except FamilyError:
                raise FamilyError(
                    f"theta = {member} is beyond the reach of this family's sampler: floats do not "
                    "resolve the density there. Measure y from a point near its mean, in units "
                    "near its spread."
                ) from None
        return draws[0], measure.statistics(*draws[2:])


@lru_cache(64)
def _analysis(triple: VectorTriple) -> Analysis:
    return bounded(partial(Analysis, triple))


@lru_cache(64)
def parts_of(triple: VectorTriple, usual: VectorParametrisation | None, seek: bool) -> VectorParts:
    """Return the parts of a definition."""
    with np.errstate(all="ignore"):
        return VectorParts(triple, usual, seek)
