"""Margins against a baseline, and tolerances, against a search on a grid and closed forms."""

import numpy as np
import pytest

import expfam
from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    ModelWarning,
    ProblemError,
    TrackAndStop,
    best_arm,
    simulate,
    thresholding,
    top_k,
    versus_baseline,
)
from tests import oracles


@pytest.mark.parametrize("lowest", [False, True])
@pytest.mark.parametrize(
    ("margin", "relative"), [(0, False), (0.1, False), (-0.15, False), (0.2, True), (-0.3, True)]
)
@pytest.mark.parametrize("name", sorted(oracles.DRAW))
def test_the_statistic_is_the_likelihood_lost_on_the_line(name, margin, relative, lowest):
    rng, signed = np.random.default_rng(1), -margin if lowest else margin
    old, new = (oracles.DRAW[name](rng, mean, size) for mean, size in [(0.3, 40), (0.7, 25)])
    problem = versus_baseline(getattr(expfam, name)(), 2, 0, margin, relative, lowest=lowest)
    test = TrackAndStop(problem, 1e-9)
    test.tell([0] * 40 + [1] * 25, [*old, *new])
    base = np.linspace(1e-4, 0.9999 if name == "bernoulli" else 2, 20001)
    line = base * (1 + signed) if relative else base + signed
    kept = (line > 0) & ((line < 1) | (name != "bernoulli"))

    def fit(values, means):
        return oracles.LOG_DENSITY[name](values[:, None], means).sum(axis=0)

    free = fit(old, old.mean()) + fit(new, new.mean())
    lost = free - (fit(old, base[kept]) + fit(new, line[kept])).max()
    assert test.statistic == pytest.approx(lost[0], abs=1e-4)
    above = new.mean() > (old.mean() * (1 + signed) if relative else old.mean() + signed)
    assert test.recommendation == ({1} if above != lowest else set())


@pytest.mark.parametrize(("counts", "means"), [((2, 3), (0.06, 14.03)), ((10, 6), (0.11, 26.09))])
def test_a_second_minimum_never_raises_the_statistic(counts, means):
    test = TrackAndStop(versus_baseline(exponential(), 2, 0, margin=3), 1e-300)
    test.tell_totals([0, 1], counts, np.multiply(counts, means))
    base = np.geomspace(1e-3, 30, 200_001)
    ratios = np.array([means[0] / base, means[1] / (base + 3)])
    least = (counts @ (ratios - 1 - np.log(ratios))).min()
    assert 0.7 * least < test.statistic <= least


def test_two_gaussians_have_the_closed_form():
    problem = versus_baseline([gaussian(2), gaussian(6)], ["old", "new"], "old", 1, tolerance=0.5)
    bound = problem.lower_bound(mean=[10, 14])
    assert (bound.answer, bound.rate) == ({"new"}, pytest.approx(3.5**2 / (2 * 8**2)))
    assert bound.weights == pytest.approx([0.25, 0.75], abs=1e-3)
    assert problem.lower_bound(mean=[10, 11.2]).right_answers == 2


def test_costs_have_the_closed_form_and_lower_the_total():
    problem, costs = best_arm(gaussian(), 2), [1, 9]
    bound = problem.lower_bound(mean=[1, 0], costs=costs)
    assert (bound.rate, *bound.weights) == pytest.approx((1 / 32, 0.75, 0.25), rel=1e-3)
    assert bound.cost(0.1) == pytest.approx(3 * bound.samples(0.1), rel=1e-3)
    for stopping, tracking in [("betting", None), ("betting", "top_two"), ("concentration", None)]:
        options = {"mean": [0.5, 0], "alpha": 1e-4, "runs": 300, "seed": 0, "tracking": tracking}
        aware, blind = (
            simulate(problem, stopping=stopping, costs=c, **options) for c in (costs, None)
        )
        # The ratio of the two rates is 0.8, and each mean has a standard error of 2.5%.
        assert aware.costs.mean() < 0.92 * (blind.counts @ costs).mean()


TIES = {
    "top two": (lambda: top_k(bernoulli(), 3, 2, tolerance=0.15), [0.8, 0.6, 0.6], 2),
    "level": (lambda: thresholding(poisson(), 2, 4, tolerance=0.5), [4, 9], 2),
    "baseline": (lambda: versus_baseline(poisson(), 3, 0, tolerance=0.7), [4, 4, 9], 2),
    "not inferior": (lambda: versus_baseline(poisson(), 2, 0, -0.2, True), [4, 4], 1),
}


@pytest.mark.parametrize("stopping", ["betting", "mixture"])
@pytest.mark.parametrize("name", TIES)
def test_ties_end(name, stopping):
    build, means, right = TIES[name]
    result = simulate(build(), mean=means, alpha=0.01, runs=30, seed=0, stopping=stopping)
    assert (result.undecided, result.errors, len(set(result.decisions))) == (0, 0, right)
    assert build().lower_bound(mean=means).right_answers == right


def test_the_usual_parameter_may_reverse_the_order():
    rates = {"parameter": [1, 2, 4]}
    assert best_arm(exponential(), 3, space="parameter").lower_bound(**rates).answer == 2
    assert top_k(exponential(), 3, 2, lowest=True, space="parameter").lower_bound(
        **rates
    ).answer == {0, 1}
    by_rate = thresholding(exponential(), 3, 3, space="parameter")
    by_mean = thresholding(exponential(), 3, 1 / 3).lower_bound(mean=[1, 0.5, 0.25])
    assert by_rate.lower_bound(**rates).rate == pytest.approx(by_mean.rate)
    result = simulate(by_rate, alpha=0.01, runs=5, seed=0, stopping="betting", **rates)
    assert (result.decisions, result.errors) == ([{2}] * 5, 0)
    with pytest.raises(ProblemError, match="not linear"):
        best_arm(exponential(), 3, 0.1, space="parameter")


def test_a_relative_margin_needs_a_positive_baseline():
    problem = versus_baseline(gaussian(2), 2, 0, 0.1, relative=True)
    with pytest.raises(ProblemError, match="positive"):
        problem.lower_bound(mean=[-1, 3])
    test = TrackAndStop(problem, 0.05, "betting")
    with pytest.warns(ModelWarning, match="positive"):
        test.tell_totals([0, 1], [100, 100], [-100, 300])
    assert "no guarantee" in test.guarantee


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"baseline": "z"}, "not among"),
        ({"margin": 1.5}, "too wide"),
        ({"margin": -2, "relative": True}, "fraction"),
        ({"tolerance": -1}, "at least 0"),
    ],
)
def test_bad_options(options, reason):
    with pytest.raises(ProblemError, match=reason):
        versus_baseline(bernoulli(), ["a", "b"], **{"baseline": "a", **options})


@pytest.mark.parametrize("stopping", ["concentration", "mixture", "betting"])
@pytest.mark.parametrize("total", [0, 5000])
def test_a_tolerance_ends_a_tie_at_either_end_of_the_range(total, stopping):
    test = TrackAndStop(best_arm(bernoulli(), 2, tolerance=0.02), 0.05, stopping)
    test.tell_totals([0, 1], [5000, 5000], [total, total])
    assert test.status == "decided"
