"""A space from a TOML, JSON or YAML file with one table per variable."""

import re
import tomllib
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError, located, one_of, unknown
from swarmtune.reading.documents import read_json, read_yaml
from swarmtune.reading.numbers import NumberStyle
from swarmtune.reading.text import Text, check_guess, read_text
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.storage.files import PathLike

_MOST_BYTES = 10 * 2**20
_KEYS = ("low", "high", "log", "step", "type", "choices", "when", "default")
_TYPES = {"float": Float, "real": Float, "int": Int, "integer": Int, "choice": Choice}
_NUMBER_LINE = re.compile(r"^(\s*(?:low|high|step)\s*=\s*)([-+\u2212\d.,][^#\n\"']*?)([ \t]*(?:#.*)?)$", re.I | re.M)
_RANGE = re.compile(r"[\d.][-+]\d")  # 1.5-100, which only in a program's output means 1.5e-100
_FLAG_LINE = re.compile(r"^(\s*log\s*=\s*)(true|false)\b", re.I | re.M)


class SpaceFile(NamedTuple):
    space: Space
    defaults: Params | None


def _parse(text: Text) -> dict[str, Any]:
    suffix = text.source.lower().rpartition(".")[2]
    is_json = suffix == "json" or (suffix not in ("yaml", "yml") and text.content.lstrip().startswith("{"))
    if not is_json and suffix not in ("yaml", "yml"):
        return _parse_toml(text)
    tables = read_json(text) if is_json else read_yaml(text)
    if not isinstance(tables, dict):
        raise SwarmtuneError(f"{text.source} must map each variable's name to its low and high, or its choices.")
    return tables


def _parse_toml(text: Text) -> dict[str, Any]:
    try:
        return tomllib.loads(text.content)
    except (tomllib.TOMLDecodeError, RecursionError):
        pass
    # People type 0,5 and .5 and True, none of which is TOML. As text they reach the number reader.
    mended = _NUMBER_LINE.sub(r'\1"\2"\3', text.content.replace("\u00a0", " "))
    try:
        return tomllib.loads(_FLAG_LINE.sub(lambda found: found[1] + found[2].lower(), mended))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SwarmtuneError(
            f"{text.source} is not valid TOML: {error}. Text needs straight quotes, as does a name with spaces or "
            "accents, and a title needs a # before it."
        ) from None


def _fields(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise SwarmtuneError("each variable is a table, such as [R] followed by low = 1 and high = 10.")
    fields = {}
    for key, value in table.items():
        if key.lower() not in _KEYS:
            raise unknown("key", key, _KEYS)
        if key.lower() in fields:
            raise SwarmtuneError(f"{key.lower()} is given twice.")
        fields[key.lower()] = value
    return fields


def _variable(fields: dict[str, Any], numbers: NumberStyle) -> Variable:
    named_type = str(fields.get("type", "choice" if "choices" in fields else "float")).lower()
    kind = _TYPES[one_of("type", named_type, _TYPES)]
    needed, allowed = (("choices",), ()) if kind is Choice else (("low", "high"), ("log", "step"))
    arguments = {key: value for key, value in fields.items() if key not in ("type", "default")}
    for key in needed:
        if key not in arguments:
            raise SwarmtuneError(f"{key} is missing: a variable has low and high, or choices.")
    for key, value in arguments.items():
        if key not in (*needed, *allowed, "when"):
            raise SwarmtuneError(f"{key} does not go with {' and '.join(needed)}.")
        if key in ("low", "high", "step") and isinstance(value, str):
            if _RANGE.search(value):
                raise SwarmtuneError(f"{key} takes one number, got {value!r:.60}.")
            arguments[key] = numbers.read(value)
    variable: Variable = kind(**arguments)
    variable.check()
    return variable


def _place(text: Text, name: str) -> str:
    found = re.search(rf"^[ \t]*\[?[ \t]*[\"']?{re.escape(name)}[\"']?[ \t]*[]=.:]", text.content, re.M)
    line = f", line {text.content.count(chr(10), 0, found.start()) + 1}" if found else ""
    return f"{text.source}{line}"


def _take_rules(tables: dict[str, Any]) -> list[Any]:
    """In TOML, a line at the end of the file belongs to the last table, so `requires` may stand in any."""
    rules = []
    for table in [tables, *(table for table in tables.values() if isinstance(table, dict))]:
        for key in [key for key in table if key.lower() == "requires" and not isinstance(table[key], dict)]:
            given = table.pop(key)
            rules += given if isinstance(given, list) else [given]
    return rules


def _rule(text: Any, space: Space) -> Rule:
    if not isinstance(text, str):
        raise SwarmtuneError(f'requires takes conditions in quotes, such as "a < b"; got {text!r:.60}.')
    rule = Rule(text)
    for name in sorted(rule.names - set(space)):
        raise unknown(f"variable in {text!r}:", name, space)
    return rule


def read_space_file(path: PathLike) -> SpaceFile:
    text = read_text(path, _MOST_BYTES)
    tables = _parse(text)
    numbers = NumberStyle((found[2] for found in _NUMBER_LINE.finditer(text.content)), None)
    variables, defaults, rules = {}, {}, _take_rules(tables)
    for name, table in tables.items():
        try:
            fields = _fields(table)
            variables[name] = _variable(fields, numbers)
        except SwarmtuneError as error:
            raise SwarmtuneError(f"{_place(text, name)}: variable {name!r}: {error}") from None
        for used in (name, *getattr(variables[name], "choices", ())):
            check_guess(text, str(used))
        if "default" in fields:
            defaults[name] = fields["default"]
    with located(text.source):
        space = Space(variables)
        space.rules, space.source = tuple(_rule(rule, space) for rule in rules), text.source
    return SpaceFile(space, defaults or None)
