"""Tables as people save them give the sums of the clean table."""

import csv
import io
import math
import os
import random
import statistics
import threading
import unicodedata
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import expfam
from policy.tables import chunks, text_files
from policy.tables.errors import TableError
from tests.policy.tables.reading import bernoulli, read, read_paths, scatter

CLEAN = "control,value\nCafé,1.5\nB,-2.25\nCafé,1200\nB,0.125\n"
CONTROLS = ("Café", "B")
SUMS = ([2, 2], [1201.5, -2.125])
OVENS = CLEAN.replace("control,value", "oven,weight")
SEMICOLONS = CLEAN.replace(",", ";")
TABS = CLEAN.replace(",", "\t")
DECIMAL_COMMAS = SEMICOLONS.replace(".", ",")


def each_line(pattern):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 mark": TABS.encode("utf-16"),
    "utf-16 big-endian mark": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian unmarked": CLEAN.encode("utf-16-be"),
    "utf-32 mark": CLEAN.encode("utf-32"),
    "code page in another column": each_line("{},{},Größe").encode("cp1252"),
    "semicolons": SEMICOLONS,
    "tabs": TABS,
    "spaces": CLEAN.replace(",", " "),
    "aligned with spaces": "Oven trial\n\n" + each_line("  {:10}{:>8}  "),
    "spaces and quotes": each_line('"{}" {} "a note"'),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "separator line": "sep=;\n" + SEMICOLONS,
    "decimal commas": DECIMAL_COMMAS,
    "quoted decimal commas": each_line('{},"{}"').replace(".", ","),
    "both decimal marks": SEMICOLONS.replace("1.5", "1,5"),
    "thousands commas": CLEAN.replace("1200", '"1,200.0"'),
    "thousands points": DECIMAL_COMMAS.replace("1200", "1.200,0"),
    "thousands spaces": DECIMAL_COMMAS.replace("1200", "1\u202f200"),
    "thousands apostrophes": SEMICOLONS.replace("1200", "1'200"),
    "exponents": CLEAN.replace("1200", "1.2E+03").replace("1.5", "+15e-1"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\nB", "\n\n  \n,\n,,,\nB") + "\n\n",
    "title": "Oven trial, week 3\n\n" + CLEAN,
    "title with a lone quote": '"Oven trial\n' + CLEAN,
    "title with another separator": "Exported, 2 May, by lab 4\n" + SEMICOLONS,
    "extra columns": each_line('x,{},"a, ""b""",{},z'),
    "a note over two lines": each_line('{},{},"one\nB, the other"'),
    "a quote inside a note": each_line('{},{},5" tray'),
    "columns reversed": each_line("{1},{0}"),
    "empty last column": each_line("{},{},"),
    "empty first column": each_line(",{},{}"),
    "separator after each row": CLEAN.replace("\n", ",\n").replace("value,", "value"),
    "stray spaces": each_line("  {} ,\u00a0{} "),
    "spaces around quotes": each_line('"{}" , "{}" '),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "other column names": OVENS,
    "other column names reversed": each_line("{1},{0}").replace("value,control", "weight,oven"),
    "other column names below a title": "Trial, week 3\n\n" + OVENS,
    "the same with semicolons": "Trial, week 3\n" + OVENS.replace(",", ";"),
    "the same below a wide title": "Trial, lab B2, May\n" + OVENS,
    "two exports joined": CLEAN.replace("\nCafé,1200", '\n\ufeff"control",value\nCafé,1200'),
    "a comma in a column name": SEMICOLONS.replace("control;value", "oven;weight, g"),
    "totals": "control,count,total\nCafé,2,1201.5\nB,1,-2.25\nB,0,0\nB,1.0,0.125\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_sums(form):
    table = read(FORMS[form], CONTROLS)
    assert (table.counts, table.totals) == SUMS
    assert table.warnings == []


@pytest.mark.parametrize(
    ("page", "name", "column"),
    [
        ("cp1250", "Łódź", "Wartość"),
        ("cp1251", "Печь", "Длина"),
        ("cp932", "表ソ", "重さ"),
        ("cp936", "烤箱", "重量"),
        ("cp949", "오븐", "무게"),
    ],
)
def test_another_code_page_is_read_once_it_is_named(page, name, column):
    content = f"control;{column};x\n{name};1,5;\nB;2;\n".encode(page)
    for value in (column, "2"):
        with pytest.raises(TableError, match="--encoding"):
            read(content, (name, "B"), value=value)
    table = read(content, (name, "B"), value=column, encoding=page)
    assert (table.totals, table.columns["value"], table.warnings) == ([1.5, 2], column, [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("shift", range(4))
def test_the_sample_that_shows_the_encoding_may_end_within_a_character(
    monkeypatch, encoding, shift
):
    monkeypatch.setattr(text_files, "_SAMPLE_BYTES", 400 + shift)
    content = "control,value\n" + "Crème brûlée,1\nÆrø,2\n" * 200
    assert read(content.encode(encoding), ("Crème brûlée", "Ærø")).totals == [200, 400]


def test_a_code_page_that_shows_only_after_the_sample(monkeypatch):
    monkeypatch.setattr(text_files, "_SAMPLE_BYTES", 400)
    start = "control,value,note\n" + "B,1,\n" * 200
    assert read(f"{start}B,1,é\n".encode("cp1252"), CONTROLS).counts == [0, 201]
    with pytest.raises(TableError, match=r"line 202.*--encoding"):
        read(f"{start}Café,1,\n".encode("cp1252"), CONTROLS, ignore_unlisted=True)


def test_undecodable_rows_are_not_dropped_as_unlisted():
    content = CLEAN.encode("mac_roman")
    with pytest.raises(TableError, match="--encoding"):
        read(content, CONTROLS, ignore_unlisted=True)
    assert read(content, CONTROLS, encoding="mac_roman").totals == SUMS[1]


def test_a_no_break_space_of_a_code_page_separates_thousands():
    assert read(b"control;value\nA;1\xa0234,5\n").totals == [1234.5, 0]


def test_truth_values_stand_for_a_bernoulli_observation():
    content = "control,value\nA,TRUE\nA,false\nA, Yes\nB,no\nB,1\nB,0.0\n"
    table = read(content, family=bernoulli())
    assert (table.counts, table.totals) == ([3, 3], [2, 1])


def test_truth_values_need_a_support_of_just_0_and_1():
    assert read("control,value\nA,yes\n", family=expfam.binomial(1)).totals == [1, 0]
    with pytest.raises(TableError, match="only for a Bernoulli"):
        read("control,value\nA,yes\n", family=expfam.Family(T="y", h="1", support="{0, 1, 3}"))


def test_empty_values_are_skipped_and_counted():
    table = read("control,value,note\nA,1,\nA,,late\nB, ,\n,,a footnote\nB,4,\n")
    assert (table.counts, table.totals) == ([1, 1], [1, 4])
    [warning] = table.warnings
    assert "3 rows (the first on line 3)" in warning


def test_short_rows_are_read_with_a_warning():
    table = read("control,value,note\nA,1\nB,2,x\n")
    assert table.totals == [1, 2]
    assert "1 row (line 2) had fewer cells" in table.warnings[0]


def test_integer_controls_match_as_numbers_and_text_controls_as_text():
    assert read("control,value\n18.0,1\n007,2\n18,4\n", (18, 7)).totals == [5, 2]
    assert read("control,value\n007,1\n7,2\n", ("007", "7")).totals == [1, 2]


def test_a_dose_names_its_control_with_either_decimal_mark():
    assert read("control;value\n0,5;1\n0.5;2\n1,25;4\n", ("0.5", "1.25")).totals == [3, 4]
    with pytest.raises(TableError, match="unknown control '1,250'"):
        read("control;value\n1,250;1\n", ("1.250", "1250"))


def test_controls_that_differ_only_in_case_are_kept_apart():
    assert read("control,value\nab,1\nAB,2\n", ("ab", "AB")).totals == [1, 2]
    with pytest.raises(TableError, match="could be any of 'ab', 'AB'"):
        read("control,value\nAb,1\n", ("ab", "AB"))


def test_a_control_may_be_named_control():
    table = read("group,score\ncontrol,1\ntreated,2\ncontrol,4\n", ("control", "treated"))
    assert table.totals == [5, 2]


def test_unlisted_controls_are_ignored_only_on_request():
    table = read("control,value\nA,1\nC,n/a\nD,3\nC,4\n", ignore_unlisted=True)
    assert table.totals == [1, 0]
    assert "3 rows" in table.warnings[0]
    assert "'C', 'D'" in table.warnings[0]


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [("1,234", ".", 1234), ("1,234", ",", 1.234), ("1.234", ".", 1.234), ("1.234", ",", 1234)],
)
def test_the_decimal_option_settles_a_number(cell, decimal, value):
    assert read(f"control;value\nA;{cell}\n", decimal=decimal).totals[0] == value


def test_a_point_before_three_digits_is_decimal_where_the_table_shows_it():
    assert read("control,value\nA,1.234\n").totals[0] == 1.234
    assert read("control;value\nA;1.234\nB;0.5\n").totals[0] == 1.234
    assert "--decimal comma" in read("control\tvalue\nA\t1.234\n").warnings[0]


def test_a_comma_before_three_digits_is_decimal_where_its_column_shows_it():
    table = read("control;value\nA;1,234\nB;0,987\n")
    assert table.totals == [1.234, 0.987]
    [warning] = table.warnings
    assert "line 2, column 2 ('value'): '1,234' was read with a decimal comma" in warning


FREQUENCIES = "control,value,n\nA,0,900\nA,1,100\nB,0,880\nB,1,120\n"


def test_a_frequency_table_counts_each_value_so_many_times():
    table = read(FREQUENCIES, family=bernoulli(), count="n")
    assert table.rows == [(0, 900, 0, 0), (0, 100, 100, 0), (1, 880, 0, 0), (1, 120, 120, 0)]
    assert table.warnings == []
    squares = read(
        "control,y,n\nA,3,2\nB,4,0\n", family=expfam.rayleigh(), value="y", frequency="n"
    )
    assert (squares.counts, squares.totals) == ([2, 0], [18, 0])


@pytest.mark.parametrize("name", ["n", "Count", "Freq"])
def test_a_column_of_frequencies_is_not_passed_over_in_silence(name):
    table = read(FREQUENCIES.replace(",n", f",{name}"))
    assert table.counts == [2, 2]
    assert (
        f"'{name}' is not read; if it holds frequencies, give it with --frequency"
        in table.warnings[0]
    )


@pytest.mark.parametrize(
    ("cells", "columns"),
    [
        ("3,9,35", {"total": "x", "squares": "s"}),
        ("3,9,2", {"total": "x", "sd": "s"}),
        ("3,3,2", {"value": "x", "sd": "s"}),
    ],
)
def test_the_spread_of_a_row_that_sums_up_1_3_and_5(cells, columns):
    assert read(f"control,count,x,s\nA,{cells}\n", **columns).rows == [(0, 3, 9, pytest.approx(8))]


def test_a_spread_that_is_not_given_is_unknown_except_for_one_observation():
    rows = read("control,count,total,sd\nA,1,9,NA\nB,2,9,\n", sd="sd").rows
    assert rows[0] == (0, 1, 9, 0)
    assert math.isnan(rows[1][3])
    assert math.isnan(read("control,count,total\nA,2,9\n").rows[0][3])


@pytest.mark.parametrize("columns", [{}, {"round": "week"}])
def test_the_spread_keeps_its_digits_under_a_large_mean(monkeypatch, columns):
    monkeypatch.setattr(chunks, "MAX_ROWS", 7)
    rng = random.Random(0)
    values = [1e9 + rng.gauss(0, 1) for _ in range(200)]
    table = read("week,control,value\n" + "".join(f"1,A,{v!r}\n" for v in values), **columns)
    assert scatter(table.rows) == pytest.approx(199 * statistics.variance(values), rel=1e-6)


@pytest.mark.parametrize("cell", ["NA", "NaN", "N/A", "null", "#N/A", "<NA>", " n/a "])
def test_a_word_for_a_missing_value_is_skipped_and_counted(cell):
    table = read(f"control,value\nNA,1\nB,{cell}\n", ("NA", "B"))
    assert table.counts == [1, 0]
    assert "1 row (line 3)" in table.warnings[0]


def test_letters_stand_for_a_bernoulli_observation_and_may_name_a_column():
    table = read("group,y\nA,Y\nA,N\nA,t\nB,F\n", family=bernoulli())
    assert (table.counts, table.totals) == ([3, 1], [2, 0])


def test_a_percentage_is_a_fraction():
    table = read("control;value\nA;5%\nB;1,1 %\n")
    assert (table.totals, table.warnings) == ([0.05, 0.011], [])
    assert "mixes percentages" in read("control,value\nA,5%\nB,7\n").warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        'control,count,total\nA,"1,234",34\nB,"20,000","1,200"\n',
        'control,count,total\nB,"20,000","1,200"\nA,1234,34\n',
        "control\tcount\ttotal\nB\t20,000\t1200\nA\t1234\t34\n",
        "control;count;total\nB;20.000;1.200\nA;1.234;34\n",
    ],
)
def test_the_mark_in_a_count_separates_thousands(rows):
    table = read(rows, family=bernoulli())
    assert (table.counts, table.totals, table.warnings) == ([1234, 20000], [34, 1200], [])


@pytest.mark.parametrize(
    "content",
    [
        "control,count,total\nA,2,1.5\nB,1,4\nTotal,3,5.5\n",
        "control,value\nA,1\nA,0.5\nB,4\n\nGrand Total:,5.5\n",
        "day,control,value\n1,A,1\n2,A,0.5\n2,B,4\nTotal,,5.5\n",
        "day,A,B\n1,1,4\n2,0.5,\nTotal,1.5,4\n",
    ],
)
def test_a_last_row_of_sums_is_skipped_with_a_warning(monkeypatch, content):
    monkeypatch.setattr(chunks, "MAX_ROWS", 2)
    table = read(content)
    assert (table.counts, table.totals) == ([2, 1], [1.5, 4])
    assert f"skipped line {content.count(chr(10))}, which holds the sums" in table.warnings[0]


def test_a_wide_table_is_read_row_by_row():
    table = read("Scores\nprompt,B,note,a\nwhy,1,,2\nhow,NA,x,4\nprompt,B,note,a\nwho,5,,6\n")
    assert [(row[0], row[2]) for row in table.rows] == [(1, 1), (0, 2), (0, 4), (1, 5), (0, 6)]
    assert table.warnings[0].endswith("skipped the empty cells of 1 row (line 4)")


@pytest.mark.parametrize(
    ("content", "controls", "warning"),
    [
        ("A,B,see\n1,2,3\n", ("A", "B", "C"), "there is no column for 'C'"),
        ("A,B\n1,2\n3,4\n4,6\n", ("A", "B"), "line 4 equals the sums of the rows above"),
        ("0,1\n0,1\n", (0, 1), "line 1 was read as a header"),
    ],
)
def test_a_wide_table_that_may_mean_something_else(content, controls, warning):
    table = read(content, controls)
    assert table.counts[0] == content.count("\n") - 1
    assert warning in table.warnings[0]


def test_a_wide_table_of_numbered_controls_or_of_one_named_control():
    assert read("day,0,1\n5,0,1\n6,1,1\n", (0, 1)).totals == [1, 2]
    assert read("control,treated\n1,2\n", ("control", "treated")).totals == [1, 2]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (",count,total\nA,1,2\nB,1,3\n", {"control": "1"}),
        (",weight\nA,2\nB,3\n", {"control": "1"}),
        (",x,value\nA,1,2\nB,1,3\n", {"control": "1"}),
        ("Trial, week 3\n\nday,oven,weight\n1,A,2\n1,B,3\n", {"control": "2", "value": "3"}),
        ("A,2\nB,3\n", {"control": "1", "value": "2"}),
        ("2,A\n3,B\n", {"control": "2", "value": "1"}),
        ("oven,2024,2\nA,9,2\nB,9,3\n", {"control": "oven", "value": "2"}),
    ],
)
def test_a_column_is_chosen_by_its_number_unless_that_is_a_name(content, columns):
    table = read(content, **columns)
    assert (table.counts, table.totals, table.warnings) == ([1, 1], [2, 3], [])


def test_a_control_may_span_two_columns():
    content = "len;supp;dose\n4;VC;0,5\n5;OJ;1.0\n6;oj;1\n"
    table = read(content, ("OJ 1", "VC 0.5"), control=["supp", "dose"], value="len")
    assert table.totals == [11, 4]


def test_several_files_are_read_in_order_each_in_its_own_form(tmp_path):
    first, second = tmp_path / "1.csv", tmp_path / "2.csv"
    first.write_text("value;control\n1,5;B\n")
    second.write_text("A,B\n2,\n")
    table = read_paths([first, second])
    assert table.rows == [(1, 1, 1.5, 0), (0, 1, 2, 0)]
    assert table.warnings[0].startswith(str(second))
    with pytest.raises(TableError, match="given twice"):
        read_paths([first, second, tmp_path / "." / "1.csv"])


def test_each_control_sums_the_statistic_of_its_own_family():
    rayleigh = expfam.Family(T="y**2", h="y", A="-log(-2*theta)", support="(0, oo)")
    table = read("control,value\nA,3\nB,3\nA,4\n", family=[rayleigh, expfam.poisson()])
    assert table.totals == [25, 3]


def test_sums_are_exact_in_any_order_and_across_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_ROWS", 7)
    rng = random.Random(0)
    values = [1e16, -1e16] * 20 + [rng.random() for _ in range(60)]
    exact = float(sum(map(Fraction, values)))
    for _ in range(5):
        rng.shuffle(values)
        table = read("control,value\n" + "".join(f"A,{value!r}\n" for value in values))
        assert table.counts == [100, 0]
        assert table.totals[0] == pytest.approx(exact, rel=1e-15)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_like_a_file(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode("utf-16")], daemon=True).start()
    assert read_paths([pipe], CONTROLS).totals == SUMS[1]


@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["A", "b;c", 'd, "é"']),
            st.floats(-1e12, 1e12),
            st.text('xé表,;\t"\n 1', max_size=8),
        ),
        max_size=20,
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    order=st.permutations(range(3)),
)
def test_whatever_the_csv_module_writes_is_read_back(
    rows, separator, mark, ending, encoding, order
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    cells = [(name, repr(value).replace(".", mark), note) for name, value, note in rows]
    writer.writerows([row[i] for i in order] for row in [("control", "value", "note"), *cells])
    controls = ("A", "b;c", 'd, "é"')
    table = read(text.getvalue().encode(encoding), controls, decimal=mark)
    values = [[Fraction(v) for name, v, _ in rows if name == control] for control in controls]
    assert table.counts == list(map(len, values))
    assert table.totals == [float(sum(own)) for own in values]


@pytest.mark.parametrize(
    "content",
    [
        "arm,outcome\nA,Click\nA,No-click\nB, click\nB,NO-CLICK\nB,No-click\nB,\n",
        "A,B\nClick,No-click\nNo-click,Click\nNA,No-click\n",
    ],
)
def test_two_labels_are_1_and_0_once_the_success_is_named(content):
    with pytest.raises(TableError, match=r"'Click'.*--success"):
        read(content, family=bernoulli())
    table = read(content, family=bernoulli(), success="Click")
    assert (table.counts, table.totals) == ([2, 3], [1, 1])
    with pytest.raises(TableError, match="beside 'Clik', but there are 'Click', 'No-click'"):
        read(content, family=bernoulli(), success="Clik")


def test_a_success_may_be_any_label():
    assert read("A,B\nno,yes\nno,no\n", family=bernoulli(), success="no").totals == [2, 1]
    assert read("A,B\n2,1\n2.0,1\n", family=bernoulli(), success="2").totals == [2, 0]
    assert "no value is 'won'" in read("A,B\nlost,lost\n", success="won").warnings[0]
    assert read("control,value,n\nA,won,7\nA,lost,3\n", success="won", count="n").totals == [7, 0]
    with pytest.raises(TableError, match="these rows are sums"):
        read("control,count,total\nA,2,1\n", success="1")


def test_the_error_of_arithmetic_in_a_count_or_a_dose_is_not_a_difference():
    content = "control,count,total\n0.30000000000000004,56.99999999999999,7.000000000000001\n"
    assert read(content, ("0.3", "0.4"), bernoulli()).rows[0][:3] == (0, 57, 7)
