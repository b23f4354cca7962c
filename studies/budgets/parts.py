"""Results that are stored one by one, so that a long study resumes."""

import json
from collections.abc import Callable
from typing import Any

from studies.record import WORK
from swarmtune.storage.files import write_atomically


def kept(study: str, key: tuple[Any, ...], measure: Callable[[], Any]) -> Any:
    path = WORK / study / f"{'_'.join(map(str, key))}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(measure()))
    return json.loads(path.read_text())
