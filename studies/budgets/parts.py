"""Results that are stored one by one, so that a long study resumes."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from studies.code import code_digest
from studies.record import WORK
from swarmtune.storage.files import write_atomically


def kept(
    study: str, key: tuple[Any, ...], measure: Callable[[], Any], code: Sequence[str] = ("swarmtune", "studies")
) -> Any:
    """A result is stored under the digest of the `code` that it depends on, and is not used once that changes."""
    path = WORK / study / code_digest(*code) / f"{'_'.join(map(str, key))}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(measure()))
    return json.loads(path.read_text())
