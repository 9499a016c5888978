"""Workbooks give the sums of the same table as text."""

import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart

from policy import Bounded
from policy.tables import workbooks
from policy.tables.errors import TableError
from tests.policy.tables.reading import bernoulli, read_paths, workbook

TABLE = [["control", "value"], ["A", 1.234], ["B", 2]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def rewritten(path, *changes):
    """Replace text in the parts of a workbook, to get what other programs write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def with_formula(path, cell, *changes):
    workbook(path, [*TABLE, ["B", "=B3*2", "=1/0"]])
    with zipfile.ZipFile(path) as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml").decode()
    written = sheet[sheet.index('<c r="B4"') : sheet.index('<c r="C4"')]
    return rewritten(path, (written, cell), *changes)


def test_a_title_gaps_notes_and_numbers_as_text(path):
    rows = [["Trial"], [], [None, "control", "value"], [None, "A", 1.234, None, "a note"], []]
    workbook(path, [*rows, [None, " b", "2,5"], [None, "B", "#N/A"]])
    table = read_paths([path])
    assert table.totals == [1.234, 2.5]
    assert table.warnings == [
        f"{path}, sheet 'Sheet': skipped 1 row (row 7) with an empty 'value' cell"
    ]
    assert read_paths([path], decimal=",").totals == [1.234, 2.5]


def test_numbered_controls_truth_values_and_dates(path):
    days = [datetime.datetime(2025, 2, 1), datetime.date(2025, 1, 2)]
    workbook(path, [["day", "control", "value"], [days[0], 7, True], [days[1], 0.5, False]])
    table = read_paths([path], (7, "0.5"), bernoulli(), round="day")
    assert table.rounds == {"2025-01-02": [(1, 1, 0, 0)], "2025-02-01": [(0, 1, 1, 0)]}


@pytest.mark.parametrize("cell", ["#DIV/0!", datetime.date(2025, 1, 5), datetime.time(1, 5)])
def test_a_cell_that_is_no_number_is_named(path, cell):
    with pytest.raises(TableError, match=r"sheet 'Sheet': cell B4 \('value'\).*not a number"):
        read_paths([workbook(path, [*TABLE, ["A", cell]])])


def test_the_one_sheet_with_a_table_is_found(path):
    workbook(
        path, Notes=[["made by", "the lab"], ["on", "Monday"]], Empty=[], Data=TABLE, Old=TABLE
    )
    book = openpyxl.load_workbook(path)
    book["Old"].sheet_state = "hidden"
    book.save(path)
    table = read_paths([path])
    assert table.counts == [1, 1]
    assert "only the sheet 'Data' was read" in table.warnings[0]
    assert "also named in 'Old';" in table.warnings[0]


@pytest.mark.parametrize("other", [TABLE[1:], [["day", "control", "result"], ["x", "A", 9]]])
def test_another_sheet_that_holds_the_controls_is_pointed_out(path, other):
    workbook(path, Data=TABLE, More=other)
    assert "also named in 'More'" in read_paths([path]).warnings[0]
    assert read_paths([path], sheets=["Data"]).warnings == []


def test_a_summary_sheet_is_not_read_in_place_of_the_data(path):
    raw = [["user", "variant", "seconds"], *([n, "AB"[n % 2], 10 + n] for n in range(6))]
    with pytest.raises(TableError, match="'Raw', 'Summary' each hold a table"):
        read_paths([workbook(path, Raw=raw, Summary=TABLE)])


def test_only_visible_sheets_have_numbers(path):
    book = openpyxl.load_workbook(workbook(path, Old=[*TABLE, ["A", 9]], Data=TABLE))
    book["Old"].sheet_state = "hidden"
    book.save(path)
    assert read_paths([path], sheets=["1"]).counts == [1, 1]
    assert read_paths([path], sheets=["Old"]).counts == [2, 1]


@pytest.mark.parametrize(
    ("controls", "stored"),
    [
        (("10%", "12.5 %"), (0.1, 0.125)),
        (("$5", "$1,000"), (5, 1000)),
        (("4,99 €", "-€2"), (4.99, -2)),
        (("0.50", "007"), (0.5, 7)),
        (("09:00", "1:30 PM"), (datetime.time(9), datetime.time(13, 30))),
    ],
)
def test_controls_that_a_spreadsheet_stores_as_numbers(path, controls, stored):
    for rows in ([TABLE[0], *zip(stored, (3, 4), strict=True)], [stored, (3, 4)]):
        assert read_paths([workbook(path, rows)], controls).totals == [3, 4]


def test_a_stored_number_is_not_guessed_between_two_controls(path):
    with pytest.raises(TableError, match=r"could be any of '50%', '0\.50'"):
        read_paths([workbook(path, [TABLE[0], [0.5, 1]])], ("50%", "0.50"))


def test_a_strict_workbook_and_escaped_characters(path):
    usual, strict = "http://schemas.openxmlformats.org/{}/2006/", "http://purl.oclc.org/ooxml/{}/"
    changes = [(usual.format(n), strict.format(n)) for n in ("spreadsheetml", "officeDocument")]
    rewritten(workbook(path, TABLE), *changes, ("<t>A</t>", "<t>A_x000D_\n</t>"))
    assert read_paths([path]).totals == [1.234, 2]


@pytest.mark.parametrize("formula", ["<f>B3*2</f>", '<f t="shared" si="0"/>'])
def test_a_formula_of_text_with_no_value_is_not_an_empty_cell(path, formula):
    with_formula(path, f'<c r="B4" t="str">{formula}</c>', ('fullCalcOnLoad="1"', ""))
    with pytest.raises(TableError, match=r"cell B4.*has no stored value"):
        read_paths([path])


def test_several_sheets_with_tables_must_be_chosen(path):
    workbook(path, May=TABLE, June=[*TABLE, ["B", 5]])
    assert read_paths([path], sheets=["june"]).counts == [1, 2]
    assert read_paths([path], sheets=["1", "June"]).counts == [2, 3]
    for sheets, cause in [([], "'May', 'June' each"), (["3"], "no sheet"), (["1", "May"], "twice")]:
        with pytest.raises(TableError, match=cause):
            read_paths([path], sheets=sheets)


@pytest.mark.parametrize("stored", ["", "<v/>", "<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_named(path, stored):
    with_formula(path, f'<c r="B4"><f>B3*2</f>{stored}</c>')
    with pytest.raises(TableError, match=r"cell B4.*'=B3\*2' has no stored value"):
        read_paths([path])


@pytest.mark.parametrize(
    ("cell", "count", "total"),
    [
        ("><f>B3*2</f><v>4</v>", 2, 6),
        ("><f>B3*0</f><v>0</v>", 2, 2),
        (' t="str"><f>""</f><v/>', 1, 2),
    ],
)
def test_a_calculated_formula_gives_its_value(path, cell, count, total):
    table = read_paths([with_formula(path, f'<c r="B4"{cell}</c>', ('fullCalcOnLoad="1"', ""))])
    assert (table.counts[1], table.totals[1]) == (count, total)


def test_rows_beyond_the_stated_size_are_read(path):
    rewritten(workbook(path, TABLE), ('ref="A1:B3"', 'ref="A1:A2"'))
    assert read_paths([path]).counts == [1, 1]


def test_a_workbook_that_unpacks_past_the_limit_is_refused_unread(path, monkeypatch):
    rewritten(workbook(path, TABLE), ("<sheetData>", "<broken" + " " * 100_000))
    with pytest.raises(TableError, match=r"not a readable .xlsx workbook"):
        read_paths([path])
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 100_000)
    with pytest.raises(TableError, match=r"unpacks to 1.* bytes; the limit is 100,000"):
        read_paths([path])


def test_a_chart_has_a_number_among_the_visible_tabs(path):
    book = openpyxl.load_workbook(workbook(path, Jan=TABLE, Feb=[*TABLE, ["B", 5]]))
    for title in ("Chart1", "Hidden"):
        book.create_chartsheet(title, 0).add_chart(BarChart())
    book["Hidden"].sheet_state = "hidden"
    book.active = 2
    book.save(path)
    assert read_paths([path], sheets=["2"]).counts == [1, 1]
    assert read_paths([path], sheets=["3"]).counts == [1, 2]
    for sheet in ("1", "Chart1"):
        with pytest.raises(TableError, match="'Chart1' is a chart; the cells are in 'Jan', 'Feb'"):
            read_paths([path], sheets=[sheet])


@pytest.mark.parametrize("name", ["pos_x1024_y0768", "pos_x0010_y0020"])
@pytest.mark.parametrize("escape", ["_x", "_x005F_x"])
def test_text_that_looks_like_an_escape_stays_as_typed(path, name, escape):
    rewritten(workbook(path, [TABLE[0], [name, 3]]), (name, name.replace("_x", escape)))
    assert read_paths([path], (name, "B")).totals == [3, 0]


def test_numbers_are_read_as_the_sheet_shows_them(path):
    workbook(path, [["control", "count", "value", "sd"], [111, 222, 333, 0]])
    stored = {
        "111": "0.30000000000000004",
        "222": "56.999999999999993",
        "333": "0.7000000000000001",
    }
    rewritten(path, *((f"<v>{old}</v>", f"<v>{new}</v>") for old, new in stored.items()))
    table = read_paths([path], ("0.3", "0.4"), Bounded(0, 0.7), value="value", sd="sd")
    assert table.rows == [(0, 57, 57 * 0.7, 0)]
