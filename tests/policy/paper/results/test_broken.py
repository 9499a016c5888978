"""Each check holds on sound ingredients, and fails when one of them is broken."""

from dataclasses import replace

import numpy as np
import pytest

from expfam import Family, bernoulli, gaussian, poisson
from policy import Problem, best_arm, paper
from policy.allocation.planner import Planner
from policy.paper import report
from policy.paper.harness.case import ProblemCase
from policy.paper.harness.internals import HypothesisLosses
from policy.paper.results import appendix_c_martingale, lemma4_tail_of_sum
from policy.paper.suite import CHECKS
from policy.stopping import likelihood_ratio
from policy.stopping.likelihood_ratio import Concentration, Paper
from policy.stopping.memoryless import LikelihoodRatio
from tests.policy.paper.subjects import (
    Constant,
    Stubborn,
    distort,
    scale_rate,
    shift_samples,
    uneven,
)

LONG = {"steps": 30_000, "runs": 6}


def counts():
    return {"problem": poisson()}


def coins():
    return {"problem": bernoulli(), "mean": [0.3, 0.6], "steps": 24}


def normals():
    return {"problem": gaussian(), "runs": 10_000}


def long_uneven():
    return uneven() | LONG


def scaled(owner, name, factor):
    return lambda patch: distort(patch, owner, name, lambda value: value * factor)


def shifted(owner, name, shift):
    return lambda patch: distort(patch, owner, name, lambda value: value + shift)


def using(**options):
    return lambda patch: options


def even_weights(patch):
    distort(patch, Problem, "lower_bound", lambda b: replace(b, weights=b.weights * 0 + 0.5))


def jumping_rate(patch):
    calls = iter(range(100))
    distort(
        patch, Problem, "lower_bound", lambda b: replace(b, rate=b.rate * (1 + bool(next(calls))))
    )


def bumpy_rate(patch):
    original = ProblemCase.rate
    patch.setattr(
        ProblemCase, "rate", lambda case, q: original(case, q) * (1 + np.sin(40 * q[0]) / 9)
    )


def rate_dropping_at_edges(patch):
    original = ProblemCase.rate
    patch.setattr(ProblemCase, "rate", lambda case, q: original(case, q) + (q > 0).all(axis=0))


class WrongPlugIn(Planner):
    def plug_in(self):
        return [1 - choice for choice in Planner.plug_in(self)]

    def means(self):
        return Planner.means(self)[::-1]

    def weights(self, *arguments):
        return Planner(self.question, self.actual, None).weights(*arguments)


class LazyWeights(Planner):
    def weights(self, *arguments):
        return [0.5, 0.5]


def planning_by(planner):
    """Compiled classes cannot be patched, so runs are made with a subclass."""

    def rule(options, setting, sample, proved):
        made = LikelihoodRatio(options, setting, sample, proved)
        made.planner = planner(setting.question, sample, None)
        return made

    return lambda patch: patch.setattr(likelihood_ratio, "LikelihoodRatio", rule)


def inflated_statistic(patch):
    class Inflated(LikelihoodRatio):
        def statistic(self, established):
            return 1.3 * LikelihoodRatio.statistic(self, established)

    patch.setattr(likelihood_ratio, "LikelihoodRatio", Inflated)


def inflated_rival(patch):
    distort(patch, HypothesisLosses, "least_two", lambda losses: losses * [[1], [1.3]])


def offset_losses(patch):
    distort(patch, ProblemCase, "estimates", lambda means: means + 1 / 3)


def biased(shift):
    return lambda patch: shift_samples(patch, shift)


def rate_times(factor):
    return lambda patch: scale_rate(patch, factor)


BREAKS = [
    (paper.duality, counts, "mass", shifted(Family, "logpdf", 1e-5)),
    (paper.duality, counts, "mean", scaled(Family, "mean", 1 + 1e-5)),
    (paper.duality, counts, "conjugate", shifted(Family, "conjugate", 1e-5)),
    (paper.duality, counts, "inverse", shifted(Family, "natural", 1e-5)),
    (paper.kl_formula, counts, "formula", scaled(Family, "kl", 1 + 1e-5)),
    (paper.kl_formula, counts, "formula", scaled(Family, "log_partition", 1 + 1e-4)),
    (paper.lemma1, uneven, "bound", rate_times(0.02)),
    (paper.lemma1, uneven, "small_alpha", rate_times(0.8)),
    (paper.proposition1, uneven, "attainment", even_weights),
    (paper.proposition1, uneven, "attainment", rate_times(0.999)),
    (paper.proposition1, uneven, "continuity", jumping_rate),
    (paper.proposition1, uneven, "concavity", bumpy_rate),
    (paper.proposition1, uneven, "edges", rate_dropping_at_edges),
    (paper.lemma2, lambda: uneven() | {"steps": 200}, "floor", using(tracking=Stubborn())),
    (paper.lemma2, lambda: uneven() | {"steps": 200}, "drift", using(tracking=Stubborn())),
    (paper.proposition2, dict, "repaired", scaled(Concentration, "threshold", 1 - 1e-6)),
    (paper.proposition2, dict, "restored", scaled(Paper, "threshold", 0.5)),
    (paper.proposition3, long_uneven, "estimate", biased(1)),
    (paper.proposition3, long_uneven, "recommendation", planning_by(WrongPlugIn)),
    (paper.proposition3, long_uneven, "plug_in", planning_by(WrongPlugIn)),
    (paper.proposition3, long_uneven, "weights", planning_by(LazyWeights)),
    (paper.proposition3, long_uneven, "shares", using(tracking="uniform")),
    (paper.lemma3, long_uneven, "statistic", inflated_statistic),
    (paper.claim1, lambda: LONG | {"runs": 20}, "ratios", offset_losses),
    (
        paper.theorem1,
        lambda: {"problem": best_arm(gaussian(), 2), "mean": [0.4, 0], "runs": 300},
        "errors",
        using(stopping=Constant(0.01)),
    ),
    (paper.theorem1, uneven, "union_repaired", shifted(Concentration, "threshold", -1)),
    (paper.theorem2, lambda: long_uneven() | {"runs": 16}, "paths", using(tracking="uniform")),
    (paper.theorem3, lambda: uneven() | {"steps": 30_000}, "mean", using(tracking="uniform")),
    (paper.theorem3, lambda: uneven() | {"steps": 50}, "constant_repaired", inflated_rival),
    (paper.claim2, uneven, "chernoff", biased(1)),
    (paper.claim3, lambda: uneven() | {"steps": 90_000}, "shares", using(tracking=Stubborn())),
    (paper.claim3, lambda: uneven() | {"steps": 2000}, "chain", using(tracking=Stubborn())),
    (paper.section6, lambda: uneven() | {"runs": 10}, "limit", using(tracking="uniform")),
    (paper.section6, lambda: uneven() | {"runs": 10}, "above", rate_times(0.8)),
    (paper.martingale, coins, "mean", scaled(appendix_c_martingale, "_cumulant", 1 + 1e-4)),
    (paper.martingale, coins, "increment", scaled(appendix_c_martingale, "_cumulant", 1 + 1e-4)),
    (paper.martingale, normals, "mean", biased(0.1)),
    (paper.lemma4, coins, "sum", scaled(Family, "kl_mean", 4)),
    (paper.lemma4, coins, "exponentials", scaled(lemma4_tail_of_sum, "sum_bound", 0.2)),
    (paper.lemma4, normals, "sum", biased(0.7)),
    (paper.lemma5, coins, "bound", scaled(Family, "kl_mean", 4)),
    (paper.lemma5, normals, "joint_repaired", biased(0.7)),
    (paper.theorem4, coins, "bound", scaled(Family, "kl_mean", 4)),
    (paper.theorem4, normals, "repaired", biased(2)),
]

QUICK = (paper.duality, paper.kl_formula, paper.lemma2, paper.proposition2, paper.theorem4)


@pytest.mark.parametrize(
    ("check", "arguments", "name", "damage"),
    [pytest.param(*row, marks=[] if row[0] in QUICK else pytest.mark.slow) for row in BREAKS],
    ids=[f"{check.__name__}-{name}" for check, _, name, _ in BREAKS],
)
def test_a_broken_ingredient_fails(check, arguments, name, damage):
    assert check(**arguments())[name].verdict == "holds"
    options = arguments()
    with pytest.MonkeyPatch.context() as patch:
        broken = check(**options | (damage(patch) or {}))
    assert broken[name].failed
    assert broken.verdict in ("false", "step fails")
    assert not report.only_documented(broken)


def test_every_check_is_broken_somewhere():
    assert {check for check, *_ in BREAKS} == set(CHECKS)


def test_a_nan_is_a_failure(monkeypatch):
    distort(monkeypatch, Family, "conjugate", lambda value: value * np.nan)
    assert paper.duality(poisson())["conjugate"].verdict == "false"
