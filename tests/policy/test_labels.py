"""One value for each control goes by label where it has labels."""

import numpy as np
import pandas as pd
import pytest

from expfam import bernoulli, gaussian, poisson
from policy import (
    Mixture,
    ObservationError,
    ProblemError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    expected_samples,
    simulate,
    thresholding,
)

NAMES = ["untreated", "soaked", "chilled"]
SUMS = pd.DataFrame({"n": [500, 500, 500], "total": [400, 300, 200]}, index=sorted(NAMES))
FORMS = pytest.mark.parametrize("form", [pd.Series, pd.Series.to_dict], ids=["series", "dict"])


def fresh(controls=NAMES):
    return TrackAndStop(best_arm(bernoulli(), controls), 0.05, "mixture")


@FORMS
@pytest.mark.parametrize("listed", [list, np.array, pd.Index, pd.Series])
def test_totals(form, listed):
    test = fresh()
    test.tell_totals(listed(NAMES), count=form(SUMS["n"]), total=form(SUMS["total"]))
    assert (test.decision, test.totals.tolist()) == ("chilled", [200, 300, 400])


@FORMS
def test_observations(form):
    test = fresh()
    test.tell(NAMES, form(pd.Series([1, 0, 0], index=sorted(NAMES))))
    assert test.totals.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "index", [None, [2, 0, 1], [7, 3, 9], list("xyz"), pd.date_range("2020-01-01", periods=3)]
)
@pytest.mark.parametrize("controls", [NAMES, [0, 1, 2]])
def test_columns_of_one_frame_go_row_by_row(controls, index):
    frame = pd.DataFrame({"control": controls[::-1], "n": 9, "value": [1, 0, 0]}, index=index)
    test = fresh(controls)
    test.tell(frame["control"], frame["value"])
    test.tell_totals(frame["control"], frame["n"], frame["value"])
    assert test.totals.tolist() == [0, 0, 2]


@FORMS
def test_states_costs_families_and_ranges(form):
    def labelled(values):
        return form(pd.Series(values, index=NAMES).sort_index())

    problem, means, costs = best_arm(bernoulli(), NAMES), [0.2, 0.5, 0.8], [1, 2, 9]
    bound = problem.lower_bound(mean=labelled(means), costs=labelled(costs))
    assert (bound.answer, bound.rate) == (
        "chilled",
        problem.lower_bound(mean=means, costs=costs).rate,
    )
    assert simulate(problem, mean=labelled(means), alpha=0.01, runs=2).decisions == ["chilled"] * 2
    families = [gaussian(2), poisson(), bernoulli()]
    assert list(thresholding(labelled(families), NAMES, 0.5).families) == families
    ranges = [(0.1, 0.3), (0.4, 0.6), (0.7, 0.9)]
    by_label, by_place = (
        expected_samples(problem, mean=means, alpha=0.1, stopping=Mixture(given))
        for given in (labelled(ranges), ranges)
    )
    assert by_label == by_place
    free, sd = best_arm(UnknownVariance(), NAMES), [1, 2, 3]
    assert (
        free.lower_bound(mean=means, sd=labelled(sd)).rate
        == free.lower_bound(mean=means, sd=sd).rate
    )


def test_a_series_without_labels_goes_by_position():
    assert (
        best_arm(bernoulli(), NAMES).lower_bound(mean=pd.Series([0.9, 0.5, 0.2])).answer == NAMES[0]
    )


def test_numbered_controls_go_by_a_sorted_index():
    means = pd.Series([0.2, 0.9, 0.5]).sort_values()
    assert best_arm(bernoulli(), 3).lower_bound(mean=means).answer == 1


def test_two_readings_that_disagree_are_refused():
    with pytest.raises(ProblemError, match="one way by label and another by position"):
        best_arm(bernoulli(), [2, 0, 1]).lower_bound(mean=pd.Series([0.9, 0.5, 0.2]))
    frame, test = pd.DataFrame({"control": NAMES, "value": [1, 0, 0]}), fresh()
    with pytest.raises(ObservationError, match="different orders"):
        test.tell(frame["control"], frame["value"].sort_values())
    with pytest.raises(ObservationError, match="different orders"):
        test.tell_totals(NAMES, frame["value"] + 1, frame["value"].sort_values())
    with pytest.raises(ObservationError, match=r"keys .*'Chilled'"):
        test.tell_totals(NAMES, SUMS["n"], SUMS["total"].rename({"chilled": "Chilled"}))
    assert test.samples == 0
