"""What is written reads back the same."""

import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.reading.tables import read_table
from swarmtune.writing.spreadsheet import table_bytes, unescaped

TRICKY = ["=1+1", "-x", "007", "NA", "'=a", "''-b", "'tis", "# one", "'# two", "#N/A", "_x001B_", "a\x1bb", "1,5", '"']
# Cells are trimmed, and line ends and byte-order marks are not kept apart.
TEXTS = some.text(some.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), max_size=8).map(str.strip)
VALUES = some.one_of(
    some.none(),
    some.booleans(),
    some.integers(),
    some.floats(),
    some.sampled_from(TRICKY),
    TEXTS,
    some.text("'=-# ,;\t\n\"a", max_size=6).map(str.strip),
)


def as_text(value):
    return "" if value is None or value != value else str(value)


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".jsonl", ".XLSX"])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(pairs=some.lists(some.tuples(VALUES, VALUES), min_size=1, max_size=8))
@example(pairs=[(text, text) for text in TRICKY] + [(0.1 + 0.2, 2**63 + 1), (math.inf, math.nan)])
def test_cells_read_back(tmp_path_factory, ending, pairs):
    path, header = tmp_path_factory.getbasetemp() / f"table{ending}", ["-a", "id", "f'"]
    rows = [[first, k, last] for k, (first, last) in enumerate(pairs)]
    expected = [[as_text(value) for value in row] for row in rows]
    for _ in range(2):
        path.write_bytes(table_bytes(path, header, rows))
        rows = [[cells[name] for name in header] for _, cells in read_table(path, header).rows]
        assert rows == expected


def test_a_workbook_as_another_reader_sees_it():
    row = [np.int64(1), np.float64(0.1 + 0.2), np.True_, "=1+1", "#N/A", None, math.nan, "x" * 30]
    content = table_bytes("a.xlsx", list("abcdefgh"), [row])
    sheet = openpyxl.load_workbook(io.BytesIO(content)).active
    assert [cell.value for cell in sheet[2]] == [1, 0.1 + 0.2, True, "=1+1", "#N/A", None, None, "x" * 30]
    assert [cell.data_type for cell in sheet[2][:5]] == ["n", "n", "b", "s", "s"]
    assert sheet.freeze_panes == "A2" and sheet.column_dimensions["H"].width > 30


def test_csv_has_its_mark_and_no_formula():
    content = table_bytes("a.txt", ["a", "b"], [["=1+1", -1.5], ["x\0\ud800\r=1", None]])
    assert content.startswith(b"\xef\xbb\xbf")
    assert pd.read_csv(io.BytesIO(content))["a"].tolist() == ["'=1+1", "x\ufffd\ufffd\n=1"]
    assert [unescaped(cell) for cell in ("'=1+1", "'tis", "=1")] == ["=1+1", "'tis", "=1"]


@pytest.mark.parametrize(
    ("name", "words"), [("a.xls", r"format \.xls;"), ("a.xlsm", "format"), ("a.ODS", "format"), ("a.xlsx", "32,767")]
)
def test_what_cannot_be_written_is_refused(name, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        table_bytes(name, ["note"], [["x" * 40_000]])
