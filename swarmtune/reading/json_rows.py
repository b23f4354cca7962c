"""The objects of a JSON file, as rows."""

import json
import re
from collections.abc import Iterator
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.reading.numbers import StoredNumber
from swarmtune.reading.text import Text, check_row_count

_START = re.compile(r"\s*(?:\{|\[\s*(?:[{\]]|$))")
_BETWEEN = re.compile(r"[\s\[\],]*")


def is_json(text: Text) -> bool:
    return _START.match(text.content) is not None


def _cell(value: Any) -> str:
    if isinstance(value, StoredNumber):
        return value
    return "" if value is None else str(value).strip()


def _values(text: Text) -> Iterator[tuple[int, Any]]:
    # An object is kept as pairs, so that a repeated key is seen.
    decoder = json.JSONDecoder(
        object_pairs_hook=tuple, parse_float=StoredNumber, parse_int=StoredNumber, parse_constant=StoredNumber
    )
    content, start, end, line = text.content, 0, 0, 1
    while (gap := _BETWEEN.match(content, end)) and gap.end() < len(content):
        line, start = line + content.count("\n", start, gap.end()), gap.end()
        try:
            value, end = decoder.raw_decode(content, start)
        except (json.JSONDecodeError, RecursionError) as error:
            raise SwarmtuneError(
                f"{text.source}, line {line}: not valid JSON ({getattr(error, 'msg', 'too deep')})."
            ) from None
        yield line, value


def read_objects(text: Text) -> list[tuple[int, tuple[str, ...], list[str]]]:
    """The line, keys and cells of each. They may stand one after another, on a line each or not, or in one array."""
    objects = []
    for line, value in _values(text):
        pairs = value if isinstance(value, tuple) else ()
        objects.append((line, tuple(key for key, _ in pairs), [_cell(entry) for _, entry in pairs]))
        check_row_count(len(objects), text.source)
    return objects
