"""Writing a file so that a crash leaves the old content or the new, never a part."""

import contextlib
import logging
import os
import secrets
import time
from pathlib import Path

from swarmtune.errors import SwarmtuneError

PathLike = str | os.PathLike[str]
_PAUSES = (0.01, 0.05, 0.2, 0.5)


def write_atomically(path: PathLike, content: bytes | str) -> None:
    target = Path(path).resolve()
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    except OSError as error:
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
        write_atomically(path, content)
    except SwarmtuneError as error:
        logging.getLogger("swarmtune").warning("%s Close whatever has it open, and repeat the command.", error)


def _sync_folder(folder: Path) -> None:
    # Makes the rename survive a power cut. Windows and some network file systems cannot do this.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
