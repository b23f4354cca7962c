"""Writing a file so that a crash leaves the old content or the new, never a part."""

import contextlib
import os
import time
from pathlib import Path

from swarmtune.errors import SwarmtuneError
from swarmtune.storage.lease import Lease, TakenOverError

PathLike = str | os.PathLike[str]
_PAUSES = (0.01, 0.05, 0.2, 0.5)
coordinated: dict[Path, Lease] = {}  # the folders of the studies and comparisons that this process is running


def write_atomically(
    path: PathLike, content: bytes | str, lease: Lease | None = None, permissions: int | None = None
) -> None:
    """With the lease of its folder, the file is replaced before any takeover or not at all."""
    target = Path(path).resolve()
    draft = lease.new_draft() if lease else target.parent / f".{target.name}.{os.urandom(4).hex()}.tmp"
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if permissions is not None:
            with contextlib.suppress(OSError):  # a file system that has none
                draft.chmod(permissions)
        if lease:
            lease.confirm()
        _replace(draft, target)
    except OSError as error:
        if lease:
            lease.confirm()
        raise SwarmtuneError(f"cannot write {path}: {error.strerror}. What was there is unchanged.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _sync_folder(target.parent)


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has the file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def write_derived(path: PathLike, content: bytes | str) -> None:
    """For a file that can be made again from the database, and so is no reason to stop."""
    try:
        write_atomically(path, content, coordinated.get(Path(path).resolve().parent))
    except TakenOverError:
        raise
    except SwarmtuneError as error:
        import logging  # slow to import

        logging.getLogger("swarmtune").warning("%s Close whatever has it open, and repeat the command.", error)


def _sync_folder(folder: Path) -> None:
    # Makes the rename survive a power cut. Windows and some network file systems cannot do this.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
