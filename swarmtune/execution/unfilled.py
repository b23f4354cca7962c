"""Noticing braces that look like a placeholder, but would not give the program the value."""

import difflib
import re
from collections.abc import Iterator

from swarmtune.execution.placeholders import Placeholders

_BRACES = re.compile(r"(?<!\$)\{([^{}\n]{1,80})\}")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_ARITHMETIC = re.compile(r"(?:[\w \t.+\-*/^()]|,(?=.*\)))*[\w)]")
_STATEMENT = re.compile(r"\w\s+\w|\bprintf?\b")
_FORMAT_ATTEMPT = re.compile(r"(.+?)(?:\s*[:!][^\s\"']*|\s*[:;,.%|]+\s*[%\d.]*\d[a-zA-Z]|=)")
_SPICE_DECLARATION = re.compile(r"^[ \t]*\.(?:param|subckt|func)\b.*(?:\n[ \t]*\+.*)*", re.IGNORECASE | re.MULTILINE)


def declared_names(text: str) -> set[str]:
    """A SPICE deck works out expressions over these itself, whatever their case."""
    names = set()
    for declaration in _SPICE_DECLARATION.findall(text.lower()):
        names.update(re.findall(r"(\w+)\s*=", declaration))
        for arguments in re.findall(r"\.func\s+\w+\s*\(([^)]*)\)", declaration):
            names.update(_WORD.findall(arguments))
    return names


def _meant_name(inside: str, names: dict[str, str]) -> str | None:
    """The variable that the text between two braces seems to be about. `names` has them by their lower case."""
    inside = inside.strip().lower()
    attempt = _FORMAT_ATTEMPT.fullmatch(inside)
    words = [inside, attempt[1]] if attempt else [inside]
    if _ARITHMETIC.fullmatch(inside) and not _STATEMENT.search(inside):
        words += _WORD.findall(inside)
    if _WORD.fullmatch(inside):
        words += difflib.get_close_matches(inside, names, n=1, cutoff=0.8)
    return next((names[word] for word in words if word in names), None)


def near_misses(text: str, placeholders: Placeholders, declared: set[str]) -> Iterator[str]:
    """A sentence for each. `declared` are the program's own names."""
    for found in placeholders.find(text):
        before, after = text[found.start() - 1 : found.start()], text[found.end() : found.end() + 1]
        if before == "$":
            yield f"${found[0]} becomes a $ and then the value. For the value alone, write {found[0]}."
        elif before + after == "{}":
            yield f"{{{found[0]}}} becomes the value between braces. For the value alone, write {found[0]}."
    names = {name.lower(): name for name in placeholders.names if name.lower() not in declared}
    for inside in dict.fromkeys(_BRACES.findall(text)):
        if placeholders.is_one(f"{{{inside}}}") or inside.strip().lower() in declared:
            continue
        if (name := _meant_name(inside, names)) is not None:
            yield f"{{{inside}}} is not filled in. A placeholder is {{{name}}}, or with a format {{{name}:.6g}}."
