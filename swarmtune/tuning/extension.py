"""Extending a stored study: what may change, and how its runs carry over."""

import json
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Choice
from swarmtune.storage.changes import differences, refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import Store
from swarmtune.tuning.inheritance import can_replay, everything, unfinished
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.run_table import stored_candidates
from swarmtune.tuning.settings import Settings

_OF_THE_VALIDATION = ("validation_runs", "held_out", "ablation", "problems")
_OF_THE_SPACE = ("space", "tuples", "requires")
_OF_THE_SEARCH = (*_OF_THE_SPACE, "instances", "round_size", "defaults", "initial", "score", "test", "parallel")
_IRACE_CALL = ("targetRunner", "targetRunnerLauncher", "targetCmdline", "boundMax", "boundPar")
Described = Mapping[str, Any]


def _fixed_part(described: Described, earlier: Described, has_new_parameter: bool) -> dict[str, Any]:
    """What makes stored costs mean what they do. A new parameter has to get into a program's command."""
    fixed = {key: value for key, value in described.items() if key not in (*_OF_THE_VALIDATION, *_OF_THE_SEARCH)}
    if "problems" in earlier:
        fixed["problems"] = {name: described.get("problems", {}).get(name) for name in earlier["problems"]}
    if "irace" in fixed:
        fixed["irace"] = {key: fixed["irace"].get(key) for key in _IRACE_CALL}
    return fixed | ({"program": "program" in fixed} if has_new_parameter else {})


def _numbered(names: Sequence[Any]) -> list[tuple[str, int]]:
    """Two instances may have one name."""
    seen, numbered = Counter[str](), []
    for name in map(json.dumps, names):
        numbered.append((name, seen[name]))
        seen[name] += 1
    return numbered


def check_changes(out: PathLike | None, stored: Described, wanted: Described, extend: bool) -> None:
    has_new_parameter = bool(wanted["space"].keys() - stored["space"].keys())
    before, now = (_fixed_part(described, stored, has_new_parameter and extend) for described in (stored, wanted))
    refuse_changes(out, before, now)
    if not extend:
        advice = "Repeat those settings to resume it, or add --extend (extend=True) to go on with the new ones."
        refuse_changes(out, stored, wanted, advice)
    for name in stored["space"].keys() - wanted["space"].keys():
        raise SwarmtuneError(f"an extension cannot remove the parameter {name!r}; fix it at one value instead.")
    for key in ("instances", "held_out"):
        for name, _ in sorted(set(_numbered(stored[key])) - set(_numbered(wanted[key]))):
            raise SwarmtuneError(f"an extension keeps every instance in its place, but {key} has lost {name}.")
    if not stored["race"] and _changes(stored, wanted, _OF_THE_SEARCH):
        raise SwarmtuneError("a study without racing can be extended only by validation runs and held-out instances.")


def _changes(stored: Described, wanted: Described, keys: Sequence[str]) -> bool:
    return bool(differences(*({key: described.get(key) for key in keys} for described in (stored, wanted))))


def _move_instances(store: Store, stored: Described, wanted: Described) -> None:
    """Runs name their instance by its position, which new instances may shift."""

    def positions(described: Described) -> dict[tuple[str, str, int], int]:
        entries = [(key, *entry) for key in ("instances", "held_out") for entry in _numbered(described[key])]
        return {entry: position for position, entry in enumerate(entries)}

    now = positions(wanted)
    moves = {position: now[entry] for entry, position in positions(stored).items() if position != now[entry]}
    runs = store.rows("SELECT instance, row, candidate FROM runs") if moves else []
    moved = [(moves[instance], row, candidate) for instance, row, candidate in runs if instance in moves]
    store.each("UPDATE runs SET instance = ? WHERE row = ? AND candidate = ?", moved)


def _carried_over(params: Params, settings: Settings, new: set[str]) -> tuple[Params, bool]:
    """The candidate with new parameters at their defaults, and whether it lies in the space."""
    space, complete, applies = settings.space, Params(), True
    defaults = {} if settings.has_stand_in else settings.defaults or {}
    for name in space:
        variable = space.active(name, complete)
        if variable is None:
            applies &= name not in params
        elif name in params or (name in new and (name in defaults or variable.count == 1)):
            only = variable.choices[0] if isinstance(variable, Choice) else variable.low
            complete[name] = params[name] if name in params else defaults.get(name, only)
            applies &= variable.contains(complete[name])
        else:
            applies = False
    complete |= params
    return complete, complete in (settings.defaults, *settings.initial) or (applies and space.allows(complete))


def _carry_candidates(store: Store, settings: Settings, stored: Described) -> list[int]:
    """Gives those that no longer apply."""
    new = set(settings.space) - set(stored["space"])
    carried = [_carried_over(params, settings, new) for params in stored_candidates(store)]
    store.replace("candidates", [(number, json.dumps(params)) for number, (params, _) in enumerate(carried)])
    stale, log = {number for number, (_, applies) in enumerate(carried) if not applies}, logging.getLogger("swarmtune")
    for name in sorted(new & set(() if settings.has_stand_in else settings.defaults or ())):
        log.warning("The earlier runs count as runs with %s=%s, its default.", name, (settings.defaults or {})[name])
    runs = store.rows("SELECT candidate, count(*) FROM runs WHERE phase IN ('search', 'final') GROUP BY candidate")
    if unused := sum(count for candidate, count in runs if candidate in stale):
        reason = "they lie outside the new space" + ", or lack a parameter that has no default" * bool(new)
        log.warning("The search leaves out %s earlier runs, since %s. They stay in the study.", f"{unused:,}", reason)
    return sorted(stale)


def extend_study(store: Store, settings: Settings, earlier: Cap, cap: Cap) -> None:
    """Inside a transaction, so that a refusal leaves the study as it was."""
    stored, wanted, verdict = store.get("settings"), settings.describe(), store.get("verdict")
    is_other_search, has_new_space = (_changes(stored, wanted, keys) for keys in (_OF_THE_SEARCH, _OF_THE_SPACE))
    if settings.score == "log-error" and store.rows("SELECT 1 FROM runs WHERE cost < -1e-8 LIMIT 1"):
        raise SwarmtuneError("the score log-error takes logarithms, and this study has negative results.")
    used = store.rows("SELECT count(*) FROM runs WHERE phase IN ('search', 'final')")[0][0]
    if not verdict and not is_other_search and (cap == earlier or can_replay(store)):
        inherited = unfinished(store)
    else:
        inherited = everything(store)._replace(used=min(used, earlier.runs or used), in_rounds=False)
    stale = _carry_candidates(store, settings, stored) if has_new_space else inherited.stale
    # With more validation asked for, more time is for that.
    is_for_validation = cap.runs == earlier.runs and _changes(stored, wanted, _OF_THE_VALIDATION)
    has_more = (cap != earlier and not is_for_validation) or (has_new_space and cap.runs is None)
    if verdict and not has_more and verdict["winner"] not in stale:
        tied = [candidate for candidate in verdict["tied"] if candidate not in stale]
        inherited = inherited._replace(is_decided=True, champions=[verdict["winner"], *tied])
    if verdict and is_other_search and not has_more:
        logging.getLogger("swarmtune").warning("To search under the new settings, raise runs (--runs) as well.")
    if is_other_search:  # which may have moved their instances
        kept = {key: value for key, value in inherited.verdict.items() if key != "specialists"}
        inherited = inherited._replace(verdict=kept)
    if has_new_space:
        room = None if cap.runs is None else max(1, int(cap.runs - inherited.used))
        inherited = inherited._replace(has_new_space=True, sized_for=room)
    _move_instances(store, stored, wanted)
    store.put(settings=wanted, verdict=None, inherited=inherited._replace(stale=stale, is_as_released=False)._asdict())
