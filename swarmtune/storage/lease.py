"""A lock on a folder that holds across machines, also where each machine's file locks are its own.

The system's lock settles it between the processes of one machine. Between machines the holder keeps rewriting a
file, and one that has stopped doing so is taken to be dead.
"""

import contextlib
import functools
import inspect
import itertools
import os
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Any

import filelock

from swarmtune.errors import SwarmtuneError

_BEAT_SECONDS, _SILENCE_SECONDS = 1.0, 8.0
# Where the system has no locks, newer versions would leave a marker file that no other machine dares to remove.
_NATIVE_ONLY: dict[str, Any] = {
    name: False for name in ("fallback_to_soft",) if name in inspect.signature(filelock.FileLock.__init__).parameters
}


@functools.cache
def _machine() -> str:
    """Containers on different machines can have the same name."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return f"{socket.gethostname()}/{boot.read_text().strip() if boot.exists() else ''}".replace(" ", "_")


def _has_ended(process: str) -> bool:
    try:
        if os.name == "posix":  # on Windows this call is no question, but a signal
            os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except (OSError, ValueError):
        pass
    return False


class Lease:
    def __init__(self, path: Path) -> None:
        self._lock, self._path = filelock.FileLock(path, thread_local=False, **_NATIVE_ONLY), Path(f"{path}.owner")
        self._name, self._released = "", threading.Event()
        self._writing = threading.Lock()

    def acquire(self, patience: float) -> bool:
        """False if a live holder has kept it for `patience` seconds. A dead one is always waited out."""
        deadline, is_alone_here = time.monotonic() + patience, True
        try:
            self._lock.acquire(timeout=patience, poll_interval=0.01)
        except filelock.Timeout:
            return False
        except (NotImplementedError, OSError):  # a file system without locks
            is_alone_here = False
        self._name = f"{_machine()} {os.getpid()} {secrets.token_hex(8)}"
        has_it = False
        try:
            has_it = self._claim(deadline, is_alone_here)
        finally:
            if not has_it:
                self._lock.release()
        if has_it:
            self._released = threading.Event()
            threading.Thread(target=self._beat, args=(self._released,), daemon=True).start()
        return has_it

    def _holder(self) -> str | None:
        try:
            return self._path.read_text(errors="replace")  # opening it makes NFS fetch it anew
        except FileNotFoundError:
            return None

    def _claim(self, deadline: float, is_alone_here: bool) -> bool:
        seen, since = None, time.monotonic()
        while True:
            try:
                with self._path.open("x") as file:
                    file.write(f"{self._name} 0")
                return True
            except FileExistsError:
                holder = self._holder()
            if holder is None:
                continue
            machine, process, *_ = [*holder.split(), "", ""]
            if holder != seen:
                if seen is not None and time.monotonic() > deadline:
                    return False
                seen, since = holder, time.monotonic()
            is_dead = machine == _machine() and (is_alone_here or _has_ended(process))
            if is_dead or time.monotonic() - since > _SILENCE_SECONDS:
                self._path.unlink(missing_ok=True)
            else:
                time.sleep(0.02)

    def _is_held(self) -> bool:
        return (self._holder() or "").startswith(self._name)

    def _beat(self, released: threading.Event) -> None:
        for count in itertools.count(1):
            if released.wait(_BEAT_SECONDS):
                return
            with self._writing, contextlib.suppress(OSError), self._path.open("r+") as file:
                if not released.is_set() and file.read().startswith(self._name):
                    file.seek(0)
                    file.write(f"{self._name} {count}")

    def confirm(self) -> None:
        """Before each write: a holder that was frozen for a while may have been taken for dead."""
        if not self._is_held():
            raise SwarmtuneError(f"another swarmtune has taken over {self._path.parent}, so this one has stopped.")

    def release(self) -> None:
        self._released.set()
        with self._writing, contextlib.suppress(OSError):
            if self._is_held():
                self._path.unlink()
        self._lock.release()
