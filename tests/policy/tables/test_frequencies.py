"""Beside a count, a value is a mean unless the table lists a scale or the user says otherwise."""

import math

import pandas as pd
import pytest

import expfam
from policy import Bounded, ObservationError, Quantity, TrackAndStop, UnknownVariance, best_arm
from policy.tables.errors import TableError
from tests.policy.tables.reading import read

MEANS = {
    "one each": [("A", 400, 0.50), ("B", 400, 0.54)],
    "daily": [
        (c, 100, mean + day / 100) for c, mean in (("A", 0.5), ("B", 0.52)) for day in range(4)
    ],
    "the same few": [(c, 50, mean) for c in "AB" for mean in (0.50, 0.51, 0.52)]
    + [("B", 400, 0.52)],
}
RATINGS = [
    (control, count, rating)
    for control, counts in (("A", (5, 10, 60, 90, 35)), ("B", (2, 4, 40, 99, 55)))
    for rating, count in enumerate(counts, 1)
]


def told(model, rows, **options):
    test = TrackAndStop(best_arm(model, ["A", "B"]), 0.05)
    test.tell_table(pd.DataFrame(rows, columns=["control", "n", "score"]), value="score", **options)
    return test


@pytest.mark.parametrize("table", MEANS)
@pytest.mark.parametrize("scale", [1, 100])
def test_means_without_a_spread_have_the_widest(table, scale):
    rows = [(control, n, round(mean * scale, 2)) for control, n, mean in MEANS[table]]
    with pytest.warns(UserWarning, match="read as means.*frequency="):
        test = told(Bounded(0, scale), rows, count="n")
    totals = TrackAndStop(test.problem, 0.05)
    for control, n, mean in rows:
        totals.tell_totals(control, n, n * mean)
    assert not test.done
    assert test.intervals == pytest.approx(totals.intervals)


@pytest.mark.parametrize("table", MEANS)
@pytest.mark.parametrize(
    "model",
    [UnknownVariance, expfam.rayleigh, lambda: Quantity(expfam.gamma(), "shape * scale")],
    ids=["unknown variance", "another statistic", "quantity"],
)
def test_means_are_refused_where_they_do_not_suffice(table, model):
    with pytest.raises(ObservationError, match=r"a value is a mean.*frequency="):
        told(model(), MEANS[table], count="n")


@pytest.mark.parametrize(
    ("model", "rows", "role"),
    [
        (Bounded(1, 5), RATINGS, "count"),
        (Bounded(1, 5), RATINGS[:5] + RATINGS[6:], "count"),
        (UnknownVariance(), RATINGS, "count"),
        (UnknownVariance(), RATINGS[1:], "frequency"),
        (Bounded(0, 9), RATINGS[1:], "frequency"),
    ],
)
def test_a_frequency_table_gives_the_result_of_its_observations(model, rows, role):
    test = told(model, rows, **{role: "n"})
    raw = told(model, [(c, 1, rating) for c, n, rating in rows for _ in range(n)], count="n")
    assert test.intervals == pytest.approx(raw.intervals)


def test_each_round_may_list_the_scale_again():
    rows = "".join(f"{week},{c},{n},{rating}\n" for week in (1, 2) for c, n, rating in RATINGS)
    table = read("week,control,n,value\n" + rows, family=UnknownVariance(), count="n", round="week")
    assert (table.counts, table.warnings) == ([400, 400], [])


@pytest.mark.parametrize("family", [expfam.gaussian, expfam.poisson])
def test_the_means_of_blocks_have_no_known_spread(family):
    content = "day,control,n,value\n1,A,400,3\n1,B,400,4\n"
    table = read(content, family=family(), count="n", block=["day"], blocked=True)
    assert all(math.isnan(row[3]) for row in table.rows)


def test_a_frequency_is_not_the_count_of_a_total():
    with pytest.raises(TableError, match="--frequency goes with --value"):
        read("control,n,total\n", frequency="n", total="total")
