"""Controls whose estimates obey what is known beforehand."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Control, Floats, Indices, Mask, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models, Truth
from policy.models.statistics import Summary
from policy.projection.structure import Polyhedra, Structure
from policy.questions.structure.coordinates import FreeCoordinates

#: The data are looked at this many times while the sample doubles.
_LOOKS = 32


class StructuredModels(Models):
    """Models with a ``structure``, and the names of its ``unknowns``."""

    structure: Structure

    def __init__(
        self,
        models: Models,
        unknowns: tuple[Control, ...],
        coordinates: FreeCoordinates,
        known: Polyhedra,
    ) -> None:
        vars(self).update(vars(models))
        self.unknowns, self.coordinates = unknowns, coordinates
        offset, basis = coordinates.origin[: self.size, None], coordinates.basis[: self.size]
        inside = inner_point(self.domain(), np.array(True))
        if inside is None:
            raise ProblemError(
                "what is given is contradictory: it leaves no state at which every control's natural "
                "parameter is within its family's range"
            )
        self.structure = Structure(self.estimator, offset, basis, known, inside)
        natural = self.structure.natural(inside[None])
        self.spanning = _spanning(basis * np.sqrt(self.space.variance(natural)))

    def domain(self) -> Polyhedra:
        """Return the families' domains as one polyhedron, whose inequalities are strict."""
        return domain_of(self, self.coordinates)

    def estimate(self, data: Summary) -> Floats:
        return self.structure.means(self.structure.fit(data.information, data.means).estimate)

    def ranked(self, data: Summary) -> Floats:
        return self.estimate(data)

    def estimable(self, counts: Floats, allowed: Mask | None = None) -> bool:
        if counts[self.spanning if allowed is None else self.spanning & allowed].all():
            return bool(counts.any())
        measured = self.structure.basis[counts.all(axis=1)]
        return len(measured) > 0 and np.linalg.matrix_rank(measured) == self.structure.free

    def next_look(self, samples: Indices) -> Indices:
        strides = np.maximum(2 ** (np.frexp(samples)[1].astype(np.int64) - 1) // _LOOKS, 1)
        return samples + -samples % strides

    def natural_at(self, unknowns: Any) -> Floats:
        if not self.unknowns:
            return super().natural_at(unknowns)
        listed = by_control(unknowns, self.unknowns, "unknowns", ProblemError)
        values = np.atleast_1d(real_array(listed, "unknowns"))
        if values.shape != (len(self.unknowns),) or not np.isfinite(values).all():
            raise ProblemError(
                f"unknowns needs a finite value for each of {list(self.unknowns)!r:.200}, not "
                f"{unknowns!r:.200}"
            )
        return self.coordinates.natural_at(values)

    def admitted(self, truth: Truth) -> Truth:
        means, natural, _ = truth
        variances = np.maximum(self.space.variance(natural), 1e-200)
        spreads = np.sqrt(variances)
        # Six digits of a mean or of a natural parameter, but no gap that a test could see.
        rounding = 5e-6 * (abs(means) + variances * abs(natural)) + np.minimum(5e-7, 1e-3 * spreads)
        allowed = np.minimum(rounding, 0.02 * spreads) + 1e-13 * abs(means)
        weights = np.minimum(variances / allowed**2, 1e16)
        fit = self.structure.fit(weights / weights.max() * 1e9, means)
        nearest = self.structure.means(fit.estimate)
        misses = abs(nearest - means) / allowed
        if (misses**2).sum() > 2 * self.size:
            row = int(misses.argmax())
            raise ProblemError(
                f"the true state breaks what is given, or is not linear in the features: control "
                f"{self.names[row]!r} has the mean {means[row, 0]:.7g}, and at the nearest state "
                f"that is allowed it has {nearest[row, 0]:.7g}"
            )
        return truth if misses.max() < 1e-4 else Truth(nearest, self.structure.natural(fit.estimate))


def domain_of(models: Models, coordinates: FreeCoordinates) -> Polyhedra:
    """Return the families' domains as one polyhedron in the free coordinates."""
    space, size = models.space, models.size
    origin, basis = coordinates.origin[:size], coordinates.basis[:size]
    bounds = np.append(space.natural_high[:, 0] - origin, origin - space.natural_low[:, 0])
    finite = np.isfinite(bounds)
    return Polyhedra(np.vstack([basis, -basis])[None, finite], bounds[None, finite]).normalised()


def inner_point(polyhedron: Polyhedra, strict: Mask) -> Floats | None:
    """Return a point of one polyhedron that is inside its ``strict`` rows, if there is any."""
    rows, bounds = polyhedron.rows[0], polyhedron.bounds[0]
    if (bounds > 0).all():
        return np.zeros(rows.shape[1])
    # The program is posed around the point nearest to all the rows, so that units do not matter.
    real = rows.any(axis=1)
    if (bounds[~real] < 0).any():
        return None
    rows, bounds, strict = rows[real], bounds[real], np.broadcast_to(strict, real.shape)[real]
    centre = np.linalg.lstsq(rows, bounds, rcond=1e-10)[0]
    slacks = bounds - rows @ centre
    slacks[abs(slacks) <= 1e-13 * abs(bounds).max()] = 0
    unit = abs(slacks).max() or abs(bounds).max() or 1.0
    goal, limits = np.append(0 * centre, -1), [(None, None)] * len(centre) + [(None, 1)]
    found = linprog(goal, np.c_[rows, strict], slacks / unit, bounds=limits)
    return centre + unit * found.x[:-1] if found.status == 0 and found.x[-1] > 1e-9 else None


def _spanning(rows: Floats) -> Mask:
    """Mark one control for each dimension, each the furthest from the span of those before."""
    chosen = np.zeros(len(rows), dtype=bool)
    for _ in range(rows.shape[1]):
        lengths = np.where(chosen, -1, np.vecdot(rows, rows))
        # Rounding must not choose among equals.
        row = (lengths >= (1 - 1e-6) * lengths.max()).argmax()
        rows, chosen[row] = rows - np.outer(rows @ rows[row], rows[row] / lengths[row]), True
    return chosen
