import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from policy.report.display import as_html, as_text, told_apart

AWKWARD = ["<script>alert(1)</script>", "$5 or $10", r"\(x\) \begin{a}", "a & b", '"><b>']


def row(control, count=10, mean=1.0, low=0.0, high=2.0, verdict="open"):
    return locals()


def numbers(texts):
    return [float(text.replace(",", "")) for text in texts]


@given(st.lists(st.floats(-1e200, 1e200), max_size=6))
def test_numbers_are_close_and_differ_if_their_values_do(values):
    shown = numbers(told_apart(values))
    assert shown == pytest.approx(values, rel=5.1e-3, abs=1e-320)
    for a, x in zip(values, shown, strict=True):
        assert all(x < y for b, y in zip(values, shown, strict=True) if b - a > 1e-12 * abs(a))


def test_a_large_mean_keeps_the_digits_of_its_interval():
    level = 1.7e9
    rows = [
        row(name, 5, level + x, level + x - 1e-3, level + x + 1e-3) for name, x in enumerate([0, 5])
    ]
    for line, x in zip(as_text("", rows, []).splitlines()[2:], [0, 5], strict=True):
        found = [number - level - x for number in numbers(line.split()[2:5])]
        assert found == pytest.approx([0, -1e-3, 1e-3], abs=2e-4)


def test_missing_and_infinite_values_are_shown():
    rows = [row("a", 0, float("nan"), -float("inf"), float("inf")), row(3, 1, 2, None, None, None)]
    lines = [line.split() for line in as_text("Running.", rows, []).splitlines()[2:]]
    assert lines == [["a", "0", "-", "-inf", "inf", "open"], ["3", "1", "2", "-", "-"]]


def test_columns_line_up_under_wide_characters():
    lines = as_text("", [row("日本語の名前"), row("twelve chars")], []).splitlines()
    assert lines[2].replace("日本語の名前", "twelve chars") == lines[3]


@pytest.mark.parametrize("show", [as_text, as_html])
def test_a_long_table_is_cut_and_keeps_the_answer(show):
    rows = [row(f"c{i}", 10 + i % 7, verdict="ruled out") for i in range(10_000)]
    rows[7777] = row("winner", 3, verdict="confirmed")
    shown = show("Decided.", rows, ["A note."])
    assert len(re.findall(r"\bc\d+", shown)) == 19
    assert all(text in shown for text in ("winner", "20 of 10,000", "A note."))


@given(
    st.text(st.characters(), max_size=8)
    | st.sampled_from(["\x1b[2J", "\x9b1m", "\u202e", "\ud800"])
)
def test_any_name_leaves_the_text_inert_and_the_html_well_formed(name):
    text = as_text(name, [row(name)], [name])
    assert text.count("\n") == 3
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]", text)
    page = ElementTree.fromstring(as_html(name, [row(name)], [name]).encode())
    assert len(page.findall(".//td")) == 6


@pytest.mark.parametrize("name", AWKWARD)
def test_markup_and_formulas_stay_text(name):
    page = ElementTree.fromstring(as_html(name, [row(name)], [name]))
    for element in (*page.findall("p"), page.find(".//td")):
        assert "".join(element.itertext()) == name
    assert all(len(text) == 1 for text in page.itertext() if "$" in text or "\\" in text)
