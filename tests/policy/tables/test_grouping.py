"""Units, blocks and exposures, and the sums that merged rows keep."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import expfam
from policy import Bounded, Quantity, TrackAndStop, UnknownVariance, best_arm
from policy.tables import chunks, frames, grouping
from policy.tables.errors import TableError
from policy.tables.frames import read_frame
from tests.policy.tables.reading import bernoulli, read, read_paths, summed

VISITS = "day,user,control,value\n2,u,B,1\n1,v,A,2\n2,u,B,5\n1,w,B,4\n2,x,A,7\n2,y,B,9\n"


@dataclass(frozen=True)
class Events:
    """A stand-in for a model of events in time."""

    needs_exposure: ClassVar[bool] = True
    mean_range: ClassVar[tuple[float, float]] = (0, np.inf)
    discrete: ClassVar[bool] = True

    def statistic(self, y):
        return y

    def check_total(self, count, total):
        pass


@pytest.mark.parametrize("offset", [0, 1e9])
def test_merged_rows_keep_the_moments_of_their_observations(monkeypatch, offset):
    monkeypatch.setattr(chunks, "MAX_ROWS", 7)
    monkeypatch.setattr(grouping, "_GATHERED", 10)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"day": rng.integers(3, size=300), "control": rng.choice(["A", "B"], 300)})
    frame["value"] = offset + rng.exponential(size=300)
    table = read(frame.to_csv(index=False), round="day")
    groups = [own.to_numpy() - offset for _, own in frame.groupby(["day", "control"])["value"]]
    assert [row[1] for row in table.rows] == list(map(len, groups))
    for power, found in ((2, [row[3] for row in table.rows]), (3, table.cubes)):
        assert found == pytest.approx([((y - y.mean()) ** power).sum() for y in groups], rel=1e-5)


def test_merged_totals_are_exact_and_equal_values_have_no_scatter():
    rows = "1,A,1e16\n1,A,1\n1,A,-1e16\n" + "1,B,0.1\n" * 3
    table = read("day,control,value\n" + rows, round="day")
    assert (table.totals[0], table.rows[1][3], table.cubes[1]) == (1, 0, 0)


def test_totals_have_no_third_moment():
    table = read("day,control,count,total\n1,A,3,9\n1,A,1,2\n1,B,1,2\n2,B,0,0\n", round="day")
    assert table.cubes == pytest.approx([np.nan, 0], nan_ok=True)


def test_the_rows_of_a_unit_and_control_are_one_observation():
    assert read(VISITS, unit="user").rows == [
        (control, 1, mean, 0) for control, mean in [(1, 3), (0, 2), (1, 4), (0, 7), (1, 9)]
    ]
    assert read(VISITS, unit="user", round="day").rounds["2"] == [(0, 1, 7, 0), (1, 2, 12, 18)]
    assert read("item,A,B\np,1,2\nP,7,7\n p,2,6\n", unit="item").totals == [8.5, 11]
    frequencies = read(
        "user,control,value,n\nu,A,1,3\nu,A,5,1\n", unit="user", value="value", count="n"
    )
    assert frequencies.rows == [(0, 1, 2, 0)]


def test_an_average_stays_within_the_bounds():
    table = read("user,A,B\n" + "u,0.1,0\n" * 3, family=Bounded(0, 0.1), unit="user")
    assert table.totals == [0.1, 0]


def test_epochs_of_identical_models_give_no_winner_by_unit():
    scores = np.random.default_rng(1).normal(size=(30, 2))
    frame = pd.DataFrame(scores, columns=["A", "B"]).rename_axis("item").loc[[*range(30)] * 200]
    by_unit = TrackAndStop(best_arm(UnknownVariance(), ["A", "B"]), 0.05)
    by_unit.tell_table(frame, unit="item")
    assert by_unit.means == pytest.approx(scores.mean(axis=0))
    assert (by_unit.counts.tolist(), by_unit.done) == ([30, 30], False)


def test_blocks_come_whole_and_in_order_of_appearance(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_ROWS", 2)
    table = read(VISITS, block=["day"], blocked=True)
    assert table.rows == [(0, 1, 7, 0), (1, 3, 15, 32), (0, 1, 2, 0), (1, 1, 4, 0)]
    assert (table.blocks, table.warnings) == ([0, 0, 1, 1], [])


def test_each_round_is_a_block_unless_blocks_are_named():
    table = read(VISITS, round="day", unit="user", blocked=True)
    assert table.rounds == {"1": [(0, 1, 2, 0), (1, 1, 4, 0)], "2": [(0, 1, 7, 0), (1, 2, 12, 18)]}
    assert table.blocks == [0, 0, 1, 1]
    table = read(VISITS, round="day", block=["day", "user"], blocked=True)
    assert [row[2] for row in table.rows] == [2, 4, 6, 7, 9]
    assert table.blocks == [0, 1, 2, 3, 4]
    assert table.warnings == ["nothing is compared in 5 blocks of one control"]


def test_each_row_or_unit_of_a_wide_table_is_a_block(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "MAX_ROWS", 2)
    paths = [tmp_path / "1.csv", tmp_path / "2.csv"]
    paths[0].write_text("day,item,A,B\n2,p,1,2\n1,q,3,5\n2,r,9,7\n")
    paths[1].write_text("day,item,A,B\n2,p,3,8\n")
    assert read_paths(paths, blocked=True).blocks == [0, 0, 1, 1, 2, 2, 3, 3]
    table = read_paths(paths, round="day", unit="item", blocked=True)
    assert [row[2] for row in table.rows] == [3, 5, 2, 5, 9, 7]
    assert table.blocks == [0, 0, 1, 1, 2, 2]
    assert read_paths(paths, block=["day"], blocked=True).blocks == [0, 0, 1, 1]


def test_the_columns_of_a_block_are_never_run_together():
    frame = pd.DataFrame({"x": ["a b", "a"], "y": ["c", "b c"], "A": [1, 2], "B": [3, 4]})
    batches, _ = read_frame(frame, "AB", [UnknownVariance()] * 2, block=["x", "y"], blocked=True)
    assert summed(batches, 2, []).blocks == [0, 0, 1, 1]


def test_an_empty_table_has_no_blocks():
    assert read("day,control,value\n", block=["day"], blocked=True).rows == []


BLOCKED, TIMED = {"blocked": True}, {"family": Events(), "exposure": "hours"}
HOURS = "control,value,hours\nA,1,2\n"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (VISITS, {"block": ["day"]}, "blocked=True"),
        (VISITS, BLOCKED, "needs each row's block"),
        (VISITS, BLOCKED | {"block": ["control"]}, "different columns"),
        (VISITS + ",z,A,1\n", BLOCKED | {"block": ["day"]}, r"line 8, column 1 .*has no block"),
        (VISITS + "1, ,A,1\n", {"unit": "user"}, r"line 8, column 2 .*has no unit"),
        (
            VISITS + "1,u,A,1\n",
            {"unit": "user", "round": "day"},
            "'u' is in the rounds '2' and '1'",
        ),
        (VISITS + "1,u,A,1\n", BLOCKED | {"unit": "user", "block": ["day"]}, "not be independent"),
        (VISITS + "1,u,A,1\n", BLOCKED | {"block": ["user"], "round": "day"}, "block 'u' is in"),
        (VISITS, {"unit": "user", "family": bernoulli()}, "Bounded or UnknownVariance"),
        ("user,control,count,total\n", {"unit": "user"}, "these rows are sums"),
        (HOURS, {"exposure": "hours"}, "takes no exposure"),
        (HOURS, {"family": Events()}, "given by --exposure"),
        (HOURS + "B,0,\n", TIMED, r"line 3, column 3 \('hours'\): the row has no exposure"),
        (HOURS + "B,0,0\n", TIMED, r"line 3, column 3 .*0 is not an exposure"),
        (HOURS + "B,0,-2\n", TIMED, r"line 3, column 3 .*-2 is not an exposure"),
        ("control,count,total,hours\nA,0,0,5\n", TIMED, "exposure of no observations"),
    ],
)
def test_what_has_no_meaning_is_refused(content, options, cause):
    with pytest.raises(TableError, match=cause):
        read(content, **options)


def test_exposures_are_carried_and_add_up():
    content = "day,control,value,n,hours\n1,A,yes,2,2.5\n1,B,0,1,4\n1,A,3,1,1\n1,B,,1,\n"
    assert read(content, **TIMED).exposures == [2.5, 4, 1]
    table = read(content, round="day", **TIMED)
    assert (table.totals, table.exposures) == ([4, 0], [3.5, 4])
    assert read(content, value="value", count="n", **TIMED).exposures == [5, 4, 1]
    assert read("control,count,total,hours\nA,20,3,500\n", **TIMED).exposures == [500]


def test_real_tables_with_blocks_and_exposures(real_data):
    columns = {"control": "Rx", "value": "status", "exposure": "t"}
    remission = read_paths([real_data / "remission.txt"], (0, 1), Events(), **columns)
    assert (remission.totals, sum(remission.exposures)) == ([9, 21], 541)
    columns = {"control": "nitro", "value": "yield", "block": ["block", "gen"], **BLOCKED}
    oats = read_paths([real_data / "oats.txt"], ("0", "0.2", "0.4", "0.6"), **columns)
    assert oats.blocks == np.arange(18).repeat(4).tolist()
    frame = pd.read_csv(real_data / "translations.txt", sep=r"\s+")
    sums = frame.groupby("system")["mqm_avg_score"].sum()
    columns = {"control": "system", "value": "mqm_avg_score", "block": ["seg_id"], **BLOCKED}
    scores = read_paths([real_data / "translations.txt"], list(sums.index), **columns)
    assert scores.totals == pytest.approx(sums.tolist())
    assert scores.blocks == np.arange(1418).repeat(10).tolist()


@pytest.mark.parametrize(
    ("first", "second", "items"),
    [
        (["7", "8"], ["7.0", "8.0"], 2),
        (["7", "8"], ["7,00", " 8"], 2),
        (["007", "100000", "7.5"], ["7", "1e+05", "7.50"], 3),
        (["2025-03-31"], ["2025-03-31 00:00:00"], 1),
        (["1.1", "1.10", "01", "1"], ["1.1", "1.10", "01", "1"], 4),
        (["9007199254740992"], ["9007199254740993"], 2),
        (["NA", "null"], ["NA", "EU"], 3),
    ],
)
def test_an_item_is_the_same_however_two_files_spell_it(tmp_path, first, second, items):
    paths = [tmp_path / "1.csv", tmp_path / "2.csv"]
    for path, ids in zip(paths, (first, second), strict=True):
        path.write_text("item;control;value\n" + "".join(f"{i};A;1\n{i};B;2\n" for i in ids))
    assert read_paths(paths, unit="item").counts == [items] * 2
    table = read_paths(paths, block=["item"], unit="item", blocked=True)
    assert table.blocks == np.arange(items).repeat(2).tolist()


def test_a_quantity_is_read_from_raw_rows_in_rounds(monkeypatch):
    monkeypatch.setattr(grouping, "_GATHERED", 10)
    monkeypatch.setattr(frames, "_CHUNK_ROWS", 1)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"day": rng.integers(3, size=90), "control": rng.choice(["A", "B"], 90)})
    frame["value"] = rng.gamma(2, size=90)
    problem = best_arm(Quantity(expfam.gamma(), "shape * scale"), ["A", "B"])
    whole, by_day = TrackAndStop(problem, 0.05), TrackAndStop(problem, 0.05)
    whole.tell_table(frame, round="day")
    for _, rows in frame.groupby("day"):
        by_day.tell(rows["control"], rows["value"])
    assert whole.totals == pytest.approx(by_day.totals)
    assert whole.statistic == pytest.approx(by_day.statistic)
    assert whole.history.samples.tolist() == by_day.history.samples.tolist()


@pytest.mark.filterwarnings("ignore:.*left out at random")
def test_unequal_repeats_of_skewed_items_give_no_winner():
    rng, problem = np.random.default_rng(0), best_arm(expfam.gamma_rate(0.2), ["A", "B"])
    frame = pd.DataFrame({"item": np.arange(300).repeat(21), "control": [*"A", *"B" * 20] * 300})
    winners = 0
    for _ in range(100):
        test = TrackAndStop(problem, 0.05, blocked=True)
        rows = frame.assign(value=rng.gamma(0.2, size=len(frame))).sort_values(["item", "value"])
        test.tell_table(rows, block="item", unit="item")
        winners += test.done
    # Either winner is wrong. At a chance of 0.05, more than 10 has a chance of 0.012.
    assert winners <= 10


@pytest.mark.parametrize(("model", "means"), [(Bounded(0, 9), {4}), (UnknownVariance(), {2, 6})])
def test_repeats_are_left_out_only_where_differences_must_be_symmetric(model, means):
    rows = ["p,A,1\n", "p,B,2\n", "p,B,6\n"]
    options = {"family": model, "block": ["item"], "unit": "item", "blocked": True}
    table, turned = (
        read("item,control,value\n" + "".join(r), **options) for r in (rows, rows[::-1])
    )
    assert table.totals == turned.totals
    assert table.totals[1] in means
