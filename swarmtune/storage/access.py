"""Who is connected to a folder's database, and under which lease.

A reader works on a copy. A study or a comparison has one coordinator, for as long as it runs. The writers of an
optimization take turns, and are connected only during a turn.
"""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from swarmtune.errors import SwarmtuneError
from swarmtune.storage.fencing import WAIT_SECONDS, FencedDatabase, connect, switch_log
from swarmtune.storage.files import coordinated
from swarmtune.storage.lease import Lease, TakenOverError
from swarmtune.storage.snapshot import copy_into

DATABASE, TURN = "swarmtune.sqlite", ".turn"
Role = Literal["read", "coordinate", "take turns"]
_COPY_TRIES = 5
_running: dict[Path, FencedDatabase] = {}  # the databases that this process is the coordinator of


class Access:
    def __init__(self, folder: Path | None, role: Role) -> None:
        self._folder, self._role = (folder or Path()).resolve(), role if folder else None
        self._database, self._shown = self._folder / DATABASE, folder
        self._lease: Lease | None = None
        self._turn: Lease | None = None
        self._fenced: FencedDatabase | None = None
        self._loss: TakenOverError | None = None
        self._has_log, self._earlier_changes = False, 0
        self._idle = self.connection = connect(":memory:")

    def open(self) -> None:
        if self._role == "read":
            self._copy()
        elif self._role == "coordinate":
            lease = coordinated[self._folder] = self.coordinate()
            _running[self._database] = self._connect(lease)

    def _copy(self) -> None:
        if self._copy_own() or any(copy_into(self.connection, self._database) for _ in range(_COPY_TRIES)):
            return
        turn, deadline = Lease(self._folder / TURN), time.monotonic() + WAIT_SECONDS
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # a folder that it may not write to
                if turn.acquire(WAIT_SECONDS):
                    stack.callback(turn.release)
            while not copy_into(self.connection, self._database):
                if time.monotonic() > deadline:
                    raise SwarmtuneError(f"{self._shown} keeps changing while it is read; try again.")

    def _copy_own(self) -> bool:
        """Closing any handle on a file drops all of this process's locks on it, so SQLite copies its own folders."""
        if (fenced := _running.get(self._database)) is None:
            return False
        with contextlib.suppress(TakenOverError), contextlib.closing(fenced.connect()) as connection:
            try:
                connection.backup(self.connection)
            finally:
                fenced.lease.confirm()
            return True
        return False

    def coordinate(self) -> Lease:
        lease = Lease(self._folder / ".lock")
        if not lease.acquire(patience=0):
            raise SwarmtuneError(f"another swarmtune is working in {self._shown}; wait for it, or stop it.")
        self._lease = lease
        if self._role != "coordinate":
            with lease.succession():
                pass  # here the turn guards the database, and a deposed coordinator stops at its next one
        return lease

    def _connect(self, lease: Lease) -> FencedDatabase:
        self._fenced = FencedDatabase(self._database, lease)
        self.connection = self._fenced.connect()
        return self._fenced

    def _disconnect(self) -> None:
        if self.connection is not self._idle:
            self._earlier_changes += self.connection.total_changes
            self.connection.close()
            self.connection = self._idle

    def _leave(self) -> None:
        self._disconnect()
        if self._fenced is not None:
            self._fenced.close()
        self._fenced = None

    @property
    def changes(self) -> int:
        return self._earlier_changes + self.connection.total_changes

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """Around every use. Whatever goes wrong after a takeover, the takeover is the error."""
        if self._loss is not None:
            raise self._loss
        with contextlib.ExitStack() as stack:
            try:
                if self._role == "take turns" and self._turn is None:
                    self._take_turn(stack)
                yield
            except (sqlite3.Error, OSError, TakenOverError):
                self.confirm()
                raise

    def _take_turn(self, stack: contextlib.ExitStack) -> None:
        turn = Lease(self._folder / TURN)
        stack.callback(self._end_turn, turn)
        if not turn.acquire(WAIT_SECONDS):
            raise SwarmtuneError(f"another swarmtune has been writing to {self._shown} for too long; try again.")
        self._turn = turn
        self._connect(turn)

    def _end_turn(self, turn: Lease) -> None:
        self._leave()
        self._turn = None
        turn.release()

    def confirm(self) -> None:
        try:
            for lease in filter(None, (self._lease, self._turn)):
                lease.confirm()
        except TakenOverError as loss:
            self._loss = loss
            raise

    def commit(self) -> None:
        self.confirm()
        self.connection.commit()
        self.confirm()  # a successor has copied what was committed before its takeover, and maybe no more
        if self._has_log and self._fenced is not None and not Path(f"{self._fenced.name}-wal").exists():
            # Another program on another machine has removed the log, which only this connection can still read.
            self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._disconnect()
            self.connection = self._fenced.connect()

    def start_log(self) -> None:
        """With a write-ahead log no other program's reading can hold up the coordinator."""
        if self._role == "coordinate":
            has_one = self.connection.execute("PRAGMA journal_mode").fetchall() == [("wal",)]
            self._has_log = has_one or switch_log(self.connection, is_on=True)

    def close(self) -> None:
        has_said_so = self._loss is not None
        if self._has_log:
            # Back to one plain file, which can be copied or read from a read-only disk. A reader prevents that.
            with contextlib.suppress(sqlite3.Error, OSError, TakenOverError):
                self.confirm()
                self.connection.execute("PRAGMA busy_timeout = 0")
                switch_log(self.connection, is_on=False)
        if self._lease is not None and coordinated.get(self._folder) is self._lease:
            del coordinated[self._folder]
            _running.pop(self._database, None)
        self._leave()
        self._idle.close()
        lease, self._lease, self._role, self._has_log = self._lease, None, None, False
        if lease is not None and not lease.release() and not has_said_so:
            self._loss = lease.loss()  # or its caller would go on to write a report over the successor's
            raise self._loss
