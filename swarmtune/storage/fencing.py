"""Opening a database for writing so that a process that has lost its lease cannot reach it.

Such a process may wake anywhere, also inside SQLite. It then has descriptors, and the names of the journal and the log.
So whoever takes over replaces the database by a copy, which no old descriptor reaches, and which counts one more
takeover. From then on writers open it through a hard link named after that count, so their journals and logs have
names that the old holder does not know. Renaming the copy makes both changes at once, so a kill leaves all or nothing.
"""

import contextlib
import errno
import os
import sqlite3
import stat
from pathlib import Path

from swarmtune.storage.files import write_atomically
from swarmtune.storage.header import PER_TAKEOVER, TAKEOVER_SUFFIX, takeovers, working_name
from swarmtune.storage.lease import Lease
from swarmtune.storage.snapshot import private_copy

WAIT_SECONDS = 120
_MOST_TAKEOVERS = 2**15 - 1  # then the count starts again at 1
_SIDE_FILES = ("-journal", "-wal", "-shm")
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)


def connect(database: Path | str) -> sqlite3.Connection:
    # By path and not by URI, which cannot name a Windows network share.
    return sqlite3.connect(database, timeout=WAIT_SECONDS, isolation_level=None, check_same_thread=False)


class FencedDatabase:
    """For use while the lease is held. Confirm the lease before each commit, and again before relying on it."""

    def __init__(self, database: Path, lease: Lease) -> None:
        self._database, self.lease = database, lease
        with lease.succession() as has_rival:
            if has_rival:
                self._replace_by_a_copy(takeovers(database) % _MOST_TAKEOVERS + 1)
        self.name = working_name(database)
        if self.name != database:
            self._remove_leftovers()  # which also confirms that the name is this holder's, and not a later one's
            if not self._link():
                self._replace_by_a_copy(0)
                self.name = database

    def _replace_by_a_copy(self, count: int) -> None:
        database, content = self._database, None
        while content is None:  # a rival that is awake stops after one commit
            self.lease.confirm()
            with private_copy(database) as copy:
                if copy is not None:
                    with contextlib.closing(connect(copy)) as connection:
                        connection.execute("PRAGMA synchronous = OFF")
                        connection.execute("PRAGMA journal_mode = DELETE")
                        version = connection.execute("PRAGMA user_version").fetchone()[0] % PER_TAKEOVER
                        connection.execute(f"PRAGMA user_version = {count * PER_TAKEOVER + version}")
                    content = copy.read_bytes()
        permissions = stat.S_IMODE(database.stat().st_mode) if database.exists() else None
        write_atomically(database, content, self.lease, permissions)
        self._remove_leftovers()

    def _remove_leftovers(self) -> None:
        """The links, journals and logs of the files that the present one has replaced."""
        database, name = self._database.name, working_name(self._database).name
        own = {name, *(name + suffix for suffix in _SIDE_FILES)}
        first = {database + suffix for suffix in _SIDE_FILES}
        files = {file.name for file in self._database.parent.iterdir()} - own
        self.lease.confirm()
        for file in files:
            if file in first or file.startswith(database + TAKEOVER_SUFFIX):
                with contextlib.suppress(OSError):
                    self._database.with_name(file).unlink()

    def _link(self) -> bool:
        """False on a file system without hard links, where only the old holder's descriptors can be fenced off."""
        self.name.unlink(missing_ok=True)  # in a folder that was copied after a kill it is a file of its own
        try:
            os.link(self._database, self.name)
        except OSError as error:
            if error.errno in _NO_HARD_LINKS:
                return False
            raise
        return True

    def connect(self) -> sqlite3.Connection:
        connection = connect(self.name)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(connection.close)
            self.lease.confirm()  # or it may have opened a successor's file, which SQLite has not yet acted on
            # So that nothing is written before the commit, and a journal that is made too late is never replayed.
            connection.execute("PRAGMA cache_spill = OFF")
            on_failure.pop_all()
        return connection

    def close(self) -> None:
        """After its connections."""
        with contextlib.suppress(OSError):
            if self.name != self._database:
                self.name.unlink(missing_ok=True)
            if self.name != working_name(self._database):  # SQLite may have made empty ones on waking
                for suffix in _SIDE_FILES:
                    Path(f"{self.name}{suffix}").unlink(missing_ok=True)


def switch_log(connection: sqlite3.Connection, is_on: bool) -> bool:
    """Whether it now has a write-ahead log.

    Only a flag in the header changes. That needs no journal, and one made too late would lie beside a successor's file.
    """
    connection.execute("PRAGMA journal_mode = MEMORY")
    if is_on and connection.execute("PRAGMA journal_mode = WAL").fetchall() == [("wal",)]:
        return True
    connection.execute("PRAGMA journal_mode = DELETE")
    return False
