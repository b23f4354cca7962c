"""Refusing to resume stored work under other settings."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.storage.files import PathLike


def refuse_changes(
    place: PathLike | None,
    stored: Mapping[str, Any],
    wanted: Mapping[str, Any],
    advice: str = "Repeat those settings to resume it, or give another path.",
) -> None:
    if changes := differences(stored, wanted):
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise SwarmtuneError(f"{place} was started with other settings: {'; '.join(changes[:3])}{more}. {advice}")


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """In words."""
    return list(_differences(*json.loads(json.dumps([stored, wanted]))))


def _differences(stored: Any, wanted: Any, name: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            yield from _differences(stored.get(key), wanted.get(key), f"{name}.{key}" if name else key)
    elif stored != wanted:
        before, now = ("not set" if value is None else f"{value!r:.60}" for value in (stored, wanted))
        yield f"{name} was {before} and is now {now}"
