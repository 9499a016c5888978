"""What a live test under the betting rule remembers, compares and shows."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from expfam import bernoulli, exponential, gaussian
from policy import (
    Bounded,
    ObservationError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    simulate,
    thresholding,
    versus_baseline,
)

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")


def coins(**options):
    test = TrackAndStop(best_arm(bernoulli(), list("abc")), 0.05, "betting", **options)
    test.tell_totals(list("abc"), [200, 200, 200], [120, 116, 40])
    return test


def test_what_is_refuted_stays_refuted_and_racing_drops_it(tmp_path):
    test = coins()
    test.tell_totals("c", 200, 196)
    test.save(tmp_path / "test.json")
    twins = TrackAndStop.load(tmp_path / "test.json"), pickle.loads(pickle.dumps(test))
    for each in (test, copy.deepcopy(test), *twins):
        assert (each.ruled_out, sorted(each.ask(4))) == ({"c"}, list("aabb"))


def test_a_well_measured_control_rules_out_another_though_it_does_not_lead():
    test = TrackAndStop(best_arm(bernoulli(), 3), 0.05, "betting")
    test.tell_totals([0, 1, 2], [1, 500, 500], [1, 300, 100])
    assert test.ruled_out == {2}


@pytest.mark.parametrize("tracking", ["cumulative", "direct", "uniform", "racing", "top_two"])
def test_paused_controls_are_not_asked_for(tracking):
    test = TrackAndStop(best_arm(bernoulli(), list("abc")), 0.05, "betting", tracking)
    assert set(test.ask(10, among=["a", "c"])) == {"a", "c"}
    assert test.ask() == "b"
    test = coins(tracking=tracking)
    assert (test.ask(3, among=["c"]), test.ask(among=["a", "c"])) == (["c"] * 3, "a")
    for among, reason in (([], "at least one"), (["z"], "unknown")):
        with pytest.raises(ObservationError, match=reason):
            test.ask(among=among)


@pytest.mark.parametrize("tracking", ["cumulative", "direct", "racing", "top_two"])
def test_one_large_ask_is_many_small_ones(tracking):
    one, many = coins(tracking=tracking), coins(tracking=tracking)
    assert one.ask(300) == [many.ask() for _ in range(300)]


@pytest.mark.parametrize("stopping", ["betting", "heuristic"])
def test_a_comparison_of_gaussians_lies_between_fixed_sample_intervals(stopping):
    test = TrackAndStop(best_arm(gaussian(2), ["old", "new"]), 0.05, stopping)
    assert test.compare("new", "old").p_value == 1
    test.tell_totals(["old", "new"], [800, 800], [8000, 8320])
    found, error = test.compare("new", "old"), 2 * np.sqrt(2 / 800)
    assert (found.difference, found.ratio) == pytest.approx((0.4, 1.04))
    low, high = found.difference_interval
    assert (0.4 - low, high - 0.4) == pytest.approx((3.25 * error,) * 2, rel=0.08)
    assert found.ratio_interval == pytest.approx((1 + low / 10, 1 + high / 10), rel=3e-3)
    assert 2 * norm.sf(0.4 / error) < found.p_value < 0.01
    back, wider = test.compare("old", "new"), test.compare("new", "old", pairs=10)
    assert (back.difference_interval, back.p_value) == ((-high, -low), found.p_value)
    assert wider.difference_interval[0] < low
    assert wider.p_value == pytest.approx(10 * found.p_value, rel=0.05)


def test_a_comparison_with_no_events():
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.05, "betting")
    test.tell_totals([0, 1], [1000, 1000], [0, 40])
    found = test.compare(1, 0)
    assert 0.005 < found.difference_interval[0] < 0.04 < found.difference_interval[1] < 0.08
    assert (found.ratio, found.ratio_interval[1]) == (np.inf, np.inf)
    assert found.ratio_interval[0] > 1 > 1e3 * found.p_value


def test_squares_and_sd_stand_for_their_observations():
    values = np.random.default_rng(0).uniform(size=(2, 50))
    for model in (UnknownVariance(), Bounded(0, 1)):
        raw, squared, spread, bare = (TrackAndStop(best_arm(model, 2), 0.05) for _ in range(4))
        raw.tell(np.repeat([0, 1], 50), values.ravel())
        sums = [0, 1], [50, 50], values.sum(axis=1)
        squared.tell_totals(*sums, (values**2).sum(axis=1))
        spread.tell_totals(*sums, sd=values.std(axis=1, ddof=1))
        assert squared.intervals == pytest.approx(raw.intervals)
        assert spread.intervals == pytest.approx(raw.intervals)
        with pytest.raises(ObservationError, match="no observations have this spread"):
            bare.tell_totals(*sums, [1, 1])
    bare.tell_totals(*sums)
    assert (np.diff(bare.intervals) > np.diff(raw.intervals)).all()
    with pytest.raises(ObservationError, match="need their spread"):
        TrackAndStop(best_arm(UnknownVariance(), 2), 0.05).tell_totals(*sums)
    with pytest.raises(ValueError, match="need stopping='betting'"):
        TrackAndStop(best_arm(UnknownVariance(), 2), 0.05, "mixture")


def test_the_summary_is_a_table():
    test = TrackAndStop(versus_baseline(bernoulli(), ["old", "<b>", "c"], "old"), 0.05, "betting")
    test.tell_totals(["old", "<b>", "c"], [300, 300, 300], [100, 200, 102])
    frame = pd.DataFrame(test.summary())
    assert list(frame) == ["control", "count", "mean", "low", "high", "verdict"]
    assert frame["verdict"].tolist() == ["baseline", "confirmed", "open"]
    assert frame[["low", "high"]].to_numpy() == pytest.approx(test.intervals)
    assert "&lt;b&gt;" in test._repr_html_()
    assert "confirmed" in str(test)


def test_the_history_is_bounded_and_ends_at_the_present():
    test, rng = TrackAndStop(best_arm(bernoulli(), 2), 1e-9, "betting"), np.random.default_rng(0)
    for _ in range(300):
        test.tell(test.ask(4), rng.integers(2, size=4))
    test.tell(0, 1)
    history = test.history
    assert len(history.samples) <= 161
    assert (np.diff(history.samples) > 0).all()
    assert history.counts[-1].tolist() == test.counts.tolist()
    assert history.statistic[-1] == pytest.approx(test.statistic)


@pytest.mark.filterwarnings("ignore:This simulation is about")
def test_the_estimate_of_what_is_left_is_near_a_simulation():
    problem = best_arm(bernoulli(), 3)
    test = TrackAndStop(problem, 0.05, "betting")
    assert test.remaining() == np.inf
    test.tell_totals([0, 1, 2], [50, 50, 50], [30, 25, 20])
    whole = simulate(
        problem, mean=[0.6, 0.5, 0.4], alpha=0.05, runs=100, seed=0, stopping="betting"
    )
    assert test.remaining() + 150 == pytest.approx(whole.mean_stopping_time, rel=0.4)


def test_a_refused_round_leaves_the_earlier_ones_untold():
    frame = pd.DataFrame({"control": [0, 1, 0], "n": [1, 1, 5], "total": 2.0, "week": [1, 1, 2]})
    test = TrackAndStop(best_arm(UnknownVariance(), 2), 0.05)
    with pytest.raises(ObservationError):
        test.tell_table(frame, control="control", count="n", total="total", round="week")
    assert test.samples == 0


def test_estimates_in_the_usual_parameter():
    test = TrackAndStop(thresholding([exponential(), UnknownVariance()], 2, 1), 0.05)
    assert np.isnan(test.parameters).all()
    test.tell_totals([0, 1], [200, 200], [50.0, 600.0], sd=[0.25, 2])
    (low, high), means = test.intervals
    assert test.parameters == pytest.approx([4, 3])
    assert test.parameter_intervals == pytest.approx(np.array([[1 / high, 1 / low], means]))
