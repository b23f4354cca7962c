"""JSON and YAML as plain dicts and lists, without the surprises of either."""

import json
import re
from collections.abc import Callable, Iterable
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.reading.text import Text

_MOST_NODES = 1_000_000
_STANDARD_TAG = "tag:yaml.org,2002:"
# YAML 1.2, section 10.3.2. A scalar without a tag or quotes is of the first type that it fits.
_CORE_SCHEMA: tuple[tuple[str, str, Callable[[str], Any]], ...] = (
    ("!!null", r"null|Null|NULL|~|", lambda _: None),
    ("!!bool", r"true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    ("!!int", r"[-+]?[0-9]+", int),
    ("!!int", r"0o[0-7]+|0x[0-9a-fA-F]+", lambda text: int(text, 0)),
    ("!!float", r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", float),
    ("!!float", r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)", lambda text: float(text.replace(".", ""))),
    ("!!str", r"(?s).*", str),
)
# Text copied from a web page has no-break spaces for its layout. Those between quotes are meant.
_QUOTED_OR_NO_BREAK = re.compile(r"""("(?:[^"\\\n]|\\.)*"|(?<!\w)'[^'\n]*')|\u00a0""")


def _with_plain_spaces(text: Text) -> str:
    if "\u00a0" not in text.content:
        return text.content
    return _QUOTED_OR_NO_BREAK.sub(lambda found: found[1] or " ", text.content)


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise SwarmtuneError(f"{key!r} is given twice.")
        found[key] = value
    return found


def read_json(text: Text) -> Any:
    try:
        return json.loads(_with_plain_spaces(text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise SwarmtuneError(f"{text.source}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, RecursionError) as error:
        raise SwarmtuneError(f"{text.source}: {error}") from None


def _tag(node: Any) -> str | None:
    return None if node.tag is None else str(node.tag).replace(_STANDARD_TAG, "!!")


def _refusal(node: Any, problem: str) -> Exception:
    import yaml

    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _scalar(node: Any) -> Any:
    tag = _tag(node)
    if tag == "!" or (tag is None and node.style):
        return node.value
    for kind, pattern, convert in _CORE_SCHEMA:
        if tag in (None, kind) and re.fullmatch(pattern, node.value):
            return convert(node.value)
    raise _refusal(node, f"{node.value!r:.60} cannot be read as {tag}")


def _mapping(node: Any, plain: Callable[[Any], Any]) -> dict[str, Any]:
    """Its own keys win over those merged in with <<, and of those the earlier win."""
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value_node in node.value:
        if not isinstance(key.value, str):
            raise _refusal(key, "a key must be a name")
        value = plain(value_node)
        if key.value == "<<" and not key.style and _tag(key) in (None, "!!merge"):
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _refusal(key, "<< takes a mapping or a list of mappings")
                merged |= {name: entry for name, entry in source.items() if name not in merged}
        elif key.value in own:
            raise _refusal(key, f"{key.value!r} is given twice")
        else:
            own[key.value] = value
    return merged | own


def read_yaml(text: Text) -> Any:
    """By the core schema of YAML 1.2, where PyYAML follows 1.1: 1e6 is a number, and no, on and 1:30 are text."""
    import yaml

    class KeepingTags(yaml.BaseLoader):
        def compose_scalar_node(self, anchor: Any) -> Any:
            written = self.peek_event().tag
            node = super().compose_scalar_node(anchor)
            node.tag = written
            return node

    nodes = iter(range(_MOST_NODES))  # aliases can make a small file huge

    def plain(node: Any) -> Any:
        if next(nodes, None) is None:
            raise SwarmtuneError(f"it has more than {_MOST_NODES:,} values.")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode) and _tag(node) == "!!seq":
            return [plain(entry) for entry in node.value]
        if isinstance(node, yaml.MappingNode) and _tag(node) == "!!map":
            return _mapping(node, plain)
        raise _refusal(node, f"the tag {_tag(node)} cannot be read here")

    try:
        root = yaml.compose(_with_plain_spaces(text), KeepingTags)
        return {} if root is None else plain(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ", ".join(filter(None, (error.context, error.problem)))
        raise SwarmtuneError(f"{text.source}{line}: not valid YAML ({problem}).") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise SwarmtuneError(f"{text.source}: {' '.join(str(error).split())}") from None
