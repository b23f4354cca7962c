"""Files of results, and of points to start from."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from swarmtune.errors import SwarmtuneError, unknown
from swarmtune.reading.numbers import NumberStyle, looks_like_a_number
from swarmtune.reading.tables import Cells, Table, read_table
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Variable
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement, Trial

_OWN = ("id", "value", "violation", "status", "replaced")
_MISSING = ("", "na", "n/a", "#n/a", "<na>")  # as R, Excel and pandas write it


@dataclass
class Columns:
    """How to read a file. The reader adds `notices` on its columns."""

    value_column: str | None = None
    decimal: str | None = None
    needed: Collection[str] = ()  # outputs that constraints name
    outputs: Collection[str] = ()  # columns that are known to be outputs
    has_violations: bool = False  # whether earlier results have broken a constraint
    notices: dict[str, str] = field(default_factory=dict)  # by column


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


class _Sheet:
    """A table whose columns have been sorted into the value, the variables, outputs and the unused."""

    def __init__(self, path: PathLike, required: Sequence[str], space: Mapping[str, Variable], how: Columns) -> None:
        optional = [name for name in dict.fromkeys([*_OWN, *space, *how.needed]) if name not in required]
        self.table: Table = read_table(path, required, optional, how.decimal)
        self._space, self._how = space, how
        self._cells = {
            name: [c[name] for _, c in self.table.rows if not _is_missing(c.get(name))] for name in self.table.further
        }
        self.value_column = self._value_column()
        further = [name for name in self.table.further if name != self.value_column]
        self._outputs = [
            *(name for name in how.needed if name in self.table.columns),
            *filter(self._is_numeric, further),
        ]
        for name in filter(self._cells.get, further):
            use = "is kept as an output" if name in self._outputs else "is not used: it does not hold plain numbers"
            how.notices[name] = f"The column {name!r} {use}."

    def _is_numeric(self, name: str) -> bool:
        try:
            return bool([self.table.numbers.read(cell) for cell in self._cells[name]])
        except SwarmtuneError:
            return False

    def _value_column(self) -> str | None:
        table, named = self.table, self._how.value_column
        if named is not None and named.casefold() != "value":
            found = [name for name in table.further if name.casefold() == named.casefold()]
            if not found:
                raise unknown(f"column of {table.source}:", named, table.further)
            if "value" in table.columns:
                self._how.notices["value"] = f"The column 'value' is not used; the value is read from {found[0]!r}."
            return named if named in found else found[0]
        if "value" in table.columns:
            return "value"
        fitting = [
            name
            for name, cells in self._cells.items()
            if not cells or any(looks_like_a_number(cell) or cell.casefold() == "failed" for cell in cells)
        ]
        if len(fitting) > 1 or set(fitting) & set(self._how.outputs):
            raise SwarmtuneError(
                f"{table.source} has no column named value. Say which of {', '.join(fitting)} holds it, with "
                "--value-column NAME."
            )
        for name in fitting:
            self._how.notices[f"value {name}"] = f"The column {name!r} is read as the value."
        return fitting[0] if fitting else None

    def has_value(self, cells: Cells) -> bool:
        if self.value_column is not None and self.value_column not in cells:
            raise SwarmtuneError(f"it has no key {self.value_column!r}; null means still pending.")
        return self.value_column is not None and not _is_missing(cells[self.value_column])

    def params(self, cells: Cells) -> Params:
        present = {
            name: variable
            for name, variable in self._space.items()
            if not _is_missing(cells.get(name)) or (cells.get(name) and variable.contains(cells[name]))
        }
        return {name: _variable_value(variable, cells[name], self.table.numbers) for name, variable in present.items()}

    def told(self, id_: int, line: int, cells: Cells) -> Trial:
        numbers = self.table.numbers
        value = read_value(cells[self.value_column or ""], numbers)
        outputs = {name: numbers.read(cells[name]) for name in self._outputs if not _is_missing(cells.get(name))}
        violations = None if _is_missing(cells.get("violation")) else [numbers.read(cells["violation"])]
        # An export leaves the violation of a pending point blank, also where there are no constraints.
        is_harmless = cells.get("status") == "pending" and not self._how.has_violations
        if violations is None and "violation" in self.table.columns and math.isfinite(value) and not is_harmless:
            raise SwarmtuneError("the violation is blank. Write 0 if the point breaks no constraint.")
        return Trial(
            id_,
            self.params(cells),
            [Measurement(value, violations, outputs)],
            source=f"{self.table.source}, line {line}: ",
        )


def read_results(
    path: PathLike, space: Mapping[str, Variable] | None = None, how: Columns | None = None
) -> list[Trial]:
    """The rows that have a value. Those without one are still pending."""
    sheet, results = _Sheet(path, ["id"], space or {}, how or Columns()), []
    if sheet.value_column is None and sheet.table.rows:
        raise SwarmtuneError(f"{sheet.table.source} has no column of values: add one named value, beside id.")
    for line, cells in sheet.table.rows:
        with sheet.table.at(line):
            if sheet.has_value(cells):
                if _is_missing(cells["id"]):
                    raise SwarmtuneError("there is a value but no id. For points that were never asked for, use --add.")
                results.append(sheet.told(sheet.table.numbers.read_whole(cells["id"]), line, cells))
    return results


def read_points(path: PathLike, space: Space, how: Columns | None = None) -> tuple[list[Params], list[Trial]]:
    """The points that have no value, and the results of those that have one. Results may lie out of bounds."""
    sheet, guesses, results = _Sheet(path, list(space), space, how or Columns()), [], []
    for line, cells in sheet.table.rows:
        with sheet.table.at(line):
            if sheet.has_value(cells):
                results.append(sheet.told(0, line, cells))
                space.checked(sheet.params(cells))
            else:
                guesses.append(sheet.params(cells))
                space.coordinates(guesses[-1])
    return guesses, results
