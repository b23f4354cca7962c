"""A study from start to finish: search, final race, validation.

The plan is a generator, and what it yields depends only on the settings and on the costs in the table. So the
number of workers cannot change a study, and resuming one is replaying it.
"""

import math
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.racing.race import Race
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Inherited, RunTable
from swarmtune.tuning.search.methods import Search, search_for
from swarmtune.tuning.search.sampled import MOST_FINALISTS, SampledSearch
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.verdict.trial import verdict

# Of the runs. The model's finalists are already near the best, so their race needs less.
_FINAL_SHARE, _BAYES_FINAL_SHARE = 0.2, 0.12
_FEWEST_FINAL_ROUNDS = 4  # two candidates, two rounds each
_ROUNDS_PER_FINALIST = 8
_SURE_RUNS = 400  # what is counted on under a cap on time, when deciding whether a space can be raced whole
_FEWEST_RUNS_TO_RACE_ONE_INSTANCE = 150


def _final_reserve(settings: Settings, search: Search | None = None) -> tuple[float, int]:
    """The final race's share, and its least number of runs. A small sampled search does better without one."""
    least = _FEWEST_FINAL_ROUNDS * settings.round_size
    is_bayes, needed = settings.method == "bayes", 2 * least + len(settings.initial) * settings.round_size
    if is_bayes and settings.tuning_count == 1:
        needed = max(needed, _FEWEST_RUNS_TO_RACE_ONE_INSTANCE)
    if not settings.race or (isinstance(search, SampledSearch) and settings.runs < needed):
        return 0.0, 0
    return _BAYES_FINAL_SHARE if is_bayes else _FINAL_SHARE, least


def _search_limit(reserve: tuple[float, int], cap: float, used: float = 0) -> float:
    return cap if cap == math.inf else cap - max(reserve[0] * (cap - used), reserve[1])


def finalists_for(
    runs: float, round_size: int, certain: list[int], ranked: list[int], most_each: float = math.inf
) -> list[int]:
    """Those `certain` of a place come first, so that the defaults win a dead heat."""
    places = min(MOST_FINALISTS, max(2, int(runs // min(_ROUNDS_PER_FINALIST * round_size, most_each))))
    return list(dict.fromkeys(certain + ranked[:places]))[: max(0, int(runs // round_size))]


def checked_search(settings: Settings, cap: Cap, inherited: Inherited) -> Search:
    """The study's search, if its runs are enough for it. `cap` is the first."""
    runs = inherited.sized_for or cap.runs
    limit = _search_limit(_final_reserve(settings), math.inf if runs is None else runs)
    search = search_for(settings, limit if cap.seconds is None or settings.method == "grid" else min(limit, _SURE_RUNS))
    is_sampled = isinstance(search, SampledSearch)
    least = search.least_runs + (0 if is_sampled else _final_reserve(settings)[1])
    is_starting = not inherited.runs or (inherited.has_new_space and not is_sampled and not inherited.is_decided)
    if runs is not None and runs < least and is_starting:
        before = int(inherited.used) if inherited.sized_for else 0
        raise SwarmtuneError(
            f"{before + runs} runs are too few for this study: the least number that works is {before + least}."
        )
    return search


class Plan:
    """It goes on from what the table has inherited, up to the cap."""

    def __init__(self, settings: Settings, search: Search, table: RunTable, cap: Cap) -> None:
        self._settings, self._search, self._table, self._cap = settings, search, table, cap
        self.scheduler = RunScheduler(settings, table)
        self._reserve = _final_reserve(settings, search)
        self._defaults = [] if settings.defaults is None else [table.candidate(settings.defaults)]
        self._given = list(dict.fromkeys(self._defaults + [table.candidate(params) for params in settings.initial]))

    def run(self) -> Stage[dict[str, Any]]:
        scheduler, inherited = self.scheduler, self._table.inherited
        runs = math.inf if self._cap.runs is None else self._cap.runs
        champions = [candidate for candidate in inherited.champions if candidate not in inherited.stale]
        scheduler.clock.start(self._cap.seconds, self._reserve[0], self._settings.validation_total)
        if inherited.is_decided:
            return (yield from verdict(scheduler, champions, inherited.verdict.get("score")))
        if inherited.finalists:
            race = Race(scheduler, "final", inherited.finalists)
            yield from race.run(scheduler.fresh_round, math.inf, runs - scheduler.used)
        else:
            limit = max(
                _search_limit(self._reserve, runs, min(inherited.used, scheduler.used)), self._search.least_runs
            )
            ranked = yield from self._search.run(scheduler, self._given, min(limit, runs), bool(self._reserve[1]))
            race = yield from self._final_race(ranked or champions or self._given, champions[:1], runs)
        return (yield from verdict(scheduler, race.survivors, race.scores.get(race.survivors[0])))

    def _final_race(self, ranked: list[int], champions: list[int], cap: float) -> Stage[Race]:
        settings, scheduler = self._settings, self.scheduler
        if not ranked:
            raise SwarmtuneError("no earlier run lies in the new space, so raise runs (--runs) as well.")
        if not settings.race:
            # Everyone has run on the same rows, so this costs nothing: it ranks them and finds the ties.
            return (yield from Race(scheduler, "search", ranked).run(0, self._search.rounds, math.inf))
        if not self._reserve[1]:
            return Race(scheduler, "final", ranked[:1])
        if cap == math.inf:
            cap = scheduler.used + max(_FINAL_SHARE * scheduler.used, _FEWEST_FINAL_ROUNDS * settings.round_size)
        cap -= scheduler.kept_back
        # Without noise a finalist needs each instance once, so more of them fit.
        most_each = max(settings.tuning_count, settings.round_size) if scheduler.is_blind else math.inf
        # Slow defaults could use up a race's time, and the validation compares them anyway.
        certain = (self._defaults if scheduler.clock.limit is None else []) + champions
        finalists = finalists_for(scheduler.left("final", cap), settings.round_size, certain, ranked, most_each)
        if len(finalists) < 2 and ranked[0] not in finalists:  # no time for a race
            return Race(scheduler, "final", champions or ranked[:1])
        race = Race(scheduler, "final", finalists, scheduler.overlaps_rounds)
        yield from race.run(scheduler.fresh_round, math.inf, cap - scheduler.used)
        if ranked[0] in finalists and ranked[0] not in race.scores:  # time ran out before the favourite's turn
            return Race(scheduler, "final", champions or ranked[:1])
        self._search.settle(race)
        return race
