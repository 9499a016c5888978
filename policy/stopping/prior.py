# cython: language_level=3
"""The controls' priors, and safe bounds on their regrets.

A saved test keeps its guarantee only if its priors stay the same, so a change here or in the arc
table needs a new version of the file format that still builds these for old files.
"""

from functools import lru_cache, singledispatch
from math import expm1, inf, sqrt
from typing import Any

import numpy as np

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.models.fisher_length import arc_of
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, clip, exp, interpolate, log, log_add, segment, view
from policy.stopping.setting import Setting

#: The share left to the wide prior, so that data outside a narrow one can still be explained.
WIDE_SHARE: float = 0.03
#: Quadrature nodes, in standard errors from the estimate.
_SIDE = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.85, 2.25, 2.7, 3.3, 4.3])


class Prior:
    """A density on the natural parameter that is constant between knots, and possibly atoms.

    The wide prior is Jeffreys' where that is proper, and otherwise Cauchy with scale 2 in
    asinh(arc length). Given a range of natural parameters, most of the mass moves there, uniformly
    in arc length if that is finite. Given ``atoms``, it goes to those points instead.
    Arc length is measured from the mean ``centre``, in a table that goes as far as ``limit``.
    """

    atoms: list[float]
    knots: Vector
    masses: Any
    _nodes: Vector
    _lengths: Vector
    _density: Vector
    _cumulative: Vector
    #: By how much the log of the density has fallen up to each knot, its rises left out.
    _fall: Vector

    def __init__(
        self, family: Any, low: float, high: float, atoms: Any, centre: Any, limit: int
    ) -> None:
        arc = arc_of(family, limit)
        ends = np.clip([low, high], arc.natural[0], arc.natural[-1])
        knots = np.union1d(arc.natural, ends)
        lengths = np.interp(knots, arc.natural, arc.length)
        wide = spans = np.diff(lengths)
        if not all(arc.finite):
            origin = 0.0 if centre is None else np.interp(centre, arc.means, arc.length_at_means)
            middles = lengths[:-1] + spans / 2 - origin
            wide = spans / ((1 + np.arcsinh(middles) ** 2 / 4) * np.hypot(1, middles))
        masses, inside = wide / wide.sum(), (knots[:-1] >= ends[0]) & (knots[1:] <= ends[1])
        if atoms:
            masses = WIDE_SHARE * masses
        elif not inside.all() and spans[inside].sum() > 0:
            even = (arc.finite[0] or not inside[0]) and (arc.finite[1] or not inside[-1])
            narrow = inside * (spans if even else wide)
            masses = WIDE_SHARE * masses + (1 - WIDE_SHARE) * narrow / narrow.sum()
        density = np.maximum(masses / np.diff(knots), 1e-300)
        self.atoms, self.knots, self.masses = list(atoms), view(knots), masses
        self._nodes, self._lengths = view([*-_SIDE[::-1], 0, *_SIDE]), view(lengths)
        self._density, self._cumulative = view(density), view(np.append(0, masses.cumsum()))
        self._fall = view(np.append(0, np.maximum(-np.diff(np.log(density)), 0).cumsum()))

    def regret(self, tally: Tally) -> float:
        """Return an upper bound on -log of the prior's mean of exp(-loss).

        The log-likelihood is concave, so between two nodes it lies above its chord. The chord is
        integrated against the least density of that stretch, and the prior's remaining mass there
        is credited with the smaller likelihood of the two nodes. Every step errs on the safe side.
        """
        if tally.information == 0:
            return 0.0
        centre, error = (
            interpolate(tally.natural(), self.knots, self._lengths),
            1 / sqrt(tally.count),
        )
        best = tally.loss_at(interpolate(centre, self._lengths, self.knots))
        total, left, left_cell, left_below, left_loss = 0.0, 0.0, 0, 0.0, 0.0
        cell = 0
        for number in range(len(self._nodes)):
            length = centre + self._nodes[number] * error
            if number == 0 or length >= self._lengths[cell + 1]:
                cell = segment(length, self._lengths)
            span = self._lengths[cell + 1] - self._lengths[cell]
            share = clip((length - self._lengths[cell]) / (span + 1e-300), 0.0, 1.0)
            node = self.knots[cell] + share * (self.knots[cell + 1] - self.knots[cell])
            loss = min(tally.loss_at(node), 1e200)
            below = self._cumulative[cell] + self._density[cell] * (node - self.knots[cell])
            if number:
                fall = self._fall[cell] - self._fall[left_cell]
                even = self._density[left_cell] * exp(-fall) * (node - left)
                rest = max(below - left_below - even - 1e-15 * (1 + cell - left_cell), 0.0)
                drop = max(abs(loss - left_loss), 1e-300)
                lost, top = -expm1(-drop), exp(min(best - min(loss, left_loss), 600.0))
                total += top * (even * (lost / drop) + rest * (1 - lost))
            left, left_cell, left_below, left_loss = node, cell, below, loss
        paid = log(total) - best
        for atom in self.atoms:
            paid = log_add(paid, log((1 - WIDE_SHARE) / len(self.atoms)) - tally.loss_at(atom))
        return clip(-paid, 0.0, 1e200)


_prior = lru_cache(maxsize=256)(Prior)


class Priors:
    """Each control's prior, if it follows a family. They are made when they are first needed."""

    sample: Sample
    setting: Any
    _ranges: Any
    _each: list[Prior | None]
    #: Each control's latest regret, and the count and the mean that it is for.
    _regrets: list[float]
    _counts: list[float]
    _means: list[float]

    def __init__(self, sample: Sample, setting: Setting, ranges: Any) -> None:
        self.sample, self.setting, self._ranges, self._each = sample, setting, ranges, []
        self._regrets, self._counts = [0.0] * sample.size, [-1.0] * sample.size
        self._means = [0.0] * sample.size
        if ranges is not None:
            self._make()

    def defaults(self) -> list[Any]:
        """Return what the priors are made from, unless a range is given."""
        question = self.setting.question
        return self.setting.constants.priors or default_priors(question, None)

    def _make(self) -> None:
        ranges, names, made = self._ranges, self.sample.controls.names, []
        if ranges is None or isinstance(ranges[0], float):
            ranges = [ranges] * len(names)
        if len(ranges) != len(names):
            raise ValueError(f"mean_range has {len(ranges)} entries for {len(names)} controls")
        for row, (low, high, centre, *atoms) in enumerate(self.defaults()):
            family = self.sample.models[row].own_family
            if ranges[row] is not None:
                ends = np.clip(ranges[row], *family.mean_range)
                if ends[0] == ends[1]:
                    raise ValueError(
                        f"mean_range {ranges[row]} is outside the means {family.mean_range} "
                        f"that control {names[row]!r} can have"
                    )
                (low, high), atoms = family.natural(ends), []
            limit = self.setting.constants.arc_limit
            made.append(family and _prior(family, low, high, tuple(atoms), centre, limit))
        self._each = made

    def regret(self, row: int) -> float:
        """Return one control's regret, which is infinite if it has no prior."""
        tally = self.sample.tallies[row]
        if self._counts[row] != tally.count or self._means[row] != tally.mean:
            if not self._each:
                self._make()
            prior, self._counts[row] = self._each[row], -1.0
            self._regrets[row] = inf if prior is None else prior.regret(tally)
            self._means[row], self._counts[row] = tally.mean, tally.count
        return self._regrets[row]

    def against(self, constraint: Constraint) -> float:
        """Return the regret that is charged to a constraint's loss."""
        total = 0.0
        for term in constraint.terms:
            total += self.regret(term.row)
        return total


#: Returns the priors for a sample, a setting and any ranges of means.
priors_of: Any = singledispatch(lambda sample, setting, ranges: Priors(sample, setting, ranges))


def default_priors(question: Any, boxes: Any) -> list[Any]:
    """Return each control's range of natural parameters, its centre, and any points that it is at.

    They follow from ``boxes`` that cover the hypotheses, as two sides ``(boxes, controls)``.
    """
    space, pieces, found = question.models.space, question.pieces, []
    if boxes is None:
        whole = space.natural_low.T, space.natural_high.T
        boxes = pieces.extents if pieces and pieces.cover else whole
    low, high = boxes
    ranges = np.array([low.min(axis=0), high.max(axis=0)]).T.tolist()
    for row, fixed in enumerate((low == high).all(axis=0).tolist()):
        centre = question.centres[row] if question.centres else None
        found.append([*ranges[row], centre, *(np.unique(low[:, row]).tolist() if fixed else ())])
    return found
