"""Data frames give the sums of the same table as text."""

import csv
import datetime
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from expfam import poisson
from policy import Bounded, ObservationError
from policy.tables import frames
from policy.tables.frames import float_columns, read_frame
from tests.policy.tables.reading import bernoulli, gaussian, read_paths, summed, workbook

LIBRARIES = pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"]
)
TRIAL = pd.DataFrame({"arm": ["B", "A", "B", "A"], "dose": [1, 1, 1, 2], "y": [1.0, 2, 3, 6]})


def read(frame, controls=("A", "B"), family=None, **options):
    families = [family or gaussian()] * len(controls)
    batches, warnings = read_frame(frame, controls, families, **options)
    return summed(batches, len(controls), warnings)


@LIBRARIES
def test_each_form_of_table(make, monkeypatch):
    monkeypatch.setattr(frames, "_CHUNK_ROWS", 2)
    arms = ["B", "A", "B"]
    for columns, options in [
        ({"arm": arms, "y": [1, 2, 3]}, {}),
        ({"y": ["1", "2", "3,0"], "arm": arms, "x": arms}, {"control": 2, "value": 1}),
        ({"arm": arms, "y": [Decimal(1), Decimal(2), Decimal(3)]}, {"control": "arm"}),
        ({"prompt": ["p", "q"], "B": [1, 3], "A": [None, 2]}, {}),
        ({"control": ["A", "B"], "value": [2, 2], "n": [1, 2]}, {"count": "n"}),
        ({"control": ["A", "B"], "count": [1, 2], "total": [2, 4]}, {}),
    ]:
        table = read(make(columns), **options)
        assert (table.counts, table.totals) == ([1, 2], [2, 4])


@LIBRARIES
def test_truth_values_missing_values_and_dates(make):
    days = [datetime.date(2025, 2, 1), *[datetime.date(2025, 1, 2)] * 2, None]
    frame = make({"control": [7, 8, 7, None], "value": [True, False, None, None], "day": days})
    table = read(frame, (7, 8), bernoulli(), round="day")
    assert table.rounds == {"2025-01-02": [(1, 1, 0, 0)], "2025-02-01": [(0, 1, 1, 0)]}
    assert table.warnings == ["skipped 1 row (position 2) with an empty 'value' cell"]


@LIBRARIES
@pytest.mark.parametrize(
    ("control", "value", "cause"),
    [
        ("C", 1.0, "position 1, column 'control': unknown control 'C'.*ignore_unlisted=True"),
        (None, 5.0, "position 1, column 'control': the row has a value but no control"),
        ("B", math.inf, "position 1, column 'value': inf is not a finite number"),
    ],
)
def test_a_bad_row_is_named_before_anything_is_returned(make, control, value, cause):
    frame = make({"control": ["A", control], "value": [1.0, value]})
    with pytest.raises(ObservationError, match=cause):
        read_frame(frame, ["A", "B"], [gaussian()] * 2)


@pytest.mark.parametrize("dtype", ["category", "string", "object", "string[pyarrow]"])
def test_pandas_types_with_missing_values(dtype):
    frame = pd.DataFrame({"control": ["A", "B", "B", None], "value": [1, None, 3, None]})
    assert read(frame.astype({"control": dtype, "value": "Int64"})).totals == [1, 3]


def test_polars_categories_and_lazy_frames():
    frame = pl.from_pandas(TRIAL).with_columns(pl.col("arm").cast(pl.Categorical))
    assert read(frame.lazy(), control="arm", value="y").totals == [8, 4]


@pytest.mark.parametrize("control", [None, "arm"])
def test_the_controls_of_a_groupby_result_are_in_its_index(control):
    sums = TRIAL.groupby("arm")["y"].agg(["count", "sum", "std"])
    table = read(sums, ("B", "A"), control=control, total=2, sd="std")
    assert table.rows == [(1, 2, 8, pytest.approx(8)), (0, 2, 4, pytest.approx(2))]


def test_sums_of_groups_do_not_pass_for_observations_in_silence():
    assert "give count= and total=" in read(TRIAL.groupby("arm")[["y"]].sum()).warnings[0]


def test_other_indexes():
    sums = TRIAL.groupby(["dose", "arm"])["y"].agg(count="count", total="sum")
    assert read(sums, ("1 A", "1 B", "2 A")).totals == [2, 4, 6]
    assert list(read(sums, round="dose").rounds) == ["1", "2"]
    assert read(pd.DataFrame({"count": [1, 1], "total": [5, 6]}, ["B", "A"])).totals == [6, 5]
    assert read(TRIAL[["arm", "y"]].iloc[[3, 0]]).totals == [6, 1]
    days = pd.date_range("2025-01-01", periods=2, name="day", tz="UTC")
    wide = pd.DataFrame({"A": [1, 2], "B": [3, 4]}, days)
    assert list(read(wide, round="day").rounds) == ["2025-01-01", "2025-01-02"]


def test_row_numbers_are_never_taken_for_controls():
    with pytest.raises(ObservationError, match=r"no column 'control'.* control= and value="):
        read(pd.DataFrame({"count": [1, 1], "total": [5, 6]}), (0, 1))


def test_columns_labelled_by_numbers():
    assert read(pd.DataFrame([[1, 2], [3, 4]]), (1, 0)).totals == [6, 4]
    assert read(pd.DataFrame([["B", 2]]), control=0, value=1).totals == [0, 2]
    assert read(pd.DataFrame([["B", 2]])[:0], control=0, value=1).counts == [0, 0]


def test_the_margins_of_a_pivot_table_are_not_observations():
    pivot = TRIAL.pivot_table("y", "dose", "arm", aggfunc="sum", margins=True)
    assert read(pivot).totals == [8, 4]


@LIBRARIES
def test_durations_are_seconds(make):
    times = [datetime.timedelta(milliseconds=1500), None, datetime.timedelta(days=1)]
    assert read(make({"control": ["A", "A", "B"], "value": times})).totals == [1.5, 86400]
    frame = make({"A": [1, 2], "B": [3, 4], "after": [times[2], times[0]]})
    assert list(read(frame, round="after").rounds) == ["1.5", "86400"]


@LIBRARIES
def test_single_precision_is_read_as_it_is_shown(make):
    frame = make({"A": np.float32([0.4]), "B": np.float32([0.1])})
    assert read(frame, family=Bounded(0.1, 0.4)).totals == [0.4, 0.1]
    values = np.float32([0, 1 / 3, 16777215, 1e-40, -3e38])
    rows = read(make({"control": ["A"] * 5, "value": values})).rows
    assert np.float32([row[2] for row in rows]).tolist() == values.tolist()


def test_repeated_names_matter_only_if_they_are_read():
    names, cells = ["control", "x", "x", "value"], ["B", 1, 2, 3]
    columns = [pa.array([cell]) for cell in cells]
    for frame in (
        pd.DataFrame([cells], columns=names),
        pa.table(columns, names=names),
        pa.record_batch(columns, names=names),
    ):
        assert read(frame).totals == [0, 3]
        with pytest.raises(ObservationError, match="columns 2, 3 are all named 'x'"):
            read(frame, value="x")


def test_a_column_may_also_be_the_index():
    frame = TRIAL.set_index("arm", drop=False)
    assert read(frame, control="arm", value="y").totals == [8, 4]
    with pytest.raises(ObservationError, match="all named 'arm'"):
        read(frame.assign(arm="A"), control="arm", value="y")


def test_an_ordered_categorical_keeps_its_order():
    order = ["pilot", "Week 52", "unused", "Week 1"]
    columns = {"A": [1, 2, 7], "B": [4, 5, 3], "when": ["Week 1", "pilot", "Week 52"]}
    ordered = pd.DataFrame(columns).astype({"when": pd.CategoricalDtype(order, ordered=True)})
    enum = pl.DataFrame(columns).cast({"when": pl.Enum(order)})
    for frame in (ordered, ordered.set_index("when"), pa.table(ordered), enum):
        assert list(read(frame, round="when").rounds) == ["pilot", "Week 52", "Week 1"]
    for frame in (pd.DataFrame(columns).astype("category"), enum.cast({"when": pl.Categorical})):
        with pytest.raises(ObservationError, match="cannot be put in order"):
            read(frame, round="when")


def test_months_that_a_float_has_merged_are_refused():
    frame = pd.DataFrame({"A": [1, 2, 7], "B": [4, 5, 3], "month": [2025.1, 2025.9, 2025.10]})
    with pytest.raises(ObservationError, match=r"may be 2025\.10 too"):
        read(frame, round="month")


def test_what_is_no_table_is_refused():
    for other in ({"A": [1]}, TRIAL["y"], "table.csv"):
        with pytest.raises(TypeError, match="pandas, polars or Arrow"):
            read(other)
    for frame in (pd.DataFrame(), pd.DataFrame([[1, 2]], columns=["A", "A"])):
        with pytest.raises(ObservationError):
            read(frame)


REAL = {
    "air_conditioners": {"control": ["aircraft"], "value": "time"},
    "captions": {"control": ["target_id"], "count": "count", "total": "funny"},
    "chick_weights": {"control": ["feed"], "value": "weight"},
    "course_ratings": {"control": ["credits"], "value": "eval"},
    "headlines": {"control": ["headline"], "count": "impressions", "total": "clicks"},
    "horse_kicks": {"control": ["corps"], "value": "deaths"},
    "light_speed": {"control": ["Expt"], "value": "Speed"},
    "medical_costs": {"control": ["idp"], "value": "med"},
    "tooth_growth": {"control": ["supp", "dose"], "value": "len"},
    "warp_breaks": {"control": ["tension"], "value": "breaks"},
}


@pytest.mark.parametrize("name", REAL)
def test_real_data_give_the_same_sums_from_every_source(real_data, tmp_path, name):
    path, columns, own = real_data / f"{name}.csv", REAL[name], {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            numbers = (
                row.get(columns.get("count"), 1),
                row[columns.get("value") or columns["total"]],
            )
            label = " ".join(row[column] for column in columns["control"])
            own.setdefault(label, []).append(list(map(float, numbers)))
    counts, totals = ([math.fsum(row[i] for row in rows) for rows in own.values()] for i in (0, 1))
    frame, controls = pd.read_csv(path), list(own)
    book = workbook(tmp_path / "book.xlsx", [list(frame), *frame.itertuples(index=False)])
    for table in (
        read_paths([path], controls, **columns),
        read_paths([book], controls, **columns),
        read(frame, controls, **columns),
        read(pl.read_csv(path, infer_schema_length=None), controls, **columns),
    ):
        assert (table.counts, table.totals, table.warnings) == (counts, totals, [])


@pytest.mark.parametrize("make", [lambda frame: frame, pl.from_pandas, pa.table])
@pytest.mark.parametrize(
    "start",
    [pd.Timestamp("2025-03-31"), pd.Timestamp("2025-03-31", tz="CET"), pd.Timedelta("900D")],
)
def test_units_may_differ_only_in_nanoseconds(make, start):
    times = [start + pd.Timedelta(n, "ns") for n in range(8)]
    frame = make(pd.DataFrame({"at": times, "control": "A", "value": 1.0}))
    assert read(frame, unit="at").counts == [8, 0]


@pytest.mark.parametrize("make", [lambda table: table, pl.from_arrow])
def test_times_of_day_may_differ_only_in_nanoseconds(make):
    frame = make(pa.table({"at": pa.array([0, 1, 2], pa.time64("ns")), "A": [1, 5, 2]}))
    assert read(frame, ["A"], unit="at").counts == [3]
    assert list(read(frame[:1], ["A"], round="at").rounds) == ["00:00:00"]


@pytest.mark.parametrize("make", [lambda frame: frame, pa.table])
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2025-03-29", periods=3, tz="CET"),
        pd.date_range("2025-03-29", periods=3),
        pd.to_timedelta(["90min", "1D", "10D"]),
        pd.Index([0.5, 1.0, 2.0]),
    ],
    ids=lambda times: str(times.dtype),
)
def test_an_ordered_categorical_of_any_type_gives_the_rounds(make, times):
    when = pd.Categorical(times[[1, 2, 0]], times[::-1], ordered=True)
    frame = make(pd.DataFrame({"when": when, "control": "A", "value": [1.0, 2, 0]}))
    assert [row[2] for row in read(frame, round="when").rows] == [2, 1, 0]


@pytest.mark.parametrize(
    "make", [lambda table: table, pl.from_arrow, lambda t: t.to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_decimals_are_the_nearest_floats(make):
    counts = pa.array([Decimal(15), None], pa.decimal128(38, 18))
    assert read(make(pa.table({"A": counts})), ["A"], poisson()).totals == [15]
    shares = pa.array([Decimal("0.70")], pa.decimal128(3, 2))
    assert read(make(pa.table({"A": shares})), ["A"], Bounded(0, 0.7)).totals == [0.7]


@pytest.mark.parametrize("encode", [lambda column: column, lambda c: c.dictionary_encode()])
def test_arrow_string_views_with_nulls(encode):
    cells = {"control": ["A", "B", "B", None], "value": ["1", None, "3", None]}
    frame = pa.table({key: encode(pa.array(own, pa.string_view())) for key, own in cells.items()})
    assert read(frame).totals == [1, 3]


@LIBRARIES
def test_the_columns_of_numbers_as_floats(make):
    cells = {"note": ["x", "y"], "A": [1, None], "B": [True, None], "C": [Decimal("0.70"), None]}
    columns = float_columns(make(cells))
    assert {name: own[0] for name, own in columns.items()} == {"A": 1, "B": 1, "C": 0.7}
    assert all(np.isnan(own[1]) for own in columns.values())


@LIBRARIES
def test_the_keywords_for_labels_and_repeated_ids(make):
    frame = make({"user": [1, 1, 2], "control": ["A", "A", "B"], "value": ["Click", "No", "No"]})
    with pytest.raises(ObservationError, match="success="):
        read(frame, family=bernoulli())
    table = read(frame, family=bernoulli(), success="Click", unit=False)
    assert (table.counts, table.totals) == ([2, 1], [1, 0])
    assert read(make({"A": [True, False], "B": [False] * 2}), success=False).totals == [1, 2]


def test_a_value_beyond_the_bounds_is_cut_off_only_on_request():
    frame = pd.DataFrame({"user": [1, 1], "control": "A", "value": [900, 50]})
    with pytest.raises(ObservationError, match=r"900 is outside.*clip=True"):
        read(frame, family=Bounded(0, 100))
    assert read(frame, family=Bounded(0, 100, clip=True)).totals == [150, 0]
    assert read(frame, family=Bounded(0, 100, clip=True), unit="user").totals == [75, 0]
