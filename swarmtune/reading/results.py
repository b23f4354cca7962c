"""Files of results, and of points to start from."""

import math
from typing import Any, NamedTuple
from unicodedata import normalize

from swarmtune.errors import SwarmtuneError
from swarmtune.files import PathLike
from swarmtune.reading.numbers import NumberStyle
from swarmtune.reading.tables import Cells, read_table
from swarmtune.space import Params, Space
from swarmtune.variables import Choice, Variable


class Told(NamedTuple):
    id: int
    value: float  # NaN for a failure
    violation: float = 0.0
    origin: str = ""  # the file and line, for messages
    error: str | None = None


def read_value(cell: str, numbers: NumberStyle) -> float:
    if cell.casefold() == "failed":
        return math.nan
    try:
        return numbers.read(cell)
    except SwarmtuneError as error:
        hint = "" if "ambiguous" in str(error) else " A value is a number, nan or failed; empty means still pending."
        raise SwarmtuneError(f"{error}{hint}") from None


def _violation(cells: Cells, numbers: NumberStyle) -> float:
    violation = numbers.read(cells["violation"]) if cells.get("violation") else 0.0
    return 0.0 if violation < 0 else violation


def read_results(path: PathLike) -> list[Told]:
    """The rows that have a value. Those without one are still pending."""
    table, results = read_table(path, ("id", "value"), ("violation",)), []
    for line, cells in table.rows:
        if cells["value"]:
            with table.at(line):
                if not cells["id"]:
                    raise SwarmtuneError("there is a value but no id.")
                id_, value = table.numbers.read_whole(cells["id"]), read_value(cells["value"], table.numbers)
                results.append(Told(id_, value, _violation(cells, table.numbers), f"{table.source}, line {line}: "))
    return results


def _variable_value(variable: Variable, cell: str, numbers: NumberStyle) -> Any:
    if not isinstance(variable, Choice):
        return numbers.read(cell)
    for spelling in (str, lambda choice: f"'{choice}", lambda choice: str(choice).upper()):
        for choice in variable.choices:
            if normalize("NFC", spelling(choice)) == normalize("NFC", cell):
                return choice
    try:
        return numbers.read(cell)
    except SwarmtuneError:
        return cell


def read_starting_points(path: PathLike, space: Space) -> dict[str, Any]:
    """An optimizer's `guesses` (rows without a value) and `evaluated` (rows with one)."""
    table = read_table(path, list(space), ("value", "violation"))
    guesses: list[Params] = []
    evaluated: list[tuple[Params, float, float]] = []
    for line, cells in table.rows:
        with table.at(line):
            params = {name: _variable_value(v, cells[name], table.numbers) for name, v in space.items() if cells[name]}
            space.coordinates(params)
            if cells.get("value"):
                evaluated.append((params, read_value(cells["value"], table.numbers), _violation(cells, table.numbers)))
            else:
                guesses.append(params)
    return {"guesses": guesses or None, "evaluated": [list(column) for column in zip(*evaluated, strict=True)] or None}
