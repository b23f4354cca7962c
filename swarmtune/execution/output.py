"""Finding a program's result in what it printed or wrote, without reading all of that into memory."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError, is_number
from swarmtune.reading.numbers import plain_number
from swarmtune.reading.text import marked_encoding
from swarmtune.trials import VALUE, Measurement

_BLOCK = 2**20
_OVERLAP = 2**14  # a match may be this long and still be found across two blocks
_MOST_JSON_BYTES = 16 * 2**20
_MOST_OUTPUTS, _DEEPEST_OUTPUT = 200, 4  # of those that a JSON object has unasked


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


def number_at_key(document: Any, key: str) -> float:
    return _json_number(_at_key(document, key), key)


def _numbers_in(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in document.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST_OUTPUT:
            yield from _numbers_in(value, f"{prefix}{key}.")
        elif is_number(value) and abs(value) < 1e308:
            yield f"{prefix}{key}", float(value)


@dataclass(frozen=True)
class ResultRule:
    """Where the result is: in the last line, the last match of `regex`, or under the JSON `key` (a.b for nested).

    `violations` and `outputs` (by name) are keys if `key` is given, and otherwise regular expressions.
    """

    regex: str | None = None
    key: str | None = None
    file: str | None = None  # in the evaluation's folder; standard output if None
    violations: Sequence[str] = ()
    outputs: Mapping[str, str] = field(default_factory=dict)
    allows_time: bool = False  # irace's runners may print a time after the cost
    objectives: Sequence[str] = ()  # those that have names. They may be keys of a JSON object, with no `key` given.
    row: Sequence[str] = ()  # the names in a last line of several numbers, if the goal once had more objectives

    def __post_init__(self) -> None:
        if self.regex is not None and self.key is not None:
            raise SwarmtuneError("give --regex or --key, not both.")
        for pattern in (self.regex, *(() if self.key else (*self.violations, *self.outputs.values()))):
            try:
                re.compile(pattern or "")
            except re.error as error:
                raise SwarmtuneError(f"{pattern!r} is not a regular expression: {error}.") from None

    def describe(self) -> dict[str, Any]:
        """As folders of every format have it. Outputs are left out, so that more can be read on a later day."""
        violation = list(self.violations) if len(self.violations) > 1 else next(iter(self.violations), None)
        own = {"regex": self.regex, "key": self.key, "file": self.file}
        return own | {"violation": violation, "allows_time": self.allows_time}

    def read(self, path: Path) -> Measurement:
        if self.key is not None:
            return self._from_json(_last_document(path), self.key)
        violations = [_last_match(path, pattern) for pattern in self.violations]
        outputs = {name: _last_match(path, pattern) for name, pattern in self.outputs.items()}
        if self.regex is not None:
            return Measurement(_last_match(path, self.regex), violations, outputs)
        lines = [line for line in tail(path).split("\n") if line.strip()]
        if not lines:
            raise SwarmtuneError("its output is empty")
        if self.objectives and plain_number(lines[-1]) is None:
            return self._by_name(path, lines[-1], Measurement(None, violations, outputs))
        return (
            _cost_and_time(lines)
            if self.allows_time
            else Measurement(_number(lines[-1], "its last line"), violations, outputs)
        )

    def _by_name(self, path: Path, last_line: str, found: Measurement) -> Measurement:
        """The objectives from patterns, from a last line with a number for each, or from a JSON object."""
        if set(self.objectives) <= found.outputs.keys():
            return found
        numbers = [plain_number(word) for word in re.split(r"[,;]?\s+|;", last_line.strip())]
        names = self.row if len(numbers) == len(self.row) else self.objectives
        if len(numbers) == len(names) and None not in numbers:
            named: dict[str, Any] = dict(zip(names, numbers, strict=True))
        else:
            document = _last_document(path)
            named = dict(itertools.islice(_numbers_in(document), _MOST_OUTPUTS))
            wanted = [name for name in self.objectives if name not in found.outputs]
            named |= {name: number_at_key(document, name) for name in wanted}
        return found._replace(value=named.pop(VALUE, None), outputs={**named, **found.outputs})

    def _from_json(self, document: Any, key: str) -> Measurement:
        violations = []
        for name in self.violations:
            found = _at_key(document, name)
            violations += [_json_number(entry, name) for entry in (found if isinstance(found, list) else [found])]
        further = (pair for pair in _numbers_in(document) if pair[0] not in (key, *self.outputs.values()))
        outputs = dict(itertools.islice(further, _MOST_OUTPUTS))
        outputs |= {name: number_at_key(document, own) for name, own in self.outputs.items()}
        return Measurement(number_at_key(document, key), violations, outputs)


def _cost_and_time(lines: list[str]) -> Measurement:
    """irace reads all of the output as one or two numbers, on any lines. Here a log may come before the last line."""
    words = " ".join(lines).split()
    if len(words) != 2 or None in map(plain_number, words):
        words = lines[-1].split()
    seconds = plain_number(words[1]) if len(words) == 2 else None
    if seconds is None:
        return Measurement(_number(lines[-1], "its last line"))
    return Measurement(_number(words[0], "its last line"), seconds=seconds if 0 <= seconds < math.inf else None)
