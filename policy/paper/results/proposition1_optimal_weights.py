"""Proposition 1: the optimal weights exist, and vary continuously."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from expfam import Family, bernoulli
from policy import ProblemError
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.internals import seeds
from policy.paper.harness.members import around, nearby
from policy.paper.harness.uniqueness import uniqueness
from policy.paper.harness.verdicts import Inequality, worst

_TRIALS = 200
_PRECISION = 2e-6
_RADIUS = 1e-4
_JUMP = 1e-2

_ATTAINED = Inequality("attainment", "the supremum D* is attained")
_CONTINUOUS = Inequality("continuity", "D* and its weights are continuous in the state")
_CONCAVE = Inequality("concavity", "the rate is concave in the weights", "step")
_EDGES = Inequality("edges", "and is continuous where a weight is 0", "step")
_CONVEX = Inequality("convexity", "D is jointly convex for these families", "step", True)
_COIN = replace(_CONVEX, name="convexity_coin", statement="and for a coin")


def proposition1(
    problem: Subject = None, *, mean: State = None, natural: State = None, seed: Any = 0
) -> Check:
    """Check that D* is attained and continuous, and the steps that prove it.

    Where the optimal weights are not unique, continuity means that weights which are optimal at a
    nearby state are nearly optimal at this one. The arguments are those of :func:`verify`.

    Examples
    --------
    >>> check = proposition1()
    >>> check.verdict, check["uniqueness"].verdict, round(check["uniqueness"].measured, 2)
    ('holds', 'step fails', 0.2)
    """
    case, rng = case_of(problem, mean, natural), np.random.default_rng(seeds(seed, 1)[0])
    findings = (
        _attainment(case, rng),
        _continuity(case, rng),
        *_shape(case, rng),
        uniqueness(case, rng),
        worst(
            [_convexity(_CONVEX, f, product(around(f, at), repeat=2)) for f, at in case.distinct]
        ),
        _convexity(_COIN, bernoulli(), [(2, 0), (6, 0)]),
    )
    return Check("Proposition 1", case.name, findings)


def _attainment(case: ProblemCase, rng: np.random.Generator) -> Finding:
    bound, best = case.bound, case.bound.weights[:, None]
    far = rng.dirichlet(np.full(case.size, 0.5), _TRIALS).T
    trials = best + np.geomspace(1e-4, 1, _TRIALS) * (far - best)
    rates = case.rate(np.hstack([best, trials])) / bound.rate
    error = np.max([abs(rates[0] - 1), rates.max() - 1, abs(best.sum() - 1)])
    note = (
        f"relative error of D* = {bound.rate:.7g} as the rate of its weights, "
        f"and as an upper bound on that of {_TRIALS} others"
    )
    return _ATTAINED.judge(error, _PRECISION, bound.gap / bound.rate, note)


def _shape(case: ProblemCase, rng: np.random.Generator) -> Iterator[Finding]:
    first, second = (rng.dirichlet(np.full(case.size, c), _TRIALS).T for c in (0.5, 2))
    ends, middle = (case.rate(first) + case.rate(second)) / 2, case.rate((first + second) / 2)
    note = f"the most that a chord lies above the rate, over D*, for {_TRIALS} pairs of weights"
    yield _CONCAVE.judge((ends - middle).max() / case.bound.rate, _PRECISION, 0, note)

    edges = np.hstack([np.eye(case.size), second[:, : case.size] * (first[:, : case.size] > 0.1)])
    edges = edges[:, edges.any(axis=0)]
    edges /= edges.sum(axis=0)
    # A control's divergences may dwarf D*, so the way in is measured against the optimal weights.
    near, far = (
        abs(case.rate(edges + t * (case.bound.weights[:, None] - edges)) - case.rate(edges)).max()
        for t in (1e-7, 1e-4)
    )
    note = "change of the rate, over D*, 1e-7 of the way from an edge to the optimum"
    found = _EDGES.judge(near / case.bound.rate, _JUMP, 0, note)
    # A change that still shrinks with the step is a steep slope, which need not be a jump.
    yield replace(found, verdict="untestable") if found.failed and near < 0.9 * far else found


def _continuity(case: ProblemCase, rng: np.random.Generator) -> Finding:
    rate, space = case.bound.rate, case.space
    radius = _RADIUS * min(1, math.sqrt(2 * rate))
    changes = []
    for signs in rng.choice([-1.0, 1.0], (2 if case.losses.needs_solver else 6, case.size)):
        distances = radius * signs * rng.uniform(0.5, 1, case.size)
        moved = [nearby(*member, d) for member, d in zip(case.members, distances, strict=True)]
        # Projecting puts the state back on a hypothesis that is a line or a plane.
        means = case.losses.nearest_means(space.mean(np.array(moved)[:, None]))
        try:
            there = case.problem.lower_bound(mean=means)
        except ProblemError:
            continue
        achieved = case.rate(there.weights[:, None])[0]
        changes += [abs(there.rate / rate - 1), abs(achieved / rate - 1)]
    if not changes:
        return _CONTINUOUS.skip("untestable", _JUMP, "no nearby state was found in a hypothesis")
    note = (
        f"relative change of D*, or loss from using its new weights, at {len(changes) // 2} "
        f"states of the hypothesis within about {radius:.1g} standard deviations"
    )
    return _CONTINUOUS.judge(np.max(changes), _JUMP, _PRECISION, note)


def _convexity(claim: Inequality, family: Family, pairs: Iterable[tuple[float, ...]]) -> Finding:
    """Compare D at the midpoint of two pairs of natural parameters with its average over them."""
    ends = np.array(list(combinations(pairs, 2)), dtype=float)
    middles = ends.mean(axis=1)
    chord, value = family.kl(ends[..., 0], ends[..., 1]).mean(axis=1), family.kl(*middles.T)
    i = int((value - chord).argmax())
    (a, b), (c, d) = ends[i]
    note = (
        f"D({middles[i, 0]:.3g}, {middles[i, 1]:.3g}) against the average of D({a:.3g}, {b:.3g}) "
        f"and D({c:.3g}, {d:.3g}), for {family.name}"
    )
    return claim.judge(value[i], chord[i] + 1e-8 * (1 + chord[i]), 0, note)
