"""Labels on bounds and coefficients decide which control they belong to."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from expfam import gaussian
from policy import Box, Polyhedron, Problem, TrackAndStop

NAMES = ["old", "new", "spare"]
FAR = Box([50, -60, 50], [51, -59, 51])
ROWS, BOUNDS = [[1, -2, 0], [0, 3, 0]], [4, 5]
COLUMNS = {"new": [-2, 3], "spare": [0, 0], "old": [1, 0]}
FRAME = pd.DataFrame(COLUMNS, index=["gap", "cap"])
BY_ROW = {"cap": 5, "gap": 4}


def held(piece, controls=NAMES):
    problem = Problem(gaussian(2), {"near": piece, "far": FAR}, controls)
    return problem.options["hypotheses"]["near"][0]


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ({"new": 2, "old": 1}, {"spare": 6, "old": 4}),
        ({"spare": None, "new": 2, "old": 1}, [4, None, 6]),
        (np.array([1, 2, -np.inf]), {"spare": 6, "old": 4}),
        (
            pd.Series({"new": 2, "old": 1, "spare": -np.inf}),
            pd.Series({"spare": 6, "new": np.inf, "old": 4}),
        ),
        ({"new": 2, "old": 1}, pd.Series({"spare": 6, "new": np.inf, "old": 4})),
    ],
)
def test_bounds_go_by_label(lower, upper):
    box = held(Box(lower, upper, space="mean"))
    assert repr(box) == repr(Box([1, 2, None], [4, None, 6], space="mean"))


def test_an_empty_mapping_bounds_nothing():
    assert repr(held(Box({}, {2: 0}), 3)) == repr(Box([None] * 3, [None, None, 0]))


@pytest.mark.parametrize(
    ("matrix", "bounds"),
    [
        (FRAME, BOUNDS),
        (FRAME, BY_ROW),
        (FRAME, pd.Series(BY_ROW)),
        (FRAME, pd.Series(BOUNDS)),
        (pd.DataFrame(COLUMNS), pd.Series(BOUNDS)[::-1]),
        (pd.DataFrame(ROWS), BOUNDS),
        (pl.DataFrame(COLUMNS), pl.Series(BOUNDS)),
        (pa.table(COLUMNS), BOUNDS),
        ([{"new": -2, "old": 1}, {"new": 3}], BOUNDS),
        ([FRAME.loc["gap"], [0, 3, 0]], BOUNDS),
        ({"new": [-2, 3], "old": [1, 0]}, BOUNDS),
        ({"new": {"gap": -2, "cap": 3}, "old": {"gap": 1}}, BY_ROW),
        (FRAME.to_dict("index"), BY_ROW),
        (dict(zip(["gap", "cap"], ROWS, strict=True)), BY_ROW),
    ],
)
def test_rows_and_columns_go_by_label(matrix, bounds):
    assert repr(held(Polyhedron(matrix, bounds))) == repr(Polyhedron(ROWS, BOUNDS))
    flat = held(Polyhedron([{"spare": 1}], [0], matrix, bounds))
    assert repr(flat) == repr(Polyhedron([[0, 0, 1]], [0], ROWS, BOUNDS))


@pytest.mark.parametrize("row", [{"new": -2, "old": 1}, FRAME.loc["gap"]])
def test_one_labelled_row(row):
    assert repr(held(Polyhedron(row, 4))) == repr(Polyhedron(ROWS[:1], [4]))


SIDE = pd.Series({"new": 2, "old": 1, "spare": 0})


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: held(Box({"nwe": 0}, {})), "'near'.*nwe.*not the controls"),
        (lambda: held(Box(SIDE[:2], SIDE[:2] + 1)), "not the controls"),
        (lambda: held(Box({"new": 0}, {}), 3), "not the controls"),
        (lambda: held(Box(SIDE, SIDE[::-1] + 1), 3), "orders.*controls="),
        (lambda: held(Box(pd.Series([0, 1, 2]), [3, 3, 3]), [2, 0, 1]), "one way by label"),
        (lambda: Box({"new": "high"}, {}), "real numbers"),
        (lambda: Polyhedron(FRAME, {"gap": 4, "cup": 5}), "do not match the rows"),
        (lambda: Polyhedron(FRAME.set_axis([1, 0]), pd.Series(BOUNDS)), "do not match the rows"),
        (lambda: Polyhedron({"new": [1, 2], "old": [1]}, BOUNDS), "differ in length"),
        (lambda: Polyhedron({"new": [1, 2], "old": 1}, BOUNDS), "each to a column"),
        (lambda: Polyhedron({0: {0: 1, 1: 2}, 1: {1: 1}}, {0: 1, 1: 1}), "reads two ways"),
        (lambda: held(Polyhedron(pd.DataFrame(np.tri(3), NAMES), [0] * 3)), "transpose"),
    ],
)
def test_labels_that_settle_nothing_are_refused(build, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        build()


def test_a_later_change_to_a_series_does_not_move_the_box():
    side = SIDE.copy()
    box = Box(side, side + 1)
    side["old"] = -7
    assert held(box).lower.tolist() == [1, 2, 0]


def test_a_saved_test_holds_the_matched_pieces(tmp_path):
    hypotheses = {
        "better": Polyhedron({"new": -1, "old": 1}, -1),
        "low": Box({"old": 0}, {"new": 0}),
    }
    problem = Problem(gaussian(2), hypotheses, ["old", "new"])
    TrackAndStop(problem, alpha=0.05).save(tmp_path / "test.json")
    loaded = TrackAndStop.load(tmp_path / "test.json").problem
    assert loaded.lower_bound(mean=[0, 8]).answer == "better"
    assert loaded.lower_bound(mean=[8, -1]).answer == "low"
