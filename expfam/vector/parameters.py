"""A vector family's usual parameters, to and from its natural ones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from expfam.arrays import Flags, Floats, Values
from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import Exact, to_float
from expfam.quadrature.domain import Axis
from expfam.symbolic.derive import amended
from expfam.symbolic.probes import Probes
from expfam.vector.analysis import Analysis
from expfam.vector.definition import VectorParametrisation
from expfam.vector.derive import VectorSymbolic, derive_parameters, probes_at
from expfam.vector.formula import VectorFormula
from expfam.vector.functions import at_edge, pairwise, require


def _placed(x: Sequence[sp.Symbol], within: Sequence[sp.Interval], steps: Floats) -> list[float]:
    """Return the parameters that lie so many steps along each range."""
    point: list[float] = []
    for values, step in zip(within, steps.tolist(), strict=True):
        low, high = (
            to_float(Exact(end, *x[: len(point)])(*point)) if end.free_symbols else float(end)
            for end in (values.start, values.end)
        )
        point.append(Axis((low, high))(step))
    return point


def parameter_probes(
    x: Sequence[sp.Symbol], within: Sequence[sp.Interval], formulas: Sequence[sp.Expr], signed: bool
) -> Probes:
    """Return values of the parameters at which some formulas are real, and positive unless signed.

    The ranges need not say everything: probabilities in (0, 1) must also sum to less than 1.
    """
    rows, count = [], 12 + 2 * len(x)
    steps = np.random.default_rng(0).uniform(-1, 1, (count, len(x)))
    for row in steps * np.geomspace(1.5, 9, count)[:, None]:
        for shift in (0, -2, 2, -5, 5, -12, 12):
            point = _placed(x, within, row + shift)
            values = [Exact(f, *x)(*point) for f in formulas]
            if all(value is not None and (signed or value >= 0) for value in values):
                rows.append(point)
                break
    if len(rows) < count / 2:
        raise FamilyError(
            f"The density is negative or not a real number for most {', '.join(map(str, x))} in "
            "their ranges. Check the formula, its support and the ranges."
        )
    return probes_at(x, rows)


class UsualParameters:
    """Checks them against the family, and converts them. The caller silences NumPy's warnings."""

    def __init__(self, given: VectorParametrisation, analysis: Analysis) -> None:
        self.given, self._analysis = given, analysis
        x, within, natural, B = given
        self._names = f"[{', '.join(map(str, x))}]"
        self.probes = parameter_probes(x, within, natural, signed=True)
        self._points = np.array([[point[part] for part in x] for point in self.probes.points])
        self.natural = VectorFormula(natural, x, self._points[0], 1e-13)
        ends = [(part - r.start, r.end - part) for part, r in zip(x, within, strict=True)]
        margins = [margin for pair in ends for margin in pair if margin.is_finite is not False]
        self._margins = FloatFormula(sp.Tuple(x[0] ** 2, *margins), *x).function
        self._naturals = self.natural(self._points)
        require(
            analysis.domain.contains(self._naturals),
            self._points.round(6),
            f"The density does not sum to one for all {self._names} in their ranges: at {{}} its "
            "total mass is infinite. Narrow the ranges.",
        )
        self._check_one_to_one()
        if B is not None:
            self._check_mass(B)

    def _check_one_to_one(self) -> None:
        x, _, natural, _ = self.given
        slopes = VectorFormula([f.diff(part) for f in natural for part in x], x, self._points[0])
        jacobians = slopes(self._points).reshape(-1, len(x), len(x))
        for axis in (1, 2):
            jacobians /= np.linalg.norm(jacobians, axis=axis, keepdims=True) + 1e-300
        volumes = np.linalg.det(jacobians)
        if len(set(np.sign(volumes[abs(volumes) > 1e-12]))) != 1:
            raise FamilyError(
                f"Different values of {self._names} give the same natural parameters "
                f"{list(natural)}, and so the same distribution. Narrow their ranges."
            )

    def _check_mass(self, B: sp.Expr) -> None:
        points, claims = self._naturals[:8].tolist(), self.probes.values(B)[:8]
        rows = list(self._analysis.excesses(points, claims))
        for index, excess, allowed in rows:
            if not abs(excess) <= allowed:
                raise FamilyError(
                    f"The density does not sum to one on {self._analysis.measure.parts[0].text}: "
                    f"at {self._names} = {self._points[index].round(6).tolist()} its total mass is "
                    f"{np.exp(excess):.10g}. Check its constant factor and its support."
                )
        if not rows:
            raise FamilyError(
                "The density could not be shown to sum to one. Check it, or centre and rescale y."
            )

    def adopt(self, plain: VectorSymbolic) -> None:
        """Add the formulas in these parameters to those of the family."""
        self.symbolic = amended(plain, **derive_parameters(self.given, plain, self.probes))

    def _in_ranges(self, x: Floats, slack: float = 0.0) -> Values:
        return (np.array(self._margins(*x.T)) >= -slack).all(axis=0)

    def _inside(self, x: Floats) -> Flags:
        return self._in_ranges(x) & self._analysis.domain.contains(self.natural(x))

    def _require(self, good: Flags, x: Floats) -> None:
        if not good.all():
            pairs = zip(self.given.parameters, self.given.within, strict=True)
            ranges = ", ".join(f"{part} in ({r.start}, {r.end})" for part, r in pairs)
            require(good, x, f"No member has {self._names} = {{}}. The ranges are {ranges}.")

    def to_natural(self, x: Floats) -> Floats:
        """Return the natural parameters, or raise."""
        natural = self.natural(x)
        self._require(self._in_ranges(x) & self._analysis.domain.contains(natural), x)
        return natural

    @cached_property
    def inverse(self) -> VectorFormula:
        """The closed form of `to_parameter`, if there is one."""
        assert self.symbolic.to_parameter is not None
        formulas, naturals = list(self.symbolic.to_parameter), self._analysis.triple.naturals
        return VectorFormula(formulas, naturals, self._naturals[0])

    def to_parameter(self, natural: Floats) -> Floats:
        """Return the usual parameters, or raise."""
        if self.symbolic.to_parameter is None:
            x = np.array([self._searched(row) for row in natural]).reshape(natural.shape)
        else:
            x = self.inverse(natural)
        allowed = 1e-9 * (abs(natural) + 1e-3 * self._analysis.scale)
        allowed += 1e-15 * abs(natural).max(axis=1, keepdims=True)
        good = self._in_ranges(x, 1e-15) & (abs(self.natural(x) - natural) <= allowed).all(axis=1)
        message = f"No {self._names} in their ranges were found with the natural parameters {{}}."
        require(good, natural, message)
        return x

    def _searched(self, natural: Floats) -> list[float]:
        # SciPy's optimisers take a noticeable time to import, and few families need this one.
        from scipy.optimize import root

        x, within, _, _ = self.given

        def misfit(steps: Floats) -> Floats:
            found = self.natural(np.array([_placed(x, within, steps.clip(-200, 200))]))[0]
            return np.nan_to_num(np.arcsinh(found) - np.arcsinh(natural), nan=1e3)

        for start in (0.1, -2.0, 2.0):
            found = root(misfit, np.full(len(x), start), method="lm", tol=1e-15)
            if abs(found.fun).max() < 1e-11:
                break
        return _placed(x, within, found.x.clip(-200, 200))

    @cached_property
    def divergence(self) -> VectorFormula:
        """The closed form of the divergence, if there is one."""
        discrete = not self.symbolic.support.is_Interval
        return pairwise(
            self.symbolic.kl_parameter, self.given.parameters, self._points[:2], discrete
        )

    def kl(self, a: Floats, b: Floats) -> Floats:
        """Return the divergence by its closed form. A probability in it may be 0."""
        both = np.concatenate([a, b])
        good = self._inside(both)
        if not (good.all() or self.symbolic.support.is_Interval):
            good[~good] = at_edge(both[~good], self._inside, self.divergence, self._points[1])
        self._require(good, both)
        return self.divergence(np.hstack([a, b]))[:, 0]
