"""Rounds are put in the order of their numbers or dates, and each is one batch."""

import contextlib
import itertools
import random

import pytest

from policy.tables import chunks, grouping
from policy.tables.errors import TableError
from tests.policy.tables.reading import read


def order_of(labels):
    rows = "".join(f"{label}\tA\t1\n" for label in labels)
    return read("when\tcontrol\tvalue\n" + rows, round="when")


@pytest.mark.parametrize(
    "labels",
    [
        ["-1", "2", "10"],
        ["0,5", "1", "1,25"],
        ["2", "999", "1,000"],
        ["Week 2", "week 9", "Week 10"],
        ["2024-W52", "2025-W02", "2025-W10"],
        ["2024-Q4", "2025-Q1", "2025-Q2"],
        ["2024-12", "2025-01", "2025-02"],
        ["2024-12-31", "2025-01-02", "2025-02-01 09:00"],
        ["2025-01-01T12:00+05:00", "2025-01-01T08:00Z", "2025-01-01T04:00-05:00"],
        ["2024/12/31", "2025/1/2", "2025/1/10"],
        ["2024年12月31日", "2025年1月2日", "2025年1月10日"],
        ["31/12/2024", "02/01/2025", "01/02/2025"],
        ["12/31/2024", "1/2/2025", "2/1/2025"],
        ["1/13/2025 9:00 AM", "1/13/2025 11:00 AM", "1/13/2025 1:00 PM"],
        ["03.01.2025", "02.02.2025", "01.03.2025"],
        ["03.01.25", "02.02.25", "01.03.25"],
        ["1/2/2025", "1/3/2025", "1/10/2025"],
        ["31 Dec 2024", "January 2, 2025", "1-Feb-2025"],
        ["31-Dec-24", "02-Jan-25", "01-Feb-25"],
        ["Dec 2024", "Jan 2025", "Feb 2025"],
        ["11.2024", "01.2025", "02.2025"],
        ["11/2024", "1/2025", "2/2025"],
        ["112024", "012025", "022025"],
        ["Q4 2024", "Q1 2025", "Q2 2025"],
        ["31032025", "01042025", "13042025"],
        ["31032025", "1042025", "13042025"],
        ["20250331", "20250401", "20250413"],
        ["2025-03-31 12:00 PM", "2025-03-31 1:00 PM", "2025-03-31 2:00 PM"],
        ["2025.1", "2025.9", "2025.10"],
        ["12/30/99", "01/13/00", "02/01/00"],
        ["30.12.99", "13.01.00", "01.02.00"],
        ["30-Dec-99", "13-Jan-00", "01-Feb-00"],
        ["2025-03-31 14:00:00+09:00", "2025-03-31 09:00:00 UTC", "2025-03-31 05:00:00-05:00"],
        ["1", "2", "4"],
        ["Day 1", "Day 7", "Day 28"],
        ["1735689600000000001", "1735689600000000002", "1735689600000000003"],
    ],
    ids=lambda labels: labels[0],
)
def test_rounds_come_in_order_however_the_rows_do(labels):
    table = order_of([labels[2], labels[0], labels[1]])
    assert (list(table.rounds), table.warnings) == (labels, [])


IN_TIME = [
    ["31.03", "01.04"],
    ["31.3", "1.4"],
    ["31.03.", "01.04."],
    ["03/31", "04/01"],
    ["11.2024", "01.2025"],
    ["11.24", "01.25"],
    ["12:00 PM", "1:00 PM"],
    ["12 PM", "1 PM"],
    ["31032025", "01042025"],
    ["310325", "010425"],
    ["Dec-24", "Jan-25"],
    ["2025.9", "2025.10"],
    ["1.1", "1.9", "1.10"],
    ["2025.25", "2025.5"],
]
OVER_THE_END = [
    ["Week 52", "Week 1"],
    ["KW 51", "KW 52", "KW 1", "KW 2"],
    ["Q3", "Q4", "Q1"],
    ["31.12", "01.01"],
    ["Dec 30", "Jan 02"],
    ["Nov", "Dec", "Jan"],
    ["23:00", "01:00"],
]


@pytest.mark.parametrize("labels", IN_TIME, ids=" ".join)
def test_rows_in_order_of_time_keep_it(labels):
    assert list(order_of(labels).rounds) == labels


@pytest.mark.parametrize("labels", IN_TIME + OVER_THE_END, ids=" ".join)
def test_rounds_are_never_out_of_order_in_silence(labels):
    for rows in itertools.permutations(labels):
        with contextlib.suppress(TableError):
            table = order_of(rows)
            assert list(table.rounds) == labels or "as the rows' order" in table.warnings[0]


@pytest.mark.parametrize("labels", [*OVER_THE_END, ["22", "23", "0", "1"]], ids=" ".join)
def test_rounds_that_start_again_are_refused(labels):
    with pytest.raises(TableError, match=r"start again|no year"):
        order_of(labels)


def test_two_spellings_are_one_round():
    assert order_of(["1", "2", "1.0"]).rounds == {"1": [(0, 2, 2, 0)], "2": [(0, 1, 1, 0)]}
    assert list(order_of(["2025-01-02", "2 Jan 2025"]).rounds) == ["2025-01-02"]


def test_the_order_of_the_rows_settles_dates_that_can_be_read_two_ways():
    assert "day first" in order_of(["02/01/2025", "01/02/2025"]).warnings[0]
    assert "month first" in order_of(["01/02/2025", "02/01/2025"]).warnings[0]
    assert list(order_of(["30 Jan", "2 Feb"]).rounds) == ["30 Jan", "2 Feb"]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["02/01/2025", "01/02/2025", "01/01/2025"], "day first or month first"),
        (["30 Dec", "2 Jan"], "have no year"),
        (["2025-11-02 1:00 EDT", "2025-11-02 1:00 EST"], "cannot be put in order"),
        (["Mar 1-15", "Mar 16-31", "Apr 1-15"], "cannot be put in order"),
        (["Mar 1-15", "Mar 16-31"], "cannot be put in order"),
        (["1-15 Mar", "16-31 Mar"], "cannot be put in order"),
        (["2025-03-31 06:00-14:00", "2025-03-31 14:00-22:00"], "cannot be put in order"),
        (["2025-03-31 00:00-12:00", "2025-03-31 06:00-07:00"], "cannot be put in order"),
        (["2025-03-31 14:00 UTC+9", "2025-03-31 10:00 UTC+1"], "cannot be put in order"),
        (["2025-03-31 14:00 EST", "2025-03-31 15:00 CET"], "cannot be put in order"),
        (["2025-03-31 14:00", "2025-03-31 15:00+09:00"], "cannot be put in order"),
        (["12/30/68", "01/13/69"], "cannot be put in order"),
        (["3 days ago", "2 days ago"], "cannot be put in order"),
        (["Mon", "Tue"], "cannot be put in order"),
        (["Day -2", "Day -1"], "no certain sign"),
        (["1", "2", "pilot"], "'pilot'"),
        (["2025-01-01", "2025-13-45x"], "'2025-13-45x'"),
        (["13/01/2025", "01/13/2025"], "cannot be put in order"),
        (["1", "2025-01-01"], "cannot be put in order"),
        (["1", ""], r"line 3, column 1 \('when'\): the row has no round"),
    ],
)
def test_rounds_without_a_sure_order_are_refused(labels, cause):
    with pytest.raises(TableError, match=cause):
        order_of(labels)


def test_the_order_of_a_rounds_rows_does_not_matter(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_ROWS", 3)
    rows = ["1,1,2\n", "1,3,2\n", "1,5,\n", "2,7,1\n", "2,9,5\n"]
    rng = random.Random(0)
    for _ in range(5):
        rng.shuffle(rows)
        table = read("week,A,B\n" + "".join(rows), round="week")
        assert table.rounds == {
            "1": [(0, 3, 9, 8), (1, 2, 4, 0)],
            "2": [(0, 2, 16, 2), (1, 2, 6, 8)],
        }


@pytest.mark.parametrize("limit", ["MAX_ROUNDS", "MAX_SUMS"])
def test_the_rounds_have_a_limit(monkeypatch, limit):
    monkeypatch.setattr(grouping, limit, 2)
    monkeypatch.setattr(grouping, "_GATHERED", 1)
    monkeypatch.setattr(chunks, "MAX_ROWS", 3)
    with pytest.raises(TableError, match="more than 2 "):
        order_of(["1", "2", "3", "4"])
