"""Results that are stored one by one, so that a long study resumes."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from studies.code import MADE_AT, code_digest
from studies.record import RESULTS, WORK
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


def recorded(study: str, column: str, name: str, code: Sequence[str]) -> pd.DataFrame:
    """One contender's rows of the study's table in the repository, if they were made by today's `code`."""
    runs = pd.read_csv(RESULTS / f"{study}.csv", dtype={"code": str})
    now = code_digest(*code)
    return runs[(runs[column] == name) & runs["code"].isin([now, MADE_AT.get(now)])]
