"""What one machine knows for certain: its name, which of its processes live, and who holds its file locks."""

import functools
import os
import re
import sys
from pathlib import Path


@functools.cache
def name() -> str:
    """Containers on different machines can have the same host name, so the boot's id is part of it."""
    import socket  # only writers need it, and it is slow to import

    boot = Path("/proc/sys/kernel/random/boot_id")
    return as_word(f"{socket.gethostname()}/{boot.read_text().strip() if boot.exists() else ''}")


def as_word(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)


def has_ended(process: str) -> bool:
    try:
        if os.name == "posix":  # on Windows this call is no question, but a signal
            os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except (OSError, ValueError):
        pass
    return False


# The same locks as the package filelock takes, which is too slow to import for `swarmtune tell`.
if sys.platform == "win32":
    import msvcrt

    def _set_lock(descriptor: int, is_locked: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(descriptor: int, is_locked: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN)


def lock(path: Path) -> int | None:
    """A descriptor to `unlock`, or None if another has the lock. An OSError where there are no locks."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _set_lock(descriptor, True)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError | PermissionError):
            return None
        raise
    return descriptor


def unlock(descriptor: int) -> None:
    try:
        _set_lock(descriptor, False)  # closing is not enough while a forked child has the descriptor too
    finally:
        os.close(descriptor)
