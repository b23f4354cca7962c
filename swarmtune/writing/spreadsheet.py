"""Writing a table that a spreadsheet shows as it is, and that reads back the same."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any

from swarmtune.errors import SwarmtuneError, from_extra, is_number

Rows = Iterable[Sequence[Any]]

# Text that has apostrophes before such a start gets one more, so that taking one off always gives the text back.
_FORMULA_START = re.compile(r"'*(?:\s*[-=+@]|[\t\r])")
_COMMENT_START = re.compile(r"'*\s*# ")
_UNWRITABLE_ENDINGS = (".xls", ".xlsm", ".xlsb", ".xltx", ".xltm", ".ods", ".fods", ".numbers")
# A workbook holds these as _x001B_, and so also the underscore of a text that looks like that.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS, _MOST_CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_EXACT_INTEGERS = 10**15  # a spreadsheet keeps 15 digits
_NARROWEST, _WIDEST, _NUMBER_WIDTH = 10, 50, 12


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that protected it in a CSV file. Any other comes back untouched."""
    if cell.startswith("'") and (_FORMULA_START.match(cell) or _COMMENT_START.match(cell)):
        return cell[1:]
    return cell


def _csv_cell(value: Any, is_first: bool) -> Any:
    if not isinstance(value, str):
        return "" if isinstance(value, float) and math.isnan(value) else value
    could_be_comment = _COMMENT_START.match(value) and (is_first or value.startswith("'"))
    return f"'{value}" if _FORMULA_START.match(value) or could_be_comment else value


def csv_text(header: Sequence[str], rows: Rows, delimiter: str = ",") -> str:
    """Text that could be taken for a formula gets a leading apostrophe. Numbers keep every digit."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    writer.writerows([_csv_cell(value, k == 0) for k, value in enumerate(row)] for row in (header, *rows))
    return buffer.getvalue()


def _plain(value: Any) -> bool | int | float | str | None:
    """As a type that every format has. None of them has an infinite number, so that is text."""
    if type(value).__module__ == "numpy" and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, int):
        return value
    if is_number(value):
        if math.isnan(value):
            return None
        return float(value) if math.isfinite(value) else str(value)
    return _NOT_TEXT.sub("\ufffd", str(value)).replace("\r\n", "\n").replace("\r", "\n")


def _workbook_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < _EXACT_INTEGERS):
        cell = WriteOnlyCell(sheet, repr(value))  # given a number, openpyxl would write 16 of its 17 digits
        cell.data_type = "n"
        return cell
    cell = WriteOnlyCell(sheet, _xml_text(value))
    cell.data_type = "s"
    cell.quotePrefix = True  # it stays text when someone edits it
    return cell


def _xml_text(value: Any) -> str:
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))


def _check_fits_a_sheet(table: list[list[Any]], name: str) -> None:
    if len(table) > _MOST_SHEET_ROWS or len(table[0]) > _MOST_SHEET_COLUMNS:
        raise SwarmtuneError(
            f"cannot write {name}: a sheet holds {_MOST_SHEET_ROWS:,} rows of {_MOST_SHEET_COLUMNS:,} cells. Use CSV."
        )
    for number, row in enumerate(table, 1):
        for heading, value in zip(table[0], row, strict=False):
            if isinstance(value, str) and len(_xml_text(value)) > _MOST_CELL_CHARACTERS:
                raise SwarmtuneError(
                    f"cannot write {name}: row {number}, column {heading!r:.60} has more than the "
                    f"{_MOST_CELL_CHARACTERS:,} characters that a cell holds. Use CSV."
                )


def _workbook_bytes(table: list[list[Any]], name: str) -> bytes:
    openpyxl = from_extra("openpyxl", "excel", f"writing {name}")
    _check_fits_a_sheet(table, name)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("points")
    sheet.freeze_panes = "A2"
    for k in range(len(table[0])):
        values = (row[k] for row in table if k < len(row))
        longest = max(_NUMBER_WIDTH if isinstance(value, float) else len(str(value)) for value in values)
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k + 1)].width = min(
            max(longest + 2, _NARROWEST), _WIDEST
        )
    headings = [_workbook_cell(sheet, str(heading)) for heading in table[0]]
    for cell in headings:
        cell.font = openpyxl.styles.Font(name="Calibri", size=11, bold=True)
    sheet.append(headings)
    for row in table[1:]:
        sheet.append([_workbook_cell(sheet, value) for value in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def table_bytes(name: str | os.PathLike[str], header: Sequence[str], rows: Rows) -> bytes:
    """The content of a file of this name: a workbook for .xlsx, TSV for .tsv, JSON Lines for .jsonl, or else CSV."""
    ending = PurePath(name).suffix.lower()
    if ending in _UNWRITABLE_ENDINGS:
        raise SwarmtuneError(f"cannot write {name} in the format {ending}; name it .xlsx, .csv, .tsv or .jsonl.")
    table: list[list[Any]] = [[_plain(value) for value in row] for row in (header, *rows)]
    if ending == ".xlsx":
        return _workbook_bytes(table, str(name))
    if ending == ".jsonl":
        objects = (dict(zip(table[0], row, strict=True)) for row in table[1:])
        return "".join(json.dumps(entry, ensure_ascii=False) + "\n" for entry in objects).encode()
    # Excel needs the byte-order mark to read UTF-8.
    return csv_text(table[0], table[1:], "\t" if ending == ".tsv" else ",").encode("utf-8-sig")
