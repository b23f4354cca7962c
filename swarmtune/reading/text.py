"""Bytes to text, in the one place where input files are opened."""

import codecs
import sys
from pathlib import Path
from typing import NamedTuple

from swarmtune.errors import SwarmtuneError
from swarmtune.storage.files import PathLike

MOST_BYTES = 100 * 2**20
MOST_ROWS = 100_000
MOST_TITLE_ROWS = 100

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Text(NamedTuple):
    content: str  # with "\n" for every kind of line end
    source: str
    is_guessed: bool  # it is not Unicode, and was read as Windows-1252


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show: by a byte-order mark, or by UTF-16's zero bytes."""
    marked = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
    sample = start[:400]
    if marked is None and sample.count(0) > len(sample) // 4:
        return "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"
    return marked


def read_bytes(path: PathLike, most: int = MOST_BYTES) -> bytes:
    """The path "-" is standard input."""
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(most + 1)
        else:
            with Path(path).open("rb") as file:
                content = file.read(most + 1)
    except OSError as error:
        raise SwarmtuneError(f"cannot read {path}: {error.strerror}.") from error
    if len(content) > most:
        raise SwarmtuneError(f"{path} is larger than the limit of {most // 2**20} MiB.")
    return content


def check_row_count(count: int, where: str) -> None:
    if count > MOST_ROWS:
        raise SwarmtuneError(f"{where} has more than the limit of {MOST_ROWS:,} rows. Split it into several files.")


def read_text(path: PathLike, most: int = MOST_BYTES) -> Text:
    return as_text(read_bytes(path, most), source_name(path))


def source_name(path: PathLike) -> str:
    return "standard input" if str(path) == "-" else str(path)


def as_text(content: bytes, source: str) -> Text:
    if content.startswith(_WORKBOOK_STARTS):
        raise SwarmtuneError(f"{source} is a workbook or an archive, not text; save it as CSV.")
    encoding, is_guessed = marked_encoding(content), False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise SwarmtuneError(f"{source} looks like {encoding} but is cut short or damaged.") from None
        text, is_guessed = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    # Files that were joined have marks in the middle; old Windows tools end a file with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise SwarmtuneError(f"{source}, line {line}: this is not text, or it mixes encodings. Save it as UTF-8.")
    return Text(text, source, is_guessed)


def check_guess(text: Text, used: str) -> None:
    """Refuse a name or value from a file in a legacy code page unless it reads as plausible Western text."""
    if not text.is_guessed or used.isascii():
        return
    foreign = [character for character in used if not character.isascii()]
    is_western = all(character in "àáâäãåæçèéêëíîïñóôöõøúùûüßÀÁÄÅÆÇÉÑÖØÜµ°²€" for character in foreign)
    # Cyrillic or Greek comes out as a word made of accented letters alone.
    if not is_western or (len(foreign) > 2 and len(foreign) > sum(c.isascii() and c.isalpha() for c in used)):
        line = text.content.count("\n", 0, max(0, text.content.find(used))) + 1
        raise SwarmtuneError(
            f"{text.source}, line {line}: the file is not Unicode and its code page is unknown, so {used!r} may be "
            "misread. Save it as UTF-8."
        )
