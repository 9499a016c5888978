"""Tables as people save them give the sums of the clean table."""

import csv
import io
import os
import random
import threading
import unicodedata
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import expfam
from policy.cli.errors import InputError
from policy.tables import reader
from policy.tables.header import Columns
from tests.policy.cli.tables import read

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
    "code page in another column": each_line("{},{},@").encode().replace(b"@", b"\xe9\x81"),
    "semicolons": SEMICOLONS,
    "tabs": TABS,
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
        ("cp1252", "Café", "Größe"),
        ("cp1250", "Łódź", "Wartość"),
        ("cp1251", "Печь", "Длина"),
        ("cp932", "表ソ", "重さ"),
        ("cp936", "烤箱", "重量"),
        ("cp949", "오븐", "무게"),
    ],
)
def test_the_names_of_the_experiment_settle_a_code_page(page, name, column):
    content = f"control;{column};x\n{name};1,5;\nB;2;\n".encode(page)
    table = read(content, (name, "B"), columns=Columns(value=column))
    assert (table.totals, table.columns["value"]) == ([1.5, 2], column)
    assert page in table.warnings[0]


def test_a_code_page_is_not_guessed_between_two_controls():
    content = "control,value\né,1\n".encode("cp1252")
    with pytest.raises(InputError, match=r"line 2, column 1.*--encoding"):
        read(content, ("é", "й"))
    assert read(content, ("é", "й"), encoding="cp1252").counts == [1, 0]
    assert read(content, ("é", "й"), encoding="cp1251").counts == [0, 1]


def test_undecodable_rows_are_not_dropped_as_unlisted():
    content = CLEAN.encode("mac_roman")
    with pytest.raises(InputError, match="--encoding"):
        read(content, CONTROLS, ignore_unlisted=True)
    assert read(content, CONTROLS, encoding="mac_roman").totals == SUMS[1]


def test_a_no_break_space_of_a_code_page_separates_thousands():
    assert read(b"control;value\nA;1\xa0234,5\n").totals == [1234.5, 0]


def test_truth_values_stand_for_a_bernoulli_observation():
    content = "control,value\nA,TRUE\nA,false\nA, Yes\nB,no\nB,1\nB,0.0\n"
    table = read(content, family=expfam.bernoulli())
    assert (table.counts, table.totals) == ([3, 3], [2, 1])


def test_truth_values_need_a_support_of_just_0_and_1():
    assert read("control,value\nA,yes\n", family=expfam.binomial(1)).totals == [1, 0]
    with pytest.raises(InputError, match="only for a Bernoulli"):
        read("control,value\nA,yes\n", family=expfam.Family(T="y", h="1", support="{0, 1, 3}"))


def test_the_scatter_of_rows_does_not_depend_on_the_chunks(monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_ROWS", 3)
    rng = random.Random(0)
    rows = [(n, n * 10**6 + rng.randrange(99)) for n in rng.choices(range(1, 9), k=20)]
    mean = Fraction(sum(total for _, total in rows), sum(n for n, _ in rows))
    exact = sum(n * (Fraction(total, n) - mean) ** 2 for n, total in rows)
    table = read("control,count,total\nA,0,0\n" + "".join(f"A,{n},{t}\n" for n, t in rows))
    assert (table.rows, table.scatters) == ([20, 0], pytest.approx([float(exact), 0], rel=1e-9))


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
    with pytest.raises(InputError, match="unknown control '1,250'"):
        read("control;value\n1,250;1\n", ("1.250", "1250"))


def test_controls_that_differ_only_in_case_are_kept_apart():
    assert read("control,value\nab,1\nAB,2\n", ("ab", "AB")).totals == [1, 2]
    with pytest.raises(InputError, match="could be any of 'ab', 'AB'"):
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


def test_a_column_of_frequencies_is_not_passed_over_in_silence():
    assert "'count' is not read" in read("control,value,count\nA,1,20\n").warnings[0]


def test_each_control_sums_the_statistic_of_its_own_family():
    rayleigh = expfam.Family(T="y**2", h="y", A="-log(-2*theta)", support="(0, oo)")
    table = read("control,value\nA,3\nB,3\nA,4\n", family=[rayleigh, expfam.poisson()])
    assert table.totals == [25, 3]


def test_sums_are_exact_in_any_order_and_across_chunks(monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_ROWS", 7)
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
    assert reader.read_table(pipe, CONTROLS, [expfam.gaussian()] * 2).totals == SUMS[1]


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
