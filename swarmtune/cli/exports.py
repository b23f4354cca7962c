"""Writing a table to a file that a command names."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError


def check_target(path: Path, instead: str) -> None:
    """Before any work is done. An existing file may be the very sheet that results are being typed into."""
    from swarmtune.writing.spreadsheet import table_bytes

    if path.exists():
        raise SwarmtuneError(f"{path} exists; export to a new file, or {instead} and redirect.")
    if not path.parent.is_dir():
        raise SwarmtuneError(f"cannot write {path}: there is no folder {path.parent}.")
    table_bytes(path, ["id"], [])


def write_table(path: Path, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from swarmtune.storage.files import write_atomically
    from swarmtune.writing.spreadsheet import table_bytes

    write_atomically(path, table_bytes(path, columns, rows))


def write_history(path: Path, results: Any) -> None:
    """Of an optimization, a study or a comparison."""
    from swarmtune.reading.numbers import plain_number
    from swarmtune.storage.files import write_atomically
    from swarmtune.writing.spreadsheet import unescaped

    if hasattr(results, "_exported"):
        write_table(path, *results._exported())
    elif path.suffix.lower() in (".xlsx", ".tsv", ".jsonl"):
        columns, *rows = csv.reader(io.StringIO(results.to_csv()))

        def typed(cell: str) -> Any:
            if cell.removeprefix("-").isdecimal():
                return int(cell)
            return (unescaped(cell) or None) if (number := plain_number(cell)) is None else number

        write_table(path, columns, [list(map(typed, row)) for row in rows])
    else:
        write_atomically(path, "\ufeff" + results.to_csv())  # Excel needs the mark to read UTF-8
