"""Finding a program's result in what it printed or wrote, without reading all of that into memory."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError, is_number
from swarmtune.reading.numbers import plain_number
from swarmtune.reading.text import marked_encoding

_BLOCK = 2**20
_OVERLAP = 2**14  # a match may be this long and still be found across two blocks
_MOST_JSON_BYTES = 16 * 2**20


def tail(path: Path, most: int = _BLOCK) -> str:
    """The text of the file's last `most` bytes."""
    with path.open("rb") as file:
        encoding = marked_encoding(file.read(400)) or "utf-8"
        file.seek(max(0, (file.seek(0, 2) - most) // 4 * 4))
        return file.read().decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def shorten(path: Path) -> None:
    """Cut a log down to its first and last megabyte."""
    size = path.stat().st_size
    if size > 2 * _BLOCK:
        with path.open("r+b") as file:
            file.seek(size - _BLOCK)
            end = file.read(_BLOCK)
            file.seek(_BLOCK)
            file.write(f"\n[{size - 2 * _BLOCK:,} bytes left out]\n".encode() + end)
            file.truncate()


def _number(text: str, what: str) -> float:
    number = plain_number(text)
    if number is None:
        raise SwarmtuneError(f"{what} is {text.strip()!r:.80}, which is not a number")
    return number


def _last_match(path: Path, pattern: str) -> float:
    expression, last, carried = re.compile(pattern, re.MULTILINE), None, ""
    with path.open("rb") as file:
        encoding = marked_encoding(file.read(400)) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as file:
        # Blocks end at a line's end, so that no number is cut in two.
        while block := file.read(_BLOCK) + file.readline(_BLOCK):
            text = carried + block
            for last in expression.finditer(text):  # noqa: B007
                pass
            carried = text[-_OVERLAP:].partition("\n")[2] if len(text) > _OVERLAP else text
    if last is None:
        raise SwarmtuneError(f"nothing in {path.name} matches {pattern!r}")
    return _number(last[1 if expression.groups else 0] or "", f"the match of {pattern!r}")


def _last_document(path: Path) -> Any:
    """The last JSON object that starts a line. Logs may come before and after it."""
    text, decoder = tail(path, _MOST_JSON_BYTES), json.JSONDecoder()
    found, end = None, 0
    for start in re.finditer(r"^[ \t]*(?=\{\s*\")", text, re.MULTILINE):
        if start.end() >= end:
            try:
                found, end = decoder.raw_decode(text, start.end())
            except (json.JSONDecodeError, RecursionError):
                continue
    if found is None:
        raise SwarmtuneError(f"{path.name} holds no JSON object")
    return found


def _at_key(document: Any, key: str) -> Any:
    for part in [key] if key in document else key.split("."):
        if isinstance(document, list) and part.isdigit() and int(part) < len(document):
            document = document[int(part)]
        elif isinstance(document, dict) and part in document:
            document = document[part]
        else:
            raise SwarmtuneError(f"its JSON has no key {key!r}")
    return document


def _json_number(value: Any, key: str) -> float:
    return float(value) if is_number(value) else _number("nan" if value is None else str(value), f"the key {key!r}")


class Reading(NamedTuple):
    value: float
    violation: float = 0.0
    seconds: float | None = None  # as the program reports them


@dataclass(frozen=True)
class ResultRule:
    """Where the result is: in the last line, the last match of `regex`, or under the JSON `key` (a.b for nested)."""

    regex: str | None = None
    key: str | None = None
    file: str | None = None  # in the evaluation's folder; standard output if None
    violation: str | None = None  # a key if `key` is given, and otherwise a regular expression
    allows_time: bool = False  # irace's runners may print a time after the cost

    def __post_init__(self) -> None:
        if self.regex is not None and self.key is not None:
            raise SwarmtuneError("give --regex or --key, not both.")
        for pattern in (self.regex, None if self.key else self.violation):
            try:
                re.compile(pattern or "")
            except re.error as error:
                raise SwarmtuneError(f"{pattern!r} is not a regular expression: {error}.") from None

    def read(self, path: Path) -> Reading:
        if not path.is_file():
            raise SwarmtuneError(f"it wrote no file {self.file}")
        if self.key is not None:
            document = _last_document(path)
            found = _at_key(document, self.violation) if self.violation else 0.0
            violations = [
                _json_number(v, self.violation or "") for v in (found if isinstance(found, list) else [found])
            ]
            return Reading(_json_number(_at_key(document, self.key), self.key), sum(max(v, 0.0) for v in violations))
        violation = max(_last_match(path, self.violation), 0.0) if self.violation else 0.0
        if self.regex is not None:
            return Reading(_last_match(path, self.regex), violation)
        line = tail(path).rstrip().rpartition("\n")[2]
        if not line:
            raise SwarmtuneError("its output is empty")
        words = line.split()
        seconds = plain_number(words[1]) if self.allows_time and len(words) == 2 else None
        if seconds is None:
            return Reading(_number(line, "its last line"), violation)
        return Reading(_number(words[0], "its last line"), violation, seconds if 0 <= seconds < math.inf else None)
