"""A folder's SQLite database: the one source of truth of a study, a comparison or an optimization."""

import contextlib
import importlib.metadata
import json
import platform
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from swarmtune.arrays import settled_seed
from swarmtune.errors import SwarmtuneError
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.storage.lease import Lease
from swarmtune.storage.snapshot import copy_into
from swarmtune.version import __version__

DATABASE, REPORT = "swarmtune.sqlite", "report.html"
FORMAT_VERSION = 3  # the newest of any kind of folder
_APPLICATION_ID = int.from_bytes(b"SWTN")
_WAIT_SECONDS, _COPY_TRIES, _TURN = 120, 5, ".turn"
_coordinated: set[Path] = set()  # the databases that this process is the coordinator of
_MADE_BY = {
    "study": "tune",
    "comparison": "compare",
    "optimization": "init or optimize",
    None: "tune, compare, optimize or init",
}


class Layout(NamedTuple):
    """What one kind of folder holds."""

    kind: str
    tables: tuple[str, ...]
    other_files: tuple[str, ...] = ()
    has_many_writers: bool = False
    version: int = 2


def _connect(database: Path | str) -> sqlite3.Connection:
    # By path and not by URI, which cannot name a Windows network share.
    return sqlite3.connect(database, timeout=_WAIT_SECONDS, isolation_level=None, check_same_thread=False)


class Store:
    """Every database error leaves here as a SwarmtuneError, with the stored data as it was.

    A folder is used in one of three ways. A reader works on a copy. A study or a comparison has one coordinator, for
    as long as it runs. The writers of an optimization take turns.
    """

    def __init__(self, folder: Path | None, access: Literal["read", "coordinate", "take turns"]) -> None:
        self.folder, self._database = folder, (folder or Path()).resolve() / DATABASE
        self._lease: Lease | None = None
        self._turn = Lease(folder / _TURN) if folder is not None and access == "take turns" else None
        self._in_use, self._depth, self._has_log = threading.RLock(), 0, False
        self._connection = _connect(":memory:")
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            if folder is not None:
                if access == "coordinate":
                    self.coordinate()
                with self._explained():
                    self._attach(is_reader=access == "read")
            on_failure.pop_all()

    def _attach(self, is_reader: bool) -> None:
        # Closing any handle on a file drops all of this process's locks on it, so its own folders are not copied.
        if not is_reader or self._database in _coordinated:
            self._connection.close()
            self._connection = _connect(self._database)
        elif not any(copy_into(self._connection, self._database) for _ in range(_COPY_TRIES)):
            turn, deadline = Lease(self._database.with_name(_TURN)), time.monotonic() + _WAIT_SECONDS
            with contextlib.ExitStack() as stack:
                with contextlib.suppress(OSError):  # a folder that it may not write to
                    if turn.acquire(_WAIT_SECONDS):
                        stack.callback(turn.release)
                while not copy_into(self._connection, self._database):
                    if time.monotonic() > deadline:
                        raise SwarmtuneError(f"{self.folder} keeps changing while it is read; try again.")

    @classmethod
    def open(cls, folder: PathLike, kind: str | None = None, *, write: bool = False, advice: str = "") -> Self:
        """An existing folder, which must be of the given kind."""
        path, advice = Path(folder), advice or f"give a folder made by {_MADE_BY[kind]}"
        if not path.is_dir():
            problem = f"{path} is not a folder" if path.exists() else f"there is no folder {path}"
            raise SwarmtuneError(f"{problem}: {advice}.")
        if write and (path / f"{DATABASE}-wal").exists():  # a study's, which only its coordinator may touch
            cls.open(folder, kind, advice=advice).close()
        store = cls(path, "take turns" if write else "read") if (path / DATABASE).is_file() else None
        with contextlib.ExitStack() as on_failure:
            if store is not None:
                on_failure.callback(store.close)
            if store is None or not store._check(kind, advice):
                raise SwarmtuneError(f"{path} holds no swarmtune work: {advice}.")
            on_failure.pop_all()
        return store

    @classmethod
    def start(
        cls,
        folder: PathLike | None,
        layout: Layout,
        settings: Mapping[str, Any],
        fill: "Callable[[Store], None] | None" = None,
        **meta: Any,
    ) -> Self:
        """A new store (in memory without a folder), or the folder's own if it was made with these settings."""
        path = None if folder is None else _usable_folder(Path(folder), layout)
        store = cls(path, "take turns" if layout.has_many_writers else "coordinate")
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(store.close)
            with store.transaction():
                if store._is_blank():
                    store._create(layout, {"settings": settings, "versions": _versions(), **meta})
                    if fill is not None:
                        fill(store)
            store._check(layout.kind, "give another path")
            refuse_changes(path, store.get("settings"), settings)
            if store._lease is not None:
                # With a write-ahead log no other program's reading can hold up the study.
                store._has_log = store.rows("PRAGMA journal_mode = WAL") == [("wal",)]
            on_failure.pop_all()
        return store

    def _is_blank(self) -> bool:
        # A process killed while it created the database leaves one without tables.
        return not self.rows("SELECT 1 FROM sqlite_master LIMIT 1")

    def _create(self, layout: Layout, meta: Mapping[str, Any]) -> None:
        for table in ("meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)", *layout.tables):
            self.rows(f"CREATE TABLE {table}")
        self.rows(f"PRAGMA application_id = {_APPLICATION_ID}")
        self.mark_version(layout.version)
        self.put(kind=layout.kind, **meta)

    @property
    def version(self) -> int:
        return int(self.rows("PRAGMA user_version")[0][0])

    def mark_version(self, version: int) -> None:
        """After a migration, so that an earlier release refuses the folder and cannot misread it."""
        self.rows(f"PRAGMA user_version = {version:d}")

    def _check(self, kind: str | None = None, advice: str = "") -> bool:
        """False if it is blank."""
        with self._explained():
            return not self._is_blank() and self._check_filled(kind, advice)

    def _check_filled(self, kind: str | None, advice: str) -> bool:
        if self.rows("PRAGMA application_id")[0][0] != _APPLICATION_ID:
            raise SwarmtuneError(f"{self.folder}/{DATABASE} is not a swarmtune database.")
        if (version := self.version) > FORMAT_VERSION:
            raise SwarmtuneError(
                f"{self.folder} has folder format {version}, from a newer swarmtune; this one reads up to format "
                f"{FORMAT_VERSION}. Upgrade swarmtune."
            )
        if kind is not None and self.get("kind") != kind:
            raise SwarmtuneError(f"{self.folder} is a folder of the kind {self.get('kind')!r}: {advice}.")
        return True

    def coordinate(self) -> None:
        """Become the folder's only coordinator until `close`."""
        assert self.folder is not None
        lease = Lease(self.folder / ".lock")
        if not lease.acquire(patience=0):
            raise SwarmtuneError(f"another swarmtune is working in {self.folder}; wait for it, or stop it.")
        self._lease = lease
        if self._turn is None:
            _coordinated.add(self._database)

    @contextlib.contextmanager
    def _in_turn(self) -> Iterator[None]:
        turn = None if self._depth else self._turn
        if turn is not None and not turn.acquire(_WAIT_SECONDS):
            raise SwarmtuneError(f"another swarmtune has been writing to {self.folder} for too long; try again.")
        self._depth += 1
        try:
            if turn is not None and self._database.exists():
                self._database.open("rb").close()  # makes NFS drop what it has cached of another machine's writes
            yield
        finally:
            self._depth -= 1
            if turn is not None:
                turn.release()

    def _keep_the_log(self) -> None:
        """Another program on another machine may have removed it. Closing moves its content to the database."""
        if not Path(f"{self._database}-wal").exists():
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._connection.close()
            self._connection = _connect(self._database)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._in_use, self._in_turn():
                yield
        except (sqlite3.Error, json.JSONDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
                advice = "It is damaged, and has been left as it is."
            elif name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                advice = "Is the disk full? What was stored is intact: make room and repeat the command."
            else:
                advice = "What was stored is intact."
            raise SwarmtuneError(f"cannot use {self.folder}/{DATABASE}: {error}. {advice}") from error

    @contextlib.contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All or nothing. Writers take turns, also across processes."""
        with self._explained():
            try:
                self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield
                if write:
                    self._confirm()
                self._connection.commit()
            finally:
                self._connection.rollback()
            if self._has_log:
                self._keep_the_log()

    def rows(self, statement: str, *values: Any) -> list[Any]:
        with self._explained():
            return self._connection.execute(statement, values).fetchall()

    def each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self._explained():
            self._connection.executemany(statement, rows)

    def replace(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        """Write whole rows, over any with the same key."""
        if rows:
            self.each(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    @property
    def changes(self) -> int:
        """How many rows this connection has written."""
        return self._connection.total_changes

    def get(self, key: str) -> Any:
        with self._explained():
            found = self.rows("SELECT value FROM meta WHERE key = ?", key)
            return json.loads(found[0][0]) if found else None

    def put(self, **entries: Any) -> None:
        self.replace("meta", [(key, json.dumps(value)) for key, value in entries.items()])

    def close(self) -> None:
        if self._has_log:
            # Back to one plain file, which can be copied or read from a read-only disk. A reader prevents that.
            with contextlib.suppress(sqlite3.Error, SwarmtuneError):
                self._confirm()
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
        self._connection.close()
        if self._lease is not None:
            _coordinated.discard(self._database)
            self._lease.release()
        self._lease, self._has_log = None, False

    def _confirm(self) -> None:
        for lease in filter(None, (self._lease, self._turn)):
            lease.confirm()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def stored_entry(folder: PathLike | None, key: str) -> Any:
    """An entry of the folder's store, or None if there is no store yet."""
    if folder is None or not (Path(folder) / DATABASE).is_file():
        return None
    with Store(Path(folder), "read") as store:
        return store.get(key) if store._check() else None


def study_seed(seed: int | None, folder: PathLike | None) -> int:
    """The seed given, or else the folder's own, so that a call without one still resumes."""
    return settled_seed((stored_entry(folder, "settings") or {}).get("seed") if seed is None else seed)


def _usable_folder(path: Path, layout: Layout) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SwarmtuneError(f"cannot use {path} as a folder: {error.strerror}. Give another path.") from error
    if not (path / DATABASE).exists():
        for name in (REPORT, *layout.other_files):
            if (path / name).exists():
                raise SwarmtuneError(f"{path} already holds {name}, which would be overwritten; use another folder.")
    return path


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "optuna")}
    return {"swarmtune": __version__, "python": platform.python_version(), **libraries}
