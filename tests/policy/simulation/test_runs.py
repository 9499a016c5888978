import itertools
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest

from expfam import Family, bernoulli, gaussian, poisson
from policy import (
    Bounded,
    Box,
    Polyhedron,
    Problem,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    expected_samples,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from policy.run import simulation, step
from tests.problems import EXAMPLE, reference


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stopping", "level", "runs", "expected", "error"),
    [
        (EXAMPLE, "paper", np.log(0.1), 1000, 184.3, 0.3),
        (EXAMPLE, "paper", -20, 500, 274.4, 0.6),
        (EXAMPLE, "paper", -100, 300, 566.7, 1.5),
        (EXAMPLE, "paper", -1000, 100, 3154, 6),
        (EXAMPLE, "concentration", np.log(0.1), 1000, 196.3, 0.4),
        ("four coins", "concentration", np.log(0.1), 200, 70_500, 1200),
        ("five coins", "concentration", np.log(0.1), 200, 27_400, 400),
    ],
)
def test_reference_stopping_times(name, stopping, level, runs, expected, error):
    problem, means = reference(name)
    result = simulate(problem, mean=means, log_alpha=level, runs=runs, seed=0, stopping=stopping)
    # Ties may be broken differently, which is worth 3%, beside two standard errors.
    allowed = 0.03 * expected + 2 * np.hypot(error, result.standard_error)
    assert result.mean_stopping_time == pytest.approx(expected, abs=allowed)
    assert result.errors == result.undecided == 0


def at_one_tenth(name, runs, stopping, tracking):
    problem, means = reference(name)
    options = {"stopping": stopping, "tracking": tracking}
    return simulate(problem, mean=means, alpha=0.1, runs=runs, seed=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "published"), [("four coins", 4052), ("five coins", 1406)])
def test_stopping_times_published_by_garivier_and_kaufmann(name, published):
    result = at_one_tenth(name, 3000, "heuristic", "direct")
    assert result.mean_stopping_time == pytest.approx(published, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tracking", "most"),
    [(EXAMPLE, "cumulative", 40), ("four coins", "direct", 12_500), ("five coins", "direct", 3750)],
)
def test_the_mixture_needs_a_fifth_of_the_samples(name, tracking, most):
    result = at_one_tenth(name, 2000, "mixture", tracking)
    assert result.mean_stopping_time <= most
    assert result.error_interval(0.99)[1] < 0.1


@pytest.mark.parametrize("stopping", ["concentration", "mixture", "betting"])
@pytest.mark.parametrize("name", [EXAMPLE, "five coins", "one odd counter"])
@pytest.mark.slow
def test_the_planning_estimate_is_near_the_simulated_mean(name, stopping):
    problem, means = reference(name)
    estimate = expected_samples(problem, mean=means, alpha=0.1, stopping=stopping)
    simulated = at_one_tenth(name, 100, stopping, None).mean_stopping_time
    assert estimate == pytest.approx(simulated, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [(EXAMPLE, 20), ("four coins", 5600), ("five coins", 2150)]
)
def test_betting_needs_half_of_the_mixtures_samples(name, most):
    # Over 2,000 runs the standard error is under 1.5%, and each bound is four of them away.
    result = at_one_tenth(name, 2000, "betting", None)
    assert result.mean_stopping_time <= most
    assert result.error_interval(0.99)[1] < 0.1


@pytest.mark.parametrize("name", [EXAMPLE, "two busiest counters", "one odd counter"])
def test_betting_with_top_two_meets_the_lower_bound_as_alpha_shrinks(name):
    problem, means = reference(name)
    options = {"stopping": "betting", "tracking": "top_two", "runs": 100, "seed": 0}
    result = simulate(problem, mean=means, log_alpha=-1000, **options)
    # The bound is a limit, and exploring still costs 2% to 10% at this alpha. The mean's standard
    # error is at most 1.3%, so the upper end is three of those above that.
    least = 1000 / problem.lower_bound(mean=means).rate
    assert least < result.mean_stopping_time < 1.14 * least


def test_betting_on_a_polyhedron_does_not_pay_to_locate_the_means():
    sides = {"under": Polyhedron([[1, 1]], [200]), "over": Polyhedron([[-1, -1]], [-200])}
    problem, options = Problem(gaussian(), sides), {"alpha": 0.05, "runs": 40, "seed": 0}
    betting, mixture = (
        simulate(problem, mean=[100.3, 100.3], stopping=rule, **options).mean_stopping_time
        for rule in ("betting", "mixture")
    )
    # The ratio is about 0.45, with a standard error of 0.04.
    assert betting < 0.65 * mixture


def test_pilot_data_are_drawn_with_replacement():
    data = {"new": [0, 1, 1, 1], "old": [0, 0, 0, 1]}
    problem, options = (
        best_arm(bernoulli(), ["old", "new"]),
        {"alpha": 0.05, "runs": 300, "seed": 0},
    )
    drawn = simulate(problem, data=data, **options)
    stated = simulate(problem, mean=[0.25, 0.75], **options)
    assert (set(drawn.decisions), drawn.errors) == ({"new"}, 0)
    spread = np.hypot(drawn.standard_error, stated.standard_error)
    assert drawn.mean_stopping_time == pytest.approx(stated.mean_stopping_time, abs=4 * spread)
    for bad, reason in [({"mean": [0.1, 0.2]}, "not both"), ({"data": [[2], [1]]}, "'old'")]:
        with pytest.raises(ValueError, match=reason):
            simulate(problem, **{"data": data, **options, **bad})


@pytest.mark.slow
def test_the_multiprocessing_back_end():
    with joblib.parallel_config("multiprocessing"):
        spread = run(n_jobs=2)
    assert spread == run()


def test_undecided_runs_are_counted_apart():
    result = simulate(best_arm(bernoulli(), 2), mean=[0.5, 0.5], alpha=0.1, runs=7, max_samples=99)
    assert (result.undecided, result.errors, result.error_rate) == (7, 0, 0)
    assert (result.decisions, result.stopping_times.tolist()) == ([None] * 7, [99] * 7)


class Reckless:
    def threshold(self, samples, controls, log_alpha):
        return np.where(samples < controls, np.inf, 1e-9)


@pytest.mark.parametrize(("tolerance", "right"), [(0, {0}), (0.1, {0, 1})])
def test_errors_are_counted(tolerance, right):
    problem = best_arm(gaussian(), 3, tolerance)
    result = simulate(problem, mean=[0.3, 0.2, 0], alpha=0.1, runs=300, seed=0, stopping=Reckless())
    assert result.errors == sum(decision not in right for decision in result.decisions) > 30
    low, high = result.error_interval()
    assert low < result.error_rate == result.errors / 300 < high


def run(seed=5, **options):
    rayleigh = Family(T="y**2", h="y", A="-log(-2*theta)", support="(0, oo)")
    problem = best_arm(rayleigh, 3)
    options |= {"alpha": 0.1, "runs": 2100, "stopping": "mixture"}
    result = simulate(problem, mean=[4, 1, 1], seed=seed, **options)
    return result.counts.tolist(), result.decisions


@pytest.mark.slow
def test_a_seed_gives_the_same_results_with_any_number_of_workers():
    assert run() == run(n_jobs=2) != run(seed=6)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_single_process_result():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config("dask"):
        spread = run(n_jobs=-1)
        assert cluster.scheduler.n_tasks >= 2
    assert spread == run()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length_of_a_run():
    tie = best_arm(bernoulli(), 2)

    def peak(steps):
        tracemalloc.start()
        simulate(tie, mean=[0.5, 0.5], alpha=0.1, runs=3, max_samples=steps, progress=False)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    # The stocks of draws and the tables of thresholds are full after 140,000 steps.
    assert peak(1_500_000) < 1.2 * peak(150_000)


def test_the_progress_bar(capsys):
    for progress in (True, False):
        simulate(best_arm(gaussian(), 2), mean=[3, 0], alpha=0.1, runs=5, progress=progress)
        assert ("5/5" in capsys.readouterr().err) == progress


def test_no_progress_bar_goes_to_a_file(capsys, monkeypatch):
    clock = itertools.count(step=10)
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    simulate(best_arm(gaussian(), 2), mean=[3, 0], alpha=0.1, runs=5)
    assert capsys.readouterr().err == ""


class Above:
    """The half-space where the first natural parameter is at least 1."""

    dimension = 2
    involved = (0,)

    def nearest(self, space, natural):
        return np.maximum(natural, [[1], [-np.inf]])

    def project(self, space, weights, means):
        point = self.nearest(space, space.natural(means))
        return weights[0] * space.divergence(means, point)[0], point


@pytest.mark.parametrize("stopping", ["concentration", "mixture"])
def test_a_piece_of_your_own_behaves_like_the_box_it_describes(stopping):
    own, box = (
        Problem(bernoulli(), {"low": Box([None, None], [0, None]), "high": high})
        for high in (Above(), Box([1, None], [None, None]))
    )
    options = {"natural": [-1, 0], "alpha": 0.1, "stopping": stopping}
    for seed in range(5):
        pair = (simulate(p, runs=1, seed=seed, tracking="uniform", **options) for p in (own, box))
        assert next(pair).counts.tolist() == next(pair).counts.tolist()
    assert simulate(own, runs=50, seed=0, **options).shares[0] > 0.7
    rates = [p.lower_bound(natural=[-1, 0]).rate for p in (own, box)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"runs": 0}, "runs"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"mean": [9] * 5}, "no hyp"),
    ],
)
def test_bad_options(options, reason):
    problem, means = reference(EXAMPLE)
    with pytest.raises(ValueError, match=reason):
        simulate(problem, **{"mean": means, "alpha": 0.1, **options})


@pytest.mark.parametrize(
    ("problem", "means", "is_winner"),
    [
        (best_arm(gaussian(), 3), [1, 1, -3], lambda decision: decision != 2),
        (best_arm(gaussian(), 2, tolerance=0.01), [0, 0], lambda decision: False),
        (top_k(gaussian(), 3, 2), [9, 0, 0], lambda decision: True),
        (versus_baseline(gaussian(), 2, 0), [0, 0], lambda decision: True),
        (best_arm(gaussian(), 3), [9, 0, 0], lambda decision: False),
        (thresholding(gaussian(), 2, 5), [0, 0], lambda decision: False),
    ],
)
def test_winners_at_ties_are_counted_and_printed(problem, means, is_winner):
    result = simulate(problem, mean=means, alpha=0.1, runs=40, seed=0, stopping=Reckless())
    winners = sum(map(is_winner, result.decisions))
    assert result.winners_at_ties == winners
    assert ("winners at ties" in repr(result)) == (winners > 0)
    assert result.errors == sum(decision == 2 for decision in result.decisions)


def test_a_trace_that_is_too_large_is_refused():
    with pytest.raises(ValueError, match="limit on their product is 100,000,000"):
        trace(best_arm(gaussian(), 2), mean=[1, 0], alpha=0.1, steps=10**10)


def test_counts_that_a_float_cannot_draw_are_refused():
    with pytest.raises(ValueError, match="1e\\+17"):
        simulate(best_arm(poisson(), 2), mean=[1e17, 1e17 + 1e9], alpha=0.1, runs=2)


def test_pilot_data_may_be_an_arrow_table():
    import pyarrow

    data = {"new": [0, 1, 1, 1], "old": [0, 0, 1]}
    table = pyarrow.table({"note": list("abcd"), "new": data["new"], "old": [*data["old"], None]})
    problem, options = best_arm(bernoulli(), ["old", "new"]), {"alpha": 0.1, "runs": 5, "seed": 0}
    drawn, listed = (simulate(problem, data=each, **options) for each in (table, data))
    assert drawn.counts.tolist() == listed.counts.tolist()


def test_a_large_simulation_says_once_that_the_engine_is_uncompiled(monkeypatch):
    monkeypatch.setattr(step, "__file__", "step.py")
    simulation._explain_slowness.cache_clear()
    problem, options = best_arm(gaussian(), 2), {"mean": [0, 0], "alpha": 0.1, "max_samples": 30}
    simulate(problem, runs=2, **options)
    monkeypatch.setattr(simulation, "_MANY_STEPS", 100)
    with pytest.warns(RuntimeWarning, match="not compiled") as warned:
        assert [simulate(problem, runs=5, **options).undecided for _ in range(2)] == [5, 5]
    assert [each.filename for each in warned] == [__file__]


ENDLESS = """
from expfam import gaussian
from policy import best_arm, simulate
options = dict(mean=[0, 0], log_alpha=-1e6, runs=1)
simulate(best_arm(gaussian(), 2), max_samples=10, **options)
import signal
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
simulate(best_arm(gaussian(), 2), max_samples=10**14, **options)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGVTALRM"), reason="needs a timer")
def test_a_long_run_can_be_interrupted():
    root = Path(__file__).parents[3]
    ended = subprocess.run(
        [sys.executable, "-c", ENDLESS], cwd=root, capture_output=True, text=True, timeout=300
    )
    assert "KeyboardInterrupt" in ended.stderr


@pytest.mark.parametrize("model", [UnknownVariance(), Bounded(-3, 3)], ids=repr)
def test_the_planning_estimate_allows_for_the_samples_that_a_free_variance_needs(model):
    problem, options = best_arm(model, 4), {"mean": [1, 0.7, 0.2, 0], "sd": 1, "alpha": 0.05}
    # The standard error of the simulated mean is 5%.
    simulated = simulate(problem, runs=100, seed=0, **options).mean_stopping_time
    assert expected_samples(problem, **options) == pytest.approx(simulated, rel=0.3)


def test_the_planning_estimate_allows_for_the_search_for_an_anomaly():
    problem = anomaly(poisson(), 30)
    options = {"mean": [3] + [2] * 29, "alpha": 0.05, "stopping": "betting"}
    # The standard error of the simulated mean is 6%.
    simulated = simulate(problem, runs=100, seed=0, **options).mean_stopping_time
    assert expected_samples(problem, **options) == pytest.approx(simulated, rel=0.4)


def test_plans_at_a_tie_and_for_a_tiny_alpha():
    problem = best_arm(bernoulli(), 3)
    assert expected_samples(problem, mean=[0.3, 0.3, 0.1], alpha=0.1) == np.inf
    test = TrackAndStop(problem, 0.1)
    test.tell_totals(range(3), [10, 30, 10], [3, 9, 1])
    assert test.remaining() == np.inf
    state = {"mean": [0.5, 0.4, 0.3]}
    estimate = expected_samples(problem, log_alpha=-1e4, stopping="betting", **state)
    assert estimate == pytest.approx(problem.lower_bound(**state).samples(log_alpha=-1e4), rel=0.06)
