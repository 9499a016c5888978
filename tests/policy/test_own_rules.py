"""Rules that users write with ``next_control`` and ``threshold_at``."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

from expfam import bernoulli, gamma, gaussian, poisson
from policy import (
    Polyhedron,
    Problem,
    Quantity,
    SavedFileError,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    expected_samples,
    plots,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from policy.questions.truth import Supposed
from policy.run.columns import Backlog
from policy.run.options import setting_for
from policy.run.own_rules import Cohort
from policy.run.population import population_of
from policy.run.step import Run
from tests.policy.own_rules import manual_rule, source_of

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
COINS, MEAN = best_arm(bernoulli(), 3), [0.8, 0.4, 0.3]


class Chooser:
    def __init__(self, function):
        self.next_control = function


class Stopper:
    def __init__(self, function):
        self.threshold_at = function


def fewest(state):
    return state.counts.argmin(axis=0)


def heuristic(state):
    return np.log1p(np.log(state.samples)) - state.log_alpha


def test_the_rules_of_the_manual_are_short():
    assert max(source_of(name).count("\n") for name in ("TopTwoThompson", "PerControl")) <= 15


def test_own_versions_of_our_rules_make_the_same_runs():
    options = {"mean": MEAN, "alpha": 0.01, "steps": 80, "runs": 5, "seed": 0}
    ours = trace(COINS, stopping="heuristic", tracking="uniform", **options)
    own = trace(COINS, stopping=Stopper(heuristic), tracking=Chooser(fewest), **options)
    assert (own.choices == ours.choices).all()
    assert own.threshold[:, 2:] == pytest.approx(np.tile(ours.threshold[2:], (5, 1)))
    assert np.isinf(own.threshold[:, :2]).all()
    plots.statistic(own, Figure().add_subplot())
    planned = (
        expected_samples(COINS, mean=MEAN, alpha=0.01, stopping=rule)
        for rule in ("heuristic", Stopper(heuristic))
    )
    assert next(planned) == pytest.approx(next(planned), rel=0.05)


@pytest.mark.parametrize("stopping", ["betting", manual_rule("PerControl")], ids=["bets", "own"])
def test_a_live_run_repeats_a_simulated_one(stopping):
    rules = {"stopping": stopping, "tracking": manual_rule("TopTwoThompson")}
    check_live(rules)


def test_a_simulated_run_sees_every_fall_of_its_threshold():
    rule = Stopper(lambda state: 4.0 if state.samples % 50 == 49 else 100.0)
    check_live({"stopping": rule})
    result = simulate(COINS, mean=MEAN, alpha=0.1, runs=30, seed=0, stopping=rule)
    assert (result.stopping_times % 50 == 49).all()


class Prompt(Backlog):
    """A backlog whose runs catch up at every step."""

    def complete(self, thresholds):
        return Backlog.complete(self, thresholds) or True


def reading(reads):
    """Return a function of the state that reads one of its costly parts at every seventh step."""

    def shares(state):
        seen = getattr(state, reads if state.samples % 7 == 0 else "means")
        return seen * state.rng.random(seen.shape)

    return shares


class Behind:
    def choose(self, counts, weights, credit, samples):
        return (credit + weights - counts + np.sin(samples * counts)).argmax(axis=0)


LATE_RULES = [{"stopping": "betting", "tracking": Behind()}]
for shares in map(reading, ["means", "weights", "alternative"]):
    chooser = Chooser(lambda state, shares=shares: (shares(state) / state.counts).argmax(axis=0))
    stopper = Stopper(lambda state, shares=shares: 5 + 3 * shares(state)[0])
    LATE_RULES += [{"stopping": "betting", "tracking": chooser}]
    LATE_RULES += [{"stopping": stopper, "tracking": each} for each in (None, "racing", Behind())]


@pytest.mark.parametrize("rules", LATE_RULES)
def test_runs_that_take_their_observations_late_end_as_if_they_did_not(rules, monkeypatch):
    def ends():
        options = {"mean": [0.7, 0.4, 0.3], "alpha": 0.1, "runs": 1, "max_samples": 300}
        return [simulate(COINS, seed=seed, **options, **rules).counts.tolist() for seed in range(4)]

    late = ends()
    monkeypatch.setattr("policy.run.simulation.Backlog", Prompt)
    assert ends() == late


def check_live(rules):
    run, test = Run(setting_for(COINS, 0.1, None, **rules)), TrackAndStop(COINS, 0.1, **rules)
    draws = population_of(run.sample.controls, Supposed(MEAN)).draws
    cohort, going = Cohort([run], Prompt(draws, 0)), True
    while going:
        going = not cohort.step()
        control = test.ask()
        test.tell(control, run.sample.tallies[control].total - test.totals[control])
        assert test.counts.tolist() == [tally.count for tally in run.sample.tallies]
        assert test.done == (not going)
    assert test.decision == run.answer() == 0


def test_a_live_test_stops_where_a_plain_calculation_does():
    test, rng = (
        TrackAndStop(best_arm(gaussian(), 2), 0.05, manual_rule("PerControl")),
        np.random.default_rng(0),
    )
    test.tell([0, 1], [0.1, 0.0])
    while not test.done:
        control = test.ask()
        test.tell(control, rng.normal(0.7 * control))
        (n, m), gap = test.counts, np.diff(test.means)[0]
        threshold = np.log1p(np.log1p([n, m])).sum() + np.log(20)
        assert test.threshold == pytest.approx(threshold)
        assert test.done == (n * m / (n + m) * gap**2 / 2 >= threshold)
    history = test.history
    assert history.threshold == pytest.approx(
        np.log1p(np.log1p(history.counts)).sum(1) + np.log(20)
    )
    assert (test.proved, test.guarantee[:8], test.remaining()) == (False, "No bound", 0)


def test_a_tracking_rule_keeps_the_guarantee_and_a_threshold_has_none():
    options = {"mean": MEAN, "alpha": 0.1, "runs": 2, "tracking": Chooser(fewest)}
    assert "at most alpha" in simulate(COINS, stopping="betting", **options).guarantee
    assert "No bound" in simulate(COINS, stopping=Stopper(heuristic), **options).guarantee


def following(result):
    """Check that the memory is that of the same run one step earlier."""
    sizes = set()

    def rule(state):
        if totals := state.memory.get("totals") is not None:
            added = state.counts - state.memory["counts"]
            assert (added.sum(axis=0) == 1).all()
            totals = state.counts * state.means - state.memory["totals"]
            assert abs(totals[added == 0]).max() < 1e-9
        state.memory.update(counts=state.counts, totals=state.counts * state.means)
        sizes.add(state.counts.shape[1])
        return result(state)

    return rule, sizes


@pytest.mark.parametrize("stopping", [pytest.param("betting", marks=pytest.mark.slow), None])
def test_memory_stays_with_its_run_as_others_end(stopping):
    choose, sizes = following(lambda state: state.rng.integers(3, size=state.counts.shape[1]))
    rules = {"tracking": Chooser(choose), "stopping": stopping or Stopper(following(heuristic)[0])}
    simulate(best_arm(gaussian(), 3), mean=[1.5, 0, 0], alpha=0.1, runs=20, seed=0, **rules)
    assert len(sizes) > 5


def test_random_numbers_follow_the_seed_and_differ_between_steps_and_runs():
    rule = Chooser(lambda state: state.rng.integers(3, size=state.counts.shape[1]))
    options = {"mean": MEAN, "alpha": 0.1, "steps": 40, "runs": 2, "tracking": rule}
    first, again, other = (trace(COINS, seed=seed, **options).choices for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()
    assert (first[0] != first[1]).any()
    assert len(set(first[0, 3:])) == 3


@pytest.mark.slow
def test_workers_change_nothing():
    rules = {"tracking": manual_rule("TopTwoThompson"), "stopping": manual_rule("PerControl")}
    options = {"mean": [0.9, 0.2, 0.1], "alpha": 0.1, "runs": 1100, "seed": 3, **rules}
    one, two = (simulate(COINS, n_jobs=n, **options).counts for n in (1, 2))
    assert (one == two).all()
    assert (one[:550] != one[550:]).any()


def state_at(problem, counts, means, sd=None, **options):
    states = []
    rule = Chooser(lambda state: states.append(state) or fewest(state))
    test = TrackAndStop(problem, 1e-200, tracking=rule, **options)
    test.tell_totals(problem.controls, counts, np.multiply(counts, means), sd=sd)
    test.ask()
    return states[0]


@pytest.mark.parametrize("costs", [None, [1, 4, 2]])
def test_the_weights_are_those_of_the_lower_bound(costs):
    found = state_at(COINS, [10, 20, 30], MEAN, costs=costs).weights[:, 0]
    assert found == pytest.approx(COINS.lower_bound(mean=MEAN, costs=costs).weights, abs=0.005)


HALVES = {"low": Polyhedron([[1, 2, 0]], [1]), "high": Polyhedron([[-1, -2, 0]], [-1])}


@pytest.mark.parametrize(
    ("problem", "boundaries"),
    [
        (best_arm(poisson(), 3), lambda x: [x[0] - x[1], x[0] - x[2]]),
        (top_k(poisson(), 3, 2, tolerance=0.2), lambda x: [x[0] - x[2] + 0.2, x[1] - x[2] + 0.2]),
        (thresholding(poisson(), 3, 2.2), lambda x: x - 2.2),
        (versus_baseline(poisson(), 3, 1, 0.1, relative=True), lambda x: x[::2] - 1.1 * x[1]),
        (anomaly(poisson(), 3), lambda x: [x[0] - x[1], x[0] - x[2]]),
        (Problem(poisson(), HALVES), lambda x: [np.log(x[0] * x[1] ** 2) - 1]),
    ],
)
def test_the_alternative_is_the_one_that_scipy_finds(problem, boundaries):
    counts, means = np.array([10, 20, 30]), np.array([4.0, 2.0, 1.5])
    found = [
        minimize(
            lambda x: counts @ (x - means - means * np.log(x / means)),
            means,
            bounds=[(0.01, 10)] * 3,
            constraints={"type": "eq", "fun": lambda x, i=i: boundaries(x)[i]},
            tol=1e-13,
        )
        for i in range(len(boundaries(means)))
    ]
    closest = min(found, key=lambda each: each.fun).x
    assert state_at(problem, counts, means).alternative[:, 0] == pytest.approx(closest, rel=1e-5)


def test_the_alternative_at_a_tie_at_an_end_and_with_unknown_variances():
    assert state_at(COINS, [4, 4, 4], [0.5, 0.5, 0]).alternative[:2, 0] == pytest.approx(0.5)
    assert state_at(COINS, [4, 4, 4], [1, 0, 0]).alternative[0, 0] == pytest.approx(0.5)
    state = state_at(best_arm(UnknownVariance(), 2), [50, 50], [5e6, 0], sd=[1e6, 2e6])
    assert state.alternative[:, 0] == pytest.approx([4e6, 4e6])


@pytest.mark.slow
def test_weights_and_alternative_exist_before_a_quantity_has_an_estimate():
    def choose(state):
        assert np.isfinite([state.weights, state.alternative]).all()
        return fewest(state)

    problem, state = best_arm(Quantity(gamma(), "shape*scale"), 2), [[2, 1], [4, 0.25]]
    for tracking in (Chooser(choose), "cumulative"):
        trace(problem, parameter=state, alpha=0.1, steps=8, seed=0, tracking=tracking)


def test_pending_and_paused_controls():
    test = TrackAndStop(COINS, 0.1, tracking=Chooser(lambda state: state.means.argmax(axis=0)))
    assert test.ask(5) == [0, 1, 2, 0, 1]
    test.tell([0, 1, 2, 0, 1], [0, 0, 1, 0, 1])
    assert (test.ask(), test.ask(2), test.ask(2, among=[0, 1])) == (2, [2, 2], [0, 1])


@pytest.mark.parametrize("answer", [0, [0, 1], [[0]], [3], [-1], [np.nan], ["a"], None, [[0], 1]])
def test_a_bad_choice_names_the_rule_and_loses_nothing(answer):
    answers = [[2], answer, [1]]

    def choose(state):
        state.memory.setdefault("calls", np.zeros(1))[:] += 1
        state.counts[:] = 0
        assert state.memory["calls"] == min(4 - len(answers), 2)
        return answers.pop(0)

    test = TrackAndStop(COINS, 0.1, tracking=Chooser(choose))
    test.tell([0, 1, 2], [1, 0, 0])
    assert test.ask() == 2
    with pytest.raises(ValueError, match=r"Chooser\.next_control must return one index below 3"):
        test.ask()
    assert (test.ask(), test.pending.tolist(), test.counts.tolist()) == (1, [0, 1, 1], [1, 1, 1])


@pytest.mark.parametrize("answer", [np.nan, [1, 2], [[1]], None, "high"])
def test_a_bad_threshold_names_the_rule_and_loses_nothing(answer):
    test = TrackAndStop(COINS, 0.1, Stopper(lambda state: 9 if state.samples == 3 else answer))
    test.tell([0, 1, 2], [1, 0, 0])
    with pytest.raises((ValueError, TypeError), match=r"Stopper\.threshold_at"):
        test.tell(0, 1)
    assert (test.samples, test.threshold) == (3, 9)


def test_memory_without_the_runs_on_its_last_axis_is_refused():
    rule = Chooser(lambda state: state.memory.update(calls=1) or fewest(state))
    with pytest.raises(ValueError, match=r"Chooser\.next_control .* state.memory\['calls'\] is 1"):
        simulate(COINS, mean=MEAN, alpha=0.1, runs=2, tracking=rule)
    with pytest.raises(ValueError, match="cannot be foreseen"):
        expected_samples(COINS, mean=MEAN, alpha=0.1, stopping=Stopper(following(heuristic)[0]))


@pytest.mark.parametrize("rule", [{"tracking": Chooser(fewest)}, {"stopping": Stopper(heuristic)}])
def test_saving_is_refused_before_any_file_is_touched(rule, tmp_path):
    (path := tmp_path / "test.json").write_text("before")
    with pytest.raises(SavedFileError, match="your own code"):
        TrackAndStop(COINS, 0.1, **rule).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("before", [path])
