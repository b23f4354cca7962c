"""What a database's first bytes say, read without SQLite, which would act on the files beside it."""

from pathlib import Path

HEADER_BYTES = 100
PER_TAKEOVER = 1 << 16  # `user_version` has the format's version in its lower half, and counts takeovers in the upper
TAKEOVER_SUFFIX = "-takeover"


def head(path: Path | str, size: int = HEADER_BYTES) -> bytes | None:
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        return None


def takeovers(database: Path) -> int:
    """Never changes within one file, so a write that is under way cannot garble it."""
    return int.from_bytes((head(database) or b"")[60:64]) // PER_TAKEOVER


def uses_a_log(header: bytes | None) -> bool:
    return (header or b"")[18:19] == b"\x02"


def working_name(database: Path) -> Path:
    """The name under which writers open it, after which SQLite names its journal and its log."""
    count = takeovers(database)
    return Path(f"{database}{TAKEOVER_SUFFIX}{count}") if count else database
