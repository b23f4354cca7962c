"""Files outside the evaluations' folders, through which one evaluation could read another's output."""

import contextlib
import hashlib
import itertools
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

_MOST_WATCHED_IN_A_FOLDER = 200
_AGE_NANOSECONDS = 10 * 10**9  # more than any file system's clock step
_MOST_COMPARED = 16 * 2**20
_turn = threading.Lock()


@contextlib.contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """One evaluation at a time, among threads and, where a lock file can be made, among processes."""
    with _turn, contextlib.ExitStack() as stack:
        if path.parent.is_dir():
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(path.with_name(f".{path.name}.lock")))
        yield


class EarlierContent:
    """What a result file holds before the program runs, to tell afterwards what the program wrote."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        self._modified: int | None = None
        if path.is_file():
            about = path.stat()
            # Made older, since a write within the same step of the clock would not show.
            with contextlib.suppress(PermissionError):
                os.utime(path, ns=(about.st_atime_ns, about.st_mtime_ns - _AGE_NANOSECONDS))
            self._size, self._modified = about.st_size, path.stat().st_mtime_ns
            self._digest = self._digest_of_lines()

    def _digest_of_lines(self) -> bytes | None:
        with self._path.open("rb") as file:
            file.seek(max(0, self._size - _MOST_COMPARED))
            content = file.read(min(self._size, _MOST_COMPARED))
        return hashlib.sha256(content).digest() if content.endswith(b"\n") else None

    def start_of_new(self) -> int | None:
        """Where the new content begins, which is above 0 if it was appended. None if nothing was written."""
        if not self._path.is_file() or self._path.stat().st_mtime_ns == self._modified:
            return None
        has_grown = 0 < self._size < self._path.stat().st_size
        return self._size if has_grown and self._digest and self._digest == self._digest_of_lines() else 0


def _modification_times(path: Path) -> dict[Path, int]:
    with contextlib.suppress(OSError, ValueError):
        files = itertools.islice(path.iterdir(), _MOST_WATCHED_IN_A_FOLDER) if path.is_dir() else [path]
        return {file: file.stat().st_mtime_ns for file in files if file.is_file()}
    return {}


class WriteWatch:
    """Says once that the program writes to a file or folder which every evaluation is given."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self._unreported = {path: _modification_times(path) for path in paths}

    def check(self) -> None:
        for path, before in self._unreported.copy().items():
            if _modification_times(path) != before and self._unreported.pop(path, None) is not None:
                logging.getLogger("swarmtune").warning(
                    "%s was written to during an evaluation, and all evaluations share it. If the program reads back "
                    "what it writes there, results get mixed up: put a placeholder in its name, or copy it with "
                    "--template FOLDER.",
                    path,
                )
