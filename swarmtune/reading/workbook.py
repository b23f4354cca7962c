"""The cells of an Excel workbook, as text."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from swarmtune.errors import SwarmtuneError, from_extra, is_number
from swarmtune.reading.numbers import StoredNumber
from swarmtune.reading.text import MOST_BYTES, MOST_TITLE_ROWS, check_row_count

if TYPE_CHECKING:
    from zipfile import ZipFile

UNCALCULATED = "a formula without a stored value"
_MOST_CELLS = 5_000_000

# What openpyxl's quick mode does not tell, or only after parsing a whole sheet, is looked up in the sheet's XML.
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_CONTENT_END = re.compile(rb"</(?:\w+:)?(?:v|is|f)>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ESCAPED = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")  # characters that XML cannot hold, and the underscore

_Rows = dict[int, list[str]]  # by row number, without the empty rows


class Sheet(NamedTuple):
    title: str
    is_hidden: bool
    records: list[tuple[int, list[str]]]  # the number and cells of each row that is not empty


class _Part(NamedTuple):
    has_formulas: bool
    merged: list[str]


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook" in content


def _text(value: Any) -> str:
    if value is None:
        return ""
    if is_number(value):
        return StoredNumber(repr(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), str(value)).strip()


def _elements(archive: "ZipFile", name: str, tag: str) -> list[dict[str, str]]:
    """The attributes of each, without their namespaces."""
    from xml.etree import ElementTree

    found = ElementTree.fromstring(archive.read(name)).iterfind(f".//{{*}}{tag}")
    return [{key.rpartition("}")[2]: value for key, value in element.items()} for element in found]


def _awaits_calculation(archive: "ZipFile") -> bool:
    """A library that cannot calculate leaves 0 or an old value beside a formula, and asks Excel to do it on opening."""
    for settings in _elements(archive, "xl/workbook.xml", "calcPr"):
        if settings.get("fullCalcOnLoad") in ("1", "true"):
            return True
        # Set to manual calculation it does not ask, but lacks the chain that Excel saves with what it has calculated.
        if settings.get("calcOnSave") in ("0", "false") and "xl/calcChain.xml" not in archive.namelist():
            return True
    return False


def _parts(archive: "ZipFile") -> dict[str, _Part]:
    """By the sheet's title. One that is too long is refused here, before anything is parsed."""
    if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
        raise SwarmtuneError(f"unpacked, it is larger than the limit of {MOST_BYTES // 2**20} MiB.")
    targets = {link["Id"]: link["Target"] for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
    parts = {}
    for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
        if target := targets.get(sheet.get("id", "")):
            xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
            filled = sum(1 for row in _ROW_END.split(xml) if _CONTENT_END.search(row))
            check_row_count(filled - MOST_TITLE_ROWS, f"the sheet {sheet['name']!r}")
            parts[sheet["name"]] = _Part(bool(_FORMULA.search(xml)), [ref.decode() for ref in _MERGED.findall(xml)])
    return parts


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state the size wrongly
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row) + 1
        _check_cell_count(count)
        yield number, row


def _check_cell_count(count: int) -> None:
    if count > _MOST_CELLS:
        raise SwarmtuneError(f"a sheet has more than the limit of {_MOST_CELLS:,} cells.")


def _put(grid: _Rows, number: int, column: int, text: str) -> None:
    cells = grid.setdefault(number, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _formula_places(sheet: Any) -> set[tuple[int, int]]:
    """An array formula stands in its first cell only, and fills its whole range."""
    from openpyxl.worksheet.cell_range import CellRange

    places: set[tuple[int, int]] = set()
    for number, row in _rows(sheet):
        for cell in row:
            if cell.data_type == "f":
                places.add((number, cell.column))
                if getattr(cell.value, "ref", None):
                    filled = CellRange(cell.value.ref)
                    _check_cell_count(len(places) + filled.size["rows"] * filled.size["columns"])
                    places.update(filled.cells)
    return places


def _grid(sheet: Any, formulas: set[tuple[int, int]], awaits_calculation: bool) -> _Rows:
    grid: _Rows = {}
    uncalculated = set(formulas)
    for number, row in _rows(sheet):
        if any(cells := [_text(cell.value) for cell in row]):
            grid[number] = cells
        if formulas and not awaits_calculation:
            for column, cell in enumerate(row, 1):
                # A formula that gives an empty text is stored with the type of a text.
                if cell.value is not None or cell.data_type != "n":
                    uncalculated.discard((number, column))
    for number, column in uncalculated:
        _put(grid, number, column, UNCALCULATED)
    return grid


def _spread_merged(grid: _Rows, merged: list[str]) -> None:
    """A merged cell holds for each of its rows, in its first column. What it covers is not seen, and not read."""
    from openpyxl.utils import range_boundaries

    last_row, copies = max(grid, default=0), []
    for left, top, right, bottom in map(range_boundaries, merged):
        shown = grid.get(top, [])[left - 1 : left]
        for number in filter(grid.__contains__, range(top, min(bottom, last_row) + 1)):
            first_covered = left if number == top else left - 1
            grid[number][first_covered:right] = [""] * len(grid[number][first_covered:right])
            if number > top and shown:
                copies.append((number, left, shown[0]))
    # A row with nothing of its own only makes the one above taller.
    for number, column, text in [copy for copy in copies if any(grid[copy[0]])]:
        _put(grid, number, column, text)


def _sheets(content: bytes, openpyxl: Any) -> Iterator[Sheet]:
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(content))
    parts, awaits_calculation = _parts(archive), _awaits_calculation(archive)
    written = None
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        part, formulas = parts[sheet.title], set()
        if part.has_formulas:
            written = written or openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            formulas = _formula_places(written[sheet.title])
        grid = _grid(sheet, formulas, awaits_calculation)
        _spread_merged(grid, part.merged)
        yield Sheet(sheet.title, sheet.sheet_state != "visible", [row for row in sorted(grid.items()) if any(row[1])])


def read_sheets(content: bytes, source: str) -> list[Sheet]:
    """Formulas give the values that were last calculated, or UNCALCULATED."""
    openpyxl = from_extra("openpyxl", "excel", f"reading {source}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            return list(_sheets(content, openpyxl))
    except SwarmtuneError as error:
        raise SwarmtuneError(f"cannot read the workbook {source}: {error}") from None
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own ways to fail
        raise SwarmtuneError(f"cannot read the workbook {source}: {error}. Save it again, or as CSV.") from None
