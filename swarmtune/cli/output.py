"""Printing results."""

import contextlib
import json
import math
import sys
from typing import Any


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(as_json: bool, data: dict[str, Any], text: str) -> None:
    print(json.dumps(_plain(data), default=str) if as_json else text)


def listed(report: dict[str, Any]) -> str:
    """A line for each entry that has a value."""
    lines = (f"{name + ':':11}{value}" for name, value in report.items() if value is not None)
    return "\n".join(line.replace("\n", "\n" + " " * 11) for line in lines)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def prints_to_stderr() -> contextlib.AbstractContextManager[Any]:
    """For the time that a user's own code runs, so that stdout holds the result alone."""
    return contextlib.redirect_stdout(sys.stderr)
