"""Reading a database without touching it.

SQLite's own readers tidy up after a writer that they take to be dead. On another machine whose locks are its own, that
removes the log of one that is alive. So a reader works on a copy.
"""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

_SIDE_FILES = ("-journal", "-wal")


def _heads(database: Path) -> list[bytes | None]:
    """These change with every commit to the database itself, and whenever a log starts over."""
    heads: list[bytes | None] = []
    for suffix, size in (("", 100), ("-journal", 28), ("-wal", 32)):
        try:
            with Path(f"{database}{suffix}").open("rb") as file:
                heads.append(file.read(size))
        except FileNotFoundError:
            heads.append(None)
    return heads


def copy_into(memory: sqlite3.Connection, database: Path) -> bool:
    """False if a writer got in the way."""
    with tempfile.TemporaryDirectory() as folder:
        copy, before = Path(folder, database.name), _heads(database)
        shutil.copyfile(database, copy)
        for suffix in _SIDE_FILES:
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(f"{database}{suffix}", f"{copy}{suffix}")
        if _heads(database) != before:
            return False
        with contextlib.closing(sqlite3.connect(copy)) as connection:
            connection.backup(memory)
    return True
