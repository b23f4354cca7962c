"""Workbooks as Excel, LibreOffice and libraries save them."""

import datetime
import re
import zipfile

import openpyxl
import pytest

import swarmtune as st
from swarmtune.reading.tables import read_table
from swarmtune.reading.text import MOST_ROWS
from swarmtune.reading.workbook import UNCALCULATED

SHEET = "xl/worksheets/sheet1.xml"


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in (["id", "Value"], *rows):
        book.active.append(row)
    return book


def read(tmp_path, book, decimal=None):
    book.save(tmp_path / "book.xlsx")
    return read_table(tmp_path / "book.xlsx", ["id"], ["value"], decimal)


def values(table):
    return [cells["value"] for _, cells in table.rows]


def read_xml(tmp_path, rows, settings="", has_chain=False):
    book_of().save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as changed:
        for name in plain.namelist():
            xml = re.sub("<calcPr[^>]*>", f"<calcPr {settings}/>", plain.read(name).decode())
            changed.writestr(name, xml.replace("</sheetData>", f"{rows}</sheetData>"))
        if has_chain:
            changed.writestr("xl/calcChain.xml", "<calcChain/>")
    return read_table(tmp_path / "book.xlsx", ["id"], ["value"])


FORMULAS = "".join(
    f'<row r="{number}"><c r="A{number}"><v>{number}</v></c><c r="B{number}"{cell}</c></row>'
    for number, cell in enumerate(
        [
            "><f>1-1</f><v>0</v>",
            '><f t="array" ref="B3:B4">A3:A4</f><v>3</v>',
            "><v>4</v>",
            ' t="str"><f>""</f><v></v>',
            "><v>0</v>",
        ],
        2,
    )
)
MANUAL = 'calcMode="manual" calcOnSave="0"'


@pytest.mark.parametrize("settings", ['fullCalcOnLoad="1"', 'fullCalcOnLoad="true"', MANUAL])
def test_what_a_library_leaves_beside_a_formula_is_no_number(tmp_path, settings):
    assert values(read_xml(tmp_path, FORMULAS, settings)) == [*[UNCALCULATED] * 4, "0"]


@pytest.mark.parametrize(
    ("settings", "has_chain"),
    [('calcId="191029"', True), (MANUAL, True), ('iterateCount="100" refMode="A1" iterate="false"', False)],
    ids=["Excel", "Excel set to manual", "LibreOffice"],
)
def test_calculated_formulas_are_read(tmp_path, settings, has_chain):
    assert values(read_xml(tmp_path, FORMULAS, settings, has_chain)) == ["0", "3", "4", "", "0"]


def test_a_formula_with_no_value_at_all(tmp_path):
    assert values(read_xml(tmp_path, '<row r="2"><c r="B2"><f>1+1</f></c></row>')) == [UNCALCULATED]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("#DIV/0!", "#DIV/0!"),
        (True, "True"),
        (datetime.date(2024, 5, 1), "2024-05-01"),
        (datetime.time(1, 30), "01:30:00"),
        ("25%", "25%"),
    ],
)
def test_errors_dates_and_booleans_are_no_numbers(tmp_path, value, text):
    table = read(tmp_path, book_of([0, value]))
    assert values(table) == [text]
    with (
        pytest.raises(st.SwarmtuneError, match=r"sheet 'Sheet', row 2, column 'Value': .* is not a"),
        table.at(2, "value"),
    ):
        table.numbers.read(values(table)[0])


@pytest.mark.parametrize(("decimal", "typed"), [(",", [1234, 1.234]), (".", [1.234, 1234])])
def test_the_stated_mark_holds_for_text_and_not_for_numbers(tmp_path, decimal, typed):
    book = book_of([0, "1.234"], [1, "1,234"], [2, 1.234], [3, 0.25])
    book.active["B5"].number_format = "0%"
    table = read(tmp_path, book, decimal)
    assert [table.numbers.read(cell) for cell in values(table)] == [*typed, 1.234, 0.25]
    assert values(table)[2] == "1.234"


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = book_of([0, "failed"], [1], [2, 5], [], [3, 6])
    for cells in ("B2:C3", "A4:A5", "B4:B5"):
        book.active.merge_cells(cells)
    assert values(read(tmp_path, book)) == ["failed", "failed", "5", "6"]


def test_a_hidden_sheet_is_not_read(tmp_path):
    book = book_of([0, 1])
    shown = book.copy_worksheet(book.active)
    shown["B2"] = 2
    book.worksheets[0].sheet_state = "hidden"
    assert values(read(tmp_path, book)) == ["2"]
    shown["A1"] = "run"
    with pytest.raises(st.SwarmtuneError, match=r"only a hidden sheet \(Sheet\)"):
        read(tmp_path, book)


def test_a_sheet_past_the_limit_is_refused_unparsed(tmp_path):
    with pytest.raises(st.SwarmtuneError, match="sheet 'Sheet' has more than the limit of 100,000 rows"):
        read_xml(tmp_path, "<not xml" + "<row><c><v>1</v></c></row>" * (MOST_ROWS + 200))
