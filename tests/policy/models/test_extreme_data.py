"""Constant data, single observations and huge means, however they are told."""

import math

import numpy as np
import pytest

from policy import Bounded, TrackAndStop, UnknownVariance, best_arm, thresholding

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
FORMS = "singly", pytest.param("together", marks=pytest.mark.slow), "squares", "sd"
each_form = pytest.mark.parametrize("form", FORMS)
each_model = pytest.mark.parametrize("model", [UnknownVariance(), Bounded(-1, 5)], ids=str)


def told(problem, samples, form):
    test, samples = TrackAndStop(problem, alpha=0.05), np.array(samples, dtype=float)
    controls, count = list(range(len(samples))), samples.shape[1]
    sums = controls, [count] * len(controls), [math.fsum(values) for values in samples]
    if form == "singly":
        for control, value in zip(controls * count, samples.T.ravel().tolist(), strict=True):
            test.tell(control, value)
    elif form == "together":
        test.tell(controls * count, samples.T.ravel())
    elif form == "squares":
        test.tell_totals(*sums, squares=[math.fsum(values**2) for values in samples])
    else:
        test.tell_totals(*sums, sd=samples.std(axis=1, ddof=min(count - 1, 1)))
    return test


def assert_covered(test, means):
    found, (low, high) = test.compare(0, 1), test.intervals.T
    assert ((low <= means) & (means <= high)).all()
    assert found.difference_interval[0] <= means[0] - means[1] <= found.difference_interval[1]
    if means[1]:
        assert found.ratio_interval[0] <= means[0] / means[1] <= found.ratio_interval[1]
    assert 0 <= found.p_value <= 1
    assert 0 <= test.statistic < math.inf
    return found


@each_form
@each_model
@pytest.mark.parametrize(
    "value", [0.1, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.0, 5.0))]
)
def test_equal_constants_decide_nothing(model, form, value):
    test = told(best_arm(model, 2), np.full((2, 150), value), form)
    assert assert_covered(test, [value, value]).p_value == 1
    assert (test.status, test.ruled_out, test.ask() in (0, 1)) == ("running", frozenset(), True)


@each_form
@each_model
def test_rounding_does_not_move_a_constant_off_its_level(model, form):
    assert not told(thresholding(model, 1, level=0.1), np.full((1, 333), 0.1), form).done


@each_form
@each_model
def test_different_constants_never_give_the_wrong_answer(model, form):
    samples = np.array([[1.1], [3.3]])
    assert not told(best_arm(model, 2), samples.repeat(3, axis=1), form).done
    test = told(best_arm(model, 2), samples.repeat(150, axis=1), form)
    assert_covered(test, samples[:, 0])
    assert test.decision == 1 or (isinstance(model, UnknownVariance) and not test.done)


@each_form
@each_model
def test_a_single_observation_shows_nothing(model, form):
    test = told(best_arm(model, 2), [[-1.0], [5.0]], form)
    found = assert_covered(test, [-1, 5])
    assert not test.done
    assert found.p_value == 1
    assert (test.intervals[:, 0] < 2).all()
    assert (test.intervals[:, 1] > 2).all()
    if isinstance(model, UnknownVariance):
        assert np.isinf([*test.intervals.ravel(), *found.difference_interval]).all()


def shifted(model, origin):
    return model if isinstance(model, UnknownVariance) else Bounded(origin - 1, origin + 5)


def spread_samples(gap):
    return np.random.default_rng(0).normal([[2 + gap], [2]], 1, (2, 200)).clip(-1, 5)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "squares"])
@each_model
@pytest.mark.slow
def test_a_mean_a_billion_times_the_spread_changes_nothing(model, form):
    samples = spread_samples(0.8)
    near, far = (told(best_arm(shifted(model, x), 2), samples + x, form) for x in (0, 1e9))
    assert near.decision == far.decision == 0
    assert far.intervals - 1e9 == pytest.approx(near.intervals, abs=1e-4)
    expected = near.compare(0, 1).difference_interval
    assert far.compare(0, 1).difference_interval == pytest.approx(expected, abs=1e-4)


@each_model
@pytest.mark.parametrize("origin", [1e6, 1e7, 1e8, 1e9])
def test_squares_that_lost_their_digits_only_widen_the_intervals(model, origin):
    problem, samples = best_arm(shifted(model, origin), 2), spread_samples(0) + origin
    exact, blurred = (told(problem, samples, form) for form in ("sd", "squares"))
    assert not blurred.done
    assert (np.diff(blurred.intervals) >= 0.999 * np.diff(exact.intervals)).all()
