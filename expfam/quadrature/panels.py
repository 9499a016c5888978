"""Panels of a support, with T and log h at their nodes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from expfam.arrays import Flags, Floats
from expfam.quadrature.rules import NODES, SHORTEST_SAMPLED, rule
from expfam.quadrature.substitutions import DensityValues, Substitution


class Panels(NamedTuple):
    """One row per panel, in order along each substitution, and one column per node."""

    substitution: NDArray[np.intp]
    start: Floats
    width: Floats
    #: The number of integers in the panel, or infinity.
    integers: Floats
    nodes: Floats
    log_weight: Floats
    T: Floats
    T_error: Floats
    log_h: Floats
    log_h_error: Floats
    #: Where T or h could not be evaluated. There T is 0 and log h is -inf.
    unknown: Flags

    def take(self, rows: Any) -> "Panels":
        """Return some of the panels."""
        return Panels(*(column[rows] for column in self))

    def joined(self, other: "Panels") -> "Panels":
        """Return these and other panels, in order."""
        both = Panels(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        return both.take(np.lexsort((both.start, both.substitution)))

    def adjacent(self) -> Flags:
        """Whether each panel but the last touches the next."""
        gap = abs(self.start[:-1] + self.width[:-1] - self.start[1:])
        return (self.substitution[:-1] == self.substitution[1:]) & (gap < 0.01 * self.width[1:])


def evaluate(
    substitutions: Sequence[Substitution], which: NDArray[np.intp], x: Floats
) -> tuple[DensityValues, Flags]:
    """Return the values at points, each row in its own substitution, and which are unknown."""
    columns = np.empty((4, *x.shape))
    for index in np.unique(which):
        rows, substitution = which == index, substitutions[index]
        points = x[rows]
        found = substitution.values(
            np.minimum(points, substitution.points - 1) if substitution.points else points
        )
        if substitution.points:
            found.log_h[points >= substitution.points] = -np.inf
        columns[:, rows] = found
    values = DensityValues(*columns)
    empty = values.log_h == -np.inf
    unknown = ~empty & ~np.isfinite(columns).all(axis=0)
    columns[:, empty | unknown] = np.array([[0], [0], [-np.inf], [0]])
    return values, unknown


def panels_at(
    substitutions: Sequence[Substitution],
    which: NDArray[np.intp],
    start: Floats,
    width: Floats,
    columns: Any = slice(None),
) -> Panels:
    """Evaluate panels at all their nodes, or at some."""
    count = np.where([substitutions[index].points > 0 for index in which], width, math.inf)
    rules = [rule(n) for n in count.tolist()]
    nodes = start[:, None] + width[:, None] * np.array([r.nodes[columns] for r in rules])
    log_weight = np.log(width[:, None] * np.array([r.weights[columns] for r in rules]))
    values, unknown = evaluate(substitutions, which, nodes)
    return Panels(which, start, width, count, nodes, log_weight, *values, unknown)


def divided(substitutions: Sequence[Substitution], panels: Panels, rough: Flags) -> Panels:
    """Halve the rough panels. The shortest sampled block of integers is summed in full."""
    parts = np.where(panels.integers[rough] == SHORTEST_SAMPLED, SHORTEST_SAMPLED // NODES, 2)
    width = np.repeat(panels.width[rough] / parts, parts)
    index = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    start = np.repeat(panels.start[rough], parts) + index * width
    finer = panels_at(substitutions, np.repeat(panels.substitution[rough], parts), start, width)
    return panels.take(~rough).joined(finer)
