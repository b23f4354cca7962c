"""Filling in {name} and {name:format}, among braces that belong to the program's own language."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Choice, Variable

# Python's formats, but only those with an alignment, a precision or a type: {a: 1} and {a:1} are dictionaries.
_SIGN_AND_WIDTH = r"(?:[-+]| (?=[\d.]))?#?\d{0,3}[,_]?"
_TYPE = "[deEfFgGs%]"
_FORMAT = (
    rf"[^{{}}\n]?[<>^]{_SIGN_AND_WIDTH}(?:\.\d{{1,3}})?{_TYPE}?"
    rf"|{_SIGN_AND_WIDTH}(?:\.\d{{1,3}}{_TYPE}|{_TYPE})"
    r"|\+?\d{0,3}\.\d{1,3}"
)
_OPEN_F_STRING = re.compile(r"""\bf(?:"[^"]*|'[^']*)$""")
_SAMPLES = 100


def as_text(value: Any, spec: str | None = None) -> str:
    """Without a format, floats keep every digit, and booleans are spelt as in the space file."""
    plain = str(value).lower() if isinstance(value, bool) else str(value)
    if not spec:
        return plain
    if spec.endswith("s") or (isinstance(value, bool | None) and not spec[-1].isalpha()):
        return format(plain, spec)
    if spec.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and spec[-1].isdigit() and "." in spec:
        value = float(value)
    return format(value, spec)


def _formatted(found: re.Match[str], value: Any) -> str:
    try:
        return as_text(value, found["format"])
    except (ValueError, TypeError):
        advice = ""
        if isinstance(value, float) and found["format"].endswith("d"):
            advice = f" Make the variable an integer, or round it with {{{found['name']}:.0f}}."
        raise SwarmtuneError(f"the format of {found[0]} does not suit the value {value!r}.{advice}") from None


def _is_assigned(name: str, text: str) -> bool:
    """Whether the program gets a variable of that name, as by x=1, `for x in`, or OpenFOAM's `x {x};`."""
    word = re.escape(name)
    forms = rf"{word}=(?![\"']?\$\{{{word}\}})|{word}[ \t]+(?::?=[ \t]*)?\{{{word}[:}}]|(?:for|read)[ \t]+{word}\b"
    return re.search(rf"(?<![\w$-])(?:{forms})", text) is not None


class Placeholders:
    """The placeholders of `names` in a command's `texts`, which are its words and templates."""

    def __init__(self, names: Collection[str], texts: Collection[str]) -> None:
        self.names = tuple(names)
        any_name = "|".join(map(re.escape, names))
        self._pattern = re.compile(rf"\{{(?P<name>{any_name})(?::(?P<format>{_FORMAT}))?\}}")
        self._assigned = {name for name in names if any(name in text and _is_assigned(name, text) for text in texts)}

    def _is_the_programs(self, found: re.Match[str]) -> bool:
        """A shell's ${x} and Python's f"{x:.3f}" refer to the program's own x, if it has one."""
        before = found.string[max(0, found.start() - 200) : found.start()].rpartition("\n")[2]
        is_assigned = found["name"] in self._assigned
        if before.endswith("$"):
            return is_assigned or found["format"] is not None
        return is_assigned and found["format"] is not None and _OPEN_F_STRING.search(before) is not None

    def find(self, text: str) -> list[re.Match[str]]:
        return [found for found in self._pattern.finditer(text) if not self._is_the_programs(found)]

    def is_one(self, braces: str) -> bool:
        return self._pattern.fullmatch(braces) is not None

    def fill(self, text: str, values: Mapping[str, Any]) -> str:
        """A variable that has no value leaves nothing."""

        def replacement(found: re.Match[str]) -> str:
            if self._is_the_programs(found):
                return found[0]
            return _formatted(found, values[found["name"]]) if found["name"] in values else ""

        return self._pattern.sub(replacement, text)


def _samples(variable: Variable) -> list[Any]:
    """Different values from all over the range."""
    if isinstance(variable, Choice):
        return list(variable.choices)
    spread = np.geomspace if variable.log else np.linspace
    numbers = variable.snap(spread(float(variable.low), float(variable.high), _SAMPLES))
    return [variable.value(number) for number in np.unique(numbers)]


def check_formats(found: Iterable[re.Match[str]], variables: Mapping[str, Variable]) -> Iterator[str]:
    """Refuses a format that does not suit its variable, and gives a notice for one that hides differences."""
    distinct = {one[0]: one for one in found}.values()
    for name, variable in variables.items():
        own = [one for one in distinct if one["name"] == name]
        if not any(one["format"] for one in own):
            continue
        seen: dict[tuple[str, ...], Any] = {}
        written = [(tuple(_formatted(one, value) for one in own), value) for value in _samples(variable)]
        for texts, value in written:
            if texts in seen:
                yield (
                    f"{own[0][0]} writes both {seen[texts]} and {value} as {texts[0]}, so different points look the "
                    "same to the program. Give the format more digits, or the variable a step."
                )
                break
            seen[texts] = value
