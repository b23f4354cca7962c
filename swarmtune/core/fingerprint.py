"""Noticing that an objective has been edited since its results were stored."""

import functools
import hashlib
import logging
import sys
from collections.abc import Sequence
from types import CodeType
from typing import Any

from swarmtune.errors import is_number
from swarmtune.storage.store import Store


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
    parts = [
        part
        for part in (vars(function).values() if isinstance(function, type) else [function])
        if hasattr(part, "__code__")
    ]
    if not parts:
        return None
    content = repr([_content((part.__code__, part.__defaults__, arguments)) for part in parts])
    return [sys.implementation.cache_tag, hashlib.sha256(content.encode(errors="replace")).hexdigest()[:12]]


def has_changed(stored: list[str] | None, present: list[str] | None) -> bool:
    return stored is not None and present is not None and stored[0] == present[0] and stored != present


def note_edits(store: Store, functions: Sequence[Any], has_results: bool) -> None:
    present, stored = [fingerprint(function) for function in functions], store.get("code") or []
    if not has_results and present != stored:
        with store.transaction():
            store.put(code=present)
    elif any(map(has_changed, stored, present)):
        logging.getLogger("swarmtune").warning(
            "The code has been edited since the results in %s were stored.", store.folder
        )
