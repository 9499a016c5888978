"""Controls whose estimates obey what is known beforehand."""

from __future__ import annotations

from typing import Any

import numpy as np

from policy.arguments import Control, Floats, Mask, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.questions.structure.coordinates import FreeCoordinates
from policy.questions.structure.rows import Unions

#: The data are looked at this many times while the sample doubles.
_LOOKS = 32


class StructuredModels(Models):
    """Models with a ``structure``, and the names of its ``unknowns``.

    ``given`` is the tree of the inequalities that are known, beside the coordinates' equalities.
    """

    structure: Structure

    def __init__(
        self,
        models: Models,
        unknowns: tuple[Control, ...],
        coordinates: FreeCoordinates,
        given: Any,
    ) -> None:
        vars(self).update(vars(models))
        self.unknowns, self.coordinates, self.looks = unknowns, coordinates, _LOOKS
        offset, basis = coordinates.origin[: self.size, None], coordinates.basis[: self.size]
        inside = coordinates.inside()
        if inside is None:
            raise ProblemError(
                "what is given is contradictory: it leaves no state at which every control's "
                "natural parameter is within its family's range"
            )
        self.unions = Unions(coordinates)
        self.unions.known = self.unions.terms(given)
        if not self.unions.known:
            raise ProblemError("what is given is contradictory: no state satisfies all of it")
        known = self.unions.polyhedra(self.unions.known)
        self.structure = Structure(self.estimator, offset, basis, known, inside)
        natural = self.structure.natural(inside[None])
        self.spanning = _spanning(basis * np.sqrt(self.space.variance(natural)))

    def estimate(self, data: Summary) -> Floats:
        return self.structure.means(self.structure.fit(data.information, data.means).estimate)

    def ranked(self, data: Summary) -> Floats:
        return self.estimate(data)

    def estimable(self, counts: Floats, allowed: Mask | None = None) -> bool:
        if counts[self.spanning if allowed is None else self.spanning & allowed].all():
            return bool(counts.any())
        measured = self.structure.basis[counts.all(axis=1)]
        return len(measured) > 0 and np.linalg.matrix_rank(measured) == self.structure.free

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
        means, natural, *_ = truth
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
        return (
            truth if misses.max() < 1e-4 else Truth(nearest, self.structure.natural(fit.estimate))
        )


def _spanning(rows: Floats) -> Mask:
    """Mark one control for each dimension, each the furthest from the span of those before."""
    chosen = np.zeros(len(rows), dtype=bool)
    for _ in range(rows.shape[1]):
        lengths = np.where(chosen, -1, np.vecdot(rows, rows))
        # Rounding must not choose among equals.
        row = (lengths >= (1 - 1e-6) * lengths.max()).argmax()
        rows, chosen[row] = rows - np.outer(rows @ rows[row], rows[row] / lengths[row]), True
    return chosen
