"""A table from a text, JSON or a workbook, whatever its delimiter, header case or title rows."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from swarmtune.errors import SwarmtuneError, located
from swarmtune.reading.columns import Wanted, are_optuna_states, bare_name
from swarmtune.reading.delimited import Grid, read_grid
from swarmtune.reading.json_rows import is_json, read_objects
from swarmtune.reading.numbers import NumberStyle
from swarmtune.reading.text import MOST_TITLE_ROWS, Text, as_text, check_row_count, read_bytes, source_name
from swarmtune.reading.workbook import is_workbook, read_sheets
from swarmtune.storage.files import PathLike

Cells = dict[str, str]
Rows = list[tuple[int, Cells]]


def _row_place(source: str, sheet: str | None, line: int) -> str:
    return f"{source}, line {line}" if sheet is None else f"{source}, sheet {sheet!r}, row {line}"


@dataclass(frozen=True)
class Table:
    source: str
    rows: Rows  # the line number, and each column's trimmed text
    numbers: NumberStyle
    columns: list[str]
    further: list[str]  # those that were not asked for
    headings: Mapping[str, str] = field(default_factory=dict)  # each column as the file spells it
    sheet: str | None = None

    def place(self, line: int, column: str | None = None) -> str:
        row = _row_place(self.source, self.sheet, line)
        return row if column is None else f"{row}, column {self.headings.get(column, column)!r}"

    def at(self, line: int, column: str | None = None) -> contextlib.AbstractContextManager[None]:
        """An error raised inside begins with the place."""
        return located(self.place(line, column))


def read_table(
    path: PathLike, required: Sequence[str], optional: Sequence[str] = (), decimal: str | None = None
) -> Table:
    """`decimal` is the decimal mark, if the caller has stated it."""
    content, source, wanted = read_bytes(path), source_name(path), Wanted(required, optional)
    if is_workbook(content):
        sheet, grid = _sheet_with(wanted, content, source)
        return _grid_table(grid, source, wanted, decimal, sheet)
    text = as_text(content, source)
    if not text.content.strip():
        raise SwarmtuneError(f"{source} is empty; it needs the columns {', '.join(required)}.")
    if is_json(text):
        return _json_table(text, wanted, decimal)
    return _grid_table(read_grid(text, wanted, decimal), source, wanted, decimal)


def _sheet_with(wanted: Wanted, content: bytes, source: str) -> tuple[str, Grid]:
    """A hidden sheet is not what its owner sees, and is never read."""
    shown, hidden = {}, []
    for sheet in read_sheets(content, source):
        for place, (line, header) in enumerate(sheet.records[:MOST_TITLE_ROWS]):
            if wanted.is_header(header):
                rows = [(number, row) for number, row in sheet.records[place + 1 :] if row != header]
                if sheet.is_hidden:
                    hidden.append(sheet.title)
                else:
                    shown[sheet.title] = Grid(line, header, rows)
                break
    if len(shown) != 1:
        found = f"only a hidden sheet ({', '.join(hidden)})" if hidden else "no sheet"
        if shown:
            found = f"several sheets ({', '.join(shown)})"
        raise SwarmtuneError(
            f"{source} has {found} with the columns {', '.join(wanted.required)}; it needs exactly one that is shown."
        )
    title, grid = shown.popitem()
    check_row_count(len(grid.rows), source)
    return title, grid


def _cells(row: Sequence[str], columns: Mapping[str, int]) -> Cells:
    return {name: row[k] if k < len(row) else "" for name, k in columns.items()}


def _grid_table(grid: Grid, source: str, wanted: Wanted, decimal: str | None, sheet: str | None = None) -> Table:
    columns = wanted.columns(grid.header, _row_place(source, sheet, grid.header_line))
    rows = [(line, _cells(row, columns)) for line, row in grid.rows]
    headings = {name: bare_name(grid.header[k]) for name, k in columns.items()}
    return _table(source, rows, headings, wanted, _number_style(rows, wanted, grid.usual_mark, decimal), sheet)


def _json_table(text: Text, wanted: Wanted, decimal: str | None) -> Table:
    rows, headings, columns_by_keys = [], dict[str, str](), {}
    for line, keys, values in read_objects(text):
        if keys not in columns_by_keys:
            where = _row_place(text.source, None, line)
            if not wanted.is_header(keys):
                raise SwarmtuneError(
                    f"{where}: expected an object with the keys {', '.join(wanted.required)}.{wanted.hint(str(keys))}"
                )
            columns_by_keys[keys] = wanted.columns(keys, where)
            headings |= {name: keys[k] for name, k in columns_by_keys[keys].items()}
        rows.append((line, _cells(values, columns_by_keys[keys])))
    return _table(text.source, rows, headings, wanted, _number_style(rows, wanted, None, decimal))


def _number_style(rows: Rows, wanted: Wanted, usual_mark: str | None, decimal: str | None) -> NumberStyle:
    """The columns that are read say most about their own style; the others speak only when those do not."""
    names = wanted.names
    own = NumberStyle((cells[name] for _, cells in rows for name in names if name in cells), None, decimal)
    if own.is_proven:
        return own
    return NumberStyle((cell for _, cells in rows for cell in cells.values()), usual_mark, decimal)


def _table(
    source: str, rows: Rows, headings: dict[str, str], wanted: Wanted, numbers: NumberStyle, sheet: str | None = None
) -> Table:
    names = wanted.names
    state = next((name for name, heading in headings.items() if heading.lower() == "state" and name not in names), None)
    needs_status = "status" in names and "status" not in headings
    if state is not None and needs_status and are_optuna_states(cells.get(state, "") for _, cells in rows):
        for renamed in (headings, *(cells for _, cells in rows if state in cells)):
            renamed["status"] = renamed.pop(state)
    return Table(
        source, rows, numbers, list(headings), [name for name in headings if name not in names], headings, sheet
    )
