"""A folder's SQLite database: the one source of truth of a study, a comparison or an optimization."""

import contextlib
import importlib.metadata
import json
import platform
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import filelock

from swarmtune.arrays import settled_seed
from swarmtune.errors import SwarmtuneError
from swarmtune.files import PathLike
from swarmtune.version import __version__

DATABASE, REPORT = "swarmtune.sqlite", "report.html"
FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"SWTN")
_WAIT_SECONDS = 120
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


class Store:
    """Every database error leaves here as a SwarmtuneError, with the stored data as it was."""

    def __init__(self, folder: Path | None, *, create: bool) -> None:
        self.folder = folder
        self._lock: filelock.BaseFileLock | None = None
        self._in_use = threading.RLock()
        address = ":memory:" if folder is None else (folder / DATABASE).resolve().as_uri()
        mode = "" if create else "?mode=rw"  # SQLite falls back to reading where it may not write
        with self._explained():
            self._connection = sqlite3.connect(
                address + mode, uri=True, timeout=_WAIT_SECONDS, isolation_level=None, check_same_thread=False
            )

    @classmethod
    def open(cls, folder: PathLike, kind: str | None = None) -> Self:
        """An existing folder, which must be of the given kind."""
        path, advice = Path(folder), f"give a folder made by {_MADE_BY[kind]}"
        if not path.is_dir():
            problem = f"{path} is not a folder" if path.exists() else f"there is no folder {path}"
            raise SwarmtuneError(f"{problem}: {advice}.")
        store = cls(path, create=False) if (path / DATABASE).is_file() else None
        with contextlib.ExitStack() as on_failure:
            if store is not None:
                on_failure.callback(store.close)
            if store is None or store._is_blank():
                raise SwarmtuneError(f"{path} holds no swarmtune work: {advice}.")
            store._check(kind, advice)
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
        store = cls(path, create=True)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(store.close)
            with store.transaction():
                if store._is_blank():
                    store._create(layout, {"settings": settings, "versions": _versions(), **meta})
                    if fill is not None:
                        fill(store)
            store._check(layout.kind, "give another path")
            refuse_changes(path, store.get("settings"), settings)
            on_failure.pop_all()
        return store

    def _is_blank(self) -> bool:
        # A process killed while it created the database leaves one without tables.
        return not self.rows("SELECT 1 FROM sqlite_master LIMIT 1")

    def _create(self, layout: Layout, meta: Mapping[str, Any]) -> None:
        for table in ("meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)", *layout.tables):
            self.rows(f"CREATE TABLE {table}")
        self.rows(f"PRAGMA application_id = {_APPLICATION_ID}")
        self.mark_as_current()
        self.put(kind=layout.kind, **meta)

    def mark_as_current(self) -> None:
        """After a migration, so that an earlier release refuses the folder and cannot misread it."""
        self.rows(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _check(self, kind: str | None = None, advice: str = "") -> None:
        if self.rows("PRAGMA application_id")[0][0] != _APPLICATION_ID:
            raise SwarmtuneError(f"{self.folder}/{DATABASE} is not a swarmtune database.")
        version = self.rows("PRAGMA user_version")[0][0]
        if version > FORMAT_VERSION:
            raise SwarmtuneError(
                f"{self.folder} has folder format {version}, from a newer swarmtune; this one reads up to format "
                f"{FORMAT_VERSION}. Upgrade swarmtune."
            )
        if kind is not None and self.get("kind") != kind:
            raise SwarmtuneError(f"{self.folder} is a folder of the kind {self.get('kind')!r}: {advice}.")

    def coordinate(self, *, many_hosts: bool = False) -> None:
        """Become the folder's only coordinator until `close`. The system frees the lock of a killed process."""
        if self.folder is None:
            return
        lock = filelock.FileLock(self.folder / ".lock", thread_local=False)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            self.close()
            raise SwarmtuneError(f"another swarmtune is working in {self.folder}; wait for it, or stop it.") from None
        self._lock = lock
        if not many_hosts:
            # With a write-ahead log no reader can hold up the study. It needs memory shared on one host.
            self.rows("PRAGMA journal_mode = WAL")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._in_use:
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
                self._connection.commit()
            finally:
                self._connection.rollback()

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
        if self._lock is not None:
            # Back to one plain file, which can be copied or read from a read-only disk. A reader prevents that.
            with contextlib.suppress(sqlite3.Error):
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
            self._lock.release()
            self._lock = None
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def stored_entry(folder: PathLike | None, key: str) -> Any:
    """An entry of the folder's store, or None if there is no store yet."""
    if folder is None or not (Path(folder) / DATABASE).is_file():
        return None
    with Store(Path(folder), create=False) as store:
        if store._is_blank():
            return None
        store._check()
        return store.get(key)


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


def refuse_changes(
    place: PathLike | None,
    stored: Mapping[str, Any],
    wanted: Mapping[str, Any],
    advice: str = "Repeat those settings to resume it, or give another path.",
) -> None:
    changes = list(_differences(*json.loads(json.dumps([stored, wanted]))))
    if changes:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise SwarmtuneError(f"{place} was started with other settings: {'; '.join(changes[:3])}{more}. {advice}")


def _differences(stored: Any, wanted: Any, name: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            yield from _differences(stored.get(key), wanted.get(key), f"{name}.{key}" if name else key)
    elif stored != wanted:
        before, now = ("not set" if value is None else f"{value!r:.60}" for value in (stored, wanted))
        yield f"{name} was {before} and is now {now}"


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "optuna")}
    return {"swarmtune": __version__, "python": platform.python_version(), **libraries}
