"""Reading a database without touching it.

SQLite's own readers tidy up after a writer that they take to be dead. On another machine whose locks are its own, that
removes the log of one that is alive. So a reader works on a copy.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from swarmtune.storage.header import head, uses_a_log, working_name

_SIDE_FILES = {"-journal": 28, "-wal": 32}  # with the sizes of their headers
_MOST_BYTES_AT_ONCE = 1 << 27  # a deserialized database cannot grow past 1 GiB


def _heads(database: Path) -> list[bytes | None]:
    """These change with every commit to the database itself, whenever a log starts over, and with a takeover."""
    header, name = head(database), working_name(database)
    return [header, *(head(f"{name}{suffix}", size) for suffix, size in _SIDE_FILES.items())]


@contextlib.contextmanager
def private_copy(database: Path) -> Iterator[Path | None]:
    """A temporary copy with its journal or log. None if a writer got in the way."""
    import shutil  # both are slow to import
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        copy, before, name = Path(folder, database.name), _heads(database), working_name(database)
        if before[0] is not None:
            shutil.copyfile(database, copy)
            for suffix in _SIDE_FILES:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(f"{name}{suffix}", f"{copy}{suffix}")
        yield copy if _heads(database) == before else None


def copy_into(memory: sqlite3.Connection, database: Path) -> bool:
    """False if a writer got in the way."""
    header, *side_files = before = _heads(database)
    is_one_file = header and not uses_a_log(header) and not any(side_files)
    if is_one_file and hasattr(memory, "deserialize") and database.stat().st_size < _MOST_BYTES_AT_ONCE:
        content = database.read_bytes()
        if _heads(database) != before:
            return False
        memory.deserialize(content)
        return True
    with private_copy(database) as copy:
        if copy is None:
            return False
        with contextlib.closing(sqlite3.connect(copy)) as connection:
            connection.backup(memory)
    return True
