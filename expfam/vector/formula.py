"""Formulas in several variables, evaluated in floats where that is accurate and exactly elsewhere.

There are three routes. A quick screen passes a row if no sum cancelled badly and nothing
overflowed. A row that fails it gets a bound on its rounding error. An entry whose bound is too
large is worked out in arbitrary precision.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from expfam.arrays import BLOCK, ROUNDING, Floats
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import Exact, limit, to_float
from expfam.numeric.rounding_error import with_error
from expfam.numeric.special_functions import context, log_gamma, scaled_i, with_tails
from expfam.symbolic.stable_forms import with_open_logs

#: The screen lets a sum be smaller than its terms by this factor.
_CANCELLATION = 256.0


class VectorFormula:
    """Gives a column for each formula, with NaN where it has no real value or limit.

    The caller silences NumPy's warnings.

    Parameters
    ----------
    formulas, symbols : sequence
    ordinary : array
        A point at which nothing special happens. Limits are taken along the line from it.
    tolerance : float or array
        The relative error that is allowed, for all formulas or for each.
    floor : float or array
        A size below which the error counts as absolute.
    forgiving : bool
        Whether a point that rounding has carried just past an edge counts as on it.
    """

    def __init__(
        self,
        formulas: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        ordinary: Floats,
        tolerance: Any = 1e-11,
        floor: Any = 1e-290,
        forgiving: bool = False,
    ) -> None:
        self._formulas, self._symbols, self._ordinary = tuple(formulas), tuple(symbols), ordinary
        self._tolerance, self._floor, self._forgiving = tolerance, floor, forgiving
        self._exact = [Exact(formula, *symbols) for formula in self._formulas]

    @cached_property
    def floats(self) -> FloatFormula:
        """The stable forms, as steps whose result has an array for each formula."""
        steps = FloatFormula(sp.Tuple(), *self._symbols)
        steps.result = tuple(steps.array(self._stable(formula)) for formula in self._formulas)
        return steps

    def _stable(self, formula: sp.Expr) -> sp.Expr:
        form = with_open_logs(with_tails(formula)).replace(sp.loggamma, log_gamma)
        if not form.has(sp.besseli):
            return form
        # In a ratio of Bessel functions the scaled ones serve as well, and cannot overflow.
        scaled = form.replace(sp.besseli, scaled_i)
        both = FloatFormula(sp.Tuple(form, scaled), *self._symbols).function
        first, second = both(*self._ordinary[:, None])
        return scaled if np.allclose(first, second, 1e-10, 0) else form

    @cached_property
    def _screen(self) -> tuple[Any, ...]:
        """A function that gives every value that varies, and the rows to compare among them."""
        steps = self.floats
        row = {place: place for place in range(len(self._symbols))}
        for place, _, arguments in steps.steps:
            if any(i in row for i in arguments):
                row[place] = len(row)
        exact = {*range(len(self._symbols))}
        exact |= {place for place in steps.constants if not steps.roundings.get(place)}
        # Near a zero, a logarithm or a sine magnifies an error as a sum does.
        terms, sums, logs = [], [], []
        for place, operation, arguments in steps.steps:
            if exact.issuperset(arguments):
                exact |= set() if steps.roundings[place] else {place}
            elif place in row:
                if operation in (np.add, np.subtract):
                    terms.append(next(row[i] for i in arguments if i in row))
                    sums.append(row[place])
                elif operation in (np.log, np.sin, np.cos):
                    logs.append(row[place])
        results = [row[place] for place in steps.result]
        return steps.lambdify(tuple(row)), *(np.array(r, int) for r in (results, terms, sums, logs))

    def __call__(self, x: Floats) -> Floats:
        if len(x) > BLOCK:
            return np.concatenate([self(x[i : i + BLOCK]) for i in range(0, len(x), BLOCK)])
        function, results, terms, sums, logs = self._screen
        trace = np.array(function(*np.ascontiguousarray(x.T)))
        values, sizes = trace.take(results, 0).T, abs(trace)
        doubts = [
            ~(sizes < 1e290) | ((sizes < 1e-290) & (sizes > 0)),
            sizes.take(terms, 0) > _CANCELLATION * sizes.take(sums, 0),
            sizes.take(logs, 0) < 1 / _CANCELLATION,
        ]
        if any(map(np.count_nonzero, doubts)):
            rows = np.concatenate(doubts).any(axis=0)
            values[rows] = self._bounded(x[rows])
        return values

    def _bounded(self, x: Floats) -> Floats:
        values, errors = (part.T for part in with_error(self.floats, *np.ascontiguousarray(x.T)))
        lost = ~(errors <= self._tolerance * (abs(values) + self._floor)) | np.isinf(errors)
        for row, column in zip(*np.nonzero(lost), strict=True):
            values[row, column] = self.exactly(x[row], column)
        return values

    def exactly(self, point: Floats, column: int = 0) -> float:
        """Return one entry by arbitrary precision."""
        if not np.isfinite(point).all():
            return np.nan
        exact, mp, inward = self._exact[column], context(), self._ordinary - point
        value = exact(*point.tolist())
        if value is None:
            pairs = list(zip(point.tolist(), inward.tolist(), strict=True))
            near = (
                [mp.fadd(x, mp.ldexp(step, -bits), exact=True) for x, step in pairs]
                for bits in (150, 300, 600)
            )
            value = limit([exact(*moved) for moved in near])
        if value is None and self._forgiving:
            value = exact(*(point + 8 * ROUNDING * abs(point) * np.sign(inward)).tolist())
        return to_float(value)
