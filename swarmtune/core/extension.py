"""Going on with a run under other settings."""

import dataclasses
import json
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from swarmtune.algorithms import find_algorithm
from swarmtune.core.campaign import Campaign
from swarmtune.core.commit import restart
from swarmtune.core.goal import Goal, checked_goal
from swarmtune.core.notices import name_left_out, usable_guesses
from swarmtune.core.settings import Settings, checked_budget, checked_settings
from swarmtune.errors import SwarmtuneError, located, unknown
from swarmtune.spaces.space import Params, Space, checked_value
from swarmtune.storage.changes import differences, refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.trials import Trial

_EXTENDABLE = ("budget", "target", "stall", "bounds", "direction", "requires", "constraints")


def _derived(settings: Settings) -> dict[str, Any]:
    return settings.params.derived_defaults(len(settings.goal.box), settings.budget)


def _lasting(settings: Settings, free: Sequence[str]) -> dict[str, Any]:
    """What no extension may change. Plain bounds have no names by which to tell an added pair from a moved one."""
    described = {name: value for name, value in settings.describe().items() if name not in free}
    variables = len(settings.goal.box) if settings.goal.space is None else "named"
    return described | {"unique": settings.unique, "noisy": settings.noisy, "variables": variables}


def is_extension(place: PathLike | None, stored: Settings, wanted: Settings, extend: bool) -> bool:
    """Whether the wanted settings extend the stored ones, rather than repeat them. Any other change is refused."""
    free = [*_EXTENDABLE, *(name for name, value in _derived(stored).items() if _derived(wanted).get(name) != value)]
    lasting = [_lasting(settings, free) for settings in (stored, wanted)]
    if bool(stored.goal.others) != bool(wanted.goal.others) and stored.algorithm is not wanted.algorithm:
        lasting = [{key: own[key] for key in ("seed", "noisy", "variables")} for own in lasting]
    refuse_changes(place, lasting[0], lasting[1])
    _refuse_reordering(stored.goal.objectives, wanted.goal.objectives)
    before, now = (json.loads(json.dumps(s.describe())) for s in (stored, wanted))
    if stored.goal.space is not None and before["bounds"].keys() == now["bounds"].keys():
        before["order of the variables"], now["order of the variables"] = list(before["bounds"]), list(now["bounds"])
    if not extend:
        refuse_changes(
            place, before, now, "Repeat those settings to resume it, or add --extend (extend=True) to go on."
        )
    return before != now


def _refuse_reordering(before: list[str], now: list[str]) -> None:
    if [name for name in before if name in now] != [name for name in now if name in before]:
        raise SwarmtuneError(
            f"keep the objectives in their stored order ({', '.join(before)}): a row of numbers is read in that order."
        )


def extended(
    settings: Settings,
    budget: int | None,
    bounds: Any,
    direction: Any,
    requires: Any,
    constraints: Any,
    algo: str | None,
) -> Settings:
    """The settings with whatever is not None in place of what they have."""
    goal, params = settings.goal, settings.params
    space = goal.space
    if requires is None:
        # A space file brings its own rules, which replace those of the file before it.
        has_own_rules = isinstance(bounds, Space) and bounds.source is not None
        replaced = [rule.text for rule in space.rules] if space and has_own_rules else []
        requires = [entry for entry in (goal.requires.given if goal.requires else ()) if entry not in replaced]
    elif bounds is None and space is not None:
        space = Space(space)  # without its file's rules
    new = checked_goal(
        next(given for given in (bounds, space, goal.box.tolist()) if given is not None),
        goal.direction if direction is None else _named_direction(direction, goal),
        requires,
        [rule.text for rule in goal.constraints] if constraints is None else constraints,
    )
    budget = settings.budget if budget is None else checked_budget(budget)
    if len(new.box) != len(goal.box):
        derived = _derived(settings)
        given = {name: value for name, value in dataclasses.asdict(params).items() if derived.get(name) != value}
        params = settings.algorithm.params.resolve(given, dim=len(new.box), budget=budget)
    if settings.target is not None and new.direction != goal.direction:
        logging.getLogger("swarmtune").warning("The target %g is dropped: it was for another goal.", settings.target)
        settings = dataclasses.replace(settings, target=None)
    if settings.stall is not None and new.others:
        logging.getLogger("swarmtune").warning("The stop at a stall is dropped: it is for one objective.")
        settings = dataclasses.replace(settings, stall=None)
    if algo is None or find_algorithm(algo) is settings.algorithm:
        return dataclasses.replace(settings, goal=new, budget=budget, params=params)
    fresh = checked_settings(algo, new.box.tolist(), budget=budget, seed=settings.seed, noisy=settings.noisy)
    return dataclasses.replace(fresh, goal=new)


def _named_direction(direction: Any, goal: Goal) -> Any:
    """Bare directions keep the objectives' names."""
    words = direction if isinstance(direction, list | tuple) else [direction]
    if isinstance(direction, Mapping):
        return direction
    if len(words) != len(goal.objectives):
        raise SwarmtuneError(
            "name the objectives, so that it knows which outputs they are: direction={'mass': 'minimize', ...}."
        )
    return dict(zip(goal.objectives, words, strict=True))


def go_on(
    campaign: Campaign,
    wanted: Settings,
    place: PathLike | None,
    *,
    extend: bool,
    fill: Mapping[str, Any] | None = None,
    guesses: Sequence[Params] = (),
    has_new_functions: bool = False,
    is_restated: bool = True,
) -> bool:
    """Under the same settings, or with `extend` under others. Gives whether a new search has started.

    fill: what variables were in the trials that have no value for them. guesses: further points to try first.
    """
    before, goal = campaign.goal, wanted.goal
    is_extended = is_extension(place, campaign.settings, wanted, extend)
    if not (is_extended or fill or guesses or has_new_functions):
        return False
    if _reads_results_anew(before, goal):
        campaign.kept_log()
    filled = _filled(campaign, goal, fill or {})
    known = {trial.id: trial for trial in (*(campaign.log.all() if campaign.log else ()), *filled)}
    waiting = [goal.present({**(fill or {}), **guess}) for guess in campaign.waiting_guesses]
    new = [guess for guess in guesses if guess not in waiting]
    usable = usable_guesses(goal, waiting + new, [trial.params for trial in known.values()], quiet_if_known=True)
    if not (is_extended or filled or has_new_functions or any(guess in new for guess in usable)):
        return False
    restart(campaign, wanted, filled, usable)
    if campaign.next_id or campaign.lowest_id:
        for name in before.variables.keys() - goal.variables.keys():
            logging.getLogger("swarmtune").warning(
                "%s is no longer a variable. Earlier results count whatever its value was. To count only those with "
                "one value, keep it, with that as its low and high or as its only choice.",
                name,
            )
    # A command that repeats the whole goal can lose a part of it by a slip.
    if is_restated and (changes := differences(*({**own.describe(), "bounds": None} for own in (before, goal)))):
        logging.getLogger("swarmtune").warning("The goal has changed: %s.", "; ".join(changes))
    name_left_out(campaign.goal, list(known.values()))
    return True


def is_misjudged(campaign: Campaign) -> bool:
    """Whether the functions in `requires` now allow other results than they did. No file can hold them to compare."""
    goal, leaders = campaign.goal, campaign.leaders
    if leaders.best is not None and goal.why_left_out(leaders.best):
        return True
    results = campaign.log.results() if campaign.log else []
    count = sum(goal.why_left_out(trial) is not None for trial in results)
    return bool(results) and count != sum(number for number, _ in leaders.left_out.values())


def _reads_results_anew(before: Goal, now: Goal) -> bool:
    """Whether more is needed of the results than the values and violations that a search remembers."""
    limits = [[rule.text for rule in goal.constraints] for goal in (before, now)]
    return (
        before.direction != now.direction or limits[0] != limits[1] or not now.variables.keys() <= {*before.variables}
    )


def _filled(campaign: Campaign, goal: Goal, fill: Mapping[str, Any]) -> list[Trial]:
    """The trials that get a value for a variable that they did not have."""
    space, new = goal.variables, goal.variables.keys() - campaign.goal.variables.keys()
    if not isinstance(fill, Mapping):
        raise SwarmtuneError(f"fill maps variables to the values that they had so far, got {fill!r:.80}.")
    values = {}
    for name, value in fill.items():
        if name not in space:
            raise unknown("variable in fill:", name, space)
        with located(f"fill, variable {name!r}"):
            values[name] = checked_value(space[name], value)
    if not (new or values):
        return []
    filled = []
    for trial in ({trial.id: trial for trial in campaign.kept_log().all()} | campaign.pending()).values():
        gained: Params = {}
        for name in space:
            if name in trial.params or space.active(name, goal.present({**trial.params, **gained})) is None:
                continue
            if name in values:
                gained[name] = values[name]
            elif name in new:
                raise SwarmtuneError(
                    f"{name} is a new variable, so say what it was in the trials so far: with its `default` in the "
                    f"space file, or with fill={{{name!r}: ...}}."
                )
        if gained:
            filled.append(
                trial._replace(params={**trial.params, **gained}, asked=trial.asked and {**trial.asked, **gained})
            )
    return filled
