"""Files of results, and of points to start from."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from swarmtune.errors import SwarmtuneError, unknown
from swarmtune.reading.numbers import NumberStyle, looks_like_a_number
from swarmtune.reading.statuses import Status, status_in
from swarmtune.reading.tables import Cells, Table, read_table
from swarmtune.reading.workbook import UNCALCULATED
from swarmtune.spaces.space import Params, Space, checked_value
from swarmtune.spaces.variables import Choice, Variable
from swarmtune.storage.files import PathLike
from swarmtune.trials import FRONT, LEFT_OUT, REPLICATES, RESERVED, STATED_VIOLATION, VALUE, Measurement, Trial
from swarmtune.writing.spreadsheet import unescaped

_MISSING = ("", "na", "n/a", "#n/a", "<na>", "pending")  # as R, Excel, pandas and other optimizers write it
_NOTE_HEADINGS = ("note", "notes", "comment", "comments", "remark", "remarks")


@dataclass
class Columns:
    """How to read a file. The reader sets `read_as_value`, and adds `notices` and `warnings`."""

    value_column: str | None = None
    decimal: str | None = None
    objectives: Sequence[str] = (VALUE,)
    needed: Collection[str] = ()  # outputs that limits name
    has_limits: bool = False  # whether the goal works out violations from outputs
    # What is known from earlier files and results:
    value_names: Sequence[str] = ()
    outputs: Collection[str] = ()
    notes: Collection[str] = ()
    ignored: Collection[str] = ()
    has_violations: bool = False  # whether any has stated that it breaks a constraint
    read_as_value: str | None = None
    notices: dict[str, str] = field(default_factory=dict)  # by column; a folder gives each once
    warnings: list[str] = field(default_factory=list)  # on rows, and given every time


def read_value(cell: str, numbers: NumberStyle) -> float:
    if cell.casefold() == "failed":
        return math.nan
    try:
        return numbers.read(cell)
    except SwarmtuneError as error:
        hint = "" if "ambiguous" in str(error) else " A value is a number, nan or failed; empty means still pending."
        raise SwarmtuneError(f"{error}{hint}") from None


def _is_missing(cell: str | None) -> bool:
    return cell is None or cell.casefold() in _MISSING


def _variable_value(variable: Variable, cell: str, numbers: NumberStyle) -> Any:
    if not isinstance(variable, Choice):
        return numbers.read(cell)
    for spelling in (str, lambda choice: f"'{choice}", lambda choice: str(choice).upper(), lambda c: str(c).lower()):
        for choice in variable.choices:
            if normalize("NFC", spelling(choice)) == normalize("NFC", cell):
                return choice
    try:
        return numbers.read(cell)
    except SwarmtuneError:
        return cell


def _params(table: Table, space: Mapping[str, Variable], line: int, cells: Cells) -> Params:
    params = {}
    for name, variable in space.items():
        if not _is_missing(cell := cells.get(name, "")) or (cell and variable.contains(cell)):
            with table.at(line, name):
                params[name] = _variable_value(variable, cell, table.numbers)
    return params


def read_bare_points(path: PathLike, space: Space, decimal: str | None = None) -> tuple[list[Params], list[Cells]]:
    """Each row's point, and its other cells."""
    table, points = read_table(path, list(space), (), decimal), []
    for line, cells in table.rows:
        params = _params(table, space, line, cells)
        with table.at(line):
            points.append(space.checked(params))
    return points, [{name: str(unescaped(cells.get(name, ""))) for name in table.further} for _, cells in table.rows]


def _spelt_as(name: str, known: Collection[str]) -> str | None:
    return name if name in known else next((other for other in known if other.casefold() == name.casefold()), None)


class _Sheet:
    """A table whose columns have been sorted into the value, the variables, outputs and notes."""

    def __init__(self, path: PathLike, required: Sequence[str], space: Mapping[str, Variable], how: Columns) -> None:
        wanted = dict.fromkeys([*RESERVED, STATED_VIOLATION, *space, *how.objectives, *how.needed])
        self.table: Table = read_table(path, required, [name for name in wanted if name not in required], how.decimal)
        self._space, self._how, table = space, how, self.table
        self._is_export = {"id", "status", "violation"} <= set(table.columns)
        ignored = [*how.ignored, *((REPLICATES, LEFT_OUT, FRONT) if self._is_export else ())]
        self._cells = {
            name: [cells[name] for _, cells in table.rows if not _is_missing(cells.get(name))]
            for name in table.further
            if name in how.outputs or not _spelt_as(name, ignored)
        }
        self._value_columns = self._find_value_columns()
        how.read_as_value = next(iter(self._value_columns), None)
        self._needed = [name for name in dict.fromkeys([*how.objectives, *how.needed]) if name in table.columns]
        self._needed = [
            name
            for name in self._needed
            if name != VALUE and (name in how.objectives or name not in self._value_columns)
        ]
        self.result_columns = [*self._value_columns, *(name for name in how.objectives if name in self._needed)]
        further = [name for name, cells in self._cells.items() if cells and name not in self._value_columns]
        self._outputs = {name: _spelt_as(name, how.outputs) or name for name in further if self._is_output(name)}
        self._notes = {name: _spelt_as(name, how.notes) or name for name in further if name not in self._outputs}
        for name in further:
            how.notices[name] = f"The column {name!r} is kept as {'an output' if name in self._outputs else 'a note'}."
        self._remarked: dict[str, list[int]] = {}  # the lines that each warning is about

    def _is_number(self, cell: str) -> bool:
        try:
            self.table.numbers.read(cell)
        except SwarmtuneError:
            return False
        return True

    def _is_output(self, name: str) -> bool:
        if _spelt_as(name, self._how.outputs):
            return True
        if _spelt_as(name, [*self._how.notes, *_NOTE_HEADINGS]):
            return False
        return 2 * sum(map(self._is_number, self._cells[name])) > len(self._cells[name])

    def _find_value_columns(self) -> list[str]:
        """An export's own column may stand beside the one that the folder knows; a row then has either."""
        table, how = self.table, self._how
        if how.value_column is not None and how.value_column.casefold() == VALUE:
            known = [VALUE] if VALUE in table.columns else []
        elif how.value_column is not None:
            if not (found := _spelt_as(how.value_column, [*table.further, *how.needed])) or found not in table.columns:
                raise unknown(f"column of {table.source}:", how.value_column, table.further)
            known = [found]
            if _spelt_as(found, how.outputs):
                how.warnings.append(f"{found!r} was an output so far. To optimize it instead, extend with --objective.")
        else:
            spelt = (_spelt_as(name, table.columns) for name in (*how.value_names, VALUE))
            known = list(dict.fromkeys(filter(None, spelt)))
            known = known if self._is_export else known[:1]
        if known and VALUE in table.columns and VALUE not in known:
            how.notices[VALUE] = f"The column 'value' is not used; the value is read from {known[0]!r}."
        return known or (self._guessed_value_column() if VALUE in how.objectives else [])

    def _guessed_value_column(self) -> list[str]:
        how, source = self._how, self.table.source
        fitting = [
            name
            for name, cells in self._cells.items()
            if not _spelt_as(name, _NOTE_HEADINGS)
            and (not cells or any(looks_like_a_number(c) or c.casefold() in ("failed", UNCALCULATED) for c in cells))
        ]
        if len(fitting) > 1 or (fitting and (how.value_names or _spelt_as(fitting[0], how.outputs))):
            raise SwarmtuneError(
                f"{source} has no column named {[*how.value_names, VALUE][0]}. Say which of {', '.join(fitting)} "
                "holds the value, with --value-column NAME."
            )
        for name in fitting:
            how.notices[f"value {name}"] = f"The column {name!r} is read as the value."
        return fitting

    def _remark(self, text: str, line: int) -> None:
        self._remarked.setdefault(text, []).append(line)

    def finish(self) -> None:
        for text, lines in self._remarked.items():
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            self._how.warnings.append(f"{self.table.place(lines[0])}{more}: {text}")

    def _status(self, line: int, cells: Cells) -> Status:
        cell = cells.get("status", "")
        if (status := status_in(cell)) is not None:
            return status
        if not self._has_numbers(cells):
            return Status.OPEN
        if any(other.get("status") != cell for _, other in self.table.rows[:50] if self._has_numbers(other)):
            with self.table.at(line, "status"):
                raise SwarmtuneError(f"it is not clear what {cell!r:.40} means. Write ok, failed or pending.")
        self._remark(f"the status {cell!r:.40} is taken to mean ok.", line)
        return Status.WORKED

    def _has_numbers(self, cells: Cells) -> bool:
        return not all(_is_missing(cells.get(name)) for name in self.result_columns)

    def notes(self, cells: Cells) -> dict[str, str]:
        """With the text that stands in a column of numbers."""
        texts = {own: cells[name] for name, own in self._notes.items() if cells.get(name)}
        for name, own in self._outputs.items():
            if not (_is_missing(cells.get(name)) or self._is_number(cells[name])):
                texts[f"{own} (note)"] = cells[name]
        return {name: str(unescaped(text)) for name, text in texts.items()}

    def measurement(self, line: int, cells: Cells) -> Measurement | None:
        """None if the row is still pending."""
        if self.result_columns and not cells.keys() & {*self.result_columns, "status"}:
            with self.table.at(line):
                raise SwarmtuneError(f"it has no key {self.result_columns[0]!r}; null means still pending.")
        status, has_numbers = self._status(line, cells), self._has_numbers(cells)
        if status in (Status.FAILED, Status.CUT_SHORT, Status.UNDER_WAY):
            if any(looks_like_a_number(cells.get(name, "")) for name in self.result_columns):
                self._remark(f"the status is {cells['status']!r}, so the row's value is not used.", line)
            return (
                None if status is Status.UNDER_WAY else Measurement(math.nan, is_cut_short=status is Status.CUT_SHORT)
            )
        if not has_numbers:
            return None
        if status is Status.OPEN and not self._is_export:
            self._remark("the status is still pending, but the value is taken.", line)
        column = next((name for name in self._value_columns if not _is_missing(cells.get(name))), None)
        value = None if column is None else self._number(line, cells, column)
        outputs = {name: self._number(line, cells, name) for name in self._needed if not _is_missing(cells.get(name))}
        if not all(math.isfinite(outputs.get(name, 0.0)) for name in self._how.objectives):
            value = math.nan
        for name, own in self._outputs.items():
            if self._is_number(cell := cells.get(name, "")):
                outputs[own] = self.table.numbers.read(cell)
            elif not _is_missing(cell):
                self._remark(f"the column {name!r} has no plain number there, so the cell is kept as a note.", line)
        measured = Measurement(value, None, outputs)
        return measured._replace(violations=self._violations(line, cells, status, measured.has_worked))

    def _number(self, line: int, cells: Cells, column: str) -> float:
        with self.table.at(line, column):
            if cells[column] == UNCALCULATED:
                raise SwarmtuneError(f"it is {UNCALCULATED}. Open the workbook in a spreadsheet program, and save it.")
            return read_value(cells[column], self.table.numbers)

    def _violations(self, line: int, cells: Cells, status: Status, has_worked: bool) -> list[float] | None:
        """An export's column `violation` includes the limits of its day, which are never taken over."""
        column, is_exported = "violation", self._is_export and status is not Status.OPEN
        if not _is_missing(cells.get(STATED_VIOLATION)) or (is_exported and STATED_VIOLATION in cells):
            column = STATED_VIOLATION
        elif is_exported and self._how.has_limits:
            if not _is_missing(cells.get(column)) and self._number(line, cells, column) > 0:
                self._remark("the exported violation is not used; it is worked out anew from the outputs.", line)
            return None
        if not _is_missing(cells.get(column)):
            return [self._number(line, cells, column)]
        # An export leaves the violation of a pending point blank, also where there are no constraints.
        is_harmless = self._is_export and (status is Status.OPEN or column == STATED_VIOLATION or LEFT_OUT in cells)
        if column in self.table.columns and has_worked and (self._how.has_violations or not is_harmless):
            with self.table.at(line, column):
                raise SwarmtuneError("the violation is blank. Write 0 if the point breaks no constraint.")
        return None

    def report(self, id_: int, line: int, cells: Cells, measured: Measurement | None) -> Trial:
        measurements, source = [] if measured is None else [measured], f"{self.table.place(line)}: "
        return Trial(
            id_, _params(self.table, self._space, line, cells), measurements, notes=self.notes(cells), source=source
        )


def read_results(
    path: PathLike, space: Mapping[str, Variable] | None = None, how: Columns | None = None
) -> list[Trial]:
    """The rows that have a result or a note. One without a result is still pending."""
    how = how or Columns()
    sheet, reports = _Sheet(path, ["id"], space or {}, how), []
    if not sheet.result_columns and sheet.table.rows and "status" not in sheet.table.columns:
        name = how.value_names[0] if how.value_names and VALUE in how.objectives else how.objectives[0]
        raise SwarmtuneError(f"{sheet.table.source} has no column of values: add one named {name}, beside id.")
    for line, cells in sheet.table.rows:
        measured = sheet.measurement(line, cells)
        if measured is None and not (sheet.notes(cells) and looks_like_a_number(cells["id"])):
            continue
        with sheet.table.at(line, "id"):
            if _is_missing(cells["id"]):
                raise SwarmtuneError("there is a value but no id. For points that were never asked for, use --add.")
            id_ = sheet.table.numbers.read_whole(cells["id"])
        reports.append(sheet.report(id_, line, cells, measured))
    sheet.finish()
    return reports


def read_points(
    path: PathLike, space: Space, how: Columns | None = None, fill: Params | None = None
) -> tuple[list[Params], list[Trial]]:
    """The points that have no value, and the results of those that have one. Results may lie out of bounds.

    fill: the values of variables whose columns the file may lack.
    """
    how, fill = how or Columns(), fill or {}
    required = [name for name in space if name not in fill]
    try:
        sheet = _Sheet(path, list(space), space, how)
    except SwarmtuneError:
        if not fill or not required:
            raise
        sheet = _Sheet(path, required, space, how)
    filled = {name: value for name, value in fill.items() if name not in sheet.table.columns}
    how.warnings += [
        f"{sheet.table.source} has no column {name}, so it is taken to be {v}." for name, v in filled.items()
    ]
    if not sheet.table.rows:
        how.warnings.append(f"{sheet.table.source} has no rows below its headings.")
    guesses, results = [], []
    for line, cells in sheet.table.rows:
        report = sheet.report(0, line, cells, sheet.measurement(line, cells))
        for name, value in report.params.items():
            with sheet.table.at(line, name):
                checked_value(space[name], value)
        with sheet.table.at(line):
            if report.is_pending:
                guesses.append({**filled, **report.params})
                space.checked(guesses[-1])
            else:
                results.append(report._replace(params={**filled, **report.params}))
                space.checked(results[-1].params)
    sheet.finish()
    return guesses, results
