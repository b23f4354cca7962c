"""Finding the folder that a command without --out extends."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from swarmtune.core.extension import is_extension
from swarmtune.core.optimizer import settings_of
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.storage.changes import refuse_changes


def folder_to_extend(folders: Iterable[Path], wanted: Settings, program: dict[str, Any]) -> Path:
    fitting = []
    for folder in sorted(folders):
        try:
            with OptimizerFolder.open(folder, write=False) as stored:
                refuse_changes(folder, stored.store.get("program"), program)
                if not is_extension(folder, settings_of(stored.peek()), wanted, extend=True):
                    return folder
        except SwarmtuneError:
            continue
        fitting.append(folder)
    if len(fitting) != 1:
        found = f"{' and '.join(map(str, fitting))} all fit" if fitting else "no earlier run fits"
        raise SwarmtuneError(f"{found} this command; name the folder to extend with --out.")
    return fitting[0]
