"""What could be misread is refused, with its line and column."""

import csv
import gzip
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expfam
from policy.tables import text
from policy.tables.errors import TableError
from policy.tables.numbers import NumberReader
from tests.policy.tables.reading import bernoulli, read, read_paths

HEADER = "control,value\n"
NOTES = "control,value,note\n"
TOTALS = "control,count,total\n"

REFUSALS = {
    "thousands or decimals": (HEADER + 'A,2\nB,"1,234"\n', "line 3, column 2", "1234 or 1.234"),
    "the same with semicolons": ("control;value\nA;2\nB;1,234\n", "line 3, column 2", "--decimal"),
    "the same among both marks": ("control;value\nA;2,5\nB;1,234\nA;0.5\n", "line 3", "--decimal"),
    "the same as a count": ("control;count;total\nA;1,000;2,5\n", "line 2, column 2", "1000 or"),
    "a count against the marks": (
        "control;count;total\nA;1,234;2,5\n",
        "column 3",
        "decimal point",
    ),
    "a bad first row": ("oven,weight\nZ,x\nA,1\n", "line 2, column 1", "unknown control"),
    "bytes of a code page": (b"control,value\nA,\xe9\n", "line 2, column 2", "'é'"),
    "a point among decimal commas": ("control\tvalue\nA\t1.234\nB\t2,5\n", "line 2", "--decimal"),
    "a point with semicolons": ("control;value\nA;987\nB;1.234\n", "line 3, column 2", "1234"),
    "unquoted decimal comma": (HEADER + "A,1,5\n", "line 2, column 2", "'1,5'"),
    "the same into an unnamed column": ("control,value,\nA,1,5\n", "line 2, column 2", "'1,5'"),
    "the same between named columns": ("control,value,,x\nA,1,5,\n", "line 2, column 2", "'1,5'"),
    "the same before an empty note": (NOTES + "A,1,5,\n", "line 2, column 2", "'1,5'"),
    "the same in an earlier column": ("control,x,value\nA,1,5,\n", "line 2, column 2", "'1,5'"),
    "a cell too few between spaces": ("control x value y\nA 1 2 \n", "line 2", "write NA"),
    "a cell too many between spaces": ("control value\nA 1 234\n", "line 2", "3 cells"),
    "a cell too many": ("control;value\nA;1;x\n", "line 2, column 3", "3 cells"),
    "unknown control": (HEADER + "A,1\n\nC,2\n", "line 4, column 1", "unknown control 'C'"),
    "a row of totals": (HEADER + "A,1\nTotal,2\n", "line 3, column 1", "'Total'"),
    "a misspelt control that equals the sum": (HEADER + "A,1\nBB,1\n", "line 3", "unknown control"),
    "averages below a wide table": ("x,A,B\np,1,2\nq,3,4\nAverage,2,3\n", "line 4", "summary"),
    "totals across a wide table": ("x,A,B\nusers,90,80\nclicks,3,4\n", "line 2", "summary"),
    "a count that may have decimals": ("control\tcount\ttotal\nA\t2,000\t1\n", "line 2", "2000 or"),
    "a control twice in a wide table": ("A,B,a\n1,2,3\n", "line 1", "columns 1, 3"),
    "text in a wide table": ("x,A,B\np,1,z\n", "line 2, column 3", "'z'"),
    "a wide header sorted into the rows": ("1,2\nA,B\n3,4\n", "line 1", "above the header"),
    "a rate as a total": (TOTALS + "A,100,5%\n", "line 2, column 3", "percentage"),
    "no control": (HEADER + "A,1\n,2\n", "line 3, column 1", "no control"),
    "line after a two-line note": (NOTES + 'A,1,"x\ny"\nB,z,\n', "line 4, column 2", "'z'"),
    "line below a title": ("Trial\n\n" + HEADER + "A,z\n", "line 4, column 2", "'z'"),
    "unclosed quote": (NOTES + 'A,1,"x\nB,2,y\n', "line 2, column 3", "quote"),
    "ditto marks": (NOTES + 'A,1,"\nB,2,"\nA,3,\n', "line 2, column 3", "quote"),
    "header sorted into the rows": ("A,1\n" + HEADER + "B,2\n", "line 1", "above the header"),
    "no header": ("A,1\nB,2\n", "line 1", "no column 'control'"),
    "no header and a misspelt control": ("Z,1\nB,2\n", "line 1", "no column 'control'"),
    "which of three columns": ("oven,weight,day\nA,1,2\n", "'oven', 'weight', 'day'", "--value"),
    "the same with a space": ("my oven,weight,day\nA,1,2\n", "'my oven', 'weight'", "--value"),
    "a count is not a value": ("control,count\nA,30\n", "line 1", "no column 'value'"),
    "two columns of one name": ("control,value,value\nA,1,2\n", "line 1", "columns 2, 3"),
    "values and totals": ("control,value,count,total\nA,1,2,3\n", "line 1", "choose"),
    "fractional count": (TOTALS + "A,3.060,49\n", "line 2, column 2", "--decimal comma"),
    "negative count": (TOTALS + "A,-3,1\n", "line 2, column 2", "not a count"),
    "total without a count": (TOTALS + "A,,1\n", "line 2, column 2", "no count"),
    "total of nothing": (TOTALS + "A,0,1\n", "line 2, column 3", "total"),
    "count beyond exact integers": (TOTALS + "A,1e17,1\n", "line 2", "limit"),
    "overflowing sum": (HEADER + "A,1e308\nA,1e308\n", "line 2, column 2", "overflows"),
    "empty file": ("", "table.csv", "no table"),
    "workbook": (b"PK\x03\x04rest", "table.csv", "workbook"),
    "gzip": (gzip.compress(HEADER.encode()), "table.csv", "gzip"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_names_the_place_and_the_cause(case):
    content, place, cause = REFUSALS[case]
    with pytest.raises(TableError) as refusal:
        read(content)
    assert place in str(refusal.value)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    "cell",
    [
        *("inf", "1e999", "#DIV/0!", "yes", "N", "%", "5%%", "$5", "(5)", "5-", "1_000"),
        *("0x10", "10²", "½", "1 2", "1.2.3", "1,23,456", "2024-01-02", "-", ".", "1+1", "--1"),
    ],
)
def test_what_is_not_plainly_a_number_is_refused(cell):
    with pytest.raises(TableError, match=f"line 2, column 2.*{re.escape(cell)}"):
        read(f"control\tvalue\nA\t{cell}\n")


def test_a_number_against_the_stated_decimal_mark_is_refused():
    with pytest.raises(TableError, match="decimal comma"):
        read("control;value\nA;12.5\n", decimal=",")


@pytest.mark.parametrize(
    ("family", "cell"), [("bernoulli", "2"), ("poisson", "1.5"), ("exponential", "-1")]
)
def test_the_first_value_outside_the_support_is_named(family, cell):
    with pytest.raises(TableError, match=f"line 3, column 2.*{cell} is outside the support"):
        read(f"{HEADER}A,1\nB,{cell}\nA,{cell}\n", family=getattr(expfam, family)())


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_a_number_with_two_readings_is_not_blamed_on_the_support(cell):
    with pytest.raises(TableError, match=r"line 2, column 2.*could be 1234 or 1\.234"):
        read(f"control;value\nA;{cell}\n", family=expfam.poisson())


@pytest.mark.parametrize("row", ["A,10,11", "A,10,-1", "A,10,0.5"])
def test_an_impossible_total_is_refused_though_the_sum_would_pass(row):
    with pytest.raises(TableError, match="line 3, column 3"):
        read(f"{TOTALS}A,100,50\n{row}\nA,1,0.5\n", family=bernoulli())


def test_columns_are_not_guessed_when_controls_look_like_values():
    with pytest.raises(TableError, match="--control"):
        read("clicked,variant\n0,1\n1,1\n", (0, 1))
    assert read("clicked,variant\n0,1\n", (0, 1), control="variant").counts == [0, 1]


def test_a_named_column_is_never_replaced_by_another():
    for columns in (
        {"value": "wieght"},
        {"control": "ovn"},
        {"control": "oven", "value": "value"},
        {"control": "3"},
        {"round": "week"},
    ):
        with pytest.raises(TableError, match="no column"):
            read("oven,weight\nA,1\n", **columns)


@pytest.mark.parametrize(
    ("cells", "role", "cause"),
    [("3,9,26", "squares", "less than"), ("3,9,-1", "sd", "negative"), ("3,9,x", "sd", "'x'")],
)
def test_an_impossible_spread_is_refused(cells, role, cause):
    with pytest.raises(TableError, match=f"line 2, column 4.*{cause}"):
        read(f"control,count,total,s\nA,{cells}\n", **{role: "s"})


def test_a_table_without_a_header_loses_no_first_row():
    with pytest.raises(TableError, match="line 1, column 1: unknown control 'Z'"):
        read("Z,5\nB,3\n", control="1", value="2")


def test_one_column_cannot_play_two_parts():
    with pytest.raises(TableError, match="different columns"):
        read("control,n\nA,1\n", count="n", total="n")


@pytest.mark.parametrize("encoding", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(TableError, match="unknown text encoding"):
        read(HEADER, encoding=encoding)


def test_a_file_over_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 100)
    path = tmp_path / "large.csv"
    path.write_bytes(b"x" * 101)
    with pytest.raises(TableError, match="has 101 bytes; the limit is 100"):
        read_paths([path])


def test_lines_and_cells_have_a_limit():
    before = csv.field_size_limit()
    assert read(f"{NOTES}A,1,{'x' * (text.MAX_LINE - 4)}\n").counts == [1, 0]
    with pytest.raises(TableError, match="line 2 is longer than the limit"):
        read(f"{NOTES}A,1,{'x' * text.MAX_LINE}\n")
    with pytest.raises(TableError, match="line 2: a cell is longer than the limit"):
        read(NOTES + 'A,1,"' + "B,2,x\n" * (text.MAX_LINE // 5))
    assert csv.field_size_limit() == before


@settings(max_examples=300)
@given(st.text("0123456789.,-+e ", max_size=9))
def test_a_number_read_without_the_option_has_no_other_reading(cell):
    def reading(numbers):
        try:
            [value] = numbers.read_all([cell], np.ones(1, int), 0, np.zeros(1, bool), False)
        except TableError:
            return None
        return None if math.isnan(value) else value

    free = NumberReader()
    value = reading(free)
    stated = {reading(NumberReader(mark)) for mark in ".,"} - {None}
    if value is None:
        assert len(stated) != 1
    elif not free.doubts:
        assert stated == {value}
    else:
        assert len(stated) == 2
        assert value == float(cell.replace(",", "."))


@settings(max_examples=200)
@given(
    st.sampled_from([b"", HEADER.encode(), TOTALS.encode(), b"\xff\xfe"]),
    st.lists(st.sampled_from([bytes([b]) for b in b'AAB12.,,;\t"\r\n\n \0\xe9-']), max_size=40),
)
def test_any_bytes_give_finite_sums_or_an_input_error(start, rest):
    try:
        table = read(start + b"".join(rest))
    except TableError as error:
        message = str(error)
    else:
        assert all(map(math.isfinite, table.totals))
        assert min(table.counts) >= 0
        return
    assert "table.csv" in message
