"""Noticing that an objective has been edited since its results were stored."""

import functools
import hashlib
import sys
from types import CodeType
from typing import Any

from swarmtune.errors import is_number


def _content(thing: Any) -> Any:
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, [_content(constant) for constant in thing.co_consts]
    if isinstance(thing, tuple):
        return [_content(entry) for entry in thing]
    return thing if is_number(thing) or isinstance(thing, str) else None


def fingerprint(function: Any) -> list[str] | None:
    """Python's version, and a digest of the function's own code. What that calls or reads is not in it."""
    arguments = (*function.args, *function.keywords.values()) if isinstance(function, functools.partial) else ()
    function = getattr(function, "func", None) or getattr(function, "py_func", function)
    code = getattr(function, "__code__", None)
    if code is None:
        return None
    content = repr(_content((code, function.__defaults__, arguments)))
    return [sys.implementation.cache_tag, hashlib.sha256(content.encode(errors="replace")).hexdigest()[:12]]


def has_changed(stored: list[str] | None, present: list[str] | None) -> bool:
    return stored is not None and present is not None and stored[0] == present[0] and stored != present
