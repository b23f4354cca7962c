"""JSON and YAML as plain dicts and lists, without the surprises of either."""

import json
import re
from collections.abc import Iterable
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.reading.numbers import plain_number
from swarmtune.reading.text import Text

_MOST_NODES = 1_000_000
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise SwarmtuneError(f"{key!r} is given twice.")
        found[key] = value
    return found


def read_json(text: Text) -> Any:
    try:
        return json.loads(text.content.replace("\u00a0", " "), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise SwarmtuneError(f"{text.source}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, RecursionError) as error:
        raise SwarmtuneError(f"{text.source}: {error}") from None


def _scalar(text: str) -> Any:
    """As in YAML 1.2: 1e6 is a number, and no, on and 1:30 are text."""
    if re.fullmatch(r"[+-]?\d{1,300}", text, re.ASCII):
        return int(text)
    number = plain_number(text) if re.fullmatch(r"[-+.\deE]+", text) else None
    return _WORDS.get(text.lower(), text) if number is None else number


def read_yaml(text: Text) -> Any:
    import yaml

    nodes = iter(range(_MOST_NODES))  # aliases can make a small file huge

    def plain(node: Any) -> Any:
        if next(nodes, None) is None:
            raise SwarmtuneError(f"it has more than {_MOST_NODES:,} values.")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [plain(entry) for entry in node.value]
        own = _without_repeats((str(key.value), plain(value)) for key, value in node.value)
        return own.pop("<<") | own if isinstance(own.get("<<"), dict) else own

    try:
        root = yaml.compose(text.content.replace("\u00a0", " "), yaml.BaseLoader)
        return {} if root is None else plain(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SwarmtuneError(f"{text.source}{line}: not valid YAML ({error.problem}).") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise SwarmtuneError(f"{text.source}: {' '.join(str(error).split())}") from None
