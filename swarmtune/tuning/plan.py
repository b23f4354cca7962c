"""A study from start to finish: search, final race, validation.

The plan is a generator, and what it yields depends only on the settings and on the costs in the table. So the
number of workers cannot change a study, and resuming one is replaying it.
"""

import itertools
import math
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.racing.race import Race
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import RunTable
from swarmtune.tuning.search.methods import Search, search_for
from swarmtune.tuning.search.sampled import MOST_FINALISTS
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.verdict.trial import verdict

# Of the runs. The model's finalists are already near the best, so their race needs less.
_FINAL_SHARE, _BAYES_FINAL_SHARE = 0.2, 0.12
_FEWEST_FINAL_ROUNDS = 4  # two candidates, two rounds each
_ROUNDS_PER_FINALIST = 8
_SURE_RUNS = 400  # what is counted on under a cap on time, when deciding whether a space can be raced whole


def _final_reserve(settings: Settings) -> tuple[float, int]:
    """The final race's share, and its least number of runs."""
    if not settings.race:
        return 0.0, 0
    return (
        _BAYES_FINAL_SHARE if settings.method == "bayes" else _FINAL_SHARE,
        _FEWEST_FINAL_ROUNDS * settings.round_size,
    )


def _search_limit(settings: Settings, cap: float, used: float = 0) -> float:
    share, least = _final_reserve(settings)
    return cap if cap == math.inf else cap - max(share * (cap - used), least)


def finalists_for(
    runs: float, round_size: int, certain: list[int], ranked: list[int], most_each: float = math.inf
) -> list[int]:
    """Those `certain` of a place come first, so that the defaults win a dead heat."""
    places = min(MOST_FINALISTS, max(2, int(runs // min(_ROUNDS_PER_FINALIST * round_size, most_each))))
    return list(dict.fromkeys(certain + ranked[:places]))[: int(runs // round_size)]


def checked_search(settings: Settings, cap: Cap) -> Search:
    """The study's search, if the cap on runs is enough for it."""
    runs, reserve = cap.runs, _final_reserve(settings)[1]
    limit = _search_limit(settings, math.inf if runs is None else runs)
    search = search_for(settings, limit if cap.seconds is None or settings.method == "grid" else min(limit, _SURE_RUNS))
    if runs is not None and runs < search.least_runs + reserve:
        raise SwarmtuneError(
            f"{runs} runs are too few for this study: the least number that works is {search.least_runs + reserve}."
        )
    return search


class Plan:
    """`caps` has the first cap, and the new total after each extension."""

    def __init__(self, settings: Settings, search: Search, table: RunTable, caps: list[Cap]) -> None:
        self._settings, self._search, self._table, self._caps = settings, search, table, caps
        self.scheduler = RunScheduler(settings, table)
        self._defaults = [] if settings.defaults is None else [table.candidate(settings.defaults)]
        self._given = list(dict.fromkeys(self._defaults + [table.candidate(params) for params in settings.initial]))

    def run(self) -> Stage[dict[str, Any]]:
        settings, scheduler, inherited = self._settings, self.scheduler, self._table.inherited
        champions, finalists = list(inherited.champions), list(inherited.finalists)
        for earlier, cap in list(itertools.pairwise([Cap(0), *self._caps]))[inherited.caps :]:
            runs = math.inf if cap.runs is None else cap.runs
            scheduler.clock.start(cap.seconds, *_final_reserve(settings), settings.validation_total)
            if finalists:
                race = yield from Race(scheduler, "final", finalists).run(
                    scheduler.fresh_round, math.inf, runs - scheduler.used
                )
            else:
                used = min(scheduler.used, math.inf if earlier.runs is None else earlier.runs)  # before this cap
                limit = max(_search_limit(settings, runs, used), self._search.least_runs)
                ranked = yield from self._search.run(scheduler, self._given, limit)
                race = yield from self._final_race(ranked, champions, runs)
            champions, finalists = race.survivors[:1], []
            outcome = yield from verdict(scheduler, race)
        return outcome

    def _final_race(self, ranked: list[int], champions: list[int], cap: float) -> Stage[Race]:
        settings, scheduler = self._settings, self.scheduler
        if not settings.race:
            # Everyone has run on the same rows, so this costs nothing: it ranks them and finds the ties.
            return (yield from Race(scheduler, "search", ranked).run(0, self._search.rounds, math.inf))
        if cap == math.inf:
            cap = scheduler.used + max(_FINAL_SHARE * scheduler.used, _FEWEST_FINAL_ROUNDS * settings.round_size)
        # Without noise a finalist needs each instance once, so more of them fit.
        most_each = max(settings.tuning_count, settings.round_size) if scheduler.is_blind else math.inf
        certain = self._defaults + champions
        finalists = finalists_for(scheduler.left("final", cap), settings.round_size, certain, ranked, most_each)
        if len(finalists) < 2 and ranked[0] not in finalists:  # no time for a race
            return Race(scheduler, "final", ranked[:1])
        race = Race(scheduler, "final", finalists, scheduler.overlaps_rounds)
        yield from race.run(scheduler.fresh_round, math.inf, cap - scheduler.used)
        self._search.settle(race)
        return race
