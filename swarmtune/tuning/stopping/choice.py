"""The stopper that a study's settings call for."""

from collections.abc import Mapping
from typing import Any

from swarmtune.tuning.stopping.curves import Curves
from swarmtune.tuning.stopping.stopper import Stopper
from swarmtune.tuning.stopping.time_caps import TimeCaps


def stopper_for(described: Mapping[str, Any]) -> Stopper:
    if described.get("runtime") and described.get("capping", True):
        return TimeCaps(described["timeout"], described["penalty"])
    if described.get("steps"):
        sign = -1.0 if described.get("direction") == "maximize" else 1.0
        return Curves(described["steps"], sign, described["score"] == "log-error")
    return Stopper()
