"""A folder's SQLite database: the one source of truth of a study, a comparison or an optimization."""

import contextlib
import json
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from swarmtune.errors import SwarmtuneError
from swarmtune.storage.access import DATABASE, TURN, Access, Role
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.storage.header import PER_TAKEOVER
from swarmtune.version import __version__

__all__ = ["DATABASE", "FORMAT_VERSION", "REPORT", "Layout", "Store", "stored_entry", "study_seed"]

REPORT = "report.html"
FORMAT_VERSION = 3  # the newest of any kind of folder
_APPLICATION_ID = int.from_bytes(b"SWTN")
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


class Store:
    """Every database error leaves here as a SwarmtuneError, with the stored data as it was."""

    def __init__(self, folder: Path | None, access: Role) -> None:
        self.folder, self._access, self._in_use = folder, Access(folder, access), threading.RLock()
        self._is_in_transaction = False
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            if access != "take turns":
                with self._explained(), self._explained_files():
                    self._access.open()
            on_failure.pop_all()

    @classmethod
    def open(cls, folder: PathLike, kind: str | None = None, *, write: bool = False, advice: str = "") -> Self:
        """An existing folder, which must be of the given kind."""
        path, advice = Path(folder), advice or f"give a folder made by {_MADE_BY[kind]}"
        if not path.is_dir():
            problem = f"{path} is not a folder" if path.exists() else f"there is no folder {path}"
            raise SwarmtuneError(f"{problem}: {advice}.")
        if write and not _has_only_turns(path):  # it may be a study's, which only its coordinator may touch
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
        if path is not None and (path / DATABASE).is_file():
            with cls(path, "read") as copy:  # a folder of another kind may be in use under another lease
                copy._check(layout.kind, "give another path")
        store = cls(path, "take turns" if layout.has_many_writers else "coordinate")
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(store.close)
            with store._explained():
                with store.transaction():
                    if store._is_blank():
                        store._create(layout, {"settings": settings, "versions": _versions(), **meta})
                        if fill is not None:
                            fill(store)
                    store._check(layout.kind, "give another path")
                    refuse_changes(path, store.get("settings"), settings)
                store._access.start_log()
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
        return int(self.rows("PRAGMA user_version")[0][0]) % PER_TAKEOVER

    def mark_version(self, version: int) -> None:
        """After a migration, so that an earlier release refuses the folder and cannot misread it."""
        with self._explained():
            takeovers = self.rows("PRAGMA user_version")[0][0] // PER_TAKEOVER
            self.rows(f"PRAGMA user_version = {takeovers * PER_TAKEOVER + version:d}")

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
        with self._explained_files():
            self._access.coordinate()

    @contextlib.contextmanager
    def _explained_files(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._access.confirm()
            raise SwarmtuneError(f"cannot use {self.folder}: {error.strerror}. What was stored is intact.") from error

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._in_use, contextlib.ExitStack() as stack:
                with self._explained_files():
                    stack.enter_context(self._access.in_turn())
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
            connection = self._access.connection
            try:
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._is_in_transaction = True
                yield
                self._access.commit()
            finally:
                self._is_in_transaction = False
                if connection is self._access.connection:
                    connection.rollback()

    @contextlib.contextmanager
    def _statement(self) -> Iterator[sqlite3.Connection]:
        """A statement on its own is a transaction too, since no commit may go without its checks of the lease."""
        with self._in_use, self._explained() if self._is_in_transaction else self.transaction(write=False):
            yield self._access.connection

    def rows(self, statement: str, *values: Any) -> list[Any]:
        with self._statement() as connection:
            return connection.execute(statement, values).fetchall()

    def each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self._statement() as connection:
            connection.executemany(statement, rows)

    def replace(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        """Write whole rows, over any with the same key."""
        if rows:
            self.each(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    @property
    def changes(self) -> int:
        """How many rows this store has written."""
        return self._access.changes

    def get(self, key: str) -> Any:
        with self._explained():
            found = self.rows("SELECT value FROM meta WHERE key = ?", key)
            return json.loads(found[0][0]) if found else None

    def put(self, **entries: Any) -> None:
        self.replace("meta", [(key, json.dumps(value)) for key, value in entries.items()])

    def close(self) -> None:
        with self._in_use:
            self._access.close()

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
    from swarmtune.arrays import settled_seed  # here and below, to keep `tell` and `status` quick

    return settled_seed((stored_entry(folder, "settings") or {}).get("seed") if seed is None else seed)


def _has_only_turns(path: Path) -> bool:
    return (path / TURN).exists() and not any(path.glob(f"{DATABASE}*-wal"))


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
    import importlib.metadata
    import platform

    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "optuna")}
    return {"swarmtune": __version__, "python": platform.python_version(), **libraries}
