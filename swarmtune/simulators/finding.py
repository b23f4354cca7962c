"""Finding the folder that a command without --out extends."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from swarmtune.core.extension import is_extension
from swarmtune.core.optimizer import settings_of
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.storage.changes import refuse_changes

_GOAL = ("direction", "requires", "constraints")


def folder_to_extend(folders: Iterable[Path], wanted: Settings, program: dict[str, Any]) -> Path:
    """Of several that fit, the one whose goal differs in the fewest respects."""
    changes: dict[Path, int] = {}
    for folder in sorted(folders):
        try:
            with OptimizerFolder.open(folder, write=False) as stored:
                settings = settings_of(stored.peek())
                if not is_extension(folder, settings, wanted, extend=True):
                    refuse_changes(folder, stored.store.get("program") or program, program)
                    return folder
                before, now = settings.goal, wanted.goal
                if before.variables.keys() == now.variables.keys():
                    refuse_changes(folder, stored.store.get("program"), program)
                elif not _is_akin(stored.store.get("program"), program):
                    continue
        except SwarmtuneError:
            continue
        described = before.describe(), now.describe()
        changes[folder] = sum(described[0].get(key) != described[1].get(key) for key in _GOAL)
        changes[folder] += before.variables.keys() != now.variables.keys()
    fitting = [folder for folder, count in changes.items() if count == min(changes.values())]
    if len(fitting) != 1:
        found = f"{' and '.join(map(str, fitting))} all fit" if fitting else "no earlier run fits"
        raise SwarmtuneError(f"{found} this command; name the folder to extend with --out.")
    logging.getLogger("swarmtune").warning("Extending %s.", fitting[0])
    return fitting[0]


def _is_akin(stored: dict[str, Any] | None, program: dict[str, Any]) -> bool:
    """With other variables a command has other arguments, but those of one are all among those of the other."""
    words = [set((description or {}).get("argv", [None])) for description in (stored, program)]
    return words[0] <= words[1] or words[1] <= words[0]
