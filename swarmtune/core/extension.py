"""Going on with a run under other settings: which may change."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from swarmtune.core.campaign import Campaign
from swarmtune.core.settings import Settings
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike

_EXTENDABLE = ("budget", "target", "stall")


def _lasting(settings: Settings, stored: Settings, free: Sequence[str]) -> dict[str, Any]:
    """What no extension may change."""
    described = {name: value for name, value in settings.describe().items() if name not in free}
    bounds, before = described.pop("bounds"), stored.goal.variables
    if not isinstance(bounds, Mapping):
        return described | {"variables": len(bounds)}
    for name, variable in bounds.items():
        variable.pop("low", None), variable.pop("high", None)
        if "choices" in variable and name in before:  # further choices may follow the old ones
            variable["choices"] = variable["choices"][: before[name].count]
    return described | {"space": bounds, "order of the variables": list(bounds)}


def is_extension(place: PathLike | None, stored: Settings, wanted: Settings, extend: bool) -> bool:
    """Whether the wanted settings extend the stored ones, rather than repeat them. Any other change is refused."""
    derived = [s.params.derived_defaults(len(s.goal.box), s.budget) for s in (stored, wanted)]
    free = [*_EXTENDABLE, *(name for name, value in derived[0].items() if derived[1].get(name) != value)]
    refuse_changes(place, _lasting(stored, stored, free), _lasting(wanted, stored, free))
    before, now = (json.loads(json.dumps(s.describe())) for s in (stored, wanted))
    if not extend:
        refuse_changes(
            place, before, now, "Repeat those settings to resume it, or add --extend (extend=True) to go on."
        )
    return before != now


def go_on(campaign: Campaign, wanted: Settings, place: PathLike | None, *, extend: bool) -> bool:
    """Under the same settings, or with `extend` under extended ones. Gives whether they were."""
    is_extended = is_extension(place, campaign.settings, wanted, extend)
    if is_extended:
        campaign.restart(wanted)
    return is_extended
