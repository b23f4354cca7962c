"""The header and rows of a text whose cells are separated by a delimiter, or by runs of spaces and tabs."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from swarmtune.errors import SwarmtuneError
from swarmtune.reading.columns import Wanted, bare_name
from swarmtune.reading.text import MOST_ROWS, MOST_TITLE_ROWS, Text, check_row_count
from swarmtune.writing.spreadsheet import unescaped

Record = tuple[int, list[str]]  # the line number and the trimmed cells

_DELIMITERS = ",;\t|"
_LINE = re.compile(r".*\n|.+")
_QUOTED = r'"((?:[^"\\]|\\.|"")*)"'
_WORD = re.compile(rf"{_QUOTED}(?![^ \t])|([^ \t]+)")
_OTHER_SEPARATOR = re.compile(r"[;\t,]|^\d+ +[-+.\d]+$")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")


class Grid(NamedTuple):
    header_line: int
    header: list[str]
    rows: list[Record]
    usual_mark: str | None = None


def read_grid(text: Text, wanted: Wanted, decimal: str | None) -> Grid:
    """Spaces come last, since they also stand inside names, notes and numbers."""
    grid = _delimited(text, wanted, decimal) or _spaced(text, wanted)
    if grid is None:
        line, first = next((number, line) for number, line in _lines(text))
        raise SwarmtuneError(
            f"{text.source} has no header with the columns {', '.join(wanted.required)}; line {line} is "
            f"{first!r:.80}.{wanted.hint(first)}"
        )
    return grid


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    """Those that are not blank, trimmed."""
    for number, found in enumerate(_LINE.finditer(text.content), 1):
        if line := found[0].strip():
            yield number, line


def _within_limit(rows: Iterable[Record], source: str) -> list[Record]:
    taken = list(itertools.islice(rows, MOST_ROWS + 1))
    check_row_count(len(taken), source)
    return taken


def _without_row_names(text: Text, grid: Grid) -> Grid:
    """R's write.table puts a quoted name before each row, and no heading above it."""
    if not grid.rows or any(len(cells) != len(grid.header) + 1 for _, cells in grid.rows):
        return grid
    quoted = {number for number, line in _lines(text) if line.startswith('"')}
    if grid.header_line not in quoted or any(number not in quoted for number, _ in grid.rows):
        return grid
    # A delimiter that ends each row makes it one longer too.
    if not any(cells[-1] for _, cells in grid.rows):
        return grid
    return grid._replace(rows=[(number, cells[1:]) for number, cells in grid.rows])


def _records(text: Text, delimiter: str, strict: bool) -> Iterator[Record]:
    lines = (found[0] for found in _LINE.finditer(text.content))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, has_lone_quote = 1, strict and text.content.count('"') % 2 == 1
    try:
        for cells in reader:
            # An unclosed quote swallows every row after it.
            if has_lone_quote and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SwarmtuneError(f"{text.source}, line {line}: {error}.") from None


def _find_header(text: Text, wanted: Wanted) -> tuple[int, str, list[str]] | None:
    """The earliest by any delimiter, since a later row may look like a header by another."""
    found = []
    for delimiter in _DELIMITERS:
        records = itertools.islice(_records(text, delimiter, strict=False), MOST_TITLE_ROWS)
        header = next(((line, delimiter, cells) for line, cells in records if wanted.is_header(cells)), None)
        if header is not None:
            found.append(header)
    return min(found, key=lambda header: header[0], default=None)


def _without_padding(grid: Grid) -> Grid:
    """Runs of tabs that only line up the columns: the rows differ in length, and each fills every column."""
    records = [grid.header, *(cells for _, cells in grid.rows)]
    filled = [[cell for cell in cells if cell] for cells in records]
    is_ragged = len({len(cells) for cells in records}) > 1
    if is_ragged and len({len(cells) for cells in filled}) == 1 and all(cells[0] and cells[-1] for cells in records):
        rows = [(line, cells) for (line, _), cells in zip(grid.rows, filled[1:], strict=True)]
        return grid._replace(header=filled[0], rows=rows)
    return grid


def _delimited(text: Text, wanted: Wanted, decimal: str | None) -> Grid | None:
    found = _find_header(text, wanted)
    if found is None:
        return None
    header_line, delimiter, header = found
    if len(header) == 1 and (decimal == "," or text.source.lower().endswith(".tsv")):
        delimiter = "\t"  # one column, whose commas belong to its cells
    rows = (
        (line, cells)
        for line, cells in _records(text, delimiter, strict=True)
        if line > header_line and any(cells) and cells != header and not cells[0].startswith("# ")
    )
    grid = Grid(header_line, header, _within_limit(rows, text.source), "," if delimiter == ";" else None)
    if delimiter != ",":  # where one more cell may come from a decimal comma
        grid = _without_row_names(text, grid)
    if delimiter == "\t":
        grid = _without_padding(grid)
    _check_widths(grid, delimiter, text.source)
    return grid._replace(rows=[(line, [unescaped(cell).strip() for cell in cells]) for line, cells in grid.rows])


def _check_widths(grid: Grid, delimiter: str, source: str) -> None:
    width = max(k for k, name in enumerate(grid.header) if name) + 1
    for line, cells in grid.rows:
        if any(cells[len(grid.header) :]) or (delimiter == "," and "".join(cells[width:]).isdigit()):
            advice = " If that is a decimal comma, use a decimal point, or semicolons between the columns."
            raise SwarmtuneError(
                f"{source}, line {line}: it has more cells than the header.{advice if delimiter == ',' else ''}"
            )
        if len(cells) == 1 and width > 1 and _OTHER_SEPARATOR.search(cells[0].replace(delimiter, "")):
            raise SwarmtuneError(f"{source}, line {line}: it does not use the header's separator {delimiter!r}.")


def _words(line: str) -> list[str]:
    return [word or re.sub(r'[\\"]"', '"', quoted).strip() for quoted, word in _WORD.findall(line)]


def _spaced_header(line: str, wanted: Wanted) -> list[str] | None:
    unquoted = re.sub(_QUOTED, "name", line)
    is_marked = line.startswith(("#", "%"))  # by NumPy, gnuplot, Dakota or MATLAB
    has_names_with_spaces = "\t" in unquoted and re.search(r"\S \S", unquoted) and not is_marked
    if has_names_with_spaces or re.search(r"[,;|]|\s[(\[]", unquoted):
        return None
    header = _words(line)
    if header[0] in ("#", "%"):
        del header[0]
    elif header[0].startswith("%") and wanted.is_header([header[0][1:], *header[1:]]) and not wanted.is_header(header):
        header[0] = header[0][1:]
    return header if wanted.is_header(header) else None


def _spaced(text: Text, wanted: Wanted) -> Grid | None:
    """With no empty cells to count by, every row must be as long as the header."""
    header_line, header, heading_text = 0, None, ""
    for number, line in itertools.islice(_lines(text), MOST_TITLE_ROWS):
        if (found := _spaced_header(line, wanted)) is not None:
            header_line, header, heading_text = number, found, line  # a title above it may name the columns too
        elif header is not None and not line.startswith("#"):
            break
    if header is None:
        return None
    rows = (
        (number, _words(line))
        for number, line in _lines(text)
        if number > header_line and line != heading_text and not line.startswith("#")
    )
    grid = _without_row_names(text, Grid(header_line, header, _within_limit(rows, text.source)))
    for number, cells in grid.rows:
        if len(cells) != len(header):
            raise SwarmtuneError(
                f"{text.source}, line {number}: split at spaces, it has {len(cells)} cells, and the header has "
                f"{len(header)} ({', '.join(map(bare_name, header)):.80}). Name every column, write NA for an empty "
                "cell and put text with spaces in quotes, or save it as CSV."
            )
    could_be_one_name = heading_text == " ".join(header) and not set(header) <= set(wanted.names)
    lines = (line for number, line in _lines(text) if number > header_line)
    if grid.rows and could_be_one_name and all(map(_GROUPED_BY_SPACES.fullmatch, lines)):
        raise SwarmtuneError(
            f"{text.source}, line {grid.rows[0][0]}: {' '.join(grid.rows[0][1])!r} is ambiguous: it could be one "
            "number or several. Save it as CSV."
        )
    return grid
