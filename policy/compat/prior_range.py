"""The range of natural parameters that a piece gave to the priors, in formats 1 and 2.

A saved test must resume under the priors that it began with, and those files hold only pieces.
Where a piece nears an asymptote, the range is wherever a local search happens to stop, so every
starting point and tolerance here is part of the file format. None of it is free of units, and the
range may be wrong. That costs samples and never the guarantee; nothing else may rely on it.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog, minimize

from policy.arguments import Floats
from policy.pieces.curved import probes
from policy.pieces.linear import slacks
from policy.pieces.smooth import Formulas
from policy.pieces.standard_form import NaturalBox, StandardForm

_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def prior_range(form: StandardForm) -> NaturalBox | None:
    """Return about how far a piece reaches, or ``None`` if the search finds no point inside."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        search = _RangeSearch(form)
        centre = search.linear_centre()
        if centre is not None and form.system.smooth:
            centre = search.curved_centre(centre)
        if centre is None:
            return None
        axes = range(len(centre))
        return NaturalBox(*np.array([[search.end(centre, i, s) for i in axes] for s in (-1, 1)]))


class _RangeSearch:
    def __init__(self, form: StandardForm) -> None:
        self.form, self.size = form, len(form.centre)
        self.upper, self.equal = map(_normalised, (form.upper, form.system.equal))
        self.curves = Formulas(form.system.expressions, (), self.size)

    def excess(self, point: Floats) -> Floats:
        values = np.append(-slacks(self.upper, point), self.curves.values(point[None]))
        return np.nan_to_num(values, nan=1e30, posinf=1e30, neginf=-1e30)

    def linear_centre(self) -> Floats | None:
        """Return the point nearest the origin that has half of the widest margin."""
        upper, equal, size = self.upper, self.equal, self.size
        widest = _vertex(
            -np.eye(size + 1)[size],
            np.insert(upper, size, 1.0, axis=1),
            np.insert(equal, size, 0.0, axis=1),
            [(None, None)] * size + [(None, 1.0)],
        )
        if widest is None or widest[size] <= 0:
            return None
        inner, flat = (
            np.column_stack([rows[:, :-1], -rows[:, :-1], rows[:, -1] - inset])
            for rows, inset in ((upper, widest[size] / 2), (equal, 0))
        )
        parts = _vertex(np.ones(2 * size), inner, flat, (0, None))
        point = widest[:size] if parts is None else parts[:size] - parts[size:]
        if len(equal):
            point = point + np.linalg.lstsq(equal[:, :-1], slacks(equal, point), rcond=1e-11)[0]
        return point if (slacks(upper, point) > 0).all() else None

    def curved_centre(self, centre: Floats) -> Floats | None:
        """Return a point inside, by lowering the largest excess from the best of the probes."""
        basis, ones = self._basis(), np.ones(self.size)
        sizes = np.append(slacks(self.upper, centre), np.ones(len(self.curves.expressions)))

        def worst(point: Floats) -> float:
            return float((self.excess(point) / sizes).max())

        hull = self.form.hull._replace(basis=basis)
        starts = probes(replace(self.form, upper=self.upper, hull=hull, centre=centre, units=ones))
        point = min([centre, *starts], key=worst)
        for _ in range(6):
            origin, height = point, max(abs(worst(point)), 1e-12)
            steepest = abs(np.nan_to_num(self.curves.gradients(point[None]))).max()
            moves = basis * np.clip(height / max(steepest, 1e-300), 1e-12, max(1.0, height))

            def room(v: Floats, o: Floats = origin, m: Floats = moves, h: float = height) -> Floats:
                return v[-1] - self.excess(o + m @ v[:-1]) / sizes / h

            start = np.append(0 * ones, worst(point) / height)
            limits = [("ineq", room), ("ineq", lambda v: v[-1] + 1)]
            point = min(
                origin, origin + moves @ _local(lambda v: v[-1], start, limits)[:-1], key=worst
            )
            if worst(point) < -1e-3 or worst(origin) - worst(point) < 1e-3 * height:
                break
        return point if worst(point) < 0 else None

    def _basis(self) -> Floats:
        basis = np.diag(self.form.involved.astype(float))
        if len(self.equal):
            triangle, order = qr(self.equal[:, :-1], mode="r", pivoting=True)
            rank = int((abs(np.diag(triangle)) > 1e-11).sum())
            basis[order[:rank]] = 0
            basis[np.ix_(order[:rank], order[rank:])] = -np.linalg.solve(
                triangle[:rank, :rank], triangle[:rank, rank:]
            )
        return basis

    def end(self, centre: Floats, axis: int, sign: int) -> float:
        """Return where a search along an axis stops, or else the linear constraints' bound."""
        if not self.form.involved[axis]:
            return sign * np.inf
        goal = -sign * np.eye(self.size)[axis]
        if self.curves.expressions:
            limits = [("ineq", lambda x: -self.excess(x))]
            if len(self.equal):
                limits.append(("eq", lambda x: slacks(self.equal, x)))
            found = _local(lambda x: goal @ x, centre, limits)
            near = abs(found - centre).max() < 1e4 * (1 + abs(centre).max())
            if near and self.excess(found).max() < 1e-6:
                return float(found[axis])
        corner = _vertex(goal, self.upper, self.equal, (None, None))
        return sign * np.inf if corner is None else float(corner[axis])


def _normalised(rows: Floats) -> Floats:
    norms = np.linalg.norm(rows[:, :-1], axis=1)
    return rows[norms > 0] / norms[norms > 0, None]


def _vertex(goal: Floats, upper: Floats, equal: Floats, bounds: Any) -> Floats | None:
    systems = upper[:, :-1], upper[:, -1], equal[:, :-1], equal[:, -1]
    found = linprog(goal, *systems, bounds=bounds, options=_HIGHS)
    return found.x if found.status == 0 else None


def _local(goal: Any, start: Floats, limits: list[Any]) -> Floats:
    constraints = [{"type": kind, "fun": function} for kind, function in limits]
    found = minimize(goal, start, method="SLSQP", constraints=constraints, options={"ftol": 1e-10})
    return np.asarray(found.x)
