"""A table from CSV, TSV, JSON Lines or a workbook, whatever its delimiter, header case or title rows."""

import contextlib
import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from swarmtune.errors import SwarmtuneError, located
from swarmtune.reading.numbers import NumberStyle, unambiguous
from swarmtune.reading.text import Text, as_text, read_bytes, source_name
from swarmtune.reading.workbook import Records, is_workbook, read_sheets
from swarmtune.storage.files import PathLike

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 100
_CELLS_SAMPLED = 20_000

Cells = dict[str, str]


@dataclass(frozen=True)
class Table:
    source: str
    rows: list[tuple[int, Cells]]  # the line number, and each column's trimmed text
    numbers: NumberStyle
    columns: list[str]
    further: list[str]  # those that were not asked for

    def at(self, line: int) -> contextlib.AbstractContextManager[None]:
        return located(f"{self.source}, line {line}")


def read_table(
    path: PathLike, required: Sequence[str], optional: Sequence[str] = (), decimal: str | None = None
) -> Table:
    """`decimal` is the decimal mark, if the caller has stated it."""
    content, source = read_bytes(path), source_name(path)
    if is_workbook(content):
        return _workbook_table(read_sheets(content, source), source, required, optional)
    text = as_text(content, source)
    start = text.content.lstrip()
    if not start:
        raise SwarmtuneError(f"{text.source} is empty; it needs the columns {', '.join(required)}.")
    if start.startswith("{") or (start.startswith("[") and start[1:].lstrip()[:1] in "{]"):
        return _json_table(text, required, optional)
    return _delimited_table(text, required, optional, decimal)


def _name(heading: str) -> str:
    return heading.strip().strip("'\"").removeprefix("#").strip()


def _with_further(header: Sequence[str], positions: dict[str, int]) -> dict[str, int]:
    """The other columns too. One without a name, such as R's row names, is left out."""
    columns = dict(positions)
    for k, name in enumerate(map(_name, header)):
        if name and k not in positions.values() and not name.startswith("Unnamed: "):
            columns[f"{name} ({k + 1})" if name in columns else name] = k
    return columns


def _workbook_table(sheets: dict[str, Records], source: str, required: Sequence[str], optional: Sequence[str]) -> Table:
    tables, wanted = [], [*required, *optional]
    for title, records in sheets.items():
        for place, (line, header) in enumerate(records[:_MOST_TITLE_ROWS]):
            if set(required) <= set(positions := _positions(header, wanted, f"{source}, line {line}")):
                columns = _with_further(header, positions)
                rows = [(n, _cells(row, columns)) for n, row in records[place + 1 :] if any(row) and row != header]
                tables.append((title, _table(source, rows, columns, wanted)))
                break
    if len(tables) != 1:
        found = f"several sheets ({', '.join(title for title, _ in tables)})" if tables else "no sheet"
        raise SwarmtuneError(f"{source} has {found} with the columns {', '.join(required)}; it needs exactly one.")
    return tables[0][1]


def _cells(row: Sequence[str], columns: dict[str, int]) -> Cells:
    return {name: row[k] if k < len(row) else "" for name, k in columns.items()}


def _table(source: str, rows: list[tuple[int, Cells]], columns: Iterable[str], wanted: Sequence[str]) -> Table:
    """For formats that store numbers as numbers. Only those written as text can leave the decimal mark in doubt."""
    numbers = NumberStyle((cell for _, cells in rows for cell in cells.values() if "e0" not in cell), None)
    return Table(source, rows, numbers, list(columns), [name for name in columns if name not in wanted])


def _positions(header: Sequence[str], wanted: Sequence[str], where: str) -> dict[str, int]:
    """Letter case counts only where it tells two wanted columns apart."""
    names = [_name(name) for name in header]
    positions = {}
    for column in wanted:
        has_twin = sum(other.casefold() == column.casefold() for other in wanted) > 1
        found = [
            k
            for k, name in enumerate(names)
            if name == column or (name.casefold() == column.casefold() and not has_twin)
        ]
        if len(found) > 1:
            raise SwarmtuneError(f"{where}: there are {len(found)} columns named {column!r}; keep one.")
        if found:
            positions[column] = found[0]
    return positions


def _records(text: Text, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows every row after it.
            if strict and cells and cells[-1].endswith("\n") and text.content.count('"') % 2:
                raise csv.Error("a quote is never closed")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SwarmtuneError(f"{text.source}, line {line}: {error}.") from None


def _find_header(text: Text, required: Sequence[str], wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    for delimiter in _DELIMITERS:
        for line, cells in itertools.islice(_records(text, delimiter, strict=False), _MOST_TITLE_ROWS):
            if set(required) <= set(_positions(cells, wanted, f"{text.source}, line {line}")):
                return delimiter, line, cells
    line, first = next((n, line) for n, line in enumerate(text.content.split("\n"), 1) if line.strip())
    raise SwarmtuneError(
        f"{text.source} has no header with the columns {', '.join(required)}; line {line} is {first!r:.80}."
    )


def _delimited_table(text: Text, required: Sequence[str], optional: Sequence[str], decimal: str | None) -> Table:
    delimiter, header_line, header = _find_header(text, required, [*required, *optional])
    positions = _positions(header, [*required, *optional], text.source)
    columns, width = _with_further(header, positions), max(k for k, name in enumerate(header) if name) + 1
    rows, sample = [], list[str]()
    for line, cells in _records(text, delimiter, strict=True):
        if line <= header_line or not any(cells) or cells == header or cells[0].startswith("# "):
            continue
        if any(cells[len(header) :]) or (delimiter == "," and "".join(cells[width:]).isdigit()):
            raise SwarmtuneError(
                f"{text.source}, line {line}: it has more cells than the header. If that is a decimal comma, use a "
                "decimal point, or semicolons between the columns."
            )
        if len(cells) == 1 and any(other in cells[0] for other in ";\t,".replace(delimiter, "")) and width > 1:
            raise SwarmtuneError(f"{text.source}, line {line}: it does not use the header's separator {delimiter!r}.")
        rows.append((line, _cells(cells, columns)))
        sample += cells if len(sample) < _CELLS_SAMPLED else rows[-1][1].values()
    # The columns that are read say most about their own style; the others speak only when those do not.
    own = NumberStyle((cells[name] for _, cells in rows for name in positions), None, decimal)
    numbers = own if own.is_proven else NumberStyle(sample, "," if delimiter == ";" else None, decimal)
    return Table(text.source, rows, numbers, list(columns), [name for name in columns if name not in positions])


def _json_records(text: Text) -> Iterator[tuple[int, Any]]:
    """Objects one after another, on a line each or not, or in one array."""
    # Pairs, so that a repeated key is seen; numbers as text, so that every format goes through one number reader.
    decoder = json.JSONDecoder(object_pairs_hook=tuple, parse_float=unambiguous, parse_int=str, parse_constant=str)
    content, position, line = text.content, 0, 1
    while True:
        start = position
        while position < len(content) and (content[position].isspace() or content[position] in "[],"):
            position += 1
        if position == len(content):
            return
        line += content.count("\n", start, position)
        try:
            record, end = decoder.raw_decode(content, position)
        except (json.JSONDecodeError, RecursionError) as error:
            raise SwarmtuneError(
                f"{text.source}, line {line}: not valid JSON ({getattr(error, 'msg', 'too deep')})."
            ) from None
        yield line, record
        line, position = line + content.count("\n", position, end), end


def _json_table(text: Text, required: Sequence[str], optional: Sequence[str]) -> Table:
    rows, wanted = [], [*required, *optional]
    for line, record in _json_records(text):
        where = f"{text.source}, line {line}"
        pairs = record if isinstance(record, tuple) else ()
        keys, values = [key for key, _ in pairs], ["" if value is None else str(value).strip() for _, value in pairs]
        if not set(required) <= set(positions := _positions(keys, wanted, where)):
            raise SwarmtuneError(f"{where}: expected an object with the keys {', '.join(required)}.")
        rows.append((line, _cells(values, _with_further(keys, positions))))
    return _table(text.source, rows, dict.fromkeys(name for _, cells in rows for name in cells), wanted)
