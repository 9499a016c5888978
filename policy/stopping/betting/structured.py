"""Which bets are placed within a structure.

Most depend on the state and not on the constraint that holds it, so they need no union bound.
"""

import math

import numpy as np

from policy.arguments import Floats, Indices
from policy.constraints.level import Levels
from policy.constraints.within import Comparisons, Posed, Within
from policy.models.stakes import BETS_SHARE, log_sum, weight, window
from policy.projection.newton import LinearLoss
from policy.projection.structure import Fit, Structure
from policy.questions.evaluator import ConstraintData
from policy.questions.structure.coordinates import implying
from policy.stopping.base import Effort
from policy.stopping.betting.any_direction import forecast, lines
from policy.stopping.betting.bets import Bets, Search
from policy.stopping.betting.free_coordinates import on_coordinates
from policy.stopping.curvature import shared_regret

#: Where only inequalities are known, the share of alpha for the usual bets on single levels.
_ON_LEVELS = 0.9


@Bets._evidence.register(Within)
def _(
    bets: Bets, constraints: Within, batch: ConstraintData, at: Indices, search: Search
) -> Floats:
    levels = isinstance(constraints, Comparisons) and isinstance(constraints.plain, Levels)
    if not levels or constraints.structure.free < bets.models.size:
        return _on_states(bets, batch, at, search)
    found, rest = _on_levels(bets, batch, at, search), -math.log(1 - _ON_LEVELS)
    # Bets on all the controls cost a few nats, so they cannot pay before the loss is this large.
    tried = (found < search.level) & (batch.losses.take(at) > search.cutoff + rest + 2)
    if tried.any():
        joint = _on_states(
            bets, batch, at[tried], Search(search.effort, search.level + rest, search.cutoff + rest)
        )
        found[tried] = np.maximum(found[tried], joint - rest)
    return found


def _on_levels(bets: Bets, batch: ConstraintData, at: Indices, search: Search) -> Floats:
    """A level is refuted along with any level that it implies, given what is known."""
    constraints, data = batch.constraints, batch.data
    which, runs = np.divmod(at, data.counts.shape[1])
    losses = constraints.plain.losses(
        data, batch.at, np.bincount(runs, minlength=data.counts.shape[1]) > 0
    )
    share = math.log(bets.models.size / _ON_LEVELS)
    score = bets.score(search.effort, search.level + share + 1e-9, search.cutoff + share)
    plain = score(ConstraintData(constraints.plain, data, batch.at, losses.lower))[:, runs] - share
    found = plain[which, np.arange(len(at))]
    for other in np.flatnonzero((plain >= search.cutoff).any(axis=1)).tolist():
        if other not in constraints.implying:
            every = np.arange(len(plain))
            sets = constraints.posed([constraints.controls[0][:, None]], every, 1).sets
            constraints.implying[other] = implying(constraints.structure, sets, other)
        found = np.where(constraints.implying[other][which], np.maximum(found, plain[other]), found)
    return found


def _on_states(bets: Bets, batch: ConstraintData, at: Indices, search: Search) -> Floats:
    constraints, structure, data = batch.constraints, batch.constraints.structure, batch.data
    runs, sets = constraints.posed(batch.at, at, data.counts.shape[1])
    distinct, runs = np.unique(runs, return_inverse=True)
    fit, posed = structure.fit(data.information, data.means).some(distinct), Posed(runs, sets)
    losses = batch.losses.take(at) + fit.added[runs]
    on_a_line = structure.free == 1 and constraints.exclusive
    if structure.quadratic and not on_a_line:
        return on_coordinates(structure, fit, posed, losses, None)
    if structure.free == len(data.counts) and not on_a_line:
        found = _on_controls(bets, batch, fit, posed, distinct, losses, search)
        return bets._with_prior(found + math.log(BETS_SHARE), batch, at, search)
    # The prior refutes every state outside a confidence region, and the bets search within it.
    regret = shared_regret(structure, fit) - math.log(1 - BETS_SHARE)
    if on_a_line:
        found = _on_a_line(structure, fit, posed)
    else:
        found = on_coordinates(structure, fit, posed, losses, regret + search.level)
    return np.fmax(found + math.log(BETS_SHARE), losses - regret[runs])


def _on_a_line(structure: Structure, fit: Fit, posed: Posed) -> Floats:
    """Bet out of an interval, as on a level. The loss is convex, so its end pays least."""
    terms = len(structure.known.rows)
    runs, (rows, bounds) = posed.runs.repeat(terms), structure.cut(posed.sets)
    high, low = (
        sign * np.where(sign * rows[..., 0] > 0, bounds, np.inf).min(axis=1) for sign in (1, -1)
    )
    edge = np.clip(fit.centre[runs, 0], low, high)
    gap, variances = (
        fit.centre[runs, 0] - edge,
        structure.space.variance(structure.natural(edge[:, None])),
    )
    log_stakes = window(abs(gap), 12, 4.0)
    points = edge + np.sign(gap) * np.vstack([0 * gap, np.exp(log_stakes)])
    each = np.tile(runs, len(points))
    lost = LinearLoss(structure, fit.weights[:, each], fit.means[:, each]).at(points.reshape(-1, 1))
    lost = np.where(lost < np.inf, lost, np.nan).reshape(points.shape)
    weights = weight(log_stakes + np.log((variances * structure.basis**2).mean(axis=0)) / 2)
    sides = np.maximum(np.isfinite([low, high]).sum(axis=0), 1)
    found = log_sum(np.fmax(lost[0] - lost[1:] + np.log(weights / sides), -np.inf))
    empty = low > high + 1e-9 * (1 + abs(high))
    return np.where(empty, np.inf, found).reshape(-1, terms).min(axis=1)


def _on_controls(
    bets: Bets,
    batch: ConstraintData,
    fit: Fit,
    posed: Posed,
    distinct: Indices,
    losses: Floats,
    search: Search,
) -> Floats:
    """With no equality, each control has bets of its own, which also serve a mean at an end."""
    structure, data = batch.constraints.structure, batch.data.some(distinct[posed.runs])
    most = forecast(data, data.counts > 0, losses, search.level) + 0.5
    if search.effort < Effort.EXACT or most.max() < search.cutoff:
        return most
    caps = 0.9 * np.minimum(losses, 1e6)
    log_weights, slopes, intercepts = lines(bets.controls, data, search.level, caps)
    each = np.tile(np.arange(len(losses)), len(slopes))
    weighted = structure.reweighted(fit, posed.runs[each], np.hstack(list(slopes * data.counts)))
    kept = structure.project(weighted, np.arange(len(each)), posed.sets.some(each)).lower
    kept = np.minimum(kept.reshape(len(slopes), -1), caps)
    return np.minimum(log_sum(log_weights + kept - intercepts.sum(axis=1)), most)
