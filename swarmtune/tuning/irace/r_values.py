"""What R's operators and functions give. None stands for NA, which is what an inactive parameter is."""

import math
import operator
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError

_LONGEST_SEQUENCE = 100_000
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
_NUMERIC_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "negate": operator.neg,
    "min": lambda *numbers: min(numbers),
    "max": lambda *numbers: max(numbers),
    "abs": abs,
    "round": lambda number, digits=0: round(number, int(digits)),
    "floor": math.floor,
    "ceiling": math.ceil,
    "trunc": math.trunc,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log2": math.log2,
    "log10": math.log10,
    "as.numeric": float,
    "as.integer": math.trunc,
}


def as_text(value: Any) -> str:
    """A number is written with an exponent if that is shorter, as 1e-04 and 1e+05 are."""
    if isinstance(value, str | bool | None):
        return "NA" if value is None else value if isinstance(value, str) else str(value).upper()
    fixed, short = (
        form(float(f"{value:.15g}") + 0.0, trim="-")
        for form in (np.format_float_positional, np.format_float_scientific)
    )
    return short if len(short) < len(fixed) else fixed


def _compare(symbol: str, a: Any, b: Any) -> bool | None:
    if a is None or b is None:
        return None
    if isinstance(a, str) != isinstance(b, str):  # R then compares texts, and categorical values are texts
        text, number = (a, b) if isinstance(a, str) else (b, a)
        # R would not find 100000 equal to "100000", which no one who writes that means.
        is_spelt_out = not isinstance(number, bool) and text == f"{number:.15g}"
        a, b = (text, text) if is_spelt_out else (as_text(a), as_text(b))
    return bool(COMPARISONS[symbol](a, b))


def _flat(values: Any) -> list[Any]:
    return [leaf for value in values for leaf in _flat(value)] if isinstance(values, list) else [values]


def _apply(action: str, values: list[Any]) -> Any:
    if action in ("c", "min", "max"):
        values = _flat(values)
    if action == "c":
        # One text among them turns them all into texts.
        return [as_text(v) for v in values if v is not None] if any(isinstance(v, str) for v in values) else values
    if action == "%in%":
        return any(_compare("==", values[0], member) for member in _flat(values[1]))
    if action == "as.character" and isinstance(values[0], list):
        return [as_text(value) for value in values[0]]
    if any(isinstance(value, list) for value in values):
        raise SwarmtuneError(f"{action} is applied to several values at once; use %in%")
    if action == "is.na":
        return values[0] is None
    if action in ("&", "&&", "|", "||"):
        decisive = action.startswith("|")
        truths = [None if value is None else bool(value) for value in values]
        return decisive if decisive in truths else None if None in truths else not decisive
    if None in values:
        return None
    if action in COMPARISONS:
        return _compare(action, *values)
    if action in ("!", "as.character"):
        return not values[0] if action == "!" else as_text(values[0])
    try:
        numbers = [float(value) for value in values]
        if action == ":":
            count = min(int(abs(numbers[1] - numbers[0])), _LONGEST_SEQUENCE) + 1
            return [numbers[0] + math.copysign(k, numbers[1] - numbers[0]) for k in range(count)]
        return (_ARITHMETIC | _NUMERIC_FUNCTIONS)[action](*numbers)
    except (ArithmeticError, ValueError):
        return None
    except TypeError:
        raise SwarmtuneError(f"{action} has the wrong number of arguments") from None


def _pasted(values: list[Any], separator: str) -> Any:
    """Lists are joined element by element."""
    columns = [value if isinstance(value, list) else [value] for value in values]
    count = max(map(len, columns), default=1)
    rows = [separator.join(as_text(column[k % len(column)]) for column in columns if column) for k in range(count)]
    return rows if any(isinstance(value, list) for value in values) else rows[0]


def _sequence(first: float, last: float, by: float = 1) -> list[float]:
    return [first + k * by for k in range(min(int((last - first) / by + 1e-10), _LONGEST_SEQUENCE) + 1)]


def _files_in(path: str, pattern: str = "", **options: Any) -> list[str]:
    found = Path(options.pop("base"), path).glob("**/*" if options.pop("recursive", False) else "*")
    is_full = options.pop("full.names", False)
    if options:
        raise TypeError
    return sorted(str(file) if is_full else file.name for file in found if re.search(pattern, file.name))


# These take lists and named arguments.
_WHOLE_FUNCTIONS: dict[str, Any] = {
    "paste": lambda *values, sep=" ": _pasted(list(values), sep),
    "paste0": lambda *values: _pasted(list(values), ""),
    "file.path": lambda *values: _pasted(list(values), "/"),
    "sprintf": lambda form, *values: re.sub(r"%(\d*)i", r"%\1d", form) % values,
    "seq": _sequence,
    "length": lambda values: len(_flat(values)),
    "ifelse": lambda test, yes, no: None if test is None else yes if test else no,
    "isTRUE": lambda value: value is True,
    "xor": lambda a, b: None if None in (a, b) else bool(a) != bool(b),
    "any": lambda *values: any(_flat(list(values))),
    "all": lambda *values: all(_flat(list(values))),
    "startsWith": lambda text, start: None if text is None else text.startswith(start),
    "grepl": lambda pattern, text: text is not None and re.search(pattern, as_text(text)) is not None,
    "as.logical": lambda value: (
        {"TRUE": True, "FALSE": False}.get(value.upper()) if isinstance(value, str) else bool(value)
    ),
}
# These look at the machine, which only a scenario's settings may.
SETTING_FUNCTIONS: dict[str, Any] = {
    "detectCores": lambda **_: os.cpu_count() or 1,
    "Sys.getenv": lambda name, unset="", base="": os.environ.get(name, unset),
    "getwd": lambda base: base,
    "normalizePath": lambda path, base, **_: str(Path(base, Path(path).expanduser()).resolve()),
    "path.expand": lambda path, base: str(Path(path).expanduser()),
    "dirname": lambda path, base: str(Path(path).parent),
    "basename": lambda path, base: Path(path).name,
    "list.files": _files_in,
}
FUNCTIONS = (*_NUMERIC_FUNCTIONS, *_WHOLE_FUNCTIONS, "c", "is.na", "as.character")


def call(action: str, values: list[Any], named: dict[str, Any]) -> Any:
    whole = (_WHOLE_FUNCTIONS | SETTING_FUNCTIONS).get(action) if action[0].isalpha() else None
    if whole is None:
        if named.keys() - {"digits"}:
            raise SwarmtuneError(f"{action} does not take {', '.join(named)}")
        return _apply(action, [*values, *named.values()])
    try:
        return whole(*values, **named)
    except (TypeError, ValueError, ArithmeticError, AttributeError, OSError, RuntimeError, re.error):
        raise SwarmtuneError(f"{action} cannot take these arguments") from None
